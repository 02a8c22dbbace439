"""What a surface or an edge does to a ray's field.

A matrix is a tuple of its four entries by rows. It takes a field's theta and phi components, about
the direction of travel, to those after an interaction.
"""

import cmath
import math
from typing import Any

import numpy as np
from scipy.special import fresnel

from linksim.channel.traced.geometry import CREST, DIFFRACTION, SCATTERING, TRANSMISSION
from linksim.compiled.jit import inline, kernel, subroutine
from linksim.core.arrays import Floats

Matrix = tuple[complex, complex, complex, complex]

# `depth_rad` is a slab's thickness times the wave number, or 0 for a solid.
MEDIUM = np.dtype([("permittivity", "c16"), ("depth_rad", "f8"), ("scattering", "f8")])

_TABLE_END, _TABLE_STEPS = 8.0, 512
# On a boundary, the direct ray counts as blocked and the reflected one as there.
_BOUNDARY_RAD = 1e-6
_WEAKEST_GAIN = 1e-25


def _tabulate_fresnel() -> Any:
    z = np.linspace(0, _TABLE_END, _TABLE_STEPS + 1)
    sine, cosine = fresnel(z)
    return 1j * (0.5 - cosine - 1j * (0.5 - sine)) * np.exp(0.5j * np.pi * z**2)


_FRESNEL = _tabulate_fresnel()


@inline
def fresnel_tail(z: float) -> complex:
    """j exp(j pi z^2 / 2) times the integral of exp(-j pi t^2 / 2) from z >= 0 to infinity."""
    if not z < _TABLE_END:
        return complex(1, 1 / (math.pi * z * z)) * (1 / (math.pi * z))
    place = z * (_TABLE_STEPS / _TABLE_END)
    step = int(place)
    return _FRESNEL[step] + (_FRESNEL[step + 1] - _FRESNEL[step]) * (place - step)


@inline
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def knife_edge(turn: float, before: float, after: float, wave_number: float) -> tuple[float, float]:
    """The share of free space's power that passes a knife edge in its shadow, and Fresnel's v.

    `turn` is the square of the angle between two legs of the given lengths.
    """
    v = math.sqrt(turn * wave_number / math.pi * before * after / (before + after))
    return power(fresnel_tail(v)) / 2, v


@inline
def _over(a: complex, b: complex) -> complex:
    return a * b.conjugate() * (1 / (power(b) + 1e-300))


@subroutine
def coefficients(medium: Any, cos: float, through: int) -> tuple[complex, complex]:
    """The perpendicular and the parallel reflection, or transmission, by ITU-R P.2040."""
    eta = medium.permittivity
    square = eta - 1 + cos * cos
    real = math.sqrt((math.sqrt(power(square)) + square.real) / 2) + 1e-30
    root = complex(real, square.imag / (2 * real))
    perpendicular, parallel = (
        _over(cos - root, cos + root),
        _over(eta * cos - root, eta * cos + root),
    )
    if not medium.depth_rad:
        return (0j, 0j) if through else (perpendicular, parallel)
    crossing = cmath.exp(-1j * medium.depth_rad * root)
    echo, first, second = crossing * crossing, perpendicular * perpendicular, parallel * parallel
    return (
        _over((1 - first) * crossing if through else perpendicular * (1 - echo), 1 - first * echo),
        _over((1 - second) * crossing if through else parallel * (1 - echo), 1 - second * echo),
    )


@subroutine
def _boundary_term(angle: float, opening: float, kl: float, on_it: float) -> complex:
    """cot((pi ± beta) / 2n) F(k L a), of Kouyoumjian and Pathak, for `angle` = pi ± beta."""
    off = angle - 2 * opening * math.floor(angle / (2 * opening) + 0.5)
    off = off if abs(off) > _BOUNDARY_RAD else on_it * _BOUNDARY_RAD
    z = 2 * math.sqrt(kl / math.pi) * abs(math.sin(off / 2))
    return fresnel_tail(z) * (math.pi * z / math.tan(off * math.pi / (2 * opening)))


@subroutine
def _face_reflection(medium: Any, cos_beta: float, phi_in: float, phi_out: float) -> Matrix:
    """The reflection of a wedge's face, between the edge's soft and hard components.

    It is taken for the ray that is nearer to the face, so both directions of a link agree.
    """
    phi = phi_in if phi_in < phi_out else math.pi - phi_out
    cos, sin = math.cos(phi), abs(math.sin(phi))
    perpendicular, parallel = coefficients(medium, math.sqrt(1 - cos_beta**2) * sin, np.int64(0))
    tilt = cos_beta * sin
    size = cos * cos + tilt * tilt
    cos, size = (cos, size) if size > 1e-12 else (1.0, 1.0)
    scale = math.sqrt(1 - medium.scattering**2) / size
    mixed = (perpendicular + parallel) * (cos * tilt * scale)
    kept, swapped = cos * cos * scale, tilt * tilt * scale
    return (
        perpendicular * kept - parallel * swapped,
        -mixed,
        mixed,
        parallel * kept - perpendicular * swapped,
    )


