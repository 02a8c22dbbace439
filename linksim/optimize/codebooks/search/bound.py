"""Whether designing can pay: what a table of any size would give.

That table has the user's beams, and for every UE a beam that is matched to its mean paths, on the
same hardware. It cannot follow fading, its beams interfere as any others, and it costs no overhead.
A share that is served turns on interference alone where signals are strong, so there it has none.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linksim.beams.codebook import Codebook
from linksim.core.arrays import Floats
from linksim.optimize.codebooks.search.lloyd import matched_beams
from linksim.optimize.codebooks.search.weights import with_finest
from linksim.optimize.codebooks.task import Task
from linksim.optimize.codebooks.training.data import TrainingData
from linksim.optimize.codebooks.training.model import Model, Service
from linksim.optimize.codebooks.training.patterns import Patterns, stacked_weights
from linksim.optimize.codebooks.training.spectra import Spectra

BATCHES = 2  # of the training data, which are enough to tell
MOST_VALUES, MOST_UES = 2**22, 400  # of one table: cells times beams, and beams


def start_and_bound(data: TrainingData) -> Floats:
    """`[start or bound, ue]`: the training model's values."""
    fit, found = data.fit(), []
    size = int(np.clip(MOST_VALUES // len(fit.model.grids.element_pattern), 32, MOST_UES))
    owners = data.start.owners
    start = Model(data.task, owners), owners.realized(data.start.tables)
    for batch in data.batches:
        for first in range(0, len(batch), size):
            part = batch.part(slice(first, first + size))
            before = start[0].values(start[1], part.on_rows(start[0].grids))
            after = _with_a_beam_each(fit.model, part.on_rows(fit.model.grids))
            found.append(np.array([before, after])[:, part.designable])
    return np.concatenate(found, axis=1)


def at_levels(task: Task, ends: Sequence[Floats]) -> Floats:
    """`[start or bound, level]`, from `start_and_bound` at each end. Their gains add up."""
    levels = np.array([[[k.score(row) for k in task.levels] for row in end] for end in ends])
    start = levels[0, 0]
    return np.array([start, start + np.maximum(levels[:, 1] - levels[:, 0], 0).sum(axis=0)])


def _with_a_beam_each(model: Model, spectra: Spectra) -> Floats:
    if model.objective.quantity.is_share:
        silence = 0 * spectra.other_leaks
        spectra = replace(spectra, strongest_leak=silence, other_leaks=silence)
    # A direction is covered by whichever module is best, and that is not known beforehand.
    options = spectra.holder.shape[1]
    rows = np.arange(0, spectra.holder.size, 1 if model.spherical else options)
    table_of, tables = np.array(model.tables.table_of)[spectra.holder.ravel()[rows]], []
    for number, table in enumerate(model.tables.in_use):
        matched = matched_beams(model, number, table, spectra, rows[table_of == number])
        beams = np.concatenate([stacked_weights(table, -1), matched])
        tables.append(Codebook(table.array, (with_finest(table, beams).finest,)))
    return Service(model, Patterns(model.grids, model.tables.realized(tables)), spectra).values
