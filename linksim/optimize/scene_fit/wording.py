"""A fit's held-out errors, and its verdict."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from linksim.beams.named import sector_labels
from linksim.core.text import in_words
from linksim.experiment.statistics import CONFIDENCE, Interval
from linksim.experiment.verdict import Verdict, interval_text
from linksim.io.measurements import RSRP
from linksim.scenario.antennas.devices import sector_ids
from linksim.scenario.resolved import ResolvedScenario

MODELS = {"unfitted": "Before fitting", "fitted": "Fitted", "log_distance": "Log distance"}
WORDS = {
    "scattering": "scattering",
    "clutter_db_per_m": "clutter",
    "foliage_factor": "foliage loss",
    "bearing_deg": "bearing",
    "tilt_deg": "tilt",
}
# A smaller error of a sector is not worth a visit, however sure it is.
_WORTH_A_VISIT_DEG = {"bearing_deg": 5.0, "tilt_deg": 2.0}
_LARGE_OFFSET_DB = 6.0
_USUAL_CLUTTER_DB_PER_M = 0.1
_MOST_NAMED = 5


def errors_of(readings: pd.DataFrame, model: str) -> tuple[float, float]:
    """The bias and the RMSE of the readings that were heard. Each place counts once."""
    heard = readings.dropna(subset="measured_db")
    error_db = heard[f"{model}_db"] - heard.measured_db
    bias_db, square = (np.average(x, weights=heard.weight) for x in (error_db, error_db**2))
    return float(bias_db), float(np.sqrt(square))


def lead_db(readings: pd.DataFrame, over: str) -> Interval:
    """How much smaller the fit's RMSE is. The interval is the jackknife's, over stretches."""
    heard = readings.dropna(subset="measured_db")
    squares = [(heard[f"{model}_db"] - heard.measured_db) ** 2 for model in (over, "fitted")]
    sums = pd.DataFrame(np.array([*squares, heard.weight**0]).T * heard[["weight"]].to_numpy())
    sums = sums.groupby(heard.stretch.to_numpy()).sum().to_numpy()
    rest, count = np.vstack([sums.sum(axis=0), sums.sum(axis=0) - sums]), len(sums)
    lead, *leads = np.sqrt(rest[:, :2] / rest[:, 2:]) @ [1, -1]
    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(leads) * np.sqrt(count - 1)
    return Interval(float(lead), float(lead - margin), float(lead + margin))


def misaimed(scenario: ResolvedScenario, parameters: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Each sector that points elsewhere than the site list says, and a sentence on it.

    Those that the fitted scenario turns come first, and then those that are only suspected.
    """
    deployment, labels = scenario.deployment, sector_labels(sector_ids(scenario.deployment))
    is_proven = (parameters.low * parameters.high > 0) & (parameters.status == "fitted")
    off_deg = ((parameters.low + parameters.high) / 2).where(is_proven, parameters.suspected)
    size = off_deg.abs() / parameters.parameter.map(_WORTH_A_VISIT_DEG)
    wrong = parameters.assign(is_proven=is_proven, off_deg=off_deg, size=size)[size >= 1]
    for row in wrong.sort_values(["is_proven", "size"], ascending=False).itertuples():
        sector, off, half = labels.index(row.of), row.off_deg, (row.high - row.low) / 2
        if row.parameter == "bearing_deg":
            listed = 90 - deployment.layout.bearing_deg[sector]
            azimuth = f"azimuth {round(listed - off) % 360}°"
            found = (
                f"points to {azimuth} (±{half:.0f}°)"
                if row.is_proven
                else f"may point to {azimuth}"
            )
            found += (
                f", which is {abs(off):.0f}° {'anticlockwise' if off > 0 else 'clockwise'} of the "
                f"site list's {round(listed) % 360}°"
            )
        else:
            listed = deployment.downtilt_deg[sector]
            tilt = f"a downtilt of {listed + off:z.1f}°"
            found = f"has {tilt} (±{half:.1f}°)" if row.is_proven else f"may have {tilt}"
            found += f", where the site list says {listed:g}°"
        doubt = "" if row.is_proven else " That is not proven, so the fit keeps the listed angle."
        yield row.of, f"Sector {row.of} {found}.{doubt}"


