"""What the default steps cost in accuracy: the same drops again, with steps ten times finer.

python benchmarks/steps.py [--parts table throughput files capacity] [--ues N] [--workers N]

`table` is that of docs/models.md. The other parts take far longer.
"""

import argparse
import itertools
import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import linksim

SCENARIO = Path(__file__).with_name("moving.toml")
PERCENTS = [5, 10, 50]
LOADS, SPEEDS_KMH = (2, 10, 25, 60), (0, 3, 30)
# The scheduler, the rate, the UEs of a sector, their speed in km/h, and the UEs of all drops.
TABLE = (
    ("round_robin", "shannon", 2, 30, 840),
    ("round_robin", "nr", 2, 0, 420),
    ("proportional_fair", "shannon", 2, 30, 420),
    ("proportional_fair", "shannon", 60, 30, 4320),
    ("proportional_fair", "nr", 2, 0, 294),
    ("proportional_fair", "nr", 2, 30, 1260),
    ("proportional_fair", "nr", 25, 0, 2160),
)


def load(changes: dict[str, Any], ues: int) -> linksim.Scenario:
    """The scenario with the default duration, and with enough drops for so many UEs in all."""
    scenario = linksim.load_scenario(SCENARIO, {"duration_ms": None} | changes)
    return scenario.with_settings({"drops": max(2, math.ceil(ues / scenario.deployment.ue_count))})


def both_steps(scenario: linksim.Scenario, table: str, column: str, workers: int) -> np.ndarray:
    """`[default or finer, UE of a drop, sample]`."""
    settings = scenario.settings
    finer = {"channel.update_m": settings.channel.update_m / 10}
    finer["traffic.step_ms"] = max(settings.traffic.step_ms / 10, 0.125)
    found = []
    for run in (scenario, scenario.with_settings(finer)):
        rows = linksim.simulate(run, workers=workers).read(table, ["drop", "ue", column])
        values = rows.sort_values(["drop", "ue"], kind="stable")[column].to_numpy()
        found.append(values.reshape(settings.drops * scenario.deployment.ue_count, -1))
    return np.array(found)


def excess(values: np.ndarray) -> str:
    """How far each percentile lies over that of the finer steps in percent, with its 95% margin.

    The margin is from a bootstrap that draws each UE with both of its values.
    """

    def percent(ues: np.ndarray) -> np.ndarray:
        usual, fine = np.nanpercentile(values[:, ues].reshape(2, -1), PERCENTS, axis=1).T
        with np.errstate(divide="ignore", invalid="ignore"):
            return 100 * np.where(usual == fine, 0, usual / fine - 1)

    count = values.shape[1]
    draws = [percent(ues) for ues in np.random.default_rng(0).integers(count, size=(400, count))]
    pairs = zip(percent(np.arange(count)), 1.96 * np.std(draws, axis=0), strict=True)
    return " / ".join(f"{found:+.1f} ± {margin:.1f}" for found, margin in pairs)


def throughput(options: argparse.Namespace) -> None:
    cases = options.schedulers, options.rates, options.loads, options.speeds, [options.ues]
    table(options, itertools.product(*cases))


def table(options: argparse.Namespace, cases: Iterable[tuple] = TABLE) -> None:
    for scheduler, rate, ues, speed_kmh, all_ues in cases:
        changes = {"traffic.scheduler": scheduler, "traffic.rate": rate, "ue.speed_kmh": speed_kmh}
        changes |= {"layout.sites": 7 if ues <= 10 else 1, "layout.ues_per_sector": ues}
        scenario = load(changes, all_ues)
        found = excess(both_steps(scenario, "ues", "throughput_mbps", options.workers))
        print(f"{scheduler}, {rate}, {ues} UEs a sector, {speed_kmh} km/h: {found}", flush=True)


def files(options: argparse.Namespace) -> None:
    for ues, bandwidth_mhz in itertools.product((10, 40), (100, 400)):
        changes = {"traffic.model": "ftp3", "duration_ms": 300, "ue.speed_kmh": 3}
        changes |= {"layout.ues_per_sector": ues, "radio.bandwidth_mhz": bandwidth_mhz}
        scenario = load(changes, options.ues)
        found = excess(both_steps(scenario, "ues", "throughput_mbps", options.workers))
        print(f"FTP model 3, {ues} UEs a sector, {bandwidth_mhz} MHz: {found}", flush=True)


def capacity(options: argparse.Namespace) -> None:
    for speed_kmh, duration_ms in ((3, 100), (30, 600), (120, 200)):
        scenario = load({"ue.speed_kmh": speed_kmh, "duration_ms": duration_ms}, options.ues)
        found = excess(both_steps(scenario, "samples", "capacity", options.workers))
        print(f"Capacity at {speed_kmh} km/h for {duration_ms} ms: {found}", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (table, throughput, files, capacity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=["table"])
    parser.add_argument("--schedulers", nargs="+", default=["round_robin", "proportional_fair"])
    parser.add_argument("--rates", nargs="+", default=["shannon", "nr"])
    parser.add_argument("--loads", nargs="+", type=int, default=LOADS, help="UEs a sector")
    parser.add_argument("--speeds", nargs="+", type=int, default=SPEEDS_KMH, help="in km/h")
    parser.add_argument("--ues", type=int, default=2500, help="in all drops of a case together")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", linksim.LinksimWarning)  # some UEs drive close by a site
    print(f"Default over finer steps in percent, at the percentiles {PERCENTS}")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
