"""Branch on sites, lowest bound first. Every plan is judged by the task itself."""

import heapq
from itertools import count

import numpy as np

from geoloc.model.trial import Trial
from geoloc.solvers.constrained.dual import Node, Relaxed, relax
from geoloc.solvers.constrained.form import Form
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.heuristics.evaluator import Evaluator
from geoloc.solvers.heuristics.local_search import descend

_SLACK = 1e-7
_MOST_PRICES = 1e8  # held by the waiting nodes


def branch_and_bound(best: Incumbent, form: Form) -> None:
    """Improve a plan that is already known, and its bound, until they meet or time runs out."""
    _Tree(best, form).run()


class _Tree:
    def __init__(self, best: Incumbent, form: Form) -> None:
        self.best, self.task, self.form = best, best.task, form
        self.deadline = best.settings.deadline
        self.evaluator = Evaluator(self.task)
        self.rng = np.random.default_rng(best.settings.seed)
        self.counted, self.offset = self.task.counted
        self.hard = form.rows[form.soft :].tocoo()
        self.tried: set[bytes] = set()
        self.nodes = self.searches = 0

    @property
    def cutoff(self) -> float:
        """The sum at which a plan is no longer worth finding."""
        best = self.best
        margin = max(0.999 * best.settings.gap, 1e-12) * abs(best.value)
        return self.form.goal.to_sum(best.value - margin)

    def run(self) -> None:
        task, best, trips = self.task, self.best, self.form.trips[0]
        usable = np.where(np.isfinite(trips), trips, -np.inf).max(axis=0)
        assert best.open is not None
        paid = trips[Trial(task, best.open).site, np.arange(len(usable))]
        # A step suits its row: in proportion to what the row could gain or lose.
        spread = (usable - trips.min(axis=0)) * 0.02 + (paid - trips.min(axis=0))
        total = max(spread.sum(), 2 * np.abs(self.form.fixed).mean()) or 1.0
        self.steps = (spread + task.weight * total / task.weight.sum()) / 2
        prices = np.append(paid, np.zeros(len(self.form.limits)))
        order = count()
        root = Node(task.always.copy(), task.allowed & ~task.always, prices)
        waiting = [(-np.inf, next(order), root)]
        while waiting and waiting[0][0] < self.cutoff and not self.deadline.passed:
            if len(waiting) * len(prices) > _MOST_PRICES:
                break
            for child in self.expand(heapq.heappop(waiting)[2]):
                heapq.heappush(waiting, (child.bound, next(order), child))
        least = min(waiting[0][0] if waiting else np.inf, self.cutoff)
        if np.isfinite(least):
            best.bound = max(best.bound, self.form.goal.to_loss(least))

    def expand(self, node: Node) -> list[Node]:
        """Bound the node and fix its sites while that pays; then split it."""
        first = not self.nodes
        self.nodes += 1
        while True:
            if not self.propagate(node.opened, node.free) or not self.reaches_all(node):
                return []
            if not node.free.any():
                self.best.offer(node.opened)
                return []
            sites, before = np.flatnonzero(node.free), self.cutoff
            relaxed = relax(
                self.form,
                node,
                self.counted,
                self.room(node.opened),
                steps=self.steps,
                target=before,
                patience=80 if first else 25,
                deadline=self.deadline,
            )
            if node.bound < before:
                self.guess(node, relaxed, thorough=first or self.nodes >= 2**self.searches)
            if node.bound >= self.cutoff:
                return []
            if self.deadline.passed:
                return [node]
            closed, opened = relaxed.if_open >= self.cutoff, relaxed.if_closed >= self.cutoff
            if (closed & opened).any():
                return []
            node.free[sites[closed | opened]], node.opened[sites[opened]] = False, True
            if not opened.any() and closed.mean() < 0.3 and (self.cutoff == before or not first):
                break
        place = np.where(closed, -1.0, relaxed.share * (1.2 - relaxed.share)).argmax()
        node.free[sites[place]] = False
        children = []
        for bounds in (relaxed.if_open, relaxed.if_closed):
            opened = node.opened.copy()
            opened[sites[place]] = bounds is relaxed.if_open
            bound = max(node.bound, bounds[place])
            children.append(Node(opened, node.free.copy(), node.prices, bound))
        return children

    def room(self, opened: np.ndarray) -> tuple[int, int]:
        """How many more sites that count may open: at least, and at most."""
        held = int(np.count_nonzero(opened & self.counted)) - self.offset
        return max(0, self.task.low - held), self.task.high - held

    def reaches_all(self, node: Node) -> bool:
        trips = self.form.trips[0]
        lost = np.isinf(trips[np.append(np.flatnonzero(node.opened), -1)].min(axis=0))
        return (
            not lost.any() or np.isfinite(trips[:-1][node.free].min(0, initial=np.inf))[lost].all()
        )

    def propagate(self, opened: np.ndarray, free: np.ndarray) -> bool:
        """Settle the sites that the count and the rules leave no choice on. False if none fits."""
        row, site, factor = self.hard.row, self.hard.col, self.hard.data
        limits = self.form.limits[self.form.soft :]
        while True:
            (low, high), spare = self.room(opened), free & self.counted
            if high < 0 or low > spare.sum():
                return False
            least = factor * np.where(factor < 0, (opened | free)[site], opened[site])
            slack = limits + _SLACK - np.bincount(row, least, len(limits))
            if (slack < 0).any():
                return False
            forced = free[site] & (np.abs(factor) > slack[row])
            if spare.any() and (high == 0 or low == spare.sum()):
                opened |= spare & (high > 0)
                free &= ~spare
            elif forced.any():
                free[site[forced]], opened[site[forced & (factor < 0)]] = False, True
            else:
                return True

    def guess(self, node: Node, relaxed: Relaxed, *, thorough: bool) -> None:
        """Round the relaxed plan, and improve it by swaps if it promises."""
        sites = np.flatnonzero(node.free)
        opened, free = node.opened.copy(), node.free.copy()
        for place in np.lexsort((relaxed.if_open, -relaxed.share)):
            if not self.room(opened)[0] and relaxed.share[place] < 0.5:
                break
            if free[sites[place]]:
                opened[sites[place]], free[sites[place]] = True, False
                if not self.propagate(opened, free):
                    break
        short = self.room(opened)[0]
        spare = sites[np.argsort(relaxed.if_open, kind="stable")]
        opened[spare[~opened[spare] & self.counted[spare]][:short]] = True
        if opened.tobytes() in self.tried:
            return
        self.tried.add(opened.tobytes())
        before = self.best.value
        self.best.offer(opened)
        if thorough or self.best.value < before:
            self.searches += self.nodes > 1 and thorough
            plan = descend(self.evaluator, opened, self.deadline, self.rng)
            self.best.offer(plan)
