"""`design_codebook`, from a scenario to its figures."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest

import linksim
from linksim.beams import Recipe, build_codebook, realize
from linksim.beams.analysis import identical
from linksim.beams.pattern import pattern_db
from linksim.experiment.runner import Runner
from linksim.optimize.codebooks.wording import given_up
from tests.optimize.codebooks.cases import LONGER, QUICK, design, sectors_with_ues
from tests.scenarios import small


def test_the_weights_gain_on_unseen_drops_and_the_parts_add_up(gained):
    parts = gained.parts[gained.parts.level == "mean capacity"].set_index("part")
    assert gained.refined and parts.gain_low["total"] > 0.5
    assert parts.gain[["grid", "weights"]].sum() == pytest.approx(parts.gain["total"])
    value = gained.summary[gained.summary.level == "mean capacity"].set_index("codebook").value
    start, bound = (row[0] for row in gained.modelled)
    assert (
        0.7 < (value["designed"] - value["start"]) / (bound - start) < 1.2
    )  # a beam for each group
    for shown in (repr(gained), gained._repr_html_()):
        assert f"from {value['start']:.2f} bit/s/Hz to {value['designed']:.2f}" in shown
        assert "gain over dft" in shown


def test_a_run_of_the_saved_codebook_gives_the_reported_figures(streets, gained, tmp_path):
    gained.save(tmp_path / "new.json")
    entry = {"kind": "file", "path": str(tmp_path / "new.json")}
    scenario = small(streets | {"bs.codebooks.new": entry, "compare.pairs": ["new/dft", "dft/dft"]})
    samples = linksim.simulate(scenario, workers=1).samples
    for pair, step in (("new/dft", "designed"), ("dft/dft", "start")):
        reported = np.concatenate(gained.trial.samples[step])
        assert np.array_equal(samples[samples.pair == pair].capacity, reported)
    assert identical(realize(gained.codebook, scenario.sides[0].hardware), gained.codebook)


@pytest.mark.usefixtures("short_rivals")
def test_each_size_is_designed_and_the_smallest_that_is_as_good_is_named(tmp_path):
    changes = sectors_with_ues(tmp_path, [-30, 0] * 3) | {"channel.multipath": False, "drops": 6}
    changes |= {"bs.columns": 16, "bs.codebooks.dft.stages": [[1, 4]]}
    changes |= {"ue.codebooks.dft.stages": [[1, 1]]}
    found = design(changes, beams=[4, 1, 2], **LONGER | {"steps": 5})
    assert list(found.sizes.beams) == [1, 2, 4] and found.sizes.as_good[1:].all()
    assert found.sizes.value[0] < found.sizes.value[1] - 0.3  # one beam must split its power
    smallest = int(found.sizes.beams[found.sizes.as_good].min())
    assert len(found.steps["smallest"].codebook.finest) == smallest
    assert "as good as its 4" in found.verdict.decision
    assert list(found.verdict.table.codebook[1:4]) == ["1 beam", "2 beams", "4 beams"]
    assert set(found.files("new.json")) == {f"new{k}.json" for k in ("", "-1", "-2", "-4")}
    run = linksim.simulate(small(changes), workers=1)
    samples, ues = run.read("samples", pair="dft/dft"), run.read("ues", pair="dft/dft")
    net = samples.capacity.mean() * (1 - ues.overhead.mean())
    assert found.estimates.value("start", 0) == pytest.approx(net, rel=1e-3)
    assert net < samples.capacity.mean()


@pytest.mark.usefixtures("short_rivals")
def test_a_devices_beams_are_counted_over_all_its_panels():
    found = design({"ue.panels": 2}, "ue", beams=[4, 12])
    assert found.beams("start") == 8 and list(found.sizes.beams) == [4, 12]
    assert [len(stage) for stage in found.steps["beams-12"].codebook.stages] == [2, 6]


def test_holes_in_the_results_own_coverage_are_named(gained):
    side = gained.task.scenario.sides[0]
    left, whole = (
        build_codebook(side.array, Recipe("slepian", ((1, count),), (-60, end), (-10, 10)))
        for count, end in ((4, 0), (8, 60))
    )
    assert given_up(side, whole, whole) == 0
    assert given_up(side, left, whole) == pytest.approx(0.5, abs=0.1)  # the right half


@pytest.mark.usefixtures("short_rivals")
def test_each_sector_gets_beams_for_its_own_ues(tmp_path):
    changes = sectors_with_ues(tmp_path, [-45, -20] * 3, [10, 40] * 3, [])
    changes |= {"drops": 4, "bs.columns": 16, "bs.codebooks.dft.stages": [[1, 2]]}
    changes |= {"bs.hardware": {"phase_bits": 5, "power_limit": "per_element"}}
    found = design(changes | {"bs.electrical_tilt_deg": 4}, per_sector=True, **LONGER)
    assert found.estimates.difference("designed", "shared", 0).low > 0.2
    tables, across = found.codebook, np.sin(np.radians([-45, -20, 10, 40]))
    first, second = (
        pattern_db(tables[name].array, tables[name].finest.weights, 0, across).max(axis=0)
        for name in ("Mast 0", "Mast 1")
    )
    assert min(*first[:2], *second[2:]) > 10 * np.log10(32) - 2
    found.save(tmp_path / "new.json")
    entry = {"kind": "file", "path": str(tmp_path / "new.json")}
    changes |= {
        "bs.codebooks.new": entry,
        "compare.pairs": ["new/dft"],
        "bs.electrical_tilt_deg": 4,
    }
    run = linksim.simulate(small(changes | {"compare.baseline": "new/dft"}), workers=1)
    assert np.array_equal(run.samples.capacity, np.concatenate(found.trial.samples["designed"]))
    assert {path.name for path in found.save(tmp_path / "new.csv")} == {
        f"new-Mast_{k}.csv" for k in range(3)
    } | {"new.csv.json"}


@pytest.mark.usefixtures("short_rivals")
def test_homes_are_designed_for_by_their_chance_of_service(tmp_path):
    changes = sectors_with_ues(tmp_path, [-45, -44, 20, 21] * 2) | {"drops": 6, "bs.columns": 16}
    changes |= {"bs.codebooks.dft.stages": [[1, 2]], "search.method": "genie", "bs.power_dbm": 0}
    changes |= {"homes": {"take_rate": 0.5, "active_share": 0.5}, "service.downlink_mbps": 60}
    found = design(changes | {"radio.direction": "downlink"}, metric="service", **LONGER)
    run = linksim.simulate(
        found.task.scenario.with_codebook("bs", "new", found.codebook), workers=1
    )
    before, after = (
        100 * run.read("ues", pair=pair).chance.mean() for pair in ("dft/dft", "new/dft")
    )
    assert [found.estimates.value(k, 0) for k in ("start", "designed")] == pytest.approx(
        [before, after]
    )
    assert after > before + 10 and "share of homes served" in found.verdict.worth


@pytest.mark.usefixtures("short_rivals")
def test_both_ends_and_all_types_are_designed_in_one_go(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "x_m,y_m,height_m,bearing_deg,type\n0,0,10,0,big\n120,0,10,180,pole\n"
    )
    changes = {"layout.site_file": str(tmp_path / "sites.csv"), "search.method": "exhaustive"}
    changes |= {"bs.types": {"big": {"rows": 2}, "pole": {"rows": 1}}, "warmup_ms": 100}
    changes |= {"ue.types": {"phone": {"share": 0.5}, "home": {"share": 0.5, "columns": 8}}}
    found = design(changes, "both")
    shapes = {
        name: book.array.shape for end in found.codebooks.values() for name, book in end.items()
    }
    assert shapes == {"big": (2, 8), "pole": (1, 8), "phone": (1, 4), "home": (1, 8)}
    for path in found.save(tmp_path / "new.json", step="lloyd"):
        changes[f"{path.stem[-2:]}.codebooks.new"] = {"kind": "file", "path": str(path)}
    changes |= {"compare.pairs": ["new/new"], "compare.baseline": "new/new"}
    run = linksim.simulate(small(changes), workers=1)
    assert np.array_equal(run.samples.capacity, np.concatenate(found.trial.samples["lloyd"]))


@pytest.mark.usefixtures("short_rivals")
def test_a_file_that_no_textbook_beats_is_kept(tmp_path):
    # One beam with a lobe on each of two groups of UEs, which no textbook beam has.
    changes = sectors_with_ues(tmp_path, [-40, 30] * 3) | {"bs.rows": 1, "bs.columns": 16}
    scenario = small(changes | {"channel.multipath": False})
    two_lobes = scenario.sides[0].array.steering(0, np.sin(np.radians([-40, 30]))).sum(axis=0)
    scenario = scenario.with_codebook("bs", "mine", two_lobes[None])
    options = QUICK | {"steps": 0, "mast_error_deg": 0}
    found = linksim.design_codebook(scenario, "bs", like="mine", mean=True, **options)
    assert identical(found.codebook, scenario.sides[0].codebooks["mine"]) and not found.refined
    assert (found.verdict.decision, found.verdict.choice) == ("Keep mine.", "mine")
    assert {"mine", "gain over mine"} <= {*found.verdict.table.codebook, *found.verdict.table}


@pytest.mark.usefixtures("short_rivals")
def test_training_and_choosing_keep_off_every_drop_of_a_run(monkeypatch):
    calls, plain = {"training": set(), "choosing": set(), "unseen": set()}, Runner.map

    def recorded(self, label, function, shared, drops):
        for name, item in drops.items():
            if "spectra" in name:
                calls["training"] |= set(item)
            elif isinstance(item, int):
                calls["unseen" if "unseen" in name else "choosing"].add(item)
        return plain(self, label, function, shared, drops)

    monkeypatch.setattr(Runner, "map", recorded)
    design(mast_error_deg=0)
    training, choosing, unseen = calls.values()
    assert (len(training), len(choosing), unseen) == (4, 2, {0, 1, 2})
    assert not training & choosing
    with pytest.raises(linksim.InputError, match="drops"):
        small({"drops": min(training | choosing) + 1})


class AnyOrder(Executor):
    """Finishes the drops of one call in any order, since `wait` returns them as a set."""

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.usefixtures("short_rivals")
def test_the_codebook_depends_on_neither_the_executor_nor_the_unseen_drops(streets, gained):
    here, there = gained, design(streets | {"drops": 8}, executor=AnyOrder(), **LONGER)
    for step, one in here.steps.items():
        assert np.array_equal(
            one.codebook.finest.weights, there.steps[step].codebook.finest.weights
        )
    for name, drops in here.trial.samples.items():
        assert np.array_equal(drops, there.trial.samples[name][:6])


@pytest.mark.parametrize(
    ("side", "changes", "options", "aim"),
    [
        (
            "ue",
            {"ue.panels": 2, "search.ssb_period_ms": 5},
            {"partner": "slepian"},
            "50% outage capacity",
        ),
        ("ue", {"radio.direction": "uplink"}, {"outage_percent": 20}, "20% outage capacity"),
        ("bs", {"radio.direction": "uplink"}, {"mean": True}, "mean capacity"),
        (
            "bs",
            {"traffic.model": "ftp3", "traffic.files_per_s": 50},
            {"metric": "throughput"},
            "50% outage throughput",
        ),
        (
            "bs",
            {"radio.direction": "both", "service.uplink_mbps": 20, "traffic.rate": "nr"},
            {"metric": "service"},
            "share of UEs served",
        ),
    ],
)
@pytest.mark.usefixtures("short_rivals")
def test_beams_stages_and_hardware_are_kept(side, changes, options, aim):
    found = design(changes | {f"{side}.hardware.phase_bits": 2}, side, **options)
    assert aim in found.verdict.sentence and np.isfinite(found.summary.value).all()
    for step in found.steps.values():
        assert [len(s) for s in step.codebook.stages] == {"bs": [8], "ue": [2, 4]}[side]
        for stage in step.codebook.stages:
            assert np.allclose(np.sin(2 * np.angle(stage.weights)), 0)


@pytest.mark.usefixtures("short_rivals")
def test_drops_that_agree_by_chance_prove_nothing():
    found = design({"service.downlink_mbps": 0.001, "drops": 2}, metric="service", steps=0)
    everyone = found.summary.query("value == 100 and codebook != 'bound'")
    assert len(everyone) and (everyone.value_low < 90).all() and (everyone.value_high == 100).all()
    assert found.verdict.choice != "designed"


@pytest.mark.usefixtures("short_rivals")
def test_a_file_with_uneven_stages_keeps_them():
    scenario = small()
    wide, fine = (
        build_codebook(scenario.sides[0].array, Recipe("subarray", ((1, n),))) for n in (2, 5)
    )
    scenario = scenario.with_codebook("bs", "vendor", [wide.finest.weights, fine.finest.weights])
    found = linksim.design_codebook(scenario, "bs", like="vendor", **QUICK)
    assert [len(stage) for stage in found.codebook.stages] == [2, 5]
    assert found.steps["textbook"].description.endswith("on the same regions")


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"side": "all"}, "side is 'all'"),
        ({}, {"side": "both", "partner": "dft"}, "with side both there is none"),
        ({}, {"side": "both", "like": "dft/x"}, "like is 'x'"),
        ({}, {"side": "ue", "per_sector": True}, "needs the side bs or both"),
        ({}, {"metric": "spherical"}, "needs the side ue"),
        ({}, {"keep_counts": True}, "keep_counts is for the metric spherical"),
        ({}, {"metric": "service"}, "needs service.downlink_mbps"),
        ({}, {"metric": "uplink_throughput"}, "needs radio.direction"),
        ({}, {"mast_error_deg": -1}, "mast_error_deg is -1"),
        ({}, {"other_paths": ["brick"]}, "made on a path set"),
        ({}, {"resume": True}, "resuming needs"),
        ({}, {"like": "x"}, r"like is 'x'.*\(dft, slepian\)"),
        ({}, {"partner": "slepian"}, r"partner is 'slepian'.*ue.codebooks \(dft\)"),
        ({}, {"mean": True, "outage_percent": 5}, "only one"),
        ({}, {"outage_percent": float("nan")}, "outage percent is nan"),
        ({}, {"metric": "joy"}, "metric is 'joy'"),
        ({}, {"training_drops": 0}, "training drops is 0"),
        ({}, {"choosing_drops": 1}, "choosing drops is 1"),
        ({}, {"beams": [0, 4]}, r"beams is \[0, 4\]"),
        ({"ue.panels": 2}, {"side": "ue", "beams": 1}, "over all modules"),
        ({}, {"steps": -1}, "steps is -1"),
        ({"bs.hardware.group": [2, 8]}, {}, "no beam to design"),
        (
            {"bs.rows": 64, "bs.columns": 64, "bs.codebooks.dft.stages": [[32, 32]]},
            {},
            "1,024 beams",
        ),
    ],
)
def test_bad_input_is_refused(changes, options, words):
    with pytest.raises(linksim.InputError, match=words):
        design(changes, **options)


def test_sectors_that_all_have_their_own_codebook_leave_nothing_to_design(tmp_path):
    (tmp_path / "sites.csv").write_text("x_m,y_m,height_m,bearing_deg,codebook\n0,0,10,0,dft\n")
    with pytest.raises(linksim.InputError, match="names a codebook for every sector"):
        design({"layout.site_file": str(tmp_path / "sites.csv")})


@pytest.mark.usefixtures("short_rivals")
def test_a_sector_that_keeps_its_codebook_is_left_alone(tmp_path):
    sites = "x_m,y_m,height_m,bearing_deg,codebook\n0,0,10,0,slepian\n150,0,10,180,\n"
    (tmp_path / "sites.csv").write_text(sites)
    changes = {"layout.site_file": str(tmp_path / "sites.csv")}
    found = design(changes, per_sector=True, steps=0, mast_error_deg=0)
    scenario = small(changes).with_codebook("bs", "new", found.steps["lloyd"].codebook)
    kept, fitted = scenario.choice("new/dft").sectors
    assert identical(kept, scenario.sides[0].codebooks["slepian"])
    assert identical(fitted, found.steps["lloyd"].codebook["1"])
    used = found.beam_use("start", "bs")[0]
    samples = linksim.simulate(small(changes), workers=1).read("samples", pair="dft/dft")
    assert list(used) == list(np.bincount(samples.bs_beam[samples.sector == 1], minlength=8))
