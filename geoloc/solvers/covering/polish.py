"""Among equally good covers, move to one with less travel."""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.core.costs import Table

_LARGEST = 10_000_000  # pairs; beyond this the polish is no longer quick
_WORK = 60_000_000


class Rows(NamedTuple):
    """By row: its travel counts with ``weight``, and covering it within ``radius`` is a ``gain``.

    ``cap`` is its cost to the sites that are open anyway.
    """

    cap: np.ndarray
    radius: np.ndarray
    gain: np.ndarray
    weight: np.ndarray


class _Plan(NamedTuple):
    """The open sites, and each row's two nearest among them. The last slot stands for the cap."""

    members: np.ndarray
    chosen: np.ndarray
    near: np.ndarray
    slots: np.ndarray
    change: np.ndarray  # in travel and in gain, if the site in a slot closes


@kernel
def _swap_pass(
    costs: np.ndarray, rows: Rows, price: np.ndarray, plan: _Plan, tolerance: float
) -> int:
    """Try each site in place of every open one; returns the number of swaps made.

    ``costs`` is sites by rows. A swap must lower the travel, and neither raise the price nor lose
    any gain.
    """
    cap, radius, gain, weight = rows
    members, chosen, near, slots, change = plan
    size, swaps, moved = len(members), 0, -2
    for site in range(len(costs)):
        if chosen[site]:
            continue
        if moved != -1:
            for i in range(len(cap)):
                if moved == -2 or slots[0, i] == moved or slots[1, i] == moved:
                    near[0, i], near[1, i], slots[0, i], slots[1, i] = cap[i], cap[i], size, size
                    first, last = 0, size
                else:
                    first, last = moved, moved + 1
                for k in range(first, last):
                    cost = costs[members[k], i]
                    if cost < near[0, i]:
                        near[1, i], slots[1, i] = near[0, i], slots[0, i]
                        near[0, i], slots[0, i] = cost, k
                    elif cost < near[1, i]:
                        near[1, i], slots[1, i] = cost, k
            moved = -1
        for k in range(size + 1):
            change[0, k], change[1, k] = 0.0, 0.0
        travel, missed = 0.0, 0.0
        for i in range(len(cap)):
            now = min(costs[site, i], near[0, i])
            without = min(costs[site, i], near[1, i])
            travel += weight[i] * (now - near[0, i])
            change[0, slots[0, i]] += weight[i] * (without - now)
            if now <= radius[i] < near[0, i]:
                missed -= gain[i]
            if now <= radius[i] < without:
                change[1, slots[0, i]] += gain[i]
        least = -tolerance
        for k in range(size):
            harmless = missed + change[1, k] <= 0 and price[site] <= price[members[k]]
            if harmless and travel + change[0, k] < least:
                least, moved = travel + change[0, k], k
        if moved >= 0:
            chosen[members[moved]], chosen[site] = False, True
            members[moved] = site
            swaps += 1
    return swaps


def polish(
    table: Table,
    rows: np.ndarray,
    sites: np.ndarray,
    chosen: np.ndarray,
    demand: Rows,
    price: np.ndarray,
    deadline: Deadline,
) -> np.ndarray:
    """Swap chosen sites while that lowers the total cost and loses no gain.

    ``demand`` describes the table's ``rows``. Pairs that a truncated matrix left out count as
    beyond the radius, so the caller checks the result.
    """
    pairs = len(rows) * table.shape[1]
    if not 0 < pairs <= _LARGEST or not chosen.any() or chosen.all() or deadline.passed:
        return chosen
    block, floor = table.listed(rows)
    radius, cap = demand.radius, demand.cap
    costs = block.T[sites]
    longest = max(np.max(x, where=x < np.inf, initial=0) for x in (costs, cap, floor))
    far = 2 * longest + 1
    radius = np.minimum(radius, longest)
    np.minimum(costs, np.where(floor > radius, np.minimum(floor, far), far), out=costs)
    costs = np.ascontiguousarray(costs)
    demand = demand._replace(cap=np.minimum(cap, far), radius=radius)
    members, shape = np.flatnonzero(chosen), (2, len(rows))
    scratch = np.empty(shape), np.empty(shape, np.int64), np.empty((2, len(members) + 1))
    plan, tolerance = _Plan(members, chosen.copy(), *scratch), 1e-10 * far * demand.weight.sum()
    for _ in range(min(20, _WORK // pairs)):
        if not _swap_pass(costs, demand, price, plan, tolerance) or deadline.passed:
            break
    return plan.chosen
