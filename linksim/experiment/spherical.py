"""A scenario's spherical coverage: each UE codebook in each grip, its bounds, and the verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from linksim.beams.coverage import spherical as sphere
from linksim.beams.coverage.requirements import POWER_CLASSES, Requirement
from linksim.beams.coverage.spherical import Coverage
from linksim.experiment.verdict import Verdict
from linksim.scenario.antennas import spherical
from linksim.scenario.antennas.devices import Grip, UeType
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.scenario import Scenario
from linksim.scenario.subjects import antenna, codebooks, ue
from linksim.scenario.subjects.ue import NO_GRIP

SETTABLE, IDEAL = "hardware bound", "ideal weights"  # No codebook's name has a space.
LOW_PERCENT = 20
_TRIFLE_DB = 0.1


@dataclass(frozen=True, eq=False)
class DeviceCoverage:
    """The spherical coverage of one UE type.

    Attributes
    ----------
    requirement
        Its lines, if it has any and its patterns are possible.
    excess
        If a pattern radiates more than it is fed, how many times that power; otherwise 0.
    by_grip
        By grip, and then by codebook, with `SETTABLE` and `IDEAL` last.
    """

    ue_type: UeType
    requirement: Requirement | None
    grips: list[Grip]
    by_grip: dict[str, dict[str, Coverage]]
    excess: float = 0.0

    @property
    def percent(self) -> float:
        """The percentile by which codebooks are ranked."""
        return self.requirement.percent if self.requirement else 50

    @property
    def percents(self) -> list[float]:
        """Those that tables show: the 20th, `percent`, and the peak."""
        return sorted({LOW_PERCENT, self.percent, 100})

    def eirp_dbm(self, grip: str, codebook: str) -> tuple[float, float]:
        """The EIRP at `percent`, and the peak EIRP."""
        at_percent, peak = self.by_grip[grip][codebook].percentiles([self.percent, 100])[1]
        return float(at_percent), float(peak)

    @property
    def ranked(self) -> list[str]:
        """The codebooks by the lines that they meet in free space, and then by their EIRP there."""

        def merit(name: str) -> tuple[int, float]:
            (level_dbm, peak_dbm), line = self.eirp_dbm(NO_GRIP, name), self.requirement
            met = line and (level_dbm >= line.coverage_eirp_dbm) + (peak_dbm >= line.peak_eirp_dbm)
            return -(met or 0), -round(level_dbm, 6)

        return sorted((name for name in self.by_grip[NO_GRIP] if " " not in name), key=merit)


@dataclass(frozen=True, eq=False, repr=False)
class SphericalCoverage:
    """The EIRP of a scenario's UE codebooks over the sphere, from `spherical_coverage`.

    Printed, it shows its verdict. With several UE types, each table has a column `type`.

    Attributes
    ----------
    scenario : Scenario
    devices : list
        What was found for each UE type, direction by direction.
    """

    scenario: Scenario
    devices: list[DeviceCoverage]

    @cached_property
    def table(self) -> pd.DataFrame:
        """coverage.csv: `gain_dbi` and `eirp_dbm` for each `codebook`, `grip` and `percent`."""
        return self._by_percent(list(self.scenario.settings.ue.codebooks))

    @cached_property
    def bound(self) -> pd.DataFrame:
        """bound.csv: the same for ideal weights, and as `hardware_gain_dbi` and
        `hardware_eirp_dbm` for the best weights that the hardware can set."""
        ideal, settable = (self._by_percent([name]) for name in (IDEAL, SETTABLE))
        columns = {f"hardware_{name}": settable[name] for name in ("gain_dbi", "eirp_dbm")}
        return ideal.drop(columns="codebook").assign(**columns)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """For each codebook or bound and each grip, the EIRP at 20%, at 50% and at the peak."""
        table = self._by_percent([*self.scenario.settings.ue.codebooks, SETTABLE, IDEAL])
        names = {LOW_PERCENT: "eirp_20_dbm", 50: "eirp_50_dbm", 100: "peak_eirp_dbm"}
        keys = [key for key in ("type", "codebook", "grip") if key in table]
        wide = table.pivot_table("eirp_dbm", keys, "percent", sort=False)[list(names)]
        return wide.rename(columns=names).rename_axis(columns=None).reset_index()

    @cached_property
    def verdict(self) -> Verdict:
        """Each type's best codebook, with its margins, its bounds and its worst grip."""
        return _verdict(self.devices)

    @cached_property
    def notes(self) -> list[str]:
        """Warnings about the devices and their files."""
        return _warnings(self.scenario, self.devices)

    def _by_percent(self, names: list[str]) -> pd.DataFrame:
        percent, frames = np.arange(101), []
        for device in self.devices:
            for name in names:
                for grip, by_codebook in device.by_grip.items():
                    gain_dbi, eirp_dbm = by_codebook[name].percentiles(percent)
                    columns = {"codebook": name, "grip": grip, "percent": percent}
                    columns |= {"gain_dbi": gain_dbi, "eirp_dbm": eirp_dbm}
                    columns |= {"type": device.ue_type.name} if self.devices[1:] else {}
                    frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True).round(4)

    def __repr__(self) -> str:
        return repr(self.verdict)

    def _repr_html_(self) -> str:
        return self.verdict._repr_html_()


