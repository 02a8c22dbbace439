"""Kernel steps that add rays up to a power gain.

All take `weighed[port pair, row, real or imaginary]`: each ray with all but the BS array factor.
"""

import numpy as np
from numpy.typing import NDArray

from linksim.channel.clusters import DELAY
from linksim.channel.rays import MATRIX, Rays
from linksim.compiled.functions import phasor, product
from linksim.compiled.jit import inline, step
from linksim.compiled.lanes import Lanes, load, spread, sqrt, store, total
from linksim.link.ends import COLUMN_BLOCK, Beams
from linksim.link.response import FIELD, ROW_BLOCK, row_response

# How rays add: coherently within each tap, in power, or all coherently at one frequency.
BY_TAP, BY_RAY, AT_TONE = range(3)


@step
def weigh(
    rays: NDArray,
    rows: int,
    crossed: bool,
    bs_seen: NDArray,
    bs_ports: int,
    ue_seen: NDArray,
    ue_factor: NDArray,
    weighed: NDArray,
) -> None:
    """weighed = UE array factor x UE field' x ray matrix x BS field, for each pair of ports."""
    for pair in range(len(weighed)):
        ue_field, bs_field = FIELD + 2 * (pair // bs_ports), FIELD + 2 * (pair % bs_ports)
        for row in range(rows):
            real = imaginary = spread(0.0)
            for entry in range(4 if crossed else 1):
                field = load(ue_seen, (row, ue_field + entry // 2)) * load(
                    bs_seen, (row, bs_field + entry % 2)
                )
                real += field * load(rays, (row, MATRIX + 2 * entry))
                imaginary += field * load(rays, (row, MATRIX + 2 * entry + 1))
            real, imaginary = product(
                real, imaginary, load(ue_factor, (row, 0)), load(ue_factor, (row, 1))
            )
            store(weighed, (pair, row, 0), real)
            store(weighed, (pair, row, 1), imaginary)


@step
def ceiling(rays: Rays, groups: int, adding: int, weighed: NDArray) -> tuple[float, float]:
    """The rays' total power, and the most that they give with an array factor of size one."""
    mean = most = spread(0.0)
    for pair in range(len(weighed)):
        for group in range(groups):
            in_phase = spread(0.0)
            for row in range(rays.bounds[group], rays.bounds[group + 1]):
                real, imaginary = load(weighed, (pair, row, 0)), load(weighed, (pair, row, 1))
                power = real * real + imaginary * imaginary
                mean += power
                in_phase += sqrt(power)
            most += in_phase * in_phase
    return total(mean), total(mean if adding == BY_RAY else most)


@step
def one_beam(
    rays: Rays, groups: int, adding: int, offset_ghz: float, weighed: NDArray, bs_factor: NDArray
) -> np.float32:
    """The gain with one BS array factor, summed over the pairs of ports."""
    gain = np.float32(0)
    for pair in range(len(weighed)):
        power = tone_re = tone_im = spread(0.0)
        for group in range(groups):
            tap_re = tap_im = spread(0.0)
            for row in range(rays.bounds[group], rays.bounds[group + 1]):
                real, imaginary = load(weighed, (pair, row, 0)), load(weighed, (pair, row, 1))
                real, imaginary = product(
                    real, imaginary, load(bs_factor, (row, 0)), load(bs_factor, (row, 1))
                )
                if adding == BY_RAY:
                    power += real * real + imaginary * imaginary
                else:
                    tap_re += real
                    tap_im += imaginary
            if adding == AT_TONE:
                turn_re, turn_im = phasor(load(rays.taps, (group, DELAY)) * -offset_ghz)
                tap_re, tap_im = product(tap_re, tap_im, turn_re, turn_im)
                tone_re += tap_re
                tone_im += tap_im
            else:
                power += tap_re * tap_re + tap_im * tap_im
        gain += total(power) + total(tone_re) * total(tone_re) + total(tone_im) * total(tone_im)
    return gain


@inline
def _project(first: int, stop: int, scaled: NDArray, basis: NDArray, out: NDArray) -> None:
    """out[column] = sum over rows of scaled[row] x basis[row, column], a block of columns at a
    time."""
    for column in range(0, len(out), COLUMN_BLOCK):
        a_re = a_im = b_re = b_im = c_re = c_im = d_re = d_im = spread(0.0)
        for row in range(first, stop):
            real, imaginary = load(scaled, (row, 0)), load(scaled, (row, 1))
            a, b = load(basis, (row, column)), load(basis, (row, column + 1))
            c, d = load(basis, (row, column + 2)), load(basis, (row, column + 3))
            a_re, a_im, b_re, b_im = (
                a_re + real * a,
                a_im + imaginary * a,
                b_re + real * b,
                b_im + imaginary * b,
            )
            c_re, c_im, d_re, d_im = (
                c_re + real * c,
                c_im + imaginary * c,
                d_re + real * d,
                d_im + imaginary * d,
            )
        sums = (a_re, a_im, b_re, b_im, c_re, c_im, d_re, d_im)
        for k in range(2 * COLUMN_BLOCK):
            store(out, (column + k // 2, k % 2), sums[k])


@inline
def _apply(
    coefficients: NDArray, beams: Beams, beam: int, projected: NDArray
) -> tuple[Lanes, Lanes]:
    """The sum over a beam's terms and columns of real coefficients x projected taps."""
    a_re = a_im = b_re = b_im = c_re = c_im = d_re = d_im = spread(0.0)
    for term in range(beams.bounds[beam], beams.bounds[beam + 1]):
        own, w = projected[beams.term_row[term]], coefficients[term]
        for k in range(0, len(w), COLUMN_BLOCK):
            a, b, c, d = spread(w[k]), spread(w[k + 1]), spread(w[k + 2]), spread(w[k + 3])
            a_re, a_im = a_re + a * load(own, (k, 0)), a_im + a * load(own, (k, 1))
            b_re, b_im = b_re + b * load(own, (k + 1, 0)), b_im + b * load(own, (k + 1, 1))
            c_re, c_im = c_re + c * load(own, (k + 2, 0)), c_im + c * load(own, (k + 2, 1))
            d_re, d_im = d_re + d * load(own, (k + 3, 0)), d_im + d * load(own, (k + 3, 1))
    return (a_re + b_re) + (c_re + d_re), (a_im + b_im) + (c_im + d_im)


@step
def many_beams(
    rays: Rays,
    groups: int,
    weighed: NDArray,
    beams: Beams,
    panel: int,
    first_beam: int,
    bases: NDArray,
    scaled: NDArray,
    projected: NDArray,
    stamps: NDArray,
    gains: NDArray,
) -> None:
    """The gains of consecutive BS beams, added by tap.

    Each tap's rays are summed once for each row term and column, and every beam is then a short
    product with those sums: its cost does not depend on the number of rays.
    """
    variant, terms = (
        min(panel, len(beams.real) - 1),
        beams.bounds[first_beam : first_beam + len(gains) + 1],
    )
    for k in range(len(gains)):
        gains[k] = 0
    for pair in range(len(weighed)):
        for group in range(groups):
            first, stop = rays.bounds[group], rays.bounds[group + 1]
            stamps[-1] += 1
            for term_row in beams.term_row[terms[0] : terms[-1]]:
                if stamps[term_row] == stamps[-1]:
                    continue
                stamps[term_row] = stamps[-1]
                for row in range(first, stop, ROW_BLOCK):
                    vertical = row_response(beams, term_row, bases[0], row)
                    for k in range(ROW_BLOCK):
                        store(scaled, (row + k, 0), vertical[k] * load(weighed, (pair, row + k, 0)))
                        store(scaled, (row + k, 1), vertical[k] * load(weighed, (pair, row + k, 1)))
                _project(first, stop, scaled, bases[1], projected[term_row])
            for k in range(len(gains)):
                real, imaginary = _apply(beams.real[variant], beams, first_beam + k, projected)
                if beams.is_complex[first_beam + k]:
                    by_re, by_im = _apply(
                        beams.imaginary[variant], beams, first_beam + k, projected
                    )
                    real, imaginary = real - by_im, imaginary + by_re
                gains[k] += total(real * real + imaginary * imaginary)
