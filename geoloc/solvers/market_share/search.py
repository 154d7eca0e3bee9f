"""Local search and simulated annealing, by swaps.

Under a tight budget or spacing, hardly any single swap is allowed. So a broken constraint only
costs a penalty, which grows for as long as it stays broken.
"""

from typing import NamedTuple

import numpy as np

from geoloc._native import kernel
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.market_share.constraints import ROUNDING, Constraints
from geoloc.solvers.market_share.market import COUNT_ROWS, Market, lifted_gains

_BATCH = 16  # sites that the greedy start evaluates at once
_CHUNK = 2e7  # site-row pairs between two looks at the clock
_CALL = 50_000  # the overhead of one call, in site-row pairs
_NONE = -1  # in a slot that holds no site

# Temperatures and penalties are in units of what an open site adds on average.
_HOT, _COLD = 0.03, 0.003
_PENALTY = 0.005  # the least; a lower one crosses more constraints, and obeys them less often
_GROWTH, _DECAY = 1.5, 0.95  # of a penalty after a sweep that breaks its constraint, or does not
_REPAIR, _REPAIRS = 4.0, 15  # its growth at a local optimum, and how often before giving up


class _Pool(NamedTuple):
    """The sites that may enter a plan, in order, and the most that each could add."""

    sites: np.ndarray
    most: np.ndarray
    odds: np.ndarray
    weight: np.ndarray
    base: np.ndarray


class _Walk(NamedTuple):
    """A plan as a mask, and the room and penalty of each constraint."""

    opened: np.ndarray
    room: np.ndarray
    penalty: np.ndarray


class Search:
    """Offers its plans to `best`, which holds masks and their shares negated.

    `work` counts the site-row pairs visited.
    """

    def __init__(self, market: Market, best: Incumbent[np.ndarray], seed: int) -> None:
        self.market, self.best, self.work = market, best, 0
        self._rng = np.random.default_rng(seed)
        self._columns = Constraints.of(market.matrix.T.tocsr(), market.limits)
        self._alone = market.gains(market.base, np.arange(len(market.sites)))
        self._most = float(self._alone.max(initial=1e-100))

    def offer(self, opened: np.ndarray) -> bool:
        """Returns whether the plan is the best so far."""
        market = self.market
        return market.allows(opened) and self.best.keep(
            opened.copy(), -market.share(market.pull(opened))
        )

    def greedy(self) -> np.ndarray:
        """Add the best site that fits, while one does. Gains only fall, so few are recomputed."""
        market, gains, pull = self.market, self._alone.copy(), self.market.base
        sites, opened = np.arange(len(gains)), np.zeros(len(gains), bool)
        while True:
            walk = self._walk(opened, self._most)
            fitting = sites[~opened & (_added_penalty(self._columns, walk, sites) <= 0)]
            if not len(fitting):
                return opened
            if self.best.deadline.passed:  # the best of a sample still spreads the sites well
                fitting = self._rng.permutation(fitting)[:_BATCH]
            fresh = np.zeros(len(sites), bool)
            while not fresh[site := fitting[gains[fitting].argmax()]]:
                stale = fitting[~fresh[fitting]]
                top = stale[np.argsort(-gains[stale], kind="stable")[:_BATCH]]
                gains[top], fresh[top] = market.gains(pull, top), True
            opened[site], pull = True, pull + market.odds[site]

    def descend(self, start: np.ndarray, sites: np.ndarray, work: float = np.inf) -> None:
        """Swap, add and drop these sites until a local optimum obeys the constraints.

        After `work`, any plan that obeys them will do.
        """
        pool, end, repairs = self._pool(start, sites), self.work + work, 0
        walk = self._walk(start, _PENALTY * self._unit(start))
        while repairs < _REPAIRS and not self.best.deadline.passed:
            moved, broken = self._sweep(pool, walk, 0.0), walk.room < 0
            if not broken.any() and (not moved or self.work > end):
                break
            if not moved or self.work > end:
                walk.penalty[broken] *= _REPAIR
                repairs += 1
        self.offer(walk.opened)

    def anneal(self, sites: np.ndarray, sweeps: int, work: float) -> None:
        """Heat the best plan, and cool it over this many sweeps or this much work, if less."""
        start = self.greedy() if self.best.plan is None else self.best.plan
        pool, unit = self._pool(start, sites), self._unit(start)
        began, before = self.work, self.best.value
        walk = self._walk(start, _PENALTY * unit)
        least = walk.penalty.copy()
        for sweep in range(sweeps):
            done = max(sweep / sweeps, (self.work - began) / work)
            if done >= 1 or self.best.deadline.passed:
                break
            self._sweep(pool, walk, unit * _HOT * (_COLD / _HOT) ** done)
            broken = walk.room < 0
            factor = np.where(broken, _GROWTH, _DECAY)
            np.clip(walk.penalty * factor, least, least * _REPAIR**_REPAIRS, out=walk.penalty)
            if not broken.any():
                self.offer(walk.opened)
        self.descend(walk.opened, sites, work)
        if self.best.plan is not None and self.best.value < before:
            self.descend(self.best.plan, sites, work)

    def _pool(self, start: np.ndarray, sites: np.ndarray) -> _Pool:
        market, sites = self.market, np.union1d(sites, np.flatnonzero(start))
        return _Pool(sites, self._alone[sites], market.odds, market.weight, market.base)

    def _walk(self, start: np.ndarray, penalty: float) -> _Walk:
        market = self.market
        penalties = np.full(len(market.limits), penalty)
        penalties[:COUNT_ROWS] = 100 * self._most  # far more than any site is worth
        return _Walk(start.copy(), market.limits + ROUNDING - market.matrix @ start, penalties)

    def _unit(self, opened: np.ndarray) -> float:
        market = self.market
        added = market.share(market.pull(opened)) - market.share(market.base)
        return max(added, self._most) / max(opened.sum(), 1)

    def _sweep(self, pool: _Pool, walk: _Walk, temperature: float) -> bool:
        """Choose each open site anew, and perhaps some more. Returns whether the plan changed."""
        before, rows = walk.opened.copy(), len(pool.weight)
        missing = max(1, round(-walk.room[COUNT_ROWS - 1]))
        slots = np.append(self._rng.permutation(np.flatnonzero(before)), np.full(missing, _NONE))
        size = 1 + int(_CHUNK / (rows * len(pool.sites) + 1))
        for first in range(0, len(slots), size):
            some = slots[first : first + size]
            # The largest of merits plus Gumbel noise is a draw from their Boltzmann distribution.
            shape = len(some), len(pool.sites)
            noise = temperature * self._rng.gumbel(size=shape) if temperature else np.zeros(shape)
            self.work += _CALL + _refill(pool, self._columns, walk, some, noise)
            if self.best.deadline.passed:
                break
        return bool((walk.opened != before).any())


