"""Find where the lines of a layer meet."""

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoloc.errors import warn
from geoloc.network.roads import owners, steps

JOINS = ("vertices", "ends", "crossings")
_GAP = 0.5  # metres: a loose end this near another line was meant to touch it


Junctions = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def find_junctions(
    xy: np.ndarray, starts: np.ndarray, join: str, levels: np.ndarray, name: str
) -> Junctions:
    """Give lines a common vertex wherever they should meet, which they do only on one level.

    ``levels`` has a column for each end of the lines, or one for the whole of each. Returns the
    vertices, where each line's start, each vertex's node and whether it is a junction.
    """
    if join == "crossings":
        xy, starts, _ = _insert(xy, starts, *_crossings(xy, starts))
    level = levels.min(axis=1)[owners(starts)]
    level[starts[:-1]], level[starts[1:] - 1] = levels[:, 0], levels[:, -1]
    if levels.shape[1] == 1:
        level = _landed(xy, starts, level)
    node = _nodes(xy, starts, join, level)
    if join != "ends":
        segment, end = _near_misses(xy, starts, node)
        near = (level[segment] == level[end]) | (level[segment + 1] == level[end])
        segment, end = segment[near], end[near]
        if len(segment):
            warn(
                f"{name}: {len(np.unique(xy[end], axis=0)):,} loose ends lie within {_GAP} m of "
                "another line without sharing a vertex, and were joined to it."
            )
            xy, starts, order = _insert(xy, starts, segment, xy[end])
            level = np.insert(level, segment[order] + 1, level[end[order]])
            node = _nodes(xy, starts, join, level)
    if join == "vertices":
        _report_unjoined(xy, starts, node, name)
    return xy, starts, node, np.bincount(node)[node] > 1


def at_connectors(
    xy: np.ndarray, starts: np.ndarray, connectors: np.ndarray, name: str
) -> Junctions | None:
    """As `find_junctions`, where each line lists its junctions as (id, share of its length)."""
    listed = [(k, *one) for k, own in enumerate(connectors) if isinstance(own, list) for one in own]
    marks = pd.DataFrame(listed, columns=["line", "id", "at"])
    line, joint = marks["line"].to_numpy(int), pd.factorize(marks["id"])[0]
    walked = np.append(0, np.cumsum(steps(xy, starts)))[:-1] + owners(starts)  # 1 m between lines
    first, last = walked[starts[line]], walked[starts[line + 1] - 1]
    along = first + marks["at"].to_numpy(float).clip(0, 1) * (last - first)
    places = np.column_stack([np.interp(along, walked, axis) for axis in xy.T])
    common = places[np.unique(joint, return_index=True)[1]][joint]
    if len(np.unique(line)) < len(connectors) or (np.hypot(*(places - common).T) > 4 * _GAP).any():
        warn(
            f"{name}: its connectors do not fit its lines, which may have been clipped or edited. "
            "The lines were joined where they share a vertex."
        )
        return None
    segment = np.clip(np.searchsorted(walked, along) - 1, starts[line], starts[line + 1] - 2)
    node, ends = len(joint) + np.arange(len(xy)), np.append(starts[:-1], starts[1:] - 1)
    at_end = (along == first) | (along == last)
    vertex = ends[line + np.where(along == first, 0, len(connectors))][at_end]
    xy = xy.copy()
    node[vertex], xy[vertex] = joint[at_end], common[at_end]
    segment, joint = segment[~at_end], joint[~at_end]
    xy, starts, order = _insert(xy, starts, segment, common[~at_end])
    node = np.insert(node, segment[order] + 1, joint[order])
    return xy, starts, node, np.bincount(node)[node] > 1


