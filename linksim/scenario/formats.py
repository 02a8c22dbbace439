"""The formats of the scenario file, and the migration from each to the next.

A format fixes which keys there are and what they mean. A key that a file leaves out has today's
default, whatever its format. Only a stored result is opened with the defaults that it ran with.
"""

from collections.abc import Mapping
from typing import Any

from linksim.errors import InputError
from linksim.nr.power_control import p0_per_block_dbm
from linksim.scenario.document import changed, flattened

FORMAT = 2
_MOTION, _SPACING = "channel.cluster_motion", "radio.subcarrier_spacing_khz"
_P0, _NOMINAL_P0 = "radio.uplink_p0_dbm", "radio.uplink_p0_nominal_dbm"
# Both releases wrote format 1. A run stored every key that had an effect, so these are the values
# of the keys that it left out, where they are not today's defaults.
_BOTH: dict[str, Any] = {
    "bs.hardware.power_limit": "total",
    "ue.hardware.power_limit": "total",
    "radio.tdd": "off",
    "channel.clustered_sites": "all",
    "duration_ms": 100,
}
UNWRITTEN = {
    "0.1.0": _BOTH | {"compare.weak_interference_db": "off"},
    "0.2.0": _BOTH,
}


def as_it_ran(document: dict[str, Any], release: str) -> dict[str, Any]:
    """The scenario of a stored result, with the values that "0.1.0" or "0.2.0" left unwritten."""
    if document.get("format") != 1:
        return document
    keys, unwritten = flattened(document), dict(UNWRITTEN[release])
    if release == "0.1.0" and "channel.update_m" in keys:  # It was stored only if a UE moved.
        unwritten[_MOTION] = "fields"
    document = changed(document, {name: unwritten[name] for name in unwritten.keys() - keys})
    for variant in _variants(document):
        for name in unwritten.keys() & variant.get("unset", ()):
            variant["unset"].remove(name)
            variant.setdefault("set", {})[name] = unwritten[name]
    return document


def migrated(document: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """A document in today's format, and warnings of what is lost. No number means today's."""
    number = document.get("format")
    return _from_format_1(document) if type(number) is int and number == 1 else (document, [])


def check_format(document: Mapping[str, Any]) -> None:
    """Refuse a later format, and say what to write for a key that only an earlier one has."""
    keys = flattened(document)
    if type(number := keys.get("format")) is int and number > FORMAT:
        raise InputError(
            f"format is {number}, which a newer linksim wrote; this one reads up to {FORMAT}"
        )
    if _MOTION in keys:
        raise InputError(
            f"{_MOTION} is no longer a key; remove it. A moving UE's clusters always change as "
            "fixed scatterers would make them (procedure A)"
        )
    if _P0 in keys:
        nominal_dbm = _nominal_p0_dbm(keys)
        value = "" if nominal_dbm is None else f" = {nominal_dbm:.2f}"
        raise InputError(
            f"{_P0} is no longer a key; write {_NOMINAL_P0}{value}, which is for 180 kHz as a "
            "network signals it"
        )


def _from_format_1(document: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Format 2 has one model of moving clusters, and only the P0 that a network signals."""
    keys, notes = flattened(document), []
    changes: dict[str, Any] = {"format": 2}
    if _MOTION in keys:
        changes[_MOTION] = None
    if keys.get(_MOTION) == "fields":
        notes.append(
            f'{_MOTION} was "fields", a model that linksim no longer has. In a new run the '
            "clusters follow procedure A, and moving UEs switch beams less often."
        )
    if _NOMINAL_P0 not in keys and (nominal_dbm := _nominal_p0_dbm(keys)) is not None:
        changes |= {_P0: None, _NOMINAL_P0: nominal_dbm}
    document = changed(document, changes)
    for variant in _variants(document):
        given, unset = variant.get("set", {}), variant.get("unset", [])
        if not (isinstance(given, dict) and isinstance(unset, list)):
            continue
        given = flattened(given, whole="kind")
        inherited = {name: value for name, value in keys.items() if name not in unset}
        nominal_dbm = _nominal_p0_dbm(inherited | given)
        differs = _P0 in given or _SPACING in given or _SPACING in unset
        if differs and nominal_dbm is not None and _NOMINAL_P0 not in given:
            given.pop(_P0, None)
            variant["set"] = given | {_NOMINAL_P0: nominal_dbm}
        if _P0 in unset:
            variant["unset"] = [_NOMINAL_P0 if name == _P0 else name for name in unset]
    return document, notes


def _nominal_p0_dbm(keys: Mapping[str, Any]) -> float | None:
    """What `radio.uplink_p0_dbm`, the power of one resource block, comes to in 180 kHz."""
    p0_dbm, spacing_khz = keys.get(_P0), keys.get(_SPACING, 120)
    if isinstance(p0_dbm, int | float) and isinstance(spacing_khz, int) and spacing_khz > 0:
        return round(p0_dbm - p0_per_block_dbm(0, spacing_khz), 4)
    return None


def _variants(document: dict[str, Any]) -> list[dict[str, Any]]:
    """The variants' tables, in a document that has not been validated."""
    compare = document.get("compare")
    variants = compare.get("variants") if isinstance(compare, dict) else None
    tables = variants.values() if isinstance(variants, dict) else ()
    return [table for table in tables if isinstance(table, dict)]
