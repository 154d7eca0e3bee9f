"""Find the nearest spot on a road."""

from typing import NamedTuple

import numpy as np

from geoloc._native import in_threads, kernel
from geoloc.network.cutting import evenly
from geoloc.network.points import curve_order
from geoloc.network.roads import Roads, owners, ranges, steps

_LEAF = 4  # segments in the smallest box
_PIECE = 250.0  # metres; longer segments are cut, since their boxes would overlap many others
_BATCH = 50_000


class Spots(NamedTuple):
    """Where points join the roads, or the cells of a terrain."""

    edge: np.ndarray  # or cell; -1 for a point that joins none
    share: np.ndarray  # of the way along the edge, 0 to 1
    leg: np.ndarray  # metres from the point to the spot; inf where it joins none


class RoadIndex:
    """A tree of boxes over the segments of some edges.

    Shapely's STRtree answers the same question, but needs an object for each point and segment,
    and a surface asks it for every cell.
    """

    def __init__(self, roads: Roads, edges: np.ndarray) -> None:
        step, edge = steps(roads.xy, roads.starts), owners(roads.starts)
        walked = np.append(0, np.cumsum(step))
        first = ranges(roads.starts[edges], roads.starts[edges + 1] - 1)[0]
        whole, *shares = evenly(np.minimum(step[first], 64 * _PIECE), _PIECE)
        first, cuts = first[whole], np.column_stack(shares)
        origin, run = roads.xy[first], roads.xy[first + 1] - roads.xy[first]
        segments = np.hstack([origin + run * cuts[:, :1], origin + run * cuts[:, 1:]])
        order = curve_order((segments[:, :2] + segments[:, 2:]) / 2)
        first = first[order]
        self._segments, self._edge = segments[order], edge[first]
        low, high = walked[roads.starts[self._edge]], walked[roads.starts[self._edge + 1]]
        along = (walked[first] - low)[:, None] + cuts[order] * step[first, None]
        self._shares = along / np.maximum(high - low, 1e-12)[:, None]
        self._boxes = _boxes(self._segments)

    def snap(self, xy: np.ndarray, within: float | np.ndarray = np.inf) -> Spots:
        """The nearest spot to each point, if it is within this many metres."""
        xy = np.ascontiguousarray(xy, float)
        leg = np.array(np.broadcast_to(within, len(xy)), float)
        found, part = np.empty(len(xy), np.int64), np.empty(len(xy))

        def batch(start: int) -> None:
            s = slice(start, start + _BATCH)
            stack = np.empty(128, np.int64)
            _nearest(self._boxes, self._segments, xy[s], stack, found[s], part[s], leg[s])

        in_threads(batch, range(0, len(xy), _BATCH))
        low, high = self._shares[found].T
        share = np.clip(low + part * (high - low), 0, 1)
        leg[leg < 1e-6] = 0.0  # the noise of reprojection
        joined = found >= 0
        return Spots(np.where(joined, self._edge[found], -1), share, np.where(joined, leg, np.inf))


def _boxes(segments: np.ndarray) -> np.ndarray:
    """Boxes as (left, bottom, -right, -top). Box b holds boxes 2b and 2b + 1."""
    own = np.hstack(
        [
            np.minimum(segments[:, :2], segments[:, 2:]),
            -np.maximum(segments[:, :2], segments[:, 2:]),
        ]
    )
    leaves = np.minimum.reduceat(own, np.arange(0, len(own), _LEAF))
    width = 1 << (len(leaves) - 1).bit_length()
    boxes = np.full((2 * width, 4), np.inf)
    boxes[width : width + len(leaves)] = leaves
    while width > 1:
        level = boxes[width : 2 * width]
        boxes[width // 2 : width] = np.minimum(level[::2], level[1::2])
        width //= 2
    return boxes


@kernel
def _nearest(
    boxes: np.ndarray,
    segments: np.ndarray,
    xy: np.ndarray,
    stack: np.ndarray,
    found: np.ndarray,
    part: np.ndarray,
    leg: np.ndarray,
) -> None:
    """Each point's nearest segment within ``leg``, how far along it, and the distance."""
    width = len(boxes) // 2
    for i in range(len(xy)):
        x, y = xy[i, 0], xy[i, 1]
        best, found[i], part[i] = leg[i] * leg[i], -1, 0.0
        stack[0], depth = 1, 1 if abs(x + y) < np.inf else 0
        while depth:
            depth -= 1
            b = stack[depth]
            dx = max(max(boxes[b, 0] - x, x + boxes[b, 2]), 0.0)
            dy = max(max(boxes[b, 1] - y, y + boxes[b, 3]), 0.0)
            if dx * dx + dy * dy > best:
                continue
            if b < width:
                # The child whose centre is nearer goes on top. An empty one compares false.
                one, two = 2 * b, 2 * b + 1
                ax, ay = boxes[one, 0] - boxes[one, 2], boxes[one, 1] - boxes[one, 3]
                bx, by = boxes[two, 0] - boxes[two, 2], boxes[two, 1] - boxes[two, 3]
                if (bx - ax) * (4 * x - ax - bx) + (by - ay) * (4 * y - ay - by) > 0:
                    one, two = two, one
                stack[depth], stack[depth + 1] = two, one
                depth += 2
                continue
            for s in range((b - width) * _LEAF, min((b - width + 1) * _LEAF, len(segments))):
                px, py = x - segments[s, 0], y - segments[s, 1]
                rx, ry = segments[s, 2] - segments[s, 0], segments[s, 3] - segments[s, 1]
                t = min(max((px * rx + py * ry) / max(rx * rx + ry * ry, 1e-300), 0.0), 1.0)
                dx, dy = px - t * rx, py - t * ry
                square = dx * dx + dy * dy
                if square < best or (square == best and found[i] < 0):
                    best, found[i], part[i] = square, s, t
        leg[i] = np.sqrt(best)
