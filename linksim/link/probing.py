"""The kernel that answers probes. It visits each link once, and its probes share the work.

It knows neither the channel source nor the antennas: each step is a routine that it is given.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.channel.rays import find_link
from linksim.compiled.jit import inline
from linksim.compiled.routines import call, routine, unpack
from linksim.link.probes import (
    BS_BEAM,
    CONTEST,
    COUNT,
    FOR_THE_BEST,
    IF_COMPUTED,
    MOST_SLACK_DB,
    OUTPUT,
    PANEL,
    SECTOR,
    SLACK_DB,
    UE,
    UE_BEAM,
)
from linksim.link.probing_data import Link, Network, Question, Results, Steps
from linksim.link.ray_sums import in_phase_gain, mean_gain
from linksim.link.weak_links import (
    FADING_MARGIN,
    LEAST_ESTIMATE,
    LIKELY_MEAN_GAIN,
    SAMPLE_MARGIN,
)

# What the kernel notes of a probe: the next one of its link, its first row among the kept values
# or -1, and whether it is still to be answered.
_NEXT, _OUTPUT, _OPEN, CHAIN_FIELDS = range(4)
_ROUNDING = 1.001  # lifts a bound above the float32 error of what it bounds
_SLACK = 10 ** (np.arange(MOST_SLACK_DB + 1) / 10)


@inline
def _chain(question: Question, network: Network, last: NDArray, chain: NDArray) -> int:
    """Chain each link's probes in the table's order. Returns a probe that is out of range, or -1.

    `last[ue, link]` becomes the link's last probe, which is followed by its first. A probe that has
    no link is left without a gain.
    """
    probes, kept, bs_beams = question.probes, 0, len(network.bs_peak)
    for probe in range(probes.shape[1]):
        ue, sector, count = probes[UE, probe], probes[SECTOR, probe], probes[COUNT, probe]
        if not (
            0 <= ue < len(last)
            and 0 <= sector < len(network.sector_site)
            and 0 <= probes[PANEL, probe] < network.panels
            and 0 <= probes[UE_BEAM, probe] < len(network.ue_peak)
            and 0 <= probes[BS_BEAM, probe] <= bs_beams - count <= bs_beams
            and 0 <= probes[OUTPUT, probe] <= FOR_THE_BEST
            and probes[SLACK_DB, probe] <= MOST_SLACK_DB
        ):
            return probe
        is_kept = probes[OUTPUT, probe] == 1
        chain[probe, _OUTPUT], chain[probe, _OPEN] = kept if is_kept else -1, True
        kept += count if is_kept else 0
        link = find_link(question.sites, ue, network.sector_site[sector])
        if link < 0 or count == 0:
            continue
        before, last[ue, link], chain[probe, _NEXT] = last[ue, link], probe, probe
        if before >= 0:
            chain[probe, _NEXT], chain[before, _NEXT] = chain[before, _NEXT], probe
    return -1


@inline
def _sweep_peak_mw(network: Network, sector: int, first: int, count: int) -> float:
    """The most power times array gain among a probe's BS beams."""
    if network.sweep_peaks[sector, first, 0] != count:
        peak_mw = 0.0
        for beam in range(first, first + count):
            peak_mw = max(peak_mw, network.power_mw[sector, beam] * network.bs_peak[beam])
        network.sweep_peaks[sector, first, 0], network.sweep_peaks[sector, first, 1] = (
            count,
            peak_mw,
        )
    return network.sweep_peaks[sector, first, 1]


@routine
def answer(bound: Any) -> int:
    """Answer a `Question`. Returns a probe that is out of range, or -1."""
    screen, answer_link, network, question, last, chain = unpack(bound)
    wrong = _chain(question, network, last, chain)
    for ue in range(len(last) if wrong < 0 else 0):
        for rank in range(last.shape[1]):
            # Strong sites come first, so that a contest's floor rises early.
            link = question.link_order[ue, rank] if len(question.link_order) else rank
            site, probe = question.sites[ue, link] if len(question.sites) else link, last[ue, link]
            if probe >= 0 and (not screen or call(screen, ue, link, site, probe)):
                call(answer_link, ue, link, site, probe)
    return wrong


