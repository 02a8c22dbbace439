"""Homes from footprints, each with mounting points on its roof and facades."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from linksim.core.arrays import Floats, Ints
from linksim.deployment.buildings import WALL_CLEARANCE_M, Buildings
from linksim.deployment.homes import Mounts

Shapes = NDArray[np.object_]

_FROM_THE_EDGE_M = 1.0  # of a roof's points
_BRACKET_M = 0.5  # A facade's point stands this far off the wall,
_UNDER_THE_EAVES_M = 1.0  # and this far under the roof.
_LOWEST_M = 1.5
_SAME_M = 0.002  # Points are rounded to millimetres.
_APART_M = 3.0  # Points of one kind that are closer than this count as one.


@dataclass(frozen=True, eq=False)
class Homes:
    """A scenario's homes. Home k is UE k.

    Attributes
    ----------
    ids
        `[home]`: the user's own, or else the number in the file.
    footprints
        `[home]`: all parts of its building as one shape, or None for the UEs of a list.
    active_share
        The chance that a home loads the network in a drop: it subscribes, and has data.
    wall
        `[point]`: the footprint on whose wall a facade's point hangs, and -1 for other points.
    """

    ids: tuple[str, ...]
    footprints: Shapes | None
    mounts: Mounts
    active_share: float
    wall: Ints

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def repeats(self) -> list[str]:
        """The ids of the homes that have the very footprint of an earlier one."""
        if self.footprints is None:
            return []
        _, first = np.unique(shapely.to_wkb(shapely.normalize(self.footprints)), return_index=True)
        return [self.ids[home] for home in np.delete(np.arange(len(self)), first)]

    def one_point_each(self, places_m: Floats) -> Floats:
        """`places_m[place, xyz]`, with each home's first mounting point in place of its others."""
        mounts = self.mounts
        distance_m, nearest = KDTree(mounts.points_m).query(places_m)
        first_m = mounts.points_m[mounts.first[mounts.home[nearest]]]
        return np.where(distance_m[:, None] < _SAME_M, first_m, places_m)

    def under_their_eaves(self, places_m: Floats, scene: Buildings) -> Floats:
        """Those of `places_m[place, xyz]` that are on a facade follow a scene's building."""
        facades, moved_m = np.flatnonzero(self.wall >= 0), np.array(places_m, dtype=float)
        distance_m, nearest = KDTree(self.mounts.points_m[facades]).query(places_m)
        hangs = distance_m < _SAME_M
        moved_m[hangs, 2] = _facade_height_m(scene.height_m[self.wall[facades[nearest[hangs]]]])
        return moved_m


def listed_homes(names: Collection[str], places_m: Floats, active_share: float) -> Homes:
    """Homes whose receivers stand at `places_m[home, xyz]`."""
    count = len(places_m)
    ids = tuple(name or str(row) for row, name in enumerate(names, 1))
    mounts = Mounts(places_m, np.arange(count), np.full(count, "listed"))
    return Homes(ids, None, mounts, active_share, np.full(count, -1))


