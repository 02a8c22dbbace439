"""A path set as the channel of a simulation."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, reduce

import numpy as np

from linksim.channel.explicit import ExplicitPaths
from linksim.channel.site_sampling import links_needed, sample_sites
from linksim.channel.source import LinkedSites, Snapshot
from linksim.channel.tr38901.blockage import Blockage, BlockageModel
from linksim.channel.traced.path_set import PathSet, PathTable
from linksim.channel.traced.placement import traced_places_m
from linksim.core.arrays import Floats, Ints
from linksim.core.streams import Streams
from linksim.deployment.ues import DropUes

# Each drop moves each UE by up to this much along each axis, which redraws its fading.
REDRAW_WAVELENGTHS = 3.0
# Further than this from every point, a moving UE has left the traced area.
OFF_THE_POINTS_M = 10.0
_ROUTE_STEP_M = 2.0  # about how far apart a moving UE's strongest sites are ranked


@dataclass(frozen=True, eq=False)
class TracedSource:
    """The channel source of a path set.

    At each moment a UE has the paths of its nearest point. They arrive as plane waves, so each
    one's phase follows the UE's offset from the point, which gives it its Doppler shift.

    Paths add in amplitude within 1 / bandwidth of delay, and in power beyond it. `mast_sites[mast]`
    is the path set's site for each of the layout's. Blockage is TR 38.901's model A, by each path's
    direction of arrival, and in an `office` the blockers have the indoor sizes. A UE has links to
    `clustered_sites` of the masts (see `site_sampling`); with None, to all.
    """

    path_set: PathSet
    mast_sites: Ints
    bandwidth_mhz: float
    blockage: Blockage = field(default_factory=Blockage)
    office: bool = False
    clustered_sites: int | None = None

    def open(self, drop: DropUes, streams: Streams) -> "TracedChannel":
        return TracedChannel(self, drop, streams)

    @cached_property
    def packed_paths(self) -> ExplicitPaths:
        """All paths in the kernels' form. Each worker packs them once."""
        return self._packed(self.path_set.paths, len(self.path_set.points_m))

    def packed_at(self, points: Ints) -> ExplicitPaths:
        """The same for only these points, which are numbered by their places. The last is kept."""
        if (packed := self._last_packed.get(key := points.tobytes())) is None:
            paths = self.path_set.select(points, np.arange(len(self.path_set.sites_m)))
            self._last_packed.clear()
            self._last_packed[key] = packed = self._packed(paths, len(points))
        return packed

    @cached_property
    def _last_packed(self) -> dict[bytes, ExplicitPaths]:
        return {}

    def _packed(self, paths: PathTable, points: int) -> ExplicitPaths:
        return ExplicitPaths(
            paths.point,
            paths.site,
            paths.delay_ns,
            paths.departure,
            paths.arrival,
            paths.matrix,
            points,
            len(self.path_set.sites_m),
            bandwidth_mhz=self.bandwidth_mhz,
        )

    def __getstate__(self) -> dict[str, object]:
        state = {key.name: getattr(self, key.name) for key in fields(self)}
        return state | {"path_set": replace(self.path_set, geometry=None)}


class TracedChannel:
    """A path set through one drop."""

    def __init__(self, source: TracedSource, drop: DropUes, streams: Streams) -> None:
        self._source, self._drop = source, drop
        indoor = drop.enclosures.indoor
        self._start_m = drop.motion.positions_m(0.0)
        self._start_traced_m = traced_places_m(source.path_set, self._start_m, indoor)
        self._redrawn = streams("place within a point").uniform(
            -REDRAW_WAVELENGTHS, REDRAW_WAVELENGTHS, self._start_m.shape
        )
        self._blockage = BlockageModel(
            source.blockage, source.path_set.wavelength_m, indoor, streams, source.office
        )
        self._strayed = np.zeros(len(indoor), dtype=bool)
        self._latest: tuple[object, Snapshot] | None = None
        # Homes stand at one of several mounting points each. Packing the others would waste memory.
        point, listed = self._nearest(self._start_m)[0], source.path_set.listed
        stand = drop.motion.top_speed_m_per_s(drop.end_ms) == 0
        self._by_ue = stand and listed[point].all() and 2 * len(point) < len(listed)
        self._paths = source.packed_at(point) if self._by_ue else source.packed_paths
        self._linked, self._raised_db = self._sampled_links(streams)

    def _sampled_links(self, streams: Streams) -> tuple[LinkedSites | None, Floats | float]:
        """In a large layout, each UE's links, and by how many dB `[ue, link]` they are raised."""
        source, masts = self._source, len(self._source.mast_sites)
        on = np.arange(masts) if self._drop.masts_on is None else self._drop.masts_on
        if not source.clustered_sites or len(on) <= source.clustered_sites:
            return None, 0.0
        route = [self._rows(self._nearest(at_m)[0]) for at_m in self._drop.route_m(_ROUTE_STEP_M)]
        loss_db = self._paths.path_loss_db[:, source.mast_sites[on]]
        ways = (-loss_db[points] for points in np.transpose(route)[..., None])  # [place, 1, mast]
        count = source.clustered_sites
        if len(route) > 1:
            count = max(links_needed(gain_db, count) for gain_db in ways)
        best_db = -reduce(np.minimum, (loss_db[points] for points in route))
        sites, raised_db = sample_sites(best_db, count, streams("sampled sites"))
        return LinkedSites(on[sites], masts), raised_db

    def _rows(self, point: Ints) -> Ints:
        """Where the UEs' points are among the packed paths."""
        return np.arange(len(point)) if self._by_ue else point

    def _nearest(self, places_m: Floats) -> tuple[Ints, Floats]:
        """Each UE's point and its distance. An indoor UE stays behind the wall where it started."""
        moved_m = (places_m - self._start_m) * ~self._drop.enclosures.indoor[:, None]
        return self._source.path_set.nearest_points(self._start_traced_m + moved_m)

    def at(self, time_s: float, poses: Floats) -> Snapshot:
        """The channel at a time, with the UEs turned by `poses[ue, 3, 3]`."""
        places_m = self._drop.motion.positions_m(time_s)
        blockers_s = 0.0 if self._source.blockage.stands_still else time_s
        state = places_m.tobytes(), poses.tobytes(), blockers_s
        if self._latest is None or self._latest[0] != state:
            self._latest = state, self._snapshot(time_s, places_m, poses)
        return self._latest[1]

    def _snapshot(self, time_s: float, places_m: Floats, poses: Floats) -> Snapshot:
        source, enclosures = self._source, self._drop.enclosures
        path_set, moved_m = source.path_set, places_m - self._start_m
        point, distance_m = self._nearest(places_m)
        sites = source.mast_sites[self._linked.sites] if self._linked else source.mast_sites
        self._strayed |= (distance_m > OFF_THE_POINTS_M) & moved_m.any(axis=1)
        offset_m = self._start_traced_m + moved_m - path_set.points_m[point]
        return self._paths.snapshot(
            self._rows(point),
            source.mast_sites,
            moved_wavelengths=offset_m / path_set.wavelength_m + self._redrawn,
            los=path_set.line_of_sight[point[:, None], sites],
            penetration_db=enclosures.loss_db[:, None],
            obstacles=self._blockage.at(time_s, places_m - path_set.sites_m[0], poses),
            linked=self._linked,
            raised_db=self._raised_db,
        )

    def finish(self, time_s: float) -> dict[str, int]:
        """End the drop, and count the links of UEs that left the traced area."""
        links = int(self._strayed.sum()) * len(self._source.mast_sites)
        return {f"the traced area, by over {OFF_THE_POINTS_M:g} m": links} if links else {}
