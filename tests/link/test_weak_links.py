import numpy as np
import pytest

from linksim.antenna.antenna import RegularArray
from linksim.antenna.array import PlanarArray
from linksim.antenna.element import Element
from linksim.channel.tr38901.blockage import Blockage
from linksim.core.geometry import rotation
from linksim.link.antenna_beams import AntennaBeams
from linksim.link.gains import Prober, Subbands, probes
from linksim.link.probes import EXACT, FOR_THE_BEST, IF_COMPUTED
from tests.channels import level, make_channel
from tests.link.bench import REGULAR, Bench, explicit_paths

UES = 3000
BS, UE = PlanarArray(4, 4), PlanarArray(1, 4)
# The columns of a unitary matrix: their gains add up to those of all the elements.
EVERY_DIRECTION = np.fft.fft(np.eye(16), norm="ortho").reshape(16, 4, 4)


class Network:
    def __init__(self, slants=((0,), (0,)), tilt_deg=0, fading=True, **switches):
        rng = np.random.default_rng(1)
        ues_m = np.column_stack([rng.uniform(20, 150, (UES, 2)), np.full(UES, 1.5)])
        layout, self.channel = make_channel(ues_m, **switches)
        self.snapshot = self.channel.at(0.0, level(UES))
        self.rotations = rotation(rng.uniform(0, 360, (UES, 1)), tilt_deg)
        bs = AntennaBeams(RegularArray(BS, Element("sector", slants[0])), [EVERY_DIRECTION])
        ue = AntennaBeams(
            RegularArray(UE, Element("terminal", slants[1])), [np.ones((1, 1, 4)) / 2]
        )
        ends = bs.mount(rotation(layout.bearing_deg, tilt_deg)), ue.mount(self.rotations)
        self.prober = Prober(*ends, layout.sector_site, 1, np.ones((3, 16)), fading)

    def gains(self, weak_path_gain, slack_db=0, tone=None):
        """`[ue, sector, beam]`"""
        table = probes(*np.indices((UES, 3)), 0, 0, 0, 16, slack_db=slack_db)
        found = self.prober.answer(
            self.snapshot, self.rotations, table, (), (), tone, weak_path_gain
        )
        return found.gains.reshape(UES, 3, 16, *found.gains.shape[1:])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"spatial_consistency": True, "blockage": Blockage("portrait", 4)},
        {"slants": ((90,), (0,)), "los": "never"},
        {"slants": ((45, -45), (0, 90)), "tilt_deg": 15, "los": "always"},
    ],
)
def test_a_sample_of_the_rays_gives_the_mean_gain_over_all_beams(options):
    network = Network(fading=False, **options)
    found, expected = network.gains(1.0), network.gains(0.0).mean(axis=2)
    assert (found == found[..., :1]).all()
    assert found[..., 0].sum() == pytest.approx(expected.sum(), rel=0.05)
    assert np.median(np.abs(10 * np.log10(found[..., 0] / expected))) < 2


def test_only_weak_interference_is_approximated():
    network = Network()
    path_gain, exact = network.snapshot.gain, network.gains(0.0)
    mean_power = Network(fading=False).gains(0.0).mean(axis=2) * path_gain
    weak = np.median(mean_power)
    found = network.gains(weak)
    changed = (found != exact).any(axis=2)
    assert changed[mean_power < 0.99 * weak].all()
    assert (found[changed, 0] * path_gain[np.nonzero(changed)[0], 0] < weak).all()
    assert not changed[mean_power > 10 * weak].any()
    assert (network.gains(weak, EXACT) == exact).all()
    on_subbands = network.gains(weak, tone=Subbands((-0.02, 0.02), 30.0, squint=False))
    assert (on_subbands[changed] == found[changed][..., None]).all()


def test_a_contest_keeps_its_winner_and_skips_more():
    network = Network()
    ue, sector = np.indices((UES, 3))
    table = probes(ue, sector, 0, 0, 0, 16, contest=ue, keep=False)
    exact, quick = (
        network.prober.answer(
            network.snapshot, network.rotations, table, np.zeros(UES), 1, None, weak
        ).best_mw.reshape(UES, 3)
        for weak in (0.0, 1e-30)
    )
    assert (quick.max(axis=1) == exact.max(axis=1)).all()
    assert (quick == 0).sum() > (exact == 0).sum()


def test_explicit_paths_are_never_approximated():
    bench = Bench(REGULAR, explicit_paths())
    table = probes(*np.indices(bench.shape), slack_db=0)
    found = bench.prober.answer(bench.snapshot, bench.rotations, table, weak_path_gain=1e9)
    assert found.gains == pytest.approx(bench.gains().ravel(), rel=1e-4)


def test_slack_raises_the_limit_of_what_is_weak():
    network = Network()
    weak = np.median(network.snapshot.gain) / 100
    assert (network.gains(weak, 20) == network.gains(100 * weak)).mean() > 0.999
    assert (network.gains(weak, 20) != network.gains(weak)).mean() > 0.1


@pytest.mark.parametrize("time_s, turn_deg", [(0.05, 0), (0.05, 40), (0.35, 0)])
def test_an_estimate_does_not_depend_on_what_was_asked_before(time_s, turn_deg):
    def later(network):
        poses = rotation(np.full(UES, turn_deg))
        network.snapshot = network.channel.at(time_s, poses)
        network.rotations = poses[:, None] @ network.rotations
        return network.gains(1.0)

    options = {"velocity": (9, 0, 0), "spatial_consistency": True, "blockage": Blockage("portrait")}
    used = Network(**options)
    before = used.gains(1.0)
    found = later(used)
    assert (found == later(Network(**options))).all()
    assert (found == before).all() == ((time_s, turn_deg) == (0.05, 0))


@pytest.mark.parametrize("slants", [((0,), (0,)), ((45, -45), (0, 90))])
@pytest.mark.parametrize("columns", [7, 8])
def test_a_sweep_for_the_best_beam_finds_it_and_gives_hopeless_rows_their_mean(columns, slants):
    network, array = Network(slants), PlanarArray(8, columns)
    down, across = np.arange(-2, 2) / 8, np.arange(16) / 16  # in turns from element to element
    turns = np.add.outer(np.outer(down, range(8)), np.outer(across, range(columns)))
    beams = np.exp(2j * np.pi * turns).swapaxes(1, 2).reshape(64, 8, columns) / np.sqrt(8 * columns)
    bs = AntennaBeams(RegularArray(array, Element("sector", slants[0])), [beams])
    ue = AntennaBeams(RegularArray(UE, Element("terminal", slants[1])), [np.ones((1, 1, 4)) / 2])
    power_mw = np.repeat([[1.0, 8.0, 1.0, 0.1]], 16, axis=1)
    prober = Prober(bs.mount(rotation(30, 0)), ue.mount(network.rotations), [0], 1, power_mw)
    prober.remembers = True
    quick, exact = (
        prober.answer(
            network.snapshot,
            network.rotations,
            probes(np.arange(UES), 0, 0, 0, 0, 64, keep=keep),
            weak_path_gain=1e-30,
        )
        for keep in (FOR_THE_BEST, IF_COMPUTED)
    )
    assert (quick.best_beam == exact.best_beam).mean() > 0.999
    found, expected = (answers.computed.reshape(UES, 4, 16) for answers in (quick, exact))
    skipped = (found != expected).any(axis=2)
    assert skipped.mean() > 0.3
    # Sixteen beams at even steps round the circle have the mean gain over azimuth.
    assert found[skipped].sum() == pytest.approx(expected[skipped].sum(), rel=0.05)
