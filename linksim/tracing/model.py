"""Loose triangles, prepared for tracing: their flat faces, the edges that diffract, and tiles."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from linksim.compiled.jit import kernel, subroutine
from linksim.core.arrays import Bools, Floats, Ints
from linksim.tracing.rays import Tree, above_line, build_tree, meet
from linksim.tracing.vectors import Vector, cross, dot, load, minus, moved, scaled, store, towards
from linksim.tracing.vectors import unit as unit_vector

_XYZ = ("f8", 3)
# A place's offset from `corner`, times `u` and `v`, is from 0 to 1 along the facet's two sides.
# Each of its triangles is cut into `divisions` squared tiles, on which diffuse power is gathered.
FACET = np.dtype(
    [(name, *_XYZ) for name in ("corner", "normal", "u", "v")]
    + [("is_triangle", "f4"), ("tile_m2", "f4"), ("first_tile", "i8")]
    + [(name, "i4") for name in ("divisions", "face", "surface", "is_ground")]
)
# Facets that are joined and lie in one plane. Its edges are a run in `Model.face_edges`.
FACE = np.dtype(
    [(name, *_XYZ) for name in ("normal", "low", "high")]
    + [("offset", "f8"), ("first_edge", "i4"), ("last_edge", "i4")]
)
# The air lies between the angles 0 and `opening` about `along`, counted from `x` towards `y`.
EDGE = np.dtype(
    [(name, *_XYZ) for name in ("start", "along", "x", "y")]
    + [(name, "f8") for name in ("length", "opening", "cos", "sin")]
    + [("facets", "i4", 2)]
)

_TILE_M2, _FEWEST_TILES = 6.0, 5000
_TOUCH_M, _PROBE_M, _SHORTEST_EDGE_M = 5e-3, 0.02, 0.1
_FLAT_RAD = math.radians(1)


class Model(NamedTuple):
    """All that the kernels know of a scene's shape."""

    tree: Tree
    faces: Any
    edges: Any
    face_edges: Any


class Frame(NamedTuple):
    """Axes that follow the scene's walls, so that turning or moving a map changes nothing."""

    middle_m: Floats
    heading_rad: float

    @staticmethod
    def of(triangles_m: Floats) -> "Frame":
        """The frame of `triangles_m[triangle, corner, xyz]`."""
        normals = np.cross(*np.diff(triangles_m, axis=1).swapaxes(0, 1))
        level = normals[:, 0] + 1j * normals[:, 1]
        heading_rad = np.angle(np.sum(np.abs(level) * np.exp(4j * np.angle(level)))) / 4
        middle_m = triangles_m.mean(axis=(0, 1))
        # Of the four such headings, the one nearest to where the scene reaches furthest.
        offsets_m = (triangles_m - middle_m) @ np.array([1, 1j, 0])
        quarters = (np.angle(np.sum(offsets_m * np.abs(offsets_m))) - heading_rad) / (np.pi / 2)
        return Frame(middle_m, float(heading_rad + np.round(quarters) * np.pi / 2))

    def local(self, places_m: Floats) -> Floats:
        """Places `[..., xyz]` in this frame."""
        return _turned(places_m - self.middle_m, -self.heading_rad)


def _turned(places_m: Floats, angle_rad: float) -> Floats:
    """Not a matrix product, whose last bits would depend on the number of places."""
    (x, y, z), cos, sin = np.moveaxis(places_m, -1, 0), math.cos(angle_rad), math.sin(angle_rad)
    return np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=-1)


