"""Stratified drops beside plain ones: their estimates, and the width and coverage of intervals.

A small scenario is repeated with fresh drops. The truth is the value over all plain drops.
"""

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

import linksim
from linksim.channel.tr38901 import losses, penetration, population
from linksim.core.text import aligned
from linksim.deployment import layout
from linksim.experiment.statistics import Interval, estimate
from linksim.network.drop import run_drop
from linksim.scenario.build import make_plan

SCENARIO, PAIRS = Path(__file__).parents[1] / "tests/small.toml", ("slepian/dft", "dft/dft")
CHANGES = {"layout.sites": 7, "layout.ues_per_sector": 4, "bs.columns": 16, "bs.power_dbm": 40}
CHANGES |= {"search.method": "genie", "warmup_ms": 0, "duration_ms": 10, "ue.panels": 2}
CASES = {
    "LOS by link, a fifth indoors": {"layout.indoor_fraction": 0.2},
    "LOS as a field": {"layout.indoor_fraction": 0, "channel.spatial_consistency": True},
}
FIGURES = (("samples", "capacity"), ("ues", "throughput_mbps"))
PERCENTS = (10, 50)


@contextlib.contextmanager
def plain_sampling() -> Iterator[None]:
    with contextlib.ExitStack() as patches:
        for module in (layout, losses, penetration, population):
            patches.enter_context(patch.object(module, "stratified", np.random.Generator.random))
        patches.enter_context(patch.object(losses, "_FEWEST_BALANCED", np.inf))
        yield


def samples(changes: dict, drops: range) -> np.ndarray:
    """`[figure, pair, drop, UE]`"""
    plan = make_plan(linksim.load_scenario(SCENARIO, CHANGES | changes))
    outcomes = (run_drop(plan, drop).pairs for drop in drops)
    found = [
        [[getattr(pairs[pair], table)[column] for pair in PAIRS] for table, column in FIGURES]
        for pairs in outcomes
    ]
    return np.moveaxis(found, 0, 2)


def intervals(values: np.ndarray, percent: float) -> tuple[Interval, Interval]:
    """Of the first pair's percentile and of its gain, from `[pair, drop, UE]`."""
    drop = np.indices(values.shape[1:])[0].ravel()
    series = [(pair, drop, rows.ravel()) for pair, rows in zip(PAIRS, values, strict=True)]
    estimates = estimate(series, [percent], values.shape[1])
    return estimates.level(PAIRS[0], 0), estimates.difference(*PAIRS, 0)


def compared(plain: np.ndarray, even: np.ndarray, percent: float, repeats: int) -> list[list[str]]:
    """A row for the value and one for the gain."""
    found = np.array(
        [
            [[(one.value, one.low, one.high) for one in intervals(part, percent)] for part in parts]
            for parts in (np.split(plain, repeats, axis=1), np.split(even, repeats, axis=1))
        ]
    )
    rows = []
    for k, truth in enumerate(intervals(plain, percent)):
        value, low, high = np.moveaxis(found[:, :, k], -1, 0)
        margin = 1.96 * np.sqrt(value.var(axis=1, ddof=1).sum() / repeats)
        covered = ((low <= truth.value) & (truth.value <= high)).mean(axis=1)
        rows.append(
            [
                ("value", "gain")[k],
                f"{value[0].mean():.3f}",
                f"{value[1].mean() - value[0].mean():+.3f} ± {margin:.3f}",
                f"{value[0].var() / value[1].var():.2f}",
                f"{covered[0]:.1%} / {covered[1]:.1%}",
            ]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--drops", type=int, default=8, help="in each repeat")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    count = options.repeats * options.drops
    for title, changes in CASES.items():
        with plain_sampling():
            plain = samples(changes, range(count))
        even = samples(changes, range(count, 2 * count))
        rows = [[title, "", "plain", "stratified less plain", "variance ratio", "covered, both"]]
        for (_, column), *both in zip(FIGURES, plain, even, strict=True):
            for percent in PERCENTS:
                found = compared(*both, percent, options.repeats)
                rows += [[f"{column}, {percent}%", *row] for row in found]
        print(aligned(rows, text_columns=2), flush=True)


if __name__ == "__main__":
    main()
