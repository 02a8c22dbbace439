"""The answer of a design, as a page."""

import math
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from linksim.core.text import capitalized, counted
from linksim.experiment.statistics import Interval
from linksim.optimize.codebooks.candidate import Candidate
from linksim.optimize.codebooks.design import CODEBOOK_FILE, Design, files_by_end
from linksim.optimize.codebooks.evidence import SIZE_STEP
from linksim.optimize.codebooks.wording import change, counting, fewest_beams
from linksim.report.figures.curves import Curves, percent_grid, quantiles
from linksim.report.figures.patterns import BeamTable, beams_figure
from linksim.report.figures.style import Pen, pens
from linksim.report.page.content import (
    Block,
    Cell,
    Chart,
    Opening,
    Page,
    Section,
    Table,
    number,
    sentences,
    value_cell,
)
from linksim.report.sections.assumptions import assumptions, device_assumptions

_TABLES = {
    "summary": "each codebook at each level",
    "parts": "the parts of the gain",
    "sizes": "each number of beams",
    "checks": "other conditions",
}
_DRAWN = ("start", "designed", "textbook", "lloyd")
_MOST_TABLES_DRAWN = 9


def design_page(design: Design) -> Page:
    """The design's report."""
    tables, codebooks = {name: getattr(design, name) for name in _TABLES}, design.files()
    links = {f"{name}.csv": _TABLES[name] for name, table in tables.items() if len(table)}
    is_new = design.steps["designed"].origin != "start"
    words = "the new table" if is_new else f"{design.start_name}, unchanged"
    words += ", not proven better" * (is_new and design.verdict.choice != "designed")
    words += f", also written as {design.saved_as}" * bool(design.saved_as)
    results = (path.name for path in files_by_end(Path(CODEBOOK_FILE), design.task.ends).values())
    files = dict.fromkeys(results, f'{words}; it is a codebook of kind = "file"')
    links |= {name: "a table of that many beams" for name in codebooks if name not in files}
    sections = (_beams_section, _levels_section, _checks_section)
    return Page(
        str(design.task.scenario.settings.name),
        "Codebook design",
        Opening.of(design.verdict, _result_blocks(design), files),
        [section(design) for section in sections],
        _assumptions(design),
        [*_facts(design)],
        design.notes,
        command=_command(design),
        command_note="Run this in the design's folder.",
        links=links,
        attachments=codebooks
        | {f"{name}.csv": table.to_csv(index=False).encode() for name, table in tables.items()},
    )


def _facts(design: Design) -> Iterator[str]:
    """What was designed, for which channel, and on which hardware."""
    task, settings = design.task, design.task.scenario.settings
    channel = f"TR 38.901 {settings.layout.environment}"
    if task.scenario.deployment.place:
        channel = "traced paths"
    if task.spherical or settings.channel.custom:
        channel = "no channel" if task.spherical else "a channel given in Python"
    yield f"{channel} at {settings.radio.carrier_ghz:g} GHz"
    for result in design.steps["designed"].candidates[::-1]:
        owners, side = result.owners, result.owners.first_holder(0).side
        unit = "on a device" if owners.end == "ue" else "in each sector"
        shared = ", the same in all" * (owners.end == "bs" and len(owners) == 1)
        yield f"{counted(result.beam_count, 'beam')} {unit}{shared}"
        hardware = side.hardware
        phases = f"{hardware.phase_bits}-bit phases" if hardware.phase_bits else "exact phases"
        limit = "for each element" if hardware.power_limit == "per_element" else "in total"
        yield f"{side.size_in_words}, {phases}, power limited {limit}"


def _command(design: Design) -> str:
    if design.folder is None:
        return ""
    words = ["linksim", "design", "scenario.toml"]
    for name, value in vars(design.task.options).items():
        if value is not None and value is not False and name != "other_paths":
            text = ",".join(map(str, value)) if name == "beams" else str(value)
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [text])]
    return shlex.join(words)


