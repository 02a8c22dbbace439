"""From clusters to rays (TR 38.901 clause 7.5, steps 7 to 11), one link at a time.

Rays are never stored: they are made again, from the clusters and a random key, whenever a link is
needed. Each lane holds one delay tap, so adding a tap's rays is a plain vector sum. A *group* is
eight taps, and a *row* is one ray of each tap in a group.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.channel.blockage import past_blockers, past_body
from linksim.channel.clusters import (
    AOA,
    AOD,
    CLUSTER_DS,
    DELAY,
    DIRECT,
    POWER,
    SPREADS,
    XPR_MEAN,
    XPR_STD,
    ZOA,
    ZOD,
)
from linksim.channel.tables import table
from linksim.compiled.functions import amplitude, cos, log, phasor
from linksim.compiled.jit import inline, step
from linksim.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    if_less,
    load,
    maximum,
    nearest,
    sqrt,
    store,
    uniform,
)

RAYS = 20  # to a cluster; the direct ray is one more in the first tap
MAX_GROUPS = 6  # two branches of 20 clusters, two of each split in three
MAX_ROWS = MAX_GROUPS * RAYS + 4  # the direct ray, and room for work in blocks of rows
# Doppler terms are kept modulo this many turns. That changes no phase, because their factors are
# rounded to multiples of its inverse, and it keeps float32 precise on a journey of any length.
PHASE_PERIOD = 4096
# A ray's fields: unit vectors towards where it leaves and whence it arrives, then the complex
# entries theta-theta, theta-phi, phi-theta and phi-phi of its matrix (UE index first).
DEPARTURE, ARRIVAL, MATRIX, RAY_FIELDS = 0, 3, 6, 14
# A tap's fields, after the six of its cluster.
_SPREAD, _XPR_MEAN, _XPR_STD, _DOPPLER, _TAP_FIELDS = 6, 10, 11, 12, 16
_AMPLITUDE = 4  # follows the four angle offsets of a ray
_COUPLINGS = 256
WEAKEST_XPR_SIGMAS = 5.8  # no normal made from a 24-bit uniform lies further out


class Paths(NamedTuple):
    """All that the rays of every link follow from, at one moment."""

    start: NDArray  # clusters at the last update [field, cluster, branch, ue, site]
    end: NDArray  # and at the next
    common_start: NDArray  # [field, branch, ue, site]
    common_end: NDArray
    blend: NDArray  # [ue, site]: how far each link is from start to end
    travelled: NDArray  # Doppler terms up to the last update [4, cluster, branch, ue, site]
    advance: NDArray  # and from there to the next
    fraction: np.float32  # of the time between the updates
    split: NDArray  # the clusters that have sub-clusters [2, branch, ue, site]
    keys: NDArray  # [branch, ue, site]
    couplings: NDArray  # ray offsets in random orders [part, order, ray]
    part_rays: NDArray  # [part]; part 0 is a whole cluster, parts 1 to 3 are sub-clusters
    part_delays: NDArray  # [part]
    direct_phase: NDArray  # [ue, site], in turns at time zero
    blockers: NDArray
    body: NDArray
    poses: NDArray  # [ue, 3, 3]


class Rays(NamedTuple):
    """Room for the rays of one link."""

    values: NDArray  # [row, field, lane]
    bounds: NDArray  # [group + 1]: the first row of each group
    taps: NDArray  # [group, field, lane]
    sources: NDArray  # [tap, 3]: branch, cluster and part
    keys: NDArray  # [group, lane]
    offsets: NDArray  # [row, 5, lane]


def empty_rays() -> Rays:
    return Rays(
        np.zeros((MAX_ROWS, RAY_FIELDS, WIDTH), dtype=np.float32),
        np.zeros(MAX_GROUPS + 1, dtype=np.intp),
        np.zeros((MAX_GROUPS, _TAP_FIELDS, WIDTH), dtype=np.float32),
        np.zeros((MAX_GROUPS * WIDTH, 3), dtype=np.intp),
        np.zeros((MAX_GROUPS, WIDTH), dtype=np.uint32),
        np.zeros((MAX_ROWS, 5, WIDTH), dtype=np.float32),
    )


def draw_couplings(rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    """The `couplings`, `part_rays` and `part_delays` of `Paths`.

    Each angle of each tap takes one of the orders at random, which couples the rays (step 8).
    """
    data = table("rays")
    offsets = np.outer(data["offsets"], [1, -1]).ravel()
    parts = [offsets, *(offsets[np.array(rays) - 1] for rays in data["sub_cluster_rays"])]
    couplings = np.zeros((len(parts), _COUPLINGS, RAYS + 1), dtype=np.float32)
    for orders, part in zip(couplings, parts, strict=True):
        orders[:, : len(part)] = rng.permuted(np.tile(part, (_COUPLINGS, 1)), axis=1)
    delays = np.array([0, *data["sub_cluster_delays"]], dtype=np.float32)
    return couplings, np.array([len(part) for part in parts]), delays


@inline
def _common(paths: Paths, field: int, branch: int, ue: int, site: int) -> float:
    start = paths.common_start[field, branch, ue, site]
    return start + paths.blend[ue, site] * (paths.common_end[field, branch, ue, site] - start)


@inline
def _list_taps(paths: Paths, ue: int, site: int, direct: bool, sources: NDArray) -> int:
    """List the taps with power. Sub-clusters come last, where their few rays make few rows."""
    count = 0
    for part in range(4):
        for branch in range(paths.start.shape[2]):
            first, second = paths.split[0, branch, ue, site], paths.split[1, branch, ue, site]
            for cluster in range(paths.start.shape[1]):
                is_split = cluster in (first, second)
                leads = direct and branch == 0 and cluster == 0
                if leads and part == 0:
                    own = 1 if is_split else 0
                elif is_split == (part > 0) and not (leads and part == 1):
                    own, place = part, (POWER, cluster, branch, ue, site)
                    if paths.start[place] + paths.end[place] * paths.blend[ue, site] == 0:
                        continue
                else:
                    continue
                sources[count, 0], sources[count, 1], sources[count, 2] = branch, cluster, own
                count += 1
    return count


@inline
def _mix(key: int) -> int:
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    return key ^ (key >> 16)


@inline
def _fill_tap(paths: Paths, ue: int, site: int, tap: int, rays: Rays) -> None:
    """Bring a tap's cluster to the present, and give its rays their offsets and amplitudes."""
    branch, cluster, part = rays.sources[tap, 0], rays.sources[tap, 1], rays.sources[tap, 2]
    group, lane, taps = tap // WIDTH, tap % WIDTH, rays.taps
    for field in range(6):
        start = paths.start[field, cluster, branch, ue, site]
        change = paths.end[field, cluster, branch, ue, site] - start
        if field >= AOD:
            change -= np.float32(360) * np.rint(change * np.float32(1 / 360))
        taps[group, field, lane] = start + paths.blend[ue, site] * change
    taps[group, DELAY, lane] += (
        paths.part_delays[part] * paths.common_start[CLUSTER_DS, branch, ue, site]
    )
    taps[group, _XPR_MEAN, lane] = paths.common_start[XPR_MEAN, branch, ue, site]
    taps[group, _XPR_STD, lane] = paths.common_start[XPR_STD, branch, ue, site]
    key = _mix((paths.keys[branch, ue, site] + 4 * cluster + part) & 0xFFFFFFFF)
    rays.keys[group, lane] = key
    first, rows = rays.bounds[group], rays.bounds[group + 1] - rays.bounds[group]
    for k in range(4):
        place = (k, cluster, branch, ue, site)
        taps[group, _DOPPLER + k, lane] = (
            paths.travelled[place] + paths.fraction * paths.advance[place]
        )
        taps[group, _SPREAD + k, lane] = _common(paths, SPREADS + k, branch, ue, site)
        order = (key >> (8 * k)) % _COUPLINGS
        for ray in range(rows):
            rays.offsets[first + ray, k, lane] = paths.couplings[part, order, ray]
    ray_amplitude = np.sqrt(np.float32(max(taps[group, POWER, lane], 0) / RAYS))
    for ray in range(paths.part_rays[part]):
        rays.offsets[first + ray, _AMPLITUDE, lane] = ray_amplitude


