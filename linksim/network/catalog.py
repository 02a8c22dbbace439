"""All beams of one end in one numbering, so that every pair can share the kernels' work.

Only the kernels' questions use these catalog numbers. Everywhere else, a beam's number is its
place in its own codebook's stage.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from linksim.antenna.antenna import Antenna
from linksim.antenna.hardware import Hardware
from linksim.beams.codebook import Codebook
from linksim.beams.gain import gain_table
from linksim.core.arrays import Bools, Complexes, Floats, Ints

if TYPE_CHECKING:  # importing it would load the compiler
    from linksim.link.antenna_beams import AntennaBeams


@dataclass(frozen=True, eq=False)
class Transceiver:
    """One model of antenna with its hardware, and the codebooks that the run puts on it.

    Attributes
    ----------
    name
        Keys its random element errors.
    backoff_db, cap_dbm
        `[beam]`, through all stages of all codebooks. A beam is fed the full power plus its
        back-off, which is zero or negative, but no more than its cap.
    """

    name: str
    antenna: Antenna
    hardware: Hardware
    codebooks: tuple[Codebook, ...]
    backoff_db: Floats
    cap_dbm: Floats

    @property
    def weights(self) -> list[Complexes]:
        """Each stage's weights, in the order of the catalog."""
        return [stage.weights for codebook in self.codebooks for stage in codebook.stages]


@dataclass(frozen=True, eq=False)
class Catalog:
    """The beams of one end's transceivers. Lists of beams are padded with -1.

    Attributes
    ----------
    bounds
        `[transceiver + 1]`: where each transceiver's beams start.
    stages
        The catalog numbers of each stage, by transceiver's name and codebook.
    transceiver, ports, distortion
        `[beam]`: the transceiver that forms the beam, its ports, and its EVM squared.
    children
        `[beam, child]`: numbers within the next stage. A finest beam is its own only child.
    roots
        `[beam, root]`: the first-stage beams that lead to it.
    directions
        `[beam, xyz]`: the centre of the beam's region, in the antenna's frame.
    """

    transceivers: tuple[Transceiver, ...]
    bounds: Ints
    stages: Mapping[tuple[str, Codebook], tuple[range, ...]]
    transceiver: Ints
    ports: Ints
    distortion: Floats
    children: Ints
    roots: Ints
    directions: Floats

    @cached_property
    def packed(self) -> tuple["AntennaBeams", ...]:
        """Each transceiver's beams for the kernels. Each worker packs them once."""
        from linksim.link.antenna_beams import AntennaBeams

        return tuple(AntennaBeams(radio.antenna, radio.weights) for radio in self.transceivers)

    def envelope(self, first: int, fed_db: Floats) -> Floats:
        """The highest `gain_table` of the beams from `first` on, with the powers `fed_db[beam]`."""
        fed_db = fed_db.round(2) + 0.0
        if (key := (first, fed_db.tobytes())) not in self._envelopes:
            radio = self.transceivers[number := self.transceiver[first]]
            weights = np.concatenate(radio.weights)[first - self.bounds[number] :][: len(fed_db)]
            gain = gain_table(radio.antenna, weights * 10 ** (fed_db[:, None, None] / 20))
            self._envelopes[key] = gain.max(axis=0)
        return self._envelopes[key]

    @cached_property
    def _envelopes(self) -> dict[tuple[int, bytes], Floats]:
        return {}

    def power_dbm(self, full_dbm: Floats) -> Floats:
        """`[sender, beam]`: what feeds each beam, for senders with the full power `[sender]`."""
        backoff_db = np.concatenate([radio.backoff_db for radio in self.transceivers])
        cap_dbm = np.concatenate([radio.cap_dbm for radio in self.transceivers])
        return np.minimum(full_dbm[:, None] + backoff_db, cap_dbm)

    def same_branch(self, first: Ints, second: Ints) -> Bools:
        """Whether some first-stage beam leads to both beams, for each of two lists of beams."""
        one, other = self.roots[first][:, :, None], self.roots[second][:, None, :]
        return ((one == other) & (one >= 0)).any(axis=(1, 2))


def build_catalog(transceivers: Iterable[Transceiver]) -> Catalog:
    """Number the beams of these transceivers, whose names must differ."""
    transceivers = tuple(transceivers)
    stages: dict[tuple[str, Codebook], tuple[range, ...]] = {}
    children: list[list[int]] = []
    roots: list[list[int]] = []
    for transceiver in transceivers:
        for codebook in transceiver.codebooks:
            stages[transceiver.name, codebook] = _add_stages(codebook, children, roots)
    counts = [len(radio.backoff_db) for radio in transceivers]
    up, across = np.concatenate([stage.centers for _, book in stages for stage in book.stages]).T
    directions = np.column_stack([np.sqrt(np.maximum(1 - up**2 - across**2, 0)), across, up])
    return Catalog(
        transceivers,
        np.cumsum([0, *counts]),
        stages,
        np.repeat(np.arange(len(counts)), counts),
        np.repeat([radio.antenna.ports for radio in transceivers], counts),
        np.repeat([radio.hardware.distortion for radio in transceivers], counts),
        _padded(children),
        _padded(roots),
        directions / np.linalg.norm(directions, axis=1, keepdims=True),
    )


def _add_stages(
    codebook: Codebook, children: list[list[int]], roots: list[list[int]]
) -> tuple[range, ...]:
    """Append the codebook's beams to both lists, and return each stage's catalog numbers."""
    spans: list[range] = []
    for stage in codebook.stages:
        for number, parents in enumerate(stage.parents):
            beam, above = len(children), [spans[-1][parent] for parent in parents]
            for parent in above:
                children[parent].append(number)
            children.append([number] if stage is codebook.finest else [])
            roots.append(sorted({root for parent in above for root in roots[parent]}) or [beam])
        spans.append(range(len(children) - len(stage), len(children)))
    return tuple(spans)


def _padded(lists: list[list[int]]) -> Ints:
    width = max(map(len, lists))
    return np.array([items + [-1] * (width - len(items)) for items in lists], dtype=np.intp)
