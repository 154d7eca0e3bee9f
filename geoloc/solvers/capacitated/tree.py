"""Branch and bound on the Lagrangian bound.

Most branches are on the number of open sites in a group of similar ones, and the rest on whether
a pair is used.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.capacitated.bound import Ascent, Pairs
from geoloc.solvers.capacitated.incumbent import Incumbent
from geoloc.solvers.core.branching import Groups, Pseudocosts

_STEPS = 15  # of the ascent, between two looks at its progress
_CANDIDATES = 4  # choices compared at each branch
_RELIABLE = 2  # times that a choice is tried out before its record is trusted


@dataclass(order=True, slots=True)
class _Node:
    bound: float
    number: int
    pairs: np.ndarray = field(compare=False)  # a mask of the tree's pairs, packed
    ranges: np.ndarray = field(compare=False)
    multiplier: np.ndarray = field(compare=False)
    price: np.ndarray = field(compare=False)
    # The choice, side and distance of the branch that led here, and the bound before it.
    origin: tuple[int, int, float, float] | None = field(default=None, compare=False)


class Tree:
    """The plans among some pairs that are not yet ruled out. The weakest bound is taken first."""

    def __init__(self, best: Incumbent, pairs: Pairs, root: Ascent, scale: np.ndarray) -> None:
        model = best.model
        live = model.forced.copy()
        live[pairs.site] = True
        live |= (root.chosen > 0) | (root.if_changed() <= best.goal)
        self.best, self.sites, self.scale = best, np.flatnonzero(live), scale
        self.pairs = replace(
            pairs,
            site=(np.cumsum(live) - 1)[pairs.site],
            capacity=pairs.capacity[live],
            fixed=pairs.fixed[live],
        )
        size = len(self.sites)
        appeal = np.maximum(root.multiplier[:, None] - model.cost[:, live], 0).T
        self.groups = Groups.alike(appeal)
        ranges = np.zeros((2, 2 * size), np.int32)
        ranges[0, :size], ranges[1] = model.forced[live], self.groups.members.sum(axis=1)
        ranges[:, -1] = model.low, model.high
        self.pseudocosts = Pseudocosts(2 * size + len(scale))
        self.numbers, self.work, self.nodes = itertools.count(), 0, 0
        everything = np.packbits(np.ones(len(pairs.row), bool))
        self.queue = [_Node(root.bound, -1, everything, ranges, root.multiplier, root.price[live])]
        self.dropped = np.inf  # the least bound of the plans that were ruled out

    @property
    def bound(self) -> float:
        return min(self.queue[0].bound if self.queue else np.inf, self.dropped)

    def grow(self, work: float, deadline: Deadline) -> None:
        """Branch until about this many pairs have been priced."""
        work += self.work
        while self.queue and self.queue[0].bound <= self.best.goal:
            if self.work > work or deadline.passed:
                return
            self.nodes += 1
            for child in self._expand(heapq.heappop(self.queue), deadline):
                heapq.heappush(self.queue, child)

    def _ascend(self, node: _Node, mask: np.ndarray, rounds: int, deadline: Deadline) -> Ascent:
        """Raise a node's bound for as long as it promises to reach the goal."""
        best, pairs = self.best, self.pairs.keep(mask)
        ascent = Ascent(
            pairs, self.groups.parent, node.ranges, node.multiplier, node.price, self.scale
        )
        before, goal = node.bound, best.goal
        for _ in range(rounds):
            ascent.climb(goal, goal + 0.3 * (goal - best.bound), 12, _STEPS)
            self.work += _STEPS * (len(pairs.row) + 1_000)
            if ascent.bound > goal or ascent.fits or deadline.passed:
                break
            if _ and ascent.bound - before < 0.15 * (goal - ascent.bound):
                break
            before = ascent.bound
        if ascent.fits:
            sites, site = ascent.plan()
            best.offer_plan(self.sites[sites], self.sites[site])
        return ascent

    def _expand(self, node: _Node, deadline: Deadline) -> list[_Node]:
        best, size = self.best, len(self.sites)
        mask = np.unpackbits(node.pairs, count=len(self.pairs.row)).view(bool)
        ascent = self._ascend(node, mask, 30, deadline)
        node.bound, goal = max(node.bound, ascent.bound), best.goal
        if node.origin is not None:
            choice, side, distance, before = node.origin
            self.pseudocosts.record(choice, side, distance, min(node.bound, goal) - before)
        if node.bound > goal:
            self.dropped = min(self.dropped, node.bound)
            return []
        chosen, if_changed = ascent.chosen > 0, ascent.if_changed()
        if self.nodes % 16 == 1 or np.abs(ascent.share - chosen).max() < 0.2:
            best.visit(self.sites[chosen], ascent.price[chosen], rounds=0)

        ranges, settled = node.ranges.copy(), if_changed > goal
        ranges[:, :size][:, settled] = chosen[settled]
        if_used = ascent.if_used(ascent.pairs, np.where(chosen, ascent.bound, if_changed))
        kept = if_used <= goal
        mask[mask] = kept
        self.dropped = min(self.dropped, best.cutoff)
        pairs = ascent.pairs.keep(kept)
        options = np.bincount(pairs.row, minlength=len(self.scale))
        if not options.all():
            return []
        ranges[0, pairs.site[options[pairs.row] == 1]] = 1
        node = _Node(node.bound, 0, mask, ranges, ascent.multiplier.copy(), ascent.price.copy())

        # Each row offers its most used pair as a choice.
        flow = ascent.flow[kept]
        favourite = np.lexsort((flow, pairs.row))[np.cumsum(options) - 1]
        count = np.clip(self.groups.members @ ascent.share, ranges[0], ranges[1])
        split = np.minimum(np.floor(count), ranges[1] - 1)
        part = np.append(count - split, np.minimum(flow[favourite], 1))
        open_ = np.append(ranges[0] < ranges[1], options > 1)
        doubt = np.where(open_, np.minimum(part, 1 - part), -1)
        choices = np.flatnonzero(doubt[: 2 * size] > 0.15)
        if not len(choices):
            choices = np.flatnonzero(doubt > 0.1)
        if not len(choices):
            open_[size : 2 * size] = False
            if not open_.any():
                site = np.empty(len(options), np.int64)
                site[pairs.row] = pairs.site
                best.offer_plan(self.sites[ranges[0, :size] > 0], self.sites[site])
                return []
            choices = np.array([np.where(open_, doubt, -1).argmax()])
        pair = np.flatnonzero(mask)[favourite]

        def branch(choice: int) -> list[_Node]:
            if choice < 2 * size:
                sides = self._on_count(node, choice, int(split[choice]))
            else:
                sides = self._on_pair(node, pair[choice - 2 * size])
            return [
                replace(node, number=-next(self.numbers), pairs=mask, ranges=ranges,
                        origin=(choice, side, abs(side - part[choice]), node.bound))
                for side, (mask, ranges) in enumerate(sides)
            ]  # fmt: skip

        ranked = choices[np.argsort(-self.pseudocosts.merit(choices, part[choices]), kind="stable")]
        children, most = [], -np.inf
        for choice in ranked[:_CANDIDATES]:
            trial = branch(choice)
            if self.pseudocosts.seen[:, choice].min() < _RELIABLE and len(ranked) > 1:
                for side, child in enumerate(trial):
                    probe = self._ascend(child, child.pairs, 2, deadline)
                    child.bound = max(child.bound, probe.bound)
                    child.multiplier, child.price = probe.multiplier.copy(), probe.price.copy()
                    rise = min(child.bound, goal) - node.bound
                    self.pseudocosts.record(choice, side, abs(side - part[choice]), rise)
            merit = self.pseudocosts.merit(choice, part[choice])
            if merit > most:
                children, most = trial, merit
        for child in children:
            child.pairs = np.packbits(child.pairs)
        return children

    def _on_count(
        self, node: _Node, group: int, split: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        fewer, more = node.ranges.copy(), node.ranges.copy()
        fewer[1, group], more[0, group] = split, split + 1
        if split == 0:
            fewer[1, np.flatnonzero(self.groups.members[group])] = 0
        yield node.pairs & (fewer[1, self.pairs.site] > 0), fewer
        yield node.pairs, more

    def _on_pair(self, node: _Node, pair: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        without, only = node.pairs.copy(), node.pairs & (self.pairs.row != self.pairs.row[pair])
        without[pair], only[pair] = False, True
        yield without, node.ranges
        ranges = node.ranges.copy()
        ranges[0, self.pairs.site[pair]] = 1
        yield only, ranges
