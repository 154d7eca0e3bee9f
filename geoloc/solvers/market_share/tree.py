"""Branch and bound on single sites.

Closing a site lets its neighbour stand in, but opening one makes its part of the bound exact.
That gains more than a limit on a group of sites does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoloc.solvers.core.tree import BestFirst
from geoloc.solvers.market_share.constraints import CLOSED, FREE, OPEN, propagate
from geoloc.solvers.market_share.relaxation import Point, Relaxation
from geoloc.solvers.market_share.search import Search

_ROUNDS, _PRECISION = 12, 0.8  # of the relaxation at a node; children carry on its work
_DESCENT_SHARE, _ANNEALING_SHARE = 0.15, 0.3  # of the work on bounds
_FIRST_PAUSE = 1e9  # annealing is due after this much work, and again each time that it doubles
_POOL = 4  # sites that a node's descent may use, for each that it opens
_SLIGHT = 0.02  # a site counts as this far from whole, as even then its bound is not exact
_BYTES = 3e8  # of waiting nodes, beyond which the search goes depth first


class _Node(NamedTuple):
    state: np.ndarray
    start: Point

    def size(self) -> float:
        return 1_000 + sum(array.nbytes for array in (self.state, *self.start))


class Tree:
    """Bounds are losses, which are shares negated."""

    def __init__(self, search: Search) -> None:
        self.search, self.market, self.best = search, search.market, search.best
        self._allowance = float(search.work)  # the work that the search may have done by now
        self._work, self._due = 0, _FIRST_PAUSE

    def grow(self, root: Relaxation, anneal: Callable[[float], None]) -> None:
        """Prove what the time allows. Now and then, `anneal` is given some work to spend."""
        tree = BestFirst(self.best, _Node.size, _BYTES)
        tree.push(-root.bound, _Node(root.fixed(-self.best.cutoff), root.point))
        while not (tree.grow(self._expand, self._paused) or self.best.deadline.passed):
            before = self.search.work
            anneal(_ANNEALING_SHARE * self._due)
            self._allowance += self.search.work - before
            self._due *= 2
        self.best.prove(tree.bound)

    def _paused(self) -> bool:
        return self._work > self._due

    def _expand(self, bound: float, node: _Node) -> list[tuple[float, _Node]]:
        best = self.best
        if not self._undecided(node.state):
            return []
        relaxation = Relaxation(self.market, node.state, node.start)
        relaxation.tighten(-best.cutoff, _PRECISION, _ROUNDS, best.deadline)
        self._allowance += _DESCENT_SHARE * relaxation.work
        self._work += relaxation.work
        if -relaxation.bound < best.cutoff:
            opened, pool = relaxation.rounded(_POOL)
            if self.search.offer(opened) or self.search.work <= self._allowance:
                self.search.descend(opened, pool)
        if -relaxation.bound >= best.cutoff:
            return []
        state = relaxation.fixed(-best.cutoff)
        if not self._undecided(state):
            return []
        return [(-relaxation.bound, child) for child in self._branch(state, relaxation.point)]

    def _undecided(self, state: np.ndarray) -> bool:
        """Propagate the constraints. If that leaves a single plan, offer it."""
        if not propagate(self.market.constraints, state):
            return False
        if (state == FREE).any():
            return True
        self.search.offer(state == OPEN)
        return False

    def _branch(self, state: np.ndarray, point: Point) -> list[_Node]:
        """Prefer a site that matters and is mostly open, so that both children lose some bound."""
        free = np.flatnonzero(state == FREE)
        sites = free[point.x[free] >= _SLIGHT * point.x[free].max()]
        x, gains = point.x[sites], self.market.gains(self.market.pull(state == OPEN), sites)
        site = sites[(x**2 * (1 + _SLIGHT - x) * gains).argmax()]
        children = [_Node(state.copy(), point), _Node(state.copy(), point)]
        children[0].state[site], children[1].state[site] = CLOSED, OPEN
        return children
