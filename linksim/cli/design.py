"""`linksim design`"""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli import options
from linksim.errors import InputError
from linksim.experiment.folder import MANIFEST, obstacle
from linksim.io.text import write_files


class Side(StrEnum):
    bs = "bs"
    ue = "ue"
    both = "both"


class Metric(StrEnum):
    capacity = "capacity"
    throughput = "throughput"
    uplink_throughput = "uplink_throughput"
    service = "service"
    spherical = "spherical"


def design(
    scenario: options.ScenarioArgument,
    side: Annotated[
        Side | None,
        typer.Option(help="Whose codebooks to design. Default: bs, or ue for spherical coverage."),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.json",
            help="Write the result here too, beside codebook.json in the design's folder.",
        ),
    ] = None,
    per_sector: Annotated[
        bool, typer.Option("--per-sector", help="Give each sector its own table.")
    ] = False,
    beams: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...", help="The sizes to design, such as 8,16,32. Default: your table's."
        ),
    ] = None,
    sites: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Design for this site list, as linksim plan writes it."),
    ] = None,
    like: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Your table, which is to be beaten. Default: the baseline's."
        ),
    ] = None,
    partner: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The other side's codebook. Default: the baseline's."),
    ] = None,
    outage_percent: Annotated[
        float | None,
        typer.Option(metavar="Q", help="Design for this percentile. Default: the verdict's."),
    ] = None,
    mean: Annotated[bool, typer.Option("--mean", help="Design for the mean.")] = False,
    metric: Annotated[Metric | None, typer.Option(help="Default: compare.metric.")] = None,
    allow_trade: Annotated[
        bool,
        typer.Option(
            "--allow-trade", help="Accept a loss at the median, at the cell edge or in a grip."
        ),
    ] = False,
    training_drops: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Default: enough for 4,000 to 8,000 UEs, or 5,000 a sector."
        ),
    ] = None,
    choosing_drops: Annotated[
        int | None,
        typer.Option(metavar="N", help="At most. Default: enough for 2,000 to 4,000 UEs."),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="Gradient steps; 0 gives a textbook codebook."),
    ] = None,
    mast_error_deg: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Check under this error in bearing, and half in tilt."),
    ] = None,
    other_paths: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Check on this path set too. It can be repeated."),
    ] = None,
    keep_counts: Annotated[
        bool,
        typer.Option(
            "--keep-counts", help="For spherical coverage, move no beam to another module."
        ),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the design and its report. Default: a new folder in reports/."
        ),
    ] = None,
    assignments: options.SetOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish an interrupted design, or add unseen drops.")
    ] = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Find the best codebooks for this deployment, and say what they gain on yours."""
    options.start_workers(workers, scheduler)

    from linksim.optimize.codebooks.design import CODEBOOK_FILE, files_by_end, sized
    from linksim.optimize.codebooks.procedure import design_codebook
    from linksim.report.writing import write_report
    from linksim.scenario.notes import scenario_notes

    side = side or (Side.ue if metric == Metric.spherical else Side.bs)
    ends, sizes = ("bs", "ue") if side == Side.both else (side.value,), _sizes(beams)
    names = [] if to is None else [to, *(sized(_json(to), size) for size in sizes or ())]
    targets = [file for name in names for file in files_by_end(_json(name), ends).values()]
    for target in targets:
        _check_target(target, overwrite or resume)
    loaded = options.load(scenario, assignments)
    if sites:
        loaded = loaded.with_settings({"layout.site_file": str(sites.absolute())})
    stem = f"{loaded.source.path.stem}-design-{side.value}"
    with options.folder(out, stem, latest=resume) as folder:
        if any(folder.resolve().is_relative_to(target.resolve()) for target in targets):
            raise InputError(
                f"{folder}: lies at or within the codebook's file; choose another --out"
            )
        if any(target.resolve() == (folder / MANIFEST).resolve() for target in targets):
            raise InputError(f"{to}: is the design's own manifest; choose another name")
        options.warn(warned := scenario_notes(loaded, spherical=metric == "spherical"))
        with options.cluster(scheduler, workers) as (count, executor), options.resumable(folder):
            found = design_codebook(
                loaded,
                side.value,
                per_sector=per_sector,
                beams=sizes,
                allow_trade=allow_trade,
                like=like,
                partner=partner,
                outage_percent=outage_percent,
                mean=mean,
                metric=metric.value if metric else None,
                training_drops=training_drops,
                choosing_drops=choosing_drops,
                steps=steps,
                mast_error_deg=mast_error_deg,
                other_paths=other_paths,
                keep_counts=keep_counts,
                out=folder,
                resume=resume,
                overwrite=overwrite and not resume,
                workers=count,
                executor=executor,
                progress=True,
            )
        print(found.verdict, flush=True)
        options.warn(note for note in found.notes if note not in warned)
        written = [folder / name for name in found.files()]
        if to and to.resolve() != (folder / CODEBOOK_FILE).resolve():
            written = _write(
                {to.with_name(k): data for k, data in found.files(to.name).items()}, overwrite
            )
            found.saved_as = ", ".join(map(str, files_by_end(to, ends).values()))
        page = write_report(found, workers=options.drawing_workers(workers, scheduler))
        print(f"\nCodebook: {', '.join(map(str, written))}\nReport: {page}")


def _sizes(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(size) for size in text.split(",")]
    except ValueError:
        raise InputError(f"--beams is {text!r}; it must be whole numbers, as in 8,16,32") from None


def _write(files: dict[Path, bytes], overwrite: bool) -> list[Path]:
    """A resumed design may have written the very same files before."""
    if not all(path.is_file() and path.read_bytes() == data for path, data in files.items()):
        write_files(files, overwrite=overwrite)
    return list(files)


def _json(path: Path) -> Path:
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: the name must end in .json; linksim export makes other formats")
    return path


def _check_target(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path):
        if not path.is_file():
            raise InputError(f"{path}: is not a plain file; name one")
        if not overwrite:
            raise InputError(f"{path}: exists already; choose another name, or add --overwrite")
    if cause := obstacle(path.resolve().parent, path.name):
        raise InputError(f"{path}: cannot be written, since {cause}")
