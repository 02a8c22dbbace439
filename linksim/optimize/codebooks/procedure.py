"""Designing codebooks: train on some drops, choose on others, and measure on unseen ones."""

import os
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from linksim.core.arrays import Floats
from linksim.core.workers import Workers
from linksim.experiment.folder import Folder
from linksim.experiment.race import ByDrop, race
from linksim.experiment.runner import Runner, arrays_file
from linksim.optimize.codebooks import wording
from linksim.optimize.codebooks.assignment import SideName
from linksim.optimize.codebooks.candidate import Candidate, Step
from linksim.optimize.codebooks.design import DESIGN, RESULT_FILE, Design, design_folder
from linksim.optimize.codebooks.evidence import CHECKED_STEPS, SIZE_STEP
from linksim.optimize.codebooks.search import bound
from linksim.optimize.codebooks.search.candidates import find_candidates, start_candidate
from linksim.optimize.codebooks.task import Options, Task, make_task
from linksim.optimize.codebooks.training.data import TrainingData, gather, training_batches
from linksim.optimize.codebooks.training.drops import DropSource, SphereSource
from linksim.optimize.codebooks.trial import Setup, check_setups, other_path_sets, run_trial
from linksim.scenario.scenario import Scenario

NEAR_MARGINS = 2  # a bound within so many times `compare.margin_percent` ends the search
GROUP_UES, MOST_GROUPS = 25, 8  # a race resamples such groups, so that it can end after two drops
TRIFLE = 0.02  # a candidate leaves the race once it cannot lead by more


