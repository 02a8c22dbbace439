"""The probing kernel's steps for one pair of antennas, bound to their buffers."""

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import ARRIVAL, DEPARTURE, Rays
from linksim.compiled.lanes import WIDTH, zero_lanes
from linksim.compiled.routines import Bound, Shared
from linksim.link.antenna_beams import MountedAntenna
from linksim.link.antenna_steps import BsBuffers, Panels
from linksim.link.incident import incident_field, on_device, through_rays
from linksim.link.probing_data import Link, Network, Steps
from linksim.link.ray_sums import KEPT_FIELDS, SubbandBuffers, subband_channel, wideband_gain
from linksim.link.subbands import Subbands, squint_nodes

_LISTENERS = 12  # incident fields kept for a link; codebook pairs often share a UE beam


class Pipeline:
    """The steps from a link's rays to its gains, over the whole band or on sub-bands.

    Parameters
    ----------
    bs, ue
        The two ends.
    ue_rotations
        `[panel, 3, 3]` in float32, which the caller keeps up to date.
    network
        The sectors and their powers.
    rays
        Where the channel source writes.
    subbands
        None for the whole band.
    ray_delays
        Whether the rays of one tap can differ in delay.

    Attributes
    ----------
    gain_steps, channel_steps
        For the kernel, to keep gains or complex channels.
    """

    def __init__(
        self,
        bs: MountedAntenna,
        ue: MountedAntenna,
        ue_rotations: NDArray[np.float32],
        network: Network,
        rays: Rays,
        subbands: Subbands | None,
        ray_delays: bool,
    ) -> None:
        rows, beams = len(rays.values), len(network.bs_peak)
        slots, pairs = int(network.sector_slot.max()) + 1, bs.beams.ports * ue.beams.ports
        ratios, weights = squint_nodes(subbands or Subbands((0.0,), 1.0), bs.radius + ue.radius)
        sizes = slots, network.panels, _LISTENERS, 1, 1, KEPT_FIELDS
        known = np.zeros(sum(sizes), dtype=np.intp)
        *parts, have_phasors, field_keys = np.split(known, np.cumsum(sizes[:-1]))
        link = Link(rays.bounds, parts[0], parts[1], parts[2], parts[3], known)
        buffers = BsBuffers(
            zero_lanes(_LISTENERS * len(ratios), ue.beams.ports, 4, rows),
            zero_lanes(pairs, rows),
            np.zeros(beams, dtype=np.float32),
            network.power_mw,
        )
        at_ue = Panels(ue_rotations, rays, ARRIVAL, zero_lanes(ue.beams.ports, 4, rows))
        bs_rotations = np.ascontiguousarray(bs.rotations, dtype=np.float32)
        at_bs = Panels(bs_rotations, rays, DEPARTURE, zero_lanes(bs.beams.ports, 4, rows))
        bs_steps = bs.beams.steps(at_bs, slots, ratios)
        incident = _incident_step(ue, at_ue, ratios, buffers.incident, link)
        start = bs_steps.beam_field, at_bs.fields, buffers.incident
        wideband = Steps(
            incident,
            bs_steps.face_rays,
            bs_steps.element_power(buffers),
            0,
            0,
            link,
            buffers.ray_power,
            buffers.gains,
            buffers.gains[:, None],
        )
        if subbands is None:
            kept = zero_lanes(KEPT_FIELDS, bs.beams.ports, 4, rows), field_keys
            steps = wideband._replace(
                sweep=bs_steps.sweep(buffers) or 0,
                beam_gain=wideband_gain.bind(*start, rays.bounds, buffers.gains, *kept),
            )
            self.gain_steps = self.channel_steps = Shared(steps)
            return
        blocks, runs = -(-weights.shape[1] // WIDTH), rows if ray_delays else len(rays.bounds)
        work = SubbandBuffers(
            _in_lanes(np.array(subbands.offsets_ghz)),
            _in_lanes(weights),
            ray_delays,
            zero_lanes(runs, WIDTH, blocks, 2),
            have_phasors,
            zero_lanes(pairs, runs, len(ratios), 2),
            zero_lanes(beams, ue.beams.ports, bs.beams.ports, 2, blocks),
            zero_lanes(beams, blocks),
            weights.shape[1],
        )
        steps = wideband._replace(beam_gain=subband_channel.bind(*start, rays, buffers.gains, work))
        self.gain_steps = Shared(steps._replace(values=work.subband_gains.reshape(beams, -1)))
        self.channel_steps = Shared(steps._replace(values=work.channel.reshape(beams, -1)))


def _incident_step(
    ue: MountedAntenna, panels: Panels, ratios: tuple[float, ...], incident: NDArray, link: Link
) -> Bound:
    steps = ue.beams.steps(panels, len(link.panel_faces), ratios)
    device: Bound | int = 0
    if len(ue.offsets) or len(ue.loss_regions):
        offsets = (ue.offsets if len(ue.offsets) else np.zeros((1, 3))).astype(np.float32)
        nodes = np.array(ratios, dtype=np.float32)
        device = on_device.bind(panels, offsets, nodes, ue.loss_regions, incident)
    through = through_rays.bind(panels.rays.values, panels.fields, incident)
    return incident_field.bind(
        steps.face_rays, steps.beam_field, through, device, len(ratios), link
    )


def _in_lanes(values: NDArray) -> NDArray[np.float32]:
    """`[..., block, lane]` from `[..., sub-band]`, padded with zeros."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WIDTH)])
    return padded.astype(np.float32).reshape(*values.shape[:-1], -1, WIDTH)