@inline
def _limits(
    question: Question, network: Network, probe: int, path_loss: float
) -> tuple[float, float]:
    """The gain at an element that a probe needs to reach its contest's floor, and the mean gain
    under which it need not be computed. Either is 0 where it does not apply."""
    probes, contest = question.probes, question.probes[CONTEST, probe]
    slack_db = probes[SLACK_DB, probe]
    slack = _SLACK[np.uint32(max(slack_db, 0))]
    if not 0 <= contest < len(question.floor_mw):
        if slack_db < 0 or not question.weak_path_gain:
            return 0.0, 0.0
        return 0.0, question.weak_path_gain * slack * path_loss
    sector, first = np.uint32(probes[SECTOR, probe]), np.uint32(probes[BS_BEAM, probe])
    peak_mw = _sweep_peak_mw(network, sector, first, probes[COUNT, probe])
    needed = question.floor_mw[np.uint32(contest)] * path_loss / (peak_mw * _ROUNDING)
    return needed, needed * slack / FADING_MARGIN if question.weak_path_gain else 0.0


@inline
def _forget_link(link: Link) -> None:
    for k in range(len(link.known)):
        link.known[k] = 0


@inline
def _face(steps: Steps, question: Question, probe: int, slot: int, rows: int) -> int:
    """Turn both ends of a probe to the link's rays. Returns the entry of its incident field."""
    probes, at_ue, at_bs = question.probes, question.ue_components, question.bs_components
    if not steps.link.sector_faces[slot]:
        steps.link.sector_faces[slot] = 1
        call(steps.face_rays, slot, probes[SECTOR, probe], rows, at_bs)
    ue, panel, beam = probes[UE, probe], probes[PANEL, probe], probes[UE_BEAM, probe]
    return call(steps.incident_field, ue, panel, beam, rows, at_ue, at_bs)


@inline
def _settle(probe: int, count: int, mean: float, results: Results, chain: NDArray) -> None:
    """Give a probe its mean gain in place of its gains."""
    output, results.mean_gain[probe], chain[probe, _OPEN] = chain[probe, _OUTPUT], mean, False
    for row in range(output, output + count * (output >= 0)):
        for k in range(results.values.shape[1]):
            results.values[np.uint32(row), k] = mean


@routine
def screen_link(bound: Any, ue: int, link: int, site: int, last: int) -> int:
    """Settle the probes that a sample of the rays shows to be weak. Returns how many are left."""
    sample_rays, estimates, steps, network, question, results, chain = unpack(bound)
    probes, ue_link = question.probes, (np.uint32(ue), np.uint32(link))
    path_loss, listeners, means = (
        1 / question.path_gain[ue_link],
        estimates.listener[ue_link],
        estimates.mean_gain[ue_link],
    )
    rows, probe, more, left = 0, np.uint32(last), True, 0
    while more:
        probe = np.uint32(chain[probe, _NEXT])
        more, ue_beam = probe != last, np.uint32(probes[UE_BEAM, probe])
        needed, negligible = _limits(question, network, probe, path_loss)
        if needed > 0 and question.link_bound[ue_link] * network.ue_peak[ue_beam] < needed:
            chain[probe, _OPEN] = False
            continue
        if negligible <= LIKELY_MEAN_GAIN:
            negligible = 0.0 if needed else negligible / SAMPLE_MARGIN
        if not negligible > LEAST_ESTIMATE:
            left += 1
            continue
        slot = np.uint32(network.sector_slot[np.uint32(probes[SECTOR, probe])])
        listener = np.uint32(1 + ue_beam * network.panels + probes[PANEL, probe])
        place = np.uint32(listener % np.uint32(len(listeners))), slot
        if listeners[place] != listener:
            if not rows:
                call(sample_rays, ue, site, question.ue_components, question.bs_components)
                rows = steps.link.bounds[1]
                _forget_link(steps.link)
            call(steps.element_power, slot, _face(steps, question, probe, slot, rows))
            listeners[place], means[place] = listener, mean_gain(steps.ray_power, rows)
        if means[place] < negligible:
            _settle(probe, probes[COUNT, probe], means[place], results, chain)
        else:
            left += 1
    return left


