"""The most profitable rows for one site."""

import numpy as np

from geoloc._native import kernel

_ITEMS = 64  # in a knapsack that is still solved in whole rows
_NODES = 3_000  # of that search, before the fractional answer has to do


@kernel
def knapsack(
    items: np.ndarray, order: np.ndarray, count: int, room: float, whole: bool
) -> tuple[float, float]:
    """A bound on the best profit, exact for a few `whole` items, and the price of a unit of room.

    The rows of ``items`` are profit, size, their ratio, the part taken, and scratch. The items are
    sorted in place, with ``order``, which names them.
    """
    profit, size, ratio, taken, trial = items[0], items[1], items[2], items[3], items[4]
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap > 0:  # Shell's sort compiles much faster than NumPy's
        for k in range(gap, count):
            a, b, c, name, at = profit[k], size[k], ratio[k], order[k], k
            while at >= gap and ratio[at - gap] < c:
                profit[at], size[at] = profit[at - gap], size[at - gap]
                ratio[at], order[at] = ratio[at - gap], order[at - gap]
                at -= gap
            profit[at], size[at], ratio[at], order[at] = a, b, c, name
        gap //= 3
    packed, left, edge = 0.0, room, 0
    while edge < count and size[edge] <= left:
        packed += profit[edge]
        left -= size[edge]
        edge += 1
    price = ratio[edge] if edge < count else 0.0
    if whole and edge < count <= _ITEMS:
        best, value, free, k = -1.0, 0.0, room, 0
        for _ in range(_NODES):
            while k < count and size[k] <= free:
                trial[k] = 1.0
                value += profit[k]
                free -= size[k]
                k += 1
            if k < count and value + free * ratio[k] > best:
                trial[k] = 0.0
                k += 1
                continue
            if k == count and value > best:
                best = value
                for e in range(count):
                    taken[e] = trial[e]
            k -= 1
            while k >= 0:
                if trial[k] > 0:
                    trial[k] = 0.0
                    value -= profit[k]
                    free += size[k]
                    if k + 1 < count and value + free * ratio[k + 1] > best:
                        break
                k -= 1
            if k < 0:
                return best, price
            k += 1
    for k in range(count):
        taken[k] = 1.0 if k < edge else left / size[k] if k == edge else 0.0
    return packed + left * price, price
