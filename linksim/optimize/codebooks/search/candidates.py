"""The few candidates that the training model thinks best, for the simulator to choose from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from linksim.beams.analysis import identical
from linksim.beams.codebook import Codebook
from linksim.experiment.runner import Runner
from linksim.optimize.codebooks.assignment import SideName, Tables
from linksim.optimize.codebooks.candidate import Arrays, Candidate
from linksim.optimize.codebooks.search.exchange import exchange_beams
from linksim.optimize.codebooks.search.lloyd import METRICS, Metric, greedy_tables, lloyd
from linksim.optimize.codebooks.search.refine import refine
from linksim.optimize.codebooks.search.textbook import TextbookSearch, resized
from linksim.optimize.codebooks.search.weights import with_true_regions
from linksim.optimize.codebooks.task import FOLDS, Task
from linksim.optimize.codebooks.training.data import Fit, TrainingData
from linksim.optimize.codebooks.training.model import Goal

# Every textbook table is tried on this share of the batches, and the finalists on all.
QUICK_SHARE, LEAST_QUICK_BATCHES = 1 / 6, 2
Search = Callable[[TrainingData], Candidate]


def start_candidate(task: Task, end: SideName) -> Candidate:
    """The user's codebooks at this end."""
    owners = task.tables(end)
    differ = (
        holder.codebook and book and not holder.tilt_deg and not identical(holder.codebook, book)
        for holder, book in zip(owners.holders, owners.mounted(owners.in_use), strict=True)
    )
    if end == "bs" and any(differ):
        owners = task.tables(end, per_sector=True)
    return Candidate("start", f"{end}.codebooks.{task.names[end]}", owners, owners.in_use)


def find_candidates(data: TrainingData, beams: int | None, runner: Runner) -> dict[str, Candidate]:
    """Search for tables of this size, or else of the user's.

    Returns
    -------
    The best "textbook" table, the best of "lloyd", and the best refined "weights". For a design by
    sector, also the best refined table that is "shared" by all.
    """
    task, key = data.task, f"{data.end}-{beams or 'same'}"

    def run(label: str, searches: Mapping[str, Search]) -> dict[str, Candidate]:
        named = {f"{key}-{name}": search for name, search in searches.items()}
        found = [Candidate.from_arrays(task, one) for one in runner.map(label, _run, data, named)]
        return dict(zip(searches, found, strict=True))

    def best_of(label: str, groups: Mapping[str, Mapping[str, _Fitting]]) -> None:
        found = run(label, {name: one for group in groups.values() for name, one in group.items()})
        for step, group in groups.items():
            for name in group:
                if step not in best or found[name].score > best[step].score:
                    best[step], how[step] = found[name], group[name]

    best = run("Textbook tables", {"textbook": partial(_textbook, beams)})
    how: dict[str, _Fitting] = {}
    textbook, by_sector = best["textbook"], data.per_sector
    rivals = {f"lloyd-{m}": _Fitting(textbook, by_sector, m) for m in METRICS}
    # Beams that are picked one by one would not belong to the wider beams that lead to them.
    if flat := all(len(table.stages[task.first_stage :]) == 1 for table in textbook.tables):
        rivals |= {
            f"{k}-greedy": replace(rival, counts=textbook.counts) for k, rival in rivals.items()
        }
    elif not beams and (by_sector or data.start.owners.by != "sector"):
        rivals |= {f"{k}-start": replace(rival, origin=data.start) for k, rival in rivals.items()}
    best_of("Lloyd's algorithm", {"lloyd": rivals})
    if task.steps:
        origins = {"lloyd": best["lloyd"]} | ({} if by_sector else {"textbook": textbook})
        if not (beams or task.start_is_textbook(data.end)) and (
            by_sector or data.start.owners.by != "sector"
        ):
            origins["start"] = data.start
        weights = {f"from-{name}": _Fitting(origin, by_sector) for name, origin in origins.items()}
        shared = {"shared": _Fitting(textbook, False)} if by_sector else {}
        best_of("Refining", {"weights": weights, "shared": shared})
        if flat and (counts := best["weights"].counts) != best["lloyd"].counts:
            moved = {f"lloyd-{m}-moved": _Fitting(textbook, False, m, counts) for m in METRICS}
            best_of("Lloyd's algorithm, with moved beams", {"lloyd": moved})
    if task.is_cross_validated:
        without: dict[str, list[Candidate]] = {}
        for step, search in how.items():  # Lloyd's comes first, and the weights may begin with it
            from_lloyd = search.origin is best["lloyd"]
            origins_of_folds = without["lloyd"] if from_lloyd else [search.origin] * FOLDS
            folds = {
                f"{step}-without-{fold}": replace(search, origin=origin, left_out=fold)
                for fold, origin in enumerate(origins_of_folds)
            }
            without[step] = [*run("Cross-validating", folds).values()]
        for step, found in without.items():
            best[step] = replace(best[step], folds=tuple(_aimed(task, k.tables) for k in found))
    return best | {
        step: replace(best[step], tables=_aimed(task, best[step].tables)) for step in how
    }


