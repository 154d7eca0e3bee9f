"""Today under the plan's capacities: the existing sites alone, serving as much as fits.

Split rows make a transportation problem, which is solved exactly. Whole rows make a generalised
assignment problem: that solution is rounded site by site, and then improved. Work is counted, not
timed, so that today is the same in every run.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import require
from geoloc._native import kernel
from geoloc.costs import SparseCosts, lists_of
from geoloc.errors import InputError
from geoloc.model.accounts import Today, Trips, capacities_today, capacity_rules, trips_in
from geoloc.model.rules.sites import SiteRule
from geoloc.model.structure import LogSum, Sum
from geoloc.model.task import Task
from geoloc.model.trial import Flows, Trial
from geoloc.model.trips import Mixed, TripFunction, charges, reads_of, terms_of
from geoloc.solvers.capacitated.transport import transport
from geoloc.solvers.core.highs import Program, run_highs

_SECONDS = 20.0  # after which a plan is better off with no baseline
_TIE = 1e-6  # what travel counts for beside the objective: enough to settle its ties
_STEEPEST = np.log(1e3)  # dearer trips than this, against those in use, are flattened
_CORE_ROWS, _CORE_ROWS_BY_SITE = (
    1500,
    12,
)  # that rounding may move; more is slower, and hardly better
_PENALTIES = 8.0, 64.0  # for being unserved, in dearest trips, above the least that fills the sites
_NEARLY_ALL = 1e-3  # the share of the weight that may be left out to spare the rest absurd trips
_ROUNDING_CELLS = 2e7  # of all the relaxations while rounding; more gives fresher prices
_KNAPSACK_ITEMS, _KNAPSACK_STEPS = 40, 4096
_EXCHANGES = 50_000_000
_EXACT_PAIRS, _EXACT_NODES = 120, 100  # a larger MILP can take seconds to pack its last places
_DUST = 1e-9  # of a row


class _Assignment(NamedTuple):
    """Rows by sites, of which the last stands for being unserved and has room for all."""

    cost: np.ndarray  # of the whole row; dearer than the last site where a pair cannot be used
    amount: np.ndarray  # by kind of capacity and row
    room: np.ndarray  # by kind of capacity and site
    owed: np.ndarray  # the weight that counts, before any cost, if the row is unserved


def today_of(task: Task, plan: Trial | None = None) -> Today | None:
    """Who the existing sites serve; None where no capacity has a say in that.

    It is worked out once for all the variations of a task.
    """
    rules = capacity_rules(task) if task.free and task.existing.any() else []
    if not rules:
        return None
    aim = _aim(task)
    name = f"today {[id(rule) for rule in rules]} {task.serves_all} {task.split}"
    owner = task.problem if aim is None else task.objective
    today = task.shared(name, owner, lambda: (rules, _attempt(task, aim)))[1]
    if plan is None or aim is None or today.trips is None or (plan.open != task.existing).any():
        return today
    if len(rules) < sum(not isinstance(rule, SiteRule) for rule in task.rules):
        return today
    # The plan answers today's own question. Two near-best answers would show a change that is none.
    trips = trips_in(task, plan)
    trips = trips.only(np.isin(trips.row, task.rows))
    weight = task.problem.weight.to_numpy()
    ours, theirs = (weight[x.row] @ (x.share * (x.site < 0)) for x in (today.trips, trips))
    no_room = today.no_room + theirs - ours
    no_room = float(no_room) if no_room > _DUST * weight.sum() else 0.0
    return Today(trips, no_room, min(no_room, today.no_room_if_split))


def _aim(task: Task) -> TripFunction | LogSum | None:
    """The part of the objective that the allocation decides, if it is a sum over trips."""
    form = task.structure.objective
    if isinstance(form, Sum):
        return Mixed.of(tuple(x for x in terms_of(form.trips) if reads_of(x[1]) != {"nearest"}))
    return form if isinstance(form, LogSum) else None


def _attempt(task: Task, aim: TripFunction | LogSum | None) -> Today:
    """A plan that is solved is not lost for want of its baseline."""
    sites = np.flatnonzero(task.existing)
    try:
        require(
            80.0 * len(task.rows) * len(sites),
            f"Allocating {len(task.rows):,} demand rows to {len(sites):,} existing sites",
            "Use larger demand blocks.",
        )
        if isinstance(task.matrix, SparseCosts):
            costs = lists_of(task.matrix).block(sites)[task.rows]
        else:
            costs = np.asarray(task.matrix)[np.ix_(task.rows, sites)].astype(float)
        return _allocate(task, aim, costs, Deadline(_SECONDS))
    except InputError as error:
        return Today(None, note=str(error))
    except TimeoutError:
        note = "Allocating the demand to the existing sites took too long. Use larger blocks."
        return Today(None, note=note)


def _allocate(
    task: Task, aim: TripFunction | LogSum | None, costs: np.ndarray, deadline: Deadline
) -> Today:
    sites, weight, rows = np.flatnonzero(task.existing), task.weight, np.arange(len(costs))
    limits = capacities_today(task)[0]
    amount = np.array([one.amount for one in limits], float)
    total = amount.sum(axis=1, keepdims=True)
    room = np.hstack([np.minimum([one.high[sites] for one in limits], total), total])

    rates, optional = costs, False  # what a unit of weight pays for each trip
    if aim is not None and not isinstance(aim, LogSum):
        paid = charges(aim, costs, rows[:, None], True)
        unserved = charges(aim, np.full(len(rows), np.inf), rows, task.serves_all)[:, None]
        # A covering plan leaves out those whom it gains nothing by serving, and so does today.
        if optional := bool(np.isfinite(unserved).all()):
            paid = np.where(paid < unserved, paid - unserved, np.inf)
        rates, costs = paid / weight[:, None], np.where(np.isfinite(paid), costs, np.inf)
    wanted = np.isfinite(costs).any(axis=1)
    share = relaxed = _shares(np.where(wanted, costs.argmin(axis=1), len(sites)), len(sites) + 1)
    if (amount @ share > room * (1 + _DUST)).any():
        model = _Assignment(costs, amount, room, weight * (not optional))
        if optional:
            model = model._replace(cost=_gains(rates, costs) * weight[:, None])
            price, relaxed = _relax(model, None, deadline)
        else:
            with np.errstate(divide="ignore"):
                logs = aim.kappa * costs if isinstance(aim, LogSum) else np.log(rates - rates.min())
            model, price, relaxed = _serve_most(model, logs, deadline)
        share = relaxed
        if not task.split and (share.max(axis=1) < 1 - _DUST).any():
            share = _shares(_whole_rows(model, price, relaxed, deadline), len(sites) + 1)

    row, site = np.nonzero(share[:, :-1] > _DUST)
    row, site, part = Flows.of(row, site, share[row, site], len(rows))
    served = site >= 0
    trips = Trips(
        task.rows[row],
        np.where(served, sites[site], -1),
        part,
        np.where(served, costs[row, site], np.inf),
    )
    no_room = (weight * wanted)[row] @ (part * ~served)
    if_split = (weight * wanted) @ np.where(relaxed[:, -1] > 100 * _DUST, relaxed[:, -1], 0.0)
    return Today(trips, float(no_room), float(if_split))


def _shares(site: np.ndarray, sites: int) -> np.ndarray:
    return (site[:, None] == np.arange(sites)).astype(float)


def _unit_costs(rates: np.ndarray, costs: np.ndarray, unserved: float) -> np.ndarray:
    """Rates of about 1 in size, with travel to settle ties, and a column for being unserved."""
    routed = np.isfinite(costs)
    travel = costs / (costs.max(where=routed, initial=0.0) or 1.0)
    unit = np.where(routed, rates + _TIE * travel, 2 * unserved + 1)
    return np.column_stack([unit, np.full(len(unit), unserved)])


def _gains(rates: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The unit costs where being unserved is free, and every rate is a gain."""
    return _unit_costs(rates / -rates.min(), costs, 2 * _TIE)


