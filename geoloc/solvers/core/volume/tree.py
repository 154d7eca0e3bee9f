"""The tree on the knapsack bound. Where rows are whole, it also branches on single pairs."""

from dataclasses import replace

import numpy as np

from geoloc.solvers.core.branch_and_bound import Node, Tree, narrowed
from geoloc.solvers.core.branching import Groups
from geoloc.solvers.core.search import Multipliers, Search
from geoloc.solvers.core.volume.ascent import Ascent, Pairs

_STEPS = 15  # of the ascent, between two looks at its progress
_MOST_PAIRS = 4_000_000
_MANY_PAIRS = 30_000  # from here on a node prices only those that its multipliers come near
_HEADROOM = 0.5  # of a row's scale: how far its multiplier may rise at one node
_MEMORY = 20  # steps that the mean subgradient recalls
_STALL = 0.15  # a round must close this share of what is left to the cutoff


def core_of(best: Search, root: Ascent) -> tuple[np.ndarray, Pairs] | None:
    """The sites and pairs that a better plan may use; None if they are too many to branch on."""
    model, values, cutoff = best.model, root.start.values, best.cutoff
    rows, if_open = len(model.demand), np.where(root.chosen, root.bound, root.if_changed())
    priced, live = model.priced(values[rows:]), if_open < cutoff
    mask = (priced < np.inf) & live
    whole = model.allocation != "split"  # else a small share of any pair may pay
    if whole and not model.minimum.any():
        mask &= priced <= (values[:rows] + cutoff - root.bound)[:, None]
    if np.count_nonzero(mask) > _MOST_PAIRS or live.sum() > Tree.MOST_SITES:
        return None
    pairs = Pairs.of(model, mask)
    return live, pairs.keep(root.if_used(pairs, if_open) < cutoff) if whole else pairs


class PairTree(Tree[Multipliers]):
    def __init__(self, best: Search, root: Ascent, live: np.ndarray, pairs: Pairs) -> None:
        (values, price, direction, share, step), rows = root.start, len(best.model.demand)
        model, kept = narrowed(best.model, live)
        self.pairs = replace(pairs, site=(np.cumsum(live) - 1)[pairs.site])
        self.scale, self._favourite = root.scale[kept], np.zeros(0, int)
        priced = best.model.priced(values[rows:])[:, live]
        groups = Groups.alike(np.maximum(values[:rows, None] - priced, 0).T)
        super().__init__(
            best,
            model,
            live,
            groups,
            root.bound,
            Multipliers(values[kept], price[live], direction[kept], share[live], step),
        )

    def _mask(self, node: Node[Multipliers]) -> np.ndarray:
        """The node's pairs, without those of closed sites."""
        mask = (node.ranges[1, : len(self.sites)] > 0)[self.pairs.site]
        if node.pairs is not None:
            mask &= np.unpackbits(node.pairs, count=len(mask)).view(bool)
        return mask

    def _bounded(self, node: Node[Multipliers], before: float, rounds: int) -> Ascent:
        best, cutoff, groups = self.best, self.best.cutoff, (self.groups.parent, node.ranges)
        self._active = self._mask(node)
        caps = None
        if len(self._active) > _MANY_PAIRS and not (self.model.sums or self.model.minimum.any()):
            rows = len(self.model.demand)
            caps = (node.start.values[:rows] + _HEADROOM * self.scale[:rows])[None]
            self._active &= self.pairs.costs[0] < caps[0][self.pairs.row]
        pairs = self.pairs.keep(self._active)
        ascent = Ascent(self.model, pairs, groups, node.start, self.scale, caps)
        for turn in range(rounds):
            ascent.climb(cutoff, cutoff + 0.3 * (cutoff - best.bound), _MEMORY, _STEPS)
            self.work += _STEPS * (ascent.size + 3 * len(self.scale) + 1_000)
            if ascent.bound >= cutoff or ascent.fits or best.deadline.passed:
                break
            if turn and ascent.bound - before < _STALL * (cutoff - ascent.bound):
                break
            before = ascent.bound
        self.work += 4 * len(self.pairs.row)
        if plan := ascent.plan():
            best.offer_plan(self.sites[plan[0]], self.sites[plan[1]])
        return ascent

    def _reduce(self, node: Node[Multipliers], relaxed: Ascent, changed: np.ndarray) -> None:
        if self.model.allocation == "split":
            return
        mask = self._mask(replace(node, ranges=relaxed.ranges))
        self._flow = np.zeros(len(mask))
        self._flow[self._active] = relaxed.flow
        if_used = relaxed.if_used(
            self.pairs.keep(mask), np.where(relaxed.chosen, relaxed.bound, changed)
        )
        mask[mask] = if_used < self.best.cutoff
        node.pairs = np.packbits(mask)

    def _choices(self, node: Node[Multipliers], relaxed: Ascent) -> tuple[np.ndarray, np.ndarray]:
        """Each row offers its most used pair as a choice, after those of the groups."""
        if self.model.allocation != "whole":
            return super()._choices(node, relaxed)
        used = np.flatnonzero(self._mask(node))
        row, size = self.pairs.row[used], len(self.sites)
        if not (options := np.bincount(row, minlength=len(self.model.demand))).all():
            return np.zeros(0, int), np.zeros(0)
        node.ranges[0, self.pairs.site[used[options[row] == 1]]] = 1
        value, doubt = self._values(node, relaxed)
        if len(choices := np.flatnonzero(doubt > 0.15)):
            return choices, value
        self._favourite = used[np.lexsort((self._flow[used], row))[np.cumsum(options) - 1]]
        part = np.minimum(self._flow[self._favourite], 1 - 1e-6)
        doubt = np.append(doubt, np.where(options > 1, np.minimum(part, 1 - part), -1))
        if not len(choices := np.flatnonzero(doubt > 0.1)):
            doubt[size : 2 * size] = -1
            choices = np.flatnonzero((doubt >= 0) & (doubt == doubt.max()))[:1]
        return choices, np.append(value, part)

    def _leaf(self, node: Node[Multipliers], bound: float) -> list[tuple[float, Node[Multipliers]]]:
        if self.model.allocation != "whole":
            return super()._leaf(node, bound)
        mask, site = self._mask(node), np.full(len(self.model.demand), -1)
        site[self.pairs.row[mask]] = self.pairs.site[mask]
        if site.min() >= 0:
            self.best.offer_plan(
                self.sites[node.ranges[0, : len(self.sites)] > 0], self.sites[site]
            )
        return []

    def _sides(
        self, node: Node[Multipliers], choice: int, value: float
    ) -> tuple[Node[Multipliers], Node[Multipliers]]:
        if choice < len(self.groups.parent):
            return super()._sides(node, choice, value)
        pair, without = self._favourite[choice - len(self.groups.parent)], self._mask(node)
        only, ranges = without & (self.pairs.row != self.pairs.row[pair]), node.ranges.copy()
        without[pair], only[pair], ranges[0, self.pairs.site[pair]] = False, True, 1
        return (
            Node(node.ranges.copy(), node.start, np.packbits(without)),
            Node(ranges, node.start, np.packbits(only)),
        )
