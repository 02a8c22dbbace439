"""Making an end's view.

Rays from the end find its mirror images, the edges that each image faces, and the power that falls
on each tile. A mast also lists every face and every edge in sight, so none is left to luck.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.channel.traced.geometry import REFLECTION, SCATTERING, TRANSMISSION
from linksim.compiled.jit import inline, subroutine
from linksim.compiled.lanes import WIDTH, zero_lanes
from linksim.compiled.routines import routine, unpack
from linksim.core.arrays import Floats
from linksim.tracing import views
from linksim.tracing.model import Model
from linksim.tracing.rays import BUNDLE_ROWS, FOUND, NEAR, cast, cast_bundle, meet
from linksim.tracing.vectors import (
    Vector,
    cross,
    dot,
    load,
    minus,
    moved,
    phi_axis,
    scaled,
    store,
    towards,
)
from linksim.tracing.views import (
    MARGIN_M,
    OCCLUDER_ROWS,
    OFF_EDGE_M,
    REFLECTED,
    Physics,
    Rays,
    View,
    Views,
    about_edge,
    find_slot,
    hash_table,
    hashed,
    hiding,
    kept_powers,
    occluder_cell,
    off_edge,
    ray_density,
    view_of,
)

# Once a ray has landed, it knows its `hit` or -1, the cosine there, and its patch's `key`.
_RAY = np.dtype(
    [("start", "f8", 3), ("direction", "f8", 3), ("flux", "f8", 2), ("cos", "f8")]
    + [(name, "i8") for name in ("parent", "how", "hit", "key")]
)
# What a hit passes on. `flux` is in steradians, for theta and for phi, and `kept` is the share that
# is reflected. It came from `image`, or -1 once it was scattered. `mirrored` is that
# image's image here, and `next` another hit that waits for it.
_ONWARD = np.dtype(
    [("flux", "f4", 2), ("kept", "f4", 2)]
    + [(name, "i4") for name in ("image", "mirrored", "next")]
)
_HITS, _IMAGES, _SIGHTINGS, _PATCHES, _MIRRORS, _OCCLUDERS = range(6)
_OFF_SURFACE_M = 1e-4
_GOLDEN = (math.sqrt(5) - 1) / 2
_SCATTERED_ONE_IN = 4


class _Room(NamedTuple):
    """The next rays, a table of the images so far, `recent` patches, and each record's count.

    A mast's rays are dense, so an image in several faces shines only within `margin_rad` of them.
    """

    batch: Any
    onward: Any
    bundle: Any
    keys: Any
    recent: Any
    counts: Any
    margin_rad: float


@inline
def _fraction(value: float) -> float:
    return value - math.floor(value)


@inline
def _tile(facet: Any, place: Vector, cos: float) -> int:
    """The number of the tile at a place, and of the side from which a ray meets it."""
    offset, count = minus(place, load(facet.corner)), facet.divisions
    u = min(max(dot(offset, load(facet.u)) * count, 0.0), count - 1e-6)
    v = min(max(dot(offset, load(facet.v)) * count, 0.0), count - 1e-6)
    tile = 2 * (int(u) * count + int(v)) + int(u - int(u) + v - int(v) > 1)
    return 2 * (facet.first_tile + tile) + int(cos > 0)


@inline
def _image(faces: Any, images: Any, room: _Room, parent: int, face: int) -> int:
    """The number of an image's image in a face, which is made if it is new."""
    key, keys, counts = parent * len(faces) + face, room.keys, room.counts
    slot = find_slot(keys, key)
    if keys[slot, 0] < 0:
        keys[slot, 0], keys[slot, 1] = key, counts[_IMAGES]
        image, source = images[counts[_IMAGES]], load(images[parent].place)
        normal = load(faces[face].normal)
        store(image.place, moved(source, normal, 2 * (faces[face].offset - dot(source, normal))))
        store(image.low, (1e9, 1e9, 1e9))
        store(image.high, (-1e9, -1e9, -1e9))
        image.parent, image.face, image.depth = parent, face, images[parent].depth + 1
        image.waiting, image.rays, image.is_lit = -1, 0, False
        counts[_IMAGES] += 1
    return keys[slot, 1]


