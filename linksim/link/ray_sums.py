"""Kernel steps that add a link's rays up to a gain or a channel.

A ray's amplitude between two ports is the BS beam's field dotted with the incident field.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import DELAY_NS
from linksim.compiled.functions import phasor, product
from linksim.compiled.jit import inline
from linksim.compiled.lanes import (
    WIDTH,
    Lanes,
    alternate,
    load,
    maximum,
    spread,
    sqrt,
    store,
    swapped,
    total,
)
from linksim.compiled.routines import call, routine, unpack

KEPT_FIELDS = 23  # a prime, so that a beam and its neighbours in a grid seldom share a place


@inline
def tap_sums(real: Lanes, imaginary: Lanes) -> Lanes:
    """Add each tap's two lanes. The first lane gets the real part, and the second the imaginary."""
    return alternate(real, imaginary) + swapped(alternate(imaginary, real))


@inline
def _amplitude(
    field: NDArray, incident: NDArray, row: int, components: int, is_complex: int
) -> tuple[Lanes, Lanes]:
    """The dot product of two fields `[part, row, lane]`."""
    a_re, a_im, term = load(incident, (0, row)), load(incident, (1, row)), load(field, (0, row))
    real, imaginary = term * a_re, term * a_im
    if is_complex:
        term = load(field, (1, row))
        real, imaginary = real - term * a_im, imaginary + term * a_re
    if components == 2:
        a_re, a_im, term = load(incident, (2, row)), load(incident, (3, row)), load(field, (2, row))
        real, imaginary = real + term * a_re, imaginary + term * a_im
        if is_complex:
            term = load(field, (3, row))
            real, imaginary = real - term * a_im, imaginary + term * a_re
    return real, imaginary


@routine
def wideband_gain(
    bound: Any, slot: int, entry: int, beam: int, groups: int, parts: int, fading: int, out: int
) -> int:
    """gains[out] = sum over port pairs and taps of |sum of the tap's amplitudes|^2

    Without `fading`, each ray counts as a tap of its own. `parts` is the BS's components. A
    link's probes often share a BS beam, so its field is kept, under `keys[place]`.
    """
    beam_field, made, incident, bounds, gains, kept, keys = unpack(bound)
    place, key = np.uint32(beam + 9 * slot) % np.uint32(KEPT_FIELDS), 1 + (beam << 16) + slot
    fields, power = kept[place], spread(0.0)
    if abs(keys[place]) != key:
        is_complex = call(beam_field, slot, beam, 0)
        keys[place] = -key if is_complex else key
        for port in range(len(fields)):
            for part in range(0, 2 * parts, 2 - is_complex):
                for row in range(bounds[groups]):
                    store(fields, (port, part, row), load(made, (port, part, row)))
    is_complex = keys[place] < 0
    for ue_port in range(incident.shape[1]):
        for bs_port in range(len(fields)):
            field, arriving = fields[bs_port], incident[entry, ue_port]
            for group in range(groups):
                tap_re = tap_im = spread(0.0)
                for row in range(bounds[group], bounds[group + 1]):
                    real, imaginary = _amplitude(field, arriving, row, parts, is_complex)
                    if fading:
                        tap_re += real
                        tap_im += imaginary
                    else:
                        power += real * real + imaginary * imaginary
                tap = tap_sums(tap_re, tap_im)
                power += tap * tap
    gains[out] = total(power)
    return 0


@inline
def mean_gain(ray_power: NDArray, rows: int) -> float:
    """The sum of `ray_power[port pair, row, lane]`."""
    power = spread(0.0)
    for pair in range(len(ray_power)):
        for row in range(rows):
            power += load(ray_power, (pair, row))
    return total(power)


@inline
def in_phase_gain(ray_power: NDArray, bounds: NDArray, groups: int) -> float:
    """The gain if each tap's rays, with `ray_power[port pair, row, lane]`, all came in phase."""
    power = spread(0.0)
    for pair in range(len(ray_power)):
        for group in range(groups):
            size = spread(0.0)
            for row in range(bounds[group], bounds[group + 1]):
                size += sqrt(load(ray_power, (pair, row)))
            size += swapped(size)
            power += size * size
    return total(power) / 2