def _serve_most(
    model: _Assignment, logs: np.ndarray, deadline: Deadline
) -> tuple[_Assignment, np.ndarray, np.ndarray]:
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
        price, share = _relax(model, None, deadline)
        used = routed & (share[:, :-1] > _DUST)
    return model, price, share


def _relax(
    model: _Assignment, price: np.ndarray | None, deadline: Deadline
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
        if len(amount) == 1 or (amount @ share <= room * (1 + _DUST)).all():
            return np.outer(np.arange(len(amount)) == kind, found), share
    return _relax_by_columns(model, share > 0, deadline)


def _program(model: _Assignment, pairs: np.ndarray, integer: bool) -> Program:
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
    model: _Assignment, pairs: np.ndarray, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray]:
    """Column generation from these pairs, for several kinds of capacity."""
    rows, reduced = len(pairs), model.cost
    pairs[:, -1] = True
    while True:
        np.put_along_axis(pairs, np.argsort(reduced, axis=1)[:, :4], True, axis=1)
        result = run_highs(_program(model, pairs, False), deadline)
        if result.duals is None or result.solution is None:
            raise TimeoutError
        price = -result.duals[rows:].reshape(model.room.shape)
        reduced = model.cost + model.amount.T @ price - result.duals[:rows, None]
        reduced[pairs] = np.inf
        if (reduced >= -1e-12 * np.abs(model.cost[:, -1:])).all():
            share = np.zeros(pairs.shape)
            share[pairs] = result.solution.clip(0, 1)
            return price, share


