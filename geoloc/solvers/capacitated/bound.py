"""A Lagrangian bound: once rows are priced, each site is a knapsack of its own."""

from dataclasses import dataclass

import numpy as np

from geoloc._native import kernel
from geoloc.solvers.capacitated.knapsack import knapsack


@dataclass(frozen=True)
class Pairs:
    """The pairs in play, in order of site, with the data of their rows and sites."""

    site: np.ndarray
    row: np.ndarray
    cost: np.ndarray
    demand: np.ndarray
    capacity: np.ndarray
    fixed: np.ndarray

    def keep(self, mask: np.ndarray) -> "Pairs":
        kept = np.flatnonzero(mask)
        return Pairs(
            self.site[kept], self.row[kept], self.cost[kept], self.demand, self.capacity, self.fixed
        )


@kernel
def _choose(
    starts: np.ndarray,
    row: np.ndarray,
    cost: np.ndarray,
    demand: np.ndarray,
    capacity: np.ndarray,
    fixed: np.ndarray,
    parent: np.ndarray,
    counts: np.ndarray,
    multiplier: np.ndarray,
    sites: np.ndarray,
    taken: np.ndarray,
    items: np.ndarray,
    order: np.ndarray,
) -> float:
    """The least net cost of a set of sites that keeps every group's count within its range.

    The rows of ``sites`` are the capacity price, the net cost of opening, whether the site is
    chosen, and its place in the queue. The net cost starts as an estimate from the price that is
    never too high, so only the sites that come to the front need a knapsack. The rows of
    ``counts`` are each group's range, the least count that its parts imply, and scratch.
    """
    price, net, chosen, queue = sites[0], sites[1], sites[2], sites[3]
    low, high, implied, solved = counts[0], counts[1], counts[2], counts[3]
    size, root = len(fixed), len(parent) - 1
    for g in range(root + 1):
        implied[g], solved[g] = 0, 0
    for g in range(root + 1):
        if max(low[g], implied[g]) > high[g]:
            return np.inf
        if g < root:
            implied[parent[g]] += max(low[g], implied[g])
    for j in range(size):
        chosen[j], queue[j] = 0.0, np.inf
        if high[j] > 0:
            rate = price[j]
            estimate = fixed[j] - rate * capacity[j]
            for e in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                estimate += min(cost[e] + rate * demand[row[e]] - multiplier[row[e]], 0.0)
            net[j] = queue[j] = estimate
    total, opened = 0.0, 0
    while opened < high[root]:
        site, least = -1, np.inf
        for j in range(size):
            if queue[j] < least:
                site, least = j, queue[j]
        if site < 0 or (least >= 0 and opened >= max(low[root], implied[root])):
            break
        # The site raises the count of each group above it, up to one that was still short.
        g = site
        while g >= 0 and low[g] <= implied[g] < high[g]:
            g = parent[g]
        queue[site] = np.inf
        if (least >= 0) if g < 0 else (implied[g] >= low[g]):
            continue
        if solved[site]:
            chosen[site], g = 1.0, site
            opened += 1
            total += least
            while g >= 0:
                implied[g] += 1
                g = parent[g] if implied[g] > low[g] else -1
            continue
        count = np.int64(0)  # a plain 0 would compile the knapsack twice
        for e in range(np.uint64(starts[site]), np.uint64(starts[site + 1])):
            items[0, count], items[1, count] = multiplier[row[e]] - cost[e], demand[row[e]]
            order[count], taken[e] = e, 0.0
            count += items[0, count] > 0
        for k in range(count):
            items[2, k] = min(items[0, k] / items[1, k], 1e300)
        profit, price[site] = knapsack(items, order, count, capacity[site])
        for k in range(count):
            taken[order[k]] = items[3, k]
        net[site] = queue[site] = fixed[site] - profit
        solved[site] = 1
    return total if opened >= max(low[root], implied[root]) else np.inf


@kernel
def _ascend(
    starts: np.ndarray,
    row: np.ndarray,
    cost: np.ndarray,
    demand: np.ndarray,
    capacity: np.ndarray,
    fixed: np.ndarray,
    parent: np.ndarray,
    counts: np.ndarray,
    rows: np.ndarray,
    sites: np.ndarray,
    kept: np.ndarray,
    pairs: np.ndarray,
    items: np.ndarray,
    order: np.ndarray,
    state: np.ndarray,
    goal: float,
    target: float,
    memory: float,
    steps: int,
) -> None:
    """Take steps of the volume algorithm; see `Ascent` for the arrays."""
    centre, multiplier, direction, slope = rows[0], rows[1], rows[2], rows[3]
    scale, ceiling, taken, flow = rows[4], rows[5], pairs[0], pairs[1]
    best, step_size, turn, weight = state[0], state[1], state[2], state[3]
    for _ in range(steps):
        norm = 0.0
        for i in range(len(centre)):
            if direction[i] < 0 or centre[i] < ceiling[i]:
                norm += direction[i] * direction[i] * scale[i]
        length = step_size * (target - best) / norm if norm > 0 else 0.0
        bound = 0.0
        for i in range(len(centre)):
            multiplier[i] = min(centre[i] + length * direction[i] * scale[i], ceiling[i])
            bound += multiplier[i]
            slope[i] = 1.0
        bound += _choose(
            starts, row, cost, demand, capacity, fixed, parent, counts, multiplier, sites, taken,
            items, order,
        )  # fmt: skip
        turn += 1
        blend = max(1 / memory, 1 / turn)
        # Later flows weigh more, which spares fading all the earlier ones.
        part = weight * blend / (1 - blend) if turn > 1 else 1.0
        weight += part
        for j in range(len(fixed)):
            kept[3, j] += blend * (sites[2, j] - kept[3, j])
            if sites[2, j] > 0:
                for e in range(starts[j], starts[j + 1]):
                    slope[row[e]] -= taken[e]
                    flow[e] += part * taken[e]
        agreement, misfit = 0.0, 0.0
        for i in range(len(centre)):
            agreement += slope[i] * direction[i] * scale[i]
            misfit += abs(slope[i])
            direction[i] += blend * (slope[i] - direction[i])
        if bound > best:
            best = bound
            step_size = min(2.0, step_size * 1.3) if agreement >= 0 else step_size
            for i in range(len(centre)):
                centre[i] = multiplier[i]
            for j in range(len(fixed)):
                kept[0, j], kept[1, j], kept[2, j] = sites[0, j], sites[1, j], sites[2, j]
        else:
            step_size *= 0.93
        state[4] = misfit
        if best > goal or misfit == 0:
            break
    state[0], state[1], state[2], state[3] = best, step_size, turn, weight


