"""Tell the real road network and its islands from one-way traps and stray fragments."""

import numpy as np

from geoloc.errors import InputError, warn
from geoloc.network.dijkstra import components
from geoloc.network.modes import ferries
from geoloc.network.roads import Roads
from geoloc.network.snapping import RoadIndex
from geoloc.network.turns import Lanes

_LARGE = 5_000.0  # metres of road that make a part real wherever it lies
_LARGE_SHARE = 0.25  # or, for a part that no road links to a larger, this share of the largest
_APART = ((250.0, 1_000.0), (1_000.0, 0.0))  # a gap to the rest, and the road that then suffices


def real_parts(
    roads: Roads, lanes: Lanes, min_island: float | None, before: np.ndarray | None = None
) -> np.ndarray:
    """Each edge's strongly connected part, or -1 if it is in none that is real.

    Points join only the real parts. Routes may still pass over the other edges. ``before`` marks
    the edges that were real until barriers came: what those cut off is an island, however small.
    """
    part = _without_turns(roads, min_island, before)
    if lanes.size == len(roads.ids):
        return part
    # Banned turns can make a trap too. Of each part, the most that one can drive round is kept.
    circuit = components(lanes.size, lanes.tails, lanes.heads, "strong")
    arcs = np.flatnonzero((circuit[lanes.tails] == circuit[lanes.heads]) & (lanes.lanes >= 0))
    edge, circuit = lanes.lanes[arcs] >> 1, circuit[lanes.tails[arcs]]
    size = np.bincount(circuit)[circuit]
    largest = np.zeros(part.max() + 2, int)
    np.maximum.at(largest, part[edge], size)
    kept = largest[part] == 0
    kept[edge[size == largest[part[edge]]]] = True
    return np.where(kept, part, -1)


def _without_turns(roads: Roads, min_island: float | None, before: np.ndarray | None) -> np.ndarray:
    open_, size = np.isfinite(roads.metres), len(roads.ids)
    tails, heads = np.vstack([roads.ends[open_[:, 0]], roads.ends[open_[:, 1], ::-1]]).T
    weak, part = components(size, tails, heads), components(size, tails, heads, "strong")
    count, (tail, head) = part.max() + 1, roads.ends.T
    ashore = open_.any(axis=1) & ~ferries(roads.labels)
    if not ashore.any():
        raise InputError("These roads are all ferries, which nobody can join. Add the streets.")
    spans = np.maximum(roads.spans(), 1e-9) * ashore
    inside = (part[tail] == part[head]) & ashore
    if spans[inside].sum() < 0.25 * spans.sum():
        warn(
            "Most of these roads are one-way with no way back, so many trips have no route. "
            "Check the one-way values."
        )
        count, part, inside = weak.max() + 1, weak, ashore
    length = np.bincount(part[tail[inside]], spans[inside], count)
    if min_island is not None and before is None:
        real = length >= min(min_island, length.max())
        return np.where(inside & real[part[tail]], part[tail], -1)
    land = np.empty(count, int)
    land[part] = weak
    longest = np.zeros(weak.max() + 1)
    np.maximum.at(longest, land, length)
    # Any other part of the same land is a trap: it has a way in or a way out, but not both.
    chief = (length == longest[land]) & (length > 0)
    if before is not None:
        real = (chief | (length >= _LARGE))[part[tail]] & before
        return np.where(inside & real, part[tail], -1)
    real = (length >= _LARGE) | (chief & (length >= _LARGE_SHARE * length.max()))

    # A small part is an island too when open ground or water lies all round it.
    doubtful = chief & ~real
    if doubtful.any():
        nodes = np.flatnonzero(doubtful[part])
        index = RoadIndex(roads, np.flatnonzero(inside & real[part[tail]]))
        gap = np.full(count, np.inf)
        np.minimum.at(gap, part[nodes], index.snap(roads.node_xy()[nodes]).leg)
        for least_gap, least_length in _APART:
            real |= doubtful & (gap > least_gap) & (length >= least_length)
    return np.where(inside & real[part[tail]], part[tail], -1)
