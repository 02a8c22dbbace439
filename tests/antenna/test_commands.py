"""`linksim spherical-coverage`, and `linksim export` for types and modules."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import linksim
from linksim.antenna.sphere import even_directions
from linksim.beams.analysis import identical
from linksim.beams.coverage import settable
from linksim.beams.gain import beam_gain
from linksim.cli import main
from linksim.experiment.spherical import lines_in_words
from tests.scenarios import SMALL, small

# Two isotropic elements in phase, at 10 dBm.
PAIR = {
    "radio.carrier_ghz": 28,
    "ue.columns": 2,
    "ue.element": "isotropic",
    "ue.power_dbm": 10,
    "ue.codebooks.dft.stages": [[1, 1]],
}


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, words)))
        return ended.value.code, *capsys.readouterr()

    return call


def test_coverage_is_written_for_each_codebook_grip_and_percent(call):
    changes = [word for key, value in PAIR.items() for word in ("--set", f"{key}={value}")]
    changes += ["--set", "ue.grips.fist.regions=[{loss_db=6}]"]
    status, out, err = call("spherical-coverage", SMALL, "--out", "out", *changes)
    assert (status, err) == (0, "")
    table = pd.read_csv("out/coverage.csv")
    assert list(table) == ["codebook", "grip", "percent", "gain_dbi", "eirp_dbm"]
    free, held = (table[table.grip == grip].set_index("percent") for grip in ("none", "fist"))
    assert list(free.index) == list(range(101))
    # The gain is 2 cos^2(pi u / 2), and u is uniform over the sphere.
    expected = 10 * np.log10(2 * np.cos(np.pi / 2 * (1 - np.arange(20, 101) / 100)) ** 2)
    assert_allclose(free.gain_dbi.loc[20:], expected, atol=0.05)
    assert_allclose(held.eirp_dbm.loc[20:], expected + 10 - 6, atol=0.05)
    assert_allclose(
        pd.read_csv("out/bound.csv").query("grip == 'none'").eirp_dbm, 13.01, atol=0.001
    )
    # 10 dBm against 11.5, and 13.01 against 22.4.
    assert "margins over the requirement are -1.5 and -9.4 dB" in out.replace("\N{MINUS SIGN}", "-")
    assert "The grip fist costs it 6.0 dB" in Path("out/report.html").read_text("utf-8")
    assert "--overwrite" in call("spherical-coverage", SMALL, "--out", "out")[2]


def test_one_bit_shifters_bound_a_pair_by_its_sum_and_difference_beams(tmp_path):
    found = linksim.spherical_coverage(small(PAIR | {"ue.hardware.phase_bits": 1}))
    # The better of the two has the gain 1 + |cos(pi u)|, and u is uniform over the sphere.
    expected = 10 * np.log10(1 + np.sin(np.pi / 2 * np.arange(101) / 100))
    assert_allclose(found.bound.hardware_eirp_dbm, 10 + expected, atol=0.03)
    low = found.summary.set_index("codebook").eirp_20_dbm
    one_beam = 10 * np.log10(2 * np.cos(0.4 * np.pi) ** 2)
    assert_allclose(low - 10, [one_beam, expected[20], 3.01], atol=0.05)
    linksim.write_report(found, tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "coverage.csv"), found.table)


def test_the_hardware_bound_is_the_best_of_all_settings_or_just_under_it(monkeypatch):
    [ue_type] = linksim.load_scenario("handset").ue_types.values()
    side, directions = ue_type.modules[0].side, even_directions(200)
    codes = np.array(list(itertools.product(range(8), repeat=4)))
    weights = np.exp(2j * np.pi * codes / 8).reshape(-1, *side.antenna.shape) / 2
    best = beam_gain(side.antenna, weights, directions).max(axis=0)
    assert_allclose(settable.settable_gain(side.antenna, side.hardware, directions), best, 1e-4)
    monkeypatch.setattr(settable, "MOST_SETTINGS", 1)
    short_db = 10 * np.log10(best / settable.settable_gain(side.antenna, side.hardware, directions))
    assert short_db.min() > -1e-6 and short_db.mean() < 0.05


def lines_and_verdict(**keys):
    scenario = small(PAIR | {"ue.spherical_coverage": keys})
    found = linksim.spherical_coverage(scenario)
    return lines_in_words(scenario, found.devices[0]), found.verdict.sentence


def check_the_lines():
    assert "11.5 dBm at 50% and a peak of 22.4 dBm" in lines_and_verdict()[0]
    assert "8 dBm at 50% and a peak of 20.6 dBm" in lines_and_verdict(band="n260")[0]
    lines, _ = lines_and_verdict(power_class=1)
    assert "32 dBm* at 85%* and a peak of 40 dBm," in lines and "from memory" in lines
    lines, verdict = lines_and_verdict(
        power_class=2, percent=100, coverage_eirp_dbm=12, peak_eirp_dbm=11
    )
    assert "*" not in lines and "margins over the requirement are +1.0 and +2.0 dB" in verdict


def test_a_pattern_that_radiates_more_than_it_is_fed_meets_no_line(tmp_path):
    # A gain of 3 dBi in every direction is twice the power fed.
    rows = (f"{zenith},{az},3" for zenith in range(0, 181, 30) for az in range(-180, 180, 30))
    (tmp_path / "element.csv").write_text("\n".join(["zenith_deg,azimuth_deg,gain_dbi", *rows]))
    scenario = small(
        {
            "radio.carrier_ghz": 28,
            "ue.element_file": str(tmp_path / "element.csv"),
            "ue.power_dbm": 30,
        }
    )
    found = linksim.spherical_coverage(scenario)
    assert found.devices[0].excess == pytest.approx(2, abs=0.02)
    assert found.verdict.decision.startswith("There is no verdict")
    assert not found.verdict.decided and "margin" not in found.verdict.sentence


def test_a_carrier_in_no_band_needs_all_three_lines():
    scenario = small({"radio.carrier_ghz": 60, "ue.spherical_coverage.percent": 50})
    with pytest.raises(linksim.InputError, match=r"spherical_coverage\.peak_eirp_dbm is missing"):
        linksim.spherical_coverage(scenario)


def test_a_phones_export_loads_again_and_has_a_table_for_each_module(call):
    status, out, _ = call("export", "handset", "--codebook", "ue.dft20", "--to", "beams.csv")
    assert (status, out.split()) == (0, ["beams-left.csv", "beams-right.csv", "beams-top.csv"])
    assert set(pd.read_csv("beams-top.csv").phase_code) <= set(range(8))
    call("export", "handset", "--codebook", "ue.dft20", "--to", "beams.json")
    read = {"ue.codebooks.read": {"kind": "file", "path": "beams.json"}}
    for module in linksim.load_scenario("handset", read).mounts("ue"):
        assert identical(module.codebooks["read"], module.codebooks["dft20"])


def test_radio_types_are_exported_by_type(call):
    status, out, _ = call("export", "fixed-wireless", "--codebook", "bs.dft", "--to", "b.csv")
    assert (status, out.split()) == (0, ["b-macro.csv", "b-compact.csv"])
    assert len(pd.read_csv("b-compact.csv")) == 16 * 64
