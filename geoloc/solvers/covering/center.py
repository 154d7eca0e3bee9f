"""The p-center: bisect on the radius, covering only the rows that have proved awkward."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.solvers.core.costs import Table, pattern
from geoloc.solvers.covering.bound import relax
from geoloc.solvers.covering.milp import affordable
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.reach import Reach
from geoloc.solvers.covering.reduction import reduce, restrict
from geoloc.solvers.covering.search import cover_all
from geoloc.solvers.covering.tree import close_gap


@dataclass(frozen=True)
class Center:
    """Choose at most ``high`` of ``sites`` so that the worst cost among ``rows`` is least.

    ``cap`` is the cost from every row of the table to the sites that are open anyway.
    """

    table: Table
    rows: np.ndarray
    sites: np.ndarray
    cap: np.ndarray
    high: int


class _Core:
    """The costs of the rows that some plan has served badly."""

    def __init__(self, model: Center) -> None:
        self.model = model
        self.rows = np.zeros(0, np.int64)
        self.costs = np.zeros((0, len(model.sites)))
        self.floor = np.zeros(0)

    def add(self, rows: np.ndarray) -> None:
        block, floor = self.model.table.listed(rows)
        self.rows = np.append(self.rows, rows)
        self.costs = np.vstack([self.costs, block[:, self.model.sites]])
        self.floor = np.append(self.floor, floor)

    def reach(self, radius: float, deadline: Deadline) -> Reach | None:
        """Who covers the rows that need it; None if their costs could not be completed in time."""
        needy = self.model.cap[self.rows] > radius
        if (cut := needy & (self.floor <= radius)).any():
            if (block := self.model.table.whole(self.rows[cut], deadline)) is None:
                return None
            self.costs[cut], self.floor[cut] = block[:, self.model.sites], np.inf
        return Reach(pattern((self.costs <= radius)[needy]))

    def above(self, radius: float) -> float:
        """The least larger radius at which the covering of these rows can change."""
        parts = (self.costs, self.floor, self.model.cap[self.rows])
        return min(float(np.min(x, where=x > radius, initial=np.inf)) for x in parts)


class _Bisection:
    """The best plan and the proven bound, and the attempts that narrow them."""

    def __init__(self, model: Center, rng: np.random.Generator, tick: Callable[[], object]) -> None:
        self.model, self.rng, self.tick = model, rng, tick
        self.core = _Core(model)
        self.best = self.last = np.zeros(len(model.sites), bool)
        self.value, self.bound = np.inf, -np.inf

    def offer(self, chosen: np.ndarray, radius: float) -> None:
        """Measure a plan on all rows, and add the worst that lie beyond the radius to the core."""
        model = self.model
        site, cost = model.table.nearest(model.sites[chosen])
        site, cost = site[model.rows], np.minimum(cost, model.cap)[model.rows]
        self.last = chosen
        if cost.max() < self.value:
            self.best, self.value = chosen, float(cost.max())
        beyond = np.flatnonzero((cost > radius) & ~np.isin(model.rows, self.core.rows))
        if len(beyond) and self.value > radius:
            beyond = beyond[np.argsort(-cost[beyond], kind="stable")]
            worst = beyond[np.unique(site[beyond], return_index=True)[1]]
            # A few more at random keep the rounds few when few sites are open so far.
            more = self.rng.choice(beyond, max(4, min(model.high - len(worst), 200)))
            self.core.add(model.rows[np.union1d(worst, more)])

    def spread(self, chosen: np.ndarray) -> np.ndarray:
        """Spend the sites that a cover has to spare on the core's worst-served rows."""
        core, chosen = self.core, chosen.copy()
        cost = np.minimum(core.costs[:, chosen].min(1, initial=np.inf), self.model.cap[core.rows])
        for _ in range(self.model.high - int(chosen.sum()) if len(cost) else 0):
            row = cost.argmax()
            site = core.costs[row].argmin()
            chosen[site] = True
            np.minimum(cost, core.costs[:, site], out=cost)
            cost[row] = -np.inf
        return chosen

    def attempt(self, radius: float, effort: float, level: int | None, deadline: Deadline) -> bool:
        """Reach this radius or prove it impossible; False when neither was managed.

        ``effort`` is that of the search, and ``level`` that of the branching, if there is any.
        """
        while self.value > radius:
            self.tick()
            if deadline.passed or not fits(3.0 * self.core.costs.nbytes):
                return False
            if (reach := self.core.reach(radius, deadline)) is None:
                return False
            chosen, impossible = self._cover(reach, effort, level, deadline)
            if impossible:
                self.bound = max(self.bound, self.core.above(radius))
            if chosen is None:
                return impossible
            self.offer(self.spread(chosen), radius)
        return True

    def _cover(
        self, reach: Reach, effort: float, level: int | None, deadline: Deadline
    ) -> tuple[np.ndarray | None, bool]:
        """A cover with few enough sites, or whether there is proven to be none."""
        p, rng = self.model.high, self.rng
        if (np.diff(reach.by_row[0]) == 0).any():
            return None, True
        model, work = Covering.of_all(reach, p), 50_000 + 100 * reach.size
        found = cover_all(model, self.last, p, p, work, rng, deadline) if effort else None
        if found is not None:
            return found, False
        model, sites = reduce(model, deadline)
        # The bound is on the number of sites, so the limit on it must not enter the relaxation.
        relaxed = relax(Covering.of_all(model.reach, len(sites)), p + 1, p + 1, deadline)
        if relaxed.bound > p:
            return None, True
        useful = relaxed.if_open <= p
        model, kept = reduce(restrict(model, useful), deadline)
        sites, start = sites[useful][kept], relaxed.share[useful][kept] > 0.5
        if (np.diff(model.reach.by_row[0]) == 0).any():
            return None, True
        found = cover_all(model, start, p, p, effort * work, rng, deadline)
        if found is None and level is not None and affordable(model):
            found, bound, _ = close_gap(model, p + 0.01, 1.0, level, rng, deadline)
            if bound > p:
                return None, True
        if found is None:
            return None, False
        chosen = np.zeros(reach.sites, bool)
        chosen[sites[found]] = True
        return chosen, False

    def bisect(self, effort: float, deadline: Deadline) -> None:
        """Halve the range cheaply. A radius that search misses is passed over, not ruled out."""
        low, high = self.bound, np.inf
        while not deadline.passed:
            costs, high = self.core.costs, min(high, self.value)
            inside = costs[(costs >= max(low, self.bound)) & (costs < high)]
            if not len(inside) or high - inside.min() < 0.002 * abs(inside.min()):
                break
            radius = float(np.partition(inside, middle := (len(inside) - 1) // 2)[middle])
            if not self.attempt(radius, effort, None, deadline):
                low, high = (self.core.above(radius), high) if effort else (low, radius)


def solve_center(
    model: Center,
    starts: list[np.ndarray],
    gap: float,
    prove: bool,
    rng: np.random.Generator,
    deadline: Deadline,
    tick: Callable[[], object],
) -> tuple[np.ndarray, float, float]:
    """The chosen sites, their worst cost and a bound, which is infinite if no plan serves all."""
    state = _Bisection(model, rng, tick)
    if not len(model.rows) or not model.high:
        value = float(model.cap[model.rows].max(initial=-np.inf))
        return state.best, value, value
    for start in starts:
        state.offer(start, np.inf)
    state.core.add(np.unique(rng.choice(model.rows, min(max(8, 2 * model.high), 400))))
    state.offer(state.spread(np.zeros(len(model.sites), bool)), np.inf)
    core = state.core
    least = np.minimum(np.minimum(core.costs.min(axis=1), core.floor), model.cap[core.rows])
    state.bound = float(least.max())
    state.bisect(1, deadline)
    level = 0
    while state.bound < state.value and not deadline.passed:
        if state.value < np.inf and state.value - state.bound <= gap * abs(state.value):
            break
        radius = float(np.nextafter(state.value, -np.inf))
        effort = 4.0 ** (level + 1)
        if state.attempt(radius, effort, level if prove else None, deadline.part(0.8)):
            continue
        if not level:
            state.bisect(0, deadline.part(0.5))
        if (not prove and effort > 200) or not fits(3.0 * core.costs.nbytes):
            break
        level = min(level + 1, 30)
    return state.best, state.value, min(state.bound, state.value)
