"""Shortest paths on arrays."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoloc._native import kernel
from geoloc.network.roads import offsets, owners


def components(size: int, tails: np.ndarray, heads: np.ndarray, kind: str = "weak") -> np.ndarray:
    """The part of the graph that each node is in."""
    links = coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(size, size))
    return connected_components(links.tocsr(), connection=kind)[1]


class Searching(Protocol):
    """A search with its working memory, for one thread to run again and again.

    After `run`, ``cost`` holds each node's least cost, and ``reached`` the nodes where that is
    finite. If they were asked for, ``seed`` holds the position of the seed that gives it (the
    first, in a tie), and ``parent`` the node before it on the way from there, or -1.
    """

    cost: np.ndarray
    seed: np.ndarray
    parent: np.ndarray
    reached: np.ndarray

    def run(self, seeds: np.ndarray, head_start: np.ndarray | None = None) -> np.ndarray:
        """Search from these nodes at once, entering no node at a cost above its limit."""


class Graph(Protocol):
    """What trips are measured on: roads, or ground with roads. It is a named tuple of arrays."""

    @property
    def size(self) -> int:
        """The number of nodes."""

    def reverse(self) -> "Graph":
        """The graph with every arc turned round."""

    def lands(self) -> np.ndarray:
        """A number for each node, which is the same wherever arcs join two."""

    def search(
        self, limit: np.ndarray | None = None, *, seeded: bool = False, traced: bool = False
    ) -> Searching:
        """A search that keeps ``seed`` if ``seeded``, and ``parent`` if ``traced``."""


class Arcs(NamedTuple):
    """A directed graph. Node v's arcs are ``starts[v]:starts[v + 1]``; parallel ones may occur."""

    starts: np.ndarray  # int64
    heads: np.ndarray  # int32
    costs: np.ndarray  # float64

    @classmethod
    def build(cls, size: int, tails: np.ndarray, heads: np.ndarray, costs: np.ndarray) -> "Arcs":
        """From a list of arcs, without those of infinite cost and without loops."""
        kept = np.flatnonzero(np.isfinite(costs) & (tails != heads))
        kept = kept[np.argsort(tails[kept], kind="stable")]
        starts = offsets(np.bincount(tails[kept], minlength=size))
        return cls(starts, heads[kept].astype(np.int32), costs[kept])

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.starts) - 1

    def reverse(self) -> "Arcs":
        """The graph with every arc turned round."""
        return Arcs.build(self.size, self.heads, owners(self.starts), self.costs)

    def lands(self) -> np.ndarray:
        return components(self.size, owners(self.starts), self.heads)

    def search(
        self, limit: np.ndarray | None = None, *, seeded: bool = False, traced: bool = False
    ) -> "Search":
        return Search(self, limit, traced)


class Search:
    """Dijkstra's algorithm, as `Searching` describes it."""

    def __init__(self, arcs: Arcs, limit: np.ndarray | None = None, traced: bool = False) -> None:
        self.parent = np.empty(arcs.size * traced, np.int32)
        self._arcs = arcs
        self._limit = np.empty(0) if limit is None else limit
        self.cost = np.full(arcs.size, np.inf)
        self.seed = np.empty(arcs.size, np.int32)
        self._slot, self._heap, self._seen = np.empty((3, arcs.size), np.int32)
        self._keys = np.empty(arcs.size)
        self.reached = self._seen[:0]

    def run(self, seeds: np.ndarray, head_start: np.ndarray | None = None) -> np.ndarray:
        self.cost[self.reached] = np.inf
        count = _dijkstra(
            *self._arcs,
            np.array(seeds, np.int32),
            np.zeros(len(seeds)) if head_start is None else np.array(head_start, float),
            *(self._limit, self.cost, self.seed, self._slot, self._heap, self._keys, self._seen),
            self.parent,
        )
        self.reached = self._seen[:count]
        return self.cost


@kernel
def _dijkstra(
    starts: np.ndarray,
    heads: np.ndarray,
    costs: np.ndarray,
    seeds: np.ndarray,
    head_start: np.ndarray,
    limit: np.ndarray,
    cost: np.ndarray,
    seed: np.ndarray,
    slot: np.ndarray,
    heap: np.ndarray,
    keys: np.ndarray,
    seen: np.ndarray,
    before: np.ndarray,
) -> int:
    """The queue is a four-way heap, in which ``slot`` is a node's place, or -1."""
    size, count, u = 0, 0, -1
    # The seeds are the arcs of an imaginary first node.
    to, price, low, high, base, label = seeds, head_start, 0, len(seeds), 0.0, -1
    while True:
        for a in range(low, high):
            v, c, s = to[a], base + price[a], a if label < 0 else label
            if c > cost[v] or c == np.inf or (c == cost[v] and s >= seed[v]):
                continue
            if len(limit) and c > limit[v]:
                continue
            if cost[v] == np.inf:
                seen[count], slot[v] = v, -1
                count += 1
            cost[v], seed[v] = c, s
            if len(before):
                before[v] = u
            i = slot[v] + 0
            if i < 0:
                i = size
                size += 1
            while i and keys[(i - 1) >> 2] > c:
                parent = (i - 1) >> 2
                heap[i], keys[i], slot[heap[parent]] = heap[parent], keys[parent], i
                i = parent
            heap[i], keys[i], slot[v] = v, c, i
        if not size:
            return count
        u, base = heap[0], keys[0]
        size -= 1
        v, c, i = heap[size], keys[size], 0
        while 4 * i + 1 < size:
            child, least = 0, np.inf
            for other in range(4 * i + 1, min(4 * i + 5, size)):
                if keys[other] < least:
                    child, least = other, keys[other]
            if least >= c:
                break
            heap[i], keys[i], slot[heap[child]] = heap[child], least, i
            i = child
        heap[i], keys[i], slot[v] = v, c, i
        slot[u] = -1
        to, price, low, high, label = heads, costs, starts[u], starts[u + 1], seed[u] + 0
