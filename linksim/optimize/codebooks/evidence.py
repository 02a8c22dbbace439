"""What a design found and measured."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linksim.beams.codebook import Codebook
from linksim.beams.named import NamedCodebooks
from linksim.core.text import counted
from linksim.experiment.race import estimates_of
from linksim.experiment.statistics import Estimates, Interval
from linksim.optimize.codebooks.candidate import (
    FITTED_ORIGINS,
    Arrays,
    Step,
    groups,
    nested,
    pack,
    unpack,
    within,
)
from linksim.optimize.codebooks.objective import Objective
from linksim.optimize.codebooks.task import Guard, Task
from linksim.optimize.codebooks.trial import Series, Trial

# "family" and the ideal beams are only in format 1.
LABELS = {
    "family": "Best family",
    "textbook": "Best textbook",
    "lloyd": "Lloyd's algorithm",
    "shared": "One table for all sectors",
    "designed": "New table",
    "smallest": "Smallest that is as good",
    "ideal": "Ideal beam for each UE",
    "ideal_alone": "Ideal, no interference",
}
SIZE_STEP = "beams-"
CHECKED_STEPS = ("start", "textbook", "designed")
_PARTS = {"family": "family", "textbook": "grid", "designed": "weights"}
_FIGURES = [name + end for name in ("value", "gain", "over_start") for end in ("", "_low", "_high")]


class Change(NamedTuple):
    """A step's gain over the user's codebook at one level, which `where` puts in words."""

    level: Objective
    where: str
    gain: Interval
    start: float


@dataclass(eq=False, repr=False)
class Evidence:
    """The steps of a design, their trials, and the statistics of those. See `Design`."""

    task: Task
    steps: Mapping[str, Step]
    trial: Trial
    check_trials: Mapping[str, Trial] = field(default_factory=dict)
    size_scores: Mapping[int, float] = field(default_factory=dict)
    start_score: float = 0.0
    modelled: Sequence[Sequence[float]] = ()  # [start or bound, level]
    out_of_reach: float = 0.0
    left_out: float = 0.0
    scenes: Sequence[Mapping[str, Any]] = ()  # the number and the drawn values of each
    remarks: Sequence[str] = ()  # on candidates that were turned down
    searched: bool = True
    folder: Path | None = None

    @property
    def codebook(self) -> Codebook | NamedCodebooks:
        """The designed codebook, after quantisation. If both ends were designed, it is the BS's."""
        return self.steps["designed"].codebook

    @property
    def codebooks(self) -> dict[str, Codebook | NamedCodebooks]:
        """The result of each designed end, "bs" or "ue"."""
        return self.steps["designed"].codebooks

    @property
    def refined(self) -> bool:
        """Whether fitted weights won. If not, the result is a textbook codebook or the start."""
        return self.steps["designed"].origin in FITTED_ORIGINS

    @property
    def is_cross_validated(self) -> bool:
        """Whether one path set gave all figures. A stored task has lost its scenes."""
        return self.task.is_cross_validated and len(self.scenes) < 2 and not self.trial.seen

    @property
    def start_name(self) -> str:
        """The user's own name for the codebook that the design started from, or for the pair."""
        return "/".join(self.task.names[end] for end in ("bs", "ue") if end in self.task.ends)

    @property
    def labels(self) -> dict[str, str]:
        """The steps that were measured, each with its label."""
        sizes = {
            name: counted(self.beams(name), "beam") for name in self.steps if SIZE_STEP in name
        }
        known = {"start": self.start_name} | LABELS | sizes
        return {name: label for name, label in known.items() if name in self.trial.samples}

    @property
    def levels(self) -> list[Objective]:
        """The objective, the median, the other outage levels, and the mean."""
        return self.task.levels

    @cached_property
    def estimates(self) -> Estimates:
        """A series for each step, and a statistic for each of `levels`."""
        return self._estimates(self.trial.samples, self.levels)

    @cached_property
    def bound(self) -> list[float]:
        """At each of `levels`: about what a table of any size would give. The training model says
        how far that lies above the start. It is empty if a table that was run has passed it."""
        if not len(self.modelled):
            return []
        (start, bound), aim = np.array(self.modelled), self.task.objective
        measured = np.array([self.estimates.value("start", k) for k in range(len(self.levels))])
        scale = aim.quantity.scale
        if "throughput" in aim.metric and start[mean := self.levels.index(aim.at(None))] > 0:
            scale = measured[mean] / start[mean]  # the model knows no overhead
        estimated = np.minimum(measured + scale * (bound - start), aim.quantity.ceiling)
        reached = self.estimates.values.max(axis=0)
        return [] if reached[0] > estimated[0] else np.fmax(estimated, reached).tolist()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each step and the bound at each level, with its `gain` over the best textbook codebook,
        and that `over_start`."""
        rows, nan = [], math.nan
        for k, level in enumerate(self.levels):
            rows += [(str(level), name, *_figures(self.estimates, name, k)) for name in self.labels]
            for bound in self.bound[k : k + 1]:
                gains = (bound - self.estimates.value(name, k) for name in ("textbook", "start"))
                ends = (end for value in (bound, *gains) for end in (value, nan, nan))
                rows.append((str(level), "bound", *ends))
        return pd.DataFrame(rows, columns=["level", "codebook", *_FIGURES])

    @cached_property
    def parts(self) -> pd.DataFrame:
        """The gain over the start at each level, split into the textbook's grid and the weights."""
        order = ["start", *(name for name in _PARTS if name in self.steps)]
        parts = {_PARTS[name]: (name, before) for before, name in pairwise(order)}
        rows = [
            (str(level), part, *astuple(self.estimates.difference(name, before, k)))
            for k, level in enumerate(self.levels)
            for part, (name, before) in (parts | {"total": ("designed", "start")}).items()
        ]
        return pd.DataFrame(rows, columns=["level", "part", "gain", "gain_low", "gain_high"])

    @cached_property
    def checks(self) -> pd.DataFrame:
        """As `summary`, for the objective under each other condition."""
        conditions = {f"with {words}": trial.samples for words, trial in self.check_trials.items()}
        if self.trial.seen:
            conditions["at the places of training"] = self.trial.seen
        rows = []
        for condition, samples in conditions.items():
            checked = {step: samples[step] for step in CHECKED_STEPS if step in samples}
            found = self._estimates(checked, self.levels[:1])
            rows += [(condition, name, *_figures(found, name, 0)) for name in found.names]
        return pd.DataFrame(rows, columns=["condition", "codebook", *_FIGURES])

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """For each number of beams: the training model's value and gain over the start, the same
        from the simulator with all overhead, and whether it is `as_good` as the start."""
        scale, rows = self.task.objective.quantity.scale, []
        for beams, score in self.size_scores.items():
            row = {"beams": beams, "model_value": scale * score}
            rows.append(row | {"model_gain": scale * (score - self.start_score)})
            if (name := f"{SIZE_STEP}{beams}") in self.steps:
                measured = zip(_FIGURES, _figures(self.estimates, name, 0), strict=True)
                rows[-1] |= {column: value for column, value in measured if "gain" not in column}
                rows[-1]["as_good"] = self.is_as_good(name)
        return pd.DataFrame(rows, columns=None if rows else ["beams", "model_value", "model_gain"])

    def beams(self, step: str) -> int:
        """A step's finest beams in a sector, or on all modules of a device."""
        return self.steps[step].candidates[-1].beam_count

    def beam_use(self, step: str, end: str) -> list[NDArray]:
        """For each of a step's tables at one end: the samples on each of its finest beams."""
        candidate = next(one for one in self.steps[step].candidates if one.owners.end == end)
        usage = self.trial.usage.get(f"{step}-{end}", [np.zeros((0, 2), int)])
        holder, beam = np.concatenate(usage).T
        table = np.array(candidate.owners.table_of)[holder]
        return [
            np.bincount(beam[table == k], minlength=len(book.finest))
            for k, book in enumerate(candidate.tables)
        ]

    def is_as_good(self, step: str) -> bool:
        """Whether a step is shown to lose less than the margin, and loses at no guard."""
        gain = self.estimates.expected_difference(step, "start", 0)
        return gain.low > -self.margin and not self.losses(step)[gain.high < 0 :]

    @property
    def margin(self) -> float:
        """The difference from the start that does not matter, by `compare.margin_percent`."""
        return self.task.margin(self.estimates.value("start", 0))

    def losses(self, step: str) -> list[Change]:
        """Where a step is significantly behind the start: at the objective, and at each guard."""
        changes = self.changes(step, [(self.task.objective, None), *self.task.guards])
        return [change for change in changes if change.gain.high < 0]

    @cached_property
    def trades(self) -> list[Change]:
        """Each level at which the result is significantly behind the start."""
        levels = [(level, None) for level in (*self.levels, *self.task.rate_levels)]
        return [change for change in self.changes("designed", levels) if change.gain.high < 0]

    def gain(self, step: str, rival: str = "start", level: int = 0) -> Interval:
        """A step's gain, with an interval that can be read in percent of the rival's value.

        `level` is a place in `levels`. A scene with a low value has a higher percentage for the
        same difference. So the interval is that of the difference from the rival times the ratio
        of the two.
        """
        estimates, aim = self.estimates, self.levels[level]
        gain, base = estimates.difference(step, rival, level), estimates.value(rival, level)
        if not (aim.is_relative and len(self.scenes) > 1 and base > 0 and gain.value):
            return gain
        scaled = [drop * (1 + gain.value / base) for drop in self.trial.samples[rival]]
        both = self._estimates({step: self.trial.samples[step], rival: scaled}, [aim])
        rest = both.difference(step, rival, 0)
        low = gain.value + rest.low
        if gain.low > 0:  # however near zero the rival comes, this much is gained
            low = max(low, gain.low * base / estimates.level(rival, level).high)
        return Interval(gain.value, low, gain.value + rest.high)

    def changes(self, step: str, guards: Sequence[Guard]) -> Iterator[Change]:
        """A step against the start, at each of these guards that was recorded."""
        trial = self.trial
        for level, device in guards:
            series, suffix, where = trial.samples, "", str(level)
            if level not in self.levels:
                series, suffix = trial.rates, f"-{level.metric}"
            if not series or (device is not None and not trial.device):  # as in format 1
                continue
            samples = {name: series[name + suffix] for name in (step, "start")}
            if device is not None:
                where += f" {self.task.devices[device]}"
                for name, drops in samples.items():
                    both = zip(drops, trial.device["all"], strict=True)
                    samples[name] = [drop[devices == device] for drop, devices in both]
            estimates = self._estimates(samples, [level])
            gain = estimates.expected_difference(step, "start", 0)
            yield Change(level, where, gain, estimates.value("start", 0))

    def _estimates(self, samples: Series, levels: Sequence[Objective]) -> Estimates:
        percents, ceiling = [level.percent for level in levels], levels[0].quantity.ceiling
        return estimates_of(samples, percents, ceiling, max(len(self.scenes), 1))

    def to_arrays(self) -> Arrays:
        """All but the task, as plain arrays that `from_arrays` takes."""
        arrays = nested("trial", self.trial.to_arrays())
        for name, step in self.steps.items():
            arrays |= nested(f"steps/{name}", pack(step.candidates))
        for k, trial in enumerate(self.check_trials.values()):
            arrays |= nested(f"checks/{k}", trial.to_arrays())
        return arrays | {
            "check_words": np.array([*self.check_trials], dtype=str),
            "sizes": np.array([*self.size_scores.items()]),
            "scenes": np.array(json.dumps(self.scenes)),
            "remarks": np.array(self.remarks, dtype=str),
            **{name: np.array(getattr(self, name)) for name in _PLAIN},
        }

    @classmethod
    def from_arrays(cls, task: Task, arrays: Arrays, folder: Path) -> Self:
        """The design that `to_arrays` gave."""
        steps, checks = (groups(within(part, arrays)) for part in ("steps", "checks"))
        check_trials = map(Trial.from_arrays, checks.values())
        plain = {name: arrays[name].tolist() for name in (*_PLAIN, "remarks") if name in arrays}
        return cls(
            task.within_reach(plain.get("out_of_reach", 0)),
            {name: Step(tuple(unpack(task, part))) for name, part in steps.items()},
            Trial.from_arrays(within("trial", arrays)),
            dict(zip(arrays["check_words"].tolist(), check_trials, strict=True)),
            {int(beams): score for beams, score in arrays["sizes"].tolist()},
            scenes=json.loads(str(arrays.get("scenes", "[]"))),
            folder=folder,
            **plain,
        )


_PLAIN = ("start_score", "modelled", "out_of_reach", "left_out", "searched")


def _figures(estimates: Estimates, name: str, level: int) -> tuple[float, ...]:
    gains = (
        estimates.difference(name, rival, level)
        if rival in estimates.names
        else Interval(math.nan, math.nan, math.nan)
        for rival in ("textbook", "start")
    )
    return tuple(end for one in (estimates.level(name, level), *gains) for end in astuple(one))
