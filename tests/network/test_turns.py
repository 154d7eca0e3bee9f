"""Turn restrictions, against a search that remembers the streets that it came by."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import geoloc as gl
from geoloc.network.storage import load_network, save_network
from tests.network.towns import CORNER, osm_xml, points, trip

STREET = {"highway": "residential"}
MEMORY = 4  # streets; no restriction below is longer


def read(folder, *parts, **options):
    (folder / "town.osm").write_text(osm_xml(*parts))
    return gl.Network.from_file(folder / "town.osm", **options)


def restricted_town(seed, size=4):
    """Each way is one straight street. A rule is its kind and the junctions along it."""
    rng = np.random.default_rng(seed)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(size, size), 1, "default", "at")
    nodes = {n: 100.0 * np.array(at) + rng.uniform(-20, 20, 2) for n, at in grid.nodes(data="at")}
    streets, ways = nx.DiGraph(), []
    for number, (u, v) in enumerate(grid.edges, 1):
        one_way = rng.random() < 0.1
        ways.append(([u, v], STREET | {"oneway": "yes" if one_way else "no"}))
        streets.add_edges_from([(u, v)] if one_way else [(u, v), (v, u)], way=number)
    rules, relations = [], []
    while len(rules) < 14:
        path = [int(rng.integers(1, size**2 + 1))]
        for _ in range(rng.choice([2, 2, 3, 4])):
            path += [int(rng.choice(ahead))] if (ahead := list(streets[path[-1]])) else []
        if len(path) < 3 or (len(path) > 3 and len(set(path)) < len(path)):
            continue
        first, *via, last = (streets.edges[step]["way"] for step in pairwise(path))
        via = [("way", way, "via") for way in via] or [("node", path[1], "via")]
        kind = "only_straight_on" if rng.random() < 0.15 else "no_left_turn"
        rules.append((kind, tuple(path)))
        members = [("way", first, "from"), *via, ("way", last, "to")]
        relations.append((members, {"type": "restriction", "restriction": kind}))
    return nodes, ways, relations, streets, rules


def allowed(walk, rules):
    """Whether the last step of a walk through these junctions breaks no rule."""
    for kind, path in rules:
        if kind.startswith("no_") and walk[-len(path) :] == path:
            return False
        for k in range(2, len(path)) if kind.startswith("only_") else ():
            if walk[-k - 1 : -1] == path[:k] and walk[-1] != path[k]:
                return False
    return True


def by_line_graph(nodes, streets, rules, stops):
    """Costs between stops (u, v, share). A node of this graph is the last few streets driven."""

    def length(u, v):
        return np.hypot(*(nodes[u] - nodes[v]))

    graph, waiting = nx.DiGraph(), list(streets.edges)
    graph.add_nodes_from(waiting)
    while waiting:
        walk = waiting.pop()
        for ahead in streets[walk[-1]]:
            if allowed((*walk, ahead), rules):
                after = (*walk, ahead)[-MEMORY:]
                waiting += [after] * (after not in graph)
                graph.add_edge(walk, after, weight=length(*walk[-2:]))

    def lanes(u, v, share):
        return [(s, at) for s, at in (((u, v), share), ((v, u), 1 - share)) if s in streets.edges]

    costs = np.full((len(stops), len(stops)), np.inf)
    for i, start in enumerate(stops):
        for first, behind in lanes(*start):
            # The cost of each walk is that of coming to the start of its last street.
            found = nx.single_source_dijkstra_path_length(graph, first)
            again = [
                found[w] + graph.edges[w, first]["weight"] for w in graph.pred[first] if w in found
            ]
            for j, end in enumerate(stops):
                for last, along in lanes(*end):
                    ways = [c for w, c in found.items() if w[-2:] == last and w != first]
                    ways += [0] if last == first and along >= behind else again * (last == first)
                    extra = along * length(*last) - behind * length(*first)
                    costs[i, j] = min(costs[i, j], min(ways, default=np.inf) + extra)
    return costs


@pytest.mark.parametrize("seed", range(12))
def test_costs_are_those_of_the_line_graph(tmp_path, seed):
    nodes, ways, relations, streets, rules = restricted_town(seed)
    net = read(tmp_path, nodes, ways, None, relations)
    rng, joinable = np.random.default_rng(seed), net.roads[net.roads["connected"]]
    stops = [
        (*ways[way - 1][0], rng.uniform(0.1, 0.9)) for way in rng.choice(joinable["osmid"], 14)
    ]
    places = points(*(nodes[u] + share * (nodes[v] - nodes[u]) for u, v, share in stops))
    right = by_line_graph(nodes, streets, rules, stops)
    assert np.isfinite(right).all()
    costs = net.costs(places, places)
    assert_allclose(costs, right, atol=0.3)  # the file's degrees are rounded to a centimetre
    assert_allclose(net.costs(places, places, direction="from_site"), right.T, atol=0.3)
    assert_array_equal(net.costs(places, places, nearest=3).to_frame(), costs)
    assert_array_equal(net.costs(places, places[:1]), costs.iloc[:, :1])  # whatever other sites
    routes = net.routes(places, places, to=dict(enumerate(range(14)[::-1])))
    assert_allclose(routes.length, np.fliplr(right).diagonal(), atol=0.3)
    free = read(tmp_path, nodes, ways, None, relations, turns=False).costs(places, places)
    assert_allclose(free, by_line_graph(nodes, streets, [], stops), atol=0.3)
    assert (costs - free).max().max() > 10


CROSS = {1: (0, -100), 2: (0, 0), 3: (-100, 0), 4: (0, 100), 5: (-100, 100)}
ONE_WAY = STREET | {"oneway": "yes"}
BLOCK = [([1, 2], ONE_WAY), ([2, 3], STREET), ([2, 4, 5, 3], ONE_WAY), ([3, 1], ONE_WAY)]
TURN = [("way", 1, "from"), ("node", 2, "via"), ("way", 2, "to")]


@pytest.mark.parametrize(
    ("tags", "obeyed_by"),
    [
        ("restriction=no_left_turn", "drive bike"),
        ("restriction=no_left_turn except=bicycle;psv", "drive"),
        ("restriction=no_left_turn except=motorcar", "bike"),
        ("restriction=no_left_turn restriction:bicycle=give_way", "drive"),
        ("restriction:motorcar=no_left_turn", "drive"),
        ("restriction:bicycle=no_left_turn", "bike"),
        ("restriction:hgv=no_left_turn", ""),
        ("type=restriction:hgv restriction=no_left_turn", ""),
        ("type=restriction:motorcar restriction=no_left_turn", "drive"),
        ("restriction:conditional=no_left_turn@(Mo-Fr)", ""),
        ("restriction=no_left_turn_on_red", ""),
        ("restriction=only_left_turn", ""),
    ],
)
def test_whom_a_restriction_binds(tmp_path, tags, obeyed_by):
    relation = TURN, {"type": "restriction"} | dict(tag.split("=") for tag in tags.split())
    for mode in ("drive", "bike", "walk"):
        net = read(tmp_path, CROSS, BLOCK, None, [relation], mode=mode)
        assert trip(net, (0, -50), (-90, 0)) == pytest.approx(
            360 if mode in obeyed_by else 140, 0.01
        )


@pytest.fixture
def no_left(tmp_path):
    relation = TURN, {"type": "restriction", "restriction": "no_left_turn"}
    return lambda **options: read(tmp_path, CROSS, BLOCK, None, [relation], **options)


def test_a_trip_from_or_to_the_junction_takes_no_turn(no_left):
    net = no_left()
    junction = net.roads.geometry[net.roads["osmid"] == 1].interpolate(1, normalized=True)
    for direction, order in (("to_site", 1), ("from_site", -1)):
        for ends, right in (((junction, points((-90, 0))), 90), ((points((0, -50)), junction), 50)):
            cost = net.costs(*ends[::order], direction=direction).iloc[0, 0]
            assert cost == pytest.approx(right, 0.01)


def test_restrictions_outlast_cuts_and_the_cache(no_left, tmp_path):
    puddle = points((0, -20)).buffer(5)
    save_network(no_left(barriers=(puddle, 0.5), bridge_gaps=5), tmp_path)
    route = load_network(tmp_path).routes(points((0, -50)), points((-90, 0)))
    assert route["cost"][0] == pytest.approx(360, 0.01)
    assert route.distance(shapely.Point(CORNER + CROSS[5]))[0] < 0.1


def test_broken_restrictions_are_counted(tmp_path):
    relation = TURN[:2], {"type": "restriction", "restriction": "no_left_turn"}
    with pytest.warns(gl.GeolocWarning, match="1 turn restrictions lack a member"):
        net = read(tmp_path, CROSS, BLOCK, None, [relation])
    assert trip(net, (0, -50), (-90, 0)) == pytest.approx(140, 0.01)
