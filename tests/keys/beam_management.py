"""`[search]`, `[tracking]`, `[failure]` and `[handover]`."""

import numpy as np
import pytest

import linksim
from tests.keys.cases import LIVELY, ONE_RAY, Case, count, first, lowers, raises
from tests.network.runs import list_file, place
from tests.optimize.predictors.models import json_file, linear_onnx, predicted, ranking_document
from tests.scenarios import small

# The first sector's SNR is 29 dB. The second has the UE in its null; pruned, it disturbs with its
# mean gain instead, 19 dB under the first.
IN_A_NULL = {
    "layout.site_file": list_file([place(), place(200, 0, 10, 90, power_dbm=30)]),
    "layout.ue_file": list_file([place(100, bearing_deg=90)]),
    "channel": {"los": "always", "shadowing": False, "multipath": False},
    "bs.element": "isotropic",
    "bs.codebooks.dft.stages": [[1, 1]],
    "ue.columns": 1,
    "ue.codebooks.dft.stages": [[1, 1]],
    "bs.power_dbm": 40,
    "ue.element": "isotropic",
    "search.detection_snr_db": 24,
}
PROMPT_T310 = LIVELY | {"failure.out_of_sync_period_ms": 0, "failure.in_sync_period_ms": 0}
# A UE drives at 50 m/s from one sector to the next.
CROSSING = ONE_RAY | {
    "layout.site_file": list_file([place(), place(200, 0, 10, 180)]),
    "layout.ue_file": list_file([place(92)]),
    "bs.codebooks.*.elevation_deg": [-5, 5],
    "ue.columns": 1,
    "ue.element": "isotropic",
    "ue.codebooks.dft.stages": [[1, 1]],
    "ue.speed_kmh": 180,
    "ue.heading_deg": 0,
    "duration_ms": 1200,
    "sample_period_ms": 300,
    "traffic.step_ms": 300,
    "handover.filter_k": 0,
}
# The body takes 30 dB from 45 to 85 ms. Then the SNR is back at 27 dB, just in sync.
BRIEFLY_BLOCKED = (
    CROSSING
    | PROMPT_T310
    | {
        "layout.site_file": list_file([place()]),
        "layout.ue_file": None,
        "layout.ues_per_sector": None,
        "layout.track_file": list_file(
            [
                place(100, bearing_deg=b, ue=0, time_ms=t)
                for t, b in ((44, 180), (45, 280), (85, 280), (86, 180))
            ]
        ),
        "blockage.body": "portrait",
        "bs.power_dbm": 30,
        "failure.out_of_sync_db": 10,
        "failure.in_sync_db": 26.5,
        "failure.t310_ms": 60,
    }
)
PREDICTED = predicted(json_file(ranking_document([2], [1, 4])), top_k=0) | {
    "warmup_ms": 50,
    "tracking.bs_neighbors": 0,
}
SWITCHES = count("beam switch")
BEAM_FAILURES, LINK_FAILURES = count("beam failure"), count("link failure")

CASES = {
    "search.method": Case("exhaustive", raises("ues.align_ms")),
    "search.branches": Case(2, raises("ues.align_measurements")),
    "search.predictor": Case(
        str(json_file(ranking_document([6], [1, 4]))), raises("bs_beam"), PREDICTED
    ),
    "search.top_k": Case(5, raises("ues.align_measurements"), PREDICTED),
    "search.noise": Case(False, lowers(count("search failed")), LIVELY),
    "search.detection_snr_db": Case(15, raises(count("search failed"))),
    "search.ssb_period_ms": Case(5, lowers("ues.align_ms")),
    "search.refine_ms": Case(2, lowers("ues.align_ms")),
    "search.period_ms": Case(100, lowers("ues.overhead")),
    "search.prune": Case(False, raises(count("aligned")), IN_A_NULL),
    "tracking.period_ms": Case(5, raises("ues.overhead")),
    "tracking.bs_neighbors": Case(1, lowers("ues.overhead")),
    "tracking.ue_neighbors": Case(0, lowers("ues.overhead")),
    "tracking.filter_weight": Case(1, raises(SWITCHES), LIVELY),
    "tracking.report_step_db": Case(20, lowers(SWITCHES), LIVELY),
    "tracking.hysteresis_db": Case(5, lowers(SWITCHES), LIVELY),
    "tracking.switch_delay_ms": Case(1, lowers("ues.align_ms")),
    "failure.beam_sinr_db": Case(10, lowers("in_service"), LIVELY),
    "failure.instances": Case(1, raises(BEAM_FAILURES), LIVELY),
    "failure.timer_periods": Case(
        1, lowers(BEAM_FAILURES), LIVELY | {"failure.beam_sinr_db": 0, "failure.timer_periods": 10}
    ),
    "failure.recovery_ms": Case(3, lowers(first("recovery")), LIVELY),
    "failure.recovery_timer_ms": Case(20, raises(LINK_FAILURES), LIVELY),
    "failure.out_of_sync_db": Case(-20, lowers(LINK_FAILURES), PROMPT_T310),
    "failure.in_sync_db": Case(20, raises(LINK_FAILURES), PROMPT_T310),
    "failure.out_of_sync_period_ms": Case(
        200, lowers(LINK_FAILURES), BRIEFLY_BLOCKED | {"failure.t310_ms": 10}
    ),
    "failure.in_sync_period_ms": Case(200, raises(LINK_FAILURES), BRIEFLY_BLOCKED),
    "failure.t310_ms": Case(10, raises(LINK_FAILURES), PROMPT_T310),
    "handover.offset_db": Case(3.5, raises(first("handover")), CROSSING),
    "handover.hysteresis_db": Case(0.5, raises(first("handover")), CROSSING),
    "handover.time_to_trigger_ms": Case(0, lowers(first("handover")), CROSSING),
    "handover.filter_k": Case(1, raises(first("handover")), CROSSING),
    "handover.preparation_ms": Case(60, raises(first("handover")), CROSSING),
    "handover.interruption_ms": Case(10, lowers(first("handover")), CROSSING),
}


def custom_tracking():
    with pytest.raises(linksim.InputError, match="track method"):
        linksim.simulate(small({"tracking.method": "custom"}), workers=1)


def measured_beams():
    path = linear_onnx(np.ones((2, 8)))
    assert small(predicted(path, measured_beams=[6, 1])).predictor.measured_beams.tolist() == [6, 1]
    with pytest.raises(linksim.InputError, match="3 measured beams"):
        small(predicted(path, measured_beams=[6, 1, 0]))


CHECKS = {"tracking.method": custom_tracking, "search.measured_beams": measured_beams}
