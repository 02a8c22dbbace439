"""Every key of the scenario file does something, unless the notes say that it cannot."""

from typing import Any, NamedTuple

import numpy as np
import pytest

import linksim
from linksim.scenario.messages import all_keys
from linksim.scenario.notes import idle_keys
from tests.network.runs import list_file, new_file, place, run, same
from tests.scenarios import small

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")

BASE = {"compare.pairs": ["dft/dft"], "search.ssb_period_ms": 10, "warmup_ms": 30}
UPLINK = {"radio.direction": "uplink"}
FULL_POWER = UPLINK | {"radio.uplink_p0_dbm": 0}
LISTED = {"layout.site_file": list_file([place(), place(150, 0, 10, 180)])}
INDOORS = {"layout.indoor_fraction": 1, "bs.power_dbm": 60}
FILES = {"traffic.model": "ftp3", "traffic.files_per_s": 50, "traffic.file_kbytes": 20}
BLOCKERS = {"blockage.blockers": 4}
# Beams, links and sectors are lost and found within a fifth of a second.
LIVELY = {
    "duration_ms": 160,
    "sample_period_ms": 40,
    "traffic.step_ms": 40,
    "layout.ues_per_sector": 8,
    "bs.power_dbm": 15,
    "ue.speed_kmh": 100,
    "ue.rotation_deg_per_s": 500,
    "channel.spatial_consistency": False,
    "failure.t310_ms": 50,
    "handover.filter_k": 0,
    "handover.time_to_trigger_ms": 20,
    "handover.preparation_ms": 10,
}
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


class Case(NamedTuple):
    """A value that differs from the one in the context, where the key applies."""

    value: Any
    context: dict[str, Any] | None = None


def saved(**matrices):
    np.savez(path := new_file(".npz"), **matrices)
    return path


def side_cases(side):
    """The keys that both ends have. Each end is 4 x 4 here."""
    book = f"{side}.codebooks.dft"
    own = {f"{side}.rows": 4, f"{side}.columns": 4, f"{book}.stages": [[2, 3]], "warmup_ms": 70}
    slepian = {f"{book}.kind": "slepian"}
    sending = FULL_POWER if side == "ue" else {}
    matrices = np.exp(2j * np.pi * np.random.default_rng(1).random((2, 16, 16)))
    stored = {"kind": "file", "path": saved(a=matrices[0], b=matrices[1]), "variable": "a"}
    stored |= {"element_order": "row_major", "conjugate": False, "beam_axis": 0}
    from_file = {book: stored, "search.method": "genie"}
    pattern = [
        {"azimuth_deg": azimuth, "elevation_deg": elevation, "gain_dbi": 6 - abs(azimuth) / 10}
        for azimuth in range(-180, 181, 45)
        for elevation in range(-90, 91, 45)
    ]
    cases = {
        "rows": Case(3),
        "columns": Case(5),
        "spacing_wavelengths": Case([0.7, 0.5]),
        "panel_grid": Case([1, 2]),
        "panel_pitch_wavelengths": Case([3, 3], {f"{side}.panel_grid": [1, 2]}),
        "element": Case("handheld"),
        "element_file": Case(list_file(pattern)),
        "polarization": Case("vh"),
        "polarization_model": Case(1, {f"{side}.polarization": "cross"}),
        "power_dbm": Case(10, sending),
        "noise_figure_db": Case(3, UPLINK if side == "bs" else {}),
        "hardware.phase_bits": Case(2),
        "hardware.amplitude_bits": Case(1, slepian),
        "hardware.amplitude_range_db": Case(1, slepian),
        "hardware.phase_only": Case(True, slepian),
        "hardware.switch_off": Case(
            False,
            {
                f"{book}.kind": "subarray",
                f"{book}.width_scale": 2,
                f"{side}.hardware.phase_only": True,
            },
        ),
        "hardware.group": Case([2, 1]),
        "hardware.gain_error_db": Case(1),
        "hardware.phase_error_deg": Case(10),
        "hardware.failed_fraction": Case(0.2),
        "hardware.evm_percent": Case(10, sending),
        "hardware.power_limit": Case("per_element", slepian | sending),
        "hardware.max_eirp_dbm": Case(20, sending),
        "codebooks.NAME.kind": Case("binomial"),
        "codebooks.NAME.stages": Case([[1, 3]]),
        "codebooks.NAME.azimuth_deg": Case([-30, 40]),
        "codebooks.NAME.elevation_deg": Case([-40, 20]),
        "codebooks.NAME.regions": Case(
            [[[-50, 0, -20, 0], [0, 30, -10, 10]]],
            {f"{book}.stages": None, f"{book}.regions": [[[0, 30, -10, 10]]]},
        ),
        "codebooks.NAME.width_scale": Case(2, slepian),
        "codebooks.NAME.sidelobe_db": Case(35, {f"{book}.kind": "chebyshev"}),
        "codebooks.NAME.region_shape": Case("ellipse", slepian),
        "codebooks.NAME.domain": Case("angle", slepian),
        "codebooks.NAME.noise_to_interference_db": Case(
            -10, slepian | {f"{side}.spacing_wavelengths": 0.3}
        ),
        "codebooks.NAME.path": Case(saved(a=matrices[1]), from_file),
        "codebooks.NAME.element_order": Case("column_major", from_file),
        "codebooks.NAME.conjugate": Case(True, from_file),
        "codebooks.NAME.beam_axis": Case(1, from_file),
        "codebooks.NAME.variable": Case("b", from_file),
    }
    return {
        f"{side}.{name}": Case(case.value, own | (case.context or {}))
        for name, case in cases.items()
    }


