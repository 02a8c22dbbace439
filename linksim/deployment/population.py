"""Who the UEs are, and the draw of their places, types and motion for one drop."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.geometry import direction
from linksim.core.streams import Streams
from linksim.deployment.homes import Mounts
from linksim.deployment.layout import Layout
from linksim.deployment.motion import Motion, Track
from linksim.deployment.ues import DropUes, Enclosures, Placement

_HEADINGS_TRIED = 32  # by a UE that looks for a way between buildings


@dataclass(frozen=True)
class UeBehavior:
    """How the UEs of one type move and are held.

    Attributes
    ----------
    share
        Of the UEs whose type no list gives.
    heading_deg
        The direction of travel, or NaN for a random one.
    pitch_deg, roll_deg
        The limits of a uniform draw.
    aimed
        Whether the device is turned towards its strongest signal when the drop begins.
    grips
        How often the device is held in each of its grips, by name.
    """

    name: str
    share: float
    speed_kmh: float
    indoor_speed_kmh: float
    heading_deg: float
    rotation_deg_per_s: float
    pitch_deg: tuple[float, float]
    roll_deg: tuple[float, float]
    aimed: bool
    grips: dict[str, float]


@dataclass(frozen=True, eq=False)
class ListedUes:
    """UEs at given places. `bearing_deg` and `indoor` (1 or 0) are NaN where left to chance."""

    places_m: Floats  # [ue, xyz]
    bearing_deg: Floats
    indoor: Floats


@dataclass(frozen=True, eq=False)
class Population:
    """The UEs of every drop: listed, on tracks, or else dropped at random.

    Attributes
    ----------
    names
        `[ue]`: the user's own name for each UE, or "".
    listed_type
        `[ue]`: a place in `types`, or -1 where the type is drawn by share.
    track_height_m
        The height of a UE whose track gives none.
    mounts
        If the UEs are homes: the points of which each takes one.
    active_share
        The chance that a UE loads the network in a drop.
    """

    placement: Placement
    types: tuple[UeBehavior, ...]
    names: tuple[str, ...]
    listed_type: Ints
    listed: ListedUes | None
    tracks: tuple[Track, ...]
    track_height_m: float
    mounts: Mounts | None = None
    active_share: float = 1.0

    @property
    def count(self) -> int:
        """The number of UEs."""
        return len(self.listed_type)

    @property
    def needs_installer(self) -> bool:
        """Whether a UE's place or aim depends on what the network sends."""
        return bool(self.mounts) or any(behavior.aimed for behavior in self.types)

    def sample(self, count: int) -> "Population":
        """The population with only so many UEs, taken evenly from any list or tracks."""
        kept, listed = np.linspace(0, self.count - 1, count).round().astype(int), self.listed
        return replace(
            self,
            names=tuple(self.names[ue] for ue in kept),
            listed_type=self.listed_type[kept],
            listed=listed and ListedUes(*(column[kept] for column in vars(listed).values())),
            tracks=self.tracks and tuple(self.tracks[ue] for ue in kept),
            mounts=self.mounts and self.mounts.of(kept),
        )

    def standing_at(self, places_m: Floats) -> "Population":
        """The same listed UEs at other places `[ue, xyz]`."""
        assert self.listed
        return replace(self, listed=replace(self.listed, places_m=places_m))

    def draw_active(self, streams: Streams) -> Bools:
        """`[ue]`: who loads the network in one drop."""
        if self.active_share == 1:
            return np.ones(self.count, dtype=bool)
        return streams("active").random(self.count) < self.active_share

    def draw_types(self, streams: Streams) -> tuple[Ints, Ints]:
        """Each UE's type, and its device: a number that counts through all grips of all types."""
        ue_type, device = self.listed_type.copy(), np.zeros(self.count, dtype=np.intp)
        if (free := ue_type < 0).any():
            shares = [behavior.share for behavior in self.types]
            ue_type[free] = _deal(shares, int(free.sum()), streams("types"))
        first = 0
        for number, behavior in enumerate(self.types):
            members, rng = ue_type == number, streams(f"grips of {behavior.name}")
            device[members] = first + _deal(list(behavior.grips.values()), int(members.sum()), rng)
            first += len(behavior.grips)
        return ue_type, device

    def draw(self, layout: Layout, ue_type: Ints, end_ms: float, streams: Streams) -> DropUes:
        """Place the UEs of one drop, whose types are `ue_type[ue]`, and set them moving."""

        def by_ue(name: str) -> Floats:
            return np.array([getattr(behavior, name) for behavior in self.types], dtype=float)[
                ue_type
            ]

        start_m, enclosures = self._place(streams)
        bearing_deg = streams("bearings").uniform(0, 360, self.count)
        if self.listed:
            bearing_deg = _or_else(self.listed.bearing_deg, bearing_deg)
        held_deg = [streams(name).uniform(*by_ue(name).T) for name in ("pitch_deg", "roll_deg")]
        heading_deg = _or_else(
            by_ue("heading_deg"), streams("headings").uniform(0, 360, self.count)
        )
        speed_kmh = np.where(enclosures.indoor, by_ue("indoor_speed_kmh"), by_ue("speed_kmh"))
        confined = layout.period_m is None and not (self.listed or self.tracks)
        way_m = speed_kmh / 3.6 * end_ms / 1000 * ~enclosures.indoor * (not self.tracks)
        heading_deg, room_m = self._keep_in_the_open(
            start_m, heading_deg, np.isnan(by_ue("heading_deg")), way_m, confined, streams
        )
        velocity = direction(90, heading_deg) * (1, 1, 0) * speed_kmh[:, None] / 3.6
        motion = Motion(
            start_m,
            np.zeros_like(velocity) if self.tracks else velocity,
            self.placement.bounds_m if confined else None,
            np.array([bearing_deg, *held_deg]),
            by_ue("rotation_deg_per_s"),
            self.tracks,
            room_m,
        )
        return DropUes(layout, motion, enclosures, end_ms)

    def _keep_in_the_open(
        self,
        start_m: Floats,
        heading_deg: Floats,
        is_free: Bools,
        way_m: Floats,
        confined: bool,
        streams: Streams,
    ) -> tuple[Floats, Floats | None]:
        """The headings, and `Motion.room_m`, of UEs that go `way_m[ue]` in a drop.

        A UE that is free to do so turns until its way is clear, or else takes the longest one.
        """

        def clear_m(ue: Ints, towards_deg: Floats) -> Floats:
            step_m = direction(90, towards_deg)[:, :2] * way_m[ue, None]
            return self.placement.clear_way_m(start_m[ue], step_m, confined)

        room_m, heading_deg = np.full((2, self.count), np.inf), heading_deg.copy()
        if len(ue := np.flatnonzero(way_m > 0)):
            room_m[1, ue] = clear_m(ue, heading_deg[ue])
        if np.isinf(room_m).all():
            return heading_deg, None
        for tried_deg in streams("detours").uniform(0, 360, (_HEADINGS_TRIED, self.count)):
            if len(ue := np.flatnonzero(is_free & np.isfinite(room_m[1]))):
                found_m = clear_m(ue, tried_deg[ue])
                longer = ue[found_m > room_m[1, ue]]
                room_m[1, ue] = np.maximum(found_m, room_m[1, ue])
                heading_deg[longer] = tried_deg[longer]
        if len(ue := np.flatnonzero(np.isfinite(room_m[1]))):
            room_m[0, ue] = np.minimum(clear_m(ue, heading_deg[ue] + 180), way_m[ue])
        return heading_deg, room_m

    def _place(self, streams: Streams) -> tuple[Floats, Enclosures]:
        if self.listed:
            return self.placement.settle(self.listed.places_m, self.listed.indoor, streams)
        if self.tracks:
            starts_m = np.array(
                [track.position_m(0.0, self.track_height_m) for track in self.tracks]
            )
            return self.placement.settle(starts_m, np.full(self.count, np.nan), streams)
        return self.placement.drop(self.count, streams)


def _or_else(given: Floats, drawn: Floats) -> Floats:
    return np.where(np.isnan(given), drawn, given)


def _deal(shares: list[float], count: int, rng: np.random.Generator) -> Ints:
    """`[count]` choices in random order, each as often as its share says, to within one."""
    ends = np.cumsum(shares) / np.sum(shares)
    return np.searchsorted(
        ends[:-1], (rng.permutation(count) + rng.random()) / max(count, 1), "right"
    )
