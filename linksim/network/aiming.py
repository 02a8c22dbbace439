"""Where an installer would mount and point a fixed terminal."""

from typing import Any

import numpy as np

from linksim.antenna.element import Element
from linksim.channel.listing import list_rays
from linksim.channel.source import Snapshot
from linksim.core.arrays import Floats, Ints
from linksim.core.geometry import angles_deg
from linksim.deployment.homes import Mounts
from linksim.deployment.layout import Layout

_SECTORS_TRIED, _UES_AT_ONCE = 12, 32
_LOBE_SHARPNESS = 40  # exp(40 (cos - 1)) is a lobe about 21 degrees wide


def best_mounts(mounts: Mounts, traced: Any, layout: Layout, sector_power_dbm: Floats) -> Ints:
    """`[home]`: the point at which each home gets the strongest path of a `TracedSource`.

    Sectors count as in `strongest_arrivals_deg`.
    """
    if not mounts.offer_a_choice:
        return mounts.first
    path_set = traced.path_set
    paths, level = path_set.paths, np.zeros(len(path_set.points_m))
    path_gain = paths.gain
    for sector in np.flatnonzero(layout.serves):
        rows = paths.site == traced.mast_sites[layout.sector_site[sector]]
        off_boresight_deg = paths.aod_deg[rows] - layout.bearing_deg[sector]
        gain_db = Element("sector").gain_dbi(paths.zod_deg[rows], off_boresight_deg)
        received = path_gain[rows] * 10 ** ((gain_db + sector_power_dbm[sector]) / 10)
        np.maximum.at(level, paths.point[rows], received)
    return mounts.best(level[path_set.nearest_points(mounts.points_m)[0]])


def strongest_arrivals_deg(
    snapshot: Snapshot, ues: Ints, layout: Layout, sector_power_dbm: Floats
) -> Floats:
    """`[bearing or downtilt, ue]`: the direction from which each UE gets the most power.

    Every sector counts with its power and the standard's element pattern, so that the aim favours
    no codebook or array.
    """
    serving = np.flatnonzero(layout.serves)
    level = snapshot.gain[ues][:, layout.sector_site[serving]] * 10 ** (
        sector_power_dbm[serving] / 10
    )
    tried = np.argsort(-level, axis=1, kind="stable")[:, :_SECTORS_TRIED]
    sectors, level = serving[tried], np.take_along_axis(level, tried, axis=1)
    blocks = (slice(first, first + _UES_AT_ONCE) for first in range(0, len(ues), _UES_AT_ONCE))
    arrivals = [_strongest_arrivals(snapshot, ues[k], layout, sectors[k], level[k]) for k in blocks]
    zenith_deg, azimuth_deg = angles_deg(np.concatenate(arrivals))
    return np.array([azimuth_deg, zenith_deg - 90])


def _strongest_arrivals(
    snapshot: Snapshot, ues: Ints, layout: Layout, sectors: Ints, level: Floats
) -> Floats:
    """`[ue, xyz]`: towards the lobe with the most power from any one of `sectors[ue, sector]`."""
    masts = len(layout.sites_m)
    links, link = np.unique(ues[:, None] * masts + layout.sector_site[sectors], return_inverse=True)
    rays = list_rays(snapshot.paths, *np.divmod(links, masts))
    ray_power = (np.abs(rays.matrix) ** 2).sum(axis=(-2, -1))[link]  # [ue, sector, tap, ray]
    ue, sector, tap, ray = lit = np.nonzero(ray_power)
    zenith_deg, azimuth_deg = angles_deg(rays.departure[link[ue, sector], tap, ray])
    gain_dbi = Element("sector").gain_dbi(
        zenith_deg, azimuth_deg - layout.bearing_deg[sectors[ue, sector]]
    )
    power, found = np.zeros(ray_power.shape), np.tile([1.0, 0.0, 0.0], (len(ues), 1))
    power[lit] = ray_power[lit] * 10 ** (gain_dbi / 10) * level[ue, sector]
    if not power.any():
        return found
    # A sector with less in all than another's strongest ray cannot have the strongest lobe.
    ue, sector = np.nonzero(power.sum(axis=(2, 3)) > 0.999 * power.max(axis=(1, 2, 3))[:, None])
    power, arrival = power[ue, sector], rays.arrival[link[ue, sector]]  # [row, tap, ray, xyz]
    centers = np.take_along_axis(arrival, power.argmax(axis=2)[..., None, None], axis=2)[:, :, 0]
    is_tap = power.any(axis=2)  # an empty one has the directions of some other link
    arrival, power = arrival.reshape(len(ue), -1, 3), power.reshape(len(ue), 1, -1)
    in_lobe = power * np.exp(_LOBE_SHARPNESS * (centers @ arrival.mT - 1))  # [row, tap, ray]
    held = in_lobe.sum(axis=2) * is_tap
    row = np.lexsort((-held.max(axis=1), ue))[np.unique(ue, return_index=True)[1]]
    found[ue[row]] = (in_lobe[row, held[row].argmax(axis=1), None] @ arrival[row])[:, 0]
    return found
