"""The problem as sorted lists, and the smaller problems that fixing sites leaves."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoloc._native import kernel


@dataclass(frozen=True, eq=False)
class Instance:
    """Open ``low`` to ``high`` sites to minimise the constant, fixed costs and row costs.

    A row pays for the first open site in its list, or its cap if there is none. Costs are
    weighted, rise along a list, and lie below the cap.
    """

    starts: np.ndarray  # int64; row i lists the entries starts[i]:starts[i + 1]
    sites: np.ndarray  # uint32
    costs: np.ndarray
    cap: np.ndarray
    fixed: np.ndarray
    low: int
    high: int
    constant: float
    # Where a reduced instance came from, as positions in the original one.
    row_ids: np.ndarray
    site_ids: np.ndarray
    opened: np.ndarray

    @property
    def size(self) -> int:
        """Roughly the steps that one pass over the instance takes."""
        return len(self.sites) + 8 * (len(self.cap) + len(self.fixed)) + 1

    @property
    def trivial(self) -> bool:
        """Whether fixed costs or the count alone decide the plan."""
        return len(self.sites) == 0 or self.high == 0 or self.low == len(self.fixed)

    def cheapest(self) -> np.ndarray:
        """The plan with the least fixed cost."""
        count = min(max(int((self.fixed < 0).sum()), self.low), self.high)
        plan = np.zeros(len(self.fixed), bool)
        plan[np.argsort(self.fixed, kind="stable")[:count]] = True
        return plan

    def first_open(self, plan: np.ndarray, begin: np.ndarray | None = None) -> np.ndarray:
        """Each row's first entry from ``begin`` with an open site, or the end of its list."""
        first = (self.starts[:-1] if begin is None else begin).copy()
        _advance(self.starts, self.sites, plan, first)
        return first

    def cost_at(self, entries: np.ndarray) -> np.ndarray:
        """Each row's cost at one of its entries, which is its cap at the end of its list."""
        listed = entries < self.starts[1:]
        cost = self.cap.copy()
        cost[listed] = self.costs[entries[listed]]
        return cost

    def value(self, plan: np.ndarray) -> float:
        travel = self.cost_at(self.first_open(plan)).sum()
        return float(self.constant + self.fixed[plan].sum() + travel)

    def magnitude(self, plan: np.ndarray) -> float:
        """The size of the terms in a plan's value, which rounding errors are relative to."""
        travel = np.abs(self.cost_at(self.first_open(plan))).sum()
        return float(abs(self.constant) + np.abs(self.fixed[plan]).sum() + travel)

    def least(self) -> float:
        """A bound: every row at its nearest site, and the cheapest sites paid for."""
        travel = self.cost_at(self.starts[:-1]).sum()
        return float(self.constant + self.fixed[self.cheapest()].sum() + travel)

    def with_penalties(self) -> "Instance":
        """Infinite caps made finite, but dearer than any plan that avoids them."""
        must = np.isinf(self.cap)
        if not must.any():
            return self
        last = self.cost_at(np.maximum(self.starts[1:] - 1, self.starts[:-1]))
        spread = (np.where(must, last, self.cap) - self.cost_at(self.starts[:-1])).sum()
        penalty = 2 * (spread + np.abs(self.fixed).sum()) or np.abs(last).max() or 1.0
        return replace(self, cap=np.where(must, last + penalty, self.cap))

    def clipped(self, value: float) -> "Instance":
        """Costs cut down to a level that still rules out, alone, a plan as good as this value."""
        room = 2 * (value - self.least()) + 1e-6 * abs(value)
        ceiling = self.cost_at(self.starts[:-1]) + room
        if room <= 0 or not (self.cap > ceiling + 10 * room).any():
            return self
        cap = np.minimum(self.cap, ceiling)
        kept = self.costs < np.repeat(cap, np.diff(self.starts))
        if kept.all():
            return replace(self, cap=cap)
        starts = np.concatenate([[0], np.cumsum(kept)])[self.starts]
        return replace(self, starts=starts, sites=self.sites[kept], costs=self.costs[kept], cap=cap)

    def original(self, plan: np.ndarray) -> np.ndarray:
        """The sites of the original instance that this mask stands for."""
        return np.concatenate([self.opened, self.site_ids[plan]])

    def reduced(
        self,
        opened: np.ndarray,
        closed: np.ndarray,
        *,
        limit: np.ndarray | None = None,
        penalty: np.ndarray | None = None,
        cap: np.ndarray | None = None,
    ) -> "Instance | None":
        """What is left once these sites are decided, or None if the count cannot be met.

        An entry goes too if its cost and its site's ``penalty`` exceed its row's ``limit``.
        """
        free = ~(opened | closed)
        taken = int(opened.sum())
        low, high = max(self.low - taken, 0), min(self.high - taken, int(free.sum()))
        if low > high:
            return None
        cap = (self.cap if cap is None else cap).copy()
        fixed = self.fixed[free]
        ends = np.empty(len(cap), np.int64)
        sites, costs = np.empty_like(self.sites), np.empty_like(self.costs)
        position = np.where(free, np.cumsum(free) - 1, np.where(opened, -1, -2))
        used = _reduce(
            _Lists(self.starts, self.sites, self.costs),
            _Fixing(
                position,
                np.full(len(cap), np.inf) if limit is None else limit,
                np.zeros(len(free)) if penalty is None else penalty,
            ),
            cap,
            fixed,
            _Lists(ends, sites, costs),
        )
        sites.resize(used, refcheck=False)
        costs.resize(used, refcheck=False)
        kept = ends >= 0
        return Instance(
            np.concatenate([[0], ends[kept]]),
            sites,
            costs,
            cap[kept],
            fixed,
            low,
            high,
            float(self.constant + self.fixed[opened].sum() + cap[~kept].sum()),
            self.row_ids[kept],
            self.site_ids[free],
            self.original(opened),
        )


@kernel
def _advance(starts: np.ndarray, sites: np.ndarray, plan: np.ndarray, first: np.ndarray) -> None:
    for i in range(len(first)):
        k = first[i]
        while k < starts[i + 1] and not plan[sites[k]]:
            k += 1
        first[i] = k


class _Lists(NamedTuple):
    starts: np.ndarray
    sites: np.ndarray
    costs: np.ndarray


class _Fixing(NamedTuple):
    position: np.ndarray  # a site's new number; -1 if opened, -2 if closed
    limit: np.ndarray
    penalty: np.ndarray


@kernel
def _reduce(old: _Lists, fixing: _Fixing, cap: np.ndarray, fixed: np.ndarray, new: _Lists) -> int:
    """The ``starts`` of the new lists get each row's end, or -1 for a row that drops out."""
    (starts, sites, costs), (ends, new_sites, new_costs) = old, new
    position, limit, penalty = fixing
    used = 0
    for i in range(len(cap)):
        begin = used
        for k in range(starts[i], starts[i + 1]):
            j, cost = sites[k], costs[k]
            if cost >= cap[i] or cost > limit[i]:
                break
            if position[j] == -1:
                cap[i] = cost
                break
            if position[j] >= 0 and cost + penalty[j] <= limit[i]:
                new_sites[used], new_costs[used] = position[j], cost
                used += 1
        while used > begin and new_costs[used - 1] >= cap[i]:
            used -= 1
        if used == begin + 1:  # a row with one site is only a rebate on that site
            used = begin
            fixed[new_sites[used]] -= cap[i] - new_costs[used]
        ends[i] = used if used > begin else -1
    return used
