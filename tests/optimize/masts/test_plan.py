"""Plans, on networks whose best plan is plain to see."""

import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.cli import main
from linksim.core.workers import Workers
from linksim.experiment.runner import Runner
from linksim.optimize.masts import trials
from linksim.optimize.masts.model import FastModel, radios_of
from linksim.optimize.masts.procedure import propose
from linksim.optimize.masts.search import Step
from linksim.optimize.masts.survey import scene_numbers, survey
from linksim.optimize.masts.task import Aim, make_task
from tests.figures import blank_figures
from tests.optimize.masts.cases import behind_a_block, in_the_open, sectors, villages
from tests.scenarios import SMALL, small

FAR = {"service.downlink_mbps": 15, "radio.tdd": "off", "bs.power_dbm": 5}
PLACES = pd.DataFrame(
    {"name": ["near", "dear", "nowhere"], "x_m": [1400, 1450, -900], "y_m": 0, "height_m": 10}
)


@pytest.fixture(autouse=True)
def paths_are_kept_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tests.scenarios.SMALL", shutil.copy(SMALL, tmp_path))


@pytest.fixture(autouse=True)
def races_are_short(monkeypatch):
    monkeypatch.setattr("linksim.optimize.masts.procedure._FINALISTS", (3, 3))


def listed(plan):
    return pd.read_csv(io.BytesIO(plan.site_list))


def two_villages():
    return in_the_open(sectors(0), villages((100, 0), (1500, 0)), FAR)


def task_of(scenario, add=0, candidates=None):
    return make_task(scenario, add, candidates, (), (-5, 15), 3, None, 5)


def test_a_sector_is_turned_to_its_ues_and_the_list_gives_the_figure():
    scenario = in_the_open(sectors(0, 180), villages((0, 150)))
    plan = linksim.plan_sites(scenario, fixed=["S1"], tilt_deg=(2, 4), workers=1)
    turned, kept = listed(plan).to_dict("records")
    assert abs(turned["bearing_deg"] - 90) <= 20
    assert 2 <= turned["downtilt_deg"] <= 4
    assert kept["bearing_deg"] == 180 and np.isnan(kept["downtilt_deg"])
    assert plan.verdict.decision == "Re-aim 1 sector." and plan.verdict.over_baseline.low > 1
    again = scenario.with_settings({"layout.site_file": str(plan.save("new.csv"))})
    assert linksim.simulate(again, workers=1).value("dft/dft") == plan.value("plan")


def test_a_list_that_is_right_is_kept():
    sites = sectors(90).assign(downtilt_deg=3)
    scenario = in_the_open(sites, villages((0, 150)), {"service.downlink_mbps": 10})
    plan = linksim.plan_sites(scenario, 1, PLACES[2:], workers=1)
    assert plan.verdict.decision == "Keep today's site list." and plan.pair == "today"
    assert "no candidate gains significantly" in plan.verdict.caveats[0]
    pd.testing.assert_frame_equal(listed(plan), sites)
    with blank_figures():
        assert "Keep today" in linksim.write_report(plan, "page").read_text("utf-8")


@pytest.mark.parametrize(
    ("costs", "budget", "chosen"), [([1, 9, 1], None, "near"), ([9, 2, 1], 5, "dear")]
)
def test_the_mast_goes_to_the_unserved_within_its_limits(costs, budget, chosen):
    places = PLACES.assign(cost=costs, sectors=1)
    plan = linksim.plan_sites(two_villages(), 2, places, budget=budget, workers=1)
    assert list(plan.masts.mast) == [chosen] and list(listed(plan).name) == ["S0", f"{chosen}-1"]
    assert plan.value("today").value == 50 and plan.value("plan").value == 100
    served = pd.read_csv(io.BytesIO(plan.result.summary_csv())).groupby("pair").service_gain.max()
    assert served["plan"] == 50
    assert plan.steps.cost.iloc[-2] == min(costs[:2])


@pytest.mark.parametrize(
    ("near_m", "far_m", "mast_m", "changes"),
    [
        (60, 500, 450, ["Re-aim 1 sector", "Add a mast at New 1"]),
        (200, 1100, 700, ["Add a mast at New 1 and re-aim 1 sector"]),
    ],
    ids=["at once", "only beside the mast"],
)
def test_a_turn_is_made_as_soon_as_it_pays(near_m, far_m, mast_m, changes):
    scenario = in_the_open(sectors(270), villages((0, near_m), (0, far_m)), FAR)
    place = pd.DataFrame({"x_m": [0], "y_m": mast_m, "height_m": 10})
    plan = linksim.plan_sites(scenario, 1, place, workers=1)
    assert list(plan.steps.change[1:-1]) == changes
    assert plan.value("plan").value > 50  # the near village, and some of the far one


