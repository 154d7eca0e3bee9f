"""Which sites cover which rows, as sparse lists in both directions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._native import kernel


class Lists(NamedTuple):
    """List ``a`` is ``items[starts[a] : starts[a + 1]]``, in rising order."""

    starts: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array | sparse.csc_array) -> "Lists":
        matrix.sort_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))


@kernel
def _spread(starts: np.ndarray, items: np.ndarray, amounts: np.ndarray, out: np.ndarray) -> None:
    """Add each list's amount to all of its items."""
    for a in range(len(amounts)):
        amount = amounts[a]
        if amount != 0.0:
            for e in range(starts[a], starts[a + 1]):
                out[items[e]] += amount


class Incidence:
    """A boolean matrix, rows by sites."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.rows, self.sites = matrix.shape
        self.size = int(matrix.nnz)
        self.by_row = Lists.of(matrix)

    @classmethod
    def no_rows(cls, sites: int) -> "Incidence":
        return cls(sparse.csr_array((0, sites), dtype=bool))

    @cached_property
    def by_site(self) -> Lists:
        return Lists.of(self.matrix.tocsc())

    @property
    def uncoverable(self) -> np.ndarray:
        """The mask of the rows that no site covers."""
        return np.diff(self.by_row.starts) == 0

    def rows_of(self, site: int) -> np.ndarray:
        starts, rows = self.by_site
        return rows[starts[site] : starts[site + 1]]

    def per_site(self, amounts: np.ndarray) -> np.ndarray:
        """For each site, the sum of the amounts of the rows that it covers."""
        out = np.zeros(self.sites)
        _spread(*self.by_row, np.ascontiguousarray(amounts, float), out)
        return out

    def per_row(self, chosen: np.ndarray) -> np.ndarray:
        """For each row, the number of chosen sites that cover it."""
        out = np.zeros(self.rows)
        _spread(*self.by_site, chosen.astype(float), out)
        return out

    def keep(self, rows: np.ndarray | None = None, sites: np.ndarray | None = None) -> "Incidence":
        """The part for these masks of rows and sites."""
        matrix = self.matrix
        if rows is not None and not rows.all():
            matrix = matrix[np.flatnonzero(rows)]
        if sites is not None and not sites.all():
            matrix = matrix[:, np.flatnonzero(sites)]
        return self if matrix is self.matrix else Incidence(matrix)
