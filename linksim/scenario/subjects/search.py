"""The `[search]` table: how a UE finds its beams, and how long that takes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from linksim.beams.codebook import Codebook
from linksim.errors import InputError
from linksim.network.beam_management.policies import (
    BeamPolicy,
    Exhaustive,
    FunctionPolicy,
    Hierarchical,
)
from linksim.network.beam_management.predicted import Predicted
from linksim.nr.numerology import BEAMS_PER_BURST, BURST_MS, SYMBOLS_PER_SSB
from linksim.scenario.keys import HOUR_MS, Idle, Path, Section, key
from linksim.scenario.subjects.predictor import bs_codebooks, predictor_warnings
from linksim.scenario.subjects.radio import carrier_of

if TYPE_CHECKING:
    from linksim.scenario.resolved import ResolvedScenario
    from linksim.scenario.settings import Settings

_Beams = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1, max_length=64)]


class SearchKeys(Section):
    """How a UE finds its sector and beams, over and over."""

    method: Literal["hierarchical", "exhaustive", "predicted", "genie", "custom"] = key(
        "hierarchical",
        "`exhaustive` sweeps every pair of finest beams; `predicted` sweeps a few BS beams, and "
        "a predictor names the best; `genie` knows the strongest at each "
        "sample, at no cost; `custom` marks a function given in Python.",
    )
    branches: int = key(1, "Candidates that a hierarchical search keeps after each step.", 1, 16)
    predictor: Path | None = key(
        None, "For a predicted search: a file from `linksim train`, or your own `.onnx` model."
    )
    measured_beams: _Beams | None = key(
        None, "The finest BS beams that an ONNX model takes in, unless its metadata lists them."
    )
    top_k: int = key(
        3, "Predicted beams that are checked on CSI-RS; 0 takes the first unchecked.", 0, 64
    )
    noise: bool = key(True, "If false, measurements and reports are exact and never missed.")
    detection_snr_db: float = key(
        -6, "A measurement is missed below this ratio to noise and other sectors' SSBs.", -40, 60
    )
    ssb_period_ms: float = key(
        20, "Time between bursts. NR has 5, 10, 20, 40, 80 and 160.", 5, 10_000
    )
    refine_ms: float = key(
        5, "Time for one step of refinement, on up to 64 CSI-RS, with its report.", 0.125, 10_000
    )
    period_ms: float = key(
        0,
        "The least time from the start of one search to the next; 0 repeats it at once. In "
        "between, the UEs sweep the SSBs, and only those without a link refine their beams.",
        0,
        HOUR_MS,
    )
    prune: bool = key(True, "Skip the sweep of a sector that cannot come near the UE's best.")


def check(settings: Settings) -> None:
    if settings.search.method == "predicted" and not settings.search.predictor:
        raise InputError(
            'search.method is "predicted", so search.predictor must name a file from linksim train '
            "or an ONNX model"
        )


def warnings(scenario: ResolvedScenario) -> Iterator[str]:
    settings, carrier = scenario.settings, carrier_of(scenario.settings)
    if settings.search.method == "genie" or not scenario.plain_pairs:
        return
    if carrier.subcarrier_spacing_khz not in carrier.ssb_spacings_khz:
        yield (
            f"radio.subcarrier_spacing_khz is {carrier.subcarrier_spacing_khz}, which no SSB has "
            f"at {carrier.carrier_ghz:g} GHz; NR's have "
            f"{' or '.join(map(str, carrier.ssb_spacings_khz))} kHz. The SSBs' overhead is counted "
            f"in symbols of the data's spacing."
        )
    if settings.search.method == "custom":
        return
    slow: dict[float, list[str]] = {}
    for pair in scenario.plain_pairs:
        if (time_ms := first_search_ms(scenario, pair)) > settings.warmup_ms:
            slow.setdefault(time_ms, []).append(pair)
    for time_ms, pairs in slow.items():
        yield (
            f"The search takes {time_ms:g} ms for {', '.join(pairs)}, longer than warmup_ms "
            f"({settings.warmup_ms:g}): until then, every sample has zero capacity. Lengthen "
            "warmup_ms, or leave it out."
        )
    if scenario.predictor:
        for pair in scenario.plain_pairs:
            yield from predictor_warnings(scenario, pair, scenario.predictor)
    for name, swept in _swept_beams(scenario).items():
        if swept > carrier.most_ssbs:
            bursts = ", over several bursts" if swept > BEAMS_PER_BURST else ""
            band = f" at {carrier.carrier_ghz:g} GHz, in FR1" if carrier.in_fr1 else ""
            yield (
                f"{name} sweeps {swept} beams{bursts}. That is non-standard: NR "
                f"allows {carrier.most_ssbs} SSBs{band}."
            )
        burst_ms = min(swept, BEAMS_PER_BURST) * SYMBOLS_PER_SSB * carrier.symbol_ms
        if burst_ms > BURST_MS:
            yield (
                f"The SSBs of {name} take {burst_ms:.1f} ms, and a burst has "
                f"{BURST_MS:g}: raise radio.subcarrier_spacing_khz, or sweep fewer beams."
            )


def _swept_beams(scenario: ResolvedScenario) -> dict[str, int]:
    """The number of SSBs in a sweep, by the key that decides it."""
    if scenario.predictor:
        return {"search.predictor": len(scenario.predictor.measured_beams)}
    stage, swept = -1 if scenario.settings.search.method == "exhaustive" else 0, dict[str, int]()
    for pair in scenario.plain_pairs:
        for codebook, name in bs_codebooks(scenario, pair).items():
            key = f"bs.codebooks.{name}"
            swept[key] = max(swept.get(key, 0), len(codebook.stages[stage]))
    return swept


def idle(scenario: ResolvedScenario) -> list[Idle]:
    search = scenario.settings.search
    measuring = ["noise", "detection", "ssb", "refine", "period", "prune"]
    return [
        Idle(
            search.method == "genie",
            "the genie measures nothing",
            [*(f"search.{key}" for key in measuring), "tracking.", "failure.", "handover."],
        ),
        Idle(
            search.method != "hierarchical", "the search is not hierarchical", ["search.branches"]
        ),
        Idle(
            search.method != "predicted",
            "the search is not predicted",
            ["search.predictor", "search.measured_beams", "search.top_k"],
        ),
        Idle(
            not search.noise,
            "search.noise is false",
            ["search.detection_snr_db", "tracking.report_step_db"],
        ),
    ]


def beam_policy(scenario: ResolvedScenario) -> BeamPolicy | None:
    """How beams are found, or None for the genie."""
    search, track = scenario.settings.search, None
    if search.method == "genie":
        return None
    if search.method == "custom":
        remedy = (
            'pass it to Scenario.with_search in Python, or choose "hierarchical", "exhaustive" or '
            '"genie"'
        )
        method = scenario.source.part("search", 'search.method is "custom"', remedy)
    elif scenario.predictor:
        method = Predicted(scenario.predictor, search.top_k).search
    elif search.method == "exhaustive":
        method = Exhaustive().search
    else:
        method = Hierarchical(search.branches).search
    if scenario.settings.tracking.method == "custom":
        remedy = 'pass a policy with a track method in Python, or choose "neighbors"'
        track = scenario.source.part("track", 'tracking.method is "custom"', remedy)
    return FunctionPolicy(method, track)


def sweep_bursts(settings: Settings, bs: Sequence[Codebook], modules: Sequence[Codebook]) -> int:
    """The bursts of one sweep, for sectors with the codebooks `bs` and a device's `modules`."""
    if settings.search.method == "predicted":  # its BS beams fit in one burst
        return sum(len(book.finest) for book in modules)
    stage = -1 if settings.search.method == "exhaustive" else 0
    parts = math.ceil(max(len(book.stages[stage]) for book in bs) / BEAMS_PER_BURST)
    return parts * sum(len(book.stages[stage]) for book in modules)


