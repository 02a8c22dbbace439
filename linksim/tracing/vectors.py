"""Vectors as tuples of three numbers, which kernels keep in registers."""

import math
from typing import Any

from linksim.compiled.jit import inline

Vector = tuple[float, float, float]


@inline
def load(values: Any) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])


@inline
def store(values: Any, a: Vector) -> None:
    values[0], values[1], values[2] = a


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def moved(a: Vector, direction: Vector, distance: float) -> Vector:
    return (
        a[0] + distance * direction[0],
        a[1] + distance * direction[1],
        a[2] + distance * direction[2],
    )


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def unit(a: Vector) -> Vector:
    return scaled(a, 1 / math.sqrt(dot(a, a)))


@inline
def towards(start: Vector, end: Vector) -> tuple[Vector, float]:
    """The direction and the distance. Between two equal places, the direction is down."""
    line = minus(end, start)
    distance = math.sqrt(dot(line, line))
    return (scaled(line, 1 / distance) if distance > 1e-9 else (0.0, 0.0, -1.0)), distance


@inline
def turning(start: Vector, corner: Vector, end: Vector) -> tuple[float, float, float]:
    """The square of about the angle by which a way turns, and the lengths of its two legs."""
    (arriving, before), (leaving, after) = towards(start, corner), towards(corner, end)
    return 2 - 2 * min(dot(arriving, leaving), 1.0), before, after


@inline
def phi_axis(direction: Vector) -> Vector:
    """The unit vector of rising azimuth. Straight up and down have an azimuth of 0."""
    level = math.sqrt(direction[0] * direction[0] + direction[1] * direction[1])
    return (-direction[1] / level, direction[0] / level, 0.0) if level > 1e-9 else (0.0, 1.0, 0.0)
