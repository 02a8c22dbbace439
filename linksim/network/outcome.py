"""What a drop gives back: tables as columns."""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class DropOutcome:
    drop: int
    pairs: dict[str, PairOutcome]
    out_of_range: dict[str, int]  # links, by the range of the model that they left
