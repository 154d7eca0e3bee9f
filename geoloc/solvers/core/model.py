"""A sum over trips with capacities and side constraints, on plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from geoloc.solvers.core.side import Side

_CELLS = 2_000_000  # of a block that is worked on at once


@dataclass(frozen=True, eq=False)
class Model:
    """Open ``low`` to ``high`` sites, the forced ones among them, and serve each row from them.

    Minimise the ``cost`` of the pairs used and the ``fixed`` costs, plus the norm of any terms.

    Attributes
    ----------
    cost
        Rows by sites, with the weights in it, and 0 or more. A pair that is not allowed costs
        ``far``, which is much more than ``ceiling``, the most that any real plan can cost.
    demand, minimum, capacity
        What each row takes up, and what an open site must and may hold.
    matrix, limits, sums, owners
        Side constraints ``matrix @ open <= limits``. The first ``summed`` of them also count the
        pairs that are used: row i of the table ``sums[k]`` counts in constraint ``owners[k, i]``.
        Under loads, each of them has a table to itself.
    terms, power
        The first ``terms`` constraints need not hold: the norm of their excesses is paid instead.
    allocation
        "nearest" if the sites settle a plan, so that any loads here are only a relaxation.
    step
        1 when all values are whole numbers, else 0.
    """

    cost: np.ndarray
    fixed: np.ndarray
    forced: np.ndarray
    low: int
    high: int
    demand: np.ndarray
    minimum: np.ndarray
    capacity: np.ndarray
    matrix: sparse.csr_array
    limits: np.ndarray
    sums: tuple[np.ndarray, ...] = ()
    terms: int = 0
    power: float = np.inf
    allocation: Literal["nearest", "whole", "split"] = "whole"
    owners: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.int64), kw_only=True)
    ceiling: float = field(default=np.nan, kw_only=True)
    far: float = field(default=np.nan, kw_only=True)
    step: float = field(default=0.0, kw_only=True)

    @classmethod
    def plain(
        cls, cost: np.ndarray, demand: np.ndarray, capacity: np.ndarray, low: int, high: int
    ) -> "Model":
        """A capacitated p-median, yet to be `prepared`."""
        none, side = np.zeros(len(capacity)), sparse.csr_array((0, len(capacity)))
        return cls(cost, none, none > 0, low, high, demand, none, capacity, side, np.zeros(0))

    def prepared(self) -> "Model":
        """Ready to solve. ``cost``, which has ``inf`` for a barred pair, is changed."""
        cost, demand, forced = self.cost, np.array(self.demand, float), self.forced
        capacity, shared = np.minimum(self.capacity, demand.sum()), self.allocation == "split"
        if (demand != np.rint(demand)).any():
            capacity = capacity * (1 + 1e-12)  # which lets 0.1 + 0.2 fit into 0.3
        elif not shared:
            capacity = np.floor(capacity * (1 + 1e-12))
        height = max(1, _CELLS // max(1, cost.shape[1]))
        ceiling = np.abs(self.fixed).sum()
        whole = not (shared or self.terms) and (self.fixed == np.rint(self.fixed)).all()
        for top in range(0, len(cost), height):
            block = cost[top : top + height]
            if not shared and demand.max() > capacity.min(initial=np.inf):
                block[demand[top : top + height, None] > capacity] = np.inf
            ceiling += np.max(block, axis=1, where=block < np.inf, initial=0).sum()
            whole = whole and (block == np.rint(block)).all()
        if self.terms:
            most = self.by_constraint([table.max(axis=1) for table in self.sums])[: self.terms]
            most += abs(self.matrix[: self.terms]).sum(axis=1) - self.limits[: self.terms]
            ceiling += most.clip(0).sum()
        far = float(4 * ceiling or 1)
        np.minimum(cost, far, out=cost)
        # No plan can have fewer sites than the largest ones that hold all demand.
        largest = np.cumsum(np.append(capacity[forced].sum(), -np.sort(-capacity[~forced])))
        fewest = forced.sum() + np.searchsorted(largest, demand.sum() * (1 - 1e-13))
        return replace(
            self, demand=demand, capacity=capacity, minimum=self.minimum * (1 - 1e-12),
            low=max(self.low, int(fewest), 1), high=min(self.high, len(capacity)),
            ceiling=float(ceiling), far=far, step=float(whole),
        )  # fmt: skip

    @cached_property
    def summed(self) -> int:
        return int(self.owners.max(initial=-1)) + 1

    @cached_property
    def apart(self) -> bool:
        """Whether each row counts in just one of the terms, and nowhere else."""
        shared = len(self.sums) == 1 < self.terms == self.summed
        return shared and not self.cost.any(where=self.cost < self.far)

    def by_constraint(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """A value for each row of each table, added up for each of the `summed` constraints."""
        return np.bincount(self.owners.ravel(), np.ravel(values), self.summed).astype(float)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The largest that a pair counts, in the first row of each of those constraints."""
        places = np.unique(self.owners, return_index=True)[1]
        firsts = zip(*np.divmod(places, len(self.cost)), strict=True)
        return np.array([np.abs(self.sums[table][row]).max() for table, row in firsts], float)

    @cached_property
    def side(self) -> Side:
        return Side.of(self.matrix, self.limits)

    @cached_property
    def unlimited(self) -> np.ndarray:
        """The sites that could take all demand."""
        return self.capacity >= self.demand.sum()

    @cached_property
    def loaded(self) -> bool:
        """Whether some capacity could bind."""
        return not self.unlimited.all()

    @cached_property
    def uniform(self) -> bool:
        """Whether all sites that are a choice have the same capacity."""
        return len(np.unique(self.capacity[~self.forced])) < 2

    @property
    def beyond(self) -> float:
        """A bound this high proves that there is no plan."""
        return self.ceiling + 0.01 * self.far

    @property
    def hopeless(self) -> bool:
        """Whether too few sites may open, or some row has nowhere to go."""
        return self.low > self.high or bool((self.cost.min(axis=1) >= self.far).any())

    @property
    def least(self) -> float:
        """A bound: every row at its cheapest site, and the cheapest sites paid for."""
        fixed = np.sort(self.fixed)
        paid = fixed[: self.low].sum() + fixed[self.low : self.high].clip(max=0).sum()
        return float(self.cost.min(axis=1).sum() + paid)

    def priced(self, multipliers: np.ndarray) -> np.ndarray:
        """Each pair's cost with the sums priced in; ``inf`` if it is not allowed."""
        priced = np.where(self.cost < self.far, self.cost, np.inf)
        for owner, table in zip(self.owners, self.sums, strict=True):
            priced += multipliers[owner, None] * table
        return priced

    def value(self, sites: np.ndarray, site: np.ndarray) -> float:
        """The value of a plan that gives each row one site; infinite when it breaks a rule."""
        load, rows = np.bincount(site, self.demand, len(self.capacity)), np.arange(len(site))
        paid, excess = self.cost[rows, site], self.side.excess(sites)
        excess[: self.summed] += self.by_constraint([table[rows, site] for table in self.sums])
        allowed = (
            self.low <= len(sites) <= self.high
            and (load <= self.capacity).all()
            and (load >= self.minimum)[sites].all()
            and (paid < self.far).all()
            and (excess[self.terms :] <= 0).all()
            and self.forced[sites].sum() == self.forced.sum()
            and np.isin(site, sites).all()
        )
        norm = np.linalg.norm(excess[: self.terms].clip(0), self.power) if self.terms else 0.0
        return float(paid.sum() + self.fixed[sites].sum() + norm) if allowed else np.inf
