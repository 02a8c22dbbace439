"""The channel of every link with the UEs at given places (TR 38.901 steps 2 to 7, clause 7.6.3)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from linksim.channel.tr38901 import fields
from linksim.channel.tr38901.clusters import (
    CLUSTER_FIELDS,
    COMMON_FIELDS,
    DELAY,
    DIRECT,
    POWER,
    WEAKEST_CLUSTER,
    Singles,
    clusters,
    single_ray,
)
from linksim.channel.tr38901.large_scale import large_scale
from linksim.channel.tr38901.losses import Branches, Group, LinkLosses, Losses, Switches
from linksim.channel.tr38901.parameters import Model
from linksim.compiled.jit import kernel
from linksim.compiled.lanes import zeros_with_overrun
from linksim.core.arrays import Floats, Ints
from linksim.core.geometry import Links
from linksim.core.streams import Streams
from linksim.deployment.layout import Layout
from linksim.deployment.ues import Enclosures


@dataclass(frozen=True, eq=False)
class State:
    """All links at one moment. The link axis counts through a UE's `LargeScaleDraws.sites`."""

    links: Links  # [ue, link]
    branches: Branches
    clusters: Singles  # [field, ue, link, branch, cluster]: a link's clusters lie together
    common: Singles  # [field, branch, ue, link]
    # The clusters' powers and the common fields, before a soft LOS state weighs the branches.
    branch_power: Singles
    branch_common: Singles

    @property
    def has_direct_ray(self) -> NDArray[np.bool_]:
        """`[ue, link, branch]`"""
        return np.moveaxis(self.branch_common[DIRECT] > 0, 0, -1)


@dataclass(frozen=True, eq=False)
class _ClusterDraws:
    """The random draws for the clusters of a group's links."""

    group: Group
    waves: Singles | None
    draws: Singles | None  # [field, cluster, link], unless they come from `waves`
    signs: Singles  # [angle, cluster, link]


