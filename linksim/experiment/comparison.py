"""The rule that chooses among candidates. It knows their estimates, and nothing of scenarios."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from linksim.experiment.metrics import METRICS, Quantity
from linksim.experiment.statistics import ADVISED_DROPS, RISK, Estimates, Interval

_FOR_POWER = 1.35  # an interval this much narrower than a gain proves it four times in five
_LITTLE_NOISE = 0.25  # of a gain's variance; endless drops would narrow its interval by 13%


class Figure(NamedTuple):
    """One quantity at one outage level, such as the median throughput."""

    quantity: Quantity
    percent: float
    estimates: Estimates
    statistic: int

    def value(self, name: str) -> float:
        return self.estimates.value(name, self.statistic)


class Change(NamedTuple):
    """How one candidate differs from another in one figure."""

    name: str
    other: str
    figure: Figure
    gain: Interval

    @property
    def share(self) -> float:
        """The gain as a share of the other's value."""
        base = self.figure.value(self.other)
        return self.gain.value / base if base > 0 else math.copysign(math.inf, self.gain.value)


def ranking(estimates: Estimates, statistic: int, baseline: str) -> list[str]:
    """The candidates from the best down. The baseline wins a tie."""
    values = np.nan_to_num(estimates.values[:, statistic], nan=-math.inf)
    by_name = dict(zip(estimates.names, values, strict=True))
    return sorted(by_name, key=lambda name: (-by_name[name], name != baseline))