@inline
def _land(
    model: Model, physics: Physics, view: View, room: _Room, ray: Any, number: int, source: int
) -> None:
    """Note where a ray meets the facet of this number."""
    facet, start, direction = (
        model.tree.facets[np.uint64(number)],
        load(ray.start),
        load(ray.direction),
    )
    normal, row = load(facet.normal), np.uint64(room.counts[_HITS])
    ray.cos, hit, onward = dot(direction, normal), view.hits[row], room.onward[row]
    distance = dot(minus(load(facet.corner), start), normal) / ray.cos
    if not 0 < distance < 1e9:
        return
    if ray.parent < 0:
        view.occluders[occluder_cell(view.occluders, direction)] = number
        store(hit.leaves, direction)
        hit.length, hit.level, hit.scatterings, onward.image = distance, 0, 0, 0
    else:
        before = view.hits[ray.parent]
        store(hit.leaves, load(before.leaves))
        hit.length, hit.level = before.length + distance, before.level + 1
        hit.scatterings = before.scatterings + (ray.how == SCATTERING)
        onward.image = room.onward[ray.parent].image if ray.how == TRANSMISSION else source
    store(hit.place, moved(start, direction, distance))
    hit.parent, hit.facet, hit.how, ray.hit = ray.parent, number, ray.how, row
    onward.flux[0], onward.flux[1], onward.mirrored = ray.flux[0], ray.flux[1], -1
    onward.kept[0], onward.kept[1] = kept_powers(
        physics.powers, facet.surface, normal, direction, np.int64(0)
    )
    ray.key = 64 * _tile(facet, load(hit.place), ray.cos) + 8 * hit.level + hit.scatterings
    room.counts[_HITS] += 1


@inline
def _mirror(model: Model, view: View, room: _Room, ray: Any) -> None:
    """Let a ray's hit wait at the image that it is reflected from."""
    hit, onward = view.hits[np.uint64(ray.hit)], room.onward[np.uint64(ray.hit)]
    face = np.int64(model.tree.facets[np.uint32(hit.facet)].face)
    onward.mirrored = _image(model.faces, view.images, room, np.int64(onward.image), face)
    image = view.images[np.uint32(onward.mirrored)]
    for axis in range(3 if room.margin_rad and onward.image else 0):
        margin = room.margin_rad * hit.length * (1 + abs(ray.direction[axis] / ray.cos))
        image.low[axis] = min(image.low[axis], hit.place[axis] - margin)
        image.high[axis] = max(image.high[axis], hit.place[axis] + margin)
    onward.next, image.waiting, image.is_lit = image.waiting, ray.hit, True
    image.rays += 1


@inline
def _light(model: Model, view: View, room: _Room, ray: Any) -> None:
    """Add a ray's hit to a recent patch with its key, or else to a new one."""
    hit, onward = view.hits[np.uint64(ray.hit)], room.onward[np.uint64(ray.hit)]
    slot, count = np.uint64(hashed(ray.key, len(room.recent))), room.counts[_PATCHES]
    number = min(room.recent[slot], count)
    is_old = (number < count) & (view.patches[np.uint64(number)].key == ray.key)
    room.recent[slot] = number = number if is_old else count
    room.counts[_PATCHES] += not is_old
    patch, flux, kept = view.patches[np.uint64(number)], onward.flux, onward.kept
    theta, phi = flux[0] * math.sqrt(kept[0]), flux[1] * math.sqrt(kept[1])
    before = (patch.flux[0] + patch.flux[1]) * is_old
    patch.flux[0], patch.flux[1] = theta + patch.flux[0] * is_old, phi + patch.flux[1] * is_old
    patch.key, patch.rays = ray.key, 1 + patch.rays * is_old
    patch.tile_m2 = model.tree.facets[np.uint32(hit.facet)].tile_m2
    # Each ray stands for its patch with a chance that follows its share of the flux.
    stands = _fraction(ray.hit * _GOLDEN) * (before + theta + phi) <= theta + phi
    density = abs(ray.cos) / (flux[0] * hit.length * hit.length)
    patch.hit = ray.hit if stands else patch.hit
    patch.density = density if stands else patch.density


