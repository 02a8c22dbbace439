"""Blockage model A (TR 38.901 clause 7.6.4.1): the user's own body, and moving blockers."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from linksim.channel.tr38901 import fields
from linksim.channel.tr38901.parameters import table
from linksim.compiled.functions import asin_deg, atan2_deg, phasor
from linksim.compiled.jit import inline
from linksim.compiled.lanes import (
    Lanes,
    absolute,
    if_less,
    maximum,
    nearest,
    spread,
    sqrt,
    total,
)
from linksim.core.arrays import Bools, Floats
from linksim.core.streams import Streams

if TYPE_CHECKING:
    from linksim.channel.tr38901.state import LargeScaleDraws


@dataclass(frozen=True)
class Blockage:
    """What blocks. `body` is "none", "portrait" or "landscape"."""

    body: str = "none"
    blockers: int = 0
    blocker_speed_kmh: float = 3.0

    @property
    def stands_still(self) -> bool:
        """Whether it stays the same for a UE that neither moves nor turns."""
        return not (self.blockers and self.blocker_speed_kmh)


def body_region(body: str) -> NDArray[np.float32]:
    """The body's azimuth, width, zenith and height in degrees, and the amplitude that passes it."""
    data = table("blockage")
    if body == "none":
        return np.zeros(5, dtype=np.float32)
    keys = ("azimuth_deg", "width_deg", "zenith_deg", "height_deg")
    passed = 10 ** (-data["body_loss_db"] / 20)
    return np.array([*(data["body"][body][key] for key in keys), passed], dtype=np.float32)


class Obstacles(NamedTuple):
    """What stands around each UE at one moment."""

    blockers: NDArray  # [ue, blocker, 4]: azimuth, width and height in degrees, pi r / wavelength
    body: NDArray  # as `body_region` gives it
    poses: NDArray  # [ue, 3, 3], from each UE's frame to the global one


def no_obstacles(ues: int) -> Obstacles:
    """Neither a body nor blockers, for this many UEs."""
    return Obstacles(*(np.zeros(shape, np.float32) for shape in ((ues, 0, 4), 5, (ues, 3, 3))))


class BlockageModel:
    """The body and the blockers of one drop's UEs, for any channel source.

    The blockers' azimuths are random fields of place and time (eq. 7.6-28).

    Parameters
    ----------
    blockage
        What blocks.
    wavelength_m
        Of the carrier.
    indoor
        `[ue]`: whether each UE is in a building.
    streams
        The drop's random streams.
    office
        Whether to take the sizes of the indoor office's blockers.
    period_m
        `[2, xy]`: the vectors over which a wrapped layout repeats.
    """

    def __init__(
        self,
        blockage: Blockage,
        wavelength_m: float,
        indoor: Bools,
        streams: Streams,
        office: bool = False,
        period_m: Floats | None = None,
    ) -> None:
        data = table("blockage")["blockers"]["office" if office else "outdoor"]
        rng, shape = streams("blockers"), (len(indoor), blockage.blockers)
        self._indoor, self._body = np.asarray(indoor, dtype=np.intp), body_region(blockage.body)
        self._sizes_deg = [
            rng.uniform(low, high, shape) for low, high in (data["width_deg"], data["height_deg"])
        ]
        self._fresnel = np.full(shape, math.pi * data["distance_m"] / wavelength_m)
        self._speed_m_per_s = blockage.blocker_speed_kmh / 3.6
        # The fields' clock runs in metres that a blocker has moved, so it also serves speed zero.
        self._waves = np.concatenate(
            [
                fields.draw_waves(
                    [distance_m] * max(blockage.blockers, 1),
                    1,
                    period_m,
                    rng,
                    correlation_time_s=distance_m,
                )
                for distance_m in (
                    data["correlation_distance_m"][key] for key in ("outdoor", "indoor")
                )
            ]
        )

    def at(self, time_s: float, places_m: Floats, poses: Floats, floor: ArrayLike = 0) -> Obstacles:
        """The obstacles at one moment.

        Parameters
        ----------
        time_s
            From the start of the drop.
        places_m
            `[ue, xy]` or `[ue, xyz]`, within some kilometres of the origin.
        poses
            `[ue, 3, 3]`, from each UE's frame to the global one. The body turns with it.
        floor
            `[ue]`: UEs on different floors have unrelated blockers.
        """
        return Obstacles(
            self.blockers(time_s, places_m, floor),
            self._body,
            np.ascontiguousarray(poses, dtype=np.float32),
        )

    def blockers(self, time_s: float, places_m: Floats, floor: ArrayLike) -> NDArray[np.float32]:
        """`Obstacles.blockers` alone. The parameters are those of `at`."""
        azimuth_deg = np.zeros_like(self._fresnel)
        if azimuth_deg.size:
            # Floors lie far apart on the fields' clock, which leaves them uncorrelated.
            clock_m = self._speed_m_per_s * time_s + 200 * np.broadcast_to(floor, len(places_m))
            points = np.column_stack([places_m[:, :2], clock_m])
            azimuth_deg = 360 * ndtr(fields.evaluate(self._waves, self._indoor, points).T)
        regions = np.stack([azimuth_deg, *self._sizes_deg, self._fresnel], axis=-1)
        return np.ascontiguousarray(regions, dtype=np.float32)


