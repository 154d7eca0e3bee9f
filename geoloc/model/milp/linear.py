"""Vectors of linear expressions, held as sparse arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


class Linear:
    """``matrix @ variables + constant``. It adds, scales, indexes and compares like an array."""

    __array_ufunc__ = None  # makes NumPy leave ``array * self`` and ``array @ self`` to us
    __pandas_priority__ = 5000

    def __init__(self, matrix: Any, constant: Any = 0.0) -> None:
        self._matrix = sparse.csr_array(matrix)
        self._constant = np.broadcast_to(np.asarray(constant, float), self.size)

    @property
    def size(self) -> int:
        """The number of expressions."""
        return self._matrix.shape[0]

    def sum(self) -> Linear:
        """The sum of the expressions."""
        return np.ones(self.size) @ self

    def _sum_by(self, group: np.ndarray, groups: int, factor: Any = 1.0) -> Linear:
        """For each group, the sum of its expressions times their factors."""
        factors = np.broadcast_to(np.asarray(factor, float), self.size)
        entries = factors, (group, np.arange(self.size))
        return self._mixed(sparse.csr_array(entries, shape=(groups, self.size)))

    def _mixed(self, matrix: Any) -> Linear:
        return Linear(matrix @ self._matrix, matrix @ self._constant)

    def _wide(self, columns: int) -> sparse.csr_array:
        """The matrix, with room for variables that were added later."""
        held = self._matrix
        return sparse.csr_array((held.data, held.indices, held.indptr), shape=(self.size, columns))

    def _spread(self, size: int) -> Linear:
        return self[np.zeros(size, int)] if self.size == 1 and size != 1 else self

    def _at(self, values: np.ndarray) -> np.ndarray:
        return self._matrix @ values[: self._matrix.shape[1]] + self._constant

    def __getitem__(self, index: Any) -> Linear:
        rows = np.atleast_1d(np.arange(self.size)[index])
        return Linear(self._matrix[rows], self._constant[rows])

    def __add__(self, other: Any) -> Linear:
        if not isinstance(other, Linear):
            other = Linear(sparse.csr_array((np.size(other), 0)), np.ravel(other))
        left, right = self._spread(other.size), other._spread(self.size)
        columns = max(left._matrix.shape[1], right._matrix.shape[1])
        return Linear(left._wide(columns) + right._wide(columns), left._constant + right._constant)

    def __mul__(self, factor: Any) -> Linear:
        if isinstance(factor, Linear):
            raise TypeError("The product of two expressions is not linear.")
        left = self._spread(np.size(factor))
        factors = np.broadcast_to(np.asarray(factor, float), left.size)
        matrix = left._matrix.astype(float)
        matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
        return Linear(matrix, left._constant * factors)

    def __rmatmul__(self, matrix: Any) -> Linear:
        if not sparse.issparse(matrix):
            matrix = np.atleast_2d(np.asarray(matrix, float))
        return self._mixed(sparse.csr_array(matrix))

    def __matmul__(self, matrix: Any) -> Linear:
        return self.__rmatmul__(np.asarray(matrix).T)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Linear:
        return self * -1.0

    def __sub__(self, other: Any) -> Linear:
        return self + (-other if isinstance(other, Linear) else -np.asarray(other, float))

    def __rsub__(self, other: Any) -> Linear:
        return -self + other

    def __truediv__(self, divisor: Any) -> Linear:
        return self * (1 / np.asarray(divisor, float))

    def __le__(self, other: Any) -> Rows:
        return Rows(self - other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> Rows:
        return Rows(self - other, 0.0, np.inf)

    def __eq__(self, other: Any) -> Rows:  # type: ignore[override]
        return Rows(self - other, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Rows:
    """``low <= expression <= high``, as a comparison of expressions gives it."""

    expression: Linear
    low: float
    high: float

    def __bool__(self) -> bool:
        raise TypeError("Add each side of a chained comparison to the model by itself.")
