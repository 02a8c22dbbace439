"""Percentiles, means and shares, with paired intervals.

The UEs of one drop are correlated, so whole drops are resampled. Where the drops are spread over
several scenes, the scene is the unit, and an interval is one for a scene that was not among them.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtr, chdtri, ndtr, stdtrit

from linksim.core.arrays import Floats

CONFIDENCE = 0.95
RISK = 1 - CONFIDENCE
RESAMPLES = 2000
MIN_DROPS = 2  # for an interval
ADVISED_DROPS = 20
_BLOCK_SIZE = 2_000_000  # drawn drops that are held at once
_EVEN_SHARES = (np.arange(48) + 0.5) / 48


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval.

    Attributes
    ----------
    value : float
        The estimate, in the unit of what was estimated.
    low, high : float
        The ends of the interval. They are NaN if the drops are too few to tell.
    """

    value: float
    low: float
    high: float

    @property
    def significant(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.low > 0 or self.high < 0


class _Series(NamedTuple):
    """What intervals need to know of one series' samples."""

    drops: int  # that have samples
    ues: float = math.inf  # in all drops together
    floor: float = -math.inf
    digest: int | None = None  # the same for the very same samples
    repeats: bool = False  # whether every drop has the same samples, as when nothing is random
    by_rank: Floats | None = None  # [statistic, low, high or step]; see `_Ranked.statistic`
    by_scene: Floats | None = None  # [statistic, all drops or either half of them, scene]


@dataclass(frozen=True, eq=False)
class Estimates:
    """Statistics of several series on the same drops, and the same from each resampling of those.

    An interval is the estimate plus or minus Student's t times the resampled standard error. That
    holds its level with far fewer drops than the resamples' own percentiles do.
    """

    names: tuple[str, ...]
    drops: int
    values: Floats  # [series, statistic]
    resampled: Floats  # [series, statistic, resample]
    ceiling: float = math.inf  # of a share
    series: dict[str, _Series] = field(default_factory=dict)
    scenes: tuple[int, ...] = (0,)

    def only(self, names: Sequence[str]) -> "Estimates":
        """Those of some series, so that a choice among them does not pay for the others."""
        rows = [self.names.index(name) for name in names]
        return replace(
            self, names=tuple(names), values=self.values[rows], resampled=self.resampled[rows]
        )

    def value(self, name: str, statistic: int) -> float:
        return float(self.values[self.names.index(name), statistic])

    def level(self, name: str, statistic: int) -> Interval:
        """One series' statistic, with an interval that stays within what the quantity can be."""
        series, value = self._series(name), self.value(name, statistic)
        if (scenes := self._by_scene(name, None, statistic)) is not None:
            centre, reach = scenes[0].mean(), _reach_for_another_scene(scenes)
        else:
            resampled = self.resampled[self.names.index(name), statistic]
            centre, reach = value, _reach(resampled, series.drops, RISK)
        reach = math.hypot(reach, self._unseen([series], RISK))
        low, high = centre - reach, centre + reach
        if series.by_rank is not None and not math.isnan(reach):
            by_rank = series.by_rank[statistic]
            low, high = min(low, by_rank[0]), max(high, by_rank[1])
        return self._interval(value, low, high, [series], series.floor, self.ceiling)

    def difference(
        self, name: str, other: str, statistic: int, *, chosen: bool = False, risk: float = RISK
    ) -> Interval:
        """The statistic of series `name` minus that of `other`.

        If the two were `chosen` for their results, the interval is widened until it holds for all
        differences among the series at once. With several scenes, it is instead the 95% interval
        of the difference in one more scene, such as the true one.
        """
        if (scenes := self._by_scene(name, other, statistic)) is None:
            return self.expected_difference(name, other, statistic, chosen=chosen, risk=risk)
        reach = _reach_for_another_scene(scenes)
        return self._difference(name, other, statistic, scenes[0].mean(), reach, RISK)

    def expected_difference(
        self, name: str, other: str, statistic: int, *, chosen: bool = False, risk: float = RISK
    ) -> Interval:
        """The same as `difference`, but with several scenes it is their mean, on which to decide.

        `risk` is the chance that the interval misses.
        """
        if (scenes := self._by_scene(name, other, statistic)) is not None:
            count = scenes.shape[1]
            risk /= max(1, math.comb(len(self.names), 2)) if chosen else 1
            reach = stdtrit(count - 1, 1 - risk / 2) * scenes[0].std(ddof=1) / math.sqrt(count)
            mean = float(scenes[0].mean())
            return replace(self._difference(name, other, statistic, mean, reach, risk), value=mean)
        risk /= self._comparisons(statistic) if chosen else 1
        k, j = self.names.index(name), self.names.index(other)
        with np.errstate(invalid="ignore"):  # a percentile in dB may be minus infinity
            resampled = self.resampled[k, statistic] - self.resampled[j, statistic]
        reach = _reach(resampled, min(self._series(name).drops, self._series(other).drops), risk)
        return self._difference(name, other, statistic, None, reach, risk)

    def in_each_scene(self, name: str, other: str, statistic: int) -> Floats:
        """`[scene]`: the difference in each of `scenes`, or NaN where one has no samples."""
        first, second = self._series(name).by_scene, self._series(other).by_scene
        if first is None or second is None:
            return np.array([self.value(name, statistic) - self.value(other, statistic)])
        return (first[statistic, 0] - second[statistic, 0]).round(4)  # so that ties are ties

    def share_from_drops(self, name: str, other: str, statistic: int) -> float:
        """The share of a difference's variance that more drops can remove. The scenes make the
        rest."""
        scenes = self._by_scene(name, other, statistic)
        if scenes is None or not np.isfinite(scenes).all() or not scenes[0].var() > 0:
            return 1.0
        return min(1.0, _noise_variance(scenes)[0] / float(scenes[0].var(ddof=1)))

    def _series(self, name: str) -> _Series:
        return self.series.get(name) or _Series(self.drops)

    def _by_scene(self, name: str, other: str | None, statistic: int) -> Floats | None:
        """`[all drops or either half, scene]`, if two scenes or more have a value."""
        first = self._series(name).by_scene
        if first is None:
            return None
        found = first[statistic]
        if other is not None and (second := self._series(other).by_scene) is not None:
            with np.errstate(invalid="ignore"):
                found = found - second[statistic]
        found = found[:, np.isfinite(found[0])]
        return found if found.shape[1] > 1 else None

    def _difference(
        self, name: str, other: str, statistic: int, centre: float | None, reach: float, risk: float
    ) -> Interval:
        value = self.value(name, statistic) - self.value(other, statistic)
        first, second = both = self._series(name), self._series(other)
        twins = first.digest is not None and first.digest == second.digest
        if reach == 0 and (name == other or (twins and math.isinf(self.ceiling))):
            return Interval(0.0, 0.0, 0.0)
        centre = value if centre is None else centre
        steps = [
            0.0 if one.by_rank is None or one.repeats else one.by_rank[statistic, 2] for one in both
        ]
        reach = math.hypot(reach, self._unseen(both, risk), np.nan_to_num(max(steps)))
        limits = first.floor - self.ceiling, self.ceiling - second.floor
        return self._interval(value, centre - reach, centre + reach, both, *limits)

    def _unseen(self, series: Sequence[_Series], risk: float) -> float:
        """The largest share that could have had no case among this many UEs (Clopper and Pearson).

        Drops that agree on a share show no spread, but they do not rule out a rare exception.
        """
        ues = min(one.ues for one in series)
        if math.isinf(self.ceiling) or not ues:
            return 0.0
        return self.ceiling * (1 - (risk / 2) ** (1 / ues))

    @staticmethod
    def _interval(
        value: float, low: float, high: float, series: Sequence[_Series], least: float, most: float
    ) -> Interval:
        """A few drops can agree exactly by chance, which gives no ends."""
        few = any(one.drops < ADVISED_DROPS and not one.repeats for one in series)
        if not math.isfinite(value) or math.isnan(low) or (few and high - low < 1e-9):
            return Interval(value, math.nan, math.nan)
        low, high = max(min(low, value), least), min(max(high, value), most)
        return Interval(value, float(low), float(high))

    def _comparisons(self, statistic: int) -> float:
        """How many independent comparisons all the differences among the series amount to.

        It comes from the largest standardised difference in each resample.
        """
        resampled = self.resampled[:, statistic]
        resampled = resampled[np.isfinite(resampled).any(axis=1)]
        resampled = resampled[:, np.isfinite(resampled).all(axis=0)]
        distinct = np.array(list({row.tobytes(): row for row in resampled}.values()))
        if len(distinct) <= 2 or not distinct.size:
            return 1.0
        largest = np.zeros(distinct.shape[1])
        for k, series in enumerate(distinct[:-1]):
            errors = distinct[k + 1 :] - series
            errors -= errors.mean(axis=1, keepdims=True)
            scores = np.abs(errors) / (errors.std(axis=1, keepdims=True) + 1e-12)
            largest = np.maximum(largest, scores.max(axis=0))
        found = RISK / max(float(2 * ndtr(-np.quantile(largest, CONFIDENCE))), 1e-12)
        return max(1.0, found)


def estimate(
    series: Iterable[tuple[str, NDArray[np.integer], Floats]],
    percents: Sequence[float | None],
    drops: int,
    ceiling: float = math.inf,
    *,
    scene: NDArray[np.integer] | None = None,
    samples_per_ue: int = 1,
) -> Estimates:
    """Estimate percentiles or means of several series, all on the same resamplings.

    A series is a name, each sample's drop from 0 to `drops` - 1, and the samples, of which NaN is
    left out. Only one is held at a time. None among `percents` stands for the mean. `ceiling` is
    the most that a share can be, and `scene` is `[drop]`.
    """
    values, resampled, known = [], [], {}
    held = list(_resamplings(drops)) if drops * RESAMPLES <= _BLOCK_SIZE else None
    scene = np.zeros(drops, int) if scene is None else np.asarray(scene)
    scenes = np.unique(scene)
    in_scenes = [np.flatnonzero(scene == number) for number in scenes]

    def resamplings() -> Iterable[Floats]:
        return held or _resamplings(drops)

    for name, drop, samples in series:
        present = ~np.isnan(samples)
        kept = slice(None) if present.all() else present
        ranked = _Ranked(samples[kept], drop[kept], drops, resamplings)
        found = {percent: ranked.statistic(percent) for percent in set(percents)}
        values.append([found[percent][0] for percent in percents])
        resampled.append([found[percent][1] for percent in percents])
        known[name] = _Series(
            int(np.count_nonzero(ranked.sizes)),
            float(max(ranked.sizes.sum() / samples_per_ue, np.count_nonzero(ranked.sizes))),
            -math.inf if (samples < 0).any() else 0.0,
            zlib.crc32(np.ascontiguousarray(samples).data),
            ranked.repeats(),
            np.array([found[percent][2] for percent in percents]),
            ranked.by_scene(in_scenes, percents) if len(scenes) > 1 else None,
        )
    arrays = np.array(values), np.array(resampled)
    return Estimates(tuple(known), drops, *arrays, ceiling, known, tuple(scenes.tolist()))


def _reach(resampled: Floats, drops: int, risk: float) -> float:
    """Half an interval's width. A resample is NaN if none of its drops has a sample."""
    if drops < MIN_DROPS:
        return math.nan
    known = resampled[~np.isnan(resampled)]
    if not len(known) or np.isinf(known).any():
        return math.inf
    return float(stdtrit(drops - 1, 1 - risk / 2) * known.std() * math.sqrt(drops / (drops - 1)))


def _reach_for_another_scene(scenes: Floats) -> float:
    """Half the width of the 95% interval for the long-run value in one more scene.

    The n scenes' values have a variance s, of which v is the noise of their few drops. A new
    scene lies about their mean with the variance (s - v) + s / n. Both s and v are estimates, so
    this is averaged over their chi-squared distributions, where s is at least v. Without noise,
    it is Student's prediction interval.
    """
    count, (noise, halved) = scenes.shape[1], _noise_variance(scenes)
    if not (spread := float(scenes[0].var(ddof=1))) > 0:
        return 0.0
    squares, of_drops, possible = spread * (count - 1), np.zeros(1), np.ones(1)
    if noise > 0:
        of_drops = noise * halved / chdtri(halved, _EVEN_SHARES)
        possible = chdtr(count - 1, squares / of_drops).clip(1e-12)  # the chance of s >= v
    total = squares / chdtri(count - 1, 1 - _EVEN_SHARES[:, None] * possible)
    deviation = np.sqrt(np.maximum(total - of_drops, 0) + total / count)
    low, high = 0.0, 2 * deviation.max()
    for _ in range(24):
        middle = (low + high) / 2
        missed = np.average(ndtr(-middle / deviation).mean(axis=0), weights=possible)
        low, high = (middle, high) if missed > RISK / 2 else (low, middle)
    return high


def _noise_variance(scenes: Floats) -> tuple[float, int]:
    """The variance that its drops give a scene's value, and the number of scenes that tell it.

    Each half of the drops has twice that variance.
    """
    with np.errstate(invalid="ignore"):
        gaps = scenes[1] - scenes[2]
    gaps = gaps[np.isfinite(gaps)]
    return (float(np.mean(gaps**2)) / 4 if len(gaps) else 0.0), len(gaps)


def _resamplings(drops: int) -> Iterator[Floats]:
    """Blocks `[resample, drop]` of how often each drop is drawn. They are always the same."""
    rng, block = np.random.default_rng(drops), max(1, min(RESAMPLES, _BLOCK_SIZE // drops))
    for first in range(0, RESAMPLES, block):
        rows = min(block, RESAMPLES - first)
        drawn = rng.integers(drops, size=(rows, drops)) + drops * np.arange(rows)[:, None]
        yield np.bincount(drawn.ravel(), minlength=rows * drops).reshape(rows, drops).astype(float)


class _Ranked:
    """One series' samples, with their values in rising order."""

    def __init__(
        self,
        samples: Floats,
        drop: NDArray[np.integer],
        drops: int,
        resamplings: Callable[[], Iterable[Floats]],
    ) -> None:
        self._resamplings = resamplings
        if (drop[1:] < drop[:-1]).any():
            order = np.argsort(drop, kind="stable")
            samples, drop = samples[order], drop[order]
        self._samples, self._drop, self._drops = samples, drop, drops
        self._rising = np.sort(samples)
        self._starts = np.searchsorted(drop, np.arange(drops + 1))  # of each drop's samples
        self.sizes = np.diff(self._starts)

    def statistic(self, percent: float | None) -> tuple[float, Floats, Floats]:
        """A percentile or the mean, the same for each resample, and what its neighbours tell.

        Where many samples are alike, the resamples' values hardly differ, but their ranks do. So
        the last array has the samples at the ends of the rank's interval, which a percentile's
        interval must span. It then has the step to the next sample, by which one more UE could
        move a gain.
        """
        if not (count := len(self._samples)):
            return math.nan, np.full(RESAMPLES, math.nan), np.full(3, math.nan)
        with np.errstate(invalid="ignore"):
            if percent is None:
                mean, resampled = self._mean()
                return mean, resampled, np.array([mean, mean, 0])
            rank, ranks = percent / 100 * (count - 1), self._ranks(percent / 100)
            reach = np.nan_to_num(_reach(ranks, int(np.count_nonzero(self.sizes)), RISK))
            near = rank + np.array([0, -reach, reach, -1, 1])
            value, low, high, below, above = _at_rank(self._rising, near)
            if self._rising[0] >= 0 and (1 - percent / 100) ** count > RISK:
                low = 0.0  # all of so few samples may lie above the percentile
            step = (above - below) / 2 if np.isfinite(above - below) else 0.0
            resampled = np.where(
                np.isnan(ranks), math.nan, _at_rank(self._rising, np.nan_to_num(ranks))
            )
            return float(value), resampled, np.array([low, high, step])

    def repeats(self) -> bool:
        """Whether the drops all have the same samples, which differ among themselves."""
        if len(self._samples) < 2 or np.ptp(self.sizes) or self._rising[0] == self._rising[-1]:
            return False
        rows = self._samples.reshape(self._drops, -1)
        return all(np.array_equal(row, rows[0]) for row in rows[1:])

    def by_scene(self, scenes: list[NDArray[np.intp]], percents: Sequence[float | None]) -> Floats:
        """`[statistic, all drops or either half of them, scene]`, given each scene's drops."""
        by_drop = np.split(self._samples, self._starts[1:-1])
        found = np.full((len(percents), 3, len(scenes)), math.nan)
        for scene, drops in enumerate(scenes):
            for part, wanted in enumerate((drops, drops[::2], drops[1::2])):
                if self.sizes[wanted].any():
                    rising = np.sort(np.concatenate([by_drop[k] for k in wanted]))
                    ranks = np.array([level or 0 for level in percents]) / 100 * (len(rising) - 1)
                    is_mean = [level is None for level in percents]
                    with np.errstate(invalid="ignore"):
                        at_ranks = _at_rank(rising, ranks)
                        found[:, part, scene] = np.where(is_mean, rising.mean(), at_ranks)
        return found

    def _mean(self) -> tuple[float, Floats]:
        sums = np.bincount(self._drop, self._samples, self._drops)
        means = [times @ sums / (times @ self.sizes) for times in self._resamplings()]
        return float(self._samples.mean()), np.concatenate(means)

    def _ranks(self, share: float) -> Floats:
        """The rank of each resample's percentile, which lies near the original rank.

        So count each drop's samples below some marks around that rank. A resample's counts are then
        one product, however many samples there are.
        """
        count = len(self._samples)
        [under] = self._counts_below(np.array([round(share * count)]))
        reach = 6 * np.linalg.norm(under - share * self.sizes) + 3
        near = np.linspace(share * count - reach, share * count + reach, 129).round()
        inner = np.unique(near.clip(0, count)).astype(np.intp)
        marks, first = np.unique([0, *inner, count], return_index=True)
        counts = np.vstack([0 * self.sizes, self._counts_below(inner), self.sizes])[first]
        ranks = []
        for times in self._resamplings():
            up_to, rows = times @ counts.T.astype(float), np.arange(len(times))
            wanted = share * (up_to[:, -1] - 1) + 0.5
            k = (up_to < wanted[:, None]).sum(axis=1).clip(1, len(marks) - 1)
            before, after = up_to[rows, k - 1], up_to[rows, k]
            part = (wanted - before) / np.maximum(after - before, 1)
            rank = marks[k - 1] + part * (marks[k] - marks[k - 1]) - 0.5
            ranks.append(np.where(up_to[:, -1] > 0, rank, math.nan))
        return np.concatenate(ranks)

    def _counts_below(self, marks: NDArray[np.intp]) -> NDArray[np.intp]:
        """`[mark, drop]`: each drop's samples among the lowest `mark`, for rising marks."""
        lowest, highest = self._rising[marks[[0, -1]].clip(0, len(self._rising) - 1)]
        below = self._samples < lowest
        near = np.flatnonzero(below ^ (self._samples <= highest))
        drop = self._drop[near[np.argsort(self._samples[near], kind="stable")]]
        stretches = np.split(drop, marks - np.count_nonzero(below))[:-1]
        counts = np.cumsum([np.bincount(run, minlength=self._drops) for run in stretches], axis=0)
        present = self.sizes > 0
        counts[:, present] += np.add.reduceat(below, self._starts[:-1][present], dtype=np.int32)
        return counts


def _at_rank(rising: Floats, rank: Floats) -> Floats:
    rank = np.clip(rank, 0, len(rising) - 1)
    below, above = (rising[end(rank).astype(np.intp)] for end in (np.floor, np.ceil))
    between = below + (rank - np.floor(rank)) * (above - below)
    return np.where(np.isinf(below), below, between)