class Blockers:
    """The blockers of the statistical channel, whose layout may wrap around."""

    def __init__(
        self, blockage: Blockage, surroundings: "LargeScaleDraws", streams: Streams
    ) -> None:
        model, self._points = surroundings.model, surroundings.losses.points
        self._model = BlockageModel(
            blockage,
            model.wavelength_m,
            surroundings.enclosures.indoor,
            streams,
            model.environment == "InH",
            surroundings.layout.period_m,
        )
        self._any = blockage.blockers > 0

    def at(self, ues_m: Floats, time_s: float) -> NDArray[np.float32]:
        """`Obstacles.blockers`, for UEs at `[ue, xyz]`."""
        points = self._points(ues_m) if self._any else ues_m
        return self._model.blockers(time_s, points, points[:, 2])


@inline
def _apart_deg(angle_deg: Lanes, center_deg: float) -> Lanes:
    difference = angle_deg - center_deg
    return absolute(difference - 360.0 * nearest(difference * (1 / 360)))


@inline
def _edge(inside_deg: Lanes, fresnel: float) -> Lanes:
    """Eq. 7.6-23 for a ray `inside_deg` on the shadowed side of an edge (Table 7.6.4.1-3)."""
    # 1 / cos a - 1 = 2 sin^2(a / 2) / cos a, which keeps its precision beside the edge.
    half = phasor(inside_deg * (1 / 720))[1]
    slope = half * sqrt(fresnel / maximum(0.5 - half * half, 1e-3)) * (math.pi / 2)
    return atan2_deg(slope, spread(1.0)) * (1 / 180)


@inline
def _past_blockers(blockers: NDArray, ue: int, azimuth_deg: Lanes, zenith_deg: Lanes) -> Lanes:
    """The amplitude of a cluster that passes all blockers (eq. 7.6-22)."""
    passed = spread(1.0)
    for k in range(blockers.shape[1]):
        width, height, fresnel = blockers[ue, k, 1], blockers[ue, k, 2], blockers[ue, k, 3]
        aside, above = _apart_deg(azimuth_deg, blockers[ue, k, 0]), absolute(zenith_deg - 90.0)
        shadowed = if_less(aside, width, if_less(above, height, 1.0, 0.0), 0.0)
        if total(shadowed):  # seldom
            across = _edge(width / 2 - aside, fresnel) + _edge(width / 2 + aside, fresnel)
            upright = _edge(height / 2 - above, fresnel) + _edge(height / 2 + above, fresnel)
            passed *= 1.0 - shadowed * (across * upright)
    return passed


@inline
def past_body(
    body: NDArray, poses: NDArray, ue: int, azimuth_deg: Lanes, zenith_deg: Lanes
) -> Lanes:
    """The amplitude of a cluster that passes the user's body (eq. 7.6-20)."""
    east, north = phasor(azimuth_deg * (1 / 360))
    z, flat = phasor(zenith_deg * (1 / 360))
    x, y = flat * east, flat * north
    body_x = x * poses[ue, 0, 0] + y * poses[ue, 1, 0] + z * poses[ue, 2, 0]
    body_y = x * poses[ue, 0, 1] + y * poses[ue, 1, 1] + z * poses[ue, 2, 1]
    body_z = x * poses[ue, 0, 2] + y * poses[ue, 1, 2] + z * poses[ue, 2, 2]
    aside = _apart_deg(atan2_deg(body_y, body_x), body[0])
    above = _apart_deg(90.0 - asin_deg(body_z), body[2])
    return if_less(aside, body[1] / 2, if_less(above, body[3] / 2, body[4], 1.0), 1.0)


@inline
def past_obstacles(obstacles: Obstacles, ue: int, azimuth_deg: Lanes, zenith_deg: Lanes) -> Lanes:
    """The amplitude of what arrives from these global directions, past blockers and body."""
    passed = _past_blockers(obstacles.blockers, ue, azimuth_deg, zenith_deg)
    if obstacles.body[1] > 0:
        passed *= past_body(obstacles.body, obstacles.poses, ue, azimuth_deg, zenith_deg)
    return passed
