"""A design's verdict and caveats, in words."""

import math

import numpy as np
import pandas as pd

from linksim.antenna.sphere import even_directions
from linksim.beams.codebook import Codebook
from linksim.beams.gain import beam_gain
from linksim.core.text import in_words
from linksim.experiment.decision import scene_count
from linksim.experiment.statistics import Interval
from linksim.experiment.verdict import Verdict
from linksim.optimize.codebooks.candidate import Candidate
from linksim.optimize.codebooks.evidence import SIZE_STEP, Change, Evidence
from linksim.optimize.codebooks.objective import Objective
from linksim.optimize.codebooks.task import BLOCK_M, FOLDS
from linksim.scenario.antennas.side import Side

COVERED_DB, HOLE_DB, NOTABLE_SHARE = 6.0, 10.0, 0.05
_SHOWN = ("start", "textbook", "lloyd", "shared", "designed")


def verdict(design: Evidence) -> Verdict:
    """Whether the result should take the place of the user's codebook."""
    aim, estimates, name = design.task.objective, design.estimates, design.start_name
    before, after = (estimates.value(step, 0) for step in ("start", "designed"))
    if math.isnan(after):
        return Verdict("", (f"No UE had data to send, so there is no {aim} to design for.",))
    result, gain = design.steps["designed"], design.gain("designed")
    expected, amount = estimates.expected_difference("designed", "start", 0), aim.quantity.amount
    choice: str | None = name
    decision, scenes_won, unknown = f"Keep {name}.", None, None
    if result.origin == "start":
        reasons = [f"It has a {aim} of {amount(before)}, {counting(design)}."]
        found = f"Nothing better was found. {reasons[0]}"
        reasons = [found, bound(design)] if design.searched else [bound(design), *reasons]
    else:
        reasons = [
            f"It changes the {aim} by {change(aim, gain, before)}, from {amount(before)} to "
            f"{amount(after)}, {counting(design)}."
        ]
        if expected.low > 0:
            choice, decision = "designed", f"Use the new table in place of {name}."
            if not gain.low > 0:
                reasons[0] += (
                    f" So it may lose in your one place, but on average over the scenes it gains "
                    f"{change(aim, expected, before, True)}."
                )
            if design.trades:
                decision = (
                    f"{decision[:-1]} only if {aim} matters most: it {lost(design.trades[0])}."
                )
        elif not expected.high < design.margin:
            choice = None
            decision = f"Undecided: keep {name} for now, as the new table is not proven better."
        reasons += [f"The new table is {_made(design)}.", bound(design)]
        if rates := [
            f"the {rate.level.quantity.named(rate.level.percent or 0)} by "
            f"{change(rate.level, rate.gain, rate.start, True)}"
            for rate in design.changes("designed", [(k, None) for k in design.task.rate_levels])
        ]:
            reasons.append(f"On average, it changes {in_words(rates)}.")
        if design.task.options.per_sector and result.candidates[-1].owners.by != "sector":
            reasons.insert(2, "All sectors share it, since a table for each did no better.")
        if len(estimates.scenes) > 1:
            gains = estimates.in_each_scene("designed", "start", 0)
            drawn = pd.DataFrame(design.scenes).set_index("scene")[: len(gains)]
            scenes_won, unknown, sentence = scene_count("It", name, gains, drawn)
            reasons.append(sentence)
    if design.task.options.beams:
        decision += f" {fewest_beams(design)}"
    order = ("designed", "start") if gain.value > 0 else ("start", "designed")
    best, runner_up = (name if step == "start" else step for step in order)
    return Verdict(
        decision,
        tuple(filter(None, reasons)),
        tuple(_caveats(design)),
        _table(design),
        choice,
        best,
        runner_up,
        estimates.difference(order[0], "start", 0),
        estimates.difference(*order, 0),
        ("bound",) if design.bound else (),
        scenes=len(estimates.scenes),
        scenes_won=scenes_won,
        unknown=unknown,
    )


