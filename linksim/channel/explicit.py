"""Channels that are given path by path: traced paths, or a user's own model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linksim.channel.explicit_rays import ExplicitRays, PackedPaths
from linksim.channel.rays import GROUP_TAPS
from linksim.channel.source import LinkedSites, Snapshot
from linksim.channel.tr38901.blockage import Obstacles, no_obstacles
from linksim.compiled.lanes import WIDTH
from linksim.core.arrays import Floats, Ints
from linksim.core.checks import require_positive
from linksim.errors import InputError

_OFF_POLE = 1e-5  # theta and phi have no meaning at a pole, so directions keep this far from it


def explicit_snapshot(
    ue: ArrayLike,
    site: ArrayLike,
    delay_ns: ArrayLike,
    departure: ArrayLike,
    arrival: ArrayLike,
    matrix: ArrayLike,
    *,
    ues: int,
    sites: int,
    bandwidth_mhz: float,
    los: ArrayLike = np.nan,
    obstacles: Obstacles | None = None,
) -> Snapshot:
    """The channel that consists of the given paths.

    Paths are binned into taps of 1 / bandwidth, centred on their link's earliest path. They add in
    amplitude within a tap, and in power between taps. Sub-bands use each path's own delay. A link
    may have any number of paths; without one, it has no signal.

    Parameters
    ----------
    ue, site
        `[path]`: the link of each path, in any order.
    delay_ns
        `[path]`.
    departure, arrival
        `[path, xyz]`: global directions, which point away from the site and away from the UE.
    matrix
        Complex `[path, UE theta or phi, site theta or phi]`: the amplitudes between isotropic
        antennas, with the path loss and the carrier's phase. In free space it is
        `wavelength / (4 pi d) * exp(-2j pi d / wavelength) * [[1, 0], [0, -1]]`.
    ues, sites
        How many there are.
    bandwidth_mhz
        Sets the width of a tap.
    los
        `[ue, site]`: 1 with line of sight and 0 without. It is only reported.
    obstacles
        The UEs' bodies and blockers, from `linksim.channel.tr38901.blockage.BlockageModel.at`.

    Returns
    -------
    The snapshot. Its path loss is that of all paths' power together, as a mean over the two
    polarisations.
    """
    paths = ExplicitPaths(
        ue, site, delay_ns, departure, arrival, matrix, ues, sites, bandwidth_mhz=bandwidth_mhz
    )
    return paths.snapshot(los=los, obstacles=obstacles)


class ExplicitPaths:
    """Paths between points and sites, packed once for any number of snapshots.

    The parameters are those of `explicit_snapshot`, with points in the place of UEs.
    `path_loss_db[point, site]` is infinite for a link without a path.
    """

    def __init__(
        self,
        point: ArrayLike,
        site: ArrayLike,
        delay_ns: ArrayLike,
        departure: ArrayLike,
        arrival: ArrayLike,
        matrix: ArrayLike,
        points: int,
        sites: int,
        *,
        bandwidth_mhz: float,
    ) -> None:
        require_positive("bandwidth_mhz", bandwidth_mhz)
        count, links = np.size(point), points * sites
        link = _indices("ue", point, count, points) * sites + _indices("site", site, count, sites)
        delays_ns = _finite("delay_ns", delay_ns, (count,), float)
        entries = _finite("matrix", matrix, (count, 2, 2), complex).reshape(count, 4).view(float)
        power = np.einsum("ij,ij->i", entries, entries) / 2
        link_power = np.bincount(link, power, links)
        scale = np.divide(1, np.sqrt(link_power), out=np.zeros(links), where=link_power > 0)[link]

        columns = (
            _unit_vectors("departure", departure, count),
            _unit_vectors("arrival", arrival, count),
            entries * scale[:, None],
            delays_ns[:, None],
        )
        values = np.concatenate(columns, axis=1, dtype=np.float32)
        taps = _bin_into_taps(link, delays_ns * (bandwidth_mhz / 1000), links)
        self._packed = _lay_out(values.take(taps.order, axis=0), taps, links)
        # The Frobenius norm bounds what a matrix passes between any two polarisations.
        tap_norm = np.bincount(taps.of_path, (np.sqrt(2 * power) * scale)[taps.order])
        self._coherent_bound = np.bincount(taps.link, tap_norm**2, links)
        rows = np.append(0, np.cumsum(self._packed.group_rows))[self._packed.first_group]
        groups = np.diff(self._packed.first_group)
        self._room = int(groups.max(initial=0)), int(np.diff(rows).max(initial=0))
        with np.errstate(divide="ignore"):
            self.path_loss_db = -10 * np.log10(link_power.reshape(points, sites))

    def snapshot(
        self,
        point: ArrayLike | None = None,
        site: ArrayLike | None = None,
        *,
        moved_wavelengths: ArrayLike = 0.0,
        los: ArrayLike = np.nan,
        penetration_db: ArrayLike = 0.0,
        obstacles: Obstacles | None = None,
        linked: LinkedSites | None = None,
        raised_db: Floats | float = 0.0,
    ) -> Snapshot:
        """The channel of UEs at, or near, some of the points. No path is copied.

        `point[ue]` or `point[ue, site]`, and `site[site]`, say whose paths are taken; by default
        each in turn. A path's phase advances, in turns, by the component of
        `moved_wavelengths[ue, xyz]` along its arrival, which gives its Doppler shift. `los` and
        `penetration_db` broadcast to `[ue, site]`, and that loss adds to the paths'. With `linked`,
        they and `raised_db` count through each UE's links instead.
        """
        points, sites = self.path_loss_db.shape
        point = np.arange(points) if point is None else np.asarray(point)
        site = np.arange(sites) if site is None else np.asarray(site)
        point = _indices("point", point.ravel(), point.size, points).reshape(point.shape)
        link = (point[:, None] if point.ndim == 1 else point) * sites
        link = link + _indices("site", site, site.size, sites)
        obstacles = obstacles or no_obstacles(len(link))
        if not len(obstacles.blockers) == len(obstacles.poses) == len(link):
            raise InputError(f"obstacles are for {len(obstacles.poses)} UEs, not {len(link)}")
        moved = _finite("moved_wavelengths", moved_wavelengths, (len(link), 3), np.float32)
        kept = np.take_along_axis(link, linked.sites, axis=1) if linked else link
        return Snapshot(
            np.broadcast_to(np.asarray(los, dtype=float), kept.shape),
            self.path_loss_db.take(kept),
            np.zeros(kept.shape) - raised_db,
            np.broadcast_to(np.asarray(penetration_db, dtype=float), kept.shape),
            ExplicitRays(
                self._packed, link, moved, obstacles, self._room, self._coherent_bound[kept]
            ),
            linked,
        )


@dataclass(frozen=True, eq=False)
class _Taps:
    order: Ints  # [path]: sorts the paths by link and then by tap
    of_path: Ints  # [sorted path]: its tap
    link: Ints  # [tap]
    size: Ints  # [tap]: its number of paths


def _bin_into_taps(link: Ints, delay_taps: Floats, links: int) -> _Taps:
    earliest = np.full(links, np.inf)
    np.minimum.at(earliest, link, delay_taps)
    bins = np.floor(delay_taps - earliest[link] + 0.5)
    span = bins.max(initial=0) + 1
    if span * links > 2**62:
        raise InputError(f"delay_ns spans {span:g} taps on one link; is it in nanoseconds?")
    key = link * int(span) + bins.astype(np.intp)
    order = np.argsort(key, kind="stable")
    begins = np.diff(key[order], prepend=-1) > 0
    of_path = np.cumsum(begins) - 1
    return _Taps(order, of_path, link[order[begins]], np.bincount(of_path))


def _lay_out(values: NDArray[np.float32], taps: _Taps, links: int) -> PackedPaths:
    """Give each sorted path its row and lane. Taps of like size share a group, to save rows."""
    fullest_first = np.argsort(taps.link * (len(values) + 1) - taps.size, kind="stable")
    link_taps = np.bincount(taps.link, minlength=links)
    rank = np.empty_like(fullest_first)
    rank[fullest_first] = np.arange(len(rank)) - _starts(link_taps)[taps.link]
    first_group = _starts(-(-link_taps // GROUP_TAPS))
    group, slot = first_group[taps.link] + rank // GROUP_TAPS, rank % GROUP_TAPS
    group_rows = np.zeros(first_group[-1], dtype=np.int32)
    group_rows[group[slot == 0]] = (taps.size[slot == 0] + 1) // 2
    first_row = _starts(group_rows)
    tap_place = (first_row[group] - first_row[first_group[taps.link]]) * WIDTH + 2 * slot
    within = np.arange(len(values)) - _starts(taps.size)[taps.of_path]
    place = tap_place[taps.of_path] + (within >> 1) * WIDTH + (within & 1)
    first_path = _starts(taps.size)[_starts(link_taps)]
    return PackedPaths(values, place.astype(np.uint32), first_path, group_rows, first_group)


def _starts(counts: NDArray[np.integer]) -> Ints:
    return np.append(0, np.cumsum(counts, dtype=np.intp))


def _indices(name: str, values: ArrayLike, count: int, limit: int) -> Ints:
    numbers = _finite(name, values, (count,), float)
    wrong = (numbers < 0) | (numbers >= limit) | (numbers != np.floor(numbers))
    if wrong.any():
        raise InputError(
            f"{name} holds {numbers[wrong][0]:g}; it must be a whole number from 0 to {limit - 1}"
        )
    return numbers.astype(np.intp)


def _finite(name: str, values: ArrayLike, shape: tuple[int, ...], dtype: type) -> NDArray:
    given: NDArray = np.asarray(values, dtype=dtype)
    if given.size == 0 and 0 in shape:
        return given.reshape(shape)
    try:
        spread = np.ascontiguousarray(np.broadcast_to(given, shape))
    except ValueError:
        raise InputError(f"{name} has the shape {given.shape}; it must be {shape}") from None
    if not np.isfinite(given).all():
        raise InputError(f"{name} holds {given[~np.isfinite(given)][0]}; it must be finite")
    return spread


def _unit_vectors(name: str, vectors: ArrayLike, count: int) -> Floats:
    given = _finite(name, vectors, (count, 3), float)
    length = np.sqrt(np.einsum("ij,ij->i", given, given))
    if not length.all():
        raise InputError(f"{name} of path {length.argmin()} is (0, 0, 0); it must be a direction")
    unit = given / length[:, None]
    polar = np.flatnonzero(np.abs(unit[:, 2]) > 1 - _OFF_POLE**2 / 2)
    azimuth = np.arctan2(unit[polar, 1], unit[polar, 0])
    unit[polar, :2] = _OFF_POLE * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    return unit