def build_model(triangles_m: Floats, surface: Ints, is_ground: Bools) -> Model:
    """Prepare `triangles_m[triangle, corner, xyz]`, which need share no corners.

    Each has the number of its `surface`. Edges of the ground do not diffract one by one.
    """
    normals = np.cross(*(triangles_m[:, 1:] - triangles_m[:, :1]).swapaxes(0, 1))
    kept = np.flatnonzero(np.linalg.norm(normals, axis=1) > 1e-8)
    triangles_m, area_m2 = triangles_m[kept], np.linalg.norm(normals[kept], axis=1) / 2
    normals, surface, is_ground = (
        normals[kept] / (2 * area_m2[:, None]),
        surface[kept],
        is_ground[kept],
    )
    face, sides = _join(triangles_m, normals)
    is_rim = np.ones(triangles_m.shape[:2], dtype=bool)
    is_rim.flat[sides] = False
    rows, corners_m, facet = _pair(triangles_m, sides, 2 * surface + is_ground)

    facets, area_m2 = np.zeros(len(rows), FACET), area_m2[rows]
    facets["corner"], facets["normal"], facets["face"] = corners_m[:, 0], normals[rows], face[rows]
    side, other_side = (
        (corners_m[:, k] - corners_m[:, 0]) / (2 * area_m2[:, None]) for k in (1, 2)
    )
    facets["u"], facets["v"] = np.cross(other_side, normals[rows]), np.cross(normals[rows], side)
    facets["is_triangle"] = np.bincount(facet) == 1
    facets["surface"], facets["is_ground"] = surface[rows], is_ground[rows]
    divisions = np.ceil(np.sqrt(area_m2 / min(_TILE_M2, area_m2[facet].sum() / _FEWEST_TILES)))
    facets["divisions"], facets["tile_m2"] = divisions, area_m2 / divisions**2
    facets["first_tile"] = np.cumsum(2 * divisions**2) - 2 * divisions**2
    faces, (tree, order) = _faces(facets, corners_m, area_m2), build_tree(facets, corners_m)

    rims = np.ascontiguousarray(np.argwhere(is_rim & ~is_ground[:, None]))
    edges, near = np.zeros(2 * len(rims) + 16, EDGE), np.zeros(1024, np.int32)
    edges = edges[
        : _find_edges(tree, triangles_m, np.argsort(order)[facet], rims, edges, near)
    ].copy()
    face, edge = np.divmod(
        np.unique(
            tree.facets["face"][edges["facets"]].T * np.int64(len(edges)) + np.arange(len(edges))
        ),
        max(len(edges), 1),
    )
    runs = np.searchsorted(face, np.arange(len(faces) + 1))
    faces["first_edge"], faces["last_edge"] = runs[:-1], runs[1:]
    return Model(tree, faces, edges, edge.astype(np.int32))


def welded(triangles_m: Floats) -> Ints:
    """`[triangle, corner]`: a number for each place, to the millimetre."""
    corners = np.rint(triangles_m.reshape(-1, 3) * 1000).astype(np.int64)
    order = np.lexsort(corners.T)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.append(0, np.cumsum(np.diff(corners[order], axis=0).any(axis=1)))
    return numbers.reshape(-1, 3)


