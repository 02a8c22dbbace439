"""Masts, sectors and where UEs are dropped (TR 38.901 clause 7.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints
from linksim.core.geometry import Links, direction
from linksim.core.streams import stratified
from linksim.errors import InputError

SECTOR_BEARINGS_DEG = (30.0, 150.0, 270.0)
OFFICE_M = (120.0, 50.0)
# Rows span the site grid, in inter-site distances. Each boresight points at a neighbouring site.
_GRID = np.array([[math.sqrt(3) / 2, 0.5], [0.0, 1.0]])
# Rows span the repeats of a wrapped layout, in grid steps.
_REPEATS = {7: [[3, -1], [1, 2]], 19: [[5, -2], [2, 3]]}
_NEIGHBOURS = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])


@dataclass(frozen=True, eq=False)
class Layout:
    """The base stations of a deployment."""

    sites_m: NDArray[np.float64]  # [site, xyz]
    sector_site: NDArray[np.intp]  # [sector]
    bearing_deg: NDArray[np.float64]  # [sector]
    serves: NDArray[np.bool_]  # [sector]; the others only interfere
    isd_m: float
    area: str  # where UEs are dropped: "hexagons", "office" or "discs"
    period_m: NDArray[np.float64] | None = None  # [2, xy]: the repeats under wrap-around

    @property
    def bounds_m(self) -> NDArray[np.float64]:
        """`[low or high, xy]`: the rectangle that holds the dropped UEs."""
        if self.area == "office":
            return np.outer([-0.5, 0.5], OFFICE_M)
        served, radius = self.sites_m[self.sector_site[self.serves], :2], self.isd_m / math.sqrt(3)
        return np.array([served.min(axis=0) - radius, served.max(axis=0) + radius])

    @cached_property
    def _periods_per_m(self) -> Floats:
        return np.linalg.inv(np.asarray(self.period_m))

    @cached_property
    def least_spacing_m(self) -> float:
        """The distance over the ground between the two closest sites. It is infinite for one."""
        if self.period_m is not None:
            return self.isd_m
        places_m = self.sites_m[:, :2]
        return float(scipy.spatial.KDTree(places_m).query(places_m, [2])[0].min())

    @cached_property
    def _site_images_m(self) -> Floats:
        """`[shift and site, xy]`: the sites of a wrapped layout, and of the six around it."""
        shifts_m = _NEIGHBOURS @ np.asarray(self.period_m)
        return (shifts_m[:, None] + self.sites_m[:, :2]).reshape(-1, 2)

    def reduced(self, offset_m: Floats) -> Floats:
        """Offsets `[row, xy]`, less the whole repeats that they hold under wrap-around."""
        if self.period_m is None:
            return offset_m
        return offset_m - np.rint(offset_m @ self._periods_per_m) @ self.period_m

    def _shortest(self, offset_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """The shortest of the offsets `[..., xy]` that are the same under wrap-around."""
        if self.period_m is None:
            return offset_m
        near, shifts = self.reduced(offset_m.reshape(-1, 2)), _NEIGHBOURS @ self.period_m
        return (near - shifts.take(_nearest(near, shifts), axis=0)).reshape(offset_m.shape)

    def nearest_site_m(self, ues_m: Floats) -> Floats:
        """`[ue]`: the distance over the ground from places `[ue, xy]` to their nearest sites."""
        if len(self.sites_m) <= max(_REPEATS):
            return np.linalg.norm(self.offsets_m(ues_m), axis=-1).min(axis=1)
        return scipy.spatial.KDTree(self.sites_m[:, :2]).query(ues_m)[0]

    def wrap(self, ues_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Positions `[ue, xy]` brought back into a wrapped layout, beside their nearest site."""
        if self.period_m is None:
            return ues_m[:, :2]
        near, images_m = self.reduced(ues_m[:, :2]), self._site_images_m
        image = _nearest(near, images_m)
        return near - images_m[image] + self.sites_m[image % len(self.sites_m), :2]

    def offsets_m(self, ues_m: Floats, sites: Ints | slice = slice(None)) -> Floats:
        """`[ue, site, xy]`: to each UE from the nearest image of every site, or of its `sites`."""
        return self._shortest(ues_m[:, None, :2] - self.sites_m[sites, :2])

    def links(self, ues_m: Floats, sites: Ints | slice = slice(None)) -> Links:
        """The geometry `[ue, site]` of UEs at `[ue, xyz]`, to every site or to their `sites`."""
        x, y = np.moveaxis(self.offsets_m(ues_m, sites), -1, 0)
        return Links(
            np.hypot(x, y),
            np.degrees(np.arctan2(y, x)),
            np.broadcast_to(self.sites_m[sites, 2], x.shape),
            np.broadcast_to(ues_m[:, 2:], x.shape),
        )


