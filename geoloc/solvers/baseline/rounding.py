"""Today with whole rows, rounded from the relaxation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.solvers.baseline.exchange import improve
from geoloc.solvers.baseline.relaxation import (
    DUST,
    Assignment,
    pair_program,
    relax,
    whole_shares,
)
from geoloc.solvers.core.highs import Program, run_highs

# The rows that rounding may move. More is slower, and hardly better.
_CORE_ROWS, _CORE_ROWS_BY_SITE = 1500, 12
_PENALTIES = 8.0, 64.0  # for being unserved, in dearest trips, above the least that fills the sites
_NEARLY_ALL = 1e-3  # the share of the weight that may be left out to spare the rest absurd trips
_ROUNDING_CELLS = 2e7  # of all the relaxations while rounding; more gives fresher prices
_KNAPSACK_ITEMS, _KNAPSACK_STEPS = 40, 4096
_EXACT_PAIRS, _EXACT_NODES = 120, 100  # a larger MILP can take seconds to pack its last places


def whole_rows(
    model: Assignment, price: np.ndarray, relaxed: np.ndarray, deadline: Deadline
) -> np.ndarray:
    """One site for each row. In a large model, only those near a tie may leave their site."""
    cost, amount, room, owed = model
    site, count = relaxed.argmax(axis=1), cost.shape[1]
    two = np.partition(cost + amount.T @ price, 1, axis=1)[:, :2]
    order = np.lexsort(((two[:, 1] - two[:, 0]) / (amount.sum(axis=0) + DUST), site))
    rank = np.empty(len(site), int)
    rank[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
    quota = max(_CORE_ROWS // count, _CORE_ROWS_BY_SITE) * np.where(site == count - 1, 20, 1)
    core = (rank < quota) | (relaxed.max(axis=1) < 1 - DUST) | (len(site) <= _CORE_ROWS)
    room = np.maximum(room - [np.bincount(site, x * ~core, count) for x in amount], 0.0)
    rest = Assignment(cost[core], amount[:, core], room, owed[core])
    site[core] = _round(rest, price, relaxed[core], _NEARLY_ALL * owed.sum(), deadline)
    return site


def _round(
    model: Assignment, price: np.ndarray, relaxed: np.ndarray, slack: float, deadline: Deadline
) -> np.ndarray:
    """The best of a few roundings, each improved.

    Where the sites cannot hold everyone, filling their very last places would fetch rows from
    across the map. So the penalty for being unserved starts low, and rises only until the weight
    served is within `slack` of the relaxation's.
    """
    cost, amount, room, owed = model
    last, short = cost.shape[1] - 1, owed @ relaxed[:, -1]
    fits = (amount[:, :, None] <= room[:, None] * (1 + DUST)).all(axis=0)
    usable = fits & (cost <= cost[:, -1:])
    plain = model._replace(cost=np.where(usable, cost, np.inf))
    plain.cost[owed > 0, -1] = 0.0  # the weight served is compared first, and needs no penalty
    small, found = usable.sum() <= _EXACT_PAIRS, []

    def by_site(cost: np.ndarray, price: np.ndarray) -> np.ndarray:
        barred = model._replace(cost=np.where(usable, cost, 2 * cost[:, -1:] + 1))
        return _round_by_site(barred, price, deadline)

    if not small and short > DUST * owed.sum() and len(amount) == 1 and (amount == owed).all():
        unserved = cost[0, -1] / owed[0]
        full = price > unserved / 2
        least = price.min(where=full, initial=unserved)
        for cut in (least - penalty for penalty in _PENALTIES if penalty < least):
            cheaper = np.column_stack([cost[:, :-1], (unserved - cut) * owed])
            found.append(site := by_site(cheaper, price - full * cut))
            improve(Assignment(np.where(usable, cheaper, np.inf), amount, room, 0 * owed), site)
            if owed @ (site == last) <= short + slack:
                return site
    found.append(np.where(relaxed.max(axis=1) > 1 - DUST, relaxed.argmax(axis=1), last))
    if len(amount) == 1:
        found.append(by_site(cost, price))
    for site in found:
        improve(plain, site)
    site = min(found, key=lambda site: _score(plain, site))
    return _exactly(plain, site, deadline) if small else site


def _score(model: Assignment, site: np.ndarray) -> tuple[float, float]:
    """The weight unserved, to within rounding, and then the cost."""
    lost = model.owed @ (site == model.cost.shape[1] - 1) / (model.owed.sum() or 1.0)
    return round(lost, 11), model.cost[np.arange(len(site)), site].sum()


def _round_by_site(model: Assignment, price: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Fill the dearest sites with whole rows, relax what is left, and so on outwards."""
    cost, (amount,), room, _ = model
    rows, sites = np.arange(len(cost)), np.arange(cost.shape[1])
    site = np.full(len(rows), sites[-1])
    rounds = max(1, int(_ROUNDING_CELLS / cost.size))
    while len(rows) and len(sites) > 1:
        left = Assignment(cost[np.ix_(rows, sites)], amount[None, rows], room[:, sites], rows)
        price, share = relax(left, price, deadline)
        shared = share[share.max(axis=1) < 1 - DUST, :-1].any(axis=0)
        if not shared.any():
            site[rows] = sites[share.argmax(axis=1)]
            break
        order = np.lexsort((-price[0, :-1], ~shared))
        batch = order[: -(-len(order) // rounds)]
        rounds -= 1
        priced = (left.cost + left.amount.T @ price).T.copy()
        free, best = np.ones(len(rows), bool), priced.argmin(axis=0)
        for j in batch:
            priced[j] = np.inf
            best[best == j] = priced[:, best == j].argmin(axis=0)
            gain = (priced[best, np.arange(len(rows))] - left.cost[:, j]) * free
            gain[left.cost[:, j] > left.cost[:, -1]] = 0.0
            taken = _knapsack(gain, amount[rows], left.room[0, j])
            site[rows[taken]], free[taken] = sites[j], False
        rows, sites, price = rows[free], np.delete(sites, batch), np.delete(price, batch, axis=1)
    return site


def _knapsack(gain: np.ndarray, amount: np.ndarray, room: float) -> np.ndarray:
    """Items that fit and gain much: the best choice among those around the greedy cut."""
    items = np.flatnonzero(gain > 0)
    items = items[np.argsort(amount[items] / gain[items], kind="stable")]
    cut = int(np.searchsorted(amount[items].cumsum(), room, "right"))
    if cut == len(items):
        return items
    first = max(0, cut - _KNAPSACK_ITEMS // 2)
    taken, core = items[:first].tolist(), items[first : first + _KNAPSACK_ITEMS]
    room -= amount[taken].sum()
    exact = room <= _KNAPSACK_STEPS and not (amount[core] % 1).any()
    step = 1.0 if exact else room / _KNAPSACK_STEPS or DUST
    sizes, left = np.ceil(np.minimum(amount[core] / step, 1e9)).astype(int), int(room / step)
    best, used = np.zeros(left + 1), np.zeros((len(core), left + 1), bool)
    for k in np.flatnonzero(sizes <= left).tolist():
        offer = best[: left + 1 - sizes[k]] + gain[core[k]]
        used[k, sizes[k] :] = offer > best[sizes[k] :]
        best[sizes[k] :] = np.maximum(best[sizes[k] :], offer)
    for k in reversed(range(len(core))):
        if used[k, left]:
            taken.append(core[k])
            left -= sizes[k]
    return np.array(taken, int)


def _exactly(model: Assignment, site: np.ndarray, deadline: Deadline) -> np.ndarray:
    """A small model's MILP: first for the weight served, and then for the cost."""
    pairs = np.isfinite(model.cost)
    row, column = np.nonzero(pairs)
    program, lost = (
        pair_program(model, pairs, True),
        model.owed[row] * (column == pairs.shape[1] - 1),
    )
    matrix = sparse.vstack([program.matrix, sparse.csr_array(lost[None])], format="csr")
    for goal in (lost, program.cost):
        start = (site[row] == column).astype(float)
        if not start @ goal:
            continue
        sides = np.append(program.row_low, -np.inf), np.append(program.row_high, lost @ start)
        options = {"mip_max_nodes": _EXACT_NODES, "mip_pscost_minreliable": 0}
        result = run_highs(Program(goal, matrix, *sides), deadline, start=start, options=options)
        if result.solution is not None and len(found := column[result.solution > 0.5]) == len(site):
            fits = model.amount @ whole_shares(found, pairs.shape[1]) <= model.room * (1 + DUST)
            if fits.all() and _score(model, found) < _score(model, site):
                site = found
    return site
