"""Today with split rows: a transportation problem, or an LP for several kinds of capacity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.solvers.capacitated.transport import transport
from geoloc.solvers.core.highs import Program, run_highs

_TIE = 1e-6  # what travel counts for beside the objective: enough to settle its ties
_STEEPEST = np.log(1e3)  # dearer trips than this, against those in use, are flattened
DUST = 1e-9  # of a row


class Assignment(NamedTuple):
    """Rows by sites, of which the last stands for being unserved and has room for all."""

    cost: np.ndarray  # of the whole row; dearer than the last site where a pair cannot be used
    amount: np.ndarray  # by kind of capacity and row
    room: np.ndarray  # by kind of capacity and site
    owed: np.ndarray  # the weight that counts, before any cost, if the row is unserved


def whole_shares(site: np.ndarray, sites: int) -> np.ndarray:
    return (site[:, None] == np.arange(sites)).astype(float)


def _unit_costs(rates: np.ndarray, costs: np.ndarray, unserved: float) -> np.ndarray:
    """Rates of about 1 in size, with travel to settle ties, and a column for being unserved."""
    routed = np.isfinite(costs)
    travel = costs / (costs.max(where=routed, initial=0.0) or 1.0)
    unit = np.where(routed, rates + _TIE * travel, 2 * unserved + 1)
    return np.column_stack([unit, np.full(len(unit), unserved)])


def gains(rates: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The unit costs where being unserved is free, and every rate is a gain."""
    return _unit_costs(rates / -rates.min(), costs, 2 * _TIE)


def serve_most(
    model: Assignment, logs: np.ndarray, deadline: Deadline
) -> tuple[Assignment, np.ndarray, np.ndarray]:
    """Price a model whose costs are still travel, and relax it. `logs` are those of the rates.

    Being unserved must cost more than any chain of moves, and an exponential's rates span more
    digits than that leaves. So rates are measured against the dearest in use, which may take a few
    tries to find, and those far above it are flattened.
    """
    costs, weight = model.cost, model.owed
    routed, level = np.isfinite(costs), -np.inf
    used = routed & (costs == costs.min(axis=1, keepdims=True))
    # Where rows take up room out of proportion to their weight, a chain may gain little weight.
    chain = 2 * (costs.shape[1] + 1) * (1 if (model.amount == weight).all() else 1e3)
    for attempt in range(5):
        dearest = logs.max(where=used, initial=-np.inf)
        if dearest == -np.inf:
            dearest = logs.min(where=np.isfinite(logs), initial=0.0)
        if attempt and -_STEEPEST / 2 <= dearest - level <= _STEEPEST:
            break
        level = dearest
        excess = np.where(routed, logs - level, 0.0)
        rates = np.exp(np.minimum(excess, _STEEPEST)) * np.maximum(excess - _STEEPEST + 1, 1.0)
        unit = _unit_costs(rates, costs, chain * (rates.max() + _TIE))
        model = model._replace(cost=unit * weight[:, None])
        price, share = relax(model, None, deadline)
        used = routed & (share[:, :-1] > DUST)
    return model, price, share


def relax(
    model: Assignment, price: np.ndarray | None, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray]:
    """The price of each site's room, and the best shares. `price` is a start."""
    cost, amount, room = np.ascontiguousarray(model.cost), model.amount, model.room
    for kind in range(len(amount)):  # of several kinds of capacity, often only one binds
        start = None if price is None else price[kind]
        _, found, flow = transport(
            cost, amount[kind].copy(), room[kind].copy(), start, np.inf, deadline
        )
        if deadline.passed:
            raise TimeoutError
        share = flow[:, :-1].T / flow[:, :-1].sum(axis=0)[:, None]
        if len(amount) == 1 or (amount @ share <= room * (1 + DUST)).all():
            return np.outer(np.arange(len(amount)) == kind, found), share
    return _relax_by_columns(model, share > 0, deadline)


def pair_program(model: Assignment, pairs: np.ndarray, integer: bool) -> Program:
    """A variable for each pair in the mask; a row for each demand row, then for each capacity."""
    (row, site), (rows, sites) = np.nonzero(pairs), pairs.shape
    each = np.arange(len(row))
    blocks = [sparse.csr_array((np.ones(len(row)), (row, each)), (rows, len(row)))]
    blocks += [sparse.csr_array((x[row], (site, each)), (sites, len(row))) for x in model.amount]
    low = np.append(np.ones(rows), np.full(model.room.size, -np.inf))
    high = np.append(np.ones(rows), model.room)
    matrix = sparse.vstack(blocks, format="csr")
    return Program(model.cost[pairs], matrix, low, high, high=np.inf, integer=integer)


def _relax_by_columns(
    model: Assignment, pairs: np.ndarray, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray]:
    """Column generation from these pairs, for several kinds of capacity."""
    rows, reduced = len(pairs), model.cost
    pairs[:, -1] = True
    while True:
        np.put_along_axis(pairs, np.argsort(reduced, axis=1)[:, :4], True, axis=1)
        result = run_highs(pair_program(model, pairs, False), deadline)
        if result.duals is None or result.solution is None:
            raise TimeoutError
        price = -result.duals[rows:].reshape(model.room.shape)
        reduced = model.cost + model.amount.T @ price - result.duals[:rows, None]
        reduced[pairs] = np.inf
        if (reduced >= -1e-12 * np.abs(model.cost[:, -1:])).all():
            share = np.zeros(pairs.shape)
            share[pairs] = result.solution.clip(0, 1)
            return price, share
