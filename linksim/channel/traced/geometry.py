"""Paths apart from materials: where each ran, and what it met on its way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.core.arrays import Ints

REFLECTION, SCATTERING, DIFFRACTION, TRANSMISSION, CREST = range(5)

# The two amplitudes are those of the site's theta and phi, if nothing on the way took any power.
PATH = np.dtype(
    [("length_m", "f8"), ("site", "i4"), ("point", "i4")]
    + [(name, "f4") for name in ("aod_deg", "zod_deg", "aoa_deg", "zoa_deg")]
    + [(name, "f4") for name in ("theta_amplitude", "phi_amplitude", "foliage_m", "clutter_m")]
    + [("interactions", "u1")],
    align=True,
)
# A turn leads from a ray's theta axis to the perpendicular polarisation, or to an edge's soft one.
# The cosines are to the surface's normal, or to the edge. The last four are the uniform theory's.
INTERACTION = np.dtype(
    [("kind", "u1"), ("surface", "u2"), ("other_surface", "u2")]
    + [(name, "f4") for name in ("turn_in_rad", "turn_out_rad", "cos_in", "cos_out")]
    + [(name, "f4") for name in ("opening_rad", "phi_in_rad", "phi_out_rad", "distance_m")],
    align=True,
)


@dataclass(frozen=True)
class Surface:
    """What some of a scene is made of.

    `name` is a material that the scene fixes, with its constants at the carrier; or "wall", "roof"
    or "ground", whose material is chosen later. Without a thickness, the surface bounds a solid.
    """

    name: str
    permittivity: float | None = None
    conductivity_s_per_m: float = 0.0
    thickness_m: float | None = None


@dataclass(frozen=True, eq=False)
class PathGeometry:
    """Traced paths, before any material or weather has weighed them.

    `paths` are records of `PATH`, and `interactions` of `INTERACTION`: each path's in turn, from
    the site to the point.
    """

    carrier_ghz: float
    surfaces: tuple[Surface, ...]
    paths: Any
    interactions: Any

    def __len__(self) -> int:
        return len(self.paths)

    @property
    def path_of_interaction(self) -> Ints:
        """`[interaction]`: the row of its path."""
        return np.repeat(np.arange(len(self)), self.paths["interactions"])

    def __getitem__(self, rows: Any) -> "PathGeometry":
        """A copy with some of the paths, by their rows or by a mask."""
        rows, counts = np.arange(len(self))[rows], self.paths["interactions"].astype(np.intp)
        met = _runs((np.cumsum(counts) - counts)[rows], counts[rows])
        return replace(self, paths=self.paths.take(rows), interactions=self.interactions.take(met))

    def by_link(self, parts: list["PathGeometry"]) -> "PathGeometry":
        """The paths of some parts of this scene, in the order of point and then site.

        The list is emptied on the way, so that a large set is never held more than twice.
        """
        links = [part._links() for part in parts]
        key, *counts = np.concatenate([np.zeros((3, 0), np.int64), *links], axis=1)
        order, firsts = np.argsort(key, kind="stable"), np.empty((2, len(key)), np.int64)
        firsts[:, order] = [np.cumsum(count[order]) - count[order] for count in counts]
        tables = np.zeros(counts[0].sum(), PATH), np.zeros(counts[1].sum(), INTERACTION)
        while parts:
            part, (_, *sizes) = parts.pop(), links.pop()
            firsts, here = np.hsplit(firsts, [firsts.shape[1] - len(sizes[0])])
            for k, records in enumerate((part.paths, part.interactions)):
                raw = f"V{records.itemsize}"  # which is copied whole, and not field by field
                tables[k].view(raw).put(_runs(here[k], sizes[k]), records.view(raw))
        return replace(self, paths=tables[0], interactions=tables[1])

    def _links(self) -> Ints:
        """`[key or paths or interactions, run]`, for the runs of paths that have one link."""
        key = self.paths["point"].astype(np.int64) << 32 | self.paths["site"]
        firsts = np.flatnonzero(np.diff(key, prepend=-1))
        met = np.add.reduceat(self.paths["interactions"], firsts, dtype=np.int64)
        return np.array([key[firsts], np.diff(firsts, append=len(key)), met])


def _runs(firsts: Ints, counts: Ints) -> Ints:
    """The numbers in runs of these lengths, end to end."""
    return np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