@inline
def _diffraction(met: Any, media: Any, wave_number: float) -> Matrix:
    """The uniform theory's coefficient, with Luebbers's factors for faces that are not metal."""
    opening, phi_in, phi_out = float(met.opening_rad), float(met.phi_in_rad), float(met.phi_out_rad)
    kl, cos_beta = wave_number * met.distance_m, float(met.cos_in)
    direct = _boundary_term(math.pi + phi_out - phi_in, opening, kl, -1.0)
    direct += _boundary_term(math.pi - phi_out + phi_in, opening, kl, -1.0)
    first = _boundary_term(math.pi - phi_out - phi_in, opening, kl, 1.0)
    second = _boundary_term(math.pi + phi_out + phi_in, opening, kl, 1.0)
    a = _face_reflection(media[met.surface], cos_beta, phi_in, phi_out)
    b = _face_reflection(media[met.other_surface], -cos_beta, opening - phi_in, opening - phi_out)
    size = 4 * opening / math.pi * math.sqrt(math.pi * wave_number * (1 - cos_beta**2))
    scale = (-1 + 1j) * (1 / size)
    return (
        scale * (direct + first * a[0] + second * b[0]),
        scale * (first * a[1] + second * b[1]),
        scale * (first * a[2] + second * b[2]),
        scale * (direct + first * a[3] + second * b[3]),
    )


@subroutine
def _reflected_powers(medium: Any, cos: float, turn_rad: float) -> tuple[float, float]:
    perpendicular, parallel = coefficients(medium, cos, np.int64(0))
    mixed = (power(perpendicular) - power(parallel)) * math.cos(turn_rad) ** 2
    return power(parallel) + mixed, power(perpendicular) - mixed


@inline
def _turned(m: Matrix, angle_rad: float) -> Matrix:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return (
        m[0] * cos + m[2] * sin,
        m[1] * cos + m[3] * sin,
        m[2] * cos - m[0] * sin,
        m[3] * cos - m[1] * sin,
    )


@subroutine
def path_matrix(
    interactions: Any, first: int, count: int, media: Any, wave_number: float
) -> Matrix:
    """The product of a path's interactions.

    A rough surface scatters S^2 of what it would reflect, by Lambert's law, and keeps theta and phi
    apart. What it would reflect is the geometric mean over both rays, so both directions agree.
    """
    m = 1 + 0j, 0j, 0j, 1 + 0j
    for k in range(first, first + count):
        met = interactions[k]
        medium = media[met.surface]
        if met.kind == SCATTERING:
            before = _reflected_powers(medium, float(met.cos_in), float(met.turn_in_rad))
            after = _reflected_powers(medium, float(met.cos_out), float(met.turn_out_rad))
            theta = medium.scattering * math.sqrt(math.sqrt(abs(before[0] * after[0])))
            phi = medium.scattering * math.sqrt(math.sqrt(abs(before[1] * after[1])))
            m = m[0] * theta, m[1] * theta, m[2] * phi, m[3] * phi
        elif met.kind != CREST:
            if met.kind == DIFFRACTION:
                a = _diffraction(met, media, wave_number)
            else:
                through = np.int64(met.kind == TRANSMISSION)
                perpendicular, parallel = coefficients(medium, float(met.cos_in), through)
                smooth = 1.0 if through else math.sqrt(1 - medium.scattering**2)
                a = perpendicular * smooth, 0j, 0j, parallel * smooth
            m = _turned(m, met.turn_in_rad)
            m = (
                a[0] * m[0] + a[1] * m[2],
                a[0] * m[1] + a[1] * m[3],
                a[2] * m[0] + a[3] * m[2],
                a[2] * m[1] + a[3] * m[3],
            )
            m = _turned(m, -met.turn_out_rad)
    return m


@kernel
def fill_matrices(
    paths: Any, met: Any, media: Any, k: float, loss_db: Floats, matrix: Any, has_power: Any
) -> None:
    """Weigh all paths. A point's angles look back along the ray, which reverses its phi axis."""
    first = np.int64(0)
    for row in range(len(paths)):
        path = paths[row]
        m = path_matrix(met, first, np.int64(path.interactions), media, k)
        first += path.interactions
        phase = k * path.length_m
        phase -= 2 * math.pi * math.floor(phase / (2 * math.pi))
        way = cmath.exp(complex(-loss_db[row] * (math.log(10) / 20), -phase))
        theta, phi = way * path.theta_amplitude, way * path.phi_amplitude
        m = m[0] * theta, m[1] * phi, -m[2] * theta, -m[3] * phi
        matrix[row, 0, 0], matrix[row, 0, 1], matrix[row, 1, 0], matrix[row, 1, 1] = m
        has_power[row] = power(m[0]) + power(m[1]) + power(m[2]) + power(m[3]) > _WEAKEST_GAIN


@kernel
def tabulate_powers(media: Any, powers: Floats) -> None:
    """Fill `powers[surface, cosine, 4]` with the squares of `coefficients`."""
    for surface in range(len(media)):
        for step in range(powers.shape[1]):
            for through in range(2):
                pair = coefficients(
                    media[surface], max(step / (powers.shape[1] - 1), 1e-6), through
                )
                powers[surface, step, 2 * through] = power(pair[0])
                powers[surface, step, 2 * through + 1] = power(pair[1])
