"""One scenario, run at every combination of some keys' values."""

import itertools
import json
import math
import os
import warnings
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from linksim.core.workers import Workers
from linksim.errors import InputError, LinksimWarning
from linksim.experiment.folder import MANIFEST, POINTS, Folder, Kind
from linksim.experiment.points import Over, Point, cell, sweep_verdict
from linksim.experiment.result import Result, load_result
from linksim.experiment.runner import Runner
from linksim.experiment.scenes import traced_scenes
from linksim.experiment.simulate import Run, finish_runs, in_folder
from linksim.experiment.store import Store
from linksim.experiment.verdict import Verdict
from linksim.io.cells import as_text
from linksim.network.scene import Scene
from linksim.scenario.build import make_plan
from linksim.scenario.document import plain
from linksim.scenario.limits import worker_bytes
from linksim.scenario.notes import scenario_notes
from linksim.scenario.saving import files_as_written
from linksim.scenario.scenario import Scenario

MAX_POINTS = 1000
BASE_SCENARIO = "base-scenario.toml"
_SHARED_KEYS = [
    f"compare.{name}" for name in ("metric", "baseline", "outage_percent", "verdict_percent")
]


SWEEP = Kind(
    "sweep",
    2,
    (POINTS, BASE_SCENARIO, "summary.csv", "report.html"),
    {"over": dict},
    resumes=True,
    runs=f"{POINTS}/{'[0-9]' * 4}",
)


class SweepResult:
    """The results of a sweep: what `sweep` and `load_sweep` return.

    Attributes
    ----------
    folder : Path
        Where the sweep is stored.
    over : mapping
        The swept keys, each with its list of values.
    """

    def __init__(self, stored: Folder) -> None:
        self.folder: Path = stored.path
        self.over: Over = stored.manifest["over"]

    def result(self, point: int) -> Result:
        """The whole run of one point.

        Parameters
        ----------
        point : int
            Its number, as in the column `point` of `summary`.

        Returns
        -------
        Result
        """
        found = load_result(_point_folder(self.folder, point))
        # A temporary folder must last as long as any of its points' results.
        weakref.finalize(found, id, self)
        return found

    @cached_property
    def points(self) -> list[Point]:
        """The points that have a finished drop."""
        points = []
        for number in range(len(_combinations(self.over))):
            folder = _point_folder(self.folder, number)
            if (folder / MANIFEST).exists() and Store.open(folder).drops:
                points.append(_point(self.over, load_result(folder)))
        if not points:
            raise InputError(f"{self.folder}: no drop is finished; sweep again with --resume")
        return points

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each point, pair and outage level, with a column for each swept key.

        The other columns are those of `Result.summary`, and then the same for throughput and,
        with a `[service]` target, for the percentage served.
        """
        tables = []
        for point in self.points:
            head = {"point": point.number} | {k: cell(v) for k, v in point.values.items()}
            tables.append(pd.DataFrame(head, point.summary.index).join(point.summary))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def verdict(self) -> Verdict:
        """What to do at which values of the swept keys. Each of `points` has its own, too."""
        settings = self.result(self.points[0].number).scenario.settings
        return sweep_verdict(self.over, self.points, settings)

    def summary_csv(self) -> bytes:
        """`summary` as CSV, with an apostrophe before text that would be taken for a formula."""

        def safe(value: Any) -> Any:
            return as_text(value) if isinstance(value, str) else value

        table = self.summary.assign(**{key: self.summary[key].map(safe) for key in self.over})
        return table.to_csv(index=False, lineterminator="\n").encode()

    def __repr__(self) -> str:
        return f"<SweepResult over {'; '.join(self.over)}: {len(self.points)} points>"

    def _repr_html_(self) -> str:
        return self.verdict._repr_html_()


def sweep(
    scenario: Scenario,
    over: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> SweepResult:
    """Run a scenario at every combination of some keys' values.

    The points run side by side. They meet the same drops wherever their keys leave the channel
    alone.

    Parameters
    ----------
    scenario : Scenario
    over : mapping
        Dotted keys with their values, as in `{"bs.power_dbm": [10, 30]}`. Keys that are joined by
        commas, as in "bs.rows,bs.columns", take each value together. The limit is 1,000 points.
    out, workers, executor, resume, overwrite, progress
        As in `simulate`.

    Returns
    -------
    SweepResult
    """
    if not isinstance(scenario, Scenario):
        raise TypeError("sweep takes a Scenario: pass the file's name through load_scenario")
    pool, lists = Workers(workers, executor), _checked(over)
    Folder.check(out, SWEEP, overwrite, resume=resume)
    scenarios = _Scenarios(scenario, lists, pool, progress)
    drops, most_bytes = _survey(scenarios)
    runner = Runner(pool.within_memory(most_bytes, drops), progress=progress)

    def runs(folder: Path) -> Iterator[Run]:
        for number, (point, scenes) in enumerate(scenarios):
            twin = _point_folder(folder, number - 1) if number else None
            yield Run(point, scenes, _point_folder(folder, number), True, False, twin)

    def run(folder: Path) -> SweepResult:
        files = files_as_written(scenarios.base, BASE_SCENARIO)
        entries = {"over": lists, "fingerprint": {"its keys or values": cell(lists)}}
        if resume and (earlier := Folder.check(folder, SWEEP, False, files, resume=True)):
            earlier.require_resumable(entries["fingerprint"])
            for _ in runs(folder):  # nothing is written until every point is known to be resumable
                pass
        with Folder.writing(folder, SWEEP, entries, files, overwrite, resume=resume) as stored:
            points = [_point(lists, found) for found in finish_runs(runs(folder), runner, drops)]
            result = SweepResult(stored)
            result.points = sorted(points, key=lambda point: point.number)
            stored.write({"summary.csv": result.summary_csv()})
        return result

    return in_folder(out, run)


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Open the folder of an earlier sweep, finished or not.

    Parameters
    ----------
    folder : path
        What `sweep` or `linksim sweep` wrote, with this release or an earlier one.

    Returns
    -------
    SweepResult
    """
    return SweepResult(Folder.open(Path(folder).absolute(), SWEEP))