def search_times_ms(scenario: ResolvedScenario) -> dict[str, float]:
    """`first_search_ms` of each pair and variant whose search is built in and takes time."""
    return {
        pair: first_search_ms(scenario, pair)
        for pair in scenario.pairs
        if scenario.of(pair).settings.search.method not in ("genie", "custom")
    }


def first_search_ms(scenario: ResolvedScenario, pair: str) -> float:
    """The time from a drop's start until the slowest type of UE has its first beams."""
    settings, choice = scenario.of(pair).settings, scenario.choice(pair)
    bs = list(dict.fromkeys(choice.sectors))
    return max(
        _search_ms(settings, bs, [book for book in modules if book])
        for modules in choice.modules.values()
    )


def _search_ms(settings: Settings, bs: list[Codebook], modules: list[Codebook]) -> float:
    search = settings.search
    time_ms = (sweep_bursts(settings, bs, modules) - 1) * search.ssb_period_ms + BURST_MS
    if search.method == "predicted" and search.top_k:
        time_ms += search.refine_ms
    for books in () if search.method in ("exhaustive", "predicted") else (bs, modules):
        for stage in range(1, max(len(book.stages) for book in books)):
            candidates = search.branches * _most_children(books, stage)
            time_ms += search.refine_ms * math.ceil(candidates / BEAMS_PER_BURST)
    return time_ms + settings.tracking.switch_delay_ms


def _most_children(books: list[Codebook], stage: int) -> int:
    """The most beams of this stage that share a parent."""
    families = (
        Counter(parent for parents in book.stages[stage].parents for parent in parents)
        for book in books
        if stage < len(book.stages)
    )
    return max((max(family.values()) for family in families), default=1)
