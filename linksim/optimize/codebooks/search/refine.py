"""Stochastic gradient ascent on the weights of every stage that the search uses."""

import numpy as np
from numpy.typing import NDArray

from linksim.antenna.hardware import Hardware
from linksim.beams.codebook import Codebook
from linksim.beams.hardware import realize
from linksim.optimize.codebooks.assignment import Tables
from linksim.optimize.codebooks.search.weights import Shifters, with_weights
from linksim.optimize.codebooks.training.data import Fit
from linksim.optimize.codebooks.training.model import Service
from linksim.optimize.codebooks.training.patterns import stacked_weights

MOMENTUM, MEMORY = 0.9, 0.99  # Adam's, for the gradient and for its square
STEP_SIZE = 0.2  # the first step, as a share of a weight's size
PRICE_STEP, SAFE_GAIN = 2.0, 0.01  # a guard's price rises while its gain is under this


def refine(fit: Fit, start: Tables, steps: int, rng: np.random.Generator) -> Tables:
    """Improve all tables together, with Adam, and return them as the hardware sets them.

    Each step takes one batch. On coarse hardware, those of the second half judge the weights that
    the hardware would set, and move the unrounded ones. The regions stay the start's.
    """
    model, goals = fit.model, fit.batches
    climbers = [
        _Climber(table, model.tables.hardware(k), model.first_stage)
        for k, table in enumerate(start)
    ]
    prices = np.zeros(len(goals[0].figures))
    prices[0] = 1
    for step in range(steps):
        if step % len(goals) == 0:
            order = rng.permutation(len(goals))
        goal = goals[order[step % len(goals)]]
        tables = [climber.codebook(rounded=2 * step >= steps) for climber in climbers]
        service = Service(model, model.patterns(tables), goal.spectra)
        shortfall = SAFE_GAIN - goal.gains(service.values)[1:]
        prices[1:] = np.clip(prices[1:] + PRICE_STEP * shortfall, 0, goal.PENALTY)
        gradients = service.gradient(goal.slopes(service.values, prices))
        pace = STEP_SIZE * (1 + np.cos(np.pi * step / steps)) / 2
        for climber, table, gradient in zip(climbers, tables, gradients, strict=True):
            climber.climb(table, gradient, pace)
    return model.tables.realized([climber.codebook(rounded=False) for climber in climbers])


class _Climber:
    """One table's unrounded weights `[beam, element]`, of about unit size, and Adam's means."""

    def __init__(self, start: Codebook, hardware: Hardware, first_stage: int) -> None:
        self._start, self._hardware, self._first_stage = start, hardware, first_stage
        self._shifters = Shifters(start.array, hardware)
        self._weights = self._scaled(stacked_weights(start, first_stage))
        self._mean, self._square = np.zeros_like(self._weights), np.zeros((len(self._weights), 1))
        self._steps = 0

    def codebook(self, rounded: bool) -> Codebook:
        codebook = with_weights(self._start, self._first_stage, self._weights)
        return (
            realize(codebook, self._hardware)
            if rounded and not self._shifters.are_fine
            else codebook
        )

    def climb(self, judged: Codebook, gradient: NDArray, pace: float) -> None:
        """Take one step along the gradient that was found for the codebook `judged`."""
        # Rounding turns a whole beam, and the gradient with it.
        turn = (self._weights * stacked_weights(judged, self._first_stage).conj()).sum(axis=1)
        gradient = self._shifters.grouped(gradient) * np.exp(1j * np.angle(turn))[:, None]
        gradient = self._allowed(gradient)
        self._steps += 1
        self._mean += (1 - MOMENTUM) * (gradient - self._mean)
        square = (np.abs(gradient).astype(float) ** 2).mean(axis=1, keepdims=True)
        self._square += (1 - MEMORY) * (square - self._square)
        # One scale for a whole beam keeps its step within the span of the paths that it serves.
        # The table's mean keeps a beam that serves no one from wandering.
        typical = (self._square + 0.2 * self._square.mean()) / (1 - MEMORY**self._steps)
        moved = self._weights + self._mean * (pace / np.sqrt(typical + 1e-70))
        if self._shifters.phase_only:
            moved = np.exp(1j * np.angle(moved)) * (self._weights != 0)
        elif self._shifters.drive_is_limited:
            moved /= np.maximum(np.abs(moved), 1)
        self._weights = self._scaled(moved.astype(np.complex64))

    def _allowed(self, gradient: NDArray) -> NDArray:
        """Without the part that would push an element past full drive, or change a fixed drive."""
        if not self._shifters.drive_is_limited:
            return gradient
        outward = (gradient * self._weights.conj()).real
        if self._shifters.phase_only:
            return (gradient - outward * self._weights) * (self._weights != 0)
        return gradient - np.maximum(outward, 0) * (np.abs(self._weights) > 0.999) * self._weights

    def _scaled(self, weights: NDArray) -> NDArray:
        size = np.abs(weights)
        if self._shifters.drive_is_limited:
            return weights / size.max(axis=1, keepdims=True)
        return weights / np.sqrt((size**2).mean(axis=1, keepdims=True))
