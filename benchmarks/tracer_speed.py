"""Links a CPU second of `linksim trace`, beside an earlier release, and how its cost grows.

python benchmarks/tracer_speed.py speed FOOTPRINTS [EARLIER_CHECKOUT]
python benchmarks/tracer_speed.py growth

Each time is for a whole command, from its start to the written path set, with its kernels compiled.
A rate leaves out the start alike for both releases: the time of 3 masts and one point. The earlier
release traces only a sample of the links.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from linksim.io.buildings.footprints import read_buildings
from linksim.io.positions import to_earth

SCENARIO = """
layout = {{ site_file = "sites.csv", ue_file = "ues.csv" }}
radio.carrier_ghz = 28
scene = {{ buildings = {buildings}, origin = {origin}, scattering = 0.3 }}
bs = {{ rows = 1, columns = 2, codebooks.dft = {{ kind = "dft", stages = [[1, 2]] }} }}
ue = {{ rows = 1, columns = 2, codebooks.dft = {{ kind = "dft", stages = [[1, 2]] }} }}
"""
HERE = Path(__file__).parents[1]
HALF_SIDE_M, MAST_HEIGHTS_M = 300.0, (25, 10, 6)


def cost(checkout: Path, footprints: Path, masts: int, points: int, half_m: float) -> Any:
    """The CPU seconds and the megabytes of one trace, between random places in the open."""
    buildings, origin = read_buildings(footprints, default_height_m=9, origin=None)
    places_m = np.random.default_rng(1).uniform(-half_m, half_m, (5 * (points + 100), 2))
    x_m, y_m = places_m[buildings.distance_m(places_m) > 0.5].round(2).T
    sites = {"x_m": x_m[:masts], "y_m": y_m[:masts], "height_m": np.resize(MAST_HEIGHTS_M, masts)}
    ues = {"x_m": x_m[100 : 100 + points], "y_m": y_m[100 : 100 + points], "height_m": 1.5}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(sites | {"azimuth_deg": 0}).to_csv(f"{folder}/sites.csv", index=False)
        pd.DataFrame(ues).to_csv(f"{folder}/ues.csv", index=False)
        named = json.dumps(str(footprints.absolute()))
        Path(folder, "s.toml").write_text(SCENARIO.format(buildings=named, origin=list(origin)))
        process = subprocess.Popen(
            [sys.executable, "-m", "linksim", "trace", "s.toml", "--to", "paths", "--workers", "1"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdout=subprocess.DEVNULL,
        )
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return used.ru_utime + used.ru_stime, used.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 1024
    )


def speed(footprints: str, earlier: str | None = None) -> None:
    def rates(checkout: Path, *sizes: tuple[int, int]) -> Iterator[tuple[float, str]]:
        cost(checkout, Path(footprints), 3, 1, HALF_SIDE_M)  # which compiles
        start_s = cost(checkout, Path(footprints), 3, 1, HALF_SIDE_M)[0]
        for masts, points in sizes:
            seconds, megabytes = cost(checkout, Path(footprints), masts, points, HALF_SIDE_M)
            rate = (masts * points - 3) / (seconds - start_s)
            times = f"{seconds:.1f} s, of which {start_s:.1f} s start; {megabytes:,.0f} MB"
            yield rate, f"{masts} masts x {points} points: {times}; {rate:,.1f} links a CPU second"

    before, line = next(rates(Path(earlier), (3, 256))) if earlier else (np.nan, "not run")
    print(f"Earlier: {line}", flush=True)
    for rate, line in rates(HERE, (3, 5000), (100, 5000)):
        print(f"{line}, {rate / before:.0f} times as many", flush=True)


def write_town(path: Path, side: int) -> None:
    """`side` squared houses, 30 m apart, each a little turned and of another size."""
    rng, features = np.random.default_rng(2), []
    for middle_m in (np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2) * 30:
        half_m = rng.uniform(5, 11, 2)
        house = shapely.box(*(middle_m - half_m), *(middle_m + half_m))
        corners_m = shapely.get_coordinates(shapely.affinity.rotate(house, rng.normal(0, 8)))
        ring = np.column_stack(to_earth(*corners_m.T, (50, 8))[::-1]).tolist()
        outline, height = {"type": "Polygon", "coordinates": [ring]}, {"height": rng.uniform(6, 22)}
        features.append({"type": "Feature", "properties": height, "geometry": outline})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for side, points in ((30, 1), (30, 1000), (30, 10_000), (95, 1000)):
            write_town(file := Path(folder, "town.geojson"), side)
            seconds, megabytes = cost(HERE, file, 3, points, 15 * side)
            print(
                f"{side**2} buildings, {points} points: {seconds:.1f} s, {megabytes:,.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    {"speed": speed, "growth": growth}[sys.argv[1]](*sys.argv[2:])
