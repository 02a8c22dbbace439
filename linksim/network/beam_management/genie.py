"""The strongest beam pairs, known without measuring."""

import numpy as np

from linksim.core.arrays import Ints
from linksim.link.gains import probes
from linksim.network.candidates import Candidates
from linksim.network.clock import Steps
from linksim.network.connections import Connections
from linksim.network.environment import DropEnvironment


def listening_options(links: Connections, device: int) -> tuple[Ints, Ints, Ints]:
    """Every finest beam of a device: its panel, its number there, and its catalog number."""
    modules = device * links.fleet.modules + np.arange(links.fleet.modules)
    counts = links.ue_beams.count[-1, modules]
    panel = np.repeat(np.arange(len(modules)), counts)
    beam = np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]
    return panel, beam, links.ue_beams.in_catalog(modules[panel], beam)


def strongest(
    links: Connections, ue: Ints, sectors: Ints, likely: Candidates | None = None, slack_db: int = 0
) -> Steps[Candidates]:
    """For each UE, the finest pair with the most downlink power among `sectors[row, k]`.

    The UE beams of the `likely` pairs are tried first, so that more of the others can be skipped.
    `slack_db` is as in `probes`.
    """
    devices, table = links.environment.device[ue], links.bs_beams
    sectors, asked = np.broadcast_to(sectors, (len(ue), sectors.shape[1])), []
    for device in np.unique(devices):
        rows, (panel, beam, in_catalog) = (
            np.flatnonzero(devices == device),
            listening_options(links, device),
        )
        sector, option = sectors[rows, None, :], np.tile(np.arange(len(panel)), (len(rows), 1))
        if likely is not None:
            other = (panel != likely.panel[rows]) | (beam != likely.ue_beam[rows])
            option = np.argsort(other, kind="stable")
        question = probes(
            ue[rows, None, None],
            sector,
            panel[option, None],
            in_catalog[option, None],
            table.first[-1][sector],
            table.count[-1][sector],
            np.arange(len(rows))[:, None, None],
            keep=False,
            slack_db=slack_db,
        )
        asked.append(
            (rows, panel[option], beam[option], links.probing.ask(question, np.zeros(len(rows))))
        )
    chosen, power_mw = np.zeros((4, len(ue), 1), dtype=np.intp), np.zeros((len(ue), 1))
    for rows, panel, beam, answer in asked:
        found = yield answer
        row, best = np.arange(len(rows)), found.best_mw.reshape(len(rows), -1).argmax(axis=1)
        place, (tried, k) = (row, best), np.divmod(best, sectors.shape[1])
        sector = sectors[rows, k]
        bs_beam = found.best_beam.reshape(len(rows), -1)[place] - table.first[-1][sector]
        chosen[:, rows, 0] = sector, np.maximum(bs_beam, 0), panel[row, tried], beam[row, tried]
        power_mw[rows, 0] = found.best_mw.reshape(len(rows), -1)[place]
    sector, bs_beam, panel, ue_beam = chosen
    return Candidates(
        ue, sector, bs_beam, panel, ue_beam, power_mw, table.finest, links.ue_beams.finest
    )


def _serving_options(environment: DropEnvironment) -> Ints:
    """`[ue, option]`: each UE's neighbours that can serve, filled up with the first that can."""
    sector, serves = environment.neighbors.sector, environment.layout.serves
    wanted = serves[sector]
    order = np.argsort(~wanted, kind="stable")[:, : max(wanted.sum(axis=1).max(), 1)]
    return np.take_along_axis(np.where(wanted, sector, serves.argmax()), order, axis=1)


def align_everyone(links: Connections) -> Steps[None]:
    """Put every UE on the strongest sector and pair. One that no path reaches has no link."""
    environment = links.environment
    best = yield from strongest(links, np.arange(environment.ues), _serving_options(environment))
    new, moved = ~links.linked, best.sector[:, 0] != links.sector
    switched, reached = links.differs(best) & ~moved, best.heard
    links.record("link failure", lost := np.flatnonzero(links.linked & ~reached))
    links.disconnect(lost)
    links.connect(best.rows(reached), None)
    links.sinr[:] = links.level_mw / links.ue_noise_mw
    for event, concerned in (
        ("aligned", new),
        ("handover", moved & ~new),
        ("beam switch", switched),
    ):
        links.record(event, best.ue[concerned & reached])


def realign(links: Connections, ue: Ints) -> Steps[None]:
    """Put these UEs on the strongest pair of their sectors."""
    best = yield from strongest(links, ue, links.sector[ue, None], links.serving(ue))
    links.connect(best.rows(links.differs(best) & best.heard), "beam switch")
