"""Warnings about a scenario that can run, but may not mean what its author expects."""

import functools
from typing import Any

from linksim.scenario.document import flattened
from linksim.scenario.formats import UNWRITTEN
from linksim.scenario.places.sites import default_isd_m
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.settings import all_keys, of_subjects
from linksim.scenario.subjects.radio import UE_SENDING_KEYS


def scenario_notes(scenario: ResolvedScenario, spherical: bool = False) -> list[str]:
    """Everything that `linksim check` and the report warn of before a drop has run.

    Work on `spherical` coverage uses the UE's power, whatever the direction of the data.
    """
    notes = _warnings(scenario)
    idle = [idle_keys(variant) for variant in scenario.distinct_settings]
    notes += [
        f"{name} has no effect here, since {reason}."
        for name, reason in idle[0].items()
        if was_chosen(scenario, name)
        and not (spherical and name in UE_SENDING_KEYS)
        and all(name in keys for keys in idle)
        and _written(scenario, name) not in _supplied(scenario, name)
    ]
    for name, variant in scenario.variants.items():
        notes += [f"Variant {name}: {note}" for note in _warnings(variant) if note not in notes]
        changes = flattened(scenario.settings.compare.variants[name].set)
        notes += [
            f"Variant {name}: {key} has no effect there, since {reason}."
            for key, reason in idle_keys(variant).items()
            if key in changes and was_chosen(variant, key) and not was_chosen(scenario, key)
        ]
    return notes


def was_chosen(scenario: ResolvedScenario, name: str) -> bool:
    """Whether the author set a key to something other than its fixed default."""
    return _written(scenario, name) not in (None, _defaults()[name])


def idle_keys(scenario: ResolvedScenario) -> dict[str, str]:
    """The keys that other keys leave nothing to do, each with the reason."""
    rules = [rule for idle in of_subjects("idle") for rule in idle(scenario) if rule.applies]
    return {
        name: rule.reason
        for name in _defaults()
        for rule in reversed(rules)
        if name.startswith(tuple(rule.prefixes))
    }


@functools.cache
def _defaults() -> dict[str, Any]:
    """Every key, with its fixed default or None."""
    return {name: schema.get("default") for name, schema in all_keys()}


def _warnings(scenario: ResolvedScenario) -> list[str]:
    found = [note for warnings in of_subjects("warnings") for note in warnings(scenario)]
    return list(dict.fromkeys([*found, *scenario.file_notes]))


def _written(scenario: ResolvedScenario, name: str) -> Any:
    value: Any = scenario.source.document
    for part in name.split("."):
        value = (value or {}).get(part)
    return value


def _supplied(scenario: ResolvedScenario, name: str) -> list[Any]:
    """Values that linksim may have written into a stored scenario, and which are no mistake."""
    usual = {
        "layout.isd_m": default_isd_m(scenario.settings.layout, scenario.deployment.cells.sites_m),
        "layout.ue_height_m": scenario.model.facts["ue_height_m"],
        "layout.min_distance_m": scenario.model.facts["min_distance_m"],
    }
    return [values.get(name) for values in (usual, *UNWRITTEN.values())]
