"""An upper bound on the share, from one lifted tangent for each row.

The tangent to f(G) = G/(1 + G) where f is s, the row's *level*, is s² + (1 − s)²·G. Let h(g) be
(1 − s)²·g while f(g) ≤ s, and f(g) − s² beyond. It is concave and h(0) = 0, so every plan has
f(Σ g_j) ≤ s² + Σ h(g_j). With multipliers for the constraints, that gives a bound at any levels.

The bound is convex in s² and linear in the sites, so the best levels are at a saddle point. It is
sought by the primal-dual method of Chambolle and Pock, with their diagonal step sizes.
"""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.market_share.constraints import CLOSED, FREE, OPEN, charges, project
from geoloc.solvers.market_share.market import Market, lifted_gains

_STEPS = 10  # on the working set, between two pricings of all sites
_PRIMAL_WEIGHT = 1.2  # more moves the sites faster, and the levels more slowly
_LOOK_AHEAD = 10.0  # the length of the step that pricing takes, in usual ones
_SWEEPS, _PRICING_SWEEPS = 6, 60  # of a projection; its multipliers carry over to the next
_SPARE = 5  # unused sites in the working set, besides one for each open site
_LOWEST, _HIGHEST = 1e-30, 1 - 1e-12  # levels at which the steps are still defined

# These keep the step sizes sound where a row's own figures would bring them near 0 or infinity.
_BEST_SITE = 0.3  # a row's pull may grow to this much of its best site's
_HEADROOM = 0.5  # a level near 1 moves as if it lacked this much of what the mean level lacks
_CURVATURE = 1e-3  # the least for a site, as a part of the mean


class Point(NamedTuple):
    """How far each site is open, each row's level, and each constraint's multiplier."""

    x: np.ndarray
    level: np.ndarray
    multipliers: np.ndarray


class Relaxation:
    """Bounds the plans that agree with `state`, starting from a copy of `start`.

    Some site must be free. Those fixed open are counted exactly: with their pull B, the others
    add f(G/(1 + B))/(1 + B), which is the same problem with odds and weights scaled down.

    Attributes
    ----------
    bound
        The least bound so far.
    reduced
        For each of the `free` sites, by how much that bound falls if the site is closed; or,
        where negative, if it is opened.
    work
        The number of site-row pairs visited.
    """

    def __init__(self, market: Market, state: np.ndarray, start: Point) -> None:
        self.market, self.state, self.free = market, state, np.flatnonzero(state == FREE)
        self.rows, self._kept = market.constraints.restricted(self.free, state)
        pull = market.pull(state == OPEN)
        self._constant, self._scale = market.share(pull), 1 / (1 + pull)
        self._weight = market.weight * self._scale
        self._x, self._multipliers = start.x[self.free], start.multipliers[self._kept]
        self._level = np.clip(start.level, _LOWEST, _HIGHEST)
        self.bound, self.reduced, self.work = np.inf, np.zeros(len(self.free)), 0
        self._step = max(start.x.sum(), 1) / (self._weight @ self._level)  # until one is measured

    @property
    def point(self) -> Point:
        x, multipliers = (self.state == OPEN).astype(float), np.zeros(len(self.market.limits))
        x[self.free], multipliers[self._kept] = self._x, self._multipliers
        return Point(x, self._level.copy(), multipliers)

    def tighten(self, target: float, precision: float, rounds: int, deadline: Deadline) -> None:
        """Lower the bound to `target`, or until it may fall only by `precision` of the way."""
        reduced, estimate = self._price()
        for _ in range(rounds):
            if self.bound <= target or deadline.passed:
                return
            self._advance(self._working_set(reduced))
            before, (reduced, estimate) = estimate, self._price()
            doubt = abs(self.bound - estimate) + abs(estimate - before)
            if doubt < precision * (self.bound - target):
                return

    def fixed(self, target: float) -> np.ndarray:
        """The state, with each site fixed whose other choice would bring the bound to `target`."""
        state, room = self.state.copy(), self.bound - target
        state[self.free[self.reduced >= room]] = OPEN
        state[self.free[self.reduced <= -room]] = CLOSED
        return state

    def rounded(self, breadth: int) -> tuple[np.ndarray, np.ndarray]:
        """A plan near the solution, and `breadth` promising sites for each open one."""
        x, reduced = self.point.x, np.full(len(self.state), -np.inf)
        reduced[self.free] = self.reduced
        order, count = np.lexsort((-reduced, -x)), round(x.sum())
        opened = np.zeros(len(x), bool)
        opened[order[:count]] = True
        return opened, order[: breadth * (count + 2)]

    def _price(self) -> tuple[np.ndarray, float]:
        """Update the bound. Returns the reduced costs and the Lagrangian at the current point."""
        gains = lifted_gains(self.market.odds, self.free, self._scale, self._weight, self._level)
        # A step on all sites gives multipliers that also hold back those outside the working set.
        step = np.full(len(gains), _LOOK_AHEAD * self._step)
        self._ahead = self._x + step * gains
        project(self.rows, self._multipliers, self._ahead, step, _PRICING_SWEEPS)
        reduced = gains - charges(self.rows, self._multipliers, len(gains))
        rest = self._constant + self._weight @ self._level**2 + self._multipliers @ self.rows.limits
        if (bound := rest + np.maximum(reduced, 0).sum()) < self.bound:
            self.bound, self.reduced = float(bound), reduced
        self.work += len(gains) * len(self._weight)
        return reduced, float(rest + reduced @ self._x)

    def _working_set(self, reduced: np.ndarray) -> np.ndarray:
        """The sites in use, and the most attractive of the others."""
        used = (self._x > 0) | (self._ahead > 0)
        size = used.sum() + int(self._x.sum()) + _SPARE
        return np.sort(np.argsort(np.where(used, -np.inf, -reduced), kind="stable")[:size])

    def _advance(self, working: np.ndarray) -> None:
        odds, x = self.market.odds[self.free[working]], self._x[working]
        odds *= self._scale
        rows, kept = self.rows.restricted(working, np.zeros(len(self.free), np.int8))
        level, multipliers = self._level, self._multipliers[kept]
        primal, dual = _step_sizes(odds, self._weight, x, level)
        sites, ones = np.arange(len(x)), np.ones(len(level))
        for _ in range(_STEPS):
            moved = x + primal * lifted_gains(odds, sites, ones, self._weight, level)
            project(rows, multipliers, moved, primal, _SWEEPS)
            _move_levels(odds, 2 * moved - x, level, dual)
            x = moved
        self._x[working] = x
        self._multipliers[kept] = multipliers
        self._step = float(np.median(primal))
        self.work += 2 * _STEPS * odds.size


