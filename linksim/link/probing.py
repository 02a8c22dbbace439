"""The kernel that answers probes. It visits each link once, and shares its work among the
probes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import ARRIVAL, DEPARTURE, MAX_ROWS, Paths, Rays, empty_rays, expand
from linksim.compiled.jit import kernel
from linksim.compiled.lanes import zero_lanes
from linksim.link.ends import End
from linksim.link.response import Views, empty_views, look, respond, steer
from linksim.link.sums import BY_TAP, ceiling, many_beams, one_beam, weigh

# The rows of a table of probes. A probe is a UE beam with COUNT consecutive beams of one sector.
UE, SECTOR, PANEL, UE_BEAM, BS_BEAM, COUNT, CONTEST, OUTPUT = range(8)
_UNSEEN, _SEEN, _STEERED = range(3)
_ROUNDING = 1.001  # lifts a ceiling above the float32 error of what it bounds


class Network(NamedTuple):
    """What the kernel needs to know besides the rays."""

    bs: End
    ue: End
    sector_site: NDArray  # [sector]
    sector_place: NDArray  # [sector]: its number within its site
    panels: int  # to a UE
    adding: int
    offset_ghz: float
    squint: np.float32  # frequency over carrier


class Contests(NamedTuple):
    """Probes that compete for the most received power; one that cannot reach the floor is skipped.

    After each probe, its contest's floor rises to `margin` times the power found.
    """

    floor_mw: NDArray  # [contest]
    margin: NDArray  # [contest]
    path_gain: NDArray  # [ue, site]
    power_mw: NDArray  # [sector, BS beam]
    link_ceiling: float  # no link has more gain between two elements


class Answers(NamedTuple):
    gains: NDArray  # flat: a probe's gains start at its OUTPUT, unless that is negative
    best_beam: NDArray  # [probe]: the BS beam with the most power, or -1 if skipped
    best_mw: NDArray  # [probe]


class Workspace(NamedTuple):
    rays: Rays
    bs_views: Views
    ue_views: Views
    bs_progress: NDArray  # [place]
    ue_progress: NDArray  # [panel]
    ue_factor: NDArray  # [row, 2, lane]
    bs_factor: NDArray  # [row, 2, lane]
    weighed: NDArray  # [port pair, row, 2, lane]
    projected: NDArray  # [term row, column, lane]
    stamps: NDArray  # [term row + 1]
    gains: NDArray  # [BS beam]
    peaks: NDArray  # [sector, first beam, 2]: the last sweep's count, and its most power times gain


def empty_workspace(
    bs: End, ue: End, sectors: int, sectors_per_site: int, panels: int
) -> Workspace:
    term_rows = bs.shape[0] + bs.beams.factors.shape[1]
    return Workspace(
        empty_rays(),
        empty_views(bs, sectors_per_site),
        empty_views(ue, panels),
        np.zeros(sectors_per_site, dtype=np.intp),
        np.zeros(panels, dtype=np.intp),
        zero_lanes(MAX_ROWS, 2),
        zero_lanes(MAX_ROWS, 2),
        zero_lanes(len(bs.ports) * len(ue.ports), MAX_ROWS, 2),
        zero_lanes(term_rows, bs.beams.real.shape[2]),
        np.zeros(term_rows + 1, dtype=np.intp),
        np.zeros(len(bs.beams.peak), dtype=np.float32),
        np.zeros((sectors, len(bs.beams.peak), 2)),
    )


@kernel
def answer(
    paths: Paths,
    net: Network,
    probes: NDArray,
    order: NDArray,
    contests: Contests,
    work: Workspace,
    out: Answers,
) -> None:
    """Answer `probes[:, order]`, where `order` keeps the probes of each UE and site together."""
    bs, ue, rays, bs_views, ue_views = net.bs, net.ue, work.rays, work.bs_views, work.ue_views
    crossed = not (bs.upright and ue.upright)
    last_link = last_listener = (-1, -1, -1)
    groups = rows = 0
    for probe in order:
        user, sector, panel = probes[UE, probe], probes[SECTOR, probe], probes[PANEL, probe]
        ue_beam, first, count = probes[UE_BEAM, probe], probes[BS_BEAM, probe], probes[COUNT, probe]
        contest, output = probes[CONTEST, probe], probes[OUTPUT, probe]
        site, place, device = (
            net.sector_site[sector],
            net.sector_place[sector],
            user * net.panels + panel,
        )
        path_gain, needed = contests.path_gain[user, site], 0.0
        if contest >= 0:
            peak_mw = work.peaks[sector, first, 1]
            if work.peaks[sector, first, 0] != count:
                peak_mw = 0.0
                for beam in range(first, first + count):
                    peak_mw = max(peak_mw, contests.power_mw[sector, beam] * bs.beams.peak[beam])
                work.peaks[sector, first, 0], work.peaks[sector, first, 1] = count, peak_mw
            needed = contests.floor_mw[contest] / (path_gain * peak_mw * _ROUNDING)
            if contests.link_ceiling * ue.beams.peak[ue_beam] < needed:
                continue

        if last_link != (user, site, 0):
            last_link, last_listener = (user, site, 0), (-1, -1, -1)
            groups = expand(paths, user, site, crossed, rays)
            rows = rays.bounds[groups]
            for k in range(len(work.bs_progress)):
                work.bs_progress[k] = _UNSEEN
            for k in range(len(work.ue_progress)):
                work.ue_progress[k] = _UNSEEN
        ue_seen, bs_seen, bs_bases = (
            ue_views.seen[panel],
            bs_views.seen[place],
            bs_views.bases[place],
        )
        if work.ue_progress[panel] == _UNSEEN:
            work.ue_progress[panel] = _STEERED
            look(ue, device, rays.values, np.intp(ARRIVAL), rows, ue_seen)
            steer(ue, ue_seen, rows, net.squint, ue_views.bases[panel])
        if last_listener != (panel, ue_beam, 0):
            last_listener = (panel, ue_beam, 0)
            respond(ue.beams, device, ue_beam, ue_views.bases[panel], rows, work.ue_factor)
        if work.bs_progress[place] == _UNSEEN:
            work.bs_progress[place] = _SEEN
            look(bs, sector, rays.values, np.intp(DEPARTURE), rows, bs_seen)
        weigh(
            rays.values,
            rows,
            crossed,
            bs_seen,
            len(bs.ports),
            ue_seen,
            work.ue_factor,
            work.weighed,
        )

        if contest >= 0:
            mean, most = ceiling(rays, groups, net.adding, work.weighed)
            if most < needed:
                for k in range(count if output >= 0 else 0):
                    out.gains[output + k] = mean
                continue
        if work.bs_progress[place] == _SEEN:
            work.bs_progress[place] = _STEERED
            steer(bs, bs_seen, rows, net.squint, bs_bases)
        gains = out.gains[output : output + count] if output >= 0 else work.gains[:count]
        if count > 1 and net.adding == BY_TAP:
            many_beams(
                rays,
                groups,
                work.weighed,
                bs.beams,
                sector,
                first,
                bs_bases,
                work.bs_factor,
                work.projected,
                work.stamps,
                gains,
            )
        else:
            for k in range(count):
                respond(bs.beams, sector, first + k, bs_bases, rows, work.bs_factor)
                gains[k] = one_beam(
                    rays, groups, net.adding, net.offset_ghz, work.weighed, work.bs_factor
                )

        best, best_mw = first, -1.0
        for k in range(count):
            received_mw = gains[k] * contests.power_mw[sector, first + k] * path_gain
            if received_mw > best_mw:
                best, best_mw = first + k, received_mw
        out.best_beam[probe], out.best_mw[probe] = best, best_mw
        if contest >= 0:
            contests.floor_mw[contest] = max(
                contests.floor_mw[contest], contests.margin[contest] * best_mw
            )
