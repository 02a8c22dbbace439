"""What a codebook is designed for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linksim.core.checks import require_choice
from linksim.errors import InputError
from linksim.experiment.metrics import METRICS, Quantity, quantity_of
from linksim.scenario.settings import Settings

SPHERICAL = "spherical"
QUANTITIES = {
    **METRICS,
    SPHERICAL: Quantity("samples", "eirp_dbm", "spherical coverage", "dBm"),
}
TAIL_WEIGHT = 0.3  # of a sample under the percentile, where one at the percentile has 1
SERVICE_SOFTNESS = 0.2  # a UE that is this much over its target counts as 73% served


@dataclass(frozen=True)
class Objective:
    """A statistic of one quantity.

    Attributes
    ----------
    percent
        The percentile, or None for the mean. The mean of "service" is the share of UEs served.
    metric
        A name in `QUANTITIES`.
    quantity
        The column that is measured, and its unit.
    """

    percent: float | None
    metric: str
    quantity: Quantity

    def __str__(self) -> str:
        words = self.quantity.words
        return words if self.quantity.is_share else f"{self.level.lower()} {words}"

    def at(self, percent: float | None) -> "Objective":
        """Another statistic of the same quantity."""
        return Objective(percent, self.metric, self.quantity)

    @property
    def level(self) -> str:
        """The statistic in words, such as "5% outage"."""
        if self.percent is None:
            return "Share" if self.quantity.is_share else "Mean"
        return f"{self.percent:g}%" if self.metric == SPHERICAL else f"{self.percent:g}% outage"

    @property
    def unit(self) -> str:
        """The unit of a value."""
        return "%" if self.quantity.is_share else self.quantity.unit

    @property
    def gain_unit(self) -> str:
        """The unit of a difference between two values."""
        return {"%": "percentage points", "dBm": "dB"}.get(self.unit, self.unit)

    @property
    def is_relative(self) -> bool:
        """Whether a gain is told in percent, and not in `gain_unit`."""
        return self.metric != SPHERICAL and not self.quantity.is_share

    @property
    def band(self) -> list[float | None]:
        """Levels around the objective's. Their average is far steadier than one percentile."""
        if self.percent is None:
            return [None]
        reach = min(100 * _spread(self.percent / 100), self.percent, 100 - self.percent)
        return np.linspace(self.percent - reach, self.percent + reach, 9)[1:-1].tolist()

    def score(self, values: NDArray) -> float:
        """A steady stand-in for the objective, from the training model's samples.

        For a share, the samples are each UE's throughput over its target.
        """
        if not values.size:
            return 0.0
        if self.quantity.is_share:
            return float(_served(values).mean())
        if self.percent is None:
            return float(values.mean())
        return float(np.percentile(values, np.array(self.band)).mean())

    def slopes(self, values: NDArray) -> NDArray[np.float64]:
        """What a rise in each of the model's samples is worth.

        For a percentile, the samples near it count most. Those below it count too, so that the
        weakest UEs are not given up for it.
        """
        if self.quantity.is_share:
            served = _served(values)
            return served * (1 - served) / (SERVICE_SOFTNESS * (values + 1e-9) * values.size)
        if self.percent is None:
            return np.full(values.shape, 1 / values.size)
        return rank_weights(values, self.percent)


def rank_weights(values: NDArray, percent: float) -> NDArray[np.float64]:
    """Weights that add up to 1: a bell around the percentile's rank, and a floor below it."""
    share, rank = percent / 100, np.empty(values.size)
    rank[np.argsort(values, axis=None)] = (np.arange(values.size) + 0.5) / values.size
    weights = np.exp(-0.5 * ((rank - share) / max(_spread(share), 1 / values.size)) ** 2)
    weights = np.maximum(weights, TAIL_WEIGHT * (rank < share))
    return (weights / weights.sum()).reshape(values.shape)


def choose_objective(
    settings: Settings, outage_percent: float | None, mean: bool, metric: str | None
) -> Objective:
    """The objective that the options ask for. What is not given is as in the scenario's verdict."""
    if mean and outage_percent is not None:
        raise InputError("the objective is the mean or an outage percentile; ask for only one")
    if outage_percent is not None and not 0.01 <= outage_percent <= 99.99:
        raise InputError(
            f"the outage percent is {outage_percent:g}; it must be between 0.01 and 99.99"
        )
    metric = metric or settings.compare.metric
    require_choice("metric", metric, QUANTITIES)
    quantity = QUANTITIES[metric] if metric == SPHERICAL else quantity_of(settings, metric)
    if quantity.is_share:
        if outage_percent is not None:
            raise InputError(f"metric {metric} is a share of the UEs; it has no outage percent")
        if not (settings.service.downlink_mbps or settings.service.uplink_mbps):
            raise InputError(f"metric {metric} needs service.downlink_mbps or service.uplink_mbps")
        return Objective(None, metric, quantity)
    usual = 50.0 if metric == SPHERICAL else settings.compare.verdict_percent
    return Objective(None if mean else outage_percent or usual, metric, quantity)


def _spread(share: float) -> float:
    return 0.3 * float(np.sqrt(share * (1 - share)))


def _served(margins: NDArray) -> NDArray[np.float64]:
    return 1 - 1 / (1 + margins.astype(float) ** (1 / SERVICE_SOFTNESS))