@inline
def _gather(paths: Paths, ue: int, site: int, rays: Rays) -> int:
    """Lay out the link's taps, and return the number of groups."""
    direct = _common(paths, np.intp(DIRECT), np.intp(0), ue, site)
    count = _list_taps(paths, ue, site, direct > 0, rays.sources)
    groups = (count + WIDTH - 1) // WIDTH
    for group in range(groups):
        rows = (
            RAYS + 1
            if group == 0 and direct > 0
            else paths.part_rays[rays.sources[group * WIDTH, 2]]
        )
        rays.bounds[group + 1] = rays.bounds[group] + rows
    for row in range(rays.bounds[groups]):
        for lane in range(WIDTH):
            rays.offsets[row, _AMPLITUDE, lane] = 0
    for tap in range(count):
        _fill_tap(paths, ue, site, tap, rays)
    if direct > 0:
        rays.offsets[RAYS, _AMPLITUDE, 0] = np.sqrt(direct)
    return groups


@inline
def _store_direction(values: NDArray, row: int, first: int, zenith: Lanes, azimuth: Lanes) -> None:
    east, north = phasor(azimuth * (1 / 360))
    z, flat = phasor(zenith * (1 / 360))
    # The absolute value folds a zenith beyond a pole back; the floor keeps the azimuth defined.
    flat = maximum(absolute(flat), 1e-5)
    store(values, (row, first), flat * east)
    store(values, (row, first + 1), flat * north)
    store(values, (row, first + 2), z)


