"""How good a plan is in a real district, and what it costs.

    python benchmarks/planning.py FOLDER quality --mbps 150 [--add 0]
    python benchmarks/planning.py FOLDER cost --mbps 150 --homes 50 --workers 2
    python benchmarks/planning.py FOLDER every-choice --mbps 300 --homes 40

FOLDER has a scenario.toml with `scene.buildings` and the radios. Its largest buildings become the
homes, with the default mounts and load. Three masts stand at its edge, with sectors that ignore
where the homes are, and the candidates are taken evenly from the roofs. Choose the rate so that
about half of the homes get it today. It runs in a copy of the folder, so it includes all tracing.

- `cost` gives a plan's time, and the peak memory of all its processes together.
- `quality` also draws 200 random plans. The fast model screens them, and the engine judges the best
  five in the scenes of the plan's own figures.
- `every-choice` has the engine try all the plans of a small case.
"""

import argparse
import contextlib
import io
import itertools
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import shapely

import linksim
from linksim.core.geometry import direction
from linksim.core.workers import Workers
from linksim.experiment.runner import Runner
from linksim.io.positions import to_earth
from linksim.optimize.masts.model import FastModel, radios_of
from linksim.optimize.masts.survey import survey
from linksim.optimize.masts.task import Aim, Rules, Sectors, Task, make_task
from linksim.optimize.masts.wording import RIVAL

SERVICE = {
    "homes": {},
    "layout.ues_per_sector": None,
    "compare.pairs": ["dft/dft"],
    "drops": 16,
    "bs.codebooks.dft.elevation_deg": [-16, 8],
}
TILTS_DEG = (-5, 15)


def district(folder: Path, homes: int, mbps: float, changes: dict) -> linksim.Scenario:
    """Three masts stand on the outermost roofs. Their sectors have the same usual azimuths."""
    targets = {"service.downlink_mbps": mbps, "service.uplink_mbps": mbps / 10}
    scenario = linksim.load_scenario(folder / "scenario.toml", SERVICE | targets | changes)
    footprints = scenario.deployment.homes.footprints
    least_m2 = float(np.sort(shapely.area(footprints))[-homes:][0]) - 1e-6
    middles_m = shapely.get_coordinates(shapely.point_on_surface(footprints))
    outermost = (middles_m @ direction(90, np.array([60, 180, 300]))[:, :2].T).argmax(axis=0)
    masts = poles(scenario, middles_m[outermost]).assign(site=[*"ABC"], downtilt_deg=5)
    sites = masts.merge(pd.DataFrame({"azimuth_deg": [0, 120, 240]}), how="cross")
    sites["name"] = sites.site + (1 + sites.index % 3).astype(str)
    return scenario.with_settings({"homes.min_area_m2": least_m2, "layout.site_file": sites})


def poles(scenario: linksim.Scenario, places_m: np.ndarray) -> pd.DataFrame:
    """Poles of 5 m on the roofs at `places_m[pole, xy]`."""
    latitude, longitude = np.round(to_earth(*places_m.T, scenario.deployment.origin), 7)
    height_m = scenario.deployment.place.buildings.roof_under_m(places_m) + 5
    return pd.DataFrame({"latitude": latitude, "longitude": longitude, "height_m": height_m})


def roofs(scenario: linksim.Scenario, count: int) -> pd.DataFrame:
    """A pole of 5 m on some roofs, evenly through the file."""
    place = scenario.deployment.place
    middles_m = shapely.get_coordinates(shapely.point_on_surface(place.buildings.footprints))
    apart_m = np.linalg.norm(middles_m[:, None] - place.masts_m[:, :2], axis=-1).min(axis=1)
    middles_m = middles_m[apart_m > 15]
    rows = np.unique(np.linspace(0, len(middles_m) - 1, count).astype(int))
    return poles(scenario, middles_m[rows])


def random_plan(rules: Rules, rng: np.random.Generator) -> Sectors:
    """Random candidates. Each mast's sectors are evenly spaced, with a random bearing and tilt."""
    built = []
    while len(built) < rules.add:
        built.append(int(rng.choice(rules.buildable(built, rules.candidates))))
    masts = [aim.mast for aim in rules.today] + [mast for mast in built for _ in range(3)]
    turn_deg, tilt_deg = rng.integers([0, 0], [360, 11], (len(rules.masts_m), 2)).T.tolist()
    return tuple(
        Aim(mast, turn_deg[mast] + 360 * masts[:k].count(mast) / masts.count(mast), tilt_deg[mast])
        for k, mast in enumerate(masts)
    )


