"""What a page takes for granted: the scenario in words, its variants, and the limits."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from linksim.core.text import counted
from linksim.report.page.content import Block, Bullets, Table, Text, sentences
from linksim.scenario.antennas.devices import UeType
from linksim.scenario.antennas.side import Side
from linksim.scenario.document import flattened
from linksim.scenario.overview import remarks as place_remarks
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.subjects.ue import NO_GRIP

Phrases = Iterator[str]


def assumptions(scenario: ResolvedScenario, drops: str, remarks: Sequence[str] = ()) -> list[Block]:
    """The blocks for `Page.assumptions`, where the network was run.

    `drops` says in words how many gave the figures. `remarks` are further limits, as sentences.
    """
    blocks = _described(scenario, _subjects(scenario, drops))
    blocks += [_variants_table(scenario)] if scenario.variants else []
    if place := scenario.deployment.place:
        blocks.append(Bullets("The scene", place_remarks(place)))
    return [*blocks, Text(sentences(_limits(scenario), *remarks))]


def device_assumptions(scenario: ResolvedScenario) -> list[Block]:
    """The same for a page that looks at the UEs' antennas alone."""
    types = scenario.ue_types.items()
    return _described(scenario, ((f"UE type {k}", _antennas(kind, True)) for k, kind in types))


def _described(scenario: ResolvedScenario, subjects: Iterable[tuple[str, Phrases]]) -> list[Block]:
    rows = [[subject, ", ".join(phrases)] for subject, phrases in subjects]
    table = Table("The scenario", ["Subject", "Assumed"], rows, text_columns=2)
    description = scenario.settings.description.strip()
    return [Text(description), table] if description else [table]


def variant_changes(scenario: ResolvedScenario, name: str) -> str:
    """What a variant changes, as clauses such as "bs.rows is 8 in place of 4"."""
    keys, usual = (
        scenario.settings.compare.variants[name],
        flattened(scenario.settings.model_dump()),
    )
    changes = []
    for key, value in flattened(keys.set).items():
        before = (
            "" if usual.get(key) in (None, value) else f" in place of {_as_written(usual[key])}"
        )
        changes.append(f"{key} is {_as_written(value)}{before}")
    changes += [f"{key} has its default" for key in keys.unset]
    changes += [f"sector {which} uses {book}" for which, book in keys.sector_codebooks.items()]
    return "; ".join(changes)


def _variants_table(scenario: ResolvedScenario) -> Table:
    rows = [
        [name, variant.pairs[0], variant_changes(scenario, name) or "nothing"]
        for name, variant in scenario.variants.items()
    ]
    caption = "A variant meets the same UEs and paths as the other pairs."
    if any('"custom"' in changes for *_, changes in rows):
        caption += ' "custom" marks a part that was given in Python.'
    columns = ["Variant", "BS / UE codebook", "Changes"]
    return Table("What each variant changes", columns, rows, caption, 3, name="variants")


def _limits(scenario: ResolvedScenario) -> str:
    if scenario.deployment.place:
        channel = sentences(
            "Within a scene, each drop redraws the UEs' orientations and traffic, their places "
            "within a few wavelengths, and the points of dropped UEs.",
            *approximations(scenario),
        )
    elif scenario.settings.channel.custom:
        channel = "The channel was given in Python."
    else:
        channel = sentences(
            "The channel is statistical. It knows no buildings, and holds for a kind of place and "
            "not for one place.",
            *approximations(scenario),
        )
    return sentences(
        channel,
        "Capacity is Shannon's bound on one stream, to a UE that is served alone in its sector.",
        "Samples, maps and throughput are the downlink's, unless they say otherwise."
        if scenario.settings.radio.direction == "both"
        else None,
        "Intervals allow for chance, and not for errors of the model.",
    )


def approximations(scenario: ResolvedScenario) -> Iterator[str]:
    """A sentence on each shortcut that the channel takes, with the key that ends it."""
    settings, deployment = scenario.settings, scenario.deployment
    weak_db, kept = settings.compare.weak_interference_db, settings.channel.clustered_sites
    if weak_db != "off" and not deployment.place:
        yield (
            f"An interferer whose mean power lies more than {weak_db:g} dB under the noise is "
            'given its mean gain; compare.weak_interference_db = "off" computes it in full.'
        )
    if kept != "all" and (masts := len(deployment.layout.sites_m)) > kept:
        yield (
            f"Each UE has links to {kept:,} of the {masts:,} masts: its strong ones, and a sample "
            'of the weak ones that is raised to stand for the rest; channel.clustered_sites = "all"'
            " keeps every link."
        )


