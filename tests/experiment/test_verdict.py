import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.experiment.decision import give_verdict
from linksim.experiment.metrics import METRICS
from tests.experiment.test_statistics import clustered, estimated
from tests.scenarios import small

LEVELS = (5, 10, 50)
BASE, RIVAL = "dft/dft", "slepian/dft"


@pytest.fixture(scope="module")
def scenario():
    return small()


def verdict_on(scenario, series, throughput=None):
    return give_verdict(
        scenario, estimated(series, LEVELS), throughput and estimated(throughput, LEVELS)
    )


@pytest.mark.parametrize(
    ("lead", "drops", "decision", "choice"),
    [
        (3.0, 20, r"Use slepian/dft\.", RIVAL),
        (-3.0, 20, r"Keep the baseline, dft/dft\.", BASE),
        (0.3, 20, r"Undecided after 20 drops", None),
        (-0.3, 20, r"Undecided after 20 drops", None),
        (3.0, 1, r"Undecided: one drop cannot tell", None),
    ],
)
def test_the_verdict_leads_with_the_decision(scenario, lead, drops, decision, choice):
    samples = clustered(np.random.default_rng(6), drops)
    verdict = verdict_on(scenario, {BASE: samples, RIVAL: samples[::-1] + lead})
    assert re.match(decision, verdict.sentence)
    assert (verdict.choice, verdict.best) == (choice, RIVAL if lead > 0 else BASE)
    assert ("drops=auto" in verdict.notes[0]) == (choice is None) == (verdict.more_drops > 0)


def test_an_open_verdict_says_what_to_use_meanwhile_and_the_most_that_this_forgoes(scenario):
    samples = clustered(np.random.default_rng(6), 20) + 20
    verdict = verdict_on(scenario, {BASE: samples, RIVAL: samples[::-1] + 0.3})
    most = verdict.over_baseline.high / np.median(samples)
    assert f"keep {BASE} for now" in verdict.decision
    assert f"{RIVAL} is not proven better, and adds at most {most:.1%} in" in verdict.decision


def test_an_open_verdict_says_why_the_leader_is_passed_over(scenario):
    # The leader's t is 2.5: beyond 2.09 for one comparison, and short of 3.2 for the best of ten.
    offsets = np.random.default_rng(2).standard_normal((4, 20, 1))
    offsets = (offsets - offsets.mean(1, keepdims=True)) / offsets.std(1, ddof=1, keepdims=True)
    base = np.tile(np.linspace(5, 15, 201), (20, 1))
    series = {BASE: base} | {f"{k}/dft": base + 0.4 * offsets[k] for k in (1, 2, 3)}
    series["wide/dft"] = np.where(base < 7, 0.5, 1) * (base + 0.2 + 0.36 * offsets[0])
    first, second = verdict_on(scenario, series).decision.split(". ")
    assert first.startswith("Undecided") and "no gain" not in first
    assert re.fullmatch(r"wide/dft gains 2.0% in median capacity, but loses 48.\d% in .*", second)


def test_a_sure_gain_under_the_margin_is_not_worth_a_change(scenario):
    samples = clustered(np.random.default_rng(1), 20)
    for factor, choice in ((1.003, BASE), (1.03, RIVAL)):
        verdict = verdict_on(scenario, {BASE: samples + 100, RIVAL: factor * (samples + 100)})
        assert verdict.over_baseline.low > 0
        assert verdict.choice == choice


def test_a_gain_that_can_only_be_negligible_is_not_worth_more_drops(scenario):
    rng = np.random.default_rng(1)
    samples = clustered(rng, 20)
    for rival in (samples, samples + rng.normal(0, 0.01, samples.shape)):
        verdict = verdict_on(scenario, {BASE: samples, RIVAL: rival})
        assert verdict.choice == BASE
        assert "no other pair can add even 1%" in verdict.sentence


def test_the_drops_asked_for_are_those_of_a_power_calculation(scenario):
    # Each drop's gain has a deviation of 1 about 0.25. A t test at 5% has a power of 80% for that
    # effect with 128 drops (Cohen's tables).
    offsets = np.random.default_rng(2).standard_normal(20)
    offsets = 0.25 + (offsets - offsets.mean()) / offsets.std(ddof=1)
    series = {BASE: np.full((20, 1), 10.0), RIVAL: 10 + offsets[:, None]}
    verdict = give_verdict(scenario, estimated(series, (None, None, None)))
    assert 20 + verdict.more_drops == pytest.approx(128, abs=12)


