import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.cli import main
from linksim.experiment.race import estimates_of
from linksim.optimize.predictors.cases import gather_cases
from linksim.optimize.predictors.closed_loop import ClosedLoop
from linksim.optimize.predictors.dataset import write_dataset
from linksim.optimize.predictors.fitting import Learner
from linksim.optimize.predictors.judging import evaluate_predictor
from linksim.optimize.predictors.selection import choose_beams
from linksim.optimize.predictors.training import train_predictor
from linksim.scenario.places import scenes
from tests import scenarios
from tests.network.runs import run, scripted
from tests.optimize.predictors.lines import LINE, at_beam, expected_rsrp_dbm, line
from tests.optimize.predictors.models import json_file, predicted, ranking_document
from tests.place.test_in_runs import street
from tests.scenarios import SMALL


def judged(predictor, scenario, drops=4, loop_drops=0):
    return evaluate_predictor(predictor, scenario, drops=drops, loop_drops=loop_drops, workers=1)


def test_the_figures_of_merit_are_those_worked_out_by_hand():
    places = [5.2, 5.52, 3.7, 0.2]  # the best beams are 5, 6, 4 and 0
    predictor = linksim.load_predictor(json_file(ranking_document([5, 6, 7, 4], [4, 6])))
    tree = {"kind": "subarray", "stages": [[1, 2], [1, 4]], "azimuth_deg": [-90, 90]}
    found = judged(
        predictor, line(places, {"bs.codebooks.tree": tree | {"elevation_deg": [-90, 90]}}), 2
    )
    gaps_db = np.array([expected_rsrp_dbm(at).max() - expected_rsrp_dbm(at) for at in places])
    figures = found.summary.set_index(["method", "figure"]).value
    assert figures["predicted"].tolist() == pytest.approx(
        [25, 50, 75, 50, gaps_db[:, 5].mean()], abs=0.01
    )
    assert figures["best measured", "top_1_percent"] == 50
    assert figures["best measured", "rsrp_difference_db"] == pytest.approx(
        gaps_db[:, [4, 6]].min(axis=1).mean(), abs=0.01
    )
    assert figures["hierarchical", "top_1_percent"] == figures["exhaustive", "top_1_percent"] == 100
    shares = found.summary[found.summary.figure.str.endswith("percent")]
    assert (shares.high - shares.low > 30).all()  # two drops agree by chance
    assert found.measurements == {
        "predicted": 2,
        "best measured": 2,
        "hierarchical": 6,
        "exhaustive": 8,
    }


def test_a_trained_predictor_finds_unmeasured_beams_on_unseen_drops(trained, open_square):
    found = judged(trained, open_square, loop_drops=4)
    assert found.value("top_1_percent").value > 65
    assert found.gain("best measured", "top_1_percent").low > 15
    assert found.loop.value("search_measurements").value == pytest.approx(3 + 3, abs=0.3)
    assert found.loop.value("search_measurements", "exhaustive").value == pytest.approx(8, abs=0.3)
    assert found.loop.percent("mean_throughput_mbps").value > 90
    assert found.loop.ssb_percent["predicted"] == pytest.approx(100 * 3 * 4 / 2240)
    # Eight beams take so few SSBs that saving five does not pay for the wrong guesses.
    assert found.verdict.choice == "exhaustive"
    by_accuracy = judged(trained, open_square).verdict
    assert by_accuracy.choice == "predicted" and "beats taking the best" in str(by_accuracy)
    scattered = open_square.with_settings({"channel": {"los": "never"}, "bs.power_dbm": 60})
    assert judged(found.with_figures(), scattered).change("top_1_percent").high < -5


def test_a_predictor_that_names_a_wrong_beam_is_not_to_be_used():
    predictor = linksim.load_predictor(json_file(ranking_document([0, 1, 2, 3], [4, 6])))
    verdict = judged(predictor, line([4.1, 5.9, 6.1, 3.9] * 3), 4).verdict
    assert (
        verdict.decision == "Do not use the predictor: it loses to taking the best measured beam."
    )
    assert (verdict.choice, verdict.best) == ("best measured", "best measured")


