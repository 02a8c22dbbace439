"""The kernel step that finds the wideband gains of many beams of a regular array at once.

Each tap's rays are first summed for each row term and column of the real basis (see `weights`).
Every beam is then a short product with those sums, so its cost does not depend on the number of
rays. Here sixteen beams, a *block*, lie along the lanes and share their row terms.

If only the best beam is wanted, a block with one row term is often hopeless: all the power that
passes its row term, at the peak of its columns and with fading, would not reach the best so far.
Its beams then get their mean gains over azimuth.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import ROW_BLOCK
from linksim.compiled.jit import inline
from linksim.compiled.lanes import (
    WIDTH,
    Lanes,
    alternate,
    load,
    spread,
    store,
    swapped,
    total,
    zero_lanes,
)
from linksim.compiled.routines import Bound, call, routine, unpack
from linksim.core.arrays import Complexes
from linksim.link.antenna_steps import BsBuffers
from linksim.link.separable.array_factor import BASES, combine
from linksim.link.separable.element_fields import (
    COMPONENTS,
    PANEL,
    PROGRESS,
    ROWS,
    SWEPT,
    Views,
    at_element,
)
from linksim.link.separable.weights import NEGLIGIBLE, in_real_basis, row_factors

_RUN = 64  # beams are sorted into blocks within runs of this many, which is a burst of SSBs
_FADING_MARGIN = 2.0  # 3 dB: less than between sectors, since all rows see the same rays fade


class Blocks(NamedTuple):
    """Beams in blocks. There is one variant, or one for each panel if they have errors."""

    factors: NDArray  # [factor, row]: combinations of the row basis
    coefficients: NDArray  # [variant, real or imaginary, term, column, lane]
    term_row: NDArray  # [term]: a row of the basis or, counting on from the last row, a factor
    bounds: NDArray  # [block + 1]: each block's first term
    is_complex: NDArray  # [block]
    place: NDArray  # [beam]: block x WIDTH + lane
    column_peak: NDArray  # [block, lane]: the highest gain of its first term's columns
    column_mean: NDArray  # [block, lane]: and their mean gain


def pack_blocks(weights: Sequence[Complexes], errors: Complexes | None) -> Blocks:
    """Sort beams into blocks. The parameters are those of `pack_terms`."""
    rows, columns = weights[0].shape[1:]
    factors: list[NDArray] = []
    blocks: list[NDArray] = []
    term_row: list[int] = []
    place: list[NDArray] = []
    for run in (stage[k : k + _RUN] for stage in weights for k in range(0, len(stage), _RUN)):
        matrices = in_real_basis(run, errors)[0]
        order = _like_beams_together(matrices[:, 0])
        place.append(len(blocks) * WIDTH + np.argsort(order))
        members = np.split(matrices[order], range(WIDTH, len(run), WIDTH))
        spans = [row_factors(np.hstack(list(block[:, 0])), rows // 2) for block in members]
        known: dict[bytes, int] = {}
        for block, span in zip(members, spans, strict=True):
            if errors is not None or any(other is None for other in spans):
                span = np.eye(rows)
                term_row.extend(range(rows))
            else:
                assert span is not None
                for factor in span:
                    if (key := (factor.round(7) + 0.0).tobytes()) not in known:
                        known[key] = rows + len(factors)
                        factors.append(factor)
                    term_row.append(known[key])
            blocks.append(np.moveaxis(span @ block, 0, -1))
    bounds = np.cumsum([0, *(block.shape[1] for block in blocks)], dtype=np.intp)
    coefficients = zero_lanes(len(blocks[0]), 2, bounds[-1], columns + columns % 2)
    for block, first, stop in zip(blocks, bounds, bounds[1:], strict=False):
        filled = coefficients[:, :, first:stop, :columns, : block.shape[-1]]
        filled[:, 0], filled[:, 1] = block.real, block.imag
    power = (coefficients[0][:, bounds[:-1]] ** 2).sum(axis=0)  # [block, column, lane]
    pairs = power[:, 0::2] + power[:, 1::2]  # of a cosine and a sine, or the centre alone
    return Blocks(
        np.array(factors, dtype=np.float32).reshape(-1, rows),
        coefficients,
        np.array(term_row, dtype=np.intp),
        bounds,
        np.array([np.abs(block.imag).max() > NEGLIGIBLE for block in blocks]),
        np.concatenate(place),
        np.sqrt(pairs).sum(axis=1) ** 2,
        (pairs.sum(axis=1) + columns % 2 * pairs[:, -1]) / 2,
    )


def _like_beams_together(matrices: Complexes) -> NDArray[np.intp]:
    """An order of beams: the real ones first, and those with one common row factor together."""
    kinds: dict[bytes, int] = {}
    keys = []
    for matrix in matrices:
        span = row_factors(matrix, 1)
        kind = b"" if span is None else (span.round(7) + 0.0).tobytes()
        keys.append((np.abs(matrix.imag).max() > NEGLIGIBLE, kinds.setdefault(kind, len(kinds))))
    return np.lexsort(np.transpose(keys)[::-1])


class _Work(NamedTuple):
    """In `at_element` and `scaled`, a tap's two lanes hold one ray's real part and the other's
    imaginary part, and the second entry holds the remaining two."""

    at_element: NDArray  # [row, 2, lane]
    scaled: NDArray  # [row, 2, lane]
    projected: NDArray  # [term row, column, lane]: each tap's real and imaginary part
    stamps: NDArray  # [term row + 1]: which of those are for the group in hand
    hope_mw: NDArray  # [block]: the most that it may bring, or -1 if it is not to be computed
    gains: NDArray  # [block, lane]
    responses: NDArray  # [slot, factor, row, lane]
    responded: NDArray  # [slot, factor]: which of those are for the link in hand


def sweep_step(
    phases: Bound,
    blocks: Blocks,
    views: Views,
    ports: int,
    bounds: NDArray,
    buffers: BsBuffers,
) -> Bound:
    """The routine of `AntennaSteps.sweep`, from the bound `element_phases`."""
    (slots, _, rows, _), factors = views.seen.shape, len(blocks.factors)
    term_rows, count = sum(blocks.factors.shape), len(blocks.is_complex)
    work = _Work(
        zero_lanes(rows, 2),
        zero_lanes(rows, 2),
        zero_lanes(term_rows, blocks.coefficients.shape[3]),
        np.zeros(term_rows + 1, dtype=np.intp),
        np.full(count, -1.0),
        zero_lanes(count),
        zero_lanes(slots, factors, rows),
        np.zeros((slots, factors), dtype=bool),
    )
    respond = _respond.bind(blocks.factors, views, work.responses, work.responded)
    project = _project.bind(blocks.factors.shape[1], views.bases, work.responses, *work[:3])
    block_gains = _block_gains.bind(project, blocks, views, ports, bounds, buffers.incident, work)
    return _sweep.bind(phases, respond, block_gains, blocks, views, buffers, work)


@routine
def _respond(bound: Any, slot: int, factor: int) -> int:
    """Find each ray's response to a row factor. All sweeps of the sector on this link share it."""
    factors, views, responses, responded = unpack(bound)
    responded[slot, factor] = True
    for row in range(0, views.slots[slot, ROWS], ROW_BLOCK):
        found = combine(factors[factor], views.bases[slot, 0, 0], row)
        for k in range(ROW_BLOCK):
            store(responses, (slot, factor, row + k), found[k])
    return 0


