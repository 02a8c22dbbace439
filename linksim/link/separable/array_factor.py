"""Kernel steps that find a beam's array factor, and so its field, for each ray of a link."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import ROW_BLOCK
from linksim.compiled.functions import SMALL_TURNS, phasor, product, small_phasor
from linksim.compiled.jit import inline
from linksim.compiled.lanes import Lanes, load, spread, store
from linksim.compiled.routines import call, routine, unpack
from linksim.link.separable.element_fields import COMPONENTS, FIELD, PANEL, PROGRESS, ROWS, UP
from linksim.link.separable.weights import LONGEST_POLYNOMIAL_AXIS

# Along an axis, a ray has the phasor of the first element beyond the centre, and that of one step.
_FIRST, _STEP = 0, 2
PHASORS, BASES = 1, 2  # how far a slot has been taken
_MOST_PAIRS = LONGEST_POLYNOMIAL_AXIS // 2
Block = tuple[Lanes, Lanes, Lanes, Lanes]


@routine
def element_phases(bound: Any, slot: int, node: int, wanted: int) -> int:
    """Find a slot's phasors and, if `wanted`, the real basis.

    That is the cosine and the sine of the phase at each element beyond the centre. All follow from
    two phasors by multiplication.
    """
    geometry, ratios, views = unpack(bound)
    rows, progress, seen = (
        views.slots[slot, ROWS],
        views.slots[slot, PROGRESS + node],
        views.seen[slot],
    )
    views.slots[slot, PROGRESS + node] = wanted
    for axis in range(2):
        count, phasors = geometry.shape[axis], views.phasors[slot, node, axis]
        first, spacing = (
            geometry.steps[axis, 0] * ratios[node],
            geometry.steps[axis, 1] * ratios[node],
        )
        fresh_rows = rows if progress < PHASORS and count > 1 else 0
        for row in range(fresh_rows):
            turns = load(seen, (UP + axis, row)) * first
            real, imaginary = small_phasor(turns) if first < SMALL_TURNS else phasor(turns)
            store(phasors, (_FIRST, row), real)
            store(phasors, (_FIRST + 1, row), imaginary)
            store(phasors, (_STEP, row), real * real - imaginary * imaginary)
            store(phasors, (_STEP + 1, row), (real + real) * imaginary)
        for row in range(fresh_rows if count > 3 and spacing != 2 * first else 0):
            real, imaginary = phasor(load(seen, (UP + axis, row)) * spacing)
            store(phasors, (_STEP, row), real)
            store(phasors, (_STEP + 1, row), imaginary)
        if wanted < BASES:
            continue
        basis, gap = views.bases[slot, node, axis], geometry.steps[axis, 2] * ratios[node]
        for row in range(rows if count % 2 else 0):
            store(basis, (row, count - 1), spread(1.0))
        for row in range(rows if count > 1 else 0):
            real, imaginary = load(phasors, (_FIRST, row)), load(phasors, (_FIRST + 1, row))
            step = load(phasors, (_STEP, row)), load(phasors, (_STEP + 1, row))
            for pair in range(count // 2):
                store(basis, (row, 2 * pair), real)
                store(basis, (row, 2 * pair + 1), imaginary)
                by = step
                if gap != 0 and geometry.gaps[axis, pair + 1]:
                    by = phasor(load(seen, (UP + axis, row)) * gap)
                real, imaginary = product(real, imaginary, by[0], by[1])
    return 0


@inline
def combine(coefficients: NDArray, basis: NDArray, row: int) -> Block:
    """A combination of the basis functions, for a block of rays."""
    a = b = c = d = spread(0.0)
    for k in range(len(coefficients)):
        weight = spread(coefficients[k])
        a += weight * load(basis, (row, k))
        b += weight * load(basis, (row + 1, k))
        c += weight * load(basis, (row + 2, k))
        d += weight * load(basis, (row + 3, k))
    return a, b, c, d


@inline
def _row_response(factors: NDArray, term_row: int, basis: NDArray, row: int) -> Block:
    """A row of the basis, or a factor's combination of them, for a block of rays."""
    if term_row >= factors.shape[1]:
        return combine(factors[term_row - factors.shape[1]], basis, row)
    a, b = load(basis, (row, term_row)), load(basis, (row + 1, term_row))
    return a, b, load(basis, (row + 2, term_row)), load(basis, (row + 3, term_row))