def spherical_coverage(scenario: Scenario) -> SphericalCoverage:
    """Find each UE codebook's best beam in every direction, without a hand and in each grip.

    Parameters
    ----------
    scenario
        What `load_scenario` gives. Only its UE devices count, and no network is run.

    Returns
    -------
    The tables and the verdict. `write_report` draws their page.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError("this takes a Scenario: pass the file's name through load_scenario")
    with threadpool_limits(1):  # more threads only spin on these small products
        devices = [_device(scenario, ue_type) for ue_type in scenario.ue_types.values()]
    return SphericalCoverage(scenario, devices)


def _device(scenario: Scenario, ue_type: UeType) -> DeviceCoverage:
    requirement, grips = spherical.requirement(scenario, ue_type), spherical.all_grips(ue_type)
    by_grip = {}
    for grip in grips:
        found = {
            name: sphere.spherical_coverage([*spherical.module_beams(ue_type, name, grip).values()])
            for name in scenario.settings.ue.codebooks
        }
        # Where not every setting is tried, a codebook's beam may be the best that is known.
        known = [spherical.bound(ue_type, grip, settable=True), *found.values()]
        found[SETTABLE] = replace(
            known[0],
            gain_dbi=np.max([coverage.gain_dbi for coverage in known], axis=0),
            eirp_dbm=np.max([coverage.eirp_dbm for coverage in known], axis=0),
        )
        by_grip[grip.name] = found | {IDEAL: spherical.bound(ue_type, grip)}
    radiated = max(sphere.radiated_share(module.side.antenna) for module in ue_type.modules)
    excess = radiated if radiated > sphere.MOST_RADIATED else 0.0
    return DeviceCoverage(ue_type, None if excess else requirement, grips, by_grip, excess)


def _warnings(scenario: ResolvedScenario, coverages: list[DeviceCoverage]) -> list[str]:
    notes = [note for subject in (antenna, ue, codebooks) for note in subject.warnings(scenario)]
    notes += scenario.file_notes
    notes = [note for note in notes if note.startswith("ue.")]
    for device in coverages:
        if device.requirement is None and not device.excess:
            notes.append(
                f"There are no standard lines for power class "
                f"{device.ue_type.keys.spherical_coverage.power_class} at "
                f"{scenario.settings.radio.carrier_ghz:g} GHz; set ue.spherical_coverage.band, or "
                "give the lines there."
            )
    return list(dict.fromkeys(notes))


def lines_in_words(scenario: ResolvedScenario, device: DeviceCoverage) -> str:
    """Where a type's lines come from, with a star on each figure that is from memory."""
    line, keys = device.requirement, device.ue_type.keys.spherical_coverage
    if line is None:
        return ""
    stars = {name: "*" if name in line.from_memory else "" for name in vars(line)}
    given = list(keys.model_dump(exclude_none=True, exclude={"power_class", "band"}))
    standard = (
        f"TS 38.101-2 clause 6.2.1 for power class {keys.power_class} "
        f"({POWER_CLASSES[keys.power_class]}) in band {spherical.band(scenario, device.ue_type)}"
    )
    parts = (
        f"The lines are {line.coverage_eirp_dbm:g} dBm{stars['coverage_eirp_dbm']} at "
        f"{line.percent:g}%{stars['percent']} and a peak of {line.peak_eirp_dbm:g} "
        f"dBm{stars['peak_eirp_dbm']}, from {'the scenario' if len(given) == 3 else standard}.",
        f"The scenario sets {' and '.join(given)}." if 0 < len(given) < 3 else None,
        "A figure with * is from memory; check it in the standard." if line.from_memory else None,
    )
    return " ".join(filter(None, parts))


