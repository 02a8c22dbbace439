"""Rules that span several keys, and the defaults that depend on other keys."""

import math
import re
from typing import Any

import numpy as np

from linksim.beams.build import OPTIONS, Recipe
from linksim.errors import InputError
from linksim.scenario.antenna_schema import CodebookKeys
from linksim.scenario.deployment import Deployment
from linksim.scenario.document import ALTERNATIVES
from linksim.scenario.messages import shown
from linksim.scenario.schema import Settings

FILE_OPTIONS = ("element_order", "conjugate", "beam_axis", "variable")
MAX_PAIRS = 100


def check_rules(settings: Settings) -> None:
    """Refuse keys that contradict each other."""
    sections: dict[str, Any] = {"layout": settings.layout, "bs": settings.bs, "ue": settings.ue}
    for side in ("bs", "ue"):
        folded = [name.lower() for name in sections[side].codebooks]
        for name, keys in sections[side].codebooks.items():
            if not re.fullmatch(r"\w[\w+-]{0,39}", name) or folded.count(name.lower()) > 1:
                raise InputError(
                    f"{side}.codebooks has the name {shown(name)}; a name has up to 40 letters, "
                    "digits, '_', '+' or '-', starts with no sign, and differs from the others by "
                    "more than case"
                )
            sections[f"{side}.codebooks.{name}"] = keys
            _check_codebook(f"{side}.codebooks.{name}", keys)
    for place, section in sections.items():
        for group in ALTERNATIVES:
            given = [
                f"{place}.{name}" for name in group if getattr(section, name, None) is not None
            ]
            if len(given) > 1:
                raise InputError(f"{given[0]} and {given[1]} are both set; keep one of them")
    layout, failure, radio = settings.layout, settings.failure, settings.radio
    if layout.indoor_fraction + layout.car_fraction > 1 + 1e-9:
        raise InputError(
            f"layout.car_fraction is {layout.car_fraction:g}; with layout.indoor_fraction "
            f"{layout.indoor_fraction:g} it must be at most {1 - layout.indoor_fraction:g}"
        )
    if layout.environment == "InH" and layout.car_fraction:
        raise InputError(f"layout.car_fraction is {layout.car_fraction:g}; in InH it must be 0")
    if failure.in_sync_db < failure.out_of_sync_db:
        raise InputError(
            f"failure.in_sync_db is {failure.in_sync_db:g}; it must be at least "
            f"failure.out_of_sync_db, {failure.out_of_sync_db:g}"
        )
    if radio.bandwidth_mhz > 500 * radio.carrier_ghz:
        raise InputError(
            f"radio.bandwidth_mhz is {radio.bandwidth_mhz:g}; it must be at most half the carrier, "
            f"{500 * radio.carrier_ghz:g}"
        )
    for name in ("pitch_deg", "roll_deg"):
        if isinstance(span := getattr(settings.ue, name), list) and span[0] > span[1]:
            raise InputError(f"ue.{name} is {shown(span)}; the lower limit must come first")


def _kinds(keys: CodebookKeys) -> set[str]:
    return set(keys.kind) if isinstance(keys.kind, list) else {keys.kind}


def _check_codebook(place: str, keys: CodebookKeys) -> None:
    if keys.kind == "file":
        usable, needed = {"path", *FILE_OPTIONS}, ["path"]
    else:
        usable = {option for option, kinds in OPTIONS.items() if _kinds(keys) & set(kinds)}
        needed = ["stages", "regions"]
        usable |= {*needed} if keys.regions else {*needed, "azimuth_deg", "elevation_deg"}
    for name in keys.model_dump(exclude_none=True, exclude={"kind", *usable}):
        raise InputError(
            f"{place}.{name} has no meaning for kind {shown(keys.kind)}"
            f"{' with regions' if keys.regions else ''}, which takes {', '.join(sorted(usable))}"
        )
    if all(getattr(keys, name) is None for name in needed):
        example = (
            "the file's name"
            if keys.kind == "file"
            else "a list of [rows, columns], such as [[4, 16]]"
        )
        raise InputError(f"{place}.{needed[0]} is missing; it must be {example}")


