"""Planning, from start to end.

The fast model screens the candidates, surveys the best of them in several scenes, and proposes. In
other scenes, the engine picks a proposal and keeps its significant steps. A plain run, in scenes
that neither has seen, then gives every figure that is reported.
"""

import os
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from linksim.core.geometry import wrap_deg
from linksim.core.workers import Workers
from linksim.experiment.folder import MANIFEST, Folder
from linksim.experiment.runner import Arrays, Runner
from linksim.experiment.simulate import in_folder, run_scenario
from linksim.experiment.statistics import Interval
from linksim.optimize.masts.model import FastModel, Radios, radios_of
from linksim.optimize.masts.outcome import PLAN, RUN, SitePlan, plan_files, stage_names
from linksim.optimize.masts.search import SHORTLISTED, Search, Step
from linksim.optimize.masts.sight import by_line_of_sight
from linksim.optimize.masts.survey import Survey, survey
from linksim.optimize.masts.task import Aim, Rules, Sectors, Task, make_task
from linksim.optimize.masts.trials import Trials, stages_of
from linksim.optimize.masts.wording import RIVAL
from linksim.scenario.limits import worker_bytes
from linksim.scenario.saving import fingerprint
from linksim.scenario.scenario import Scenario

_FINALISTS, _FINALISTS_UES = (
    (3, 24),
    1200,
)  # With few UEs, the fast model errs more, and drops are cheap.
_MOST_TRIED = 60
_ALIKE_DEG = 12, 4  # in bearing, and in tilt


