"""The way into a drop. Naming it does not load the compiler; only the process that runs it does."""

from linksim.network.outcome import DropOutcome
from linksim.network.plan import Plan


def run_drop(plan: Plan, drop: int) -> DropOutcome:
    """A pure function of its arguments."""
    from linksim.network.drop import live_through

    return live_through(plan, drop)
