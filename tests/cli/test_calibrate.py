import json
import os

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from linksim.cli.calibrate import calibrate
from linksim.errors import InputError

COMPANIES = os.environ.get("LINKSIM_3GPP_CURVES")  # a reference, as docs/validation.md describes
HEADER = "setup,environment,carrier_ghz,metric,percent,value\n"


def run(out, *more, setup="large-scale"):
    app = typer.Typer()
    app.command()(calibrate)
    words = [setup, "--environment", "InH", "--drops", "2", "--out", out, *more]
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def test_percentiles_and_settings_are_written(tmp_path):
    printed = run(tmp_path, "--carrier-ghz", 70, "--seed", 3)
    found = pd.read_csv(tmp_path / "percentiles.csv")
    assert list(found) == ["metric", "percent", "value"]
    assert found.metric.unique().tolist() == ["coupling_loss_db", "sir_db", "sinr_db"]
    assert found.percent.tolist() == [*range(5, 100, 5)] * 3
    assert f"{found.value[9]:.2f}" in printed
    record = json.loads((tmp_path / "manifest.json").read_text())
    assert record["format"] == 1
    assert {"carrier_ghz": 70, "drops": 2, "seed": 3}.items() <= record["settings"].items()


@pytest.mark.parametrize(
    "option", [("--seed", 2), ("--drops", 1), ("--carrier-ghz", 6), ("--spec-version", "16.1")]
)
def test_each_option_has_its_effect(tmp_path, option):
    for name, more in (("plain", ()), ("changed", option)):
        run(tmp_path / name, "--environment", "UMi", *more)
    assert len({path.read_text() for path in tmp_path.glob("*/percentiles.csv")}) == 2


def test_a_run_does_not_differ_from_itself(tmp_path):
    run(tmp_path / "a", setup="full-2")
    run(tmp_path / "b", "--reference", tmp_path / "a/percentiles.csv", setup="full-2")
    found = pd.read_csv(tmp_path / "b/differences.csv")
    assert len(found) == 10 * 19
    assert found.difference.abs().max() < 1e-3
    assert (found.standard_error > 0).all()
    assert (tmp_path / "b/differences.png").read_bytes().startswith(b"\x89PNG")


def test_the_reference_gives_only_the_matching_rows(tmp_path):
    rows = ["full-1,InH,30,asa_deg,50,10", "full-1,InH,30.0,sir_db,12.5,-3"]
    rows += ["full-1,UMi,30,asa_deg,50,1", "full-1,InH,6,asa_deg,50,2", "full-2,InH,30,sir_db,5,3"]
    (tmp_path / "r.csv").write_text(HEADER + "\n".join(rows))
    printed = run(tmp_path, "--reference", tmp_path / "r.csv", "--drops", 1, setup="full-1")
    spread, sir = pd.read_csv(tmp_path / "differences.csv").itertuples()
    assert spread.difference_percent == pytest.approx(10 * (spread.value - 10), abs=1e-2)
    assert sir.difference == pytest.approx(sir.value + 3, abs=1e-4)
    assert pd.isna([sir.difference_percent, sir.standard_error]).all()
    assert f"{sir.difference:+.2f} dB  12.5%" in printed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "large-scale,InH,6,sir_db,50,1", "no row for carrier_ghz 30; it has 6"),
        (HEADER + "large-scale,InH,30,sir,50,1", "no row for metric .*sir_db.*; it has sir"),
        (HEADER + "large-scale,InH,30,sir_db,150,1", "line 2: percent is .*150"),
        (HEADER + "large-scale,InH,30,sir_db,50,1\n" * 2, "line 3: sir_db at 50% is given twice"),
        ("metric,percent\nsir_db,50", "needs a column value"),
        (HEADER, "r.csv"),
    ],
)
def test_a_bad_reference_is_refused_before_the_run(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", "--reference", tmp_path / "r.csv")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--environment", "RMa"),
        ("--carrier-ghz", "nan"),
        ("--carrier-ghz", "30000"),
        ("--spec-version", "17"),
        ("--drops", "0"),
        ("--seed", "-1"),
    ],
)
def test_a_bad_option_is_named(tmp_path, option, value):
    with pytest.raises(InputError, match=f"{option} is '?{value}'?; it must be"):
        run(tmp_path, option, value)


def test_nothing_is_replaced_unasked(tmp_path):
    (tmp_path / "differences.csv").write_text("mine")
    with pytest.raises(InputError, match="no calibration wrote"):
        run(tmp_path, "--overwrite")
    with pytest.raises(InputError, match="is a file"):
        run(tmp_path / "differences.csv")
    assert (tmp_path / "differences.csv").read_text() == "mine"
    run(out := tmp_path / "out")
    with pytest.raises(InputError, match="--overwrite"):
        run(out)
    run(out, "--overwrite")
    with pytest.raises(InputError, match="would be replaced"):
        run(out, "--overwrite", "--reference", out / "percentiles.csv")


@pytest.mark.skipif(not COMPANIES, reason="LINKSIM_3GPP_CURVES names no file of 3GPP's curves")
def test_the_office_meets_the_companies_curves_at_every_percentile(tmp_path):
    run(tmp_path, "--reference", COMPANIES, "--spec-version", "16.1", "--drops", 60)
    largest = pd.read_csv(tmp_path / "differences.csv").groupby("metric").difference
    assert (largest.size() == 19).all()
    assert largest.apply(lambda part: part.abs().max()).max() < 0.4
