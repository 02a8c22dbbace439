"""The bound for a table of any size, and the design that it makes needless."""

import numpy as np
import pytest

from linksim.optimize.codebooks import procedure
from linksim.optimize.codebooks.search.bound import start_and_bound
from linksim.optimize.codebooks.task import Options, make_task
from tests.optimize.codebooks.cases import design, sectors_with_ues
from tests.optimize.codebooks.test_model import GENIE, data_of, in_the_engine
from tests.scenarios import small


def test_the_bound_is_the_whole_arrays_gain_where_each_ue_has_one_ray(tmp_path):
    changes = GENIE | sectors_with_ues(tmp_path, [-40, -9, 22]) | {"channel.multipath": False}
    changes |= {"bs.rows": 1, "bs.columns": 16, "bs.power_dbm": 0, "channel.shadowing": False}
    changes |= {"bs.codebooks.dft": {"kind": "dft", "stages": [[1, 1]]}}
    data = data_of(small(changes), "bs", mean=True)
    start, bound = start_and_bound(data).mean(axis=1)
    # At the same total power, a matched beam has sixteen times the gain of one element.
    single = small(changes | {"bs.columns": 1, "bs.codebooks.slepian.stages": [[1, 1]]})
    task = make_task(single, Options("ue", training_drops=2, choosing_drops=2))
    snr = 16 * 10 ** (in_the_engine(task, "snr_db") / 10)
    assert bound == pytest.approx(np.log2(1 + snr).mean(), abs=0.3) and start < bound - 2


def test_a_table_at_its_bound_is_kept_without_a_search(tmp_path, monkeypatch):
    # One UE on one ray, straight ahead of one sector: no beam beats the uniform one.
    changes = sectors_with_ues(tmp_path, [0]) | {"channel.multipath": False}
    changes |= {"bs.rows": 1, "bs.codebooks.dft.stages": [[1, 1]], "search.method": "genie"}
    monkeypatch.setattr(procedure, "find_candidates", None)
    found = design(changes, steps=None)
    assert found.bound[0] == pytest.approx(found.estimates.value("start", 0), abs=0.01)
    assert "designing cannot pay" in found.verdict.worth and found.save(
        tmp_path / "a.json", step="lloyd"
    )
    assert not found.refined and found.steps["designed"].origin == "start"
    assert found.verdict.decision == "Keep dft."
    assert np.abs(found.codebook.finest.weights.sum()) ** 2 == pytest.approx(8)


def test_the_bound_is_near_a_dense_table_whether_or_not_the_channel_fades(tmp_path):
    # Without a line of sight, weights that followed the fading would gain several dB more.
    changes = GENIE | sectors_with_ues(tmp_path, np.linspace(-45, 45, 30)) | {"bs.rows": 1}
    changes |= {"channel.los": "never", "bs.codebooks.dft.stages": [[1, 2]]}
    still, fading = (
        start_and_bound(data_of(small(changes | {"channel.fading": on}), "bs", mean=True)).mean(1)
        for on in (False, True)
    )
    assert fading == pytest.approx(still, abs=0.02)
    dense = {"kind": "dft", "stages": [[1, 64]], "azimuth_deg": [-90, 90]}
    options = Options("bs", training_drops=2, choosing_drops=2)
    task = make_task(small(changes | {"bs.codebooks.dft": dense}), options)
    reached = in_the_engine(task, "capacity").mean()
    assert still[0] + 0.3 < reached and -0.05 < still[1] - reached < 0.2
