"""One drop, from its plan to its tables."""

import gc
import heapq
import math
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from linksim.core.streams import drop_streams
from linksim.core.units import ticks
from linksim.errors import InputError
from linksim.network.aiming import Installer
from linksim.network.beam_management.genie import align_everyone, realign
from linksim.network.beam_management.procedures import start_beam_management
from linksim.network.clock import Phase, Steps
from linksim.network.connections import Connections
from linksim.network.environment import DropEnvironment
from linksim.network.feedback import no_rates
from linksim.network.mac.link_budget import LinkBudgets
from linksim.network.mac.traffic import DataService
from linksim.network.outcome import DropOutcome, PairOutcome
from linksim.network.overhead import Overhead
from linksim.network.plan import NetworkPlan, Plan
from linksim.network.probing import Probing
from linksim.network.recording.sampler import BEST_BEAM_COLUMNS, COLUMNS, Sampler
from linksim.network.recording.ue_totals import event_columns, ue_columns

_KEYS = ("pair", "drop", "scene", "time_ms", "event", "sector_name", "sector_type")


def open_drop(plan: Plan, drop: int) -> tuple[DropEnvironment, list[Connections]]:
    """A drop at time zero: its UEs and channel, and each network's UEs, still without links.

    The networks must have the same sectors. Fixed terminals are installed for the first.
    """
    [sectors] = {network.sectors for network in plan.networks} or {None}
    area = plan.layout
    if sectors and len(sectors.layout.sites_m) > len(area.sites_m):  # of a variant that is apart
        area = replace(area, sites_m=sectors.layout.sites_m)
    layout = sectors.layout if sectors else plan.layout
    installer = None
    if plan.population.needs_installer:
        installer = Installer(plan.networks[0].fleet, plan.networks[0].bs_beams, layout)
    environment = DropEnvironment(
        plan.timeline,
        area,
        layout,
        installer,
        plan.population,
        plan.channel,
        drop_streams(plan.seed, drop),
    )
    kinds = [(network.fleet, network.weak_path_gain) for network in plan.networks]
    probing = {
        (fleet, weak_path_gain): Probing(environment, fleet, plan.fading, weak_path_gain)
        for fleet, weak_path_gain in dict.fromkeys(kinds)
    }
    return environment, [
        Connections(probing[kind], network.carrier, network.bs_beams, network.ue_beams)
        for network, kind in zip(plan.networks, kinds, strict=True)
    ]


def run_drop(plan: Plan, drop: int, spool: Path | None = None) -> DropOutcome:
    """Run all networks through the same drop: a pure function of plan and drop.

    Those with the same sectors and aims run side by side. Given a scratch folder `spool`, a long
    drop moves its samples there block by block, so that they take no more memory as it goes on.
    `PairOutcome.drain_samples` brings them back.
    """
    outcomes: dict[str, PairOutcome] = {}
    groups: dict[object, list[NetworkPlan]] = {}
    for network in plan.networks:
        on_air = network.fleet, network.bs_beams.first[-1].tobytes()
        key = network.sectors, plan.population.needs_installer and on_air
        groups.setdefault(key, []).append(network)
    for alike in groups.values():
        found = _side_by_side(replace(plan, networks=tuple(alike)), drop, spool, len(outcomes))
        outcomes |= found.pairs
        # The processes refer to each other, and would hold their arrays for dozens of drops more.
        gc.collect(1)
    return replace(found, pairs={network.name: outcomes[network.name] for network in plan.networks})


def _side_by_side(plan: Plan, drop: int, spool: Path | None, first: int) -> DropOutcome:
    environment, connections = open_drop(plan, drop)
    ues = ue_columns(environment)
    networks = {
        network.name: _Network(network, links, spool / f"{drop}-{k}" if spool else None)
        for k, (network, links) in enumerate(zip(plan.networks, connections, strict=True), first)
    }
    environment.clock.run(until=plan.timeline.sample_ticks.stop)
    out_of_range = environment.channel.finish(environment.now / 1e9)
    outcomes = {name: network.outcome(ues) for name, network in networks.items()}
    return DropOutcome(drop, outcomes, out_of_range)


class _Network:
    """The processes of one codebook pair or variant."""

    def __init__(self, plan: NetworkPlan, links: Connections, spool: Path | None) -> None:
        self._links, self._environment, self._genie = links, links.environment, plan.policy is None
        timeline = self._environment.timeline
        if getattr(plan.policy, "learns", False):  # from the data of the warm-up too
            plan = replace(plan, mac=replace(plan.mac, lead_in_ms=math.inf))
            links.last_rate = no_rates(self._environment.ues)
        for name in getattr(plan.policy, "logs", ()):
            links.logged[name] = np.full(self._environment.ues, np.nan)
        first_step = plan.mac.first_step_tick(timeline.warmup_ms)
        self._steps = range(first_step, timeline.sample_ticks.stop, ticks(plan.mac.step_ms))
        # In a short lead-in, the genie need only be up to date one period before the first sample.
        samples = timeline.sample_ticks
        self._aligns_from = 0 if math.isinf(plan.mac.lead_in_ms) else samples.start - samples.step
        overhead = Overhead(self._environment, plan.carrier.symbol_ms, first_step)
        budgets = LinkBudgets(links, plan.mac)
        self._data = DataService(links, budgets, overhead, plan.mac)
        self._sampler = Sampler(links, budgets, plan, spool)
        if plan.policy is not None:
            start_beam_management(links, overhead, budgets, plan.policy, plan.beam_management)
        self._environment.clock.process(self._carry_data())

    def _carry_data(self) -> Steps[None]:
        clock, steps = self._environment.clock, self._steps
        samples = self._environment.timeline.sample_ticks
        for tick, _ in groupby(heapq.merge(steps, samples)):
            yield clock.at(tick, Phase.SCHEDULING)
            periodic = tick >= self._aligns_from and (tick - samples.start) % samples.step == 0
            aligning = self._genie and (tick == steps.start or periodic)
            if aligning:
                yield from align_everyone(self._links)
            if tick in steps:
                served = yield from self._data.schedule()
                if self._genie and not aligning:
                    yield from realign(self._links, served)
                self._data.serve()
            if tick in samples:
                clock.process(self._sampler.take())

    def outcome(self, ues: dict[str, NDArray]) -> PairOutcome:
        events, environment = self._links.log.table(), self._environment
        counts = event_columns(events, environment.ues, environment.timeline.warmup_ms, self._genie)
        ues = ues | self._sampler.means() | self._data.totals() | counts
        ues["measurements"] = self._links.measurements.copy()
        for name in self._links.logged.keys() & {*ues, *COLUMNS, *BEST_BEAM_COLUMNS, *_KEYS}:
            raise InputError(f"a policy logs {name!r}, which is a column already; rename it")
        return PairOutcome(self._sampler.table(), events, ues, tuple(self._sampler.spooled))
