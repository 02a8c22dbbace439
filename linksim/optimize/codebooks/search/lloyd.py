"""Lloyd's algorithm, or K-means, for codebooks.

It follows Mo et al., "Beam Codebook Design for 5G mmWave Terminals", and for the metrics other than
the mean gain Ganji et al., "A New Codebook Design for Analog Beamforming in Millimeter-wave
Communication". Each UE joins its best beam, each beam is matched to its UEs, and so on in turn. It
knows nothing of interference or load.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from linksim.beams.codebook import Codebook
from linksim.core.arrays import Ints
from linksim.optimize.codebooks.assignment import Tables
from linksim.optimize.codebooks.objective import rank_weights
from linksim.optimize.codebooks.search.weights import Shifters, unit_norm, with_finest, with_weights
from linksim.optimize.codebooks.training.model import Model
from linksim.optimize.codebooks.training.patterns import EndGrids, Patterns, stacked_weights
from linksim.optimize.codebooks.training.spectra import Spectra

Metric = Literal["gain", "rate", "outage"]
METRICS: tuple[Metric, ...] = ("gain", "rate", "outage")
ROUNDS = 32
INERTIA = 0.7, 4.0  # in the first round and the last: a beam's old weights against its new ones
POOL = 128  # beams of one table, from which a greedy start picks
POOL_UES = 2000  # by which it judges them


def lloyd(model: Model, start: Tables, spectra: Spectra, metric: Metric) -> Tables:
    """Fit the tables by Lloyd's algorithm.

    A wider stage keeps its children, and each of its beams is matched to all their UEs.

    Parameters
    ----------
    model, start, spectra
        The end and its hardware, the tables to begin with, and all training data.
    metric
        What a beam raises for its UEs: the mean "gain" over each one's best possible, the mean
        "rate", or the SNR of those near the objective's percentile ("outage").

    Returns
    -------
    The tables as the hardware sets them, still with the start's regions.
    """
    tables, is_damped = start, metric != "gain" and not model.spherical
    shifters = [Shifters(table.array, model.tables.hardware(k)) for k, table in enumerate(start)]
    for done in range(ROUNDS):
        if 2 * done >= ROUNDS and not all(limits.are_fine for limits in shifters):
            tables = model.tables.realized(tables)
        patterns = model.patterns(tables)
        found = patterns.correlate(_cluster_spectra(model, patterns, spectra, metric))
        inertia = is_damped * np.geomspace(*INERTIA, ROUNDS)[done]
        parts = zip(tables, shifters, found, strict=True)
        tables = tuple(_matched(*part, model.first_stage, inertia) for part in parts)
    return model.tables.realized(tables)


def greedy_tables(
    model: Model,
    start: Tables,
    spectra: Spectra,
    sizes: Sequence[int],
    rng: np.random.Generator,
) -> Tables:
    """Pick each table's finest beams one by one, each time the one that adds the most rate.

    The pool has the start's finest beams, and beams that are matched to single UEs. Those UEs are
    drawn from the ones that use the table at the start. Parents and regions are placeholders.

    Parameters
    ----------
    sizes
        By table: how many beams to pick.
    """
    _, heard = model.heard(Patterns(model.grids, start), spectra)
    row = np.arange(len(heard)) * heard.shape[1] + heard.max(axis=2).argmax(axis=1)
    table_of = np.array(model.tables.table_of)[spectra.holder.ravel()[row]]
    table_of[~model.counted(spectra)] = -1
    picked = []
    for number, table in enumerate(start):
        rows = rng.permutation(row[table_of == number])[:POOL_UES]
        matched = matched_beams(model, number, table, spectra, rows[: POOL + 2 * sizes[number]])
        pool = np.concatenate([stacked_weights(table, -1), matched])
        gain = gains_of(model, number, table, pool, spectra, rows)
        picked.append(with_finest(table, pool[_greedy(np.log1p(gain), sizes[number])]))
    return model.tables.realized(picked)


def matched_beams(
    model: Model, number: int, table: Codebook, spectra: Spectra, rows: Ints
) -> NDArray:
    """`[row, element]`: for each of these rows of the signal, the beam that suits it alone.

    The rows must be of holders of the table with this `number`.
    """
    grids, beams = EndGrids(model.tables.only(number)), stacked_weights(table, -1)
    if not len(rows):
        return beams[:0]
    signal = model.grids.moved_to(grids, spectra.signal[rows])
    # Each starts from the table's best beam for it, plus one element, which has no null.
    best = (signal @ Patterns(grids, [table]).gain).argmax(axis=1)
    weights, singles = beams[best] + np.eye(1, beams.shape[1]), signal.toarray().T
    shifters = Shifters(table.array, model.tables.hardware(number))
    for _ in range(3):
        patterns = Patterns(grids, [with_finest(table, weights)])
        weights = shifters.matched(patterns.correlate(singles)[0])
    return weights


def gains_of(
    model: Model, number: int, table: Codebook, weights: NDArray, spectra: Spectra, rows: Ints
) -> NDArray:
    """`[row, beam]`: what a search would hear on these rows, were `weights` the table's beams."""
    grids = EndGrids(model.tables.only(number))
    patterns = Patterns(grids, [with_finest(table, weights)])
    power = patterns.power[0] if model.tables.end == "bs" or model.spherical else 1
    signal = model.grids.moved_to(grids, spectra.signal[rows])
    return np.maximum(signal @ patterns.gain, 0) * power


