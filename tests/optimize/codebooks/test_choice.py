"""Which table a design returns, and the interval that it promises."""

from dataclasses import replace

import numpy as np
import pytest

from linksim.optimize.codebooks import procedure
from linksim.optimize.codebooks.search.candidates import start_candidate
from tests.optimize.codebooks.cases import LONGER, design, sectors_with_ues
from tests.optimize.codebooks.test_places import HERE


def altered(design, **by_step):
    """The design, had these steps given the start's samples after some change."""
    start = design.trial.samples["start"]
    samples = {step: [*map(change, start)] for step, change in by_step.items()}
    return replace(design, trial=replace(design.trial, samples=design.trial.samples | samples))


@pytest.mark.parametrize(
    ("factors", "as_good"), [([0.999], True), ([0.7, 1.3], False), ([0.9], False)]
)
def test_fewer_beams_are_as_good_only_within_the_margin(gained, factors, as_good):
    factor = iter(factors * 6)
    trading = replace(gained.task, options=replace(gained.task.options, allow_trade=True))
    found = altered(replace(gained, task=trading), lloyd=lambda drop: drop * next(factor))
    assert found.is_as_good("lloyd") == as_good


def test_a_winner_that_loses_at_the_cell_edge_gives_way_unless_the_trade_is_allowed(gained):
    def trade(drop):
        return np.where(drop <= np.percentile(drop, 20), drop - 2, drop + 2)

    found = altered(gained, designed=trade, lloyd=trade, textbook=lambda drop: drop + 0.5)
    safe = procedure._without_losses(found, ["lloyd", "textbook"])
    assert safe.steps["designed"] is gained.steps["textbook"]
    assert "loses" in safe.verdict.notes[0] and "5% outage capacity" in safe.verdict.notes[0]
    assert procedure._without_losses(found, ["lloyd"]).verdict.decision == "Keep dft."
    trading = replace(gained.task, options=replace(gained.task.options, allow_trade=True))
    allowed = procedure._without_losses(replace(found, task=trading), ["textbook"])
    assert allowed.steps["designed"] is gained.steps["designed"]
    assert "only if mean capacity matters most: it loses" in allowed.verdict.decision


@pytest.mark.parametrize(("lloyd", "result"), [([1.01, 0.99], "designed"), ([1.05], "lloyd")])
def test_the_races_winner_gives_way_only_to_a_rival_that_is_clearly_ahead(gained, lloyd, result):
    factor = iter(lloyd * 6)
    found = altered(gained, designed=lambda drop: drop + 1, lloyd=lambda x: (x + 1) * next(factor))
    chosen = procedure._without_losses(found, ["lloyd"])
    assert np.array_equal(chosen.trial.samples["designed"], found.trial.samples[result])


def test_a_gain_under_the_margin_keeps_the_users_table(gained):
    found = altered(gained, designed=lambda drop: drop * 1.002)
    assert procedure._without_losses(found, []).verdict.decision == "Keep dft."


def test_the_race_puts_the_better_table_first_whatever_the_model_says(gained):
    start = replace(start_candidate(gained.task, "bs"), score=9.0)
    entrants = {"start": start, "fitted": gained.steps["designed"].candidates[0]}
    left = procedure._Search(gained.task, HERE)._race("bs", entrants, {"all": [*entrants]})
    assert left == {"all": ["fitted"]}


def test_an_interval_in_percent_holds_where_the_scenes_differ_in_level(gained):
    # The same 10 bit/s/Hz is 100% in half of the scenes, and 25% in the others.
    rng = np.random.default_rng(0)
    start = [level + rng.normal(0, 0.1, 50) for level in [10, 40] * 8]
    samples = {"start": start, "designed": [drop + rng.normal(10, 0.1) for drop in start]}
    found = replace(gained, trial=replace(gained.trial, samples=samples), scenes=[{}] * 8)
    assert found.estimates.difference("designed", "start", 0).high < 11
    gain = found.gain("designed")
    assert gain.value == pytest.approx(10, abs=0.1)
    assert gain.low / 25 < 0.25 and gain.high / 25 > 0.9


@pytest.mark.usefixtures("short_rivals")
def test_more_ues_served_at_the_cost_of_the_median_rate_is_a_trade(tmp_path):
    changes = sectors_with_ues(tmp_path, [-45, -44, 20, 21] * 2) | {"drops": 6, "bs.columns": 16}
    changes |= {"bs.codebooks.dft.stages": [[1, 2]], "search.method": "genie", "bs.power_dbm": 15}
    changes |= {"service.downlink_mbps": 35, "radio.direction": "downlink"}
    found = design(changes, metric="service", **LONGER)
    assert found.verdict.choice == "designed" and "median throughput by +" in found.verdict.sentence
    halved = [drop / 2 for drop in found.trial.rates["start-throughput"]]
    trial = replace(found.trial, rates=found.trial.rates | {"designed-throughput": halved})
    safe = procedure._without_losses(replace(found, trial=trial), []).verdict
    assert safe.decision == "Keep dft." and "in 50% outage throughput" in safe.notes[0]
    trading = replace(found.task, options=replace(found.task.options, allow_trade=True))
    allowed = procedure._without_losses(replace(found, trial=trial, task=trading), []).verdict
    assert "only if share of UEs served matters most: it loses 50" in allowed.decision


@pytest.mark.usefixtures("short_rivals")
def test_a_percentile_that_even_the_best_table_leaves_at_zero_is_taken_among_the_others(tmp_path):
    # A matched beam would reach each UE, but one textbook beam cannot reach those at both sides.
    changes = sectors_with_ues(tmp_path, [-50, 0, 0, 0, 0, 50]) | {"channel.multipath": False}
    changes |= {"bs.rows": 1, "bs.columns": 16, "bs.codebooks.dft.stages": [[1, 1]]}
    changes |= {"channel.shadowing": False, "bs.power_dbm": 0, "search.method": "genie"}
    found = design(changes, metric="throughput", outage_percent=10, steps=0)
    assert found.out_of_reach == pytest.approx(1 / 3) and found.task.objective.percent == 40
    assert found.estimates.value("designed", 0) > 0 and len(found.modelled[0]) == len(found.levels)
