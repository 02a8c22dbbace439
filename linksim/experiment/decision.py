"""A run's verdict: the comparison of its pairs, put into words."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from linksim.experiment.comparison import Change, Comparison, Figure, strongest_unknown
from linksim.experiment.explanation import conditions, source_of_gain
from linksim.experiment.statistics import MIN_DROPS, Estimates, Interval
from linksim.experiment.stopping import compared
from linksim.experiment.verdict import Verdict, cell_text, interval_text
from linksim.scenario.scenario import Scenario

_MOST_ROWS = 8
_MOST_TIES = 3
# The columns of `Result.scenes`, in words.
_UNKNOWNS = {
    "scattering": "the walls' scattering",
    "material": "the walls' material",
    "clutter_db_per_m": "the loss through clutter",
    "foliage_factor": "the loss through trees",
    "default_height_m": "the height of the buildings that the map gives none for",
    "floor_height_m": "the height of a floor",
    "mast_position_m": "the masts' exact position",
    "bearing_deg": "the sectors' exact bearing",
    "tilt_deg": "the sectors' exact tilt",
}


def give_verdict(
    scenario: Scenario,
    estimates: Estimates,
    throughput: Estimates | None = None,
    unknowns: pd.DataFrame | None = None,
) -> Verdict:
    """Decide among a scenario's pairs.

    `estimates` are of `compare.metric`, and `throughput` tells what a gain is worth in Mbit/s.
    `unknowns` has the values drawn for each scene, with the index that `estimates.scenes` uses.
    """
    found = compared(scenario, estimates, throughput)
    best, *others = found.ranked
    decision, reasons, doubts, scenes_won, unknown = "", [_no_question(found)], [], None, None
    if found.has_a_question:
        trades = [_trade(found, *trade) for trade in found.trades()]
        decision = " ".join([_decision(found), *trades[:1]])
        reasons = list(filter(None, _reasons(scenario, found)))
        doubts = [*_next_step(scenario, found), *trades[1:], *_doubts(found)]
        if len(estimates.scenes) > 1:
            scenes_won, unknown, sentence = _across_scenes(found, unknowns)
            doubts.insert(0, sentence)
    leader, value = found.choice or best, found.deciding.value
    caveats = [
        *doubts,
        *_left_aside(scenario, found),
        *conditions(scenario, leader, found.baseline, value(leader), value(found.baseline)),
    ]
    if len(estimates.scenes) == 1 and scenario.deployment.place:
        caveats.insert(
            len(doubts), "The intervals hold for this one scene, and not for its errors."
        )
    return Verdict(
        decision,
        tuple(reasons),
        tuple(caveats),
        _table(found),
        found.choice,
        best,
        others[0] if others else None,
        found.lead(best, found.baseline),
        found.lead(best, others[0]) if others else None,
        tuple(found.bounds),
        found.more_drops(),
        len(estimates.scenes),
        scenes_won,
        unknown,
    )


def _no_question(found: Comparison) -> str:
    best, figure = found.ranked[0], found.deciding
    top, what = found.estimates.level(best, figure.statistic), figure.quantity.at(figure.percent)
    if math.isnan(top.value):
        return f"No UE had data to send, so there is no {what} to compare."
    if top.value == 0:
        return (
            f"Every pair's {what} is zero: too many UEs have no link or get no data for this level "
            "to tell the pairs apart."
        )
    only = "the only pair that can be deployed" if found.bounds else "the only pair"
    return (
        f"{best}, {only}, has a {what} of {figure.quantity.amount(top.value)}{interval_text(top)}."
    )


def _challenger(found: Comparison) -> str:
    """The rival that the verdict speaks of."""
    if found.choice not in (None, found.baseline):
        return str(found.choice)
    allowed = [name for name in found.rivals if name not in found.ruled_out]
    return (found.hopeful or allowed or found.rivals)[0]


def _decision(found: Comparison) -> str:
    if found.choice == found.baseline:
        return f"Keep the baseline, {found.baseline}."
    if found.choice:
        return f"Use {found.choice}."
    rival, drops = _challenger(found), found.estimates.drops
    if found.depends_on_the_scene:
        return f"It depends on the scene whether {rival} beats the baseline, {found.baseline}."
    if drops < MIN_DROPS:
        return "Undecided: one drop cannot tell whether any difference is real."
    most = max((found.gains[name] for name in found.hopeful), key=lambda change: change.gain.high)
    outlook = f"{rival} may or may not beat it"
    if math.isfinite(high := most.gain.high):
        best_case = most._replace(gain=Interval(high, high, high))
        outlook = f"{most.name} is not proven better, and adds at most {_size(best_case)}"
        outlook += _over_the_scenes(found)
    return f"Undecided after {drops:,} drops: keep {found.baseline} for now, as {outlook}."


def _name(figure: Figure) -> str:
    return figure.quantity.named(figure.percent)


def _size(change: Change) -> str:
    """Such as "8.5% in median throughput"."""
    quantity = change.figure.quantity
    if quantity.is_share or math.isinf(change.share):
        size = quantity.amount(abs(change.gain.value), difference=True)
    else:
        size = f"{abs(change.share):.1%}"
    return f"{size} in {_name(change.figure)}"


def _trade(found: Comparison, gain: Change, cost: Change) -> str:
    subject = "It" if gain.name == found.choice else gain.name
    over = (
        "" if (found.choice or found.baseline) in (gain.name, gain.other) else " over the baseline"
    )
    is_proven, basis = cost.gain.high < 0, _over_the_scenes(found)
    pooled = _pooled(gain), _pooled(cost)
    # The sizes are the table's, unless pooling the scenes turns a sign.
    if pooled[0].gain.value > 0 and np.sign(pooled[1].gain.value) == np.sign(cost.gain.value):
        (gain, cost), basis = pooled, ""
    if not cost.gain.value:
        but = f"and ties in {_name(cost.figure)}"
    elif is_proven:
        but = f"but loses {_size(cost)}"
    else:
        but = f"but may lose in {_name(cost.figure)}"
    return f"{subject} gains {_size(gain)}{over}, {but}{basis}."


def _pooled(change: Change) -> Change:
    """The same difference, taken over the samples of all scenes together."""
    value = change.figure.value(change.name) - change.figure.value(change.other)
    return change._replace(gain=replace(change.gain, value=value))


def _over_the_scenes(found: Comparison) -> str:
    """What decides is the mean of the scenes' gains, whereas the table pools their samples."""
    return ", on average over the scenes" if len(found.estimates.scenes) > 1 else ""