def _verdict(devices: list[DeviceCoverage]) -> Verdict:
    decisions, worths, reasons, caveats, rows = [], [], list[str](), list[str](), []
    for device in devices:
        on = f" on {device.ue_type.name}" if devices[1:] else ""
        decision, worth = _decision(device, on)
        decisions.append(decision)
        worths.append(worth)
        if not device.excess:
            reasons += _headroom(device, on)
            caveats += _better_in_a_grip(device, on)
        for grip, by_codebook in device.by_grip.items():
            for name in (*device.ranked, SETTABLE, IDEAL):
                row = {"codebook": f"{name}{on}", "grip": grip}
                levels_dbm = by_codebook[name].percentiles(device.percents)[1]
                for percent, level_dbm in zip(device.percents, levels_dbm, strict=True):
                    heading = f"EIRP at {percent:g}%" if percent < 100 else "peak"
                    row[f"{heading}, dBm"] = f"{level_dbm:z.1f}"
                rows.append(row)
    caveats += [
        "Nothing here is random, so the figures are as accurate as the element patterns. They do "
        "not replace a conformance test.",
        "The standard's requirement applies without a hand.",
    ]
    best, *others = devices[0].ranked
    is_one = len({device.ranked[0] for device in devices}) == 1
    return Verdict(
        " ".join(filter(None, decisions)),
        (" ".join(worths), *reasons),
        tuple(caveats),
        pd.DataFrame(rows).fillna("-"),
        best if is_one and not any(device.excess for device in devices) else None,
        best,
        others[0] if others else None,
    )


def _decision(device: DeviceCoverage, on: str) -> tuple[str, str]:
    """What to use on one type, and what that is worth."""
    if device.excess:
        return f"There is no verdict{on}.", (
            f"An element's pattern radiates {device.excess:.2f} times the power that it is fed, "
            "which no antenna can, so every EIRP may be too high. Check the export and the "
            "incident power, or the element's gain."
        )
    (best, *rivals), line = device.ranked, device.requirement
    level_dbm, peak_dbm = device.eirp_dbm(NO_GRIP, best)
    decision = f"Use {best}{on}." if rivals else ""
    worth = (
        f"Without a hand, {best}{on} has an EIRP of {level_dbm:z.1f} dBm at {device.percent:g}% "
        f"and a peak of {peak_dbm:z.1f} dBm."
    )
    if line:
        margins = level_dbm - line.coverage_eirp_dbm, peak_dbm - line.peak_eirp_dbm
        worth += (
            f" Its margins over the requirement are {margins[0]:+z.1f} and {margins[1]:+z.1f} dB."
        )
        places = f"at {device.percent:g}%", "at the peak"
        missed = [place for place, margin in zip(places, margins, strict=True) if margin < 0]
        outcome = f"{'misses' if missed else 'meets'} the required EIRP "
        outcome += " and ".join(missed or places)
        subject = f"{best} covers best{on}, but" if missed else f"Use {best}{on}: it"
        decision = f"{subject if rivals else best + on} {outcome}."
    for rival in rivals[:1]:
        lead_db = level_dbm - device.eirp_dbm(NO_GRIP, rival)[0]
        worth += f" At {device.percent:g}%, its lead over {rival} is {lead_db:z.1f} dB."
    return decision, worth


def _headroom(device: DeviceCoverage, on: str) -> Iterator[str]:
    best = device.ranked[0]
    level_dbm, settable_dbm, ideal_dbm = (
        device.eirp_dbm(NO_GRIP, name)[0] for name in (best, SETTABLE, IDEAL)
    )
    yield (
        f"At {device.percent:g}%{on}, the best weights of this hardware would add "
        f"{settable_dbm - level_dbm:z.1f} dB, and ideal weights {ideal_dbm - level_dbm:z.1f}."
    )
    if held := [grip for grip in device.by_grip if grip != NO_GRIP]:
        worst = min(held, key=lambda grip: device.eirp_dbm(grip, best))
        loss_db = level_dbm - device.eirp_dbm(worst, best)[0]
        yield f"The grip {worst} costs it {loss_db:z.1f} dB at {device.percent:g}%."


def _better_in_a_grip(device: DeviceCoverage, on: str) -> Iterator[str]:
    best = device.ranked[0]
    for grip in (grip for grip in device.by_grip if grip != NO_GRIP):
        levels_dbm = {name: device.eirp_dbm(grip, name)[0] for name in device.ranked}
        leader = max(levels_dbm, key=levels_dbm.__getitem__)
        if (lead_db := levels_dbm[leader] - levels_dbm[best]) > _TRIFLE_DB:
            yield f"In the grip {grip}{on}, {leader} is {lead_db:.1f} dB better than {best}."