def judged(task: Task, lists: list[Sectors], workers: int) -> list[float]:
    """Each list's share served, by the engine, in the scenes of a plain run."""
    named = {f"list {k}": sectors for k, sectors in enumerate(lists)}
    result = linksim.simulate(task.with_lists(named), workers=workers)
    return [result.value(name, metric="service").value for name in named]


def best_random(task: Task, workers: int) -> float:
    rules, rng = task.rules, np.random.default_rng(0)
    glance = survey(task, range(len(rules.masts_m)), Runner(Workers(workers)), glance=True)
    model = FastModel(radios_of(task), glance)
    plans = sorted((random_plan(rules, rng) for _ in range(200)), key=model.value, reverse=True)
    return max(judged(task, plans[:5], workers))


def every_choice(scenario: linksim.Scenario, workers: int) -> None:
    """Beside one fixed sector, one of four candidates gets a sector, at any of 12 bearings."""
    sites = pd.read_csv(io.BytesIO(*scenario.files["layout.site_file"].contents.values()))
    scenario = scenario.with_settings({"layout.site_file": sites[2:3]})
    candidates, tilts_deg = roofs(scenario, 4), (5, 5)
    plan = linksim.plan_sites(
        scenario, 1, candidates, fixed=["all"], tilt_deg=tilts_deg, sectors=1, workers=workers
    )
    task = make_task(scenario, 1, candidates, (), tilts_deg, 1, None, 5)
    choices = itertools.product(task.rules.candidates, range(0, 360, 30), [5])
    shares = judged(task, [(*task.rules.today, Aim(*aim)) for aim in choices], workers)
    print(
        f"The plan serves {plan.value(plan.pair).value:.1f}%. Of {len(shares)} choices, the best "
        f"serves {max(shares):.1f}% and the median {np.median(shares):.1f}%."
    )


@contextlib.contextmanager
def cost() -> Iterator[None]:
    """Print the time, and the CPU time and peak memory of this process and its workers.

    Pages that they share count once.
    """
    parent, peaks, done = psutil.Process(), [0], threading.Event()

    def family() -> list[psutil.Process]:
        return [parent, *parent.children(recursive=True)]

    def watch() -> None:
        while not done.wait(1):
            with contextlib.suppress(psutil.NoSuchProcess):
                peaks.append(sum(process.memory_full_info().pss for process in family()))

    began, began_cpu_s = time.perf_counter(), time.process_time()
    threading.Thread(target=watch, daemon=True).start()
    yield
    done.set()
    cpu_s = sum(sum(process.cpu_times()[:2]) for process in family()) - began_cpu_s
    print(
        f"{time.perf_counter() - began:.0f} s, {cpu_s:.0f} CPU s "
        f"({time.process_time() - began_cpu_s:.0f} in the parent), {max(peaks) / 1e9:.1f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("what", choices=["quality", "cost", "every-choice"])
    parser.add_argument("--mbps", type=float, required=True, help="down, and a tenth of it up")
    parser.add_argument("--homes", type=int, default=500)
    parser.add_argument("--candidates", type=int, default=200)
    parser.add_argument("--add", type=int, default=3)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keep the plan there")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        ignored = shutil.ignore_patterns("traced-paths")
        folder = shutil.copytree(args.folder, Path(scratch, "district"), ignore=ignored)
        if args.what == "every-choice":
            quick = {"search.method": "genie", "warmup_ms": 10, "duration_ms": 50}
            return every_choice(district(folder, args.homes, args.mbps, quick), args.workers)
        scenario = district(folder, args.homes, args.mbps, {})
        candidates = roofs(scenario, args.candidates) if args.add else None
        with cost():
            plan = linksim.plan_sites(
                scenario, args.add, candidates, out=args.out, workers=args.workers
            )
        print(plan.verdict, plan.steps[["pair", "value"]], plan.verdict.reasons[1], sep="\n")
        lead = plan.result.estimates("service").expected_difference(plan.pair, RIVAL, 0)
        print(f"The mean lead over it, in points: {lead}")
        print(f"{scenario.deployment.ue_count} homes, {plan.record['candidates']} candidates")
        if args.what == "quality":
            task = make_task(scenario, args.add, candidates, (), TILTS_DEG, 3, None, 5)
            print(f"The best random plan: {best_random(task, args.workers):.1f}%")


if __name__ == "__main__":
    main()
