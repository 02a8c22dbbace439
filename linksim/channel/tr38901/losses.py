"""The LOS state, path loss and shadowing of links (TR 38.901 steps 2 to 4, and clause 7.6.3.3)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from linksim.channel.site_sampling import links_needed, sample_sites
from linksim.channel.tr38901 import fields
from linksim.channel.tr38901.clusters import Singles
from linksim.channel.tr38901.large_scale import shadowing_std_db
from linksim.channel.tr38901.parameters import LARGE_SCALE, Model
from linksim.channel.tr38901.path_loss import environment_height_m, los_probability, path_loss_db
from linksim.channel.tr38901.penetration import FLOOR_HEIGHT_M, oxygen_db_per_m
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.geometry import Links
from linksim.core.streams import Streams, stratified
from linksim.core.units import power_ratio
from linksim.deployment.layout import Layout
from linksim.deployment.ues import Enclosures

_NEAREST_SITES = 3  # whose LOS states are stratified over the UEs
_FEWEST_BALANCED = 7  # among fewer sites, the balance would make their loads less even
_LEAST_SPACING = 3.5  # in correlation distances; at one place, sites then correlate under 0.005
_BLOCK_LINKS = 2**15  # ranked at a time, which bounds the memory
_SURE = 1e6  # stands for the infinite quantile of a certain state, and can be interpolated


@dataclass(frozen=True)
class Switches:
    """Parts of the model that can be forced or left out.

    With `spatial_consistency`, the LOS state is soft, and it and the clusters' draws are fields of
    position. Without, they are drawn independently for each link and hold for the drop.
    A UE has links to `clustered_sites` of the sites (see `site_sampling`); with None, to all.
    """

    los: str = "random"  # or "always", "never"
    shadowing: bool = True
    multipath: bool = True
    spatial_consistency: bool = False
    oxygen: bool = True
    clustered_sites: int | None = None
    rain_db_per_m: float = 0.0


class LinkDraws(NamedTuple):
    """Some UEs' links, and what is drawn for each of them once in a drop.

    A soft LOS state has two branches, LOS and NLOS; a hard one has one.
    """

    ue: Ints  # [row]
    site: Ints  # [row, link], rising
    height_draw: Floats  # [row, link]: for the environment height
    branch_los: Bools  # [branch, row, link]

    def take(self, columns: Ints) -> "LinkDraws":
        """Only the links `columns[row, new link]`."""
        kept = np.arange(len(self.ue))[:, None], columns
        return LinkDraws(
            self.ue, self.site[kept], self.height_draw[kept], self.branch_los[:, *kept]
        )


class Group(NamedTuple):
    """The links of one branch that share a condition and a state."""

    branch: int
    condition: str
    los: bool
    members: Bools  # [row, link]


class Branches(NamedTuple):
    """What follows from the geometry of links, and so changes smoothly as a UE moves."""

    path_loss_db: Floats  # [branch, row, link]
    shadowing_std_db: Floats  # [branch, row, link]
    los_bias: Floats  # [row, link]: the normal quantile of the LOS probability, under a soft state


class LinkLosses(NamedTuple):
    """Arrays are `[row, link]`."""

    los: Floats  # from 0 to 1
    path_loss_db: Floats
    shadowing_db: Floats
    branch_share: Singles | None  # [branch, row, link], of the power under a soft state


class Losses:
    """One drop's losses, as a function of where the UEs are.

    The parameters are those of `LargeScaleDraws`.
    """

    def __init__(
        self,
        model: Model,
        switches: Switches,
        layout: Layout,
        enclosures: Enclosures,
        start_m: Floats,
        streams: Streams,
    ) -> None:
        self._model, self._switches, self._layout = model, switches, layout
        self._enclosures, self._start_m, self._streams = enclosures, start_m, streams
        self._floor = enclosures.indoor * np.rint((start_m[:, 2] - 1.5) / FLOOR_HEIGHT_M)
        # Rain takes its share of every metre of every cluster's path, just as oxygen does.
        self.oxygen_db_per_m = oxygen_db_per_m(model) * switches.oxygen + switches.rain_db_per_m
        self._spread_waves: dict[str, Singles] = {}
        self._los_waves = None
        if switches.spatial_consistency and switches.los == "random":
            self._los_waves = self.waves([model.facts["consistency_m"]["state"]], streams("LOS"))

    def draw_links(self, block_ues: int) -> Iterator[LinkDraws]:
        """The links to all sites, for this many UEs at a time. The size changes no draw."""
        heights, states = self._streams("environment height"), self._streams("LOS")
        ues, sites = np.arange(len(self._start_m)), np.arange(len(self._layout.sites_m))
        nearest = np.column_stack([stratified(states, len(ues)) for _ in sites[:_NEAREST_SITES]])
        for ue in np.split(ues, range(block_ues, len(ues), block_ues)):
            shape = len(ue), len(sites)
            if self._los_waves is not None:
                branches = [np.full(shape, True), np.full(shape, False)]
            elif self._switches.los == "random":
                links, chance = self._layout.links(self._start_m[ue]), states.random(shape)
                by_distance = links.distance_2d_m.argsort(axis=1)[:, :_NEAREST_SITES]
                np.put_along_axis(chance, by_distance, nearest[ue], axis=1)
                branches = [chance < self._los_probability(ue, links)]
            else:
                branches = [np.full(shape, self._switches.los == "always")]
            yield LinkDraws(
                ue, np.broadcast_to(sites, shape), heights.random(shape), np.array(branches)
            )

    def sampled_links(self, count: int, places_m: list[Floats]) -> tuple[LinkDraws, Floats]:
        """Only some links of each UE, and by how many dB `[ue, link]` each is raised.

        `places_m` are `[ue, xyz]` along the UEs' ways. See `site_sampling`.
        """
        points = [self.points(ues_m) for ues_m in places_m]

        def blocks() -> Iterator[tuple[LinkDraws, Floats]]:
            """Some UEs' links to all sites, and their gains `[place, row, site]` in dB."""
            for draws in self.draw_links(max(1, _BLOCK_LINKS // len(self._layout.sites_m))):
                found = (self.at(draws, *where) for where in zip(places_m, points, strict=True))
                yield draws, np.array([-there.path_loss_db - there.shadowing_db for there in found])

        if len(places_m) > 1:
            count = max(links_needed(gain_db, count) for _, gain_db in blocks())
        kept, raised_db, rng = [], [], self._streams("sampled sites")
        for draws, gain_db in blocks():
            sites, by_db = sample_sites(gain_db.max(axis=0), count, rng)
            kept.append(draws.take(sites))
            raised_db.append(by_db)
        ue, *by_link = zip(*kept, strict=True)
        joined = (np.concatenate(parts, axis=-2) for parts in by_link)
        return LinkDraws(np.concatenate(ue), *joined), np.concatenate(raised_db)

    def groups(self, draws: LinkDraws) -> list[Group]:
        """These links, sorted by the column of the standard's tables that they take."""
        is_indoor = self._enclosures.indoor[draws.ue, None]
        return [
            Group(branch, "O2I" if indoor else "LOS" if los else "NLOS", los, members)
            for branch, states in enumerate(draws.branch_los)
            for los in (True, False)
            for indoor in (False, True)
            if (members := (states == los) & (is_indoor == indoor)).any()
        ]

    def points(self, ues_m: Floats) -> Floats:
        """`[ue, 3]`: where fields are read. Near the origin, as float32 needs."""
        layout = self._layout
        return np.column_stack([layout.reduced(ues_m[:, :2] - layout.sites_m[0, :2]), self._floor])

    def waves(
        self, correlation_m: list[float], rng: np.random.Generator, waves: int = 64
    ) -> Singles:
        """For each site, a new field with each of these correlation distances.

        They are `balanced` if the sites are so many, and so far apart, that no UE could tell.
        """
        sites_m, period_m = self._layout.sites_m[:, :2], self._layout.period_m
        apart = self._layout.least_spacing_m >= _LEAST_SPACING * max(correlation_m)
        if len(sites_m) < _FEWEST_BALANCED or not apart:
            return fields.draw_waves(correlation_m, len(sites_m), period_m, rng, waves=waves)
        shared = fields.draw_waves(correlation_m, 1, period_m, rng, waves=waves)
        return fields.balanced(shared, sites_m - sites_m[0], rng)

    def spread_waves(self, condition: str) -> Singles:
        """The fields of the large-scale parameters, of which shadowing is the first."""
        if condition not in self._spread_waves:
            distance_m = self._model.condition(condition)["correlation_distance_m"]
            self._spread_waves[condition] = self.waves(
                [distance_m.get(name, 1.0) for name in LARGE_SCALE],
                self._streams(f"large scale {condition}"),
            )
        return self._spread_waves[condition]

    @cached_property
    def _shadowing_waves(self) -> Singles:
        """Of each condition and site. First in the correlation matrix, shadowing is one field."""
        conditions = ("LOS", "NLOS", "O2I")[: 2 + int(self._enclosures.indoor.any())]
        return np.concatenate([self.spread_waves(condition)[:, :1] for condition in conditions])

    def at(self, draws: LinkDraws, ues_m: Floats, points: Floats) -> LinkLosses:
        """The losses of these links, with all UEs at `ues_m[ue, xyz]` and at these `points`."""
        links = self._layout.links(ues_m[draws.ue], draws.site)
        return self.blended(draws, self.branches(draws, links), points)

    def branches(self, draws: LinkDraws, links: Links) -> Branches:
        """For these links, whose geometry is `links`."""
        std_db = np.zeros(draws.branch_los.shape)
        for group in self.groups(draws) if self._switches.shadowing else ():
            found_db = shadowing_std_db(self._model, group.condition, links[group.members])
            std_db[group.branch][group.members] = found_db
        height_m = environment_height_m(self._model, links, draws.height_draw)
        loss_db = path_loss_db(self._model, links, draws.branch_los, height_m)
        loss_db += self.oxygen_db_per_m * links.distance_3d_m
        if self._los_waves is None:
            return Branches(loss_db, std_db, np.zeros(draws.site.shape))
        probability = self._los_probability(draws.ue, links)
        return Branches(loss_db, std_db, ndtri(probability).clip(-_SURE, _SURE))

    def blended(self, draws: LinkDraws, branches: Branches, points: Floats) -> LinkLosses:
        """The links' losses with the shadowing and LOS state of all UEs at `points`."""
        loss_db, std_db, los_bias = branches
        by_link = points[draws.ue].astype(np.float32).repeat(draws.site.shape[1], axis=0)
        condition = np.where(self._enclosures.indoor[draws.ue, None], 2, ~draws.branch_los)
        field = condition * len(self._layout.sites_m) + draws.site
        normals = [fields.evaluate(self._shadowing_waves, f.ravel(), by_link) for f in field]
        shadowing_db = -std_db * np.reshape(normals, field.shape)
        if self._los_waves is None:
            return LinkLosses(1.0 * draws.branch_los[0], loss_db[0], shadowing_db[0], None)
        # The soft LOS state of eq. 7.6-18, and the blend of eq. 7.6-19.
        normal = fields.evaluate(self._los_waves, draws.site.ravel(), by_link)
        margin = normal.reshape(draws.site.shape) + los_bias
        los = 0.5 + np.arctan(math.sqrt(20 / self._model.wavelength_m) * margin) / math.pi
        unshadowed = np.array([los**2, 1 - los**2]) * power_ratio(-loss_db)
        gain = unshadowed * power_ratio(-shadowing_db)
        blended_db, total = -10 * np.log10(unshadowed.sum(axis=0)), gain.sum(axis=0)
        share = (gain / total).astype(np.float32)
        return LinkLosses(los, blended_db, -10 * np.log10(total) - blended_db, share)

    def _los_probability(self, ue: Ints, links: Links) -> Floats:
        outdoor_m = np.maximum(links.distance_2d_m - self._enclosures.depth_m[ue, None], 0)
        return los_probability(self._model, outdoor_m, links.ue_height_m)
