"""The root and the tree of a model whose rows may be split, or go to their nearest site."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.branch_and_bound import Node, Tree, narrowed
from geoloc.solvers.core.branching import Groups
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.primal_dual.dual import Dual, Schedule, Start
from geoloc.solvers.core.primal_dual.lists import Relaxation
from geoloc.solvers.core.search import Multipliers, Search
from geoloc.solvers.core.side import propagate

_AT_ROOT, _AT_NODE = Schedule(0.1, 0.98), Schedule(0.03, 0.94)
_SHARP = 0.025  # the step size below which the shares are worth rounding, and a stall is real
_BLUR = 0.15  # lets the sites that a parent had written off come back
_ROOT_STALL, _NODE_STALL = 0.03, 0.2  # a climb must close this share of what is left to the cutoff


class PrimalDualRoot:
    """Bounds the root of a model with no least loads, and no sums if it has capacities."""

    def __init__(self, best: Search, start: Multipliers | None = None) -> None:
        self.best, model, relaxation = best, best.model, Relaxation.of(best.model)
        values, price, *_ = start or best.first_multipliers()
        values = values.copy()
        (rows, size), (starts, _, costs) = model.cost.shape, relaxation.lists
        priced = costs[0].copy()
        for owner, table in zip(model.owners, costs[1:], strict=True):
            priced += np.repeat(values[rows + owner], np.diff(starts)) * table
        second = np.minimum(starts[:-1] + 2 * size // model.low, starts[1:] - 1)
        least = priced[starts[:-1]]
        span = priced[starts[1:] - 1] - least
        scale = np.minimum(2 * (values[:rows] - least) + span / np.diff(starts), span)
        scale = np.maximum(scale, 0.3 * (priced[second] - least))
        scale += 0.01 * scale.mean() or 1e-3 * model.fixed.std() or 1.0
        low, high = model.forced.astype(np.int64), np.ones(size, np.int64)
        high *= propagate(model.side, model.summed, low, high)
        count = np.clip(best.count, model.low, model.high) - low.sum()
        share = np.full(size, max(count, 1) / max((low < high).sum(), 1))
        ranges = np.array([[*low, model.low], [*high, model.high]])
        values[:rows], scale = (x / _units(model, values) for x in (values[:rows], scale))
        first = Start(np.concatenate([values, price, [0.0]]), scale, share)
        self.root = Dual(relaxation, ranges, first, _AT_ROOT)

    def raise_bound(self, deadline: Deadline) -> None:
        """Raise the bound until it stalls, trying the sites that the relaxation likes."""
        best, root, stalls = self.best, self.root, 0
        while stalls < 2:
            before = root.bound
            for _ in range(2):
                root.climb(best.cutoff)
                best.prove(root.bound)
                if best.over or deadline.passed:
                    return
            if root.step_size < _SHARP:
                best.suggest(sites := root.likeliest(), root.price[sites], thorough=True)
                stalls += root.bound - before <= _ROOT_STALL * (best.cutoff - root.bound)

    def tree(self) -> Tree | None:
        live = self.root.chosen | (self.root.if_changed() < self.best.cutoff)
        return _Tree(self.best, self.root, live) if live.sum() <= Tree.MOST_SITES else None


def _units(model: Model, multipliers: np.ndarray) -> np.ndarray | float:
    """What a unit of each row's multiplier is worth in the objective."""
    return multipliers[len(model.demand) + model.owners[0]] if model.apart else 1.0


class _Tree(Tree[Start]):
    def __init__(self, best: Search, root: Dual, live: np.ndarray) -> None:
        (values, scale, share), rows = root.start, len(best.model.demand)
        model, kept = narrowed(best.model, live)
        priced = best.model.priced(values[rows:])[:, live]
        bids = values[:rows] * _units(best.model, values)
        groups = Groups.alike(np.maximum(bids[:, None] - priced, 0).T)
        self.relaxation = root.relaxation.among(live, share, model, groups)
        values = np.concatenate([values[: len(kept)][kept], root.price[live], np.zeros(live.sum())])
        super().__init__(best, model, live, groups, root.bound, Start(values, scale, share[live]))

    def _bounded(self, node: Node[Start], before: float, rounds: int) -> Dual:
        best, share = self.best, node.start.share
        blurred = share + _BLUR * (share.mean() - share)
        dual = Dual(self.relaxation, node.ranges, node.start._replace(share=blurred), _AT_NODE)
        for turn in range(rounds):
            dual.climb(best.cutoff)
            if dual.bound >= best.cutoff or best.deadline.passed:
                break
            if turn and dual.bound - before <= _NODE_STALL * (best.cutoff - dual.bound):
                break
            before = dual.bound
        self.work += dual.work + len(self.relaxation.lists.sites)
        return dual
