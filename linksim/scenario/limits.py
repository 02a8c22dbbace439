"""What a run will need, and the refusal of one that needs too much."""

import itertools
import math
import operator

from linksim.antenna.pattern_set import PatternSet
from linksim.errors import InputError
from linksim.io.places import MAX_UES
from linksim.scenario.antennas.side import build_array
from linksim.scenario.places.deployment import Deployment
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.settings import Settings
from linksim.scenario.subjects.antenna import SideKeys, place_of
from linksim.scenario.subjects.bs import radio_type_keys
from linksim.scenario.subjects.search import sweep_bursts
from linksim.scenario.subjects.ue import module_keys, ue_type_keys

MAX_SAMPLES_PER_PAIR = 200_000_000
MAX_WORKER_BYTES = 32 * 2**30
_IDLE_WORKER_BYTES = 300 * 2**20
_TABULATING_BYTES = 80 * 2**20  # beside the pattern sets' own samples, and their beams' tables
_SQUINT_NODES = 4  # about as many frequencies have tables, if there are sub-bands


def _ue_key(settings: Settings) -> str:
    layout = settings.layout
    if settings.homes.is_given:
        return "[homes]"
    return "layout." + (
        "ue_file" if layout.ue_file else "track_file" if layout.track_file else "ues_per_sector"
    )


def check_size(settings: Settings, deployment: Deployment) -> None:
    """The limits that can be checked before any codebook is built."""
    if deployment.ue_count > MAX_UES:
        raise InputError(
            f"{_ue_key(settings)} makes {deployment.ue_count:,} UEs; the limit is {MAX_UES:,}"
        )
    samples = settings.most_drops * deployment.ue_count * len(settings.timeline.sample_ticks)
    if samples > MAX_SAMPLES_PER_PAIR:
        raise InputError(
            f"drops, duration_ms, sample_period_ms and {_ue_key(settings)} make {samples:,} "
            f"samples for each pair; the limit is {MAX_SAMPLES_PER_PAIR:,}"
        )
    _check_memory(_drop_needs(settings, deployment) | _planned_weight_needs(settings, deployment))


def check_codebooks(scenario: ResolvedScenario) -> None:
    _check_memory(_needs(scenario))


def worker_bytes(scenario: ResolvedScenario) -> int:
    """An estimate of one worker's peak memory, in bytes."""
    tables = max(map(_lookup_table_bytes, scenario.distinct_settings))
    return _IDLE_WORKER_BYTES + sum(_needs(scenario).values()) + tables


def _links_with_paths(settings: Settings, deployment: Deployment) -> int:
    """In a large layout, a UE has links to only some of the masts."""
    masts = len(deployment.layout.sites_m)
    kept = settings.channel.clustered_sites
    return deployment.ue_count * (masts if kept == "all" else min(masts, kept))


def _sector_links(settings: Settings, deployment: Deployment) -> int:
    """The pairs of a UE and a sector that it can hear."""
    sectors, masts = len(deployment.names), len(deployment.layout.sites_m)
    return _links_with_paths(settings, deployment) * sectors // masts


def _pattern_sets(scenario: ResolvedScenario) -> set[PatternSet]:
    grips = (grip for ue_type in scenario.ue_types.values() for grip in ue_type.grips)
    antennas = [side.antenna for side in scenario.sides]
    antennas += [antenna for grip in grips for antenna in grip.antennas]
    return {antenna.array for antenna in antennas if isinstance(antenna.array, PatternSet)}


def _lookup_table_bytes(scenario: ResolvedScenario) -> int:
    """A pattern set has a table for each beam, or with random errors for each element."""
    if not _pattern_sets(scenario):
        return 0
    from linksim.link.tabulated.splines import MARGIN, PatternTables

    total, radio = 0, scenario.settings.radio
    for side in (side for side in scenario.sides if isinstance(side.antenna.array, PatternSet)):
        mounts = [mount for mount in scenario.mounts(side.end) if mount.side is side]
        books = {book for mount in mounts for book in mount.codebooks.values()}
        patterns = sum(len(stage) for book in books for stage in book.stages)
        if _has_random_errors(side.keys):
            patterns = math.prod(side.antenna.shape)
        if side.end == "ue":  # each grip has tables of its own
            patterns *= sum(len(scenario.ue_types[name].grips) for name in {m.type for m in mounts})
        zeniths = PatternTables(side.antenna, []).zeniths
        knots = (zeniths + 2 * MARGIN) * (2 * zeniths + 2 * MARGIN)
        total += 16 * knots * side.antenna.ports * patterns
    return total * (1 if radio.subbands == 1 else 1 + min(radio.subbands, _SQUINT_NODES))


