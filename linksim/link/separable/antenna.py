"""A regular array's beams, as the probing kernel uses them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from linksim.antenna.antenna import RegularArray
from linksim.compiled.lanes import zero_lanes
from linksim.compiled.routines import Bound
from linksim.core.arrays import Complexes
from linksim.link.antenna_steps import BsBuffers, Panels
from linksim.link.separable.array_factor import beam_field, element_phases, sum_terms
from linksim.link.separable.element_fields import (
    PROGRESS,
    SEEN_FIELDS,
    Views,
    element_power,
    face_rays,
    pack_element,
)
from linksim.link.separable.sweep import Blocks, pack_blocks, sweep_step
from linksim.link.separable.weights import pack_geometry, pack_terms


class SeparableBeams:
    """`PackedBeams` of a regular array. The parameters are those of `AntennaBeams` and `mount`."""

    def __init__(
        self, antenna: RegularArray, weights: Sequence[Complexes], errors: Complexes | None = None
    ) -> None:
        self._antenna, self._weights, self._errors = antenna, weights, errors
        self.element, self.geometry = pack_element(antenna.element), pack_geometry(antenna.array)
        self.terms, self.common_phasor = pack_terms(antenna.array, weights, errors)
        self.ports = antenna.ports
        self.vertical = bool((self.element.ports == [(0, 1, 1, 0)]).all()) and self.ports == 1
        self.element_peak = 10 ** (antenna.element.peak_dbi / 10)
        sizes = np.abs(np.ones((1, *antenna.shape)) if errors is None else errors)
        in_phase = [np.einsum("brc,prc->bp", np.abs(stage), sizes) for stage in weights]
        self.array_peak = (np.concatenate(in_phase).max(axis=1) ** 2).astype(np.float32)

    @cached_property
    def blocks(self) -> Blocks:
        """The beams as a sweep takes them, which only a BS needs."""
        return pack_blocks(self._weights, self._errors)

    def with_errors(self, errors: Complexes) -> "SeparableBeams":
        """The beams on panels whose weights are multiplied by `errors[panel, row, column]`."""
        return SeparableBeams(self._antenna, self._weights, errors)

    def steps(self, panels: Panels, slots: int, ratios: tuple[float, ...]) -> "_Steps":
        """See `PackedBeams.steps`."""
        return _Steps(self, panels, slots, ratios)


class _Steps:
    def __init__(
        self, beams: SeparableBeams, panels: Panels, slots: int, ratios: tuple[float, ...]
    ) -> None:
        rows, terms, nodes = len(panels.rays.values), beams.terms, len(ratios)
        functions = beams.geometry.shape.max() + 1  # a sweep takes the columns two at a time
        self._beams, self._bounds = beams, panels.rays.bounds
        self._views = views = Views(
            np.zeros((slots, PROGRESS + nodes), dtype=np.intp),
            zero_lanes(slots, SEEN_FIELDS, rows),
            zero_lanes(slots, nodes, 2, 4, rows),
            zero_lanes(slots, nodes, 2, rows, functions),
        )
        self._phases = element_phases.bind(
            beams.geometry, np.array(ratios, dtype=np.float32), views
        )
        factor = zero_lanes(3, rows)
        factor[2] = 1
        any_factor = 0 if terms.is_polynomial.all() else sum_terms.bind(terms, views, factor)
        self.face_rays = face_rays.bind(beams.element, panels, views)
        self.beam_field = beam_field.bind(
            self._phases, any_factor, beams.geometry.shape, terms, views, factor, panels.fields
        )

    def element_power(self, buffers: BsBuffers) -> Bound:
        return element_power.bind(self._views, self._beams.ports, buffers)

    def sweep(self, buffers: BsBuffers) -> Bound:
        blocks, ports = self._beams.blocks, self._beams.ports
        return sweep_step(self._phases, blocks, self._views, ports, self._bounds, buffers)