def test_a_share_of_exhaustive_throughput_is_never_below_zero():
    by_drop = {"predicted": [0, 0, 0, 40], "exhaustive": [10, 90, 10, 90]}
    samples = {name: [np.array([float(mbps)]) for mbps in row] for name, row in by_drop.items()}
    loop = ClosedLoop(4, 0, {}, {}, {"mbps": estimates_of(samples, [None], scenes=4)})
    assert (loop.percent("mbps").value, loop.percent("mbps").low) == (20, 0)


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_in_a_place_the_test_covers_scenes_that_the_training_has_not_met(tmp_path, monkeypatch):
    monkeypatch.setattr(scenarios, "SMALL", Path(shutil.copy(scenarios.SMALL, tmp_path)))
    met, scene_paths = [], scenes.scene_paths

    def noted(place, draw, *more):
        met.append(draw.number)
        return scene_paths(place, draw, *more)

    monkeypatch.setattr(scenes, "scene_paths", noted)
    place = street(tmp_path, **{"uncertainty.scenes": 2})
    predictor = train_predictor(place, measure=2, split="drop", drops=2, passes=1, workers=1)
    learnt, met[:] = {*met}, []
    found = judged(predictor, place, drops=4, loop_drops=2)
    assert len(learnt) == 2 and {*met} == {0, 1} and not learnt & {*met}
    assert found.verdict.scenes == len(found.loop.estimates["align_ms"].scenes) == 2


def test_the_beams_that_tell_the_best_are_chosen():
    rng = np.random.default_rng(0)
    levels_dbm = rng.normal(-80, 5, (1000, 6)).astype(np.float32)
    best = np.digitize(levels_dbm[:, 1] - levels_dbm[:, 4], [-6, -2, 0, 2, 6])
    gaps_db = np.where(np.arange(6) == best[:, None], 0, 10).astype(np.float32)
    assert choose_beams(levels_dbm, gaps_db, 2, rng).tolist() == [1, 4]


def test_prediction_ahead_beats_holding_a_beam_that_the_ue_is_leaving():
    # Each UE moves on by one beam in 40 ms, up or down.
    tracks = [
        at_beam(start + sign * k / 4, distance_m=10.5, ue=f"{start} {sign}", time_ms=40 + 10 * k)
        for sign, starts in ((1, np.arange(0.1, 2, 0.2)), (-1, np.arange(5.1, 7, 0.2)))
        for start in starts
        for k in range(21)
    ]
    scenario = scripted(LINE | {"duration_ms": 200, "sample_period_ms": 10}, tracks=tracks)
    times = {"history": 2, "step_ms": 20, "ahead_ms": 40}
    predictor = train_predictor(scenario, measure=8, drops=30, passes=60, workers=1, **times)
    found = judged(predictor, scenario)
    assert found.value("top_1_percent", "last beam held").value == 0
    assert found.value("top_1_percent").value > 85


def test_designed_probes_beat_the_codebooks_own_within_the_hardware(open_square, tmp_path):
    hardware = {"bs.hardware.phase_only": True, "bs.hardware.phase_bits": 3}
    scenario = open_square.with_settings(
        {"bs.columns": 8, "bs.power_dbm": 50, "channel.multipath": True} | hardware
    )
    chosen, designed = (
        train_predictor(scenario, measure=3, design_probes=design, drops=8, passes=30, workers=1)
        for design in (False, True)
    )
    assert judged(designed, scenario).value().value > judged(chosen, scenario).value().value + 10
    weights = designed.probing_beams.stage.weights
    assert np.abs(weights) == pytest.approx(0.25)
    assert (4 * weights) ** 8 == pytest.approx(1)
    linksim.save_predictor(designed, tmp_path / "p.json")
    tables = run(scenario.with_settings(predicted(tmp_path / "p.json")))
    assert tables.ues.align_measurements.median() == 3 + 3
    assert tables.samples.beam_loss_db.median() < 0.1