def _checked(over: Mapping[str, Iterable[Any]]) -> Over:
    if not over:
        raise InputError("a sweep needs a key and its values, as in bs.power_dbm=10,30")
    lists = {}
    for key, values in over.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{key} is swept over {values!r}; give a list of values")
        lists[key] = [plain(value) for value in itertools.islice(values, MAX_POINTS + 1)]
        texts = [json.dumps(value, default=str) for value in lists[key]]
        if not texts or len(set(texts)) < len(texts):
            raise InputError(f"{key} needs at least one value to sweep over, and each only once")
    names = [name.strip() for key in over for name in key.split(",")]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{name} is swept twice; give all its values in one list")
    for name in (name for name in names if name in _SHARED_KEYS):
        raise InputError(f"{name} cannot be swept, since all points share one table and report")
    if math.prod(map(len, lists.values())) > MAX_POINTS:
        raise InputError(f"{' x '.join(over)} make too many points; the limit is {MAX_POINTS:,}")
    return lists


class _Scenarios:
    """The points' scenarios, made one at a time and as often as needed. No file is read twice."""

    def __init__(self, base: Scenario, over: Over, workers: Workers, progress: bool) -> None:
        self.base, self.over = base, over
        self._workers, self._progress = workers, progress  # for a scene that must be traced
        self._contents, self._latest_results = dict(base.source.contents), base.source.results

    def __iter__(self) -> Iterator[tuple[Scenario, tuple[Scene, ...]]]:
        for point in _combinations(self.over):
            changes = {name.strip(): point[key] for key in point for name in key.split(",")}
            results = {**self.base.source.results, **self._latest_results}
            source = replace(self.base.source, contents=self._contents, results=results)
            try:
                scenario = replace(self.base, source=source).with_settings(changes)
                scenario, scenes = traced_scenes(scenario, self._workers, self._progress)
            except InputError as error:
                place = ", ".join(f"{key}={cell(value)}" for key, value in point.items())
                raise InputError(f"{error} (in the sweep, at {place})") from None
            self._contents |= scenario.source.contents
            self._latest_results = scenario.source.results
            yield scenario, scenes


def _survey(scenarios: _Scenarios) -> tuple[int, int]:
    """Check every point, and warn of what is doubtful, before any runs.

    Returns the number of their drops, and the most memory in bytes that a worker needs for one.
    """
    drops, memory, consistent, notes = [], [], set(), Counter[str]()
    for point, _ in scenarios:
        make_plan(point)
        drops.append(point.settings.most_drops)
        memory.append(worker_bytes(point))
        consistent.add(point.settings.channel.spatial_consistency)
        notes.update(scenario_notes(point))
    for note, count in notes.items():
        where = f"At {count} of {len(drops)} points: " if count < len(drops) else ""
        warnings.warn(where + note, LinksimWarning, stacklevel=3)
    if len(consistent) > 1:  # its default follows speed and duration, and would unpair the points
        scenarios.base = scenarios.base.with_settings({"channel.spatial_consistency": True})
    return sum(drops), max(memory)


def _combinations(over: Over) -> list[dict[str, Any]]:
    return [dict(zip(over, values, strict=True)) for values in itertools.product(*over.values())]


def _point_folder(sweep: Path, number: int) -> Path:
    return sweep / POINTS / f"{number:04d}"


def _point(over: Over, result: Result) -> Point:
    settings = result.scenario.settings
    served = ["service"] * settings.service.has_targets
    summary = result.summary_of("capacity", "throughput", settings.compare.metric, *served)
    number = int(result.folder.name)
    values = _combinations(over)[number]
    return Point(number, values, result.verdict, result.notes, summary, result.drops)
