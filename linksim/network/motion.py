"""Where the UEs are and how they are held, at any time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linksim.channel.geometry import direction, rotation
from linksim.channel.path_loss import Floats
from linksim.channel.penetration import Enclosures
from linksim.channel.population import Mix, populate
from linksim.channel.streams import Streams
from linksim.network.plan import Plan
from linksim.scenario.files.places import Track

_ATTITUDE = ("bearing_deg", "pitch_deg", "roll_deg")


@dataclass(frozen=True, eq=False)
class Motion:
    """Straight lines and steady turns, or tracks. Positions are not wrapped."""

    start_m: Floats  # [ue, xyz]
    velocity_m_per_s: Floats  # [ue, xyz]
    walls_m: Floats | None  # [low or high, xy]: where UEs turn back
    attitude_deg: Floats  # [bearing or pitch or roll, ue]
    rotation_deg_per_s: float
    tracks: tuple[Track, ...]

    def top_speed_m_per_s(self, end_ms: float) -> float:
        steady = float(np.linalg.norm(self.velocity_m_per_s, axis=1).max())
        return max([steady, *(track.top_speed_m_per_s(end_ms) for track in self.tracks)])

    def positions_m(self, time_s: float) -> Floats:
        """`[ue, xyz]`"""
        places_m = self.start_m + self.velocity_m_per_s * time_s
        if self.walls_m is not None:
            low, size = self.walls_m[0], self.walls_m[1] - self.walls_m[0]
            places_m[:, :2] = low + size - np.abs((places_m[:, :2] - low) % (2 * size) - size)
        for ue, track in enumerate(self.tracks):
            for axis, values in enumerate((track.x_m, track.y_m, track.height_m)):
                if values is not None:
                    places_m[ue, axis] = np.interp(1000 * time_s, track.time_ms, values)
        return places_m

    def poses(self, time_s: float) -> Floats:
        """`[ue, 3, 3]`: from each UE's frame to the global one."""
        angles_deg = self.attitude_deg.copy()
        angles_deg[0] += self.rotation_deg_per_s * time_s
        for ue, track in enumerate(self.tracks):
            for row, name in enumerate(_ATTITUDE):
                if (values := getattr(track, name)) is not None:
                    turned = np.unwrap(values, period=360)
                    angles_deg[row, ue] = np.interp(1000 * time_s, track.time_ms, turned)
        return rotation(*angles_deg)


def draw_motion(plan: Plan, streams: Streams) -> tuple[Motion, Enclosures]:
    """The UEs of one drop."""
    keys, ue, deployment = plan.settings.layout, plan.settings.ue, plan.deployment
    count, layout, listed = deployment.ue_count, deployment.layout, deployment.ues
    mix = Mix(keys.indoor_fraction, keys.car_fraction, keys.high_loss_fraction or 0.0)
    bearing_deg, walls_m = streams("bearings").uniform(0, 360, count), None
    if listed:
        start_m = np.column_stack([listed.x_m, listed.y_m, listed.height_m])
        enclosures = mix.draw(plan.model, listed.indoor, streams)
        bearing_deg = np.where(np.isnan(listed.bearing_deg), bearing_deg, listed.bearing_deg)
    elif deployment.tracks:
        start_m = np.full((count, 3), float(deployment.ue_height_m))
        enclosures = mix.draw(plan.model, np.full(count, np.nan), streams)
    else:
        start_m, enclosures = populate(
            plan.model,
            layout,
            count,
            mix,
            deployment.min_distance_m,
            deployment.ue_height_m,
            streams,
        )
        walls_m = layout.bounds_m if layout.period_m is None else None

    def held(name: str) -> NDArray[np.float64]:
        span = np.broadcast_to(getattr(ue, name), 2)
        return streams(name).uniform(span[0], span[1], count)

    heading_deg = (
        streams("headings").uniform(0, 360, count) if ue.heading_deg is None else ue.heading_deg
    )
    speed_kmh = np.where(enclosures.indoor, ue.indoor_speed_kmh or 0.0, ue.speed_kmh)
    velocity = (
        direction(90, heading_deg) * (1, 1, 0) * speed_kmh[:, None] / 3.6 * (not deployment.tracks)
    )
    attitude_deg = np.array([bearing_deg, held("pitch_deg"), held("roll_deg")])
    motion = Motion(
        start_m, velocity, walls_m, attitude_deg, ue.rotation_deg_per_s, deployment.tracks
    )
    return motion, enclosures
