"""The CPU time of a drop, alone or beside another checkout.

    python benchmarks/speed.py [OTHER_CHECKOUT]

Each checkout runs its own scenario files in a process of its own. They take turns, so that both
meet the same machine. AVX-512 is switched off, since most laptops lack it. From 20 drops on, they
are also compared in CPU time x the square of an interval's width: the time to a decision.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from llvmlite import binding
from measure import hardware

ONE_PAIR = {"compare.pairs": ["dft/dft"]}
# Each job's scenario file and changes.
JOBS = {
    "quickstart": ("scenarios/quickstart.toml", {}),
    "moving": ("benchmarks/moving.toml", {}),
    "5-bit": ("scenarios/quickstart.toml", ONE_PAIR | {"bs.hardware.phase_bits": 5}),
    "snapshot": ("benchmarks/links.toml", {}),
}
PERCENTS = (5, 10, 50)
TINY = {"layout.ues_per_sector": 1, "duration_ms": 10}


def serve() -> None:
    """For each line `[file, changes, drop]`, run that drop, and print its seconds of CPU and each
    pair's capacities at 2,000 even steps of rank."""
    import linksim
    from linksim.scenario.build import make_plan

    try:
        from linksim.network.drop import run_drop
    except ImportError:  # where 0.2.0 has it
        from linksim.network.entry import run_drop
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        file, changes, drop = json.loads(line)
        plan = make_plan(linksim.load_scenario(file, changes))
        start_s = time.process_time()
        pairs = run_drop(plan, drop).pairs.values()
        seconds, shares = time.process_time() - start_s, (np.arange(2000) + 0.5) / 2000
        capacities = [np.quantile(pair.samples["capacity"], shares).tolist() for pair in pairs]
        print(json.dumps([seconds, capacities]), flush=True)


def start(checkout: Path) -> subprocess.Popen:
    settings = {"PYTHONPATH": os.pathsep.join([str(checkout), os.getenv("PYTHONPATH", "")])}
    settings |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    if binding.get_host_cpu_features().get("avx512f"):
        settings |= {
            "NUMBA_CPU_NAME": "haswell",
            "NUMBA_CPU_FEATURES": "+avx2,+fma",
            "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        }
    words, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
    return subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=os.environ | settings)


def run(process: subprocess.Popen, file: Path, changes: dict, drop: int) -> tuple[float, list]:
    print(json.dumps([str(file), changes, drop]), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def squared_widths(capacities: np.ndarray) -> np.ndarray:
    """`[pair, percent]`, from `[drop, pair, sample]`: of the first pair's value, then of gains."""
    from linksim.experiment.statistics import estimate

    drops, pairs, samples = capacities.shape
    drop = np.arange(drops).repeat(samples)
    found = estimate(
        [(str(k), drop, capacities[:, k].ravel()) for k in range(pairs)], PERCENTS, drops
    )
    errors = found.resampled - found.resampled[0] * (np.arange(pairs) > 0)[:, None, None]
    return errors.var(axis=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", type=Path, help="of release 0.2.0 or later")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    parser.add_argument("--drops", type=int, default=3)
    options = parser.parse_args()
    checkouts = [Path(__file__).resolve().parents[1]]
    checkouts += [options.checkout.resolve()] if options.checkout else []
    print(hardware())
    with contextlib.ExitStack() as stack:
        processes = [stack.enter_context(start(checkout)) for checkout in checkouts]
        for name in options.jobs:
            file, changes = JOBS[name]
            sides = [
                (one, checkout / file) for one, checkout in zip(processes, checkouts, strict=True)
            ]
            for side in sides:  # compiles what the job needs
                run(*side, changes | TINY, 0)
            found = [[run(*side, changes, drop) for side in sides] for drop in range(options.drops)]
            times_s = np.array([[seconds for seconds, _ in both] for both in found])
            print(f"{name}: {np.median(times_s[:, 0]):.2f} s a drop", flush=True)
            if options.checkout:
                ratio = np.median(times_s[:, 1] / times_s[:, 0])
                print(f"  against {np.median(times_s[:, 1]):.2f} s: {ratio:.2f} times as fast")
            if options.checkout and options.drops >= 20:
                here, there = (
                    squared_widths(np.array([both[k][1] for both in found])) for k in (0, 1)
                )
                sooner = ratio * there / here
                print(f"  at {PERCENTS}%, a value is as exact {sooner[0].round(2)} times as soon")
                if len(sooner) > 1:
                    print(f"  and the gains {np.exp(np.log(sooner[1:]).mean(axis=0)).round(2)}")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