def _pens(design: Design) -> dict[str, Pen]:
    """By step. A step that only repeats another is not drawn."""
    drawn: list[str] = []
    for step in _DRAWN:
        values = np.concatenate(design.trial.samples[step])
        if not any(np.array_equal(values, np.concatenate(design.trial.samples[k])) for k in drawn):
            drawn.append(step)
    return pens(drawn, "start")


def _result_blocks(design: Design) -> list[Block]:
    aim, steps = design.task.objective, [k for k in design.labels if k != "smallest"]
    if design.steps["designed"].origin == "start":
        steps = [k for k in steps if k != "designed"] if design.searched else ["start"]
    sizes, levels = [k for k in steps if SIZE_STEP in k], range(len(design.levels))[:2]
    title = f"{capitalized(aim.quantity.words)}, and gain over {design.start_name}"
    blocks: list[Block] = [] if aim.quantity.is_share else [_distribution(design)]
    if sizes:
        title, steps = f"{title}, for each size", ["start", *sizes]
    caption = sentences(
        fewest_beams(design) if sizes else None,
        f"Figures are {counting(design)}. Under each is its 95% interval.",
        "The bound is the training model's estimate for a table with a beam for every UE."
        if design.bound
        else None,
    )
    return [*blocks, _gains_table(design, title, steps, levels, caption, "gains")]


def _levels_section(design: Design) -> Section:
    title = (
        f"{capitalized(design.task.objective.quantity.words)}, and gain over {design.start_name}"
    )
    levels, caption = range(len(design.levels)), f"Figures are {counting(design)}."
    made = [[design.labels[name], step.description] for name, step in design.steps.items()]
    blocks = [
        _gains_table(design, title, [*design.labels], levels, caption, "levels"),
        Table("How each was made", ["Codebook", "Method"], made, text_columns=2),
    ]
    summary = "Every rival at every level"
    return Section("All that was tried", blocks * design.searched, folded=True, summary=summary)


def _gains_table(
    design: Design, title: str, steps: Sequence[str], levels: range, caption: str, name: str
) -> Table:
    aim, estimates, drawn = design.task.objective, design.estimates, _pens(design)
    headings = (f"{design.levels[k].level}, {aim.unit}" for k in levels)
    rows: list[list[str | Cell]] = []
    for step in steps:
        rows.append(
            [Cell(design.labels[step], pen=None if aim.quantity.is_share else drawn.get(step))]
        )
        for k in levels:
            gain = _gain_cell(design, design.gain(step, level=k), estimates.value("start", k))
            rows[-1] += [value_cell(estimates.level(step, k)), "" if step == "start" else gain]
    if design.bound:
        rows.append(["Any size (bound)"])
        for k in levels:
            start = estimates.value("start", k)
            room = Interval(design.bound[k] - start, math.nan, math.nan)
            rows[-1] += [number(design.bound[k]), _gain_cell(design, room, start)]
    columns = ["Codebook", *(text for heading in headings for text in (heading, "Gain"))]
    wide = aim.quantity.is_share or len(levels) > 2
    if not wide and len(levels) == 2:  # beside the CDF, there is no room for the second value
        columns[3:] = [f"Gain in {design.levels[1].level.lower()}"]
        rows = [[*row[:3], *row[4:]] for row in rows]
    return Table(title, columns, rows, caption, name=name, wide=wide, deciding=2)


def _gain_cell(design: Design, gain: Interval, start: float) -> Cell:
    text = change(design.task.objective, gain, start, briefly=True).replace("-", "\N{MINUS SIGN}")
    value, _, ends = text.rstrip(")").partition(" (")
    return Cell(value, ends, ("good" if gain.value > 0 else "bad") if gain.significant else "")


def _distribution(design: Design) -> Chart:
    aim, labels, drawn = design.task.objective, design.labels, _pens(design)
    marked = [level.percent for level in design.levels if level.percent is not None]
    percents = percent_grid(marked)
    values = {
        labels[k]: quantiles(np.concatenate(design.trial.samples[k]), percents) for k in drawn
    }
    rows = "Directions" if design.task.spherical else "Samples"
    rows = "UEs" if aim.quantity.table == "ues" else rows
    curves = Curves(capitalized(aim.quantity.words), aim.unit, rows, percents, values)
    by_label = {labels[step]: pen for step, pen in drawn.items()}
    return curves.chart(
        "distribution", by_label, aim.percent or 50, marked * (not design.task.spherical)
    )


