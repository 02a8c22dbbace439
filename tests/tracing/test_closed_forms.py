"""Traced paths against the formulas of Friis, Fresnel and Lambert, and the knife edge."""

import math

import numpy as np
import pytest
import shapely
from scipy.special import fresnel

from linksim.channel.traced.geometry import Surface
from linksim.deployment.buildings import Buildings
from linksim.place.landscape import Landscape
from linksim.place.terrain import Terrain
from linksim.tracing.scene import Conditions, Meshes, Scene, TraceSettings
from linksim.tracing.tracer import Tracer
from linksim.tracing.weighing import weigh

SMOOTH, METAL = Conditions(scattering=0), Surface("metal", 1.0, 1e7)
GHZ = 28.0
WAVELENGTH_M = 0.299792458 / GHZ
SITE = np.array([0.0, 0.0, 10.0])
LOW, LEVEL, SHADOWED = POINTS = np.array([[60.0, 0, 1.5], [40.0, 0, 10.0], [130.0, 21.5, 10.0]])
WALL_Y_M, CORNER = 15.0, np.array([100.0, 15.0, 10.0])


def permittivity(real, c, d):
    """ITU-R P.2040, Table 3 and eq. 9b."""
    return real - 17.98j * c * GHZ**d / GHZ


CONCRETE, GLASS = permittivity(5.24, 0.0462, 0.7822), permittivity(6.31, 0.0036, 1.3394)


def reflection(eta, cosine):
    """Fresnel's coefficients for the field across, and in, the plane of incidence."""
    root = np.sqrt(eta - 1 + cosine**2)
    return (cosine - root) / (cosine + root), (eta * cosine - root) / (eta * cosine + root)


def friis(length_m):
    return WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / WAVELENGTH_M)


def blocks(*boxes):
    """Each box is west, south, east, north and height."""
    footprints = np.array([shapely.box(*box[:4]) for box in boxes])
    heights_m = np.array([box[4] for box in boxes], dtype=float)
    return Landscape(Buildings(footprints, heights_m, np.full(len(boxes), "given")))


def sheet(corners_m, surface):
    """A flat quadrilateral, alone in space."""
    triangles_m = np.array(corners_m, dtype=float)[[[0, 1, 2], [0, 2, 3]]]
    return Meshes(triangles_m, np.zeros(2, int), np.zeros(2, bool), (surface,))


def traced(place, site_m, points_m, conditions=SMOOTH, **settings):
    scene = Scene(place, TraceSettings(GHZ, **{"rays": 20_000} | settings))
    return weigh(Tracer(scene).trace([site_m], points_m), conditions)


def gains_db(paths):
    return 10 * np.log10(np.bincount(paths.point, paths.gain))


def fields_db(paths):
    """`[point, theta or phi]`: the paths added in amplitude."""
    sums = [paths.matrix[paths.point == point].sum(axis=0) for point in np.unique(paths.point)]
    return 20 * np.log10(np.abs(np.diagonal(sums, axis1=1, axis2=2)))


def knife_edge_db(start_m, edge_m, end_m):
    """The gain past a knife edge that blocks the line, by Fresnel's integrals (ITU-R P.526)."""
    length_m = math.dist(start_m, edge_m) + math.dist(edge_m, end_m)
    sine, cosine = fresnel(2 * np.sqrt((length_m - math.dist(start_m, end_m)) / WAVELENGTH_M))
    return 20 * np.log10(np.hypot(0.5 - sine, 0.5 - cosine) / np.sqrt(2) * abs(friis(length_m)))


@pytest.fixture(scope="module")
def paths():
    wall = blocks((-50, WALL_Y_M, CORNER[0], 200, 60))
    return traced(wall, SITE, POINTS, Conditions("glass", scattering=0), max_interactions=1)


def path_of_length(paths, point, length_m):
    is_there = (POINTS[paths.point] == point).all(axis=1)
    found = paths[is_there & (np.abs(paths.delay_ns * 0.299792458 - length_m) < 2e-3)]
    assert len(found) == 1
    return found[0]


def assert_matrix(found, theta, phi):
    """Within 0.1 dB and 2 degrees in both polarisations, and with nothing between them."""
    ratio = np.diag(found) / [theta, phi]
    assert 20 * np.log10(np.abs(ratio)) == pytest.approx([0, 0], abs=0.1)
    assert np.degrees(np.angle(ratio)) == pytest.approx([0, 0], abs=2)
    assert np.abs([found[0, 1], found[1, 0]]).max() < 1e-4 * abs(phi)


