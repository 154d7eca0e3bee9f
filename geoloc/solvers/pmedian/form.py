"""The problems that this package solves, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from geoloc.costs import SparseCosts, lists_of
from geoloc.model.trips import TripFunction


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ``constant + sum(fixed[plan]) + sum(trips(cost to the nearest site, row))``.

    A plan is a mask over ``free``, with ``low`` to ``high`` sites; those in ``held`` are open
    in every plan. ``trips`` does not decrease, and is the weight times the cost if None. Its value
    at infinity is what an unserved row pays: if that is infinite, every row must be served. So
    must a row with a finite ``radius``, from within it.
    """

    costs: np.ndarray | SparseCosts
    rows: np.ndarray  # positions of the rows that count
    weight: np.ndarray  # for each of those, and positive
    free: np.ndarray  # positions of the sites to choose from
    fixed: np.ndarray  # for each of those
    held: np.ndarray
    low: int
    high: int
    trips: TripFunction | None = None
    radius: np.ndarray | None = None
    constant: float = 0.0

    def charge(self, rows: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """What these rows, numbered within ``self.rows``, pay at these costs."""
        costs = np.asarray(costs, np.float64)
        paid = self.weight[rows] * costs if self.trips is None else self.trips(costs, rows)
        if self.radius is not None:
            paid[costs > self.radius[rows]] = np.inf
        return paid

    def picked(self, rows: np.ndarray, weight: np.ndarray | None = None) -> "Form":
        """The form of these rows alone, in this order. Each may stand for another ``weight``."""
        own, trips = self.weight[rows], self.trips
        factor = np.ones(len(rows)) if weight is None else weight / own
        return replace(
            self,
            rows=self.rows[rows],
            weight=own if weight is None else weight,
            trips=trips and (lambda cost, row: factor[row] * trips(cost, rows[row])),
            radius=None if self.radius is None else self.radius[rows],
        )

    def sites(self, plan: np.ndarray) -> np.ndarray:
        """Positions of all the sites that are open under a plan."""
        return np.sort(np.concatenate([self.held, self.free[plan]]))

    def nearest(self, plan: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The exact cost from these rows to the nearest site that is open under a plan."""
        sites, nearest = self.sites(plan), np.full(len(rows), np.inf)
        if len(rows) and len(sites):
            if isinstance(self.costs, SparseCosts):
                nearest = lists_of(self.costs).nearest(sites)[1][self.rows[rows]]
            else:
                batch = max(1, 2_000_000 // len(sites))
                for at in range(0, len(rows), batch):
                    block = self.costs[np.ix_(self.rows[rows[at : at + batch]], sites)]
                    nearest[at : at + batch] = block.min(axis=1)
        return nearest