@routine
def answer_link(bound: Any, ue: int, link: int, site: int, last: int) -> int:
    """Answer a link's open probes. Its rays are made when they are first needed."""
    make_rays, compute, steps, network, question, results, chain = unpack(bound)
    probes, path_loss = question.probes, 1 / question.path_gain[ue, link]
    groups, probe, more = -1, np.uint32(last), True
    while more:
        probe = np.uint32(chain[probe, _NEXT])
        more, ue_beam = probe != last, np.uint32(probes[UE_BEAM, probe])
        if not chain[probe, _OPEN]:
            continue
        needed, negligible = _limits(question, network, probe, path_loss)
        if needed > 0 and question.link_bound[ue, link] * network.ue_peak[ue_beam] < needed:
            continue
        if groups < 0:
            groups = call(make_rays, ue, site, question.ue_components, question.bs_components)
            _forget_link(steps.link)
        slot = np.uint32(network.sector_slot[np.uint32(probes[SECTOR, probe])])
        rows = steps.link.bounds[groups]
        entry = _face(steps, question, probe, slot, rows)
        is_sweep = probes[COUNT, probe] > 1
        if needed > 0 or (is_sweep and question.weak_path_gain):
            call(steps.element_power, slot, entry)
        if needed > 0 or (is_sweep and negligible > 0):  # one beam's gain is as quickly found
            mean = mean_gain(steps.ray_power, rows)
            settled = mean < negligible
            if not settled and mean < needed:
                settled = (
                    not question.fading
                    or in_phase_gain(steps.ray_power, steps.link.bounds, groups) < needed
                )
            if settled:
                _settle(probe, probes[COUNT, probe], mean, results, chain)
                continue
        call(compute, probe, chain[probe, _OUTPUT], link, slot, entry, groups)
    return 0


@routine
def beam_gains(bound: Any, probe: int, slot: int, entry: int, groups: int) -> int:
    """Write the gains and the values of a probe's beams."""
    steps, question = unpack(bound)
    first, count = question.probes[BS_BEAM, probe], question.probes[COUNT, probe]
    fading, components = question.fading, question.bs_components
    if count > 1 and fading and steps.sweep:
        output = question.probes[OUTPUT, probe]
        only_best = (question.weak_path_gain > 0) & ((output == 0) | (output == FOR_THE_BEST))
        return call(steps.sweep, slot, entry, groups, first, count, only_best)
    for k in range(count):
        call(steps.beam_gain, slot, entry, first + k, groups, components, fading, k)
    return 0


@routine
def compute_probe(
    bound: Any, probe: int, output: int, link: int, slot: int, entry: int, groups: int
) -> int:
    """Find a probe's gains and its best beam, and raise its contest's floor."""
    find_gains, steps, network, question, results = unpack(bound)
    call(find_gains, probe, slot, entry, groups)
    probes = question.probes
    sector, first, count = probes[SECTOR, probe], probes[BS_BEAM, probe], probes[COUNT, probe]
    if probes[OUTPUT, probe] >= IF_COMPUTED:
        output = results.used[0]
        results.used[0] += count
    results.first_row[probe] = output
    kept, found = results.values[output:].flat, steps.values.flat
    for k in range(count * steps.values.shape[1] if output >= 0 else 0):
        kept[k] = found[k]

    power_mw, best, best_mw = network.power_mw[np.uint32(sector)], 0, 0.0
    for k in range(count):
        received_mw = steps.gains[k] * power_mw[np.uint32(first + k)]
        if received_mw > best_mw:
            best, best_mw = k, received_mw
    best_mw *= question.path_gain[probes[UE, probe], link]
    results.best_beam[probe], results.best_mw[probe] = first + best, best_mw
    contest, floor_mw = probes[CONTEST, probe], question.floor_mw
    if 0 <= contest < len(floor_mw):
        floor_mw[contest] = max(floor_mw[contest], question.margin[contest] * best_mw)
    return 0
