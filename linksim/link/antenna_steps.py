"""What the probing kernel needs of either kind of antenna: regular, or tabulated.

A field has up to four *parts*: the real and imaginary parts of its global theta component, and then
those of its phi component. Upright vertical elements have only the first *component*. The panels
that see one link at a time, a site's sectors or a UE's modules, each have a *slot* in the kernel's
buffers. A *node* is one of the frequencies at which the beams are computed.
"""

from typing import NamedTuple, Protocol

from numpy.typing import NDArray

from linksim.channel.rays import Rays
from linksim.compiled.routines import Bound


class Panels(NamedTuple):
    """The panels of one end, and the rays that they see."""

    rotations: NDArray  # [panel, 3, 3], from each panel's frame to the global one
    rays: Rays
    direction: int  # the rays' first field of the unit vectors at this end
    fields: NDArray  # [port, part, row, lane]: where `beam_field` writes


class BsBuffers(NamedTuple):
    """What the steps that only a sector takes read and write."""

    incident: NDArray  # [UE beam, UE port, part, row, lane]: see `link.incident`
    ray_power: NDArray  # [port pair, row, lane]
    gains: NDArray  # [beam]
    power_mw: NDArray  # [sector, beam]


class AntennaSteps(Protocol):
    """One end's compiled steps, bound to its buffers."""

    # (slot, panel, rows, components): begin on a link's rays. The others follow this one.
    face_rays: Bound
    # (slot, beam, node): write the beam's field. Returns 0 if its imaginary parts, all zero, were
    # not written.
    beam_field: Bound

    def element_power(self, buffers: BsBuffers) -> Bound:
        """A routine `(slot, UE beam)` that writes each ray's mean power at one element."""

    def sweep(self, buffers: BsBuffers) -> Bound | None:
        """A routine `(slot, UE beam, groups, first beam, count, only best)` that writes the beams'
        wideband gains with fading, if there is a quicker way than beam by beam. For only the best,
        it must follow `element_power`."""


class PackedBeams(Protocol):
    """An antenna's beams, with the element errors of one drop."""

    @property
    def ports(self) -> int:
        """The number of polarisation ports."""

    @property
    def vertical(self) -> bool:
        """Whether the field lies purely along the antenna's own theta."""

    @property
    def element_peak(self) -> float:
        """No direction has a higher mean gain of an element."""

    @property
    def array_peak(self) -> NDArray:
        """`[beam]`: in no direction is a beam's gain more times the mean of the elements'."""

    @property
    def common_phasor(self) -> NDArray:
        """`[beam]`: the factor that the steps leave out of a beam's field. No gain shows it."""

    def steps(self, panels: Panels, slots: int, ratios: tuple[float, ...]) -> AntennaSteps:
        """The steps for nodes at these ratios of frequency to carrier."""