@routine
def _project(bound: Any, slot: int, term_row: int, first: int, stop: int) -> int:
    """projected[column] = sum over a tap's rays of amplitude x row term x basis[column]"""
    rows, bases, responses, amplitudes, scaled, projected = unpack(bound)
    basis, out = bases[slot, 0, 1], projected[term_row]
    for row in range(first, stop):
        if term_row < rows:
            vertical = load(bases, (slot, 0, 0, row, term_row))
        else:
            vertical = load(responses, (slot, term_row - rows, row))
        store(scaled, (row, 0), vertical * load(amplitudes, (row, 0)))
        store(scaled, (row, 1), vertical * load(amplitudes, (row, 1)))
    for column in range(0, len(out), 2):
        a = a_swapped = b = b_swapped = spread(0.0)
        for row in range(first, stop):
            straight, crossed = load(scaled, (row, 0)), load(scaled, (row, 1))
            left, right = load(basis, (row, column)), load(basis, (row, column + 1))
            a, a_swapped = a + straight * left, a_swapped + crossed * left
            b, b_swapped = b + straight * right, b_swapped + crossed * right
        store(out, (column,), a + swapped(a_swapped))
        store(out, (column + 1,), b + swapped(b_swapped))
    return 0


@inline
def _two_taps(
    coefficients: NDArray, blocks: Blocks, block: int, projected: NDArray, lane: int
) -> Lanes:
    """The power of a block's beams in the two taps that start at this lane."""
    a_re = a_im = b_re = b_im = spread(0.0)
    for term in range(np.uint32(blocks.bounds[block]), np.uint32(blocks.bounds[block + 1])):
        taps = projected[np.uint32(blocks.term_row[term])]
        for column in range(len(taps)):
            weight, tap = load(coefficients, (0, term, column)), taps[column]
            a_re, a_im = a_re + weight * tap[lane], a_im + weight * tap[lane + 1]
            b_re, b_im = b_re + weight * tap[lane + 2], b_im + weight * tap[lane + 3]
        for column in range(len(taps) if blocks.is_complex[block] else 0):
            weight, tap = load(coefficients, (1, term, column)), taps[column]
            a_re, a_im = a_re - weight * tap[lane + 1], a_im + weight * tap[lane]
            b_re, b_im = b_re - weight * tap[lane + 3], b_im + weight * tap[lane + 2]
    return a_re * a_re + a_im * a_im + (b_re * b_re + b_im * b_im)