def plan_sites(
    scenario: Scenario,
    add: int = 0,
    candidates: str | os.PathLike[str] | pd.DataFrame | None = None,
    *,
    fixed: Collection[str] = (),
    tilt_deg: tuple[float, float] = (-5, 15),
    sectors: int = 3,
    budget: float | None = None,
    pole_m: float = 5,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> SitePlan:
    """Choose each sector's bearing and tilt, and where new masts go.

    It raises `compare.metric`, which is the share served wherever `[service]` has a target, with
    the baseline's codebooks.

    Parameters
    ----------
    scenario : Scenario
        With a `layout.site_file`.
    add : int
        The most masts to add. One that gains nothing significant is left out.
    candidates : path or pandas.DataFrame, optional
        A position and `height_m` for each place, and perhaps its `name`, its `cost` and its most
        `sectors`. By default, the roofs.
    fixed : collection of str
        The names of sectors and masts that must stay as they are, or "all".
    tilt_deg : (float, float)
        The lowest and highest mechanical downtilt of a sector that is changed or added.
    sectors : int
        The most sectors on a new mast.
    budget : float, optional
        The most that the new masts may cost together. Without it, they are chosen by their gain for
        their cost.
    pole_m : float
        The height of a new mast above its roof, where no candidates are given.
    out, workers, executor, resume, overwrite, progress
        As in `simulate`.

    Returns
    -------
    SitePlan
    """
    task = make_task(scenario, add, candidates, fixed, tilt_deg, sectors, budget, pole_m)
    Folder.check(out, PLAN, overwrite, resume=resume)
    pool = Workers(workers, executor).within_memory(worker_bytes(task.scenario), 64)
    entries = {"fingerprint": fingerprint(task.scenario) | task.fingerprint}

    def run(path: Path) -> SitePlan:
        with Folder.writing(path, PLAN, entries, {}, overwrite, resume=resume) as folder:
            runner, refused = Runner(pool, folder, progress), list[tuple[Step, Interval]]()
            found = propose(task, runner)
            trials = Trials(task, found.finalists, runner)
            steps = found.search.steps(trials.best(found.finalists))
            steps = trials.significant(steps, lambda *step: refused.append(step))
            stages = stages_of(task.rules.today, steps)[1:]
            named = dict(zip(stage_names(len(steps)), stages, strict=True))
            measured = task.measuring(named, {RIVAL: found.rival})
            is_begun = (path / RUN / MANIFEST).exists()
            result = run_scenario(measured, path / RUN, pool, is_begun, False, progress)
            folder.write(plan_files(task, steps, refused, found.rival))
        return SitePlan(folder, result)

    return in_folder(out, run)


@dataclass(frozen=True, eq=False)
class Proposals:
    """What the fast model finds: `finalists`, the best first, and the choice by line of sight."""

    finalists: list[Sectors]
    rival: Sectors
    search: Search
    model: FastModel


def propose(task: Task, runner: Runner) -> Proposals:
    """Screen the candidates, survey a shortlist of them, and search from several starts."""
    rules, radios = task.rules, radios_of(task)
    glance = survey(task, range(len(rules.masts_m)), runner, glance=True)
    rough_model = FastModel(radios, glance)
    rival, shortlist = by_line_of_sight(rules, glance, rough_model), list(rules.candidates)
    if len(shortlist) > SHORTLISTED * rules.add:
        [kept] = runner.map(
            "Shortlisting", _shortlist, (rules, radios, glance), {"shortlist": None}
        )
        shortlist = sorted({*kept["masts"].tolist(), *rules.new_masts(rival)})
    surveyed = survey(task, [*range(rules.standing), *shortlist], runner, glance=False)
    search = Search(rules, model := FastModel(radios, surveyed), shortlist)
    turned = tuple(
        Aim(aim.mast, aim.bearing_deg + 60, rules.allowed_tilt_deg(aim.tilt_deg))
        if k in rules.movable
        else aim
        for k, aim in enumerate(rules.today)
    )
    starts = [rules.today, rival, *[search.aimed(rules.today, sweeps=1)] * bool(rules.add)]
    starts += [turned] * all(rules.is_clear(turned, k) for k in rules.movable)
    pieces = {f"search-{k}": start for k, start in enumerate(dict.fromkeys(starts))}
    found = [
        tuple(Aim(int(mast), *angles_deg) for mast, *angles_deg in piece["sectors"].tolist())
        for piece in runner.map("Searching", _search, (rules, radios, surveyed, shortlist), pieces)
    ]
    ranked = sorted(dict.fromkeys(found), key=search.merit, reverse=True)
    if not rules.add:  # Turns that are each in doubt may be sure together, as the engine will tell.
        bold = Search(rules, model, (), bold=True)
        ranked.insert(1, max(map(bold.completed, (ranked[0], rival)), key=model.value))
    return Proposals(_finalists(task, search, model, ranked), rival, search, model)


def _finalists(
    task: Task, search: Search, model: FastModel, ranked: list[Sectors]
) -> list[Sectors]:
    """The best proposal, and unlike ones that the fast model cannot tell from it."""
    rules, ues, finalists = task.rules, task.scenario.deployment.ue_count, ranked[:1]
    # The engine's race knows nothing of costs.
    most = rules.cost_of(ranked[0]) if task.has_costs and np.isinf(rules.budget) else np.inf
    best = model.value(ranked[0])
    least = best - (1 if model.radios.metric == "service" else best) * 0.5 / np.sqrt(ues)

    def enters(sectors: Sectors) -> bool:
        is_close = rules.cost_of(sectors) <= most and model.value(sectors) >= least
        return is_close and not any(_is_alike(sectors, other) for other in finalists)

    def contenders() -> Iterator[Sectors]:
        yield from ranked
        others = sorted(search.alternatives(ranked[0]), key=model.value, reverse=True)
        yield from map(search.finished, filter(enters, others[:_MOST_TRIED]))

    for sectors in filter(enters, contenders()):
        finalists.append(sectors)
        if len(finalists) >= np.clip(_FINALISTS_UES // ues, *_FINALISTS):
            break
    return finalists


def _is_alike(sectors: Sectors, others: Sectors) -> bool:
    return len(sectors) == len(others) and all(
        any(
            aim.mast == other.mast
            and abs(wrap_deg(aim.bearing_deg - other.bearing_deg)) <= _ALIKE_DEG[0]
            and abs(aim.tilt_deg - other.tilt_deg) <= _ALIKE_DEG[1]
            for other in others
        )
        for aim in sectors
    )


def _shortlist(shared: tuple[Rules, Radios, Survey], _: None) -> Arrays:
    rules, radios, glance = shared
    found = Search(rules, FastModel(radios, glance), rules.candidates).shortlist()
    return {"masts": np.array(found, dtype=int)}


def _search(shared: tuple[Rules, Radios, Survey, Sequence[int]], start: Sectors) -> Arrays:
    rules, radios, surveyed, shortlist = shared
    return {
        "sectors": np.array(Search(rules, FastModel(radios, surveyed), shortlist).completed(start))
    }
