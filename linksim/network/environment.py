"""What all networks share in one drop: the clock, the UEs and the channel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linksim.channel.source import ChannelSource, Snapshot
from linksim.core.arrays import Floats
from linksim.core.streams import Streams
from linksim.deployment.layout import Layout
from linksim.deployment.population import Population
from linksim.network.aiming import Installer
from linksim.network.clock import Clock, Timeline
from linksim.network.neighbors import Neighbors


@dataclass
class _Instant:
    """What is known of one instant. All networks ask for the same, so it is found once."""

    tick: int
    snapshot: Snapshot
    poses: Floats
    unchanged: bool  # since the instant before
    path_gain: Floats | None = None
    draws: dict[tuple[object, ...], NDArray] = field(default_factory=dict)


class DropEnvironment:
    """The UEs and the channel of one drop, at the clock's present time.

    The UEs and the channel are drawn for the sites of `area`, whichever sectors `layout` has.

    Attributes
    ----------
    ues, sectors
        How many there are.
    ue_type, device
        `[ue]`: each UE's type, and its device, which is that type in one grip.
    active
        `[ue]`: who loads the network. The others are homes, which only learn what they would get.
    mount
        `[ue]`: the point of `population.mounts` that each home has taken.
    """

    def __init__(
        self,
        timeline: Timeline,
        area: Layout,
        layout: Layout,
        installer: Installer | None,
        population: Population,
        source: ChannelSource,
        streams: Streams,
    ) -> None:
        self.clock, self.timeline, self.layout, self.streams = Clock(), timeline, layout, streams
        self.mount = np.arange(population.count)
        if installer and (mounts := population.mounts):
            self.mount = installer.best_mounts(mounts, source)
            population = population.standing_at(mounts.points_m[self.mount])
        self.population, self.active = population, population.draw_active(streams)
        self.ues, self.sectors = population.count, len(layout.sector_site)
        self.ue_type, self.device = population.draw_types(streams)
        drop = population.draw(area, self.ue_type, timeline.end_ms, streams)
        self.motion, self.enclosures = drop.motion, drop.enclosures
        self.channel = source.open(replace(drop, masts_on=np.unique(layout.sector_site)), streams)
        self._present: _Instant | None = None
        self._wrapped = -1, np.empty((0, 2))
        aimed = np.array([behavior.aimed for behavior in population.types])[self.ue_type]
        if installer and aimed.any():
            ue, attitude_deg = np.flatnonzero(aimed), self.motion.attitude_deg.copy()
            attitude_deg[:2, ue] = installer.aims_deg(self.snapshot, ue)
            self.motion, self._present = replace(self.motion, attitude_deg=attitude_deg), None

    @property
    def now(self) -> int:
        """The time in nanoseconds."""
        return self.clock.tick

    @property
    def snapshot(self) -> Snapshot:
        return self._instant().snapshot

    @property
    def stands_still(self) -> bool:
        """Whether the channel is as it was when it was last looked at."""
        return self._instant().unchanged

    @property
    def poses(self) -> Floats:
        """`[ue, 3, 3]`: from each UE's frame to the global one, now."""
        return self._instant().poses

    @property
    def wrapped_m(self) -> Floats:
        """`[ue, xy]`: where the UEs are now, within the layout."""
        if self._wrapped[0] != self.now:
            self._wrapped = self.now, self.layout.wrap(self.motion.positions_m(self.now / 1e9))
        return self._wrapped[1]

    @cached_property
    def neighbors(self) -> Neighbors:
        """The sectors that each UE can hear."""
        return Neighbors(self.ues, self.layout.sector_site, self.snapshot.linked)

    @property
    def path_gain(self) -> Floats:
        """`[ue, neighbor]`: the losses now, as a ratio of powers."""
        instant = self._instant()
        if instant.path_gain is None:
            instant.path_gain = self.neighbors.path_gain(instant.snapshot)
        return instant.path_gain

    def random(self, purpose: str) -> np.random.Generator:
        """Random numbers for this purpose and instant. Every network gets the same."""
        return self.streams(f"{purpose} at {self.now}")

    def draws(self, purpose: str, draw: Callable[..., NDArray], shape: tuple[int, ...]) -> NDArray:
        """`draw(random(purpose), shape)`, which all networks share and none may change."""
        known, key = self._instant().draws, (purpose, draw, shape)
        if key not in known:
            known[key] = draw(self.random(purpose), shape)
        return known[key]

    def _instant(self) -> _Instant:
        if self._present is None or self._present.tick != self.clock.tick:
            time_s = self.now / 1e9
            poses = self.motion.poses(time_s)
            snapshot, before = self.channel.at(time_s, poses), self._present
            unchanged = before is not None and before.snapshot is snapshot
            self._present = _Instant(self.now, snapshot, poses, unchanged)
        return self._present
