"""Small deployments for the designer's tests."""

import numpy as np

import linksim
from linksim.optimize.codebooks.search import lloyd, textbook
from tests.scenarios import small

QUICK = {"training_drops": 4, "choosing_drops": 2, "steps": 5, "workers": 1}
LONGER = {"mean": True, "training_drops": 8, "choosing_drops": 4, "steps": 30}
LONGER |= {"mast_error_deg": 0}


def design(changes=None, side="bs", **options):
    return linksim.design_codebook(small(changes), side, **QUICK | options)


def shorten_rivals(monkeypatch):
    """Fewer textbook tables and rounds of Lloyd's, for a test that claims no gain over either."""
    monkeypatch.setattr(textbook, "WIDTH_SCALES", (1.0,))
    monkeypatch.setattr(textbook, "SIDELOBES_DB", (20.0,))
    monkeypatch.setattr(textbook, "COVERAGE_STEPS_DEG", (30,))
    monkeypatch.setattr(lloyd, "ROUNDS", 8)
    monkeypatch.setattr(lloyd, "POOL", 16)
    monkeypatch.setattr(textbook, "FINALISTS", 1)


def sectors_with_ues(folder, *azimuths_deg):
    """Changes that give sectors 2 km apart, each with a UE 80 m off at each of its azimuths."""
    sites, ues = ["name,x_m,y_m,height_m,bearing_deg"], ["x_m,y_m,height_m,bearing_deg"]
    for k, azimuths in enumerate(azimuths_deg):
        sites.append(f"Mast {k},0,{2000 * k},10,0")
        for a in np.radians(azimuths):
            x_m, y_m = 80 * np.cos(a), 2000 * k + 80 * np.sin(a)
            ues.append(f"{x_m:.2f},{y_m:.2f},1.5,{np.degrees(a) + 180:.0f}")
    (folder / "sites.csv").write_text("\n".join(sites))
    (folder / "ues.csv").write_text("\n".join(ues))
    changes = {f"layout.{name}_file": str(folder / f"{name}s.csv") for name in ("site", "ue")}
    return changes | {"channel.los": "always", "ue.speed_kmh": 0}