def _reasons(scenario: Scenario, found: Comparison) -> Iterator[str | None]:
    rival, figure = _challenger(found), found.deciding
    quantity, what = figure.quantity, figure.quantity.at(figure.percent)
    if found.choice == found.baseline:
        gains = [change.gain for k, change in found.gains.items() if k not in found.ruled_out]
        outlook = f"no other pair can add even {100 * found.margin:g}% to that"
        if any(found.gains[name].gain.high > 0 for name in found.ruled_out):
            outlook += " without losing at another outage level"
        elif all(gain.high < 0 for gain in gains):
            outlook = "every other pair's is lower"
        outlook += _over_the_scenes(found)
        level = quantity.amount(figure.value(found.baseline))
        yield f"The baseline's {what} is {level}, and {outlook}."
        yield f"{rival} lies {_against_baseline(found, rival, 'it')}."
        could_matter = found.lead(rival, found.baseline).high > found.negligible
        if len(found.estimates.scenes) > 1 and could_matter and rival not in found.ruled_out:
            yield _on_average(found, rival)
        return
    margin = _against_baseline(found, rival, f"the baseline {found.baseline}")
    whose = "Its" if found.choice else f"{rival}'s"
    yield f"{whose} {what} is {quantity.amount(figure.value(rival))}, {margin}."
    if found.choice:
        if len(found.estimates.scenes) > 1 and not found.lead(rival, found.baseline).low > 0:
            yield _on_average(found, rival)
        values = {name: figure.value(name) for name in found.ranked}
        yield source_of_gain(scenario, rival, found.baseline, values, quantity)
    for rates in (rates for rates in found.throughputs if rates.percent == figure.percent):
        gain = rates.estimates.difference(rival, found.baseline, rates.statistic)
        if not math.isnan(gain.value):
            amount = f"{gain.value:+z.2f} {rates.quantity.unit}{interval_text(gain, '+z.2f')}"
            yield f"In a UE's {_name(rates)}, it is worth {amount}."


def _on_average(found: Comparison, name: str) -> str:
    """For where the reported interval, which is one scene's, would not have given the decision."""
    gain = found.gains[name].gain
    return (
        "That interval is for the true place, which is a single scene. The decision rests on the "
        f"average over scenes, whose interval is {gain.low:+z.2f} to {gain.high:+z.2f}."
    )


def _against_baseline(found: Comparison, name: str, baseline: str) -> str:
    """Such as "0.51 bit/s/Hz (6.0%) above the baseline (95% interval +0.31 to +0.71)"."""
    quantity, gain = found.deciding.quantity, found.lead(name, found.baseline)
    size = quantity.amount(abs(gain.value), difference=True)
    base = found.deciding.value(found.baseline)
    if base > 0 and not quantity.is_share:
        size += f" ({abs(gain.value) / base:.1%})"
    place = (
        f"{size} {'below' if gain.value < 0 else 'above'}" if round(gain.value, 2) else "level with"
    )
    interval = interval_text(gain, "+z.2f")
    if not interval and found.estimates.drops >= MIN_DROPS:
        interval = f", which {found.estimates.drops} drops are too few to give an interval for"
    return f"{place} {baseline}{interval}"


def _next_step(scenario: Scenario, found: Comparison) -> Iterator[str]:
    if not found.needs_drops:
        return
    if scenario.settings.drops != "auto":
        yield "To add drops until it is decided, run again with --set drops=auto --resume."
    elif found.estimates.drops >= scenario.settings.most_drops:
        total = found.estimates.drops + found.more_drops()
        yield (
            f"max_drops is reached. Raise it to about {total:,} and run again with --resume, or "
            f"raise compare.margin_percent if a gain of {100 * found.margin:g}% does not matter."
        )