def _nearest(places_m: Floats, targets_m: Floats) -> Ints:
    """`[place]`: the nearest of a few targets. Both are `[row, xy]`."""
    closeness = places_m @ targets_m.T
    closeness -= (targets_m**2).sum(axis=1) / 2
    return closeness.argmax(axis=1)


def _three_sector_sites(
    places_m: NDArray[np.float64],
    height_m: float,
    isd_m: float,
    area: str,
    period_m: NDArray | None,
) -> Layout:
    count = len(places_m)
    return Layout(
        np.column_stack([places_m, np.full(count, height_m)]),
        np.repeat(np.arange(count), 3),
        np.tile(SECTOR_BEARINGS_DEG, count),
        np.ones(3 * count, dtype=bool),
        isd_m,
        area,
        period_m,
    )


def hexagonal(sites: int, isd_m: float, height_m: float) -> Layout:
    """One site, or 7 or 19 with wrap-around, numbered ring by ring from the centre."""
    steps = [(i, j) for i in range(-2, 3) for j in range(-2, 3)]
    steps.sort(key=lambda step: max(abs(step[0]), abs(step[1]), abs(sum(step))))
    period_m = isd_m * (_REPEATS[sites] @ _GRID) if sites > 1 else None
    return _three_sector_sites(
        isd_m * (steps[:sites] @ _GRID), height_m, isd_m, "hexagons", period_m
    )


def office(height_m: float) -> Layout:
    """The twelve sites of the indoor office."""
    places_m = np.array([(x, y) for y in (-10.0, 10.0) for x in range(-50, 51, 20)])
    return _three_sector_sites(places_m, height_m, 20.0, "office", None)


def with_ring(layout: Layout, around: Layout | None = None) -> Layout:
    """Add sites of a hexagonal grid that only interfere. They surround it, or those of `around`."""
    listed_m = (inner := around or layout).sites_m[:, :2]
    cells = np.rint((listed_m - listed_m[0]) @ np.linalg.inv(_GRID) / layout.isd_m)
    near = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3)])
    steps = np.unique((cells[:, None] + near).reshape(-1, 2), axis=0)
    places_m = listed_m[0] + layout.isd_m * steps @ _GRID
    gap = np.linalg.norm(places_m[:, None] - listed_m, axis=-1).min(axis=1) / layout.isd_m
    height_m = float(np.median(inner.sites_m[:, 2]))
    # The band is as wide as a row of the grid, so that the ring has no gap.
    ring = _three_sector_sites(
        places_m[(gap > 0.8) & (gap < 1.7)], height_m, layout.isd_m, "", None
    )
    return Layout(
        np.vstack([layout.sites_m, ring.sites_m]),
        np.concatenate([layout.sector_site, len(layout.sites_m) + ring.sector_site]),
        np.concatenate([layout.bearing_deg, ring.bearing_deg]),
        np.concatenate([layout.serves, ~ring.serves]),
        layout.isd_m,
        layout.area,
    )


