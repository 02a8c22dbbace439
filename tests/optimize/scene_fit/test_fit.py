import json
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.cli import main
from linksim.core.workers import Workers
from linksim.experiment.scenes import traced_scenes
from linksim.optimize.scene_fit.links import Trial, trace_readings
from linksim.optimize.scene_fit.problem import _TURNS_DEG, Receiver, first_guess
from linksim.optimize.scene_fit.rival import log_distance_db
from linksim.optimize.scene_fit.spread import correlation_of
from tests.figures import blank_figures
from tests.optimize.scene_fit import made_up
from tests.scenarios import small

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A made-up drive test, fitted from the command line."""
    folder = tmp_path_factory.mktemp("fit")
    listed, places_m = made_up.scenario(folder), made_up.route_m(3.0)
    drive = made_up.drive_test(places_m, made_up.true_rsrp_dbm(listed, places_m), seed=1)
    drive.to_csv(folder / "drive.csv", index=False)
    words = ["fit", listed.save(folder / "given.toml"), "--measurements", folder / "drive.csv"]
    words += ["--to", folder / "new/fitted.toml", "--out", folder / "out", "--workers", 1]
    with blank_figures(), pytest.raises(SystemExit) as ended:
        main(list(map(str, words)))
    assert ended.value.code == 0
    return folder


def test_the_fit_finds_the_turned_sector_and_its_ranges_hold_the_true_scene(folder):
    keys = linksim.load_scenario(folder / "new/fitted.toml").settings.uncertainty
    assert np.mean(keys.sectors["North"].bearing_deg) == pytest.approx(20, abs=3)
    assert "brick" in keys.materials
    for name, value in made_up.TRUTH.items():
        assert getattr(keys, name)[0] <= value <= getattr(keys, name)[1]
    for name, values in made_up.ERRORS.items():
        for sector, value in zip(made_up.SECTORS.name, values, strict=True):
            low, high = getattr(keys.sectors[sector], name) or getattr(keys, name)
            assert low <= value <= high
            assert high - low < 6
    assert np.ptp(keys.scattering) < 0.3 and np.ptp(keys.foliage_factor) < 0.5
    assert 2.5 < keys.unexplained_db < 4.5


def test_the_stored_fit_has_its_errors_and_its_page_names_the_turned_sector(folder):
    errors = pd.read_csv(folder / "out/errors.csv")
    assert list(errors) == ["model", "bias_db", "rmse_db"]
    assert list(errors.model) == ["unfitted", "fitted", "log_distance"]
    assert 3 < errors.rmse_db[1] < errors.rmse_db[0] - 1 < errors.rmse_db[2]
    assert json.loads((folder / "out/manifest.json").read_text())["format"] == 1
    fit = linksim.load_fit(folder / "out")
    assert fit.verdict.decision == "Use the fitted scenario."
    assert fit.readings.measured_db.isna().any()
    kept = linksim.load_scenario(folder / "out/fitted-scenario.toml")
    assert kept.settings.uncertainty == fit.scenario.settings.uncertainty
    devices = fit.parameters.set_index("of").loc[list(made_up.DEVICES_DB)]
    assert (devices.low + devices.high).tolist() == pytest.approx([3, -3], abs=1)
    page = (folder / "out/report.html").read_text()
    assert "Sector North points to azimuth 3" in page and "Sector East points" not in page


def test_a_fit_that_loses_to_the_line_says_so(folder):
    fit = linksim.load_fit(folder / "out")
    better = fit.readings.assign(log_distance_db=fit.readings.measured_db + 1)
    verdict = linksim.Fit(fit.unfitted, fit.parameters, better, fit.facts).verdict
    assert "does not beat a line in log distance" in verdict.decision


def test_the_written_scenario_runs_from_anywhere_with_the_fitted_errors(folder, tmp_path):
    moved = shutil.copytree(folder / "new", tmp_path / "moved") / "fitted.toml"
    ues = pd.DataFrame({"x_m": [5.0, 60.0], "y_m": 5.0, "height_m": 1.5})
    changes = {"layout.ue_file": ues, "uncertainty.scenes": 2}
    _, scenes = traced_scenes(linksim.load_scenario(moved, changes), Workers(1), False)
    for scene in scenes:
        assert scene.sector_errors[1] == pytest.approx([20, 0, -4], abs=3)


def test_the_levels_are_the_engines_and_the_slopes_are_theirs(tmp_path):
    changes = {"ue.columns": 1, "ue.panels": 1, "ue.element": "isotropic"}
    changes |= {"ue.codebooks.dft.stages": [[1, 1]], "uncertainty.scenes": 1}
    changes |= {"bs.polarization": "cross", "ue.polarization": "cross"}
    listed, places_m = made_up.scenario(tmp_path, changes), made_up.route_m(40.0)
    true_dbm = made_up.true_rsrp_dbm(listed, places_m).max(axis=2).ravel()
    place, sector = np.indices((len(places_m), 3)).reshape(2, -1)
    readings = pd.DataFrame(places_m[place], columns=["x_m", "y_m"])
    readings = readings.assign(height_m=1.5, sector=sector, beam=-1, rsrp_dbm=true_dbm)
    links = trace_readings(listed, listed.deployment.place, readings, 0, None, Workers(1), False)
    trial = Trial(1, *made_up.TRUTH.values(), np.array([0, 20.0, 0]), np.zeros(3))
    levels_db, slopes = links.levels_db(trial)
    error_db = levels_db[:, 0] + np.array(made_up.ERRORS["offset_db"])[sector] - true_dbm
    assert np.percentile(np.abs(error_db), 80) < 0.3
    for k, (name, step) in enumerate(zip(Trial._fields[1:6], [2e-3] * 3 + [0.02] * 2, strict=True)):
        moved_db = links.levels_db(trial._replace(**{name: getattr(trial, name) + step}))[0]
        miss = np.abs((moved_db - levels_db) / step - slopes[..., k])
        assert np.percentile(miss, 80) < 0.05 * np.abs(slopes[..., k]).mean()


def test_a_reading_near_the_floor_is_expected_to_be_a_lucky_one():
    """A Gaussian that is cut at its mean has the mean sigma sqrt(2 / pi) above that."""
    receiver = Receiver(np.full(2, -120.0), 4.0, np.ones((2, 1)))
    expected = receiver.expects(np.array([[-120.0], [-80.0]]))
    assert expected.level_db == pytest.approx([-120 + 4 * np.sqrt(2 / np.pi), -80], abs=0.05)
    assert expected.chance == pytest.approx([0.5, 1], abs=0.01)


def test_correlated_readings_count_for_less():
    """Errors a metre apart that correlate as exp(-d / 20 m) are worth one in every 40."""
    rng, along_m = np.random.default_rng(0), np.arange(6000.0)
    errors = rng.normal(size=len(along_m))
    places_m, ones = np.column_stack([along_m, 0 * along_m]), np.ones(len(along_m))
    assert correlation_of(places_m, ones, errors, ones).inflation < 2
    for k in range(1, len(errors)):
        errors[k] = np.exp(-1 / 20) * errors[k - 1] + np.sqrt(1 - np.exp(-2 / 20)) * errors[k]
    assert correlation_of(places_m, ones, errors, ones).inflation == pytest.approx(40, rel=0.35)


def test_the_rival_is_a_line_for_each_sector_from_the_other_folds():
    rng = np.random.default_rng(0)
    sector, sight, fold = rng.integers(0, [[2], [2], [5]], (3, 500))
    distance_m = rng.uniform(10, 300, 500)
    level_db = -60 - np.where(sector, 35, 21) * np.log10(distance_m) + (12 + 5 * sector) * sight
    readings = pd.DataFrame({"sector": sector, "fold": fold, "device": "", "weight": 1.0})
    found_db = log_distance_db(readings.assign(level_db=level_db), distance_m, [1.0 * sight])
    assert np.percentile(np.abs(found_db - level_db), 99) < 0.01
    shifted = readings.assign(level_db=level_db + 10 * (fold == 0))
    error_db = log_distance_db(shifted, distance_m, [1.0 * sight]) - shifted.level_db
    assert error_db[fold == 0].median() == pytest.approx(-10, abs=0.3)


def test_a_scenario_without_a_place_is_refused():
    with pytest.raises(linksim.InputError, match="no place to fit"):
        linksim.fit_scene(small(), "absent.csv")


def test_a_log_of_the_serving_beam_alone_shows_swapped_feeders(tmp_path):
    """The site list has East and North the wrong way round, and West as it is."""
    listed, places_m = made_up.scenario(tmp_path), made_up.route_m(6.0)
    swapped = {"layout.site_file": made_up.SECTORS.assign(bearing_deg=[120.0, 0.0, 190.0])}
    rsrp_dbm, missed_deg = made_up.true_rsrp_dbm(listed, places_m), []
    for seed in (1, 2, 3):
        drive = made_up.drive_test(places_m, rsrp_dbm, seed, beams=1)
        drive = drive.dropna().sort_values("SS-RSRP (dBm)").groupby("x_m").tail(1)
        found = linksim.fit_scene(listed.with_settings(swapped), drive, workers=1).parameters
        turns = found[found.parameter == "bearing_deg"]
        missed_deg += [*np.maximum(turns.low - [-120, 120, 0], [-120, 120, 0] - turns.high)]
        assert (turns.high - turns.low).max() < 30
    assert np.count_nonzero(np.greater(missed_deg, 0)) <= 1 and max(missed_deg) < 1


def test_an_obstacle_that_the_map_lacks_turns_no_sector(tmp_path):
    """East's readings in the north lose 18 dB, which a turn by 19 degrees would fit best."""
    listed, places_m = made_up.scenario(tmp_path), made_up.route_m(9.0)
    drive = made_up.drive_test(places_m, made_up.true_rsrp_dbm(listed, places_m), 2, beams=1)
    drive.loc[(drive.y_m > 60) & (drive.PCI == 101), "SS-RSRP (dBm)"] -= 18
    fit = linksim.fit_scene(listed, drive.drop(columns="SSB Index"), workers=1)
    sectors = fit.scenario.settings.uncertainty.sectors
    assert sectors["East"].bearing_deg is None and "East points" not in fit.verdict.notes[0]
    assert np.mean(sectors["North"].bearing_deg) == pytest.approx(20, abs=4)


