"""What linksim has understood of a scenario and what a run will cost, as lines of text."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from linksim import network
from linksim.beams.codebook import Codebook
from linksim.beams.gain import beam_power_dbm, peak_gain_dbi
from linksim.core.text import aligned, counted
from linksim.core.workers import Workers
from linksim.network.clock import Timeline
from linksim.network.plan import Plan
from linksim.scenario.antennas.side import Side
from linksim.scenario.build import make_plan
from linksim.scenario.limits import worker_bytes
from linksim.scenario.loading import take_paths
from linksim.scenario.places.place import Place
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.subjects.codebooks import codebook_remarks, identical_codebooks
from linksim.scenario.subjects.scene import height_sources
from linksim.scenario.subjects.search import search_times_ms

_MOST_ROWS = 12
_TRIAL_UES, _TRIAL_MS = 1500, 1000  # The most that is timed. The UEs count over all pairs.


def overview(scenario: ResolvedScenario, whole: bool = False) -> list[str]:
    """The sectors, the UEs, the place and the files' columns. `whole` lists every sector."""
    parts = [
        _sectors(scenario, whole),
        _ues(scenario),
        remarks(scenario.deployment.place) if scenario.deployment.place else [],
        _columns(scenario),
        [*identical_codebooks(scenario), *codebook_remarks(scenario)],
    ]
    return [line for lines in map(list, parts) if lines for line in (*lines, "")]


def remarks(place: Place) -> list[str]:
    """Sentences that describe the place and how it was traced. They ask for no action."""
    found = []
    if buildings := place.buildings:
        sources = height_sources(buildings)
        given, levels = (np.sum(sources == source) for source in ("given", "levels"))
        found.append(
            f"The median roof is {np.median(buildings.height_m):.1f} m high, and the highest "
            f"{buildings.height_m.max():.1f}. Of {counted(len(sources), 'building')}, {given:,} "
            f"{'has' if given == 1 else 'have'} a given height, {levels:,} one from their floors, "
            f"and {len(sources) - given - levels:,} a guessed one."
        )
    if (footprints := place.files.footprints) and (columns := footprints.height_columns):
        found.append(f"Heights are read from the column {', or else '.join(map(repr, columns))}.")
    if (land := place.landscape) and land.terrain:
        levels_m = land.terrain.levels_m
        found.append(f"The ground lies between {levels_m.min():.0f} and {levels_m.max():.0f} m.")
    if land and (canopy := land.canopy):
        area_m2 = np.count_nonzero(canopy.is_leafy) * canopy.step_m**2
        found.append(
            f"Trees of up to {canopy.top_m.max():.0f} m cover {area_m2:,.0f} square metres."
        )
    if place.origin:
        found.append(f"x = y = 0 is at latitude {place.origin[0]}, longitude {place.origin[1]}.")
    if not place.is_traced:
        request, kept = place.request, place.files.kept_paths
        masts, points = len(request.sites_m), len(request.points_m[0])
        is_kept = request.is_in(kept / request.fingerprint)
        work = "has been traced" if is_kept else f"takes {_cpu(request.cpu_seconds)} to trace"
        found.append(
            f"The scene has {counted(points, 'point')} and {counted(masts * points, 'link')}, and "
            f"{work}. Runs keep its paths in {kept}."
        )
        if (count := place.settings.uncertainty.scenes) > 1:
            from linksim.scenario.places.scenes import scenes_cpu_seconds

            found.append(
                f"The drops are spread over {count} plausible scenes, whose first trace takes "
                f"{_cpu(scenes_cpu_seconds(place))} in all."
            )
        return found
    path_set, record = place.path_set, place.path_set.tracing
    sites = f"{len(path_set.sites_m):,} sites" if len(path_set.sites_m) > 1 else "one site"
    found.append(
        f"The path set has {len(path_set.paths):,} paths from {sites} "
        f"to {len(path_set.points_m):,} points. Paths from the masts reach "
        f"{np.count_nonzero(place.reached):,} of them."
    )
    if place.ues and not place.homes:
        distance_m = place.listed_points[1]
        found.append(
            f"Listed UEs are a median of {np.median(distance_m):.1f} m, and at most "
            f"{distance_m.max():.1f} m, from the points whose paths they take."
        )
    how = {
        "scattering": "a scattering coefficient of {}",
        "material": "{} walls",
        "max_interactions": "up to {} interactions on a path",
        "rays": "{} rays from each site",
    }
    if details := [words.format(record[name]) for name, words in how.items() if name in record]:
        found.append(
            f"It was traced by {record.get('tracer') or 'another tool'}, with {', '.join(details)}."
        )
    if "scattering" not in record:
        found.append("It does not state its scattering coefficient.")
    return found


