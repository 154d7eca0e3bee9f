"""The cheapest way to fill given sites when rows may be split, and the prices that support it."""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel

_SAMPLED = 2_000  # rows, above which a cold start takes its prices from a sample


class _Flows(NamedTuple):
    """Flows that are the cheapest at some prices, though they may overfill a site."""

    price: np.ndarray
    flow: np.ndarray
    excess: np.ndarray
    total: np.ndarray  # the dual value, which only rises


class _Paths(NamedTuple):
    """Site a has the rows ``held[a, :count[a]]``, the cheapest of which to send to b is
    ``mover[a, b]``, at ``toll[a, b]`` a unit. The rest is room for a shortest path."""

    held: np.ndarray
    toll: np.ndarray
    mover: np.ndarray
    distance: np.ndarray
    links: np.ndarray


@kernel
def _pour(cost: np.ndarray, demand: np.ndarray, capacity: np.ndarray, flows: _Flows) -> None:
    """Send each row to its cheapest site at these prices. A last row takes up the spare room."""
    rows, size = cost.shape
    (price, flow, excess, total), spare, cheapest = flows, 0.0, 0
    for j in range(size):
        excess[j] = -capacity[j]
        spare += capacity[j]
        total[0] -= price[j] * capacity[j]
        if price[j] < price[cheapest]:
            cheapest = j
    for i in range(rows):
        best, least = 0, np.inf
        for j in range(size):
            if cost[i, j] + price[j] * demand[i] < least:
                best, least = j, cost[i, j] + price[j] * demand[i]
        flow[best, i] = demand[i] if demand[i] > 0 else 1.0
        excess[best] += demand[i]
        spare -= demand[i]
        total[0] += least
    spare = max(spare, 0.0)
    total[0] += spare * price[cheapest]
    for j in range(size):
        if price[j] == price[cheapest] and excess[j] < 0:
            flow[j, rows] = min(spare, -excess[j])
            spare -= flow[j, rows]
            excess[j] += flow[j, rows]
    flow[cheapest, rows] += spare
    excess[cheapest] += spare


@kernel
def _level(
    cost: np.ndarray,
    demand: np.ndarray,
    flows: _Flows,
    paths: _Paths,
    cutoff: float,
    tolerance: float,
) -> bool:
    """Move excess along shortest paths between sites for a while; True when nothing is left to do.

    Tolls do not depend on prices, so only those whose mover has left are worked out again.
    """
    (price, flow, excess, total), (held, toll, mover, distance, links) = flows, paths
    rows, size = cost.shape
    before, done, count, known, stale = links[0], links[1], links[2], links[3], links[4]
    work = 0
    while work < 20_000_000:
        source = 0
        for j in range(size):
            distance[j], done[j] = np.inf, 0
            if excess[j] > excess[source]:
                source = j
        if excess[source] <= tolerance or total[0] >= cutoff:
            return True
        site, distance[source] = source, 0.0
        # Filling room that is only rounding error would leave specks of flow to clog the paths.
        while excess[site] >= -0.5 * tolerance / size:
            done[site] = 1
            if count[site] < 0:
                count[site] = 0
                for i in range(rows + 1):
                    held[site, count[site]] = i
                    count[site] += flow[site, i] > 0 and (i == rows or demand[i] > 0)
                work += rows
            if not known[site]:
                known[site], lost = 1, 0
                for j in range(size):
                    if mover[site, j] < 0:
                        toll[site, j], stale[lost] = np.inf, j
                        lost += 1
                for k in range(count[site]):
                    i = held[site, k]
                    row, scale = (i, 1 / demand[i]) if i < rows else (0, 0.0)
                    for e in range(lost):
                        j = stale[e]
                        length = (cost[row, j] - cost[row, site]) * scale
                        if length < toll[site, j]:
                            toll[site, j], mover[site, j] = length, i
                work += count[site] * (lost + 8)
            last, base = site, distance[site] - price[site]
            site, least = -1, np.inf
            for j in range(size):
                if not done[j]:
                    length = base + price[j] + toll[last, j]
                    if length < distance[j]:
                        distance[j], before[j] = length, last
                    if distance[j] < least or (distance[j] == least and excess[j] < 0):
                        site, least = j, distance[j]
            work += 2 * size
            if site < 0 or least == np.inf:
                return True  # only rounding error is left
        for j in range(size):
            if done[j]:
                price[j] += distance[site] - distance[j]
                total[0] += (distance[site] - distance[j]) * excess[j]
        j = site
        while j != source:  # a row that only passes through a site goes straight on
            last = before[j]
            if last != source and mover[before[last], last] == mover[last, j]:
                before[j], mover[before[last], j] = before[last], mover[last, j]
            else:
                j = last
        amount, j = min(excess[source], -excess[site]), site
        while j != source:
            amount, j = min(amount, flow[before[j], mover[before[j], j]]), before[j]
        excess[source] -= amount
        excess[site] += amount
        while site != source:
            last = before[site]
            i = mover[last, site]
            if flow[site, i] == 0 and count[site] >= 0:
                held[site, count[site]] = i
                count[site] += 1
                row, scale = (i, 1 / demand[i]) if i < rows else (0, 0.0)
                for j in range(size):
                    length = (cost[row, j] - cost[row, site]) * scale
                    if length < toll[site, j] and mover[site, j] >= 0:
                        toll[site, j], mover[site, j] = length, i
            flow[site, i] += amount
            flow[last, i] -= amount
            if flow[last, i] <= 0.5 * tolerance / size:  # a speck goes along
                flow[site, i], flow[last, i] = flow[site, i] + flow[last, i], 0.0
                known[last], k = 0, 0
                while held[last, k] != i:
                    k += 1
                count[last] -= 1
                held[last, k] = held[last, count[last]]
                for j in range(size):
                    if mover[last, j] == i:
                        mover[last, j] = -1
            site = last
    return False


def transport(
    cost: np.ndarray,
    demand: np.ndarray,
    capacity: np.ndarray,
    price: np.ndarray | None,
    cutoff: float,
    deadline: Deadline,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least cost, the price of a unit of each capacity, and the flows, sites by rows.

    Any prices serve as a start. The work ends early once the cost is known to reach ``cutoff``.
    The capacities must hold all demand; a row of no demand has a flow of 1.
    """
    rows, size = cost.shape
    amount = demand.sum()
    if price is None and rows > max(_SAMPLED, 20 * size) and (part := demand[::4].copy()).any():
        scaled = capacity * (part.sum() / amount)
        price = transport(cost[::4].copy(), part, scaled, None, np.inf, deadline)[1]
    price = np.zeros(size) if price is None else price - price.min()
    flows = _Flows(price, np.zeros((size, rows + 1)), np.empty(size), np.zeros(1))
    _pour(cost, demand, capacity, flows)
    paths = _Paths(
        np.empty((size, rows + 2), np.int32), np.empty((size, size)), np.full((size, size), -1),
        np.empty(size), np.zeros((5, size), np.int64),
    )  # fmt: skip
    paths.links[2] = -1
    while not _level(cost, demand, flows, paths, cutoff, 1e-11 * amount) and not deadline.passed:
        pass
    return float(flows.total[0]), price - price.min(), flows.flow
