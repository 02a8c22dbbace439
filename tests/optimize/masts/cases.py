"""Small networks whose best plan is plain to see."""

import json

import numpy as np
import pandas as pd

from tests.scenarios import small

PLAIN = {
    "channel.los": "always",
    "channel.shadowing": False,
    "channel.multipath": False,
    "search.method": "genie",
    "warmup_ms": 10,
    "drops": 4,
    "bs.codebooks.dft.elevation_deg": [-20, 20],
    "ue.aim": "best_site",
    "ue.speed_kmh": 0,
    "compare.pairs": ["dft/dft"],
}


def sectors(*bearings_deg, x_m=0):
    names = [f"S{k}" for k in range(len(bearings_deg))]
    return pd.DataFrame(
        {"name": names, "x_m": x_m, "y_m": 0, "height_m": 10, "bearing_deg": bearings_deg}
    )


def villages(*middles_m, ues=6):
    places_m = np.repeat(middles_m, ues, axis=0).astype(float)
    places_m += np.random.default_rng(0).uniform(-15, 15, places_m.shape)
    return pd.DataFrame({"x_m": places_m[:, 0], "y_m": places_m[:, 1], "height_m": 1.5}).round(1)


def in_the_open(sites, ues, changes=None):
    return small(PLAIN | {"layout.site_file": sites, "layout.ue_file": ues} | (changes or {}))


def behind_a_block(folder, changes=None):
    """A mast with two houses before it, and six behind a tall block."""

    def building(name, x_m, y_m, width_m, depth_m, height_m):
        corners_m = [(0, 0), (width_m, 0), (width_m, depth_m), (0, depth_m), (0, 0)]
        ring = [[-30 + (x_m + x) / 78_847, 45 + (y_m + y) / 111_132] for x, y in corners_m]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {
            "type": "Feature",
            "properties": {"id": name, "height": height_m},
            "geometry": shape,
        }

    buildings = [building("block", 60, -70, 10, 140, 30)]
    buildings += [building(f"near {k}", 30, 20 * k - 10, 4, 4, 5) for k in range(2)]
    buildings += [building(f"far {k}", 120 + 20 * (k % 2), 12 * k - 30, 4, 4, 5) for k in range(6)]
    path = folder / "houses.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": buildings}))
    keys = {key: value for key, value in PLAIN.items() if not key.startswith("channel")}
    keys |= {"scene.buildings": str(path), "scene.origin": [45, -30], "scene.id_property": "id"}
    keys |= {"scene.rays": 1000, "layout.site_file": sectors(0), "layout.ues_per_sector": None}
    keys |= {
        "homes": {"mounts": ["roof"], "min_area_m2": 0},
        "service.downlink_mbps": 50,
        "drops": 8,
    }
    return small(keys | (changes or {}))
