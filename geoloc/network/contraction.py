"""Shrink a graph before searching it many times.

Round by round, unconnected nodes of low degree are removed and shortcuts put in their place, as
in the contraction hierarchies of Geisberger, Sanders, Schultes and Delling. Dead ends and chains
go first. Rounds stop when they no longer pay for the number of searches to come. A search then
climbs to the remaining core, crosses it, and sweeps down to the wanted nodes alone, as in the
RPHAST of Delling, Goldberg and Werneck.
"""

from typing import NamedTuple

import numpy as np

from geoloc._native import kernel
from geoloc.network.dijkstra import Arcs, Graph
from geoloc.network.roads import owners

_MOST_SHORTCUTS = 400  # for one node
_ARCS_PER_NODE = 1.5  # a round handles about this many arcs in the time a search settles one node


class Hierarchy(NamedTuple):
    """Arcs to search, then arcs to relax in the order given."""

    upward: Graph
    tails: np.ndarray
    heads: np.ndarray
    costs: np.ndarray

    def sweep(self, cost: np.ndarray) -> None:
        """Complete the costs that a search of the upward arcs found."""
        _relax(self.tails, self.heads, self.costs, cost)


def contract(arcs: Graph, wanted: np.ndarray, searches: float) -> Hierarchy:
    """A hierarchy that gives exact costs from any node to the wanted ones. A grid stays whole."""
    if not isinstance(arcs, Arcs):
        return Hierarchy(arcs, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
    size = arcs.size
    name = np.arange(size, dtype=np.int32)  # the original number of each remaining node
    rng = np.random.default_rng(0)
    up: list[tuple[np.ndarray, ...]] = []
    down: list[tuple[np.ndarray, ...]] = []
    while True:
        tails, heads = owners(arcs.starts), arcs.heads
        if not len(heads) or searches * arcs.size * _ARCS_PER_NODE < 10 * len(heads):
            break
        gone = _choose(arcs, tails, rng)
        if searches * gone.sum() * _ARCS_PER_NODE <= len(heads):
            break
        for kept, chosen in (
            (up, np.flatnonzero(gone[tails])),
            (down, np.flatnonzero(gone[heads])),
        ):
            kept.append((name[tails[chosen]], name[heads[chosen]], arcs.costs[chosen]))
        arcs, name = _remove(arcs, gone), name[~gone]
    up.append((name[tails], name[heads], arcs.costs))
    needed = np.zeros(size, bool)
    needed[wanted] = True
    sweep = [(name[:0], name[:0], np.empty(0))]
    for tails, heads, costs in down:
        useful = needed[heads]
        needed[tails[useful]] = True
        sweep.append((tails[useful], heads[useful], costs[useful]))
    upward = Arcs.build(size, *map(np.concatenate, zip(*up, strict=True)))
    return Hierarchy(upward, *map(np.concatenate, zip(*sweep[::-1], strict=True)))


def _choose(arcs: Arcs, tails: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Nodes that need fewer shortcuts than any neighbour. No two of them are adjacent."""
    shortcuts = np.diff(arcs.starts) * np.bincount(arcs.heads, minlength=arcs.size)
    rank = shortcuts + rng.random(arcs.size)
    gone = shortcuts <= _MOST_SHORTCUTS
    gone[np.where(rank[tails] > rank[arcs.heads], tails, arcs.heads)] = False
    return gone


def _remove(arcs: Arcs, gone: np.ndarray) -> Arcs:
    """The graph on the other nodes, with the same least costs between them."""
    number = np.where(gone, -1, np.cumsum(~gone) - 1).astype(np.int32)
    size = arcs.size - int(gone.sum())
    room = np.where(gone, np.diff(arcs.starts), 1)[arcs.heads].sum()
    joined = Arcs(np.zeros(size + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    _bypass(*arcs, number, *joined, np.full(size, -1, np.int64))
    pruned = Arcs(np.zeros(size + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    _prune(*joined, *pruned, np.full(size, np.inf))
    count = pruned.starts[-1]
    return Arcs(pruned.starts, pruned.heads[:count], pruned.costs[:count])


@kernel
def _bypass(
    starts: np.ndarray,
    heads: np.ndarray,
    costs: np.ndarray,
    number: np.ndarray,
    new_starts: np.ndarray,
    new_heads: np.ndarray,
    new_costs: np.ndarray,
    place: np.ndarray,
) -> None:
    """Extend each arc into a removed node by the arcs out of it, keeping the least of parallels."""
    count = 0
    for u in range(len(number)):
        if number[u] < 0:
            continue
        first = count
        for a in range(starts[u], starts[u + 1]):
            low, high, base = a, a + 1, 0.0
            if number[heads[a]] < 0:
                low, high, base = starts[heads[a]], starts[heads[a] + 1], costs[a]
            for b in range(low, high):
                v, c = number[heads[b]], base + costs[b]
                if place[v] >= first:
                    new_costs[place[v]] = min(new_costs[place[v]], c)
                elif v != number[u]:
                    place[v], new_heads[count], new_costs[count] = count, v, c
                    count += 1
        new_starts[number[u] + 1] = count


@kernel
def _prune(
    starts: np.ndarray,
    heads: np.ndarray,
    costs: np.ndarray,
    new_starts: np.ndarray,
    new_heads: np.ndarray,
    new_costs: np.ndarray,
    detour: np.ndarray,
) -> None:
    """Drop each arc that two others can replace.

    Both must cost something, or arcs of equal cost could be dropped in favour of each other.
    """
    count = 0
    for u in range(len(detour)):
        for a in range(starts[u], starts[u + 1]):
            detour[heads[a]] = np.inf
        for a in range(starts[u], starts[u + 1]):
            for b in range(starts[heads[a]], starts[heads[a] + 1]):
                if costs[a] > 0 and costs[b] > 0:
                    detour[heads[b]] = min(detour[heads[b]], costs[a] + costs[b])
        for a in range(starts[u], starts[u + 1]):
            if costs[a] < detour[heads[a]]:
                new_heads[count], new_costs[count] = heads[a], costs[a]
                count += 1
        new_starts[u + 1] = count


@kernel
def _relax(tails: np.ndarray, heads: np.ndarray, costs: np.ndarray, cost: np.ndarray) -> None:
    for a in range(len(tails)):
        cost[heads[a]] = min(cost[heads[a]], cost[tails[a]] + costs[a])
