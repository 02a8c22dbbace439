"""A plan's verdict in words. A share served is told as a number of homes or UEs."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import Any

import pandas as pd

from linksim.experiment.metrics import quantity_of
from linksim.experiment.result import Result
from linksim.experiment.service import targets_mbps
from linksim.experiment.statistics import Interval
from linksim.experiment.verdict import Verdict, cell_text, interval_text
from linksim.optimize.masts.task import TODAY

RIVAL = "line of sight"


class Wording:
    """Speaks of a plan, from its run, its `steps` and its `record`.

    Attributes
    ----------
    heading, unit
        Such as "homes served" and "homes", or "median capacity (bit/s/Hz)" and "bit/s/Hz".
    digits
        The decimals that a figure is given with.
    """

    def __init__(self, result: Result, steps: pd.DataFrame, record: Mapping[str, Any]) -> None:
        self._result, self._steps, self._record = result, steps, record
        self._settings = settings = result.scenario.settings
        self._quantity, self._pair = quantity_of(settings), steps.pair.iloc[-2]
        self._who = "homes" if settings.homes.is_given else "UEs"
        self._count = result.scenario.deployment.ue_count
        self._name = self._quantity.named(settings.compare.verdict_percent or 50)
        if self._quantity.is_share:
            self.heading, self.unit, self._scale = (
                f"{self._who} served",
                self._who,
                self._count / 100,
            )
            self.digits = int(self._count < 100)
        else:
            self.heading, self.unit = f"{self._name} ({self._quantity.unit})", self._quantity.unit
            self._scale, self.digits = 1.0, 2 if settings.compare.metric == "capacity" else 1

    def intervals(self, column: str) -> list[Interval]:
        """The "value" or the "gain" of each row of the steps, in `unit`."""
        rows = self._steps[[column, f"{column}_low", f"{column}_high"]].to_numpy(dtype=float)
        return [Interval(*row) for row in (self._scale * rows).tolist()]

    def in_units(self, found: Interval) -> Interval:
        """A value or a gain of the metric, in `unit`."""
        return Interval(*(self._scale * end for end in astuple(found)))

    def refused(self) -> Iterator[tuple[str, Interval]]:
        """The steps that were proposed and not kept, each with its gain when it was tried."""
        for step in self._record["refused"]:
            gain = (float("nan") if end is None else self._scale * end for end in step["gain"])
            yield step["change"], Interval(*gain)

    def verdict(self) -> Verdict:
        """What to change, and what that is worth."""
        steps, spec, pair = self._steps, f"z,.{self.digits}f", self._pair
        table = {
            "step": [
                name if name in (TODAY, RIVAL) else str(k) for k, name in enumerate(steps.pair)
            ],
            "change": ["", *steps.change[1:]],
            self.heading: [cell_text(value, spec) for value in self.intervals("value")],
            "gain": ["", *(cell_text(gain, f"+{spec}") for gain in self.intervals("gain")[1:])],
        }
        scenes = len(self._result.scenes)
        by_scene = self._estimates.in_each_scene(pair, TODAY, self._statistic)
        return Verdict(
            self._decision(),
            tuple(self._reasons()),
            tuple(self._caveats()),
            pd.DataFrame(table, index=steps.pair),
            choice=pair,
            best=pair,
            runner_up=RIVAL,
            over_baseline=self._gain(TODAY),
            over_runner_up=self._gain(RIVAL),
            scenes=scenes,
            scenes_won=int((by_scene > 0).sum()) if scenes > 1 else None,
        )

    def _decision(self) -> str:
        if self._pair == TODAY:
            return "Keep today's site list."
        if self._estimates.expected_difference(self._pair, TODAY, self._statistic).low > 0:
            return f"{self._record['change']}."
        return f"{self._record['change']}, if that costs little: a last run did not prove the gain."

    @property
    def _estimates(self) -> Any:
        return self._result.estimates(self._settings.compare.metric)

    @property
    def _statistic(self) -> int:
        keys = self._settings.compare
        return keys.outage_percent.index(keys.verdict_percent or 50)

    def _gain(self, over: str) -> Interval:
        return self._estimates.difference(self._pair, over, self._statistic)

    def _amount(self, gain: Interval) -> str:
        spec, gain = f"+z,.{self.digits}f", self.in_units(gain)
        return f"{gain.value:{spec}} {self.unit}{interval_text(gain, spec)}"

    def _reasons(self) -> Iterator[str]:
        values = [f"{one.value:,.{self.digits}f}" for one in self.intervals("value")]
        today, level = values[0], f"the {self._name} is {values[-2]} {self.unit}"
        if self._quantity.is_share:
            targets = targets_mbps(self._settings).items()
            rates = (f"{mbps:g} Mbit/s {way.removesuffix('link')}" for way, mbps in targets)
            level = f"{values[-2]} of {self._count:,} {self._who} get {' and '.join(rates)}"
            level += f" ({self._steps.value.iloc[-2]:.1f}%)"
        if self._pair == TODAY:
            yield f"No change that was found gains significantly. With today's list, {level}."
        else:
            yield f"Then {level}, against {today} today: {self._amount(self._gain(TODAY))}."
        yield f"Against a choice by line of sight, that is {self._amount(self._gain(RIVAL))}."
        if (scenes := len(self._result.scenes)) > 1:
            yield (
                f"These figures come from {scenes} plausible scenes that played no part in the "
                "choice. Their intervals are for the true place, taken as one more such scene."
            )
        else:
            yield "These figures come from drops that played no part in the choice."

    def _caveats(self) -> Iterator[str]:
        record, deployment = self._record, self._result.scenario.deployment
        changed, built = self._pair != TODAY, len(record["masts"])
        mean = self._estimates.expected_difference
        if mean(self._pair, RIVAL, self._statistic).high < 0:
            yield "The choice by line of sight did better here. Its site list is in run/inputs."
        if built < record["add"]:
            yield (
                f"You allowed {record['add']} new mast{'s' * (record['add'] > 1)}, but no "
                f"{'further ' * bool(built)}candidate gains significantly"
                f"{' within the budget' if record['budget'] else ''}."
            )
        if built and record["on_roofs"]:
            yield "Any roof was taken as available. Check each one's lease, power and backhaul."
        if changed and "ue_direction_deg" in record["site_list"]:
            yield (
                "The new list's column ue_direction_deg keeps the dropped UEs where today's list "
                "has them. Without it, a run drops others, by the new sectors."
            )
        if changed and record["codebooks_follow"]:
            yield (
                "A BS codebook has no elevation_deg, so its beams are made anew for each site "
                "list. Give it the radios' own, or the gain includes that of new tables."
            )
        if changed and deployment.homes:
            yield "The figures assume that each receiver is mounted and aimed for the new list."
        if not deployment.place:
            yield "The channel is statistical: the plan knows distances, but no buildings."
        elif len(self._result.scenes) == 1:
            yield "The plan was made and judged in one scene, so it may lean on its errors."