def test_a_gain_is_given_in_megabits_too(scenario):
    samples = clustered(np.random.default_rng(3), 20)
    rates = {BASE: 40 * samples, RIVAL: 40 * samples + 25}
    verdict = verdict_on(scenario, {BASE: samples, RIVAL: samples + 1}, rates)
    assert "it is worth +25.00 Mbit/s" in verdict.sentence


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ({"b/dft": 2}, "comes from the BS codebook"),
        ({"dft/u": 2}, "comes from the UE codebook"),
        ({"b/u": 2}, "add b/dft to compare.pairs"),
        (
            {"b/u": 2, "b/dft": 0.25},
            "mostly from the UE: about 0.25 from the BS codebook, and 1.75",
        ),
        (
            {"b/u": 2, "dft/u": 0.25},
            "mostly from the BS: about 1.75 from the BS codebook, and 0.25",
        ),
        ({"b/u": 2, "b/dft": 1, "dft/u": 0.8}, "both ends: about 1.10 from the BS codebook"),
    ],
)
def test_the_verdict_says_which_end_gains(scenario, gains, expected):
    samples = clustered(np.random.default_rng(4), 20)
    series = {BASE: samples} | {name: samples + gain for name, gain in gains.items()}
    assert expected in verdict_on(scenario, series).sentence


@pytest.mark.parametrize("rivals", ["a", "abcdefghijkl"])
def test_the_printed_verdict_is_a_line_a_short_table_and_three_notes(scenario, rivals):
    rng = np.random.default_rng(7)
    series = {f"{name}/dft": clustered(rng, 20) for name in ("dft", *rivals)}
    series["a/dft"] += 6
    verdict, plain = verdict_on(scenario, series), estimated(series).difference("a/dft", BASE, 0)
    head, table, notes = (
        part.splitlines() for part in str(replace(verdict, caveats=(*"abcde",))).split("\n\n")
    )
    assert head == ["Use a/dft.", verdict.worth] and notes == ["- a", "- b", "- c"]
    assert len(table) <= 9 and table[1].startswith("a/dft") and "baseline" in "".join(table)
    assert (verdict.over_baseline.low < plain.low) == (len(rivals) > 1)


@pytest.mark.parametrize(("base", "expected"), [(5, None), (9, "Part of"), (11, "All of")])
def test_a_gain_above_the_modulation_cap_is_flagged(scenario, base, expected):
    # The cap of 30 dB is 9.97 bit/s/Hz.
    series = {BASE: np.full((5, 4), base * 1.0), RIVAL: np.full((5, 4), base + 2.0)}
    caveats = verdict_on(scenario, series).caveats
    assert [c[: len(expected or "")] for c in caveats if "cap" in c] == [expected] * bool(expected)


@pytest.mark.parametrize(
    ("pair", "settings", "expected"),
    [
        (BASE, {"bs.rows": 4}, "The gain comes from bs.rows (4 instead of 2)."),
        (RIVAL, {}, "The gain comes from the BS codebook."),
        (
            RIVAL,
            {"search.method": "exhaustive"},
            "the BS codebook and search.method (exhaustive instead of hierarchical) together.",
        ),
    ],
)
def test_a_variants_gain_is_credited_to_what_it_changes(scenario, pair, settings, expected):
    samples = clustered(np.random.default_rng(5), 20)
    varied = scenario.with_variant("mine", pair, settings)
    verdict = verdict_on(varied, {BASE: samples, RIVAL: samples, "mine": samples + 1})
    assert verdict.decision == "Use mine."
    assert expected in verdict.sentence


def test_a_variant_may_be_the_baseline_and_has_its_own_power_limit(scenario):
    varied = scenario.with_variant("today", BASE, {"bs.hardware.power_limit": "total"})
    varied = varied.with_settings({"compare.baseline": "today"})
    samples = clustered(np.random.default_rng(5), 20) - 5
    verdict = verdict_on(varied, {BASE: samples + 1, "today": samples})
    assert "bs.hardware.power_limit (per_element instead of total)" in verdict.sentence
    assert verdict.caveats[0].startswith("For dft/dft: The BS's power limit is per element")
    assert verdict.caveats[1].startswith("For today: The BS's power limit is on the total")


def test_a_share_is_decided_in_percentage_points(scenario, monkeypatch):
    monkeypatch.setitem(METRICS, "capacity", METRICS["service"])
    margin = clustered(np.random.default_rng(1), 20) - 10
    served = {BASE: 100.0 * (margin > 0), RIVAL: 100.0 * (margin > -1)}
    verdict = give_verdict(scenario, estimated(served, (None, None, None), 100))
    rival, base = served[RIVAL].mean(), served[BASE].mean()
    expected = f"share of UEs served is {rival:.2f}%, {rival - base:.2f} percentage points above"
    assert expected in verdict.sentence


