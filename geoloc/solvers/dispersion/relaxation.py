"""Tangent bounds on a sum of distances, for a fixed number of sites.

Euclidean distances make the sum concave wherever the count is fixed, so that a tangent anywhere
bounds it everywhere (Spiers, Bui and Loxton 2023). Other costs are made so by a shift of the
diagonal, which changes no plan's value as x² = x (Hammer and Rubin 1970).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from geoloc._clock import Deadline
from geoloc._native import kernel

_DIRECT = 400  # sites, up to which the eigenvalue is computed and not estimated
_KRYLOV = 40  # vectors for the estimate
_BLOCK = 256  # columns that are factorised between two looks at the clock
_SLICE = 10_000_000  # entries visited between two looks at the clock
_SWEEPS = 30  # of the ascent, at most, in steps for each site


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Maximise ``x @ apart @ x / 2 + linear @ x + constant`` over masks of ``count`` sites.

    ``apart`` is symmetric, with 0 on its diagonal.
    """

    apart: np.ndarray
    linear: np.ndarray
    constant: float
    count: int

    def value(self, chosen: np.ndarray) -> float:
        pairs = self.apart[np.ix_(chosen, chosen)].sum() / 2
        return float(pairs + self.linear[chosen].sum() + self.constant)

    def restricted(self, free: np.ndarray, opened: np.ndarray) -> "Quadratic":
        """On the mask of ``free`` sites, with those ``opened`` open and all others closed."""
        if free.all():
            return self
        linear = self.linear[free] + self.apart[np.ix_(opened, free)].sum(axis=0)
        count = self.count - int(opened.sum())
        return Quadratic(self.apart[np.ix_(free, free)], linear, self.value(opened), count)

    def evident_bound(self, deadline: Deadline) -> float:
        """As if each site were open together with those farthest from it."""
        size, most, others = len(self.linear), self.linear.copy(), self.count - 1
        for top in range(0, size if others else 0, _BLOCK):
            rows = self.apart[top : top + _BLOCK]
            if deadline.passed:
                most[top : top + _BLOCK] += others * rows.max(axis=1) / 2
            else:
                most[top : top + _BLOCK] += np.partition(rows, -others)[:, -others:].sum(axis=1) / 2
        return float(self.constant + np.sort(most)[size - self.count :].sum())


class Tangent(NamedTuple):
    """No plan has a value above ``slope @ x + intercept``."""

    slope: np.ndarray
    intercept: float

    @classmethod
    def at(cls, model: Quadratic, shift: float, point: np.ndarray) -> "Tangent":
        """The point must add up to the count."""
        used = np.flatnonzero(point)
        bent = point[used] @ model.apart[used] - shift * point
        return cls(bent + model.linear + shift / 2, float(model.constant - bent @ point / 2))

    def bounds(self, count: int) -> tuple[float, np.ndarray, np.ndarray]:
        """The bound on all plans, and on those in which each site is open, and closed."""
        ranked = -np.sort(-self.slope)
        bound = float(self.intercept + ranked[:count].sum())
        if_open = bound - np.maximum(ranked[count - 1] - self.slope, 0.0)
        return bound, if_open, bound - np.maximum(self.slope - ranked[count], 0.0)


def concave_shift(apart: np.ndarray, deadline: Deadline) -> float | None:
    """A shift with ``z @ apart @ z <= shift * z @ z`` for all z of sum 0; None if time ran out."""
    size, scale = len(apart), float(max(apart.max(), -apart.min())) or 1.0
    margin = 1e-13 * size * scale  # for rounding
    if size <= _DIRECT:
        return float(np.linalg.eigvalsh(_centred(apart, scale))[-1]) + margin
    shift = max(1.02 * _estimate(apart, deadline), 0.0) + 1e4 * margin
    while not deadline.passed:
        matrix = _centred(apart, scale)
        matrix *= -1.0
        matrix.flat[:: size + 1] += shift - margin
        if _positive_definite(matrix, deadline):
            return shift
        shift = max(2 * shift, 1e-3 * scale)
    return None


def _centred(apart: np.ndarray, scale: float) -> np.ndarray:
    """The same form on vectors of sum 0, with the eigenvalue -size·scale for the constant one."""
    mean = apart.mean(axis=0)
    centred = apart - mean
    centred -= (mean - mean.mean() + scale)[:, None]
    return centred


def _estimate(apart: np.ndarray, deadline: Deadline) -> float:
    """The largest eigenvalue on vectors of sum 0, from below, by the method of Lanczos."""
    size = len(apart)
    basis, images = np.full((_KRYLOV + 1, size), size**-0.5), np.empty((_KRYLOV, size))
    vector = np.random.default_rng(0).normal(size=size)
    for k in range(_KRYLOV):
        if deadline.passed:
            return 0.0
        for _ in range(2):
            vector = vector - basis[: k + 1] @ vector @ basis[: k + 1]
        basis[k + 1] = vector / (np.linalg.norm(vector) or 1.0)
        vector = images[k] = apart @ basis[k + 1]
    return float(np.linalg.eigvalsh(basis[1:] @ images.T)[-1])


def _positive_definite(matrix: np.ndarray, deadline: Deadline) -> bool:
    """Whether Cholesky's factorisation succeeds in time. It overwrites the matrix."""
    for top in range(0, len(matrix), _BLOCK):
        end = top + _BLOCK
        panel = matrix[top:, top:end] - matrix[top:, :top] @ matrix[top:end, :top].T
        try:
            factor = np.linalg.cholesky(panel[:_BLOCK])
        except np.linalg.LinAlgError:
            return False
        if deadline.passed:
            return False
        matrix[end:, top:end] = linalg.solve_triangular(factor, panel[_BLOCK:].T, lower=True).T
    return True


@kernel
def _transfer(
    apart: np.ndarray, shift: float, point: np.ndarray, slope: np.ndarray, flat: float, steps: int
) -> bool:
    """Move share from the site of least slope to that of most. True once they are within `flat`."""
    for _ in range(steps):
        up, down, most, least = -1, -1, -np.inf, np.inf
        for j in range(len(point)):
            if slope[j] > most and point[j] < 1:
                up, most = j, slope[j]
            if slope[j] < least and point[j] > 0:
                down, least = j, slope[j]
        if most - least <= flat:
            return True
        move, curvature = min(1 - point[up], point[down]), 2 * (apart[up, down] + shift)
        if curvature * move > most - least:
            move = (most - least) / curvature
        point[up] += move
        point[down] -= move
        for j in range(len(point)):
            slope[j] += move * (apart[up, j] - apart[down, j])
        slope[up] -= move * shift
        slope[down] += move * shift
    return False


def summit(model: Quadratic, shift: float, start: np.ndarray, deadline: Deadline) -> np.ndarray:
    """The fractional plan whose tangent gives about the least bound, by pairwise ascent."""
    point, size = start.astype(float), len(start)
    slope = Tangent.at(model, shift, point).slope
    flat, steps = 1e-6 * float(np.ptp(slope)), min(_SWEEPS * size, _SLICE // size + 1)
    for _ in range(_SWEEPS * size // steps):
        if _transfer(model.apart, shift, point, slope, flat, steps) or deadline.passed:
            break
    return point
