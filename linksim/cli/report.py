"""`linksim report`"""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from linksim.cli import options

if TYPE_CHECKING:
    from linksim.study.result import Result
    from linksim.study.sweep import SweepResult


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a sweep.")],
) -> None:
    """Draw the report of a run or a sweep again, finished or not, from its stored results."""
    from linksim.study.folder import read_manifest
    from linksim.study.result import load_result
    from linksim.study.sweep import load_sweep

    if read_manifest(folder)["kind"] == "sweep":
        present_sweep(load_sweep(folder), folder)
    else:
        present(load_result(folder), folder)


def present_sweep(result: "SweepResult", folder: Path) -> None:
    from linksim.report.sweep_report import SweepView
    from linksim.report.writing import write_report

    print(SweepView(result).text(), flush=True)
    print(f"\nReport: {folder / write_report(result).name}")


def present(result: "Result", folder: Path, warned: Collection[str] = ()) -> None:
    """Print the answer and the notes that are news, write the report, and print its path."""
    from linksim.report.terminal import answer_text
    from linksim.report.writing import write_report

    print(answer_text(result), flush=True)
    options.warn(note for note in result.notes if note not in (*warned, *result.verdict.caveats))
    print(f"\nReport: {folder / write_report(result).name}")