class Comparison:
    """Candidates against a baseline.

    A rival is chosen if its gain at the deciding `percent` is proven, and it is not clearly worse
    than the baseline at another. The baseline is kept if no such rival can gain the share `margin`,
    however sure a smaller gain may be.
    `risk` is the chance that any interval at the deciding level misses.

    `estimates` and `throughput` are at each of `percents`. `bounds` cannot be deployed, and count
    as bounds only beside others that can. A baseline that is a bound, or has no data, gives way to
    the first candidate that can be deployed.
    """

    def __init__(
        self,
        quantity: Quantity,
        estimates: Estimates,
        percents: Sequence[float],
        percent: float,
        baseline: str,
        *,
        margin: float = 0.01,
        risk: float = RISK,
        bounds: Collection[str] = (),
        throughput: Estimates | None = None,
    ) -> None:
        level = list(percents).index(percent)
        with_data = [name for name in estimates.names if not np.isnan(estimates.value(name, level))]
        names = [name for name in with_data if name not in bounds] or with_data or [baseline]
        self.bounds = [name for name in with_data if name not in names]
        self.baseline = baseline if baseline in names else names[0]
        self.margin, self.risk, self.all_estimates = margin, risk, estimates
        self.estimates = estimates.only(names)
        self.ranked = ranking(self.estimates, level, self.baseline)
        self.rivals = [name for name in self.ranked if name != self.baseline]
        self.deciding = Figure(quantity, percent, self.estimates, level)
        levels = sorted({percent: k for k, percent in enumerate(percents)}.items())
        self.other_levels = [
            Figure(quantity, other, self.estimates, k)
            for other, k in levels
            if other != percent and not quantity.is_share
        ]
        rates = METRICS["throughput"]
        self.throughputs = (
            [Figure(rates, other, throughput.only(names), k) for other, k in levels]
            if throughput is not None and quantity.column != rates.column
            else []
        )

    @property
    def has_a_question(self) -> bool:
        """Whether there is a rival, and a value above zero."""
        return bool(self.rivals) and self.deciding.value(self.ranked[0]) > 0

    def lead(self, name: str, other: str) -> Interval:
        """At the deciding level, as it is reported: with scenes, for one that was not run."""
        level = self.deciding.statistic
        return self.estimates.difference(name, other, level, chosen=True, risk=self.risk)

    def change(self, name: str, other: str, figure: Figure, *, chosen: bool = True) -> Change:
        """What decides: with scenes, the mean over them."""
        gain = figure.estimates.expected_difference(
            name, other, figure.statistic, chosen=chosen, risk=self.risk if chosen else RISK
        )
        return Change(name, other, figure, gain)

    @cached_property
    def gains(self) -> dict[str, Change]:
        """Each rival's, over the baseline at the deciding level."""
        return {name: self.change(name, self.baseline, self.deciding) for name in self.rivals}

    def losses(self, name: str, figures: Sequence[Figure]) -> list[Change]:
        """Where a rival seems behind the baseline by more than the margin, the largest first."""
        changes = (self.change(name, self.baseline, figure, chosen=False) for figure in figures)
        behind = [loss for loss in changes if loss.gain.value < 0 and loss.share < -self.margin]
        return sorted(behind, key=lambda loss: loss.share)

    def clear_loss(self, name: str, figures: Sequence[Figure]) -> Change | None:
        """The largest of `losses` that is significant."""
        return next((loss for loss in self.losses(name, figures) if loss.gain.high < 0), None)

    @cached_property
    def ruled_out(self) -> dict[str, Change]:
        """The rivals that are clearly worse than the baseline at another outage level."""
        losses = {name: self.clear_loss(name, self.other_levels) for name in self.rivals}
        return {name: loss for name, loss in losses.items() if loss}

    @cached_property
    def hopeful(self) -> list[str]:
        """The rivals that are not ruled out, and may gain more than the margin."""
        return [
            name
            for name, change in self.gains.items()
            if name not in self.ruled_out and not change.gain.high < self.negligible
        ]

    @cached_property
    def choice(self) -> str | None:
        """The rival to use, or the baseline to keep, or None if that is open."""
        if not self.has_a_question:
            return None
        for name in self.hopeful:
            if self.gains[name].gain.low > 0:
                return name
        return None if self.hopeful else self.baseline

    @cached_property
    def depends_on_the_scene(self) -> bool:
        """Whether it is open because the scenes disagree, so that more drops would not help."""
        if not self.has_a_question or self.choice:
            return False
        pairs = [(name, self.baseline, self.deciding.statistic) for name in self.hopeful]
        if not any(np.nan_to_num(self.estimates.in_each_scene(*pair)).any() for pair in pairs):
            return False
        return max(self.estimates.share_from_drops(*pair) for pair in pairs) < _LITTLE_NOISE

    @property
    def needs_drops(self) -> bool:
        """Whether it is open, and more drops can change that."""
        return self.has_a_question and not self.choice and not self.depends_on_the_scene

    def more_drops(self) -> int:
        """About how many more drops would prove one gain or dismiss all, if the gains so far are
        the true ones."""
        if not self.needs_drops:
            return 0

        def growth(gain: Interval, distance: float) -> float:
            known = distance > 0 and math.isfinite(gain.low)
            return (_FOR_POWER * (gain.value - gain.low) / distance) ** 2 if known else math.inf

        gains, done = [self.gains[name].gain for name in self.hopeful], self.estimates.drops
        to_prove = min(growth(gain, gain.value) for gain in gains)
        to_dismiss = max(growth(gain, self.negligible - gain.value) for gain in gains)
        more = done * (min(to_prove, to_dismiss) - 1)
        more = max(ADVISED_DROPS - done, more if math.isfinite(more) else done, 5)
        step = max(5, 10 ** (math.floor(math.log10(more)) - 1))
        return step * math.ceil(more / step)

    def trades(self) -> Iterator[tuple[Change, Change]]:
        """What the decision gives up, the weightiest first: one candidate's gain, and its cost."""
        kept = self.choice or self.baseline
        for name in self.ranked[: self.ranked.index(kept)]:
            # A lead that the figures show must be explained, even if it would not decide.
            lead = self.change(name, self.baseline, self.deciding, chosen=False)
            if name in self.ruled_out and lead.gain.low > 0:
                yield lead, self.ruled_out[name]
                break
        if kept != self.baseline and (loss := self.clear_loss(kept, self.throughputs)):
            yield self.gains[kept], loss
        # Throughput goes first, since it is what users feel. A gain in it is nothing new from a
        # rival that leads anyway.
        behind = self.ranked[self.ranked.index(kept) + 1 :]
        for figures in (self.throughputs, self.other_levels):
            changes = [self.change(name, kept, figure) for name in behind for figure in figures]
            if gains := [c for c in changes if c.gain.low > 0 and c.share > self.margin]:
                gain = max(gains, key=lambda change: change.share)
                yield gain, self.change(gain.name, kept, self.deciding, chosen=False)
                break

    @property
    def negligible(self) -> float:
        """The margin, in the deciding figure's unit."""
        return self.margin * self.deciding.value(self.ranked[0])


def strongest_unknown(gains: np.ndarray, unknowns: pd.DataFrame) -> tuple[str, bool] | None:
    """The unknown that best explains how a gain differs between scenes, and whether it does so
    beyond chance.

    `gains` and the rows of `unknowns` run over the scenes. A number is fitted by a line, and a
    name, such as a material's, by a mean for each. They are compared by their F tests.
    """
    chances = {}
    for name, column in unknowns.items():
        known = np.isfinite(gains) & column.notna().to_numpy()
        gain, drawn = gains[known], column[known]
        if drawn.nunique() < 2 or not np.ptp(gain) > 0:
            continue
        if pd.api.types.is_numeric_dtype(drawn):
            used, explained = 1, np.corrcoef(drawn.to_numpy(float), gain)[0, 1] ** 2
        else:
            means = pd.Series(gain).groupby(drawn.to_numpy()).transform("mean").to_numpy()
            used, explained = drawn.nunique() - 1, means.var() / gain.var()
        if (left := len(gain) - 1 - used) > 0:
            chances[str(name)] = fdtrc(
                used, left, explained / max(1 - explained, 1e-12) * left / used
            )
    if not chances:
        return None
    strongest = min(chances, key=chances.__getitem__)
    return strongest, bool(chances[strongest] * len(chances) < RISK)
