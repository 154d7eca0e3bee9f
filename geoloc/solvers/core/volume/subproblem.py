"""The Lagrangian subproblem: once rows and side constraints are priced, each site is a knapsack."""

from typing import NamedTuple

import numpy as np

from geoloc._native import inner_kernel
from geoloc.solvers.core.volume.knapsack import knapsack


class Subproblem(NamedTuple):
    """Site j may serve the pairs ``starts[j]:starts[j + 1]``. Costs are at the present multipliers.

    The sites are the first of some nested groups, each with a ``parent`` and a range of open sites.
    """

    starts: np.ndarray
    row: np.ndarray
    cost: np.ndarray
    demand: np.ndarray
    minimum: np.ndarray
    capacity: np.ndarray
    fixed: np.ndarray
    parent: np.ndarray
    low: np.ndarray
    high: np.ndarray
    whole: bool  # whether a knapsack takes only whole rows


class Choice(NamedTuple):
    """The subproblem's solution, and room to work it out."""

    price: np.ndarray  # of a unit of each site's load; negative where its minimum binds
    reduced: np.ndarray  # each site's reduced cost, which is never too high
    chosen: np.ndarray
    taken: np.ndarray  # the share of each pair, for the chosen sites
    heap: np.ndarray  # of the sites, by reduced cost
    implied: np.ndarray  # the least count of each group that its parts imply
    solved: np.ndarray
    items: np.ndarray
    order: np.ndarray

    @classmethod
    def empty(cls, price: np.ndarray, pairs: int, groups: int, rows: int) -> "Choice":
        reduced, chosen = np.zeros((2, len(price)))
        heap, implied, solved = np.zeros((3, groups), np.int64)
        scratch = np.empty((5, rows + 1)), np.empty(rows + 1, np.int64)
        return cls(price.copy(), reduced, chosen, np.zeros(pairs), heap, implied, solved, *scratch)


@inner_kernel
def choose(sub: Subproblem, multiplier: np.ndarray, choice: Choice) -> float:
    """The least reduced cost of a set of sites that keeps every group's count within its range.

    A site's reduced cost starts as an estimate from its last price, which is never too high, so
    only the sites that come to the front need a knapsack.
    """
    starts, row, cost, demand = sub.starts, sub.row, sub.cost, sub.demand
    parent, low, high = sub.parent, sub.low, sub.high
    reduced, heap, implied, solved = choice.reduced, choice.heap, choice.implied, choice.solved
    size, root = len(sub.fixed), len(parent) - 1
    for g in range(root + 1):
        implied[g], solved[g] = 0, 0
    for g in range(root + 1):
        if max(low[g], implied[g]) > high[g]:
            return np.inf
        if g < root:
            implied[parent[g]] += max(low[g], implied[g])
    waiting = 0
    for j in range(size):
        choice.chosen[j] = 0.0
        if high[j] > 0:
            rate, a, b = choice.price[j], 0.0, 0.0  # two sums, as each must wait for its last add
            e, end, one = np.uint64(starts[j]), np.uint64(starts[j + 1]), np.uint64(1)
            while rate == 0 and e + one < end:
                a += min(cost[e] - multiplier[row[e]], 0.0)
                b += min(cost[e + one] - multiplier[row[e + one]], 0.0)
                e += one + one
            for f in range(e, end):
                a += min(cost[f] + rate * demand[row[f]] - multiplier[row[f]], 0.0)
            load = sub.capacity[j] if rate > 0 else sub.minimum[j]
            reduced[j], heap[waiting] = sub.fixed[j] - rate * load + a + b, j
            waiting += 1
    for k in range(waiting // 2, -1, -1):
        _sink(heap, reduced, k, waiting)
    total, opened = 0.0, 0
    while opened < high[root] and waiting:
        site = heap[0]
        least = reduced[site]
        if least == np.inf or (least >= 0 and opened >= max(low[root], implied[root])):
            break
        # The site raises the count of each group above it, up to one that was still short.
        g = site
        while g >= 0 and low[g] <= implied[g] < high[g]:
            g = parent[g]
        unwanted = (least >= 0) if g < 0 else (implied[g] >= low[g])
        done = unwanted or solved[site]
        if done:
            waiting -= 1
            heap[0] = heap[waiting]
        else:
            reduced[site], solved[site] = sub.fixed[site] - _fill(sub, multiplier, choice, site), 1
        _sink(heap, reduced, np.int64(0), waiting)
        if unwanted or not done:
            continue
        choice.chosen[site], g = 1.0, site
        opened += 1
        total += least
        while g >= 0:
            implied[g] += 1
            g = parent[g] if implied[g] > low[g] else -1
    return total if opened >= max(low[root], implied[root]) else np.inf


@inner_kernel
def _sink(heap: np.ndarray, key: np.ndarray, at: int, size: int) -> None:
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and key[heap[child + 1]] < key[heap[child]]
        if key[heap[child]] >= key[heap[at]]:
            break
        heap[at], heap[child], at = heap[child], heap[at], child


@inner_kernel
def _fill(sub: Subproblem, multiplier: np.ndarray, choice: Choice, site: int) -> float:
    """Give a site its most profitable rows within its limits, and return their profit."""
    items, order, taken = choice.items, choice.order, choice.taken
    begin, end = np.uint64(sub.starts[site]), np.uint64(sub.starts[site + 1])
    profit, load = 0.0, 0.0
    for e in range(begin, end):
        gain = multiplier[sub.row[e]] - sub.cost[e]
        taken[e] = gain > 0
        profit += max(gain, 0.0)
        load += sub.demand[sub.row[e]] * taken[e]
    choice.price[site] = 0.0
    over = load > sub.capacity[site]
    if not over and load >= sub.minimum[site]:
        return profit
    # Choose among the profitable rows if they are too many, and else make up the load with others.
    count, offered = np.int64(0), 0.0  # a plain 0 would compile the knapsack twice
    for e in range(begin, end):
        gain, size = multiplier[sub.row[e]] - sub.cost[e], sub.demand[sub.row[e]]
        if (gain > 0) == over and (over or size > 0):
            items[0, count], items[1, count], order[count] = gain, size, e
            items[2, count] = min(gain / size, 1e300)
            offered += size
            count += 1
    room = sub.capacity[site] if over else sub.minimum[site] - load
    if offered < room:
        return -np.inf
    gain, choice.price[site] = knapsack(items, order, count, room, sub.whole and over)
    for k in range(count):
        taken[order[k]] = items[3, k]
    return gain if over else profit + gain