@subroutine
def _follow(
    model: Model, physics: Physics, view: View, room: _Room, count: int, source: int
) -> bool:
    """Follow a batch to the next surfaces, and note its hits, their images and their patches.

    Its rays may all come from one image, the `source`. False means that there was no room.
    """
    hits, images, bundle, counts = view.hits, view.images, room.bundle, room.counts
    if counts[_IMAGES] > 0.7 * len(room.keys) or counts[_HITS] + count > len(hits):
        return False
    is_bundle = source >= 0 and count > 1
    if is_bundle:
        for lane in range(count):
            ray = room.batch[lane]
            bundle[0, lane], bundle[1, lane], bundle[2, lane] = load(ray.direction)
            bundle[NEAR, lane] = hits[ray.parent].length * 1.000002 + 1e-4 if source else 1e-4
        cast_bundle(
            model.tree, load(images[source].place), bundle, count, np.int64(images[source].face)
        )
    for lane in range(count):
        ray, number = room.batch[lane], np.int64(bundle[FOUND, lane])
        if not is_bundle:
            number = cast(model.tree, load(ray.start), load(ray.direction), 1e9, np.int64(0))[0]
        ray.hit = -1
        if number >= 0:
            _land(model, physics, view, room, ray, number, source)
    # In short loops, the rays' waits for memory overlap.
    for lane in range(count):
        if room.batch[lane].hit >= 0 and room.onward[room.batch[lane].hit].image >= 0:
            _mirror(model, view, room, room.batch[lane])
    for lane in range(count):
        if room.batch[lane].hit >= 0:
            _light(model, view, room, room.batch[lane])
    return True


@inline
def _lambert(normal: Vector, number: int) -> Vector:
    """The `number`th of evenly spread directions, whose density follows the cosine to `normal`."""
    radius, angle = (
        math.sqrt(_fraction(number * 0.7548776662)),
        2 * math.pi * _fraction(number * 0.5698402910),
    )
    x = phi_axis(normal)
    direction = moved(scaled(normal, math.sqrt(1 - radius**2)), x, radius * math.cos(angle))
    return moved(direction, cross(normal, x), radius * math.sin(angle))


@inline
def _aim(
    model: Model,
    physics: Physics,
    rays: Rays,
    view: View,
    room: _Room,
    parent: int,
    how: int,
    ray: Any,
) -> bool:
    """Fill in the ray that leaves a hit in some way, and tell whether it is worth following."""
    hit, onward = view.hits[parent], room.onward[parent]
    facet, place = model.tree.facets[hit.facet], load(hit.place)
    normal, diffuse = load(facet.normal), physics.media[facet.surface].scattering ** 2
    theta, phi = onward.kept[0] * (1 - diffuse), onward.kept[1] * (1 - diffuse)
    if how == REFLECTION and onward.mirrored >= 0:
        direction = towards(load(view.images[onward.mirrored].place), place)[0]
    else:
        before = view.hits[hit.parent].place if hit.level else view.images[0].place
        direction = towards(load(before), place)[0]
        cos = dot(direction, normal)
        if how == REFLECTION:
            direction = moved(direction, normal, -2 * cos)
        elif how == TRANSMISSION:
            theta, phi = kept_powers(physics.powers, facet.surface, normal, direction, np.int64(2))
        else:
            direction = _lambert(scaled(normal, -math.copysign(1.0, cos)), parent)
            theta, phi = kept_powers(physics.powers, facet.surface, normal, direction, np.int64(0))
            theta = math.sqrt(theta * onward.kept[0]) * diffuse * _SCATTERED_ONE_IN
            phi = math.sqrt(phi * onward.kept[1]) * diffuse * _SCATTERED_ONE_IN
    store(ray.start, moved(place, normal, math.copysign(_OFF_SURFACE_M, dot(direction, normal))))
    store(ray.direction, direction)
    ray.flux[0], ray.flux[1] = onward.flux[0] * theta, onward.flux[1] * phi
    ray.parent, ray.how = parent, how
    return (ray.flux[0] + ray.flux[1]) * rays.number > (1e-5 if hit.level < 2 else 1e-3)


