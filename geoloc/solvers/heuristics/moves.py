"""The compiled moves of the annealing. Each is scored from only the rows that it changes."""

from typing import NamedTuple

import numpy as np

from geoloc._native import inner_kernel, kernel
from geoloc.solvers.core.side import flip
from geoloc.solvers.heuristics.landscape import (
    LOAD,
    LOG_SUM,
    LONGEST,
    SUM,
    Landscape,
    Tables,
    Terms,
)

_MODULUS = 2_147_483_647  # of the Park-Miller generator
_FAR_MOVES = 0.15  # the share of moves that take a site anywhere, and not to a neighbour
_ROW_MOVES = 0.98  # the share of moves that keep the sites, where rows are free to go elsewhere


class Plan(NamedTuple):
    """The open sites, each row's site and its second choice, and the changes of one move."""

    open: np.ndarray
    members: np.ndarray  # the open sites in front, and their number last
    site: np.ndarray
    cost: np.ndarray
    second: np.ndarray
    changes: np.ndarray  # rows, and their new sites
    excess: np.ndarray  # of the side constraints
    best: np.ndarray  # the best plan's sites
    best_site: np.ndarray


class Totals(NamedTuple):
    """What a plan is scored from. Each has the present value first, and then a move's."""

    sums: np.ndarray  # the last two are the longest trip, and the side constraints' violation
    loads: np.ndarray
    histogram: np.ndarray
    pulls: np.ndarray  # each row's total pull, and that times the cost


class Control(NamedTuple):
    """The penalty on each kind of violation, and the tallies that steer the annealing."""

    penalty: np.ndarray  # for each rule's sum, the loads and the side constraints
    violation: np.ndarray  # present, and a move's
    broken: np.ndarray  # how many moves found each violated
    tally: np.ndarray  # uphill moves, those taken, their total rise; the best violation and value
    temperature: float
    softness: float
    free: bool


@inner_kernel
def _shift(tables: Tables, plan: Plan, totals: Totals, count: int) -> None:
    """Put the totals of the rows' changes in the move's place."""
    sums, loads, bins, trips = totals.sums[1], totals.loads[1], totals.histogram[1], tables.trips
    rows, to, site = plan.changes[0], plan.changes[1], plan.site
    for k in range(len(tables.sums)):
        table, owner, change = tables.sums[k], tables.owners[k, 0], 0.0
        for c in range(count):
            if tables.owners[k, rows[c]] != owner:
                sums[owner] += change
                owner, change = tables.owners[k, rows[c]], 0.0
            change += table[to[c], rows[c]] - table[site[rows[c]], rows[c]]
        sums[owner] += change
    longest, shortened = 0.0, False
    for c in range(count):
        i, new = rows[c], trips[to[c], rows[c]]
        longest, shortened = max(longest, new), shortened or plan.cost[i] >= sums[-2]
        for k in range(2 * tables.loaded):
            loads[k, site[i]] -= tables.amounts[k, i]
            loads[k, to[c]] += tables.amounts[k, i]
        for sign in range(-1, 2 if tables.bin_width else -1, 2):
            spot = min((new if sign > 0 else plan.cost[i]) / tables.bin_width, bins.shape[1] - 2.0)
            low, part = int(spot), sign * (spot - int(spot))
            bins[0, low] += sign - part
            bins[0, low + 1] += part
            bins[1, low] += (sign - part) * tables.amounts[0, i]
            bins[1, low + 1] += part * tables.amounts[0, i]
    c = 0
    for i in range(len(site) if shortened else 0):
        if c < count and rows[c] == i:
            c += 1
        else:
            longest = max(longest, plan.cost[i])
    sums[-2] = longest if shortened else max(longest, sums[-2])


