"""Sionna's half of the benchmarks. Run it with a Python that has Sionna 2.2; it needs no linksim.

sionna_side.py gains JOB.npz OUT.npz          best-pair gains, for sionna_agreement.py
sionna_side.py calibration JOB.npz OUT.npz    clause 7.8.2, for sionna_agreement.py
sionna_side.py speed --ues N --threads T      links a second, as one line of JSON
"""

import argparse
import json
import math
import resource
import sys
import time
from typing import Any

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import tr38901
from sionna.phy.channel.tr38901 import metrics

CARRIER_HZ = 30e9
UES_PER_CALL = (1, 2, 4, 8, 16)


def tensor(values: Any) -> torch.Tensor:
    return torch.tensor(np.array(values), dtype=torch.float32)


def panel(rows: int, columns: int, pattern: str) -> Any:
    return tr38901.PanelArray(int(rows), int(columns), "single", "V", pattern, CARRIER_HZ)


def model(environment: str, bs: Any, ue: Any, wall: str = "low", **options: Any) -> Any:
    if environment != "InH":
        options["o2i_model"] = wall
    return getattr(tr38901, environment)(
        CARRIER_HZ, ut_array=ue, bs_array=bs, direction="downlink", **options
    )


def by_element(weights: np.ndarray, array: Any) -> torch.Tensor:
    """Weights `[beam, row, column]`, rising in z and y, in the order of Sionna's elements."""
    places = array.ant_pos.numpy().round(6)
    row, column = (np.unique(places[:, axis], return_inverse=True)[1] for axis in (2, 1))
    return torch.tensor(weights[:, row, column], dtype=torch.complex64)


def gains(job: Any) -> dict[str, np.ndarray]:
    """`[codebook, link]`: the best pair's power over all taps, without path loss or shadowing."""
    environment = str(job["environment"])
    bs_weights = job["bs_weights"]
    ue_weights = job["ue_weights"]
    bs, ue = panel(*bs_weights.shape[2:], "38.901"), panel(*ue_weights.shape[2:], "omni")
    options = {"enable_pathloss": False, "enable_shadow_fading": False}
    channel = model(environment, bs, ue, spec_version=str(job["version"]), **options)
    books = [
        (by_element(u, ue), by_element(b, bs)) for u, b in zip(ue_weights, bs_weights, strict=True)
    ]
    found = []
    # Each UE is a batch example of its own, which spares Sionna the correlation between UEs.
    for ues_m, pose_deg in zip(job["ues_m"], job["ue_pose_deg"], strict=True):
        count = len(ues_m)
        channel.set_topology(
            tensor(ues_m[:, None]),
            tensor(np.tile(job["site_m"], (count, 1, 1))),
            tensor(np.radians(pose_deg[:, None])),
            tensor(np.tile(np.radians(job["bs_pose_deg"]), (count, 1, 1))),
            torch.zeros(count, 1, 3),
            torch.full((count, 1), environment == "InH"),
            los=bool(job["los"]),
        )
        taps = channel(1, 1.0)[0][:, 0, :, 0, :, :, 0].permute(0, 3, 1, 2)  # [link, tap, UE, BS]
        found.append(
            [(u @ taps @ b.T).abs().square().sum(1).amax((1, 2)).numpy() for u, b in books]
        )
    return {"gain": np.concatenate(found, axis=1)}


def port_gain(job: Any, element: Any, zenith: torch.Tensor, azimuth: torch.Tensor) -> torch.Tensor:
    """`[..., sector]`: the power pattern of port 0 in each of a site's sectors."""
    zenith, azimuth = zenith[..., None], azimuth[..., None] - tensor(np.radians(job["bearing_deg"]))
    azimuth = (azimuth + math.pi) % (2 * math.pi) - math.pi
    up, across = zenith.cos(), zenith.sin() * azimuth.sin()
    factor = sum(
        complex(weight) * torch.exp(1j * math.pi * (row * up + column * across))
        for (row, column), weight in np.ndenumerate(job["weights"])
    )
    return (element.field(zenith.expand_as(azimuth), azimuth)[0] * factor.abs()).square()