class LargeScaleDraws:
    """One drop's random draws: what makes the channel a function of where the UEs are.

    Parameters
    ----------
    model, switches, layout, enclosures
        The model's tables, its parts that are on, the sites, and what surrounds each UE.
    start_m
        `[ue, xyz]`: where the UEs start.
    streams
        The drop's random streams.
    route_m
        Later places `[ue, xyz]` along their way. A UE has a link to a site that is strong there.

    Attributes
    ----------
    sites
        `[ue, link]`: the sites to which each UE has links, in rising order.
    """

    def __init__(
        self,
        model: Model,
        switches: Switches,
        layout: Layout,
        enclosures: Enclosures,
        start_m: Floats,
        streams: Streams,
        route_m: Iterable[Floats] = (),
    ) -> None:
        self.model = model
        self.switches = switches
        self.layout = layout
        self.enclosures = enclosures
        self.losses = Losses(model, switches, layout, enclosures, start_m, streams)
        sites, most = len(layout.sites_m), switches.clustered_sites
        if most and most < sites:
            self._links, self._raised_db = self.losses.sampled_links(most, [start_m, *route_m])
        else:
            [self._links] = self.losses.draw_links(len(start_m))
            self._raised_db = np.zeros(self._links.site.shape)
        self.sites = np.ascontiguousarray(self._links.site)
        self._cluster_draws = [
            self._draw(group, streams) for group in self.losses.groups(self._links)
        ]

    def at(self, ues_m: Floats, carried: tuple[Singles, Singles] | None = None) -> State:
        """The channel with the UEs at `[ue, xyz]`.

        Clusters and common fields that were `carried` here take the place of new ones.
        """
        points, links = self.losses.points(ues_m), self.layout.links(ues_m, self.sites)
        branches = self.losses.branches(self._links, links)
        made, common = carried or self._new_clusters(links, points)
        unweighted = made[POWER], common
        if (share := self.losses.blended(self._links, branches, points).branch_share) is not None:
            unweighted, common = (made[POWER].copy(), common), common.copy()
            common[DIRECT, 0] = weigh_branches(share, made[POWER], common[DIRECT])
        return State(links, branches, made, common, *unweighted)

    def blended(self, branches: Branches, ues_m: Floats) -> LinkLosses:
        """The losses of links with these `branches`, with the UEs at `ues_m[ue, xyz]`."""
        found = self.losses.blended(self._links, branches, self.losses.points(ues_m))
        return found._replace(shadowing_db=found.shadowing_db - self._raised_db)

    def forget_cluster_draws(self) -> None:
        """Free their memory. From now on, `at` must be given the clusters that were `carried`."""
        self._cluster_draws = []

    def _new_clusters(self, links: Links, points: Floats) -> tuple[Singles, Singles]:
        """The clusters and common fields of all links, whose geometry is `links`."""
        shape, branches = self.sites.shape, len(self._links.branch_los)
        count = max(random.signs.shape[1] for random in self._cluster_draws)
        made = zeros_with_overrun(CLUSTER_FIELDS, *shape, branches, count)
        common = np.zeros((COMMON_FIELDS, branches, *shape), dtype=np.float32)
        for random in self._cluster_draws:
            members, branch = random.group.members, random.group.branch
            flat = np.flatnonzero(members)
            drawn, shared = self._clusters(
                random, links[members], self.sites[members], points[flat // shape[1]]
            )
            _scatter(drawn, branches * flat + branch, made.reshape(CLUSTER_FIELDS, -1, count))
            common.reshape(COMMON_FIELDS, branches, -1)[:, branch, flat] = shared
        return made, common

    def _draw(self, group: Group, streams: Streams) -> _ClusterDraws:
        condition, site = group.condition, self.sites[group.members]
        count = self.model.condition(condition)["clusters"] if self.switches.multipath else 1
        if self.switches.spatial_consistency:
            rng = streams(f"clusters {condition}")
            distances_m = [self.model.facts["consistency_m"][condition]] * (CLUSTER_FIELDS * count)
            waves = self.losses.waves(distances_m, rng, waves=32)
            # Neighbours must agree on the signs, and a moving UE must keep them.
            signs = draw_signs((4, count, len(self.layout.sites_m)), rng)[..., site]
            return _ClusterDraws(group, waves, None, signs)
        rng = streams(f"clusters {condition} {group.los}")
        signs = draw_signs((4, count, len(site)), rng)
        draws = rng.standard_normal((CLUSTER_FIELDS, count, len(site)), dtype=np.float32)
        draws[DELAY] = rng.standard_exponential((count, len(site)), dtype=np.float32)
        return _ClusterDraws(group, None, draws, signs)

    def _clusters(
        self, random: _ClusterDraws, links: Links, site: Ints, points: Floats
    ) -> tuple[Singles, Singles]:
        if not self.switches.multipath:
            return single_ray(links)
        condition, draws = random.group.condition, random.draws
        normals = fields.evaluate(self.losses.spread_waves(condition), site, points)
        spreads = large_scale(self.model, condition, random.group.los, links, normals)
        if random.waves is not None:
            draws = fields.evaluate(random.waves, site, points).reshape(
                CLUSTER_FIELDS, -1, len(site)
            )
            draws[DELAY] = -log_ndtr(draws[DELAY])
        assert draws is not None
        return clusters(
            self.model, condition, links, spreads, draws, random.signs, self.losses.oxygen_db_per_m
        )


@kernel
def _scatter(drawn: Singles, places: NDArray[np.intp], made: Singles) -> None:
    """made[field, places[link], cluster] = drawn[field, cluster, link], faster than NumPy."""
    for field in range(drawn.shape[0]):
        for link, place in enumerate(places):
            for cluster in range(drawn.shape[1]):
                made[field, place, cluster] = drawn[field, cluster, link]


def draw_signs(shape: tuple[int, ...], rng: np.random.Generator) -> Singles:
    """Each 1 or -1, with equal chance."""
    return (2 * rng.integers(2, size=shape, dtype=np.int8) - 1).astype(np.float32)


def weigh_branches(share: Singles, power: Singles, direct: Singles) -> Singles:
    """Give `power[ue, link, branch, cluster]` each branch's `share[branch, ue, link]`, in place.

    Returns the direct ray's power `[ue, link]`, from its share `direct` of each branch.
    """
    _weigh(share.reshape(len(share), -1), power.reshape(-1, *power.shape[2:]))
    return (direct * share).sum(axis=0)


@kernel
def _weigh(share: Singles, power: Singles) -> None:
    """power[link, branch, cluster] *= share[branch, link], and the weakest clusters become 0."""
    for link in range(len(power)):
        strongest = np.float32(0)
        for branch in range(power.shape[1]):
            most = np.float32(0)
            for cluster in range(power.shape[2]):
                most = max(most, power[link, branch, cluster])
            strongest = max(strongest, most * share[branch, link])
        least = np.float32(WEAKEST_CLUSTER) * strongest
        for branch in range(power.shape[1]):
            for cluster in range(power.shape[2]):
                weighed = power[link, branch, cluster] * share[branch, link]
                power[link, branch, cluster] = weighed * (weighed >= least)
