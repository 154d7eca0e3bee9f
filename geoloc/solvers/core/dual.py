"""The Lagrangian bound of a model without loads, raised by the primal-dual iteration."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.solvers.core import primal_dual
from geoloc.solvers.core.branch_and_bound import Node, Tree, if_changed, narrowed
from geoloc.solvers.core.branching import Groups
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.primal_dual import BOUND, STEP, Iterate, Limits, Lists
from geoloc.solvers.core.search import Multipliers, Search
from geoloc.solvers.core.shares import Shares
from geoloc.solvers.core.side import propagate

E = lambda k, v: float(os.environ.get(k, v))
# The first step size, and the factor on it in each round.
_AT_ROOT, _AT_NODE = (0.1, 0.98), (0.03, 0.94)
_DEPTH = 4.0
_ROUNDS = int(E("RO", 12))  # between changes of scale
_LAG = E("LAG", 0.2)  # a row that lacks this share on average gets a larger scale
_SIDE_STEP = 0.8  # the weight of the side constraints in the sites' moves, against the rows'
_BLUR = E("BL", 0.15)  # lets the sites that a parent had written off come back
_PRICE_STEP = 1.0
_STALL = 0.2
_WHOLE_LISTS = 5_000_000  # pairs; beyond this each row lists only its nearer sites


class Start(NamedTuple):
    """Multipliers of the rows, side constraints and groups; the rows' scales; the sites' shares."""

    multipliers: np.ndarray
    scale: np.ndarray
    share: np.ndarray


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A model's lists and groups, which all nodes share."""

    model: Model
    lists: Lists
    groups: Groups

    @classmethod
    def of(cls, model: Model) -> "Relaxation":
        rows, size = model.cost.shape
        # Every table rises with the trip, so any mix of them gives the same order.
        key = model.priced(np.array([1 / (np.abs(x[0]).max() or 1) for x in model.sums]))
        depth = size if model.cost.size <= _WHOLE_LISTS else min(size, 100 + 8 * size // model.low)
        if depth < size:
            order = np.argpartition(key, depth, axis=1)[:, : depth + 1]
            order = np.take_along_axis(order, np.take_along_axis(key, order, 1).argsort(axis=1), 1)
        else:
            order = key.argsort(axis=1)
        kept = np.take_along_axis(key, order, axis=1) < np.inf
        costs = [np.take_along_axis(x, order, axis=1)[kept] for x in (model.cost, *model.sums)]
        order[:, depth:] = size  # no site further down the list costs less than this
        starts = np.append(0, kept.sum(axis=1).cumsum())
        lists = Lists(starts, order[kept].astype(np.uint32), np.array(costs))
        return cls(model, lists, Groups.flat(size))

    @cached_property
    def scratch(self) -> Lists:
        return Lists(
            self.lists.starts.copy(),
            np.append(self.lists.sites, np.uint32(0)),
            self.lists.costs.copy(),
        )

    @cached_property
    def rows(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """The constraints on sites alone, their squares, and the sites' own part of each sum."""
        matrix, sums = self.model.matrix, len(self.model.sums)
        return matrix[sums:], matrix[sums:].power(2), matrix[:sums].toarray()

    def among(
        self, live: np.ndarray, share: np.ndarray, model: Model, groups: Groups
    ) -> "Relaxation":
        """For the sites of this mask, which `model` has. Lists end well past the open sites."""
        lists, forced = self.scratch, (self.model.forced & self.model.unlimited).astype(np.int64)
        primal_dual.restrict(self.lists, forced, live.astype(np.int64), lists)
        first, lengths = lists.starts[:-1], np.diff(lists.starts)
        sites = lists.sites[: lists.starts[-1]]
        before = np.append(0.0, np.append(share, 1.0)[sites].cumsum())
        beyond = before[:-1] - np.repeat(before[first], lengths) > _DEPTH
        kept = ~(beyond & np.roll(beyond, 1))
        position = np.append(np.cumsum(live) - 1, live.sum()).astype(np.uint32)
        sites = np.where(beyond, position[-1], position[sites])[kept]
        starts = np.append(0, kept.cumsum())[lists.starts]
        costs = lists.costs.take(np.flatnonzero(kept), axis=1)
        return Relaxation(model, Lists(starts, sites, costs), groups)


class Dual:
    """The best bound so far for some ranges of counts. Only the newest of a relaxation can climb."""

    def __init__(
        self, relaxation: Relaxation, ranges: np.ndarray, start: Start, pace: tuple[float, float]
    ) -> None:
        model, ranges = relaxation.model, ranges.astype(np.int64)
        self.relaxation, self._ranges, self.work = relaxation, ranges, 0
        rows, size, values = len(model.demand), len(model.fixed), start.multipliers.copy()
        low, high = ranges[:, :size]
        free, share = np.flatnonzero(low < high), np.append(np.clip(start.share, low, high), 1.0)
        self._limits = Limits(
            model.side, model.fixed, model.demand[: None if model.loaded else 0], model.capacity, relaxation.groups.parent, ranges, free, model.terms,
            model.power == 2,
        )  # fmt: skip
        scale, slope = np.zeros((2, len(values)))
        scale[:rows], sums = start.scale, len(model.sums)
        self._now = now = Iterate(
            values, scale, slope, share, np.zeros((sums + 1, size + 1)), *np.zeros((2, size + 1)), np.zeros((sums, rows)), np.append(values, np.zeros(size)), np.array([-np.inf, pace[0], np.nan, pace[1]]),
        )  # fmt: skip
        self._shares = Shares(
            share[free], np.zeros(len(free)), np.ones(len(free)), np.arange(len(free))
        )
        first = rows + len(model.limits)
        self.share, self.reduced = share[:-1], now.best[len(values) :]
        self.price = now.best[first : first + size]
        self._legs, self._weighed = 0, 0.0
        counted = low.sum() <= ranges[1, -1] and high.sum() >= ranges[0, -1]
        if not counted or not primal_dual.restrict(
            relaxation.lists, low * model.unlimited, high, relaxation.scratch
        ):
            now.state[BOUND] = np.inf

    @property
    def bound(self) -> float:
        return float(self._now.state[BOUND])

    @property
    def step(self) -> float:
        return float(self._now.state[STEP])

    @property
    def start(self) -> Start:
        """Where a related problem can start from."""
        now, rows = self._now, len(self.relaxation.model.demand)
        return Start(
            now.best[: len(now.multipliers)].copy(), now.scale[:rows].copy(), self.share.copy()
        )

    @property
    def chosen(self) -> np.ndarray:
        """The sites of least reduced cost."""
        (low, high), free, size = self._ranges, self._limits.free, len(self.share)
        chosen, order = low[:size] > 0, free[np.argsort(self.reduced[free], kind="stable")]
        held = int(chosen.sum())
        chosen[
            order[
                : min(
                    max(np.count_nonzero(self.reduced[free] < 0), low[-1] - held), high[-1] - held
                )
            ]
        ] = True
        return chosen

    def likeliest(self) -> np.ndarray:
        """The positions of the sites with the largest shares, as many as those add up to."""
        count = np.clip(round(self.share.sum()), *self._ranges[:, -1])
        return np.sort(np.argsort(-self.share, kind="stable")[:count])

    def if_changed(self) -> np.ndarray:
        return if_changed(self.bound, self.reduced, self.chosen, self._ranges)

    def climb(self, cutoff: float) -> None:
        """Some rounds with the same scales."""
        now, arguments = self._now, (self.relaxation.scratch, self._limits, self._now, self._shares)
        if self.bound >= cutoff:
            return
        rows = len(self.relaxation.model.demand)
        if self._legs % 4 == 0 or now.scale[:rows].sum() > 1.1 * self._weighed:
            now.mass[:], self._weighed = 0.0, now.scale[:rows].sum()
            primal_dual.advance(*arguments, 0, cutoff)
            self._weigh(rows)
        self._legs += 1
        before = (
            now.multipliers[:rows].copy(),
            now.multipliers[rows : rows + len(now.marginal)].copy(),
        )
        reach = primal_dual.advance(*arguments, _ROUNDS, cutoff)
        # A multiplier that has run one way all along has further to go than its scale supposed.
        moved = (
            now.multipliers[:rows]
            - before[0]
            - (now.multipliers[rows : rows + len(now.marginal)] - before[1]) @ now.marginal
        )
        now.scale[:rows] *= np.where(np.abs(moved) > _LAG * reach * now.scale[:rows], 3, 1)
        self.work += (
            _ROUNDS * (arguments[0].starts[-1] // 3 + 20 * (rows + len(self.share))) + 300_000
        )

    def _weigh(self, rows: int) -> None:
        """Set how fast each site's share moves, and from that the steps of the side constraints."""
        now, free, relaxation = self._now, self._limits.free, self.relaxation
        model, mass, first = relaxation.model, now.mass[free], rows + len(relaxation.model.limits)
        if model.loaded:  # a unit of demand's price moves as the multipliers of its rows do
            usual = now.scale[:rows].sum() / model.demand.sum()
            own = (now.mass + 0.1 * usual * now.load.mean()) / (
                now.load + 0.1 * now.load.mean() + 1e-300
            )
            now.scale[first : first + len(self.share)] = _PRICE_STEP * own[:-1] * ~model.unlimited
        if not len(free):
            return
        bids = np.sort(mass[mass > 0])
        inertia = mass + (0.02 * bids[len(bids) // 2] if len(bids) else now.scale[:rows].mean())
        self._shares.inertia[:] = inertia = inertia + model.fixed[free].std()
        weight, members = np.zeros(len(self.share)), relaxation.groups.members
        weight[free] = (now.share[free] + 0.3 / len(free)) / inertia
        matrix, squares, own = relaxation.rows
        sums, (low, high) = own + now.reduced[1:, :-1], self._ranges
        limited = np.flatnonzero((low > 0) | (high < relaxation.groups.sizes))
        limited = limited[(limited >= len(self.share)) & (limited < len(low) - 1)]
        groups = members[limited]
        # Constraints that are near their limits on the same sites move together, so each moves less.
        live = slice(rows + len(sums), first)
        active = (now.multipliers[live] > 0) | (now.slope[live] > -0.3)
        crowd = np.maximum(
            groups.sum(axis=0) + len(sums) + (active @ squares if len(active) else 0), 1
        )
        means, second, crowded = (
            np.concatenate([sums @ weight, matrix @ weight, groups @ weight]),
            np.concatenate([sums**2 @ weight, squares @ weight, groups @ weight]),
            np.concatenate(
                [sums**2 @ (weight * crowd), squares @ (weight * crowd), groups @ (weight * crowd)]
            ),
        )
        typical = weight.sum() / (now.share[free].sum() + 0.3)
        floor = (
            np.append(
                0.01 * (sums[:, free] ** 2).max(axis=1),
                0.3 * np.clip(np.append(now.slope[live], np.ones(len(limited))) ** 2, 1e-5, 1),
            )
            * typical
        )
        spread = second - means**2 / weight.sum() * (low[-1] == high[-1])
        scale = spread.clip(0) * crowded / np.maximum(second, 1e-300) + floor
        for k in np.flatnonzero(scale[: len(sums)] == 0):  # no share changes this sum as yet
            scale[k] = (
                typical * (np.abs(model.sums[k][0]).max() * rows / model.low or 1.0) ** 2 * 0.01
            )
        now.scale[rows:first], now.scale[first + limited] = np.split(
            _SIDE_STEP / scale, [first - rows]
        )


class PrimalDual:
    """Bounds the root of a model, and makes its tree."""

    def __init__(self, best: Search, start: Multipliers | None = None) -> None:
        self.start = start
        self.best, self.relaxation = best, Relaxation.of(best.model)
        self.root: Dual | None = None

    def _first(self) -> Dual:
        model, (values, price, *_) = self.best.model, self.start or self.best.first_multipliers()
        rows, size = model.cost.shape
        lists = self.relaxation.lists
        priced = np.append(1.0, values[rows:][: len(model.sums)]) @ lists.costs
        least, most = priced[lists.starts[:-1]], priced[lists.starts[1:] - 1]
        rise = values[:rows] - least
        scale = np.minimum(2 * rise + (most - least) / np.diff(lists.starts), most - least)
        second = np.minimum(lists.starts[:-1] + 2 * size // model.low, lists.starts[1:] - 1)
        scale = np.maximum(scale, 0.3 * (priced[second] - least))
        scale += 0.01 * scale.mean() or 1e-3 * model.fixed.std() or 1.0
        ranges = np.array([[*model.forced, model.low], [*[1] * size, model.high]])
        if not propagate(model.side, len(model.sums), *(ends := ranges[:, :size].copy())):
            ends[1] = 0
        ranges[:, :size] = ends
        count = np.clip(self.best.count, model.low, model.high) - model.forced.sum()
        share = np.full(size, max(count, 1) / max((ends[0] < ends[1]).sum(), 1))
        start = Start(np.concatenate([values, price, [0.0]]), scale, share)
        return Dual(self.relaxation, ranges, start, _AT_ROOT)

    def raise_bound(self, deadline: Deadline) -> None:
        """Raise the bound until it stalls, trying the sites that the relaxation likes."""
        best, stalls = self.best, 0
        self.root = root = self.root or self._first()
        while stalls < 2:
            before = root.bound
            for _ in range(2):
                root.climb(best.cutoff)
            best.prove(root.bound)
            if best.over or deadline.passed:
                break
            if root.step < 0.03:
                best.suggest(sites := root.likeliest(), root.price[sites], thorough=True)
            stalls += root.step < 0.02 and root.bound - before < 0.03 * (best.cutoff - root.bound)

    def tree(self) -> Tree | None:
        assert self.root is not None
        live = self.root.chosen | (self.root.if_changed() < self.best.cutoff)
        return _Tree(self.best, self.root, live) if live.sum() <= Tree.MOST_SITES else None


class _Tree(Tree[Start]):
    def __init__(self, best: Search, root: Dual, live: np.ndarray) -> None:
        (values, scale, share), rows = root.start, len(best.model.demand)
        model, kept = narrowed(best.model, live)
        priced = best.model.priced(values[rows:])[:, live]
        groups = Groups.alike(np.maximum(values[:rows, None] - priced, 0).T)
        self.relaxation = root.relaxation.among(
            live, share * (1 if not model.loaded else 0.4), model, groups
        )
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
            if turn and dual.bound - before <= _STALL * (best.cutoff - dual.bound):
                break
            before = dual.bound
        self.work += dual.work + len(self.relaxation.lists.sites)
        return dual
