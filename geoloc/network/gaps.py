"""The gaps between separate parts of the roads: close the narrow ones, and describe the others."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import shapely

from geoloc.errors import warn
from geoloc.io.crs import project
from geoloc.network import modes
from geoloc.network.cutting import split
from geoloc.network.dijkstra import components
from geoloc.network.roads import Roads


def _gates(roads: Roads) -> tuple[np.ndarray, np.ndarray]:
    """The dead ends at closed barriers, and for each the first one at the same barrier."""
    copies, barrier = np.array(roads.gates, np.int64).reshape(-1, 2).T
    node = pd.Index(roads.ids).get_indexer(copies)
    _, first, same = np.unique(barrier[node >= 0], return_index=True, return_inverse=True)
    return node[node >= 0], node[node >= 0][first][same]


def drawn_parts(roads: Roads) -> np.ndarray:
    """Each edge's part of the roads as they are drawn, through gates and closed stretches."""
    ends = np.vstack([roads.ends, np.column_stack(_gates(roads))])
    return components(len(roads.ids), *ends.T)[roads.ends[:, 0]]


def place_of(xy: np.ndarray, crs: pyproj.CRS) -> str:
    """A spot as one types it into a map."""
    lon, lat = project(xy, crs, 4326)[0]
    return f"{abs(lat):.5f}°{'NS'[int(lat < 0)]} {abs(lon):.5f}°{'EW'[int(lon < 0)]}"


def bridged(roads: Roads, width: float) -> Roads:
    """The roads with a straight link over each gap between parts that is at most this wide.

    Two parts are linked where they come closest, and from each dead end that is near enough.
    Motorways, tunnels and ferries are linked only at their dead ends.
    """
    part, lines = drawn_parts(roads), roads.lines()
    loose = np.bincount(roads.ends.ravel(), minlength=len(roads.ids)) == 1
    loose[_gates(roads)[0]] = False
    tip, side = np.nonzero(loose[roads.ends])
    streets = np.flatnonzero(~modes.sealed(roads.labels))
    edge = np.concatenate([tip, streets])
    shapes = np.append(shapely.points(roads.node_xy()[roads.ends[tip, side]]), lines[streets])
    lesser = np.flatnonzero(part[edge] != np.bincount(part).argmax())
    one, two = shapely.STRtree(shapes).query(shapes[lesser], "dwithin", distance=width + 1e-6)
    one, two = np.array([lesser[one], two])[:, part[edge[lesser[one]]] != part[edge[two]]]
    if not len(one):
        return roads
    one, two = np.append(one, two), np.append(two, one)
    order = np.argsort(shapely.distance(shapes[one], shapes[two]).round(6), kind="stable")
    one, two = one[order], two[order]
    here, there = part[edge[one]], part[edge[two]]
    closest = ~pd.DataFrame(np.sort(np.c_[here, there])).duplicated().to_numpy()
    kept = closest | (~pd.DataFrame(np.c_[one, there]).duplicated().to_numpy() & (one < len(tip)))
    spots = shapely.get_coordinates(shapely.shortest_line(shapes[one[kept]], shapes[two[kept]]))
    items = np.c_[one[kept], two[kept]].ravel()
    share = shapely.line_locate_point(lines[edge[items]], shapely.points(spots), normalized=True)
    joined, node, _ = split(roads, edge[items], np.nan_to_num(share))
    fresh = ~pd.DataFrame(np.sort(node.reshape(-1, 2))).duplicated().to_numpy()
    ends, beside = node.reshape(-1, 2)[fresh], edge[items].reshape(-1, 2)[fresh]

    xy = joined.node_xy()[ends]
    metres = np.hypot(*(xy[:, 1] - xy[:, 0]).T)
    pace = roads.minutes.min(axis=1) / np.maximum(roads.metres.min(axis=1), 1e-9)
    pace[modes.ferries(roads.labels)] = 0
    minutes = metres * pace[beside].max(axis=1)  # at the pace of the slower road
    warn(
        f"bridge_gaps closed {len(ends):,} gaps between separate parts of the roads. The widest, "
        f"of {metres.max():,.1f} m, is at {place_of(xy[metres.argmax()].mean(axis=0), roads.crs)}."
    )
    links = pd.DataFrame({"osmid": np.zeros(len(ends), np.int64)}).filter(roads.labels.columns)
    return replace(
        joined,
        ends=np.vstack([joined.ends, ends]).astype(np.int32),
        xy=np.vstack([joined.xy, xy.reshape(-1, 2)]),
        starts=np.append(joined.starts, joined.starts[-1] + 2 * np.arange(1, len(ends) + 1)),
        metres=np.vstack([joined.metres, np.c_[metres, metres]]),
        minutes=np.vstack([joined.minutes, np.c_[minutes, minutes]]),
        assumed=np.append(joined.assumed, np.zeros(len(ends), bool)),
        labels=pd.concat([joined.labels, links], ignore_index=True),
    )


def describe_gap(roads: Roads, apart: np.ndarray, rest: np.ndarray) -> str:
    """What parts two sets of edges, and where."""
    lines, others = roads.take(apart).lines(), roads.take(rest).lines()
    tree = shapely.STRtree(others)
    some = lines[:: len(lines) // 200 + 1]
    within = tree.query_nearest(some, return_distance=True)[1].min() + 1e-6
    (own, other), widths = tree.query_nearest(lines, within, return_distance=True)
    at = widths.argmin()
    link = shapely.shortest_line(lines[own[at]], others[other[at]])
    place, width = place_of(shapely.get_coordinates(link).mean(axis=0), roads.crs), widths[at]
    part = drawn_parts(roads)
    if part[apart[0]] in part[rest]:
        return f"a barrier, a banned turn or a one-way street near {place}"
    if width < 0.05:
        return f"a gap of 0 m, where roads cross with no junction, at {place}"
    return f"a gap of {width:,.{int(width < 9.95)}f} m at {place}"
