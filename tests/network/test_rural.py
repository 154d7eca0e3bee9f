"""Ferries, speeds by class, slopes, barriers, gaps and straight trips."""

import math

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geoloc as gl
from tests.network.towns import CORNER, CRS, degrees, lines, osm_xml, points, scatter, town, trip
from tests.terrain.ground import write_raster

ROAD = {"highway": "primary", "maxspeed": "60"}
BAY = {1: (0, 0), 2: (1000, 0), 3: (1300, 0), 4: (2000, 0), 5: (3000, 0), 6: (1500, 20_000)}
SHORES = [([2, 1, 6, 5, 4], ROAD)]
ROUND = 2 * math.hypot(1500, 20_000)
ACROSS = (0, 0), (3000, 0)


@pytest.fixture
def read(tmp_path):
    def read(*parts, **options):
        (tmp_path / "map.osm").write_text(osm_xml(*parts))
        return gl.Network.from_file(tmp_path / "map.osm", **options)

    return read


def area(west, south, east, north, **columns):
    box = shapely.box(*(CORNER + np.array([west, south])), *(CORNER + np.array([east, north])))
    return gpd.GeoDataFrame(columns, geometry=[box], crs=CRS)


@pytest.mark.parametrize("duration", ["00:20", "0:20:00", "20", "PT20M"])
def test_a_ferry_takes_its_duration(read, duration):
    ways = [*SHORES, ([2, 3, 4], {"route": "ferry", "duration": duration})]
    assert trip(read(BAY, ways), *ACROSS, cost="time") == pytest.approx(22, 1e-3)
    assert trip(read(BAY, ways, mode="walk"), *ACROSS, cost="time") == pytest.approx(44, 1e-3)
    fast = read(BAY, ways, speeds={"ferry": 99})
    assert trip(fast, *ACROSS, cost="time") == pytest.approx(22, 1e-3)
    assert trip(read(BAY, ways, ferries=False), *ACROSS) == pytest.approx(ROUND, 1e-3)


def test_a_route_shares_its_duration_among_its_ways(read):
    members = [("way", 2, ""), ("way", 3, "")]
    relation = members, {"type": "route", "route": "ferry", "duration": "0:20"}
    net = read(BAY, [*SHORES, ([2, 3], {"route": "ferry"}), ([3, 4], {})], None, [relation])
    assert trip(net, *ACROSS, cost="time") == pytest.approx(22, 1e-3)


def test_a_ferry_without_duration_is_warned_of_and_nobody_boards_at_sea(read):
    ways = [*SHORES, ([2, 3, 4], {"route": "ferry"})]
    with pytest.warns(gl.GeolocWarning, match="1.0 km of ferry routes state no duration"):
        assert trip(read(BAY, ways), *ACROSS, cost="time") == pytest.approx(2 + 6, 1e-3)
    net = read(BAY, ways, speeds={"ferry": 20})
    assert trip(net, *ACROSS, cost="time") == pytest.approx(2 + 3, 1e-3)
    assert trip(net, (1300, 0), (0, 0), cost="time") == pytest.approx(3.6 + 1, 1e-3)


