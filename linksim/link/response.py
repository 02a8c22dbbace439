"""Kernel steps for one panel: how it sees a link's rays, and how a beam responds to them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import MAX_ROWS
from linksim.compiled.functions import amplitude, asin_deg, atan2_deg, phasor, product
from linksim.compiled.jit import inline
from linksim.compiled.lanes import (
    Lanes,
    floor,
    gather,
    load,
    minimum,
    spread,
    sqrt,
    store,
    zero_lanes,
)
from linksim.link.ends import Beams, End

# What a panel sees of a ray: its direction cosines, then theta and phi of each port's global field.
UP, ACROSS, FIELD = 0, 1, 2


class Views(NamedTuple):
    """Room for how several panels see one link. The first axis is the panel's place here."""

    seen: NDArray  # [place, row, 6, lane]
    bases: NDArray  # [place, axis, row, basis function, lane]


def empty_views(end: End, places: int) -> Views:
    functions = max(end.shape[0], end.beams.real.shape[2])
    return Views(zero_lanes(places, MAX_ROWS, 6), zero_lanes(places, 2, MAX_ROWS, functions))


@inline
def _measured_dbi(table: NDArray, elevation_deg: Lanes, azimuth_deg: Lanes) -> Lanes:
    zenith, azimuth = minimum(90.0 - elevation_deg, 179.999), minimum(azimuth_deg + 180.0, 359.999)
    corner, down, aside = (
        floor(zenith) * 361 + floor(azimuth),
        zenith - floor(zenith),
        azimuth - floor(azimuth),
    )
    upper = gather(table, corner) * (1.0 - aside) + gather(table, corner + 1) * aside
    lower = gather(table, corner + 361) * (1.0 - aside) + gather(table, corner + 362) * aside
    return upper + down * (lower - upper)


@inline
def look(end: End, panel: int, rays: NDArray, first: int, rows: int, seen: NDArray) -> None:
    """Turn the unit vectors `rays[row, first:first + 3]` into the panel's frame, and find its
    fields.

    A field lies along the part of the port's axis that is across the ray (eq. 7.1-11 and 7.1-15).
    """
    turn = end.rotations[panel]
    xx, xy, xz = turn[0, 0], turn[1, 0], turn[2, 0]
    yx, yy, yz = turn[0, 1], turn[1, 1], turn[2, 1]
    zx, zy, zz = turn[0, 2], turn[1, 2], turn[2, 2]
    peak_dbi, steepness, deepest_db = (
        end.pattern[0],
        np.float32(12 / end.pattern[1] ** 2),
        end.pattern[2],
    )
    for row in range(rows):
        x, y, z = (
            load(rays, (row, first)),
            load(rays, (row, first + 1)),
            load(rays, (row, first + 2)),
        )
        across, up = x * yx + y * yy + z * yz, x * zx + y * zy + z * zz
        store(seen, (row, UP), up)
        store(seen, (row, ACROSS), across)
        store(seen, (row, FIELD), atan2_deg(across, x * xx + y * xy + z * xz))
    # Two short loops overlap their long chains of operations better than one long loop does.
    for row in range(rows):
        elevation, azimuth = asin_deg(load(seen, (row, UP))), load(seen, (row, FIELD))
        if len(end.measured):
            gain_dbi = _measured_dbi(end.measured, elevation, azimuth)
        else:
            gain_dbi = peak_dbi - minimum(
                (elevation * elevation + azimuth * azimuth) * steepness, deepest_db
            )
        store(seen, (row, FIELD), amplitude(gain_dbi))
        store(seen, (row, FIELD + 1), spread(0.0))
    if end.upright:
        return
    for row in range(rows):
        x, y, z = (
            load(rays, (row, first)),
            load(rays, (row, first + 1)),
            load(rays, (row, first + 2)),
        )
        size = load(seen, (row, FIELD))
        for port in range(len(end.ports)):
            a, b = end.ports[port, 0], end.ports[port, 1]
            gx, gy, gz = a * yx + b * zx, a * yy + b * zy, a * yz + b * zz
            theta, phi = (x * x + y * y) * gz - z * (x * gx + y * gy) + 1e-18, y * gx - x * gy
            scale = size / sqrt(theta * theta + phi * phi)
            theta, phi = product(theta, phi, scale * end.ports[port, 2], scale * end.ports[port, 3])
            store(seen, (row, FIELD + 2 * port), theta)
            store(seen, (row, FIELD + 2 * port + 1), phi)


