"""One drop of a scenario, opened for a look at its UEs, paths and beams."""

from numbers import Integral

import numpy as np
import pandas as pd

from linksim.channel.listing import list_rays
from linksim.core.arrays import Floats
from linksim.core.geometry import angles_deg
from linksim.errors import InputError
from linksim.network.connections import Connections
from linksim.network.drop import open_drop
from linksim.network.environment import DropEnvironment
from linksim.network.recording.rsrp import ideal_rsrp_dbm
from linksim.network.recording.ue_totals import ue_columns
from linksim.network.scene import Scene
from linksim.scenario.build import plan_networks
from linksim.scenario.resolved import ResolvedScenario


class DropView:
    """One drop at the time of its first sample, from `Scenario.drop`.

    Attributes
    ----------
    ues
        A data frame with a row for each UE: its type, name, surroundings and place at that time.
        Fixed terminals are mounted and aimed for the first pair.
    """

    def __init__(self, scenario: ResolvedScenario, number: int) -> None:
        _require_index("the drop", number, 2**32)
        self._scenario, self._number = scenario, number
        self._scene = _scene_of(scenario, number)
        pair = (scenario.plain_pairs or scenario.pairs)[0]
        is_installed = plan_networks(scenario, {}).population.needs_installer
        self._environment = environment = self._open([pair] * is_installed)[0]
        self.ues = pd.DataFrame(ue_columns(environment))

    def paths(self, ue: int, sector: int) -> pd.DataFrame:
        """The paths of one link, without any antenna.

        Parameters
        ----------
        ue, sector
            Their numbers. The sectors of one mast have the same paths.

        Returns
        -------
        A row for each path, in the order of delay, with the columns of a path set: `delay_ns`, the
        global angles `aod_deg`, `zod_deg`, `aoa_deg` and `zoa_deg`, and the polarisation matrix
        from `tt_real` to `pp_imag`, which holds all losses. `gain_db` is that of theta to theta.
        """
        environment = self._environment
        _require_index("ue", ue, environment.ues)
        _require_index("sector", sector, environment.sectors)
        site, snapshot = environment.layout.sector_site[sector], environment.snapshot
        rays = list_rays(snapshot.paths, ue, site)
        used = np.abs(rays.matrix).any(axis=(-2, -1))
        matrix = rays.matrix[used].astype(complex) * np.sqrt(snapshot.gain[ue, site])
        columns = {"delay_ns": rays.ray_delay_ns[used].astype(float)}
        for end, directions in (("d", rays.departure), ("a", rays.arrival)):
            zenith_deg, azimuth_deg = angles_deg(directions[used].astype(float))
            columns |= {f"ao{end}_deg": azimuth_deg, f"zo{end}_deg": zenith_deg}
        for name, entry in zip(("tt", "tp", "pt", "pp"), matrix.reshape(-1, 4).T, strict=True):
            columns |= {f"{name}_real": entry.real, f"{name}_imag": entry.imag}
        with np.errstate(divide="ignore"):
            columns["gain_db"] = 20 * np.log10(np.abs(matrix[:, 0, 0]))
        return pd.DataFrame(columns).sort_values("delay_ns", kind="stable", ignore_index=True)

    def rsrp_dbm(self, pair: str) -> Floats:
        """The power that each UE would measure from each finest BS beam, without noise.

        Parameters
        ----------
        pair
            "BS codebook/UE codebook", or a variant's name.

        Returns
        -------
        `[ue, sector, BS beam]` in dBm for one resource element, as in TS 38.215, each on
        the UE's best beam for it. A beam that a sector lacks has NaN.
        """
        return ideal_rsrp_dbm(*self._open([pair])[1])

    def _open(self, pairs: list[str]) -> tuple[DropEnvironment, list[Connections]]:
        scenario = self._scenario
        plan = plan_networks(scenario, {k: (scenario.of(k), scenario.choice(k)) for k in pairs})
        environment, networks = open_drop(self._scene.applied(plan), self._number)
        environment.clock.run(environment.clock.wait(scenario.settings.warmup_ms))
        return environment, networks


def _scene_of(scenario: ResolvedScenario, drop: int) -> Scene:
    place, count = scenario.deployment.place, scenario.settings.uncertainty.scenes
    if not (place and place.has_scenes):
        return Scene()
    from linksim.scenario.places.scenes import plausible_scene

    return plausible_scene(scenario, drop % count if count > 1 else None)


def _require_index(name: str, value: int, count: int) -> None:
    if not (isinstance(value, Integral) and 0 <= int(value) < count):
        raise InputError(f"{name} is {value!r}; it must be a whole number from 0 to {count - 1}")
