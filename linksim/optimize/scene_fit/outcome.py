"""A finished fit, the scenario that it gives, and its folder."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linksim.experiment.folder import Folder, Kind
from linksim.experiment.record import RECORD, from_record, scenario_files
from linksim.experiment.verdict import Verdict
from linksim.io.text import read_bytes, reading_as, write_files
from linksim.optimize.scene_fit.wording import MODELS, errors_of, fit_verdict
from linksim.scenario.saving import INPUTS, SCENARIO_FILE, files_as_written
from linksim.scenario.scenario import Scenario

ERRORS_FILE, FITTED_FILE = "errors.csv", "fitted-scenario.toml"
_TABLES = ("parameters", "readings")
_RESERVED = (SCENARIO_FILE, RECORD, ERRORS_FILE, FITTED_FILE, "report.html", "figures", "tables")
FIT = Kind("fit", 1, (*_RESERVED, *(f"{name}.parquet" for name in _TABLES)), {"fit": dict})


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A place fitted to a drive test, from `fit_scene` or `load_fit`.

    Attributes
    ----------
    unfitted : Scenario
        The scenario as it was given.
    parameters : pandas.DataFrame
        A row for each `parameter`, `of` a sector or a device, with its range from `low` to `high`
        and the one before. Its `status` is "fitted", "given", "open" where the readings allow all
        of the earlier range, or "wide" where they only shift it. `suspected` is an error of
        bearing or tilt that the readings suggest but do not prove. The scenario leaves it out.
    readings : pandas.DataFrame
        A row for each reading, by its `line` in the file. `measured_db` is the RSRP or minus the
        path loss. `unfitted_db`, `fitted_db` and `log_distance_db` predict it from the other folds.
    facts : mapping
        The options, the `materials` that the readings allow, and the unexplained spread.
    folder : Path or None
        Where it is stored.
    """

    unfitted: Scenario
    parameters: pd.DataFrame
    readings: pd.DataFrame
    facts: Mapping[str, Any]
    folder: Path | None = None

    @cached_property
    def errors(self) -> pd.DataFrame:
        """`model`, `bias_db` and `rmse_db` on held-out stretches. A positive bias is too strong."""
        rows = [(model, *errors_of(self.readings, model)) for model in MODELS]
        return pd.DataFrame(rows, columns=["model", "bias_db", "rmse_db"])

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the fit beats its rival, which sectors point elsewhere, and what is left open."""
        return fit_verdict(self.unfitted, self.parameters, self.readings, self.facts)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with its `[uncertainty]` narrowed."""
        settings, found = self.unfitted.settings, self.parameters
        keys, names = settings.uncertainty, ["unexplained_db", "unexplained_distance_m"]
        names.append("offset_correlation")
        names += (
            ["materials"] if settings.scene.has_landscape and not settings.scene.material else []
        )
        changes = {name: self.facts[name] for name in names}
        sectors = keys.model_dump(exclude_none=True)["sectors"]
        for row in found[found.parameter != "device_offset_db"].itertuples():
            is_usual = row.status == "open" and [row.low, row.high] == getattr(keys, row.parameter)
            if row.status != "given" and not is_usual:
                table = sectors.setdefault(row.of, {}) if row.of else changes
                table[row.parameter] = [row.low, row.high]
        # A sector that was not measured, or is added later, is taken to be like those that were.
        low, high = found.loc[found.parameter == "offset_db", ["low", "high"]].to_numpy().T
        half_db = max(np.sqrt(3) * np.std(low + high), min(high - low)) / 2
        ends_db = np.mean([low, high]) + np.array([-half_db, half_db])
        changes |= {"offset_db": ends_db.round(1).clip(-100, 100), "sectors": sectors}
        changes = {f"uncertainty.{name}": value for name, value in changes.items()}
        limit = {"scene.clutter_max_db": self.facts["clutter_max_db"]}
        return self.unfitted.with_settings(changes | limit)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the fitted scenario.

        Parameters
        ----------
        path
            Such as "fitted.toml". Copies of its files go into "fitted-inputs" beside it.
        overwrite
            Replace earlier files of those names.

        Returns
        -------
        The scenario file's path.
        """
        write_files(scenario_copies(self.scenario, path := Path(path)), overwrite=overwrite)
        return path

    def __repr__(self) -> str:
        return repr(self.verdict)


def scenario_copies(scenario: Scenario, path: Path) -> dict[Path, bytes]:
    """The scenario as its user wrote it, and its files, so that it runs from `path`."""
    files = files_as_written(scenario, path.name, f"{path.stem}-{INPUTS}")
    return {path.parent / name: content for name, content in files.items()}


def store(fit: Fit, out: Path, measurements: bytes, overwrite: bool) -> Fit:
    """Write a fit's folder, with a copy of the measurements' file."""
    files = scenario_files(fit.unfitted) | {
        FITTED_FILE: files_as_written(fit.scenario, FITTED_FILE)[FITTED_FILE],
        fit.facts["measurements"]: measurements,
        ERRORS_FILE: fit.errors.round(2).to_csv(index=False).encode(),
        **{f"{name}.parquet": getattr(fit, name).to_parquet() for name in _TABLES},
    }
    return replace(fit, folder=Folder.create(out, FIT, {"fit": fit.facts}, files, overwrite).path)


def load_fit(folder: str | os.PathLike[str]) -> Fit:
    """Open a stored fit.

    Parameters
    ----------
    folder : path
        The `out` of `fit_scene` or of `linksim fit`.

    Returns
    -------
    Fit
        The same as was returned. Nothing is traced or fitted again.
    """
    stored, tables = Folder.open(Path(folder), FIT), []
    for name in _TABLES:
        with reading_as(path := stored.path / f"{name}.parquet", "a fit's table"):
            tables.append(pd.read_parquet(io.BytesIO(read_bytes(path))))
    return Fit(from_record(stored)[0], tables[0], tables[1], stored.manifest["fit"], stored.path)