@inline
def steer(end: End, seen: NDArray, rows: int, squint: float, bases: NDArray) -> None:
    """The real basis along both axes: cos and sin of 2 pi squint x s, for element positions x > 0.

    Each position's phasor is the one before times a step, so there is no sine for each element.
    """
    for axis in range(2):
        count, basis = end.shape[axis], bases[axis]
        first, spacing, gap = (
            end.steps[axis, 0] * squint,
            end.steps[axis, 1] * squint,
            end.steps[axis, 2] * squint,
        )
        if count % 2:
            for row in range(rows):
                store(basis, (row, count - 1), spread(1.0))
        if count == 1:
            continue
        for row in range(rows):
            real, imaginary = phasor(load(seen, (row, UP + axis)) * first)
            store(basis, (row, 0), real)
            store(basis, (row, 1), imaginary)
        if count < 4:
            continue
        doubles, gapped = spacing == 2 * first, gap != 0
        for row in range(rows):
            real, imaginary = load(basis, (row, 0)), load(basis, (row, 1))
            if doubles:
                step_re, step_im = product(real, imaginary, real, imaginary)
            else:
                step_re, step_im = phasor(load(seen, (row, UP + axis)) * spacing)
            for pair in range(1, count // 2):
                by_re, by_im = step_re, step_im
                if gapped and end.gaps[axis, pair]:
                    by_re, by_im = phasor(load(seen, (row, UP + axis)) * gap)
                real, imaginary = product(real, imaginary, by_re, by_im)
                store(basis, (row, 2 * pair), real)
                store(basis, (row, 2 * pair + 1), imaginary)


# Four rows at a time share each coefficient and keep the processor's pipelines full. Arrays over
# rows have room for the last block to overrun.
ROW_BLOCK = 4
Block = tuple[Lanes, Lanes, Lanes, Lanes]


@inline
def _combine(coefficients: NDArray, basis: NDArray, row: int) -> Block:
    a = b = c = d = spread(0.0)
    for k in range(len(coefficients)):
        weight = spread(coefficients[k])
        a += weight * load(basis, (row, k))
        b += weight * load(basis, (row + 1, k))
        c += weight * load(basis, (row + 2, k))
        d += weight * load(basis, (row + 3, k))
    return a, b, c, d


@inline
def row_response(beams: Beams, term_row: int, basis: NDArray, row: int) -> Block:
    """A row of the basis, or a factor's combination of them, for a block of rays."""
    if term_row >= beams.factors.shape[2]:
        return _combine(beams.factors[0, term_row - beams.factors.shape[2]], basis, row)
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


@inline
def respond(beams: Beams, panel: int, beam: int, bases: NDArray, rows: int, out: NDArray) -> None:
    """The array factor `out[row, real or imaginary]`: the sum of the beam's terms."""
    variant, zero = min(panel, len(beams.real) - 1), spread(0.0)
    for row in range(0, rows, ROW_BLOCK):
        real = imaginary = (zero, zero, zero, zero)
        for term in range(beams.bounds[beam], beams.bounds[beam + 1]):
            vertical = row_response(beams, beams.term_row[term], bases[0], row)
            real = _add_products(real, vertical, _combine(beams.real[variant, term], bases[1], row))
            if beams.is_complex[beam]:
                horizontal = _combine(beams.imaginary[variant, term], bases[1], row)
                imaginary = _add_products(imaginary, vertical, horizontal)
        for k in range(ROW_BLOCK):
            store(out, (row + k, 0), real[k])
            store(out, (row + k, 1), imaginary[k])
