"""The `[layout]` table, with its files read: the sectors, and who the UEs are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from linksim.beams.named import SectorId, sector_labels
from linksim.channel.tr38901.parameters import table
from linksim.core.arrays import Floats, Ints
from linksim.core.geometry import rotation
from linksim.deployment.layout import Layout
from linksim.deployment.motion import Track
from linksim.errors import InputError
from linksim.io.places import MAX_SECTORS, Origin, SiteList, UeList, read_sites, read_ues
from linksim.io.tracks import read_tracks
from linksim.scenario.inputs import Inputs
from linksim.scenario.places.place import Place, read_place_files
from linksim.scenario.places.sites import listed_layout, on_same_masts, unlisted_layout
from linksim.scenario.settings import Settings
from linksim.scenario.subjects.antenna import DEFAULT
from linksim.scenario.subjects.bs import BsKeys, radio_type_keys
from linksim.scenario.subjects.homes import build_homes
from linksim.scenario.subjects.layout import LayoutKeys
from linksim.scenario.subjects.ue import MAX_SPEED_KMH, UeTypeKeys, ue_type_keys
from linksim.scenario.subjects.uncertainty import ranges

if TYPE_CHECKING:
    from linksim.place.homes import Homes


@dataclass(frozen=True, eq=False)
class Deployment:
    """The sectors and the UEs of a scenario.

    Attributes
    ----------
    cells
        The layout in which UEs are dropped. A site list's `ue_direction_deg` sets it apart.
    sectors_m
        `[sector, xyz]`, as listed. In `layout`, each stands at the middle of its mast.
    counterpart
        `[sector]`, for a variant with another site list: the scenario's sector on the same mast
        with the same name, or -1.
    downtilt_deg, electrical_tilt_deg, roll_deg, power_dbm, radio_types
        By sector.
    names, pcis
        By sector, as the site list gives them, or "".
    mast_names
        By mast, likewise.
    fixed_codebooks
        By sector: the codebook that it keeps under every pair, or "".
    homes
        With `[homes]`. Each has one of `ues`.
    ue_names, listed_ue_types
        By UE, or "" where no list gives one.
    ue_shares
        The UE types that occur, each with its share of the UEs whose type no list gives.
    speeds_kmh
        The highest speeds of those types, outdoors and indoors.
    origin
        The latitude and longitude of x = y = 0, if the lists or the place give them.
    place
        The scene or the path set, if the scenario has one.
    overridden
        The keys for which every row of a list has a value of its own.
    notes
        Warnings about the lists.
    """

    layout: Layout
    cells: Layout
    sectors_m: Floats
    counterpart: Ints | None
    downtilt_deg: Floats
    electrical_tilt_deg: Floats
    roll_deg: Floats
    power_dbm: Floats
    radio_types: tuple[str, ...]
    names: tuple[str, ...]
    pcis: tuple[str, ...]
    mast_names: tuple[str, ...]
    fixed_codebooks: tuple[str, ...]
    ues: UeList | None
    homes: "Homes | None"
    tracks: tuple[Track, ...]
    ue_names: tuple[str, ...]
    listed_ue_types: tuple[str, ...]
    ue_shares: Mapping[str, float]
    speeds_kmh: tuple[float, float]
    ue_height_m: float
    min_distance_m: float
    origin: tuple[float, float] | None
    place: Place | None
    overridden: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def ue_count(self) -> int:
        """The UEs of one drop."""
        return len(self.ue_names)

    @property
    def sector_names(self) -> tuple[str, ...]:
        """Each sector's name, or its number where it has none."""
        return tuple(name or str(number) for number, name in enumerate(self.names))

    @property
    def rotations(self) -> Floats:
        """`[sector, 3, 3]`: from each panel's frame to the global one."""
        return rotation(self.layout.bearing_deg, self.downtilt_deg, self.roll_deg)

    def with_masts_of(self, variant: "Deployment", apart: bool) -> "Deployment":
        """The same sectors, among the masts of a variant that may have added some."""
        layout, place = replace(self.layout, sites_m=variant.layout.sites_m), self.place
        if place:
            added = len(layout.sites_m) - len(place.masts_m)
            place = replace(
                place,
                masts_m=layout.sites_m,
                mast_names=variant.mast_names,
                apart=place.apart + added * apart,
            )
        return replace(self, layout=layout, mast_names=variant.mast_names, place=place)

    def has_indoor_ues(self, keys: LayoutKeys) -> bool:
        """Whether any UE can be in a building."""
        return bool(keys.indoor_fraction or (self.ues and (self.ues.indoor > 0).any()))

    def top_speed_kmh(self, keys: LayoutKeys) -> float:
        """The speed of the fastest UE that follows no track."""
        return max(self.speeds_kmh[0], self.speeds_kmh[1] * self.has_indoor_ues(keys))


