"""A model as each row's list of sites, from the nearest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geoloc.solvers.core.branching import Groups
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.primal_dual.rounds import Lists, restrict

_WHOLE_LISTS = 5_000_000  # pairs; beyond this each row lists only its nearer sites
# In a tree, a list ends once the root's shares along it add up to this many sites.
_DEPTH, _LOADED_DEPTH = 4.0, 10.0


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A model's lists and groups, which all nodes share.

    A list that is cut short ends at a site that is always open, at the cost of the next real one.
    """

    model: Model
    lists: Lists
    groups: Groups

    @classmethod
    def of(cls, model: Model) -> "Relaxation":
        size = len(model.fixed)
        # Every table rises with the trip, so any mix of them gives the same order.
        key = model.priced(1 / np.where(model.sizes > 0, model.sizes, 1.0))
        depth = size if key.size <= _WHOLE_LISTS else min(size, 100 + 8 * size // model.low)
        if depth < size:
            order = np.argpartition(key, depth, axis=1)[:, : depth + 1]
            order = np.take_along_axis(order, np.take_along_axis(key, order, 1).argsort(axis=1), 1)
        else:
            order = key.argsort(axis=1)
        kept = np.take_along_axis(key, order, axis=1) < np.inf
        costs = [np.take_along_axis(x, order, axis=1)[kept] for x in (model.cost, *model.sums)]
        order[:, depth:] = size
        starts = np.append(0, kept.sum(axis=1).cumsum())
        lists = Lists(starts, order[kept].astype(np.uint32), np.array(costs))
        return cls(model, lists, Groups.flat(size))

    @cached_property
    def scratch(self) -> Lists:
        """The lists of the newest node."""
        starts, sites, costs = self.lists
        return Lists(starts.copy(), np.append(sites, np.uint32(0)), costs.copy())

    @cached_property
    def rows(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """The constraints on sites alone, their squares, and the sites' own part of each sum."""
        matrix, sums = self.model.matrix, self.model.summed
        return matrix[sums:], matrix[sums:].power(2), matrix[:sums].toarray()

    def restrict(self, opened: np.ndarray, allowed: np.ndarray) -> bool:
        """Fill `scratch` for these masks of sites. False if some row is left with none."""
        sure = (opened * self.model.unlimited).astype(np.int64)
        return restrict(self.lists, sure, allowed.astype(np.int64), self.scratch)

    def among(
        self, live: np.ndarray, share: np.ndarray, model: Model, groups: Groups
    ) -> "Relaxation":
        """For the sites of this mask, which `model` has, and only as deep as a tree needs."""
        self.restrict(self.model.forced, live)
        starts, sites, costs = self.scratch
        sites = sites[: starts[-1]]
        before = np.append(0.0, np.append(share, 1.0)[sites].cumsum())
        ahead = before[:-1] - np.repeat(before[starts[:-1]], np.diff(starts))
        beyond = ahead > (_LOADED_DEPTH if model.loaded else _DEPTH)
        kept = ~(beyond & np.roll(beyond, 1))
        position = np.append(np.cumsum(live) - 1, live.sum()).astype(np.uint32)
        sites = np.where(beyond, position[-1], position[sites])[kept]
        starts, costs = (
            np.append(0, kept.cumsum())[starts],
            costs.take(np.flatnonzero(kept), axis=1),
        )
        return Relaxation(model, Lists(starts, sites, costs), groups)
