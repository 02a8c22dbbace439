"""The training model, against the engine's own link budgets and against finite differences."""

import numpy as np
import pytest

import linksim
from linksim.beams.pattern import pattern_db
from linksim.core.workers import Workers
from linksim.experiment.runner import Runner
from linksim.network.drop import run_drop
from linksim.optimize.codebooks.search.candidates import start_candidate
from linksim.optimize.codebooks.search.lloyd import greedy_tables, lloyd
from linksim.optimize.codebooks.search.refine import refine
from linksim.optimize.codebooks.search.weights import with_weights
from linksim.optimize.codebooks.task import Options, make_task
from linksim.optimize.codebooks.training.data import TrainingData, gather
from linksim.optimize.codebooks.training.drops import DropSource, SphereSource
from linksim.optimize.codebooks.training.model import Service
from linksim.optimize.codebooks.training.patterns import stacked_weights
from tests.optimize.codebooks.cases import sectors_with_ues
from tests.scenarios import small

GENIE = {"search.method": "genie", "channel.fading": False, "warmup_ms": 0, "duration_ms": 10}
UPLINK = {"radio.direction": "uplink"}
CROSSED = {"bs.polarization": "cross", "ue.polarization": "vh", "ue.roll_deg": [0, 90]}
SERVICE = {"radio.direction": "both", "service.downlink_mbps": 60, "service.uplink_mbps": 20}
HANDSET = GENIE | {"layout.sites": 1, "layout.ues_per_sector": 12, "compare.pairs": ["dft/dft"]}


def data_of(scenario, side, count=2, **options):
    task = make_task(scenario, Options(side, training_drops=count, choosing_drops=2, **options))
    source = SphereSource(task) if task.spherical else DropSource(task, side, task.start)
    batches = gather(source, side, [task.training], Runner(Workers(1)))
    return TrainingData(task, start_candidate(task, side), batches)


def fit_of(scenario, side, count=2, **options):
    data = data_of(scenario, side, count, **options)
    return data.task, data.fit(data.per_sector)


def in_the_engine(task, column):
    plan = task.plan({"start": task.start})
    tables = [run_drop(plan, drop).pairs["start"].samples for drop in task.training]
    return np.concatenate([samples[column][samples["time_ms"] == 0] for samples in tables])


@pytest.mark.parametrize("side", ["bs", "ue"])
@pytest.mark.parametrize(
    "changes",
    [
        {"bs.hardware.power_limit": "per_element", "compare.baseline": "slepian/dft"},
        CROSSED | {"ue.panels": 2, "bs.hardware.evm_percent": 8},
        UPLINK | CROSSED,
        {"bs.rows": 4, "bs.electrical_tilt_deg": 12, "bs.hardware.max_eirp_dbm": 45},
        None,
    ],
)
def test_the_model_gives_the_engines_capacities(side, changes):
    if changes is None:  # pattern sets, in several grips
        scenario = linksim.load_scenario("handset", HANDSET)
    else:
        scenario = small(GENIE | {"layout.ues_per_sector": 12} | changes)
    task, fit = fit_of(scenario, side, 2 if changes else 8, metric="capacity")
    modelled, real = np.sort(fit.whole.start), np.sort(in_the_engine(task, "capacity"))
    # The engine draws the interferers, and the model leaves out those of the uplink.
    assert modelled.mean() == pytest.approx(
        real.mean(), abs=0.4 + 0.25 * ("uplink" in str(changes))
    )
    assert np.median(np.abs(modelled - real)) < 0.6


