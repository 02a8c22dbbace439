"""Fitting a place to a drive test: read, trace once, fit without each fold, and fit with all."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from linksim.beams.named import sector_labels
from linksim.core.arrays import Floats
from linksim.core.checks import require_choice
from linksim.core.geometry import wrap_deg
from linksim.core.workers import Workers
from linksim.errors import InputError
from linksim.experiment.folder import Folder
from linksim.io.measurements import PATH_LOSS, RSRP
from linksim.io.text import UserFile, read_bytes
from linksim.optimize.scene_fit.estimate import Estimate, estimate, unexplained_db
from linksim.optimize.scene_fit.links import ISOTROPIC, trace_readings
from linksim.optimize.scene_fit.outcome import FIT, Fit, store
from linksim.optimize.scene_fit.problem import SHARED, Problem
from linksim.optimize.scene_fit.readings import FOLDS, readings_of
from linksim.optimize.scene_fit.rival import lines_of, log_distance_db
from linksim.optimize.scene_fit.spread import correlation_of
from linksim.scenario.antennas.devices import sector_ids
from linksim.scenario.inputs import Inputs
from linksim.scenario.places.landscape import read_landscape
from linksim.scenario.places.place import Place
from linksim.scenario.scenario import Scenario, load_scenario

POSITION_ERROR_M = 3.0
_DIGITS = {"scattering": 3, "clutter_db_per_m": 4, "foliage_factor": 2}


def fit_scene(
    scenario: Scenario | str | os.PathLike[str],
    measurements: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str] | None = None,
    *,
    position_error_m: float = POSITION_ERROR_M,
    receiver: str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Fit:
    """Narrow a scenario's `[uncertainty]` to what a drive test allows.

    Parameters
    ----------
    scenario : Scenario or path
        It needs a `[scene]`. Its baseline's codebooks are taken as those that were on the air.
    measurements : path or pandas.DataFrame
        A table with a position, `sector` or `pci`, and `rsrp_dbm` or `path_loss_db`. It may also
        have `height_m`, `beam`, `device` and `route`.
    out : path, optional
        The folder in which to store the fit.
    position_error_m : float
        The RMS distance between a reading's true position and the one in the table.
    receiver : str, optional
        The UE type that took the readings, or "isotropic" for a scanner with a vertical antenna.
        By default it is the scenario's commonest type.
    overwrite : bool
        Replace an earlier fit in `out`.
    workers : int, optional
        The local processes that trace. By default, one for each core.
    progress : bool
        Show progress bars on a terminal.

    Returns
    -------
    Fit
    """
    scenario = _fittable(scenario if isinstance(scenario, Scenario) else load_scenario(scenario))
    if not 0 <= position_error_m <= 50:
        raise InputError(f"the position error is {position_error_m:g} m; it must be from 0 to 50")
    if receiver is not None:
        require_choice("the receiver", receiver, (ISOTROPIC, *scenario.ue_types))
    Folder.check(out, FIT, overwrite)
    if isinstance(measurements, pd.DataFrame):
        path = Path("measurements.csv")
        file = UserFile(path, {path: measurements.to_csv(index=False).encode()})
    else:
        file = UserFile(Path(measurements))
    readings = readings_of(file, scenario.deployment)
    places_m = readings[["x_m", "y_m", "height_m"]].to_numpy()
    place, mast = (
        _around(scenario, places_m),
        scenario.deployment.layout.sector_site[readings.sector],
    )
    links = trace_readings(
        scenario, place, readings, position_error_m, receiver, Workers(workers), progress
    )
    problem = Problem.of(readings, links, place, _given(scenario), mast)
    with threadpool_limits(1):
        readings, spread = _held_out(problem, progress)
        found = estimate(problem, np.ones(len(readings), bool))
    distance_m, in_sight = lines_of(place, places_m, mast)
    sights = in_sight.astype(float), links.in_sight
    readings["log_distance_db"] = log_distance_db(readings, distance_m, sights)
    labels = np.array(sector_labels(sector_ids(scenario.deployment)))
    facts = {
        "quantity": RSRP if RSRP in readings else PATH_LOSS,
        "position_error_m": position_error_m,
        "receiver": receiver,
        "materials": [problem.materials[number] for number in found.materials],
        "clutter_max_db": found.clutter_max_db,
        "measurements": f"inputs/measurements{file.path.suffix.lower()}",
        "offset_correlation": {
            name: round(value, 2)
            for name, value in zip(SHARED, found.offset_correlation.tolist(), strict=True)
            if abs(value) >= 0.05
        },
        **spread,
    }
    readings = readings.drop(columns=[facts["quantity"], "beams_listed"]).rename(
        columns={"level_db": "measured_db"}
    )
    readings = readings.assign(sector=labels[readings.sector], distance_m=distance_m)
    fit = Fit(
        scenario,
        _parameters(problem, found, labels),
        readings.sort_values("line", ignore_index=True),
        facts,
    )
    return fit if out is None else store(fit, Path(out), read_bytes(file), overwrite)


def _fittable(scenario: Scenario) -> Scenario:
    settings = scenario.settings
    if not settings.scene.is_given or settings.channel.custom:
        raise InputError(
            f"{scenario.source.path}: there is no place to fit; give [scene] its buildings. A path "
            "set or a statistical channel has nothing that could be weighed again"
        )
    if settings.channel.path_set:  # Its paths would take the place of the fitted scenes'.
        return scenario.with_settings({"channel.path_set": None})
    return scenario


def _around(scenario: Scenario, places_m: Floats) -> Place:
    """The scenario's place, with the ground and the trees read as far as the readings go."""
    place = scenario.deployment.place
    assert place
    if not (place.landscape and place.origin):
        return place
    lists = {"masts": place.masts_m, "readings": places_m}
    keys, inputs = scenario.settings.scene, Inputs(scenario.source)
    landscape = read_landscape(keys, inputs, place.files.footprints, place.origin, lists)
    return replace(place, landscape=landscape)


