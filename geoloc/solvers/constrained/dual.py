"""The Lagrangian bound at one node: the volume algorithm of Barahona and Anbil (2000).

Each row's duty to take one site has a price, and so has each rule. What is left is to open the
sites of least reduced cost.
"""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.constrained.form import Form

_AVERAGING = 0.1  # the most that one relaxed plan counts in the mean
_RULE_STEP = 1.5  # a rule's step, against that of all the rows of one site
_STALE = 15  # steps without a gain before the step_size drops
_OVER = 0.002  # aiming a little past the target reaches it sooner


@dataclass(eq=False)
class Node:
    """Plans that have the `opened` sites and any of the `free` ones, with prices to start from."""

    opened: np.ndarray
    free: np.ndarray
    prices: np.ndarray  # by row, then by rule
    bound: float = -np.inf


@dataclass(frozen=True, eq=False)
class Relaxed:
    """By free site: its share in the relaxed plans, and the bounds if it opens or stays closed."""

    share: np.ndarray
    if_open: np.ndarray
    if_closed: np.ndarray


def relax(
    form: Form,
    node: Node,
    counted: np.ndarray,
    count: tuple[int, int],
    *,
    steps: np.ndarray,
    target: float,
    patience: int,
    deadline: Deadline,
) -> Relaxed:
    """Raise the node's bound and update its prices. `count` limits the `counted` free sites."""
    sites, size = np.flatnonzero(node.free), form.trips.shape[2]
    held = form.trips[:, np.append(np.flatnonzero(node.opened), -1)]
    base = held[:, held[0].argmin(axis=0), np.arange(size)]
    # Among trips that tie for the objective, the nearest is the best for every rule too.
    base[1:] = np.where(np.isfinite(held[0]), held[1:], np.inf).min(axis=1, initial=1e100)
    base[1:, np.isinf(base[0])] = 0.0
    base = np.ascontiguousarray(base)
    limits, rows = form.limits - form.rows @ node.opened, form.rows[:, sites]
    live = (rows.maximum(0).sum(axis=1) > limits + 1e-9) | (np.arange(len(limits)) < form.soft)
    rows, limits, used = rows[live], limits[live], np.append(np.ones(size, bool), live)
    by_site, counted, fixed = rows.T.tocsr(), counted[sites], form.fixed[sites]
    constant = form.goal.constant + form.fixed @ node.opened
    # Rules that share their sites move together, so each takes a smaller step.
    crowd = (abs(rows) @ abs(rows).sum(axis=0)) / np.maximum(abs(rows).sum(axis=1), 1e-9)
    per_site = _RULE_STEP * steps.sum() / max(1, count[1])
    scale = np.append(steps, per_site / np.maximum(crowd, 1.0))

    def solve(prices: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        mix, rule = np.append(1.0, prices[size : size + form.soft]), prices[size:]
        reduced, slope = fixed + by_site @ rule, np.empty(size + len(limits))
        value, chosen = _inner(
            form.trips, base, sites, mix, prices, reduced, counted, *count, slope
        )
        slope[size:] += rows @ chosen - limits
        return value + constant - rule @ limits, chosen, reduced, slope

    prices = node.prices[used]
    value, share, reduced, mean = solve(prices)
    step_size, stale, checked, turn = 0.1, 0, value, 0
    while value < target and not deadline.passed:
        direction = mean.copy()
        direction[size:][(prices[size:] == 0) & (mean[size:] < 0)] = 0.0
        length = direction**2 @ scale
        if length <= 0:
            break
        aim = target + _OVER * abs(target) + 1e-6 * steps.sum()
        other = prices + step_size * (aim - value) / length * scale * direction
        np.maximum(other[size:], 0.0, out=other[size:])
        result, chosen, costs, slope = solve(other)
        change = slope - mean
        change[size:] *= (other[size:] > 0) | (slope[size:] > 0)
        # The blend that leaves the shortest mean slope, within limits.
        blend = -(direction * scale) @ change / max(change**2 @ scale, 1e-300)
        blend = min(max(blend, _AVERAGING / 5), _AVERAGING)
        mean += blend * (slope - mean)
        share = share + blend * (chosen - share)
        stale += 1
        if result > value:
            prices, value, reduced, stale = other, result, costs, 0
            step_size = min(2.0, step_size * 1.1) if (slope * scale) @ direction >= 0 else step_size
        elif not stale % _STALE:
            step_size *= 0.6
        if not (turn := turn + 1) % patience:
            if value - checked < 0.03 * (aim - value) or turn >= 40 * patience:
                break
            checked = value
    node.prices = np.zeros(len(used))
    node.prices[used], node.bound = prices, max(node.bound, value)
    opening, closing = _changes(reduced, counted, *count)
    return Relaxed(share, value + opening, value + closing)


def _changes(
    reduced: np.ndarray, counted: np.ndarray, low: int, high: int
) -> tuple[np.ndarray, np.ndarray]:
    """What it adds to the bound to force each site open, and to force it closed."""
    ranked = np.sort(reduced[counted])
    taken = int(np.clip(np.count_nonzero(ranked < 0), low, min(high, len(ranked))))
    last = ranked[taken - 1] if taken else -np.inf
    following = ranked[taken] if taken < len(ranked) else np.inf
    freed = np.where(counted, max(last, 0.0) if taken < high else last, 0.0)
    added = np.where(counted, min(following, 0.0) if taken > low else following, 0.0)
    return np.maximum(reduced - freed, 0.0), np.maximum(added - reduced, 0.0)


@kernel
def _inner(
    trips: np.ndarray,
    base: np.ndarray,
    sites: np.ndarray,
    mix: np.ndarray,
    prices: np.ndarray,
    reduced: np.ndarray,
    counted: np.ndarray,
    low: int,
    high: int,
    slope: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The relaxed value and plan. It completes `reduced`, fills `slope` and caps `prices`."""
    size = trips.shape[2]
    cost, capped = np.empty(size), np.empty(size, np.bool_)
    value = 0.0
    for i in range(size):
        cap = 0.0
        for k in range(len(mix)):
            cap += mix[k] * base[k, i]
        capped[i] = prices[i] >= cap
        prices[i] = min(prices[i], cap)
        value += prices[i]
    for place in range(len(sites)):
        reduced[place] += _gain(trips, sites[place], mix, prices, cost)

    chosen, taken = np.zeros(len(sites)), 0
    for place in range(len(sites)):
        if not counted[place] and reduced[place] < 0:
            chosen[place] = 1.0
    while taken < high:
        least = -1
        for place in range(len(sites)):
            spare = counted[place] and not chosen[place]
            if spare and (least < 0 or reduced[place] < reduced[least]):
                least = place
        if least < 0 or (taken >= low and reduced[least] >= 0):
            break
        chosen[least], taken = 1.0, taken + 1

    for i in range(len(slope)):
        slope[i] = i < size
    for place in range(len(sites)):
        if chosen[place]:
            value += reduced[place]
            _gain(trips, sites[place], mix, prices, cost)
            for i in range(size):
                if cost[i] < 0:
                    slope[i] -= 1
                    for k in range(1, len(mix)):
                        slope[size + k - 1] += trips[k, sites[place], i]
    for i in range(size):
        if capped[i]:
            for k in range(1, len(mix)):
                slope[size + k - 1] += slope[i] * base[k, i]
            slope[i] = min(slope[i], 0.0)
    return value, chosen


@kernel
def _gain(
    trips: np.ndarray, site: int, mix: np.ndarray, prices: np.ndarray, cost: np.ndarray
) -> float:
    """Put each row's trip to the site, less its price, in `cost`; sum the negative ones."""
    size = len(cost)
    own = trips[0, site]
    for i in range(size):
        cost[i] = own[i] - prices[i]
    for k in range(1, len(mix)):
        own, factor = trips[k, site], mix[k]
        for i in range(size):
            cost[i] += factor * own[i]
    a = b = c = d = 0.0  # four sums, since one must wait for each addition
    for i in range(0, size - 3, 4):
        a += min(cost[i], 0.0)
        b += min(cost[i + 1], 0.0)
        c += min(cost[i + 2], 0.0)
        d += min(cost[i + 3], 0.0)
    for i in range(size - size % 4, size):
        a += min(cost[i], 0.0)
    return a + b + c + d
