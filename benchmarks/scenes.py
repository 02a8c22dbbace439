"""The figures of docs/scene.md: plausible scenes against measurements, their intervals and cost.

boulder DIR   a street's measurements.csv, sites.csv and buildings.geojson
forest DIR    a forest's measurements.csv
heights FILE  how widely the known heights of a scenario's buildings vary
intervals     how often an interval from eight scenes holds the gain in another
time FILE     the CPU time of a first run of a scenario
"""

import argparse
import tempfile
import time
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import linksim
from linksim.channel.attenuation import FOLIAGE_MAX_DB, foliage_db_per_m, foliage_loss_db
from linksim.channel.traced.path_set import PathSet
from linksim.core.workers import Workers
from linksim.experiment.scenes import traced_scenes
from linksim.experiment.statistics import Estimates, estimate
from linksim.io.positions import to_earth
from linksim.scenario.document import ready_scenarios

SMALL = Path(__file__).parents[1] / "tests/small.toml"
CROWN_M = 3.0  # of foliage for each counted tree


def on_a_copy(path: Path, changes: dict, folder: str) -> linksim.Scenario:
    """The scenario in a folder without kept paths."""
    saved = linksim.load_scenario(path, changes).save(Path(folder, "scenario.toml"))
    return linksim.load_scenario(saved)


def boulder(data: Path, folder: str) -> None:
    """The share of the measured losses that lie between the scenes' 5 and 95% points."""
    measured = pd.read_csv(data / "measurements.csv")
    changes = {
        "scene.buildings": data / "buildings.geojson",
        "layout": {
            "site_file": data / "sites.csv",
            "ue_file": measured[["latitude", "longitude", "height_m"]],
        },
        "radio.carrier_ghz": 28.5,
        "uncertainty.scenes": 40,
    }
    scenario, scenes = traced_scenes(on_a_copy(SMALL, changes, folder), Workers(1), True)
    place = scenario.deployment.place

    def loss_db(path_set: PathSet) -> np.ndarray:
        paths, points = path_set.paths, len(path_set.points_m)
        gain = np.bincount(paths.point, np.abs(paths.matrix[:, 0, 0]) ** 2, points)
        return -10 * np.log10(gain[path_set.nearest_points(place.listed_m)[0]] + 1e-30)

    found_db = np.array([loss_db(scene.path_set) for scene in scenes])
    low, middle, high = np.percentile(found_db, [5, 50, 95], axis=0)
    truth_db = measured.path_loss_db
    table = pd.DataFrame(
        {
            "held": truth_db.between(low, high),
            "weaker": truth_db > high,
            "stronger": truth_db < low,
            "width_db": high - low,
            "drawn_too_hopeful_db": truth_db - loss_db(place.path_set),
            "median_too_hopeful_db": truth_db - middle,
        }
    )
    print(table.groupby(measured.route).mean().round(2).to_string())
    print(table.mean().round(2).to_string())
    eights = [np.percentile(part, [5, 95], axis=0) for part in np.split(found_db, 5)]
    print(
        "Held by each set of eight:", [f"{truth_db.between(*ends).mean():.0%}" for ends in eights]
    )
    for share in (0.9, 0.8, 0.7):
        held = truth_db.between(middle + share * (low - middle), middle + share * (high - middle))
        print(f"A range {share:.0%} as wide holds {held.mean():.0%}")


def forest(data: Path) -> None:
    """The loss beyond free space, by the trees in the first Fresnel zone, and P.833's."""
    measured = pd.read_csv(data / "measurements.csv")
    trees = measured.trees_in_fresnel_zone
    excess_db = measured.path_loss_db - measured.free_space_loss_db
    model_db = pd.Series(foliage_loss_db(CROWN_M * trees, foliage_db_per_m(28), FOLIAGE_MAX_DB))
    groups = pd.cut(trees, [-1, 0, 1, 2, 4, 99], labels=["0", "1", "2", "3-4", "5+"])
    table = excess_db.groupby(groups, observed=True).describe()[["count", "25%", "50%", "75%"]]
    print(table.assign(model=model_db.groupby(groups, observed=True).median()).round(1))
    whole_db = foliage_loss_db(measured.distance_m, foliage_db_per_m(28), FOLIAGE_MAX_DB)
    for name, loss_db in (("free space", 0), ("by trees", model_db), ("all wood", whole_db)):
        error_db = excess_db - loss_db
        print(
            f"{name}: {error_db.mean():+.1f} dB too hopeful, RMSE {(error_db**2).mean() ** 0.5:.1f}"
        )


