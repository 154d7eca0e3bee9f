"""Times over the ground, against closed forms, scikit-image and networkx."""

import math
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from skimage.graph import MCP_Geometric

import geoloc as gl
from geoloc.network.storage import load_costs, save_costs
from geoloc.terrain.search import Ground
from tests.network.towns import CORNER, lines, points, trip
from tests.terrain.ground import centres, step_graph, write_raster

SPEEDS = {0: 0, 1: 5, 2: 3.5, 3: 1.2, 4: 40}


def square(side):
    return points((0, 0), (side, side)).dissolve().envelope


@pytest.mark.parametrize(("neighbours", "excess"), [(8, 0.0824), (16, 0.0275)])
def test_even_ground(neighbours, excess):
    terrain = gl.Terrain(area=square(20_100), speeds=4, neighbours=neighbours)
    times = np.asarray(terrain.travel_time(points((10_050, 10_050))))
    straight = np.hypot(*np.mgrid[-100:101, -100:101]) * 1.5
    ratio = times[straight > 0] / straight[straight > 0]
    assert ratio.min() == pytest.approx(1)
    assert ratio.max() == pytest.approx(1 + excess, abs=2e-4)


def test_a_limit_includes_its_end():
    terrain, site = gl.Terrain(area=square(6000)), points((50, 50))
    hour = points((5050, 50))
    costs = terrain.costs(hour, pd.concat([hour, site], ignore_index=True), cutoff=60)
    assert costs._costs.tolist() == [0, pytest.approx(60)]
    assert costs._costs[1] <= 60
    reach = terrain.isochrones(site, [60]).geometry[0]
    assert [reach.contains(one) for one in points((5050, 50), (5150, 50)).geometry] == [True, False]
    assert reach.area == pytest.approx(math.pi * 5000**2 / 4, rel=0.02)


def test_a_slope(tmp_path):
    heights = write_raster(tmp_path / "z.tif", np.tile(10.0 * np.arange(40), (9, 1)))
    terrain, ends = gl.Terrain(elevation=heights), points((50, 450), (3050, 450))
    up, down = 3 / 3.5234 * 60, 3 / 5 * 60
    assert_allclose(terrain.costs(ends, ends), [[0, up], [down, 0]], rtol=1e-4)
    assert_allclose(terrain.costs(ends, ends, direction="from_site"), [[0, down], [up, 0]], 1e-4)
    # A road is no way round the hill for a walker, and a car does not feel it.
    road = lines([(50, 450), (3050, 450)])
    for options, right in (
        ({"mode": "walk", "speed": 6}, up * 5 / 6),
        ({"mode": "walk", "speed": 6, "elevation": heights}, up * 5 / 6),
        ({"speed": 60}, 3),
    ):
        joined = gl.Terrain(elevation=heights, roads=gl.Network.from_lines(road, **options))
        assert joined.costs(ends, ends).iloc[0, 1] == pytest.approx(right, 1e-4)


@pytest.mark.parametrize("river", ["cover", "line", "polygon"])
def test_a_river_with_one_bridge(tmp_path, river):
    cover = np.ones((50, 41))
    cover[:, 20] = river != "cover"
    banks = lines([(2050, -100), (2050, 5100)])
    options = {"barriers": {"line": banks, "polygon": banks.buffer(10)}.get(river)}
    options |= {"land_cover": write_raster(tmp_path / "c.tif", cover), "speeds": SPEEDS}
    ends = (1950, 50), (2150, 50)
    assert trip(gl.Terrain(**options), *ends) == np.inf
    bridge = gl.Network.from_lines(lines([(1950, 4050), (2150, 4050)]), speed=12)
    terrain = gl.Terrain(roads=bridge, **options)
    assert trip(terrain, *ends) == pytest.approx(48 + 1 + 48)
    route = terrain.routes(points(ends[0]), points(ends[1])).geometry[0]
    assert_allclose(np.array(route.coords) - CORNER, [ends[0], (1950, 4050), (2150, 4050), ends[1]])


@pytest.mark.parametrize("neighbours", [8, 16])
@pytest.mark.parametrize("flip", [1, -1])
def test_no_step_crosses_a_diagonal_river(tmp_path, neighbours, flip):
    cover = write_raster(tmp_path / "c.tif", 1 - np.eye(12)[::flip])
    terrain = gl.Terrain(cover, speeds=SPEEDS, neighbours=neighbours)
    times = np.asarray(terrain.travel_time(centres((12, 12), (0 if flip > 0 else 11, 11))))
    assert_array_equal(np.isfinite(times)[::flip], np.triu(np.ones((12, 12), bool), 1))


