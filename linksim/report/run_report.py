"""The page of one run: the decision with its CDFs, then the map and the reason. The rest folds."""

import shlex
from dataclasses import replace

import pandas as pd

from linksim.core.text import counted
from linksim.experiment.result import Result
from linksim.experiment.service import unserved
from linksim.experiment.simulate import is_temporary
from linksim.io.positions import to_earth
from linksim.report.coverage.scene import scene_caveats
from linksim.report.coverage.survey import LAYERS, layer_files, survey
from linksim.report.page.content import Opening, Page, sentences
from linksim.report.page.spreadsheet import frame_csv
from linksim.report.ranking import leading_pairs
from linksim.report.sections.assumptions import assumptions
from linksim.report.sections.codebooks import beam_charts, beam_usage, codebooks_section
from linksim.report.sections.gains import groups_section, metrics_section, result_blocks
from linksim.report.sections.homes import FILES as HOME_FILES
from linksim.report.sections.homes import home_files, homes_map
from linksim.report.sections.maps import maps_section
from linksim.report.sections.mobility import failures_sentence, mobility_section
from linksim.report.sections.search import search_section
from linksim.report.sections.service import service_section
from linksim.report.sections.why import deciding_codebooks, why_section
from linksim.report.service_text import homes_answer, pair_in_use, service_sentence
from linksim.report.stored import linked_pairs
from linksim.scenario.document import flattened
from linksim.scenario.saving import INPUTS, SCENARIO_FILE, resolved_document
from linksim.scenario.scenario import Scenario

_UNSERVED, _SETTINGS = "unserved.csv", "tables/every-setting.csv"
_STORED_FILES = {
    SCENARIO_FILE: "every setting",
    INPUTS: "the files that it names",
    "samples.parquet/": "each sample's link budget",
    "ues.parquet/": "each UE's throughput and counts",
    "events.parquet/": "each alignment, switch, failure and handover",
}


def run_page(result: Result, brief: bool = False, *, stored: str = "") -> Page:
    """Lay out a run's page. Call it within `style.look()`.

    `brief` gives only the opening. `stored` is the path from the page to the run, with a final /.
    """
    scenario, verdict, linked = result.scenario, result.verdict, linked_pairs(result)
    files = {"summary.csv": "the outage capacities and gains, unrounded"}
    blocks, homes = result_blocks(result), scenario.deployment.homes
    if homes:
        files, blocks = HOME_FILES, [homes_map(result, pair_in_use(result)), *blocks]
    elif scenario.settings.service.has_targets:
        files = {_UNSERVED: "each UE that misses a service target, and why"} | files
    opening = Opening.of(verdict, blocks, files)
    if homes:
        (headline, detail), outcome = homes_answer(result), verdict.decision
        opening = replace(opening, decision=headline, reasons=[detail, *opening.reasons])
    else:
        outcome = service_sentence(result)
    outcomes = filter(None, [outcome, failures_sentence(result)])
    caveats = list(dict.fromkeys([*opening.caveats, *scene_caveats(scenario)]))
    lost = [pair for pair in scenario.pairs if pair not in linked]
    no_link = (
        f"No UE found a link with {', '.join(lost) if linked else 'any pair'}. Check the power, "
        "the distances and where the beams are aimed, and that a search fits into a drop."
    )
    page = Page(
        str(scenario.settings.name),
        "Homes" if homes else "Codebook comparison",
        replace(opening, outcomes=list(outcomes), caveats=caveats),
        facts=[*scenario_facts(scenario), counted(result.drops, "drop")],
        warnings=[no_link] * bool(lost) + [note for note in result.notes if note not in caveats],
        leaders=leading_pairs(result),
    )
    if brief:
        return page

    coverage, used = survey(result), beam_usage(result)
    deciding, others = beam_charts(result, used, deciding_codebooks(result))
    sections = [*([] if homes else [maps_section(coverage)]), why_section(result, deciding)]
    if linked:
        sections += [service_section(result), groups_section(coverage), metrics_section(result)]
    sections += [search_section(result), *([mobility_section(result)] if linked else [])]
    sections.append(codebooks_section(result, used, others))
    attachments = layer_files(coverage)
    units = "for QGIS" if scenario.deployment.origin else "in local metres"
    links = {path: f"{LAYERS[path]}, {units}" for path in attachments}
    if homes:
        attachments |= home_files(result)
    if _UNSERVED in files:
        attachments[_UNSERVED] = _unserved_csv(result)
    if lasts := not is_temporary(result.folder):
        links |= {
            stored + name: content
            for name, content in _STORED_FILES.items()
            if (result.folder / name).exists()
        }
    else:
        settings = flattened(resolved_document(scenario)).items()
        attachments[_SETTINGS] = frame_csv(pd.DataFrame(settings, columns=["key", "value"]))
        links[_SETTINGS] = "every setting"
    return replace(
        page,
        sections=sections,
        assumptions=assumptions(scenario, counted(result.drops, "drop"), result.remarks),
        command=run_command(stored) if lasts else "",
        command_note=command_note(scenario, "It gives the same samples."),
        links=links,
        attachments=attachments,
    )


def run_command(stored: str) -> str:
    return shlex.join(["linksim", "run", stored + SCENARIO_FILE])


def command_note(scenario: Scenario, effect: str) -> str:
    """Where to run a repeating command, and whether that is enough."""
    every = [variant.settings for variant in scenario.distinct_settings]
    parts = [
        (k.search.method, k.tracking.method, k.traffic.scheduler, k.traffic.rate) for k in every
    ]
    if any("custom" in names for names in parts) or scenario.settings.channel.custom:
        effect = "It needs the parts that were given in Python, so repeat it with the same script."
    return sentences("Run this in the folder of this page.", effect)


def scenario_facts(scenario: Scenario) -> list[str]:
    settings, deployment = scenario.settings, scenario.deployment
    direction = settings.radio.direction.replace("both", "downlink and uplink")
    where = "Traced" if deployment.place else settings.layout.environment
    facts = [f"{where} {direction} at {settings.radio.carrier_ghz:g} GHz"]
    for end in ("bs", "ue"):
        sizes = dict.fromkeys(side.size_in_words for side in scenario.sides if side.end == end)
        facts.append(f"{end.upper()} {' and '.join(sizes)}")
    methods = dict.fromkeys(each.settings.search.method for each in scenario.distinct_settings)
    return [
        *facts,
        f"{', '.join(methods)} search",
        counted(int(deployment.layout.serves.sum()), "sector"),
        counted(deployment.ue_count, "home" if deployment.homes else "UE"),
    ]


def _unserved_csv(result: Result) -> bytes:
    missed = unserved(result)
    if origin := result.scenario.deployment.origin:
        latitude, longitude = to_earth(missed.x_m.to_numpy(), missed.y_m.to_numpy(), origin)
        missed = missed.assign(latitude=latitude, longitude=longitude)
    return frame_csv(missed)
