import json

import numpy as np
import pytest
import typer
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from linksim.beams import KINDS, slepian_weights
from linksim.cli.beam import beam
from linksim.errors import InputError


def run(arguments, *more):
    app = typer.Typer()
    app.command()(beam)
    return CliRunner().invoke(app, [*arguments.split(), *map(str, more)], catch_exceptions=False)


def test_prints_weights_and_figures():
    # The top eigenvector of the paper's matrix at M = 8, W = 0.25.
    text = run("--kind slepian --elements 8 --half-width 0.25").stdout
    for expected in ("0.1728", "0.4679", "8.57 dB at 0.00 degrees", "0.9831", "Edge gain"):
        assert expected in text


def test_json_weights_apply_unconjugated():
    # From +30 degrees the phase advances a quarter turn per element; 10 log10(8) = 9.03 dB.
    record = json.loads(run("--kind dft --elements 8 --center 0.5 --json").stdout)
    weights = np.array(record["weights_real"]) + 1j * np.array(record["weights_imag"])
    assert abs(weights @ 1j ** np.arange(8)) ** 2 == pytest.approx(8)
    assert (record["peak_gain_db"], record["peak_deg"]) == pytest.approx((9.03, 30), abs=0.005)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", ["1 --half-width 0", "2 --half-width 1"])
def test_extremes_give_strict_json(kind, size):
    text = run(f"--kind {kind} --json --elements {size}").stdout
    record = json.loads(text, parse_constant=pytest.fail)
    assert np.linalg.norm([record["weights_real"], record["weights_imag"]]) == pytest.approx(1)


def test_a_grating_lobe_warns_on_standard_error():
    result = run("--elements 8 --half-width 0.2 --center 0.5 --spacing 0.625 --json")
    assert "usable range is +/-36.9 degrees" in result.stderr
    assert len(json.loads(result.stdout)["warnings"]) == 1


def test_plot_replaces_nothing_unasked(tmp_path):
    path = tmp_path / "beam.png"
    path.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run("--elements 8 --plot", path)
    assert path.read_text() == "mine"
    run("--elements 8 --overwrite --plot", path)
    assert path.read_bytes().startswith(b"\x89PNG")


def test_the_exported_table_interpolates_within_its_error(tmp_path):
    run("--elements 12 --spacing 0.4 --max-error 1e-4 --width-table", tmp_path / "table.csv")
    table = np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)
    weights = [np.interp(0.37, table["half_width"], table[f"w{m}"]) for m in range(12)]
    assert_allclose(weights, slepian_weights(12, 0.37, 0.4), atol=1e-4)
    assert set(table["max_error"]) == {1e-4}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--elements 0", "elements is 0"),
        ("--elements 8 --kind hann", "must be one of dft"),
        ("--elements 8 --half-width 1.5", "half_width is 1.5"),
        ("--elements 8 --center nan", "center is nan"),
        ("--elements 8 --spacing 0", "spacing is 0"),
        ("--elements 8 --spacing 1e9", "spacing is 1e"),
        ("--elements 8 --domain time", "domain is 'time'"),
        ("--elements 8 --sidelobe-db 30", "no effect on slepian"),
        ("--elements 8 --plot beam.txt", "must end in"),
        ("--elements 8 --max-error 0.01", "needs --width-table"),
        ("--elements 8 --kind dft --width-table t.csv", "is for --kind slepian"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        run(arguments)
