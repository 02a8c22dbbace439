"""The ground, the buildings and the trees together.

Everywhere else in linksim, z is the height above the ground. Here it becomes a level.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from linksim.compiled.jit import kernel
from linksim.core.arrays import Floats
from linksim.deployment.buildings import Buildings
from linksim.place.canopy import Canopy
from linksim.place.surfaces import GROUND, Surfaces, block_surfaces
from linksim.place.terrain import GROUND_MARGIN_M, Terrain

# Cars, vans, people, hedges, fences and signs reach about this high.
CLUTTER_HEIGHT_M = 3.0


@dataclass(frozen=True, eq=False)
class Landscape:
    """What stands in a place. Without terrain, the ground is the plane z = 0."""

    buildings: Buildings | None
    terrain: Terrain | None = None
    canopy: Canopy | None = None

    def lifted(self, places_m: Floats) -> Floats:
        """Turn heights above the ground into levels, for places `[place, xyz]`.

        Within a footprint, heights count from the building's ground, as its own height does.
        """
        if not self.terrain:
            return places_m
        ground_m = self.terrain.height_m(places_m)
        if self.buildings:
            place, building = self.buildings.under(places_m)
            grounded = self.buildings.base_m[building] == 0
            ground_m[place[grounded]] = self._building_ground_m[building[grounded]]
        return places_m + ground_m[:, None] * [0, 0, 1]

    def surfaces(self, bounds_m: Floats | None = None) -> Surfaces:
        """The triangles of walls, roofs and ground.

        Flat ground reaches `GROUND_MARGIN_M` beyond `bounds_m[low or high, xy]`, which by default
        are the buildings'.
        """
        if self.terrain:
            ground_m = self.terrain.triangles_m
        else:
            if bounds_m is None:
                bounds_m = self.buildings.bounds_m if self.buildings else np.zeros((2, 2))
            (x0, y0), (x1, y1) = bounds_m + np.array([[-GROUND_MARGIN_M], [GROUND_MARGIN_M]])
            corners_m = np.array([[x0, y0, 0], [x1, y0, 0], [x1, y1, 0], [x0, y1, 0]])
            ground_m = corners_m[[[0, 1, 2], [0, 2, 3]]]
        ground = Surfaces(ground_m, np.full(len(ground_m), GROUND))
        if not (buildings := self.buildings):
            return ground
        floor_m = self._building_ground_m
        lowest_m = ground_m[..., 2].min() - 1 if self.terrain else 0.0
        bottom_m = np.where(buildings.base_m > 0, floor_m + buildings.base_m, lowest_m)
        blocks = block_surfaces(
            buildings.footprints, bottom_m, floor_m + buildings.height_m, lowest_m
        )
        return Surfaces(*(np.concatenate(pair) for pair in zip(blocks, ground, strict=True)))

    def foliage_m(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """`[line]`: the length in foliage of lines between lifted places `[line, xyz]`."""
        crowns = self._lifted_canopy
        return crowns.depth_m(starts_m, ends_m) if crowns else np.zeros(len(starts_m))

    def clutter_m(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """`[line]`: the length of such lines that is within `CLUTTER_HEIGHT_M` of the ground."""
        ground = self.terrain or Terrain(np.zeros(2), math.inf, np.zeros((1, 1)))
        arrays = starts_m, ends_m, ground.first_m, ground.levels_m
        lengths_m = np.zeros(len(starts_m))
        _near_ground(
            *(np.ascontiguousarray(m, float) for m in arrays), 1 / ground.step_m, lengths_m
        )
        return lengths_m

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two landscapes that give the same paths."""
        arrays: list[object] = []
        if buildings := self.buildings:
            corners_m, owner = shapely.get_coordinates(buildings.footprints, return_index=True)
            arrays += [corners_m, owner, buildings.height_m, buildings.base_m, buildings.whole]
        if terrain := self.terrain:
            arrays += [terrain.first_m, terrain.step_m, terrain.levels_m]
        if canopy := self.canopy:
            arrays += [canopy.first_m, canopy.step_m, canopy.bottom_m, canopy.top_m]
        digest = hashlib.sha256()
        for array in map(np.ascontiguousarray, arrays):
            digest.update(repr(array.shape).encode())
            digest.update(array.data)
        return digest.hexdigest()[:16]

    @cached_property
    def _building_ground_m(self) -> Floats:
        """`[building]`: the mean level along the outline. The parts of one building share it."""
        assert self.buildings is not None
        if not self.terrain:
            return np.zeros(len(self.buildings))
        outlines = shapely.segmentize(self.buildings.footprints, 2.0)
        corners_m, part = shapely.get_coordinates(outlines, return_index=True)
        whole = self.buildings.whole
        sums_m = np.bincount(whole[part], self.terrain.height_m(corners_m))
        return (sums_m / np.bincount(whole[part]))[whole].round(2)

    @cached_property
    def _lifted_canopy(self) -> Canopy | None:
        if not (self.canopy and self.terrain):
            return self.canopy
        leafy, ground_m = self.canopy.is_leafy, np.zeros_like(self.canopy.top_m)
        ground_m[leafy] = self.terrain.height_m(self.canopy.cells_m(leafy))
        return replace(
            self.canopy,
            bottom_m=self.canopy.bottom_m + ground_m,
            top_m=self.canopy.top_m + ground_m,
        )


@kernel
def _near_ground(
    starts: Floats, ends: Floats, first_m: Floats, levels_m: Floats, per_m: float, lengths_m: Floats
) -> None:
    """Step along each line over cells of `1 / per_m`, with the ground straight between steps."""
    rows, columns = levels_m.shape
    for line in range(len(lengths_m)):
        dx, dy = ends[line, 0] - starts[line, 0], ends[line, 1] - starts[line, 1]
        level_m, dz = math.sqrt(dx * dx + dy * dy), ends[line, 2] - starts[line, 2]
        steps, before_m = min(int(level_m * per_m / 2) + 1, 256), 0.0
        step_m = math.sqrt(level_m**2 + dz**2) / steps
        for step in range(steps + 1):
            t = step / steps
            x = min(max((starts[line, 0] + t * dx - first_m[0]) * per_m, 0.0), columns - 1.0)
            y = min(max((starts[line, 1] + t * dy - first_m[1]) * per_m, 0.0), rows - 1.0)
            west, south = int(x), int(y)
            east, north = min(west + 1, columns - 1), min(south + 1, rows - 1)
            low_m = levels_m[south, west] * (west + 1 - x) + levels_m[south, east] * (x - west)
            high_m = levels_m[north, west] * (west + 1 - x) + levels_m[north, east] * (x - west)
            z_m = starts[line, 2] + t * dz
            over_m = z_m - low_m - (y - south) * (high_m - low_m) - CLUTTER_HEIGHT_M
            if step and min(before_m, over_m) < 0:
                under_m = -min(before_m, over_m)
                lengths_m[line] += step_m * under_m / max(under_m, abs(over_m - before_m))
            before_m = over_m