def test_the_engine_may_choose_among_the_bearings_of_one_mast(monkeypatch):
    monkeypatch.setattr("linksim.optimize.masts.procedure._FINALISTS", (3, 24))
    ues = villages((1500, 200), (1500, -200))
    task = make_task(in_the_open(sectors(0), ues, FAR), 1, PLACES[1:2], ["all"], (0, 0), 1, None, 5)
    ways = {one[-1].bearing_deg % 360 < 180 for one in propose(task, Runner(Workers(1))).finalists}
    assert ways == {True, False}


def test_the_engine_refuses_a_step_that_gains_nothing():
    task, refused = task_of(two_villages(), 2, PLACES), []
    steps = [Step((), (Aim(mast, 0, 0),)) for mast in (3, 1)]
    judge = trials.Trials(task, trials.stages_of(task.rules.today, steps), Runner(Workers(1)))
    assert judge.significant(steps, lambda step, gain: refused.append(step)) == steps[1:]
    assert refused == steps[:1]


def test_no_sector_turns_onto_one_whose_own_turn_is_refused():
    task = task_of(in_the_open(sectors(90, 270), villages((0, 150))))
    steps = [Step(((0, Aim(0, 150, 0)),), ()), Step(((1, Aim(0, 90, 0)),), ())]
    judge = trials.Trials(task, trials.stages_of(task.rules.today, steps), Runner(Workers(1)))
    assert judge.significant(steps, lambda step, gain: None) == []


def test_the_fast_model_follows_the_engine_through_load_interference_and_tilt():
    changes = {"compare.metric": "throughput", "bs.rows": 8, "channel.fading": False}
    changes |= {"bs.codebooks.dft.elevation_deg": [-5, 5]}
    ues = villages(*((120 * np.cos(a), 120 * np.sin(a)) for a in np.linspace(-2, 2, 12)), ues=2)
    task = task_of(in_the_open(sectors(-60, 60), ues, changes))
    model = FastModel(radios_of(task), survey(task, [0], Runner(Workers(1)), glance=False))
    aims = {"apart": (60, 4), "jammed": (-50, 4), "down": (60, 25), "idle": (180, 4)}
    lists = {name: (Aim(0, -60, aim[1]), Aim(0, *aim)) for name, aim in aims.items()}
    result = linksim.simulate(task.with_lists(lists), workers=1)
    engine = np.array([result.value(name, metric="throughput").value for name in lists])
    fast = np.array([model.value(one) for one in lists.values()])
    assert engine.argmax() == fast.argmax() == 0 and engine.min() < 0.6 * engine.max()
    assert fast == pytest.approx(engine, rel=0.3)


def test_the_fast_model_too_aims_past_a_nearer_mast_that_is_tilted_away():
    changes = {"compare.metric": "capacity", "bs.rows": 8, "channel.fading": False}
    changes |= {"bs.codebooks.dft.elevation_deg": [-5, 5], "ue.element": "sector", "ue.panels": 1}
    sites = pd.concat([sectors(0), sectors(180, x_m=300).assign(name="far")])
    task = task_of(in_the_open(sites.assign(downtilt_deg=[25, 3]), villages((120, 0)), changes))
    model = FastModel(radios_of(task), survey(task, [0, 1], Runner(Workers(1)), glance=False))
    result = linksim.simulate(task.scenario, workers=1)
    assert (result.samples.sector == 1).all()
    assert model.value(task.rules.today) == pytest.approx(result.value("dft/dft").value, abs=1.5)


@pytest.mark.parametrize("ring", [False, True])
def test_dropped_ues_stay_where_today_has_them_also_under_the_written_list(ring):
    site = {"latitude": [45], "longitude": -30, "height_m": 10, "azimuth_deg": 70}
    keys = {"search.method": "genie", "warmup_ms": 10, "bs.rows": 8, "layout.ues_per_sector": 20}
    keys |= {"bs.codebooks.dft.elevation_deg": [-5, 5], "layout.interfering_ring": ring, "drops": 4}
    scenario = small(keys | {"layout.site_file": pd.DataFrame(site).assign(downtilt_deg=-25)})
    task = task_of(
        scenario, 1, pd.DataFrame(site).iloc[[0, 0], :3].assign(latitude=[45.001, 45.002])
    )
    first = len(task.rules.masts_m) - 2
    turned = (Aim(0, 80, 3), *task.rules.today[1:])
    planned, rival = ((*turned, Aim(mast, 270, 3)) for mast in (first, first + 1))
    result = linksim.simulate(task.measuring({"plan": planned}, {"rival": rival}), workers=1)
    Path("new.csv").write_bytes(task.site_list(planned))
    alone = scenario.with_settings({"layout.site_file": "new.csv"})
    assert linksim.simulate(alone, workers=1).value("dft/dft") == result.value("plan")
    today = linksim.simulate(scenario, workers=1).read("ues", ["x_m", "y_m"], pair="dft/dft")
    for pair in result.scenario.pairs:
        moved_m = result.read("ues", ["x_m", "y_m"], pair=pair) - today
        assert moved_m.std().max() < 0.01  # the origin is the median of a list's rows


