"""Cluster delays, powers and angles (TR 38.901 clause 7.5, steps 5 to 7)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.channel.tr38901.large_scale import LargeScale
from linksim.channel.tr38901.parameters import SPEED_OF_LIGHT_M_PER_S, Model, table
from linksim.core.geometry import Links

Singles = NDArray[np.float32]

# What a cluster has. Powers are shares of the link's power, delays in ns, angles in degrees.
POWER, DELAY, AOD, ZOD, AOA, ZOA = range(6)
CLUSTER_FIELDS = 6
# What a link's clusters have in common: the spreads of their rays in the order of the four angles,
# the cluster delay spread, the cross-polarisation ratio in dB, and the direct ray's share of power.
SPREADS, CLUSTER_DS, XPR_MEAN, XPR_STD, DIRECT = 0, 4, 5, 6, 7
# For procedure A: the first cluster's delay over the direct line, and how power falls with delay.
EARLIEST_NS, DECAY_PER_NS = 8, 9
COMMON_FIELDS = 10
WEAKEST_CLUSTER = 10**-2.5
BLOCK_UES = 64  # whose clusters are moved at a time, so that they stay in the processor's cache


def clusters(
    model: Model,
    condition: str,
    links: Links,
    spreads: LargeScale,
    draws: Singles,
    signs: Singles,
    oxygen_db_per_m: float,
) -> tuple[Singles, Singles]:
    """The clusters `[field, cluster, link]` of links in one condition, and `[common field, link]`.

    `draws[field, cluster, link]` is unit exponential for `DELAY` and unit normal for the rest;
    `signs[angle, cluster, link]` is 1 or -1. Clusters are not sorted, but the first is the
    earliest: exponential delays less their minimum are again independent and exponential, so one
    may be put at zero. Each cluster thus keeps its identity while the draws change with the UE's
    place.
    """
    column, scaling = model.condition(condition), table("rays", model.version)
    count, k_db = column["clusters"], spreads.k_db
    made = np.empty_like(draws)

    excess = draws[DELAY].copy()
    excess[0] = 0
    shadowing = column["cluster_shadowing_db"] * draws[POWER] * np.float32(np.log(10) / 10)
    power = np.exp(-excess * (column["delay_scaling"] - 1) - shadowing)
    power /= power.sum(axis=0)
    delay_unit_ns = _singles(column["delay_scaling"] * spreads.ds_ns)
    made[DELAY] = excess * delay_unit_ns
    earliest_ns = draws[DELAY, 0] / count * delay_unit_ns * (k_db is None)
    decay_per_ns = (column["delay_scaling"] - 1) / delay_unit_ns

    direct = np.zeros(power.shape[1], dtype=np.float32)
    azimuth_scale, zenith_scale = (
        scaling[f"{n}_scaling"][str(count)] for n in ("azimuth", "zenith")
    )
    if k_db is not None:
        direct = _singles(1 / (1 + 10 ** (-k_db / 10)))
        delay_scale = _cubic(k_db, 0.7705, -0.0433, 0.0002, 0.000017)
        made[DELAY] /= delay_scale
        decay_per_ns *= delay_scale
        azimuth_scale = azimuth_scale * _cubic(k_db, 1.1035, -0.028, -0.002, 0.0001)
        zenith_scale = zenith_scale * _cubic(k_db, 1.3086, 0.0339, -0.0077, 0.0002)
    made[POWER] = power * (1 - direct) * (power >= WEAKEST_CLUSTER * power.max(axis=0))

    seen = power * (1 - direct)
    seen[0] += direct
    depth = -np.log(np.maximum(seen / seen.max(axis=0), 1e-30))
    azimuth_shape, zenith_shape = 2 / 1.4 * np.sqrt(depth) / azimuth_scale, depth / zenith_scale
    arrival_zenith_deg = 90.0 if condition == "O2I" else 180 - links.zenith_deg
    for field, shape, spread_deg, center_deg in (
        (AOD, azimuth_shape, spreads.asd_deg, links.azimuth_deg),
        (ZOD, zenith_shape, spreads.zsd_deg, links.zenith_deg + spreads.zod_offset_deg),
        (AOA, azimuth_shape, spreads.asa_deg, links.azimuth_deg + 180),
        (ZOA, zenith_shape, spreads.zsa_deg, arrival_zenith_deg),
    ):
        offset_deg = (signs[field - AOD] * shape + draws[field] / 7) * _singles(spread_deg)
        if k_db is not None:
            offset_deg -= offset_deg[0].copy()
        angle_deg = offset_deg + _singles(center_deg)
        angle_deg -= 360 * np.rint(angle_deg / 360)
        made[field] = np.abs(angle_deg) if field in (ZOD, ZOA) else angle_deg

    if oxygen_db_per_m:
        # Eq. 7.6-1 without the direct distance, which is part of the path loss.
        detour_m = (made[DELAY] + earliest_ns) * (1e-9 * SPEED_OF_LIGHT_M_PER_S)
        made[POWER] *= 10 ** (-oxygen_db_per_m * detour_m / 10)

    common = np.broadcast_arrays(
        column["cluster_asd_deg"],
        3 / 8 * 10**spreads.mean_lg_zsd,
        *(column[key] for key in ("cluster_asa_deg", "cluster_zsa_deg", "cluster_ds_ns")),
        column["xpr_mean"],
        column["xpr_std"],
        direct,
        earliest_ns,
        decay_per_ns,
    )
    return made, np.array(common, dtype=np.float32)


def single_ray(links: Links) -> tuple[Singles, Singles]:
    """In the form of `clusters`: one ray along the direct line, with all the power."""
    made = np.zeros((CLUSTER_FIELDS, 1, len(links.azimuth_deg)), dtype=np.float32)
    made[AOD], made[ZOD] = links.azimuth_deg, links.zenith_deg
    made[AOA], made[ZOA] = links.azimuth_deg + 180, 180 - links.zenith_deg
    common = np.zeros((COMMON_FIELDS, made.shape[2]), dtype=np.float32)
    common[DIRECT] = 1
    return made, common


def _singles(values: Any) -> Singles:
    return np.asarray(values, dtype=np.float32)


def _cubic(k_db: NDArray[np.float64], *coefficients: float) -> Singles:
    # The standard's fits cross zero for K near -10 dB, which one link in 10,000 draws.
    return _singles(np.maximum(np.polynomial.polynomial.polyval(k_db, coefficients), 0.05))
