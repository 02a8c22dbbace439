"""Propagation paths between sites and points, independent of any antenna."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from linksim.channel.traced.geometry import PathGeometry
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.geometry import direction
from linksim.deployment.buildings import Buildings

SPEED_OF_LIGHT_M_PER_NS = 0.299792458
# A path this close to the straight line at both ends is the line of sight.
_LINE_OF_SIGHT_DEG = 0.2


@dataclass(frozen=True, eq=False)
class PathTable:
    """Paths, one row each. Angles are global, and those of arrival point back along the ray.

    `matrix[path, UE theta or phi, BS theta or phi]` holds complex amplitudes between isotropic
    antennas, with the path loss and the carrier's phase.
    """

    site: NDArray[np.int32]
    point: NDArray[np.int32]
    delay_ns: NDArray[np.float32]
    aod_deg: NDArray[np.float32]
    zod_deg: NDArray[np.float32]
    aoa_deg: NDArray[np.float32]
    zoa_deg: NDArray[np.float32]
    matrix: NDArray[np.complex64]

    def __post_init__(self) -> None:
        types = {"site": np.int32, "point": np.int32, "matrix": np.complex64}
        for name, values in vars(self).items():
            object.__setattr__(self, name, np.asarray(values, dtype=types.get(name, np.float32)))

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, rows: Any) -> "PathTable":
        return PathTable(*(values[rows] for values in vars(self).values()))

    @staticmethod
    def join(tables: Sequence["PathTable"]) -> "PathTable":
        """The rows of all the tables, of which there may be none."""
        if not tables:
            empty: Any = np.zeros(0)
            return PathTable(*[empty] * 7, empty.reshape(0, 2, 2))  # type: ignore[call-arg]
        columns = zip(*(vars(table).values() for table in tables), strict=True)
        return PathTable(*map(np.concatenate, columns))

    def attenuated(self, loss_db: Floats) -> "PathTable":
        """The same paths, each weaker by `loss_db[path]`."""
        return replace(self, matrix=self.matrix * 10 ** (-loss_db[:, None, None] / 20))

    @property
    def departure(self) -> Floats:
        """`[path, xyz]`: unit vectors that point away from the site."""
        return direction(self.zod_deg.astype(float), self.aod_deg.astype(float))

    @property
    def arrival(self) -> Floats:
        """`[path, xyz]`: unit vectors that point away from the point."""
        return direction(self.zoa_deg.astype(float), self.aoa_deg.astype(float))

    @property
    def gain(self) -> Floats:
        """`[path]`: the power received in both polarisations, for the better of the two sent."""
        theta, phi = (
            sum(np.square(np.abs(self.matrix[:, row, sent]), dtype=float) for row in (0, 1))
            for sent in (0, 1)
        )
        return np.maximum(theta, phi)


@dataclass(frozen=True, eq=False)
class PathSet:
    """The paths of one place at one carrier. A link without a path has no signal.

    Attributes
    ----------
    carrier_ghz
        The frequency that the paths were traced at.
    sites_m, points_m
        `[site, xyz]` and `[point, xyz]`, in metres.
    paths
        Kept in the order of point, and then site.
    listed
        `[point]`: true for a point traced for one UE or track. Dropped UEs land on the others.
    buildings
        The footprints, where they are known.
    origin
        The latitude and longitude of x = y = 0, where it is known; +x is east and +y north.
    tracing
        How the paths were made: names and plain values, for people to read.
    geometry
        The same paths apart from materials, if linksim traced them.
    in_sight
        `[point, site]`: the links whose direct path meets nothing, not even leaves. It follows
        `geometry`, and stays when that is dropped.
    """

    carrier_ghz: float
    sites_m: Floats
    points_m: Floats
    paths: PathTable
    listed: Bools
    buildings: Buildings | None = None
    origin: tuple[float, float] | None = None
    tracing: Mapping[str, Any] = field(default_factory=dict)
    geometry: PathGeometry | None = None
    in_sight: Bools | None = None

    def __post_init__(self) -> None:
        if (np.diff(links := self._links()) < 0).any():
            object.__setattr__(self, "paths", self.paths[np.argsort(links, kind="stable")])
        if self.geometry is not None:
            paths = self.geometry.paths
            direct = paths[(paths["interactions"] == 0) & (paths["foliage_m"] == 0)]
            in_sight = np.zeros((len(self.points_m), len(self.sites_m)), dtype=bool)
            in_sight[direct["point"], direct["site"]] = True
            object.__setattr__(self, "in_sight", in_sight)

    def _links(self) -> Ints:
        return self.paths.point.astype(np.intp) * len(self.sites_m) + self.paths.site

    def _by_link(self, weights: NDArray[Any] | None = None) -> NDArray[Any]:
        shape = len(self.points_m), len(self.sites_m)
        return np.bincount(self._links(), weights, shape[0] * shape[1]).reshape(shape)

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_PER_NS / self.carrier_ghz

    @cached_property
    def digest(self) -> str:
        """Equal for two sets with the same places and paths, wherever they were read from."""
        arrays = [self.carrier_ghz, self.sites_m, self.points_m, self.listed]
        arrays += vars(self.paths).values()
        if self.buildings:
            arrays += [self.buildings.height_m, shapely.get_coordinates(self.buildings.footprints)]
        digest = hashlib.sha256()
        for values in arrays:
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    @cached_property
    def grid_points(self) -> Ints:
        """The points on which dropped UEs land: those not `listed`, or all if there are none."""
        return np.flatnonzero(~self.listed | self.listed.all())

    @cached_property
    def path_counts(self) -> Ints:
        """`[point, site]`: the number of paths of each link."""
        return self._by_link()

    @cached_property
    def link_gain(self) -> Floats:
        """`[point, site]`: the sum of the paths' `gain`, as a ratio of powers."""
        return self._by_link(self.paths.gain)

    @cached_property
    def line_of_sight(self) -> Bools:
        """`[point, site]`: whether a path leaves and arrives along the straight line."""
        if self.in_sight is not None:
            return self.in_sight
        paths = self.paths
        line = self.points_m[paths.point] - self.sites_m[paths.site]
        least = np.linalg.norm(line, axis=1) * np.cos(np.radians(_LINE_OF_SIGHT_DEG))
        leaves = (paths.departure * line).sum(axis=1) >= least
        arrives = -(paths.arrival * line).sum(axis=1) >= least
        return self._by_link(leaves & arrives) > 0

    @cached_property
    def _first_rows(self) -> Ints:
        return np.cumsum(self.path_counts).reshape(self.path_counts.shape) - self.path_counts

    @cached_property
    def _point_tree(self) -> KDTree:
        return KDTree(self.points_m)

    def nearest_points(self, places_m: Floats) -> tuple[Ints, Floats]:
        """The point nearest to each place `[place, xyz]`, and its distance in metres."""
        distance_m, point = self._point_tree.query(places_m)
        return point, distance_m

    def select(self, points: Ints, sites: Ints) -> PathTable:
        """The paths between some points and some sites, which may repeat.

        They are in the order of point and then site, each renumbered by its place in the arguments.
        """
        links = np.ix_(points, sites)
        counts = self.path_counts[links].ravel()
        link = np.repeat(np.arange(len(counts)), counts)
        shift = self._first_rows[links].ravel() - (np.cumsum(counts) - counts)
        found = self.paths[np.arange(len(link)) + shift[link]]
        found.point[:], found.site[:] = np.divmod(link, len(sites))
        return found