def test_training_on_a_data_set_leaves_out_its_test_rows(open_square, tmp_path):
    data = write_dataset(open_square, tmp_path, split="place", workers=1)
    predictor = train_predictor(open_square, measure=[6, 1], data=tmp_path, passes=1, workers=1)
    heard = np.isfinite(data.levels("measured_dbm")).any(axis=1)
    assert predictor.training["cases"] == (heard & (data.table.split == "train")).sum()
    assert predictor.measured_beams.tolist() == [6, 1]
    assert judged(predictor, open_square).cases == pytest.approx(4 * 120 / 4, rel=0.3)
    stored = evaluate_predictor(predictor, tmp_path)
    assert stored.cases == (heard & (data.table.split == "test")).sum()
    kept = linksim.compare_beams(data, 2)
    levels_dbm = data.levels()
    best_pair = max(
        itertools.combinations(range(8), 2), key=lambda pair: levels_dbm[:, pair].max(axis=1).mean()
    )
    assert kept.beams["chosen"] == list(best_pair) == linksim.best_beams(tmp_path, 2)
    with pytest.raises(linksim.InputError, match="needs them at 0, 70 ms"):
        train_predictor(open_square, measure=2, data=data, ahead_ms=70)


def test_no_case_spans_two_sectors_or_both_sides_of_a_split():
    levels = np.zeros((2, 3, 2))
    record = {"sector": np.array([[0, 0, 0], [0, 1, 0]]), "drop": np.zeros((2, 3))}
    record |= {"x_m": np.array([[25, 25, 19], [26, 26, 21]]), "y_m": np.zeros((2, 3))}
    record |= {"rsrp_dbm": levels + np.arange(3)[:, None], "measured_dbm": levels}
    cases = gather_cases([record], np.array([[0, 1]]), "place")
    assert cases.truth["rsrp_dbm"].tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"measure": 9}, "measure is 9; it must be between 1 and 8"),
        ({"measure": [1, 8]}, "from 0 to 7"),
        ({"measure": 2, "pair": "dft"}, "BS codebook/UE codebook"),
        ({"measure": 2, "history": 17}, "history is 17"),
        ({"measure": 2, "step_ms": 20}, "needs a history"),
        ({"measure": 2, "drops": 100_000, "history": 16}, "the limit is 200,000,000"),
    ],
)
def test_a_wrong_request_is_refused(open_square, keywords, message):
    with pytest.raises(linksim.InputError, match=message):
        train_predictor(open_square, **keywords)


def command(*arguments):
    with pytest.raises(SystemExit) as ending:
        main([*map(str, arguments), "--workers", "1"])
    return ending.value.code


def test_the_commands_go_from_data_set_to_verdict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command("dataset", SMALL, "--pair", "dft/dft", "--out", "data") == 0
    assert len(pd.read_parquet("data/rsrp.parquet").rsrp_dbm[0]) == 8
    brief = ["--test-drops", 3, "--loop-drops", 2]
    train = ["train", SMALL, "--measure", 2, "--design-probes", "--to", "p.json", *brief]
    assert command(*train, "--drops", 4, "--passes", 2, "--onnx", "p.onnx", "--out", "home") == 0
    assert "From 2 probing beams" in capsys.readouterr().out
    stored = json.loads((tmp_path / "p.json").read_text())
    summary = pd.read_csv("home/summary.csv").set_index(["method", "figure"]).value
    home = stored["training"]["figures"]["within_1_db_percent"][0]
    assert home == pytest.approx(summary["predicted", "within_1_db_percent"], abs=1e-3)
    book = {
        "bs.codebooks.probes": {"kind": "file", "path": str(tmp_path / "home/probing-beams.json")}
    }
    weights = linksim.load_scenario(SMALL, book).sides[0].codebooks["probes"].finest.weights
    assert weights.real == pytest.approx(np.array(stored["probing_beams"]["weights"]["real"]))
    assert command(*train) == 2
    assert "exists already" in capsys.readouterr().err
    tilted = ["--set", "ue.speed_kmh=30", "--out", "other"]
    assert command("evaluate", SMALL, "--predictor", "p.onnx", *brief, *tilted) == 0
    assert "What is lost here" in (tmp_path / "other/report.html").read_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [256, 769, 1023, 1024])
def test_any_number_of_cases_is_learnt_without_a_warning_and_the_last_pass_stands_still(count):
    rng = np.random.default_rng(1)
    learner, cases = (
        Learner(-80, rng),
        (rng.normal(-80, 5, (count, 1, 2)), 3 * rng.random((count, 4))),
    )
    learner.learn(*cases, progress=0.5)
    before = learner.network().weights[0]
    learner.learn(*cases, progress=1)
    assert learner.network().weights[0] == pytest.approx(before, abs=1e-5)
