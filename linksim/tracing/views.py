"""What one end of a link sees, worked out once for all its links: the records and their use."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.compiled import lanes
from linksim.compiled.jit import inline
from linksim.compiled.lanes import maximum, minimum, spread
from linksim.compiled.masks import bits_at_most
from linksim.tracing.model import Model
from linksim.tracing.rays import meet
from linksim.tracing.vectors import Vector, dot, load, minus, moved

# Where a ray landed, which `leaves` its end in that direction and has come `length` since. `how` it
# left its `parent` is a kind of interaction.
HIT = np.dtype(
    [("place", "f8", 3), ("leaves", "f4", 3), ("length", "f4"), ("parent", "i4"), ("facet", "i4")]
    + [(name, "u1") for name in ("how", "level", "scatterings")],
    align=True,
)
# The end as `depth` reflections show it, the last in `face`. Image 0 is the end itself. A mast's
# `rays`, with a margin, meet the face between `low` and `high`. Those still to be followed are a
# chain of hits, from `waiting` on.
IMAGE = np.dtype(
    [("place", "f8", 3), ("low", "f4", 3), ("high", "f4", 3)]
    + [(name, "i4") for name in ("parent", "face", "waiting", "rays")]
    + [("depth", "i2"), ("is_lit", "?")],
    align=True,
)
# An image, in cylinder coordinates about an edge. `lit` has a bit for each 32nd of the edge.
SIGHTING = np.dtype(
    [(name, "f4") for name in ("along", "radius", "cos", "sin")]
    + [("edge", "i4"), ("image", "i4"), ("depth", "i4"), ("lit", "u4")]
)
# Some `rays` that reach one side of a tile after equally many interactions, of which `hit` is one.
# `key` is 64 tile + 8 interactions + scatterings. `flux` holds their half of the surface's
# reflectivity, and `density` is in samples a square metre.
PATCH = np.dtype(
    [("key", "i8"), ("flux", "f4", 2), ("tile_m2", "f4"), ("density", "f4")]
    + [(name, "i4") for name in ("hit", "rays")]
)
# The rows of `View.mirrors`. An image lies `BEHIND` a window: its face's plane, within a box.
PLACE, NORMAL, LOW, HIGH = range(0, 12, 3)
OFFSET, BEHIND, NUMBER, LOSS, MIRROR_ROWS = range(12, 17)

COSINE_STEPS = 64
OCCLUDER_ROWS = 12
OFF_EDGE_M = 0.01
MARGIN_M = 0.05  # for single precision
REFLECTED = 0.125  # the share of the power that a reflection is taken to keep, before it is known
UPRIGHT = 0.7  # the sine of an edge's slope, from which it is a corner and no roof
FLATNESS = 3.0
STRETCH = 1 / math.sinh(FLATNESS)


class View(NamedTuple):
    """One end's records.

    `mirrors[block, row, lane]` has the images that may be lit, laid out to be tested together.
    `occluders[direction]` is a facet that lies about that way, or -1.
    """

    hits: Any
    images: Any
    sightings: Any
    patches: Any
    mirrors: Any
    occluders: Any


class Views(NamedTuple):
    """Several ends' records end to end, and `starts[end + 1, field]`: where each one's begin."""

    records: View
    starts: Any


class Rays(NamedTuple):
    """How an end shoots.

    The sine of a ray's elevation is sinh(`FLATNESS` u) / sinh(`FLATNESS`), for even steps of u.
    So rays are densest near the horizon, where distant things are.
    """

    number: int
    is_mast: bool

    @staticmethod
    def of(number: int, is_mast: bool) -> "Rays":
        """Rounded up to whole bundles in each quarter of the compass."""
        return Rays(-(-number // 64) * 64, is_mast)


class Physics(NamedTuple):
    """What the search assumes, only to tell strong paths from weak ones.

    `powers[surface, cosine, 4]` are reflected and then transmitted, perpendicular and parallel.
    """

    media: Any
    powers: Any
    wave_number: float
    max_interactions: int
    max_paths: int
    diffraction: bool
    transmission: bool


@inline
def view_of(views: Views, number: int) -> View:
    records, first, last = views.records, views.starts[number], views.starts[number + 1]
    return View(
        records.hits[first[0] : last[0]],
        records.images[first[1] : last[1]],
        records.sightings[first[2] : last[2]],
        records.patches[first[3] : last[3]],
        records.mirrors[first[4] : last[4]],
        records.occluders[first[5] : last[5]],
    )


@inline
def ray_density(rays: Rays, up: float) -> float:
    """Rays a steradian, at the elevation whose sine is `up`."""
    return rays.number / (4 * math.pi * FLATNESS * math.sqrt(up * up + STRETCH**2))


@inline
def hashed(key: int, slots: int) -> int:
    """One of some slots, whose number is a power of two. Four keys in a row stay together."""
    return ((key >> 2) * 0x1E3779B97F4A7C15 >> 28 ^ key) & (slots - 1)


@inline
def find_slot(keys: Any, key: int) -> int:
    """The row of a hash table `keys[slot, key or value]` that holds a key, or else a free one."""
    slot = hashed(key, len(keys))
    while min(np.uint64(keys[slot, 0] ^ key), np.uint64(~keys[slot, 0])):  # one branch, not two
        slot = (slot + 1) & (len(keys) - 1)
    return slot


def hash_table(slots: int) -> Any:
    """An empty table for `find_slot`, with at least this many slots."""
    return np.full((1 << slots.bit_length(), 2), -1, np.int64)


@inline
def occluder_cell(occluders: Any, direction: Vector) -> int:
    (x, y, up), columns = direction, len(occluders) // OCCLUDER_ROWS
    slope = y / (abs(x) + abs(y) + 1e-12)
    around = (1 + slope if x > 0 else 3 - slope) * (0.24999 * columns)
    row = (1 + math.copysign(math.sqrt(abs(up)), up)) * (0.49999 * OCCLUDER_ROWS)
    return int(row) * columns + int(around)


@inline
def hiding(model: Model, view: View, start: Vector, direction: Vector, distance: float) -> int:
    """The facet that a view has in a direction, if it blocks the way. If not, another may."""
    facet: Any = np.int64(view.occluders[occluder_cell(view.occluders, direction)])
    return (
        facet if facet >= 0 and meet(model.tree.facets[facet], start, direction) < distance else -1
    )


@inline
def vectors_in(blocks: Any, block: int, row: int) -> tuple[Any, Any, Any]:
    """Three rows of a block, as a vector in each lane."""
    return (
        lanes.load(blocks, (block, row)),
        lanes.load(blocks, (block, row + 1)),
        lanes.load(blocks, (block, row + 2)),
    )


@inline
def shining_on(mirrors: Any, block: int, place: tuple[Any, Any, Any]) -> int:
    """The bits of the images whose rays may reach a place, which may differ from lane to lane."""
    line = minus(vectors_in(mirrors, block, PLACE), place)
    ahead = dot(place, vectors_in(mirrors, block, NORMAL)) - lanes.load(mirrors, (block, OFFSET))
    spot = moved(place, line, ahead / (ahead + lanes.load(mirrors, (block, BEHIND))))
    low = minus(vectors_in(mirrors, block, LOW), spot)
    high = minus(vectors_in(mirrors, block, HIGH), spot)
    below = maximum(maximum(low[0], low[1]), low[2])
    above = minimum(minimum(high[0], high[1]), high[2])
    return bits_at_most(maximum(maximum(below, -above), -ahead - MARGIN_M), spread(0.0))


@inline
def kept_powers(
    powers: Any, surface: int, normal: Vector, direction: Vector, column: int
) -> tuple[float, float]:
    """The shares of theta's and phi's power that are reflected (column 0) or let through (2)."""
    cos = abs(dot(normal, direction))
    place = min(cos, 0.99999) * COSINE_STEPS
    step = int(place)
    low, high, rest = powers[surface, step], powers[surface, step + 1], place - step
    perpendicular = low[column] + rest * (high[column] - low[column])
    parallel = low[column + 1] + rest * (high[column + 1] - low[column + 1])
    x, y = direction[0], direction[1]
    share = (normal[1] * x - normal[0] * y) ** 2 / (
        (x * x + y * y) * (1.000001 - cos * cos) + 1e-30
    )
    mixed = (perpendicular - parallel) * min(share, 1.0)
    return parallel + mixed, perpendicular - mixed


@inline
def about_edge(edge: Any, place: Vector) -> tuple[float, float, float, float]:
    """A place's `along`, `radius`, `cos` and `sin`. The radius is 0 if it is behind the faces."""
    offset = minus(place, load(edge.start))
    x, y = dot(offset, load(edge.x)), dot(offset, load(edge.y))
    radius = math.sqrt(x * x + y * y)
    in_air = ((y >= 0) | (y * edge.cos <= x * edge.sin)) & (radius > OFF_EDGE_M)
    return dot(offset, load(edge.along)), radius * in_air, x / radius, y / radius


@inline
def off_edge(edge: Any, along: float) -> Vector:
    """A place on an edge, moved a little into the air, from which rays clear its own faces."""
    cos = -math.sqrt((1 + edge.cos) / 2)
    place = moved(load(edge.start), load(edge.along), along)
    place = moved(place, load(edge.x), OFF_EDGE_M * cos)
    return moved(place, load(edge.y), OFF_EDGE_M * math.sqrt(abs(1 - cos * cos)))
