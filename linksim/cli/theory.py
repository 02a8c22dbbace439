"""`linksim theory`: the paper's single-link study."""

import csv
import io
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from linksim.cli import options
from linksim.study.folder import Folder

if TYPE_CHECKING:
    from linksim.beams.theory import Row

_MAX_ELEMENTS = 1024
_HEADINGS = {
    "mean": "Mean",
    "lower_bound": "Lower bound",
    "approximation": "Approximation",
    "upper_bound": "Upper bound",
}


class _TheoryFolder(Folder):
    KIND = "single-link study"


def theory(
    out: options.OutOption = None,
    elements: Annotated[int, Option(help="Elements, half a wavelength apart.")] = 5,
    half_width: Annotated[float, Option(help="Half the region's width in direction cosine.")] = 0.2,
    signal: Annotated[float, Option(help="Signal power, linear.")] = 1.0,
    interference: Annotated[float, Option(help="Total interference power, linear.")] = 0.6,
    noise: Annotated[float, Option(help="Noise power, linear.")] = 0.1,
    interferers: Annotated[int, Option(help="How many share the interference equally.")] = 1,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Redraw the paper's single-link study: Slepian beside DFT, binomial and Chebyshev."""
    from linksim.beams import SingleLink, width_table
    from linksim.beams.limits import require_count
    from linksim.beams.theory import OUTAGE_PERCENT, single_link_study

    require_count("elements", elements, _MAX_ELEMENTS)
    link = SingleLink(half_width, signal, interference, noise, interferers)
    out = out or options.default_folder("theory", latest=overwrite)
    _TheoryFolder.check(out, overwrite)
    study = single_link_study(elements, link)
    typer.echo(
        f"{elements} element(s), region +/-{half_width:g}, signal {signal:g}, noise {noise:g}, "
        f"interference {interference:g} from {interferers} interferer(s). In bit/s/Hz:\n"
    )
    typer.echo(_table(study.table, _HEADINGS) + "\n")
    typer.echo(_table(study.table, {f"outage_{q}": f"{q}% outage" for q in OUTAGE_PERCENT}))

    from linksim.report.theory_figures import theory_images

    tables = {
        "capacity.csv": _csv(study.table),
        "weights.csv": _csv(study.weights),
        "capacity-by-width.csv": _csv(study.widths),
        "capacity-by-sidelobe.csv": _csv(study.chebyshev),
        "capacity-by-interferers.csv": _csv(study.interferers),
        "width-table.csv": width_table(elements).to_csv(),
    }
    files = {name: text.encode() for name, text in tables.items()} | theory_images(study, link)
    _TheoryFolder.create(out, {"settings": {"elements": elements} | vars(link)}, files, overwrite)
    typer.echo(f"\nFigures and tables: {out}")


def _table(rows: "list[Row]", headings: dict[str, str]) -> str:
    first = max(len(str(row["weights"])) for row in rows)
    lines = [f"{'Weights':<{first}}" + "".join(f"  {name:>7}" for name in headings.values())]
    for row in rows:
        cells = (f"  {row[key]:{max(7, len(name))}.4f}" for key, name in headings.items())
        lines.append(f"{row['weights']:<{first}}" + "".join(cells))
    return "\n".join(lines)


def _csv(rows: "list[Row]") -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(cell if isinstance(cell, str) else f"{cell:.8g}" for cell in row.values())
    return text.getvalue()