@routine
def _shoot(bound: Any, number: int) -> int:
    """Fill in a view's hits, patches and images, from its image 0. Without room, return 0."""
    model, physics, rays, made, room, directions = unpack(bound)
    view, counts, batch, fits = view_of(made, number), room.counts, room.batch, True
    for face in range(len(model.faces) if rays.is_mast and physics.max_interactions else 0):
        _image(model.faces, view.images, room, np.int64(0), face)
    for first in range(0, rays.number if physics.max_interactions else 0, WIDTH):
        for lane in range(WIDTH):
            ray, direction = batch[lane], load(directions[first + lane])
            store(ray.start, load(view.images[0].place))
            store(ray.direction, direction)
            ray.flux[0] = ray.flux[1] = 1 / ray_density(rays, direction[2])
            ray.parent, ray.how = -1, REFLECTION
        fits &= _follow(model, physics, view, room, np.int64(WIDTH), np.int64(0))
    last = 0
    count: Any
    for _ in range(1, physics.max_interactions):
        first, last, count = last, counts[_HITS], np.int64(0)
        # An image's images come after it, so their new hits wait for the next round.
        for source in range(counts[_IMAGES] - 1, 0, -1):
            image = view.images[source]
            while image.waiting >= 0:
                parent: Any = np.int64(image.waiting)
                count += _aim(
                    model, physics, rays, view, room, parent, np.int64(REFLECTION), batch[count]
                )
                image.waiting = room.onward[parent].next
                if count == WIDTH or (count and image.waiting < 0):
                    fits, count = _follow(model, physics, view, room, count, source) & fits, 0
        for parent in range(first, last if rays.is_mast or physics.transmission else first):
            scatters = rays.is_mast and _fraction(parent * _GOLDEN) * _SCATTERED_ONE_IN < 1
            for how, leaves in (
                (REFLECTION, room.onward[parent].mirrored < 0),
                (SCATTERING, scatters),
                (TRANSMISSION, physics.transmission),
            ):
                count += leaves and _aim(
                    model, physics, rays, view, room, parent, how, batch[count]
                )
            if count > WIDTH - 3 or parent == last - 1:
                fits, count = _follow(model, physics, view, room, count, np.int64(-1)) & fits, 0
    return int(fits)


