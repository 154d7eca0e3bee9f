"""The rows' side of a primal-dual iteration on the linear relaxation.

A row's multiplier rises while the shares of the sites that it can afford add up to less than one,
and falls while they add up to more.
"""

from typing import NamedTuple

import numpy as np

from geoloc._native import kernel


class Bids(NamedTuple):
    """The rows' lists, and each row's multiplier with the scale of its steps."""

    starts: np.ndarray
    sites: np.ndarray
    costs: np.ndarray
    cap: np.ndarray
    scale: np.ndarray
    multipliers: np.ndarray


@kernel
def move_multipliers(
    bids: Bids, share: np.ndarray, sums: np.ndarray, span: tuple[int, int], step: float, weigh: bool
) -> tuple[float, int]:
    """Move the multipliers of a span of rows, and return their sum and the work done.

    Each moves by its step times the share that it lacks at the new value. What the rows take off
    each site goes to ``sums[0]`` and, if asked, the sum of their scales to ``sums[1]``.
    """
    starts, sites, costs, cap, scale, multipliers = bids
    reduced_cost, mass = sums[0], sums[1]
    for j in range(len(reduced_cost)):
        reduced_cost[j] = 0.0
    total, steps, one = 0.0, 0, np.uint64(1)  # unsigned: no wraparound checks
    for i in range(span[0], span[1]):
        begin, end, step_size = np.uint64(starts[i]), np.uint64(starts[i + 1]), step * scale[i]
        multiplier, k = multipliers[i] + step_size, begin
        while k < end and costs[k] < multiplier:
            multiplier -= step_size * share[sites[k]]
            k += one
        if k > begin:
            multiplier = max(multiplier, costs[k - one])
        multipliers[i] = multiplier = min(multiplier, cap[i])
        for q in range(begin, k):
            reduced_cost[sites[q]] += costs[q] - multiplier
        if weigh:
            for q in range(begin, k):
                mass[sites[q]] += scale[i]
        total += multiplier
        steps += 2 * int(np.int64(k - begin)) + 16
    return total, steps
