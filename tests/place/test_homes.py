"""Homes from footprints: their mounts, the installer's choice, and the files that a run writes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import linksim
from linksim.deployment.buildings import Buildings
from linksim.deployment.homes import Mounts
from linksim.experiment.homes import _usual_installation
from linksim.place.homes import homes_in
from linksim.place.plausible import Draw
from linksim.report.terminal import answer_text
from linksim.scenario.notes import scenario_notes
from linksim.scenario.overview import overview
from linksim.scenario.places.scenes import scene_request
from tests import scenarios
from tests.figures import blank_figures
from tests.place.maps import ORIGIN, write_shapes

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
COLUMNS = "pair id latitude longitude mount height_m sector downlink_mbps uplink_mbps chance cause"


def blocks(*rows):
    ids, boxes, heights_m = zip(*rows, strict=True)
    shapes, given = shapely.box(*np.transpose(boxes)), np.full(len(ids), "given")
    return Buildings(shapes, np.array(heights_m, float), given, ids=np.array(ids))


def points(homes, home, kind):
    mounts = homes.mounts
    return sorted(map(tuple, mounts.points_m[(mounts.home == home) & (mounts.kind == kind)]))


def test_a_building_has_points_on_its_roof_and_its_free_facades():
    buildings = blocks(
        ("z", (0, 0, 10, 8), 6),
        ("tower", (10, 0, 40, 30), 9),
        ("shed", (60, 0, 63, 2), 2),
        ("tower", (20, 10, 30, 20), 30),
    )
    homes = homes_in(buildings, ["roof", "facade"], 2, 0, 1)
    assert homes.ids == ("z", "tower", "shed")
    assert points(homes, 0, "roof") == [(1, 1, 8), (1, 7, 8), (9, 1, 8), (9, 7, 8)]
    assert points(homes, 0, "facade") == [(-0.5, 4, 5), (5, -0.5, 5), (5, 8.5, 5)]
    assert (25, 15, 32) in points(homes, 1, "roof")
    assert {z for _, _, z in points(homes, 1, "facade")} == {8}
    assert points(homes, 2, "roof") == [(61.5, 1, 4)]
    assert homes_in(buildings, ["roof"], 1, 20, 1).ids == ("z", "tower")


def test_a_home_that_is_walled_in_stays_on_the_list():
    buildings = blocks(("in", (10, 10, 20, 20), 5), ("round", (0, 0, 30, 30), 4))
    assert homes_in(buildings, ["facade"], 1, 0, 1).mounts.kind.tolist() == ["none"] + 4 * [
        "facade"
    ]


def street(folder, **changes):
    """A tall block hides the south of a long house from the west, and the north from the east."""
    buildings = write_shapes(
        folder / "street.geojson",
        (shapely.box(-5, -20, 5, 20), {"id": "=1+1", "height": 6}),
        (shapely.box(-30, -60, -20, 2), {"id": "007", "height": 40}),
        (shapely.box(20, -2, 30, 60), {"id": "Ö, 3", "height": 40}),
    )
    sites = pd.DataFrame({"name": ["West", "East"], "x_m": [-150, 150], "bearing_deg": [0, 180]})
    keys = {
        "scene": {"origin": ORIGIN, "buildings": buildings, "rays": 1000},
        "layout": {"site_file": sites.assign(y_m=0, height_m=15)},
        "homes": {"mounts": ["roof"]},
        "service.downlink_mbps": 50,
        "radio.carrier_ghz": 28,
        "uncertainty.scenes": 2,
        "compare.pairs": ["dft/dft"],
        "drops": 2,
    }
    return linksim.load_scenario(Path(shutil.copy(scenarios.SMALL, folder)), keys | changes)


def test_mounts_follow_a_scenes_heights(tmp_path):
    place = street(tmp_path, homes={}, **{"uncertainty.height_error_m": 3}).deployment.place
    mounts = place.homes.mounts
    request = scene_request(place, Draw(place.ranges, 1, 0), place.masts_m, mounts.points_m)
    roofs_m = request.scene.place.buildings.height_m
    assert np.abs(roofs_m - [6, 40, 40]).max() > 1
    expected_m = roofs_m[mounts.home] + np.where(mounts.kind == "roof", 1, -1)
    assert request.points.listed_m[:, 2] == pytest.approx(expected_m.clip(1.5))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Each mast alone, beside both."""
    folder = tmp_path_factory.mktemp("homes")
    variants = {}
    for name, x_m, bearing_deg in (("West", -150, 0), ("East", 150, 180)):
        (path := folder / f"{name}.csv").write_text(
            f"name,x_m,y_m,height_m,bearing_deg\n{name},{x_m},0,15,{bearing_deg}\n"
        )
        variants[name] = {"set": {"layout.site_file": str(path)}}
    scenario = street(folder, **{"compare.variants": variants})
    return linksim.simulate(scenario, folder / "run", workers=1)


