"""`linksim fit`"""

from pathlib import Path
from typing import Annotated

import typer

from linksim.cli import options
from linksim.errors import InputError


def fit(
    scenario: options.ScenarioArgument,
    measurements: Annotated[
        Path, typer.Option(metavar="FILE", help="The drive test, as CSV or Excel.")
    ],
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the fitted scenario to this file.")
    ] = None,
    out: options.OutOption = None,
    position_error_m: Annotated[
        float, typer.Option(metavar="METRES", help="The RMS error of the readings' positions.")
    ] = 3.0,
    receiver: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE",
            help="The UE type that measured, or isotropic for a scanner. Default: the commonest.",
        ),
    ] = None,
    assignments: options.SetOption = None,
    workers: options.WorkersOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Fit a place to a drive test, and judge the fit on held-out stretches."""
    from linksim.io.text import check_writable
    from linksim.optimize.scene_fit.outcome import FIT, FITTED_FILE, scenario_copies
    from linksim.optimize.scene_fit.procedure import fit_scene
    from linksim.report.writing import write_report

    loaded = options.load(scenario, assignments)
    with options.folder(out, f"{Path(scenario).stem}-fit", latest=overwrite) as folder:
        if to:
            if to.suffix.lower() != ".toml":
                raise InputError(f"--to {to}: the fitted scenario's name must end in .toml")
            if to.resolve() in [(folder / name).resolve() for name in ("", *FIT.reserved)]:
                raise InputError(f"--to {to}: the fit's folder needs that name; choose another")
            for path in scenario_copies(loaded, to):
                check_writable(path, overwrite=overwrite)
        found = fit_scene(
            loaded,
            measurements,
            folder,
            position_error_m=position_error_m,
            receiver=receiver,
            overwrite=overwrite,
            workers=workers,
            progress=True,
        )
        print(found.verdict, end="\n\n", flush=True)
        written = found.save(to, overwrite=overwrite) if to else folder / FITTED_FILE
        doubt = "" if found.verdict.choice == "fitted" else ", which is not advised"
        print(f"Fitted scenario{doubt}: {written}")
        print(f"Report: {write_report(found)}")