def _cluster_spectra(model: Model, patterns: Patterns, spectra: Spectra, metric: Metric) -> NDArray:
    """`[row, beam]`: the weighted sum of the spectra of each beam's UEs."""
    heard = model.heard(patterns, spectra)[1][..., patterns.spans[-1]]
    ue = np.flatnonzero(model.counted(spectra))
    option, beam = np.divmod(heard.reshape(len(heard), -1).argmax(axis=1)[ue], heard.shape[2])
    row, snr = ue * heard.shape[1] + option, heard[ue, option, beam]
    # Each weight is the metric's slope in the UE's SNR, so that matching climbs the metric.
    if model.spherical and metric != "outage":
        weight = np.ones(len(ue)) if metric == "gain" else 1 / snr
    elif metric == "gain":
        weight = 1 / ((spectra.signal @ model.grids.element_pattern)[row] + 1e-20)
    elif metric == "rate" or not len(ue):
        weight = 1 / (1 + snr)
    else:
        weight = (rank_weights(snr, model.objective.percent or 10) + 0.05 / len(ue)) / snr
    weight = np.where(snr > 1e-12, weight, 0).astype(np.float32)
    members = csr_array((weight, (row, beam)), (spectra.signal.shape[0], heard.shape[2]))
    spectrum = np.zeros_like(patterns.gain)
    spectrum[:, patterns.spans[-1]] = (spectra.signal.T @ members).toarray()
    for stage in range(len(patterns.spans) - 1, 0, -1):
        for block, leads in zip(model.grids.blocks, patterns.leads(stage), strict=True):
            children = spectrum[block.rows, patterns.spans[stage]]
            spectrum[block.rows, patterns.spans[stage - 1]] = children @ leads.T
    return spectrum


def _matched(
    table: Codebook, shifters: Shifters, correlated: NDArray, first: int, inertia: float
) -> Codebook:
    """One pass of the power method, which cannot lower w^H R w. A beam without UEs stays.

    Where the weakest UEs of a network weigh most, a beam needs `inertia`. It would otherwise
    leap to them, make others the weakest, and never settle.
    """
    weights, has_ues = stacked_weights(table, first), correlated.any(axis=1, keepdims=True)
    matched = shifters.matched(unit_norm(correlated) + inertia * weights)
    return with_weights(table, first, np.where(has_ues, matched, weights))


def _greedy(worth: NDArray, count: int) -> list[int]:
    """The columns of `worth[ue, beam]` that, one after another, add most to each UE's best."""
    best, picked = np.zeros((len(worth), 1), dtype=worth.dtype), list[int]()
    for _ in range(count):
        added = np.maximum(worth, best).sum(axis=0)
        if len(picked) < worth.shape[1]:
            added[picked] = -np.inf
        picked.append(int(added.argmax()))
        best = np.maximum(best, worth[:, picked[-1:]])
    return picked