def homes_in(
    buildings: Buildings,
    kinds: Collection[str],
    pole_m: float,
    min_area_m2: float,
    active_share: float,
) -> Homes | None:
    """Make each building a home, in the order of the file.

    Parameters
    ----------
    buildings
        The parts of a building make one home.
    kinds
        "roof" for a pole near each of four corners and on any higher part, and "facade" for a
        bracket on each of four sides that is not built on.
    pole_m
        The height of a pole above the roof.
    min_area_m2
        A smaller building is no home. If none is left, the result is None.
    active_share
        As in `Homes`.
    """
    order = np.lexsort((-buildings.height_m, buildings.whole))
    parts = np.split(order, np.flatnonzero(np.diff(buildings.whole[order])) + 1)  # highest first
    parts.sort(key=min)
    shapes = np.array([shapely.union_all(buildings.footprints[one]) for one in parts])
    if not len(kept := np.flatnonzero(shapely.area(shapes) >= min_area_m2)):
        return None
    shapes, parts = shapes[kept], [parts[k] for k in kept]
    highest = np.array([one[0] for one in parts])
    corners_m = shapely.get_coordinates(shapely.oriented_envelope(shapes)).reshape(-1, 5, 2)
    middles_m = shapely.get_coordinates(shapely.point_on_surface(buildings.footprints[highest]))
    found = []
    if "roof" in kinds:
        points_m, home = _on_roofs(buildings, shapes, corners_m[:, :4], middles_m)
        found.append(("roof", points_m + np.array([0, 0, pole_m]), home, np.full(len(home), -1)))
    if "facade" in kinds:
        sides_m = (corners_m[:, :4] + corners_m[:, 1:]) / 2
        found.append(("facade", *_on_facades(buildings, shapes, parts, sides_m)))
    # A home that is walled in, and may not use its roof, gets a place that no path reaches.
    home = np.setdiff1d(np.arange(len(shapes)), found[0][2])
    inside_m = (buildings.base_m + buildings.height_m)[highest[home]] / 2
    found.append(("none", np.column_stack([middles_m[home], inside_m]), home, -1 + 0 * home))
    kind = np.concatenate([np.full(len(home), name) for name, _, home, _ in found])
    points_m, home, wall = map(np.concatenate, zip(*(one[1:] for one in found), strict=True))
    order = np.argsort(home, kind="stable")
    mounts = Mounts(points_m[order].round(3), home[order], kind[order])
    return Homes(tuple(buildings.ids[highest].tolist()), shapes, mounts, active_share, wall[order])


def _on_roofs(
    buildings: Buildings, shapes: Shapes, corners_m: Floats, middles_m: Floats
) -> tuple[Floats, Ints]:
    """Points on the roofs, and their homes. `middles_m[home, xy]` are on the highest parts."""
    inner = shapely.buffer(shapes, -_FROM_THE_EDGE_M, join_style="mitre")
    inner = np.where(shapely.is_empty(inner), shapely.points(middles_m), inner)
    places_m = np.concatenate([_nearest_m(inner, corners_m), middles_m[:, None]], axis=1)
    roof_m = buildings.roof_under_m(places_m.reshape(-1, 2)).reshape(-1, 5)
    is_higher = roof_m[:, 4] > roof_m[:, :4].max(axis=1)
    wanted = np.column_stack([_apart(places_m[:, :4], roof_m[:, :4] > 0), is_higher])
    return np.dstack([places_m, roof_m])[wanted], np.nonzero(wanted)[0]


def _on_facades(
    buildings: Buildings, shapes: Shapes, parts: list[Ints], sides_m: Floats
) -> tuple[Floats, Ints, Ints]:
    """Points before the walls, their homes, and the parts that they hang on."""
    outlines = shapely.boundary(shapely.buffer(shapes, _BRACKET_M, join_style="mitre"))
    places_m = _nearest_m(outlines, sides_m)
    is_free = buildings.distance_m(places_m.reshape(-1, 2)).reshape(-1, 4) > WALL_CLEARANCE_M
    wanted = _apart(places_m, is_free)
    places_m, home = places_m[wanted], np.nonzero(wanted)[0]
    wall = np.array([one[0] for one in parts])[home]
    for point in np.flatnonzero([len(parts[k]) > 1 for k in home]):
        among, place = parts[home[point]], shapely.Point(places_m[point])
        wall[point] = among[shapely.distance(buildings.footprints[among], place).argmin()]
    return np.column_stack([places_m, _facade_height_m(buildings.height_m[wall])]), home, wall


def _facade_height_m(roof_m: Floats) -> Floats:
    return np.maximum(roof_m - _UNDER_THE_EAVES_M, np.minimum(roof_m, _LOWEST_M))


def _nearest_m(shapes: Shapes, places_m: Floats) -> Floats:
    """`[home, place, xy]`: the point of each home's shape that is nearest to each of its places."""
    lines = shapely.shortest_line(shapes[:, None], shapely.points(places_m))
    return shapely.get_coordinates(lines)[::2].reshape(places_m.shape).round(3)


def _apart(places_m: Floats, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """`[home, place]`: the wanted places that are not close to an earlier one."""
    wanted = wanted.copy()
    for k in range(1, wanted.shape[1]):
        is_close = np.linalg.norm(places_m[:, :k] - places_m[:, k, None], axis=-1) < _APART_M
        wanted[:, k] &= ~(is_close & wanted[:, :k]).any(axis=1)
    return wanted
