"""How time and memory grow with the job and fall with the workers. Run it on an idle machine."""

import argparse
import json
import math
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import Usage, hardware, measured

import linksim
from linksim.network.drop import run_drop
from linksim.scenario.build import make_plan
from linksim.scenario.document import ready_scenarios
from linksim.scenario.limits import worker_bytes
from linksim.scenario.overview import drop_seconds

HERE = Path(__file__).parent
SMALL = {"drops": 1, "layout.ues_per_sector": 4, "warmup_ms": 0, "duration_ms": 400}
# The first search ends within the warm-up, so that the samples have links and interference.
SNAPSHOT = {"drops": 1, "layout.ues_per_sector": 3, "warmup_ms": 160, "duration_ms": 20}
PATHS_PER_LINK = 20


def run(name: str, changes: dict[str, object], **options: Any) -> Usage:
    scenario = linksim.load_scenario(HERE / name, changes)
    with measured(0.1) as usage:
        linksim.simulate(scenario, **options)
    return usage


def peak_mb() -> float:
    """Of this process. `getrusage` would count the peak of the process that started it too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 977


def masts(count: int) -> pd.DataFrame:
    """A square grid of masts 200 m apart, with three sectors each."""
    mast, side = np.repeat(np.arange(count), 3), math.ceil(count**0.5)
    places = {"x_m": 200.0 * (mast % side), "y_m": 200.0 * (mast // side), "height_m": 10}
    return pd.DataFrame(places | {"bearing_deg": np.tile([30, 150, -90], count)})


def path_set(points: int, folder: Path) -> dict[str, object]:
    """Random paths from four masts to this many points, and the keys that use them."""
    rng, sectors = np.random.default_rng(1), masts(4)
    folder.mkdir()
    (folder / "manifest.json").write_text(json.dumps({"format": 1, "carrier_ghz": 30}))
    sites = sectors[["x_m", "y_m", "height_m"]][::3].assign(site=range(4))
    x_m, y_m = rng.uniform(-100, 300, (2, points))
    places = pd.DataFrame({"point": range(points), "x_m": x_m, "y_m": y_m, "height_m": 1.5})
    link = np.repeat(np.arange(4 * points), PATHS_PER_LINK)
    spans = {"delay_ns": (100, 900), "aod_deg": (-180, 180), "zod_deg": (90, 120)}
    spans |= {"aoa_deg": (-180, 180), "zoa_deg": (60, 90)}
    paths = {"site": link // points, "point": link % points}
    paths |= {name: rng.uniform(*span, len(link)) for name, span in spans.items()}
    for name in (
        f"{ports}_{part}" for ports in ("tt", "tp", "pt", "pp") for part in ("real", "imag")
    ):
        paths[name] = rng.normal(0, 1e-6, len(link))
    for name, table in {"sites": sites, "points": places, "paths": pd.DataFrame(paths)}.items():
        table.to_parquet(folder / f"{name}.parquet")
    return SNAPSHOT | {"layout.site_file": sectors, "channel.path_set": folder, "ue.speed_kmh": 0}


def traced(count: int) -> dict[str, object]:
    """The keys of so many masts above `city`'s district, which is then traced."""
    sectors, buildings = masts(count), HERE.parent / "scenarios/city/buildings.geojson"
    sectors[["x_m", "y_m"]] = sectors[["x_m", "y_m"]] * 240 / sectors.x_m.max() - 120
    place = {"scene.buildings": buildings, "scene.origin": [45, -30], "scene.grid_m": 15}
    place |= {"uncertainty.scenes": 1, "ue.speed_kmh": 0, "drops": 5}
    return SNAPSHOT | place | {"layout.site_file": sectors.assign(height_m=100)}