def test_a_share_that_few_drops_agree_on_decides_nothing(scenario, monkeypatch):
    monkeypatch.setitem(METRICS, "capacity", METRICS["service"])

    def verdict(drops, served):
        rows = {BASE: [100.0, 0, 0, 0], RIVAL: [100.0] * served + [0] * (4 - served)}
        tables = {name: np.tile(row, (drops, 1)) for name, row in rows.items()}
        return give_verdict(scenario, estimated(tables, (None, None, None), 100))

    assert [verdict(2, served).choice for served in (1, 2)] == [None, None]
    assert verdict(20, 2).choice == RIVAL


def test_intervals_in_a_fixed_scene_are_said_to_hold_for_it(scenario):
    city = linksim.load_scenario("city")
    samples = clustered(np.random.default_rng(1), 3)
    for place, is_said in ((city, True), (scenario, False)):
        levels = place.settings.compare.outage_percent
        verdict = give_verdict(place, estimated(dict.fromkeys(place.pairs, samples), levels))
        assert any("hold for this one scene" in note for note in verdict.notes) == is_said


def test_a_pair_that_is_clearly_worse_at_the_cell_edge_is_not_recommended(scenario):
    samples = clustered(np.random.default_rng(3), 20)
    series = {BASE: samples, RIVAL: 2 * samples - 9}
    edge, median = np.percentile(samples, [5, 50])
    gain, loss = f"{1 - 9 / median:.1%} in median", f"{9 / edge - 1:.1%} in cell-edge capacity."
    kept = verdict_on(scenario, series)
    assert (
        kept.decision
        == f"Keep the baseline, {BASE}. {RIVAL} gains {gain} capacity, but loses {loss}"
    )
    other = verdict_on(scenario, series | {"dft/u": samples + 0.3})
    assert (other.choice, other.best) == ("dft/u", RIVAL)
    assert other.decision.startswith(f"Use dft/u. {RIVAL} gains") and other.decision.endswith(loss)
    assert verdict_on(scenario, {BASE: samples, RIVAL: samples + 1}).decision == f"Use {RIVAL}."


def test_the_first_line_names_a_trade_with_throughput_in_both_directions(scenario):
    samples = clustered(np.random.default_rng(3), 20)
    median_alone = samples * np.interp(samples, [8.5, 9.5], [1, 1.085])
    kept = verdict_on(
        scenario, {BASE: samples, RIVAL: 0.9 * samples}, {BASE: samples, RIVAL: median_alone}
    )
    assert kept.choice == BASE
    assert kept.decision.endswith(
        "gains 8.5% in median throughput, but loses 10.0% in median capacity."
    )
    used = verdict_on(
        scenario, {BASE: samples, RIVAL: 1.1 * samples}, {BASE: median_alone, RIVAL: samples}
    )
    assert (
        used.decision
        == f"Use {RIVAL}. It gains 10.0% in median capacity, but loses 7.8% in median throughput."
    )


def test_a_genie_is_shown_as_a_bound_and_never_chosen(scenario):
    samples = clustered(np.random.default_rng(5), 20)
    with_genie = scenario.with_variant("ideal", BASE, {"search.method": "genie"})
    series = {BASE: samples, RIVAL: 1.1 * samples, "ideal": 1.32 * samples}
    verdict = verdict_on(with_genie, series)
    assert (verdict.choice, verdict.best, verdict.bounds) == (RIVAL, RIVAL, ("ideal",))
    assert "only a bound: it lies 20.0% in median capacity above" in verdict.notes[0]
    assert verdict.table.pair.tolist() == [RIVAL, BASE, "ideal (bound)"]
    from_genie = verdict_on(with_genie.with_settings({"compare.baseline": "ideal"}), series)
    assert from_genie.choice == RIVAL
    # Where every pair has a genie, it is the codebooks that are compared.
    everywhere = scenario.with_settings({"search.method": "genie"})
    assert verdict_on(everywhere, {BASE: samples, RIVAL: samples + 1}).choice == RIVAL


def test_a_subsets_verdict_names_only_pairs_that_have_rows():
    changes = {"search.method": "genie", "ue.codebooks.wide": {"kind": "dft", "stages": [[1, 1]]}}
    result = linksim.simulate(small(changes), workers=1)
    for pairs in ([RIVAL], [RIVAL, "slepian/wide"], [BASE, RIVAL]):
        verdict = result.subset(pair=pairs).verdict
        assert sorted(verdict.table.pair) == sorted(pairs)
        assert {verdict.best, verdict.runner_up, verdict.choice} <= {*pairs, None}
        assert {*re.findall(r"[a-z]+/(?:dft|wide)", verdict.decision + verdict.worth)} <= {*pairs}


