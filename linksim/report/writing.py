"""Putting a report into its folder."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from linksim.report.render import FIGURES, PAGE_FILE, html_files
from linksim.report.run_report import run_page
from linksim.report.style import look
from linksim.report.sweep_report import SweepView
from linksim.study.result import Result
from linksim.study.store import Store
from linksim.study.sweep import SweepFolder, SweepResult


def write_report(result: Result | SweepResult) -> Path:
    """Write report.html, figures/ and summary.csv into the result's folder; return the page.

    They replace those of an earlier report. Any other file of the same name is an `InputError`.
    """
    if not isinstance(result, Result | SweepResult):
        raise TypeError("write_report takes a result: pass the folder's name through load_result")
    # The patterns are many small products, on which more BLAS threads only spin.
    with look(), threadpool_limits(1):
        page = run_page(result) if isinstance(result, Result) else SweepView(result).page()
        files = html_files(page) | {"summary.csv": result.summary_csv()}
    store = (Store if isinstance(result, Result) else SweepFolder).open(result.folder)
    stale = {name for name in store.manifest["files"] if name.startswith(FIGURES)} - set(files)
    store.write_files(files)
    store.remove_files(stale)
    return result.folder / PAGE_FILE