@inline
def _doppler_term(taps: NDArray, group: int, term: int, factor: Lanes) -> Lanes:
    turns = load(taps, (group, _DOPPLER + term)) * (
        nearest(factor * PHASE_PERIOD) * (1 / PHASE_PERIOD)
    )
    return turns - nearest(turns)


@inline
def _store_entry(values: NDArray, row: int, entry: int, size: Lanes, turns: Lanes) -> None:
    real, imaginary = phasor(turns)
    store(values, (row, MATRIX + 2 * entry), size * real)
    store(values, (row, MATRIX + 2 * entry + 1), size * imaginary)


@step
def expand(paths: Paths, ue: int, site: int, crossed: bool, rays: Rays) -> int:
    """Make a link's rays (eq. 7.5-28 to 7.5-30, without antennas); return the number of groups.

    Unless `crossed`, only the theta-theta entries are made: all that upright vertical elements see.
    """
    groups = _gather(paths, ue, site, rays)
    taps, values, zero = rays.taps, rays.values, np.intp(0)
    for group in range(groups):
        aod, zod = load(taps, (group, AOD)), load(taps, (group, ZOD))
        aoa, zoa = load(taps, (group, AOA)), load(taps, (group, ZOA))
        passed = past_blockers(paths.blockers, ue, aoa, zoa)
        if paths.body[1] > 0:
            passed *= past_body(paths.body, paths.poses, ue, aoa, zoa)
        for row in range(rays.bounds[group], rays.bounds[group + 1]):
            ray = row - rays.bounds[group]
            aside = load(rays.offsets, (row, 0)) * load(taps, (group, _SPREAD))
            below = load(rays.offsets, (row, 1)) * load(taps, (group, _SPREAD + 1))
            _store_direction(values, row, zero + DEPARTURE, zod + below, aod + aside)
            aside = load(rays.offsets, (row, 2)) * load(taps, (group, _SPREAD + 2))
            below = load(rays.offsets, (row, 3)) * load(taps, (group, _SPREAD + 3))
            _store_direction(values, row, zero + ARRIVAL, zoa + below, aoa + aside)

            cos_a, sin_a = phasor(below * (1 / 360))
            cos_b, sin_b = phasor(aside * (1 / 360))
            doppler = (
                _doppler_term(taps, group, zero, cos_a * cos_b)
                + _doppler_term(taps, group, zero + 1, cos_a * sin_b)
                + _doppler_term(taps, group, zero + 2, sin_a * cos_b)
                + _doppler_term(taps, group, zero + 3, sin_a * sin_b)
            )
            size = load(rays.offsets, (row, _AMPLITUDE)) * passed
            own = doppler + paths.direct_phase[ue, site]
            turns = if_less(ray, RAYS, doppler + uniform(rays.keys, (group,), 6 * ray), own)
            _store_entry(values, row, zero, size, turns)
            if not crossed:
                continue
            radius = sqrt(absolute(2.0 * log(uniform(rays.keys, (group,), 6 * ray + 4))))
            normal = radius * cos(uniform(rays.keys, (group,), 6 * ray + 5))
            xpr_db = load(taps, (group, _XPR_MEAN)) + load(taps, (group, _XPR_STD)) * normal
            leak = if_less(ray, RAYS, size * amplitude(-xpr_db), 0.0)
            for entry in range(1, 4):
                turns = doppler + uniform(rays.keys, (group,), 6 * ray + entry)
                turns = if_less(ray, RAYS, turns, own + 0.5)
                _store_entry(values, row, entry, size if entry == 3 else leak, turns)
    return groups
