"""`linksim report`"""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from linksim.cli import options

if TYPE_CHECKING:
    from linksim.study.result import Result


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
) -> None:
    """Draw the report of a run again, finished or not, from its stored results."""
    from linksim.study.result import load_result

    present(load_result(folder), folder)


def present(result: "Result", folder: Path, warned: Collection[str] = ()) -> None:
    """Print the answer and the notes that are news, write the report, and print its path."""
    from linksim.report.run_report import write_report
    from linksim.report.terminal import answer_text

    print(answer_text(result), flush=True)
    options.warn(note for note in result.notes if note not in (*warned, *result.verdict.caveats))
    print(f"\nReport: {folder / write_report(result).name}")
