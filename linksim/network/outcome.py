"""What a drop gives back: tables as columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

# The `event` column holds an index into these.
EVENTS = (
    "aligned",
    "search failed",
    "beam switch",
    "beam failure",
    "recovery",
    "link failure",
    "handover",
)


@dataclass(frozen=True, eq=False)
class PairOutcome:
    samples: dict[str, NDArray]
    events: dict[str, NDArray]
    ues: dict[str, NDArray]
    spooled: tuple[Path, ...] = ()  # blocks that come before `samples`; only with a spool

    def drain_samples(self) -> Iterator[dict[str, NDArray]]:
        """All samples, a block at a time. Each spooled file is removed once it is read."""
        for path in self.spooled:
            with np.load(path) as file:
                block = dict(file)
            path.unlink()
            yield block
        yield self.samples


@dataclass(frozen=True, eq=False)
class DropOutcome:
    drop: int
    pairs: dict[str, PairOutcome]
    out_of_range: dict[str, int]  # links, by the range of the model that they left
