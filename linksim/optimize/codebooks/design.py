"""A design as users get it, and its folder."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from linksim.beams.named import NamedCodebooks
from linksim.errors import InputError, LinksimWarning
from linksim.experiment.experiment import scenes_fingerprint
from linksim.experiment.folder import MANIFEST, WORK, Folder, Kind
from linksim.experiment.record import from_record, scenario_files
from linksim.experiment.runner import read_arrays
from linksim.experiment.verdict import Verdict
from linksim.io.codebooks import write_codebook
from linksim.io.text import check_writable
from linksim.optimize.codebooks import wording
from linksim.optimize.codebooks.evidence import SIZE_STEP, Evidence
from linksim.optimize.codebooks.task import Options, Task, make_task
from linksim.scenario.saving import SCENARIO_FILE, fingerprint

RESULT_FILE, CODEBOOK_FILE = "design.npz", "codebook.json"
_REPORTED = ("report.html", "figures", "summary.csv", "parts.csv", CODEBOOK_FILE)
DESIGN = Kind(
    "design",
    2,
    (SCENARIO_FILE, RESULT_FILE, WORK, *_REPORTED),
    {"options": dict, "fingerprint": dict},
    resumes=True,
    replaces="report",
)


class Design(Evidence):
    """What `design_codebook` returns. Every figure is measured on unseen drops.

    Attributes
    ----------
    steps : mapping of str to Step
        The `codebook` and `description` of the user's table ("start"), the best "textbook" one,
        that of "lloyd", and the result ("designed"). A design by sector also has the best table
        that is "shared" by all. With `beams`, there are "beams-8" and so on, and the "smallest"
        that is as good as the start, if one is.
    out_of_reach : float
        The share of the UEs that no beam could reach, or else that the best table does not, if the
        percentile that was asked for lies among them. The figures are then for that percentile of
        the others.
    left_out : float
        The share of the UEs that the figures leave out. It is 0 unless release 0.2.0 stored them.
    folder : Path or None
        Where the design is stored.
    saved_as : str
        The name under which the command has written the result, if any.
    """

    saved_as = ""

    @cached_property
    def verdict(self) -> Verdict:
        """Whether to use the result, and what it is worth against the user's own codebook."""
        return wording.verdict(self)

    @cached_property
    def caveats(self) -> list[str]:
        """What must be said beside the verdict."""
        return list(self.verdict.caveats)

    @cached_property
    def notes(self) -> list[str]:
        """The warnings about the scenario, as far as they concern the pair that it started from."""
        return self.task.notes()

    def save(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, step: str = "designed"
    ) -> tuple[Path, ...]:
        """Write the result, in the format that the suffix names.

        Parameters
        ----------
        path : path
            If both ends were designed, "-bs" and "-ue" are added to its stem. One .json file holds
            all sectors or modules of an end. In any other format, each gets its own file.
        overwrite : bool
            Whether files that exist may be replaced.
        step : str
            One of `steps`, such as "lloyd" or "smallest", to write in place of the result.

        Returns
        -------
        tuple of Path
            The files that were written.
        """
        if step not in self.steps:
            raise InputError(f"step is {step!r}; this design has {', '.join(self.steps)}")
        targets, written = files_by_end(Path(path), self.task.ends), list[Path]()
        for target in targets.values():
            check_writable(target, overwrite=overwrite)
        for candidate in self.steps[step].candidates:
            limits = {
                name: candidate.owners.hardware(k) for k, name in enumerate(candidate.owners.names)
            }
            hardware = (
                limits
                if isinstance(candidate.codebook, NamedCodebooks)
                else candidate.owners.hardware(0)
            )
            target = targets[candidate.owners.end]
            written += write_codebook(
                candidate.codebook, target, hardware=hardware, overwrite=overwrite
            )
        return tuple(written)

    def files(self, name: str = CODEBOOK_FILE) -> dict[str, bytes]:
        """What `save` would write under this name, and as NAME-8.json for each size."""
        sizes = [step for step in self.steps if step.startswith(SIZE_STEP)]
        with tempfile.TemporaryDirectory() as draft:
            written = [*self.save(path := Path(draft, name))]
            for step in sizes:
                written += self.save(sized(path, self.beams(step)), step=step)
            return {path.name: path.read_bytes() for path in written}

    def __repr__(self) -> str:
        return repr(self.verdict)

    def _repr_html_(self) -> str:
        return self.verdict._repr_html_()


def files_by_end(path: Path, ends: tuple[str, ...]) -> dict[str, Path]:
    """Where each end's codebooks are written, for the name that the user gave."""
    if len(ends) == 1:
        return {ends[0]: path}
    return {end: path.with_stem(f"{path.stem}-{end}") for end in ends}


def sized(path: Path, beams: int) -> Path:
    """Where the table of this size is written."""
    return path.with_stem(f"{path.stem}-{beams}")


@contextmanager
def design_folder(
    task: Task, out: Path | None, resume: bool, overwrite: bool
) -> Iterator[Folder | None]:
    """The folder in which this task runs, under its lock. Without `out` there is none."""
    if out is None:
        yield None
        return
    options, scenes = _recorded(task), scenes_fingerprint(task.scenes)
    entries = {"options": options, "fingerprint": fingerprint(task.scenario) | scenes | options}
    files = scenario_files(task.scenario)
    with Folder.writing(out, DESIGN, entries, files, overwrite, resume=resume) as folder:
        yield folder


def load_design(folder: str | os.PathLike[str]) -> Design:
    """Open a stored design.

    Parameters
    ----------
    folder : path
        The `out` of `design_codebook` or of `linksim design`.

    Returns
    -------
    Design
        The same as the design returned. Nothing is simulated again.
    """
    stored = Folder.open(Path(folder), DESIGN)
    if not stored.owns(RESULT_FILE):
        raise InputError(
            f"{folder}: holds a design that is not finished; run its command again with --resume"
        )
    scenario, notes = from_record(stored)
    for note in notes:
        warnings.warn(note, LinksimWarning, stacklevel=2)
    arrays = read_arrays(stored.path / RESULT_FILE)
    try:
        task = make_task(scenario, Options(**stored.manifest["options"]))
        return Design.from_arrays(task, arrays, stored.path)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(f"{folder}: its {MANIFEST} or its {RESULT_FILE} is damaged") from None


def _recorded(task: Task) -> dict[str, Any]:
    """The options, with the objective and the start written out."""
    options, objective = task.options, task.objective
    recorded = asdict(options) | {
        "metric": objective.metric,
        "outage_percent": objective.percent,
        "mean": objective.percent is None,
        "like": task.pair if options.side == "both" else task.names[options.side],
        "other_paths": None if options.other_paths is None else [*options.other_paths],
        "beams": None if options.beams is None else [*options.beams],
    }
    if options.side != "both" and not task.spherical:
        recorded["partner"] = task.names["ue" if options.side == "bs" else "bs"]
    return recorded