def _doubts(found: Comparison) -> Iterator[str]:
    if (choice := found.choice) is None or choice == found.baseline:
        return
    for loss in found.losses(choice, found.other_levels)[:1]:
        yield f"{choice} may lose {_size(loss)}, though these drops do not prove that."
    ties = [
        name
        for name in found.rivals
        if name not in (choice, *found.ruled_out)
        and not found.change(choice, name, found.deciding).gain.significant
    ]
    if ties:
        yield f"These drops cannot tell {choice} from {' or '.join(ties[:_MOST_TIES])}."


def _left_aside(scenario: Scenario, found: Comparison) -> Iterator[str]:
    """The bounds, and a baseline that could not serve as one."""
    kept, figure = found.choice or found.ranked[0], found.deciding
    for name in found.bounds:
        gain = found.all_estimates.difference(name, kept, figure.statistic)
        size = _size(Change(name, kept, figure, gain))
        yield (
            f"{name} knows the best beams without measuring, so it is only a bound: it lies {size} "
            f"{'below' if gain.value < 0 else 'above'} {kept}."
        )
    if found.baseline != (asked := scenario.settings.compare.baseline) and found.rivals:
        why = "is a bound" if asked in found.bounds else "has no rows here"
        yield f"The baseline {asked} {why}, so {found.baseline} takes its place."


def _across_scenes(found: Comparison, unknowns: pd.DataFrame | None) -> tuple[int, str | None, str]:
    """How many scenes the choice wins, the unknown that matters most, and a sentence on both."""
    rival, baseline = _challenger(found), found.baseline
    gains = found.estimates.in_each_scene(rival, baseline, found.deciding.statistic)
    drawn = pd.DataFrame() if unknowns is None else unknowns.loc[list(found.estimates.scenes)]
    if found.choice != baseline:
        return scene_count(rival, baseline, gains, drawn)
    won, unknown, sentence = scene_count(baseline, rival, -gains, drawn)
    if (lost := np.count_nonzero(gains > 0)) > won:
        why = (
            "loses at another outage level"
            if rival in found.ruled_out
            else "by too little to matter"
        )
        count = np.count_nonzero(~np.isnan(gains))
        sentence = f"{rival} is ahead of {baseline} in {lost} of {count} scenes, but {why}."
    return won, unknown, sentence


def scene_count(
    winner: str, loser: str, gains: np.ndarray, drawn: pd.DataFrame
) -> tuple[int, str | None, str]:
    """The same, from the winner's lead and a row of drawn values for each scene."""
    won, ties = int(np.count_nonzero(gains > 0)), np.count_nonzero(gains == 0)
    sentence = f"{winner} beats {loser} in {won} of {np.count_nonzero(~np.isnan(gains))} scenes"
    sentence += f", and ties in {ties}." if ties else "."
    if ties == len(gains):
        sentence = f"{winner} ties with {loser} in every scene."
    if (strongest := strongest_unknown(gains, drawn)) is None:
        return won, None, sentence
    unknown, is_clear = strongest
    if is_clear:
        words = _UNKNOWNS.get(unknown, unknown)
        sentence += f" The lead depends most on {words}, so survey that first."
    return won, unknown, sentence


def _table(found: Comparison) -> pd.DataFrame:
    """Each pair's value at the deciding level, and its gains there and at the outermost others."""
    deciding, quantity, estimates = found.deciding, found.deciding.quantity, found.all_estimates
    figures = [deciding, *found.other_levels[:0:-1][:1], *found.other_levels[:1]]
    named = {*found.ranked[: _MOST_ROWS - 2], found.baseline, found.choice}
    shown = [k for k in found.ranked if k in named or len(found.ranked) <= _MOST_ROWS]
    rows, is_alone = [], len(shown) + len(found.bounds) == 1
    for name in [*shown, *found.bounds]:
        value = estimates.value(name, deciding.statistic)
        row = {
            "pair": f"{name} (bound)" if name in found.bounds else name,
            _name(deciding): quantity.amount(value),
        }
        for figure in figures[1:] if is_alone else ():
            row[_name(figure)] = quantity.amount(figure.value(name))
        for figure in () if is_alone else figures:
            heading = "gain, points" if quantity.is_share else f"gain at {figure.percent:g}% outage"
            gain = estimates.difference(name, found.baseline, figure.statistic)
            if figure is deciding and name in found.rivals:
                gain = found.lead(name, found.baseline)
            if name == found.baseline:
                row[heading] = "baseline" if figure is deciding else ""
            elif quantity.is_share or not (base := figure.value(found.baseline)) > 0:
                row[heading] = cell_text(gain, "+z.2f")
            else:
                # No pair can lose more than all.
                in_percent = Interval(*np.maximum(100 * np.array(astuple(gain)) / base, -100))
                row[heading] = cell_text(in_percent, "+z.1f", "%")
        rows.append(row)
    return pd.DataFrame(rows, [*shown, *found.bounds])