def test_narrow_beams_find_no_more_in_the_model_than_the_channel_has():
    # Without a line of sight the power is spread over hundreds of rays. A sample of those would
    # have lucky directions, which the best of 64 x 16 beam pairs would find.
    changes = {"bs.rows": 16, "bs.columns": 16, "bs.codebooks.dft.stages": [[4, 16]]}
    changes |= {"ue.columns": 16, "ue.codebooks.dft.stages": [[1, 16]], "channel.los": "never"}
    task, fit = fit_of(small(GENIE | changes | {"layout.ues_per_sector": 20}), "bs", count=1)
    snr = fit.model.heard(fit.model.patterns(fit.model.tables.in_use), fit.whole.spectra)[1]
    error_db = np.sort(10 * np.log10(snr.max(axis=(1, 2)))) - np.sort(in_the_engine(task, "snr_db"))
    assert abs(np.median(error_db)) < 0.3 and np.percentile(error_db, 90) < 0.7


@pytest.mark.parametrize(
    "changes", [{}, {"traffic.rate": "nr", "radio.carriers": 2}, {"bs.simultaneous_beams": 2}]
)
def test_the_model_gives_the_engines_throughput(changes):
    turns = {"layout.ues_per_sector": 6, "duration_ms": 60, "traffic.step_ms": 1}
    task, fit = fit_of(small(GENIE | turns | changes), "bs", count=6, metric="throughput")
    plan = task.plan({"start": task.start})
    real = [run_drop(plan, drop).pairs["start"].ues["throughput_mbps"] for drop in task.training]
    modelled = fit.whole.start
    # With several beams, the model leaves out what they leak into each other.
    assert modelled.mean() == pytest.approx(
        np.mean(real), rel=0.5 if "bs" in str(changes) else 0.12
    )


@pytest.mark.parametrize(
    ("side", "changes", "options"),
    [
        ("bs", {"bs.hardware.evm_percent": 8}, {"per_sector": True}),
        ("bs", {"bs.codebooks.dft.stages": [[1, 2], [1, 3]]}, {"metric": "throughput"}),
        ("bs", {"bs.hardware.max_eirp_dbm": 40, "bs.electrical_tilt_deg": 5}, {}),
        ("bs", {"bs.hardware.power_limit": "per_element"}, {}),
        ("bs", {"bs.simultaneous_beams": 2}, {"metric": "throughput"}),
        ("bs", UPLINK, {}),
        ("bs", SERVICE, {"metric": "service"}),
        ("ue", {"ue.panels": 2}, {"metric": "throughput"}),
        ("ue", UPLINK | {"ue.hardware.power_limit": "per_element"}, {}),
        ("ue", None, {"metric": "spherical"}),
    ],
)
def test_the_gradient_is_the_slope_of_the_score(side, changes, options):
    scenario = linksim.load_scenario("handset") if changes is None else small(changes)
    _, fit = fit_of(scenario, side, count=1 if changes is None else 6, mean=True, **options)
    model, goal, rng = fit.model, fit.whole, np.random.default_rng(1)
    start = [stacked_weights(one, model.first_stage) for one in model.tables.in_use]

    def noise():
        return [
            rng.standard_normal((*one.shape, 2)) @ [1, 1j] / one.shape[1] ** 0.5 for one in start
        ]

    def tables(weights):
        both = zip(model.tables.in_use, weights, strict=True)
        return [with_weights(table, model.first_stage, one) for table, one in both]

    here = tables([one + 0.2 * shake for one, shake in zip(start, noise(), strict=True)])
    weights = [stacked_weights(one, model.first_stage) for one in here]
    service, prices = Service(model, model.patterns(here), goal.spectra), np.eye(len(goal.figures))
    gradient = service.gradient(goal.slopes(service.values, prices[0]))
    # The strongest element stays, as the gradient assumes under a limit per element.
    move = [
        g * (np.abs(w) < 0.97 * np.abs(w).max(axis=1, keepdims=True))
        for g, w in zip(gradient, weights, strict=True)
    ]
    step = 2e-4 / max(np.abs(one).max() for one in move)
    moved = ([w + sign * step * m for w, m in zip(weights, move, strict=True)] for sign in (1, -1))
    scores = [goal.gains(model.values(tables(both), goal.spectra))[0] for both in moved]
    scores = np.array(scores) * (10 / np.log(10) if model.spherical else 1)
    expected = sum(np.vdot(g, m).real for g, m in zip(gradient, move, strict=True))
    assert expected > 0 and (scores[0] - scores[1]) / (2 * step) == pytest.approx(
        expected, rel=0.05
    )


