"""From the protocols to the kernels: questions about beamformed gains, and their answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import simpy
from numpy.typing import NDArray

from linksim.antenna.hardware import element_errors
from linksim.core.arrays import Floats
from linksim.link.antenna_beams import MountedAntenna
from linksim.link.gains import Prober, Subband, Subbands
from linksim.link.probes import BS_BEAM, CONTEST, UE_BEAM, Answers, count_kept, kept_counts
from linksim.network.catalog import Catalog
from linksim.network.clock import Phase, Steps
from linksim.network.environment import DropEnvironment
from linksim.network.fleet import Fleet

Probes = NDArray[np.int32]
Frequencies = Subband | Subbands | None


@dataclass(frozen=True, eq=False)
class _Question:
    probes: Probes
    floor_mw: Floats
    margin: float
    frequencies: Frequencies
    for_channels: bool
    event: simpy.Event


class Probing:
    """Answers questions about the gains between one fleet's antennas, in one drop.

    Processes `ask` and wait. All questions of one instant are answered in one pass over the links,
    so that the rays are made once however many pairs there are.

    A link under `weak_path_gain` is weak (see `link.weak_links`), so 0 approximates nothing.
    `port_power_mw` is `[sector, BS beam]`, and a transmitter's ports share its power.
    """

    def __init__(
        self, environment: DropEnvironment, fleet: Fleet, fading: bool, weak_path_gain: float = 0.0
    ) -> None:
        self.environment, self.fleet, self._fading = environment, fleet, fading
        self.port_power_mw = 10 ** (fleet.bs_power_dbm / 10) / fleet.bs.ports
        self._weak_path_gain = weak_path_gain
        self._module_turns = fleet.module_rotations[environment.device]
        offsets = fleet.module_offsets[environment.device]
        self._bs = self._mount("BS", fleet.bs, fleet.sector_rotations, None)
        self._ue = self._mount("UE", fleet.ue, self._module_turns.reshape(-1, 3, 3), offsets)
        self._probers: dict[tuple[int, int], Prober] = {}
        self._questions: list[_Question] = []
        self._poses = self._rotations = np.empty(0)

    def module_rotations(self) -> Floats:
        """`[ue, module, 3, 3]`: from each module's frame to the global one, now."""
        if self._poses is not (poses := self.environment.poses):
            self._poses, self._rotations = poses, poses[:, None] @ self._module_turns
        return self._rotations

    def ask(
        self,
        probes: Probes,
        floor_mw: Floats | None = None,
        margin: float = 1.0,
        subband: Frequencies = None,
    ) -> simpy.Event:
        """An event that brings the `Answers` of `answer`, with no time passing."""
        return self._pose(probes, np.empty(0) if floor_mw is None else floor_mw, margin, subband)

    def ask_channels(self, probes: Probes, subbands: Subbands) -> simpy.Event:
        """An event that brings the result of `channels`, with no time passing."""
        return self._pose(probes, np.empty(0), 1.0, subbands, for_channels=True)

    def answer(
        self, probes: Probes, floor_mw: Floats, margin: Floats, subband: Frequencies = None
    ) -> Answers:
        """As `Prober.answer`, for probes with catalog numbers, between any of the transceivers."""
        now = self.environment.snapshot, self.module_rotations()

        def answers(bs: int, ue: int, table: Probes) -> Answers:
            return self._prober(bs, ue).answer(
                *now,
                table,
                floor_mw,
                margin,
                subband,
                self._weak_path_gain,
            )

        if len(self._bs) == len(self._ue) == 1:
            return answers(0, 0, probes)
        kept = kept_counts(probes)
        bands = (len(subband.offsets_ghz),) if isinstance(subband, Subbands) else ()
        gains = np.zeros((kept.sum(), *bands), dtype=np.float32)
        best_beam, first_computed = np.full(len(kept), -1), np.full(len(kept), -1, dtype=np.int32)
        best_mw, mean_gain, computed = (
            np.zeros(len(kept)),
            np.zeros(len(kept), np.float32),
            [gains[:0]],
        )
        for bs, ue, chosen, renumbered in self._by_transceivers(probes):
            part = answers(bs, ue, renumbered)
            gains[np.repeat(chosen, kept)] = part.gains
            best_mw[chosen], mean_gain[chosen] = part.best_mw, part.mean_gain
            best_beam[chosen] = _shifted(part.best_beam, self.fleet.bs.bounds[bs])
            first_computed[chosen] = _shifted(part.first_computed, sum(map(len, computed)))
            computed.append(part.computed)
        return Answers(
            gains, best_beam, best_mw, mean_gain, np.concatenate(computed), first_computed
        )

    def channels(self, probes: Probes, subbands: Subbands) -> NDArray[np.complex64]:
        """As `Prober.channels`, for probes with catalog numbers, between any transceivers."""
        now = self.environment.snapshot, self.module_rotations()
        kept = kept_counts(probes)
        found = np.zeros((kept.sum(), len(subbands.offsets_ghz), 2, 2), dtype=np.complex64)
        for bs, ue, chosen, renumbered in self._by_transceivers(probes):
            found[np.repeat(chosen, kept)] = self._prober(bs, ue).channels(
                *now, renumbered, subbands
            )
        return found

    def _by_transceivers(self, probes: Probes) -> Iterator[tuple[int, int, NDArray, Probes]]:
        """For each pair of transceivers: a mask of its probes, and those in its own numbers."""
        bs, ue = self.fleet.bs, self.fleet.ue
        kinds = bs.transceiver[probes[BS_BEAM]] * len(self._ue) + ue.transceiver[probes[UE_BEAM]]
        for kind in np.flatnonzero(np.bincount(kinds)):
            at_bs, at_ue = divmod(int(kind), len(self._ue))
            chosen = kinds == kind
            renumbered = np.ascontiguousarray(probes[:, chosen])
            renumbered[BS_BEAM] -= bs.bounds[at_bs]
            renumbered[UE_BEAM] -= ue.bounds[at_ue]
            yield at_bs, at_ue, chosen, renumbered

    def _prober(self, bs: int, ue: int) -> Prober:
        if (bs, ue) not in self._probers:
            self._probers[bs, ue] = Prober(
                self._bs[bs],
                self._ue[ue],
                self.environment.layout.sector_site,
                self.fleet.modules,
                self.port_power_mw[:, slice(*self.fleet.bs.bounds[bs : bs + 2])],
                self._fading,
            )
        self._probers[bs, ue].remembers = self.environment.stands_still
        return self._probers[bs, ue]

    def _mount(
        self, end: str, catalog: Catalog, rotations: Floats, offsets: Floats | None
    ) -> list[MountedAntenna]:
        """Each transceiver at every panel of this end, with this drop's element errors."""
        mounted = []
        for transceiver, beams in zip(catalog.transceivers, catalog.packed, strict=True):
            rng = self.environment.streams(f"{end} errors{transceiver.name}")
            shape = (len(rotations), *transceiver.antenna.shape)
            errors = element_errors(transceiver.hardware, shape, rng)
            mounted.append(beams.mount(rotations, errors, offsets))
        return mounted

    def _pose(
        self,
        probes: Probes,
        floor_mw: Floats,
        margin: float,
        frequencies: Frequencies,
        for_channels: bool = False,
    ) -> simpy.Event:
        clock = self.environment.clock
        if not self._questions:
            clock.process(self._answer_all())
        question = _Question(probes, floor_mw, margin, frequencies, for_channels, clock.event())
        self._questions.append(question)
        return question.event

    def _answer_all(self) -> Steps[None]:
        yield self.environment.clock.wait(0, Phase.GAINS)
        asked, self._questions = self._questions, []
        kinds: dict[tuple[Frequencies, bool], list[_Question]] = {}
        for question in asked:
            kinds.setdefault((question.frequencies, question.for_channels), []).append(question)
        answers: dict[_Question, Answers | NDArray] = {}
        for alike in kinds.values():
            answers.update(zip(alike, self._answer_together(alike), strict=True))
        # In the order of asking, so that no pair has a say in the order of another's processes.
        for question in asked:
            question.event.succeed(answers[question])

    def _answer_together(self, questions: list[_Question]) -> list[Answers] | list[NDArray]:
        frequencies = questions[0].frequencies
        tables = [question.probes for question in questions]
        probes = np.concatenate(tables, axis=1) if len(tables) > 1 else tables[0]
        kept = _slices([count_kept(question.probes) for question in questions])
        if questions[0].for_channels:
            assert isinstance(frequencies, Subbands)
            channels = self.channels(probes, frequencies)
            return [channels[rows] for rows in kept]
        parts = _slices([question.probes.shape[1] for question in questions])
        contests = [len(question.floor_mw) for question in questions]
        for part, numbers in zip(parts, _slices(contests), strict=True):
            contest = probes[CONTEST, part]
            if numbers.start:
                contest[contest >= 0] += numbers.start
        found = self.answer(
            probes,
            np.concatenate([question.floor_mw for question in questions]),
            np.repeat([question.margin for question in questions], contests),
            frequencies,
        )
        return [
            Answers(
                found.gains[rows],
                found.best_beam[part],
                found.best_mw[part],
                found.mean_gain[part],
                found.computed,
                found.first_computed[part],
            )
            for rows, part in zip(kept, parts, strict=True)
        ]


def _shifted(numbers: NDArray, by: int) -> NDArray:
    return np.where(numbers < 0, -1, numbers + by)


def _slices(sizes: list[int]) -> list[slice]:
    """Where parts of these sizes lie when they are joined."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
