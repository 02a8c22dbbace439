"""The `[layout]` table: where the sites and the UEs are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from linksim.channel.tr38901.population import CellPlacement, Mix
from linksim.core.streams import drop_streams
from linksim.deployment.population import ListedUes, Population
from linksim.deployment.ues import Placement
from linksim.errors import InputError
from linksim.scenario.keys import Idle, Path, Section, key, refuse_alternatives, shown
from linksim.scenario.subjects.bs import bs_coverage

if TYPE_CHECKING:
    from linksim.scenario.places.deployment import Deployment
    from linksim.scenario.resolved import ResolvedScenario
    from linksim.scenario.settings import Settings


class LayoutKeys(Section):
    """Where the sites and the UEs are."""

    environment: Literal["UMi", "UMa", "RMa", "InH"] = key("UMi", "The TR 38.901 scenario.")
    office: Literal["open", "mixed"] = key("open", "Which InH office.")
    sites: Literal[1, 7, 12, 19] | None = key(
        None, "Three-sector sites: 1, or 7 or 19 with wrap-around; InH has 12. Default: 7 outdoors."
    )
    site_file: Path | None = key(
        None, "In place of `sites`: a list of sectors. There is no wrap-around."
    )
    mast_radius_m: float = key(
        5,
        "Rows of `site_file` within this distance of each other are one mast, unless its `site` "
        "column says otherwise. A mast's sectors share their line of sight, shadowing and paths.",
        0,
        100,
    )
    interfering_ring: bool = key(
        False, "Surround the sites of `site_file` with sites that only interfere."
    )
    isd_m: float | None = key(
        None,
        "Distance between sites. Default: 200 (UMi), 500 (UMa), 1732 (RMa), 20 (InH); with "
        "`site_file`, its median. It also sizes the area where UEs are dropped.",
        1,
        20_000,
    )
    bs_height_m: float | None = key(
        None, "Default: 10 (UMi), 25 (UMa), 35 (RMa), 3 (InH).", 0.5, 1000
    )
    ues_per_sector: int | None = key(None, "UEs dropped for each sector. Default: 10.", 1, 10_000)
    ue_file: Path | None = key(None, "In place of `ues_per_sector`: a list of UEs.")
    track_file: Path | None = key(None, "In place of `ues_per_sector`: UEs that follow waypoints.")
    ue_height_m: float | None = key(
        None, "Height outdoors and on the ground floor. Default: 1.5, or 1 in InH.", 0.5, 1000
    )
    min_distance_m: float | None = key(
        None,
        "Least horizontal distance of a dropped UE from a site. Default: 10 (UMi), 35 (UMa, RMa), "
        "0 (InH).",
        0,
        10_000,
    )
    indoor_fraction: float = key(0, "Share of UEs in buildings, on any floor.", 0, 1)
    high_loss_fraction: float | None = key(
        None, "Share of those behind high-loss walls. Default: 0.5, or 0 in RMa.", 0, 1
    )
    car_fraction: float = key(0, "Share of UEs in cars.", 0, 1)


def check(settings: Settings) -> None:
    layout = settings.layout
    refuse_alternatives("layout", layout)
    if layout.indoor_fraction + layout.car_fraction > 1 + 1e-9:
        raise InputError(
            f"layout.car_fraction is {layout.car_fraction:g}; with layout.indoor_fraction "
            f"{layout.indoor_fraction:g} it must be at most {1 - layout.indoor_fraction:g}"
        )
    if layout.interfering_ring and (settings.channel.path_set or settings.scene.is_given):
        raise InputError(
            "layout.interfering_ring is true; in a traced place it must be false, since the ring's "
            "sites are invented. List the real neighbours in layout.site_file"
        )
    if layout.environment == "InH" and layout.car_fraction:
        raise InputError(f"layout.car_fraction is {layout.car_fraction:g}; in InH it must be 0")


def fill_defaults(data: dict[str, Any], settings: Settings, deployment: Deployment) -> None:
    layout = data["layout"]
    layout.setdefault("isd_m", deployment.layout.isd_m)
    layout.setdefault("ue_height_m", deployment.ue_height_m)
    layout.setdefault("high_loss_fraction", 0 if layout["environment"] == "RMa" else 0.5)
    if "site_file" not in layout and ("sites" in layout or not deployment.place):
        layout.setdefault("sites", len(deployment.layout.sites_m))
        layout.setdefault("bs_height_m", float(deployment.layout.sites_m[0, 2]))
    if not (deployment.ues or deployment.tracks):
        layout.setdefault(
            "ues_per_sector", deployment.ue_count // int(deployment.cells.serves.sum())
        )
        layout.setdefault("min_distance_m", deployment.min_distance_m)


def warnings(scenario: ResolvedScenario) -> Iterator[str]:
    deployment = scenario.deployment
    for name, (value, rival) in scenario.source.put_aside.items():
        yield f"{name} ({value}) is not used, since {rival} was set in its place."
    yield from deployment.notes
    listed = zip(deployment.sector_names, deployment.fixed_codebooks, strict=True)
    if pinned := [
        f"{sector} ({codebook})"
        for sector, codebook in listed
        if codebook and not scenario.source.sector_codebooks
    ]:
        yield (
            f"layout.site_file pins {len(pinned)} of {deployment.layout.serves.sum()} sectors to a "
            f"codebook in its codebook column, whatever the pair: {', '.join(pinned[:8])}"
            f"{', ...' if len(pinned) > 8 else ''}. Empty those cells to compare codebooks there."
        )
    if missed := _missed_tracks(scenario):
        yield f"{missed}, so those UEs stand still."


def check_tracks(scenario: ResolvedScenario) -> None:
    """Refuse a track of which the drop sees nothing, unless a stored result was run with it."""
    source, file = scenario.source, scenario.files.get("layout.track_file")
    is_stored = source.is_stored and file and file.path.is_relative_to(source.folder)
    if not is_stored and (missed := _missed_tracks(scenario)):
        raise InputError(
            f"{missed}. Count the times from the start of the drop, lengthen duration_ms, or "
            "remove these tracks; a UE that is to stand still has a single waypoint"
        )


def _missed_tracks(scenario: ResolvedScenario) -> str:
    end_ms, tracks = scenario.settings.end_ms, scenario.deployment.tracks
    missed = [
        f"{shown(track.ue)} ({track.time_ms[0]:.10g} to {track.time_ms[-1]:.10g} ms)"
        for track in tracks
        if len(track.time_ms) > 1 and (track.time_ms[0] >= end_ms or track.time_ms[-1] <= 0)
    ]
    if not missed:
        return ""
    return (
        f"layout.track_file has {len(missed)} of its {len(tracks)} tracks outside the drop, which "
        f"lasts from 0 to {end_ms:g} ms: {', '.join(missed[:3])}{', ...' if missed[3:] else ''}"
    )


def idle(scenario: ResolvedScenario) -> list[Idle]:
    layout, deployment = scenario.settings.layout, scenario.deployment
    indoors = ["layout.high_loss", "ue.indoor_speed"]
    listed = None if aims_itself(scenario) or not layout.ue_file else deployment.ues
    return [
        Idle(layout.environment != "InH", "the environment is not InH", ["layout.office"]),
        Idle(
            layout.environment == "InH",
            "InH has no outer walls",
            ["layout.indoor_fraction", *indoors],
        ),
        Idle(True, "every row of the list has its own value", deployment.overridden),
        Idle(not deployment.has_indoor_ues(layout), "no UE is indoors", indoors),
        Idle(
            not (layout.track_file or deployment.top_speed_kmh(layout)),
            "no UE moves",
            ["ue.heading_deg", "channel.update_m"],
        ),
        Idle(layout.site_file, "layout.site_file gives the heights", ["layout.bs_height_m"]),
        Idle(not layout.site_file, "there is no layout.site_file", ["layout.mast_radius_m"]),
        Idle(
            (layout.ue_file or layout.track_file) and not aims_itself(scenario),
            "the UEs come from a file",
            ["layout.min_distance_m"],
        ),
        Idle(
            listed and not scenario.settings.scene.grid_m,
            "layout.ue_file gives the heights",
            ["layout.ue_height_m"],
        ),
        Idle(
            listed and not np.isnan(listed.indoor).any(),
            "layout.ue_file says of every UE whether it is indoors",
            ["layout.indoor_fraction"],
        ),
        Idle(
            layout.track_file,
            "the UEs follow tracks",
            ["ue.speed_kmh", "ue.indoor_speed", "ue.heading_deg"],
        ),
    ]


def aims_itself(scenario: ResolvedScenario) -> bool:
    """Whether a BS codebook has the elevations that follow from the size of the cells."""
    for name, radio in scenario.radio_types.items():
        usual = list(bs_coverage(scenario.settings, scenario.deployment, name)[1])
        aimed = any(book.elevation_deg == usual for book in radio.keys.codebooks.values())
        if aimed and radio.side.array.steers(0):
            return True
    return bool(scenario.source.codebooks)


def placement(scenario: ResolvedScenario) -> Placement:
    keys, deployment = scenario.settings.layout, scenario.deployment
    mix = Mix(keys.indoor_fraction, keys.car_fraction, keys.high_loss_fraction or 0.0)
    if deployment.place:
        from linksim.channel.traced.placement import PointPlacement

        return PointPlacement(deployment.place.path_set, scenario.model, mix)
    return CellPlacement(
        scenario.model, deployment.cells, mix, deployment.min_distance_m, deployment.ue_height_m
    )


def check_room(scenario: ResolvedScenario) -> None:
    """Drop some UEs on trial, so that a layout with no room for them fails before any run."""
    deployment = scenario.deployment
    if not (deployment.ues or deployment.tracks or deployment.place):
        count = max(10, min(1000, 50_000 // len(deployment.layout.sites_m)))
        placement(scenario).drop(count, drop_streams(0, 0))


def build_population(scenario: ResolvedScenario, placement: Placement) -> Population:
    deployment, listed = scenario.deployment, None
    if ues := deployment.ues:
        listed = ListedUes(
            np.column_stack([ues.x_m, ues.y_m, ues.height_m]), ues.bearing_deg, ues.indoor
        )
    numbers = {"": -1} | {name: number for number, name in enumerate(scenario.ue_types)}
    return Population(
        placement,
        tuple(ue_type.behavior for ue_type in scenario.ue_types.values()),
        deployment.ue_names,
        np.array([numbers[name] for name in deployment.listed_ue_types]),
        listed,
        deployment.tracks,
        float(deployment.ue_height_m),
        homes.mounts if (homes := deployment.homes) else None,
        homes.active_share if homes else 1.0,
    )
