import bz2
import gzip

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import osmnx as ox
import pytest
from numpy.testing import assert_allclose

import geoloc as gl
from tests.network.towns import expected, osm_xml, trip

NODES = {1: (0, 0), 2: (50, 0), 3: (100, 0), 4: (0, 200), 5: (100, 200)}
STREET = {"highway": "residential"}
ROUND = ([1, 4, 5, 3], STREET)
OPEN, CLOSED, ALONG, AGAINST = (100, 100), (500, 500), (100, 500), (500, 100)


@pytest.fixture
def write(tmp_path):
    def write(content, name="roads.osm"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def there_and_back(path, **options):
    net = gl.Network.from_file(path, **options)
    return round(trip(net, (0, 0), (100, 0))), round(trip(net, (100, 0), (0, 0)))


@pytest.mark.parametrize(
    ("tags", "drive", "walk", "bike"),
    [
        ("highway=residential", OPEN, OPEN, OPEN),
        ("highway=footway", CLOSED, OPEN, CLOSED),
        ("highway=footway bicycle=yes", CLOSED, OPEN, OPEN),
        ("highway=steps", CLOSED, OPEN, CLOSED),
        ("highway=cycleway foot=no", CLOSED, CLOSED, OPEN),
        ("highway=pedestrian motor_vehicle=destination", CLOSED, OPEN, OPEN),
        ("railway=rail", CLOSED, CLOSED, CLOSED),
        ("route=ferry", OPEN, OPEN, OPEN),
        ("route=ferry foot=yes", CLOSED, OPEN, OPEN),
        ("route=ferry foot=yes motorcar=yes bicycle=no", OPEN, OPEN, CLOSED),
        ("route=ferry access=private", CLOSED, CLOSED, CLOSED),
        ("route=bus", CLOSED, CLOSED, CLOSED),
        ("highway=construction", CLOSED, CLOSED, CLOSED),
        ("highway=motorway", ALONG, CLOSED, CLOSED),
        ("highway=motorway oneway=no", OPEN, CLOSED, CLOSED),
        ("highway=trunk motorroad=yes", OPEN, CLOSED, CLOSED),
        ("highway=service service=driveway", CLOSED, OPEN, OPEN),
        ("highway=primary access=private", CLOSED, CLOSED, CLOSED),
        ("highway=primary access=no foot=yes", CLOSED, OPEN, CLOSED),
        ("highway=primary vehicle=no motorcar=yes", OPEN, OPEN, CLOSED),
        ("highway=primary motor_vehicle=agricultural;forestry", CLOSED, OPEN, OPEN),
        ("highway=primary oneway=yes", ALONG, OPEN, ALONG),
        ("highway=primary oneway=-1", AGAINST, OPEN, AGAINST),
        ("highway=primary junction=roundabout", ALONG, OPEN, ALONG),
        ("highway=primary oneway=yes oneway:bicycle=no", ALONG, OPEN, OPEN),
        ("highway=primary oneway=yes cycleway=opposite_lane", ALONG, OPEN, OPEN),
    ],
)
def test_ways_by_mode(write, tags, drive, walk, bike):
    path = write(osm_xml(NODES, [([1, 2, 3], dict(t.split("=") for t in tags.split())), ROUND]))
    for mode, costs in {"drive": drive, "walk": walk, "bike": bike}.items():
        assert there_and_back(path, mode=mode) == costs, mode


@pytest.mark.parametrize(
    ("tags", "drive", "walk"),
    [
        ({"barrier": "bollard"}, CLOSED, OPEN),
        ({"barrier": "bollard", "motorcar": "yes"}, OPEN, OPEN),
        ({"barrier": "gate"}, OPEN, OPEN),
        ({"barrier": "gate", "access": "private"}, CLOSED, CLOSED),
    ],
)
def test_barriers(write, tags, drive, walk):
    path = write(osm_xml(NODES, [([1, 2, 3], STREET), ROUND], {2: tags}))
    assert (there_and_back(path), there_and_back(path, mode="walk")) == (drive, walk)


def test_each_way_keeps_its_own_speed_and_none_need_state_one(write):
    fast = STREET | {"maxspeed": "60", "maxspeed:backward": "20"}
    net = gl.Network.from_file(write(osm_xml(NODES, [([1, 2], fast), ([2, 3], STREET)])))
    with pytest.warns(gl.GeolocWarning, match="1 of 2 stretches of road state no speed"):
        assert trip(net, (0, 0), (100, 0), cost="time") == pytest.approx(0.05 + 0.1, abs=1e-3)
    assert trip(net, (100, 0), (0, 0), cost="time") == pytest.approx(0.15 + 0.1, abs=1e-3)
    net = gl.Network.from_file(write(osm_xml(NODES, [ROUND])))
    assert trip(net, (0, 0), (100, 0), cost="time") == pytest.approx(1, abs=1e-3)


def test_a_gap_left_by_missing_nodes_is_not_bridged(write):
    path = write(osm_xml(NODES, [([1, 2, 99, 3], STREET), ROUND, ([98, 97], STREET)]))
    with pytest.warns(gl.GeolocWarning, match="2 of 3 ways have nodes that are missing"):
        assert there_and_back(path) == CLOSED
    assert gl.Network.from_file(path).roads["length"].sum() == pytest.approx(550, abs=0.1)
    with pytest.raises(gl.InputError, match="nodes of its ways are missing"):
        gl.Network.from_file(write(osm_xml({}, [ROUND])))


def test_every_packing_reads_alike(write, tmp_path):
    ways = [([1, 2, 3], STREET | {"oneway": "yes", "name": "Praça São João"}), ROUND]
    text = osm_xml(NODES, ways)
    rows = text.splitlines()
    drawn = osm_xml({-n: xy for n, xy in NODES.items()}, [([-n for n in w], t) for w, t in ways])
    paths = [
        write(text, "plain.osm"),
        write(text, "SHOUTED.OSM"),
        write(text, "export.xml"),
        write(bz2.compress(text.encode()), "small.osm.bz2"),
        write(gzip.compress(text.encode()), "small.osm.gz"),
        write(text.encode("utf-8-sig"), "marked.osm"),
        write(text.replace("UTF-8", "UTF-16").encode("utf-16"), "wide.osm"),
        write(text.replace("UTF-8", "windows-1252").encode("cp1252"), "western.osm"),
        write("\n".join([*rows[:2], *rows[-2:1:-1], rows[-1]]), "ways first.osm"),
        write(drawn, "drawn in an editor.osm"),
        tmp_path / "binary.osm.pbf",
    ]
    with osmium.SimpleWriter(str(paths[-1])) as writer:
        for item in osmium.FileProcessor(paths[0]):
            writer.add(item)
    for path in paths:
        assert there_and_back(path) == ALONG, path.name
        assert "Praça São João" in set(gl.Network.from_file(path).roads["name"])


def test_tags_choose_ways(write):
    path = write(osm_xml(NODES, [([1, 2, 3], {"highway": "primary"}), ROUND]))
    assert there_and_back(path, tags={"highway": ["residential", "trunk"]}) == CLOSED
    assert there_and_back(path, tags={"highway": True}) == OPEN
    with pytest.raises(gl.InputError, match="tags must pair keys"):
        gl.Network.from_file(path, tags="highway")


def test_bad_files(write, tmp_path):
    text = osm_xml(NODES, [ROUND])
    for path, message in [
        (tmp_path / "absent.osm.pbf", "no file"),
        (write(b"", "empty.osm"), "is empty"),
        (write(text[:-40], "cut.osm"), "OpenStreetMap"),
        (write(bz2.compress(text.encode())[:-30], "cut.osm.bz2"), "OpenStreetMap"),
        (write("<html>Not found</html>", "page.osm.pbf"), "OpenStreetMap"),
        (write(osm_xml(NODES, []), "bare.osm"), "no roads for mode 'drive'"),
    ]:
        with pytest.raises(gl.InputError, match=message):
            gl.Network.from_file(path)
    for option in ("oneway", "where", "layer", "crs"):
        with pytest.raises(gl.InputError, match=f"{option} does not apply"):
            gl.Network.from_file(write(text), **{option: "x"})


@pytest.mark.parametrize("mode", ["drive", "walk"])
def test_west_oakland_equals_osmnx(data, mode):
    path = data / "formats" / "West-Oakland.osm.bz2"
    graph = ox.graph_from_xml(path, bidirectional=mode == "walk", simplify=False, retain_all=True)
    closed = {None, "footway", "cycleway", "path", "steps"} if mode == "drive" else {None}
    graph.remove_edges_from(
        [
            (u, v, key)
            for u, v, key, tags in graph.edges(keys=True, data=True)
            if tags.get("highway") in closed
            or tags.get("access") == "private"
            or (mode == "drive" and tags.get("service") in ("parking_aisle", "driveway"))
        ]
    )
    graph = ox.truncate.largest_component(graph, strongly=True)
    nodes = ox.graph_to_gdfs(graph, edges=False)
    truth = nx.floyd_warshall_numpy(graph, list(nodes.index), weight="length")
    costs = gl.Network.from_file(path, mode=mode).costs(nodes, nodes)
    assert len(nodes) > 50
    assert_allclose(costs, truth, rtol=0.004, atol=0.01)  # OSMnx measures on a sphere


def test_porto_alegre_by_car_equals_networkx_and_uses_no_footway(data):
    net = gl.Network.from_file(data / "porto_alegre" / "roads.osm.pbf", min_island=np.inf)
    assert not net.roads["highway"].isin(["footway", "steps", "path", "cycleway"]).any()
    blocks = gl.read_layer(data / "porto_alegre" / "population.csv").to_crs(net.crs)
    demand, sites = blocks[::400], blocks[1::10]
    roads = net.roads.assign(oneway=net.roads["oneway"].map({True: "yes", False: "no"}))
    # The reference knows nodes by place alone, and would walk through a closed barrier.
    roads = roads[["oneway", "geometry"]]
    costs = gl.Network.from_lines(roads, join="ends", min_island=np.inf).costs(
        demand, sites, max_snap=np.inf
    )
    assert_allclose(costs, expected(roads, demand, sites), atol=1e-3)
    assert np.median(net.costs(demand, sites, max_snap=np.inf) - costs) == pytest.approx(0, abs=1)


def test_las_palmas_with_its_missing_nodes(data):
    folder = data / "las_palmas"
    with pytest.warns(gl.GeolocWarning, match="ways have nodes that are missing"):
        net = gl.Network.from_file(folder / "las_palmas.osm.pbf")
    streets = net.roads.query("highway == 'residential' and connected")
    inside = streets.within(gpd.read_file(folder / "boundary.geojson").to_crs(net.crs).union_all())
    places = streets[inside].sample(80, random_state=0)
    costs, straight = net.costs(places, places), gl.straight_costs(places, places)
    assert np.isfinite(costs).all(axis=None) and (costs >= straight - 1e-3).all(axis=None)
    assert 1.2 < costs.sum().sum() / straight.sum().sum() < 2


def test_the_river_islands_of_porto_alegre_stay_apart_and_are_named(data):
    net = gl.Network.from_file(data / "porto_alegre" / "roads.osm.pbf", mode="walk")
    blocks = gl.read_layer(data / "porto_alegre" / "population.csv", id="id")
    with pytest.warns(gl.GeolocWarning, match="13 of the 1,227 demand rows lie on islands"):
        costs = net.costs(blocks, blocks[blocks["healthcare"] > 0])
    # One island has a clinic. The people of the other two cannot walk to any.
    reached = np.isfinite(costs).sum(axis=1)
    assert blocks["population"].groupby(reached).sum().loc[[0, 1]].tolist() == [131, 1093]