@inline
def _lit_parts(model: Model, view: View, edge: Any, occluder: int) -> tuple[int, int]:
    """The bits of the parts of an edge that may be in sight, and the last facet that hid one."""
    origin = load(view.images[0].place)
    distance = towards(origin, load(edge.start))[1]
    steps, lit = min(int(edge.length / max(0.5, 0.01 * distance)) + 1, 31), 0
    for step in range(steps + 1):
        along = OFF_EDGE_M + (edge.length - 2 * OFF_EDGE_M) * step / steps
        direction, distance = towards(origin, off_edge(edge, along))
        if meet(model.tree.facets[occluder], origin, direction) < distance:
            continue
        found = hiding(model, view, origin, direction, distance)
        if found < 0:
            found = cast(model.tree, origin, direction, distance, np.int64(1))[0]
        if found >= 0:
            occluder = found
        else:
            low, high = max(32 * (step - 1) // steps, 0), min(32 * (step + 1) // steps, 31)
            lit |= (2 << high) - (1 << low)
    return lit, occluder


@inline
def _mirrored_parts(faces: Any, images: Any, number: int, edge: Any) -> int:
    """The bits of the parts of an edge that an image sees through the boxes of all its faces.

    Each side of a box and the image span a plane, which cuts the edge at one place.
    """
    start, line = load(edge.start), scaled(load(edge.along), edge.length)
    low, high = 0.0, 1.0
    while number and low <= high:
        image = images[number]
        face, source = faces[image.face], load(image.place)
        normal, offset = load(face.normal), minus(start, source)
        scale = 1 / (face.offset - dot(source, normal))
        # A place lies at `depth` + t `deeper` times the distance of the face.
        depth, deeper = dot(offset, normal) * scale, dot(line, normal) * scale
        for side in range(7):
            first, slope = depth - 1 + 1e-6, deeper
            if side < 6:
                axis, sign = side % 3, 1.0 if side < 3 else -1.0
                limit = (face.low[axis] if side < 3 else face.high[axis]) - source[axis]
                first, slope = (
                    sign * (offset[axis] - limit * depth),
                    sign * (line[axis] - limit * deeper),
                )
            cut = -first / (slope + 1e-30)
            low, high = max(low, cut if slope >= 0 else 0.0), min(high, cut if slope < 0 else 1.0)
        start = moved(start, normal, 2 * (face.offset - dot(start, normal)))
        line, number = moved(line, normal, -2 * dot(line, normal)), image.parent
    return (2 << min(int(32 * high), 31)) - (1 << min(int(32 * low), 31)) if low <= high else 0


@inline
def _sight_edges(model: Model, physics: Physics, rays: Rays, view: View, counts: Any) -> bool:
    """Where a ray met a face, the image that it came from may see that face's edges."""
    occluder, facets = np.int64(0), model.tree.facets
    for number in range(1, counts[_IMAGES]):
        image = view.images[number]
        source, face = load(view.images[image.parent].place), model.faces[image.face]
        side = dot(source, load(face.normal)) - face.offset
        listed = rays.is_mast and not image.parent
        image.is_lit |= face.first_edge == face.last_edge or not physics.diffraction
        for k in range(face.first_edge, face.last_edge if physics.diffraction else 0):
            edge = model.edges[model.face_edges[k]]
            first = facets[edge.facets[0]].face == image.face
            along, radius, cos, sin = about_edge(edge, source)
            # A mast lists all faces, so each edge comes twice. Others see a face from the air.
            facing = sin > 0 if first else sin * edge.cos < cos * edge.sin
            if not radius or not (first if listed else side and (facing or edge.opening > 6.28)):
                continue
            lit = _mirrored_parts(model.faces, view.images, np.int64(image.parent), edge)
            if listed and not physics.transmission:
                lit, occluder = _lit_parts(model, view, edge, occluder)
            if not lit:
                continue
            if listed:
                image.is_lit = view.images[facets[edge.facets[1]].face + 1].is_lit = True
            if counts[_SIGHTINGS] + WIDTH >= len(view.sightings):
                return False
            seen = view.sightings[counts[_SIGHTINGS]]
            seen.along, seen.radius, seen.cos, seen.sin, seen.lit = along, radius, cos, sin, lit
            seen.edge, seen.image, seen.depth = model.face_edges[k], image.parent, image.depth - 1
            counts[_SIGHTINGS] += 1
    while counts[_SIGHTINGS] % WIDTH:  # Dark copies fill up the last block of a sieve.
        view.sightings[counts[_SIGHTINGS]] = view.sightings[0]
        view.sightings[counts[_SIGHTINGS]].lit = 0
        counts[_SIGHTINGS] += 1
    return True


@inline
def _lay_mirror(faces: Any, rays: Rays, image: Any, rows: Any) -> None:
    place, low, high = load(image.place), (-1e9, -1e9, -1e9), (1e9, 1e9, 1e9)
    normal, offset, behind = (0.0, 0.0, 0.0), -1.0, 1.0  # The end itself shines everywhere.
    if image.depth:
        face = faces[image.face]
        behind, low, high = (
            face.offset - dot(place, load(face.normal)),
            load(face.low),
            load(face.high),
        )
        sign = math.copysign(1.0, behind)
        normal, offset, behind = scaled(load(face.normal), sign), face.offset * sign, abs(behind)
    is_narrowed = rays.is_mast and image.depth > 1
    for k in range(3):
        rows[views.PLACE + k], rows[views.NORMAL + k] = place[k], normal[k]
        rows[views.LOW + k] = max(low[k], image.low[k] if is_narrowed else -1e9) - MARGIN_M
        rows[views.HIGH + k] = min(high[k], image.high[k] if is_narrowed else 1e9) + MARGIN_M
    rows[views.OFFSET], rows[views.BEHIND], rows[views.LOSS] = (
        offset,
        behind,
        (1 / REFLECTED) ** image.depth,
    )


@routine
def _survey(bound: Any, number: int) -> int:
    """Fill in the rest of a view whose rays are shot. 0 means that there was no room."""
    model, physics, rays, made, room, _ = unpack(bound)
    view, counts, count = view_of(made, number), room.counts, 0
    for cell in range(len(view.occluders) - 1):  # A cell that no ray met takes its neighbour's.
        view.occluders[cell] = view.occluders[cell + (view.occluders[cell] < 0)]
    fits = _sight_edges(model, physics, rays, view, counts)
    for image in range(int(rays.is_mast), counts[_IMAGES]):  # The direct path is found once.
        if view.images[image].is_lit:
            rows = view.mirrors[count // WIDTH, :, count % WIDTH]
            _lay_mirror(model.faces, rays, view.images[image], rows)
            rows[views.NUMBER], count = image, count + 1
    while count % WIDTH:
        rows, count = view.mirrors[count // WIDTH, :, count % WIDTH], count + 1
        rows[views.OFFSET] = rows[views.LOSS] = 1e9  # which shines on nothing
    counts[_MIRRORS], counts[_OCCLUDERS] = count // WIDTH, len(view.occluders)
    return int(fits)


def _directions(number: int) -> Floats:
    """`[ray, xyz]`, in upright strips, so that the rays of a bundle are neighbours.

    The same lattice fills each quarter of the compass, which the model's axes leave open.
    """
    steps = np.arange(number // 4) + 0.5
    up, azimuth = (
        np.sinh(views.FLATNESS * (8 * steps / number - 1)) * views.STRETCH,
        steps * _GOLDEN % 1,
    )
    order = np.lexsort((up, azimuth.argsort().argsort() // (WIDTH * round(math.sqrt(number) / 8))))
    level = np.sqrt(1 - up**2) * np.exp(0.5j * np.pi * azimuth)
    level = np.outer([1, 1j, -1, -1j], level[order]).ravel()
    return np.column_stack([level.real, level.imag, np.tile(up[order], 4)])


class Viewer:
    """Makes up to `most` views at a time, in buffers that grow as they must."""

    def __init__(self, model: Model, physics: Physics, rays: Rays, most: int) -> None:
        self.rays, self.most, self._place = rays, most, (model, physics)
        self._listed = len(model.faces) + len(model.edges) if rays.is_mast else 0
        self._reserve(3 * rays.number)

    def _reserve(self, hits: int) -> None:
        images, cells = (
            hits + self._listed + 1,
            OCCLUDER_ROWS * round(3 * math.sqrt(self.rays.number)),
        )
        self._sizes = np.array([hits, images, hits + images, hits, images // WIDTH + 1, cells])
        *counts, blocks, cells = self._sizes * self.most
        records = map(np.zeros, counts, (views.HIT, views.IMAGE, views.SIGHTING, views.PATCH))
        view = View._make(
            [*records, zero_lanes(blocks, views.MIRROR_ROWS), np.zeros(cells, np.int32)]
        )
        self._made = Views(view, np.zeros((self.most + 1, len(view)), np.int64))
        keys, counted = hash_table(hits // 4 + self._listed), np.zeros(len(view), np.int64)
        recent = np.zeros(1 << self.rays.number.bit_length(), np.int32)
        margin_rad = 1.5 * math.sqrt(4 * math.pi / self.rays.number) * self.rays.is_mast
        self._room = _Room(
            np.zeros(WIDTH, _RAY),
            np.zeros(hits, _ONWARD),
            zero_lanes(BUNDLE_ROWS),
            keys,
            recent,
            counted,
            margin_rad,
        )
        data = *self._place, self.rays, self._made, self._room, _directions(self.rays.number)
        self._steps = _shoot.bind(*data), _survey.bind(*data)

    def views(self, places_m: Floats) -> Views:
        """The views from `places_m[place, xyz]`. The next call overwrites them."""
        (records, starts), counts = self._made, self._room.counts
        records.occluders[: len(places_m) * self._sizes[_OCCLUDERS]] = -1
        for number, place_m in enumerate(places_m):
            records.images[starts[number, _IMAGES]] = place_m, 0, 0, -1, -1, -1, 0, 0, True
            starts[number + 1], counts[:] = starts[number] + self._sizes, (0, 1, 0, 0, 0, 0)
            self._room.keys.fill(-1)
            if not all(step(number) for step in self._steps):
                self._reserve(2 * int(self._sizes[_HITS]))
                return self.views(places_m)
            starts[number + 1] = starts[number] + counts
        used = zip(records, starts[len(places_m)], strict=True)
        return Views(View._make(rows[:count] for rows, count in used), starts)
