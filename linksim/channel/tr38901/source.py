"""TR 38.901's statistical channel as a channel source."""

import math
from dataclasses import dataclass

from linksim.channel.source import DropChannel
from linksim.channel.tr38901.parameters import Model
from linksim.core.streams import Streams
from linksim.deployment.ues import DropUes

_ROUTE_STEP_M = 10  # about how far apart a UE's strongest sites are ranked: shadowing's own scale


@dataclass(frozen=True)
class StatisticalChannel:
    """The model, and which of its parts are on.

    Attributes
    ----------
    los
        "random", "always" or "never".
    update_m
        How far the fastest UE moves between two updates of the channel.
    clustered_sites
        To how many sites a UE has links (see `site_sampling`), or None for all.
    body
        How the user holds the device: "none", "portrait" or "landscape".
    """

    model: Model
    los: str
    shadowing: bool
    multipath: bool
    spatial_consistency: bool
    oxygen: bool
    update_m: float
    body: str
    blockers: int
    blocker_speed_kmh: float
    clustered_sites: int | None = None
    rain_db_per_m: float = 0.0

    def open(self, drop: DropUes, streams: Streams) -> DropChannel:
        """Draw the channel of one drop."""
        # These load the compiler, which only the process that runs the drop needs.
        from linksim.channel.tr38901.blockage import Blockage
        from linksim.channel.tr38901.evolution import Channel
        from linksim.channel.tr38901.losses import Switches
        from linksim.channel.tr38901.state import LargeScaleDraws

        switches = Switches(
            self.los,
            self.shadowing,
            self.multipath,
            self.spatial_consistency,
            self.oxygen,
            self.clustered_sites,
            self.rain_db_per_m,
        )
        start_m, *route_m = drop.route_m(_ROUTE_STEP_M)
        speed = drop.motion.top_speed_m_per_s(drop.end_ms)
        return Channel(
            LargeScaleDraws(
                self.model, switches, drop.layout, drop.enclosures, start_m, streams, route_m
            ),
            drop.motion.positions_m,
            streams,
            self.update_m / speed if speed else math.inf,
            Blockage(self.body, self.blockers, self.blocker_speed_kmh),
        )