def _join(triangles_m: Floats, normals: Floats) -> tuple[Ints, Ints]:
    """Each triangle's face, and the sides `[2, pair]` that meet in one, as 3 triangle + side."""
    corners = welded(triangles_m)
    ends = np.sort([corners, np.roll(corners, -1, axis=1)], axis=0).reshape(2, -1)
    order = np.lexsort(ends)
    one, other = order[:-1], order[1:]
    flat = (ends[:, one] == ends[:, other]).all(axis=0)
    flat &= np.abs((normals[one // 3] * normals[other // 3]).sum(axis=1)) > 1 - 5e-9
    one, other = one[flat], other[flat]
    joins = coo_array((np.ones(len(one)), (one // 3, other // 3)), shape=(len(corners),) * 2)
    # Two triangles on the same side of a line lie on each other, and the line is still a rim.
    starts, lines = triangles_m.reshape(-1, 3), np.roll(triangles_m, -1, axis=1) - triangles_m
    sides = (
        np.cross(lines.reshape(-1, 3)[one], triangles_m[k // 3].mean(axis=1) - starts[one])
        for k in (one, other)
    )
    opposite = np.einsum("ij,ij->i", *sides) < 0
    return connected_components(joins, directed=False)[1], np.array([one, other])[:, opposite]


def _pair(triangles_m: Floats, sides: Ints, kind: Ints) -> tuple[Ints, Floats, Ints]:
    """Join the triangles of one kind whose longest sides are a parallelogram's diagonal.

    Return one triangle of each facet, the facets' four corners, and each triangle's facet.
    """
    lengths_m = np.linalg.norm(np.roll(triangles_m, -1, axis=1) - triangles_m, axis=2)
    longest = (lengths_m + 1e-6 * np.arange(3)).argmax(axis=1)
    order = (longest[:, None] + [2, 0, 1, 2]) % 3
    corners_m = np.take_along_axis(triangles_m, order[..., None], axis=1)
    one, other = sides[:, (sides % 3 == longest[sides // 3]).all(axis=0)] // 3
    gap_m = corners_m[one, 1] + corners_m[one, 2] - corners_m[one, 0] - corners_m[other, 0]
    fits = (np.abs(gap_m).max(axis=1) < 1e-8) & (kind[one] == kind[other]) & ~np.isin(one, other)
    one, other, first = one[fits], other[fits], np.arange(len(triangles_m))
    corners_m[one, 3], first[other] = corners_m[other, 0], one
    rows, facet = np.unique(first, return_inverse=True)
    return rows, corners_m[rows], facet


def _faces(facets: Any, corners_m: Floats, area_m2: Floats) -> Any:
    order = np.lexsort((-area_m2, facets["face"]))
    starts = np.flatnonzero(np.diff(facets["face"][order], prepend=-1))
    largest, faces = facets[order[starts]], np.zeros(len(starts), FACE)
    faces["normal"] = largest["normal"]
    faces["offset"] = (largest["normal"] * largest["corner"]).sum(axis=1)
    faces["low"] = np.minimum.reduceat(corners_m.min(axis=1)[order], starts) - _TOUCH_M
    faces["high"] = np.maximum.reduceat(corners_m.max(axis=1)[order], starts) + _TOUCH_M
    return faces


@subroutine
def _wedge(
    tree: Tree, facet: int, place: Vector, along: Vector, x: Vector, near: Any
) -> tuple[float, int]:
    """Turn about a facet's rim until another face is met: the angle and its facet.

    The angle is 0 where there is no wedge, or where another face has it. Faces are found by where
    they are, so they need share no corners.
    """
    y, face = cross(along, x), tree.facets[facet].face
    opening, found = 2 * math.pi, facet
    for k in range(above_line(tree, place, place, _PROBE_M, 0.0, near)):
        other = tree.facets[near[k]]
        normal = load(other.normal)
        off_m = dot(minus(place, load(other.corner)), normal)
        if other.face == face or abs(off_m) > _TOUCH_M or abs(dot(normal, along)) > 0.02:
            continue
        for sign in (-1.0, 1.0):
            leaves = scaled(unit_vector(cross(normal, along)), sign)
            above = moved(moved(place, leaves, _PROBE_M), normal, 1.0)
            if meet(other, above, scaled(normal, -1.0)) > 2:
                continue
            angle = (math.atan2(dot(leaves, y), dot(leaves, x)) + _FLAT_RAD) % (2 * math.pi)
            if angle < 2 * _FLAT_RAD:
                if other.face < face:
                    return 0.0, facet
            elif angle - _FLAT_RAD < opening:
                opening, found = angle - _FLAT_RAD, near[k]
    return (opening if opening > math.pi + _FLAT_RAD else 0.0), found


@kernel
def _find_edges(
    tree: Tree, triangles_m: Floats, facets: Ints, rims: Ints, edges: Any, near: Any
) -> int:
    """Cut each rim `[rim, triangle or side]` into stretches with one wedge each."""
    count = 0
    for rim in range(len(rims)):
        triangle, side = rims[rim, 0], rims[rim, 1]
        start, end = load(triangles_m[triangle, side]), load(triangles_m[triangle, (side + 1) % 3])
        # Both faces of a wedge turn the same way about it, so only one of them finds it.
        if dot(minus(end, start), (0.2719, 0.5347, 0.8001)) < 0:
            start, end = end, start
        along, length = towards(start, end)
        inward = minus(load(triangles_m[triangle, (side + 2) % 3]), start)
        x = unit_vector(moved(inward, along, -dot(inward, along)))
        margin, begun = _SHORTEST_EDGE_M / 2, 0.0
        while length - begun > _SHORTEST_EDGE_M and count < len(edges):
            same, differs = begun + margin, math.inf
            opening, other = _wedge(
                tree, facets[triangle], moved(start, along, same), along, x, near
            )
            while same < length - margin and differs - same > 1e-3:
                ahead = min(same + max(length / 3, 1.0), length - margin)
                probe = ahead if differs == math.inf else (same + differs) / 2
                there = _wedge(tree, facets[triangle], moved(start, along, probe), along, x, near)[
                    0
                ]
                same, differs = (probe, differs) if abs(there - opening) < 1e-3 else (same, probe)
            ended = min(differs, length)
            if opening and ended - begun > _SHORTEST_EDGE_M:
                edge = edges[count]
                store(edge.start, moved(start, along, begun))
                store(edge.along, along)
                store(edge.x, x)
                store(edge.y, cross(along, x))
                edge.length, edge.opening = ended - begun, opening
                edge.cos, edge.sin = math.cos(opening), math.sin(opening)
                edge.facets[0], edge.facets[1] = facets[triangle], other
                count += 1
            begun = ended
    return count