def test_a_suspected_turn_is_named_but_not_taken_and_one_odd_offset_is_not_all_sectors(folder):
    fit = linksim.load_fit(folder / "out")
    error_db = fit.readings.fitted_db - fit.readings.measured_db
    worse_db = error_db * np.where(fit.readings.stretch == fit.readings.stretch[0], 1.5, 0.99)
    close = fit.readings.assign(unfitted_db=fit.readings.measured_db + worse_db)
    found = fit.parameters.copy()
    found.loc[(found.parameter == "offset_db") & (found.of == "East"), ["low", "high"]] = 29, 31
    found.loc[(found.parameter == "tilt_deg") & (found.of == "West"), "suspected"] = 5.0
    verdict = linksim.Fit(fit.unfitted, found, close, fit.facts).verdict
    said = " ".join(verdict.caveats)
    assert verdict.decision.endswith("may be chance.")
    assert "West may have a downtilt of 9.0°" in said and "keeps the listed angle" in said
    assert "East (+30 dB)" in said and "stronger than listed" not in said


@pytest.mark.parametrize(("more_power_db", "turn_deg"), [(0, 90), (30, 0)])
def test_a_turn_that_needs_far_more_power_than_others_have_is_not_taken(more_power_db, turn_deg):
    # Every bearing leaves errors of 5 dB, but a turn of the first sector by 90 degrees leaves 3.5.
    sector, signs = np.repeat(np.arange(3), 10), np.tile([1, -1], 15)
    scan = np.ones((len(_TURNS_DEG), 2, 30))
    scan[:, 0] = 5 * signs
    scan[_TURNS_DEG == 90, 0, :10] = 3.5 * signs[:10] - more_power_db
    problem = SimpleNamespace(
        readings=pd.DataFrame({"level_db": 0.0, "stretch": np.arange(30) % 5}),
        links=SimpleNamespace(sectors=[SimpleNamespace(rows=k) for k in np.split(np.r_[:30], 3)]),
        columns=np.column_stack([sector * 0] * 3 + [3 + sector, 6 + sector, 9 + sector]),
        start=np.zeros(12),
        kinds=np.outer([1, -99, 99], np.ones(12)),
        by_chance=np.ones(30),
        turned=scan,
        scanned=lambda kind, steps, values: scan[: len(steps)],
    )
    values, _ = first_guess(problem, np.ones(30))
    assert values[3:6].tolist() == [turn_deg, 0, 0]