def counting(design: Evidence) -> str:
    """What every figure counts."""
    task, drops, scenes = design.task, design.estimates.drops, len(design.estimates.scenes)
    if task.spherical:
        return "over random directions that the design never saw, with the grips mixed"
    who = "all homes" if task.scenario.deployment.homes else "all UEs"
    who = "the UEs at unseen places" if design.trial.seen else who
    where = f"{scenes} unseen scenes" if scenes > 1 else f"{drops} unseen drop{'s' * (drops > 1)}"
    if design.is_cross_validated:
        where += ", cross-validated over the map"
    net = task.options.beams or task.objective.metric != "capacity"
    return f"for {who} in {where}, {'after' if net else 'before'} beam management's overhead"


def change(aim: Objective, gain: Interval, start: float, briefly: bool = False) -> str:
    """A gain with its interval: in percent of the start's value, or else in the quantity's unit."""
    ends, spec = np.array([gain.value, gain.low, gain.high]), "+z.2f"
    unit = f" {aim.gain_unit.removeprefix('percentage ') if briefly else aim.gain_unit}"
    if start > 0 and aim.is_relative:
        ends, unit = np.maximum(100 * ends / start, -100), "%"
        spec = "+z.0f" if np.nanmax(np.abs(ends), initial=0) >= 20 else "+z.1f"
    value, low, high = (f"{end:{spec}}" for end in ends)
    interval = f" ({'' if briefly else '95% interval '}{low} to {high})"
    return f"{value}{unit}{'' if math.isnan(gain.low) else interval}"


def gain_in_words(design: Evidence, step: str, rival: str = "start", level: int = 0) -> str:
    """Such as "+12% (+3 to +20)"."""
    base = design.estimates.value(rival, level)
    return change(design.levels[level], design.gain(step, rival, level), base, briefly=True)


def lost(loss: Change) -> str:
    """Such as "loses 3.1% in median throughput"."""
    size = change(loss.level, Interval(-loss.gain.value, math.nan, math.nan), loss.start)
    return f"loses {size.lstrip('+')} in {loss.where}"


def bound(design: Evidence) -> str:
    """What a table of any size could gain, or nothing if that was not found."""
    if not design.bound:
        return ""
    gain, aim = _bound_gain(design, 0), design.task.objective
    sentence = f"A table of any size would change the {aim} by about {gain}"
    return f"{sentence}." if design.searched else f"{sentence}, so designing cannot pay."


def fewest_beams(design: Evidence) -> str:
    """The smallest size that is as good as the user's codebook."""
    name, most = design.start_name, design.beams("start")
    if "smallest" not in design.steps:
        return f"None of the sizes is shown to be as good as the {most} beams of {name}."
    beams = design.beams("smallest")
    return f"{beams} {'beams are' if beams > 1 else 'beam is'} as good as its {most}."


def given_up(side: Side, table: Codebook, start: Codebook) -> float:
    """The share of the directions near the start's peak gain in which the table is far weaker."""
    directions = even_directions(4000)
    before, after = (
        beam_gain(side.antenna, book.finest.weights, directions[directions[:, 0] > 0]).max(axis=0)
        for book in (start, table)
    )
    covered = before >= before.max() * 10 ** (-COVERED_DB / 10)
    return float(np.mean(after[covered] < before[covered] * 10 ** (-HOLE_DB / 10)))


def _made(design: Evidence) -> str:
    result = design.steps["designed"]
    if not design.refined:
        return f"a textbook one: {result.description}"
    rivals = {"textbook": "the best textbook table", "lloyd": "Lloyd's algorithm"}
    leads = [
        f"{gain_in_words(design, 'designed', rival)} on {words}"
        for rival, words in rivals.items()
        if design.gain("designed", rival).value
    ]
    lead = f", and gains {' and '.join(leads)}" if leads else ""
    return f"from Lloyd's algorithm{lead}" if result.origin == "lloyd" else f"fitted{lead}"


def _bound_gain(design: Evidence, level: int) -> str:
    start = design.estimates.value("start", level)
    room = Interval(design.bound[level] - start, math.nan, math.nan)
    return change(design.levels[level], room, start, briefly=True)


