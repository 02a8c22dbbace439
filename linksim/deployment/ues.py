"""The UEs of one drop, as a channel source sees them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints
from linksim.core.streams import Streams
from linksim.deployment.layout import Layout
from linksim.deployment.motion import Motion


@dataclass(frozen=True, eq=False)
class Enclosures:
    """The building or car that each UE is in, for all of a drop. Arrays are `[ue]`.

    A UE is indoors only if the sites are outside its building, and is then `depth_m` behind the
    outer wall. All its links share the penetration loss.
    """

    indoor: NDArray[np.bool_]
    in_car: NDArray[np.bool_]
    depth_m: NDArray[np.float64]
    loss_db: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class DropUes:
    """Where the sites are, and where the UEs go until `end_ms`.

    `masts_on` are the sites that have sectors in this network, or None if all have.
    """

    layout: Layout
    motion: Motion
    enclosures: Enclosures
    end_ms: float
    masts_on: Ints | None = None

    def route_m(self, step_m: float) -> list[Floats]:
        """Places `[ue, xyz]` from the start to the end of the UEs' ways, about `step_m` apart."""
        end_s = self.end_ms / 1000
        legs = int(self.motion.top_speed_m_per_s(self.end_ms) * end_s / step_m)
        return [self.motion.positions_m(end_s * k / max(legs, 1)) for k in range(legs + 1)]


class Placement(Protocol):
    """Where UEs can be: anywhere in the cells, or on the points of a traced place."""

    @property
    def bounds_m(self) -> Floats:
        """`[low or high, xy]`: the rectangle at whose edge dropped UEs turn back."""

    def clear_way_m(self, start_m: Floats, way_m: Floats, confined: bool) -> Floats:
        """`[ue]`: how far UEs get along `way_m[ue, xy]` in the open; infinite if all the way.

        Those that are `confined` also stay within `bounds_m`.
        """

    def drop(self, count: int, streams: Streams) -> tuple[Floats, Enclosures]:
        """Random positions `[ue, xyz]` in metres, and what surrounds each UE."""

    def settle(
        self, listed_m: Floats, indoor: Floats, streams: Streams
    ) -> tuple[Floats, Enclosures]:
        """The same for UEs listed at `[ue, xyz]`. `indoor[ue]` is 1, 0, or NaN for chance."""
