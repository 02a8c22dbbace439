"""The UEs of one drop: where they start and what surrounds them."""

from dataclasses import dataclass

import numpy as np

from linksim.channel.tr38901.parameters import Model
from linksim.channel.tr38901.penetration import draw_enclosures, draw_heights_m
from linksim.core.arrays import Floats
from linksim.core.streams import Streams, stratified
from linksim.deployment.layout import Layout, drop_ues
from linksim.deployment.ues import Enclosures


@dataclass(frozen=True)
class Mix:
    """The shares of UEs in buildings and in cars, and of buildings with high-loss walls."""

    indoor_fraction: float = 0.0
    car_fraction: float = 0.0
    high_loss_fraction: float = 0.5

    def draw(self, model: Model, listed_indoor: Floats, streams: Streams) -> Enclosures:
        """What surrounds each UE. `listed_indoor[ue]` is 1, 0, or NaN to leave it to chance."""
        chance = stratified(streams("indoor"), len(listed_indoor))
        indoor = np.where(np.isnan(listed_indoor), chance < self.indoor_fraction, listed_indoor > 0)
        # In the office the sites are indoors too, and no wall lies between.
        indoor &= model.environment != "InH"
        in_car = ~indoor & (chance > 1 - self.car_fraction)
        return draw_enclosures(model, indoor, in_car, self.high_loss_fraction, streams("walls"))


def populate(
    model: Model,
    layout: Layout,
    count: int,
    mix: Mix,
    min_distance_m: float,
    ground_height_m: float,
    streams: Streams,
) -> tuple[Floats, Enclosures]:
    """Drop UEs at random: their positions `[ue, xyz]`, and what surrounds them."""
    enclosures = mix.draw(model, np.full(count, np.nan), streams)
    places_m = drop_ues(layout, min_distance_m + enclosures.depth_m, streams("positions"))
    heights_m = draw_heights_m(model, enclosures.indoor, ground_height_m, streams("floors"))
    return np.column_stack([places_m, heights_m]), enclosures


@dataclass(frozen=True, eq=False)
class CellPlacement:
    """UEs anywhere in the cells, on any floor, as TR 38.901 clause 7.2 drops them."""

    model: Model
    layout: Layout
    mix: Mix
    min_distance_m: float
    ground_height_m: float

    @property
    def bounds_m(self) -> Floats:
        """`[low or high, xy]`: the rectangle at whose edge dropped UEs turn back."""
        return self.layout.bounds_m

    def clear_way_m(self, start_m: Floats, way_m: Floats, confined: bool) -> Floats:
        """See `Placement.clear_way_m`. The model has no walls."""
        return np.full(len(start_m), np.inf)

    def drop(self, count: int, streams: Streams) -> tuple[Floats, Enclosures]:
        """Random positions `[ue, xyz]` in metres, and what surrounds each UE."""
        least_m, ground_m = self.min_distance_m, self.ground_height_m
        return populate(self.model, self.layout, count, self.mix, least_m, ground_m, streams)

    def settle(
        self, listed_m: Floats, indoor: Floats, streams: Streams
    ) -> tuple[Floats, Enclosures]:
        """Listed UEs stay where they are. `indoor[ue]` is 1, 0, or NaN for chance."""
        return listed_m, self.mix.draw(self.model, indoor, streams)