@routine
def _block_gains(bound: Any, slot: int, entry: int, groups: int, lowest: int, highest: int) -> int:
    """Add the taps' powers to the gains of the blocks in this range whose hope is infinite."""
    project, blocks, views, ports, bounds, incidents, work = unpack(bound)
    state, seen, stamps = views.slots[slot], views.seen[slot], work.stamps
    coefficients = blocks.coefficients[min(state[PANEL], len(blocks.coefficients) - 1)]
    for pair in range(ports * incidents.shape[1]):
        incident = incidents[entry, pair // ports]
        for group in range(groups):
            heard = spread(0.0)
            for row in range(bounds[group], bounds[group + 1]):
                real, imaginary = at_element(seen, pair % ports, incident, row, state[COMPONENTS])
                store(work.at_element, (row, 0), alternate(real, imaginary))
                store(work.at_element, (row, 1), alternate(imaginary, real))
                heard += real * real + imaginary * imaginary
            store(work.scaled, (0, 0), heard + swapped(heard))
            lanes = WIDTH
            while lanes and work.scaled[0, 0, lanes - 1] == 0:  # the last group is seldom full
                lanes -= 2
            stamps[-1] += 1
            for block in range(lowest, highest + 1 if lanes else 0):
                if work.hope_mw[block] < np.inf:
                    continue
                for term in range(blocks.bounds[block], blocks.bounds[block + 1]):
                    if stamps[blocks.term_row[term]] != stamps[-1]:
                        stamps[blocks.term_row[term]] = stamps[-1]
                        call(project, slot, blocks.term_row[term], bounds[group], bounds[group + 1])
                gains = load(work.gains, (block,))
                for lane in range(0, lanes, 4):
                    gains += _two_taps(coefficients, blocks, block, work.projected, np.uint32(lane))
                store(work.gains, (block,), gains)
    return 0


@inline
def _power_past(responses: NDArray, ray_power: NDArray, rows: int) -> float:
    """The sum over port pairs and rays of power x response^2."""
    power = spread(0.0)
    for pair in range(len(ray_power)):
        for row in range(rows):
            response = load(responses, (row,))
            power += load(ray_power, (pair, row)) * response * response
    return total(power)


@routine
def _sweep(
    bound: Any, slot: int, entry: int, groups: int, first: int, count: int, only_best: int
) -> int:
    """Write the gains of consecutive beams: the most hopeful blocks first."""
    phases, respond, block_gains, blocks, views, buffers, work = unpack(bound)
    state, hope_mw, peaks = views.slots[slot], work.hope_mw, blocks.column_peak.flat
    power_mw, places = buffers.power_mw[state[PANEL], first:], blocks.place[first:]
    if state[PROGRESS] < BASES:
        call(phases, slot, 0, BASES)
    for factor in range(0 if state[SWEPT] else len(blocks.factors)):
        work.responded[slot, factor] = False
    state[SWEPT], lowest, highest = 1, len(hope_mw), 0
    for k in range(count):
        block, peak_mw = places[k] // WIDTH, peaks[np.uint32(places[k])] * power_mw[k]
        if peak_mw > hope_mw[block]:
            hope_mw[block], lowest, highest = peak_mw, min(lowest, block), max(highest, block)
    needed_mw = 0.0
    for block in range(lowest, highest + 1):
        start, stop, factor = blocks.bounds[block], blocks.bounds[block + 1], -1
        if hope_mw[block] < 0:
            continue
        for term in range(start, stop):
            factor = blocks.term_row[term] - blocks.factors.shape[1]
            if factor >= 0 and not work.responded[slot, factor]:
                call(respond, slot, factor)
        if only_best and stop - start == 1 and factor >= 0:
            power = _power_past(work.responses[slot, factor], buffers.ray_power, state[ROWS])
            store(work.gains, (block,), power * load(blocks.column_mean, (block,)))
            needed_mw = max(needed_mw, hope_mw[block] * power)
            hope_mw[block] *= power * _FADING_MARGIN
        else:
            hope_mw[block] = np.inf
    for _ in range(2):
        chosen = False
        for block in range(lowest, highest + 1):
            if hope_mw[block] >= needed_mw:
                hope_mw[block], chosen = np.inf, True
                store(work.gains, (block,), spread(0.0))
        if not chosen:
            break
        call(block_gains, slot, entry, groups, lowest, highest)
        for block in range(lowest, highest + 1):
            hope_mw[block] = hope_mw[block] if hope_mw[block] < np.inf else -1
        needed_mw = 0.0
        for k in range(count):
            buffers.gains[k] = gain = work.gains.flat[np.uint32(places[k])]
            if gain * power_mw[k] > needed_mw:
                needed_mw = gain * power_mw[k]
    for block in range(lowest, highest + 1):
        hope_mw[block] = -1
    return 0
