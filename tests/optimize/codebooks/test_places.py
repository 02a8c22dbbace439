"""Designs in a traced place, for homes, and for a device's own coverage."""

from dataclasses import replace

import numpy as np
import pytest

import linksim
from linksim.beams.coverage.spherical import spherical_coverage
from linksim.core.workers import Workers
from linksim.experiment.runner import Runner
from linksim.experiment.scenes import traced
from linksim.io.path_sets import write_path_set
from linksim.network.scene import Scene
from linksim.optimize.codebooks.candidate import Step
from linksim.optimize.codebooks.search.candidates import find_candidates, start_candidate
from linksim.optimize.codebooks.search.exchange import exchange_beams
from linksim.optimize.codebooks.task import Options, fold_of, make_task
from linksim.optimize.codebooks.trial import Setup, run_trial
from linksim.scenario.antennas.spherical import module_beams
from linksim.tracing.weighing import Conditions, reweigh
from tests.optimize.codebooks.test_model import data_of, fit_of

SMALL_CITY = {
    "drops": 3,
    "uncertainty.scenes": 1,
    "scene.grid_m": 15,
    "warmup_ms": 0,
    "duration_ms": 20,
    "sample_period_ms": 20,
    "search.method": "genie",
    "layout.ues_per_sector": 8,
    "bs.rows": 2,
    "bs.columns": 8,
    "bs.codebooks": {"dft": {"kind": "dft", "stages": [[1, 4]]}},
    "compare.metric": "capacity",
    "compare.verdict_percent": 50,
}
QUICK = {"training_drops": 3, "choosing_drops": 2, "steps": 3, "workers": 1}
HERE = Runner(Workers(1))


@pytest.fixture(scope="module")
def city():
    return traced(linksim.load_scenario("city", SMALL_CITY))


@pytest.mark.usefixtures("short_rivals")
def test_with_one_path_set_each_ue_is_judged_by_tables_that_never_saw_its_block(city):
    data = data_of(city, "bs", 3, steps=0)
    found = find_candidates(data, None, HERE)["lloyd"]
    steps = {"all": found} | {
        str(fold): replace(found, tables=tables, folds=())
        for fold, tables in enumerate(found.folds)
    }
    setup = Setup(data.task, {name: Step((one,)) for name, one in steps.items()})
    samples = run_trial("", "", setup, range(1), HERE).samples
    fold = fold_of(
        linksim.simulate(city, workers=1).samples.query("drop == 0")[["x_m", "y_m"]].values
    )
    for k in range(3):
        assert np.array_equal(samples["all"][0][fold == k], samples[str(k)][0][fold == k])
        assert not np.array_equal(samples["all"][0], samples[str(k)][0])
    counted = data.fit(left_out=0).whole.figures[0][1]
    assert np.array_equal(counted, data.batches[0].fold != 0) and 0.5 < counted.mean() < 0.8


@pytest.mark.usefixtures("short_rivals")
def test_a_design_on_one_path_set_counts_all_ues_and_makes_its_checks(city, tmp_path):
    brick = reweigh(city.deployment.place.path_set, Conditions("brick", scattering=0.15))
    write_path_set(replace(brick, tracing={}), tmp_path / "paths-brick")
    poor = city.with_settings({"bs.codebooks.dft.azimuth_deg": [50, 60]})
    found = linksim.design_codebook(poor, other_paths=[tmp_path / "paths-brick"], **QUICK)
    run = linksim.simulate(poor, workers=1).samples.capacity
    assert np.array_equal(run, np.concatenate(found.trial.samples["start"]))
    values = found.checks[found.checks.codebook == "start"].set_index("condition").value
    assert values.nunique() == 2 and "with the paths in paths-brick" in values
    assert "cross-validated" in found.verdict.worth


@pytest.mark.usefixtures("short_rivals")
def test_a_designs_figures_count_the_ues_out_of_reach_as_a_run_does(city, tmp_path):
    weak, options = city.with_settings({"bs.power_dbm": 0}), {"steps": 0, "mast_error_deg": 0}
    found = linksim.design_codebook(weak, outage_percent=10, out=tmp_path, **QUICK | options)
    run = linksim.simulate(weak, workers=1).samples.capacity
    assert np.array_equal(run, np.concatenate(found.trial.samples["start"]))
    assert found.out_of_reach > 0.1
    assert found.task.objective.percent == round(10 + 90 * found.out_of_reach)
    assert linksim.load_design(tmp_path).verdict.sentence == found.verdict.sentence