def resolve(settings: Settings, deployment: Deployment, default_name: str) -> Settings:
    """The settings with every default written out."""
    data = settings.model_dump(exclude_none=True)
    layout, ue, traffic = data["layout"], data["ue"], data["traffic"]
    data.setdefault("name", default_name[:200] or "scenario")
    layout.setdefault("isd_m", deployment.layout.isd_m)
    layout.setdefault("ue_height_m", deployment.ue_height_m)
    layout.setdefault("high_loss_fraction", 0 if layout["environment"] == "RMa" else 0.5)
    if "site_file" not in layout:
        layout.setdefault("sites", len(deployment.layout.sites_m))
        layout.setdefault("bs_height_m", float(deployment.layout.sites_m[0, 2]))
    if not (deployment.ues or deployment.tracks):
        layout.setdefault(
            "ues_per_sector", deployment.ue_count // int(deployment.layout.serves.sum())
        )
        layout.setdefault("min_distance_m", deployment.min_distance_m)
    ue.setdefault("indoor_speed_kmh", min(ue["speed_kmh"], 3))
    data["channel"].setdefault("spatial_consistency", _journey_m(settings, deployment) > 1)
    data["tracking"].setdefault("period_ms", settings.search.ssb_period_ms)
    down = settings.radio.direction == "downlink"
    traffic.setdefault("efficiency", 0.6 if down else 0.4)
    traffic.setdefault("max_sinr_db", 30 if down else 22)
    for side, element, azimuth, elevation in (
        ("bs", "sector", [-60, 60], _aim_deg(settings, deployment)),
        ("ue", "terminal", [-90, 90], [-90, 90]),
    ):
        if "element_file" not in data[side]:
            data[side].setdefault("element", element)
        for name, keys in data[side]["codebooks"].items():
            if "stages" in keys:
                keys.setdefault("azimuth_deg", azimuth)
                keys.setdefault("elevation_deg", elevation)
            for option, kinds in OPTIONS.items():
                if _kinds(getattr(settings, side).codebooks[name]) & set(kinds):
                    keys.setdefault(option, getattr(Recipe, option))
    data["compare"] |= _comparison(settings)
    return Settings.model_validate(data)


def _journey_m(settings: Settings, deployment: Deployment) -> float:
    """How far the fastest UE travels in a drop."""
    if deployment.tracks:
        return max(float(np.hypot(np.diff(t.x_m), np.diff(t.y_m)).sum()) for t in deployment.tracks)
    indoor_kmh = (settings.ue.indoor_speed_kmh or 0) * deployment.has_indoor_ues(settings.layout)
    speed_kmh = max(settings.ue.speed_kmh, indoor_kmh)
    return speed_kmh / 3.6 * settings.end_ms / 1000


def _aim_deg(settings: Settings, deployment: Deployment) -> list[float]:
    """The elevations, in a BS panel's frame, from near the mast to just beyond the next site."""
    layout, keys = deployment.layout, settings.layout
    drop_m = float(np.median(layout.sites_m[:, 2])) - deployment.ue_height_m
    rays = [
        (-drop_m, max(0.09 * layout.isd_m, deployment.min_distance_m)),
        (-drop_m, 1.15 * layout.isd_m),
    ]
    if keys.indoor_fraction and keys.environment in ("UMi", "UMa"):
        rays.append((15 - drop_m, layout.isd_m / 4))  # nine in ten are on the sixth floor or lower
    tilt_deg = float(np.median(deployment.downtilt_deg))
    angles = [round(math.degrees(math.atan2(*ray)) + tilt_deg) for ray in rays]
    low = min(max(min(angles), -90), 86)
    return [low, min(max(max(angles), low + 4), 90)]


def _comparison(settings: Settings) -> dict[str, Any]:
    keys, bs, ue = settings.compare, settings.bs.codebooks, settings.ue.codebooks
    possible = [f"{first}/{second}" for first in bs for second in ue]
    pairs = list(keys.pairs or possible)
    baseline = keys.baseline
    if baseline is None:
        baseline = "dft/dft" if "dft/dft" in pairs else pairs[0]
    for name, pair in [*(("pairs has", pair) for pair in pairs), ("baseline is", baseline)]:
        if pair not in possible:
            raise InputError(
                f'compare.{name} {shown(pair)}; a pair is "BS codebook/UE codebook", from '
                f"bs.codebooks ({', '.join(bs)}) and ue.codebooks ({', '.join(ue)})"
            )
    for name, values in (("pairs", pairs), ("outage_percent", keys.outage_percent)):
        if len(set(values)) < len(values):
            raise InputError(f"compare.{name} is {shown(values)}; each may stand only once")
    if baseline not in pairs:
        pairs.insert(0, baseline)
    if len(pairs) > MAX_PAIRS:
        raise InputError(f"compare.pairs comes to {len(pairs)} pairs; list at most {MAX_PAIRS}")
    percent = keys.verdict_percent or min(keys.outage_percent, key=lambda level: abs(level - 50))
    if percent not in keys.outage_percent:
        raise InputError(
            f"compare.verdict_percent is {percent:g}; it must be one of compare.outage_percent, "
            f"{shown(keys.outage_percent)}"
        )
    return {"pairs": pairs, "baseline": baseline, "verdict_percent": percent}
