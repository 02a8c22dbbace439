"""Stratified UEs and balanced fields: each UE meets the plain model, and drops differ less."""

import numpy as np
import pytest
from scipy import stats

from linksim.channel.tr38901.losses import Losses, Switches
from linksim.channel.tr38901.parameters import Model
from linksim.channel.tr38901.penetration import draw_enclosures
from linksim.core.streams import drop_streams, stratified
from linksim.deployment import layout as layouts

UMI = Model("UMi", 30.0)


def losses(layout, ues_m, drop, **switches):
    streams, outdoors = drop_streams(1, drop), np.zeros(len(ues_m), dtype=bool)
    enclosures = draw_enclosures(UMI, outdoors, outdoors, 0, streams("walls"))
    return Losses(UMI, Switches(**switches), layout, enclosures, ues_m, streams)


def los_fields(layout, ues_m, count=20_000):
    """`[ue, site, draw]` of fields with the LOS state's correlation distance."""
    drawn = losses(layout, ues_m, 0)
    waves, points = drawn.waves([50.0] * count, np.random.default_rng(1)), drawn.points(ues_m)
    x, y, _, phase = np.moveaxis(waves, 3, 0)
    turns = np.multiply.outer(points[:, 0], x) + np.multiply.outer(points[:, 1], y) + phase
    return np.cos(2 * np.pi * turns).sum(axis=(3, 4)) / np.sqrt(32)


@pytest.mark.parametrize("count", [7, 45, 210])
def test_each_draw_is_uniform_and_ten_in_a_row_are_independent(count):
    rng = np.random.default_rng(1)
    draws = np.array([stratified(rng, count) for _ in range(4000)])
    assert min(stats.kstest(draws[:, k], "uniform").pvalue for k in (0, 6, -1)) > 0.001
    assert np.corrcoef(draws[:, :10].T) == pytest.approx(np.eye(min(count, 10)), abs=0.06)


def test_ten_draws_fall_in_each_slice():
    slices = (21 * stratified(np.random.default_rng(1), 210)).astype(int)
    assert np.bincount(slices).tolist() == [10] * 21


def test_ues_have_the_standards_los_probability_and_their_share_barely_varies():
    layout, ues_m = layouts.hexagonal(1, 200, 10), np.tile([100, 0, 1.5], (200, 1))
    shares = [
        next(losses(layout, ues_m, drop).draw_links(200)).branch_los.mean() for drop in range(100)
    ]
    assert np.mean(shares) == pytest.approx(0.2310, abs=0.003)  # Table 7.4.2-1
    assert np.std(shares) < np.sqrt(0.231 * 0.769 / 200) / 3


def test_a_ue_cannot_tell_that_the_sites_fields_are_balanced():
    ues_m = np.array([[87, 50, 1.5], [87, 100, 1.5]])  # the first lies midway between two sites
    here, there = los_fields(layouts.hexagonal(7, 200, 10), ues_m)
    assert min(stats.kstest(field, "norm").pvalue for field in here) > 0.001
    assert np.corrcoef(here) == pytest.approx(np.eye(7), abs=0.03)
    assert np.corrcoef(here)[np.triu_indices(7, 1)].mean() == pytest.approx(0, abs=0.008)
    assert np.mean(here * there) == pytest.approx(np.exp(-1), abs=0.03)  # eq. 7.4-5


@pytest.mark.parametrize(
    ("sites", "isd_m", "variance"), [(7, 200, 0), (19, 200, 0), (7, 100, 7), (1, 200, 1)]
)
def test_only_many_distant_sites_fields_add_up_to_zero(sites, isd_m, variance):
    layout = layouts.hexagonal(sites, isd_m, 10)
    found = los_fields(layout, layout.sites_m + np.array([20, -10, 0]), 1000)
    assert np.trace(found).var() == pytest.approx(variance, rel=0.15, abs=1e-4)
