"""The page of a fit: its held-out errors on a map and along the route, and what it found."""

import shlex
from typing import Any

import numpy as np
import pandas as pd
import shapely

from linksim.beams.named import sector_labels
from linksim.core.text import counted
from linksim.io.measurements import RSRP
from linksim.optimize.scene_fit.outcome import ERRORS_FILE, FITTED_FILE, Fit
from linksim.optimize.scene_fit.wording import MODELS, errors_of, misaimed
from linksim.report.figures.style import FULL_IN, INK, MUTED, figure_of, new_axes, pens, plain, tag
from linksim.report.page.content import (
    MISSING,
    Bullets,
    Cell,
    Chart,
    Opening,
    Page,
    Section,
    Table,
    number,
)
from linksim.report.page.maps import Layer, Map
from linksim.report.sections.maps import deployment_map
from linksim.scenario.antennas.devices import sector_ids
from linksim.scenario.saving import INPUTS, SCENARIO_FILE

_MOST_DOTS, _MOST_STEPS, _MOST_CHARTS = 2500, 400, 6
_COLUMNS = ["measured_db", *(f"{model}_db" for model in MODELS)]
_PENS = pens([MODELS[model] for model in ("fitted", "unfitted", "log_distance")])
_SHARED = {
    "scattering": ("Scattering coefficient", 2),
    "clutter_db_per_m": ("Clutter (dB/m)", 3),
    "foliage_factor": ("Factor on the foliage loss", 2),
    "device_offset_db": ("Offset of {} (dB)", 1),
}
_STATUS = {"open": "not settled", "given": "not fitted"}


def fit_page(fit: Fit, stored: str = "") -> Page:
    """The whole page. `stored` is the way to the fit's folder. Call it within `style.look()`."""
    settings, readings, facts = fit.unfitted.settings, fit.readings, fit.facts
    heard = readings.dropna(subset="measured_db")
    by_size = heard.groupby("sector").weight.sum().sort_values(ascending=False).index
    charts = [
        _route_chart(fit, heard[heard.sector == sector], f"route-{k + 1}", sector)
        for k, sector in enumerate(by_size[:_MOST_CHARTS])
    ]
    command = ["linksim", "fit", stored + SCENARIO_FILE, "--measurements"]
    command += [stored + facts["measurements"], "--to", "fitted-again.toml"]
    command += ["--position-error-m", f"{facts['position_error_m']:g}"]
    command += ["--receiver", facts["receiver"]] if facts["receiver"] else []
    files = {
        FITTED_FILE: f"the fitted scenario, which needs {INPUTS} beside it",
        ERRORS_FILE: "each model's held-out error",
        "readings.parquet": "each reading with its predictions",
    }
    return Page(
        str(settings.name),
        "Fit to measurements",
        Opening.of(
            fit.verdict,
            [_map(fit, heard), _errors_table(fit)],
            {stored + name: words for name, words in files.items()} if fit.folder else {},
        ),
        [
            Section("What was fitted", [_sector_table(fit, heard), _scene_table(fit)]),
            Section("Along the route", charts),
        ],
        [_method(fit)],
        [
            f"{settings.radio.carrier_ghz:g} GHz",
            f"{counted(len(heard), 'reading')} of {counted(len(by_size), 'sector')}",
            *([f"{len(readings) - len(heard):,} empty"] if len(heard) < len(readings) else []),
            f"{readings.stretch.nunique()} stretches",
        ],
        command=shlex.join(command) if fit.folder else "",
        command_note="Run this in the folder of this page.",
    )


def _level(fit: Fit) -> str:
    return "RSRP (dBm)" if fit.facts["quantity"] == RSRP else "path gain (dB)"


def _means(heard: pd.DataFrame, by: list, columns: list[str]) -> pd.DataFrame:
    sums = heard[columns].mul(heard.weight, axis=0).assign(weight=heard.weight).groupby(by).sum()
    return sums[columns].div(sums.weight, axis=0)


