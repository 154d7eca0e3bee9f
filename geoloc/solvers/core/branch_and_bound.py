"""Branch and bound on a Lagrangian bound, by the number of open sites in groups of similar ones."""

from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from geoloc.solvers.core.branching import Groups, Pseudocosts
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.search import Search
from geoloc.solvers.core.side import propagate
from geoloc.solvers.core.tree import BestFirst

S = TypeVar("S", bound=tuple)

_CANDIDATES = 3  # choices compared at each branch
_RELIABLE = 1  # times that a choice is tried out before its pseudocosts are trusted
_HELD_BYTES = 1e9  # by the waiting nodes, above which the tree goes depth first


class Bounded(Protocol):
    """A relaxation at its best multipliers. `share` is how far each site is open."""

    share: np.ndarray
    price: np.ndarray

    @property
    def bound(self) -> float: ...

    @property
    def chosen(self) -> np.ndarray: ...

    @property
    def start(self) -> Any: ...

    def likeliest(self) -> np.ndarray: ...

    def if_changed(self) -> np.ndarray: ...


@dataclass(slots=True)
class Node(Generic[S]):
    ranges: np.ndarray  # the least and the most open sites of each group
    start: S
    pairs: Any = None  # a packed mask of those still in play, where the tree keeps one
    # The choice, side and distance of the branch that led here, and the bound before it.
    origin: tuple[int, int, float, float] | None = None

    def size(self) -> float:
        return sum(np.asarray(x).nbytes for x in (self.ranges, self.pairs, *self.start))


