"""Lists of sites, UEs and UE tracks."""

from dataclasses import dataclass

import numpy as np

from linksim.core.arrays import Floats
from linksim.io import positions
from linksim.io.headers import in_degrees
from linksim.io.positions import POSITION_NAMES, Origin
from linksim.io.table import Column, Table, read_table
from linksim.io.text import PathLike, refuse_ambiguous, shown, warn
from linksim.io.tracks import read_tracks, warn_of_similar_names

__all__ = ["Origin", "SiteList", "UeList", "read_sites", "read_tracks", "read_ues"]

MAX_SECTORS = 2000
MAX_UES = 100_000
_TWIN_DISTANCE_M = 5
_TWIN_ANGLE_DEG = 5
_TILT_SPAN_RAD = 0.7


def _tilt_headings(*kinds: str) -> tuple[str, ...]:
    forms = ("{}_tilt", "{}_downtilt", "{}_dt", "tilt_{}", "downtilt_{}")
    return in_degrees(*(form.format(kind) for kind in kinds for form in forms))


_MECHANICAL = _tilt_headings("mechanical", "mech", "m")
_ELECTRICAL = _tilt_headings("electrical", "electric", "elec", "elect", "el", "e", "ret")
_ELECTRICAL += in_degrees("remote_electrical_tilt", "ret")
_RADIOS = ("radio_type", "antenna_type", "radio_model", "antenna_model", "bs_type", "ru_type")
_DEVICES = ("ue_type", "device_type", "cpe_type", "ue_model", "device_model", *_RADIOS[:4])
SITE_COLUMNS = (
    *positions.COLUMNS,
    positions.HEIGHT,
    Column(
        "downtilt_deg",
        in_degrees("downtilt", "mechanical_downtilt"),
        -90,
        90,
        hints=("tilt", "downtilt"),
        loose=_MECHANICAL,
    ),
    Column("electrical_tilt_deg", (), -90, 90, loose=_ELECTRICAL),
    Column("power_dbm", ("tx_power_dbm",), -50, 100, hints=("power",)),
    Column("name", loose=("name", "sector_name", "sector", "sector_id", "cell_name")),
    Column("codebook", hints=("codebook",)),
    Column("site", loose=("site", "site_id", "site_name", "mast", "mast_id", "mast_name")),
    Column("type", loose=("type", *_RADIOS)),
    Column("pci", loose=("pci", "nr_pci", "physical_cell_id")),
    Column("ue_direction_deg", (), -360, 360),
)
_UES = (
    *positions.COLUMNS,
    positions.HEIGHT,
    Column("indoor", ("indoors",), hints=("indoor", "outdoor")),
    Column("name", loose=("name", "ue_name", "ue", "ue_id", "home_id", "id", "address")),
    Column("type", loose=("type", *_DEVICES)),
)


@dataclass(frozen=True, eq=False)
class SiteList:
    """A site list, by sector. Where the file gives no value, a number is NaN and a text empty.

    Bearings run from +x towards +y, and a positive tilt is downwards. In a file of latitudes, +x is
    east and +y north of `origin`. `line` is the row's line number in the file. If any row has a
    `ue_bearing_deg`, UEs are dropped only for those rows, and about that bearing.
    """

    x_m: Floats
    y_m: Floats
    height_m: Floats
    bearing_deg: Floats
    downtilt_deg: Floats
    power_dbm: Floats
    name: tuple[str, ...]
    codebook: tuple[str, ...]
    origin: Origin | None
    site: tuple[str, ...]
    type: tuple[str, ...]
    electrical_tilt_deg: Floats
    line: tuple[int, ...]
    pci: tuple[str, ...] = ()
    ue_bearing_deg: Floats | None = None


@dataclass(frozen=True, eq=False)
class UeList:
    """A UE list, with the conventions of `SiteList`. `indoor` is 1, 0 or NaN."""

    x_m: Floats
    y_m: Floats
    height_m: Floats
    bearing_deg: Floats
    indoor: Floats
    name: tuple[str, ...]
    type: tuple[str, ...]