# The keys that change what happens in a drop.
OF_A_DROP = {
    "seed": Case(2),
    "warmup_ms": Case(40),
    "duration_ms": Case(30),
    "sample_period_ms": Case(5),
    "layout.environment": Case("UMa"),
    "layout.office": Case(
        "mixed", {"layout.environment": "InH", "layout.sites": 12, "layout.ues_per_sector": 1}
    ),
    "layout.sites": Case(7),
    "layout.site_file": Case(LISTED["layout.site_file"]),
    "layout.interfering_ring": Case(True, LISTED),
    "layout.isd_m": Case(300),
    "layout.bs_height_m": Case(15),
    "layout.ues_per_sector": Case(2),
    "layout.ue_file": Case(list_file([place(40, 10, 1.5)])),
    "layout.track_file": Case(list_file([place(40 + k, ue=1, time_ms=90 * k) for k in range(2)])),
    "layout.ue_height_m": Case(3),
    "layout.min_distance_m": Case(70),
    "layout.indoor_fraction": Case(0.5),
    "layout.high_loss_fraction": Case(0, INDOORS | {"layout.high_loss_fraction": 1}),
    "layout.car_fraction": Case(0.5),
    "radio.carrier_ghz": Case(39),
    "radio.bandwidth_mhz": Case(400),
    "radio.subcarrier_spacing_khz": Case(240),
    "radio.subbands": Case(2),
    "radio.direction": Case("uplink"),
    "radio.uplink_p0_dbm": Case(-90, UPLINK),
    "radio.uplink_alpha": Case(0.5, UPLINK),
    "channel.spec_version": Case("16.1"),
    "channel.los": Case("never"),
    "channel.shadowing": Case(False),
    "channel.multipath": Case(False),
    "channel.fading": Case(False),
    "channel.oxygen": Case(False, {"radio.carrier_ghz": 60}),
    "channel.spatial_consistency": Case(True),
    "channel.update_m": Case(0.02),
    "blockage.body": Case("portrait"),
    "blockage.blockers": Case(4),
    "blockage.blocker_speed_kmh": Case(30, BLOCKERS),
    **side_cases("bs"),
    "bs.downtilt_deg": Case(10),
    "bs.roll_deg": Case(10),
    **side_cases("ue"),
    "ue.panels": Case(2),
    "ue.speed_kmh": Case(10),
    "ue.indoor_speed_kmh": Case(10, INDOORS),
    "ue.heading_deg": Case(45),
    "ue.rotation_deg_per_s": Case(90),
    "ue.pitch_deg": Case([10, 50]),
    "ue.roll_deg": Case(30),
    "search.method": Case("exhaustive"),
    "search.branches": Case(2),
    "search.noise": Case(False, LIVELY),
    "search.detection_snr_db": Case(15),
    "search.ssb_period_ms": Case(5),
    "search.refine_ms": Case(2),
    "search.prune": Case(False, IN_A_NULL),
    "tracking.period_ms": Case(5),
    "tracking.bs_neighbors": Case(1),
    "tracking.ue_neighbors": Case(0),
    "tracking.filter_weight": Case(1, LIVELY),
    "tracking.report_step_db": Case(4, LIVELY),
    "tracking.hysteresis_db": Case(5, LIVELY),
    "tracking.switch_delay_ms": Case(1),
    "failure.beam_sinr_db": Case(5, LIVELY),
    "failure.instances": Case(1, LIVELY),
    "failure.timer_periods": Case(
        1, LIVELY | {"failure.beam_sinr_db": 10, "failure.timer_periods": 10}
    ),
    "failure.recovery_ms": Case(3, LIVELY),
    "failure.out_of_sync_db": Case(-20, LIVELY),
    "failure.in_sync_db": Case(20, LIVELY),
    "failure.t310_ms": Case(10, LIVELY),
    "handover.offset_db": Case(10, LIVELY),
    "handover.hysteresis_db": Case(5, LIVELY),
    "handover.time_to_trigger_ms": Case(0, LIVELY),
    "handover.filter_k": Case(4, LIVELY),
    "handover.preparation_ms": Case(20, LIVELY),
    "handover.interruption_ms": Case(10, LIVELY),
    "traffic.model": Case("ftp3"),
    "traffic.file_kbytes": Case(5, FILES),
    "traffic.files_per_s": Case(200, FILES),
    "traffic.scheduler": Case("proportional_fair", LIVELY),
    "traffic.fairness_window_ms": Case(
        5, LIVELY | {"traffic.scheduler": "proportional_fair", "traffic.step_ms": 5}
    ),
    "traffic.step_ms": Case(2),
    "traffic.efficiency": Case(0.8),
    "traffic.min_sinr_db": Case(20),
    "traffic.max_sinr_db": Case(5),
    "compare.best_beam_period_ms": Case(10),
}
# The keys that change what is made of the drops.
QUICK = {"search.method": "genie", "duration_ms": 5, "layout.ues_per_sector": 1}
OF_THE_STUDY = {
    "drops": Case(2),
    "compare.baseline": Case("slepian/dft"),
    "compare.pairs": Case(["dft/dft"]),
    "compare.outage_percent": Case([20, 50]),
    "compare.verdict_percent": Case(10),
    "compare.metric": Case("throughput"),
    "compare.target_interval": Case(1000, {"drops": 21}),
}
OF_THE_PAGE = {"name": "Harbour at dusk", "description": "Cranes and containers."}
OF_THE_FILE = {"format": 2}
KEYS = [name for name, _ in all_keys()]