def design_codebook(
    scenario: Scenario,
    side: Literal["bs", "ue", "both"] = "bs",
    *,
    per_sector: bool = False,
    metric: str | None = None,
    outage_percent: float | None = None,
    mean: bool = False,
    beams: int | Sequence[int] | None = None,
    like: str | None = None,
    partner: str | None = None,
    out: str | os.PathLike[str] | None = None,
    allow_trade: bool = False,
    keep_counts: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    training_drops: int | None = None,
    choosing_drops: int | None = None,
    steps: int | None = None,
    mast_error_deg: float | None = None,
    other_paths: Sequence[str | os.PathLike[str]] | None = None,
) -> Design:
    """Find the best codebooks for this deployment, under its hardware's limits.

    Most designs need only the first four arguments. The last five only set the effort and add
    checks.

    Parameters
    ----------
    scenario : Scenario
        Its own drops and scenes give every figure. Neither training nor choosing sees them.
    side : {"bs", "ue", "both"}
        Whose codebooks to design. Each radio type, UE type and listed module gets its own.
    per_sector : bool
        Whether each sector gets its own table.
    metric : str, optional
        "spherical", or any value of `compare.metric`, which is the default.
    outage_percent : float, optional
        The percentile to raise. By default it is the verdict's, and 50 for spherical coverage.
    mean : bool
        Raise the mean instead.
    beams : int or sequence of int, optional
        The sizes to design: the finest beams of a sector, or of all modules of a device together.
        By default it is the size of your table. For both ends, it is the BS's.
    like : str, optional
        Your table, from which gains are counted; for both ends, a pair. By default it is the
        baseline's.
    partner : str, optional
        The codebook of the end that stays as it is. By default it is the baseline's.
    out : path, optional
        A folder that keeps the finished work and the result, for `resume` and `load_design`.
    allow_trade : bool
        Let the result be worse than your table at the median, at the cell edge or in a grip.
    keep_counts : bool
        For spherical coverage, keep each listed module's number of beams. If not, only the device's
        total is kept.
    resume, overwrite : bool
        Continue the design in `out`, or replace it.
    workers : int, optional
        The number of local processes; by default one for each core. The result is the same.
    executor : concurrent.futures.Executor, optional
        It takes the place of local processes.
    progress : bool
        Whether to show progress bars.
    training_drops, choosing_drops : int, optional
        The drops that candidates are fitted to, and those that decide among them. With either, the
        unseen drops are exactly the scenario's. Otherwise more are added where those are too few.
    steps : int, optional
        Gradient steps on the weights. With 0, the result is a textbook codebook or your table. If
        it is given, the search runs even where the bound says that it cannot pay.
    mast_error_deg : float, optional
        The spread of each mast's error in bearing, under which the result is checked. That in tilt
        is half of it. The default is 2, or 0 with plausible scenes, which hold such errors already.
    other_paths : sequence of path, optional
        Path sets of the same points, on which the result is checked. By default they are those
        beside the scenario's whose names continue its name, as "paths-brick" does "paths".

    Returns
    -------
    Design
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(
            "design_codebook takes a Scenario: pass the file's name through load_scenario"
        )
    options = Options(
        side,
        per_sector,
        like,
        partner,
        outage_percent,
        mean,
        metric,
        training_drops,
        choosing_drops,
        steps,
        mast_error_deg,
        None if other_paths is None else tuple(os.fspath(path) for path in other_paths),
        keep_counts,
        None if beams is None else tuple(sorted(set(np.atleast_1d(beams).tolist()))),
        allow_trade,
    )
    pool = Workers(workers, executor)
    Folder.check(out, DESIGN, overwrite, resume=resume)
    task = make_task(scenario, options, pool, progress)
    others = other_path_sets(task)
    # One thread, so that the weights do not depend on the number of cores.
    with (
        design_folder(task, None if out is None else Path(out), resume, overwrite) as folder,
        threadpool_limits(1),
    ):
        design = _design(task, others, Runner(pool, folder, progress))
        if folder:
            design.folder = folder.path
            folder.write({RESULT_FILE: arrays_file(design.to_arrays())})
    return design


def _design(task: Task, others: dict[str, Task], runner: Runner) -> Design:
    search = _Search(task, runner)
    for end in task.ends:
        search.design(end)
    task = search.task
    if not search.searched:
        task = replace(task, unseen=range(task.scenario.settings.fixed_drops))
    trial = run_trial("Unseen drops", "unseen", Setup(task, search.steps), task.unseen, runner)
    out_of_reach = search.out_of_reach
    if not (out_of_reach or task.spherical):
        # Some beam could reach these UEs, but the best table that was found does not.
        unserved = float(np.mean(np.concatenate(trial.samples["designed"]) == 0))
        if 100 * unserved > (task.objective.percent or 100):
            out_of_reach, task = unserved, task.within_reach(unserved)
    design = Design(
        task,
        search.steps,
        trial,
        size_scores=search.size_scores,
        start_score=search.start_score,
        modelled=bound.at_levels(task, search.bounds).tolist(),
        out_of_reach=out_of_reach,
        scenes=[{"scene": scene.number, **scene.values} for scene in task.scenes],
        searched=search.searched,
    )
    design = _without_losses(design, search.reserves)
    sizes = (step for step in design.steps if step.startswith(SIZE_STEP))
    if smallest := next(filter(design.is_as_good, sizes), None):
        design = _with_copy(design, "smallest", smallest)
    if design.steps["designed"].origin == "start":
        return design
    setup = Setup(task, {name: design.steps[name] for name in CHECKED_STEPS})
    others = {name: replace(other, objective=task.objective) for name, other in others.items()}
    checks = {
        words: run_trial(
            f"With {words}",
            f"check-{design.steps['designed'].origin}-{k}",
            check,
            task.unseen,
            runner,
        )
        for k, (words, check) in enumerate(check_setups(setup, others))
    }
    return replace(design, check_trials=checks)


def _without_losses(design: Design, reserves: Sequence[str]) -> Design:
    """The unseen drops pick no winner, which would inflate its gain. They only turn down one that
    loses significantly, at a guard or to a rival, and the next in the race takes its place."""
    steps, lead = ["designed", *reserves], design.estimates.expected_difference
    losses = {step: design.losses(step) for step in steps}
    safe = [step for step in steps if not losses[step]]
    unbeaten = (step for step in safe if not any(lead(rival, step, 0).low > 0 for rival in safe))
    chosen, before = next(unbeaten, "start"), design.estimates.value("start", 0)
    remarks = [
        f"A table that gains {wording.change(design.levels[0], gain, before)} was turned down, "
        f"since it {wording.lost(losses[step][0])}. --allow-trade accepts such a loss."
        for step in steps[: [*steps, "start"].index(chosen)]
        if losses[step] and (gain := lead(step, "start", 0)).low > 0
    ]
    if lead(chosen, "start", 0).high < design.margin:
        chosen = "start"
    return replace(_with_copy(design, "designed", chosen), remarks=remarks[:1])


def _with_copy(design: Design, name: str, source: str) -> Design:
    steps = {**design.steps, name: design.steps[source]}
    return replace(design, steps=steps, trial=design.trial.with_copy(name, source))


@dataclass
class _Search:
    """Designs one end after the other, each beside the result at the end before.

    Attributes
    ----------
    reserves
        The steps that may take the result's place, the best first.
    bounds
        For each end so far: `[start or bound, ue]`, by the training model.
    """

    task: Task
    runner: Runner
    steps: dict[str, Step] = field(default_factory=dict)
    reserves: list[str] = field(default_factory=list)
    size_scores: dict[int, float] = field(default_factory=dict)
    start_score: float = 0.0
    bounds: list[Floats] = field(default_factory=list)
    out_of_reach: float = 0.0
    searched: bool = False

    def design(self, end: SideName) -> None:
        """Find this end's bound, and if there is room under it, its candidates and their winner."""
        task, start, batches = (
            self.task,
            start_candidate(self.task, end),
            training_batches(self.task),
        )
        choice = self.steps["designed"].installed(task.start) if self.steps else task.start
        source = SphereSource(task) if task.spherical else DropSource(task, end, choice)
        spectra = gather(source, end, batches[: bound.BATCHES], self.runner)
        out_of_reach = 1 - float(np.concatenate([batch.reachable for batch in spectra]).mean())
        if not self.steps and 100 * out_of_reach > (task.objective.percent or 100):
            self.out_of_reach, self.task = out_of_reach, (task := task.within_reach(out_of_reach))
        sizes = task.options.beams if end == task.ends[-1] else None
        if (
            self._may_pay(TrainingData(task, start, spectra))
            or sizes
            or task.options.steps is not None
        ):
            if end == "bs" and task.is_fitted_to_place and not task.has_scenes:
                swaying = DropSource(task, end, choice, sways=True)
                spectra = gather(swaying, "swayed", batches, self.runner)
            else:
                spectra += gather(source, end, batches[bound.BATCHES :], self.runner)
            self.searched, found = True, self._best(TrainingData(task, start, spectra), sizes)
        else:
            found = dict.fromkeys(("start", "textbook", "lloyd", "designed"), start)
        self.steps = {name: self._joined(name, candidate) for name, candidate in found.items()}

    def _may_pay(self, data: TrainingData) -> bool:
        self.bounds.append(bound.start_and_bound(data))
        start, best = bound.at_levels(self.task, self.bounds[-1:])
        room, aim = best[0] - start[0], self.task.objective
        if self.runner.progress:
            gain = f"{room * aim.quantity.scale:.3g} {aim.gain_unit}"
            if start[0] > 0 and aim.is_relative:
                gain = f"{room / start[0]:.1%}"
            print(f"A table of any size would gain about {gain} in {aim}.", file=sys.stderr)
        return not room < NEAR_MARGINS * self.task.margin(start[0])

    def _best(self, data: TrainingData, sizes: Sequence[int] | None) -> dict[str, Candidate]:
        """By step: the candidate at this end."""
        wanted: Sequence[int | None] = sizes or (None,)
        found = {size: find_candidates(data, size, self.runner) for size in wanted}
        entrants, contests = {"start": data.start}, dict[str, list[str]]()
        for size, candidates in found.items():
            names = {
                f"{step}-{size}": step
                for step in candidates
                if self.task.steps or step == "textbook"
            }
            entrants |= {name: candidates[step] for name, step in names.items()}
            contests |= {f"{SIZE_STEP}{size}": [*names]} if size else {}
        left = self._race(data.end, entrants, {"designed": [*entrants], **contests})
        winners = {contest: entrants[ranked[0]] for contest, ranked in left.items()}
        best = winners["designed"]
        nearest = min(
            found.values(), key=lambda one: abs(one["lloyd"].beam_count - best.beam_count)
        )
        steps = {step: one for step, one in nearest.items() if step != "weights"}
        steps |= {
            f"{SIZE_STEP}{one.beam_count}": one for k, one in winners.items() if k in contests
        }
        ranks = {entrants[name]: rank for rank, name in enumerate(left["designed"])}
        allowed = [step for step, one in steps.items() if one in entrants.values()]
        self.reserves = sorted(
            allowed, key=lambda k: (ranks.get(steps[k], len(ranks)), -steps[k].score)
        )
        if sizes:
            self.start_score = _modelled(data, data.start)
            sized = (one for step, one in steps.items() if step.startswith(SIZE_STEP))
            self.size_scores = {one.beam_count: _modelled(data, one) for one in sized}
        return {"start": data.start, **steps, "designed": best}

    def _race(
        self, end: SideName, entrants: Mapping[str, Candidate], contests: Mapping[str, list[str]]
    ) -> dict[str, list[str]]:
        task = self.task

        def run_round(running: list[str], drops: range) -> ByDrop:
            steps = {name: self._joined("designed", entrants[name]) for name in running}
            setup = Setup(task, steps, by_ue=True)
            return run_trial("Choosing drops", f"{end}-choosing", setup, drops, self.runner).samples

        if task.spherical:  # directions are cheap to try, so this needs no band and no early end
            return race(
                contests, task.choosing, run_round, [task.objective.percent], groups=MOST_GROUPS
            )
        # Listed UEs recur in every drop, and a scene's errors hold for all UEs of one.
        ues = 0 if task.has_listed_ues or task.has_scenes else task.scenario.deployment.ue_count
        groups, band = int(np.clip(ues // GROUP_UES, 1, MOST_GROUPS)), task.objective.band
        return race(
            contests, task.choosing, run_round, band, groups=groups, trifle=lambda *_: TRIFLE
        )

    def _joined(self, step: str, candidate: Candidate) -> Step:
        """With the other end's table of that step, so that each rival is a pair of its own kind."""
        partner = self.steps.get(step, self.steps.get("designed"))
        return Step((*(partner.candidates if partner else ()), candidate))


def _modelled(data: TrainingData, candidate: Candidate) -> float:
    fit = data.fit(candidate.owners.by == "sector")
    values = fit.model.values(candidate.tables, fit.whole.spectra)
    return data.task.objective.score(values[fit.model.counted(fit.whole.spectra)])
