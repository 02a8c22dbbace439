"""Choosing the points to trace: a grid in the open, listed UEs, and tracks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from linksim.core.arrays import Bools, Floats
from linksim.deployment.buildings import WALL_CLEARANCE_M, Buildings
from linksim.deployment.motion import Track
from linksim.errors import InputError
from linksim.io.path_sets.table_files import MAX_POINTS
from linksim.place.landscape import Landscape
from linksim.tracing.scene import Meshes
from linksim.tracing.survey import ground_levels_m

OPEN_COUNTRY_RADIUS_M = 200.0  # of a grid in a scene without buildings


@dataclass(frozen=True)
class PointGrid:
    """Points in the open, at whole multiples of `spacing_m` from the origin.

    They fill the built-up part of the rectangle round the buildings, `height_m` above the ground.
    With `radius_m`, they fill the part that is within that distance of a site. If `around_m`
    names sites, only those count.
    """

    spacing_m: float
    height_m: float
    radius_m: float | None = None
    around_m: tuple[tuple[float, ...], ...] = ()

    def over(self, place: Landscape | Meshes, sites_m: Floats) -> Floats:
        """`[point, xyz]`, for the sites `[site, xyz]`."""
        buildings, sites_m = place.buildings, np.array(self.around_m or sites_m)
        if isinstance(place, Meshes):
            corners_m = place.triangles_m[..., :2].reshape(-1, 2)
            bounds_m = np.array([corners_m.min(axis=0), corners_m.max(axis=0)])
            places_m = self.points_m(bounds_m, buildings, sites_m)
            levels_m = np.nan_to_num(ground_levels_m(place, places_m))
            return np.column_stack([places_m, levels_m + self.height_m])
        if not buildings:
            grid = replace(self, radius_m=self.radius_m or OPEN_COUNTRY_RADIUS_M)
            places_m = grid.points_m(np.array([[-np.inf] * 2, [np.inf] * 2]), None, sites_m)
        elif self.radius_m:
            places_m = self.points_m(buildings.bounds_m, buildings, sites_m)
        else:
            area = buildings.built_up_area(sites_m)
            bounds_m = np.clip(shapely.bounds(area).reshape(2, 2), *buildings.bounds_m)
            places_m = self.points_m(bounds_m, buildings, sites_m)
            places_m = places_m[shapely.contains_xy(area, *places_m.T)]
        return np.insert(places_m, 2, self.height_m, axis=1)

    def points_m(self, bounds_m: Floats, buildings: Buildings | None, sites_m: Floats) -> Floats:
        """`[point, xy]`, within `bounds_m[low or high, xy]`."""
        low, high = bounds_m
        if self.radius_m:
            low = np.maximum(low, sites_m[:, :2].min(axis=0) - self.radius_m)
            high = np.minimum(high, sites_m[:, :2].max(axis=0) + self.radius_m)
        first, last = np.ceil(low / self.spacing_m), np.floor(high / self.spacing_m)
        if (count := np.maximum(last - first + 1, 0).prod()) > MAX_POINTS:
            raise InputError(
                f"scene.grid_m is {self.spacing_m:g}, which makes {count:,.0f} points; the limit "
                f"is {MAX_POINTS:,}. Raise it, or set scene.radius_m"
            )
        axes = (self.spacing_m * np.arange(a, b + 1) for a, b in zip(first, last, strict=True))
        places_m = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        if self.radius_m:
            places_m = places_m[KDTree(sites_m[:, :2]).query(places_m)[0] <= self.radius_m]
        return (
            places_m[buildings.distance_m(places_m) > WALL_CLEARANCE_M] if buildings else places_m
        )


@dataclass(frozen=True, eq=False)
class PointPlan:
    """Which points to trace: a grid for dropped UEs, and the places of listed UEs and tracks.

    `indoor[place]` is 1, 0, or NaN where chance decides.
    """

    grid: PointGrid | None
    listed_m: Floats
    indoor: Floats

    def listed_points_m(self, buildings: Buildings | None) -> Floats:
        """`[point, xyz]`: indoor UEs are traced to their nearest wall, others where they are."""
        if not buildings:
            return self.listed_m
        at_walls_m, _ = buildings.outside_nearest_wall(self.listed_m[self.indoor != 0])
        return np.concatenate([self.listed_m[self.indoor != 1], at_walls_m])


def along_tracks(tracks: Iterable[Track], step_m: float, height_m: float) -> Floats:
    """Places `[place, xyz]` at every step along the tracks, and at each one's end."""
    places_m, count = [np.zeros((0, 3))], 0.0
    for track in tracks:
        heights_m = np.full(len(track.x_m), height_m) if track.height_m is None else track.height_m
        axes = np.array([track.x_m, track.y_m, heights_m])
        length_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(axes), axis=0)))
        if (count := count + length_m[-1] / step_m + 1) > MAX_POINTS:
            raise InputError(
                f"scene.track_step_m is {step_m:g}, which puts over {MAX_POINTS:,} points on the "
                "tracks; raise it, or shorten them"
            )
        steps_m = np.append(np.arange(0, length_m[-1], step_m), length_m[-1])
        places_m.append(np.column_stack([np.interp(steps_m, length_m, axis) for axis in axes]))
    return np.concatenate(places_m)


def join_points(grid_m: Floats, listed_m: Floats) -> tuple[Floats, Bools]:
    """All points `[point, xyz]`, to the millimetre and each once, and which are off the grid."""
    points_m = to_millimetres(np.concatenate([grid_m, listed_m]))
    first = np.sort(np.unique(points_m, axis=0, return_index=True)[1])
    return points_m[first], first >= len(grid_m)


def to_millimetres(places_m: Floats) -> Floats:
    """Round positions, so that the same place is known again. The sum turns -0.0 into 0.0."""
    return np.round(places_m, 3) + 0.0
