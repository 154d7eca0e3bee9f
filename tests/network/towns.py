"""Small made-up towns, and costs on them by networkx and Shapely alone."""

from collections import defaultdict
from itertools import pairwise
from xml.sax.saxutils import quoteattr

import geopandas as gpd
import networkx as nx
import numpy as np
import pyproj
import shapely

CRS = 32633
CORNER = np.array([500_000.0, 5_000_000.0])
_TO_DEGREES = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)


def points(*xy, index=None):
    shapes = shapely.points(np.reshape(xy, (-1, 2)) + CORNER)
    return gpd.GeoDataFrame(geometry=shapes, crs=CRS, index=index)


def lines(*paths, **columns):
    shapes = [shapely.LineString(np.array(path) + CORNER) for path in paths]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS)


def trip(network, start, end, **options):
    return network.costs(points(start), points(end), **options).iloc[0, 0]


def town(seed, size=7, one_way=0.3):
    """Bent streets on a grid, some missing, doubled, looped or one-way, at several speeds."""
    rng = np.random.default_rng(seed)
    grid = nx.grid_2d_graph(size, size)
    place = {node: 100.0 * np.array(node) + rng.uniform(-20, 20, 2) for node in grid}
    pairs = [pair for pair in grid.edges if rng.random() < 0.9]
    pairs += [pairs[i] for i in rng.choice(len(pairs), 4)]
    paths = [
        [place[u], (place[u] + place[v]) / 2 + rng.uniform(-15, 15, 2), place[v]] for u, v in pairs
    ]
    paths += [
        [place[u], place[u] + [40, 25], place[u] + [25, 40], place[u]] for u, _ in pairs[5:20:7]
    ]
    shares = [1 - one_way, one_way / 2, one_way / 2]
    return lines(
        *paths,
        oneway=rng.choice(["no", "yes", "-1"], len(paths), p=shares),
        speed_kph=rng.choice([10.0, 30.0, 70.0], len(paths)),
    )


def scatter(seed, count, size=7):
    return points(*np.random.default_rng(seed).uniform(-60, 100 * size - 40, (count, 2)))


def expected(roads, origins, destinations, *, cost="distance", walk=False):
    """Costs on lines that meet at their ends, joining the largest strongly connected part."""
    shapes = roads.geometry.to_numpy()
    ends = [(line.coords[0], line.coords[-1]) for line in shapes]
    oneway = ["no"] * len(roads) if walk else list(roads["oneway"])
    rate = 0.06 / roads["speed_kph"].to_numpy() if cost == "time" else np.ones(len(roads))

    def build(stops):
        graph = nx.MultiDiGraph()
        for e, (tail, head) in enumerate(ends):
            chain = [(0, tail), *sorted(stops[e]), (shapes[e].length, head)]
            for (low, u), (high, v) in pairwise(chain):
                still = high - low < 0.005  # a few millimetres are no step against the traffic
                if oneway[e] != "-1" or still:
                    graph.add_edge(u, v, weight=(high - low) * rate[e])
                if oneway[e] != "yes" or still:
                    graph.add_edge(v, u, weight=(high - low) * rate[e])
        return graph

    stops, legs = defaultdict(list), []
    main = max(nx.strongly_connected_components(build(stops)), key=len)
    usable = np.flatnonzero([tail in main and head in main for tail, head in ends])
    tree = shapely.STRtree(shapes[usable])
    for i, point in enumerate([*origins.geometry, *destinations.geometry]):
        e = usable[tree.nearest(point)]
        stops[e].append((shapes[e].project(point), i))
        legs.append(shapes[e].distance(point) * (0.06 / 5 if cost == "time" else 1))
    graph, count = build(stops), len(origins)
    found = [nx.single_source_dijkstra_path_length(graph, i) for i in range(count)]
    paths = np.array([[row[j] for j in range(count, len(legs))] for row in found])
    both = np.add.outer(legs[:count], legs[count:])
    straight = shapely.distance(
        origins.geometry.to_numpy()[:, None], destinations.geometry.to_numpy()
    )
    straight *= 0.06 / 5 if cost == "time" else 1
    return np.where(straight <= both, straight, paths + both)


def degrees(xy):
    return _TO_DEGREES.transform(*(np.array(xy) + CORNER))


def osm_xml(nodes, ways, node_tags=None, relations=()):
    """``nodes`` maps ids to metres; each way is its node ids and its tags, and has an id from 1.

    Each relation is its members, as (type, id, role), and its tags.
    """

    def tagged(tags):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())

    rows = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for osmid, xy in nodes.items():
        lon, lat = degrees(xy)
        tags = tagged((node_tags or {}).get(osmid, {}))
        rows.append(f'<node id="{osmid}" lon="{lon:.7f}" lat="{lat:.7f}">{tags}</node>')
    for osmid, (refs, tags) in enumerate(ways, 1):
        members = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        rows.append(f'<way id="{osmid}">{members}{tagged(tags)}</way>')
    for osmid, (parts, tags) in enumerate(relations, 1):
        members = "".join(f'<member type="{t}" ref="{r}" role="{role}"/>' for t, r, role in parts)
        rows.append(f'<relation id="{osmid}">{members}{tagged(tags)}</relation>')
    return "\n".join([*rows, "</osm>"])
