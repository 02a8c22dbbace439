"""Where the tracer is least sound: weak links with their ends swapped, and steps along a walk.

python benchmarks/tracer_limits.py FOOTPRINTS...

The links lie within 200 m of each map's middle. None of them helped to set the tracer's rules.
"""

import sys
from typing import Any

import numpy as np
from tracer_agreement import compare, gains_db, rows_of
from tracer_oracle import CARRIER_GHZ, MAST_HEIGHTS_M, RADIUS_M, district

from linksim.tracing.scene import Scene, TraceSettings
from linksim.tracing.tracer import Tracer

MASTS, POINTS, WALKS = 6, 100, 40
LOWEST_DB, WEAK_DB = -140.0, -112.0
STEP_M, STEPS = 0.2, 50


def gains_from_db(tracer: Tracer, sites_m: Any, points_m: Any) -> Any:
    """`[site, point]`."""
    found = (rows_of(tracer.trace(site_m[None], points_m)) for site_m in sites_m)
    return np.array([gains_db(*rows, len(points_m)) for rows in found])


def main(footprints: str) -> None:
    landscape, rng = district(footprints), np.random.default_rng(3)
    tracer = Tracer(Scene(landscape, TraceSettings(CARRIER_GHZ)))
    places_m = rng.uniform(-RADIUS_M, RADIUS_M, (20 * POINTS, 2))
    places_m = np.insert(places_m[landscape.buildings.distance_m(places_m) > 0.5], 2, 1.5, axis=1)
    sites_m, points_m = places_m[:MASTS], places_m[MASTS : MASTS + POINTS]
    sites_m[:, 2] = np.resize(MAST_HEIGHTS_M, MASTS)

    there_db = gains_from_db(tracer, sites_m, points_m)
    site, point = np.nonzero((there_db > LOWEST_DB) & (there_db < WEAK_DB))
    back_db = [
        gains_from_db(tracer, points_m[[p]], sites_m[[s]]).item()
        for s, p in zip(site, point, strict=True)
    ]
    print(footprints)
    compare("Weak links, ends swapped", there_db[site, point], np.array(back_db))

    angle = rng.uniform(0, 2 * np.pi, WALKS)
    step_m = STEP_M * np.column_stack([np.cos(angle), np.sin(angle), np.zeros(WALKS)])
    walks_m = points_m[:WALKS, None] + np.arange(STEPS)[:, None] * step_m[:, None]
    room_m = landscape.buildings.distance_m(walks_m[..., :2].reshape(-1, 2)).reshape(WALKS, STEPS)
    walks_m = walks_m[room_m.min(axis=1) > 0.3].reshape(-1, 3)
    along_db = gains_from_db(tracer, sites_m, walks_m).reshape(-1, STEPS)
    steps_db = abs(np.diff(along_db))[np.maximum(along_db[:, 1:], along_db[:, :-1]) > LOWEST_DB]
    print(
        f"Of {len(steps_db):,} steps of {STEP_M} m, {np.sum(steps_db > 6)} change the gain by over "
        f"6 dB, and the largest by {steps_db.max():.0f} dB"
    )


if __name__ == "__main__":
    for path in sys.argv[1:]:
        main(path)
