"""What a design promises in real districts, and what it gives where the map is wrong.

    python benchmarks/design_gain.py OUT DISTRICT... [--cases 16x8 32x16 16x16] [--workers N]

A district is a folder whose scenario.toml has `scene.buildings`, `scene.origin` and a site list by
latitude, longitude and azimuth. A case is the array's side and the number of beams. Each sector
gets a table for the 10th percentile of throughput, in place of a grid of broadened beams. In a
case such as 16x8-surveyed, the bearings are five times as well known.

The truths are six versions of the district, which are made here and not by `[uncertainty]`. A
promise is for one place, so the gain is taken in each truth by itself. A district is traced only
once. Each case's figures go to OUT as it ends, and one that is there is not run again.
"""

import argparse
import json
import shutil
import time
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely
from measure import hardware
from scipy import stats
from shapely.affinity import translate

import linksim

# The array's side, the rows and columns of beams, and the spread of the true bearings in degrees.
CASES = {"16x8": (16, [1, 8], 5), "32x16": (32, [2, 8], 5), "16x16": (16, [2, 8], 5)}
SURVEYED = {f"{name}-surveyed": (*case[:2], 1) for name, case in CASES.items()}
TRUTHS = [  # material, scattering, clutter in dB/m, and UEs for each sector
    ("brick", 0.5, 0.02, 7),
    ("marble", 0.25, 0.05, 10),
    ("concrete", 0.4, 0.08, 14),
    ("glass", 0.3, 0.03, 12),
    ("brick", 0.35, 0.06, 8),
    ("concrete", 0.55, 0.04, 10),
]
TRUTH_DROPS = 16  # of each
RIVALS = ("start", "textbook", "lloyd")


def as_drawn(district: Path, case: str) -> linksim.Scenario:
    side, regions, bearing_deg = (CASES | SURVEYED)[case]
    grid = {"kind": "broadened", "stages": [regions], "elevation_deg": [-12, 4]}
    changes = {"bs.rows": side, "bs.columns": side, "bs.codebooks": {"grid": grid}}
    changes |= {"bs.power_dbm": 35, "bs.hardware.phase_bits": 5, "scene.radius_m": 150}
    changes |= {"compare.metric": "throughput", "compare.verdict_percent": 10}
    changes["uncertainty.bearing_deg"] = [-2 * bearing_deg, 2 * bearing_deg]
    return linksim.load_scenario(district / "scenario.toml", changes)


def as_built(drawn: linksim.Scenario, number: int, bearing_deg: float) -> linksim.Scenario:
    """One building in 30 is gone. The others are shifted by 0.7 m, and their heights are off by
    20%. Masts are off by 2 m, and sectors by `bearing_deg`, and by 1 degree in tilt."""
    rng, folder = np.random.default_rng(number), drawn.source.path.parent
    buildings = drawn.deployment.place.landscape.buildings
    latitude, longitude = drawn.settings.scene.origin
    to_degrees = pyproj.Proj(proj="aeqd", lat_0=latitude, lon_0=longitude, ellps="WGS84")
    count = buildings.whole.max() + 1
    gone, shift_m = rng.random(count) < 1 / 30, rng.normal(0, 0.7, (count, 2))
    factor, features = np.exp(rng.normal(0, 0.2, count)), []
    # Buildings next to a mast stay as they are, so that no mast is buried.
    near = shapely.dwithin(
        buildings.footprints, shapely.multipoints(drawn.deployment.layout.sites_m[:, :2]), 6
    )
    kept = np.unique(buildings.whole[near])
    gone[kept], shift_m[kept], factor[kept] = False, 0, 1
    for k, whole in enumerate(buildings.whole):
        outline = shapely.transform(
            translate(buildings.footprints[k], *shift_m[whole]),
            lambda xy: np.column_stack(to_degrees(*xy.T, inverse=True)),
        )
        heights = {"height": buildings.height_m[k], "min_height": buildings.base_m[k]}
        tags = {"building": "yes"} | {key: m * factor[whole] for key, m in heights.items()}
        feature = {"type": "Feature", "properties": tags, "geometry": outline.__geo_interface__}
        features += [] if gone[whole] else [feature]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / f"built-{number}.geojson").write_text(json.dumps(collection))

    sites = pd.read_csv(drawn.files["layout.site_file"].path)
    mast = pd.factorize(sites.site)[0]
    turn = rng.uniform(0, 2 * np.pi, mast.max() + 1)[mast]
    east_m, north_m = to_degrees(sites.longitude, sites.latitude)
    moved = to_degrees(east_m + 2 * np.cos(turn), north_m + 2 * np.sin(turn), inverse=True)
    sites["longitude"], sites["latitude"] = moved
    sites["azimuth_deg"] = (sites.azimuth_deg + rng.normal(0, bearing_deg, len(sites))) % 360
    sites["downtilt_deg"] += rng.normal(0, 1, len(sites))
    sites.to_csv(folder / f"built-{number}.csv", index=False)

    material, scattering, clutter, ues = TRUTHS[number]
    scene = {"buildings": f"built-{number}.geojson", "height_property": "height", "grid_m": 7}
    scene |= {"material": material, "scattering": scattering, "clutter_db_per_m": clutter}
    changes = {"layout.site_file": f"built-{number}.csv", "layout.ues_per_sector": ues}
    changes |= {"uncertainty.scenes": 1, "seed": 100 + number, "drops": TRUTH_DROPS}
    return drawn.with_settings(changes | {f"scene.{key}": value for key, value in scene.items()})


