"""Handover on event A3, from what the UEs hear of the SSB sweep.

A sector's quality is the level of its best beam pair, but at most `INTEREST_DB` under the serving
sector's. The layer 3 filter applies to a period of 24 bursts, and of at least 400 ms.
"""

import numpy as np

from linksim.core.arrays import Ints
from linksim.core.units import decibels, ticks
from linksim.network.beam_management.radio import Radio
from linksim.network.beam_management.receiver import INTEREST, Receiver
from linksim.network.beam_management.settings import HandoverSettings
from linksim.network.beam_management.ssb import SsbMeasurements
from linksim.network.clock import Steps


class Handover:
    """Filters every sector's quality after each burst, and hands over when event A3 has held."""

    def __init__(self, receiver: Receiver, radio: Radio, settings: HandoverSettings) -> None:
        self._receiver, self._radio, self._settings = receiver, radio, settings
        self._links, environment = receiver.links, receiver.links.environment
        self._clock, period_ms = environment.clock, receiver.settings.ssb_period_ms
        # The filter coefficient assumes one sample in each measurement period (TS 38.331, 38.133).
        kept = 1 - 2 ** (-settings.filter_k / 4)
        self._weight = 1 - kept ** (period_ms / max(400, 24 * period_ms))
        self._neighbors, shape = environment.neighbors, environment.neighbors.sector.shape
        self._filtered_dbm = np.full(shape, np.nan)
        self._entered = np.full(shape, -1)  # when the event began to hold
        self._preparing = np.zeros(environment.ues, dtype=bool)

    def evaluate_a3(self, heard: SsbMeasurements) -> None:
        """Take in a burst, and begin the handover of each UE whose time to trigger is over."""
        links, settings, now = self._links, self._settings, self._clock.tick
        self._filtered_dbm[~links.linked], self._entered[~links.linked] = np.nan, -1
        ue = heard.ue[links.linked[heard.ue]]
        if not (heard.complete and len(ue)):
            return
        serving = np.arange(len(ue)), self._neighbors.place(ue, links.sector[ue])
        weakest_mw = max(self._receiver.detection_mw, 1e-30)
        quality_mw = heard.quality_mw(ue)
        least_mw = np.maximum(quality_mw[serving] * INTEREST, weakest_mw)[:, None]
        quality_dbm = decibels(least_mw).repeat(quality_mw.shape[1], axis=1)
        stronger = np.flatnonzero(quality_mw > least_mw)
        quality_dbm.put(stronger, decibels(quality_mw.take(stronger)))
        before = self._filtered_dbm[ue]
        filtered = np.where(
            np.isnan(before), quality_dbm, before + self._weight * (quality_dbm - before)
        )
        lead_db = filtered - filtered[serving][:, None] - settings.offset_db
        entered = self._entered[ue]
        # The entering condition must hold at every measurement (TS 38.331 clause 5.5.4.1).
        entering = lead_db > settings.hysteresis_db
        entered[entering & (entered < 0)] = now
        entered[~entering] = entered[serving] = -1
        self._filtered_dbm[ue], self._entered[ue] = filtered, entered
        triggered = (entered >= 0) & (now - entered >= ticks(settings.time_to_trigger_ms))
        going = triggered.any(axis=1) & links.in_service[ue] & ~self._preparing[ue]
        if going.any():
            self._preparing[ue[going]] = True
            place = np.where(triggered, filtered, -np.inf).argmax(axis=1)
            target = self._neighbors.sector[ue, place]
            self._clock.process(self._hand_over(ue[going], target[going], heard))

    def _hand_over(self, ue: Ints, target: Ints, heard: SsbMeasurements) -> Steps[None]:
        links, source = self._links, self._links.sector[ue]
        yield self._clock.wait(self._settings.preparation_ms)
        self._preparing[ue] = False
        commanded = links.in_service[ue] & (links.sector[ue] == source)
        ue, target = ue[commanded], target[commanded]
        links.disconnect(ue)
        links.busy[ue] = True
        self._filtered_dbm[ue], self._entered[ue] = np.nan, -1
        interruption = self._clock.wait(self._settings.interruption_ms)
        found = yield from self._radio.descend(heard.best(ue, target))
        yield interruption
        links.busy[ue] = False
        links.connect(found.rows(found.heard), "handover")
        links.record("link failure", ue[~found.heard])
