"""Who is connected to what under one codebook pair, and the log of each change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.network.air import Air
from linksim.network.candidates import Candidates, Ints
from linksim.network.outcome import EVENTS
from linksim.network.plan import PairPlan
from linksim.scenario.timing import symbol_ms, ticks


class Connections:
    """Arrays are `[ue]`. A UE without a link has sector -1."""

    def __init__(self, air: Air, pair: PairPlan) -> None:
        self.air, self.pair = air, pair
        self.sector, self.bs_beam, self.panel, self.ue_beam = np.full((4, air.ues), -1)
        self.changes = np.zeros(air.ues, dtype=int)  # lets a late decision see that it is stale
        self.level_mw = np.zeros(air.ues)  # the serving pair's filtered measurement
        self.sinr = np.zeros(air.ues)  # the last that the UE knows
        self.failed = np.zeros(air.ues, dtype=bool)  # from a beam failure to its recovery
        self.busy = np.zeros(air.ues, dtype=bool)  # in a recovery, or between two sectors
        self.measurements = np.zeros(air.ues, dtype=int)
        self.overhead_ms = np.zeros(air.sectors)  # spent on reference signals, not yet accounted
        self.log: list[dict[str, NDArray]] = []
        self.record("aligned", np.arange(0))  # so that an empty log has its columns

    @property
    def linked(self) -> NDArray[np.bool_]:
        return self.sector >= 0

    @property
    def in_service(self) -> NDArray[np.bool_]:
        """Who can be scheduled, and can send reports."""
        return self.linked & ~self.failed

    def serving(self, ue: Ints) -> Candidates:
        """The pairs in use, as candidates."""
        own = (self.sector, self.bs_beam, self.panel, self.ue_beam, self.level_mw)
        columns: list[Any] = [values[ue, None] for values in own]
        return Candidates(ue, *columns, len(self.pair.bs_first) - 1, len(self.pair.ue_stages) - 1)  # type: ignore[call-arg]

    def differs(self, chosen: Candidates) -> NDArray[np.bool_]:
        """Whether each UE's first candidate is another pair than the one in use."""
        names = ("sector", "bs_beam", "panel", "ue_beam")
        return np.any(
            [getattr(chosen, name)[:, 0] != getattr(self, name)[chosen.ue] for name in names],
            axis=0,
        )

    def connect(self, chosen: Candidates, event: str | None) -> None:
        """Put each UE on its first candidate."""
        ue = chosen.ue
        self.sinr[ue] = np.where(
            self.linked[ue], self.sinr[ue], chosen.power_mw[:, 0] / self.air.ue_noise_mw
        )
        self.sector[ue], self.bs_beam[ue] = chosen.sector[:, 0], chosen.bs_beam[:, 0]
        self.panel[ue], self.ue_beam[ue] = chosen.panel[:, 0], chosen.ue_beam[:, 0]
        self.level_mw[ue], self.failed[ue] = chosen.power_mw[:, 0], False
        self.changes[ue] += 1
        if event:
            self.record(event, ue)

    def disconnect(self, ue: Ints) -> None:
        self.sector[ue] = self.bs_beam[ue] = self.panel[ue] = self.ue_beam[ue] = -1
        self.failed[ue] = False
        self.changes[ue] += 1

    def spend(self, symbols: NDArray) -> None:
        """Take symbols `[sector]` from the data, once scheduling has begun."""
        if self.air.now >= first_step_tick(self.air):
            self.overhead_ms += symbols * symbol_ms(self.air.plan.settings.radio)

    def beam_columns(self, ue: Ints) -> dict[str, NDArray]:
        """The sector and beams of these UEs, numbered as in the results."""
        plan, linked = self.air.plan, self.linked[ue]
        return {
            "sector": self.sector[ue],
            "bs_beam": np.where(linked, plan.bs.catalog.number[self.bs_beam[ue]], -1),
            "ue_panel": self.panel[ue],
            "ue_beam": np.where(linked, plan.ue.catalog.number[self.ue_beam[ue]], -1),
        }

    def record(self, event: str, ue: Ints) -> None:
        if len(ue) or not self.log:
            head = {
                "ue": ue,
                "time_ms": np.full(len(ue), self.air.now / 1e6),
                "event": np.full(len(ue), EVENTS.index(event)),
            }
            self.log.append(head | self.beam_columns(ue) | {"measurements": self.measurements[ue]})


def first_step_tick(air: Air) -> int:
    """When scheduling begins: queues and mean rates need the warm-up, and nothing else does."""
    settings = air.plan.settings
    warmup, traffic = ticks(settings.warmup_ms), settings.traffic
    has_memory = (traffic.model, traffic.scheduler) != ("full_buffer", "round_robin")
    return warmup % ticks(traffic.step_ms) if has_memory else warmup