@dataclass(frozen=True)
class _Fitting:
    """A search from `origin`: Lloyd's for `metric`, or without one, gradient ascent.

    With `counts`, Lloyd's algorithm begins with a greedy choice of so many beams for each table.
    """

    origin: Candidate
    per_sector: bool
    metric: Metric | None = None
    counts: list[int] | None = None
    left_out: int | None = None

    def __call__(self, data: TrainingData) -> Candidate:
        task, fit = data.task, data.fit(self.per_sector, self.left_out)
        model, owners, rng = fit.model, fit.model.tables, data.random(self.metric or "refine")
        tables = owners.realized(owners.copied_from(self.origin.owners, self.origin.tables))
        each = " for each sector" * self.per_sector
        begun = {"start": self.origin.description, "lloyd": "Lloyd's algorithm"}
        words = begun.get(self.origin.origin, "the best textbook table")
        if self.metric is None:
            tables = refine(fit, tables, task.steps, rng)
            if task.spherical:
                keep_counts = task.options.keep_counts
                tables = exchange_beams(fit.whole, tables, task.steps // 6, rng, keep_counts)
            return _scored("weights", f"weights{each}, refined from {words}", fit, tables)
        if self.counts:
            counts = owners.copied_from(self.origin.owners, self.counts)
            tables = greedy_tables(model, tables, fit.whole.spectra, counts, rng)
            words = "a greedy choice"
        tables = lloyd(model, tables, fit.whole.spectra, self.metric)
        words = f"Lloyd's algorithm{each}, for the {self.metric}, from {words}"
        return _scored("lloyd", words, fit, tables)


def _textbook(beams: int | None, data: TrainingData) -> Candidate:
    """Several tables are searched one after another, each beside the best of the others.

    One may lose in a grip what the next wins back. So guards count only in a second turn, which
    follows if one is missed.
    """
    fit, owners = data.fit(), data.fit().model.tables
    starts = owners.in_use
    if beams and beams != data.start.beam_count:
        starts = tuple(map(resized, starts, owners.shared_out(beams)))
    tables = list(owners.realized(starts))
    quick = fit.first(max(LEAST_QUICK_BATCHES, round(QUICK_SHARE * len(fit.batches))))

    def score(number: int, goal: Goal, codebook: Codebook) -> float:
        return goal.score([*tables[:number], codebook, *tables[number + 1 :]], guarded)

    for guarded in (False, True)[len(starts) == 1 :]:
        recipes = []
        for number, start in enumerate(starts):
            scores = partial(score, number, quick), partial(score, number, fit.whole)
            search = TextbookSearch(start, owners.hardware(number), *scores)
            recipes.append(search.best())
            tables[number] = search.build(recipes[-1])
        if guarded or fit.whole.score(tables) == fit.whole.score(tables, guarded=False):
            break
    words = [f"{name}: {recipe}" for name, recipe in zip(owners.names, recipes, strict=True)]
    origin = "grid" if any(recipe.grid for recipe in recipes) else "family"
    found = _scored(origin, "; ".join(words) if words[1:] else str(recipes[0]), fit, tables)
    # The user's own recipe is a textbook table too, and has a score of 0.
    is_rival = data.task.start_is_textbook(data.end) and found.beam_count == data.start.beam_count
    return data.start if is_rival and found.score <= 0 else found


def _scored(origin: str, description: str, fit: Fit, tables: Iterable[Codebook]) -> Candidate:
    tables = tuple(tables)
    return Candidate(origin, description, fit.model.tables, tables, fit.whole.score(tables))


def _run(data: TrainingData, search: Search) -> Arrays:
    return search(data).to_arrays()


def _aimed(task: Task, tables: Tables) -> Tables:
    """With the regions that their beams really have. Finding them is too slow to do for all."""
    return tuple(with_true_regions(table, task.first_stage) for table in tables)
