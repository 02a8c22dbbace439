"""How time and memory grow with the job and fall with the workers. Run it on an idle machine."""

import argparse
import dataclasses
import functools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from measure import Usage, hardware, measured

import linksim

HERE = Path(__file__).parent
SMALL = {"drops": 4, "layout.ues_per_sector": 4, "warmup_ms": 0, "duration_ms": 400}


def run(name: str, changes: dict[str, object], repeats: int = 1, **options: object) -> Usage:
    """The run of median time."""
    scenario, runs = linksim.load_scenario(HERE / name, changes), []
    for _ in range(repeats):
        with measured(0.1) as usage:
            linksim.simulate(scenario, **options)
        runs.append(usage)
    return sorted(runs, key=lambda usage: usage.seconds)[repeats // 2]


def growth() -> None:
    run("moving.toml", SMALL)
    base = run("moving.toml", SMALL, 3)
    print(f"The base job: {base.seconds:.2f} s, {base.peak_mb:.0f} MB")
    for key in ("drops", "duration_ms", "layout.ues_per_sector"):
        more = run("moving.toml", SMALL | {key: 10 * SMALL[key]})
        print(f"Ten times {key}: {more.seconds / base.seconds:.1f} times, {more.peak_mb:.0f} MB")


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


def replay(name: str, task: Callable[[int], Any], drop: int) -> Any:
    """On a Dask worker: the first drop that it ran, under this drop's number."""
    from distributed import get_worker

    known = vars(get_worker()).setdefault("outcomes", {})
    if name not in known:
        known[name] = task(drop)[1]
    return drop, dataclasses.replace(known[name], drop=drop)


class Replaying(Executor):
    """Stands in for countless cores: every drop is sent, returned and stored, but takes no time."""

    def __init__(self, executor: Executor, name: str) -> None:
        self.submit = functools.partial(executor.submit, replay, name)


def cluster() -> None:
    """What stays on one core however many workers there are: the client and the scheduler."""
    from distributed import Client, LocalCluster

    long = {"duration_ms": 10_000, "sample_period_ms": 500}
    jobs = [("quickstart", {}), ("pedestrian", {}), ("pedestrian", long)]
    here = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, **here) as own,
        Client(own) as client,
    ):
        executor = client.get_executor(pure=False)
        linksim.simulate(linksim.load_scenario("quickstart", {"drops": 2}), executor=executor)
        for name, changes in jobs:
            scenario = linksim.load_scenario(name, changes | {"drops": 2})
            replaying = Replaying(executor, f"{name} {changes}")
            before_s = sum(client.run(time.process_time).values())
            linksim.simulate(scenario, executor=replaying)
            parallel_s = (sum(client.run(time.process_time).values()) - before_s) / 2
            before_s = time.process_time()
            linksim.simulate(scenario.with_settings({"drops": 1000}), executor=replaying)
            serial_s = (time.process_time() - before_s) / 1000
            print(
                f"A drop of {name} {changes}: {parallel_s:.1f} s of a worker's CPU, and "
                f"{serial_s:.3f} s of the client's and scheduler's. 1,000 drops on 1,000 cores "
                f"would take {parallel_s + 1000 * serial_s:.0f} s."
            )


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (growth, workers, samples, cluster)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    chosen = parser.parse_args().parts
    print(hardware())
    for part in chosen:
        PARTS[part]()
