"""Mean capacity by place, over all drops."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linksim.report.means import drop_moments, mean_and_reach
from linksim.report.stored import finished_drops, sample_column
from linksim.study.result import Result

_UES_IN_A_CELL = 20
_CELLS = (4, 40)  # the least and the most along the longer side


@dataclass(frozen=True, eq=False)
class Coverage:
    """Square cells `[y, x]` between the edges. An empty cell's mean is NaN."""

    x_m: NDArray[np.float64]
    y_m: NDArray[np.float64]
    mean: NDArray[np.float64]
    reach: NDArray[np.float64]  # half of the 95% interval


def coverage(result: Result, pair: str, over: str | None) -> Coverage:
    """A pair's capacity at the samples' own places, less that of `over` on the same samples."""
    x_m, y_m = _edges(result)
    shape = len(y_m) - 1, len(x_m) - 1
    moments = drop_moments(np.zeros(shape), np.zeros(shape))
    for drop in finished_drops(result):
        rows = result.read("samples", ["x_m", "y_m", "capacity"], pair=pair, drop=drop)
        values = rows["capacity"].to_numpy()
        if over is not None:
            values = values - sample_column(result, "capacity", over, drop)
        cell = np.searchsorted(y_m[1:-1], rows["y_m"]) * shape[1]
        cell += np.searchsorted(x_m[1:-1], rows["x_m"])
        sums, counts = (
            np.bincount(cell, w, math.prod(shape)).reshape(shape) for w in (values, None)
        )
        moments += drop_moments(sums, counts)
    return Coverage(x_m, y_m, *mean_and_reach(moments))


def _edges(result: Result) -> list[NDArray[np.float64]]:
    """As fine as the number of UEs bears."""
    scenario, limits = result.scenario, []
    for name in ("x_m", "y_m"):
        places = sample_column(result, name, scenario.pairs[0])
        limits.append((places.min(), places.max()))
    spans = np.maximum(np.ptp(limits, axis=1), scenario.deployment.layout.isd_m / 4)
    ues = result.drops * scenario.deployment.ue_count
    wanted = spans.max() / math.sqrt(spans.prod() * _UES_IN_A_CELL / ues)
    side_m = spans.max() / np.clip(round(wanted), *_CELLS)
    counts = np.ceil(spans / side_m - 1e-9)
    return [
        middle + side_m * (np.arange(count + 1) - count / 2)
        for middle, count in zip(np.mean(limits, axis=1), counts, strict=True)
    ]
