"""Search methods, and the process that repeats one.

A method is a generator function. It takes a `Radio`, measures with `yield from radio.sweep(...)`,
`radio.measure(...)` or `radio.descend(...)`, and returns `Candidates`. Each UE then takes its
strongest candidate, refined to the finest beams if it is not there yet.
"""

from collections.abc import Callable, Generator
from functools import partial

from linksim.errors import InputError
from linksim.network.air import Steps
from linksim.network.candidates import Candidates
from linksim.network.connections import Connections
from linksim.network.plan import Plan
from linksim.network.radio import Radio
from linksim.network.tracking import challenge, switch, worth_switching

Method = Callable[[Radio], Steps[Candidates]]


def hierarchical(radio: Radio, branches: int = 1) -> Steps[Candidates]:
    """Sweep the first stages, then follow the best branches down."""
    heard = yield from radio.sweep(keep=branches)
    return (yield from radio.descend(heard, keep=branches))


def exhaustive(radio: Radio) -> Steps[Candidates]:
    """Sweep every pair of finest beams."""
    return (yield from radio.sweep(bs_stage=-1, ue_stage=-1))


def method_of(plan: Plan) -> Method:
    search = plan.settings.search
    if search.method == "custom" and plan.search:
        return plan.search
    return (
        exhaustive
        if search.method == "exhaustive"
        else partial(hierarchical, branches=search.branches)
    )


def keep_searching(links: Connections, radio: Radio, method: Method) -> Steps[None]:
    """Search over and over. A UE keeps its beams until a search finds better ones."""
    air = links.air
    while True:
        began, steps = air.now, method(radio)
        found = (yield from steps) if isinstance(steps, Generator) else None
        if not isinstance(found, Candidates) or air.now == began:
            raise InputError(
                "a search method must measure something with `yield from`, and return Candidates"
            )
        found = yield from radio.descend(found.best())
        ue, free = found.ue, ~links.busy[found.ue]
        unlinked = free & ~links.linked[ue]
        links.record("search failed", ue[unlinked & ~found.heard])
        air.env.process(switch(links, found.rows(unlinked & found.heard), "aligned"))
        at_home = free & links.in_service[ue] & (found.sector[:, 0] == links.sector[ue])
        if (promising := at_home & worth_switching(links, found)).any():
            air.env.process(challenge(links, radio, found.rows(promising)))