def _as_written(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _subjects(scenario: ResolvedScenario, drops: str) -> Iterator[tuple[str, Phrases]]:
    yield "Layout", _layout(scenario)
    yield "UEs", _population(scenario)
    yield "Channel", _channel(scenario)
    for name in scenario.radio_types:
        subject = f"Radio type {name}" if len(scenario.radio_types) > 1 else "BS antenna"
        yield subject, _radio(scenario, name)
    for name, ue_type in scenario.ue_types.items():
        subject = f"UE type {name}" if len(scenario.ue_types) > 1 else "UE device"
        yield subject, _device(scenario, ue_type)
    yield "Search", _search(scenario)
    yield "Traffic", _traffic(scenario)
    yield "Rates", _rates(scenario)
    yield "Samples", _sampling(scenario, drops)


def _layout(scenario: ResolvedScenario) -> Phrases:
    keys, deployment = scenario.settings.layout, scenario.deployment
    layout = deployment.layout
    if not deployment.place:
        yield f"{keys.office} office" if keys.environment == "InH" else keys.environment
    masts = len(set(layout.sector_site[layout.serves]))
    yield counted(masts, "mast") + (" from a list" if keys.site_file else "")
    yield counted(int(layout.serves.sum()), "sector")
    if masts > 1 and not deployment.place:
        yield f"masts {layout.isd_m:g} m apart"
    yield "with wrap-around" if layout.period_m is not None else "no wrap-around"
    if ring := int((~layout.serves).sum()):
        yield f"{ring} sectors around them that only interfere"


def _population(scenario: ResolvedScenario) -> Phrases:
    layout, deployment = scenario.settings.layout, scenario.deployment
    source = "on tracks" if deployment.tracks else "from a list" if deployment.ues else "at random"
    if (homes := scenario.settings.homes).is_given:
        source = "homes from a list" if layout.ue_file else "homes, one for each building"
    yield f"{deployment.ue_count:,} {source}"
    if homes.mounts and not layout.ue_file:
        yield f"each with its best mount on the {' or '.join(homes.mounts)}"
    if homes.is_given:
        yield f"{homes.take_rate:.0%} subscribe, of whom {homes.active_share:.0%} are active"
    if layout.indoor_fraction:
        yield f"{100 * layout.indoor_fraction:g}% indoors"
    if layout.car_fraction:
        yield f"{100 * layout.car_fraction:g}% in cars"


def _channel(scenario: ResolvedScenario) -> Phrases:
    settings = scenario.settings
    radio, channel, blockage = settings.radio, settings.channel, settings.blockage
    is_statistical = not (scenario.deployment.place or channel.custom)
    if is_statistical:
        yield f"TR 38.901 v{channel.spec_version}"
    else:
        yield "given in Python" if channel.custom else "traced paths"
    carriers = f"{radio.carriers} carriers of " if radio.carriers > 1 else ""
    yield f"{carriers}{radio.bandwidth_mhz:g} MHz at {radio.carrier_ghz:g} GHz"
    if radio.subbands > 1:
        yield f"{radio.subbands} sub-bands"
    if is_statistical:
        yield f"line of sight {'at random' if channel.los == 'random' else channel.los}"
    for name in ("shadowing", "multipath", "fading") if is_statistical else ("fading",):
        yield name if getattr(channel, name) else f"no {name}"
    if blockage.body != "none":
        yield f"the user's body ({blockage.body})"
    if blockage.blockers:
        yield f"{blockage.blockers} blockers around each UE"


def _antenna(side: Side) -> str:
    keys = side.keys
    if keys.pattern_set:
        return f"a {side.size_in_words} with {counted(side.antenna.ports, 'port')} on each element"
    element = "measured" if keys.element_file else keys.element
    return f"{side.size_in_words} {element} elements with {keys.polarization} polarisation"


def _power(side: Side, power_dbm: str) -> Phrases:
    hardware = side.keys.hardware
    limit = "for each element" if hardware.power_limit == "per_element" else "in total"
    yield f"{power_dbm} dBm limited {limit}"
    if hardware.max_eirp_dbm is not None:
        yield f"EIRP capped at {hardware.max_eirp_dbm:g} dBm"
    if hardware.evm_percent:
        yield f"EVM of {hardware.evm_percent:g}%"


def _radio(scenario: ResolvedScenario, name: str) -> Phrases:
    deployment, radio = scenario.deployment, scenario.radio_types[name]
    sectors = deployment.layout.serves & (np.array(deployment.radio_types) == name)
    if len(scenario.radio_types) > 1:
        yield counted(int(sectors.sum()), "sector")
    yield _antenna(radio.side)
    yield f"{_range(deployment.downtilt_deg[sectors])}° downtilt"
    if deployment.electrical_tilt_deg[sectors].any():
        yield f"{_range(deployment.electrical_tilt_deg[sectors])}° electrical tilt"
    if deployment.roll_deg[sectors].any():
        yield f"{_range(deployment.roll_deg[sectors])}° roll"
    yield from _power(radio.side, _range(deployment.power_dbm[sectors]))
    if scenario.settings.radio.direction != "downlink":
        yield f"noise figure {radio.keys.noise_figure_db:g} dB"
    if (beams := radio.keys.simultaneous_beams) == 1:
        yield "one beam at a time"
        return
    yield f"up to {beams} beams at a time"
    shares_power = radio.keys.beam_sharing == "array"
    yield "which share the array's power" if shares_power else "each on a panel of its own"
    if radio.keys.precoding == "zf":
        yield "with zero forcing"


def _device(scenario: ResolvedScenario, ue_type: UeType) -> Phrases:
    keys, deployment = ue_type.keys, scenario.deployment
    if len(scenario.ue_types) > 1:
        if listed := deployment.listed_ue_types.count(ue_type.name):
            yield f"{listed:,} listed"
        if ue_type.share and "" in deployment.listed_ue_types:
            yield f"{100 * ue_type.share:.3g}% of the UEs without a listed type"
    yield from _antennas(ue_type, scenario.settings.radio.direction != "downlink")
    yield f"noise figure {keys.noise_figure_db:g} dB"
    if keys.aim == "best_site":
        yield "aimed once for each pair or site list, at its strongest signal"
    if not deployment.tracks:
        yield f"moving at {keys.speed_kmh:g} km/h" if keys.speed_kmh else "standing still"
    if keys.rotation_deg_per_s:
        yield f"turning at {keys.rotation_deg_per_s:g}°/s"


def _antennas(ue_type: UeType, sends: bool) -> Phrases:
    keys, modules = ue_type.keys, ue_type.modules
    if keys.modules:
        for side in dict.fromkeys(module.side for module in modules):
            names = [module.name for module in modules if module.side is side]
            yield f"{counted(len(names), 'module')} ({', '.join(names)}) of {_antenna(side)}"
    else:
        yield f"{counted(len(modules), 'panel')} of {_antenna(modules[0].side)}"
    if [grip.name for grip in ue_type.grips] != [NO_GRIP]:
        yield "grips " + " and ".join(f"{g.name} ({100 * g.share:.3g}%)" for g in ue_type.grips)
    if sends:
        yield from _power(modules[0].side, f"up to {keys.power_dbm:g}")


def _range(values: Iterable[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _search(scenario: ResolvedScenario) -> Phrases:
    keys = scenario.settings.search
    if keys.method == "genie":
        yield "a genie knows the strongest sector and beams, at no cost"
        return
    yield keys.method
    if keys.branches > 1 and keys.method == "hierarchical":
        yield f"keeping {keys.branches} branches"
    yield f"an SSB burst every {keys.ssb_period_ms:g} ms"
    if keys.period_ms:
        yield f"a new search every {keys.period_ms:g} ms"
    missed = f"noisy measurements, missed below {keys.detection_snr_db:g} dB"
    yield missed if keys.noise else "exact measurements"
    yield f"tracking every {scenario.settings.tracking.period_ms:g} ms"


def _traffic(scenario: ResolvedScenario) -> Phrases:
    keys, direction = scenario.settings.traffic, scenario.settings.radio.direction
    yield "downlink and uplink" if direction == "both" else direction
    if pattern := scenario.settings.radio.slots:
        yield f"TDD pattern {pattern}"
    files = f"{keys.files_per_s:g} files of {keys.file_kbytes:g} kB a second for each UE"
    yield "full buffer" if keys.model == "full_buffer" else files
    yield f"{keys.scheduler.replace('_', ' ')} scheduling in steps of {keys.step_ms:g} ms"


def _rates(scenario: ResolvedScenario) -> Phrases:
    keys = scenario.settings.traffic
    if keys.rate == "nr":
        yield "NR link adaptation"
        yield f"up to {keys.max_modulation.upper()} and {counted(keys.max_layers or 1, 'layer')}"
        yield f"{keys.receiver_loss_db:g} dB of receiver loss"
    elif keys.rate == "shannon":
        yield f"{keys.efficiency:g} of Shannon capacity"
        yield f"nothing below {keys.min_sinr_db:g} dB of SINR"
        yield f"no more above {keys.max_sinr_db:g} dB"
    else:
        yield "given in Python"


def _sampling(scenario: ResolvedScenario, drops: str) -> Phrases:
    keys = scenario.settings
    yield f"every {keys.sample_period_ms:g} ms for {keys.duration_ms:g} ms"
    if keys.warmup_ms:
        yield f"after a warm-up of {keys.warmup_ms:g} ms"
    yield f"{drops} from seed {keys.seed}"