def build_deployment(
    settings: Settings,
    inputs: Inputs,
    sector_codebooks: Mapping[str, str],
    base: Deployment | None = None,
) -> Deployment:
    """Read a scenario's lists. `sector_codebooks` are a variant's, by sector name or number.

    A variant with another site list keeps the masts and the UEs of `base`.
    """
    keys, facts = settings.layout, table("environments")[settings.layout.environment]
    place_files, sites = read_place_files(settings, inputs), None
    if keys.site_file:
        sites = inputs.read(
            "layout.site_file",
            keys.site_file,
            read_sites,
            origin=(base and base.origin) or (place_files and place_files.origin),
        )
    notes: list[str] = []
    if base and sites:
        layout, cells = on_same_masts(keys, sites, base.layout, base.sectors_m), base.cells
        if base.layout.period_m is not None and len(layout.sites_m) > len(base.layout.sites_m):
            raise InputError(
                "layout.site_file adds a mast, which a variant cannot do in a layout that wraps "
                "around; give the scenario a site list of its own"
            )
    elif base:
        raise InputError("layout.site_file can be changed in a variant, but not unset")
    elif sites:
        layout, cells, notes = listed_layout(keys, sites)
    else:
        layout = cells = unlisted_layout(keys, place_files)
    sectors_m = layout.sites_m[layout.sector_site]
    if sites:
        sectors_m[layout.serves] = np.column_stack([sites.x_m, sites.y_m, sites.height_m])
    count, origin = len(layout.sector_site), sites.origin if sites else None
    if count > MAX_SECTORS:
        raise InputError(f"layout.site_file makes {count:,} sectors; the limit is {MAX_SECTORS:,}")
    ues, tracks = None, tuple[Track, ...]()
    if keys.ue_file:
        ues = inputs.read("layout.ue_file", keys.ue_file, read_ues, origin=origin)
    if keys.track_file:
        tracks = inputs.read("layout.track_file", keys.track_file, read_tracks, origin=origin)
    _check_speeds(tracks, settings.end_ms)

    def text_column(column: str) -> tuple[str, ...]:
        listed = getattr(sites, column, ())
        return (*listed, *[""] * (count - len(listed)))

    radios = radio_type_keys(settings)
    listed = _known_types("site_file", "bs", sites.type if sites else (), radios, notes)
    radio_types = [name or DEFAULT for name in listed]
    # The ring is like the commonest type, and the median, of the sectors that it surrounds.
    commonest = max(radio_types, key=radio_types.count, default=DEFAULT)
    radio_types += [commonest] * (count - len(radio_types))

    def number_column(column: str) -> Floats:
        usual = np.array([getattr(radios[name], column, 0.0) for name in radio_types], dtype=float)
        if (given := getattr(sites, column, None)) is None:
            return usual
        values = np.where(np.isnan(given), usual[: len(given)], given)
        if base:
            return np.append(values, getattr(base, column)[~base.layout.serves])
        return np.pad(values, (0, count - len(values)), constant_values=np.median(values))

    names, masts = text_column("name"), text_column("site")
    by_mast = dict(enumerate(base.mast_names if base else ()))
    for mast, name in zip(layout.sector_site, masts, strict=True):
        by_mast.setdefault(mast, name)
    mast_names = tuple(by_mast[mast] for mast in range(len(layout.sites_m)))
    ue_height_m, place = keys.ue_height_m or facts["ue_height_m"], None
    if place_files:
        listed_names, on = (base.names, base.layout) if base else (names, layout)
        by_name = zip(on.sector_site, listed_names, strict=True)
        ids = [SectorId(mast_names[mast], name, 0, 0, 0, 0) for mast, name in by_name]
        unknown = ranges(settings, listed_names, sector_labels(ids))
        lists = mast_names, ues, tracks, ue_height_m, unknown
        place = Place(settings, place_files, layout.sites_m, cells.sites_m, *lists)
        place.check(geographic_lists=origin is not None)
        if settings.scene.has_landscape:
            place = _with_landscape(place, inputs, origin)
    homes = None
    if settings.homes.is_given:
        land = place.landscape if place else None
        homes, ues = build_homes(settings, inputs, ues, land.buildings if land else None)
        if place and homes.footprints is not None:
            place = replace(place, ues=ues, homes=homes)
    # A set that another tool or an earlier release traced gets a warning instead.
    if place and (stale := place.changed_since_tracing) and place.path_set.geometry is not None:
        inputs.refuse_ambiguous(
            "channel.path_set",
            f"was not traced with the present {', '.join(stale)}. Run `linksim trace` again, "
            "or leave out channel.path_set or [scene]",
        )
    unlisted = ("",) * ((keys.ues_per_sector or 10) * int(cells.serves.sum()))
    devices, list_key = ue_type_keys(settings), "ue_file" if ues else "track_file"
    given_types = ues.type if ues else tuple(track.type for track in tracks) or unlisted
    ue_types = _known_types(list_key, "ue", given_types, devices, notes)
    shares = _ue_shares(devices, ue_types, dropped=not (ues or tracks))
    return Deployment(
        layout=layout,
        cells=cells,
        sectors_m=sectors_m,
        counterpart=_counterparts(layout, names, base) if base else None,
        downtilt_deg=number_column("downtilt_deg"),
        electrical_tilt_deg=number_column("electrical_tilt_deg"),
        roll_deg=number_column("roll_deg"),
        power_dbm=number_column("power_dbm"),
        radio_types=tuple(radio_types),
        names=names,
        pcis=text_column("pci"),
        mast_names=mast_names,
        fixed_codebooks=_fixed_codebooks(
            text_column("codebook"),
            names,
            masts,
            sector_codebooks,
            [radios[name] for name in radio_types],
        ),
        ues=ues,
        homes=homes,
        tracks=tracks,
        ue_names=ues.name if ues else tuple(track.ue for track in tracks) or unlisted,
        listed_ue_types=ue_types,
        ue_shares=shares,
        speeds_kmh=(
            max(devices[name].speed_kmh for name in shares),
            max(devices[name].indoor_speed_kmh or 0 for name in shares),
        ),
        ue_height_m=ue_height_m,
        min_distance_m=facts["min_distance_m"]
        if keys.min_distance_m is None
        else keys.min_distance_m,
        origin=origin or (place.origin if place else None),
        place=place,
        overridden=_overridden(sites, tracks),
        notes=tuple(notes),
    )


