"""The `[compare]` table: what is compared and how, and what a variant may change."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from linksim.errors import InputError
from linksim.scenario.document import flattened
from linksim.scenario.keys import HOUR_MS, Section, key, shown
from linksim.scenario.subjects.bs import radio_type_keys
from linksim.scenario.subjects.radio import carrier_of

if TYPE_CHECKING:
    from linksim.scenario.places.deployment import Deployment
    from linksim.scenario.resolved import ResolvedScenario
    from linksim.scenario.settings import Settings

MAX_PAIRS = 100
# What decides the UEs' places, the paths and the samples' times, or belongs to the whole run.
_SHARED = (
    "format",
    "name",
    "description",
    "seed",
    "drops",
    "max_drops",
    "warmup_ms",
    "duration_ms",
    "sample_period_ms",
    "layout",
    "channel",
    "blockage",
    "scene",
    "uncertainty",
    "homes",
    "service",
    "compare",
    "radio.carrier_ghz",
)
_ADVICE = "To compare such settings, sweep them"


class VariantKeys(Section):
    """A codebook pair with other settings, run on the same drops under a name of its own."""

    pair: str | None = key(
        None,
        'Its "BS codebook/UE codebook". Default: the first of `pairs`, or the baseline if that is '
        "a pair.",
    )
    set: dict[str, Any] = key(
        {},
        'The keys that it changes, as in `{ "search.method" = "exhaustive" }`. They must leave the '
        "UEs' places and the paths alone. With another `layout.site_file`, it has other sectors "
        "and masts.",
    )
    unset: Annotated[list[str], Field(min_length=0, max_length=1000)] = key(
        [], "Keys that it returns to their defaults."
    )
    sector_codebooks: dict[str, str] = key(
        {},
        'Other BS codebooks for some sectors, by name or number, as in `{ "Quay 1" = "vendor" }`.',
    )
    apart: bool = key(
        False,
        "Keep the masts that it adds from changing the other pairs' figures. On the statistical "
        "channel, it then meets the same UEs, but on channels of its own.",
    )


class CompareKeys(Section):
    """What is compared, and how."""

    baseline: str | None = key(
        None,
        'A pair, which is "BS codebook/UE codebook", or a variant. '
        'Default: "dft/dft" if it is run, else the first '
        "pair.",
    )
    pairs: Annotated[list[str], Field(min_length=0, max_length=100)] | None = key(
        None, "The pairs to run, besides the baseline and the variants. Default: all."
    )
    outage_percent: Annotated[
        list[Annotated[float, Field(ge=0.01, le=99.99)]], Field(min_length=1, max_length=20)
    ] = key([5, 10, 50], "The percentiles to report.")
    verdict_percent: float | None = key(
        None, "The one of those that decides the verdict. Default: the nearest to 50.", 0.01, 99.99
    )
    metric: Literal["capacity", "throughput", "uplink_throughput", "service"] = key(
        "capacity",
        "What the verdict is taken on. `service` is the share of UEs that meet `[service]`, and is "
        "the default where that has a target. With simultaneous beams, the default is "
        "`throughput`.",
    )
    margin_percent: float = key(
        1,
        "A difference under this share of a value does not matter: the baseline is kept if no "
        "rival can gain that much, and such a loss rules no rival out.",
        0.01,
        50,
    )
    target_interval: float | None = key(
        None,
        "Stop, after 20 drops or more, once no interval of a gain in the verdict is wider than "
        "this, in bit/s/Hz, Mbit/s or percentage points. `drops` is then the cap.",
        0.0001,
        10_000,
    )
    best_beam_period_ms: float = key(
        100,
        "How often a sample is also held against the best possible beams, which is costly.",
        0.125,
        HOUR_MS,
    )

    weak_interference_db: Annotated[float, Field(ge=10, le=200)] | Literal["off"] = key(
        33,
        "An interferer whose mean power lies this far under the noise may get its mean gain, "
        "which is quicker. `off` computes every link in full.",
    )
    variants: dict[str, VariantKeys] = Field(
        default={}, max_length=100, description="The variants, by name."
    )


def check(settings: Settings) -> None:
    for name in settings.compare.variants:
        if not re.fullmatch(r"\w[\w +-]{0,39}", name):
            raise InputError(
                f"compare.variants has the name {shown(name)}; a name has up to 40 letters, "
                f"digits, spaces, '_', '+' or '-', and starts with no sign"
            )
    metric = settings.compare.metric
    if metric == "service" and not settings.service.has_targets:
        raise InputError(
            'compare.metric is "service"; that needs service.downlink_mbps or service.uplink_mbps'
        )
    if metric == "uplink_throughput" and settings.radio.direction == "downlink":
        raise InputError(
            'compare.metric is "uplink_throughput"; radio.direction must then be "uplink" or "both"'
        )


def fill_defaults(data: dict[str, Any], settings: Settings, deployment: Deployment) -> None:
    keys, bs, ue = settings.compare, settings.bs.codebooks, settings.ue.codebooks
    possible = [f"{first}/{second}" for first in bs for second in ue]
    pairs = list(possible if keys.pairs is None else keys.pairs)
    pairs += [name for name in keys.variants if name not in pairs]
    if not pairs:
        raise InputError(
            "compare.pairs is []; without variants it must be a list of 1 to 100 items"
        )
    baseline = keys.baseline
    if baseline is None:
        baseline = "dft/dft" if "dft/dft" in pairs else pairs[0]
    for name, pair in [*(("pairs has", pair) for pair in pairs), ("baseline is", baseline)]:
        if pair not in possible and pair not in keys.variants:
            variants = f", and the variants are {', '.join(keys.variants)}" if keys.variants else ""
            raise InputError(
                f'compare.{name} {shown(pair)}; a pair is "BS codebook/UE codebook", from '
                f"bs.codebooks ({', '.join(bs)}) and ue.codebooks ({', '.join(ue)}){variants}"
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
    data["compare"] |= {"pairs": pairs, "baseline": baseline, "verdict_percent": percent}
    if "metric" not in keys.model_fields_set:
        data["compare"]["metric"] = _default_metric(settings)
    usual = next(pair for pair in (baseline, *pairs, *possible) if pair in possible)
    for variant in data["compare"]["variants"].values():
        variant.setdefault("pair", usual)


def _default_metric(settings: Settings) -> str:
    if settings.service.has_targets:
        return "service"
    # Capacity is that of a UE served alone, and so is blind to the leakage between beams.
    beams = max(keys.simultaneous_beams for keys in radio_type_keys(settings).values())
    return "throughput" if beams > 1 else "capacity"


def may_differ(key: str) -> bool:
    """Whether a variant may set this dotted key."""
    is_shared = f"{key}.".startswith(("*", *(f"{shared}." for shared in _SHARED)))
    return key in ("compare.weak_interference_db", "layout.site_file") or not is_shared


def variant_changes(keys: VariantKeys) -> dict[str, Any]:
    """The dotted keys that turn a scenario into this variant of it."""
    changes = dict.fromkeys(keys.unset) | flattened(keys.set, whole="kind")
    for name in changes:
        if not may_differ(name):
            raise InputError(
                f"{name} cannot differ in a variant, which meets the same UEs and paths at the "
                f"same times. {_ADVICE}"
            )
    alone = {"compare.variants": None, "compare.pairs": [keys.pair], "compare.baseline": keys.pair}
    return changes | alone


def check_same_ues(scenario: ResolvedScenario, variant: ResolvedScenario) -> None:
    """Refuse a variant whose UEs would be of other types, or move or be held otherwise."""
    if list(variant.ue_types) != list(scenario.ue_types):
        raise InputError(f"the UE types cannot differ in a variant. {_ADVICE}")
    for name, ue_type in scenario.ue_types.items():
        changed = vars(variant.ue_types[name].behavior)
        for what, value in vars(ue_type.behavior).items():
            if repr(changed[what]) != repr(value):  # a random heading is NaN
                raise InputError(
                    f"ue.{'aim' if what == 'aimed' else what} cannot differ in a variant, whose "
                    f"UEs move and are held as the others are. {_ADVICE}"
                )


def weak_path_gain(scenario: ResolvedScenario) -> float:
    """The path gain that puts the strongest sender so far under the noise. No codebook counts."""
    margin_db = scenario.settings.compare.weak_interference_db
    if margin_db == "off":
        return 0.0
    radios = [radio.keys for radio in scenario.radio_types.values()]
    devices = [ue_type.keys for ue_type in scenario.ue_types.values()]
    downlink_db = (
        min(keys.noise_figure_db for keys in devices) - scenario.deployment.power_dbm.max()
    )
    uplink_db = min(keys.noise_figure_db for keys in radios) - max(
        keys.power_dbm for keys in devices
    )
    noise_dbm = carrier_of(scenario.settings).noise_dbm(min(downlink_db, uplink_db))
    return 10 ** ((noise_dbm - margin_db) / 10)
