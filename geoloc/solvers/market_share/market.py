"""A market share task on plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geoloc._native import kernel
from geoloc.model.structure import TOLERANCE, Share
from geoloc.model.task import Task
from geoloc.solvers.market_share.constraints import ROUNDING, Constraints

COUNT_ROWS = 2
_BLOCK = 128  # rows that are transposed at once, and stay in the cache meanwhile


@dataclass(frozen=True, eq=False)
class Market:
    """Maximise ``Σ_i weight_i·G_i/(1 + G_i)``, for ``G = base + open @ odds``.

    Attributes
    ----------
    sites
        The task's positions of the sites to choose from. Plans are masks over these.
    odds
        Sites by rows.
    base
        The pull of the sites that are always open.
    matrix, limits
        ``matrix @ open <= limits``. The first rows are the most and the fewest sites.
    """

    sites: np.ndarray
    odds: np.ndarray
    weight: np.ndarray
    base: np.ndarray
    matrix: sparse.csr_array
    limits: np.ndarray

    @classmethod
    def of(cls, task: Task) -> "Market":
        share, side = task.structure.objective, task.structure.side_constraints
        assert isinstance(share, Share)
        sites, always = np.flatnonzero(task.allowed & ~task.always), task.always.astype(float)
        counted, offset = task.counted
        count = sparse.csr_array(np.outer([1.0, -1.0], counted))
        matrix = sparse.vstack([count, side.matrix], format="csr")
        # A row of whole numbers has no rounding to forgive, and is tighter as it stands.
        inexact = side.limits != np.round(side.limits)
        forgiven = side.limits + 0.5 * TOLERANCE * np.abs(side.limits) * inexact
        limits = np.concatenate([[task.high + offset, -task.low - offset], forgiven])
        odds = np.asarray(share.odds, float)
        by_site = np.empty((len(sites), len(odds)))
        for first in range(0, len(odds), _BLOCK):
            by_site[:, first : first + _BLOCK] = odds[first : first + _BLOCK, sites].T
        return cls(
            sites,
            by_site,
            np.array(share.weight, float),
            odds @ always,
            matrix[:, sites],
            limits - matrix @ always,
        )

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints.of(self.matrix, self.limits)

    def pull(self, opened: np.ndarray) -> np.ndarray:
        """G. Always a fresh sum, as taking huge odds away again would leave nothing of the rest."""
        return self.base + self.odds[opened].sum(axis=0)

    def share(self, pull: np.ndarray) -> float:
        return float(self.weight @ (pull / (1 + pull)))

    def gains(self, pull: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """What each of these sites would add to the share, by itself."""
        scale = 1 / (1 + pull)
        return lifted_gains(self.odds, sites, scale, self.weight * scale, np.zeros(len(pull)))

    def allows(self, opened: np.ndarray) -> bool:
        return bool((self.matrix @ opened <= self.limits + ROUNDING).all())


@kernel
def lifted_gains(
    odds: np.ndarray, sites: np.ndarray, scale: np.ndarray, weight: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """``Σ_i weight_i·h_i(scale_i·odds_ji)`` for each site j; `relaxation` defines h.

    At level 0, h is the share itself.
    """
    gains, terms = np.empty(len(sites)), np.empty(len(weight))
    for k in range(len(sites)):
        own = odds[sites[k]]
        for i in range(len(weight)):
            pull, s = own[i] * scale[i], level[i]
            alone = pull / (1 + pull)
            terms[i] = pull * (1 - s) * (1 - s) if alone <= s else alone - s * s
        gains[k] = np.dot(terms, weight)
    return gains
