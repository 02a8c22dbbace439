"""Layouts in which a UE has links to only some of the sites."""

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.channel.source import LinkedSites
from linksim.network.drop import open_drop
from linksim.network.neighbors import Neighbors
from linksim.scenario.build import make_plan
from tests.path_sets import write_by_hand
from tests.scenarios import small

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

# Two towns 200 km apart, whose masts take turns in the list and have one to three sectors.
MASTS = [(0, 0, [0, 120, 240]), (2e5, 0, [0]), (150, 0, [180]), (2e5 + 150, 0, [180, 90])]
SECTORS = pd.DataFrame(
    [(x, y, 10, bearing) for x, y, bearings in MASTS for bearing in bearings],
    columns=["x_m", "y_m", "height_m", "bearing_deg"],
)
TOWNS = {
    "layout.site_file": SECTORS,
    "channel.los": "always",
    "channel.shadowing": False,
    "channel.multipath": False,
    "search.noise": False,
    "search.method": "exhaustive",
    "compare.weak_interference_db": "off",
    "compare.pairs": ["dft/dft"],
    "ue.element": "isotropic",
    "warmup_ms": 200,
    "drops": 1,
}


def one_ue_before_each_sector():
    bearing = np.radians(SECTORS.bearing_deg + 10)
    x_m, y_m = SECTORS.x_m + 40 * np.cos(bearing), SECTORS.y_m + 40 * np.sin(bearing)
    return pd.DataFrame({"x_m": x_m, "y_m": y_m, "height_m": 1.5})


def with_and_without_the_other_town(changes):
    return (
        linksim.simulate(small(TOWNS | changes | {"channel.clustered_sites": count}), workers=1)
        for count in (3, "all")
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"search.method": "genie"},
        {"radio.direction": "uplink"},
        {"traffic.rate": "nr", "bs.simultaneous_beams": 2, "bs.polarization": "cross"},
    ],
)
def test_leaving_out_sites_that_bring_nothing_changes_nothing(changes):
    # With one UE in a sector, no interferer is drawn by chance.
    some, every = with_and_without_the_other_town(
        changes | {"layout.ue_file": one_ue_before_each_sector()}
    )
    assert list(some.samples.sector[:7]) == list(range(7))
    assert (some.samples.interference_dbm > some.samples.noise_dbm - 20).any()
    for column in ("sector", "bs_beam", "ue_beam", "path_loss_db", "signal_dbm", "sinr_db"):
        assert list(some.samples[column]) == pytest.approx(list(every.samples[column]), abs=0.01)
    assert list(some.ues.throughput_mbps) == pytest.approx(
        list(every.ues.throughput_mbps), rel=0.01
    )


def traced_towns(folder, ues):
    """The keys of both towns in free space, with a point for each of these places."""
    masts_m = [(x, y, 10) for x, y, _ in MASTS]
    paths = write_by_hand(folder, masts_m, ues[["x_m", "y_m"]].assign(z=1.5).to_numpy())
    keys = {
        name: value for name, value in TOWNS.items() if not name.startswith(("chan", "compare.w"))
    }
    return keys | {"channel.path_set": paths, "radio.carrier_ghz": 28, "ue.speed_kmh": 0}


@pytest.mark.parametrize("changes", [{}, {"radio.direction": "uplink"}, {"ue.aim": "best_site"}])
def test_a_traced_place_leaves_out_sites_that_bring_nothing_too(tmp_path, changes):
    ues = one_ue_before_each_sector()
    scenario = small(traced_towns(tmp_path, ues) | changes | {"layout.ue_file": ues})
    some, every = (scenario.with_settings({"channel.clustered_sites": n}) for n in (3, "all"))
    assert open_drop(make_plan(some), 0)[0].snapshot.link_gain.shape == (7, 3)
    some, every = (linksim.simulate(one, workers=1).samples for one in (some, every))
    for column in ("sector", "bs_beam", "path_loss_db", "shadowing_db", "los", "sinr_db"):
        assert list(some[column]) == pytest.approx(list(every[column]), abs=0.01)


def test_masts_that_a_variant_leaves_out_take_no_traced_link(tmp_path):
    ues = one_ue_before_each_sector()
    keys = traced_towns(tmp_path / "paths", ues) | {"layout.ue_file": ues}
    SECTORS[4:].to_csv(tmp_path / "fewer.csv", index=False)
    scenario = small(keys | {"channel.clustered_sites": 1}).with_variant(
        "fewer", "dft/dft", {"layout.site_file": tmp_path / "fewer.csv"}
    )
    samples = linksim.simulate(scenario, workers=1).samples.query("pair == 'fewer' and ue == 0")
    assert set(samples.sector) == {0}  # the only mast that is left in its town


def test_a_ue_on_traced_paths_has_links_to_the_masts_along_its_way(tmp_path):
    track = pd.DataFrame({"ue": "car", "time_ms": [0, 2000], "x_m": [30, 130], "y_m": 5})
    keys = traced_towns(tmp_path, pd.DataFrame({"x_m": range(30, 131), "y_m": 5}))
    keys |= {"layout.track_file": track, "duration_ms": 1800, "channel.clustered_sites": 1}
    del keys["ue.speed_kmh"]
    snapshot = open_drop(make_plan(small(keys)), 0)[0].snapshot
    assert snapshot.linked.sites.tolist() == [[0, 2]]


def test_a_ue_is_handed_over_between_its_neighbours():
    track = pd.DataFrame({"ue": "car", "time_ms": [0, 2000], "x_m": [30, 130], "y_m": 5})
    changes = {"layout.track_file": track.assign(x_m=track.x_m + 2e5), "duration_ms": 1800}
    changes |= {"handover.filter_k": 0, "sample_period_ms": 100}
    some, every = (outcome.events for outcome in with_and_without_the_other_town(changes))
    assert list(some.query("event in ('aligned', 'handover')").sector) == [3, 5]
    pd.testing.assert_frame_equal(some, every)


def test_a_policy_cannot_put_a_ue_on_a_sector_to_which_it_has_no_link():
    class FirstSector:
        def search(self, radio):
            yield from radio.sweep()
            return radio.candidates(radio.ue, 0, 0)

    changes = {"layout.ue_file": one_ue_before_each_sector(), "channel.clustered_sites": 1}
    scenario = small(TOWNS | changes | {"warmup_ms": 40}).with_search(FirstSector())
    events = linksim.simulate(scenario, workers=1).events
    assert set(events.query("event == 'aligned'").ue) == {0, 1, 2}
    assert set(events.query("event == 'search failed'").ue) == {3, 4, 5, 6}


def test_neighbours_of_sites_with_unequal_numbers_of_sectors():
    sector_site = np.array([0, 1, 0, 2, 0, 3])
    neighbors = Neighbors(2, sector_site, LinkedSites(np.array([[0, 3], [1, 2]]), 4))
    assert neighbors.sector.tolist() == [[0, 2, 4, 5], [0, 1, 2, 3]]
    assert neighbors.place(np.arange(2), np.array([5, 1])).tolist() == [3, 1]
    assert neighbors.hears(np.ones(6, dtype=int), np.arange(6)).tolist() == [0, 1, 0, 1, 0, 0]
    heard = neighbors.heard_at(np.array([4, 3, 5]), serving=np.array([2, 1]))
    assert heard.tolist() == [[2], [1], [2]]
