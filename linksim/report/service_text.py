"""The service targets, and how many UEs meet them, in words."""

import math

from linksim.experiment.result import Result
from linksim.experiment.service import targets_mbps
from linksim.experiment.verdict import interval_text
from linksim.scenario.settings import Settings


def targets_text(settings: Settings) -> str:
    """The targets in words, such as "100 Mbit/s down and 10 Mbit/s up"."""
    targets = targets_mbps(settings).items()
    return " and ".join(f"{mbps:g} Mbit/s {name.removesuffix('link')}" for name, mbps in targets)


def who_is_served(settings: Settings) -> str:
    """The word for them, "homes" or "UEs"."""
    return "homes" if settings.homes.is_given else "UEs"


def pair_in_use(result: Result) -> str:
    """The pair that the verdict chooses, or else the baseline."""
    return result.verdict.choice or str(result.scenario.settings.compare.baseline)


def homes_answer(result: Result) -> tuple[str, str]:
    """How many homes can order, and how sure that is."""
    settings, pair = result.scenario.settings, pair_in_use(result)
    share, homes = result.value(pair, metric="service"), result.homes[result.homes.pair == pair]
    if math.isnan(share.value):
        return service_sentence(result), ""
    count = len(homes)
    headline = (
        f"{share.value * count / 100:,.0f} of {count:,} homes can order {targets_text(settings)}."
    )
    detail = (
        f"That is the sum of their chances, or {share.value:.1f}%{interval_text(share, '.1f')}, "
        f"with {pair}. The chance is 90% or more for {(homes.chance >= 0.9).sum():,}, and under "
        f"50% for {(homes.chance < 0.5).sum():,}."
    )
    if len(missed := (1 - homes.chance)[homes.cause != ""].groupby(homes.cause).sum()):
        detail += f" The commonest cause of a miss is {missed.idxmax()}."
    return headline, detail


def service_sentence(result: Result) -> str:
    """How many UEs get the targets under the verdict's pair, and under the baseline.

    Returns an empty text for a scenario without targets.
    """
    settings, verdict = result.scenario.settings, result.verdict
    if not settings.service.has_targets:
        return ""
    pair, baseline = verdict.choice or verdict.best, str(settings.compare.baseline)
    who = who_is_served(settings)
    share, base = (result.value(name, metric="service") for name in (pair, baseline))
    if math.isnan(share.value):
        return "No UE had data to send, so none can be held to the service targets."
    count = len(result.read("ues", "ue", pair=pair)) / result.drops
    interval = (
        "" if math.isnan(share.low) else f", 95% interval {share.low:.1f} to {share.high:.1f}%"
    )
    sentence = (
        f"With {pair}, {share.value * count / 100:,.0f} of {count:,.0f} {who} get "
        f"{targets_text(settings)} ({share.value:.1f}%{interval})."
    )
    if pair != baseline:
        sentence += f" With the baseline {baseline}, {base.value * count / 100:,.0f} do."
    return sentence
