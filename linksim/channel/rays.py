"""From clusters to rays (TR 38.901 clause 7.5, steps 7 to 11), one link at a time.

Rays are never stored: they are made again, from the clusters and a random key, whenever a link is
needed. Each delay tap has two neighbouring lanes, so adding its rays is a plain vector sum. A
*group* is eight taps, and a *row* is two rays of each tap in a group.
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
from linksim.compiled.jit import inline
from linksim.compiled.lanes import (
    KEY_STEP,
    WIDTH,
    Lanes,
    absolute,
    alternate,
    if_less,
    load,
    maximum,
    nearest,
    spread,
    sqrt,
    store,
    swapped,
    uniform,
    zero_lanes,
)

RAYS = 20  # to a cluster; the direct ray is one more in the first tap
GROUP_TAPS = WIDTH // 2
CLUSTER_ROWS = RAYS // 2
MAX_GROUPS = 6  # two branches of 20 clusters, two of each split in three
MAX_ROWS = MAX_GROUPS * CLUSTER_ROWS + 4  # the direct ray, and room for work in blocks of rows
# Doppler terms are kept modulo this many turns. That changes no phase, because their factors are
# rounded to multiples of its inverse, and it keeps float32 precise on a journey of any length.
PHASE_PERIOD = 4096
# A ray's fields: unit vectors towards where it leaves and whence it arrives, then the complex
# entries theta-theta, theta-phi, phi-theta and phi-phi of its matrix (UE index first).
DEPARTURE, ARRIVAL, MATRIX, RAY_FIELDS = 0, 3, 6, 14
# A tap's fields, after the six of its cluster.
_SPREAD, _XPR_MEAN, _XPR_STD, _DOPPLER, _ROWS, _TAP_FIELDS = 6, 10, 11, 12, 16, 17
_DRAWS = 6  # for one ray
_COUPLINGS = 256
_FIRST_LANE = np.eye(1, WIDTH, dtype=np.float32)  # where the direct ray lies in its row
WEAKEST_XPR_SIGMAS = 5.8  # no normal made from a 24-bit uniform lies further out


class Paths(NamedTuple):
    """All that the rays of every link follow from, at one moment."""

    start: NDArray  # clusters at the last update [field, ue, site, branch, cluster]
    end: NDArray  # and at the next
    common_start: NDArray  # [field, branch, ue, site]
    common_end: NDArray
    blend: NDArray  # [ue, site]: how far each link is from start to end
    travelled: NDArray  # Doppler terms up to the last update [4, ue, site, branch, cluster]
    advance: NDArray  # and from there to the next
    fraction: np.float32  # of the time between the updates
    split: NDArray  # the clusters that have sub-clusters [ue, site, branch, 2]
    keys: NDArray  # [branch, ue, site]
    couplings: NDArray  # ray offsets in random orders [part, order, row], two to an entry
    part_rows: NDArray  # [part]; part 0 is a whole cluster, parts 1 to 3 are sub-clusters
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
    offsets: NDArray  # [row, angle, lane]
    offset_pairs: NDArray  # the same memory, as [row, angle, tap]


def empty_rays() -> Rays:
    offsets = zero_lanes(MAX_ROWS, 4)
    return Rays(
        zero_lanes(MAX_ROWS, RAY_FIELDS),
        np.zeros(MAX_GROUPS + 1, dtype=np.intp),
        zero_lanes(MAX_GROUPS, _TAP_FIELDS),
        np.zeros((MAX_GROUPS * GROUP_TAPS + 1, 3), dtype=np.uint8),
        zero_lanes(MAX_GROUPS, dtype=np.uint32),
        offsets,
        offsets.view(np.uint64),
    )


def draw_couplings(rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    """The `couplings`, `part_rows` and `part_delays` of `Paths`.

    Each angle of each tap takes one of the orders at random, which couples the rays (step 8).
    """
    data = table("rays")
    offsets = np.outer(data["offsets"], [1, -1]).ravel()
    parts = [offsets, *(offsets[np.array(rays) - 1] for rays in data["sub_cluster_rays"])]
    couplings = np.zeros((len(parts), _COUPLINGS, RAYS), dtype=np.float32)
    for orders, part in zip(couplings, parts, strict=True):
        orders[:, : len(part)] = rng.permuted(np.tile(part, (_COUPLINGS, 1)), axis=1)
    delays = np.array([0, *data["sub_cluster_delays"]], dtype=np.float32)
    return couplings.view(np.uint64), np.array([len(part) // 2 for part in parts]), delays


@inline
def _list_taps(paths: Paths, ue: int, site: int, direct: bool, sources: NDArray) -> int:
    """List the taps with power. Sub-clusters come last, where their few rays make few rows."""
    count = 0
    if direct:
        is_split = paths.split[ue, site, 0, 0] == 0 or paths.split[ue, site, 0, 1] == 0
        sources[0, 0], sources[0, 1], sources[0, 2], count = 0, 0, is_split, 1
    for part in range(4):
        for branch in range(paths.start.shape[3]):
            split = paths.split[ue, site, branch, 0], paths.split[ue, site, branch, 1]
            for k in range(1 + (split[0] != split[1]) if part else paths.start.shape[4]):
                cluster = split[k] if part else k
                place = (POWER, ue, site, branch, cluster)
                sources[count, 0], sources[count, 1], sources[count, 2] = branch, cluster, part
                # Without a branch, which the processor could not predict.
                count += (
                    (paths.start[place] + paths.end[place] * paths.blend[ue, site] != 0)
                    & ((part > 0) | ((cluster != split[0]) & (cluster != split[1])))
                    & ~(direct & (branch == 0) & (cluster == 0) & (part <= 1))
                )
    return count


@inline
def _mix(key: int) -> int:
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & 0xFFFFFFFF
    return key ^ (key >> 16)


@inline
def _fill_tap(paths: Paths, ue: int, site: int, tap: int, rays: Rays) -> None:
    """Put a tap's values at both updates into its two lanes, and give its rays their offsets."""
    branch, cluster, part = rays.sources[tap, 0], rays.sources[tap, 1], rays.sources[tap, 2]
    group, own, taps = np.uint8(tap // GROUP_TAPS), np.uint8(tap % GROUP_TAPS), rays.taps
    even, odd = np.uint8(2 * own), np.uint8(2 * own + 1)
    for field in range(6):
        taps[group, field, even] = paths.start[field, ue, site, branch, cluster]
        taps[group, field, odd] = paths.end[field, ue, site, branch, cluster]
    delay = paths.part_delays[part] * paths.common_start[CLUSTER_DS, branch, ue, site]
    taps[group, DELAY, even] += delay
    taps[group, DELAY, odd] += delay
    for field, value in (
        (_XPR_MEAN, paths.common_start[XPR_MEAN, branch, ue, site]),
        (_XPR_STD, paths.common_start[XPR_STD, branch, ue, site]),
        (_ROWS, np.float32(paths.part_rows[part])),
    ):
        taps[group, field, even] = taps[group, field, odd] = value
    key = _mix((paths.keys[branch, ue, site] + 4 * cluster + part) & 0xFFFFFFFF)
    rays.keys[group, even], rays.keys[group, odd] = key, key + _DRAWS * KEY_STEP
    pairs = rays.offset_pairs[rays.bounds[group] :]
    for k in range(4):
        place = (k, ue, site, branch, cluster)
        if paths.fraction > 0:
            doppler = paths.travelled[place] + paths.fraction * paths.advance[place]
            taps[group, _DOPPLER + k, even] = taps[group, _DOPPLER + k, odd] = doppler
        taps[group, _SPREAD + k, even] = paths.common_start[SPREADS + k, branch, ue, site]
        taps[group, _SPREAD + k, odd] = paths.common_end[SPREADS + k, branch, ue, site]
        order = paths.couplings[part, (key >> (8 * k)) % _COUPLINGS]
        for row in range(CLUSTER_ROWS):
            pairs[row, k, own] = order[row]


@inline
def _gather(paths: Paths, ue: int, site: int, direct: bool, rays: Rays) -> int:
    """Lay out the link's taps as they are at present, and return the number of groups."""
    count, taps = _list_taps(paths, ue, site, direct, rays.sources), rays.taps
    groups = (count + GROUP_TAPS - 1) // GROUP_TAPS
    for group in range(groups):
        rows = paths.part_rows[rays.sources[group * GROUP_TAPS, 2]]
        leads = group == 0 and direct
        rays.bounds[group + 1] = rays.bounds[group] + (CLUSTER_ROWS + 1 if leads else rows)
        store(taps, (group, _ROWS), spread(0.0))
    for tap in range(count):
        _fill_tap(paths, ue, site, tap, rays)
    for angle in range(4 if direct else 0):
        store(rays.offsets, (CLUSTER_ROWS, angle), spread(0.0))
    for group in range(groups):
        for field in range(_XPR_MEAN):
            both = load(taps, (group, field))
            start = alternate(both, swapped(both))
            change = alternate(swapped(both), both) - start
            if AOD <= field <= ZOA:
                change -= 360.0 * nearest(change * (1 / 360))
            store(taps, (group, field), start + paths.blend[ue, site] * change)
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
def _doppler_turns(taps: NDArray, group: int, below_deg: Lanes, aside_deg: Lanes) -> Lanes:
    """The phase gathered so far by rays that arrive at these offsets from their clusters."""
    cos_a, sin_a = phasor(below_deg * (1 / 360))
    cos_b, sin_b = phasor(aside_deg * (1 / 360))
    zero = np.intp(0)
    return (
        _doppler_term(taps, group, zero, cos_a * cos_b)
        + _doppler_term(taps, group, zero + 1, cos_a * sin_b)
        + _doppler_term(taps, group, zero + 2, sin_a * cos_b)
        + _doppler_term(taps, group, zero + 3, sin_a * sin_b)
    )


@inline
def _store_entry(values: NDArray, row: int, entry: int, size: Lanes, turns: Lanes) -> None:
    real, imaginary = phasor(turns)
    store(values, (row, MATRIX + 2 * entry), size * real)
    store(values, (row, MATRIX + 2 * entry + 1), size * imaginary)


@inline
def expand(paths: Paths, ue: int, site: int, crossed: bool, rays: Rays) -> int:
    """Make a link's rays (eq. 7.5-28 to 7.5-30, without antennas); return the number of groups.

    Unless `crossed`, only the theta-theta entries are made: all that upright vertical elements see.
    """
    first, last = paths.common_start[DIRECT, 0, ue, site], paths.common_end[DIRECT, 0, ue, site]
    direct = first + paths.blend[ue, site] * (last - first)
    groups = _gather(paths, np.uint32(ue), np.uint32(site), direct > 0, rays)
    taps, values, zero = rays.taps, rays.values, np.intp(0)
    moved = paths.fraction > 0  # only the start of a drop, or a drop without movement, has 0
    for group in range(groups):
        aod, zod = load(taps, (group, AOD)), load(taps, (group, ZOD))
        aoa, zoa = load(taps, (group, AOA)), load(taps, (group, ZOA))
        passed = past_blockers(paths.blockers, ue, aoa, zoa)
        if paths.body[1] > 0:
            passed *= past_body(paths.body, paths.poses, ue, aoa, zoa)
        scattered = passed * sqrt(maximum(load(taps, (group, POWER)), 0.0) / RAYS)
        for row in range(rays.bounds[group], rays.bounds[group + 1]):
            rank = row - rays.bounds[group]
            draw = 2 * _DRAWS * rank
            aside = load(rays.offsets, (row, 0)) * load(taps, (group, _SPREAD))
            below = load(rays.offsets, (row, 1)) * load(taps, (group, _SPREAD + 1))
            _store_direction(values, row, zero + DEPARTURE, zod + below, aod + aside)
            aside = load(rays.offsets, (row, 2)) * load(taps, (group, _SPREAD + 2))
            below = load(rays.offsets, (row, 3)) * load(taps, (group, _SPREAD + 3))
            _store_direction(values, row, zero + ARRIVAL, zoa + below, aoa + aside)

            doppler = _doppler_turns(taps, group, below, aside) if moved else spread(0.0)
            size = if_less(rank, load(taps, (group, _ROWS)), scattered, 0.0)
            if rank == CLUSTER_ROWS:
                size = passed * sqrt(direct) * load(_FIRST_LANE, (zero,))
            own = doppler + paths.direct_phase[ue, site]
            turns = if_less(rank, CLUSTER_ROWS, doppler + uniform(rays.keys, (group,), draw), own)
            _store_entry(values, row, zero, size, turns)
            if not crossed:
                continue
            radius = sqrt(absolute(2.0 * log(uniform(rays.keys, (group,), draw + 4))))
            normal = radius * cos(uniform(rays.keys, (group,), draw + 5))
            xpr_db = load(taps, (group, _XPR_MEAN)) + load(taps, (group, _XPR_STD)) * normal
            leak = if_less(rank, CLUSTER_ROWS, size * amplitude(-xpr_db), 0.0)
            for entry in range(1, 4):
                turns = doppler + uniform(rays.keys, (group,), draw + entry)
                turns = if_less(rank, CLUSTER_ROWS, turns, own + 0.5)
                _store_entry(values, row, entry, size if entry == 3 else leak, turns)
    return groups