class SubbandBuffers(NamedTuple):
    """Sub-bands lie along the lanes here, in blocks of sixteen.

    An *echo* is what has one delay: a tap, or each path where those of a tap differ in delay. A
    *run* is the rows whose lanes hold the same echoes: a group, or each single row.
    """

    offsets_ghz: NDArray  # [block, lane]
    node_weights: NDArray  # [node, block, lane]
    ray_delays: bool  # whether each path is an echo
    delay_phasors: NDArray  # [run, echo, block, real or imaginary, lane]
    have_phasors: NDArray  # [1]: whether they are this link's
    echoes: NDArray  # [port pair, run, node, real or imaginary, lane]: their amplitudes
    channel: NDArray  # [beam, UE port, BS port, real or imaginary, block, lane]
    subband_gains: NDArray  # [beam, block, lane]
    subbands: int  # how many of the lanes are in use


@inline
def _find_delay_phasors(values: NDArray, bounds: NDArray, runs: int, work: SubbandBuffers) -> None:
    for run in range(runs):
        row = run if work.ray_delays else bounds[run]
        for echo in range(0, WIDTH, 1 if work.ray_delays else 2):
            for block in range(len(work.offsets_ghz)):
                turn = phasor(load(work.offsets_ghz, (block,)) * -values[row, DELAY_NS, echo])
                store(work.delay_phasors, (run, echo, block, 0), turn[0])
                store(work.delay_phasors, (run, echo, block, 1), turn[1])
    work.have_phasors[0] = 1


@inline
def _add_echoes(work: SubbandBuffers, pair: int, runs: int, block: int) -> tuple[Lanes, Lanes]:
    """H(f) = sum over nodes of weight(f) x sum over echoes of amplitude x exp(-j 2 pi f delay)"""
    h_re = h_im = spread(0.0)
    for node in range(len(work.node_weights)):
        real = imaginary = spread(0.0)
        for run in range(runs):
            echoes, turns = work.echoes[pair, run, node], work.delay_phasors[run]
            for echo in range(0, WIDTH, 1 if work.ray_delays else 2):
                turn_re, turn_im = load(turns, (echo, block, 0)), load(turns, (echo, block, 1))
                turned = product(turn_re, turn_im, spread(echoes[0, echo]), spread(echoes[1, echo]))
                real += turned[0]
                imaginary += turned[1]
        weight = load(work.node_weights, (node, block))
        h_re += weight * real
        h_im += weight * imaginary
    return h_re, h_im


@routine
def subband_channel(
    bound: Any, slot: int, entry: int, beam: int, groups: int, parts: int, fading: int, out: int
) -> int:
    """Write one beam pair's channel and gain on each sub-band, and `gains[out]`, their mean.

    Without `fading` the rays add in power, which leaves only squint, and there is no channel.
    """
    beam_field, fields, incident, rays, gains, work = unpack(bound)
    bounds, bs_ports, pairs = rays.bounds, len(fields), len(fields) * incident.shape[1]
    runs, blocks = bounds[groups] if work.ray_delays else groups, len(work.offsets_ghz)
    for block in range(blocks):
        store(work.subband_gains, (out, block), spread(0.0))
    for node in range(len(work.node_weights)):
        is_complex, power = call(beam_field, slot, beam, node), spread(0.0)
        for pair in range(pairs):
            field, arriving = fields[pair % bs_ports], incident[entry + node, pair // bs_ports]
            for run in range(runs):
                first, stop = (run, run + 1) if work.ray_delays else (bounds[run], bounds[run + 1])
                sum_re = sum_im = spread(0.0)
                for row in range(first, stop):
                    real, imaginary = _amplitude(field, arriving, row, parts, is_complex)
                    sum_re += real
                    sum_im += imaginary
                    if not fading:
                        power += real * real + imaginary * imaginary
                if not work.ray_delays:
                    sum_re, sum_im = sum_re + swapped(sum_re), sum_im + swapped(sum_im)
                store(work.echoes, (pair, run, node, 0), sum_re)
                store(work.echoes, (pair, run, node, 1), sum_im)
        for block in range(0 if fading else blocks):
            share = load(work.node_weights, (node, block)) * total(power)
            store(work.subband_gains, (out, block), load(work.subband_gains, (out, block)) + share)

    if fading and not work.have_phasors[0]:
        _find_delay_phasors(rays.values, bounds, runs, work)
    mean = np.float32(0)
    for block in range(blocks):
        gain = maximum(load(work.subband_gains, (out, block)), 0.0)
        for pair in range(pairs if fading else 0):
            real, imaginary = _add_echoes(work, pair, runs, block)
            store(work.channel, (out, pair // bs_ports, pair % bs_ports, 0, block), real)
            store(work.channel, (out, pair // bs_ports, pair % bs_ports, 1, block), imaginary)
            gain += real * real + imaginary * imaginary
        store(work.subband_gains, (out, block), gain)
        mean += total(gain)
    gains[out] = mean / work.subbands
    return 0