def over_scenes(scenario, gains, unknowns=None, noise=0.02):
    rng = np.random.default_rng(1)
    base = clustered(rng, 3 * len(gains))
    rival = base + np.tile(gains, 3)[:, None] + rng.normal(0, noise, (len(base), 1))
    estimates = estimated({BASE: base, RIVAL: rival}, LEVELS, scenes=len(gains))
    return give_verdict(scenario, estimates, None, unknowns)


def test_the_verdict_counts_the_scenes_won_and_names_the_unknown_that_matters(scenario):
    rng = np.random.default_rng(2)
    unknowns = pd.DataFrame(rng.random((8, 3)), columns=["clutter", "scattering", "foliage"])
    unknowns["material"] = ["brick", "concrete"] * 4
    unknowns["scattering"] = [0, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 0.4]
    verdict = over_scenes(scenario, 2 * unknowns.scattering.to_numpy() - 0.2, unknowns)
    assert (verdict.choice, verdict.scenes, verdict.scenes_won) == (RIVAL, 8, 7)
    assert verdict.over_baseline.low < 0  # the true scene may be one like the first
    assert verdict.notes[0].startswith(
        f"{RIVAL} beats {BASE} in 7 of 8 scenes. The lead depends most on the walls' scattering"
    )
    assert over_scenes(scenario, [-1, -2] * 4, unknowns).unknown == "material"
    assert over_scenes(scenario, [-1, -2] * 4).scenes_won == 8


def test_a_baseline_that_is_kept_against_a_tiny_lead_says_so(scenario):
    verdict = over_scenes(scenario, [0.01] * 8, noise=1e-4)
    assert (verdict.choice, verdict.scenes_won) == (BASE, 0)
    assert verdict.notes[0].endswith("in 8 of 8 scenes, but by too little to matter.")


def test_over_scenes_a_trade_has_the_tables_percentages(scenario):
    base = clustered(np.random.default_rng(1), 24) + np.tile(np.arange(8), 3)[:, None] / 4 + 5
    rival = np.median(base) + 0.8 + 1.8 * (base - np.median(base))
    verdict = give_verdict(scenario, estimated({BASE: base, RIVAL: rival}, LEVELS, scenes=8))
    sizes = re.findall(r"[\d.]+%(?= in)", verdict.decision)
    assert len(sizes) == 2 and all(size in str(verdict.table.to_numpy()) for size in sizes)


def test_more_drops_are_not_asked_for_where_the_scenes_disagree(scenario):
    verdict = over_scenes(scenario, [1, -1] * 4)
    assert verdict.decision.startswith("It depends on the scene")
    assert (verdict.choice, verdict.more_drops, verdict.scenes_won) == (None, 0, 4)
    assert over_scenes(scenario, [0.1] * 8, noise=1).more_drops > 0


def test_a_decision_that_one_scene_could_contradict_says_what_it_rests_on(scenario):
    shaky, sure = (over_scenes(scenario, np.linspace(low, 1, 8)) for low in (0.05, 0.9))
    assert shaky.choice == sure.choice == RIVAL
    assert shaky.over_baseline.low < 0 < sure.over_baseline.low
    assert "average over scenes, whose interval is +" in " ".join(shaky.reasons)
    assert "average over scenes" not in " ".join(sure.reasons)


def test_one_power_limit_at_both_ends_is_said_once(scenario):
    samples = clustered(np.random.default_rng(5), 20) - 5
    for limit, starts in (("per_element", ["At both"]), ("total", ["The BS'", "The UE'"])):
        both = scenario.with_settings({"radio.direction": "both", "ue.hardware.power_limit": limit})
        caveats = verdict_on(both, {BASE: samples, RIVAL: samples + 1}).caveats
        assert [said[:7] for said in caveats if "power limit" in said] == starts


def test_no_pair_loses_more_than_all(scenario):
    base = np.abs(clustered(np.random.default_rng(1), 8))
    rival = base * np.array([0, 0, 0, 0.9] * 2)[:, None]
    estimates = estimated({BASE: base, RIVAL: rival}, LEVELS, scenes=4)
    verdict = give_verdict(scenario, estimates)
    assert estimates.difference(RIVAL, BASE, 2).low < -estimates.value(BASE, 2)
    assert "(-100.0 to" in verdict.table.loc[RIVAL, "gain at 50% outage"]
