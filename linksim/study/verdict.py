"""The answer in one sentence, and what must be said beside it."""

import math
from dataclasses import dataclass

import numpy as np

from linksim.scenario.notes import identical_codebooks
from linksim.scenario.scenario import Scenario
from linksim.study.statistics import Estimates, Interval

UNITS = {"capacity": "bit/s/Hz", "throughput": "Mbit/s"}


@dataclass(frozen=True)
class Verdict:
    """The intervals allow for the best pair having been picked from all that were run."""

    sentence: str
    caveats: tuple[str, ...]
    best: str
    runner_up: str | None
    over_baseline: Interval
    over_runner_up: Interval | None

    def __str__(self) -> str:
        return self.sentence


def ranking(estimates: Estimates, statistic: int, baseline: str) -> list[str]:
    """The pairs from the best down. The baseline wins a tie."""
    values = dict(zip(estimates.names, np.nan_to_num(estimates.values[:, statistic]), strict=True))
    return sorted(values, key=lambda name: (-values[name], name != baseline))


def give_verdict(scenario: Scenario, estimates: Estimates) -> Verdict:
    """`estimates` are those of the scenario's metric, at its outage percentages."""
    keys = scenario.settings.compare
    baseline, level = str(keys.baseline), keys.outage_percent.index(keys.verdict_percent or 0)
    best, *others = ranking(estimates, level, baseline)
    leads = {
        name: estimates.difference(best, name, level, chosen=True)
        for name in {baseline, *others[:1]}
    }
    top, base = estimates.level(best, level), estimates.level(baseline, level).value
    unit, what = UNITS[keys.metric], f"{keys.verdict_percent:g}% outage {keys.metric}"
    amount = f"{top.value:.2f} {unit}"

    def lead(name: str) -> str:
        role, gap = "baseline" if name == baseline else "runner-up", leads[name]
        percent = f" ({100 * gap.value / base:.1f}%)" if name == baseline and base > 0 else ""
        doubt = "" if gap.significant or math.isnan(gap.low) else ", not significant"
        return f"{gap.value:.2f}{percent} above the {role} {name}{_interval(gap, doubt)}"

    margins = " and ".join(
        lead(name) for name in dict.fromkeys([baseline, *others[:1]]) if name != best
    )
    if math.isnan(top.value):
        sentence = f"No UE had data to send, so there is no {what} to compare."
    elif top.value == 0:
        sentence = (
            f"Every pair's {what} is zero: too many UEs have no link or get no data for this "
            "level to tell the pairs apart."
        )
    elif not others:
        sentence = f"{best}, the only pair, has a {what} of {amount}{_interval(top)}."
    elif math.isnan(top.low):
        sentence = (
            f"{best} has the highest {what}, {amount}, {margins}, but one drop cannot tell "
            "whether any difference is significant."
        )
    elif not any(
        estimates.difference(best, name, level, chosen=True).significant
        for name in reversed(others)
    ):
        sentence = (
            f"No difference is significant: {best} has the highest {what}, {amount}, {margins}."
        )
    elif best == baseline:
        sentence = f"No pair beats the baseline {best}, whose {what} is {amount}, {margins}."
    else:
        sentence = f"{best} gives the best {what}, {amount}: {margins}."
    caveats = (*_caveats(scenario, top.value, base), *identical_codebooks(scenario))
    if any(_misleads(estimates.difference(best, name, level), leads[name]) for name in leads):
        caveats += (
            f"These intervals are wider than the table's, since the best of {1 + len(others)} "
            "pairs was picked. More drops or fewer pairs would narrow them.",
        )
    runner_up = others[0] if others else None
    return Verdict(
        sentence, caveats, best, runner_up, leads[baseline], leads[runner_up] if runner_up else None
    )


def _misleads(plain: Interval, widened: Interval) -> bool:
    """Whether a reader of the table would take the verdict's interval for a mistake."""
    twice = widened.high - widened.low > 2 * (plain.high - plain.low)
    return twice or plain.significant != widened.significant


def _interval(found: Interval, remark: str = "") -> str:
    return (
        ""
        if math.isnan(found.low)
        else f" (95% interval {found.low:.2f} to {found.high:.2f}{remark})"
    )


def _caveats(scenario: Scenario, best: float, baseline: float) -> list[str]:
    settings = scenario.settings
    name, side = (
        ("BS", settings.bs) if settings.radio.direction == "downlink" else ("UE", settings.ue)
    )
    each, eirp_dbm = side.hardware.power_limit == "per_element", side.hardware.max_eirp_dbm
    limit = f"The {name}'s power limit is {'per element' if each else 'on the total'}"
    if eirp_dbm is not None:
        said = [f"{limit}, with EIRP capped at {eirp_dbm:g} dBm, which cuts narrow beams most."]
    elif each:
        said = [f"{limit}: a taper or a sub-array radiates less."]
    else:
        said = [
            f"{limit}: a taper or a sub-array loses no power. Under a limit per element it would."
        ]
    cap_db = settings.traffic.max_sinr_db or 0.0
    usable = math.log2(1 + 10 ** (cap_db / 10))
    if settings.compare.metric == "capacity" and best > max(usable, baseline):
        said.append(
            f"{'All' if baseline >= usable else 'Part'} of this gain lies above the modulation cap "
            f"of {cap_db:g} dB ({usable:.2f} bit/s/Hz), where it adds no throughput."
        )
    return said
