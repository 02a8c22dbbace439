import warnings

import numpy as np
import pytest

import linksim
from tests.report.pages import MARKUP, VENDOR_ACROSS
from tests.scenarios import small


def _simulate(scenario, out):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.LinksimWarning)
        return linksim.simulate(scenario, out, workers=1)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Runs the small scenario with some keys changed."""
    return lambda changes=None: _simulate(small(changes), tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def static(run):
    return run()


@pytest.fixture(scope="session")
def busy(tmp_path_factory):
    """Listed sites, turning and blocked UEs, real hardware and an imported codebook."""
    folder = tmp_path_factory.mktemp("busy")
    (folder / "sites.csv").write_text(
        "name,x_m,y_m,height_m,bearing_deg,codebook\n"
        "<b>$x_$</b>,0,0,12,0,\n"
        "West,0,0,12,180,\n"
        "Hill,220,40,20,180,dft\n"
    )
    scenario = small(
        {
            "name": MARKUP,
            "description": f"About {MARKUP}",
            "drops": 4,
            "duration_ms": 300,
            "layout.sites": None,
            "layout.site_file": str(folder / "sites.csv"),
            "layout.interfering_ring": True,
            "layout.ues_per_sector": 4,
            "layout.indoor_fraction": 0.25,
            "blockage.body": "portrait",
            "bs.hardware": {"power_limit": "per_element", "phase_bits": 3, "evm_percent": 5},
            "ue.rotation_deg_per_s": 360,
        }
    )
    steered = np.exp(-1j * np.pi * VENDOR_ACROSS[:, None, None] * np.arange(8)) * np.ones((2, 1))
    return _simulate(scenario.with_codebook("bs", "_vendor", steered), folder / "run")


@pytest.fixture(scope="session")
def busy_page(busy):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return linksim.write_report(busy)