def costs(scenario: ResolvedScenario, workers: Workers) -> Iterator[str]:
    """The time and memory of a run. Raises the `InputError` with which a run would stop."""
    settings, place, memory = scenario.settings, scenario.deployment.place, worker_bytes(scenario)
    cores = min(workers.within_memory(memory, settings.most_drops).width, settings.most_drops)
    if place and not place.is_traced:
        kept = place.files.kept_paths / place.request.fingerprint
        scenario = take_paths(scenario, kept) if place.request.is_in(kept) else scenario
    if (place := scenario.deployment.place) and not place.is_traced:
        yield (
            "Expected time: a drop can be timed once a run has traced the scene. The first run "
            "after installing also compiles, for about a minute."
        )
    else:
        seconds = drop_seconds(make_plan(scenario))
        whole = _duration(math.ceil(settings.most_drops / cores) * seconds)
        yield (
            f"Expected time: about {_duration(seconds)} a drop, so "
            f"{'at most ' if settings.drops == 'auto' else ''}{whole} on "
            f"{counted(cores, 'core')}, and some seconds to start and to draw the report"
        )
    yield f"Expected memory: about {round(memory / 1e6, -1):,.0f} MB for each worker"


def drop_seconds(plan: Plan) -> float:
    """The CPU time of a drop. Of a large or long one, a part is timed and scaled up."""
    timeline, count = plan.timeline, plan.population.count
    many = min(count, max(_TRIAL_UES // len(plan.networks), 100))
    few, short = math.ceil(many / 10), timeline
    if timeline.end_ms > _TRIAL_MS:
        short = replace(timeline, warmup_ms=min(timeline.warmup_ms, 400), duration_ms=100)
    _timed(plan, few, short)  # This loads the kernels, or compiles them.
    seconds = short_s = _timed(plan, many, short)
    if short != timeline:
        longer = replace(short, duration_ms=_TRIAL_MS - short.warmup_ms)
        more_s = max(_timed(plan, many, longer) - short_s, 0)
        seconds += more_s * (timeline.end_ms - short.end_ms) / (longer.end_ms - short.end_ms)
    if many < count:
        growing = max(1 - _timed(plan, few, short) / short_s, 0)
        seconds *= 1 + growing * (count - many) / (many - few)
    return seconds


def _timed(plan: Plan, ues: int, timeline: Timeline) -> float:
    start_s = time.process_time()
    network.run_drop(replace(plan, population=plan.population.sample(ues), timeline=timeline), 0)
    return time.process_time() - start_s


def _peak_eirp_dbm(scenario: ResolvedScenario) -> list[float]:
    """Each sector's highest EIRP, on any finest beam of the pairs that have its settings."""

    @cache
    def of(side: Side, codebook: Codebook, power_dbm: float) -> float:
        fed_dbm = beam_power_dbm(side.antenna, codebook.finest.weights, side.hardware, power_dbm)
        return float((fed_dbm + peaks_dbi(side, codebook)).max())

    @cache
    def peaks_dbi(side: Side, codebook: Codebook) -> np.ndarray:
        return peak_gain_dbi(side.antenna, codebook.finest.weights)

    shown = scenario.distinct_settings[0]
    choices, deployment = [shown.choice(pair) for pair in shown.plain_pairs], shown.deployment
    return [
        max(of(shown.radio_types[radio].side, choice.sectors[k], power_dbm) for choice in choices)
        for k, (radio, power_dbm) in enumerate(
            zip(deployment.radio_types, deployment.power_dbm, strict=True)
        )
    ]


def _sectors(scenario: ResolvedScenario, whole: bool) -> Iterator[str]:
    deployment, layout = scenario.deployment, scenario.deployment.layout
    serving = np.flatnonzero(layout.serves)
    mast, ring = layout.sector_site[serving], len(layout.serves) - len(serving)
    yield f"{counted(len(set(mast)), 'mast')}, {counted(len(serving), 'sector')}" + (
        f", and a ring of {ring} sectors that only interfere" if ring else ""
    )
    x_m, y_m, height_m = layout.sites_m[mast].T
    by_compass = _lists_azimuths(scenario)
    direction_deg = np.round(90 - layout.bearing_deg, 1) % 360 if by_compass else layout.bearing_deg
    columns: dict[str, Sequence[str]] = {
        "mast": [deployment.mast_names[k] or str(k) for k in mast],
        "x (m)": _numbers(x_m),
        "y (m)": _numbers(y_m),
        "height (m)": _numbers(height_m),
        "sector": deployment.sector_names,
        "azimuth (deg)" if by_compass else "bearing (deg)": _numbers(direction_deg),
        "downtilt (deg)": _numbers(deployment.downtilt_deg),
    }
    if deployment.electrical_tilt_deg.any():
        columns["electrical tilt (deg)"] = _numbers(deployment.electrical_tilt_deg)
    columns["power (dBm)"] = _numbers(deployment.power_dbm)
    columns["peak EIRP (dBm)"] = _numbers(_peak_eirp_dbm(scenario))
    if scenario.settings.bs.types:
        columns["type"] = deployment.radio_types
    if any(deployment.fixed_codebooks):
        columns["codebook"] = deployment.fixed_codebooks
    order = serving[np.argsort(mast, kind="stable")]
    # The standard's masts are all alike.
    most = len(order) if whole else 3 if scenario.settings.layout.sites else _MOST_ROWS
    rows = [list(columns)]
    rows += [[_one_line(cells[k]) for cells in columns.values()] for k in order[:most]]
    yield from aligned(rows, text_columns=0).splitlines()
    if len(order) > most:
        yield f"... and {len(order) - most:,} more, which --settings lists."
    yield (
        "Azimuths run clockwise from north (+y)."
        if by_compass
        else "Bearings run from +x (east) towards +y (north)."
    )


def _lists_azimuths(scenario: ResolvedScenario) -> bool:
    named = scenario.files.get("layout.site_file")
    use = named.columns.get(named.path) if named else None
    return use is not None and "azimuth_deg" in use.used.values()


def _ues(scenario: ResolvedScenario) -> Iterator[str]:
    deployment = scenario.deployment
    origin = (
        "on tracks"
        if deployment.tracks
        else "from a list"
        if deployment.ues
        else "dropped at random"
    )
    samples = (
        scenario.settings.most_drops
        * deployment.ue_count
        * len(scenario.settings.timeline.sample_ticks)
    )
    who = f"{counted(deployment.ue_count, 'UE')} {origin}"
    if homes := deployment.homes:
        points = counted(len(homes.mounts.home), "mounting point")
        active = f"{homes.active_share * len(homes):,.1f} of them active"
        who = f"{counted(len(homes), 'home')} with {points}, on average {active}"
    yield f"{who}, {samples:,} samples for each pair"
    if homes and homes.footprints is not None:
        first = _one_line(", ".join(homes.ids[:3]))
        yield f"Their ids begin {first}. To take them from another column, set scene.id_property."
    listed = Counter(deployment.listed_ue_types)
    for name, ue_type in scenario.ue_types.items() if scenario.settings.ue.types else ():
        yield f"  {name}: about {listed[name] + ue_type.share * listed['']:,.0f}"
    if times_ms := sorted(search_times_ms(scenario).values()):
        span = " to ".join(f"{time_ms:g}" for time_ms in sorted({times_ms[0], times_ms[-1]}))
        yield f"They have their first beams after {span} ms."


def _columns(scenario: ResolvedScenario) -> Iterator[str]:
    seen = set()
    for key, named in scenario.files.items():
        use = named.columns.get(named.path)
        if use and named.path not in seen:
            seen.add(named.path)
            used = [
                heading if heading == name else f"{heading} (as {name})"
                for heading, name in use.used.items()
            ]
            yield f"{key}, {_one_line(named.name)}"
            yield f"  columns used: {_one_line(', '.join(used))}"
            yield f"  columns not used: {_one_line(', '.join(use.unused)) or 'none'}"


def _cpu(seconds: float) -> str:
    return f"about {counted(max(round(seconds), 1), 'CPU second')}"


def _duration(seconds: float) -> str:
    if seconds < 99:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def _numbers(values: Sequence[float] | np.ndarray) -> list[str]:
    return [f"{value:z.1f}" for value in values]


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
