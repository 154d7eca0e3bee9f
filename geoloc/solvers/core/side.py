"""Side constraints in compiled code: what a choice of sites breaks, and what it forces."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._native import inner_kernel, kernel

_ROUNDING = 1e-9  # of a row's limit; rules are judged with the same allowance


class Side(NamedTuple):
    """``matrix @ open <= limits``, listed both by row and by site."""

    row_starts: np.ndarray
    row_sites: np.ndarray
    row_values: np.ndarray
    site_starts: np.ndarray
    site_rows: np.ndarray
    site_values: np.ndarray
    limits: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array, limits: np.ndarray) -> "Side":
        lists = [
            (one.indptr.astype(np.int64), one.indices.astype(np.uint32), one.data.astype(float))
            for one in (matrix, matrix.tocsc())
        ]
        return cls(*lists[0], *lists[1], np.array(limits, float))

    def excess(self, sites: np.ndarray) -> np.ndarray:
        """How far each row is over its limit, with the sites at these positions open."""
        excess = -self.limits
        if len(excess):
            _add_sites(self, np.asarray(sites, np.int64), excess)
        return excess

    def holds(self, sites: np.ndarray) -> bool:
        return not (self.excess(sites) > 0).any()


def loosened(limits: np.ndarray) -> np.ndarray:
    """Limits that a plan which meets them but for rounding is within."""
    return limits + _ROUNDING * np.abs(limits) + 1e-12


@kernel
def _add_sites(side: Side, sites: np.ndarray, excess: np.ndarray) -> None:
    for site in sites:
        flip(side, site, 1.0, excess)


@inner_kernel
def flip(side: Side, site: int, sign: float, excess: np.ndarray) -> float:
    """Open a site (1) or close it (-1), and return the change in the total violation."""
    change = 0.0
    for e in range(side.site_starts[site], side.site_starts[site + 1]):
        row = side.site_rows[e]
        change -= max(excess[row], 0.0)
        excess[row] += sign * side.site_values[e]
        change += max(excess[row], 0.0)
    return change


@kernel
def propagate(side: Side, first: int, low: np.ndarray, high: np.ndarray) -> bool:
    """Fix the sites that the rows from `first` leave no choice on. False if they cannot hold."""
    changed = True
    while changed:
        changed = False
        for row in range(first, len(side.limits)):
            begin, end, slack = side.row_starts[row], side.row_starts[row + 1], side.limits[row]
            for e in range(begin, end):
                value = side.row_values[e]
                slack -= value * (low[side.row_sites[e]] if value > 0 else high[side.row_sites[e]])
            if slack < 0:
                return False
            for e in range(begin, end if slack < 1 else begin):
                site, value = side.row_sites[e], side.row_values[e]
                if low[site] < high[site] and abs(value) > slack:
                    low[site] = high[site] = value < 0
                    changed = changed or value < 0
    return True