@pytest.mark.parametrize("seed", range(30))
def test_no_winding_river_leaks_whatever_its_width(seed):
    rng = np.random.default_rng(seed)
    course = lines(np.c_[rng.uniform(900, 2100, 8), np.linspace(-300, 3300, 8)])
    ponds = course.sample_points(6, rng=rng).buffer(rng.uniform(30, 200))
    river = course if seed < 5 else course.buffer(rng.uniform(1, 90)).union(ponds)
    terrain = gl.Terrain(area=square(3000), barriers=river)
    assert trip(terrain, (50, 1500), (2950, 1500)) == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_eight_neighbours_agree_with_scikit_image(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cover = rng.integers(1, 5, (70, 90))
    cover[10:60:9, 5:80] = 0  # walls that touch at no corner, between which scikit-image slips
    cells = [(0, 0), *zip(rng.choice([5, 33, 66], seed), rng.integers(90, size=seed), strict=True)]
    terrain = gl.Terrain(write_raster(tmp_path / "c.tif", cover), speeds=SPEEDS, neighbours=8)
    paces = np.array([np.inf, *(6 / SPEEDS[k] for k in range(1, 5))])[cover]
    right = MCP_Geometric(paces).find_costs(cells)[0]
    times = terrain.travel_time(centres(cover.shape, *cells))
    assert_allclose(times, np.where(np.isinf(right), np.nan, right), rtol=1e-6)


def rough(folder, seed, neighbours=16, relief=25, **options):
    rng = np.random.default_rng(seed)
    cover = rng.choice(5, (17, 21), p=[0.22, 0.3, 0.2, 0.2, 0.08])
    heights = rng.normal(0, relief, cover.shape).astype(np.float32).astype(float)
    table = pd.DataFrame({"class": list(SPEEDS), "speed": SPEEDS.values()})
    terrain = gl.Terrain(
        write_raster(folder / "c.tif", cover),
        speeds=table.assign(mode=["WALKING"] * 4 + ["MOTORIZED"]),
        elevation=write_raster(folder / "z.tif", heights),
        neighbours=neighbours,
        **options,
    )
    graph = step_graph(table["speed"].to_numpy()[cover], heights, neighbours, cover != 4)
    return terrain, graph, centres(cover.shape, *graph)


@pytest.mark.parametrize(("seed", "relief"), [(0, 25), (1, 25), (2, 110)])
@pytest.mark.parametrize("neighbours", [8, 16])
def test_rough_ground_agrees_with_networkx(tmp_path, seed, neighbours, relief):
    """The steepest ground has steps of days, which lie many laps ahead in the queue."""
    terrain, graph, places = rough(tmp_path, seed, neighbours, relief)
    right = nx.floyd_warshall_numpy(graph)
    right[right > 1e7] = np.inf
    assert_allclose(terrain.costs(places, places[::9]), right[:, ::9], rtol=1e-6)
    assert_allclose(terrain.costs(places[::9], places), right[::9], rtol=1e-6)
    assert_allclose(terrain.costs(places, places[::9], direction="from_site"), right[::9].T, 1e-6)


def with_roads(folder, seed):
    rng = np.random.default_rng(seed)
    roads = lines(*rng.uniform(-200, 2200, (4, 3, 2)), oneway=["yes", "no", "no", "no"])
    terrain = rough(folder, seed, roads=gl.Network.from_lines(roads, join="crossings"))[0]
    return terrain, *(points(*rng.uniform(-150, 2000, (n, 2))) for n in (150, 25))


@pytest.mark.parametrize("limits", [{"nearest": 4}, {"cutoff": 9}, {"nearest": 3, "cutoff": 12}])
@pytest.mark.parametrize("seed", range(3))
def test_sparse_costs_are_the_nearest_of_the_whole(tmp_path, seed, limits):
    terrain, demand, sites = with_roads(tmp_path, seed)
    whole = terrain.costs(demand, sites).to_numpy()
    save_costs(terrain.costs(demand, sites, **limits), tmp_path)
    sparse = load_costs(tmp_path, Ground)
    for row, costs in enumerate(whole):
        order = np.argsort(costs, kind="stable")
        within = np.isfinite(costs) & (costs <= max(costs.min(), limits.get("cutoff", np.inf)))
        count = min(limits.get("nearest", 99), within.sum())
        assert_array_equal(sparse._sites[slice(*sparse._starts[row : row + 2])], order[:count])
        assert (costs[order[count:]] >= sparse._floor[row]).all()
    assert_array_equal(sparse.to_frame(), whole)
    assert_array_equal(sparse._source.rows(np.arange(3)), whole[:3])
    site, cost = sparse._source.nearest(np.arange(25))
    assert_array_equal(cost, whole.min(axis=1))
    assert_array_equal(site, np.where(np.isfinite(cost), whole.argmin(axis=1), -1))
    assert_array_equal(terrain.routes(demand, sites)["cost"], cost)


@pytest.mark.parametrize("limits", [{}, {"cutoff": 9}])
def test_a_cluster_gives_the_same_bits(tmp_path, client, limits):
    terrain, *ends = with_roads(tmp_path, 0)
    here, there = (terrain.costs(*ends, client=one, **limits) for one in (None, client))
    assert_array_equal(getattr(here, "_costs", here), getattr(there, "_costs", there))


def test_a_queue_that_runs_out_of_room_grows():
    terrain = gl.Terrain(area=square(10_000))
    sites = centres((100, 100), *np.argwhere(np.ones((100, 50))))
    assert_allclose(
        np.asarray(terrain.travel_time(sites))[7], 1.2 * np.arange(-49, 51).clip(0), 1e-6
    )


def test_a_road_keeps_its_length_and_is_joined_anywhere():
    zigzag = lines([(50 + 40 * i, 50 + 30 * (i % 2)) for i in range(201)])  # 10 km within 8
    terrain = gl.Terrain(area=square(9000), roads=gl.Network.from_lines(zigzag, speed=60))
    assert trip(terrain, (50, 50), (8050, 50)) == pytest.approx(10)
    assert trip(terrain, (4050, 1050), (50, 50)) == pytest.approx(12 + 5, abs=0.2)
    assert terrain.routes(points((50, 50)), points((8050, 50))).length[0] == pytest.approx(10_000)
    assert len(terrain.roads) == 1


def test_one_way_roads_tunnels_and_ferries():
    def joined(**columns):
        paths = [(50, 50), (6050, 50)], [(50, 950), (150, 950)]
        layer = lines(*paths, **{key: [value, None] for key, value in columns.items()})
        return gl.Terrain(area=square(7000), roads=gl.Network.from_lines(layer, speed=60))

    ends = points((50, 50), (6050, 50))
    assert_allclose(joined(oneway="yes").costs(ends, ends), [[0, 6], [72, 0]])
    for terrain in (joined(tunnel="yes"), joined(route="ferry", duration="6")):
        assert trip(terrain, (50, 50), (6050, 50)) == pytest.approx(6)
        assert trip(terrain, (1050, 50), (6050, 50)) == pytest.approx(12 + 6)


def test_a_road_beside_a_river_leads_nobody_across():
    river, road = lines([(-100, 1030), (3100, 1030)]), lines([(0, 1010), (3000, 1010)])
    terrain = gl.Terrain(area=square(3000), barriers=river, roads=gl.Network.from_lines(road))
    assert trip(terrain, (1550, 950), (1550, 1150)) == np.inf
    # This home is in the river's cell, and nearer to the centre of a cell on the other bank.
    terrain = gl.Terrain(area=square(3000), barriers=river)
    assert trip(terrain, (1550, 1040), (1550, 2150)) == pytest.approx(1110 * 0.012)


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (gl.TotalCost(), lambda trips: np.sum(trips, axis=1).min()),
        (gl.Coverage(8), lambda trips: np.less_equal(trips, 8).sum(axis=1).max()),
        (gl.MaxCost(), lambda trips: np.max(trips, axis=1).min()),
    ],
)
def test_models_on_sparse_costs_match_enumeration(tmp_path, objective, best):
    terrain, demand, sites = with_roads(tmp_path, 1)
    whole = terrain.costs(demand, sites)
    demand = demand[np.isfinite(whole).sum(axis=1) > 15]
    trips = [whole.loc[demand.index, list(pair)].min(axis=1) for pair in combinations(whole, 2)]
    plan = gl.solve(gl.Problem(terrain.costs(demand, sites, nearest=8)), objective, p=2, gap=0)
    assert plan.value == pytest.approx(best(trips))


def test_the_travel_criterion_and_candidates_on_a_terrain():
    lake = points((1500, 1500)).buffer(600)
    terrain, clinic = gl.Terrain(area=square(3000), barriers=lake), points((50, 1550))
    far = gl.Criterion(clinic, measure="travel", prefer="high", range=(0, 100))
    surface = gl.overlay(
        {"far": far}, {"far": 1}, area=square(3000), cell_size=100, network=terrain
    )
    times = np.asarray(terrain.travel_time(clinic))
    assert_allclose(surface.read()[0][np.isfinite(times)], times[np.isfinite(times)] / 100, 1e-5)
    assert "100 min" in surface.criteria["scoring"]["far"]
    sites = surface.candidates(top_classes=6, count=400, network=terrain)
    assert not shapely.intersects(lake.geometry[0], sites.geometry.values).any()