def _checks_section(design: Design) -> Section:
    aim, checks = design.task.objective, design.checks
    rival, words = (
        ("start", design.start_name) if design.modelled else ("textbook", "the best textbook")
    )
    rows: list[list[str | Cell]] = []
    for condition, found in checks.groupby("condition", sort=False):
        new, old = (found[found.codebook == step].iloc[0] for step in ("designed", rival))
        value, gain = (
            Interval(*(new[column + end] for end in ("", "_low", "_high")))
            for column in ("value", "over_start" if rival == "start" else "gain")
        )
        rows.append(
            [capitalized(str(condition)), value_cell(value), _gain_cell(design, gain, old.value)]
        )
    caption = f"The gain is over {words} in the same condition."
    columns = ["Condition", f"New table, {aim.unit}", "Gain"]
    table = Table(capitalized(str(aim)), columns, rows, caption, wide=False)
    return Section("Does it hold in other conditions", [table] if rows else [])


def _assumptions(design: Design) -> list[Block]:
    task, settings = design.task, design.task.scenario.settings
    rows = [["Scenario", f"{task.scenario.source.path.name}, seed {settings.seed}"]]
    for end in ("bs", "ue"):
        if end in task.ends:
            keys = getattr(settings, end).hardware.model_dump(exclude_none=True)
            limits = (f"{name} = {value}" for name, value in keys.items() if value)
            rows.append([f"{end.upper()} hardware", ", ".join(limits)])
        elif not task.spherical:
            rows.append(["The other end", f"{end}.codebooks.{task.names[end]}"])
    scenes = f" in {settings.uncertainty.scenes} scenes of their own" * (len(design.scenes) > 1)
    if design.searched:
        rows += [
            [
                "Training drops",
                f"{len(task.training):,}{scenes}, to which the candidates are fitted",
            ],
            ["Choosing drops", f"at most {len(task.choosing):,}, on which the candidates race"],
        ]
    drops = counted(design.estimates.drops, "unseen drop")
    rows.append(["Figures", f"from the simulator, on {drops}"])
    table = Table("How it was made", ["Subject", "Value"], rows, text_columns=2)
    return [
        table,
        *(
            device_assumptions(task.scenario)
            if task.spherical
            else assumptions(task.scenario, drops)
        ),
    ]


def _beams_section(design: Design) -> Section:
    """A picture of the old and the new tables, with how often their beams are used."""
    blocks: list[Block] = []
    ends = (design.steps[step].candidates for step in ("start", "designed"))
    for start, designed in zip(*ends, strict=True):
        blocks.append(_beams_chart(design, start, "start"))
        blocks += [_beams_chart(design, designed, "designed")] if designed.origin != "start" else []
    intro = (
        "Beams as the hardware sets them, with the element's pattern and at equal power, in the "
        "antenna's own frame. Angles are on a sine scale."
    )
    is_new = design.steps["designed"].origin != "start"
    return Section("Old and new beams" if is_new else "Beams", blocks, intro)


def _beams_chart(design: Design, candidate: Candidate, step: str) -> Chart:
    owners, counts = candidate.owners, design.beam_use(step, candidate.owners.end)
    names = owners.names if len(owners) > 1 else [""]
    tables = [
        BeamTable(names[k], table, owners.first_holder(k).side.element, counts[k])
        for k, table in enumerate(candidate.tables)
    ]
    figure, caption = beams_figure(tables[:_MOST_TABLES_DRAWN])
    if tables[_MOST_TABLES_DRAWN:]:
        caption += f" These are the first {_MOST_TABLES_DRAWN} of {len(tables)} tables."
    suffix = f"-{owners.end}" * (len(design.task.ends) > 1)
    title = f"{design.labels[step]}, {owners.end.upper()}"
    return Chart(f"beams-{step}{suffix}", title, figure, caption)