def cost(changes: dict[str, object], sweep_points: int) -> tuple[float, float]:
    """In a fresh process: the CPU seconds to load and run the job, and the peak memory in MB."""
    tiny = {"drops": 1, "layout.sites": 1, "warmup_ms": 40, "duration_ms": 100}
    linksim.simulate(linksim.load_scenario(HERE / "moving.toml", tiny), workers=1)
    start_s = time.process_time()
    scenario = linksim.load_scenario(HERE / "moving.toml", changes)
    if sweep_points:
        linksim.sweep(scenario, {"seed": range(sweep_points)}, workers=1)
    else:
        linksim.simulate(scenario, workers=1)
    return time.process_time() - start_s, peak_mb()


def growth() -> None:
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        os.environ["XDG_CACHE_HOME"] = folder  # so that nothing is traced already
        fresh.submit(cost, traced(2), 0).result()  # compiles the tracer
        jobs: dict[str, tuple[int, Callable[[int], tuple[dict[str, Any], int]]]] = {
            "drops": (1, lambda n: (SMALL | {"drops": n}, 0)),
            "ms of duration": (400, lambda n: (SMALL | {"duration_ms": n}, 0)),
            "UEs a sector": (4, lambda n: (SMALL | {"layout.ues_per_sector": n}, 0)),
            "masts": (20, lambda n: (SNAPSHOT | {"layout.site_file": masts(n)}, 0)),
            "masts, near the limit": (66, lambda n: (SNAPSHOT | {"layout.site_file": masts(n)}, 0)),
            "masts, traced": (20, lambda n: (traced(n), 0)),
            "points of a sweep": (2, lambda n: (SNAPSHOT, n)),
            "points of a path set": (2000, lambda n: (path_set(n, Path(folder, str(n))), 0)),
        }
        for name, (count, job) in jobs.items():
            (base_s, base_mb), (more_s, more_mb) = (
                fresh.submit(cost, *job(size)).result() for size in (count, 10 * count)
            )
            print(
                f"{count} and {10 * count} {name}: {base_s:.2f} and {more_s:.2f} s of CPU "
                f"({more_s / base_s:.1f} times), {base_mb:.0f} and {more_mb:.0f} MB",
                flush=True,
            )


def one_drop(name: str) -> str:
    """In a fresh process: the second drop's CPU time and the peak memory, beside the estimates."""
    scenario = linksim.load_scenario(name)
    plan = make_plan(scenario)
    run_drop(plan, 0)
    start_s = time.process_time()
    run_drop(plan, 1)
    seconds = time.process_time() - start_s
    return (
        f"A drop of {name}: {seconds:.1f} s and {peak_mb():.0f} MB; estimated "
        f"{drop_seconds(plan):.1f} s and {worker_bytes(scenario) / 1e6:.0f} MB"
    )


def estimates() -> None:
    """How well `linksim check` foretells time and memory. Kernels must have been compiled."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        for name in ready_scenarios():
            print(fresh.submit(one_drop, name).result(), flush=True)


def workers() -> None:
    job = {"drops": 60}
    for count in (1, 2):
        run("links.toml", {}, workers=count)
    ratios = [
        run("links.toml", job, workers=1).seconds / run("links.toml", job, workers=2).seconds
        for _ in range(3)
    ]
    print(f"Two workers give {statistics.median(ratios):.2f} times one")


def samples() -> None:
    """Ten million samples, summarised and drawn by a process of its own."""
    job = {"drops": 48, "warmup_ms": 100, "duration_ms": 500, "sample_period_ms": 0.5}
    job |= {"channel.multipath": False, "ue.speed_kmh": 3}
    with tempfile.TemporaryDirectory() as folder:
        scenario = linksim.load_scenario(HERE / "moving.toml", job)
        count = len(linksim.simulate(scenario, folder).read("samples", ["ue"]))
        code = "import linksim, sys; linksim.write_report(linksim.load_result(sys.argv[1]))"
        code += "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        start_s = time.perf_counter()
        peak_kb = int(subprocess.check_output([sys.executable, "-c", code, folder]))
        seconds = time.perf_counter() - start_s
    print(f"{count:,} samples summarised and drawn: {seconds:.0f} s, {peak_kb / 977:.0f} MB")


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (growth, estimates, workers, samples)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    chosen = parser.parse_args().parts
    print(hardware())
    for part in chosen:
        PARTS[part]()