def read_sites(path: PathLike, origin: Origin | None = None) -> SiteList:
    """Read a row for each sector. The origin of latitudes is by default their median."""
    expected = f"{POSITION_NAMES}, height_m, and bearing_deg (or azimuth)"
    table = read_table(path, SITE_COLUMNS, max_rows=MAX_SECTORS, expected=expected)
    in_metres = table.one_of("x_m", "latitude") == "x_m"
    origin = None if in_metres else origin or positions.median_position(table)
    x_m, y_m, north_deg = positions.read_positions(table, origin)
    bearing_deg = positions.read_bearings(table, north_deg, required=True)
    ue_deg = table.numbers("ue_direction_deg", required=False)
    if table.one_of("bearing_deg", "azimuth_deg") == "azimuth_deg":
        ue_deg = positions.wrapped(north_deg - ue_deg)
    sites = SiteList(
        x_m=x_m,
        y_m=y_m,
        height_m=table.numbers("height_m"),
        bearing_deg=bearing_deg,
        downtilt_deg=table.degrees("downtilt_deg", required=False, span_rad=_TILT_SPAN_RAD),
        power_dbm=table.numbers("power_dbm", required=False),
        name=table.words("name"),
        codebook=table.words("codebook"),
        origin=origin,
        site=table.words("site"),
        type=table.words("type"),
        electrical_tilt_deg=table.degrees(
            "electrical_tilt_deg", required=False, span_rad=_TILT_SPAN_RAD
        ),
        line=tuple(table.lines),
        pci=table.words("pci"),
        ue_bearing_deg=None if np.isnan(ue_deg).all() else ue_deg,
    )
    _check_twin_sectors(table, sites)
    warn_of_similar_names(table, "mast", sites.site)
    warn_of_similar_names(table, "sector", sites.name)
    table.report_columns()
    return sites


def read_ues(path: PathLike, origin: Origin | None) -> UeList:
    """Read a row for each UE. `origin` is the site list's, or None if that is in metres."""
    table = read_table(path, _UES, max_rows=MAX_UES, expected=f"{POSITION_NAMES} and height_m")
    x_m, y_m, north_deg = positions.read_positions(table, origin)
    ues = UeList(
        x_m=x_m,
        y_m=y_m,
        height_m=table.numbers("height_m"),
        bearing_deg=positions.read_bearings(table, north_deg, required=False),
        indoor=table.flags("indoor"),
        name=table.words("name"),
        type=table.words("type"),
    )
    _warn_of_repeated_ues(table, ues)
    warn_of_similar_names(table, "UE", ues.name)
    table.report_columns()
    return ues


def _check_twin_sectors(table: Table, sites: SiteList) -> None:
    """Sectors that face the same way from the same place jam each other.

    That may be meant if they differ in height or tilt, but not if one row repeats another.
    """
    places_m = np.column_stack([sites.x_m, sites.y_m, sites.height_m])
    angles_deg = [sites.bearing_deg, sites.downtilt_deg, sites.electrical_tilt_deg]
    poses = np.column_stack([places_m, *np.nan_to_num(angles_deg)])
    _, pose, counts = np.unique(poses, axis=0, return_inverse=True, return_counts=True)
    for repeated in np.flatnonzero(counts > 1)[:1]:
        refuse_ambiguous(
            table.path,
            f"{table.where(np.flatnonzero(pose == repeated))} have the same place, direction and "
            "tilt, so they would jam each other: every row is a sector on the same carrier. If a "
            "row was pasted twice, or there is a row for each carrier, keep one",
        )
    is_free, groups = np.ones(len(table), bool), []
    for row in range(len(table)):
        if is_free[row]:
            is_near = np.linalg.norm(places_m - places_m[row], axis=1) <= _TWIN_DISTANCE_M
            turn_deg = abs(positions.wrapped(sites.bearing_deg - sites.bearing_deg[row]))
            twins = np.flatnonzero(is_free & is_near & (turn_deg <= _TWIN_ANGLE_DEG))
            is_free[twins] = False
            if len(twins) > 1:
                groups.append(table.where(twins))
    if groups:
        more = f"; and {len(groups) - 10} more such sets" if len(groups) > 10 else ""
        warn(
            table.path,
            f"some sectors are twins, with the same place and direction: {'; '.join(groups[:10])}"
            f"{more}. They will interfere with each other, since every row is a sector on the same "
            "carrier. If a row was pasted twice, or there is a row for each carrier, keep one",
        )


def _warn_of_repeated_ues(table: Table, ues: UeList) -> None:
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(ues.name):
        rows_of.setdefault(name, []).append(row)
    repeated = [(name, rows) for name, rows in rows_of.items() if name and len(rows) > 1]
    if repeated:
        where = "; ".join(f"{shown(name)} on {table.where(rows)}" for name, rows in repeated[:5])
        warn(table.path, f"each row is a separate UE, but some share a name: {where}")