def test_free_space(paths):
    length_m = np.linalg.norm(LOW - SITE)
    path, down_deg = path_of_length(paths, LOW, length_m), np.degrees(np.arctan(8.5 / 60))
    assert_matrix(path.matrix, friis(length_m), -friis(length_m))
    angles = [path.aod_deg, path.zod_deg, abs(path.aoa_deg), path.zoa_deg]
    assert angles == pytest.approx([0, 90 + down_deg, 180, 90 - down_deg], abs=1e-3)


def test_ground_reflection(paths):
    length_m = np.hypot(60, 11.5)
    across, within = reflection(CONCRETE, 11.5 / length_m)
    path = path_of_length(paths, LOW, length_m)
    assert_matrix(path.matrix, within * friis(length_m), -across * friis(length_m))
    assert path.zoa_deg == pytest.approx(90 + np.degrees(np.arctan(11.5 / 60)), abs=1e-3)


def test_wall_reflection(paths):
    length_m = np.hypot(40, 2 * WALL_Y_M)
    across, within = reflection(GLASS, 2 * WALL_Y_M / length_m)
    path = path_of_length(paths, LEVEL, length_m)
    assert_matrix(path.matrix, across * friis(length_m), -within * friis(length_m))
    turn_deg = np.degrees(np.arctan(30 / 40))
    assert [path.aod_deg, path.aoa_deg] == pytest.approx([turn_deg, 180 - turn_deg], abs=1e-3)


def test_a_corner_diffracts_about_as_a_knife_edge(paths):
    path = path_of_length(paths, SHADOWED, math.dist(SITE, CORNER) + math.dist(CORNER, SHADOWED))
    found_db = 20 * np.log10(np.abs(np.diag(path.matrix)))
    assert found_db == pytest.approx([knife_edge_db(SITE, CORNER, SHADOWED)] * 2, abs=2)


def test_two_rays_add_with_their_phases():
    distances_m = np.linspace(80, 83, 13)
    found = traced(Landscape(None), SITE, [(x, 0, 1.5) for x in distances_m])
    direct_m, bounced_m = np.hypot(distances_m, 8.5), np.hypot(distances_m, 11.5)
    factors = np.column_stack(reflection(CONCRETE, 11.5 / bounced_m))[:, ::-1]
    field = friis(direct_m)[:, None] + factors * friis(bounced_m)[:, None]
    assert np.ptp(fields_db(found)[:, 1]) > 10
    assert fields_db(found) == pytest.approx(20 * np.log10(np.abs(field)), abs=0.1)


def test_a_metal_screen_is_a_knife_edge():
    screen = sheet([(0, -900, -900), (0, 900, -900), (0, 900, 0), (0, -900, 0)], METAL)
    site_m, points_m = (-100, 0, 0), [(50, 0, -depth_m) for depth_m in (0, 0.2, 1, 3)]
    expected_db = [[knife_edge_db(site_m, (0, 0, 0), point_m)] * 2 for point_m in points_m]
    found_db = fields_db(traced(screen, site_m, points_m))
    assert found_db == pytest.approx(np.array(expected_db), abs=0.35)
    assert found_db[0] == pytest.approx([20 * np.log10(abs(friis(150)) / 2)] * 2, abs=0.1)


@pytest.mark.parametrize("rise_m", [0, 25])
@pytest.mark.parametrize("side", [1, -1], ids=["shadow", "reflection"])
def test_the_field_of_a_wedge_is_continuous_across_its_boundaries(side, rise_m):
    """The line from the site over the corner at the origin, and its mirror image in the wall."""
    points_m = [(20, side * 10 + offset_m, 500 + rise_m) for offset_m in (-5e-5, 5e-5)]
    found = traced(blocks((-500, 0, 0, 500, 1000)), (-40, -20, 500), points_m, max_interactions=2)
    one, other = (found.matrix[found.point == point].sum(axis=0) for point in (0, 1))
    assert np.ptp(np.bincount(found.point)) > 0
    # The points are 0.1 mm apart, which is 0.03 radians.
    assert np.abs(one - other).max() < 0.04 * np.abs(one).max()


