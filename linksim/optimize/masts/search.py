"""The search, on the fast model: aims by coordinate ascent, and masts greedily with exchanges."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product

from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from linksim.core.arrays import Floats
from linksim.core.geometry import wrap_deg
from linksim.experiment.statistics import RISK
from linksim.optimize.masts.model import FastModel
from linksim.optimize.masts.task import Aim, Rules, Sectors

SHORTLISTED = 5  # for each mast that is to be added
_AIMED_FULLY = 3  # of the candidates, at each choice
_SWEEPS = 3
_NOTHING = 0.1  # of the least gain
# The turns and tilts that are tried for one sector, in this order.
_MOVES_DEG = (range(30, 360, 30), [0]), ([0], (-5, -2, 2, 5)), ((-15, -5, 5, 15), [0])
Move = tuple[list[int], Iterable[int], Iterable[int]]  # some sectors, their turns and their tilts


@dataclass(frozen=True)
class Step:
    """One part of a plan: some of today's sectors re-aimed, and perhaps one mast added."""

    aims: tuple[tuple[int, Aim], ...]
    added: Sectors

    def after(self, sectors: Sectors) -> Sectors:
        """The sectors once this is done."""
        aims = dict(self.aims)
        return (*(aims.get(k, aim) for k, aim in enumerate(sectors)), *self.added)


