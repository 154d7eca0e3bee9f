"""Cut the roads between their junctions."""

from dataclasses import replace

import numpy as np

from geoloc.network.roads import Roads, fresh_ids, offsets, owners, ranges, steps

_HAIR = 1e-3  # metres; cuts that are closer are one


def stretches(
    roads: Roads, edge: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices from one share of each edge to another, either way, and where each starts."""
    walked = np.append(0, np.cumsum(steps(roads.xy, roads.starts)))[:-1]
    first, last = roads.starts[edge], roads.starts[edge + 1] - 1

    def spot(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vertex before each spot, and the spot."""
        along = walked[first] + share * (walked[last] - walked[first])
        before = np.clip(np.searchsorted(walked, along, "right") - 1, first, last - 1)
        part = (along - walked[before]) / np.maximum(walked[before + 1] - walked[before], 1e-12)
        part = np.where(share == 1, 1, np.clip(part, 0, 1))[:, None]
        return before, roads.xy[before] * (1 - part) + roads.xy[before + 1] * part

    (low, low_xy), (high, high_xy) = spot(np.minimum(start, stop)), spot(np.maximum(start, stop))
    vertices, starts = ranges(low, high + 2)
    xy = roads.xy[vertices]
    xy[starts[:-1]], xy[starts[1:] - 1] = low_xy, high_xy
    run, place = owners(starts), np.arange(len(xy))
    return xy[
        np.where((stop < start)[run], starts[run] + starts[run + 1] - 1 - place, place)
    ], starts


def split(
    roads: Roads, edge: np.ndarray, share: np.ndarray
) -> tuple[Roads, np.ndarray, np.ndarray]:
    """The roads cut at these spots, the node at each spot, and the edge that each piece was of."""
    count, spans = len(roads.ends), roads.spans()
    # Every edge's own ends count as spots, and come first among those at one place.
    edges = np.concatenate([np.arange(count), np.arange(count), edge])
    along = share * spans[edge]
    inner = np.where(along < _HAIR, 0, np.where(along > spans[edge] - _HAIR, 1, share))
    shares = np.concatenate([np.zeros(count), np.ones(count), inner])
    order = np.lexsort((shares, edges))
    edges, shares, is_end = edges[order], shares[order], order < 2 * count
    kept = is_end | (np.diff(shares, prepend=0) * spans[edges] >= _HAIR)
    node = len(roads.ids) + np.cumsum(kept & ~is_end) - 1
    node[is_end] = roads.ends.ravel()
    at = np.empty(len(order), np.int64)
    at[order] = node[kept][np.cumsum(kept) - 1]
    added = int((kept & ~is_end).sum())
    edges, shares, node = edges[kept], shares[kept], node[kept]
    piece = np.flatnonzero(edges[:-1] == edges[1:])
    whole, low, high = edges[piece], shares[piece], shares[piece + 1]
    xy, starts = stretches(roads, whole, low, high)
    part = (high - low)[:, None]
    pieces = replace(
        roads,
        ids=fresh_ids(roads.ids, added),
        ends=np.column_stack([node[piece], node[piece + 1]]).astype(np.int32),
        xy=xy,
        starts=starts,
        metres=roads.metres[whole] * part,
        minutes=roads.minutes[whole] * part,
        assumed=roads.assumed[whole],
        labels=roads.labels.iloc[whole].reset_index(drop=True),
    )
    return pieces, at[2 * count :], whole


def evenly(lengths: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equal pieces of lines: the line of each, and the shares at which it starts and stops."""
    pieces = np.maximum(np.ceil(lengths / longest), 1).astype(np.int64)
    starts = offsets(pieces)
    line = owners(starts)
    number = np.arange(len(line)) - starts[line]
    return line, number / pieces[line], (number + 1) / pieces[line]
