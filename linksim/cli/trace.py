"""`linksim trace`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli import options
from linksim.errors import InputError
from linksim.scenario.document import parse_assignments


def trace(
    scenario: options.ScenarioArgument,
    to: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the path set.")],
    assignments: options.SetOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a path set of another scene.")
    ] = False,
) -> None:
    """Trace a scenario's scene into a path set. Links that the folder has already are kept."""
    from linksim.core.workers import Workers
    from linksim.scenario.loading import on_place
    from linksim.scenario.notes import scenario_notes
    from linksim.scenario.overview import remarks
    from linksim.scenario.scenario import load_scenario
    from linksim.tracing.trace import trace as trace_scene

    # The path set that the scenario names may be the one that is about to be made.
    loaded = load_scenario(
        scenario, parse_assignments(assignments or []) | {"channel.path_set": None}
    )
    if not (place := loaded.deployment.place):
        raise InputError(
            f"{scenario}: there is nothing to trace; set scene.buildings or scene.file"
        )
    options.warn(warned := scenario_notes(loaded))
    with options.cluster(scheduler, workers) as (count, executor):
        try:
            path_set, new_links = trace_scene(
                place.request, to, Workers(count, executor), overwrite=overwrite, progress=True
            )
        except KeyboardInterrupt:
            print("Interrupted. What is traced is kept; run this again to go on.", file=sys.stderr)
            raise typer.Exit(1) from None
    links, place = path_set.path_counts.size, place.with_paths(path_set)
    finished = on_place(loaded, place, to)
    options.warn(note for note in scenario_notes(finished) if note not in warned)
    print(f"Traced {new_links:,} links, and kept {links - new_links:,} from before.")
    print(*remarks(place), sep="\n")
    print(f"Wrote {to}. To use it, set channel.path_set to that folder.")