def _has_random_errors(keys: SideKeys) -> bool:
    hardware = keys.hardware
    return bool(hardware.gain_error_db or hardware.phase_error_deg or hardware.failed_fraction)


def _check_memory(needs: dict[str, int]) -> None:
    if (total := sum(needs.values())) > MAX_WORKER_BYTES:
        raise InputError(
            f"one drop would need about {total / 2**30:,.0f} GiB, and the limit is "
            f"{MAX_WORKER_BYTES >> 30} GiB; most of it is for {max(needs, key=needs.__getitem__)}"
        )


def _drop_needs(settings: Settings, deployment: Deployment) -> dict[str, int]:
    """Bytes, by what they are for and the keys that decide it."""
    ues, pairs, ue_key = deployment.ue_count, len(settings.compare.pairs or ()), _ue_key(settings)
    per_link = 6500 if settings.channel.spatial_consistency else 3500
    channel = per_link * _links_with_paths(settings, deployment)
    channel += 200 * pairs * _sector_links(settings, deployment)
    return {
        f"the channel ({ue_key} and the sites)": channel,
        f"the samples (duration_ms, sample_period_ms, {ue_key} and compare.pairs)": (
            ues * pairs * len(settings.timeline.sample_ticks) * 400
        ),
    }


def _needs(scenario: ResolvedScenario) -> dict[str, int]:
    settings, deployment, per_link = scenario.settings, scenario.deployment, 0
    for pair in scenario.pairs:
        applied, choice = scenario.of(pair).settings, scenario.choice(pair)
        devices = [[book for book in modules if book] for modules in choice.modules.values()]
        if applied.search.method == "genie":
            per_link += 40 * max(sum(len(book.finest) for book in books) for books in devices)
        else:
            bursts = max(sweep_bursts(applied, choice.sectors, books) for books in devices)
            predictor = scenario.of(pair).predictor
            kept = len(predictor.measured_beams) if predictor else applied.search.branches
            per_link += 16 * bursts * kept
    needs = _drop_needs(settings, deployment)
    search = f"the search ({_ue_key(settings)}, compare.pairs and the codebooks' stages)"
    needs[search] = _sector_links(settings, deployment) * per_link
    if pattern_sets := set().union(*map(_pattern_sets, scenario.distinct_settings)):
        samples = sum(patterns.samples.nbytes for patterns in pattern_sets)
        needs["the pattern sets"] = _TABULATING_BYTES + 3 * samples
    if deployment.place and deployment.place.is_traced:
        paths = vars(deployment.place.path_set.paths).values()
        needs["the path set"] = 2 * sum(getattr(column, "nbytes", 0) for column in paths)
    modules = max(len(ue_type.modules) for ue_type in scenario.ue_types.values())
    for side in scenario.sides:
        weights = sum(
            stage.weights.size for book in side.codebooks.values() for stage in book.stages
        )
        needs |= _weight_needs(side.place, side.keys, weights, deployment, modules)
    return needs


def _planned_weight_needs(settings: Settings, deployment: Deployment) -> dict[str, int]:
    """For the codebooks that come from no file."""
    antennas: list[tuple[str, SideKeys, int]] = [
        (place_of("bs", name), keys, 1) for name, keys in radio_type_keys(settings).items()
    ]
    for name, device in ue_type_keys(settings).items():
        modules = module_keys(place := place_of("ue", name), device)
        antennas += [(f"{place}.modules.{k}", keys, len(modules)) for k, keys in enumerate(modules)]
        antennas += [] if modules else [(place, device, device.panels or 1)]
    needs: dict[str, int] = {}
    for place, antenna, panels in antennas:
        beams = 0
        for book in antenna.codebooks.values():
            beams += sum(itertools.accumulate(map(math.prod, book.stages or ()), operator.mul))
            beams += sum(map(len, book.regions or ()))
        weights = beams * build_array(place, antenna).size
        needs |= _weight_needs(place, antenna, weights, deployment, panels)
    return needs


def _weight_needs(
    place: str, keys: SideKeys, weights: int, deployment: Deployment, modules: int
) -> dict[str, int]:
    """With random errors, each panel has weights of its own."""
    panels = len(deployment.names) if place.startswith("bs") else deployment.ue_count * modules
    purpose = f"the weights ({place}.codebooks and the errors in {place}.hardware)"
    return {purpose: 64 * weights * (panels if _has_random_errors(keys) else 1)}
