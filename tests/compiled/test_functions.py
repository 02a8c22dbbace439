"""The accuracy that each function's docstring states, against NumPy in double precision."""

import numpy as np
import pytest
from numba import njit

from linksim.compiled.functions import amplitude, asin_deg, atan2_deg, cos, log, phasor, product
from linksim.compiled.lanes import WIDTH, load, store

COUNT = 400_000
NAMES = ("cos", "real", "imaginary", "atan2", "asin", "amplitude", "log", "times", "times_i")


@njit
def _apply(xs, ys, out):
    for row in range(len(xs)):
        x, y = load(xs, (row,)), load(ys, (row,))
        store(out, (0, row), cos(x))
        real, imaginary = phasor(x)
        store(out, (1, row), real)
        store(out, (2, row), imaginary)
        store(out, (3, row), atan2_deg(y, x))
        store(out, (4, row), asin_deg(x))
        store(out, (5, row), amplitude(x))
        store(out, (6, row), log(x))
        real, imaginary = product(x, y, y + 1.0, x)
        store(out, (7, row), real)
        store(out, (8, row), imaginary)


def apply(x, y=0.0):
    """The arguments as float32 holds them, and each function's values."""
    xs, ys = (np.array(v, dtype=np.float32).reshape(-1, WIDTH) for v in np.broadcast_arrays(x, y))
    out = np.zeros((len(NAMES), *xs.shape), dtype=np.float32)
    _apply(xs, ys, out)
    values = dict(zip(NAMES, out.reshape(len(NAMES), -1).astype(float), strict=True))
    return xs.ravel().astype(float), ys.ravel().astype(float), values


@pytest.mark.parametrize("reach", [1, 5000])
def test_cosine_and_phasor(reach):
    turns, _, found = apply(np.linspace(-reach, reach, COUNT))
    expected = np.exp(2j * np.pi * turns)
    assert np.abs(found["cos"] - expected.real).max() < 1e-6
    assert np.abs(found["real"] - expected.real).max() < 1e-6
    assert np.abs(found["imaginary"] - expected.imag).max() < 1e-6


@pytest.mark.parametrize("radius", [1e-12, 1, 1e12])
def test_arc_tangent(radius):
    points = radius * np.exp(1j * np.linspace(-np.pi, np.pi, COUNT))
    x, y, found = apply(points.real, points.imag)
    assert np.abs(found["atan2"] - np.degrees(np.arctan2(y, x))).max() < 2e-4


def test_arc_tangent_on_the_axes():
    found = apply([1, 0, -1, 0] * WIDTH + [0] * WIDTH, [0, 1, 0, -1] * WIDTH + [0] * WIDTH)[2]
    assert found["atan2"].tolist() == [0, 90, 180, -90] * WIDTH + [0] * WIDTH


def test_arc_sine_also_just_beyond_one():
    sine, _, found = apply(np.linspace(-1.001, 1.001, COUNT))
    assert np.abs(found["asin"] - np.degrees(np.arcsin(sine.clip(-1, 1)))).max() < 2e-4


def test_amplitude():
    level_db, _, found = apply(np.linspace(-700, 700, COUNT))
    assert np.abs(found["amplitude"] / 10 ** (level_db / 20) - 1).max() < 7e-6


def test_logarithm():
    positive, _, found = apply(np.geomspace(2.0**-24, 2.0**24, COUNT))
    assert np.abs(found["log"] - np.log(positive)).max() < 2e-6


def test_product():
    x, y, found = apply(*np.random.default_rng(1).standard_normal((2, 80)))
    expected = (x + 1j * y) * (y + 1 + 1j * x)
    assert found["times"] + 1j * found["times_i"] == pytest.approx(expected, abs=1e-5)