def _landed(xy: np.ndarray, starts: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Bring down the ends of bridges: an end that is alone on its level takes that of the rest."""
    place = _nodes(xy, starts, "vertices", np.zeros_like(level))
    node = _nodes(xy, starts, "vertices", level)
    arms = np.full(len(xy), 2)
    arms[starts[:-1]] = arms[starts[1:] - 1] = 1
    arms = np.bincount(node, arms)[node]
    order = np.lexsort((level, -arms, place))
    busiest = order[np.unique(place[order], return_index=True)[1]]
    return np.where(arms == 1, level[busiest][place], level)


def _nodes(xy: np.ndarray, starts: np.ndarray, join: str, level: np.ndarray) -> np.ndarray:
    """Number the vertices, alike where they coincide to the millimetre on one level."""
    x, y = (pd.factorize(np.floor(axis * 1000 + 0.3183))[0] for axis in xy.T)
    key = x.astype(np.int64) * len(xy) + y
    if level.any():
        key = pd.factorize(key)[0].astype(np.int64) * (level.max() + 1) + level
    if join == "ends":
        inner = np.ones(len(xy), bool)
        inner[starts[:-1]] = inner[starts[1:] - 1] = False
        key[inner] = -1 - np.flatnonzero(inner)
    return pd.factorize(key)[0]


def _segments(xy: np.ndarray, first: np.ndarray) -> np.ndarray:
    return shapely.linestrings(np.stack([xy[first], xy[first + 1]], axis=1))


def _near_misses(
    xy: np.ndarray, starts: np.ndarray, node: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Segments that a loose end all but touches, and that end's vertex."""
    line = owners(starts)
    ends = np.concatenate([starts[:-1], starts[1:] - 1])
    loose = ends[np.bincount(node)[node[ends]] == 1]
    if not len(loose):
        return loose, loose
    lines = shapely.linestrings(xy, indices=line)
    points = shapely.points(xy[loose])
    end, other = shapely.STRtree(lines).query(points, "dwithin", _GAP)
    apart = other != line[loose[end]]
    end, other = end[apart], other[apart]
    walked = np.append(0, np.cumsum(steps(xy, starts)))
    along = walked[starts[other]] + shapely.line_locate_point(lines[other], points[end])
    segment = np.clip(np.searchsorted(walked, along) - 1, starts[other], starts[other + 1] - 2)
    return segment, loose[end]


def _crossings(xy: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Segments that another crosses or touches, and the place where it does."""
    first = np.flatnonzero(steps(xy, starts) > 0)
    segments = _segments(xy, first)
    one, other = shapely.STRtree(segments).query(segments, "intersects")
    one, other = one[one < other], other[one < other]
    met = shapely.intersection(segments[one], segments[other])
    places, pair = shapely.get_coordinates(met, return_index=True)
    segment, places = first[np.append(one[pair], other[pair])], np.vstack([places, places])
    new = (places != xy[segment]).any(axis=1) & (places != xy[segment + 1]).any(axis=1)
    return segment[new], places[new]


def _insert(
    xy: np.ndarray, starts: np.ndarray, segment: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add a vertex after the first of each of these segments. Also gives the order they came in."""
    order = np.lexsort((np.hypot(*(places - xy[segment]).T), segment))
    segment, places = segment[order], places[order]
    moved = starts + np.searchsorted(segment, starts)
    return np.insert(xy, segment + 1, places, axis=0), moved, order


def _report_unjoined(xy: np.ndarray, starts: np.ndarray, node: np.ndarray, name: str) -> None:
    """Warn of lines that cross with no route between them, which a bridge seldom explains."""
    line, count = owners(starts), len(starts) - 1
    size = count + node.max() + 1
    touches = coo_array((np.ones(len(line), bool), (line, count + node)), shape=(size, size))
    part = connected_components(touches, directed=False)[1][:count]
    minor = np.flatnonzero(part != np.bincount(part).argmax())
    if not len(minor):
        return
    lines = shapely.linestrings(xy, indices=line)
    one, other = shapely.STRtree(lines).query(lines[minor], "crosses")
    if crossing := len(np.unique(one[part[minor[one]] != part[other]])):
        warn(
            f"{name}: {crossing:,} lines cross roads that they have no connection with, and were "
            'taken for bridges. If they are junctions, use join="crossings".'
        )
