"""The layout of masts and sectors: the standard's, a site list's, or a path set's."""

from dataclasses import replace

import numpy as np

from linksim.channel.tr38901.parameters import table
from linksim.core.arrays import Floats, Ints
from linksim.deployment import layout as layouts
from linksim.deployment.layout import WIDEST_MAST_M, Layout, find_masts, mast_positions_m, spread_m
from linksim.errors import InputError
from linksim.io.places import SiteList
from linksim.scenario.places.place import PlaceFiles
from linksim.scenario.subjects.layout import LayoutKeys

SAME_PLACE_M = 0.5


def unlisted_layout(keys: LayoutKeys, place: PlaceFiles | None) -> Layout:
    """The layout without a site list: the standard's, or three sectors at each traced site."""
    if not place:
        return standard_layout(keys)
    if keys.sites:
        return replace(standard_layout(keys), period_m=None)  # A real place does not wrap around.
    if not place.path_set:
        raise InputError(
            "layout.site_file is missing; [scene] needs it, to say where the masts are"
        )
    masts_m, bearings_deg = place.path_set.sites_m, layouts.SECTOR_BEARINGS_DEG
    mast = np.repeat(np.arange(len(masts_m)), len(bearings_deg))
    isd_m = keys.isd_m or default_isd_m(keys, masts_m)
    serves = np.ones(len(mast), dtype=bool)
    return Layout(masts_m, mast, np.resize(bearings_deg, len(mast)), serves, isd_m, "discs")


def standard_layout(keys: LayoutKeys) -> Layout:
    """The hexagonal grid or the office of TR 38.901 clause 7.2."""
    facts = table("environments")[keys.environment]
    height_m = keys.bs_height_m or facts["bs_height_m"]
    if keys.interfering_ring:
        raise InputError("layout.interfering_ring is true; it needs layout.site_file")
    if keys.environment != "InH":
        if keys.sites == 12:
            raise InputError(f"layout.sites is 12; in {keys.environment} it must be 1, 7 or 19")
        return layouts.hexagonal(keys.sites or 7, keys.isd_m or facts["isd_m"], height_m)
    for name, fixed in (("sites", 12), ("isd_m", facts["isd_m"])):
        if getattr(keys, name) not in (None, fixed):
            raise InputError(
                f"layout.{name} is {getattr(keys, name):g}; in InH it must be {fixed} or left out, "
                "unless layout.site_file gives another room"
            )
    return layouts.office(height_m)


def listed_layout(keys: LayoutKeys, sites: SiteList) -> tuple[Layout, Layout, list[str]]:
    """The layout of a site list, that in which UEs are dropped, and warnings about its masts."""
    sectors_m = np.column_stack([sites.x_m, sites.y_m, sites.height_m])
    mast, notes = _masts(keys, sites, sectors_m)
    masts_m = mast_positions_m(sectors_m, mast)
    cells = _cells(keys, sites, masts_m, mast)
    layout = Layout(
        masts_m, mast, sites.bearing_deg, np.ones(len(mast), dtype=bool), cells.isd_m, "discs"
    )
    if keys.interfering_ring:
        return layouts.with_ring(layout, cells), layouts.with_ring(cells), notes
    return layout, cells, notes


def _cells(keys: LayoutKeys, sites: SiteList, masts_m: Floats, mast: Ints) -> Layout:
    """The sectors for which UEs are dropped, each turned towards its UEs."""
    bearing_deg = sites.bearing_deg if sites.ue_bearing_deg is None else sites.ue_bearing_deg
    rows = ~np.isnan(bearing_deg)
    used, mast = np.unique(mast[rows], return_inverse=True)
    isd_m = keys.isd_m or default_isd_m(keys, masts_m[used])
    return Layout(masts_m[used], mast, bearing_deg[rows], rows[rows], isd_m, "discs")


def on_same_masts(keys: LayoutKeys, sites: SiteList, base: Layout, base_rows_m: Floats) -> Layout:
    """The layout of a variant's site list, on the masts of `base`, whose ring it keeps.

    A row stands on a mast if it is where that is, or where one of its rows `base_rows_m[sector,
    xyz]` is. Any other row makes a new mast.
    """
    rows_m, ring = np.column_stack([sites.x_m, sites.y_m, sites.height_m]), ~base.serves
    masts = np.setdiff1d(np.arange(len(base.sites_m)), base.sector_site[ring])
    known_m = np.vstack([base_rows_m[~ring], base.sites_m[masts]])
    apart_m = np.linalg.norm(rows_m[:, None] - known_m, axis=-1)
    mast = np.append(base.sector_site[~ring], masts)[apart_m.argmin(axis=1)]
    sites_m, new = base.sites_m, np.flatnonzero(apart_m.min(axis=1) > SAME_PLACE_M)
    if len(new):
        added = find_masts(rows_m[new], [sites.site[row] for row in new], keys.mast_radius_m)
        mast[new] = len(sites_m) + added
        sites_m = np.vstack([sites_m, mast_positions_m(rows_m[new], added)])
    return replace(
        base,
        sites_m=sites_m,
        isd_m=_cells(keys, sites, sites_m, mast).isd_m,
        sector_site=np.append(mast, base.sector_site[ring]),
        bearing_deg=np.append(sites.bearing_deg, base.bearing_deg[ring]),
        serves=np.append(np.ones(len(mast), dtype=bool), base.serves[ring]),
    )


def _masts(keys: LayoutKeys, sites: SiteList, sectors_m: Floats) -> tuple[Ints, list[str]]:
    names, notes = np.array(sites.site), []
    for name in dict.fromkeys(filter(None, sites.site)):
        if (width_m := spread_m(sectors_m[names == name])) > WIDEST_MAST_M:
            names[names == name] = ""
            notes.append(
                f"layout.site_file: the rows of site {name!r} lie up to {width_m:,.0f} m apart, so "
                "they are not taken as one mast. Check their positions, or name each mast."
            )
    mast = find_masts(sectors_m, list(names), keys.mast_radius_m)
    for number in np.flatnonzero(np.bincount(mast) > 1):
        rows = np.flatnonzero(mast == number)
        if (width_m := spread_m(sectors_m[rows])) > max(2 * keys.mast_radius_m, 10):
            notes.append(
                f"layout.site_file: lines {', '.join(str(sites.line[row]) for row in rows[:8])} "
                f"are one mast, although they lie up to {width_m:.0f} m apart. All its sectors "
                f"stand at their mean position; give them different names under `site` to keep "
                f"them apart."
            )
    return mast, notes


def default_isd_m(keys: LayoutKeys, masts_m: Floats) -> float:
    """The median distance from a mast `[mast, xyz]` to its nearest neighbour."""
    usual_m = table("environments")[keys.environment]["isd_m"]
    places = np.unique(masts_m[:, 0] + 1j * masts_m[:, 1])
    apart_m = np.abs(places[:, None] - places)
    # Masts on one roof are no measure of the cell size.
    nearest_m = np.where(apart_m > usual_m / 20, apart_m, np.inf).min(axis=1)
    median_m = float(np.median(nearest_m))
    return min(round(median_m, 1), 20_000.0) if np.isfinite(median_m) else usual_m
