"""Compare linksim's channel with Sionna 2.2's at 30 GHz, on the same positions.

Sionna runs in an environment of its own (`pip install sionna-no-rt==2.2.*`). The exit status is 1
if a percentile of the best-pair gain differs by more than 0.5 dB.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from linksim.antenna.antenna import RegularArray
from linksim.antenna.element import Element
from linksim.beams import PlanarArray, Recipe, build_codebook
from linksim.channel.tr38901.evolution import Channel
from linksim.channel.tr38901.losses import Switches
from linksim.channel.tr38901.parameters import Model
from linksim.channel.tr38901.population import Mix, populate
from linksim.channel.tr38901.state import LargeScaleDraws
from linksim.core.geometry import rotation
from linksim.core.streams import drop_streams
from linksim.deployment import layout as layouts
from linksim.link.antenna_beams import AntennaBeams
from linksim.link.gains import Prober, probes
from linksim.validation.setups import ENVIRONMENTS, Calibration

SEED = 1
PERCENTS = (10, 50, 90)
TOLERANCE_DB = 0.5
KINDS = ("dft", "slepian")
# Arrays that are not square and coverage that is not symmetric, so that a swapped axis or a
# conjugated weight shows.
BS, UE = PlanarArray(4, 8), PlanarArray(2, 4)
BS_GRID, UE_GRID = (((2, 8),), (-60, 45), (-25, 5)), (((2, 4),), (-90, 60), (-30, 60))
BS_POSE_DEG = (30.0, 6.0, 0.0)
UES_PER_DROP = 50
UES_PER_BLOCK = 30


def ask_sionna(python: Path, mode: str, **job: Any) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder, "job.npz"), Path(folder, "out.npz")
        np.savez(asked, **job)
        side = Path(__file__).with_name("sionna_side.py")
        subprocess.run([python, side, mode, asked, answered], check=True)
        with np.load(answered) as answer:
            return dict(answer)


def best_pair_gains_db(python: Path, model: Model, los: bool, links: int) -> list[np.ndarray]:
    """linksim's and Sionna's gains `[codebook, link]`, for outdoor UEs in one sector."""
    facts = model.facts
    site_m = np.array([[0, 0, facts["bs_height_m"]]], dtype=float)
    sector = np.array([0]), np.array(BS_POSE_DEG[:1]), np.array([True])
    layout = layouts.Layout(site_m, *sector, facts["isd_m"], "discs")
    bs_weights, ue_weights = (
        np.array([build_codebook(array, Recipe(kind, *grid)).finest.weights for kind in KINDS])
        for array, grid in ((BS, BS_GRID), (UE, UE_GRID))
    )
    bs = AntennaBeams(RegularArray(BS, Element("sector")), list(bs_weights)).mount(
        rotation(*BS_POSE_DEG)
    )
    ue = AntennaBeams(RegularArray(UE, Element("isotropic")), list(ue_weights)).mount(np.eye(3))
    bs_beams, ue_beams = bs_weights.shape[1], ue_weights.shape[1]
    prober = Prober(bs, ue, layout.sector_site, 1, np.ones((1, len(KINDS) * bs_beams)))
    book, who, beam = np.indices((len(KINDS), UES_PER_DROP, ue_beams))
    table = probes(who, 0, 0, book * ue_beams + beam, book * bs_beams, bs_beams)
    switches = Switches(los="always" if los else "never")
    places, poses, ours = [], [], []
    for drop in range(max(1, links // UES_PER_DROP)):
        streams = drop_streams(SEED, drop)
        limits_m = facts["min_distance_m"], facts["ue_height_m"]
        ues_m, enclosures = populate(model, layout, UES_PER_DROP, Mix(), *limits_m, streams)
        pose_deg = streams("poses").uniform((0, -30, -45), (360, 30, 45), (UES_PER_DROP, 3))
        turned = rotation(*pose_deg.T)
        surroundings = LargeScaleDraws(model, switches, layout, enclosures, ues_m, streams)
        snapshot = Channel(surroundings, lambda _, still=ues_m: still, streams).at(0.0, turned)
        gains = prober.answer(snapshot, turned[:, None], table).gains
        ours.append(gains.reshape(len(KINDS), UES_PER_DROP, -1).max(axis=2))
        places.append(ues_m)
        poses.append(pose_deg)
    theirs = ask_sionna(
        python,
        "gains",
        environment=model.environment,
        version={"19.4": "19.2"}.get(model.version, model.version),
        los=los,
        site_m=site_m,
        bs_pose_deg=BS_POSE_DEG,
        ues_m=places,
        ue_pose_deg=poses,
        bs_weights=bs_weights,
        ue_weights=ue_weights,
    )
    return [10 * np.log10(gain) for gain in (np.concatenate(ours, axis=1), theirs["gain"])]


def compare_gains(python: Path, environments: list[str], version: str, links: int) -> bool:
    print(f"Best-pair gain in dB, v{version}, {links} links: linksim (less Sionna)")
    print(" " * 18 + "".join(f"{percent:>15}%" for percent in PERCENTS))
    largest_db = 0.0
    for environment in environments:
        for state in ("LOS", "NLOS"):
            model = Model(environment, 30.0, version)
            found = best_pair_gains_db(python, model, state == "LOS", links)
            for kind, ours, theirs in zip(
                KINDS, *(np.percentile(side, PERCENTS, axis=1).T for side in found), strict=True
            ):
                cells = (f"{a:8.2f} ({a - b:+.2f})" for a, b in zip(ours, theirs, strict=True))
                print(f"{environment:<4}{state:<6}{kind:<8}" + "".join(cells), flush=True)
                largest_db = np.maximum(largest_db, np.abs(ours - theirs).max())
    print(f"Largest difference: {largest_db:.2f} dB; allowed: {TOLERANCE_DB} dB\n")
    return bool(largest_db <= TOLERANCE_DB)


def sionna_calibration(python: Path, calibration: Calibration, drops: int) -> dict[str, np.ndarray]:
    """Sionna's metrics `[ue]` for the UEs of linksim's drops."""
    layout = calibration.layout
    dropped = [calibration.drop_ues(drop_streams(SEED, drop)) for drop in range(drops)]
    ues_m = np.concatenate([places_m for places_m, _ in dropped])
    images_m = np.tile(layout.sites_m, (len(ues_m), 1, 1))
    images_m[..., :2] = ues_m[:, None, :2] - layout.offsets_m(ues_m)

    def blocks(values: Any) -> np.ndarray:
        return np.reshape(values, (-1, UES_PER_BLOCK))

    found = ask_sionna(
        python,
        "calibration",
        environment=calibration.model.environment,
        sites_m=layout.sites_m,
        bearing_deg=layouts.SECTOR_BEARINGS_DEG,
        weights=calibration.weights,
        ues_m=ues_m.reshape(-1, UES_PER_BLOCK, 3),
        images_m=images_m.reshape(-1, UES_PER_BLOCK, *layout.sites_m.shape).swapaxes(1, 2),
        indoor=blocks([enclosures.indoor for _, enclosures in dropped]),
        depth_m=blocks([enclosures.depth_m for _, enclosures in dropped]),
    )
    found = {name: value.swapaxes(1, 2).reshape(len(ues_m), -1) for name, value in found.items()}
    gain = found.pop("gain").astype(float)
    site, signal = layout.sector_site[gain.argmax(axis=1)], gain.max(axis=1)
    return {
        "coupling_loss_db": -10 * np.log10(signal),
        "sir_db": 10 * np.log10(signal / (gain.sum(axis=1) - signal)),
        **{name: value[np.arange(len(site)), site] for name, value in found.items()},
    }


def compare_calibration(python: Path, environments: list[str], setup: str, drops: int) -> None:
    for environment in environments:
        calibration = Calibration(setup, environment, 30.0, "16.1")
        ours = calibration.samples(SEED, range(drops))
        print(f"{setup}, {environment}, v16.1, {ours['sir_db'].size} UEs: linksim / Sionna")
        print(" " * 18 + "".join(f"{percent:>18}%" for percent in PERCENTS))
        for metric, theirs in sionna_calibration(python, calibration, drops).items():
            sides = (np.percentile(side, PERCENTS) for side in (ours[metric], theirs))
            cells = (f"{a:.2f} / {b:.2f}".rjust(19) for a, b in zip(*sides, strict=True))
            print(f"{metric:<18}" + "".join(cells))
        print(flush=True)


def main() -> int:
    parts = ["gains", "full-1", "full-2"]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--sionna-python", type=Path, required=True, help="a Python that has Sionna 2.2")
    add("--parts", nargs="+", choices=parts, default=parts)
    add("--environments", nargs="+", choices=ENVIRONMENTS, default=ENVIRONMENTS)
    add("--spec-version", choices=["16.1", "19.4"], default="16.1", help="for the gains")
    add("--links", type=int, default=10_000, help="for the gains, in each environment and state")
    add("--drops", type=int, default=10, help="for the calibrations")
    given = parser.parse_args()
    if not given.sionna_python.is_file():
        parser.error(f"--sionna-python is {given.sionna_python}, which is not a file")
    if min(given.links, given.drops) < 1:
        parser.error("--links and --drops must be 1 or more")
    python, agreed = given.sionna_python, True
    for part in given.parts:
        if part == "gains":
            agreed = compare_gains(python, given.environments, given.spec_version, given.links)
        else:
            compare_calibration(python, given.environments, part, given.drops)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
