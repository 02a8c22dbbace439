"""The engine's choice among the proposals, in scenes and drops that the search has not seen."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from numpy.typing import NDArray

from linksim.experiment.experiment import Experiment
from linksim.experiment.metrics import quantity_of
from linksim.experiment.race import estimates_of, race
from linksim.experiment.runner import Runner
from linksim.experiment.scenes import traced_scenes
from linksim.experiment.statistics import Interval
from linksim.optimize.masts.search import Step
from linksim.optimize.masts.survey import FIRST_DROP, rough, scene_numbers
from linksim.optimize.masts.task import Keys, Rules, Sectors, Task
from linksim.scenario.build import make_plan

_ENOUGH_UES, _LEAST_DROPS = 4000, 8
_MANY_MOUNTS = 1000  # Beyond these, the facades are left to the run that measures.


class Trials:
    """Runs sets of sectors on the engine, and none twice on one drop.

    Their masts must be among those of `proposals`, for which the scenes are traced.
    """

    def __init__(self, task: Task, proposals: Sequence[Sectors], runner: Runner) -> None:
        scenario, numbers = task.scenario, scene_numbers(task.scenario, 1)
        settings, place = scenario.settings, scenario.deployment.place
        if place and place.has_scenes and numbers:
            changes: Keys = {"scene.rays": rough(place.request.scene, 4, 3).settings.rays}
            if place.homes and len(kinds := place.homes.mounts.kind) > _MANY_MOUNTS:
                changes |= {"homes.mounts": ["roof"]} if "roof" in kinds else {}
            scenario = scenario.with_settings(changes)
        self._task, self._runner = task, runner
        self._names: dict[Sectors, str] = {}
        self._samples: dict[Sectors, list[NDArray]] = {}
        self._rounds = 0
        scenario = task.with_lists({self._name(one): one for one in proposals}, scenario)
        self._scenario, self._scenes = traced_scenes(
            scenario, runner.workers, runner.progress, numbers
        )
        self._quantity = quantity_of(settings, settings.compare.metric)
        self._percents = self._quantity.statistics([settings.compare.verdict_percent or 50])
        enough = _ENOUGH_UES / scenario.deployment.ue_count
        wanted = max(min(enough, 2 * settings.fixed_drops), _LEAST_DROPS)
        first, scenes = FIRST_DROP // 2, len(self._scenes)
        self._drops = range(first, first + scenes * math.ceil(wanted / scenes))

    def best(self, proposals: Sequence[Sectors]) -> Sectors:
        """The winner of a race."""
        named = {self._name(sectors): sectors for sectors in proposals}

        def run_round(names: list[str], drops: range) -> dict[str, list[NDArray]]:
            self._run([named[name] for name in names], drops.stop)
            rows = slice(drops.start - self._drops.start, drops.stop - self._drops.start)
            return {name: self._samples[named[name]][rows] for name in names}

        margin = self._scenario.settings.compare.margin_percent / 100
        contest = {"best": list(named)}
        left = race(contest, self._drops, run_round, self._percents, trifle=lambda *_: margin / 2)
        return named[left["best"][0]]

    def significant(
        self, steps: Sequence[Step], refuse: Callable[[Step, Interval], None]
    ) -> list[Step]:
        """The steps that each gain significantly. The others go to `refuse`, the last first."""
        steps = list(steps)
        while True:
            stages = stages_of(self._task.rules.today, steps)
            self._run(stages if steps else [], self._drops.stop)
            gains = [self._gain(*pair) for pair in zip(stages[1:], stages, strict=False)]
            if not (failed := [k for k, (_, counts) in enumerate(gains) if not counts]):
                return steps
            steps, left_out = self._without(steps, failed[-1])
            if left_out.aims or left_out.added:
                refuse(left_out, gains[failed[-1]][0])

    def _without(self, steps: list[Step], k: int) -> tuple[list[Step], Step]:
        """The steps, and what is left out. Its aims go to the next, if they gain by the end."""
        rules, step, later = self._task.rules, steps[k], steps[k + 1 :]
        fewer = list(_still_possible(rules, [*steps[:k], *later]))
        if step.aims and later:
            put_off = [*steps[:k], replace(later[0], aims=step.aims + later[0].aims), *later[1:]]
            ends = [stages_of(rules.today, one)[-1] for one in (put_off, fewer)]
            self._run(ends, self._drops.stop)
            if self._gain(*ends)[1]:
                return put_off, replace(step, aims=())
        return fewer, step

    def _gain(self, sectors: Sectors, over: Sectors) -> tuple[Interval, bool]:
        """The mean gain, and whether it is both significant and more than a trifle."""
        scale = self._quantity.scale
        samples = {
            name: [scale * values for values in self._samples[one]]
            for name, one in {"after": sectors, "before": over}.items()
        }
        found = estimates_of(samples, self._percents, self._quantity.ceiling, len(self._scenes))
        gain = found.expected_difference("after", "before", 0)
        least = self._task.rules.least_gain * abs(found.value("before", 0))
        return gain, gain.value > least and not gain.low <= 0  # alike in all drops, it has no ends

    def _name(self, sectors: Sectors) -> str:
        return self._names.setdefault(sectors, f"list {len(self._names)}")

    def _run(self, lists: Sequence[Sectors], stop: int) -> None:
        by_start: dict[int, dict[str, Sectors]] = {}
        for sectors in lists:
            if (start := self._drops.start + len(self._samples.setdefault(sectors, []))) < stop:
                by_start.setdefault(start, {})[self._name(sectors)] = sectors
        table, column = self._quantity.table, self._quantity.column
        for start, named in by_start.items():
            plan = make_plan(self._task.with_lists(named, self._scenario))
            experiment = Experiment(plan, self._scenes).only(named)
            self._rounds += 1
            label = f"Choosing, round {self._rounds}"
            found = self._runner.samples(label, experiment, range(start, stop), table, [column])
            for name, sectors in named.items():
                self._samples[sectors] += found[column][name]


def stages_of(today: Sectors, steps: Sequence[Step]) -> list[Sectors]:
    """The sectors today, and after each step."""
    stages = [today]
    for step in steps:
        stages.append(step.after(stages[-1]))
    return stages


def _still_possible(rules: Rules, steps: Sequence[Step]) -> Iterator[Step]:
    """The steps, without turns towards a sector that is no longer to move away."""
    sectors = rules.today
    for step in steps:
        while blocked := [k for k, _ in step.aims if not rules.is_clear(step.after(sectors), k)]:
            step = replace(step, aims=tuple(pair for pair in step.aims if pair[0] not in blocked))
        if step.aims or step.added:
            sectors = step.after(sectors)
            yield step