@inner_kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    a = b = c = d = 0.0  # four sums, since one must wait for each addition
    size = np.uint64(len(left))
    for i in range(np.uint64(len(left) - len(left) % 4), size):
        a += left[i] * right[i]
    for i in range(len(left) // 4):
        a, b = a + left[4 * i] * right[4 * i], b + left[4 * i + 1] * right[4 * i + 1]
        c, d = c + left[4 * i + 2] * right[4 * i + 2], d + left[4 * i + 3] * right[4 * i + 3]
    return a + b + c + d


@inner_kernel
def _spread(tables: Tables, plan: Plan, totals: Totals, into: int, out: int) -> None:
    """Under gravity, work out the loads and expected costs once these sites have changed."""
    now, new, pull, trips = totals.pulls[0], totals.pulls[1], tables.pull, tables.trips
    gain, loss = 1.0 * (into >= 0), 1.0 * (out >= 0)
    for i in range(len(plan.site)):
        more, less = gain * pull[into, i], loss * pull[out, i]
        new[0, i] = max(now[0, i] + more - less, 1e-14 * now[0, i] + 1e-200)
        new[1, i] = now[1, i] + more * trips[into, i] - less * trips[out, i]
    for k in range(2 if len(tables.limits[0]) else tables.loaded):
        for i in range(len(plan.site)):
            new[2, i] = tables.amounts[k, i] / new[0, i]
        for j in plan.members[: plan.members[-1]]:
            totals.loads[1, k, j] = _dot(pull[j], new[2])
    for i in range(len(plan.site)):
        new[2, i] = new[1, i] / new[0, i] - now[1, i] / max(now[0, i], 1e-200)
    for k in range(len(tables.rates)):
        totals.sums[1, k] += _dot(tables.rates[k], new[2])


@inner_kernel
def _score(
    terms: Terms, tables: Tables, plan: Plan, totals: Totals, control: Control
) -> tuple[float, float]:
    """The move's value, and the smoother one that guides the search. Notes its violations."""
    sums, loads, bins = totals.sums[1], totals.loads[1], totals.histogram[1]
    violation, members = control.violation[1], plan.members[: plan.members[-1]]
    for k in range(tables.rules, len(tables.site_sums)):
        violation[k - tables.rules] = sums[k] if sums[k] > 1e-9 else 0.0
    violation[-2], violation[-1] = 0.0, sums[-1] if sums[-1] > 1e-10 else 0.0
    for j in members[: len(members) if len(tables.limits[0]) else 0]:
        violation[-2] += max(
            loads[1, j] - tables.limits[1, j], tables.limits[0, j] - loads[1, j], 0
        )
    linear, norm, smooth_linear, smooth_norm = 0.0, 0.0, 0.0, 0.0
    for t in range(len(terms.kind)):
        loss = smoothing = 0.0
        if terms.kind[t] == SUM:
            loss = sums[terms.place[t]]
        elif terms.kind[t] == LOG_SUM:
            loss = np.log(max(sums[terms.place[t]], 1e-300)) / terms.kappa[t]
        elif terms.kind[t] == LONGEST:
            loss = sums[-2]
        elif terms.kind[t] == LOAD:  # the largest load alone would not show progress on the others
            mean = squares = 0.0
            for j in members:
                loss, mean = max(loss, loads[0, j]), mean + loads[0, j] / len(members)
            for j in members:
                squares += max(loads[0, j] - mean, 0.0) ** 2
            smoothing = control.softness * (mean + np.sqrt(squares) - loss)
        else:
            below = shortfall = weight = 0.0
            for b in range(bins.shape[1]):
                loss += bins[1, b] * shortfall
                below, weight = below + bins[0, b], weight + bins[1, b]
                shortfall += below
            loss *= tables.bin_width / weight
        own = max(terms.factor[t] * loss + terms.offset[t], 0.0)
        smooth = max(terms.factor[t] * (loss + smoothing) + terms.offset[t], 0.0)
        if terms.power == 2:
            norm, smooth_norm = np.hypot(norm, own), np.hypot(smooth_norm, smooth)
        elif terms.power == 1:  # a plan that beats an ideal is worth finding too
            norm += terms.factor[t] * loss
            smooth_norm += terms.factor[t] * (loss + smoothing)
        else:
            norm, smooth_norm = max(norm, own), max(smooth_norm, smooth)
        linear += terms.linear[t] * loss
        smooth_linear += terms.linear[t] * (loss + smoothing)
    guide = smooth_norm + smooth_linear
    for k in range(len(violation)):
        guide += control.penalty[k] * violation[k]
    return norm + linear, guide


@inner_kernel
def _toggle(plan: Plan, site: int) -> None:
    members, size = plan.members, plan.members[-1]
    plan.open[site] = not plan.open[site]
    members[-1] += 1 if plan.open[site] else -1
    if plan.open[site]:
        members[size] = site
    for k in range(0 if plan.open[site] else size):
        if members[k] == site:
            members[k] = members[size - 1]


@inner_kernel
def _rows_changed(trips: np.ndarray, plan: Plan, into: int, out: int, free: bool) -> int:
    """List the rows that change their site as one opens and another closes; -1 is neither."""
    site, cost, second, offer = plan.site, plan.cost, plan.second, trips[into]
    rows, to, count = plan.changes[0], plan.changes[1], 0
    entering = into >= 0 and not free
    for i in range(len(site)):  # without a branch, which could not be predicted
        rows[count] = i
        count += (site[i] == out) | (entering & (offer[i] <= cost[i]))
    kept = 0
    for c in range(count):
        i = rows[c]
        other = second[i] if site[i] == out else site[i]
        held = trips[other, i]
        wins = into >= 0 and (free or offer[i] < held or (offer[i] == held and into < other))
        rows[kept], to[kept] = i, into if wins else other
        kept += to[kept] != site[i]
    return kept


@inner_kernel
def _rank(trips: np.ndarray, plan: Plan, into: int, out: int) -> None:
    """Bring each row's second choice up to date; for every row if neither site is given."""
    for i in range(len(plan.site)):
        own, second = plan.site[i], plan.second[i]
        if into == out or second == out or second == own or own == into:  # noqa: SIM109
            second, least = len(trips) - 1, trips[-1, i]
            for k in range(plan.members[-1]):
                j = plan.members[k]
                if j != own and (trips[j, i] < least or (trips[j, i] == least and j < second)):
                    second, least = j, trips[j, i]
        elif into >= 0 and trips[into, i] <= trips[second, i]:
            second = into if trips[into, i] < trips[second, i] else min(into, second)
        plan.second[i] = second


@inner_kernel
def _copy(totals: Totals, plan: Plan, source: int, target: int) -> None:
    for k in range(totals.sums.shape[1]):
        totals.sums[target, k] = totals.sums[source, k]
    for k in range(2):
        for j in plan.members[: plan.members[-1]]:
            totals.loads[target, k, j] = totals.loads[source, k, j]
        for b in range(totals.histogram.shape[2]):
            totals.histogram[target, k, b] = totals.histogram[source, k, b]
        for i in range(totals.pulls.shape[2] if target == 0 else 0):
            totals.pulls[0, k, i] = totals.pulls[1, k, i]


@kernel
def walk(
    land: Landscape, plan: Plan, totals: Totals, control: Control, moves: int, random: int
) -> None:
    """Try some moves from a plan whose present totals are right, and keep the best plan met."""
    terms, tables, (movable, counted, neighbours, low, high), side = land
    tally, members, draws = control.tally, plan.members, np.empty(5)
    energy, standing, count = np.inf, 0.0, 0  # the plan's guiding value, violation and count
    _rank(tables.trips, plan, np.int64(-1), np.int64(-1))
    for j in members[: members[-1]]:
        count += counted[j]
    for move in range(moves + 1):
        for k in range(len(draws)):
            random = random * 48271 % _MODULUS
            draws[k] = random / _MODULUS
        into = out = np.int64(-1)
        after = count
        changed, rise = np.int64(0), -control.temperature * np.log(draws[4])
        _copy(totals, plan, np.int64(0), np.int64(1))
        if move and control.free and draws[0] < _ROW_MOVES:
            i = int(draws[1] * len(plan.site))
            to = plan.second[i] if draws[0] < 0.5 else members[int(draws[2] * members[-1])]
            plan.changes[0, 0], plan.changes[1, 0], changed = i, to, np.int64(1)
            if to == plan.site[i] or not (to == len(movable) or plan.open[to]):
                continue
        elif move:
            out = members[int(draws[1] * members[-1])] if members[-1] else np.int64(-1)
            if out >= 0 and draws[2] > _FAR_MOVES:
                into = neighbours[out, int((neighbours.shape[1] + 1) ** draws[3]) - 1]
            else:
                into = np.int64(draws[3] * len(movable))
            if (low < high or not counted[max(out, 0)] or not counted[into]) and draws[0] > 0.85:
                into, out = (into, np.int64(-1)) if draws[0] > 0.925 else (np.int64(-1), out)
            if control.free and min(into, out) < 0:
                continue
            if (into >= 0 and (plan.open[into] or not movable[into])) or (
                out >= 0 and not movable[out]
            ):
                continue
            after = count + int(into >= 0 and counted[into]) - int(out >= 0 and counted[out])
            if max(low - after, after - high, 0) > max(low - count, count - high, 0) or into == out:
                continue
            for j, sign in ((into, 1.0), (out, -1.0)):
                if j >= 0:
                    _toggle(plan, j)
                    totals.sums[1, -1] += flip(side, j, sign, plan.excess)
                    totals.loads[1, 0, j] = totals.loads[1, 1, j] = 0.0
                    for k in range(len(tables.site_sums)):
                        totals.sums[1, k] += sign * tables.site_sums[k, j]
        value, guide = np.inf, np.inf
        # A move that breaks the side constraints by far more than moves ever gain is not scored.
        worse = control.penalty[-1] * (totals.sums[1, -1] - totals.sums[0, -1])
        if into == out or worse <= rise + 0.3 * tally[5] or standing > 0:
            if into != out:
                changed = _rows_changed(tables.trips, plan, into, out, control.free)
            _shift(tables, plan, totals, changed)
            if len(tables.pull):
                _spread(tables, plan, totals, into, out)
            value, guide = _score(terms, tables, plan, totals, control)
            if guide > energy:
                tally[0] += 1
                tally[2] += guide - energy
        broken = 0.0
        for k in range(len(control.penalty)):
            broken += control.violation[1, k]
        record = guide < np.inf and (broken < tally[3] or (broken == tally[3] and value < tally[4]))
        if record or guide <= energy + rise:
            tally[1] += guide > energy
            _copy(totals, plan, np.int64(1), np.int64(0))
            for k in range(len(control.penalty)):
                control.violation[0, k] = control.violation[1, k]
            for c in range(changed):
                i, to = plan.changes[0, c], plan.changes[1, c]
                plan.second[i] = plan.site[i] if control.free else plan.second[i]
                plan.site[i], plan.cost[i] = to, tables.trips[to, i]
            if into != out:
                _rank(tables.trips, plan, into, out)
                count = after
            energy, standing = guide, broken
            if record and low <= count <= high:
                tally[3], tally[4] = broken, value
                for j in range(len(movable)):
                    plan.best[j] = plan.open[j]
                for i in range(len(plan.site) if control.free else 0):
                    plan.best_site[i] = plan.site[i]
        else:
            for j, sign in ((out, 1.0), (into, -1.0)):
                if j >= 0:
                    _toggle(plan, j)
                    flip(side, j, sign, plan.excess)
        for k in range(len(control.broken)):
            control.broken[k] += control.violation[0, k] > 0
        tally[6] += 1
