"""Samples: the link budget that each UE would have, if it were served at that moment."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from linksim.core.units import decibels, ticks
from linksim.network.beam_management.genie import strongest
from linksim.network.clock import Steps
from linksim.network.connections import Connections
from linksim.network.mac.link_budget import LinkBudgets
from linksim.network.plan import NetworkPlan

# Each column, and what it holds for a UE without a link.
COLUMNS = {
    "sector": -1,
    "bs_beam": -1,
    "ue_panel": -1,
    "ue_beam": -1,
    "tx_power_dbm": np.nan,
    "path_loss_db": np.nan,
    "shadowing_db": np.nan,
    "penetration_db": np.nan,
    "beam_gain_db": np.nan,
    "signal_dbm": -np.inf,
    "rsrp_dbm": -np.inf,
    "interference_dbm": np.nan,
    "distortion_dbm": np.nan,
    "noise_dbm": np.nan,
    "snr_db": -np.inf,
    "sinr_db": -np.inf,
    "narrow_grant_db": 0.0,
    "capacity": 0.0,
    "los": np.nan,
    "x_m": np.nan,
    "y_m": np.nan,
    "in_service": False,
}
# Those that need the best possible beams: empty for the samples in between.
BEST_BEAM_COLUMNS = ("beam_loss_db", "bs_wrong_branch", "ue_wrong_branch")
_SLACK_DB = 6  # The best pair is then missed once in a thousand times, by a fraction of a dB.
BLOCK_ROWS = 2**15  # about 5 MB


class Sampler:
    """Takes one network's samples.

    With a `spool`, it holds one block of them in memory, and saves each full block to a file whose
    name starts with that path.
    """

    def __init__(
        self, links: Connections, budgets: LinkBudgets, plan: NetworkPlan, spool: Path | None
    ) -> None:
        self._links, self._budgets, self._plan, self._spool = links, budgets, plan, spool
        self._environment = links.environment
        self._ticks = self._environment.timeline.sample_ticks
        self._stride = max(1, round(ticks(plan.best_beam_period_ms) / self._ticks.step))
        self._block_times = (
            max(1, BLOCK_ROWS // self._environment.ues) if spool else len(self._ticks)
        )
        self._capacity_sum, self._times_served = np.zeros((2, self._environment.ues))
        self.spooled: list[Path] = []
        self._begin_block(0)

    def _begin_block(self, first: int) -> None:
        self._block = self._ticks[first : first + self._block_times]
        shape = (len(self._block), self._environment.ues)
        empties = COLUMNS | dict.fromkeys([*BEST_BEAM_COLUMNS, *self._links.logged], np.nan)
        self._values = {
            name: np.full(shape, empty, dtype=np.int32 if type(empty) is int else None)
            for name, empty in empties.items()
        }

    def take(self) -> Steps[None]:
        environment, links, number = (
            self._environment,
            self._links,
            self._ticks.index(self._environment.now),
        )
        if environment.now not in self._block:
            self.spooled.append(Path(f"{self._spool}-{number}.npz"))
            np.savez(self.spooled[-1], **self.table())  # type: ignore[arg-type]
            self._begin_block(number)
        index = self._block.index(environment.now)
        for name, logged in links.logged.items():
            self._values[name][index] = logged
        if number % self._stride == 0:
            environment.clock.process(self._compare_with_best(index))
        ue = np.flatnonzero(links.linked)
        found = links.beam_columns(ue) | {"in_service": links.in_service[ue]}
        port_mw = links.probing.port_power_mw[found["sector"], links.bs_catalog_beam(ue)]
        sending_ports = (
            links.fleet.ue.ports[links.ue_catalog_beam(ue)]
            if self._plan.mac.uplink
            else links.fleet.bs.ports[links.bs_catalog_beam(ue)]
        )
        most_boost = self._budgets.most_boost(ue, self._plan.mac.uplink)
        budget = yield self._budgets.of_everyone(self._plan.mac.uplink)
        snapshot = environment.snapshot
        link = snapshot.link(ue, environment.layout.sector_site[found["sector"]])
        for name in ("path_loss_db", "shadowing_db", "penetration_db", "los"):
            found[name] = getattr(snapshot, name)[link]
        downlink_mw = port_mw * sending_ports * budget.beam_gain * snapshot.link_gain[link]
        found |= {
            "tx_power_dbm": budget.tx_power_dbm,
            "beam_gain_db": decibels(budget.beam_gain),
            "signal_dbm": decibels(budget.signal_mw),
            "rsrp_dbm": decibels(downlink_mw / links.carrier.subcarriers),
            "interference_dbm": decibels(budget.interference_mw),
            "distortion_dbm": decibels(budget.signal_mw * budget.distortion),
            "snr_db": decibels(budget.signal_mw / budget.noise_mw),
            "sinr_db": decibels(budget.signal_mw / budget.disturbance_mw),
            "narrow_grant_db": decibels(most_boost),
            "capacity": np.log2(1 + budget.band_sinr).mean(axis=0),
        }
        for name, values in found.items():
            self._values[name][index, ue] = values
        noise_mw = links.ue_noise_mw
        if self._plan.mac.uplink:
            noise_mw = links.bs_noise_mw[np.maximum(self._values["sector"][index], 0)]
        self._values["noise_dbm"][index] = decibels(noise_mw)
        self._values["x_m"][index], self._values["y_m"][index] = environment.wrapped_m.T
        usable = found["sinr_db"] + found["narrow_grant_db"] >= self._plan.mac.outage_sinr_db
        self._capacity_sum[ue] += found["capacity"]
        self._times_served[ue] += found["in_service"] & usable

    def _compare_with_best(self, index: int) -> Steps[None]:
        """Compare the pair in use with the strongest pair of the same sector."""
        links, fleet = self._links, self._links.fleet
        ue = np.flatnonzero(links.linked)
        serving = best = links.serving(ue)
        serving_mw = serving.power_mw[:, 0]
        if self._plan.policy is not None:
            rows = np.arange(len(ue))
            asked = links.probing.ask(links.probes_of(serving, rows, np.zeros_like(rows)))
            best = yield from strongest(links, ue, serving.sector, serving, _SLACK_DB)
            serving_mw = (yield asked).best_mw
        with np.errstate(invalid="ignore"):
            loss_db = decibels(best.power_mw[:, 0]) - decibels(serving_mw)
        self._values["beam_loss_db"][index, ue] = np.maximum(loss_db, 0)
        both = serving, best
        if links.bs_beams.finest:
            beams = (links.bs_beams.in_catalog(p.sector[:, 0], p.bs_beam[:, 0]) for p in both)
            self._values["bs_wrong_branch"][index, ue] = ~fleet.bs.same_branch(*beams)
        if links.ue_beams.finest:
            beams = (
                links.ue_beams.in_catalog(links.module(ue, p.panel[:, 0]), p.ue_beam[:, 0])
                for p in both
            )
            same = fleet.ue.same_branch(*beams) & (serving.panel == best.panel)[:, 0]
            self._values["ue_wrong_branch"][index, ue] = ~same

    def table(self) -> dict[str, NDArray]:
        """The samples that are held, by time and then by UE."""
        ues = self._environment.ues
        head = {
            "ue": np.tile(np.arange(ues, dtype=np.int32), len(self._block)),
            "time_ms": np.repeat(np.array(self._block) / 1e6, ues),
        }
        return head | {name: values.ravel() for name, values in self._values.items()}

    def means(self) -> dict[str, NDArray]:
        """For each UE, its mean capacity and the share of samples in which it can get no data."""
        count = len(self._ticks)
        return {"capacity": self._capacity_sum / count, "outage": 1 - self._times_served / count}