def _whole_rows(
    model: _Assignment, price: np.ndarray, relaxed: np.ndarray, deadline: Deadline
) -> np.ndarray:
    """One site for each row. In a large model, only those near a tie may leave their site."""
    cost, amount, room, owed = model
    site, count = relaxed.argmax(axis=1), cost.shape[1]
    two = np.partition(cost + amount.T @ price, 1, axis=1)[:, :2]
    order = np.lexsort(((two[:, 1] - two[:, 0]) / (amount.sum(axis=0) + _DUST), site))
    rank = np.empty(len(site), int)
    rank[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
    quota = max(_CORE_ROWS // count, _CORE_ROWS_BY_SITE) * np.where(site == count - 1, 20, 1)
    core = (rank < quota) | (relaxed.max(axis=1) < 1 - _DUST) | (len(site) <= _CORE_ROWS)
    room = np.maximum(room - [np.bincount(site, x * ~core, count) for x in amount], 0.0)
    rest = _Assignment(cost[core], amount[:, core], room, owed[core])
    site[core] = _round(rest, price, relaxed[core], _NEARLY_ALL * owed.sum(), deadline)
    return site


def _round(
    model: _Assignment, price: np.ndarray, relaxed: np.ndarray, slack: float, deadline: Deadline
) -> np.ndarray:
    """The best of a few roundings, each improved.

    Where the sites cannot hold everyone, filling their very last places would fetch rows from
    across the map. So the penalty for being unserved starts low, and rises only until the weight
    served is within `slack` of the relaxation's.
    """
    cost, amount, room, owed = model
    last, short = cost.shape[1] - 1, owed @ relaxed[:, -1]
    fits = (amount[:, :, None] <= room[:, None] * (1 + _DUST)).all(axis=0)
    usable = fits & (cost <= cost[:, -1:])
    plain = model._replace(cost=np.where(usable, cost, np.inf))
    plain.cost[owed > 0, -1] = 0.0  # the weight served is compared first, and needs no penalty
    small, found = usable.sum() <= _EXACT_PAIRS, []

    def by_site(cost: np.ndarray, price: np.ndarray) -> np.ndarray:
        barred = model._replace(cost=np.where(usable, cost, 2 * cost[:, -1:] + 1))
        return _round_by_site(barred, price, deadline)

    if not small and short > _DUST * owed.sum() and len(amount) == 1 and (amount == owed).all():
        unserved = cost[0, -1] / owed[0]
        full = price > unserved / 2
        least = price.min(where=full, initial=unserved)
        for cut in (least - penalty for penalty in _PENALTIES if penalty < least):
            cheaper = np.column_stack([cost[:, :-1], (unserved - cut) * owed])
            found.append(site := by_site(cheaper, price - full * cut))
            _improve(_Assignment(np.where(usable, cheaper, np.inf), amount, room, 0 * owed), site)
            if owed @ (site == last) <= short + slack:
                return site
    found.append(np.where(relaxed.max(axis=1) > 1 - _DUST, relaxed.argmax(axis=1), last))
    if len(amount) == 1:
        found.append(by_site(cost, price))
    for site in found:
        _improve(plain, site)
    site = min(found, key=lambda site: _score(plain, site))
    return _exactly(plain, site, deadline) if small else site


def _score(model: _Assignment, site: np.ndarray) -> tuple[float, float]:
    """The weight unserved, to within rounding, and then the cost."""
    lost = model.owed @ (site == model.cost.shape[1] - 1) / (model.owed.sum() or 1.0)
    return round(lost, 11), model.cost[np.arange(len(site)), site].sum()


def _round_by_site(model: _Assignment, price: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Fill the dearest sites with whole rows, relax what is left, and so on outwards."""
    cost, (amount,), room, _ = model
    rows, sites = np.arange(len(cost)), np.arange(cost.shape[1])
    site = np.full(len(rows), sites[-1])
    rounds = max(1, int(_ROUNDING_CELLS / cost.size))
    while len(rows) and len(sites) > 1:
        left = _Assignment(cost[np.ix_(rows, sites)], amount[None, rows], room[:, sites], rows)
        price, share = _relax(left, price, deadline)
        shared = share[share.max(axis=1) < 1 - _DUST, :-1].any(axis=0)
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
    step = 1.0 if exact else room / _KNAPSACK_STEPS or _DUST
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


def _improve(model: _Assignment, site: np.ndarray) -> None:
    """Move rows until no move helps, or the work is spent."""
    loads = [np.bincount(site, amount, model.cost.shape[1]) for amount in model.amount]
    model, work = model._replace(room=model.room * (1 + _DUST / 10) - loads), 0
    model.room[:, -1] = np.inf
    while work < _EXCHANGES:
        members = np.argsort(site, kind="stable")
        starts = np.searchsorted(site[members], np.arange(model.cost.shape[1] + 1))
        moves, done = _exchange(model, site, members, starts)
        work = work + done if moves else _EXCHANGES


@kernel
def _fits(model: _Assignment, site: int, coming: int, going: int) -> bool:
    for kind in range(len(model.amount)):
        freed = model.amount[kind, going] if going >= 0 else 0.0
        if model.amount[kind, coming] > model.room[kind, site] + freed:
            return False
    return True


@kernel
def _exchange(
    model: _Assignment, site: np.ndarray, members: np.ndarray, starts: np.ndarray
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


def _exactly(model: _Assignment, site: np.ndarray, deadline: Deadline) -> np.ndarray:
    """A small model's MILP: first for the weight served, and then for the cost."""
    pairs = np.isfinite(model.cost)
    row, column = np.nonzero(pairs)
    program, lost = _program(model, pairs, True), model.owed[row] * (column == pairs.shape[1] - 1)
    matrix = sparse.vstack([program.matrix, sparse.csr_array(lost[None])], format="csr")
    for goal in (lost, program.cost):
        start = (site[row] == column).astype(float)
        if not start @ goal:
            continue
        sides = np.append(program.row_low, -np.inf), np.append(program.row_high, lost @ start)
        options = {"mip_max_nodes": _EXACT_NODES, "mip_pscost_minreliable": 0}
        result = run_highs(Program(goal, matrix, *sides), deadline, start=start, options=options)
        if result.solution is not None and len(found := column[result.solution > 0.5]) == len(site):
            fits = model.amount @ _shares(found, pairs.shape[1]) <= model.room * (1 + _DUST)
            if fits.all() and _score(model, found) < _score(model, site):
                site = found
    return site