def _with_landscape(place: Place, inputs: Inputs, listed_origin: Origin | None) -> Place:
    from linksim.scenario.places.landscape import read_landscape

    if not (origin := place.origin or listed_origin):
        raise InputError(
            "scene.trees needs scene.origin, to say where on Earth the lists' x = y = 0 is"
        )
    places_m = {"masts": place.masts_m, "UEs": place.listed_m, "track points": place.along_tracks_m}
    files = replace(place.files, origin=origin)
    landscape = read_landscape(place.settings.scene, inputs, files.footprints, origin, places_m)
    return replace(place, files=files, landscape=landscape)


def _counterparts(layout: Layout, names: Sequence[str], base: Deployment) -> Ints:
    """Sectors that share a mast and a name, or have none, are matched in their order."""
    waiting: dict[tuple[int, str], list[int]] = {}
    for sector, identity in enumerate(zip(base.layout.sector_site, base.names, strict=True)):
        waiting.setdefault(identity, []).append(sector)
    identities = zip(layout.sector_site, names, strict=True)
    return np.array([(waiting.get(identity) or [-1]).pop(0) for identity in identities])


def _known_types(
    key: str, end: str, listed: Sequence[str], types: Mapping[str, object], notes: list[str]
) -> tuple[str, ...]:
    """A list's `type` column. Without any types in the scenario, it may mean something else."""
    spelt = {name.casefold(): name for name in types}
    found = tuple(name if name in types else spelt.get(name.casefold(), name) for name in listed)
    unknown = sorted(set(found) - {"", *types})
    if unknown and len(types) > 1:
        raise InputError(
            f"layout.{key}: a row's type is {unknown[0]!r}; it must be empty or one of "
            f"{end}.types: {', '.join(list(types)[1:])}"
        )
    if unknown:
        notes.append(f"layout.{key}: its type column is not used, since there are no {end}.types.")
    return ("",) * len(found) if unknown else found