def test_each_site_list_gets_the_corner_that_sees_its_mast(result):
    house = result.homes.set_index(["id", "pair"]).loc["=1+1"]
    west, east = house.loc["West"], house.loc["East"]
    # The corners are 19 m north and south, and a degree of latitude is 110,574 m at the equator.
    assert [110_574 * west.latitude, 110_574 * east.latitude] == pytest.approx([19, -19], abs=0.1)
    assert (west.sector, east.sector, west.mount, west.height_m) == ("West", "East", "roof", 7)
    assert [west.azimuth_deg, east.azimuth_deg] == pytest.approx([262.6, 82.6], abs=2)
    assert west.elevation_deg == pytest.approx(3.1, abs=1.5)
    share = result.value("West", metric="service").value
    assert share == pytest.approx(100 * result.homes.query("pair == 'West'").chance.mean(), abs=0.1)


@pytest.mark.parametrize(
    ("tilts_deg", "sector", "north_m"), [((25, 3), "East", -19), ((3, 25), "West", 19)]
)
def test_the_mount_is_the_corner_that_sees_the_mast_whose_beams_reach_it(
    tmp_path, tilts_deg, sector, north_m
):
    sites = pd.DataFrame({"name": ["West", "East"], "x_m": [-150, 150], "bearing_deg": [0, 180]})
    keys = {"layout": {"site_file": sites.assign(y_m=0, height_m=15, downtilt_deg=tilts_deg)}}
    keys |= {"bs.rows": 8, "bs.codebooks.dft.elevation_deg": [-3, 3], "uncertainty.scenes": 1}
    house = linksim.simulate(street(tmp_path, **keys), workers=1).homes.iloc[0]
    assert (house.sector, 110_574 * house.latitude) == (sector, pytest.approx(north_m, abs=0.1))


def test_choosing_among_mounts_does_not_beat_free_space(tmp_path):
    house = write_shapes(tmp_path / "house.geojson", (shapely.box(-9, -9, 9, 9), {"height": 6}))
    site = pd.DataFrame({"x_m": [-500], "y_m": 0, "height_m": 30, "bearing_deg": 0})
    scene = {"origin": ORIGIN, "buildings": house, "max_interactions": 0, "clutter_db_per_m": 0}
    keys = {"scene": scene | {"rays": 1000}, "layout": {"site_file": site}, "drops": 8}
    keys |= {"uncertainty.scenes": 8, "uncertainty.unexplained_db": 8, "search.method": "genie"}
    result = linksim.simulate(street(tmp_path, **keys), workers=1)
    loss_db = result.samples.dropna(subset="path_loss_db").groupby("drop").path_loss_db.mean()
    assert loss_db.std(ddof=0) == pytest.approx(8, abs=0.3)
    assert loss_db.mean() == pytest.approx(32.45 + 20 * np.log10(28 * 500), abs=0.3)


