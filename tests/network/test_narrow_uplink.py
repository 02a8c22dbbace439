"""A UE that is short of power sends on a part of the band."""

import math

import numpy as np
import pytest
from pytest import approx

import linksim
from linksim.report.coverage.places import find_places
from linksim.report.sections.why import budget_table
from tests.network.runs import loss_db, place, run, scripted, toward

UPLINK = {"radio.direction": "uplink", "search.method": "genie", "bs.noise_figure_db": 7}
UPLINK |= {"warmup_ms": 400, "duration_ms": 100}


def test_a_shannon_link_takes_the_widest_part_that_is_usable():
    # In 100 MHz the SNR would be -20 dB, so a tenth of the band has the least SINR of -10 dB.
    ues = run(scripted(UPLINK | {"ue.power_dbm": -87 - 20 + loss_db(100)})).ues
    assert ues.band_share[0] == approx(0.1, rel=1e-3)
    assert ues.throughput_mbps[0] == approx(0.4 * 10 * math.log2(1.1), rel=1e-3)
    assert ues.outage[0] == 0


def test_the_report_counts_a_narrow_grant_as_service():
    # 1.44 MHz has 18.4 dB less noise than 100 MHz: enough at 100 m, and too little at 400 m.
    changes = UPLINK | {"ue.power_dbm": -87 - 20 + loss_db(100)}
    result = linksim.simulate(scripted(changes, ues=[toward(0), toward(0, 400)]), workers=1)
    assert (result.ues.throughput_mbps > 0).tolist() == [True, False]
    assert find_places(result, "dft/dft").outage_percent().tolist() == [0, 100]
    assert budget_table(result).rows[-1][1].text == "+18.42"


@pytest.mark.parametrize("rate", ["shannon", "nr"])
def test_no_grant_is_narrower_than_a_resource_block(rate):
    # 1.44 MHz has 18.4 dB less noise than 100 MHz.
    changes = UPLINK | {"ue.power_dbm": -87 - 29 + loss_db(100), "traffic.rate": rate}
    ues = run(scripted(changes)).ues
    assert (ues.throughput_mbps[0], ues.outage[0]) == (0, 1)


def test_one_resource_block_carries_its_transport_block():
    changes = UPLINK | {"ue.power_dbm": -87 - 26 + loss_db(100), "traffic.rate": "nr"}
    ues = run(scripted(changes)).ues
    assert ues.band_share[0] == approx(1 / 66)
    assert ues.served_sinr_db[0] == approx(-26 + 18.42, abs=0.01)
    # MCS 0 puts 32 bits into its 144 elements (TS 38.214 5.1.3.2), in 8,000 slots a second.
    # This SINR needs two to four transmissions of each block.
    assert 0.256 / 4 < ues.throughput_mbps[0] < 0.256 / 2


@pytest.mark.parametrize("scheduler", ["round_robin", "proportional_fair"])
@pytest.mark.parametrize("rate", ["shannon", "nr"])
def test_no_ue_loses_when_the_band_is_widened(rate, scheduler):
    distances_m = np.geomspace(20, 1500, 14)
    ues = [toward(180, d) for d in distances_m] + [place(3000 + d) for d in distances_m[::3]]
    changes = UPLINK | {"traffic.rate": rate, "traffic.scheduler": scheduler, "bs.power_dbm": 70}
    bands = [(10, 1), (50, 1), (100, 1), (200, 1), (400, 1), (400, 4)]
    widths = [{"radio.bandwidth_mhz": mhz, "radio.carriers": carriers} for mhz, carriers in bands]
    sites = [place(), place(3000)]
    found = [run(scripted(changes | width, sites=sites, ues=ues)).ues for width in widths]
    mbps, airtime = (np.array([f[name] for f in found]) for name in ("throughput_mbps", "airtime"))
    assert (mbps > 0).all()
    # A UE that keeps its grant gets the same rate, but under NR for its luck with the interferers.
    luck = 2e-4 if rate == "nr" else 1e-5
    assert np.diff(np.log(mbps / airtime), axis=0).min() >= -luck
    # Proportional fair moves some time to the UEs whose reported rates swing more in a wider band.
    chance = 0.01 if (rate, scheduler) == ("nr", "proportional_fair") else luck
    assert (mbps[1:] / mbps[:-1]).min() >= 1 - chance
    assert mbps[-1, 0] > 10 * mbps[0, 0]
