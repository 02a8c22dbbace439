"""The hash that gives each ray its phases and its cross-polar ratio."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from linksim.compiled.lanes import WIDTH, store, uniform

KEYS, DRAWS = 8192, 126  # a tap takes six draws for each of 21 rays


@njit
def _fill(keys, out):
    for counter in range(out.shape[0]):
        for row in range(len(keys)):
            store(out, (counter, row), uniform(keys, (row,), counter))


def draws(keys):
    """`[counter, key]`"""
    out = np.zeros((DRAWS, len(keys) // WIDTH, WIDTH), dtype=np.float32)
    _fill(np.array(keys, dtype=np.uint32).reshape(-1, WIDTH), out)
    return out.reshape(DRAWS, -1).astype(float)


@pytest.fixture(scope="module", params=["random keys", "consecutive keys"])
def found(request):
    random = np.random.default_rng(1).integers(2**32, size=KEYS)
    return draws(random if request.param == "random keys" else np.arange(KEYS))


def test_draws_are_uniform_in_their_high_and_their_low_bits(found):
    assert 0 < found.min() < found.max() <= 1
    whole = (found.ravel() * 2**24).astype(int) - 1
    for bits in (whole >> 12, whole & 0xFFF):
        assert 0.001 < stats.chisquare(np.bincount(bits, minlength=4096)).pvalue < 0.999


def test_neighbouring_draws_fill_the_square(found):
    cell = np.ceil(32 * found).astype(int) - 1
    for first, second in ((cell[::2], cell[1::2]), (cell[:, ::2], cell[:, 1::2])):
        assert stats.chisquare(np.bincount((32 * first + second).ravel())).pvalue > 0.001


def test_no_two_draws_of_a_stream_are_correlated(found):
    # Of 7875 pairs, chance takes one beyond 5 standard errors once in 200 trials.
    assert np.abs(np.triu(np.corrcoef(found), 1)).max() < 5 / KEYS**0.5


def test_a_draw_depends_on_its_key_and_not_on_its_lane():
    keys = np.arange(2**32 - 2 * WIDTH, 2**32)
    assert (draws(keys)[:, ::-1] == draws(keys[::-1])).all()
