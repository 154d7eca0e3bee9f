"""The p-center: bisect on the radius, covering only the rows that have proved awkward.

A radius that those few rows cannot meet is a bound for all (Chen and Chen 2009).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.model.trips import LARGEST
from geoloc.solvers.core.costs import Table, pattern
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering.decision import Decider
from geoloc.solvers.covering.incidence import Incidence
from geoloc.solvers.covering.site_rules import SiteRules

_NARROW = 0.002  # bisection gives way to a descent once the range is this share of the radius
_MOST_EFFORT = 200  # of a search that no proof will follow


@dataclass(frozen=True)
class Center:
    """Choose sites within the ``rules`` so that the worst cost among ``rows`` is least.

    For every row of the table, ``cap`` is the cost to the sites that are open anyway, and ``limit``
    is the most at which it may be served.
    """

    table: Table
    rows: np.ndarray
    rules: SiteRules
    cap: np.ndarray
    limit: np.ndarray

    def allowed(self, costs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """These rows' costs, made infinite where they pass the row's limit."""
        return np.where(self.limit[rows] >= costs.T, costs.T, np.inf).T


class _Core:
    """The costs of the rows that some plan has served badly."""

    def __init__(self, model: Center) -> None:
        self.model, self.sites = model, model.rules.sites
        self.rows = np.zeros(0, np.int64)
        self.costs = np.zeros((0, len(self.sites)))
        self.floor, self.cap = np.zeros(0), np.zeros(0)

    def add(self, rows: np.ndarray) -> None:
        model = self.model
        block, floor = model.table.listed(rows)
        self.rows = np.append(self.rows, rows)
        self.costs = np.vstack([self.costs, model.allowed(block[:, self.sites], rows)])
        self.floor = np.append(self.floor, model.allowed(floor, rows))
        self.cap = np.append(self.cap, model.allowed(model.cap[rows], rows))

    def incidence(self, radius: float, deadline: Deadline) -> Incidence | None:
        """Who covers the rows that need it; None if their costs could not be completed in time."""
        needy = self.cap > radius
        if (cut := needy & (self.floor <= radius)).any():
            if (block := self.model.table.whole(self.rows[cut], deadline)) is None:
                return None
            self.costs[cut] = self.model.allowed(block[:, self.sites], self.rows[cut])
            self.floor[cut] = np.inf
        return Incidence(pattern((self.costs <= radius)[needy]))

    def above(self, radius: float) -> float:
        """The least larger radius at which the covering of these rows can change."""
        parts = (self.costs, self.floor, self.cap)
        return min(float(np.min(x, where=x > radius, initial=np.inf)) for x in parts)


class _Bisection:
    """Attempts at single radii, which narrow the range between the best plan and the bound."""

    def __init__(self, model: Center, settings: Settings, tick: Callable[[], object]) -> None:
        self.model, self.tick, self.rng = model, tick, np.random.default_rng(settings.seed)
        self.core, self.decider = _Core(model), Decider(model.rules, self.rng)
        self.best: Incumbent[np.ndarray] = Incumbent(settings.slack, settings.deadline)
        self.last = np.zeros(len(model.rules.sites), bool)

    def offer(self, chosen: np.ndarray, radius: float) -> None:
        """Measure a plan on all rows, and add the worst that lie beyond the radius to the core."""
        model, rules = self.model, self.model.rules
        site, cost = model.table.nearest(rules.sites[chosen])
        site, cost = site[model.rows], np.minimum(cost, model.cap)[model.rows]
        counted = model.allowed(cost, model.rows)
        self.last = chosen
        if rules.only_count or rules.allow(chosen):
            self.best.keep(chosen, counted.max())
        beyond = np.flatnonzero((counted > radius) & ~np.isin(model.rows, self.core.rows))
        if len(beyond) and self.best.value > radius:
            beyond = beyond[np.argsort(-cost[beyond], kind="stable")]
            worst = beyond[np.unique(site[beyond], return_index=True)[1]]
            # A few more at random keep the rounds few when few sites are open so far.
            more = self.rng.choice(beyond, max(4, min(rules.high - len(worst), 200)))
            self.core.add(model.rows[np.union1d(worst, more)])

    def spread(self, chosen: np.ndarray) -> np.ndarray:
        """Spend the sites that a cover has to spare on the core's worst-served rows."""
        core, rules, wider = self.core, self.model.rules, chosen.copy()
        cost = np.minimum(core.costs[:, chosen].min(1, initial=np.inf), core.cap)
        for _ in range(rules.high - int(chosen.sum()) if len(cost) else 0):
            row = cost.argmax()
            site = core.costs[row].argmin()
            wider[site] = True
            np.minimum(cost, core.costs[:, site], out=cost)
            cost[row] = -np.inf
        return wider if rules.only_count or rules.allow(wider) else chosen

    def attempt(self, radius: float, effort: float, level: int | None, deadline: Deadline) -> bool:
        """Reach this radius or prove it impossible; False when neither was managed.

        ``effort`` is that of the search, and ``level`` that of the branching, if there is any.
        """
        while self.best.value > radius:
            self.tick()
            if deadline.passed or not fits(3.0 * self.core.costs.nbytes):
                return False
            if (incidence := self.core.incidence(radius, deadline)) is None:
                return False
            chosen, impossible = self.decider.cover(incidence, self.last, effort, level, deadline)
            if impossible:
                self.best.prove(self.core.above(radius))
            if chosen is None:
                return impossible
            self.offer(self.spread(chosen), radius)
        return True

    def bisect(self, effort: float, deadline: Deadline) -> None:
        """Halve the range cheaply. A radius that search misses is passed over, not ruled out."""
        best = self.best
        low, high = best.bound, np.inf
        while not deadline.passed:
            costs, high = self.core.costs, min(high, best.value)
            inside = costs[(costs >= max(low, best.bound)) & (costs < high)]
            if not len(inside) or high - inside.min() < _NARROW * abs(inside.min()):
                break
            radius = float(np.partition(inside, middle := (len(inside) - 1) // 2)[middle])
            if not self.attempt(radius, effort, None, deadline):
                low, high = (self.core.above(radius), high) if effort else (low, radius)


def least_radius(
    model: Center, starts: list[np.ndarray], settings: Settings, tick: Callable[[], object]
) -> Incumbent[np.ndarray]:
    """The best plan, its worst cost, and a bound, which is infinite if there is no plan.

    Where the count is the only rule, the plan may have too few sites.
    """
    state, rules, deadline = _Bisection(model, settings, tick), model.rules, settings.deadline
    best, core, nothing = state.best, state.core, state.last
    if not len(model.rows) or not rules.high:
        if rules.only_count or rules.allow(nothing):
            best.keep(nothing, model.allowed(model.cap[model.rows], model.rows).max(initial=0.0))
        best.prove(np.inf)
        return best
    for start in starts:
        if start.sum() <= rules.high:
            state.offer(start, np.inf)
    core.add(np.unique(state.rng.choice(model.rows, min(max(8, 2 * rules.high), 400))))
    state.offer(state.spread(nothing), np.inf)
    best.prove(np.minimum(np.minimum(core.costs.min(axis=1), core.floor), core.cap).max())
    if best.plan is None:
        state.attempt(LARGEST, 1, None, deadline.part(0.5))
    if rules.only_count:
        state.bisect(1, deadline)
    else:  # the search within rules is slower, and must leave time for a bound
        state.bisect(1, deadline.part(0.7))
        state.bisect(0, deadline.part(0.5))
    level = 0
    while not best.over:
        radius = float(np.nextafter(best.value, -np.inf))
        effort = 4.0 ** (level + 1)
        if state.attempt(radius, effort, level if settings.prove else None, deadline.part(0.8)):
            continue
        if not level:
            state.bisect(0, deadline.part(0.5))
        if (not settings.prove and effort > _MOST_EFFORT) or not fits(3.0 * core.costs.nbytes):
            break
        level = min(level + 1, 30)
    return best
