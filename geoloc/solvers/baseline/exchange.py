"""Local search on an allocation of whole rows."""

from __future__ import annotations

import numpy as np

from geoloc._native import kernel
from geoloc.solvers.baseline.relaxation import (
    DUST,
    Assignment,
)

_EXCHANGES = 50_000_000


def improve(model: Assignment, site: np.ndarray) -> None:
    """Move rows until no move helps, or the work is spent."""
    loads = [np.bincount(site, amount, model.cost.shape[1]) for amount in model.amount]
    model, work = model._replace(room=model.room * (1 + DUST / 10) - loads), 0
    model.room[:, -1] = np.inf
    while work < _EXCHANGES:
        members = np.argsort(site, kind="stable")
        starts = np.searchsorted(site[members], np.arange(model.cost.shape[1] + 1))
        moves, done = _exchange(model, site, members, starts)
        work = work + done if moves else _EXCHANGES


@kernel
def _fits(model: Assignment, site: int, coming: int, going: int) -> bool:
    for kind in range(len(model.amount)):
        freed = model.amount[kind, going] if going >= 0 else 0.0
        if model.amount[kind, coming] > model.room[kind, site] + freed:
            return False
    return True


@kernel
def _exchange(
    model: Assignment, site: np.ndarray, members: np.ndarray, starts: np.ndarray
) -> tuple[int, int]:
    """Offer each row its better sites, where it may push one row out. Returns moves and work.

    The row that is pushed out takes the first one's place, or its own best site with room. The
    model's room is what is spare, and is kept up to date.
    """
    cost, amount, spare, owed = model
    rows, last = cost.shape[0], cost.shape[1] - 1
    refuge, moves, work = np.full(rows, last), 0, cost.size
    for i in range(rows):
        least = np.inf if owed[i] else cost[i, last]
        for j in range(last):
            if j != site[i] and cost[i, j] < least and _fits(model, j, i, -1):
                refuge[i], least = j, cost[i, j]
    for i in range(rows):
        a = site[i]
        won = owed[i] * (a == last)
        best, target, pushed, to = (0.0, -1e-12 * abs(cost[i, a])), -1, -1, -1
        for b in range(last):
            change = cost[i, b] - cost[i, a]
            if work > _EXCHANGES or change == np.inf or (change >= 0 and not won):
                continue
            if _fits(model, b, i, -1):
                if (-won, change) < best:
                    best, target, pushed = (-won, change), b, -1
                continue
            work += starts[b + 1] - starts[b]
            for k in members[starts[b] : starts[b + 1]]:
                if site[k] != b or not _fits(model, b, i, k):
                    continue
                for c in (a, refuge[k]):
                    score = owed[k] * (c == last) - won, change + cost[k, c] - cost[k, b]
                    if c == b or score[1] == np.inf or score >= best:
                        continue
                    if _fits(model, c, k, i if c == a else -1):
                        best, target, pushed, to = score, b, k, c
        for row, new in ((i, target), (pushed, to)):
            if row >= 0 and new >= 0:
                for kind in range(len(amount)):
                    spare[kind, site[row]] += amount[kind, row]
                    spare[kind, new] -= amount[kind, row]
                site[row] = new
                moves += 1
    return moves, work