def _ue_shares(
    devices: Mapping[str, UeTypeKeys], listed: Sequence[str], dropped: bool
) -> dict[str, float]:
    shares = {name: keys.share or 0.0 for name, keys in devices.items()}
    rest = round(1 - sum(shares.values()), 9)
    takers = [name for name, keys in devices.items() if keys.share is None and name != DEFAULT]
    takers = takers if takers and dropped else [DEFAULT]
    shares |= dict.fromkeys(takers, rest / len(takers))
    named = set(listed)
    return {
        name: share for name, share in shares.items() if name in named or (share and "" in named)
    }


def _fixed_codebooks(
    listed: Sequence[str],
    names: Sequence[str],
    masts: Sequence[str],
    changes: Mapping[str, str],
    radios: Sequence[BsKeys],
) -> tuple[str, ...]:
    fixed = list(listed)
    for wanted, codebook in changes.items():
        sectors = [k for k, name in enumerate(names) if wanted in (name, f"{masts[k]}/{name}")]
        sectors = sectors or [k for k in range(len(names)) if str(k) == wanted]
        if not sectors:
            raise InputError(
                f"sector_codebooks names the sector {wanted!r}; it must be a number from 0 to "
                f"{len(names) - 1}, or a name or mast/name from layout.site_file "
                f"({', '.join([*filter(None, names)][:12]) or 'there are none'})"
            )
        for sector in sectors:
            fixed[sector] = codebook
    for codebook, radio in zip(fixed, radios, strict=True):
        if codebook and codebook not in radio.codebooks:
            key = "layout.site_file" if codebook in listed else "sector_codebooks"
            raise InputError(
                f"{key}: a sector's codebook is {codebook!r}; it must be empty or one of "
                f"bs.codebooks: {', '.join(radio.codebooks)}"
            )
    return tuple(fixed)


def _overridden(sites: SiteList | None, tracks: tuple[Track, ...]) -> tuple[str, ...]:
    names = [
        f"bs.{column}"
        for column in ("downtilt_deg", "power_dbm")
        if sites and not np.isnan(getattr(sites, column)).any()
    ]
    if sites and all(sites.site):
        names.append("layout.mast_radius_m")
    for column in ("bearing_deg", "pitch_deg", "roll_deg"):
        if tracks and all(getattr(track, column) is not None for track in tracks):
            names.append("ue.rotation_deg_per_s" if column == "bearing_deg" else f"ue.{column}")
    return tuple(names)


def _check_speeds(tracks: tuple[Track, ...], end_ms: float) -> None:
    for track in tracks:
        if (speed_kmh := 3.6 * track.top_speed_m_per_s(end_ms)) > MAX_SPEED_KMH:
            raise InputError(
                f"layout.track_file: UE {track.ue!r} moves at {speed_kmh:,.0f} km/h between two "
                f"waypoints; the limit is {MAX_SPEED_KMH}"
            )
