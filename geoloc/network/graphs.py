"""Convert between our arrays and OSMnx graphs."""

import math
import re
from collections.abc import Collection
from itertools import compress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import pyproj
import shapely

from geoloc import io
from geoloc.errors import InputError, warn
from geoloc.network import modes
from geoloc.network.options import RoadOptions
from geoloc.network.roads import Roads, assemble, drawn_lengths, localise, offsets
from geoloc.network.speeds import STEADY_SPEEDS, read_duration, read_speed

# Stated speeds above these, in km/h, were meant for cars.
_PLAUSIBLE = {"walk": 8.0, "bike": 25.0}
_INSTANT = 1e9  # km/h on an edge of no length or no time; OSMnx divides by the speed


def read_graphml(path: Path) -> Any:
    """The graph in a GraphML file, with OSMnx's attributes still as text."""
    import networkx as nx

    try:
        graph = nx.read_graphml(path, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, OSError, EOFError) as error:
        raise InputError(
            f"{path} is not readable GraphML ({error}). Save it again with osmnx.save_graphml."
        ) from None
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", node) for node in graph):
        graph = nx.relabel_nodes(graph, int)
    return graph


def _first(value: Any) -> str | None:
    """The text of a tag. OSMnx makes lists of the tags of merged ways, and saves them as text."""
    if isinstance(value, list | tuple):
        value = value[0] if value else None
    if isinstance(value, str) and (listed := re.match(r"""\[(['"])(.*?)\1[,\]]""", value)):
        return listed[2]
    return None if value is None or value != value else str(value)


def _text(data: dict[str, Any], key: str) -> str:
    """All of a tag as text; empty where it is missing."""
    return "" if _first(data.get(key)) is None else str(data[key])


def _numbers(edges: list[Any], key: str, name: str) -> np.ndarray:
    numbers = np.full(len(edges), np.nan)
    for i, (tail, head, data) in enumerate(edges):
        if (value := data.get(key)) is not None and _text(data, key):
            try:
                numbers[i] = float(value)
            except (TypeError, ValueError):
                numbers[i] = -1
            if numbers[i] < 0 or (key == "length" and numbers[i] == np.inf):
                raise InputError(
                    f"{name}: the edge from {tail!r} to {head!r} has {key} = {value!r}. "
                    "It must be one number, 0 or more."
                )
    return numbers


def _node_xy(graph: Any, name: str) -> np.ndarray:
    xy = np.empty((len(graph), 2))
    for i, (node, data) in enumerate(graph.nodes(data=True)):
        try:
            xy[i] = x, y = float(data["x"]), float(data["y"])
        except (KeyError, TypeError, ValueError):
            x = y = math.nan
        if not math.isfinite(x + y):
            raise InputError(f"{name}: node {node!r} has no coordinates. Give each an x and a y.")
    return xy


