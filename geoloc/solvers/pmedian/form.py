"""The problems that this package solves, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoloc.costs import SparseCosts


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ``constant + sum(fixed[plan]) + sum(weight * curve(cost to the nearest site))``.

    A plan is a mask over ``free``, with ``low`` to ``high`` sites; those in ``held`` are open
    in every plan. ``curve`` does not decrease. Its value at infinity is what an unserved row
    pays: if that is infinite, every row must be served. So must a row with a finite ``radius``,
    from within it.
    """

    costs: np.ndarray | SparseCosts
    rows: np.ndarray  # positions of the rows that count
    weight: np.ndarray  # for each of those, and positive
    free: np.ndarray  # positions of the sites to choose from
    fixed: np.ndarray  # for each of those
    held: np.ndarray
    low: int
    high: int
    curve: Callable[[np.ndarray], np.ndarray] | None = None
    radius: np.ndarray | None = None
    constant: float = 0.0

    def charge(self, rows: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """What these rows, numbered within ``self.rows``, pay at these costs."""
        costs = np.asarray(costs, np.float64)
        paid = self.weight[rows] * (costs if self.curve is None else self.curve(costs))
        if self.radius is not None:
            paid[costs > self.radius[rows]] = np.inf
        return paid

    def sites(self, plan: np.ndarray) -> np.ndarray:
        """Positions of all the sites that are open under a plan."""
        return np.sort(np.concatenate([self.held, self.free[plan]]))

    def nearest(self, plan: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The exact cost from these rows to the nearest site that is open under a plan."""
        sites, nearest = self.sites(plan), np.full(len(rows), np.inf)
        if len(rows) and len(sites):
            if isinstance(self.costs, SparseCosts):
                nearest = self.costs._nearest(sites)[1][self.rows[rows]]
            else:
                batch = max(1, 2_000_000 // len(sites))
                for at in range(0, len(rows), batch):
                    block = self.costs[np.ix_(self.rows[rows[at : at + batch]], sites)]
                    nearest[at : at + batch] = block.min(axis=1)
        return nearest
