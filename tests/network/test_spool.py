"""A long drop's samples, held whole or moved to a scratch folder."""

import gc
import tracemalloc

import pandas as pd

from linksim.network.drop import run_drop
from linksim.network.environment import DropEnvironment
from linksim.network.recording.sampler import BLOCK_ROWS
from linksim.scenario.build import make_plan
from tests.network.runs import scripted, toward

UES = 2000


def plan(duration_ms):
    changes = {"duration_ms": duration_ms, "sample_period_ms": 2, "compare.best_beam_period_ms": 6}
    changes |= {"ue.rotation_deg_per_s": 30, "ue.element": "terminal", "traffic.step_ms": 20}
    changes["bs.codebooks.twin"] = {"kind": "dft", "stages": [[1, 1]]}
    return make_plan(scripted(changes, ues=[toward(0, 20 + k / 10) for k in range(UES)]))


def test_spooled_samples_come_back_as_they_were(tmp_path):
    whole, spooled = (run_drop(plan(70), 0, spool) for spool in (None, tmp_path))
    for pair, tables in spooled.pairs.items():
        blocks = [pd.DataFrame(block) for block in tables.drain_samples()]
        assert [len(block) for block in blocks] == [16 * UES, 16 * UES, 3 * UES]
        samples = pd.concat(blocks, ignore_index=True)
        assert samples.equals(pd.DataFrame(whole.pairs[pair].samples))
        assert pd.DataFrame(tables.ues).equals(pd.DataFrame(whole.pairs[pair].ues))
        assert abs(samples.groupby("ue").capacity.mean() - tables.ues["capacity"]).max() < 1e-9
    assert not any(tmp_path.iterdir())


def test_a_spooled_drops_memory_does_not_grow_with_its_duration(tmp_path):
    def peak_bytes(duration_ms):
        made = plan(duration_ms)
        tracemalloc.start()
        try:
            run_drop(made, 0, tmp_path)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    run_drop(plan(2), 0)  # loads the kernels
    # Held whole, the longer drop's samples would take 8 blocks more, of 173 bytes a row.
    assert peak_bytes(192) - peak_bytes(64) < 173 * BLOCK_ROWS / 4


def test_a_finished_drop_holds_no_memory():
    gc.collect()
    gc.disable()  # as good as in a worker, which collects seldom
    try:
        before = sum(type(thing) is DropEnvironment for thing in gc.get_objects())
        run_drop(plan(2), 0)
        assert sum(type(thing) is DropEnvironment for thing in gc.get_objects()) == before
    finally:
        gc.enable()