def drop_ues(
    layout: Layout, min_distance_m: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """Uniform positions `[ue, xy]`, each its own least distance `[ue]` from every site.

    Each serving sector gets an equal share, within 60 degrees of its bearing and nearer to its own
    mast than to another. The office is filled as a whole.
    """
    count = len(min_distance_m)
    sector = np.flatnonzero(layout.serves)[np.arange(count) * layout.serves.sum() // count]
    places_m, waiting = np.empty((count, 2)), np.arange(count)
    for attempt in range(500):
        if layout.area == "office":
            trial_m = rng.uniform(layout.bounds_m[0], layout.bounds_m[1], (len(waiting), 2))
            inside = np.ones(len(waiting), dtype=bool)
        else:
            trial_m, inside = _in_sector(layout, sector[waiting], rng)
        nearest_m = layout.nearest_site_m(trial_m)
        # A sector that faces a close neighbour has no area of its own, and then shares it.
        if layout.area == "discs" and attempt < 100:
            from_site_m = layout.offsets_m(trial_m, layout.sector_site[sector[waiting], None])
            inside &= np.linalg.norm(from_site_m[:, 0], axis=-1) <= nearest_m + 1e-9
        placed = inside & (nearest_m >= min_distance_m[waiting])
        places_m[waiting[placed]] = trial_m[placed]
        waiting = waiting[~placed]
        if not len(waiting):
            return places_m
    raise InputError(
        f"layout.isd_m is {layout.isd_m:g}; that leaves no room for UEs "
        f"{min_distance_m[waiting].max():.0f} m from every site: raise it, or lower "
        "layout.min_distance_m"
    )


def _in_sector(
    layout: Layout, sector: NDArray[np.intp], rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A point in each sector's wedge, and whether it lies in the site's cell."""
    radius_m = layout.isd_m * np.sqrt(stratified(rng, len(sector)) / 3)
    azimuth_deg = layout.bearing_deg[sector] + 120 * stratified(rng, len(sector)) - 60
    offset_m = radius_m[:, None] * direction(90.0, azimuth_deg)[:, :2]
    in_hexagon = (offset_m @ (_NEIGHBOURS @ _GRID).T).max(axis=1) <= layout.isd_m / 2
    site_m = layout.sites_m[layout.sector_site[sector], :2]
    return site_m + offset_m, in_hexagon | (layout.area == "discs")


WIDEST_MAST_M = 100.0  # sectors further apart than this share no roof, whatever their site's name


def find_masts(sectors_m: Floats, site_names: Sequence[str], radius_m: float) -> Ints:
    """The mast of each of `sectors_m[sector, xyz]`, numbered in the order of first appearance.

    Sectors with the same name are one mast, and those with different names are not. One with an
    empty name joins any within the radius.
    """
    names = np.array(site_names)
    apart_m = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in sectors_m.T))
    unnamed, same_name = names == "", (names[:, None] == names) & (names != "")
    joined = same_name | ((apart_m <= radius_m) & (unnamed[:, None] | unnamed))
    mast = np.arange(len(names))
    while True:  # each sector takes the lowest number among those joined to it
        lowest = np.where(joined, mast, len(mast)).min(axis=1)
        if (lowest == mast).all():
            return np.unique(mast, return_inverse=True)[1]
        mast = lowest[lowest]


def mast_positions_m(sectors_m: Floats, mast: Ints) -> Floats:
    """`[mast, xyz]`: the mean position of each mast's sectors."""
    first_m = sectors_m[np.unique(mast, return_index=True)[1]]
    # Summed as offsets, so that sectors in exactly one place give exactly that place.
    offsets_m = np.zeros_like(first_m)
    np.add.at(offsets_m, mast, sectors_m - first_m[mast])
    return first_m + offsets_m / np.bincount(mast)[:, None]


def spread_m(sectors_m: Floats) -> float:
    """The greatest distance between two of these sectors `[sector, xyz]`."""
    return float(np.linalg.norm(sectors_m[:, None] - sectors_m, axis=-1).max())
