"""Arguments that several commands share."""

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from linksim.errors import InputError

if TYPE_CHECKING:
    from linksim.scenario.scenario import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a ready scenario's name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in bs.rows=8. May be repeated."
    ),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: a new folder in reports/.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the drops on this Dask scheduler.")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace earlier output of the same name.")
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Finish an interrupted run, or add drops to one.")
]


def load(scenario: str, assignments: list[str] | None) -> "Scenario":
    from linksim.scenario.document import parse_assignments
    from linksim.scenario.scenario import load_scenario

    return load_scenario(scenario, parse_assignments(assignments or []))


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)


def default_folder(stem: str, latest: bool) -> Path:
    """The first free of reports/STEM, reports/STEM-2 and so on, or else the `latest` in use."""
    name = re.sub(r"[^\w+-]+", "-", stem).strip("-") or "run"
    last = None
    for number in itertools.count(1 + (name == "examples")):
        folder = Path("reports", name if number == 1 else f"{name}-{number}")
        if not os.path.lexists(folder):
            break
        last = folder
    return last if latest and last else folder


@contextlib.contextmanager
def cluster(
    scheduler: str | None, workers: int | None
) -> Iterator[tuple[int | None, Executor | None]]:
    """The `workers` and `executor` that the options stand for."""
    if scheduler is None:
        yield workers, None
        return
    if workers is not None:
        raise InputError("--workers counts local processes; with --scheduler, leave it out")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: run pip install ".[cluster]" in the checkout'
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers there ({error})"
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            warn([f"{scheduler} has no workers yet; the drops will wait for one."])
        yield max(threads, 1), client.get_executor(pure=False)


@contextlib.contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """Tell the user of a broken-off run how to go on."""
    advice = f"The finished drops are kept. To go on, run again with --out {folder} --resume"
    try:
        yield
    except KeyboardInterrupt:
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(1) from None
    except (OSError, MemoryError) as error:
        error.add_note(advice)
        raise
