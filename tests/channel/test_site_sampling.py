import numpy as np
import pytest

from linksim.channel.listing import list_rays
from linksim.channel.tr38901 import losses
from linksim.channel.tr38901.losses import Switches
from linksim.channel.tr38901.state import LargeScaleDraws
from linksim.core.streams import drop_streams
from tests.channels import level, make_channel

UES_M = np.array([(30, 12, 1.5), (-170, 145, 1.5), (215, -95, 1.5)])
CROWD_M = np.column_stack([np.random.default_rng(1).uniform(-300, 300, (3000, 2)), [1.5] * 3000])
MOVING = {"sites": 19, "velocity": (9, 3, 0), "spatial_consistency": True}


def gains(count, **options):
    channel = make_channel(CROWD_M, sites=19, clustered_sites=count, multipath=False, **options)[1]
    return channel.at(0.0, level(len(CROWD_M))).gain


def rays_of(snapshot):
    return list_rays(snapshot.paths, *np.indices(snapshot.gain.shape))


@pytest.mark.parametrize("options", [{}, {"spatial_consistency": True}, {"environment": "UMa"}])
def test_strong_links_stay_as_they_are_and_the_weak_keep_their_sum(options):
    some, every = gains(10, **options), gains(None, **options)
    assert ((some > 0).sum(axis=1) == 10).all()
    assert some.max(axis=1) == pytest.approx(every.max(axis=1), rel=1e-9, abs=0)
    raised = some > 1.000001 * every
    threshold = (some * raised).max(axis=1, keepdims=True)
    rank = (-every).argsort().argsort()
    sampled = np.maximum(every, threshold) * ((some > 0) | (every > threshold))
    expected = np.where(rank < 3, every, sampled)
    shown = raised.any(axis=1)  # elsewhere the threshold cannot be read off
    assert shown.mean() > 0.9
    assert np.allclose(some[shown], expected[shown], rtol=1e-6, atol=0)
    # Most of the weakest nine are left out, and those that are kept make up for them.
    weak = rank >= 10
    assert (some[weak] == 0).mean() > 0.6
    ratios = (some * weak).sum(axis=1) / (every * weak).sum(axis=1)
    assert ratios.mean() == pytest.approx(1, abs=0.08)  # about four standard errors


def test_the_strongest_link_is_never_left_to_chance():
    some, every = gains(1), gains(None)
    assert (some.argmax(axis=1) == every.argmax(axis=1)).all()
    assert some.max(axis=1) == pytest.approx(every.max(axis=1), rel=1e-9, abs=0)


def test_the_size_of_the_blocks_changes_nothing(monkeypatch):
    whole = gains(5)
    monkeypatch.setattr(losses, "_BLOCK_LINKS", 19 * 701)
    assert (gains(5) == whole).all()


def test_only_the_linked_sites_have_rays():
    snapshot = make_channel(UES_M, sites=19, clustered_sites=5)[1].at(0.0, level(3))
    counts, linked = (rays_of(snapshot).power > 0).sum(axis=(1, 2)), snapshot.gain.ravel() > 0
    assert linked.sum() == 15
    assert (counts[linked] > 40).all()
    assert (counts[~linked] == 0).all()


def test_a_moving_ue_has_the_same_clusters_at_its_linked_sites_as_with_all():
    some, every = (
        make_channel(UES_M, clustered_sites=count, **MOVING)[1].at(0.35, level(3))
        for count in (5, None)
    )
    linked, found, expected = some.gain.ravel() > 0, rays_of(some), rays_of(every)
    assert linked.sum() == 15
    for name in ("departure", "arrival"):
        mean, wanted = (
            np.einsum("ltr,ltrx->lx", rays.power, getattr(rays, name))[linked]
            for rays in (found, expected)
        )
        # The rays within a cluster are coupled by other random keys.
        assert mean == pytest.approx(wanted, abs=0.02)


def test_a_ue_has_a_link_to_a_site_that_is_strong_later_on_its_route():
    layout, channel = make_channel(UES_M[:1], sites=19)
    known, there_m = channel._draws, np.array([[*layout.sites_m[12, :2] + 15, 1.5]])

    def sites(*route_m):
        parts = known.model, Switches(clustered_sites=3), layout, known.enclosures
        return LargeScaleDraws(*parts, UES_M[:1], drop_streams(1, 0), route_m).sites[0]

    assert 12 not in sites()
    assert {0, 12} <= {*sites(there_m)}
    assert len(sites(there_m)) > 3
