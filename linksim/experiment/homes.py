"""Each home's answer: its rates, its chance of service, and where its receiver goes."""

import numpy as np
import pandas as pd

from linksim.beams.named import sector_labels
from linksim.core.geometry import direction
from linksim.errors import InputError
from linksim.experiment.service import StoredRun, column_prefix, targets_mbps
from linksim.io.positions import to_earth
from linksim.scenario.antennas.devices import sector_ids

SURE = 0.99  # A home with this chance is given no cause.
_MOUNT = ["mount", "x_m", "y_m", "height_m"]
_SAME_LOBE = np.cos(np.radians(15))  # Two aims that are closer than this count as one.


def homes_table(result: StoredRun) -> pd.DataFrame:
    """A row for each pair and home, as docs/homes.md describes it."""
    scenario = result.scenario
    if not scenario.deployment.homes:
        raise InputError(f"{scenario.source.path}: has no [homes]")
    return pd.concat([_of_pair(result, pair) for pair in scenario.pairs], ignore_index=True)


def _of_pair(result: StoredRun, pair: str) -> pd.DataFrame:
    settings, deployment = (variant := result.scenario.of(pair)).settings, variant.deployment
    assert deployment.homes
    rates = {
        f"{name}_mbps": f"{column_prefix(settings, name)}throughput_mbps"
        for name in ("downlink", "uplink")
        if settings.radio.direction in (name, "both")
    }
    reasons = [f"{name}_shortfall" for name in targets_mbps(settings)]
    wanted = [
        "drop",
        "ue",
        "active",
        *_MOUNT,
        "sector",
        "bearing_deg",
        "downtilt_deg",
        "chance",
        *reasons,
    ]
    rows = result.read("ues", [*wanted, *rates.values()], pair=pair)
    usual = _usual_installation(rows)
    chance, is_linked = rows.groupby("ue").chance.mean().round(3), usual.sector >= 0
    x_m, y_m, origin = usual.x_m.to_numpy(), usual.y_m.to_numpy(), deployment.origin
    latitude, longitude = np.round(to_earth(x_m, y_m, origin), 7) if origin else (np.nan, np.nan)
    table = pd.DataFrame(
        {
            "pair": pair,
            "id": np.array(deployment.homes.ids)[usual.index],
            "latitude": latitude,
            "longitude": longitude,
            "mount": usual.mount.astype(str),
            "height_m": usual.height_m.round(2),
            "sector": np.array([*sector_labels(sector_ids(deployment)), ""])[usual.sector],
            "downlink_mbps": np.nan,
            "uplink_mbps": np.nan,
            "chance": chance,
            "cause": _causes(rows, reasons).reindex(usual.index).fillna("sector load"),
            "azimuth_deg": ((90 - usual.bearing_deg).round(1) % 360).where(is_linked),
            "elevation_deg": (0 - usual.downtilt_deg.round(1)).where(is_linked),
        }
    )
    table["cause"] = table.cause.where(chance < SURE, "")
    usual_load = _load_over_usual(rows, deployment.homes.active_share)
    for name, column in rates.items():
        table[name] = (rows[column] * usual_load).groupby(rows.ue).median().round(1)
    return table if origin else table.assign(x_m=x_m.round(2), y_m=y_m.round(2))


def _load_over_usual(rows: pd.DataFrame, active_share: float) -> pd.Series:
    """The homes that shared a row's sector, over the median of that number."""
    in_sector = rows.groupby(["drop", "sector"]).active
    others = in_sector.transform("sum") - rows.active
    return (1 + others) / (1 + (active_share * (in_sector.transform("size") - 1)).round())


def _usual_installation(rows: pd.DataFrame) -> pd.DataFrame:
    """By home, a row with its commonest sector, a usual aim for that, and their commonest mount.

    Drops without a link count only for a home that never has one.
    """
    rows = rows[(rows.sector >= 0) | (rows.groupby("ue").sector.transform("max") < 0)]
    rows = _commonest(rows, ["ue", "sector"])
    aims = direction(90 + rows.downtilt_deg.to_numpy(), rows.bearing_deg.to_numpy())
    aims = pd.DataFrame(aims, rows.index)
    closeness = (aims * aims.groupby(rows.ue).transform("mean")).sum(axis=1)
    middle = aims.loc[closeness.groupby(rows.ue).transform("idxmax")].to_numpy()
    rows = _commonest(rows[(aims * middle).sum(axis=1) > _SAME_LOBE], ["ue", *_MOUNT])
    return rows.loc[closeness[rows.index].groupby(rows.ue).idxmax()].set_index("ue")


def _commonest(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Each home's rows that have its commonest values in these columns."""
    groups = rows.groupby(columns, observed=True)
    commonest = groups.ue.transform("size").groupby(rows.ue).idxmax()
    return rows[groups.ngroup().isin(groups.ngroup()[commonest])]


def _causes(rows: pd.DataFrame, reasons: list[str]) -> pd.Series:
    """By home, its commonest reason for a miss. One that never missed can only meet more load."""
    misses = rows.melt("ue", reasons).astype({"value": str})
    counts = misses[misses.value != ""].value_counts(["ue", "value"]).reset_index()
    return counts.drop_duplicates("ue").set_index("ue").value
