"""OpenStreetMap tags, as its wiki defines them; and our graph in OSMnx's hands."""

import networkx as nx
import osmnx as ox
import pytest

import geoloc as gl
from tests.network.towns import CORNER, osm_xml, town, trip

NODES = {1: (0, 0), 2: (500, 0), 3: (1000, 0), 4: (0, 500), 5: (1000, 500)}
STREET = {"highway": "residential"}


def tags(text):
    return dict(pair.split("=") for pair in text.split())


def network(tmp_path, mode, way="", node=""):
    ways = [([1, 2, 3], STREET | tags(way)), ([1, 4, 5, 3], STREET | {"maxspeed": "1"})]
    (tmp_path / "a.osm").write_text(osm_xml(NODES, ways, {2: tags(node)}))
    return gl.Network.from_file(tmp_path / "a.osm", mode=mode)


def signs(tmp_path, **tagged):
    """For driving, cycling and walking: = both ways, > along, < against, x closed."""
    found = ""
    for mode in ("drive", "bike", "walk"):
        roads, ends = network(tmp_path, mode, **tagged), (NODES[1], NODES[3])
        found += "x<>="[2 * (trip(roads, *ends) < 1500) + (trip(roads, *ends[::-1]) < 1500)]
    return found


@pytest.mark.parametrize(
    ("way", "expected"),
    [
        ("oneway=reversible", "xx="),
        ("oneway=alternating", "==="),
        ("oneway:motorcar=-1", "<=="),
        ("oneway:vehicle=yes", ">>="),
        ("oneway=yes oneway:motor_vehicle=no", "=>="),
        ("oneway=yes oneway:bus=no", ">>="),
        ("vehicle:forward=no bicycle:forward=yes", "<=="),
        ("motor_vehicle=no motor_vehicle:backward=yes", "<=="),
        ("oneway=yes bicycle:backward=designated", ">=="),
        ("oneway=yes cycleway:right=track cycleway:right:oneway=no", ">=="),
        ("oneway=-1 cycleway:right=lane cycleway:right:oneway=yes", "<=="),
        ("oneway=yes cycleway:left=separate cycleway:left:oneway=no", ">>="),
        ("foot=use_sidepath", "==x"),
        ("bicycle:backward=use_sidepath", "=>="),
        ("highway=steps conveying=backward", "xx<"),
        ("smoothness=impassable", "xx="),
    ],
)
def test_ways(tmp_path, way, expected):
    assert signs(tmp_path, way=way) == expected


@pytest.mark.parametrize(
    ("node", "expected"),
    [
        ("barrier=fence", "xxx"),
        ("barrier=hedge foot=yes", "xx="),
        ("barrier=log", "x=="),
        ("barrier=kissing_gate", "xx="),
        ("barrier=stile access=no", "xxx"),
        ("barrier=bollard motor_vehicle=yes", "==="),
        ("barrier=cattle_grid", "==="),
        ("barrier=gate locked=yes bicycle=yes", "x=x"),
        ("barrier=lift_gate locked=yes", "x=="),
    ],
)
def test_barriers(tmp_path, node, expected):
    assert signs(tmp_path, node=node) == expected


@pytest.mark.parametrize(
    ("way", "speed"),
    [
        ("maxspeed=RO:trunk", 100),
        ("maxspeed=DE:rural", 100),
        ("maxspeed=FR:zone30", 30),
        ("maxspeed=BE-VLG:rural", 70),
        ("maxspeed:type=GB:nsl_single", 96.56),
        ("zone:maxspeed=GB:20", 32.19),
        ("maxspeed=40 source:maxspeed=IT:urban", 40),
        ("maxspeed=10knots", 18.52),
        ("maxspeed=ZZ:urban", 30),
    ],
)
def test_implicit_speed_limits(tmp_path, way, speed):
    minutes = trip(network(tmp_path, "drive", way), NODES[1], NODES[3], cost="time")
    assert 60 / minutes == pytest.approx(speed, rel=0.002)


@pytest.mark.parametrize("kind", ["highway=pedestrian", "man_made=pier"])
@pytest.mark.parametrize("as_relation", [False, True])
def test_squares_and_piers_are_walked(tmp_path, kind, as_relation):
    nodes, own = NODES | {8: (-100, 0), 9: (1100, 0)}, {} if as_relation else tags(kind)
    ways = [([1, 2, 3], own), ([3, 5, 4, 1], own), ([8, 1], STREET), ([3, 9], STREET)]
    relation = '<relation id="1"><tag k="type" v="multipolygon"/><tag k="{}" v="{}"/>'
    relation += '<member type="way" ref="1" role="outer"/><member type="way" ref="2" role="outer"/>'
    relation = relation.format(*kind.split("=")) + "</relation>"
    text = osm_xml(nodes, ways).replace("</osm>", relation * as_relation + "</osm>")
    (tmp_path / "a.osm").write_text(text)
    for mode, metres in (("walk", 1200), ("drive", float("inf"))):
        roads = gl.Network.from_file(tmp_path / "a.osm", mode=mode)
        assert trip(roads, nodes[8], nodes[9]) == pytest.approx(metres, abs=0.1)


def test_the_graph_gives_our_costs_in_osmnx():
    roads = gl.Network.from_lines(town(3))
    graph = ox.truncate.largest_component(roads.graph, strongly=True)
    ox.convert.validate_graph(graph, strict=False)
    retimed = ox.routing.add_edge_travel_times(graph.copy())
    spots = ox.graph_to_gdfs(graph, edges=False).sample(6, random_state=0)
    for cost, weight, unit in (("distance", "length", 1), ("time", "travel_time", 60)):
        for (start, end), ours in roads.costs(spots, spots, cost=cost).stack().items():
            if start != end:
                route = ox.shortest_path(retimed, start, end, weight=weight)
                theirs = ox.routing.route_to_gdf(retimed, route, weight=weight)[weight].sum()
                assert theirs / unit == pytest.approx(ours)
    assert ox.nearest_nodes(graph, *(CORNER + 5)) in graph and nx.is_strongly_connected(graph)
    figure, axes = ox.plot_graph_route(graph, route, show=False, close=True)
    assert axes.lines and figure is axes.figure
