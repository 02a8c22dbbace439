"""Whole runs on path sets that are written by hand, which need no tracer."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import linksim
from linksim.errors import InputError
from linksim.experiment.scenes import traced
from linksim.scenario.notes import scenario_notes
from tests.path_sets import path_row, write_by_hand
from tests.samples import SAMPLES, needs_samples

CANYON = SAMPLES / "deepmimo-canyon"
WEST, EAST = (0, 0, 10), (200, 0, 10)
ONE_ELEMENT = {"rows": 1, "columns": 1, "element": "isotropic"}
ONE_BEAM = {"dft": {"kind": "dft", "stages": [[1, 1]], "elevation_deg": [-10, 10]}}


def friis_db(distance_m):
    return 61.391 + 20 * np.log10(distance_m)


def frame(*rows, columns="x_m y_m height_m"):
    return pd.DataFrame(rows, columns=columns.split())


def masts(*rows):
    return frame(*rows, columns="x_m y_m height_m bearing_deg")


def load(folder, changes=None):
    """One mast at WEST, and single isotropic elements."""
    document = {
        "drops": 2,
        "warmup_ms": 60,
        "duration_ms": 20,
        "layout": {"site_file": masts((*WEST, 0)), "ues_per_sector": 3},
        "radio": {"carrier_ghz": 28},
        "channel": {"path_set": str(folder)},
        "bs": {**ONE_ELEMENT, "power_dbm": 30, "codebooks": ONE_BEAM},
        "ue": {**ONE_ELEMENT, "panels": 1, "speed_kmh": 0, "codebooks": ONE_BEAM},
    }
    return linksim.load_scenario(document, changes)


def run(scenario, out=None, **options):
    return linksim.simulate(scenario, out, workers=1, **options)


@pytest.fixture
def street(tmp_path):
    """EAST is listed first. No path reaches the last point."""
    points = [(50, 0, 10), (100, 0, 10), (0, 900, 10)]
    rows = [path_row(s, p, site, points[p]) for s, site in enumerate([EAST, WEST]) for p in (0, 1)]
    return write_by_hand(tmp_path / "paths", [EAST, WEST], points, rows)


@pytest.mark.parametrize("method", ["genie", "hierarchical"])
def test_dropped_ues_get_friis_and_an_unreached_point_is_in_outage(street, method):
    scenario = load(street, {"search.method": method})
    assert scenario_notes(scenario) == [
        "1 of 3 points are reached by no path from any mast. UEs there are in outage with every "
        "codebook."
    ]
    samples = run(scenario).samples
    reached = samples[samples.x_m > 0]
    assert len(reached) == 2 / 3 * len(samples) and (reached.los == 1).all()
    assert reached.signal_dbm.to_numpy() == pytest.approx(30 - friis_db(reached.x_m), abs=0.01)
    lost = samples[samples.x_m == 0]
    assert (set(lost.sector), set(lost.capacity)) == ({-1}, {0})


def test_a_set_of_one_polarisation_warns_of_slanted_antennas(tmp_path):
    row = path_row(0, 0, WEST, (50, 0, 10)) | {"pp_real": 0, "pp_imag": 0}
    write_by_hand(tmp_path, [WEST], [(50, 0, 10)], [row])
    assert scenario_notes(load(tmp_path)) == []
    [note] = scenario_notes(load(tmp_path, {"bs.polarization": "cross"}))
    assert "holds only the vertical polarisation" in note


@needs_samples
def test_a_run_on_a_folder_that_deepmimo_wrote():
    changes = {"layout.site_file": masts((-30, 2, 10, 0)), "channel.fading": False}
    result = run(load(CANYON, changes))
    gains_db = np.unique((result.samples.signal_dbm - 30).round(2))
    assert gains_db == pytest.approx([-95.41, -93.59, -89.53], abs=0.011)
    assert linksim.load_result(result.folder).scenario.deployment.place.buildings


def test_without_a_site_list_the_sets_sites_are_the_masts(street):
    layout = load(street, {"layout.site_file": None}).deployment.layout
    assert layout.sites_m.tolist() == [list(EAST), list(WEST)]
    assert layout.sector_site.tolist() == [0, 0, 0, 1, 1, 1]


def test_a_listed_ue_takes_the_nearest_point_and_the_uplink_its_paths(street):
    changes = {"layout.ue_file": frame((47, 4, 10)), "radio.direction": "uplink"}
    scenario = load(street, changes)
    assert "over 1 m from any traced point, by up to 5.0 m" in scenario_notes(scenario)[0]
    samples = run(scenario).samples
    loss_db = samples.tx_power_dbm - samples.signal_dbm
    assert loss_db.to_numpy() == pytest.approx(friis_db(50), abs=0.01)


def test_beams_point_along_the_path_and_not_at_the_ue(tmp_path):
    point = (80, 0, 10)
    row = path_row(0, 0, WEST, point, via=(40, 40 * np.tan(np.arcsin(5 / 8)), 10))
    book = {"kind": "dft", "stages": [[1, 8]], "azimuth_deg": [-90, 90], "elevation_deg": [-1, 1]}
    scenario = load(
        write_by_hand(tmp_path, [WEST], [point], [row]),
        {"bs.columns": 8, "bs.codebooks.dft": book},
    ).with_variant("louder", "dft/dft", {"bs.power_dbm": 33})
    samples = run(scenario).samples
    # The eight beams point at the sines -7/8, -5/8, ... 7/8.
    assert set(samples.bs_beam) == {6}
    expected_dbm = 10 * np.log10(8) - friis_db(row["delay_ns"] * 0.299792458) + np.array([30, 33])
    by_pair = samples.groupby("pair", observed=True).signal_dbm.mean()
    assert by_pair[["dft/dft", "louder"]].to_numpy() == pytest.approx(expected_dbm, abs=0.01)
    with pytest.raises(InputError, match="cannot differ in a variant in a traced place"):
        scenario.with_variant("wide", "dft/dft", {"radio.bandwidth_mhz": 400})


def test_paths_fade_within_a_tap_and_across_sub_bands(tmp_path):
    point = (50, 0, 10)
    direct = path_row(0, 0, WEST, point)

    def samples(later_ns, sign, changes):
        echo = direct | {key: sign * direct[key] for key in ("tt_real", "tt_imag")}
        echo["delay_ns"] += later_ns
        folder = write_by_hand(tmp_path / str(later_ns), [WEST], [point], [direct, echo])
        return run(load(folder, {"search.method": "genie", **changes})).samples

    alone_dbm = 30 - friis_db(50)
    for later_ns, changes, gain in (
        (1, {}, 2.25),
        (50, {}, 1.25),
        (1, {"channel.fading": False}, 1.25),
    ):
        found_dbm = samples(later_ns, 0.5, changes).signal_dbm.to_numpy()
        assert found_dbm == pytest.approx(alone_dbm + 10 * np.log10(gain), abs=0.01)
    # Over a period, log |1 + 0.5 exp(j phase)| has the mean 0. At a high SNR, that is all.
    flat, selective = (
        samples(10, 0.5, {"radio.subbands": n, "bs.power_dbm": 60}).capacity.mean() for n in (1, 16)
    )
    assert flat - selective == pytest.approx(np.log2(1.25), abs=0.01)


def test_a_ue_on_a_track_is_handed_over(tmp_path):
    folder = write_by_hand(tmp_path, [WEST, EAST], [(x, 0, 10) for x in range(60, 161)])
    changes = {
        "layout.site_file": masts((*WEST, 0), (*EAST, 180)),
        "layout.track_file": frame(
            ("a", 0, 60, 0, 10), ("a", 4, 160, 0, 10), columns="ue time_s x_m y_m height_m"
        ),
        "ue.speed_kmh": None,
        "drops": 1,
        "duration_ms": 3900,
        "search.noise": False,
        "sample_period_ms": 50,
    }
    scenario = load(folder, changes)
    assert scenario_notes(scenario) == []
    result = run(scenario)
    served = result.samples[result.samples.sector >= 0]
    distance_m = np.abs(served.x_m - 200 * served.sector)
    assert served.signal_dbm.to_numpy() == pytest.approx(30 - friis_db(distance_m), abs=0.12)
    # The other mast is 3 dB better from x = 117.1 m on. At 25 m/s, a filter that halves in 480 ms
    # lags by 17.3 m, and the timers' 170 ms add 4.3 m. Samples are 1.25 m apart.
    assert result.ues.handovers.tolist() == [1]
    assert served[served.sector == 1].x_m.min() == pytest.approx(138.7, abs=1.25)


def test_a_stored_run_resumes_and_stands_without_its_path_set(street, tmp_path):
    changes = {"blockage.blockers": 4, "ue.speed_kmh": 3}
    with ThreadPoolExecutor(2) as executor:
        whole = linksim.simulate(load(street, changes | {"drops": 3}), executor=executor).samples
    run(load(street, changes), tmp_path / "run")
    moved = shutil.move(street, tmp_path / "moved")
    run(load(moved, changes | {"drops": 3}), tmp_path / "run", resume=True)
    write_by_hand(moved, [EAST, WEST], [(50, 0, 10)])
    with pytest.raises(InputError, match=r"channel\.path_set"):
        run(load(moved, changes | {"drops": 4}), tmp_path / "run", resume=True)
    shutil.rmtree(moved)
    stored = linksim.load_result(tmp_path / "run")
    pd.testing.assert_frame_equal(stored.samples, whole)
    pd.testing.assert_frame_equal(run(stored.scenario).samples, whole)


def test_a_sweep_over_path_sets(tmp_path):
    folders = [str(write_by_hand(tmp_path / str(x), [WEST], [(x, 0, 10)])) for x in (50, 100)]
    swept = linksim.sweep(load(folders[0]), {"channel.path_set": folders}, workers=1)
    found_dbm = [result.samples.signal_dbm.mean() for result in map(swept.result, range(2))]
    assert found_dbm == pytest.approx(30 - friis_db(np.array([50, 100])), abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        {"channel.los": "always"},
        {"channel.shadowing": False},
        {"channel.multipath": False},
        {"channel.oxygen": False},
        {"channel.spatial_consistency": True},
        {"channel.update_m": 2},
        {"channel.spec_version": "16.1"},
        {"layout.environment": "UMa"},
        {"layout.isd_m": 50},
        {"layout.min_distance_m": 80},
        {"scene.scattering": 0.1},
    ],
)
def test_a_key_that_is_called_idle_changes_nothing(street, change):
    scenario, [key] = load(street, change), change
    assert any(note.startswith(f"{key} has no effect") for note in scenario_notes(scenario))
    assert np.array_equal(
        scenario.drop(0).rsrp_dbm("dft/dft"), load(street).drop(0).rsrp_dbm("dft/dft")
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radio.carrier_ghz": 39}, r"radio.carrier_ghz is 39; it must be 28"),
        ({"layout.site_file": masts((0, 0, 25, 0))}, r"no site within 5 m.*nearest is 15.0 m away"),
        ({"layout.interfering_ring": True}, "in a traced place it must be false"),
        ({"channel.path_set": "nowhere"}, "nowhere: there is no such folder"),
    ],
)
def test_what_does_not_fit_the_path_set_is_refused(street, change, message):
    with pytest.raises(InputError, match=message):
        load(street, change)


def test_the_ready_city_warns_of_nothing():
    city = linksim.load_scenario("city")
    assert scenario_notes(city) == [] == scenario_notes(traced(city))