class Search:
    """Improves sets of sectors, within the rules. New masts come from `candidates`.

    A `bold` search keeps a change that gains on average, even if it is not significant alone.
    """

    def __init__(
        self, rules: Rules, model: FastModel, candidates: Sequence[int], bold: bool = False
    ) -> None:
        self._bold = bold
        self._rules, self._model, self._candidates = rules, model, candidates
        self._listed, self._today_value = len(rules.today), model.value(rules.today)

    def shortlist(self) -> list[int]:
        """The candidates that come near to being chosen, at any step of a greedy choice."""
        sectors, found = self.aimed(self._rules.today), dict[int, None]()
        for _ in range(self._rules.add):
            if not (ranked := self._with_one_more(sectors, 2 * SHORTLISTED)):
                break
            fresh = [one[-1].mast for one in ranked if one[-1].mast not in found]
            found |= dict.fromkeys(fresh[:SHORTLISTED])
            sectors = self.aimed(ranked[0], sweeps=1)
        return list(found)

    def completed(self, sectors: Sectors) -> Sectors:
        """Add the masts that are still allowed, aim everything, and try each mast's exchange."""
        rules = self._rules
        while len(rules.new_masts(sectors)) < rules.add and (more := self._with_one_more(sectors)):
            sectors = self.aimed(more[0], sweeps=1)
        sectors = self.aimed(sectors)
        for mast in rules.new_masts(sectors):
            for other in self._exchanged(sectors, mast)[:1]:
                sectors = max(sectors, self.aimed(other, sweeps=1), key=self.merit)
        return self.finished(self._paying_at_once(self.aimed(sectors)))

    def finished(self, sectors: Sectors) -> Sectors:
        """With the least turns that give these aims, and without the changes that gain little."""
        return self._pruned(self._least_turned(sectors), self._rules.today, in_detail=True)

    def alternatives(self, sectors: Sectors) -> Iterator[Sectors]:
        """With a new mast exchanged, and with or without that, a changed sector aimed otherwise."""
        rules = self._rules
        exchanged = (self._exchanged(sectors, mast) for mast in rules.new_masts(sectors))
        for one in [sectors, *chain.from_iterable(exchanged)]:
            yield one
            for k, aim in enumerate(one):
                if k >= self._listed or aim != rules.today[k]:
                    for angles_deg in _MOVES_DEG:
                        yield from self._moves(one, [k], *angles_deg)

    def merit(self, sectors: Sectors) -> float:
        """The value. Where costs differ and no budget limits them, it is the gain for the cost."""
        rules, value = self._rules, self._model.value(sectors)
        if math.isfinite(rules.budget) or len(set(rules.cost[rules.standing :])) < 2:
            return value
        return (value - self._today_value) / (rules.cost_of(sectors) or math.inf)

    def aimed(
        self,
        sectors: Sectors,
        only: Iterable[int] | None = None,
        sweeps: int = _SWEEPS,
        value: Callable[[Sectors], float] | None = None,
    ) -> Sectors:
        """Turn and tilt each mast's sectors together, and then each alone, while that gains."""
        movable = (
            [*self._rules.movable, *range(self._listed, len(sectors))] if only is None else [*only]
        )
        masts = dict.fromkeys(sectors[k].mast for k in movable)
        groups = [[k for k in movable if sectors[k].mast == mast] for mast in masts]
        for _ in range(sweeps):
            before = sectors
            for group in groups:
                moves: list[Move] = [(group, range(-60, 61, 15), [0]), (group, [0], (-6, -3, 3, 6))]
                moves *= len(group) > 1
                moves += [([k], turns, tilts) for k in group for turns, tilts in _MOVES_DEG]
                for move in moves:
                    tried = [sectors, *self._moves(sectors, *move)]
                    sectors = max(tried, key=value or self._model.value)
            if sectors == before:
                break
        return sectors

    def steps(self, sectors: Sectors) -> list[Step]:
        """The way from today to these sectors, the best mast first. No sector is aimed twice.

        Each of today's sectors is aimed at the first step at which that pays.
        """
        stages, steps, before = [sectors[: self._listed]], list[Step](), self._rules.today
        left = [_of_mast(sectors, mast) for mast in self._rules.new_masts(sectors)]
        while left:
            left.remove(added := max(left, key=lambda more: self.merit(stages[-1] + more)))
            stages.append(stages[-1] + added)
        for stage in stages:
            now = stage if stage is stages[-1] else self._pruned(stage, before, in_detail=False)
            aims = tuple((k, now[k]) for k in range(self._listed) if now[k] != before[k])
            added = tuple(aim for aim in now[self._listed :] if aim not in before)
            steps += [Step(aims, added)] * bool(aims or added)
            before = now
        return steps

    def _paying_at_once(self, sectors: Sectors) -> Sectors:
        """Aim today's sectors for the time before the masts stand, where that costs a trifle later.

        Or else the first mast would be credited with all that turning them wins for nothing.
        """
        least = self._model.value(sectors) * (1 - self._rules.least_gain / 2)

        def value_now(tried: Sectors) -> float:
            is_harmless = self._model.value(tried) >= least
            return self._model.value(tried[: self._listed]) if is_harmless else -math.inf

        if len(sectors) == self._listed:
            return sectors
        return self.aimed(sectors, self._rules.movable, value=value_now)

    def _exchanged(self, sectors: Sectors, mast: int) -> list[Sectors]:
        found = self._with_one_more(tuple(aim for aim in sectors if aim.mast != mast))
        return [one for one in found if one[-1].mast != mast]

    def _with_one_more(self, sectors: Sectors, aimed_fully: int = _AIMED_FULLY) -> list[Sectors]:
        """The sectors with each of the best further masts, the best first."""
        rules, before = self._rules, self._model.value(sectors)
        built = rules.new_masts(sectors)
        # Within a budget, cost counts only while it leaves too little for the masts still to come.
        each = (rules.budget - rules.cost_of(sectors)) / (rules.add - len(built))
        usual_cost = each if math.isfinite(each) else 0.0

        def worth(more: Sectors) -> float:
            return (self._model.value(more) - before) / max(rules.cost[more[-1].mast], usual_cost)

        found = [
            self._roughly_aimed(sectors, mast) for mast in rules.buildable(built, self._candidates)
        ]
        best = sorted(found, key=worth, reverse=True)[:aimed_fully]
        best = [self.aimed(more, range(len(sectors), len(more)), sweeps=1) for more in best]
        return sorted((more for more in best if worth(more) > 0), key=worth, reverse=True)

    def _roughly_aimed(self, sectors: Sectors, mast: int) -> Sectors:
        rules, count = self._rules, self._rules.most_sectors[mast]
        tilt_deg = rules.allowed_tilt_deg(round(rules.today[rules.like].tilt_deg))
        more = (*sectors, *(Aim(mast, k * 360 // count // 5 * 5, tilt_deg) for k in range(count)))
        group = list(range(len(sectors), len(more)))
        for angles_deg in ((range(30, 360 // count, 30), [0]), ([0], (-4, 4))):
            more = max([more, *self._moves(more, group, *angles_deg)], key=self._model.value)
        return more

    def _moves(
        self, sectors: Sectors, group: list[int], turns_deg: Iterable[int], tilts_deg: Iterable[int]
    ) -> Iterator[Sectors]:
        """The sectors with this group turned and tilted together, where the rules allow that."""
        for turn_deg, tilt_deg in product(turns_deg, tilts_deg):
            moved = list(sectors)
            for k in group:
                mast, bearing_deg, before_deg = sectors[k]
                allowed_deg = self._rules.allowed_tilt_deg(before_deg + tilt_deg)
                moved[k] = Aim(mast, bearing_deg + turn_deg, allowed_deg)
            if all(self._rules.is_clear(tuple(moved), k) for k in group):
                yield tuple(moved)

    def _least_turned(self, sectors: Sectors) -> Sectors:
        """Share out each mast's aims among its like radios, so that they turn least."""
        today, found, left = self._rules.today, list(sectors), list(self._rules.movable)
        while left:
            first = left[0]
            twins = [
                k
                for k in left
                if today[k].mast == today[first].mast and self._model.radios.is_twin(k, first)
            ]
            left = [k for k in left if k not in twins]
            turns_deg = wrap_deg(
                [[sectors[j].bearing_deg - today[k].bearing_deg for j in twins] for k in twins]
            )
            for row, column in zip(*linear_sum_assignment(turns_deg**2), strict=True):
                aim, turn_deg = sectors[twins[column]], round(float(turns_deg[row, column]))
                was = today[twins[row]]
                aim = aim._replace(bearing_deg=was.bearing_deg + turn_deg)
                allowed = aim._replace(tilt_deg=self._rules.allowed_tilt_deg(aim.tilt_deg))
                found[twins[row]] = was if aim == was else allowed
        return tuple(found)

    def _pruned(self, sectors: Sectors, before: Sectors, in_detail: bool) -> Sectors:
        """Take back, the least first, each change since `before` that is not worth making.

        `in_detail`, a change is kept too if it pays until the new masts stand.
        """
        counts = [None, self._listed] if in_detail and len(sectors) > self._listed else [None]
        while True:
            values, slight = [self._model.by_sample(sectors[:count]) for count in counts], {}
            for fewer in self._with_one_change_less(sectors, before[: self._listed], in_detail):
                gains = [
                    value - self._model.by_sample(fewer[:count])
                    for value, count in zip(values, counts, strict=True)
                ]
                # A new mast is one change, so its sectors only have to do some good.
                share = 1 if len(fewer) == len(sectors) else _NOTHING
                pairs = zip(gains, values, strict=True)
                if all(gain.mean() <= share * self._least(gain, value) for gain, value in pairs):
                    slight[fewer] = sum(gain.mean() for gain in gains)
            if not slight:
                return sectors
            sectors = min(slight, key=slight.__getitem__)

    def _least(self, gain: Floats, value: Floats) -> float:
        """The least mean of `gain[sample]` that is significant, and more than a trifle."""
        least, count = self._rules.least_gain * abs(value.mean()), len(gain)
        if count <= 2 or self._bold:
            return least
        return max(least, stdtrit(count - 1, 1 - RISK / 2) * gain.std(ddof=1) / math.sqrt(count))

    def _with_one_change_less(
        self, sectors: Sectors, before: Sectors, in_detail: bool
    ) -> Iterable[Sectors]:
        """With a sector or a mast as it was. `in_detail`, also an angle, or a new sector less."""
        rules, pairs = self._rules, list(zip(sectors, before, strict=False))
        for k, (aim, was) in enumerate(pairs):
            unturned = aim._replace(bearing_deg=was.bearing_deg)
            untilted = aim._replace(tilt_deg=rules.allowed_tilt_deg(was.tilt_deg))
            for back in dict.fromkeys([was, unturned, untilted] if in_detail else [was]):
                fewer = (*sectors[:k], back, *sectors[k + 1 :])
                on_mast = (j for j, other in enumerate(fewer) if other.mast == aim.mast)
                if aim not in (was, back) and all(rules.is_clear(fewer, j) for j in on_mast):
                    yield fewer
        for mast in {aim.mast for aim, was in pairs if aim != was}:
            listed = (was if was.mast == mast else aim for aim, was in pairs)
            yield (*listed, *sectors[self._listed :])
        for k in range(self._listed, len(sectors)) if in_detail else ():
            # The engine has the last word on whether a mast is worth building.
            if sum(aim.mast == sectors[k].mast for aim in sectors) > 1:
                yield (*sectors[:k], *sectors[k + 1 :])


def _of_mast(sectors: Sectors, mast: int) -> Sectors:
    return tuple(aim for aim in sectors if aim.mast == mast)
