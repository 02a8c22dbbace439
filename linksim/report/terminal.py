"""A run's answer as plain text."""

from dataclasses import replace

import pandas as pd

from linksim.experiment.result import Result
from linksim.report.sections.search import search_cost, searches_differ
from linksim.report.service_text import homes_answer, service_sentence


def answer_text(result: Result) -> str:
    """The verdict, with how many UEs are served, and what each search costs if they differ."""
    verdict = result.verdict
    table = verdict.table
    if searches_differ(result.scenario):
        table = table.join(
            pd.DataFrame([_search_cost(result, k) for k in table.index], table.index)
        )
    if result.scenario.deployment.homes:
        headline, detail = homes_answer(result)
        detail += f"\n\n{verdict.decision} {verdict.worth}" * bool(verdict.decision)
        return str(replace(verdict, decision=headline, reasons=(detail,), table=table))
    worth = " ".join(filter(None, [verdict.worth, service_sentence(result)]))
    return str(replace(verdict, reasons=(worth,), table=table))


def _search_cost(result: Result, pair: str) -> dict[str, str]:
    cost = search_cost(result, pair)
    figures = {
        "ms to align": f"{cost.align_ms.median():,.0f}",
        "measurements": f"{cost.measurements:,.0f}",
        "overhead %": f"{cost.overhead_percent.value:.1f}",
    }
    return {heading: text.replace("nan", "-") for heading, text in figures.items()}