def test_a_small_plate_scatters_by_lamberts_law():
    plate = sheet([(0, -1, -1), (0, 1, -1), (0, 1, 1), (0, -1, 1)], METAL)
    site_m, point_m = np.array([20.0, 10, 0]), np.array([8.0, 8, 4])
    found = traced(
        plate, site_m, [point_m], Conditions(scattering=0.5), rays=400_000, diffraction=False
    )
    found = found[found.delay_ns > 1.5 * found.delay_ns.min()]
    lit, seen = (place_m[0] / np.linalg.norm(place_m) ** 3 for place_m in (site_m, point_m))
    expected = (WAVELENGTH_M / (4 * np.pi)) ** 2 * 0.5**2 * 4 * lit * seen / np.pi
    powers = (np.abs(found.matrix) ** 2).sum(axis=0)
    assert 10 * np.log10(np.diag(powers) / expected) == pytest.approx([0, 0], abs=0.3)
    assert powers[0, 1] == powers[1, 0] == 0
    for directions, place_m in ((found.departure, site_m), (found.arrival, point_m)):
        mean = np.average(directions, axis=0, weights=found.gain)
        assert mean == pytest.approx(-place_m / np.linalg.norm(place_m), abs=0.03)
    length_m = np.linalg.norm(site_m) + np.linalg.norm(point_m)
    assert np.average(found.delay_ns, weights=found.gain) * 0.2998 == pytest.approx(
        length_m, abs=0.5
    )


def test_a_slab_passes_all_at_half_a_wavelength_and_least_at_a_quarter():
    """Without loss and at normal incidence, a quarter wave passes 2n / (1 + n^2) of the field."""
    for wavelengths, share in ((1 / 2, 1.0), (1 / 4, 2 * 2 / (1 + 2**2))):
        glass = Surface("glass", 4.0, 0.0, wavelengths * WAVELENGTH_M / 2)
        pane = sheet([(0, -50, -50), (0, 50, -50), (0, 50, 50), (0, -50, 50)], glass)
        found = traced(pane, (-10, 1, 0), [(20, 1, 0)], transmission=True, diffraction=False)
        assert fields_db(found)[0] == pytest.approx(
            [20 * np.log10(share * abs(friis(30)))] * 2, abs=0.01
        )


def test_a_ridge_is_a_knife_edge():
    x_m = np.arange(-300.0, 301, 10)
    levels_m = np.tile(np.maximum(20 - np.abs(x_m) / 5, 0), (len(x_m), 1))
    hill = Landscape(None, Terrain(np.array([-300.0, -300]), 10.0, levels_m))
    site_m, points_m = (-250, 3, 25), [(150, 3, 1.5), (280, 3, 1.5), (280, 3, 12)]
    found = traced(hill, site_m, points_m)
    expected_db = [knife_edge_db(site_m, (0, 3, 20), point_m) for point_m in points_m]
    assert gains_db(found) == pytest.approx(expected_db, abs=0.3)


def two_edges_db(corners_m):
    """ITU-R P.526, 4.3, for legs of 100, 60 and 80 m, and edges that each lose over 15 dB."""
    losses_db = [
        knife_edge_db(*corners_m[k : k + 3]) - 20 * np.log10(abs(friis(length_m)))
        for k, length_m in ((0, 160), (1, 140))
    ]
    spacing_db = 10 * np.log10(160 * 140 / (60 * 240))
    return 20 * np.log10(abs(friis(240))) + sum(losses_db) - spacing_db


def test_two_roofs_in_a_row_lose_as_two_knife_edges():
    walls = blocks((99.95, -900, 100.05, 900, 14), (159.95, -900, 160.05, 900, 14))
    corners_m = [(0, 0, 10), (100, 0, 14), (160, 0, 14), (240, 0, 10)]
    found = traced(walls, corners_m[0], corners_m[3:])
    assert gains_db(found) == pytest.approx([two_edges_db(corners_m)], abs=0.3)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_path_fades_round_a_second_corner(swapped):
    """Two tall, sharp wedges."""
    tips = [[(x, y), (x - 20, -900), (x + 20, -900)] for x, y in ((100, 4), (160, 3))]
    walls = Landscape(Buildings(shapely.polygons(tips), np.full(2, 2000.0), np.full(2, "given")))
    site_m, first_m, second_m = (0, 0, 1000), (100, 4, 1000), (160, 3, 1000)
    edge_of_shadow_m = 3 - 80 / 60
    points_m = [(240, edge_of_shadow_m + y_m, 1000) for y_m in (0.1, -0.1, -1.5)]
    ends = [(point_m, [site_m]) if swapped else (site_m, [point_m]) for point_m in points_m]
    lit_db, dark_db, deep_db = (gains_db(traced(walls, *pair))[0] for pair in ends)
    assert 5 < lit_db - dark_db < 9
    expected_db = two_edges_db([site_m, first_m, second_m, points_m[2]])
    assert deep_db == pytest.approx(expected_db, abs=1)


