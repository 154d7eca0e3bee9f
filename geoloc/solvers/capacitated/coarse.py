"""A model with neighbouring rows joined, whose sites and prices start the search of a large one."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from geoloc.solvers.core.model import Model


class Coarse:
    """Joins rows that have the same nearest site, in lots of about ``1 / lots`` of the demand."""

    def __init__(self, fine: Model, lots: int) -> None:
        self.fine, self.nearest = fine, fine.cost.argmin(axis=1)
        order, rows = np.argsort(self.nearest, kind="stable"), np.arange(len(fine.cost))
        lot = np.cumsum(fine.demand[order]) // (fine.demand.sum() / lots or 1)
        self.group = np.empty(len(rows), np.int64)
        self.group[order] = np.cumsum(
            np.append(0, (np.diff(lot) != 0) | (np.diff(self.nearest[order]) != 0))
        )
        join = sparse.csr_array((np.ones(len(rows)), (self.group, rows)))
        cost = np.minimum(join @ fine.cost, fine.far)
        self.model = replace(fine, cost=cost, demand=join @ fine.demand)

    def shared(self, multiplier: np.ndarray) -> np.ndarray:
        """The rows' multipliers: each has its least cost, and its share of its lot's excess."""
        cost, group = self.fine.cost, self.group
        least, some = cost.min(axis=1), cost[:, :: max(1, cost.shape[1] // 20)]
        size = np.mean(some * (some < self.fine.far), axis=1) + least + 1e-100
        lots = len(self.model.cost)
        extra = multiplier[:lots] - np.bincount(group, least)
        return np.append(
            least + size * (extra / np.bincount(group, size))[group], multiplier[lots:]
        )