def if_changed(
    bound: float, reduced: np.ndarray, chosen: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """The bound on plans that open each site not chosen, or close each chosen one.

    Only the ranges of single sites and of the whole are heeded, so it may be too low.
    """
    low, high = ranges
    count, free = chosen.sum(), low[: len(chosen)] < high[: len(chosen)]
    leaving = reduced[chosen & free].max(initial=0 if count < high[-1] else -np.inf)
    entering = reduced[~chosen & free].min(initial=0 if count > low[-1] else np.inf)
    with np.errstate(invalid="ignore"):
        change = np.where(chosen, entering - reduced, reduced - leaving)
    return bound + np.where(free, np.maximum(change, 0), np.inf)


def narrowed(whole: Model, live: np.ndarray) -> tuple[Model, np.ndarray]:
    """The model on a mask of sites, and which multipliers it keeps. Its tables are left whole."""
    matrix = whole.matrix[:, np.flatnonzero(live)]
    binding = matrix.maximum(0).sum(axis=1) > whole.limits
    binding[: whole.summed] = True
    model = replace(
        whole, fixed=whole.fixed[live], forced=whole.forced[live], minimum=whole.minimum[live],
        capacity=whole.capacity[live], matrix=matrix[binding], limits=whole.limits[binding],
    )  # fmt: skip
    return model, np.append(np.ones(len(whole.demand), bool), binding)


class Tree(Generic[S]):
    """The plans on the `live` sites, which the root's reduced costs have not ruled out."""

    MOST_SITES = 2_000

    def __init__(
        self, best: Search, model: Model, live: np.ndarray, groups: Groups, bound: float, start: S
    ) -> None:
        self.best, self.model, self.sites, self.groups = best, model, np.flatnonzero(live), groups
        ranges = np.zeros((2, len(groups.parent)), np.int32)
        ranges[0, : len(self.sites)], ranges[1] = model.forced, groups.sizes
        ranges[:, -1] = model.low, model.high
        self.pseudocosts = Pseudocosts(len(groups.parent) + len(model.demand))
        self.work, self._floor = 0, np.inf  # the least bound of a leaf that could not be settled
        self._tree: BestFirst[Node[S]] = BestFirst(best, Node.size, _HELD_BYTES)
        if self._settle(root := Node(ranges, start)):
            self._tree.push(bound, root)

    def grow(self, work: float) -> bool:
        """Branch until about this many pairs have been priced. Returns whether no node is left."""
        work += self.work
        done = self._tree.grow(self._expand, lambda: self.work > work)
        self.best.prove(min(self._tree.bound, self._floor))
        return done

    def _bounded(self, node: Node[S], before: float, rounds: int) -> Bounded:
        """Raise a node's bound for as long as it promises to reach the cutoff."""
        raise NotImplementedError

    def _settle(self, node: Node[S]) -> bool:
        """Fix the sites that the side constraints leave no choice on. False if nothing fits."""
        model, (low, high) = self.model, node.ranges[:, : len(self.sites)].astype(np.int64)
        if (node.ranges[0] > node.ranges[1]).any():
            return False
        if len(model.limits) > model.summed:
            if not propagate(model.side, model.summed, low, high):
                return False
            node.ranges[:, : len(low)] = low, high
        return True

    def _expand(self, bound: float, node: Node[S]) -> list[tuple[float, Node[S]]]:
        best, size = self.best, len(self.sites)
        relaxed = self._bounded(node, bound, 30)
        bound = max(bound, relaxed.bound)
        if node.origin is not None:
            choice, side, distance, before = node.origin
            self.pseudocosts.record(choice, side, distance, min(bound, best.cutoff) - before)
        if bound >= best.cutoff:
            return []
        sites = relaxed.likeliest()
        if self._tree.nodes % 16 == 1 or relaxed.share[sites].min() > 0.8:
            best.suggest(self.sites[sites], relaxed.price[sites], thorough=False)
        node, changed = Node(node.ranges.copy(), relaxed.start, node.pairs), relaxed.if_changed()
        settled = (changed >= best.cutoff) & (node.ranges[0, :size] < node.ranges[1, :size])
        node.ranges[:, :size][:, settled] = relaxed.chosen[settled]
        self._reduce(node, relaxed, changed)
        if bound >= best.cutoff or not self._settle(node):
            return []
        choices, value = self._choices(node, relaxed)
        return (
            self._branch(node, bound, choices, value) if len(choices) else self._leaf(node, bound)
        )

    def _reduce(self, node: Node[S], relaxed: Any, changed: np.ndarray) -> None:
        """Rule out whatever else the reduced costs allow."""

    def _values(self, node: Node[S], relaxed: Bounded) -> tuple[np.ndarray, np.ndarray]:
        """Each group's count in the relaxation, and its distance from a whole one; -1 if fixed."""
        low, high = node.ranges
        value = np.clip(self.groups.members @ relaxed.share, low, np.maximum(high - 1e-6, low))
        return value, np.where(low < high, np.minimum(value % 1, 1 - value % 1), -1)

    def _choices(self, node: Node[S], relaxed: Any) -> tuple[np.ndarray, np.ndarray]:
        """What to branch on, and the value of every choice in the relaxation."""
        (value, doubt), size = self._values(node, relaxed), len(self.sites)
        for least in (0.15, 0.03):
            if len(choices := np.flatnonzero(doubt > least)):
                return choices, value
        # The relaxation is whole, and closing one of its sites tells the most.
        doubt = np.where(doubt[:size] >= 0, doubt[:size] + relaxed.share, -1)
        return np.flatnonzero((doubt >= 0) & (doubt == doubt.max()))[:1], value

    def _leaf(self, node: Node[S], bound: float) -> list[tuple[float, Node[S]]]:
        sites = self.sites[node.ranges[0, : len(self.sites)] > 0]
        if self.model.low <= len(sites) <= self.model.high:
            self._floor = min(self._floor, max(bound, self.best.allocate(sites)))
        return []

    def _sides(self, node: Node[S], choice: int, value: float) -> tuple[Node[S], Node[S]]:
        fewer, more, members = node.ranges.copy(), node.ranges.copy(), self.groups.members[choice]
        fewer[1, choice], more[0, choice] = int(value), int(value) + 1
        low, high = fewer[:, : len(members)]
        if members @ low >= int(value):  # the sites that are open already fill the group
            high[members > 0] = low[members > 0]
            fewer[0, choice] = max(fewer[0, choice], members @ low)
        return replace(node, ranges=fewer), replace(node, ranges=more)

    def _branch(
        self, node: Node[S], bound: float, choices: np.ndarray, value: np.ndarray
    ) -> list[tuple[float, Node[S]]]:
        """The children of the choice that promises most, by pseudocosts and by trials."""
        costs, part = self.pseudocosts, value % 1
        ranked = choices[np.argsort(-costs.merit(choices, part[choices]), kind="stable")]
        children: list[tuple[float, Node[S]]] = []
        most = -np.inf
        for choice in ranked[:_CANDIDATES]:
            unsure = costs.seen[:, choice].min() < _RELIABLE and len(ranked) > 1
            if not unsure and costs.merit(choice, part[choice]) <= most:
                continue
            trial = []
            for side, child in enumerate(self._sides(node, choice, value[choice])):
                distance = abs(side - part[choice])
                child.origin, own = (choice, side, distance, bound), bound
                if not self._settle(child):
                    own = np.inf
                elif unsure:
                    probe = self._bounded(child, bound, 2)
                    own, child.start = max(bound, probe.bound), probe.start
                if unsure:
                    costs.record(choice, side, distance, min(own, self.best.cutoff) - bound)
                trial.append((own, child))
            if (merit := costs.merit(choice, part[choice])) > most:
                children, most = trial, merit
            if min(own for own, _ in trial) >= self.best.cutoff:
                return []
        return children
