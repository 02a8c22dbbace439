"""Compare linksim's tracer with the links that tracer_oracle.py took from Sionna RT.

python benchmarks/tracer_agreement.py munich ORACLE.npz
python benchmarks/tracer_agreement.py FOOTPRINTS ORACLE.npz

It also traces the links with the map turned and moved, and with their ends swapped. A third
argument N swaps only every Nth link.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from tracer_oracle import CARRIER_GHZ, SCATTERING, district, munich_file

from linksim.channel.traced.geometry import CREST, PathGeometry
from linksim.channel.traced.geometry import SCATTERING as SCATTERED
from linksim.tracing.scene import Conditions, Scene, TraceSettings
from linksim.tracing.survey import read_meshes
from linksim.tracing.tracer import Tracer
from linksim.tracing.weighing import weigh

FLOOR_DB = -135.0


def db(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-30))


def as_in_sionna(geometry: PathGeometry) -> PathGeometry:
    """Sionna RT has no path over several edges, and none that is reflected after its scattering."""
    path, kind = geometry.path_of_interaction, geometry.interactions["kind"]
    is_last = np.diff(path, append=-1) != 0
    crests, scattered, ends_so = (
        np.bincount(path, mask, len(geometry)) > 0
        for mask in (kind == CREST, kind == SCATTERED, is_last & (kind == SCATTERED))
    )
    return geometry[~crests & (ends_so | ~scattered)]


def rows_of(geometry: PathGeometry) -> tuple[Any, Any]:
    """Each path's link, and its angles and powers in the oracle's order."""
    paths = weigh(geometry, Conditions(scattering=SCATTERING))
    angles = paths.aod_deg, paths.zod_deg, paths.aoa_deg, paths.zoa_deg
    return paths.point + paths.site, np.column_stack([*angles, (abs(paths.matrix) ** 2).sum(1)])


def traced(tracer: Tracer, sites_m: Any, points_m: Any) -> PathGeometry:
    """Each site's paths to its own points `[site, point, xyz]`, with the link's number as point."""
    parts = [tracer.trace(m[None], around_m) for m, around_m in zip(sites_m, points_m, strict=True)]
    for site, part in enumerate(parts):
        part.paths["point"] += site * points_m.shape[1]
    return parts[0].by_link(parts)


def gains_db(link: Any, rows: Any, count: int) -> Any:
    return db(np.max([np.bincount(link, rows[:, k], count) for k in (4, 5)], axis=0))


def beams_db(link: Any, rows: Any, end: int, size: int, facing_deg: Any) -> Any:
    """`[link, beam]`: the power in a square array's DFT beams, with TR 38.901's element."""
    azimuth = (rows[:, 2 * end] - facing_deg[link] + 180) % 360 - 180
    zenith = rows[:, 2 * end + 1]
    element_db = -np.minimum(12 * ((azimuth / 65) ** 2 + ((zenith - 90) / 65) ** 2), 30)
    azimuth, zenith, steps = np.radians(azimuth), np.radians(zenith), np.arange(size)
    dft = np.exp(-1j * np.pi * np.outer(steps, (2 * steps + 1) / size - 1))
    across, up = (
        abs(np.exp(1j * np.pi * np.outer(cosine, steps)) @ dft) ** 2
        for cosine in (np.sin(zenith) * np.sin(azimuth), np.cos(zenith))
    )
    across *= (rows[:, 4] * 10 ** (element_db / 10))[:, None]
    return db([(across[link == k].T @ up[link == k]).ravel() for k in range(len(facing_deg))])


def compare(name: str, ours_db: Any, others_db: Any) -> Any:
    counted = np.flatnonzero(np.maximum(ours_db, others_db) > FLOOR_DB)
    error_db = (ours_db - others_db)[counted]
    median, high, most = np.percentile(abs(error_db), [50, 90, 100])
    worst = counted[np.argsort(-abs(error_db))[:4]]
    print(
        f"{name}: {len(counted)} links differ by {median:.2f} dB at the median, {high:.2f} at the "
        f"90th percentile and {most:.2f} at most; {np.sum(abs(error_db) > 1)} by over 1 dB. Worst:",
        *(f"link {k} ({ours_db[k]:.1f}, {others_db[k]:.1f})" for k in worst),
    )
    return counted


def main(place: str, oracle_file: str, step: int = 1) -> None:
    oracle = np.load(oracle_file)
    sites_m, points_m = oracle["sites_m"], oracle["points_m"]
    meshes = read_meshes(munich_file(), CARRIER_GHZ) if place == "munich" else district(place)
    scene = Scene(meshes, TraceSettings(CARRIER_GHZ))
    tracer, count = Tracer(scene), points_m[..., 0].size
    geometry, theirs = traced(tracer, sites_m, points_m), (oracle["link"], oracle["paths"])
    line_m = (points_m - sites_m[:, None]).reshape(-1, 3)
    bearing_deg = np.degrees(np.arctan2(line_m[:, 1], line_m[:, 0]))
    # The nearest of three sectors, and of four panels.
    arrays = (8, np.round(bearing_deg / 120) * 120), (4, np.round(bearing_deg / 90) * 90 + 180)
    for name, paths in (("Sionna's kinds of path", as_in_sionna(geometry)), ("All", geometry)):
        ours = rows_of(paths)
        counted = compare(name, gains_db(*ours, count), gains_db(*theirs, count))
        for end, (size, facing_deg) in enumerate(arrays):
            best = beams_db(*ours, end, size, facing_deg).argmax(axis=1)
            true_db = beams_db(*theirs, end, size, facing_deg)
            loss_db = (true_db.max(axis=1) - true_db[np.arange(count), best])[counted]
            print(f"  the best of {size**2} beams is within 1 dB at {np.mean(loss_db <= 1):.1%}")

    ours_db, turn = gains_db(*ours, count), Rotation.from_euler("z", 37, degrees=True).as_matrix()
    sites_turned_m, points_turned_m, triangles_m = (
        m @ turn.T + [15_000, -9_000, 0] for m in (sites_m, points_m, scene.meshes.triangles_m)
    )
    turned = Tracer(replace(scene, place=replace(scene.meshes, triangles_m=triangles_m)))
    turned_db = gains_db(*rows_of(traced(turned, sites_turned_m, points_turned_m)), count)
    compare("Turned and moved", ours_db, turned_db)
    swapped_db, links = np.full(count, -300.0), np.flatnonzero(ours_db > FLOOR_DB - 5)[::step]
    for link in links:
        site, point = divmod(link, points_m.shape[1])
        back = tracer.trace(points_m[site, point][None], sites_m[site][None])
        swapped_db[link] = gains_db(*rows_of(back), 1)[0]
    compare("Ends swapped", ours_db[links], swapped_db[links])


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