class Ascent:
    """The best bound so far for some pairs and ranges, and the means to raise it.

    A multiplier stays below its ``ceiling``, so pairs that cost more than that may be left out.

    Attributes
    ----------
    multiplier
        The best price of each row.
    price, net, chosen
        With those, the price of a unit of each site's capacity, its net cost of opening, which is
        never too high, and whether it is chosen.
    share
        How often each site was chosen lately.
    """

    def __init__(
        self,
        pairs: Pairs,
        parent: np.ndarray,
        ranges: np.ndarray,
        multiplier: np.ndarray,
        price: np.ndarray,
        scale: np.ndarray,
        ceiling: np.ndarray | float = np.inf,
    ) -> None:
        rows, size = len(multiplier), len(price)
        self._rows, self._sites = np.zeros((6, rows)), np.zeros((4, size))
        self._rows[0], self._rows[4], self._sites[0] = multiplier, scale, price
        self._parent, self._counts = parent, np.zeros((4, len(parent)), np.int64)
        self._counts[:2] = ranges
        self._kept, self._state = np.zeros((4, size)), np.array([-np.inf, 0.1, 0, 0, 1])
        self._scratch = np.empty((5, rows + 1)), np.empty(rows + 1, np.int64)
        self.multiplier = self._rows[0]
        self.price, self.net, self.chosen, self.share = self._kept
        self.use(pairs, ceiling)

    def use(self, pairs: Pairs, ceiling: np.ndarray | float) -> None:
        """Go on with other pairs, which must include all that cost less than the ceiling."""
        self.pairs, self._rows[5] = pairs, ceiling
        self._starts = np.searchsorted(pairs.site, np.arange(len(pairs.fixed) + 1))
        self._flows = np.zeros((2, len(pairs.row)))

    def climb(self, goal: float, target: float, memory: float, steps: int) -> None:
        """Take steps that aim at ``target`` and recall ``memory`` others; end above ``goal``."""
        pairs = self.pairs
        self._flows[1] /= self._state[3] or 1
        self._state[3] = min(self._state[3], 1)
        _ascend(
            self._starts, pairs.row, pairs.cost, pairs.demand, pairs.capacity, pairs.fixed,
            self._parent, self._counts, self._rows, self._sites, self._kept, self._flows,
            *self._scratch, self._state, float(goal), float(target), float(memory), steps,
        )  # fmt: skip

    @property
    def bound(self) -> float:
        return float(self._state[0])

    @property
    def flow(self) -> np.ndarray:
        """How often each pair was used lately."""
        return self._flows[1] / self._state[3]

    @property
    def fits(self) -> bool:
        """Whether the last step served every row exactly once, which ends the ascent."""
        return bool(self._state[4] == 0)

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites and each row's site in the last step, if it `fits`."""
        chosen, site = self._sites[2] > 0, np.zeros(len(self.multiplier), np.int64)
        used = chosen[self.pairs.site] & (self._flows[0] >= 0.5)
        site[self.pairs.row[used]] = self.pairs.site[used]
        return np.flatnonzero(chosen), site

    def if_changed(self) -> np.ndarray:
        """The bound on plans that open each site not chosen, or close each chosen one.

        Only the ranges of single sites and of the whole are heeded, so it may be too low.
        """
        size, chosen = len(self.net), self.chosen > 0
        low, high = self._counts[:2]
        count, free = chosen.sum(), low[:size] < high[:size]
        leaving = self.net[chosen & free].max(initial=0 if count < high[-1] else -np.inf)
        entering = self.net[~chosen & free].min(initial=0 if count > low[-1] else np.inf)
        change = np.where(chosen, entering - self.net, self.net - leaving)
        return self.bound + np.where(free, np.maximum(change, 0), np.inf)

    def if_used(self, pairs: Pairs, if_open: np.ndarray) -> np.ndarray:
        """The bound on plans that use each pair. These must include the profitable ones."""
        loss = pairs.cost - self.multiplier[pairs.row]
        reduced = loss + self.price[pairs.site] * pairs.demand[pairs.row]
        estimate = pairs.fixed - self.price * pairs.capacity
        estimate += np.bincount(pairs.site, np.minimum(reduced, 0), len(estimate))
        loss = np.maximum(loss, np.maximum(reduced, 0) + (estimate - self.net)[pairs.site])
        return if_open[pairs.site] + np.maximum(loss, 0)
