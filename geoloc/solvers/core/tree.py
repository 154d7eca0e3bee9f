"""Branch and bound, lowest bound first."""

import heapq
import itertools
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from geoloc.solvers.core.incumbent import Incumbent

N = TypeVar("N")


class BestFirst(Generic[N]):
    """The nodes that wait to be expanded, each with a bound on the plans in it.

    Once their total ``size`` passes ``room``, the search goes depth first until it is back below.
    """

    def __init__(
        self,
        best: Incumbent,
        size: Callable[[N], float] = lambda node: 0.0,
        room: float = np.inf,
    ) -> None:
        self.best, self._size, self._room = best, size, room
        self._heap: list[tuple[float, int, N]] = []  # among equal bounds, the newest first
        self._stack: list[tuple[float, int, N]] = []
        self._order, self._held = itertools.count(), 0.0
        self.nodes = 0  # how many were expanded

    def push(self, bound: float, node: N) -> None:
        self._held += self._size(node)
        waiting = float(bound), -next(self._order), node
        if self._stack or self.crowded:
            self._stack.append(waiting)
        else:
            heapq.heappush(self._heap, waiting)

    @property
    def crowded(self) -> bool:
        return self._held > self._room

    @property
    def bound(self) -> float:
        """A bound on every plan. Those that were pruned are known only to reach the cutoff."""
        return min([self.best.cutoff, *(waiting[0] for waiting in self._heap[:1] + self._stack)])

    def grow(
        self,
        expand: Callable[[float, N], Iterable[tuple[float, N]]],
        pause: Callable[[], bool] = lambda: False,
    ) -> bool:
        """Replace nodes by what ``expand(bound, node)`` gives. Returns whether none is left."""
        while self._stack or (self._heap and self._heap[0][0] < self.best.cutoff):
            if self.best.deadline.passed or pause():
                return False
            bound, _, node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            self._held -= self._size(node)
            if bound < self.best.cutoff:
                self.nodes += 1
                for own, child in expand(bound, node):
                    if (own := max(own, bound)) < self.best.cutoff:
                        self.push(own, child)
        return True
