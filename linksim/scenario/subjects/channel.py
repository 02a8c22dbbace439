"""The `[channel]` and `[blockage]` tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from linksim.channel.attenuation import rain_db_per_m
from linksim.channel.source import ChannelSource
from linksim.channel.tr38901.penetration import oxygen_db_per_m
from linksim.channel.tr38901.source import StatisticalChannel
from linksim.scenario.keys import Idle, Path, Section, key

if TYPE_CHECKING:
    from linksim.scenario.places.deployment import Deployment
    from linksim.scenario.resolved import ResolvedScenario
    from linksim.scenario.settings import Settings

CONSISTENT_BEYOND_M = 1
_LONGEST_JOURNEY_M = 200


class ChannelKeys(Section):
    """Where the channel comes from, and which parts of TR 38.901 are on."""

    path_set: Path | None = key(
        None, "In place of TR 38.901's rays: a folder of traced paths, or a DeepMIMO scenario."
    )
    custom: bool = key(False, "Marks a channel source given in Python.")
    spec_version: Literal["19.4", "16.1"] = key("19.4", "The version whose tables are used.")
    los: Literal["random", "always", "never"] = key("random", "The line-of-sight state.")
    shadowing: bool = key(True, "Log-normal shadow fading.")
    multipath: bool = key(True, "If false, one ray along the direct line has all the power.")
    fading: bool = key(True, "If false, rays add in power.")
    oxygen: bool = key(True, "Oxygen absorption, between 52 and 68 GHz.")
    rain_mm_per_h: float = key(0, "Rain along every path, by ITU-R P.838.", 0, 300)
    spatial_consistency: bool | None = key(
        None,
        "Soft LOS state, and clusters that are functions of place (clause 7.6.3). Default: true if "
        "a UE travels more than a metre in a drop.",
    )
    clustered_sites: Annotated[int, Field(ge=1, le=100_000)] | Literal["all"] = key(
        20,
        "To how many sites a UE has links: the strong ones, and a sample of the weak ones that is "
        "raised to stand for the rest.",
    )
    update_m: float = key(
        1, "How far the fastest UE moves between two updates of the channel.", 0.01, 100
    )

    @field_validator("spec_version", mode="before")
    @classmethod
    def _may_lack_quotes(cls, value: Any) -> Any:
        return str(value) if isinstance(value, float) else value


class BlockageKeys(Section):
    """Blockage model A (TR 38.901 clause 7.6.4.1)."""

    body: Literal["none", "portrait", "landscape"] = key(
        "none", "How the user holds the device. The body takes 30 dB."
    )
    blockers: int = key(0, "Blockers around each UE; the standard has 4.", 0, 64)
    blocker_speed_kmh: float = key(3, "How fast the blockers move.", 0, 600)


def fill_defaults(data: dict[str, Any], settings: Settings, deployment: Deployment) -> None:
    moves = journey_m(settings, deployment) > CONSISTENT_BEYOND_M
    data["channel"].setdefault("spatial_consistency", moves)


def journey_m(settings: Settings, deployment: Deployment) -> float:
    """How far the fastest UE travels in a drop."""
    if deployment.tracks:
        return max(float(np.hypot(np.diff(t.x_m), np.diff(t.y_m)).sum()) for t in deployment.tracks)
    return deployment.top_speed_kmh(settings.layout) / 3.6 * settings.end_ms / 1000


def warnings(scenario: ResolvedScenario) -> Iterator[str]:
    settings = scenario.settings
    if settings.channel.custom or scenario.deployment.place:
        return
    radio, (low, high) = settings.radio, scenario.model.facts["valid"]["carrier_ghz"]
    if not low <= radio.carrier_ghz <= high:
        yield (
            f"radio.carrier_ghz is {radio.carrier_ghz:g}; {settings.layout.environment}'s model "
            f"holds from {low:g} to {high:g} GHz."
        )
    if radio.carriers * radio.bandwidth_mhz > min(100 * radio.carrier_ghz, 2000):
        yield (
            "The band is wider than 10% of the carrier or 2 GHz, where the channel model may not "
            "hold."
        )
    way_m = journey_m(settings, scenario.deployment)
    if settings.channel.multipath and way_m > _LONGEST_JOURNEY_M:
        yield (
            f"A UE travels {way_m:,.0f} m in a drop, and procedure A keeps the scatterers of its "
            "starting place all the way. Prefer shorter drops, or a traced place."
        )


def idle(scenario: ResolvedScenario) -> list[Idle]:
    settings = scenario.settings
    statistical = ["spec_version", "los", "shadowing", "multipath", "oxygen", "spatial", "update_m"]
    return [
        Idle(
            settings.channel.custom,
            "the channel is given in Python",
            [
                *(f"channel.{key}" for key in statistical),
                "channel.cluster",
                "channel.rain",
                "blockage.",
            ],
        ),
        Idle(
            settings.channel.custom or scenario.deployment.place,
            "only TR 38.901's links are approximated",
            ["compare.weak_interference_db"],
        ),
        Idle(settings.layout.environment == "InH", "InH is indoors", ["channel.rain_mm_per_h"]),
        Idle(
            not oxygen_db_per_m(scenario.model),
            "oxygen absorbs nothing at this carrier",
            ["channel.oxygen"],
        ),
        Idle(
            not settings.blockage.blockers, "blockage.blockers is 0", ["blockage.blocker_speed_kmh"]
        ),
    ]


def rain_loss_db_per_m(settings: Settings) -> float:
    """The loss to rain, of which there is none in an office."""
    if not settings.channel.rain_mm_per_h or settings.layout.environment == "InH":
        return 0.0
    return rain_db_per_m(settings.radio.carrier_ghz, settings.channel.rain_mm_per_h)


def channel_source(scenario: ResolvedScenario) -> ChannelSource:
    keys, blockage = scenario.settings.channel, scenario.settings.blockage
    if keys.custom:
        remedy = "pass it to Scenario.with_channel in Python, or set it to false"
        return scenario.source.part("channel", "channel.custom is true", remedy)
    clustered_sites = None if keys.clustered_sites == "all" else keys.clustered_sites
    if place := scenario.deployment.place:
        from linksim.channel.tr38901.blockage import Blockage
        from linksim.channel.traced.source import TracedSource

        return TracedSource(
            place.paths_in_rain,
            place.mast_sites,
            scenario.settings.radio.carriers * scenario.settings.radio.bandwidth_mhz,
            Blockage(blockage.body, blockage.blockers, blockage.blocker_speed_kmh),
            office=scenario.model.environment == "InH",
            clustered_sites=clustered_sites,
        )
    return StatisticalChannel(
        model=scenario.model,
        los=keys.los,
        shadowing=keys.shadowing,
        multipath=keys.multipath,
        spatial_consistency=bool(keys.spatial_consistency),
        oxygen=keys.oxygen,
        rain_db_per_m=rain_loss_db_per_m(scenario.settings),
        update_m=keys.update_m,
        body=blockage.body,
        blockers=blockage.blockers,
        blocker_speed_kmh=blockage.blocker_speed_kmh,
        clustered_sites=clustered_sites,
    )
