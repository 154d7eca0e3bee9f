"""Branch and bound on the Lagrangian bound.

Most branches are on the number of open sites in a group of similar ones. Where each row is given
one site, the rest are on whether a pair is used.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoloc.solvers.core.branching import Groups, Pseudocosts
from geoloc.solvers.core.lagrangian import Ascent, Multipliers
from geoloc.solvers.core.root import Search, core_pairs, scale_of
from geoloc.solvers.core.side import propagate
from geoloc.solvers.core.tree import BestFirst

_STEPS = 15  # of the ascent, between two looks at its progress
_CANDIDATES = 4  # choices compared at each branch
_RELIABLE = 2  # times that a choice is tried out before its pseudocosts are trusted
_HELD_BYTES = 1e9  # by the waiting nodes, above which the tree goes depth first


@dataclass(slots=True)
class _Node:
    pairs: np.ndarray  # a mask of the tree's pairs, packed while the node waits
    ranges: np.ndarray
    multipliers: Multipliers
    # The choice, side and distance of the branch that led here, and the bound before it.
    origin: tuple[int, int, float, float] | None = None

    def size(self) -> float:
        return self.pairs.nbytes + self.ranges.nbytes + sum(x.nbytes for x in self.multipliers)


def worth_branching(best: Search, root: Ascent) -> bool:
    """Whether few enough pairs and sites are in play for the tree to be built and to move."""
    model, values = best.model, root.multipliers.values
    if model.cost.size <= 1_000_000:
        return True
    reach = values[: len(model.cost)] + best.cutoff - root.bound
    live = (root.chosen > 0) | (root.if_changed() < best.cutoff)
    pairs = np.count_nonzero(model.priced(values[len(reach) :])[:, live] <= reach[:, None])
    return bool(pairs <= 4_000_000 and live.sum() <= 2_000)


class Tree:
    """The plans that the root's reduced costs have not ruled out."""

    def __init__(self, best: Search, root: Ascent) -> None:
        whole, pairs, (values, price) = best.model, core_pairs(best, root), root.multipliers
        live = (root.chosen > 0) | (root.if_changed() < best.cutoff)
        live[pairs.site] = True
        rows, size = len(whole.demand), int(live.sum())
        priced = whole.priced(values[rows:])
        self.best, self.sites = best, np.flatnonzero(live)
        self.pairs = replace(pairs, site=(np.cumsum(live) - 1)[pairs.site])
        matrix = whole.matrix[:, self.sites]
        binding = matrix.maximum(0).sum(axis=1) > whole.limits
        binding[: len(whole.sums)] = True
        kept = np.append(np.ones(rows, bool), binding)
        self.scale = scale_of(whole, priced, values)[kept]
        # Its tables are not cut down, as the tree reads only its own pairs.
        self.model = replace(
            whole, fixed=whole.fixed[live], forced=whole.forced[live], minimum=whole.minimum[live],
            capacity=whole.capacity[live], matrix=matrix[binding], limits=whole.limits[binding],
        )  # fmt: skip
        self.groups = Groups.alike(np.maximum(values[:rows, None] - priced[:, live], 0).T)
        ranges = np.zeros((2, 2 * size), np.int32)
        ranges[0, :size], ranges[1] = whole.forced[live], self.groups.members.sum(axis=1)
        ranges[:, -1] = whole.low, whole.high
        self.pseudocosts = Pseudocosts(2 * size + rows)
        self.work, self._floor = 0, np.inf  # the least bound of a leaf that could not be settled
        self._tree: BestFirst[_Node] = BestFirst(best, _Node.size, _HELD_BYTES)
        everything = np.packbits(np.ones(len(pairs.row), bool))
        self._tree.push(
            root.bound, _Node(everything, ranges, Multipliers(values[kept], price[live]))
        )

    def grow(self, work: float) -> bool:
        """Branch until about this many pairs have been priced. Returns whether no node is left."""
        work += self.work
        done = self._tree.grow(self._expand, lambda: self.work > work)
        self.best.prove(min(self._tree.bound, self._floor))
        return done

    def _ascend(self, node: _Node, before: float, rounds: int) -> Ascent:
        """Raise a node's bound for as long as it promises to reach the cutoff."""
        best, pairs, cutoff = self.best, self.pairs.keep(node.pairs), self.best.cutoff
        groups = self.groups.parent, node.ranges
        ascent = Ascent(self.model, pairs, groups, node.multipliers, self.scale)
        for turn in range(rounds):
            ascent.climb(cutoff, cutoff + 0.3 * (cutoff - best.bound), 12, _STEPS)
            self.work += _STEPS * (len(pairs.row) + 3 * len(self.scale) + 1_000)
            if ascent.bound >= cutoff or ascent.fits or best.deadline.passed:
                break
            if turn and ascent.bound - before < 0.15 * (cutoff - ascent.bound):
                break
            before = ascent.bound
        if ascent.fits and (plan := ascent.plan()):
            best.offer_plan(self.sites[plan[0]], self.sites[plan[1]])
        return ascent

    def _settle(self, node: _Node) -> bool:
        """Fix what the side constraints force, and drop closed sites' pairs. False if none fits."""
        model, (low, high) = self.model, node.ranges[:, : len(self.sites)]
        if len(model.limits) > len(model.sums):
            low, high = low.astype(np.int64), high.astype(np.int64)
            if (low > high).any() or not propagate(model.side, len(model.sums), low, high):
                return False
            node.ranges[:, : len(low)] = low, high
        node.pairs = node.pairs & (high > 0)[self.pairs.site]
        return bool(np.bincount(self.pairs.row[node.pairs], minlength=len(model.demand)).all())

    def _expand(self, bound: float, node: _Node) -> list[tuple[float, _Node]]:
        best, size = self.best, len(self.sites)
        node.pairs = np.unpackbits(node.pairs, count=len(self.pairs.row)).view(bool)
        ascent = self._ascend(node, bound, 30)
        bound = max(bound, ascent.bound)
        if node.origin is not None:
            choice, side, distance, before = node.origin
            self.pseudocosts.record(choice, side, distance, min(bound, best.cutoff) - before)
        if bound >= best.cutoff:
            return []
        chosen, if_changed = ascent.chosen > 0, ascent.if_changed()
        if self._tree.nodes % 16 == 1 or np.abs(ascent.share - chosen).max() < 0.2:
            best.suggest(self.sites[chosen], ascent.price[chosen], thorough=False)

        flow = np.zeros(len(node.pairs))
        flow[node.pairs] = ascent.flow
        node = _Node(node.pairs, node.ranges.copy(), ascent.multipliers)
        settled = if_changed >= best.cutoff
        node.ranges[:, :size][:, settled] = chosen[settled]
        if self.model.allocation != "split":
            if_used = ascent.if_used(ascent.pairs, np.where(chosen, ascent.bound, if_changed))
            node.pairs[node.pairs] = if_used < best.cutoff
        if bound >= best.cutoff or not self._settle(node):
            return []
        choices, part, favourite = self._choices(node, ascent.share, flow)
        if not len(choices):
            return self._leaf(node, bound)
        return self._branch(node, bound, choices, part, favourite)

    def _choices(
        self, node: _Node, share: np.ndarray, flow: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What to branch on; the value of every choice; and the pair that each row offers."""
        size, ranges, used = len(self.sites), node.ranges, np.flatnonzero(node.pairs)
        row = self.pairs.row[used]
        options = np.bincount(row, minlength=len(self.model.demand))
        ranges[0, self.pairs.site[used[options[row] == 1]]] = 1
        value = np.clip(self.groups.members @ share, ranges[0], ranges[1])
        value = np.minimum(value, np.maximum(ranges[1] - 1e-6, 0))
        doubt = np.where(ranges[0] < ranges[1], np.minimum(value % 1, 1 - value % 1), -1)
        favourite = np.zeros(0, int)
        if len(choices := np.flatnonzero(doubt > 0.15)):
            return choices, value, favourite
        if self.model.allocation == "whole":
            favourite = used[np.lexsort((flow[used], row))[np.cumsum(options) - 1]]
            part = np.minimum(flow[favourite], 1 - 1e-6)
            value = np.append(value, part)
            doubt = np.append(doubt, np.where(options > 1, np.minimum(part, 1 - part), -1))
        if not len(choices := np.flatnonzero(doubt > 0.1)):
            doubt[size : 2 * size] = -1
            if self.model.allocation != "whole":  # closing a chosen site tells the most
                doubt[:size] += (doubt[:size] >= 0) * share
            choices = np.flatnonzero((doubt >= 0) & (doubt == doubt.max()))[:1]
        return choices, value, favourite

    def _leaf(self, node: _Node, bound: float) -> list[tuple[float, _Node]]:
        """Every site is decided and, where rows are whole, every row has one pair left."""
        sites = self.sites[node.ranges[0, : len(self.sites)] > 0]
        if self.model.allocation == "whole":
            site = np.empty(len(self.model.demand), np.int64)
            site[self.pairs.row[node.pairs]] = self.pairs.site[node.pairs]
            self.best.offer_plan(sites, self.sites[site])
        elif self.model.low <= len(sites) <= self.model.high:
            self._floor = min(self._floor, max(bound, self.best.allocate(sites)))
        return []

    def _branch(
        self, node: _Node, bound: float, choices: np.ndarray, value: np.ndarray, pair: np.ndarray
    ) -> list[tuple[float, _Node]]:
        """The children of the choice that promises most, by pseudocosts and by trials."""
        costs, part, groups = self.pseudocosts, value % 1, 2 * len(self.sites)
        ranked = choices[np.argsort(-costs.merit(choices, part[choices]), kind="stable")]
        children: list[tuple[float, _Node]] = []
        most = -np.inf
        for choice in ranked[:_CANDIDATES]:
            unsure = costs.seen[:, choice].min() < _RELIABLE and len(ranked) > 1
            if not unsure and costs.merit(choice, part[choice]) <= most:
                continue
            if choice < groups:
                sides = self._on_count(node, choice, int(value[choice]))
            else:
                sides = self._on_pair(node, pair[choice - groups])
            trial = []
            for side, child in enumerate(sides):
                distance = abs(side - part[choice])
                child.origin, own = (choice, side, distance, bound), bound
                if not self._settle(child):
                    own = np.inf
                elif unsure:
                    probe = self._ascend(child, bound, 2)
                    own, child.multipliers = max(bound, probe.bound), probe.multipliers
                if unsure:
                    costs.record(choice, side, distance, min(own, self.best.cutoff) - bound)
                trial.append((own, child))
            if (merit := costs.merit(choice, part[choice])) > most:
                children, most = trial, merit
        for _, child in children:
            child.pairs = np.packbits(child.pairs)
        return children

    def _on_count(self, node: _Node, group: int, split: int) -> tuple[_Node, _Node]:
        fewer, more = node.ranges.copy(), node.ranges.copy()
        fewer[1, group], more[0, group] = split, split + 1
        if split == 0:
            fewer[1, np.flatnonzero(self.groups.members[group])] = 0
        return replace(node, ranges=fewer), replace(node, ranges=more)

    def _on_pair(self, node: _Node, pair: int) -> tuple[_Node, _Node]:
        without, only = node.pairs.copy(), node.pairs & (self.pairs.row != self.pairs.row[pair])
        without[pair], only[pair] = False, True
        ranges = node.ranges.copy()
        ranges[0, self.pairs.site[pair]] = 1
        return _Node(without, node.ranges.copy(), node.multipliers), _Node(
            only, ranges, node.multipliers
        )