def test_a_masts_sectors_share_its_error(city):
    task = make_task(city, Options("bs"))
    setup = Setup(task, {"a": Step((start_candidate(task, "bs"),))}, mast_error_deg=4)
    true = task.plan({"a": task.start}).networks[0].fleet.sector_rotations[:, :, 0]
    plans = map(setup.plan_of, range(200))
    turned = np.array([plan.networks[0].fleet.sector_rotations[:, :, 0] for plan in plans])
    bearing_deg = np.degrees(np.angle((turned @ [1, 1j, 0]) / (true @ [1, 1j, 0])))
    assert bearing_deg[:, 0] == pytest.approx(bearing_deg[:, 2])
    assert bearing_deg.std() == pytest.approx(4, rel=0.1)
    assert np.degrees(np.arcsin(turned[..., 2])).std() == pytest.approx(2, rel=0.1)


def test_each_drop_of_a_search_has_its_own_bearings_and_a_runs_have_their_scenes(city):
    task = make_task(city.with_settings({"uncertainty.scenes": 2}), Options("bs"))
    scenes = tuple(Scene(k, sector_errors=np.full((9, 3), [k, 0.0, 0.0])) for k in range(2))
    plan = task.plan({"a": task.start})
    plan_of = replace(task, scenes=scenes, search_scenes=scenes).in_scenes(plan)

    def turns_deg(drops):
        ahead = [one.networks[0].fleet.sector_rotations[0, :, 0] for one in map(plan_of, drops)]
        drawn = plan.networks[0].fleet.sector_rotations[0, :, 0] @ [1, 1j, 0]
        return np.degrees(np.angle(np.array(ahead) @ [1, 1j, 0] / drawn))

    assert turns_deg(range(4)) == pytest.approx([0, 1, 0, 1], abs=1e-6)
    evenly = np.linspace(-10, 10, 32)  # the default of uncertainty.bearing_deg
    assert np.sort(turns_deg(task.training[:32])) == pytest.approx(evenly, abs=2.5)


def test_too_few_drops_are_made_up_unless_the_effort_is_set():
    scenario = linksim.load_scenario("city", {"drops": 4})  # 180 UEs, for the 10th percentile
    assert len(make_task(scenario, Options("bs")).unseen) == 48
    assert len(make_task(scenario, Options("bs", training_drops=8)).unseen) == 4


@pytest.mark.usefixtures("short_rivals")
def test_spherical_coverage_rises_on_a_handset_and_in_each_grip():
    scenario = linksim.load_scenario("handset", {"drops": 4})
    options = {"training_drops": 2, "choosing_drops": 2, "steps": 6, "workers": 1}
    found = linksim.design_codebook(scenario, "ue", metric="spherical", **options)
    value = found.summary.query("level == '50% spherical coverage'").set_index("codebook").value
    assert value["start"] + 0.8 < value["designed"] < value["bound"] < 22.8  # free weights: 22.72
    counts = [len(table.finest) for table in found.codebook.values()]
    assert sum(counts) == found.beams("designed") == 12
    (phone,) = scenario.with_codebook("ue", "new", found.codebook).ue_types.values()
    old, new = (
        [
            spherical_coverage([*module_beams(phone, k, grip).values()]).eirp_dbm
            for grip in phone.grips
        ]
        for k in ("dft", "new")
    )
    assert (np.median(new, axis=1) > np.median(old, axis=1)).all()
    shares = np.repeat([grip.share for grip in phone.grips], len(new[0]))
    median = np.percentile(np.concatenate(new), 50, weights=shares, method="inverted_cdf")
    assert median == pytest.approx(value["designed"], abs=0.2)

    worse = [
        drop + np.where(grip == 1, -1, 2)
        for drop, grip in zip(found.trial.samples["start"], found.trial.device["all"], strict=True)
    ]
    trial = replace(found.trial, samples=found.trial.samples | {"designed": worse})
    [loss] = replace(found, trial=trial).losses("designed")
    assert loss.where.endswith("in the landscape grip") and loss.gain.value == pytest.approx(-1)


def test_with_keep_counts_no_beam_moves_to_another_module():
    _, fit = fit_of(linksim.load_scenario("handset"), "ue", 1, metric="spherical")
    start, rng = fit.model.tables.in_use, np.random.default_rng(0)
    found = exchange_beams(fit.whole, start, 2, rng, keep_counts=True)
    assert [len(table.finest) for table in found] == [4, 4, 4]
    assert fit.whole.score(found) > 0.5 * np.log(10) / 10  # 0.5 dB