def test_ferries_in_line_layers_and_graphs():
    paths = [(0, 0), (1000, 0)], [(1000, 0), (2000, 0)], [(2000, 0), (3000, 0)]
    columns = {"highway": ["primary", None, "primary"], "route": [None, "ferry", None]}
    layer = lines(*paths, **columns, duration=[None, "0:20", None], osm_id=[1, 2, 3])
    graph = nx.MultiDiGraph(crs=CRS)
    graph.add_nodes_from((x, {"x": CORNER[0] + x, "y": CORNER[1]}) for x in range(0, 3001, 500))
    for u in range(0, 3000, 500):
        tags = {"route": "ferry", "duration": "0:20"} if u in (1000, 1500) else ROAD
        graph.add_edges_from([(u, u + 500), (u + 500, u)], osmid=u // 1000, **tags)
    for net in (gl.Network.from_lines(layer), gl.Network.from_graph(graph, mode="drive")):
        assert trip(net, *ACROSS, cost="time") == pytest.approx(22)


def test_speeds_open_time_and_close_classes(read, tmp_path):
    ways = [*SHORES, ([2, 4], {"highway": "track"})]
    assert trip(read(BAY, ways), *ACROSS) == pytest.approx(ROUND, 1e-3)
    (tmp_path / "speeds.csv").write_text("highway;km/h\ntrack;7,5\nprimary;30\n")
    for speeds in ({"track": 7.5, "primary": 30}, tmp_path / "speeds.csv"):
        assert trip(read(BAY, ways, speeds=speeds), *ACROSS, cost="time") == pytest.approx(12, 1e-3)
    assert trip(read(BAY, ways, mode="walk", speeds={"track": 0}), *ACROSS) > 40_000
    private = [*SHORES, ([2, 4], {"highway": "track", "access": "private"})]
    assert trip(read(BAY, private, speeds={"track": 15}), *ACROSS) > 40_000


@pytest.mark.parametrize("classes", [["Gravel", "Tarmac"], [1, 2], ["Trail", "Freeway"]])
def test_speeds_by_a_layers_own_classes(classes):
    layer = lines([(0, 0), (1000, 0)], [(1000, 0), (3000, 0)], surface=classes)
    speeds = dict(zip(classes, (6, 60), strict=True))
    net = gl.Network.from_lines(layer, road_class="surface", speeds=speeds)
    assert trip(net, *ACROSS, cost="time") == pytest.approx(12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speeds": {"trak": 15}}, "no class of road. Did you mean 'track'"),
        ({"speeds": {"primary": -1}}, "class primary has the speed -1"),
        ({"speeds": {"primary": 0}}, "close every road"),
        ({"speeds": 30}, "km/h by class"),
        ({"ferries": "no"}, "true or false"),
        ({"bridge_gaps": -1}, "bridge_gaps must be"),
        ({"barriers": (area(0, 0, 9, 9), 30)}, "from 0 to 1"),
        ({"barriers": (points((5, 0)), 0.5)}, "Buffer them"),
        ({"barriers": area(-1e4, -1e4, 3e4, 3e4)}, "close every road"),
        ({"barriers": area(0, 9e5, 9, 9.1e5)}, "does not overlap"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(gl.InputError, match=message):
        read(BAY, SHORES, **options)


def test_walking_up_and_down_a_hill(tmp_path):
    x = np.arange(-195, 2200, 10.0)
    heights = np.tile(100 - 0.1 * np.abs(x - 1000), (40, 1))
    hill = write_raster(tmp_path / "hill.tif", heights, size=10, corner=(-200, -200))
    street = lines([(0, 0), (2000, 0)])
    net = gl.Network.from_lines(street, mode="walk", elevation=hill)
    assert trip(net, (0, 0), (900, 0), cost="time") == pytest.approx(0.9 / 3.523 * 60, 1e-3)
    assert trip(net, (900, 0), (0, 0), cost="time") == pytest.approx(0.9 / 5 * 60, 1e-3)
    assert trip(net, (0, 0), (2000, 0)) == pytest.approx(2000)
    tunnel = gl.Network.from_lines(street.assign(tunnel="yes"), mode="walk", elevation=hill)
    assert trip(tunnel, (0, 0), (2000, 0), cost="time") == pytest.approx(24)
    with pytest.warns(gl.GeolocWarning, match="not used for mode 'drive'"):
        car = gl.Network.from_lines(street, speed=60, elevation=hill)
    assert trip(car, (0, 0), (900, 0), cost="time") == pytest.approx(0.9)
    with pytest.warns(gl.GeolocWarning, match="no height on 0.8 km"):
        gl.Network.from_lines(lines([(0, 0), (2990, 0)]), mode="walk", elevation=hill)


LOOP = lines([(0, 0), (3000, 0)], [(0, 0), (0, 2000), (3000, 2000), (3000, 0)])


@pytest.mark.parametrize(
    "barrier", [area(1000, -50, 1500, 50), lines([(1200, -50), (1200, 50)]), points((1200, 10))]
)
def test_a_barrier_closes_only_what_it_touches(barrier):
    net = gl.Network.from_lines(LOOP, barriers=barrier.to_crs(4326))
    assert trip(net, (900, 0), (1600, 0)) == pytest.approx(900 + 7000 + 1400)
    assert trip(net, (900, 0), (100, 0)) == pytest.approx(800)


def test_a_flood_slows_the_stretch_that_it_covers():
    flood = area(1000, -50, 1500, 50, left=[0.25])
    for barriers in ((flood, 0.25), [(flood, "left"), (flood, 0.5)]):
        net = gl.Network.from_lines(LOOP, speed=60, barriers=barriers)
        assert trip(net, *ACROSS, cost="time") == pytest.approx(2.5 + 2)
        assert trip(net, (0, 0), (1250, 0), cost="time") == pytest.approx(1 + 1)
        assert trip(net, *ACROSS) == pytest.approx(3000)


def test_nobody_hops_over_a_barrier():
    net = gl.Network.from_lines(
        lines([(0, 0), (9000, 0)]), barriers=lines([(200, -999), (200, 999)])
    )
    with pytest.warns(gl.GeolocWarning, match="2 rows behind a barrier"):
        costs = net.costs(
            points((100, 0), (100, 500), (400, 0), (500, 0), (600, 0)), points((300, 500))
        )
    assert_allclose(costs[0], [np.inf, np.inf, 600, 700, 800])


BROKEN = lines([(0, 0), (9000, 0)], [(4000, 12), (4000, 6000)], [(9003, 0), (9400, 0)])


def test_the_warning_gives_the_place_and_width_of_a_gap_and_the_people_behind_it():
    demand = points((10, 0), (4000, 5000), (4000, 5500), (9350, 0)).assign(n=[900, 70, 30, 5])
    with pytest.warns(gl.GeolocWarning) as heard:
        gl.Network.from_lines(BROKEN).costs(demand, points((0, 0)), weight="n")
    stray, island = (str(one.message) for one in heard)
    lon, lat = degrees((4000, 6))
    assert f"100 people behind a gap of 12 m at {lat:.5f}°N {lon:.5f}°E" in island
    assert "5 people behind a gap of 3.0 m" in stray


def test_bridge_gaps_closes_those_up_to_its_width():
    with pytest.warns(gl.GeolocWarning, match="closed 1 gaps .* 3.0 m"):
        net = gl.Network.from_lines(BROKEN, bridge_gaps=10)
    assert trip(net, (4000, 5000), (0, 0)) == np.inf
    net = gl.Network.from_lines(BROKEN, speed=30, bridge_gaps=12)
    assert trip(net, (4000, 5000), (0, 0)) == pytest.approx(9000)
    assert trip(net, (9400, 0), (0, 0), cost="time") == pytest.approx(18.8)
    assert nx.is_strongly_connected(net.graph)


def test_bridge_gaps_reaches_a_ferry_but_opens_no_gate(read):
    nodes = {1: (0, 0), 2: (6000, 0), 3: (6004, 0), 4: (7000, 0), 5: (13_000, 0), 6: (19_000, 0)}
    ways = [([1, 2], ROAD), ([3, 4], {"route": "ferry"}), ([4, 5, 6], ROAD)]
    net = read(nodes, ways, {5: {"barrier": "bollard"}}, bridge_gaps=10)
    assert trip(net, (0, 0), (9000, 0)) == pytest.approx(9000, 1e-3)
    assert trip(net, (0, 0), (16_000, 0)) == np.inf


def test_neighbours_far_from_the_road_go_straight():
    net = gl.Network.from_lines(lines([(0, 0), (10_000, 0)]), speed=60)
    homes = points((5000, 900), (5100, 900), (6800, 900), (6801, 900))
    assert_allclose(net.costs(homes, homes[:1])[0], [0, 100, 1800, 1800 + 1801])
    assert trip(net, (5000, 900), (5100, 900), cost="time") == pytest.approx(1.2)


@pytest.mark.parametrize("direction", ["to_site", "from_site"])
@pytest.mark.parametrize("seed", range(3))
def test_routes_follow_the_roads_and_are_as_long_as_they_cost(seed, direction):
    streets, demand, sites = town(seed), scatter(seed, 60), scatter(seed + 9, 5)
    sites.index = list("abcde")
    net = gl.Network.from_lines(streets)
    costs = net.costs(demand, sites, direction=direction)
    to = pd.Series(np.random.default_rng(seed).choice(sites.index, 60))
    for wanted, goal in ((None, costs.idxmin(axis=1)), (to, to)):
        routes = net.routes(demand, sites, to=wanted, direction=direction)
        assert routes["destination"].tolist() == goal.tolist()
        assert routes["cost"].tolist() == [costs.loc[pair] for pair in goal.items()]
        assert_allclose(routes.length, routes["cost"], atol=1e-4)
        home = shapely.get_point(routes.geometry.values, 0 if direction == "to_site" else -1)
        assert shapely.distance(home, demand.geometry.values).max() < 1e-6
        inner = np.vstack([shapely.get_coordinates(line)[1:-1] for line in routes.geometry])
        assert shapely.distance(shapely.points(inner), streets.union_all()).max() < 1e-6


def test_a_row_without_a_route_keeps_its_place():
    net = gl.Network.from_lines(LOOP)
    demand, site = points((0, 9000), (5, 0), (9, 0)), points((100, 0))
    routes = net.routes(demand, site, to={0: 0, 1: 0, 2: None})
    assert routes["cost"].tolist() == [np.inf, pytest.approx(95), np.inf]
    assert routes.geometry.isna().tolist() == routes["destination"].isna().tolist() == [1, 0, 1]
    with pytest.raises(gl.InputError, match="not among the destinations"):
        net.routes(demand, site, to={0: 0, 1: 0, 2: 7})


def test_the_raster_holds_the_cost_of_each_cell(tmp_path):
    net, sites = gl.Network.from_lines(town(1)), scatter(2, 3)
    times = net.travel_time(sites, cell_size=40, max_snap=150)
    centres = times._grid.centres(*np.indices(times.shape).reshape(2, -1))
    right = net.costs(points(*(centres - CORNER)), sites, cost="time", max_snap=150).min(axis=1)
    assert_allclose(np.asarray(times).ravel(), right.replace(np.inf, np.nan), rtol=1e-6)
    stored = gl.read_raster(times.to_tif(tmp_path / "t.tif"))
    assert_allclose(
        stored.read(times.crs, times.transform, times.shape, resampling="nearest"), times
    )
    assert times.plot(sites=sites, breaks=[1, 2]).get_legend() is not None


def test_isochrones_of_a_fast_road_are_a_rhombus():
    net = gl.Network.from_lines(lines([(-9000, 0), (9000, 0)]), speed=30)
    bands = net.isochrones(points((0, 0)), [6, 3], cell_size=10)
    assert bands["minutes"].tolist() == [3, 6]
    assert_allclose(bands.area, [2 * 1500 * 250, 2 * 3000 * 500], rtol=0.02)
    with pytest.raises(gl.InputError, match="breaks must be"):
        net.isochrones(points((0, 0)), [-5])
