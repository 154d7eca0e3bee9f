"""Travel costs for large MILPs, by Benders cuts in place of a variable per pair."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from geoloc.model.milp.linear import Linear

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation


def lazy_cost(model: Formulation) -> Linear:
    """Each row's cost to its nearest open site, bounded from below as solutions call for it.

    The cuts are ``θ_i ≥ D − Σ_j max(0, D − c_ij)·x_j``, which hold for any D (Duran-Mateluna,
    Ales and Elloumi 2023). So this serves only models that never gain from a longer trip.
    """
    task = model._task
    costs = task.costs
    least = task.problem._nearest(np.flatnonzero(task.allowed))[1][task.rows]
    cost = model.variables(len(least), low=least)

    def refine(solution: np.ndarray) -> bool:
        opened = model.open._at(solution)
        used = np.flatnonzero(opened > 1e-9)
        if not len(used):
            return False
        near = costs[:, used].astype(float)
        order = np.argsort(near, axis=1, kind="stable")
        ranked, share = np.take_along_axis(near, order, axis=1), opened[used][order]
        # The deepest cut has the D at which the nearer sites add up to one.
        short = (share.cumsum(axis=1) - share < 1 - 1e-7) & np.isfinite(ranked)
        level = np.where(short, ranked, 0.0).max(axis=1)
        owed = level - (np.maximum(level[:, None] - ranked, 0.0) * share).sum(axis=1)
        rows = np.flatnonzero(owed - cost._at(solution) > 1e-7 * owed + 1e-6)
        for some in np.array_split(rows, 1 + len(rows) * costs.shape[1] // 2_000_000):
            savings = np.maximum(level[some, None] - costs[some], 0.0) * task.allowed
            model.add(cost[some] + model.open._mixed(sparse.csr_array(savings)) >= level[some])
        return len(rows) > 0

    model._refiners.append(refine)
    return cost