def changed(name):
    return {name.replace("NAME", "dft"): OF_A_DROP[name].value}


_OUTCOMES = {}


def outcome(context):
    """Many cases share their context."""
    if repr(context) not in _OUTCOMES:
        _OUTCOMES[repr(context)] = run(small(context))
    return _OUTCOMES[repr(context)]


def study(changes):
    result = linksim.simulate(small(QUICK | changes), workers=1)
    return result.drops, result.summary.to_csv(), result.verdict.sentence


@pytest.fixture(scope="module")
def page():
    result = linksim.simulate(small(QUICK | BASE | OF_THE_PAGE | {"drops": 1}), workers=1)
    return linksim.write_report(result).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", KEYS)
def test_every_key_changes_the_outcome(name, request):
    if name in OF_A_DROP:
        context = BASE | (OF_A_DROP[name].context or {})
        scenario = small(context | changed(name))
        assert name not in idle_keys(scenario)
        assert not same(run(scenario), outcome(context))
    elif name in OF_THE_STUDY:
        context = OF_THE_STUDY[name].context or {}
        assert study(context | {name: OF_THE_STUDY[name].value}) != study(context)
    elif name in OF_THE_PAGE:
        assert OF_THE_PAGE[name] in request.getfixturevalue("page")
    else:
        assert name in OF_THE_FILE, f"{name} needs a case"
        with pytest.raises(linksim.InputError, match=name):
            small({name: OF_THE_FILE[name]})


@pytest.mark.parametrize(
    "context",
    [
        {"ue.speed_kmh": 0},
        {"search.method": "genie", "layout.ue_file": OF_A_DROP["layout.ue_file"].value}
        | LISTED
        | {"bs.codebooks.*.elevation_deg": [-20, 0]},
        {"search.noise": False, "layout.track_file": OF_A_DROP["layout.track_file"].value},
        LIVELY | FILES | UPLINK | {"traffic.scheduler": "proportional_fair"},
    ],
    ids=["still", "genie and lists", "exact and tracks", "uplink"],
)
def test_a_key_that_is_noted_as_idle_changes_nothing(context):
    context = BASE | context
    for name in idle_keys(small(context)):
        assert same(run(small(context | changed(name))), outcome(context)), name
