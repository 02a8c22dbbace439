"""From a scenario's source to the resolved scenario."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from linksim.errors import InputError, blaming
from linksim.scenario.antennas.devices import build_devices
from linksim.scenario.document import changed, flattened, plain, put_aside
from linksim.scenario.formats import migrated
from linksim.scenario.inputs import FROM_PYTHON, Inputs, Source
from linksim.scenario.limits import check_codebooks, check_size
from linksim.scenario.places.deployment import Deployment, build_deployment
from linksim.scenario.places.place import Place
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.settings import Settings, require_known, resolve, validate
from linksim.scenario.subjects.channel import CONSISTENT_BEYOND_M, journey_m
from linksim.scenario.subjects.compare import check_same_ues, variant_changes
from linksim.scenario.subjects.layout import check_room, check_tracks
from linksim.scenario.subjects.predictor import check_predictor, read_predictor
from linksim.scenario.subjects.search import search_times_ms
from linksim.scenario.subjects.traffic import time_for_files_ms


def resolve_source(source: Source, changes: Mapping[str, Any]) -> ResolvedScenario:
    """The scenario of this source, with dotted keys changed.

    Raises `InputError` with a sentence on the first thing that is wrong.
    """
    with blaming(source.path):
        scenario = _resolve(_with_changes(source, changes), source.results)
        scenario = _warmed_up(_long_enough_for_files(scenario))
        check_tracks(scenario)
        check_codebooks(scenario)
        check_room(scenario)
    return scenario


def take_paths(scenario: ResolvedScenario, folder: Path) -> ResolvedScenario:
    """The scenario and its variants on the paths that were traced for its scene."""
    from linksim.io.path_sets import read_path_set

    if not (place := scenario.deployment.place):
        raise InputError("there is no [scene] whose paths these could be")
    inputs = Inputs(scenario.source)
    path_set = inputs.read("channel.path_set", str(folder.absolute()), read_path_set)
    return on_place(scenario, place.with_paths(path_set), folder, inputs)


def on_place(
    scenario: ResolvedScenario, place: Place, folder: Path, read: Inputs | None = None
) -> ResolvedScenario:
    """The same for a place that has the folder's paths. To be stored, it needs what was `read`."""
    key, name, inputs = "channel.path_set", str(folder.absolute()), read or Inputs(scenario.source)

    def traced(before: ResolvedScenario) -> ResolvedScenario:
        source = before.source
        return replace(
            before,
            settings=_updated(before.settings, channel={"path_set": name}),
            deployment=replace(before.deployment, place=place),
            variants={label: traced(variant) for label, variant in before.variants.items()},
            source=replace(
                source,
                document=changed(source.document, {key: name}),
                contents={**source.contents, **inputs.contents},
                results={**source.results, **inputs.results},
            ),
            files={**before.files, **inputs.files},
        )

    check_codebooks(scenario := traced(scenario))
    return scenario


def _long_enough_for_files(scenario: ResolvedScenario) -> ResolvedScenario:
    """The default duration suits the traffic of every variant, since they all share it."""
    source = scenario.source
    if source.document.get("duration_ms") is not None:
        return scenario
    everyone = (scenario, *scenario.variants.values())
    needed_ms = max(time_for_files_ms(one.settings.traffic) for one in everyone)
    if needed_ms <= scenario.settings.duration_ms:
        return scenario
    return _resolve(source, source.results, defaults={"duration_ms": needed_ms})


def _warmed_up(scenario: ResolvedScenario) -> ResolvedScenario:
    """The default warm-up lasts until every pair has its beams, which only the codebooks tell."""
    written = flattened(scenario.source.document)
    needed_ms = max(search_times_ms(scenario).values(), default=0)
    if written.get("warmup_ms") is not None or needed_ms <= scenario.settings.warmup_ms:
        return scenario
    warmup_ms = 100.0 * math.ceil(needed_ms / 100)

    def longer(before: ResolvedScenario) -> ResolvedScenario:
        settings = before.settings.model_copy(update={"warmup_ms": warmup_ms})
        if written.get("channel.spatial_consistency") is None:
            moves = journey_m(settings, before.deployment) > CONSISTENT_BEYOND_M
            settings = _updated(settings, channel={"spatial_consistency": moves})
        variants = {label: longer(variant) for label, variant in before.variants.items()}
        return replace(before, settings=settings, variants=variants)

    return longer(scenario)


def _updated(settings: Settings, channel: dict[str, Any]) -> Settings:
    return settings.model_copy(update={"channel": settings.channel.model_copy(update=channel)})


