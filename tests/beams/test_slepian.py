"""The paper's properties of the synthesizer."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.signal.windows import dpss

from linksim.beams import (
    concentration_matrix,
    in_region_share,
    largest_eigenvalue,
    line_gain,
    max_half_width,
    slepian_weights,
    steer,
    steering_limit,
    width_table,
)
from linksim.errors import InputError

sizes = st.integers(1, 24)
widths = st.floats(0.01, 1)
seeds = st.integers(0, 2**32)


def random_units(seed, count, elements):
    vectors = np.random.default_rng(seed).standard_normal((count, 2 * elements)).view(complex)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def area(weights, low, high, spacing=0.5):
    cosines = np.linspace(low, high, 4001)
    return simpson(line_gain(weights, cosines, spacing), x=cosines)


@pytest.mark.parametrize(
    ("elements", "half_width", "half", "eigenvalue"),
    [
        # The top eigenpair of the paper's matrix 2W sinc((m - n) pi W), to four decimals.
        (8, 0.25, [0.1728, 0.2960, 0.4044, 0.4679], 2 * 0.9831),
        (5, 0.2, [0.3905, 0.4714, 0.5006], 1.5771),
        (4, 0.3, [0.4287, 0.5624], 1.7384),
    ],
)
def test_weights_take_the_half_width(elements, half_width, half, eigenvalue):
    weights = slepian_weights(elements, half_width)
    assert_allclose(weights[: len(half)], half, atol=5e-5)
    assert largest_eigenvalue(elements, half_width) == pytest.approx(eigenvalue, abs=1e-4)
    assert in_region_share(weights, half_width) == pytest.approx(eigenvalue / 2, abs=5e-5)


@pytest.mark.parametrize(
    ("elements", "half_width", "spacing"),
    [(32, 0.5, 0.5), (1024, 0.001, 0.5), (1024, 0.9, 0.5), (9, 0.3, 0.25), (16, 0.2, 0.8)],
)
def test_agrees_with_scipy_where_the_top_eigenvalues_coincide(elements, half_width, spacing):
    expected = dpss(elements, elements * half_width * spacing, Kmax=1)[0]
    assert_allclose(slepian_weights(elements, half_width, spacing), expected, atol=1e-10)


def test_the_top_eigenvalues_coincide_at_32_elements():
    second, top = np.linalg.eigvalsh(concentration_matrix(32, 0.5, 0.5))[-2:]
    assert second == pytest.approx(top, rel=1e-14, abs=0)


@pytest.mark.parametrize("elements", [1, 2, 3, 5, 64, 1024])
def test_limits_are_dft_and_binomial(elements):
    # Pascal's row has the squared norm C(2n, n).
    n = elements - 1
    pascal = [(math.comb(n, k) ** 2 / math.comb(2 * n, n)) ** 0.5 for k in range(elements)]
    for width in (0, 1e-9):
        assert_allclose(slepian_weights(elements, width), elements**-0.5, atol=1e-9)
    for width in (1, 1 - 1e-7):
        assert_allclose(slepian_weights(elements, width), pascal, atol=1e-9)


@given(sizes, st.floats(0, 1), st.floats(0.1, 1))
def test_lemma_1_the_matrix_is_positive_semi_definite(elements, half_width, spacing):
    assert np.linalg.eigvalsh(concentration_matrix(elements, half_width, spacing)).min() > -1e-13


@given(st.integers(1, 6), st.floats(0.2, 1))
def test_lemma_1_the_matrix_is_definite_above_zero_width(elements, half_width):
    assert np.linalg.eigvalsh(concentration_matrix(elements, half_width)).min() > 1e-10


@given(sizes, seeds, st.floats(0.2, 1))
def test_lemma_2_the_area_over_a_period_is_constant(elements, seed, spacing):
    weights = random_units(seed, 1, elements)[0]
    assert area(weights, -1, 1) == pytest.approx(2)
    assert area(weights, 0, 1 / spacing, spacing) == pytest.approx(1 / spacing)


@given(sizes, widths, st.floats(-1, 1), st.floats(0.2, 1), seeds)
def test_the_matrix_integrates_the_gain(elements, half_width, center, spacing, seed):
    weights = random_units(seed, 1, elements)[0]
    matrix = concentration_matrix(elements, half_width, spacing, center)
    expected = area(weights, center - half_width, center + half_width, spacing)
    assert np.vdot(weights, matrix @ weights) == pytest.approx(expected, abs=1e-6)


@given(st.integers(1, 1024), st.floats(0, 1), st.floats(0.1, 2))
def test_weights_are_positive_symmetric_and_of_unit_norm(elements, half_width, spacing):
    weights = slepian_weights(elements, half_width, spacing)
    assert (weights > 0).all()
    assert_allclose(weights, weights[::-1])
    assert np.linalg.norm(weights) == pytest.approx(1)


@given(st.integers(2, 12), st.floats(0.01, 0.7))
def test_all_zeros_are_real_directions_outside_the_region(elements, half_width):
    zeros = np.roots(slepian_weights(elements, half_width))
    assert len(zeros) == elements - 1
    assert_allclose(np.abs(zeros), 1, atol=1e-5)
    assert (np.abs(np.angle(zeros)) / np.pi > half_width).all()


@given(sizes, widths, st.floats(-1, 1))
def test_steering_keeps_the_concentration(elements, half_width, share):
    center = share * (1 - half_width)
    steered = steer(slepian_weights(elements, half_width), center)
    inside = area(steered, center - half_width, center + half_width)
    assert inside == pytest.approx(largest_eigenvalue(elements, half_width), abs=1e-7)
    assert in_region_share(steered, half_width, center=center) == pytest.approx(inside / 2)


@given(sizes, widths, seeds, st.sampled_from([1e-3, 0.1, 100]))
def test_no_unit_vector_concentrates_more(elements, half_width, seed, distance):
    best = slepian_weights(elements, half_width)
    rivals = best + distance * random_units(seed, 100, elements)
    rivals /= np.linalg.norm(rivals, axis=1, keepdims=True)
    matrix = concentration_matrix(elements, half_width)
    areas = np.einsum("im,mn,in->i", rivals.conj(), matrix, rivals).real
    assert areas.max() <= largest_eigenvalue(elements, half_width) + 1e-12


def test_limits_on_width_and_steering():
    # The paper's ranges: W <= 1 and |s| <= 1 - W, or W <= 1/(2d) and |s| <= 1/d - 1 - W.
    assert (max_half_width(0.25), steering_limit(0.2, 0.25)) == pytest.approx((1, 0.8))
    assert (max_half_width(0.625), steering_limit(0.2, 0.625)) == pytest.approx((0.8, 0.4))
    # At the limit, the copy of the region's upper edge is just visible at -1.
    beam = steer(slepian_weights(8, 0.2, 0.625), 0.4, 0.625)
    assert line_gain(beam, -1, 0.625) == pytest.approx(line_gain(beam, 0.6, 0.625))


@pytest.mark.parametrize(("half_width", "sign"), [(0.6, 1), (0.65, -1)])
def test_skew_symmetry_begins_only_beyond_the_widest_region(half_width, sign):
    # The paper: skew-symmetric for even M with sinc(kdW) < 0, here from W = 0.625.
    top = np.linalg.eigh(concentration_matrix(4, half_width, 0.8))[1][:, -1]
    assert_allclose(top, sign * top[::-1])
    assert (half_width > max_half_width(0.8)) == (sign < 0)


def test_largest_eigenvalue_beyond_one_period():
    # Two elements: 2W (1 + |sinc(2 W d)|), by hand.
    assert largest_eigenvalue(2, 0.9, 0.8) == pytest.approx(1.8 * (1 + abs(np.sinc(1.44))))


@pytest.mark.parametrize("arguments", [(0, 0.2), (2.5, 0.2), (8, 1.1), (8, np.nan), (8, 0.2, 0)])
def test_impossible_beams_are_refused(arguments):
    with pytest.raises(InputError, match="it must be"):
        slepian_weights(*arguments)


@pytest.mark.parametrize(
    ("elements", "spacing", "error"),
    [
        (1, 0.5, 1e-3),
        (2, 0.5, 1e-3),
        (9, 0.5, 1e-5),
        (16, 0.8, 1e-3),
        (64, 0.3, 0.1),
        (1024, 0.5, 1e-3),
    ],
)
def test_width_table_keeps_its_stated_error(elements, spacing, error):
    table = width_table(elements, spacing, error)
    for width in [0, 1, *np.random.default_rng(1).random(100) ** 3]:
        assert np.linalg.norm(table(width) - slepian_weights(elements, width, spacing)) <= error
    assert len(table.half_widths) < 3 / error**0.5 + 5