def test_a_path_leads_round_both_corners_of_a_wall():
    """A tower's corners lose as two knife edges, and those of a thin wall as one."""
    corners_m = [(0, 0, 1000), (100, 4, 1000), (160, 4, 1000), (240, 0, 1000)]
    over_roof = traced(blocks((100, -900, 160, 900, 14)), (0, 0, 10), [(240, 0, 10)])
    tower = traced(blocks((100, -900, 160, 4, 2000)), corners_m[0], corners_m[3:])
    assert gains_db(tower) == pytest.approx([two_edges_db(corners_m)], abs=0.3)
    assert gains_db(tower) == pytest.approx(gains_db(over_roof), abs=0.01)
    wall = traced(blocks((100, -900, 100.2, 4, 2000)), corners_m[0], corners_m[3:])
    expected_db = knife_edge_db(corners_m[0], corners_m[1], corners_m[3])
    assert gains_db(wall) == pytest.approx([expected_db], abs=0.3)


@pytest.mark.parametrize("turned", [False, True], ids=["all face north", "all face the mast"])
def test_equal_houses_round_a_mast_cast_equal_shadows(turned):
    """Twelve houses of 12 x 12 x 9 m. Each UE is as far inside the shadow of a roof's far edge."""
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    facing = turns if turned else np.ones(12)
    corners = 400 * turns[:, None] + 6 * facing[:, None] * [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]
    footprints = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    houses = Landscape(Buildings(footprints, np.full(12, 9.0), np.full(12, "given")))
    edges_m = 400 + 6 / np.maximum(abs((turns / facing).real), abs((turns / facing).imag))
    distances_m = edges_m * 23.5 / 16 - 10
    points_m = np.column_stack([distances_m * turns.real, distances_m * turns.imag, [1.5] * 12])
    found_db = gains_db(traced(houses, (0, 0, 25), points_m, rays=1000))
    expected_db = knife_edge_db((0, 0, 25), (406, 0, 9), (distances_m[0], 0, 1.5))
    assert expected_db == pytest.approx(-126, abs=1)
    assert np.ptp(found_db) < 0.5 and found_db == pytest.approx(expected_db, abs=1)


def test_other_conditions_weigh_the_same_paths():
    geometry = Tracer(Scene(Landscape(None), TraceSettings(GHZ, rays=1000))).trace([SITE], [LOW])
    wet = Conditions("wood", "metal", 0, clutter_db_per_m=0.1, rain_db_per_m=0.01)
    direct_m, bounced_m = np.hypot(60, 8.5), np.hypot(60, 11.5)
    # Clutter reaches 3 m up.
    near_ground_m = np.array([1.5 / 8.5 * direct_m, 4.5 / 11.5 * bounced_m])
    lengths_m = np.array([direct_m, bounced_m])
    expected_db = 20 * np.log10(abs(friis(lengths_m))) - 0.01 * lengths_m - 0.1 * near_ground_m
    assert 10 * np.log10(weigh(geometry, wet).gain) == pytest.approx(expected_db, abs=0.01)


def test_a_distant_corner_diffracts_a_reflection_in_both_directions():
    """The far block is too thin for the point's rays, and blocks nothing."""
    place = blocks((5, 1, 390, 9, 30), (700, -8, 760, -5, 20))
    site_m, image_m, corner_m, point_m = (0, 0, 10), (0, 2, 10), (700, -5, 10), (900, -4, 10)
    length_m = math.dist(image_m, corner_m) + math.dist(corner_m, point_m)
    gains = []
    for one_m, other_m in (site_m, point_m), (point_m, site_m):
        found = traced(place, one_m, [other_m], rays=100_000)
        gains.append(found.gain[np.abs(found.delay_ns * 0.299792458 - length_m) < 2e-4].sum())
    assert gains[0] > 0 and gains[0] == pytest.approx(gains[1], rel=0.01, abs=0)
