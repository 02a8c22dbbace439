from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from linksim.beams import (
    SingleLink,
    beam_weights,
    closed_form_capacity,
    line_gain,
    mean_capacity,
    outage_capacity,
    slepian_capacity,
    slepian_weights,
)
from linksim.errors import InputError

PAPER = SingleLink()


def best_chebyshev(link):
    levels = np.arange(14, 24, 0.25)
    return max(
        mean_capacity(beam_weights("chebyshev", 5, 0.2, sidelobe_db=db), link).mean for db in levels
    )


def sampled_capacities(weights, link, powers, count=400_000):
    rng = np.random.default_rng(0)
    warp, unwarp = (np.arcsin, np.sin) if link.domain == "angle" else (np.asarray, np.asarray)
    low, high = warp([link.center - link.half_width, link.center + link.half_width])
    anywhere = rng.uniform(*warp([-1, 1]), 2 * count * len(powers))
    outside = anywhere[(anywhere < low) | (anywhere > high)][: count * len(powers)]
    leakage = line_gain(weights, unwarp(outside), link.spacing).reshape(count, -1) @ powers
    signal = link.signal * line_gain(weights, unwarp(rng.uniform(low, high, count)), link.spacing)
    return np.log2(1 + signal / (link.noise + leakage))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        # The paper's example by direct quadrature: mean, lower bound, approximation, upper bound.
        ("slepian", (4.4352, 3.9508, 4.0222, 4.6690)),
        ("dft", (4.2774, 3.8890, 3.9767, 4.5046)),
        ("binomial", (3.9937, 3.2745, 3.2929, 4.3970)),
    ],
)
def test_the_papers_example(kind, expected):
    found = mean_capacity(beam_weights(kind, 5, 0.2), PAPER)
    assert_allclose(astuple(found), expected, atol=2e-4)
    # Against the paper's claim, the approximation is not the closest of the three.
    assert found.upper_bound - found.mean < found.mean - found.approximation


def test_slepian_does_not_maximise_outage_capacity():
    # The paper's example with one interferer, by direct quadrature.
    slepian, dft = (
        outage_capacity(beam_weights(kind, 5, 0.2), PAPER, [5, 10, 50])
        for kind in ("slepian", "dft")
    )
    assert_allclose(slepian, [2.27, 2.81, 4.67], atol=0.006)
    assert_allclose(dft, [2.40, 3.03, 4.39], atol=0.006)


def test_slepian_beats_the_best_chebyshev_only_among_many_interferers():
    def lead(interferers):
        link = replace(PAPER, interferers=interferers)
        return mean_capacity(slepian_weights(5, 0.2), link).mean - best_chebyshev(link)

    assert lead(1) == pytest.approx(4.4352 - 4.5247, abs=3e-4)  # by direct quadrature
    assert lead(12) < 0 < lead(13)
    assert lead(20) == pytest.approx(0.002, abs=5e-4)  # by Monte Carlo


@pytest.mark.parametrize(("center", "raises_mean"), [(0, True), (0.8, False)])
def test_a_design_in_angle_raises_the_approximation_but_not_always_the_mean(center, raises_mean):
    link = SingleLink(center=center, domain="angle")
    angle, phase = (
        mean_capacity(beam_weights("slepian", 5, 0.2, center, domain=domain), link)
        for domain in ("angle", "phase")
    )
    assert angle.approximation > phase.approximation
    assert (angle.mean > phase.mean) == raises_mean


@pytest.mark.parametrize(
    ("link", "powers"),
    [
        (SingleLink(interferers=7, interference=0.7), [0.1] * 7),
        (SingleLink(0.1, 2, (0.1, 3, 0.1), 1e-4, center=0.4, spacing=0.6), [0.1, 3, 0.1]),
        (SingleLink(0.2, center=-0.6, domain="angle"), [0.6]),
        (SingleLink(interference=0, interferers=2), [0.0]),
    ],
)
def test_mean_and_outage_match_monte_carlo(link, powers):
    weights = beam_weights("slepian", 6, 0.25, link.center + 0.02, link.spacing)
    samples = sampled_capacities(weights, link, np.array(powers))
    error = samples.std() / len(samples) ** 0.5
    assert mean_capacity(3 * weights, link).mean == pytest.approx(samples.mean(), abs=4 * error)
    percents = np.array([1, 5, 50, 90])
    below = (samples[:, None] < outage_capacity(weights, link, percents)).mean(axis=0)
    assert_allclose(100 * below, percents, atol=0.3)


@given(
    st.integers(1, 16),
    st.floats(0, 0.95),
    st.floats(-1, 1),
    st.floats(0.2, 1),
    st.integers(1, 30),
    st.floats(1e-4, 10),
    st.integers(0, 2**32),
)
def test_the_bounds_hold_for_any_weights(elements, half_width, shift, spacing, count, noise, seed):
    link = SingleLink(half_width, 1, 0.6, noise, count, shift * (1 - half_width), spacing)
    weights = np.random.default_rng(seed).standard_normal(2 * elements).view(complex)
    found = mean_capacity(weights, link)
    for middle in (found.mean, found.approximation):
        assert found.lower_bound - 1e-7 <= middle <= found.upper_bound + 1e-7
    assert closed_form_capacity(weights, link) == pytest.approx(found.approximation, abs=1e-3)


def test_the_eigenvalue_form():
    # log2(1 + (1.5771 / 0.4) / (0.1 + 0.6 (2 - 1.5771) / 1.6)), the paper's last equation.
    assert slepian_capacity(5, PAPER) == pytest.approx(4.0222, abs=1e-4)
    link = SingleLink(center=0.3, spacing=0.4)
    expected = mean_capacity(beam_weights("slepian", 5, 0.2, 0.3, 0.4), link).approximation
    assert slepian_capacity(5, link) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"half_width": 1},
        {"noise": 0},
        {"center": 0.9},
        {"interferers": 0},
        {"interference": -1},
        {"interference": (1, 2), "interferers": 3},
        {"domain": "time"},
    ],
)
def test_impossible_links_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        SingleLink(**settings)
