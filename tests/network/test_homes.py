"""Homes under a partial load, held against runs in which only the active ones exist."""

import itertools

import numpy as np
import pandas as pd
import pytest

import linksim
from tests.network.runs import loss_db, place, run, run_pairs, same, scripted, toward

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

SITES = [place(), place(400, 0, 10, 180)]
HOMES = [place(x, y, 10, 180 * (x < 200)) for x in (60, 120, 290, 350) for y in (-20, 0, 30)]
BOTH = {"radio.direction": "both", "service.downlink_mbps": 30, "ue.aim": "none"}
RATES = ["throughput_mbps", "uplink_throughput_mbps"]


def half_active(**keys):
    return {"homes": {"take_rate": 0.8, "active_share": 0.5} | keys}


@pytest.mark.parametrize(
    "changes",
    [{}, {"traffic.rate": "nr"}, {"traffic.scheduler": "proportional_fair"}],
    ids=["plain", "nr", "proportional fair"],
)
def test_a_home_gets_what_it_would_if_it_joined_the_active_ones(changes):
    changes = BOTH | changes | {"duration_ms": 300, "sample_period_ms": 100, "warmup_ms": 100}
    homes = run(scripted(changes | half_active(), sites=SITES, ues=HOMES)).ues
    active, idle = np.flatnonzero(homes.active), np.flatnonzero(~homes.active)
    assert min(active) < 6 <= max(active) and min(idle) < 6 <= max(idle)

    def only(rows):
        return run(scripted(changes, sites=SITES, ues=[HOMES[row] for row in rows])).ues

    def assert_alike(found, expected):
        assert found[RATES[0]].tolist() == pytest.approx(expected[RATES[0]].tolist(), rel=0.05)
        # Each step of the uplink meets one of the other sector's UEs, drawn at random.
        assert found[RATES[1]].tolist() == pytest.approx(expected[RATES[1]].tolist(), rel=0.15)

    assert_alike(homes.iloc[active], only(active))
    for home in idle[[0, -1]]:
        assert_alike(homes.iloc[[home]], only([home, *active]).iloc[[0]])
    assert not homes.delivered_mbit[idle].any() and homes.delivered_mbit[active].all()


def test_a_sector_without_active_homes_is_silent():
    nobody = run(scripted(BOTH | half_active(take_rate=0), sites=SITES, ues=HOMES))
    assert (nobody.samples.interference_dbm == -np.inf).all()
    assert nobody.ues.airtime.tolist() == pytest.approx([1] * len(HOMES))


@pytest.mark.parametrize("sharers", [0.9, 1.5, 3.5, 7])
def test_the_chance_counts_every_way_that_the_others_can_be_active(sharers):
    [alone_mbps] = run(scripted(BOTH)).ues.throughput_mbps
    changes = BOTH | half_active() | {"service.downlink_mbps": alone_mbps / sharers}
    found = run(scripted(changes, ues=[toward(0)] * 6)).ues
    ways = np.array(list(itertools.product([0, 1], repeat=5)))
    expected = np.where(ways, 0.4, 0.6).prod(axis=1) @ (1 + ways.sum(axis=1) <= sharers)
    assert found.chance.tolist() == pytest.approx([expected] * 6)


def test_listed_homes_get_their_answers_on_the_statistical_channel():
    ues = [toward(30, id="007"), toward(0, 90_000, id="far")]
    changes = {"homes": {}, "service.downlink_mbps": 30, "drops": 2}
    result = linksim.simulate(scripted(changes, ues=ues), workers=1)
    near, far = result.homes.itertuples()
    assert (near.id, near.mount, near.chance, near.cause) == ("007", "listed", 1, "")
    # From 30 degrees north of east, the mast lies 30 degrees south of west.
    assert (near.azimuth_deg, near.elevation_deg) == pytest.approx((240, 0), abs=0.1)
    assert (far.chance, far.cause, far.downlink_mbps) == (0, "weak signal", 0)
    assert result.value("dft/dft", metric="service").value == pytest.approx(50)
    summary = pd.read_csv(result.folder / "summary.csv")
    assert summary.service.tolist() == pytest.approx([50] * 3) and "capacity" in summary
    assert "share of homes served" in str(result.verdict)


def between_two_masts(changes, **near):
    """The mast in the west is 100 m from the home, and 30 degrees off. That in the east is 150."""
    sites = [
        place(-100, bearing_deg=-30, downtilt_deg=0) | near,
        place(150, 0, 10, 180, downtilt_deg=0),
    ]
    keys = {"homes": {}, "service.downlink_mbps": 1, "search.method": "genie", "bs.power_dbm": 30}
    keys |= {"ue.element": "sector", "bs.rows": 8, "bs.columns": 8}
    beam = {"kind": "dft", "stages": [[1, 1]], "elevation_deg": [-5, 5]}
    keys |= {"bs.codebooks.dft": beam | {"azimuth_deg": [-5, 5]}}
    keys |= {"bs.codebooks.left": beam | {"azimuth_deg": [25, 35]}}
    return scripted(keys | changes, sites=sites, ues=[place(bearing_deg=90)])


@pytest.mark.parametrize(
    ("pair", "mast", "distance_m"), [("left/dft", 0, 100), ("dft/dft", 1, 150)]
)
def test_a_home_is_aimed_at_the_mast_whose_beams_reach_it(pair, mast, distance_m):
    # Eight elements have a null 30 degrees from their beam.
    together = run_pairs(between_two_masts({"compare.pairs": ["dft/dft", "left/dft"]}))[pair]
    sample, home = together.samples.iloc[0], together.ues.iloc[0]
    assert (sample.sector, abs(home.bearing_deg)) == pytest.approx(
        (mast, 180 - 180 * mast), abs=0.1
    )
    # 64 elements give 18.06 dB, and the home's element 8 dBi on its boresight.
    assert sample.signal_dbm == pytest.approx(30 + 18.06 + 8 - loss_db(distance_m), abs=0.05)
    alone = between_two_masts({"compare.pairs": [pair], "compare.baseline": pair})
    assert same(together, run(alone))


@pytest.mark.parametrize(
    ("element", "near", "mast"),
    [
        ("isotropic", {"bearing_deg": 0}, 0),
        ("isotropic", {"bearing_deg": 0, "downtilt_deg": 14}, 1),  # the first null of 8 rows
        ("isotropic", {"bearing_deg": 180}, 0),
        ("sector", {"bearing_deg": 180}, 1),  # 30 dB down, for a lead of 3.7 dB in path loss
    ],
)
def test_the_aim_follows_the_sectors_tilt_and_element(element, near, mast):
    found = run(between_two_masts({"bs.element": element, "compare.pairs": ["dft/dft"]}, **near))
    assert found.samples.sector[0] == mast
    assert abs(found.ues.bearing_deg[0]) == pytest.approx(180 - 180 * mast, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"service.downlink_mbps": None}, "needs service.downlink_mbps"),
        ({"layout.ue_file": None}, "needs scene.buildings"),
        ({"ue.speed_kmh": 3}, "it must be 0"),
        ({"traffic.model": "ftp3"}, "must both be 1"),
        ({"bs.simultaneous_beams": 2}, "must both be 1"),
        ({"homes.take_rate": 30}, "between 0 and 1"),
        ({"compare.variants.more.set": {"homes.take_rate": 1}}, "sweep them"),
    ],
)
def test_what_homes_cannot_do_is_refused(changes, words):
    with pytest.raises(linksim.InputError, match=words):
        scripted(BOTH | half_active()).with_settings(changes)
