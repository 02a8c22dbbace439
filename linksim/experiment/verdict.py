"""The answer of any experiment: a run, a sweep, a design or a predictor's trial."""

import html
import math
from dataclasses import dataclass, field

import pandas as pd

from linksim.core.text import aligned
from linksim.experiment.statistics import Interval

MOST_NOTES = 3


@dataclass(frozen=True, repr=False)
class Verdict:
    """What to do, what that is worth, and how sure it is.

    Printed, it shows the decision, its `worth`, the table and the `notes`.

    Attributes
    ----------
    decision : str
        One line, such as "Use X.", "Keep the baseline, X." or "Undecided after 20 drops: ...". It
        also names any trade. It is empty if there is nothing to decide: only one pair was run, or
        no pair has a value above zero.
    reasons : tuple of str
        The sentences after the decision: the gain with its interval, and where it comes from.
    caveats : tuple of str
        All that must be said beside it, the most important first.
    table : pandas.DataFrame
        The figures behind the decision, as text.
    choice : str or None
        What to use or to keep, if that is decided.
    best, runner_up : str or None
        Of what can be deployed, those with the highest and the second highest value.
    over_baseline, over_runner_up : Interval or None
        The lead of `best` over each of these, in the metric's unit. The intervals allow for `best`
        having been picked from all.
    bounds : tuple of str
        What was run but cannot be deployed, such as a genie.
    more_drops : int
        If it is undecided, a rough guess at how many more drops would decide it; otherwise 0.
    scenes : int
        The number of scenes that the drops were spread over.
    scenes_won : int or None
        With several scenes, in how many the choice beats the baseline, or the kept baseline its
        best rival.
    unknown : str or None
        With several scenes, the column of `Result.scenes` on which that lead depends most. The
        notes name it only if that is beyond chance.
    """

    decision: str
    reasons: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    table: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    choice: str | None = None
    best: str = ""
    runner_up: str | None = None
    over_baseline: Interval = field(default=Interval(math.nan, math.nan, math.nan))
    over_runner_up: Interval | None = None
    bounds: tuple[str, ...] = ()
    more_drops: int = 0
    scenes: int = 1
    scenes_won: int | None = None
    unknown: str | None = None

    @property
    def decided(self) -> bool:
        """Whether there is a `choice`."""
        return self.choice is not None

    @property
    def worth(self) -> str:
        """The first of `reasons`: what the decision is worth, and how sure that is."""
        return self.reasons[0] if self.reasons else ""

    @property
    def notes(self) -> tuple[str, ...]:
        """The three most important `caveats`."""
        return self.caveats[:MOST_NOTES]

    @property
    def sentence(self) -> str:
        """The decision, followed by all its reasons."""
        return " ".join(filter(None, [self.decision, *self.reasons]))

    def __repr__(self) -> str:
        rows = [list(self.table.columns), *self.table.to_numpy().tolist()]
        parts = [
            "\n".join(filter(None, [self.decision, self.worth])),
            "" if self.table.empty else aligned(rows),
            "\n".join(f"- {note}" for note in self.notes),
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return (
            f"<p><strong>{html.escape(self.decision)}</strong> {html.escape(self.worth)}</p>"
            f"{self.table.to_html(index=False)}<ul>{notes}</ul>"
        )


def interval_text(found: Interval, spec: str = "z.2f") -> str:
    """Such as " (95% interval 0.31 to 0.71)", or nothing if the interval has no ends."""
    if math.isnan(found.low):
        return ""
    return f" (95% interval {found.low:{spec}} to {found.high:{spec}})"


def cell_text(found: Interval, spec: str = "z.2f", unit: str = "") -> str:
    """Such as "+1.6% (+0.5 to +2.7)", for a verdict's table."""
    if math.isnan(found.value):
        return "-"
    ends = "" if math.isnan(found.low) else f" ({found.low:{spec}} to {found.high:{spec}})"
    return f"{found.value:{spec}}{unit}{ends}"
