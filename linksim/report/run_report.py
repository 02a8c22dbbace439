"""The report of one run."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from linksim.report.alignment import alignment_section
from linksim.report.assumptions import assumptions_section
from linksim.report.codebooks import codebooks_section
from linksim.report.distributions import capacity_section, throughput_section
from linksim.report.gains import gains_section, head_to_head_section, leading_pairs
from linksim.report.hardware import hardware_section
from linksim.report.maps import maps_section
from linksim.report.page import Page, Section
from linksim.report.render import FIGURES, PAGE_FILE, html_files, markdown_files
from linksim.report.stored import linked_pairs
from linksim.report.style import look
from linksim.report.upkeep import upkeep_section
from linksim.scenario.timing import sample_ticks
from linksim.study.result import Result
from linksim.study.store import Store

_SECTIONS = (
    gains_section,
    head_to_head_section,
    capacity_section,
    throughput_section,
    alignment_section,
    upkeep_section,
    codebooks_section,
    hardware_section,
    maps_section,
    assumptions_section,
)
# These have nothing to show if no UE found a link.
_OF_LINKS = (head_to_head_section, capacity_section, throughput_section, upkeep_section)


def write_report(result: Result) -> Path:
    """Write report.html, figures/ and summary.csv into the result's folder; return the page.

    They replace those of an earlier report. Any other file of the same name is an `InputError`.
    """
    if not isinstance(result, Result):
        raise TypeError("write_report takes a Result: pass the folder's name through load_result")
    idle = () if linked_pairs(result) else _OF_LINKS
    # The patterns are many small products, on which more BLAS threads only spin.
    with look(), threadpool_limits(1):
        sections = [section(result) for section in _SECTIONS if section not in idle]
        files = html_files(_page(result, sections))
    files["summary.csv"] = result.summary.to_csv(index=False).encode()
    store = Store.open(result.folder)
    stale = {name for name in store.manifest["files"] if name.startswith(FIGURES)} - set(files)
    store.write_files(files)
    store.remove_files(stale)
    return result.folder / PAGE_FILE


def write_markdown(result: Result, folder: Path) -> Path:
    """Write a short README.md and a few small PNGs, in place of any there; return the README."""
    with look():
        sections = [gains_section(result), capacity_section(result)]
        if result.scenario.settings.compare.metric == "throughput":
            sections.append(throughput_section(result))
        files = markdown_files(_page(result, sections))
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder / "README.md"


def _page(result: Result, sections: list[Section]) -> Page:
    scenario, verdict = result.scenario, result.verdict
    settings, deployment = scenario.settings, scenario.deployment
    samples = result.drops * deployment.ue_count * len(sample_ticks(settings))
    facts = [
        f"{settings.layout.environment} {settings.radio.direction} at "
        f"{settings.radio.carrier_ghz:g} GHz",
        "BS {}\N{MULTIPLICATION SIGN}{}".format(*scenario.bs.array.shape),
        "UE {}\N{MULTIPLICATION SIGN}{}".format(*scenario.ue.array.shape),
        _counted(int(deployment.layout.serves.sum()), "sector"),
        _counted(deployment.ue_count, "UE"),
        _counted(result.drops, "drop"),
        f"{_counted(samples, 'sample')} for each pair",
        f"{settings.search.method} search",
    ]
    return Page(
        str(settings.name),
        verdict.sentence,
        sections,
        facts,
        verdict.caveats,
        [*_link_warnings(result), *(note for note in result.notes if note not in verdict.caveats)],
        leading_pairs(result),
    )


def _link_warnings(result: Result) -> list[str]:
    linked = linked_pairs(result)
    lost = [pair for pair in result.scenario.pairs if pair not in linked]
    sentence = (
        f"No UE found a link with {', '.join(lost) if linked else 'any pair'}. Check the power, "
        "the distances and where the beams are aimed, and that a search fits into a drop."
    )
    return [sentence] if lost else []


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
