"""Small random tasks, with their plans listed and judged without geoloc's own arithmetic."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

import geoloc as gl


class Matrix:
    """The exact costs behind a truncated matrix."""

    def __init__(self, costs):
        self.costs = costs

    def columns(self, sites):
        return self.costs[:, sites]

    def rows(self, demand):
        return self.costs[demand]

    def nearest(self, sites):
        cost = self.costs[:, sites].min(axis=1)
        return np.where(cost < np.inf, sites[self.costs[:, sites].argmin(axis=1)], -1), cost


def truncated(costs, depth, source=True):
    order = np.argsort(costs, axis=1, kind="stable")
    ranked = np.take_along_axis(costs, order, axis=1)
    kept = np.isfinite(ranked) & (np.arange(costs.shape[1]) < depth)
    return gl.SparseCosts(
        pd.RangeIndex(costs.shape[0]),
        pd.RangeIndex(costs.shape[1]),
        np.append(0, np.cumsum(kept.sum(axis=1))),
        order[kept].astype(np.int32),
        ranked[kept],
        np.where(kept, np.inf, ranked).min(axis=1),
        Matrix(costs) if source else None,
    )


@dataclass
class Case:
    costs: np.ndarray
    weight: np.ndarray
    existing: np.ndarray
    required: np.ndarray
    forbidden: np.ndarray
    p: object

    @classmethod
    def draw(cls, rng, rows, sites, most=5):
        costs = rng.uniform(0, 10, (rows, sites))
        if rng.random() < 0.5:
            costs = np.floor(costs)
        if rng.random() < 0.4:
            costs[rng.random(costs.shape) < rng.uniform(0, 0.6)] = np.inf
        costs[0, 0] = 1
        weight = rng.integers(0, 5, rows) * rng.choice([1, 1, 0.37, 1e7, 1e-7])
        weight[0] = weight.max() or 1
        role = rng.choice(4, sites, p=[0.82, 0.06, 0.06, 0.06])
        count = int(rng.integers(0, min((role != 1).sum(), most) + 1))
        p = [count, count, (count, count + 2), None][rng.integers(4)]
        return cls(costs, weight, role == 1, role == 2, role == 3, p)

    @property
    def rows(self):
        return (self.weight > 0) & np.isfinite(self.costs).any(axis=1)

    @property
    def rules(self):
        named = ((gl.Require, self.required), (gl.Forbid, self.forbidden))
        return [kind(np.flatnonzero(mask).tolist()) for kind, mask in named if mask.any()]

    def problem(self, depth=None):
        costs = truncated(self.costs, depth) if depth else self.costs
        existing = np.flatnonzero(self.existing).tolist()
        return gl.Problem(costs, weight=self.weight, existing=existing)

    def plans(self):
        """Every allowed mask of open sites."""
        masks = np.array(list(product([False, True], repeat=self.costs.shape[1])))
        count, p = (masks & ~self.existing).sum(axis=1), self.p
        low, high = (0, np.inf) if p is None else p if isinstance(p, tuple) else (p, p)
        fixed = (masks >= (self.existing | self.required)) & (masks <= ~self.forbidden)
        return masks[fixed.all(axis=1) & (low <= count) & (count <= high)]
