"""Small questions to a run's tables. One drop can hold millions of samples, so each reads a
column at a time."""

import numpy as np
from numpy.typing import NDArray

from linksim.study.result import Result


def finished_drops(result: Result) -> list[int]:
    """Their numbers, which have gaps if a run was stopped."""
    return np.unique(result.read("ues", ["drop"], pair=result.scenario.pairs[0])["drop"]).tolist()


def linked_pairs(result: Result) -> list[str]:
    """Those under which some UE found a link."""
    return [
        pair
        for pair in result.scenario.pairs
        if result.read("ues", ["align_ms"], pair=pair)["align_ms"].notna().any()
    ]


def sample_column(result: Result, name: str, pair: str, drop: int | None = None) -> NDArray:
    """By drop, then by time, then by UE."""
    return result.read("samples", [name], pair=pair, drop=drop)[name].to_numpy()