def _table(design: Evidence) -> pd.DataFrame:
    aim, estimates, labels = design.task.objective, design.estimates, design.labels
    shown = ["start", *(name for name in labels if SIZE_STEP in name)]
    if not shown[1:] and design.searched:
        shown = [name for name in _SHOWN if name in labels]
        shown = shown[: -1 if design.steps["designed"].origin == "start" else None]
    levels = {k: f"gain in {level.level.lower()}" for k, level in enumerate(design.levels[:2])}
    levels[0], rows = f"gain over {design.start_name}", {}
    for step in shown:
        rows[step] = {
            "codebook": labels[step],
            str(aim): aim.quantity.amount(estimates.value(step, 0)),
        }
        for k, heading in levels.items():
            rows[step][heading] = "" if step == "start" else gain_in_words(design, step, level=k)
    if design.bound:
        rows["bound"] = {
            "codebook": "Any size (bound)",
            str(aim): aim.quantity.amount(design.bound[0]),
        }
        rows["bound"] |= {heading: _bound_gain(design, k) for k, heading in levels.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def _caveats(design: Evidence) -> list[str]:
    """The conditions under which the verdict holds, and what the result gives up."""
    task, said, name = design.task, [*design.remarks], design.start_name
    if (drops := design.estimates.drops) < 2:
        said.append("One unseen drop gives no intervals; raise drops.")
    elif math.isnan(design.estimates.level("designed", 0).low):
        said.append(f"{drops} unseen drops are too few for an interval; raise drops.")
    said += [f"Against {name}, the new table {lost(trade)}." for trade in design.trades[1:]]
    if design.out_of_reach:
        said.append(
            f"{design.out_of_reach:.0%} of the UEs are out of the best table's reach, and the "
            f"percentile asked for lies among them. So it is taken among the others, which is the "
            f"{task.objective} of all. Every figure counts all UEs."
        )
    if design.left_out:
        said.append(f"The figures leave out the {design.left_out:.0%} of UEs that no beam reaches.")
    if design.refined:
        checks = design.checks[design.checks.codebook == "designed"]
        said += [
            f"The gain over {name} is not significant {condition}."
            for condition in checks.condition[checks.over_start_low <= 0]
        ]
        said += _on_the_place(design)
        ends = (design.steps[step].candidates for step in ("designed", "start"))
        said += [note for pair in zip(*ends, strict=True) for note in _on_the_beams(design, *pair)]
    aim, cap_db = task.objective, task.scenario.settings.traffic.max_sinr_db
    if aim.metric == "capacity" and cap_db is not None:
        usable = math.log2(1 + 10 ** (cap_db / 10))
        if design.estimates.value("designed", 0) > usable:
            said.append(
                f"Capacity above the modulation cap of {cap_db:g} dB ({usable:.2f} {aim.unit}) "
                f"adds no throughput; consider designing for throughput, or for a lower percentile."
            )
    return said


def _on_the_place(design: Evidence) -> list[str]:
    task = design.task
    if design.is_cross_validated:
        return [
            f"There is one path set, so the figures say nothing of errors in the map. Each UE was "
            f"judged with tables that were fitted without 1 in {FOLDS} of the {BLOCK_M:g} m "
            "blocks, its own among them. The file is fitted to all."
        ]
    if task.has_listed_ues and task.is_fitted_to_place and not task.scenario.deployment.homes:
        return ["The beams are fitted to the listed UEs. The figures say nothing of other places."]
    return []


def _on_the_beams(design: Evidence, result: Candidate, start: Candidate) -> list[str]:
    owners, said = result.owners, list[str]()
    if len(owners) < len(start.owners):
        return said
    before = owners.copied_from(start.owners, start.tables)
    if (
        owners.by == "module"
        and result.beam_count == start.beam_count
        and result.counts != start.counts
    ):
        counts = zip(owners.names, result.counts, start.counts, strict=True)
        moves = ", ".join(
            f"{k} has {new} in place of {old}" for k, new, old in counts if new != old
        )
        said.append(f"Beams have moved between modules: {moves}. --keep-counts prevents that.")
    sides = [owners.first_holder(k).side for k in range(len(owners))]
    shares = np.array([*map(given_up, sides, result.tables, before)])
    if shares.max() >= NOTABLE_SHARE and not design.task.spherical:
        where = f" for {owners.names[shares.argmax()]}" * (len(owners) > 1)
        said.append(
            f"The new table{where} is over {HOLE_DB:g} dB weaker in {shares.max():.0%} of the "
            f"directions that {design.start_name} covers. Design again if UEs come to stand there."
        )
    return said
