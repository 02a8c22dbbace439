"""Who is served: the map of the homes, their list and their layer for GIS programs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from linksim.beams import named
from linksim.experiment.result import Result
from linksim.report.coverage.geojson import geojson
from linksim.report.page.content import MISSING, Table, number, sentences
from linksim.report.page.maps import NO_LINK, NO_VALUE, Layer, Map
from linksim.report.page.spreadsheet import frame_csv
from linksim.report.ranking import challenger
from linksim.report.sections.maps import deployment_map, sector_labels
from linksim.report.service_text import targets_text
from linksim.scenario.antennas.devices import sector_ids
from linksim.scenario.resolved import ResolvedScenario

LIST, LAYER = "homes.csv", "maps/homes.geojson"
FILES = {
    LIST: "each home's rates, chance, mount and aim",
    LAYER: "the same on the footprints, for QGIS",
}
_CHANCES = {
    "90% or more": "#2166ac",
    "50 to 90%": "#8fc1de",
    "10 to 50%": "#f6b26b",
    "under 10%": "#c2410c",
    NO_VALUE: "#d5d9de",
}
_LEAST_CHANCES = 0.9, 0.5, 0.1, 0.0
_SAFE = "seldom misses"
_LISTED_HOMES, _SHOWN_HOMES = 100, 10


def home_shapes(scenario: ResolvedScenario) -> np.ndarray:
    """`[home]`: its footprint. A listed home has that of the building under it, or is a point."""
    homes, place = scenario.deployment.homes, scenario.deployment.place
    assert homes
    if homes.footprints is not None:
        return homes.footprints
    shapes = shapely.points(homes.mounts.points_m[:, :2])
    if place and place.buildings:
        home, building = place.buildings.under(homes.mounts.points_m)
        # Homes in one building would hide each other.
        if len(set(home)) == len(set(building)) == len(shapes):
            shapes[home] = place.buildings.footprints[building]
    return shapes


def home_files(result: Result) -> dict[str, bytes]:
    """The content of `FILES`."""
    scenario, rows = result.scenario, result.homes
    shapes = np.tile(home_shapes(scenario), len(scenario.pairs))
    layer = geojson(shapes, rows.to_dict("records"), scenario.deployment.origin, digits=7)
    return {LIST: frame_csv(rows), LAYER: layer}


def chance_layer(title: str, chance: Any) -> Layer:
    """Homes by their `chance[home]`, from 0 to 1."""
    names = list(_CHANCES)
    classes = np.select([np.asarray(chance) >= low for low in _LEAST_CHANCES], names[:-1], NO_VALUE)
    key = {name: color for name, color in _CHANCES.items() if name != NO_VALUE or name in classes}
    return Layer(title, classes.tolist(), key)


def homes_map(result: Result, pair: str, *first: Layer) -> Map:
    """The homes under one pair, after any layers that should come `first`."""
    scenario, rows = result.scenario.of(pair), _rows(result, pair)
    labels = named.sector_labels(sector_ids(scenario.deployment))
    servers = [labels.index(label) if label else -1 for label in rows.sector]
    names = np.array([*sector_labels(scenario.deployment), NO_LINK])[servers].tolist()
    by_sector = rows.chance.groupby(servers).agg(["size", "sum"])
    return deployment_map(
        scenario,
        "homes",
        home_shapes(scenario),
        [_text(home, name) for home, name in zip(rows.itertuples(), names, strict=True)],
        [*first, *_layers(result, pair, names)],
        servers,
        {
            k: f"It serves {served:.0f} of its {size} homes."
            for k, size, served in by_sector.itertuples()
        },
        caption=sentences(
            "An arrow is a sector.", "North is up." if scenario.deployment.origin else None
        ),
    )


def doubtful_homes_table(result: Result, pair: str) -> Iterator[Table]:
    """The homes with the lowest chances, if any has a cause to miss."""
    rows = _rows(result, pair)
    rows = rows[rows.cause != ""].sort_values("chance", kind="stable").head(_LISTED_HOMES)
    if len(rows):
        yield Table(
            f"Homes with the lowest chances with {pair}",
            ["Home", "Sector", "Cause", "Chance (%)", "Down (Mbit/s)", "Up (Mbit/s)"],
            [
                [
                    *(home.id, home.sector or MISSING, home.cause, number(100 * home.chance, 0)),
                    *(number(home.downlink_mbps, 1), number(home.uplink_mbps, 1)),
                ]
                for home in rows.itertuples()
            ],
            f"{LIST} has every home, under every pair.",
            text_columns=3,
            name="service-misses",
            deciding=2,
            shown_rows=_SHOWN_HOMES,
        )


def _rows(result: Result, pair: str) -> pd.DataFrame:
    return result.homes[result.homes.pair == pair].reset_index(drop=True)


def _layers(result: Result, pair: str, sectors: list[str]) -> Iterator[Layer]:
    settings, rows = result.scenario.settings, _rows(result, pair)
    yield chance_layer(f"Chance of {targets_text(settings)} with {pair}", rows.chance)
    causes = rows.cause.where(rows.chance < _LEAST_CHANCES[0], _SAFE).tolist()
    layer = Layer.of_names(f"Cause of a miss with {pair}", causes)
    key = {**layer.key} | ({_SAFE: _CHANCES[NO_VALUE]} if _SAFE in causes else {})
    yield Layer(layer.title, causes, key, "No cause is shown from a chance of 90%.")
    for name in ("downlink", "uplink"):
        if (mbps := rows[f"{name}_mbps"]).notna().any():
            yield Layer.of_values(f"Median {name} rate with {pair} (Mbit/s)", mbps)
    baseline = str(settings.compare.baseline)
    if rival := pair if pair != baseline else challenger(result):
        gain = 100 * (_rows(result, rival).chance - _rows(result, baseline).chance)
        title = f"Gain of {rival} over {baseline} in chance (points)"
        yield Layer.of_values(title, gain, f"Blue is better with {rival}.", diverging=True)
    yield Layer.of_names(f"Serving sector with {pair}", sectors)


def _text(home: Any, sector: str) -> str:
    if not home.sector:
        return f"{home.id}: no sector is heard."
    rates = {"down": home.downlink_mbps, "up": home.uplink_mbps}
    gets = " and ".join(f"{mbps:,.0f} Mbit/s {way}" for way, mbps in rates.items() if mbps >= 0)
    where = "" if home.mount == "listed" else f"on the {home.mount}, {home.height_m:.1f} m high, "
    return sentences(
        f"{home.id}: a chance of {number(100 * home.chance, 0)}%, with a median of {gets}.",
        f"Its receiver is {where}aimed at azimuth {home.azimuth_deg:.0f}°, for {sector}.",
        f"The commonest cause of a miss: {home.cause}." if home.cause else None,
    )