def test_an_installer_moves_on_only_for_more_than_a_decibel():
    mounts = Mounts(np.zeros((7, 3)), np.array([0, 0, 0, 1, 1, 2, 2]), np.full(7, "roof"))
    level_db = np.array([-3, -0.9, 0, -1.1, 0, -np.inf, -np.inf])
    assert mounts.best(10 ** (level_db / 10)).tolist() == [1, 4, 5]


def test_the_listed_aim_is_not_that_of_a_few_scenes_that_share_a_mount():
    rows = pd.DataFrame({"x_m": [1, 1, 2, 3, 4], "bearing_deg": [200, 200, 9, 10, 11]})
    rows = rows.assign(ue=0, sector=0, mount="roof", y_m=0, height_m=7, downtilt_deg=0)
    assert _usual_installation(rows).bearing_deg[0] == pytest.approx(10, abs=1)


def test_the_list_and_the_layer_keep_the_users_ids(result):
    page = linksim.write_report(linksim.load_result(result.folder))
    listed = pd.read_csv(page.with_name("homes.csv"), dtype={"id": str})
    assert list(listed) == [*COLUMNS.split(), "azimuth_deg", "elevation_deg"]
    assert listed.id.tolist() == ["'=1+1", "007", "Ö, 3"] * 3
    meta, _, shapes, fields = pyogrio.raw.read(page.parent / "maps/homes.geojson")
    assert list(meta["fields"]) == list(listed) and meta["geometry_type"] == "Polygon"
    assert fields[1].tolist() == ["=1+1", "007", "Ö, 3"] * 3
    assert shapely.contains_xy(shapely.from_wkb(shapes), listed.longitude, listed.latitude).all()
    assert "007" in pyogrio.raw.read(page.parent / "maps/buildings.geojson")[3][0]
    opening = page.read_text(encoding="utf-8").partition('id="result"')[2].partition("</section")[0]
    assert "Chance of 50 Mbit/s down" in opening
    served = result.homes.query("pair == 'dft/dft'").chance.sum()
    headline = f"{served:.0f} of 3 homes can order 50 Mbit/s down."
    assert 1 < served < 2.5
    assert f">{headline}</p>" in page.read_text("utf-8")
    assert answer_text(result).startswith(headline)


def test_a_shed_is_no_home_and_is_counted_in_a_note(tmp_path):
    house, shed = shapely.box(0, 20, 8, 24), shapely.box(20, 20, 23, 26)
    file = write_shapes(tmp_path / "two.geojson", *((one, {"HAUTEUR": 3}) for one in (shed, house)))
    scenario = street(tmp_path, **{"scene.buildings": file})
    assert shapely.area(scenario.deployment.homes.footprints) == pytest.approx([32], rel=0.02)
    assert any("1 of 2 buildings are smaller than 25" in note for note in scenario_notes(scenario))
    assert "Heights are read from the column 'HAUTEUR'." in overview(scenario)
    stored = linksim.load_result(linksim.simulate(scenario, tmp_path / "run", workers=1).folder)
    with blank_figures():
        page = linksim.write_report(stored).read_text("utf-8")
    assert "1 of 2 buildings are smaller than 25" in page and "HAUTEUR" in page


def test_a_footprint_that_is_given_twice_is_counted_in_a_note(tmp_path):
    house, other = shapely.box(0, 20, 8, 24), shapely.box(20, 20, 28, 24)
    shapes = ((one, {"height": 3}) for one in (house, other, house.reverse()))
    scenario = street(
        tmp_path, **{"scene.buildings": write_shapes(tmp_path / "a.geojson", *shapes)}
    )
    assert any("repeated by 1 of 3 homes" in note for note in scenario_notes(scenario))


def test_a_resumed_run_gives_the_same_homes(result, tmp_path):
    linksim.simulate(result.scenario.with_settings({"drops": 1}), tmp_path / "run", workers=1)
    resumed = linksim.simulate(result.scenario, tmp_path / "run", workers=1, resume=True)
    pd.testing.assert_frame_equal(resumed.homes, result.homes)
