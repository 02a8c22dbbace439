"""The `[homes]` table: fixed wireless, where each address gets an answer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from linksim.errors import InputError
from linksim.io.places import MAX_UES, UeList
from linksim.io.text import shown
from linksim.scenario.keys import Idle, Section, key
from linksim.scenario.subjects.bs import radio_type_keys
from linksim.scenario.subjects.ue import ue_type_keys

if TYPE_CHECKING:
    from linksim.deployment.buildings import Buildings
    from linksim.place.homes import Homes
    from linksim.scenario.inputs import Inputs
    from linksim.scenario.resolved import ResolvedScenario
    from linksim.scenario.settings import Settings

_DEFAULTS: dict[str, dict[str, Any]] = {
    "homes": {
        "mounts": ["roof", "facade"],
        "pole_m": 1,
        "min_area_m2": 25,
        "take_rate": 0.3,
        "active_share": 0.25,
    },
    "radio": {"direction": "both"},
    "ue": {"aim": "best_site", "speed_kmh": 0},
}
_OF_BUILDINGS = ("mounts", "pole_m", "min_area_m2")


class HomesKeys(Section):
    """Makes each building of `[scene]`, or each UE of `layout.ue_file`, a home."""

    mounts: Annotated[list[Literal["roof", "facade"]], Field(min_length=1, max_length=2)] | None = (
        key(None, "Where a receiver may go. Each home takes its best point. Default: both.")
    )
    pole_m: float | None = key(None, "A receiver's height above the roof. Default: 1.", 0.1, 5)
    min_area_m2: float | None = key(
        None, "A smaller building, such as a garage, is no home. Default: 25.", 0, 100_000
    )
    take_rate: float | None = key(None, "The share of homes that subscribes. Default: 0.3.", 0, 1)
    active_share: float | None = key(
        None, "The share of subscribers with data at one time. Default: 0.25.", 0, 1
    )

    @property
    def is_given(self) -> bool:
        """Whether the scenario has the table."""
        return self.take_rate is not None

    @property
    def load(self) -> float:
        """The share of all homes that is active."""
        return (self.take_rate or 0.0) * (self.active_share or 0.0)


def with_defaults(document: dict[str, Any]) -> dict[str, Any]:
    """A document that has `[homes]`, with the defaults that this brings to its tables."""
    if "homes" not in document:
        return document
    tables = {name: document.get(name, {}) for name in _DEFAULTS}
    return document | {
        name: _DEFAULTS[name] | table for name, table in tables.items() if isinstance(table, dict)
    }


def check(settings: Settings) -> None:
    if not settings.homes.is_given:
        return
    layout = settings.layout
    for name in ("ues_per_sector", "track_file", "car_fraction"):
        if getattr(layout, name):
            raise InputError(f"layout.{name} cannot be set with [homes], whose UEs are the homes")
    if not (layout.ue_file or settings.scene.buildings):
        raise InputError("[homes] needs scene.buildings, or a list of homes in layout.ue_file")
    if not settings.service.has_targets:
        raise InputError(
            "[homes] needs service.downlink_mbps or service.uplink_mbps, to tell who is served"
        )
    if settings.channel.custom and not layout.ue_file:
        raise InputError(
            "[homes] needs layout.ue_file with a channel given in Python, since a building's "
            "mount is chosen by its traced paths"
        )
    for device in ue_type_keys(settings).values():
        for name in ("speed_kmh", "indoor_speed_kmh", "rotation_deg_per_s"):
            if value := getattr(device, name):
                raise InputError(f"ue.{name} is {value:g}; with [homes] it must be 0")
    if settings.homes.load < 1:
        _refuse_unknown_shares(settings)


def _refuse_unknown_shares(settings: Settings) -> None:
    """A home that is not active gets its rate from an equal share of its sector's time."""
    beams = max(keys.simultaneous_beams for keys in radio_type_keys(settings).values())
    for setting, applies in {
        'traffic.model is "ftp3"': settings.traffic.model == "ftp3",
        'traffic.scheduler is "custom"': settings.traffic.scheduler == "custom",
        f"bs.simultaneous_beams is {beams}": beams > 1,
    }.items():
        if applies:
            raise InputError(
                f"{setting}; then homes.take_rate and homes.active_share must both be 1, since "
                "what an idle home would get is known only where active homes share a sector's "
                "time equally"
            )


def build_homes(
    settings: Settings, inputs: Inputs, ues: UeList | None, buildings: Buildings | None
) -> tuple[Homes, UeList]:
    """The homes, and a UE for each. A building's UE stands at its first mounting point."""
    from linksim.place.homes import homes_in, listed_homes

    keys = settings.homes
    if ues:
        places_m = np.column_stack([ues.x_m, ues.y_m, ues.height_m])
        return listed_homes(ues.name, places_m, keys.load), ues
    assert buildings and keys.mounts and keys.pole_m
    given = buildings, tuple(keys.mounts), keys.pole_m, keys.min_area_m2 or 0, keys.load
    homes = inputs.remember((homes_in, *given), lambda: homes_in(*given))
    if not homes:
        raise InputError(f"homes.min_area_m2 is {keys.min_area_m2:g}; no building is that large")
    if (count := len(homes)) > MAX_UES:
        raise InputError(f"scene.buildings makes {count:,} homes; the limit is {MAX_UES:,}")
    x_m, y_m, height_m = homes.mounts.points_m[homes.mounts.first].T
    bearing_deg, indoor = np.full(count, np.nan), np.zeros(count)
    return homes, UeList(x_m, y_m, height_m, bearing_deg, indoor, homes.ids, ("",) * count)


def warnings(scenario: ResolvedScenario) -> Iterator[str]:
    homes, ues = scenario.deployment.homes, scenario.deployment.ues
    if not (homes and ues):
        return
    if not np.isnan(ues.bearing_deg).all() and scenario.settings.ue.aim == "best_site":
        yield 'The bearings of layout.ue_file are not used. Set ue.aim to "none" to keep them.'
    if walled_in := np.count_nonzero(homes.mounts.kind == "none"):
        yield f"{walled_in:,} homes have no free facade, and homes.mounts leaves out the roof."
    if repeats := homes.repeats:
        yield (
            f"The footprint of an earlier home is repeated by {len(repeats):,} of {len(homes):,} "
            f"homes, first by {shown(repeats[0])}. Each counts, so remove any that is a copy."
        )
    keys, place = scenario.settings.homes, scenario.deployment.place
    is_default = keys.min_area_m2 == _DEFAULTS["homes"]["min_area_m2"]
    if is_default and place and place.homes and place.landscape and place.landscape.buildings:
        buildings = len(np.unique(place.landscape.buildings.whole))
        if sheds := buildings - len(homes):
            yield (
                f"{sheds:,} of {buildings:,} buildings are smaller than {keys.min_area_m2:g} m², "
                "and are taken as sheds and garages. Set homes.min_area_m2 to move that limit."
            )


def idle(scenario: ResolvedScenario) -> list[Idle]:
    settings = scenario.settings
    of_buildings = [f"homes.{name}" for name in _OF_BUILDINGS]
    return [
        Idle(settings.layout.ue_file, "layout.ue_file gives the receivers' places", of_buildings),
        Idle(settings.homes.mounts == ["facade"], "no receiver is on a roof", ["homes.pole_m"]),
        Idle(
            settings.homes.is_given and not settings.layout.ue_file,
            "the homes' receivers are outside, on their mounts",
            ["layout.indoor_fraction"],
        ),
    ]
