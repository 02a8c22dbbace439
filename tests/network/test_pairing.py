"""Every pair meets the same world, whatever else is run."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.network.mac.schedule import Schedule
from tests.network.runs import run_pairs, same, scripted, toward
from tests.scenarios import SMALL, small

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

# Codebooks of other depths and sizes, so that the pairs' events fall at different instants.
BOOKS = {
    "bs.codebooks.deep": {"kind": "subarray", "stages": [[1, 2], [2, 2], [1, 3]]},
    "bs.codebooks.large": {"kind": "chebyshev", "stages": [[3, 24]]},
    "ue.codebooks.flat": {"kind": "slepian", "stages": [[1, 3]]},
    "ue.panels": 2,
}
LIVELY = {
    "layout.sites": 7,
    "layout.ues_per_sector": 1,
    "warmup_ms": 50,
    "duration_ms": 100,
    "ue.speed_kmh": 120,
    "ue.rotation_deg_per_s": 300,
    "blockage.blockers": 4,
    "blockage.body": "portrait",
    "search.ssb_period_ms": 5,
    "failure.t310_ms": 30,
    "handover.filter_k": 0,
    "handover.time_to_trigger_ms": 10,
    "handover.preparation_ms": 5,
    "handover.interruption_ms": 5,
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"search.method": "genie", "traffic.model": "ftp3", "traffic.files_per_s": 20},
        {"search.method": "exhaustive", "bs.hardware.phase_error_deg": 10},
        {"search.branches": 3, "traffic.scheduler": "proportional_fair", "radio.subbands": 2},
        {"radio.direction": "uplink", "tracking.switch_delay_ms": 0, "failure.recovery_ms": 0},
    ],
    ids=str,
)
def test_a_pairs_results_do_not_depend_on_the_other_pairs(changes):
    pairs = ["large/flat", "deep/dft", "dft/dft"]
    changes = LIVELY | BOOKS | changes
    together = run_pairs(small(changes | {"compare.pairs": pairs}))
    assert together["deep/dft"].events.event.nunique() >= 3
    for pair in pairs[1:]:
        alone = run_pairs(small(changes | {"compare.pairs": [pair]}))
        assert same(alone[pair], together[pair]), pair


def test_identical_codebooks_give_a_gain_of_exactly_zero():
    changes = {"bs.codebooks.slepian.kind": "dft", "drops": 6, "layout.sites": 1}
    changes |= {"traffic.model": "ftp3", "traffic.files_per_s": 20, "layout.ues_per_sector": 3}
    result = linksim.simulate(small(LIVELY | changes), workers=1)
    for summary in (result.summary, result.throughput_summary):
        assert summary.iloc[:, 2].max() > 0
        assert (summary[["gain", "gain_low", "gain_high"]] == 0).all().all()


def test_tracks_blockers_and_arrivals_are_the_same_for_every_pair():
    changes = {"bs.columns": 4, "bs.power_dbm": 60, "duration_ms": 400, "search.method": "genie"}
    changes |= {"ue.speed_kmh": 30, "ue.heading_deg": 0, "blockage.blockers": 16}
    changes |= {"traffic.model": "ftp3", "traffic.files_per_s": 20, "traffic.file_kbytes": 1}
    changes["bs.codebooks.one"] = {"kind": "subarray", "stages": [[1, 1]]}
    four, one = run_pairs(scripted(changes | {"traffic.step_ms": 1}, ues=[toward(0)] * 2)).values()
    assert four.samples.x_m.iloc[-1] == pytest.approx(100 + 0.41 * 30 / 3.6)
    assert four.samples.x_m.equals(one.samples.x_m)
    # Blockers change the gain over time, and the codebooks still differ by 10 log 4.
    assert four.samples.groupby("ue").beam_gain_db.std().max() > 0.5
    np.testing.assert_allclose(
        four.samples.beam_gain_db - one.samples.beam_gain_db, 6.02, atol=0.01
    )
    assert four.ues.delivered_mbit.nunique() == 2
    assert four.ues.delivered_mbit.equals(one.ues.delivered_mbit)


def test_a_run_leaves_nothing_behind_for_the_next(tmp_path):
    other = {"seed": 2, "bs.columns": 4, "radio.carrier_ghz": 39, "layout.environment": "UMa"}
    first, between, again = (
        linksim.simulate(small(changes), workers=1).samples for changes in ({}, other, {})
    )
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    scenario = f"linksim.load_scenario({str(SMALL)!r}, {other!r})"
    code = f"import linksim; linksim.simulate({scenario}, {str(tmp_path)!r}, workers=1)"
    subprocess.run([sys.executable, "-c", code], check=True)
    pd.testing.assert_frame_equal(between, linksim.load_result(tmp_path).samples, check_exact=True)


def test_interferers_are_heard_for_their_shares_and_a_sector_may_be_silent():
    ue, sector, share = np.array([3, 0, 2]), np.array([0, 0, 2]), np.array([0.7, 0.3, 0.4])
    draws = np.random.default_rng(0).random((20_000, 4 + 3))
    served = Schedule.of_shares(ue, sector, share, 3).moments(draws)[..., 0]
    assert (served[:, sector] == ue).mean(axis=0) == pytest.approx(share, abs=0.01)
    assert (served < 0).mean(axis=0) == pytest.approx([0, 1, 0.6], abs=0.01)


def test_one_more_ue_in_a_sector_takes_only_its_own_share_of_the_moments():
    draws = np.random.default_rng(0).random((20_000, 10 + 1))
    fewer, more = (
        Schedule.of_shares(ue, 0 * ue, np.full(len(ue), 1 / len(ue)), 1).moments(draws)
        for ue in (np.arange(1, 10), np.arange(10))
    )
    assert ((fewer != more) == (more == 0)).all()
    assert (more == 0).mean() == pytest.approx(0.1, abs=0.01)