def heights(path: Path) -> None:
    buildings = linksim.load_scenario(path).deployment.place.landscape.buildings
    known_m = buildings.height_m[buildings.height_source != "default"]
    print(f"The logarithms of {len(known_m):,} heights deviate by {np.log(known_m).std():.2f}")


def intervals(folder: str) -> None:
    """Each of 40 scenes of `suburb` is the truth, for the intervals from the other sets of eight.

    The true gain comes from 12 drops, and an interval from two in each of its scenes. That gives
    six rounds with other drops, whose counts differ much.
    """
    suburb = ready_scenarios()["suburb"]
    houses = linksim.load_scenario(suburb).deployment.place.buildings
    middles_m = shapely.get_coordinates(shapely.centroid(houses.footprints))
    latitude, longitude = to_earth(*middles_m.T, (45, -30))
    roofs = pd.DataFrame({"lat": latitude, "lon": longitude, "height_m": houses.height_m + 1})
    changes = {
        "uncertainty.scenes": 40,
        "drops": 480,
        "scene.rays": 10_000,
        "layout.ue_file": roofs,
    }
    changes |= {"search.method": "genie", "warmup_ms": 0, "duration_ms": 5, "ue.aim": "best_site"}
    changes |= dict.fromkeys(
        ["homes", "service", "traffic", "tracking", "radio.tdd", "radio.direction"]
    )
    result = linksim.simulate(on_a_copy(suburb, changes, folder), workers=1)
    pairs, percents = ("slepian/dft", "dft/dft"), (10, 50, None)
    samples = {pair: result.read("samples", ["drop", "capacity"], pair=pair) for pair in pairs}

    def estimates(scenes: np.ndarray, turns: np.ndarray) -> Estimates:
        drops = (scenes + 40 * turns[:, None]).ravel()
        series = []
        for pair, table in samples.items():
            rows = table[table["drop"].isin(drops)]
            series.append((pair, np.searchsorted(drops, rows["drop"]), rows.capacity.to_numpy()))
        return estimate(series, percents, len(drops), scene=drops % 40)

    scenes, turns = np.arange(40), np.arange(12)
    truth, rounds = estimates(scenes, turns), np.split(turns, 6)
    sets = [estimates(part, two) for two in rounds for part in np.split(scenes, 5)]
    all_others = [estimates(np.delete(scenes, scene), rounds[0]) for scene in scenes]
    for k, percent in enumerate(percents):
        gains = truth.in_each_scene(*pairs, k)
        ends = np.array([astuple(one.difference(*pairs, k)) for one in sets]).T
        _, low, high = ends.reshape(3, 6, 5, 1)
        held = ((low <= gains) & (gains <= high))[:, np.arange(5)[:, None] != scenes // 8]
        by_round = 100 * held.mean(axis=1)
        _, least, most = np.array([astuple(one.difference(*pairs, k)) for one in all_others]).T
        print(
            f"{percent or 'mean'}: of 40 gains from {gains.min():+.2f} to {gains.max():+.2f}, "
            f"eight others hold {by_round.mean():.0f}% ({by_round.min():.0f} to "
            f"{by_round.max():.0f}% by round), in a width of {np.mean(high - low):.2f}; "
            f"all 39 others hold {np.mean((least <= gains) & (gains <= most)):.0%}"
        )


def first_run(path: Path, folder: str) -> None:
    """In one process, with the kernels compiled already."""
    start_s = time.process_time()
    scenario, _ = traced_scenes(on_a_copy(path, {}, folder), Workers(1), True)
    traced_s = time.process_time()
    linksim.simulate(scenario, Path(folder, "run"), workers=1)
    points = len(scenario.deployment.place.path_set.points_m)
    print(f"{points:,} points: {traced_s - start_s:.0f} CPU s to read and trace, ", end="")
    print(f"and {time.process_time() - traced_s:.0f} to run {scenario.settings.drops} drops")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["boulder", "forest", "heights", "intervals", "time"])
    parser.add_argument("path", nargs="?", type=lambda name: Path(name).absolute())
    what, path = vars(parser.parse_args()).values()
    if what != "intervals" and not (path and path.exists()):
        parser.exit(message=f"Skipped: {what} needs its files, which do not come with linksim.\n")
    with tempfile.TemporaryDirectory() as folder:
        {
            "boulder": lambda: boulder(path, folder),
            "forest": lambda: forest(path),
            "heights": lambda: heights(path),
            "intervals": lambda: intervals(folder),
            "time": lambda: first_run(path, folder),
        }[what]()


if __name__ == "__main__":
    main()
