"""Where an installer with a signal meter would mount and point a fixed terminal."""

from typing import Any

import numpy as np

from linksim.beams.gain import cell_of
from linksim.channel.listing import list_rays
from linksim.channel.source import Snapshot
from linksim.core.arrays import Floats, Ints
from linksim.core.geometry import angles_deg
from linksim.core.units import power_ratio
from linksim.deployment.homes import Mounts
from linksim.deployment.layout import Layout
from linksim.network.beam_table import BeamTable
from linksim.network.fleet import Fleet

_LINKS_AT_ONCE = 128
_LOBE_SHARPNESS = 40  # exp(40 (cos - 1)) is a lobe about 21 degrees wide


class Installer:
    """Goes by what one network sends: its finest beams, on the sectors as they really point."""

    def __init__(self, fleet: Fleet, table: BeamTable, layout: Layout) -> None:
        # By mast, its sectors' rotations, powers and gains.
        self._sectors: list[list[tuple[Floats, float, Floats]]] = [[] for _ in layout.sites_m]
        self._peak_mw = np.zeros(len(layout.sites_m))
        for sector in np.flatnonzero(layout.serves):
            mast, first = layout.sector_site[sector], table.first[-1, sector]
            fed_dbm = fleet.bs_power_dbm[sector, first : first + table.count[-1, sector]]
            gain, mw = fleet.bs.envelope(first, fed_dbm - fed_dbm.max()), power_ratio(fed_dbm.max())
            self._sectors[mast].append((fleet.sector_rotations[sector], float(mw), gain))
            self._peak_mw[mast] = max(self._peak_mw[mast], mw * gain.max())

    def best_mounts(self, mounts: Mounts, traced: Any) -> Ints:
        """`[home]`: the point at which each home gets the strongest path of a `TracedSource`."""
        if not mounts.offer_a_choice:
            return mounts.first
        path_set = traced.path_set
        level = np.zeros(len(path_set.points_m))
        for mast in np.flatnonzero(self._peak_mw).tolist():
            paths = path_set.paths[np.flatnonzero(path_set.paths.site == traced.mast_sites[mast])]
            np.maximum.at(level, paths.point, paths.gain * self._eirp_mw(mast, paths.departure))
        return mounts.best(level[path_set.nearest_points(mounts.points_m)[0]])

    def aims_deg(self, snapshot: Snapshot, ues: Ints) -> Floats:
        """`[bearing or downtilt, ue]`: towards the lobe with the most power from any one mast."""
        most_mw = snapshot.gain[ues, : len(self._peak_mw)] * self._peak_mw
        best_mw, aims = np.zeros(len(ues)), np.tile([1.0, 0.0, 0.0], (len(ues), 1))
        # Each UE tries its masts in turn, for as long as one could beat the best so far.
        for masts in np.argsort(-most_mw, axis=1, kind="stable").T:
            hopeful = np.flatnonzero(most_mw[np.arange(len(ues)), masts] > best_mw)
            for first in range(0, len(hopeful), _LINKS_AT_ONCE):
                rows = hopeful[first : first + _LINKS_AT_ONCE]
                lobe_mw, towards = self._strongest_lobes(snapshot, ues[rows], masts[rows])
                better = lobe_mw > best_mw[rows]
                best_mw[rows[better]], aims[rows[better]] = lobe_mw[better], towards[better]
        zenith_deg, azimuth_deg = angles_deg(aims)
        return np.array([azimuth_deg, zenith_deg - 90])

    def _strongest_lobes(self, snapshot: Snapshot, ues: Ints, masts: Ints) -> tuple[Floats, Floats]:
        """The power `[link]` and direction `[link, xyz]` of each link's strongest lobe."""
        rays, link = list_rays(snapshot.paths, ues, masts), np.arange(len(ues))
        power = rays.power * snapshot.gain[ues, masts, None, None]  # [link, tap, ray]
        if not power.any():
            return np.zeros(len(ues)), np.zeros((len(ues), 3))
        for mast in np.unique(masts):
            lit = (masts == mast)[:, None, None] & (power > 0)
            power[lit] *= self._eirp_mw(mast, rays.departure[lit])
        centers = np.take_along_axis(rays.arrival, power.argmax(axis=2)[..., None, None], axis=2)
        arrival = rays.arrival.reshape(len(ues), -1, 3)
        lobes = np.exp(_LOBE_SHARPNESS * (centers[:, :, 0] @ arrival.mT - 1))  # [link, tap, ray]
        in_lobe = lobes * power.reshape(len(ues), 1, -1)
        held = in_lobe.sum(axis=2) * power.any(axis=2)  # an empty tap has another link's directions
        tap = held.argmax(axis=1)
        return held[link, tap], (in_lobe[link, tap, None] @ arrival)[:, 0]

    def _eirp_mw(self, mast: int, departure: Floats) -> Floats:
        """`[ray]`: the most that any beam of a mast sends in each direction `[ray, xyz]`."""
        sectors = self._sectors[mast]
        return np.max([mw * gain[cell_of(departure @ turn)] for turn, mw, gain in sectors], axis=0)
