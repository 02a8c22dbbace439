"""Buildings as footprints with flat roofs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints

# A point this close to a wall counts as outside, and an indoor UE is traced this far outside.
WALL_CLEARANCE_M = 0.25
_WIDEST_SQUARE_M = 200.0  # A wider gap between buildings is open country.
_VERGE_M = 20.0
_REACH_M = 300.0


@dataclass(frozen=True, eq=False)
class Buildings:
    """Footprints in the deployment's plane. They may touch and overlap.

    A building with parts of several heights has a footprint for each, all with the same id.

    Attributes
    ----------
    footprints
        `[building]`: valid shapely polygons in metres, perhaps with holes.
    height_m
        `[building]`: the height of each roof above the ground.
    height_source
        `[building]`: "given", "levels" (from the number of floors) or "default" (guessed).
    base_m
        `[building]`: the height of the underside of a bridge or a raised floor, and otherwise 0.
    ids
        `[building]`: the user's own, or else the number in the file.
    height_columns
        The file's columns from which the given heights were taken, the preferred first.
    """

    footprints: NDArray[np.object_]
    height_m: Floats
    height_source: NDArray[np.str_]
    base_m: Floats = field(default_factory=lambda: np.zeros(0))
    ids: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, dtype=str))
    height_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.base_m):
            object.__setattr__(self, "base_m", np.zeros(len(self)))
        if not len(self.ids):
            object.__setattr__(self, "ids", np.arange(1, len(self) + 1).astype(str))

    def __len__(self) -> int:
        return len(self.footprints)

    @property
    def bounds_m(self) -> Floats:
        """`[low or high, xy]`: the rectangle that holds all footprints."""
        return shapely.total_bounds(self.footprints).reshape(2, 2)

    @cached_property
    def whole(self) -> Ints:
        """`[building]`: a number from 0 that the parts of one building share."""
        return np.unique(self.ids, return_inverse=True)[1]

    def matches(self, other: "Buildings") -> bool:
        """Whether both have the same buildings in the same order, to within a centimetre."""
        return (
            len(self) == len(other)
            and np.allclose(self.height_m, other.height_m, rtol=0, atol=0.01)
            and bool((shapely.hausdorff_distance(self.footprints, other.footprints) < 0.01).all())
        )

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.footprints)

    def under(self, places_m: Floats) -> tuple[Ints, Ints]:
        """The numbers of a place `[place, xy...]` and of a footprint, wherever the two meet."""
        place, building = self._tree.query(shapely.points(places_m[:, :2]), "intersects")
        return place, building

    def roof_under_m(self, places_m: Floats) -> Floats:
        """`[place]`: the highest roof in line with each place `[place, xy...]`, or 0."""
        place, building = self.under(places_m)
        roof_m = np.zeros(len(places_m))
        np.maximum.at(roof_m, place, self.height_m[building])
        return roof_m

    def built_up_area(self, masts_m: Floats) -> shapely.Geometry:
        """The streets and squares between the buildings and the masts `[mast, xyz]`.

        Open country is left out, and so are groups of buildings that are far from every mast.
        """
        masts = shapely.points(masts_m[:, :2])
        outlines = np.append(shapely.convex_hull(self.footprints), masts)
        grown = shapely.union_all(shapely.buffer(outlines, _WIDEST_SQUARE_M / 2, quad_segs=4))
        groups = shapely.get_parts(grown)
        near = [shapely.distance(group, masts).min() <= _REACH_M for group in groups]
        area = shapely.multipolygons(groups[near]).buffer(_VERGE_M - _WIDEST_SQUARE_M / 2)
        if not len(inside := self._tree.query(area, "intersects")):
            return area
        # The margin keeps points that lie just on the rectangle round those buildings.
        rectangle = shapely.box(*shapely.total_bounds(self.footprints[inside])).buffer(1e-6)
        return area.intersection(rectangle)

    def containing(self, places_m: Floats) -> Ints:
        """The building around each place `[place, xyz]`, or -1, as on a roof or under a bridge."""
        place, building = self.under(places_m)
        inside = self._spans(building, places_m[place, 2])
        found = np.full(len(places_m), -1)
        found[place[inside]] = building[inside]
        return found

    def distance_m(self, places_m: Floats) -> Floats:
        """The distance in the plane from each place to the nearest footprint: 0 within one."""
        distance_m = np.full(len(places_m), np.inf)
        (place, _), found_m = self._tree.query_nearest(
            shapely.points(places_m[:, :2]), return_distance=True, all_matches=False
        )
        distance_m[place] = found_m
        return distance_m

    def outside_nearest_wall(self, places_m: Floats) -> tuple[Floats, Floats]:
        """Move places that are in buildings to just outside their nearest outer wall.

        A wall shared with a neighbour is an outer wall only above the neighbour's roof.

        It gives `[place, xyz]` at the same heights, and how far behind the wall each place was: NaN
        in the open, where it stays.
        """
        outside_m, depth_m = np.array(places_m, dtype=float), np.full(len(places_m), np.nan)
        for place in np.flatnonzero(self.containing(places_m) >= 0):
            point = shapely.Point(places_m[place, :2])
            exit_line = self._way_out(point, places_m[place, 2])
            outside_m[place, :2] = exit_line.coords[1]
            depth_m[place] = max(exit_line.length - WALL_CLEARANCE_M, 0.0)
        return outside_m, depth_m

    def _spans(self, building: Ints, height_m: Floats | float) -> NDArray[np.bool_]:
        base_m = self.base_m[building]
        return (height_m <= self.height_m[building]) & ((base_m == 0) | (height_m >= base_m))

    def _way_out(self, point: shapely.Point, height_m: float) -> shapely.LineString:
        reach_m = 16.0
        while True:
            near = self._tree.query(point, "dwithin", reach_m + WALL_CLEARANCE_M)
            walls = self.footprints[near[self._spans(near, height_m)]]
            block = shapely.union_all(shapely.buffer(walls, WALL_CLEARANCE_M))
            line = shapely.shortest_line(point, block.boundary)
            # Further out, a building that was not looked at could stand in the way.
            if line.length <= reach_m:
                return line
            reach_m *= 4
