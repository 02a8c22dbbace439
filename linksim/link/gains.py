"""Beamformed gains and channels between one drop's sectors and UEs, in either direction."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linksim.channel.rays import RaySource, empty_rays
from linksim.channel.source import Snapshot
from linksim.compiled.routines import Bound, Shared
from linksim.core.arrays import Floats, Ints, place_in_group
from linksim.errors import InputError
from linksim.link.antenna_beams import MountedAntenna
from linksim.link.known_gains import KnownGains, recalled_gains, room_for_gains
from linksim.link.pipeline import Pipeline
from linksim.link.probes import (
    BS_BEAM,
    COUNT,
    OUTPUT,
    UE_BEAM,
    Answers,
    count_kept,
    kept_counts,
    probes,
)
from linksim.link.probing import (
    CHAIN_FIELDS,
    answer,
    answer_link,
    beam_gains,
    compute_probe,
    screen_link,
)
from linksim.link.probing_data import Network, Question, Results
from linksim.link.subbands import Subband, Subbands
from linksim.link.weak_links import Estimates, room_for_estimates

__all__ = ["Answers", "Prober", "Subband", "Subbands", "probes"]


class Prober:
    """Answers probes on the links of one drop, for one BS antenna and one UE antenna.

    A gain is a ratio of powers, summed over all pairs of ports. It holds elements, beams, fading
    and blockage, but neither the transmit power nor the snapshot's three losses.

    Parameters
    ----------
    bs
        A panel for each sector.
    ue
        The UEs' panels.
    sector_site
        `[sector]`: the site at which each sector stands.
    panels
        How many panels a UE has.
    power_mw
        `[sector, BS beam]`: the power of a port. It enters `best_mw` and the contests, and no gain.
    fading
        If false, all rays add in power.

    Attributes
    ----------
    remembers
        Whether gains are kept for as long as the snapshot and the UEs' attitudes stay the same. Set
        it when they are likely to. It changes no answer.
    """

    def __init__(
        self,
        bs: MountedAntenna,
        ue: MountedAntenna,
        sector_site: Ints,
        panels: int,
        power_mw: Floats,
        fading: bool = True,
    ) -> None:
        if len(bs.offsets) or len(bs.loss_regions):
            raise InputError("only a UE's panels can have offsets or a grip's regions of loss")
        self._bs, self._ue, self._fading = bs, ue, bool(fading)
        sector_site = np.ascontiguousarray(sector_site, dtype=np.intp)
        if len(bs.rotations) != len(sector_site):
            raise ValueError(f"{len(sector_site)} sectors have {len(bs.rotations)} rotations")
        shape = len(sector_site), len(bs.beams.array_peak)
        self._network = Network(
            sector_site,
            place_in_group(sector_site),
            panels,
            np.ascontiguousarray(np.broadcast_to(power_mw, shape), dtype=float),
            bs.beams.array_peak,
            ue.beams.array_peak,
            np.zeros((*shape, 2)),
        )
        self._shared_network = Shared(self._network)
        self._bs_components, self._ue_components = _components(bs, bs.rotations), 2
        self._ue_rotations = np.zeros((0, 3, 3), dtype=np.float32)
        self._room = 0, 0
        self._rays = empty_rays(*self._room)
        self._pipelines: dict[tuple[Subbands | None, bool], Pipeline] = {}
        self._source: RaySource | None = None
        self._ray_makers: tuple[Bound | int, Bound | int] = 0, 0
        self._estimates: dict[Shared, Estimates] = {}  # for each pipeline's steps
        self._estimated_from: tuple[NDArray, ...] = ()
        self._known: dict[Shared, KnownGains] = {}
        self.remembers = False

    def answer(
        self,
        snapshot: Snapshot,
        ue_rotations: Floats,
        table: NDArray[np.int32],
        floor_mw: ArrayLike = (),
        margin: ArrayLike = (),
        tone: Subband | Subbands | None = None,
        weak_path_gain: float = 0.0,
    ) -> Answers:
        """Find the gains of a table of probes.

        Parameters
        ----------
        snapshot
            The channel.
        ue_rotations
            `[ue, panel, 3, 3]`, from each panel's frame to the global one.
        table
            From `probes`.
        floor_mw, margin
            `[contest]`. A probe that cannot reach its contest's floor is skipped. After each probe,
            the floor rises to `margin` times the power found. Nothing is skipped on sub-bands.
        tone
            None for the whole band, where taps add in power. Otherwise all rays add in amplitude,
            at one frequency or at each of several.
        weak_path_gain
            Above 0, it allows the approximations of `link.weak_links` on a statistical channel.

        Returns
        -------
        The answers. For `Subbands`, the gains have a second axis.
        """
        subbands = (
            Subbands((tone.offset_ghz,), tone.carrier_ghz) if isinstance(tone, Subband) else tone
        )
        steps = self._pipeline(snapshot, ue_rotations, subbands).gain_steps
        found, kept = self._run(
            snapshot, steps, table, () if tone else floor_mw, margin, weak_path_gain
        )
        gains = found.values[
            : found.used[0], slice(len(tone.offsets_ghz)) if isinstance(tone, Subbands) else 0
        ]
        return Answers(
            gains[:kept], found.best_beam, found.best_mw, found.mean_gain, gains, found.first_row
        )

    def channels(
        self,
        snapshot: Snapshot,
        ue_rotations: Floats,
        table: NDArray[np.int32],
        subbands: Subbands,
    ) -> NDArray[np.complex64]:
        """Find the complex channels between beams.

        The phases of all beams, panels and sectors of one UE and site belong together. Weights
        apply unconjugated at both ends, and the uplink's channel is the transpose.

        Parameters
        ----------
        snapshot, ue_rotations, table
            As for `answer`.
        subbands
            The frequencies.

        Returns
        -------
        `[kept beam pair, sub-band, UE port, BS port]`, 2 x 2 with zeros where an end has one port.
        The squared magnitudes over both port axes add up to the gain of `answer`.
        """
        if not self._fading:
            raise InputError("without fading, rays add in power and there is no complex channel")
        steps = self._pipeline(snapshot, ue_rotations, subbands).channel_steps
        results, kept = self._run(snapshot, steps, table, (), ())
        values, bands = results.values[:kept], len(subbands.offsets_ghz)
        ue_ports, bs_ports = self._ue.beams.ports, self._bs.beams.ports
        shape = len(values), ue_ports, bs_ports, 2, values.shape[1] // (2 * ue_ports * bs_ports)
        found = np.zeros((len(values), bands, 2, 2, 2), dtype=np.float32)
        found[:, :, :ue_ports, :bs_ports] = np.moveaxis(values.reshape(shape)[..., :bands], -1, 1)
        counts = kept_counts(table)
        bs_beam = np.repeat(table[BS_BEAM] - np.cumsum(counts) + counts, counts)
        phasor = self._bs.beams.common_phasor[bs_beam + np.arange(len(values))]
        phasor = phasor * self._ue.beams.common_phasor[np.repeat(table[UE_BEAM], counts)]
        return found.view(np.complex64)[..., 0] * phasor.astype(np.complex64)[:, None, None, None]

    def _pipeline(
        self, snapshot: Snapshot, ue_rotations: Floats, subbands: Subbands | None
    ) -> Pipeline:
        """The steps for these frequencies, with room for these rays and with the UEs turned."""
        paths, panels = snapshot.paths, len(snapshot.link_gain) * self._network.panels
        room = max(paths.room[0], self._room[0]), max(paths.room[1], self._room[1])
        if room != self._room or panels != len(self._ue_rotations):
            self._room, self._rays, self._source = room, empty_rays(*room), None
            self._ue_rotations, self._pipelines = np.zeros((panels, 3, 3), dtype=np.float32), {}
        turned = np.reshape(ue_rotations, (-1, 3, 3)).astype(np.float32)
        if (turned != self._ue_rotations).any():
            self._ue_rotations[:], self._ue_components = turned, _components(self._ue, turned)
            self._estimates, self._known = {}, {}
        if (key := (subbands, paths.ray_delays)) not in self._pipelines:
            self._pipelines[key] = Pipeline(
                self._bs, self._ue, self._ue_rotations, self._network, self._rays, *key
            )
        return self._pipelines[key]

    def _run(
        self,
        snapshot: Snapshot,
        steps: Shared,
        table: NDArray[np.int32],
        floor_mw: ArrayLike,
        margin: ArrayLike,
        weak_path_gain: float = 0.0,
    ) -> tuple[Results, int]:
        """The kernel's results, and how many of their rows are those of `Answers.gains`."""
        paths, network, count = snapshot.paths, self._network, table.shape[1]
        ues, links = snapshot.link_gain.shape
        sites = snapshot.linked.count if snapshot.linked else links
        if paths.links != (ues, sites) or network.sector_site.max() >= sites:
            raise InputError(f"the channel's {paths.links} UEs and sites are not the network's")
        if self._source is not paths:
            self._source, self._known = paths, {}
            self._ray_makers = paths.ray_maker(self._rays), paths.ray_sampler(self._rays) or 0
        weak_path_gain = float(weak_path_gain) if self._ray_makers[1] else 0.0
        question = self._question(snapshot, table, floor_mw, margin, weak_path_gain)
        kept, most = count_kept(table), int(table[COUNT] @ np.sign(table[OUTPUT]))
        results = Results(
            np.empty((most, steps.value.values.shape[1]), dtype=np.float32),  # most stay untouched
            np.full(count, -1),
            np.zeros(count),
            np.zeros(count, dtype=np.float32),
            np.full(count, -1, dtype=np.int32),
            np.array([kept]),
        )
        results.values[:kept] = 0
        if (wrong := self._kernel(snapshot, steps, question, results)()) >= 0:
            raise IndexError(f"no such UE, sector, panel or beam: {table[: COUNT + 1, wrong]}")
        return results, kept

    def _kernel(
        self, snapshot: Snapshot, steps: Shared, question: Question, results: Results
    ) -> Bound:
        """The routines that answer this question, from the innermost to the outermost."""
        asked, (make_rays, sample_rays) = Shared(question), self._ray_makers
        shared = steps, self._shared_network, asked, Shared(results)
        chain = np.empty((question.probes.shape[1], CHAIN_FIELDS), dtype=np.int32)
        last = np.full(question.path_gain.shape, -1, dtype=np.int32)
        find_gains = beam_gains.bind(steps, asked)
        if self.remembers:
            known = self._known[steps] = self._known.get(steps) or room_for_gains(last.size)
            find_gains = recalled_gains.bind(find_gains, known, steps, self._shared_network, asked)
        by_link = answer_link.bind(
            make_rays, compute_probe.bind(find_gains, *shared), *shared, chain
        )
        screen: Bound | int = 0
        if question.weak_path_gain:
            estimates = self._valid_estimates(snapshot, steps)
            screen = screen_link.bind(sample_rays, estimates, *shared, chain)
        return answer.bind(screen, by_link, self._shared_network, asked, last, chain)

    def _valid_estimates(self, snapshot: Snapshot, steps: Shared) -> Estimates:
        """The mean gains that have been estimated since the samples or the UEs last changed."""
        inputs, network = snapshot.paths.sample_inputs, self._network
        if not all(new is old for new, old in zip(inputs, self._estimated_from, strict=False)):
            self._estimates.clear()
        self._estimated_from = inputs
        if steps not in self._estimates:
            self._estimates[steps] = room_for_estimates(
                snapshot.link_gain.shape,
                network.panels * len(network.ue_peak),
                network.sector_slot.max() + 1,
            )
        return self._estimates[steps]

    def _question(
        self,
        snapshot: Snapshot,
        table: NDArray[np.int32],
        floor_mw: ArrayLike,
        margin: ArrayLike,
        weak_path_gain: float,
    ) -> Question:
        bs, ue, floors = self._bs.beams, self._ue.beams, np.array(floor_mw, dtype=float)
        components = self._ue_components, self._bs_components
        link_order, link_bound = np.zeros((0, 0), dtype=np.intp), np.zeros((0, 0))
        if len(floors):
            link_order = np.ascontiguousarray(np.argsort(-snapshot.link_gain, kind="stable"))
            isotropic = snapshot.paths.gain_bound(self._fading, components != (1, 1))
            elements = bs.ports * ue.ports * bs.element_peak * ue.element_peak
            link_bound = np.full(link_order.shape, isotropic * elements)
        return Question(
            np.ascontiguousarray(table, dtype=np.int32),
            snapshot.linked.sites if snapshot.linked else np.zeros((0, 0), dtype=np.intp),
            np.ascontiguousarray(snapshot.link_gain, dtype=float),
            link_order,
            link_bound,
            floors,
            np.full(len(floors), margin if len(floors) else 0, dtype=float),
            weak_path_gain,
            *components,
            self._fading,
        )


def _components(end: MountedAntenna, rotations: NDArray) -> int:
    """1 if every field at this end lies along the global theta, and otherwise 2."""
    return 1 if end.beams.vertical and (rotations[:, :, 2] == (0, 0, 1)).all() else 2
