"""The order of work on a `Model`: the bound, the search and the tree take turns."""

from typing import Protocol

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.branch_and_bound import Tree
from geoloc.solvers.core.search import Search

_TREE_WORK = 1e8  # pairs priced for each unit of effort
_PATIENCE = 16  # the effort from which a search that gains nothing ends, if there is no tree


class Root(Protocol):
    """One way to bound a whole model."""

    def raise_bound(self, deadline: Deadline) -> None: ...

    def tree(self) -> Tree | None:
        """None if too much is still in play for a tree to be built and to move."""


def close_gap(best: Search, root: Root, prove: bool, most: float = np.inf) -> None:
    """Work with growing effort, up to the `most`."""
    deadline, tree, effort, searching = best.deadline, None, 1, 1.0
    best.prove(best.model.least)
    while not best.over and effort <= most:
        before, gained = best.value, False
        if tree is None:
            root.raise_bound(deadline.part(0.3))
        if not best.over:
            held = best.value
            best.search(round(searching), deadline.part(0.6))
            gained = best.value < held
        if prove and tree is None and not best.over:
            root.raise_bound(deadline.part(0.3))
            tree = None if best.over else root.tree()
        if tree is not None and not best.over:
            if tree.grow(effort * _TREE_WORK):
                break
        elif _stalled(best, before, prove, effort):
            break
        # A search that finds nothing leaves more of the time to the tree.
        effort, searching = 4 * effort, searching * (4 if tree is None or gained else 1.7)


def _stalled(best: Search, before: float, prove: bool, effort: int) -> bool:
    if not prove and best.plan is not None and best.value == before:
        return True
    return effort >= _PATIENCE and not best.value < before - 1e-4 * abs(best.value)
