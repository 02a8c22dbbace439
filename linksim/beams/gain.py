"""The gain, peak and power of beams on any antenna, over the whole sphere.

A gain is the realised gain in both polarisations, with the power shared equally by the ports.
"""

import numpy as np

from linksim.antenna.antenna import Antenna, RegularArray
from linksim.antenna.hardware import Hardware
from linksim.antenna.sphere import even_directions, tangents
from linksim.beams.pattern import BLOCK, decibels, find_peaks, require_searchable
from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.geometry import angles_deg

STEPS = 128  # of a table of gains, along each direction cosine


def beam_gain(antenna: Antenna, weights: Complexes, directions: Floats) -> Floats:
    """The linear gain `[beam, direction]` of unit-norm `weights[beam, *antenna.shape]`.

    `directions` are unit vectors `[direction, xyz]` in the antenna's frame.
    """
    gain = np.empty((len(weights), len(directions)))
    step = max(1, BLOCK // (4 * max(len(weights), antenna.array.size)))
    for start in range(0, len(directions), step):
        field = antenna.field(weights, directions[start : start + step])
        gain[:, start : start + step] = (field.real**2 + field.imag**2).sum(axis=3).mean(axis=1)
    return gain


def gain_table(antenna: Antenna, weights: Complexes) -> Floats:
    """`beam_gain` as `[beam, front or back, y, z]`, in `STEPS` steps of each direction cosine."""
    y, z = np.mgrid[-1 : 1 : (STEPS + 1) * 1j, -1 : 1 : (STEPS + 1) * 1j]
    x = np.sqrt(np.maximum(1 - y**2 - z**2, 1e-4))
    towards = np.array([np.stack([x, y, z], axis=-1), np.stack([-x, y, z], axis=-1)])
    towards /= np.linalg.norm(towards, axis=-1, keepdims=True)
    return beam_gain(antenna, weights, towards.reshape(-1, 3)).reshape(-1, 2, *x.shape)


def cell_of(directions: Floats) -> tuple[Ints, Ints, Ints]:
    """Where unit vectors `[direction, xyz]` stand in a beam's `gain_table`."""
    y, z = np.rint((directions[:, 1:].T + 1) * (STEPS / 2)).astype(np.intp)
    return (directions[:, 0] < 0).astype(np.intp), y, z


def ideal_gain(antenna: Antenna, directions: Floats) -> Floats:
    """The linear gain `[direction]` of the best unit-norm weights, which all ports share."""
    gains = []
    for part in np.array_split(directions, 1 + 4 * len(directions) * antenna.array.size // BLOCK):
        fields = antenna.element_fields(part).reshape(len(part), 2 * antenna.ports, -1)
        gains.append(np.linalg.eigvalsh(fields @ fields.conj().mT)[:, -1] / antenna.ports)
    return np.concatenate(gains)


def peak_gain_dbi(antenna: Antenna, weights: Complexes) -> Floats:
    """The highest gain `[beam]` of unit-norm weights `[beam, *antenna.shape]`, in dBi."""
    if isinstance(antenna, RegularArray):
        return find_peaks(antenna.array, weights, antenna.element.front_gain_dbi)[0]
    require_searchable(antenna.array)
    span = float(np.linalg.norm(np.ptp(antenna.array.element_positions, axis=0)))
    directions = even_directions(int(np.clip(200 * span**2, 5000, 1_000_000)))
    batches = np.array_split(
        weights, min(len(weights), 1 + len(weights) * len(directions) // 2**24)
    )
    nearest = np.concatenate([beam_gain(antenna, b, directions).argmax(axis=1) for b in batches])
    step = np.sqrt(4 * np.pi / len(directions))
    peaks = [
        _climb(antenna, beam[None], directions[start], step)
        for beam, start in zip(weights, nearest, strict=True)
    ]
    return decibels(peaks)


def _climb(antenna: Antenna, beam: Complexes, start: Floats, step: float) -> float:
    """One beam's highest gain within about `step` radians of a direction."""
    offsets = np.mgrid[-1:1:9j, -1:1:9j].reshape(2, -1).T
    for reach in (step, step / 4):
        nearby = start + reach * offsets @ tangents(*angles_deg(start))
        nearby /= np.linalg.norm(nearby, axis=1, keepdims=True)
        gain = beam_gain(antenna, beam, nearby)[0]
        start = nearby[gain.argmax()]
    return float(gain.max())


def beam_power_dbm(
    antenna: Antenna, weights: Complexes, hardware: Hardware, power_dbm: float
) -> Floats:
    """The power `[beam]` that feeds unit-norm weights, after the per-element limit and EIRP cap.

    `power_dbm` is the total with every element at full drive. The cap holds at each beam's peak in
    free space.
    """
    power = np.full(len(weights), float(power_dbm))
    if hardware.power_limit == "per_element":
        power -= decibels(antenna.array.size * np.abs(weights).max(axis=(1, 2)) ** 2).round(12)
    if hardware.max_eirp_dbm is not None:
        power = np.minimum(power, hardware.max_eirp_dbm - peak_gain_dbi(antenna, weights))
    return power
