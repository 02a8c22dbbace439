"""What is to be traced, how, and under which conditions its paths are weighed."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from linksim.channel.traced.geometry import INTERACTION, PATH, PathGeometry, Surface
from linksim.core.arrays import Bools, Floats, Ints

if TYPE_CHECKING:  # Every scenario reads MATERIALS, and most need no geometry.
    from linksim.deployment.buildings import Buildings
    from linksim.place.landscape import Landscape

# Raise this when the same scene and settings would give other paths, so that none are reused.
_METHOD = 6


class Material(NamedTuple):
    """A row of ITU-R P.2040's Table 3: its range, and a, b, c and d."""

    low_ghz: float
    high_ghz: float
    a: float
    b: float
    c: float
    d: float

    def at(self, carrier_ghz: float) -> tuple[float, float]:
        """The relative permittivity, and the conductivity in S/m."""
        return self.a * carrier_ghz**self.b, self.c * carrier_ghz**self.d


# Those that suit walls or ground.
MATERIALS = {
    "concrete": Material(1, 100, 5.24, 0, 0.0462, 0.7822),
    "brick": Material(1, 40, 3.91, 0, 0.0238, 0.16),
    "glass": Material(0.1, 100, 6.31, 0, 0.0036, 1.3394),
    "marble": Material(1, 60, 7.074, 0, 0.0055, 0.9262),
    "metal": Material(1, 100, 1, 0, 1e7, 0),
    "wood": Material(0.001, 100, 1.99, 0, 0.0047, 1.0718),
    "plasterboard": Material(1, 100, 2.73, 0, 0.0085, 0.9395),
    "asphalt_concrete": Material(1, 40, 4.83, 0, 0.0108, 1.3969),
    "very_dry_ground": Material(1, 10, 3, 0, 0.00015, 2.52),
    "medium_dry_ground": Material(1, 10, 15, -0.1, 0.035, 1.63),
    "wet_ground": Material(1, 10, 30, -0.4, 0.15, 1.3),
}
# A Mitsuba scene may name these too.
INDOOR_MATERIALS = {
    "vacuum": Material(0.001, 100, 1, 0, 0, 0),
    "ceiling_board": Material(1, 100, 1.48, 0, 0.0011, 1.075),
    "chipboard": Material(1, 100, 2.58, 0, 0.0217, 0.78),
    "plywood": Material(1, 40, 2.71, 0, 0.33, 0),
    "floorboard": Material(50, 100, 3.66, 0, 0.0044, 1.3515),
    "vinyl_tile": Material(1, 40, 3.62, 0, 0.0051, 0.8422),
    "carpet_tile": Material(1, 40, 2.08, 0, 0.0009, 0.82),
}


@dataclass(frozen=True)
class Conditions:
    """All that changes paths' strengths, and not where they run.

    Materials are names in `MATERIALS`, but meshes keep theirs. The square of `scattering` is the
    diffuse share of the reflected power. Clutter takes from the part of a path near the ground. The
    losses in the first metres of foliage, and deep in it, are by default ITU-R P.833's.
    """

    material: str = "concrete"
    ground_material: str = "concrete"
    scattering: float = 0.3
    clutter_db_per_m: float = 0.0
    foliage_db_per_m: float | None = None
    foliage_max_db: float | None = None
    rain_db_per_m: float = 0.0
    oxygen_db_per_m: float = 0.0
    clutter_max_db: float | None = None


@dataclass(frozen=True)
class TraceSettings:
    """How paths are found, as the keys of `[scene]` say. The rays from each point follow `rays`."""

    carrier_ghz: float
    max_interactions: int = 3
    diffraction: bool = True
    transmission: bool = False
    rays: int = 100_000
    max_paths: int = 32


@dataclass(frozen=True, eq=False)
class Meshes:
    """Triangles `[triangle, corner, xyz]`, each one's row in `surfaces`, and which are ground."""

    triangles_m: Floats
    surface: Ints
    is_ground: Bools
    surfaces: tuple[Surface, ...]
    buildings: "Buildings | None" = None

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two that give the same paths."""
        digest = hashlib.sha256(repr(self.surfaces).encode())
        for values in (self.triangles_m, self.surface, self.is_ground):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()[:16]


# In the order of `place.surfaces`' kinds.
_OF_A_LANDSCAPE = Surface("wall"), Surface("roof"), Surface("ground")


@dataclass(frozen=True, eq=False)
class Scene:
    """A place, ready to be traced: a landscape, or meshes in which z is a level."""

    place: "Landscape | Meshes"
    settings: TraceSettings
    origin: tuple[float, float] | None = None

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two scenes that give the same paths between the same two places."""
        settings = {name: float(value) for name, value in asdict(self.settings).items()}
        named = json.dumps([_METHOD, settings, self.place.fingerprint])
        return hashlib.sha256(named.encode()).hexdigest()[:16]

    @cached_property
    def meshes(self) -> Meshes:
        """The place as triangles."""
        if isinstance(self.place, Meshes):
            return self.place
        triangles_m, kind = self.place.surfaces()
        return Meshes(triangles_m, kind, kind == len(_OF_A_LANDSCAPE) - 1, _OF_A_LANDSCAPE)

    @property
    def no_paths(self) -> PathGeometry:
        """An empty table of this scene's paths."""
        surfaces = self.place.surfaces if isinstance(self.place, Meshes) else _OF_A_LANDSCAPE
        empty = np.zeros(0, PATH), np.zeros(0, INTERACTION)
        return PathGeometry(self.settings.carrier_ghz, surfaces, *empty)

    def lifted(self, places_m: Floats) -> Floats:
        """Places `[place, xyz]` as they lie among the triangles."""
        return places_m if isinstance(self.place, Meshes) else self.place.lifted(places_m)

    def lossy_lengths_m(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """`[foliage or clutter, line]`: how far lines run in each. Meshes have neither."""
        if isinstance(self.place, Meshes):
            return np.zeros((2, len(starts_m)))
        lengths = self.place.foliage_m, self.place.clutter_m
        return np.array([length_m(starts_m, ends_m) for length_m in lengths])
