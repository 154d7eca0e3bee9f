"""The order of work on a `Model`: the bound, the search and the tree take turns."""

import numpy as np

from geoloc.solvers.core.branch_and_bound import Tree, worth_branching
from geoloc.solvers.core.lagrangian import Multipliers
from geoloc.solvers.core.root import Search, raise_bound

_TREE_WORK = 1e8  # pairs priced for each unit of effort
_PATIENCE = 16  # the effort from which a search that gains nothing ends, if there is no tree


def close_gap(
    best: Search, last: Multipliers | None, prove: bool, most: float = np.inf
) -> Multipliers | None:
    """Work with growing effort, up to the `most`. Returns the multipliers of the root."""
    deadline, tree, effort = best.deadline, None, 1
    best.prove(best.model.least)
    while not best.over and effort <= most:
        before = best.value
        if tree is None:
            last = raise_bound(best, last, deadline.part(0.3)).multipliers
        if not best.over:
            best.search(effort, deadline.part(0.6))
        if prove and tree is None and not best.over:
            root = raise_bound(best, last, deadline.part(0.3))
            last = root.multipliers
            if not best.over and worth_branching(best, root):
                tree = Tree(best, root)
        if tree is not None and not best.over:
            if tree.grow(effort * _TREE_WORK):
                break
        elif effort >= _PATIENCE and not best.value < before - 1e-4 * abs(best.value):
            break
        effort *= 4
    return last
