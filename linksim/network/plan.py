"""The parts from which every drop of a run is built. They are made once, and sent to workers."""

from dataclasses import dataclass

from linksim.channel.source import ChannelSource
from linksim.core.arrays import Ints
from linksim.deployment.layout import Layout
from linksim.deployment.population import Population
from linksim.network.beam_management.policies import BeamPolicy
from linksim.network.beam_management.settings import BeamManagement
from linksim.network.beam_table import BeamTable
from linksim.network.clock import Timeline
from linksim.network.fleet import Fleet
from linksim.network.mac.settings import Mac
from linksim.nr.numerology import Carrier


@dataclass(frozen=True, eq=False)
class OtherSectors:
    """The sectors of a network that has another site list than the plan.

    A site without sectors is off. `counterpart[sector]` is the plan's sector, or -1 for a new one.
    """

    layout: Layout
    counterpart: Ints


@dataclass(frozen=True, eq=False)
class NetworkPlan:
    """One codebook pair or variant: all that may differ on the same UEs and paths.

    The genie has no `policy`. An interferer under `weak_path_gain` gets its mean beam gain.
    """

    name: str
    carrier: Carrier
    fleet: Fleet
    bs_beams: BeamTable
    ue_beams: BeamTable
    policy: BeamPolicy | None
    beam_management: BeamManagement
    mac: Mac
    best_beam_period_ms: float
    weak_path_gain: float
    sectors: OtherSectors | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """What all networks share in a drop, and the networks.

    With `fading`, rays add coherently within a tap, and else in power.
    """

    seed: int
    timeline: Timeline
    layout: Layout
    population: Population
    channel: ChannelSource
    fading: bool
    networks: tuple[NetworkPlan, ...]