def _errors_table(fit: Fit) -> Table:
    rows: list[list[str | Cell]] = [
        [
            MODELS[row.model],
            number(row.bias_db, 1, signed=True),
            Cell(number(row.rmse_db, 1), tone="strong" if row.model == fit.verdict.best else ""),
        ]
        for row in fit.errors.itertuples()
    ]
    caption = "A positive bias is a prediction that is too strong."
    columns = ["Model", "Bias (dB)", "RMSE (dB)"]
    return Table("Errors on held-out stretches", columns, rows, caption, wide=False, deciding=2)


def _map(fit: Fit, heard: pd.DataFrame) -> Map:
    """A dot for each square, with the errors of all its readings and its strongest sector."""
    side_m = 2.0
    while (cell := heard.groupby([heard.x_m // side_m, heard.y_m // side_m]).ngroup()).max() > (
        _MOST_DOTS
    ):
        side_m = round(side_m * 1.5)
    dots = _means(heard, [cell], ["x_m", "y_m", *_COLUMNS])
    strongest = heard.loc[heard.measured_db.groupby(cell).idxmax()]
    errors_db = {model: dots[f"{model}_db"] - dots.measured_db for model in MODELS}
    texts = [
        f"{counted(count, 'reading')}; the strongest is {number(level_db, 0)} from {sector}. The "
        f"fit is off by {number(after, 1, True)} dB, and was by {number(before, 1, True)} before."
        for count, level_db, sector, after, before in zip(
            np.bincount(cell),
            strongest.measured_db,
            strongest.sector,
            errors_db["fitted"],
            errors_db["unfitted"],
            strict=True,
        )
    ]
    caption = "Red is weaker than predicted, and blue is stronger."
    titles = {"fitted": "the fit", "unfitted": "the scenario before", "log_distance": "the line"}
    layers = [
        Layer.of_values(f"Measured minus {words} (dB)", -errors_db[model], caption, diverging=True)
        for model, words in titles.items()
    ]
    layers.append(Layer.of_values(f"Strongest measured {_level(fit)}", strongest.measured_db))
    layers.append(Layer.of_names("Held out together", [f"fold {k + 1}" for k in strongest.fold]))
    labels, found = sector_labels(sector_ids(fit.unfitted.deployment)), dict[int, str]()
    for label, sentence in misaimed(fit.unfitted, fit.parameters):
        found[labels.index(label)] = f"{found.get(labels.index(label), '')} {sentence}".strip()
    return deployment_map(
        fit.unfitted,
        "map",
        shapely.points(dots.x_m, dots.y_m),
        texts,
        layers,
        [labels.index(label) for label in strongest.sector],
        found,
        caption=f"A dot is the mean over {side_m:g} m. An arrow is a sector, as it is listed.",
    )


def _route_chart(fit: Fit, heard: pd.DataFrame, name: str, sector: str) -> Chart:
    step_m = max(np.ptp(heard.along_m) / _MOST_STEPS, 1)
    means = _means(heard, [(heard.along_m // step_m).astype(int)], ["along_m", *_COLUMNS])
    # A line must not join the two sides of a gap.
    gaps = means.index[1:][np.diff(means.along_m) > max(4 * step_m, 20)] - 0.5
    means = means.reindex(means.index.union(gaps))
    ax = new_axes(2.8, 0.7, width_in=FULL_IN)
    ax.plot(means.along_m, means.measured_db, ".", color=INK, markersize=4, zorder=3)
    for model, words in reversed(MODELS.items()):
        style: dict[str, Any] = _PENS[words].line | {
            "marker": "",
            "linewidth": 1.8 if model == "fitted" else 1,
        }
        tag(words, *ax.plot(means.along_m, means[f"{model}_db"], **style))
    starts_m = fit.readings.groupby(["route", "stretch"]).along_m.min()
    for route, start_m in starts_m.groupby("route").min().sort_values()[:8].items():
        ax.axvline(start_m, color=MUTED, linewidth=0.6)
        ax.text(start_m, 1, f" {plain(route)[:30]}", va="top", transform=ax.get_xaxis_transform())
    ax.set(xlabel="Distance along the route (m)", ylabel=_level(fit)[0].upper() + _level(fit)[1:])
    caption = "Dots are measured. Each stretch is predicted from the other folds."
    return Chart(name, f"Sector {sector}", figure_of(ax), caption, _PENS)


def _range_cell(row: pd.Series, digits: int, signed: bool = False) -> Cell:
    low, high, middle = (
        number(value, digits, signed) for value in (row.low, row.high, (row.low + row.high) / 2)
    )
    if row.status in ("open", "given"):
        return Cell(_STATUS[row.status], f"{low} to {high}" if low != high else low)
    return Cell(middle + ", not settled" * (row.status == "wide"), f"{low} to {high}")


def _sector_table(fit: Fit, heard: pd.DataFrame) -> Table:
    found = fit.parameters.set_index(["parameter", "of"]).sort_index()
    wrong, rows = dict(misaimed(fit.unfitted, fit.parameters)), list[list[str | Cell]]()
    for sector in fit.parameters.of[fit.parameters.parameter == "offset_db"]:
        of_sector = heard[heard.sector == sector]
        turn = found.loc["bearing_deg", sector].copy()
        turn[["low", "high"]] = -turn.high, -turn.low
        rmse = [
            number(errors_of(of_sector, model)[1], 1) if len(of_sector) else MISSING
            for model in MODELS
        ]
        rows.append(
            [
                Cell(sector, *(("check its aim", "bad") if sector in wrong else ())),
                f"{len(of_sector):,}",
                _range_cell(turn, 0, True),
                *(_range_cell(found.loc[k, sector], 1, True) for k in ("tilt_deg", "offset_db")),
                *rmse,
            ]
        )
    columns = ["Sector", "Readings", "Turn, clockwise (°)", "Added downtilt (°)", "Offset (dB)"]
    columns += [f"RMSE, {words.lower()} (dB)" for words in MODELS.values()]
    caption = "The turn, the tilt and the offset add to the site list."
    return Table("Each sector", columns, rows, caption, name="sectors", deciding=2)


def _scene_table(fit: Fit) -> Table:
    place, facts = fit.unfitted.deployment.place, fit.facts
    assert place
    rows: list[list[str | Cell]] = []
    if place.landscape:
        rows.append(["Materials", ", ".join(facts["materials"]), ", ".join(place.ranges.materials)])
    has_makes = fit.readings.device.nunique() > 1
    for _, row in fit.parameters[fit.parameters.parameter.isin(_SHARED)].iterrows():
        (words, digits), is_device = _SHARED[row.parameter], row.parameter == "device_offset_db"
        before = f"{row.before_low:g} to {row.before_high:g}" if not is_device else MISSING
        if has_makes or not is_device:
            words = words.format(row.of or "unnamed devices")
            rows.append([words, _range_cell(row, digits, is_device), before])
    if limit_db := facts["clutter_max_db"]:
        before_db = place.settings.scene.clutter_max_db
        rows.append(
            ["Clutter's limit (dB)", f"{limit_db:g}", f"{before_db:g}" if before_db else "none"]
        )
    for name, words in (("db", "Unexplained spread (dB)"), ("distance_m", "Its distance (m)")):
        name = f"unexplained_{name}"
        rows.append([words, f"{facts[name]:g}", f"{getattr(place.ranges, name):g}"])
    caption = (
        "A range is a 99% interval. One that holds all of the earlier range is left as it was."
    )
    return Table(
        "The scene", ["Value", "Fitted", "Before"], rows, caption, wide=False, name="scene"
    )


def _method(fit: Fit) -> Bullets:
    facts, settings = fit.facts, fit.unfitted.settings
    antennas = (
        f"The sectors sent the SSB beams of {settings.compare.baseline}, and the receiver was "
        f"{facts['receiver'] or 'the commonest UE type'}, facing any way."
        if facts["quantity"] == RSRP
        else "A path loss is between isotropic, vertically polarised antennas."
    )
    return Bullets(
        "The fit",
        [
            antennas,
            "The routes are cut into stretches, which are dealt into five folds. Each fold is "
            "predicted by a fit to the other four. The ranges come from a fit to all five.",
            f"A prediction is the mean over eight plausible scenes, at positions that are "
            f"{facts['position_error_m']:g} m off. It allows for a receiver that reports nothing "
            "under its floor. Repeated readings of one place count once.",
            "The devices' offsets are relative to each other, and do not enter the scenario.",
            "Heights and masts' positions keep their ranges. They are not fitted.",
        ],
    )
