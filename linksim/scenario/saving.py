"""A scenario as files that stand alone."""

import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from linksim.scenario.document import changed
from linksim.scenario.files.codebooks import write_codebook
from linksim.scenario.notes import idle_keys, was_chosen
from linksim.scenario.scenario import Scenario

SCENARIO_FILE = "scenario.toml"


def resolved_document(scenario: Scenario) -> dict[str, Any]:
    """Every setting that has an effect, defaults included."""
    idle = {name: None for name in idle_keys(scenario) if not was_chosen(scenario, name)}
    document = changed(scenario.settings.model_dump(exclude_none=True), idle)
    return {name: value for name, value in document.items() if value not in ({}, "")}


def standalone_files(scenario: Scenario) -> dict[str, bytes]:
    """The resolved scenario and a copy of each file that it names, by relative path."""
    document, files = _with_copies(scenario)
    return {SCENARIO_FILE: tomli_w.dumps(document).encode(), **files}


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """All that decides a drop's samples, key by key. A file stands as a digest of its content."""
    document, files = _with_copies(scenario)
    document = changed(document, {"drops": None, "compare.target_interval": None})
    return {
        name: hashlib.sha256(files[value]).hexdigest() if str(value) in files else json.dumps(value)
        for name, value in _flat(document).items()
    }


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= (
            _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return flat


def _with_copies(scenario: Scenario) -> tuple[dict[str, Any], dict[str, bytes]]:
    contents = dict(scenario.files)
    for place in scenario.source.codebooks:
        side, _, name = place.split(".")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "codebook.json")
            write_codebook(getattr(scenario, side).ideal[name], path)
            contents[f"{place}.path"] = ".json", path.read_bytes()
    paths = {
        key: f"inputs/{key.removesuffix('.path')}{suffix}" for key, (suffix, _) in contents.items()
    }
    files = {paths[key]: data for key, (_, data) in contents.items()}
    return changed(resolved_document(scenario), paths), files