def _shapes(edges: list[Any], straight: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's vertices from tail to head, and where they start."""
    shapes = np.array([data.get("geometry") for _, _, data in edges], object)
    text = np.array([isinstance(shape, str) for shape in shapes])
    try:
        shapes[text] = shapely.from_wkt(shapes[text])
    except shapely.errors.GEOSException as error:
        raise InputError(f"{name}: an edge's geometry is not WKT ({error}).") from None
    shapes[~shapely.is_geometry(shapes)] = None
    plain = shapely.get_num_points(shapes) < 2
    shapes[plain] = shapely.linestrings(straight[plain])
    xy, starts = shapely.get_coordinates(shapes), offsets(shapely.get_num_points(shapes))
    drawn = np.stack([xy[starts[:-1]], xy[starts[1:] - 1]], axis=1)
    misfit = np.abs(drawn - straight).sum(axis=(1, 2))
    backwards = np.abs(drawn[:, ::-1] - straight).sum(axis=(1, 2)) < misfit
    shapes[backwards] = shapely.reverse(shapes[backwards])
    xy = shapely.get_coordinates(shapes)
    xy[starts[:-1]], xy[starts[1:] - 1] = straight[:, 0], straight[:, 1]
    return xy, starts


def _class(data: dict[str, Any]) -> str | None:
    return modes.class_of(_first(data.get("highway")), _first(data.get("route")))


def _usable(edges: list[Any], mode: str, opened: Collection[str]) -> np.ndarray:
    """Whether each edge's tags let this mode use it."""
    highway = np.array([_class(data) or "" for *_, data in edges], object)
    tags = [
        (
            *((key, _first(data[key]) or "") for key in modes.USE_KEYS if key in data),
            ("highway", own),
        )
        for (*_, data), own in zip(edges, highway, strict=True)
    ]
    verdicts = {t: modes.usable(modes.with_known_class(dict(t)), mode, opened) for t in set(tags)}
    other = modes.not_roads(highway, np.array(["osmid" in data for *_, data in edges]))
    return np.array([verdicts[own] for own in tags]) & ~other


def _open_edges(graph: Any, mode: str | None, opened: Collection[str], name: str) -> list[Any]:
    edges = list(graph.edges(data=True))
    if not edges:
        raise InputError(
            f"{name} has {len(graph):,} node(s) and no edges, so it holds no roads. Use a graph "
            "of the whole study area."
        )
    if mode is None and graph.graph.get("mode") in modes.MODES:
        return edges
    usable = _usable(edges, mode or "drive", opened)
    share = f"{name}: {(~usable).sum():,} of {len(edges):,} edges are closed to"
    if mode is None:
        if not usable.all():
            warn(f"{share} cars by their tags, and were kept. Set mode to drive, walk or bike.")
        return edges
    if not usable.any():
        raise InputError(f"{name} has no roads for mode {mode!r}. Choose another mode.")
    if not usable.all():
        warn(f"{share} mode {mode!r} by their tags, and were left out.")
    return list(compress(edges, usable))


def _crs(graph: Any, given: Any, name: str) -> pyproj.CRS:
    own = graph.graph.get("crs") or None
    if given is None and own is None:
        raise InputError(f'{name} has no CRS. State it, as in crs="EPSG:4326".')
    crs = io.parse_crs(own if given is None else given)
    if own is not None and not crs.equals(own, ignore_axis_order=True) and given is not None:
        warn(f"{name} says it is in {str(own)[:60]}, but was read as {crs.name}, as crs asks.")
    return crs


def _timed_for_cars(
    metres: np.ndarray, minutes: np.ndarray, speeds: np.ndarray, mode: str, name: str
) -> bool:
    with np.errstate(all="ignore"):
        pace = np.where(np.isnan(minutes), speeds, metres * 0.06 / minutes)
    pace = pace[np.isfinite(pace)]
    if not len(pace) or np.median(pace) <= _PLAUSIBLE[mode]:
        return False
    warn(
        f"{name}: its times imply {np.median(pace):.0f} km/h, which is too fast for mode {mode!r}. "
        f"{STEADY_SPEEDS[mode]:g} km/h is used in their place. Set speed to choose another."
    )
    return True


def _durations(tags: list[dict[str, Any]], ends: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Each edge's part of the duration of its way, which may make several in each direction."""
    table = pd.DataFrame(np.sort(ends))
    table["way"] = [
        _text(own, "osmid") or str(pair) for own, pair in zip(tags, table.values, strict=True)
    ]
    whole = pd.Series(drawn * ~table.duplicated()).groupby(table["way"]).transform("sum")
    stated = [read_duration(_first(own["duration"]) or "") for own in tags]
    return (stated * drawn / whole).to_numpy()


def read_graph(graph: Any, mode: str | None, travel: RoadOptions, crs: Any, name: str) -> Roads:
    """Roads from a networkx graph. With no mode, its edges are taken as they are."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"A networkx graph is needed here, not a {type(graph).__name__}.")
    edges, speed = _open_edges(graph, mode, travel.opened, name), travel.speed
    number = {node: i for i, node in enumerate(graph)}
    ends = np.array([(number[tail], number[head]) for tail, head, _ in edges])
    xy, starts = _shapes(edges, _node_xy(graph, name)[ends], name)
    xy, crs = localise(xy, _crs(graph, crs, name))
    length, minutes = _numbers(edges, "length", name), _numbers(edges, "travel_time", name) / 60
    keys = ("speed_kph",) if mode in _PLAUSIBLE else ("speed_kph", "maxspeed")
    stated = (next(filter(None, (_text(data, key) for key in keys)), "") for *_, data in edges)
    speeds = np.array([read_speed(text) for text in stated])
    named = ("name", "tunnel", "bridge")
    labels = pd.DataFrame({key: [_first(data.get(key)) for *_, data in edges] for key in named})
    labels.insert(0, "highway", [_class(data) for *_, data in edges])
    ferry = modes.ferries(labels)
    if mode in _PLAUSIBLE:
        metres = np.where(np.isnan(length), drawn_lengths(xy, starts), length)
        if speed is not None or _timed_for_cars(metres, minutes, speeds, mode, name):
            speeds[~ferry] = minutes[~ferry] = np.nan
    if timed := [e for e in np.flatnonzero(ferry) if _text(edges[e][2], "duration")]:
        own = _durations(
            [edges[e][2] for e in timed], ends[timed], drawn_lengths(xy, starts)[timed]
        )
        minutes[timed] = np.where(np.isnan(own), minutes[timed], own)
    roads = assemble(
        crs=crs,
        mode=mode or "drive",
        ids=np.fromiter(graph, object, len(graph)),
        ends=ends,
        xy=xy,
        starts=starts,
        open_=np.tile([True, not graph.is_directed()], (len(edges), 1)),
        speeds=np.column_stack([speeds, speeds]),
        labels=labels,
        speed=speed,
        length=length,
        minutes=np.column_stack([minutes, minutes]),
    )
    if mode == "walk":  # only now, so that a street keeps its own time up the hill and down
        closed = np.isinf(roads.metres)
        for costs in (roads.metres, roads.minutes):
            costs[closed] = costs[:, ::-1][closed]
    return roads


def to_graph(roads: Roads, mode: str) -> Any:
    """An OSMnx graph of the roads, in their metric CRS."""
    import networkx as nx

    graph = nx.MultiDiGraph(crs=roads.crs, simplified=True, mode=mode)
    ids = roads.ids.tolist()
    streets = np.bincount(roads.ends.ravel()).tolist()
    graph.add_nodes_from(
        (node, {"x": x, "y": y, "street_count": count})
        for node, (x, y), count in zip(ids, roads.node_xy().tolist(), streets, strict=True)
    )
    lines, labels = roads.lines(), roads.labels.reset_index(drop=True).to_dict("index")
    oneway = np.isinf(roads.metres).any(axis=1).tolist()
    for side, shapes in enumerate((lines, shapely.reverse(lines))):
        tails, heads = roads.ends[:, side].tolist(), roads.ends[:, 1 - side].tolist()
        metres, seconds = roads.metres[:, side].tolist(), (roads.minutes[:, side] * 60).tolist()
        for e in np.flatnonzero(np.isfinite(metres)).tolist():
            tags = {key: value for key, value in labels[e].items() if pd.notna(value)}
            graph.add_edge(
                ids[tails[e]],
                ids[heads[e]],
                **{"osmid": e, "highway": "road", **tags},
                oneway=oneway[e],
                reversed=bool(side),
                length=metres[e],
                travel_time=seconds[e],
                speed_kph=3.6 * metres[e] / seconds[e] if seconds[e] and metres[e] else _INSTANT,
                geometry=shapes[e],
            )
    return graph