@kernel
def _refill(
    pool: _Pool, columns: Constraints, walk: _Walk, slots: np.ndarray, noise: np.ndarray
) -> int:
    """Close each slot's site in turn, and open the one of most merit, or none. Returns the work."""
    rows, work = len(pool.weight), 0
    scale, weight, level = np.empty(rows), np.empty(rows), np.zeros(rows)
    for k in range(len(slots)):
        old = slots[k]
        _set(columns, walk, old, False)
        work += rows * _discount(pool, walk.opened, scale, weight)
        added = _added_penalty(columns, walk, pool.sites)
        work += len(pool.sites) * len(columns.sites) // len(walk.opened)
        chosen, most = _NONE, 0.0
        for staying in (True, False):  # the old site goes first, and then most need no look
            for j in range(len(pool.sites)):
                site, merit = pool.sites[j], noise[k, j] - added[j]
                if (site == old) != staying or walk.opened[site] or merit + pool.most[j] < most:
                    continue
                gain = lifted_gains(pool.odds, pool.sites[j : j + 1], scale, weight, level)[0]
                work += rows
                # A change must win by more than rounding, or the search could cycle.
                merit += gain + (1e-12 * (gain + abs(merit)) if staying else 0.0)
                if merit > most or (staying and merit == most):
                    chosen, most = site, merit
        _set(columns, walk, chosen, True)
    return work


@kernel
def _set(columns: Constraints, walk: _Walk, site: int, opened: bool) -> None:
    if site != _NONE:
        walk.opened[site] = opened
        for k in range(columns.starts[site], columns.starts[site + 1]):
            walk.room[columns.sites[k]] -= columns.values[k] if opened else -columns.values[k]


@kernel
def _discount(pool: _Pool, opened: np.ndarray, scale: np.ndarray, weight: np.ndarray) -> int:
    """Write the factor and weight with which one more site counts. Returns the number open."""
    count = 0
    for i in range(len(scale)):
        scale[i] = 1 + pool.base[i]
    for site in pool.sites:
        if opened[site]:
            count, own = count + 1, pool.odds[site]
            for i in range(len(scale)):
                scale[i] += own[i]
    for i in range(len(scale)):
        scale[i] = 1 / scale[i]
        weight[i] = pool.weight[i] * scale[i]
    return count


@kernel
def _added_penalty(columns: Constraints, walk: _Walk, sites: np.ndarray) -> np.ndarray:
    """How much opening each site adds to the penalty. `columns` is the matrix transposed."""
    added = np.zeros(len(sites))
    for j in range(len(sites)):
        total = 0.0
        for k in range(columns.starts[sites[j]], columns.starts[sites[j] + 1]):
            room, penalty = walk.room[columns.sites[k]], walk.penalty[columns.sites[k]]
            total += penalty * (max(columns.values[k] - room, 0.0) - max(-room, 0.0))
        added[j] = total
    return added