def _step_sizes(
    odds: np.ndarray, weight: np.ndarray, x: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the sites and for the squared levels. Each row is scaled by how far it may move."""
    pull = np.maximum(x @ odds, _BEST_SITE * odds.max(axis=0))
    share, rest = np.maximum(pull / (1 + pull), level), 1 - weight @ level / weight.sum()
    span = share**2 * (1 - level + _HEADROOM * rest)
    by_site, by_row = _coupling(odds, (1 - level) / level, weight * span)
    least = _CURVATURE * rest * (weight @ share) / len(x)
    return _PRIMAL_WEIGHT / (by_site + least), span / np.maximum(by_row, 1.0) / _PRIMAL_WEIGHT


@kernel
def _coupling(
    odds: np.ndarray, factor: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sums of ``min(factor·odds, 1)``, which is −∂h/∂s²: weighted by site, and plain by row."""
    by_site, by_row, terms = np.empty(len(odds)), np.zeros(len(weight)), np.empty(len(weight))
    for j in range(len(odds)):
        own = odds[j]
        for i in range(len(weight)):
            terms[i] = min(own[i] * factor[i], 1.0)
            by_row[i] += terms[i]
        by_site[j] = np.dot(terms, weight)
    return by_site, by_row


@kernel
def _move_levels(odds: np.ndarray, x: np.ndarray, level: np.ndarray, step: np.ndarray) -> None:
    """A proximal step in s². It is the root of a cubic, if no site crosses its row's level."""
    size = len(level)
    edge, above, below = np.empty(size), np.zeros(size), np.zeros(size)
    for i in range(size):
        edge[i] = level[i] / (1 - level[i])
    for j in range(len(x)):
        own, part = odds[j], x[j]
        if part:
            for i in range(size):
                above[i] += part if own[i] > edge[i] else 0.0
                below[i] += 0.0 if own[i] > edge[i] else part * own[i]
    for i in range(size):
        pull, square = max(below[i], 0.0), level[i] * level[i]
        # The explicit step overshoots upwards, and Newton's method is safe from above.
        s = min(np.sqrt(square + step[i] * max(above[i] + pull / edge[i] - 1, 0.0)), 1.0)
        linear = step[i] * (1 - above[i] + pull) - square
        for _ in range(3):
            s = min(s, (2 * s * s * s + step[i] * pull) / max(3 * s * s + linear, 1e-300))
        level[i] = min(max(s, _LOWEST), _HIGHEST)
