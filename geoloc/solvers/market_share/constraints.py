"""Linear constraints on sites, in a form that kernels can restrict, propagate and project on."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._native import kernel

CLOSED, OPEN, FREE = 0, 1, 2
ROUNDING = 1e-11  # by how much a constraint may be passed

_CHECK = 4  # a projection looks at rows without a multiplier once in this many sweeps
_MET = 1e-7  # and leaves a row alone that is this near to its limit
_NEAR = 0.01  # from here, one full Newton step is enough
_NUDGE = 0.1  # how fast the multiplier of a row rises that cannot be met
_EDGE = 1e-9  # a site this near to 0 or 1 moves at once


class Constraints(NamedTuple):
    """``matrix @ open <= limits``, with the matrix in compressed rows.

    Indices are unsigned, which spares the kernels a test for negative ones at every access.
    """

    starts: np.ndarray
    sites: np.ndarray
    values: np.ndarray
    limits: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array, limits: np.ndarray) -> "Constraints":
        starts, sites = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)
        return cls(starts, sites, matrix.data.astype(float), limits.astype(float))

    def restricted(self, sites: np.ndarray, state: np.ndarray) -> tuple["Constraints", np.ndarray]:
        """The rows that can still bind, and their positions, when only `sites` may change.

        The others stay open if `state` says so, and are otherwise closed.
        """
        position = np.full(len(state), -1)
        position[sites] = np.arange(len(sites))
        *arrays, kept = _restrict(self, position, state)
        return Constraints(*arrays), kept


@kernel
def _restrict(rows: Constraints, position: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, ...]:
    size = len(rows.limits)
    starts, kept, limits = np.zeros(size + 1, np.uint64), np.empty(size, np.int64), np.empty(size)
    sites, values = np.empty(len(rows.sites), np.uint32), np.empty(len(rows.sites))
    count = 0
    for r in range(size):
        end, limit, most = np.int64(starts[count]), rows.limits[r], 0.0
        for k in range(rows.starts[r], rows.starts[r + 1]):
            site, value = rows.sites[k], rows.values[k]
            if position[site] >= 0:
                sites[end], values[end] = position[site], value
                most += max(value, 0.0)
                end += 1
            elif state[site] == OPEN:
                limit -= value
        if most > limit + ROUNDING:
            starts[count + 1], limits[count], kept[count] = end, limit, r
            count += 1
    end = np.int64(starts[count])
    return starts[: count + 1], sites[:end], values[:end], limits[:count], kept[:count]


@kernel
def propagate(rows: Constraints, state: np.ndarray) -> bool:
    """Fix each free site that some row leaves no choice. False if a row cannot hold."""
    changed = True
    while changed:
        changed = False
        for r in range(len(rows.limits)):
            room = rows.limits[r] + ROUNDING
            for k in range(rows.starts[r], rows.starts[r + 1]):
                own = state[rows.sites[k]]
                if own == OPEN or (own == FREE and rows.values[k] < 0):
                    room -= rows.values[k]
            if room < 0:
                return False
            for k in range(rows.starts[r], rows.starts[r + 1]):
                if abs(rows.values[k]) > room and state[rows.sites[k]] == FREE:
                    state[rows.sites[k]] = OPEN if rows.values[k] < 0 else CLOSED
                    changed = True
    return True


@kernel
def charges(rows: Constraints, multipliers: np.ndarray, size: int) -> np.ndarray:
    """``multipliers @ matrix``."""
    total = np.zeros(size)
    for r in range(len(multipliers)):
        if multipliers[r]:
            for k in range(rows.starts[r], rows.starts[r + 1]):
                total[rows.sites[k]] += multipliers[r] * rows.values[k]
    return total


@kernel
def project(
    rows: Constraints, multipliers: np.ndarray, x: np.ndarray, step: np.ndarray, sweeps: int
) -> None:
    """Move `x` towards the nearest point from 0 to 1 that obeys the rows, by Hildreth's method.

    A site's squared distance counts ``1/step``. The multipliers are a warm start, and are updated.
    """
    charged = charges(rows, multipliers, len(x))
    for j in range(len(x)):
        x[j] -= step[j] * charged[j]
    for sweep in range(sweeps):
        moved, every = False, sweep % _CHECK == 0
        for r in range(len(multipliers)):
            if every or multipliers[r] > 0:
                before, multipliers[r] = multipliers[r], _settle(rows, r, multipliers[r], x, step)
                moved |= multipliers[r] != before
        if every and not moved:
            break
    for j in range(len(x)):
        x[j] = min(max(x[j], 0.0), 1.0)


@kernel
def _settle(rows: Constraints, r: int, multiplier: float, x: np.ndarray, step: np.ndarray) -> float:
    """One row's new multiplier, by Newton steps that end where another site starts to move."""
    begin, end = rows.starts[r], rows.starts[r + 1]
    for _ in range(1 + np.int64(end - begin)):
        excess = -rows.limits[r]
        for k in range(begin, end):
            excess += rows.values[k] * min(max(x[rows.sites[k]], 0.0), 1.0)
        if excess < _MET and (multiplier == 0 or excess > -_MET):
            break
        sign, slope, reach = (1.0, 0.0, np.inf) if excess > 0 else (-1.0, 0.0, multiplier)
        for k in range(begin, end):
            site = rows.sites[k]
            speed = sign * rows.values[k] * step[site]
            ahead = x[site] if speed > 0 else 1 - x[site]
            if ahead > 1 + _EDGE:
                reach = min(reach, (ahead - 1) / abs(speed))
            elif ahead > 0:
                slope += abs(speed * rows.values[k])
        change = min(abs(excess) / slope, reach)
        # If these sites cannot satisfy the row, a higher multiplier makes others attractive.
        stuck = change == np.inf
        change = _NUDGE * excess / step[0] if stuck else sign * change
        multiplier += change
        for k in range(begin, end):
            x[rows.sites[k]] -= change * step[rows.sites[k]] * rows.values[k]
        if stuck or (abs(change) < reach and abs(excess) < _NEAR):
            break
    return multiplier