def test_a_beam_is_charged_for_the_neighbours_ues_that_it_disturbs(tmp_path):
    # The second sector's only UE stands 40 degrees off the first one's boresight.
    (tmp_path / "sites.csv").write_text("x_m,y_m,height_m,bearing_deg\n0,0,10,0\n92,77,10,220\n")
    (tmp_path / "ues.csv").write_text("x_m,y_m,height_m\n40,0,1.5\n61,51,1.5\n")
    changes = GENIE | {
        f"layout.{one}_file": str(tmp_path / f"{one}s.csv") for one in ("site", "ue")
    }
    changes |= {"channel.los": "always", "channel.multipath": False, "channel.shadowing": False}
    changes |= {"bs.codebooks.dft.stages": [[1, 1]], "bs.rows": 1, "ue.element": "isotropic"}
    changes |= {"ue.columns": 1, "ue.codebooks.dft.stages": [[1, 1]]}

    _, fit = fit_of(small(changes), "bs", per_sector=True, mean=True)
    start, rng = fit.model.tables.in_use, np.random.default_rng(0)
    found = refine(fit, start, 150, rng)
    towards = np.sin(np.radians([0, 39.9]))
    before, after = (
        pattern_db(one[0].array, one[0].finest.weights[0], 0, towards) for one in (start, found)
    )
    assert after[0] > before[0] - 1 and after[1] < before[1] - 10


@pytest.mark.parametrize("metric", ["gain", "rate", "outage"])
def test_lloyd_puts_a_beam_of_full_gain_on_each_group_of_ues(tmp_path, metric):
    azimuths_deg = np.array([-47, -5, 9, 33])
    changes = GENIE | sectors_with_ues(tmp_path, np.repeat(azimuths_deg, 2))
    changes |= {"channel.multipath": False, "bs.rows": 1, "bs.columns": 16}
    changes |= {"bs.codebooks.dft.stages": [[1, 4]], "bs.hardware.phase_only": True}
    _, fit = fit_of(small(changes), "bs")
    model, rng = fit.model, np.random.default_rng(0)
    start = greedy_tables(model, model.tables.in_use, fit.whole.spectra, [4], rng)
    (found,) = lloyd(model, start, fit.whole.spectra, metric)
    across = np.sin(np.radians(azimuths_deg)) * 80 / np.hypot(80, 8.5)
    gain_db = pattern_db(found.array, found.finest.weights, 0, across).max(axis=0)
    assert gain_db == pytest.approx(10 * np.log10(16), abs=0.3)
    assert np.abs(found.finest.weights) == pytest.approx(1 / 4)


def test_lloyd_settles_where_the_weakest_ues_weigh_most(tmp_path):
    # Two beams of 7 degrees must share UEs over 100. A leap to the weakest leaves others behind.
    changes = GENIE | sectors_with_ues(tmp_path, np.linspace(-50, 50, 80))
    changes |= {"channel.multipath": False, "channel.shadowing": False, "bs.rows": 1}
    changes |= {"bs.columns": 16, "bs.codebooks.dft.stages": [[1, 2]]}
    _, fit = fit_of(small(changes), "bs", count=1, outage_percent=10)
    (found,) = lloyd(fit.model, fit.model.tables.in_use, fit.whole.spectra, "outage")
    across = np.sin(np.radians(np.linspace(-50, 50, 80)))
    gain_db = pattern_db(found.array, found.finest.weights, 0, across).max(axis=0)
    # Spread evenly, a beam has 2 / sin(50 degrees), or 4.2 dB. Leaps end 12 dB lower.
    assert np.percentile(gain_db, 10) > 4.2 - 6.5
