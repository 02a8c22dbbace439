"""Gaussian random fields of position, as sums of plane waves.

A field is a function, so its cost grows linearly with the UEs, and a UE that comes back to a place
meets the same value.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linksim.compiled.functions import cos
from linksim.compiled.jit import kernel
from linksim.compiled.lanes import WIDTH, load, spread, total


def draw_waves(
    correlation_m: ArrayLike,
    groups: int,
    period_m: NDArray[np.float64] | None,
    rng: np.random.Generator,
    *,
    waves: int = 64,
    correlation_time_s: float | None = None,
) -> NDArray[np.float32]:
    """Independent unit fields with correlation exp(-distance / correlation_m), one for each entry.

    Returns `[group, field, block, 4, lane]`: each wave's turns per unit of x, y and a third
    coordinate, and its phase. The third coordinate is the floor, between which the field is
    uncorrelated, or, given `correlation_time_s`, the time. The fields repeat over `period_m`.
    """
    scale_m = np.asarray(correlation_m, dtype=float)[:, None]
    shape = (groups, len(scale_m), waves)
    # The spectrum of exp(-r) in the plane has the radial distribution 1 - 1 / sqrt(1 + k^2). One
    # draw from each of its equal slices keeps every single field close to that correlation.
    tail = 1 - (np.arange(waves) + rng.random(shape)) / waves
    radial = np.sqrt(np.maximum(tail, 1e-3) ** -2 - 1) / (2 * np.pi * scale_m)
    heading = (2 * np.pi * rng.random(shape)).astype(np.float32)
    x, y = radial * np.cos(heading), radial * np.sin(heading)
    if period_m is not None:
        first, second = (np.rint(x * repeat[0] + y * repeat[1]) for repeat in period_m)
        x, y = (row[0] * first + row[1] * second for row in np.linalg.inv(period_m))
    third = rng.random(shape)
    if correlation_time_s is not None:
        third = np.tan(np.pi * (third - 0.5)) / (2 * np.pi * correlation_time_s)
    blocks = [part.reshape(*shape[:2], -1, WIDTH) for part in (x, y, third, rng.random(shape))]
    return np.stack(blocks, axis=3, dtype=np.float32)


def balanced(
    waves: NDArray[np.float32], sites_m: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.float32]:
    """One group's fields, laid round each site `[site, xy]` so that they add up to zero.

    The sites share a wave's phases at equal steps, in a random order. So each site's field is as
    random as before, but a drop cannot be lucky at all sites at once. Two sites' fields at the same
    offset from them have a correlation of -1 / (sites - 1).
    """
    laid = waves.repeat(len(sites_m), axis=0)
    x, y = sites_m.T[..., None, None, None]
    steps = rng.random(laid[:, :, :, 3].shape).argsort(axis=0) / len(sites_m)
    laid[:, :, :, 3] = (
        waves[:, :, :, 3] + steps - waves[:, :, :, 0] * x - waves[:, :, :, 1] * y
    ) % 1
    return laid


def evaluate(
    waves: NDArray[np.float32], group: NDArray[np.intp], points: NDArray[np.floating]
) -> NDArray[np.float32]:
    """`[field, point]`: at each point `[point, 3]`, the fields of its group `[point]`."""
    values = np.empty((waves.shape[1], len(points)), dtype=np.float32)
    places = np.ascontiguousarray(points, dtype=np.float32)
    _sum_waves(waves, np.ascontiguousarray(group), places, values)
    return values


@kernel
def _sum_waves(waves: NDArray, group: NDArray, points: NDArray, values: NDArray) -> None:
    """value = sqrt(2 / N) * sum over N waves of cos(2 pi (k . point + phase))"""
    scale = (2 / (waves.shape[2] * WIDTH)) ** 0.5
    for point in range(len(points)):
        x, y, third, site = points[point, 0], points[point, 1], points[point, 2], group[point]
        for field in range(waves.shape[1]):
            value = spread(0.0)
            for block in range(waves.shape[2]):
                value += cos(
                    load(waves, (site, field, block, 3))
                    + load(waves, (site, field, block, 0)) * x
                    + load(waves, (site, field, block, 1)) * y
                    + load(waves, (site, field, block, 2)) * third
                )
            values[field, point] = scale * total(value)
