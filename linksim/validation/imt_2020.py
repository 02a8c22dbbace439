"""3GPP's calibration for IMT-2020 (RP-180524) at 30 GHz, with analog beams at both ends.

Each set-up is an ordinary scenario, so this checks the whole chain of a run: the layout, the
channel, the beams, the choice of sector and the interference.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim import network
from linksim.antenna.array import PlanarArray
from linksim.channel.tr38901.parameters import VERSIONS
from linksim.core.arrays import Complexes, Floats
from linksim.core.checks import require_choice
from linksim.core.geometry import direction
from linksim.core.units import decibels
from linksim.errors import InputError
from linksim.scenario.build import make_plan
from linksim.scenario.scenario import Scenario, load_scenario

NAME = "imt-2020"
CARRIER_GHZ = 30.0
_DATA = Path(__file__).with_name("data")


@dataclass(frozen=True)
class BeamGrid:
    """An array with a beam for each zenith and azimuth, in degrees in the panel's frame."""

    array: PlanarArray
    zenith_deg: tuple[float, ...]
    azimuth_deg: tuple[float, ...]

    def weights(self) -> Complexes:
        """`[beam, row, column]`: equal amplitudes, steered to each direction."""
        _, across, up = direction(*np.meshgrid(self.zenith_deg, self.azimuth_deg)).reshape(-1, 3).T
        return self.array.response(up, across).conj()


@dataclass(frozen=True)
class _Setup:
    bs_beams: BeamGrid
    settings: Mapping[str, Any]
    drops: int


_UE_BEAMS = BeamGrid(PlanarArray(2, 4), (45, 135), (-67.5, -22.5, 22.5, 67.5))
_MACRO_BEAMS = BeamGrid(
    PlanarArray(4, 8), (112.5, 157.5), (-56.25, -33.75, -11.25, 11.25, 33.75, 56.25)
)
_OFFICE = {
    "layout.environment": "InH",
    "layout.ue_height_m": 1.5,
    "bs.element": "terminal",
    "bs.power_dbm": 20,
}
_DENSE_URBAN = {
    "layout.environment": "UMa",
    "layout.sites": 19,
    "layout.isd_m": 200,
    "layout.min_distance_m": 10,
    "layout.indoor_fraction": 0.8,
    "layout.high_loss_fraction": 0.2,
    "layout.car_fraction": 0.2,
    "ue.indoor_speed_kmh": 0,
    "bs.power_dbm": 37,
}
ENVIRONMENTS = {
    "dense-urban": _Setup(_MACRO_BEAMS, _DENSE_URBAN, 60),
    "indoor-12": _Setup(
        _UE_BEAMS, _OFFICE | {"layout.site_file": "ceiling.csv", "bs.downtilt_deg": 90}, 300
    ),
    "indoor-36": _Setup(_UE_BEAMS, _OFFICE | {"bs.downtilt_deg": 20}, 100),
}


class BeamCalibration:
    """One of RP-180524's set-ups, at 30 GHz. The companies used the tables of TR 38.901 v16.1."""

    metrics: tuple[str, ...] = ("coupling_gain_db", "geometry_db")

    def __init__(self, environment: str, carrier_ghz: float, spec_version: str) -> None:
        require_choice("--environment", environment, ENVIRONMENTS)
        require_choice("--spec-version", spec_version, VERSIONS)
        if carrier_ghz != CARRIER_GHZ:
            raise InputError(f"--carrier-ghz is {carrier_ghz:g}; it must be 30 for {NAME}")
        self._setup, self._spec_version = ENVIRONMENTS[environment], spec_version
        self.default_drops = self._setup.drops
        self.reference_rows: dict[str, tuple[str, ...]] = {
            "setup": (NAME, environment),
            "environment": (environment,),
            "carrier_ghz": (f"{carrier_ghz:g}",),
        }

    def scenario(self, seed: int) -> Scenario:
        bs_beams = self._setup.bs_beams
        changes = {
            "seed": seed,
            "channel.spec_version": self._spec_version,
            "bs.rows": bs_beams.array.rows,
            "bs.columns": bs_beams.array.columns,
        }
        scenario = (
            load_scenario(_DATA / f"{NAME}.toml", {**self._setup.settings, **changes})
            .with_codebook("bs", "steered", bs_beams.weights())
            .with_codebook("ue", "steered", _UE_BEAMS.weights())
        )
        if scenario.settings.layout.site_file is None:
            return scenario
        # UEs are dropped around listed sites, but here they fill the standard's room.
        room = replace(scenario.deployment.layout, area="office")
        return replace(scenario, deployment=replace(scenario.deployment, layout=room, cells=room))

    def samples(self, seed: int, drops: Iterable[int]) -> dict[str, Floats]:
        """Each metric in dB, as `[drop, ue]`."""
        plan = make_plan(self.scenario(seed))
        tables = [
            pair.samples for drop in drops for pair in network.run_drop(plan, drop).pairs.values()
        ]
        signal_dbm, power_dbm, sinr_db = (
            np.array([table[column] for table in tables], dtype=float)
            for column in ("signal_dbm", "tx_power_dbm", "sinr_db")
        )
        # A sample's signal is the sum over the UE's two ports, and the calibration's their mean.
        ports_db = decibels(2)
        return {
            "coupling_gain_db": signal_dbm - power_dbm - ports_db,
            "geometry_db": sinr_db - ports_db,
        }