def promises(design: linksim.Design) -> dict:
    """In Mbit/s: each rival's value, the gain over it with its interval, and the bound."""
    return {
        "value": {rival: design.estimates.value(rival, 0) for rival in RIVALS},
        "promised": {rival: astuple(design.gain("designed", rival)) for rival in RIVALS},
        "bound": design.bound[0] if design.bound else np.nan,
    }


def run_case(district: Path, case: str, workers: int | None) -> dict:
    drawn, began = as_drawn(district, case), (time.perf_counter(), time.process_time())
    out = district / f"design-{case}"
    design = linksim.design_codebook(
        drawn, per_sector=True, out=out, overwrite=True, workers=workers
    )
    row = {"seconds": time.perf_counter() - began[0], "cpu_s": time.process_time() - began[1]}
    row |= {"percent": design.task.objective.percent, "decision": design.verdict.decision}
    row |= {"result": design.steps["designed"].description}
    row |= promises(design)
    row["true"] = {step: [] for step in (*RIVALS, "designed")}  # [truth, percentile or median]
    for number in range(len(TRUTHS)):
        built = as_built(drawn, number, (CASES | SURVEYED)[case][2])
        for step in list(row["true"])[1:]:
            tables = design.steps[step].codebook
            if isinstance(tables, linksim.NamedCodebooks):  # by name, wherever a sector points
                tables = replace(tables, sectors={})
            built = built.with_codebook("bs", step, tables)
        ues = linksim.simulate(built, workers=workers).ues
        for step, levels in row["true"].items():
            rates = ues.throughput_mbps[ues.pair == f"{'grid' if step == 'start' else step}/dft"]
            levels.append(np.percentile(rates, [row["percent"], 50]).tolist())
    return row


def true_gain(row: dict, rival: str, level: int, in_percent: bool) -> tuple[np.ndarray, str]:
    """Each truth's gain, and that of their means with its 95% interval."""
    new, old = (np.array(row["true"][step])[:, level] for step in ("designed", rival))
    each, gain, errors = new - old, np.mean(new - old), new - old
    if in_percent:
        with np.errstate(all="ignore"):
            each, gain = 100 * each / old, 100 * gain / old.mean()
            errors = (100 * new - (100 + gain) * old) / old.mean()
    reach = stats.t.ppf(0.975, len(new) - 1) * stats.sem(errors)
    return each, f"{gain:+.0f} ± {reach:.0f}"


def summary(row: dict) -> dict[str, str]:
    """Gains are in percent, or in Mbit/s where the design expects the rival to give nothing."""
    found = {"level": f"{row['percent']:g}%"}
    for rival, base in row["value"].items():
        scale, unit = (100 / base, "") if base else (1, " Mbit/s")
        value, low, high = scale * np.array(row["promised"][rival])
        each, true = true_gain(row, rival, 0, in_percent=base > 0)
        found |= {
            f"{rival}: Mbit/s, expected and true": (
                f"{base:.1f}, {np.mean(row['true'][rival], axis=0)[0]:.1f}"
            ),
            f"over {rival}: promised": f"{value:+.0f} ({low:+.0f} to {high:+.0f}){unit}",
            f"over {rival}: true": true + unit,
            f"over {rival}: truths in the interval": f"{((low <= each) & (each <= high)).sum()}",
            f"over {rival}: true median": true_gain(row, rival, 1, in_percent=True)[1],
            f"over {rival}: bound": f"{scale * (row['bound'] - base):+.0f}{unit}",
        }
    return found | {"seconds, and of CPU": f"{row['seconds']:.0f}, {row['cpu_s']:.0f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("districts", type=Path, nargs="*")
    parser.add_argument("--cases", nargs="+", choices=CASES | SURVEYED, default=[*CASES])
    parser.add_argument("--workers", type=int, help="with 1, the CPU time is all of it")
    asked = parser.parse_args()
    for district in asked.districts:
        copy = Path(shutil.copytree(district, asked.out / district.name, dirs_exist_ok=True))
        for case in asked.cases:
            if not (stored := asked.out / f"{district.name}-{case}.json").exists():
                stored.write_text(json.dumps(run_case(copy.absolute(), case, asked.workers)))
    rows = {path.stem: summary(json.loads(path.read_text())) for path in asked.out.glob("*.json")}
    table = pd.DataFrame(rows).sort_index(axis=1).to_string()
    print(hardware(), f"Gains in percent; of {len(TRUTHS)} truths", table, sep="\n")


if __name__ == "__main__":
    main()