def fit_verdict(
    scenario: ResolvedScenario,
    parameters: pd.DataFrame,
    readings: pd.DataFrame,
    facts: Mapping[str, Any],
) -> Verdict:
    """See `Fit.verdict`."""
    errors = {model: errors_of(readings, model) for model in MODELS}
    before, after, rival = (rmse_db for _, rmse_db in errors.values())
    over_rival, over_unfitted = lead_db(readings, "log_distance"), lead_db(readings, "unfitted")
    choice = "fitted" if after <= before else "unfitted" if over_unfitted.high < 0 else None
    if choice == "unfitted":
        decision = "Keep the scenario as it is: on held-out stretches, fitting makes it worse."
    elif choice is None:
        decision = "Keep the scenario as it is: it predicts held-out stretches as well as the fit."
    elif after < rival:
        doubt = "" if over_unfitted.low > 0 else ", though its lead over yours may be chance"
        decision = f"Use the fitted scenario{doubt}."
    else:
        decision = "The fit improves the scenario, but does not beat a line in log distance."
    against = f"It beats a line in log distance by {over_rival.value:.1f} dB"
    if not over_rival.low > 0:
        verb = "does not clearly beat" if after < rival else "does not beat"
        against = f"It {verb} a line in log distance: its lead is {over_rival.value:z.1f} dB"
    worth = (
        f"On held-out stretches the fit's RMSE is {after:.1f} dB, against {before:.1f} before "
        f"fitting. {against}{interval_text(over_rival, 'z.1f')}."
    )
    spread = (
        f"The scenario keeps what is left unexplained as a spread of {facts['unexplained_db']:g} "
        f"dB, correlated over {facts['unexplained_distance_m']:g} m."
    )
    rows = [[MODELS[k], f"{bias:+z.1f}", f"{rmse:.1f}"] for k, (bias, rmse) in errors.items()]
    turned = [sentence for _, sentence in misaimed(scenario, parameters)]
    if len(turned) > _MOST_NAMED:
        turned[_MOST_NAMED:] = [f"{len(turned) - _MOST_NAMED} more bearings or tilts differ too."]
    return Verdict(
        decision,
        (worth, spread),
        tuple(filter(None, [" ".join(turned), *_caveats(scenario, parameters, facts)])),
        pd.DataFrame(rows, list(MODELS), ["Model", "Bias (dB)", "RMSE (dB)"]),
        choice=choice,
        best=min(errors, key=lambda model: errors[model][1]),
        over_baseline=over_unfitted,
        over_runner_up=over_rival,
    )


def _caveats(
    scenario: ResolvedScenario, parameters: pd.DataFrame, facts: Mapping[str, Any]
) -> Iterator[str]:
    offsets = parameters[parameters.parameter == "offset_db"]
    unsettled = ["the material"] * (len(facts["materials"]) > 1)
    for name, rows in parameters.groupby("parameter", sort=False):
        if len(of := rows.of[rows.status.isin(["open", "wide"])]) and name in WORDS:
            whose = "any sector" if len(of) == len(offsets) > 1 else in_words([*of], _MOST_NAMED)
            unsettled.append(f"the {WORDS[name]}{f' ({whose})' if whose else ''}")
    if unsettled:
        yield f"The measurements cannot settle {in_words(unsettled)}."
    offsets_db = (offsets.low + offsets.high) / 2
    offset_db = offsets_db.median()
    if len(odd := offsets[(offsets_db - offset_db).abs() >= 2 * _LARGE_OFFSET_DB]):
        sizes = [f"{row.of} ({(row.low + row.high) / 2:+.0f} dB)" for row in odd.itertuples()]
        yield (
            f"The fitted power is far from the other sectors' for {in_words(sizes, _MOST_NAMED)}. "
            "Check the listed power, height and position before you trust the fit there."
        )
    if abs(offset_db) >= _LARGE_OFFSET_DB:
        cause = (
            "If the cause is the receiver's antenna or a car's body, and not the sectors' power, "
            "name the right receiver and fit again"
            if facts["quantity"] == RSRP
            else "Check that the path losses are between isotropic antennas"
        )
        yield (
            f"The fitted scenario makes the sectors about {abs(offset_db):.0f} dB "
            f"{'stronger' if offset_db > 0 else 'weaker'} than listed. {cause}."
        )
    clutter = parameters.set_index("parameter").loc["clutter_db_per_m"]
    if clutter.low > 2 * max(clutter.before_high, _USUAL_CLUTTER_DB_PER_M):
        yield (
            f"Clutter comes out at {(clutter.low + clutter.high) / 2:.2g} dB a metre, so the map "
            "seems to lack much that stands in the way. Add any trees, terrain and heights."
        )
    keys = scenario.settings.scene
    names = ("material", "scattering", "clutter_db_per_m", "foliage_db_per_m")
    if given := [f"scene.{name}" for name in names if getattr(keys, name) is not None]:
        yield f"Taken as known, and not fitted: {', '.join(given)}. Remove a key to have it fitted."
    labels = np.array(sector_labels(sector_ids(scenario.deployment)))
    if missed := [k for k in labels[scenario.deployment.layout.serves] if k not in set(offsets.of)]:
        yield (
            f"There are too few readings of {in_words(missed, _MOST_NAMED)}. Such a sector keeps "
            "its range of bearing and tilt, and gets an offset like those that were measured."
        )
