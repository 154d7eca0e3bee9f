"""The sites' side of a primal-dual iteration on a linear relaxation.

Each site is open by a share, which grows or shrinks by a factor that follows its reduced cost,
extrapolated by one round. The larger the steps of the rows that bid for a site, the smaller its
own, which keeps the two from oscillating.
"""

from typing import NamedTuple

import numpy as np

from geoloc._native import inner_kernel, kernel

_LEAST_SHARE = 1e-3  # of an even share; a site can come back from there in a few rounds


class Shares(NamedTuple):
    """How far each site is open, its last reduced cost, and the scales of the rows that bid."""

    share: np.ndarray
    last_reduced_cost: np.ndarray
    inertia: np.ndarray
    order: np.ndarray  # of the sites, the cheapest in front


@kernel
def move_shares(
    shares: Shares, reduced_cost: np.ndarray, counts: tuple[int, int], step: float, level: float
) -> tuple[float, float]:
    """Move the shares, and return the reduced cost of the best sites and the new level."""
    (share, last_reduced_cost, inertia, order), (low, high) = shares, counts
    size, count, value = len(reduced_cost), 0, 0.0
    for j in range(size):
        count += reduced_cost[j] < 0
    count = min(max(count, low), high)
    _select(reduced_cost, order, count)
    for t in range(count):
        value += reduced_cost[order[t]]
    if np.isnan(level):
        level = reduced_cost[order[count - 1]] if count == low > 0 or count == high > 0 else 0.0
        for j in range(size):
            last_reduced_cost[j] = reduced_cost[j]
    ahead, rate, moved = np.empty(size), np.empty(size), np.empty(size)
    least = _LEAST_SHARE * max(count, 1) / size
    for j in range(size):
        ahead[j], rate[j] = (
            2 * reduced_cost[j] - last_reduced_cost[j],
            1 / max(step * inertia[j], 1e-290),
        )
        last_reduced_cost[j], share[j] = reduced_cost[j], max(share[j], least)
    below, above = -np.inf, np.inf
    for _ in range(30):  # Newton's method, for the level at which the shares add up
        total, slope, swing = 0.0, 1e-300, 0.0
        for j in range(size):
            x = min(max(rate[j] * (level - ahead[j]), -1e3), 1e3)
            root = np.sqrt(1 + x * x)
            factor = root + x if x > 0 else 1 / (root - x)  # exp(x) near 0, but tamer
            moved[j] = min(share[j] * factor, 1.0)
            total += moved[j]
            slope += moved[j] * rate[j] / root if moved[j] < 1 else 0.0
            swing += abs(level - ahead[j]) + 1 / rate[j]
        excess = total - (high if level < 0 else low if level > 0 else min(max(total, low), high))
        if abs(excess) < 1e-3:
            break
        below, above = (below, level) if excess > 0 else (level, above)
        guess = level - min(max(excess / slope, -2 * swing / size), 2 * swing / size)
        guess = guess if below < guess < above else 0.5 * (below + above)
        if not below < guess < above:  # rounding allows no finer level
            break
        level = 0.0 if low < high and guess * level < 0 else guess
    for j in range(size):
        share[j] = moved[j]
    return value, level


@inner_kernel
def _select(reduced_cost: np.ndarray, order: np.ndarray, count: int) -> None:
    """Move the ``count`` least to the front of ``order`` (Hoare's selection)."""
    left, right, k = 0, len(order) - 1, count - 1
    while left < right and k >= 0:
        pivot, a, b = reduced_cost[order[k]], left, right
        while a <= b:
            while reduced_cost[order[a]] < pivot:
                a += 1
            while pivot < reduced_cost[order[b]]:
                b -= 1
            if a <= b:
                order[a], order[b] = order[b], order[a]
                a += 1
                b -= 1
        if b < k:
            left = a
        if k < a:
            right = b