def test_a_sector_that_looks_over_its_dropped_ues_is_tilted_down():
    keys = {"search.method": "genie", "warmup_ms": 10, "bs.rows": 8, "layout.ues_per_sector": 20}
    keys |= {"bs.codebooks.dft.elevation_deg": [-5, 5], "drops": 6}
    sites = sectors(0).assign(downtilt_deg=-25)
    plan = linksim.plan_sites(small(keys | {"layout.site_file": sites}), workers=1)
    assert listed(plan).downtilt_deg[0] >= 0 and plan.verdict.over_baseline.low > 0


def test_a_roof_is_found_for_homes_in_a_shadow_and_judged_in_unseen_scenes(tmp_path):
    scenario = behind_a_block(tmp_path)
    plan = linksim.plan_sites(scenario, 1, out="plan", workers=1)
    assert plan.masts.x_m[0] > 60 and plan.masts.height_m[0] in (10, 35)
    assert plan.value("today").value < 40 and plan.value("plan").value > 80
    seen = [*scene_numbers(scenario, 0), *scene_numbers(scenario, 1), *plan.result.scenes.scene]
    assert len(set(seen)) == len(seen) == 24
    again = scenario.with_settings({"layout.site_file": str(plan.save("new.csv"))})
    alone = linksim.simulate(again, workers=1).value("dft/dft", metric="service")
    assert alone == plan.value("plan")


def test_an_interrupted_plan_resumes_on_an_executor_to_the_same_plan(tmp_path, monkeypatch):
    whole = linksim.plan_sites(two_villages(), 1, PLACES, workers=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trials.Trials, "_gain", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        linksim.plan_sites(two_villages(), 1, PLACES, out="plan", workers=1)
    with pytest.raises(linksim.InputError, match="not finished"):
        linksim.load_plan("plan")
    with pytest.raises(linksim.InputError, match="changed in its candidates or limits"):
        linksim.plan_sites(two_villages(), 1, PLACES[1:], out="plan", resume=True)
    pieces = {path: path.stat().st_mtime_ns for path in tmp_path.glob("plan/work/*")}
    with ThreadPoolExecutor(2) as executor:
        linksim.plan_sites(two_villages(), 1, PLACES, out="plan", resume=True, executor=executor)
    assert pieces and pieces == {path: path.stat().st_mtime_ns for path in pieces}
    stored = linksim.load_plan("plan")
    assert stored.site_list == whole.site_list and stored.steps.equals(whole.steps)
    assert json.loads((tmp_path / "plan/manifest.json").read_text())["format"] == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"add": 1}, "no roofs to choose from"),
        ({"candidates": PLACES}, "no mast is to be added"),
        ({"add": -1}, "add is -1"),
        ({"fixed": ["S9"]}, "'S9' is to be fixed.*one of S0"),
        ({"fixed": ["all"]}, "nothing can change"),
        ({"tilt_deg": (5, 1)}, "the lowest and then the highest"),
        ({"add": 1, "candidates": PLACES, "budget": 3}, "needs candidates with a column cost"),
        ({"add": 1, "candidates": PLACES.assign(cost=5), "budget": 3}, "cheapest mast costs 5"),
        ({"add": 1, "candidates": PLACES.assign(cost=[1, None, 2])}, "line 3: cost is empty"),
        ({"add": 1, "candidates": PLACES.assign(x_m=3)}, "within 10 m of a listed mast"),
        ({"add": 1, "candidates": PLACES.assign(name="a")}, "also the name on line 2"),
    ],
)
def test_what_cannot_be_planned_is_refused_before_anything_is_written(arguments, words, tmp_path):
    with pytest.raises(linksim.InputError, match=words):
        linksim.plan_sites(two_villages(), **arguments, out="plan")
    assert not (tmp_path / "plan").exists()


def test_the_command_needs_a_site_list_and_never_replaces_it(tmp_path, capsys):
    sectors(0).to_csv("sites.csv", index=False)
    listing = ["--set", "layout.site_file=sites.csv", "--overwrite"]
    for more, words in (
        (listing, "one of the plan's own inputs"),
        (["--overwrite"], "no layout.site_file"),
    ):
        with pytest.raises(SystemExit, match="2"):
            main(["plan", "small.toml", "--to", "sites.csv", "--workers", "1", *more])
        assert words in capsys.readouterr().err
    assert pd.read_csv("sites.csv").equals(sectors(0))