def calibration(job: Any) -> dict[str, np.ndarray]:
    """Each link's gain `[block, site, ue, sector]` and spreads `[block, site, ue]`.

    Sionna has one kind of wall at a time, so the blocks of UEs take turns.
    """
    environment, bs, ue = str(job["environment"]), panel(1, 1, "38.901"), panel(1, 1, "omni")
    channels = [model(environment, bs, ue, wall, spec_version="16.1") for wall in ("low", "high")]
    found = []
    for block, ues_m in enumerate(job["ues_m"]):
        channel, count = channels[block % 2], len(ues_m)
        channel.return_rays = True
        depth = {} if environment == "InH" else {"distance_2d_in": tensor([job["depth_m"][block]])}
        channel.set_topology(
            tensor([ues_m]),
            tensor([job["sites_m"]]),
            torch.zeros(1, count, 3),
            torch.zeros(1, len(job["sites_m"]), 3),
            torch.zeros(1, count, 3),
            torch.tensor(job["indoor"][block][None] | (environment == "InH")),
            los="random",
            bs_virtual_loc=tensor([job["images_m"][block]]),
            **depth,
        )
        rays = channel(1, 1.0)[2]
        # Sionna's own metrics need these two, and it has no public way to those behind `rays`.
        spreads, scenario = channel._lsp, channel._scenario
        direct = (scenario.los * spreads.k_factor / (1 + spreads.k_factor))[..., None]
        # An isotropic pair takes in all of a ray's power, its cross-polar part too.
        power = rays.powers[..., None] / rays.xpr.shape[-1] * (1 + 1 / rays.xpr)
        scattered = (power[..., None] * port_gain(job, bs.ant_pol1, rays.zod, rays.aod)).sum((3, 4))
        straight = port_gain(
            job, bs.ant_pol1, scenario.los_zod.deg2rad(), scenario.los_aod.deg2rad()
        )
        path = spreads.sf * 10 ** (-spreads.pathloss / 10)
        angles = metrics.angular_spreads_from_rays(rays, spreads, scenario)
        found.append(
            {
                "gain": path[..., None] * (direct * straight + (1 - direct) * scattered) / 2,
                "delay_spread_ns": 1e9 * metrics.delay_spread_from_rays(rays, spreads, scenario),
                **{f"{name}_deg": spread.rad2deg() for name, spread in angles.items()},
            }
        )
    return {name: torch.cat([block[name] for block in found]).numpy() for name in found[0]}


def channels_s(ues_m: np.ndarray, sites_m: np.ndarray, per_call: int) -> float:
    """The time to make the channels from all 57 sectors to the UEs, after one call to warm up."""
    channel = model("UMi", panel(8, 8, "38.901"), panel(2, 2, "omni"))
    sectors = tensor([np.repeat(sites_m, 3, axis=0)])
    facing = tensor([np.radians([(30, 0, 0), (150, 0, 0), (270, 0, 0)] * len(sites_m))])
    still, outdoors = torch.zeros(1, per_call, 3), torch.zeros(1, per_call, dtype=torch.bool)

    def make(block: np.ndarray) -> None:
        channel.set_topology(tensor([block]), sectors, still, facing, still, outdoors, "random")
        channel(1, 1.0)

    make(ues_m[-per_call:])
    start_s = time.perf_counter()
    for block in ues_m.reshape(-1, per_call, 3):
        make(block)
    return time.perf_counter() - start_s


def speed(ues: int) -> dict[str, float]:
    """Time UMi with 19 sites of 3 sectors, in the blocks of UEs that a short trial finds fastest.

    A link joins a sector and a UE. The UEs are rounded up to whole blocks. `peak_mb` is the
    process's peak by the end of the trial of the chosen block; larger blocks are tried after it.
    """
    steps = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if abs(i + j) <= 2]
    sites_m = np.array([(100 * math.sqrt(3) * i, 100 * i + 200 * j, 10) for i, j in steps])
    rng = np.random.default_rng(1)

    def links_per_s(least: int, per_call: int) -> float:
        count = per_call * math.ceil(least / per_call)
        place = np.sqrt(rng.uniform(10**2, 100**2, count)) * np.exp(2j * np.pi * rng.random(count))
        ues_m = np.column_stack([place.real, place.imag, np.full(count, 1.5)])
        ues_m[:, :2] += rng.choice(sites_m[:, :2], count)
        return 3 * len(sites_m) * count / channels_s(ues_m, sites_m, per_call)

    trials = []
    for per_call in (size for size in UES_PER_CALL if size <= ues):
        rate = links_per_s(min(ues, UES_PER_CALL[-1]), per_call)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        trials.append((rate, per_call, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)))
    _, per_call, peak_mb = max(trials)
    return {"links_per_s": links_per_s(ues, per_call), "ues_per_call": per_call, "peak_mb": peak_mb}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    modes = parser.add_subparsers(dest="mode", required=True)
    jobs = {"gains": gains, "calibration": calibration}
    for name in jobs:
        mode = modes.add_parser(name)
        mode.add_argument("job")
        mode.add_argument("out")
        mode.set_defaults(threads=1)
    mode = modes.add_parser("speed")
    mode.add_argument("--ues", type=int, default=64)
    mode.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.mode == "speed" and min(arguments.ues, arguments.threads) < 1:
        parser.error("--ues and --threads must be 1 or more")
    torch.set_num_threads(arguments.threads)
    config.device, config.seed = "cpu", 1
    with torch.inference_mode():
        if arguments.mode == "speed":
            print(json.dumps(speed(arguments.ues)))
        else:
            np.savez(arguments.out, **jobs[arguments.mode](dict(np.load(arguments.job))))


if __name__ == "__main__":
    main()
