"""The link budget of a UE that is served while the other sectors serve theirs."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import simpy
from numpy.random import Generator

from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.units import decibels, power_ratio, ticks
from linksim.link.gains import Subbands, probes
from linksim.link.probes import BS_BEAM, EXACT, MOST_SLACK_DB, SLACK_DB, UE_BEAM
from linksim.network.clock import Steps
from linksim.network.connections import Connections
from linksim.network.mac.schedule import Schedule, served_at
from linksim.network.mac.schedulers import RoundRobin
from linksim.network.mac.settings import Mac
from linksim.nr.numerology import Carrier

_MOMENTS = 16  # of a step; each UE meets the interferers of one of them


@dataclass(frozen=True, eq=False)
class LinkBudget:
    """Arrays are `[row]`, for the UEs `ue[row]`. Powers are means over the band."""

    ue: Ints
    tx_power_dbm: Floats
    beam_gain: Floats
    interference_mw: Floats  # of other beams and UEs
    noise_mw: Floats
    distortion: Floats  # the transmitter's EVM, squared
    band_signal_mw: Floats  # [sub-band, row]
    band_disturbance_mw: Floats  # [sub-band, row]: noise and interference, without the distortion

    @cached_property
    def signal_mw(self) -> Floats:
        """The received power."""
        return self.band_signal_mw.sum(axis=0) / len(self.band_signal_mw)

    @property
    def disturbance_mw(self) -> Floats:
        """Interference, distortion and noise together."""
        return self.interference_mw + self.signal_mw * self.distortion + self.noise_mw

    @property
    def band_sinr(self) -> Floats:
        """`[sub-band, row]`, as a ratio of powers."""
        signal_mw = self.band_signal_mw
        return signal_mw / (self.band_disturbance_mw + signal_mw * self.distortion)

    def of(self, ue: Ints) -> "LinkBudget":
        """The rows of these UEs, from a budget by rising UE."""
        rows = np.searchsorted(self.ue, ue)
        return LinkBudget(*(getattr(self, field.name)[..., rows] for field in fields(self)))


class _Transmissions(NamedTuple):
    """What each receiver hears, its signal included. All broadcast to `[row, k, place]`."""

    ue: Ints  # the UE at one end of the link: the receiver in the downlink, else the sender
    sector: Ints  # the sector at its other end
    bs_beam: Ints  # in the catalog
    is_sent: Bools
    port_power_mw: Floats
    path_gain: Floats


def subbands_of(carrier: Carrier, count: int, squint: bool = True) -> Subbands:
    """The centres of so many equal parts of the band that the carriers fill together."""
    centers = (np.arange(count) + 0.5) / count - 0.5
    offsets_ghz = centers * carrier.total_mhz / 1000
    return Subbands(tuple(offsets_ghz.tolist()), carrier.carrier_ghz, squint)


class LinkBudgets:
    """Works out link budgets, from powers."""

    def __init__(self, links: Connections, mac: Mac) -> None:
        self._links, self._environment, self._mac = links, links.environment, mac
        self._idle = Schedule.of_turns([np.full((self._environment.sectors, 1), -1)])
        self._scheduled = {direction.uplink: self._idle for direction in mac.directions}
        self._first_step = mac.first_step_tick(self._environment.timeline.warmup_ms)
        self._recent: dict[bool, tuple[tuple[object, ...], simpy.Process]] = {}
        self._subbands = subbands_of(links.carrier, mac.subbands) if mac.subbands > 1 else None

    def schedule(self, schedule: Schedule, uplink: bool) -> None:
        """From now on, the sectors send by this schedule."""
        self._scheduled[uplink] = schedule

    def of_everyone(self, uplink: bool) -> simpy.Process:
        """The result of `of` for all linked UEs. One instant has one answer."""
        links, environment = self._links, self._environment
        state = (
            environment.now,
            int(links.changes.sum()),
            int(links.failed.sum()),
            self._schedule(uplink),
        )
        if uplink not in self._recent or self._recent[uplink][0] != state:
            budget = self.of(np.flatnonzero(links.linked), uplink)
            self._recent[uplink] = state, environment.clock.process(budget)
        return self._recent[uplink][1]

    def for_monitoring(self, period_ms: float, threshold_db: float) -> simpy.Process:
        """The downlink budgets of all linked UEs, for a monitor that looks in every period.

        Until scheduling begins, they only show whether the SINR is under a threshold. An interferer
        is then weak if it is far under the disturbance that would bring the link down to that.
        """
        environment, links = self._environment, self._links
        schedules_by_sinr = self._mac.lead_in_ms > 0
        if environment.now + ticks(period_ms) * schedules_by_sinr >= self._first_step:
            return self.of_everyone(uplink=False)
        ue = np.flatnonzero(links.linked)
        snr_db = decibels(links.level_mw[ue] / links.ue_noise_mw[ue])
        slack_db = (snr_db - max(threshold_db, 0)).clip(0, MOST_SLACK_DB).astype(np.intp)
        return environment.clock.process(self.of(ue, False, slack_db))

    def of(self, ue: Ints, uplink: bool, slack_db: Ints | None = None) -> Steps[LinkBudget]:
        """The budgets that these linked UEs would have, each if its sector now served it alone.

        `slack_db[row]` is as in `probes`.
        """
        environment, sectors = self._environment, self._heard_sectors(ue, uplink)
        shape = environment.ues + environment.sectors, 1 + _MOMENTS
        draws = environment.draws("interferers", Generator.random, shape).T
        moments = self._present_schedule(uplink).moments(draws[1:])
        moment = (draws[0, ue] * len(moments)).astype(np.intp)
        served = served_at(moments, moment, sectors, self._links.sector)
        return self._budget(ue, sectors, served, uplink, True, slack_db)

    def of_scheduled(self, ue: Ints, uplink: bool, alone: bool) -> Steps[LinkBudget]:
        """The budgets of the UEs that are served in this step, by sector, turn and place.

        With `alone`, each has its beam's full power, and hears nothing else of its sector.
        """
        schedule = self._schedule(uplink)
        if schedule.synchronous:
            sectors, turn = self._heard_sectors(ue, uplink), np.nonzero(schedule.groups >= 0)[1]
            served = served_at(schedule.groups.swapaxes(0, 1), turn, sectors, self._links.sector)
            return (yield from self._budget(ue, sectors, served, uplink, alone))
        if self._mac.traffic.full_buffer:  # samples, reports and monitoring share this answer
            return (yield self.of_everyone(uplink)).of(ue)
        return (yield from self.of(ue, uplink))

    def power_shortfall(self, ue: Ints, uplink: bool) -> Floats:
        """`[row]`: the power that power control asks for on the whole band, over what is sent."""
        if not uplink:
            return np.ones(len(ue))
        wanted_dbm, limit_dbm = self._uplink_powers_dbm(ue)
        return power_ratio((wanted_dbm - limit_dbm).clip(0, 100))

    def most_boost(self, ue: Ints, uplink: bool) -> Floats:
        """`[row]`: by how much a UE can raise its SINR, if it sends on fewer resource blocks."""
        carrier = self._links.carrier
        return self.power_shortfall(ue, uplink).clip(
            max=max(carrier.total_mhz / carrier.block_mhz, 1)
        )

    def _schedule(self, uplink: bool) -> Schedule:
        """Where only the uplink carries data, its load stands for the downlink's as well."""
        return self._scheduled.get(uplink, self._scheduled[self._mac.uplink])

    def _present_schedule(self, uplink: bool) -> Schedule:
        """Full buffers share the time equally before scheduling begins, and under round robin."""
        mac, links, schedule = self._mac, self._links, self._schedule(uplink)
        in_turn = mac.shares_steps and isinstance(mac.scheduler, RoundRobin)
        if not (mac.traffic.full_buffer and (in_turn or schedule is self._idle)):
            return schedule
        sector = links.sector[ue := np.flatnonzero(links.loading)]
        share = 1 / np.bincount(sector)[sector]
        return Schedule.of_shares(ue, sector, share, self._environment.sectors)

    def _heard_sectors(self, ue: Ints, uplink: bool) -> Ints:
        """`[row, k]`: the sectors whose transmissions reach each link's receiver, or -1."""
        neighbors, serving = self._environment.neighbors, self._links.sector
        return neighbors.heard_at(serving[ue], serving) if uplink else neighbors.sector[ue]

    def _budget(
        self,
        ue: Ints,
        sectors: Ints,
        served: Ints,
        uplink: bool,
        alone: bool,
        slack_db: Ints | None = None,
    ) -> Steps[LinkBudget]:
        """`served[row, k, place]` is whom each of the `sectors[row, k]` serves meanwhile, or -1."""
        links, fleet, rows = self._links, self._links.fleet, np.arange(len(ue))
        if alone:
            serving = rows, (sectors == links.sector[ue, None]).argmax(axis=1)
            served[serving] = -1
            served[(*serving, 0)] = ue
        sent = self._uplink(ue, served) if uplink else self._downlink(ue, sectors, served)
        signal = np.flatnonzero(served == ue[:, None, None])
        ue_beam = links.ue_catalog_beam(np.arange(self._environment.ues))
        ends = sent.ue, sent.sector, links.panel.take(sent.ue), ue_beam.take(sent.ue), sent.bs_beam
        slack = 0 if slack_db is None else slack_db[:, None, None]
        question = probes(*ends, count=sent.is_sent, slack_db=slack)
        question[SLACK_DB, signal] = EXACT
        answer = yield links.probing.ask(question, subband=self._subbands)
        gain = answer.gains.reshape(-1, self._mac.subbands).T
        if gain.shape[1] < served.size:
            gain, heard = np.zeros((len(gain), served.size), gain.dtype), gain
            gain[:, sent.is_sent.ravel()] = heard
        received_mw = gain * (sent.port_power_mw * sent.path_gain).ravel()
        signal_mw = received_mw[:, signal]
        received_mw[:, signal] = 0
        sides = [(fleet.bs, question[BS_BEAM, signal]), (fleet.ue, question[UE_BEAM, signal])]
        (sender, sending_beam), (receiver, receiving_beam) = sides[::-1] if uplink else sides
        noise_mw = links.bs_noise_mw[links.sector[ue]] if uplink else links.ue_noise_mw[ue]
        # Two ports combine the signal coherently, which leaves the mean of their interference.
        others_mw = received_mw.reshape(len(gain), len(ue), math.prod(served.shape[1:])).sum(axis=2)
        others_mw /= receiver.ports[receiving_beam]
        ports = sender.ports[sending_beam]
        return LinkBudget(
            ue,
            decibels(sent.port_power_mw.take(signal) * ports).round(10),
            gain[:, signal].sum(axis=0, dtype=float) / (len(gain) * ports),
            others_mw.sum(axis=0) / len(gain),
            noise_mw,
            sender.distortion[sending_beam],
            signal_mw,
            others_mw + noise_mw,
        )

    def _downlink(self, ue: Ints, sectors: Ints, served: Ints) -> _Transmissions:
        links, sector = self._links, sectors[..., None]
        beams = self._with_random_beams(ue, sectors, np.append(links.bs_beam, -1).take(served))
        is_sent, bs_beam = beams >= 0, links.bs_beams.in_catalog(sector, np.maximum(beams, 0))
        power_mw = links.probing.port_power_mw
        power_mw = power_mw.take(sector * power_mw.shape[1] + bs_beam)
        if served.shape[2] > 1:
            power_mw *= self._mac.beams.power_share(sectors, is_sent.sum(axis=2).clip(1))[..., None]
        path_gain = self._environment.path_gain[ue, :, None]
        return _Transmissions(ue[:, None, None], sector, bs_beam, is_sent, power_mw, path_gain)

    def _uplink(self, ue: Ints, served: Ints) -> _Transmissions:
        links, environment = self._links, self._environment
        sector = np.broadcast_to(links.sector[ue, None, None], served.shape)
        is_sent = served >= 0
        is_sent[is_sent] = environment.neighbors.hears(served[is_sent], sector[is_sent])
        sender = np.where(is_sent, served, ue[:, None, None])
        linked, power_mw = np.flatnonzero(links.linked), np.zeros(environment.ues)
        power_mw[linked] = power_ratio(np.minimum(*self._uplink_powers_dbm(linked)))
        power_mw[linked] /= links.fleet.ue.ports[links.ue_catalog_beam(linked)]
        link = environment.snapshot.link(sender, environment.layout.sector_site[sector])
        bs_beam, path_gain = links.bs_catalog_beam(ue), environment.snapshot.link_gain[link]
        return _Transmissions(
            sender, sector, bs_beam[:, None, None], is_sent, power_mw.take(sender), path_gain
        )

    def _with_random_beams(self, ue: Ints, sectors: Ints, beams: Ints) -> Ints:
        """Draw `beams[row, k, place]` for the ring, and for random interferers.

        The ring sends on as many beams as the other sectors do on average. Under a full buffer,
        a sector without UEs sends on at least one.
        """
        environment, serves, mac = self._environment, self._environment.layout.serves, self._mac
        if serves.all() and not mac.random_interferers:
            return beams
        shape = (2, environment.ues, *beams.shape[1:])
        which, whether = environment.draws("ring", Generator.random, shape)[:, ue]
        load = self._schedule(False).load[serves, : beams.shape[2]].mean(axis=0)
        on = np.where(serves[sectors, None], beams >= 0, whether < load)
        if mac.traffic.full_buffer:
            ues = np.bincount(self._links.sector[self._links.loading], minlength=len(serves))
            on[..., 0] |= ues[sectors] == 0
        drawn = (which * self._links.bs_beams.count[-1][sectors, None]).astype(np.intp)
        is_other = sectors != self._links.sector[ue, None]
        is_random = is_other & (~serves[sectors] | mac.random_interferers)
        return np.where(is_random[..., None] & on, drawn, beams)

    def _uplink_powers_dbm(self, ue: Ints) -> tuple[Floats, Floats]:
        """What power control asks for, by the coupling loss last measured, and each UE's limit."""
        links, fleet = self._links, self._links.fleet
        sent_dbm = fleet.bs_power_dbm[links.sector[ue], links.bs_catalog_beam(ue)]
        loss_db = sent_dbm - decibels(np.maximum(links.level_mw[ue], 1e-300))
        limit_dbm = fleet.ue_power_dbm[self._environment.device[ue], links.ue_catalog_beam(ue)]
        return self._mac.power_control.power_dbm(loss_db, np.inf), limit_dbm