def _given(scenario: Scenario) -> set[str]:
    """The shared values that the user knows, or that this scene has no use for."""
    keys, place = scenario.settings.scene, scenario.deployment.place
    land = place and place.landscape
    given = {
        "scattering": keys.scattering is not None,
        "clutter_db_per_m": keys.clutter_db_per_m is not None or not land,
        "foliage_factor": keys.foliage_db_per_m is not None or not (land and land.canopy),
    }
    return {name for name, is_given in given.items() if is_given}


def _held_out(problem: Problem, progress: bool) -> tuple[pd.DataFrame, dict[str, float]]:
    """The readings with each fold's prediction from the others, and the spread of the errors."""
    readings, fold = problem.readings, problem.readings.fold.to_numpy()
    unfitted_db, columns = (
        problem.levels_db(problem.start, problem.form)[0],
        np.zeros((4, len(fold))),
    )
    hidden = None if progress else True  # None hides it only where there is no terminal
    for held in tqdm(range(FOLDS), "Fitting", unit="fold", disable=hidden):
        found = estimate(problem, fold != held)
        shares = problem.shares(
            problem.start, problem.form, readings.weight.to_numpy() * (fold != held)
        )
        before, after = found.receiver._replace(shares=shares).expects(unfitted_db), found.expected
        values = before.level_db, after.level_db, after.variance, after.chance
        columns[:, fold == held] = np.array(values)[:, fold == held]
    error_db = readings.level_db.to_numpy() - columns[1]
    weight = np.where(np.isnan(error_db), 0, readings.weight)
    places_m = readings[["x_m", "y_m"]].to_numpy()
    correlation = correlation_of(places_m, problem.mast, error_db, weight)
    spread = {
        "unexplained_db": round(unexplained_db(error_db, columns[2], columns[3], weight), 1),
        "unexplained_distance_m": round(correlation.whole_distance_m, 1),
    }
    return readings.assign(unfitted_db=columns[0], fitted_db=columns[1]), spread


def _parameters(problem: Problem, found: Estimate, labels: np.ndarray) -> pd.DataFrame:
    unknowns = problem.unknowns
    ends, middle = np.array([found.low, found.high]), (found.low + found.high) / 2
    ends += np.where(unknowns.name == "bearing_deg", wrap_deg(middle) - middle, 0)
    scale = 10.0 ** unknowns.name.map(_DIGITS).fillna(1).to_numpy()
    low, high = np.where(found.is_open, ends, np.round(ends * scale) / scale) + 0.0
    is_wide = high - low > unknowns.high - unknowns.low
    is_wide &= (low <= problem.start) & (problem.start <= high) & (unknowns.high > unknowns.low)
    status = np.select(
        [unknowns.is_given, found.is_open, is_wide], ["given", "open", "wide"], "fitted"
    )
    return pd.DataFrame(
        {
            "parameter": unknowns.name,
            "of": [of if isinstance(of, str) else str(labels[of]) for of in unknowns.of],
            "low": low,
            "high": high,
            "before_low": unknowns.low,
            "before_high": unknowns.high,
            "status": status,
            "suspected": wrap_deg(found.suspected).round(1),
        }
    )
