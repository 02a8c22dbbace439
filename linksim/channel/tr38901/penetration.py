"""UEs in buildings and cars (TR 38.901 clause 7.4.3), and oxygen absorption (clause 7.6.1)."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from linksim.channel.tr38901.parameters import Model, table
from linksim.core.streams import stratified
from linksim.deployment.ues import Enclosures

FLOOR_HEIGHT_M = 3.0


def wall_loss_db(model: Model, wall: str) -> float:
    """The mean loss of the "low" or the "high" loss outer wall (eq. 7.4-3)."""
    data = table("penetration", model.version)
    passed = 0.0
    for material, share in data["walls"][wall]["shares"].items():
        base_db, db_per_ghz = data["materials"][material]
        passed += share * 10 ** (-(base_db + db_per_ghz * model.carrier_ghz) / 10)
    return data["oblique_incidence_db"] - 10 * math.log10(passed)


def draw_enclosures(
    model: Model,
    indoor: NDArray[np.bool_],
    in_car: NDArray[np.bool_],
    high_loss_fraction: float,
    rng: np.random.Generator,
) -> Enclosures:
    """Draw each UE's wall, depth and loss. All of a UE's links share them."""
    data, count = table("penetration", model.version), len(indoor)
    depth_m = indoor * rng.uniform(0, model.facts["indoor_depth_m"], (2, count)).min(axis=0)
    high, deviation = stratified(rng, count) < high_loss_fraction, ndtri(stratified(rng, count))
    low_db, high_db = (
        wall_loss_db(model, wall) + data["walls"][wall]["std_db"] * deviation
        for wall in ("low", "high")
    )
    building_db = np.where(high, high_db, low_db) + data["indoor_db_per_m"] * depth_m
    car_db = data["car"]["mean_db"] + data["car"]["std_db"] * deviation
    return Enclosures(indoor, in_car, depth_m, np.select([indoor, in_car], [building_db, car_db]))


def draw_heights_m(
    model: Model, indoor: NDArray[np.bool_], ground_m: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """UE heights: in towns, an indoor UE is on any floor of a building of 4 to 8 floors."""
    floor = rng.integers(rng.integers(4, 9, len(indoor)))
    return ground_m + FLOOR_HEIGHT_M * floor * (indoor & (model.environment != "RMa"))


def oxygen_db_per_m(model: Model) -> float:
    data = table("penetration", model.version)["oxygen"]
    return float(np.interp(model.carrier_ghz, data["ghz"], data["db_per_km"])) / 1000
