"""Batches, workers and folders, and what must not change a link's paths."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation

from linksim.core.workers import Workers
from linksim.deployment.buildings import Buildings
from linksim.errors import InputError
from linksim.io.path_sets import read_path_set
from linksim.place.landscape import Landscape
from linksim.tracing.batches import BatchStore
from linksim.tracing.points import PointGrid, PointPlan
from linksim.tracing.scene import Conditions, Scene, TraceSettings
from linksim.tracing.trace import TraceRequest, trace, trace_links
from linksim.tracing.tracer import Tracer
from linksim.tracing.weighing import reweigh, weigh

BLOCKS = Buildings(
    np.array([shapely.box(x, y, x + 18, y + 18) for x in (1, 31) for y in (1, 31)]),
    np.array([12.0, 15, 21, 30]),
    np.array(["given"] * 4),
    ids=np.array(["a", "b", "c", "007"]),
)
SCENE = Scene(Landscape(BLOCKS), TraceSettings(28, rays=5000))
SITES = np.array([[24.0, 3, 8], [3, 26, 6]])
GRID = PointPlan(PointGrid(5, 1.5), np.zeros((0, 3)), np.zeros(0))
REQUEST = TraceRequest(SCENE, SITES, GRID)
POINTS = 9 * 9 - 4 * 3 * 3


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path_set, traced = trace(REQUEST, tmp_path_factory.mktemp("whole"))
    assert traced == 2 * POINTS and path_set.path_counts.max() == 32
    return path_set


def assert_same(paths, others):
    assert len(paths) > 0
    assert all(np.array_equal(values, vars(others)[key]) for key, values in vars(paths).items())


def test_a_kill_and_a_new_site_cost_only_the_missing_links(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("linksim.tracing.trace.BATCH_POINTS", 15)
    add = BatchStore.add

    def add_and_stop(store, batch):
        add(store, batch)
        raise KeyboardInterrupt

    one_site = replace(REQUEST, sites_m=SITES[1:])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(BatchStore, "add", add_and_stop)
        trace(one_site, tmp_path)
    with pytest.raises(InputError, match="its tracing is unfinished"):
        read_path_set(tmp_path)
    assert trace(one_site, tmp_path)[1] == POINTS - 15
    assert trace(REQUEST, tmp_path)[1] == POINTS
    assert trace(REQUEST, tmp_path)[1] == 0
    assert_same(read_path_set(tmp_path).paths, whole.paths)


def test_another_material_takes_no_new_trace(whole, tmp_path):
    trace(REQUEST, tmp_path)
    stored, brick = read_path_set(tmp_path), Conditions("brick", scattering=0.1)
    with pytest.raises(InputError, match="holds a path set of other buildings or other settings"):
        trace(replace(REQUEST, conditions=brick), tmp_path)
    found, traced = trace(replace(REQUEST, conditions=brick), tmp_path, overwrite=True)
    assert traced == 0 and found.link_gain.sum() < whole.link_gain.sum()
    assert_same(reweigh(stored, brick).paths, found.paths)
    assert stored.buildings.ids.tolist() == ["a", "b", "c", "007"]


def test_another_list_loses_nothing(whole, tmp_path):
    trace(REQUEST, tmp_path)
    one_ue = replace(
        REQUEST, sites_m=SITES[:1], points=PointPlan(None, np.array([[25, 26, 4.0]]), np.zeros(1))
    )
    found, traced = trace(one_ue, tmp_path)
    assert traced == 2 and found.listed.tolist() == [True] + [False] * POINTS
    assert_same(found.select(found.grid_points, np.arange(2)), whole.paths)

    found, traced = trace(
        replace(REQUEST, points=replace(GRID, grid=PointGrid(5, 1.5, 6))), tmp_path
    )
    apart_m = np.linalg.norm(found.points_m[found.grid_points, None, :2] - SITES[:, :2], axis=2)
    assert traced == 0 and len(found.points_m) == POINTS + 1 and apart_m.min(axis=1).max() <= 6
    assert len(trace(one_ue, tmp_path, overwrite=True)[0].points_m) == 1


def test_paths_depend_neither_on_other_links_nor_on_the_workers(whole):
    points = np.array([40, 22, 3])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        found = trace_links(SCENE, SITES[::-1], whole.points_m[points], Workers(2, executor))
    assert_same(weigh(found, Conditions()), whole.select(points, np.array([1, 0])))


def test_a_dask_cluster_traces_the_same_paths(whole, tmp_path):
    from distributed import Client

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with Client(**options, threads_per_worker=2, dashboard_address=None) as client:
        found, _ = trace(REQUEST, tmp_path, Workers(None, client.get_executor(pure=False)))
        assert client.cluster.workers[0].state.executed_count >= 2
    assert_same(found.paths, whole.paths)


def gains_db(scene, sites_m, points_m):
    paths = weigh(Tracer(scene).trace(sites_m, points_m), Conditions())
    gain = np.bincount(paths.point * len(sites_m) + paths.site, paths.gain)
    return 10 * np.log10(gain).reshape(len(points_m), -1)


def test_turning_or_moving_the_map_or_swapping_the_ends_changes_no_gain():
    scene = replace(SCENE, settings=TraceSettings(28))
    sites_m = SITES[:1] + 0.13
    points_m = np.array([[5, 25, 1.5], [45, 27, 1.5], [26, 45, 1.5], [-5, 40, 1.5], [55, 12, 4]])
    found_db = gains_db(scene, sites_m, points_m)
    assert found_db.min() > -135 and np.ptp(found_db) > 25
    assert pytest.approx(found_db, abs=1) == gains_db(scene, points_m, sites_m).T
    turn = Rotation.from_euler("z", 71, degrees=True).as_matrix()
    triangles_m, sites_m, points_m = (
        places_m @ turn.T + [12_000, 9_000, 0]
        for places_m in (scene.meshes.triangles_m, sites_m, points_m)
    )
    moved = replace(scene, place=replace(scene.meshes, triangles_m=triangles_m))
    assert gains_db(moved, sites_m, points_m) == pytest.approx(found_db, abs=1)


def test_no_path_enters_a_building():
    inside_m = [(1.1, 1.1, 0.5), (18.9, 10, 0.3), (40, 18.95, 11)]
    assert len(Tracer(replace(SCENE, settings=TraceSettings(28))).trace(SITES, inside_m)) == 0


def test_a_link_in_doubt_is_traced_again_whatever_the_other_links():
    """Across a block, most power is diffuse, and a point's first few rays sample it poorly."""
    scene = Scene(Landscape(BLOCKS), TraceSettings(28, diffraction=False))
    ends_m, tracer = (
        np.array([[20, 12, 1.5], [52, 40, 1.5], [10, 52, 1.5], [40, -3, 4]]),
        Tracer(scene),
    )
    paths = weigh(tracer.trace(ends_m, ends_m + 1e-3), Conditions())
    gain_db = 10 * np.log10(np.bincount(4 * paths.site + paths.point, paths.gain, 16) + 1e-30)
    gain_db = gain_db.reshape(4, 4)
    assert np.count_nonzero((gain_db > -135) & (gain_db < -120)) >= 4
    assert np.abs(gain_db - gain_db.T)[gain_db > -135].max() < 0.6
    alone = weigh(tracer.trace(ends_m[:1], ends_m[1:2] + 1e-3), Conditions())
    assert np.array_equal(alone.matrix, paths.matrix[(paths.site == 0) & (paths.point == 1)])


def test_batches_that_wait_on_disk_give_the_same_set(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("linksim.tracing.trace.BATCH_POINTS", 15)
    monkeypatch.setattr("linksim.tracing.batches._PATHS_IN_MEMORY", 1000)
    assert_same(trace(REQUEST, tmp_path)[0].paths, whole.paths)