@inline
def _add_products(total: Block, x: Block, y: Block) -> Block:
    return (
        total[0] + x[0] * y[0],
        total[1] + x[1] * y[1],
        total[2] + x[2] * y[2],
        total[3] + x[3] * y[3],
    )


@routine
def sum_terms(bound: Any, slot: int, beam: int, node: int) -> int:
    """The array factor `[real or imaginary, row]` of any beam: the sum of its terms."""
    terms, views, factor = unpack(bound)
    variant, bases = min(views.slots[slot, PANEL], len(terms.real) - 1), views.bases[slot, node]
    zero = spread(0.0)
    for row in range(0, views.slots[slot, ROWS], ROW_BLOCK):
        for part in range(1 + terms.is_complex[beam]):
            coefficients = terms.imaginary[variant] if part else terms.real[variant]
            found = (zero, zero, zero, zero)
            for term in range(terms.bounds[beam], terms.bounds[beam + 1]):
                vertical = _row_response(terms.factors, terms.term_row[term], bases[0], row)
                found = _add_products(found, vertical, combine(coefficients[term], bases[1], row))
            for k in range(ROW_BLOCK):
                store(factor, (part, row + k), found[k])
    return 0


@inline
def _multiply_by_axis(
    count: int, polynomial: NDArray, phasors: NDArray, rows: int, before: NDArray, out: NDArray
) -> None:
    """out = before x one axis's response, by Horner's rule (see `_polynomial_matrix`).

    It needs no bases, which outgrow the L1 cache. Two rows at a time fill AVX2's registers.
    """
    center, pairs = (
        spread(polynomial[np.uint32(count - 1)] if count % 2 else np.float32(0)),
        count // 2,
    )
    steps, cosines, sines = phasors[_STEP], phasors[_FIRST], phasors[_FIRST + 1]
    for row in range(rows + rows % 2 if count == 1 else 0):
        store(out, (row,), load(before, (row,)) * center)
    for row in range(0, 0 if count == 1 else rows, 2):
        x, y = load(steps, (row,)), load(steps, (row + 1,))
        px = py = spread(polynomial[np.uint32(2 * pairs - 2)])
        qx = qy = spread(polynomial[np.uint32(2 * pairs - 1)])
        for k in range(_MOST_PAIRS - 2, -1, -1):  # a fixed range, which the compiler unrolls
            if k < pairs - 1:
                p, q = spread(polynomial[2 * k]), spread(polynomial[2 * k + 1])
                px, py, qx, qy = px * x + p, py * y + p, qx * x + q, qy * y + q
        px = center + px * load(cosines, (row,)) + qx * load(sines, (row,))
        py = center + py * load(cosines, (row + 1,)) + qy * load(sines, (row + 1,))
        store(out, (row,), px * load(before, (row,)))
        store(out, (row + 1,), py * load(before, (row + 1,)))


@routine
def beam_field(bound: Any, slot: int, beam: int, node: int) -> int:
    """field = the element's field x the array factor

    `factor` is `[real, imaginary or all ones, row, lane]`.
    """
    phases, any_factor, shape, terms, views, factor, fields = unpack(bound)
    rows, seen = views.slots[slot, ROWS], views.seen[slot]
    wanted = PHASORS if terms.is_polynomial[beam] else BASES
    if views.slots[slot, PROGRESS + node] < wanted:
        call(phases, slot, node, wanted)
    if wanted == PHASORS:
        # With a single field, the factor goes straight onto it.
        single = views.slots[slot, COMPONENTS] == 1
        before, out = (seen[FIELD], fields[0, 0]) if single else (factor[2], factor[0])
        for axis in range(2):
            polynomial, phasors = terms.polynomials[beam, axis], views.phasors[slot, node, axis]
            _multiply_by_axis(shape[axis], polynomial, phasors, rows, out if axis else before, out)
        if single:
            return 0
    else:
        call(any_factor, slot, beam, node)
    for port in range(len(fields)):
        for component in range(views.slots[slot, COMPONENTS]):
            for part in range(1 + terms.is_complex[beam]):
                for row in range(rows):
                    element = load(seen, (FIELD + 2 * port + component, row))
                    store(
                        fields,
                        (port, 2 * component + part, row),
                        element * load(factor, (part, row)),
                    )
    return 1 if terms.is_complex[beam] else 0