def _with_changes(source: Source, changes: Mapping[str, Any]) -> Source:
    for name, value in changes.items():
        if value is None:
            require_known(name)
    contents = dict(source.contents)
    document, notes = migrated(_frames_as_files(source.document, "", source.folder, contents))
    changes = _frames_as_files(changes, "", source.folder, contents)
    before = flattened(document)
    place_changes = _other_place_put_aside(before, changes)
    displaced = {name: entry for name, entry in source.put_aside.items() if name not in changes} | {
        name: (before[name], rival)
        for name, rival in put_aside(document, changes).items()
        if name.endswith("_file") and name in before
    }
    if "channel.path_set" in place_changes:
        scene_key = next(name for name in changes if name.startswith(("scene", "uncertainty")))
        displaced["channel.path_set"] = before["channel.path_set"], scene_key
    document = changed(document, {**changes, **place_changes})
    after = flattened(document)
    given = {
        key: book
        for key, book in source.codebooks.items()
        if after.get(f"{key}.path") == FROM_PYTHON
    }
    return replace(
        source,
        document=document,
        codebooks=given,
        put_aside=displaced,
        contents=contents,
        changed_keys=(*source.changed_keys, *changes),
        notes=(*source.notes, *notes),
    )


def _other_place_put_aside(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, None]:
    """A path set given from outside replaces the file's scene, and a changed scene its path set."""
    maps = {"scene", "scene.buildings", "scene.terrain", "scene.trees", "scene.file"}
    if not maps & {*keys, *changes}:
        return {}
    given = [name for name, value in changes.items() if value is not None]
    sets_scene = any(name.startswith("scene") for name in given)
    if "channel.path_set" in changes:
        return {} if sets_scene or changes["channel.path_set"] is None else {"scene": None}
    sets_scene |= any(name.startswith("uncertainty") for name in given)
    return {"channel.path_set": None} if sets_scene and "channel.path_set" in keys else {}


def _frames_as_files(value: Any, key: str, folder: Path, contents: dict[Path, bytes]) -> Any:
    """Put each data frame into `contents` as a CSV file, and that file's name in its place."""
    if isinstance(value, Mapping):
        return {
            name: _frames_as_files(inner, name, folder, contents) for name, inner in value.items()
        }
    if not hasattr(value, "to_csv") or not hasattr(value, "columns"):
        return plain(value)
    data = value.to_csv(index=value.index.name is not None).encode()
    name = f"{key.rpartition('.')[2]} data frame {hashlib.sha256(data).hexdigest()[:8]}.csv"
    contents[folder / name] = data
    return name


def _resolve(
    source: Source,
    earlier: Mapping[Any, Any],
    base: Deployment | None = None,
    defaults: dict[str, Any] | None = None,
) -> ResolvedScenario:
    written = validate(source.document | (defaults or {}))
    inputs = Inputs(replace(source, results=earlier))
    deployment = build_deployment(written, inputs, source.sector_codebooks, base)
    settings = resolve(written, deployment, source.path.stem)
    check_size(settings, deployment)
    radio_types, ue_types = build_devices(settings, deployment, inputs, source.codebooks)
    predictor = read_predictor(settings, inputs)
    source = replace(source, contents=inputs.contents, results=inputs.results)
    variants: dict[str, ResolvedScenario] = {}
    scenario = ResolvedScenario(
        settings,
        deployment,
        radio_types,
        ue_types,
        variants,
        source,
        inputs.files,
        tuple(inputs.notes),
        predictor=predictor,
    )
    check_predictor(scenario)
    masts = deployment  # and those that variants add, so that all number them alike
    for name, keys in sorted(settings.compare.variants.items(), key=lambda item: item[1].apart):
        parts = {**source.parts, **source.variant_parts.get(name, {})}
        start = replace(
            source, parts=parts, variant_parts={}, sector_codebooks=keys.sector_codebooks
        )
        with blaming(f"compare.variants.{name}"):
            start = replace(_with_changes(start, variant_changes(keys)), put_aside=source.put_aside)
            listed = masts if "layout.site_file" in variant_changes(keys) else None
            known = {**earlier, **inputs.results}
            variants[name] = variant = _resolve(start, known, listed, defaults)
            masts = masts.with_masts_of(variant.deployment, keys.apart) if listed else masts
            check_same_ues(scenario, variant)
            _check_same_taps(scenario, variant)
        inputs.contents.update(variant.source.contents)
        inputs.results.update(variant.source.results)
    if masts is deployment:
        return scenario
    return replace(scenario, deployment=replace(deployment, place=masts.place))  # traced for all


def _check_same_taps(scenario: ResolvedScenario, variant: ResolvedScenario) -> None:
    settings = scenario.settings
    widths = {
        radio.carriers * radio.bandwidth_mhz for radio in (settings.radio, variant.settings.radio)
    }
    if len(widths) > 1 and scenario.deployment.place and settings.channel.fading:
        raise InputError(
            "radio.bandwidth_mhz x radio.carriers cannot differ in a variant in a traced place, "
            "where it decides which paths fade together. Sweep it, or set channel.fading to false"
        )
