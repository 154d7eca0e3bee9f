"""Rounds of a primal-dual iteration on the linear relaxation of a model with side constraints.

Rows and sites move as in the p-median's iteration. Each side constraint, and each group of sites
whose count is limited, has a multiplier that follows its violation at the sites' shares. A sum over
trips enters as the linear function of the shares that the rows' multipliers make of it.
"""

from typing import NamedTuple

import numpy as np

from geoloc._native import inner_kernel, kernel
from geoloc.solvers.core.primal_dual.shares import Shares, move_shares
from geoloc.solvers.core.side import Side

BOUND, STEP, LEVEL, COOLING = range(4)  # the places in `Iterate.state`
_NEGLIGIBLE = 1e-4  # a share that moves no multiplier
_LEAST_STEP = 3e-4
_IDLE_ROUNDS = 6  # between updates of the rows of a term that has no multiplier
_IDLE_MASS = 0.2  # of an even multiplier, which such a term may soon have


class Lists(NamedTuple):
    """Each row's sites from the nearest. A last site, which is always open, ends a list."""

    starts: np.ndarray
    sites: np.ndarray
    costs: np.ndarray  # their own, and then those in each table of sums


class Limits(NamedTuple):
    """The side constraints, and nested groups of sites with a range of counts for each."""

    side: Side
    fixed: np.ndarray
    demand: np.ndarray  # empty if no capacity can bind
    capacity: np.ndarray
    parent: np.ndarray
    ranges: np.ndarray
    free: np.ndarray  # positions of the sites that are undecided
    owners: np.ndarray  # by table and row, the side constraint that the table counts in
    terms: int
    apart: bool  # whether each row counts in one term, and nowhere else
    squared: bool  # whether the norm of the terms is Euclidean, and not their largest


class Iterate(NamedTuple):
    """Multipliers are those of the rows, the side constraints and the groups, in that order.

    A group's is positive where it has too many sites, and negative where it has too few. The
    first groups are the single sites, and theirs are the prices of their capacities.
    """

    multipliers: np.ndarray
    scale: np.ndarray
    slope: np.ndarray
    share: np.ndarray
    reduced: np.ndarray  # each site's reduced cost, and then its coefficient in each sum
    mass: np.ndarray  # the scales of the rows that bid for each site
    load: np.ndarray  # and their demand
    marginal: np.ndarray  # what each table holds at each row's last bid
    best: np.ndarray  # the multipliers of the best bound, and then the reduced costs there
    state: np.ndarray


@kernel
def restrict(lists: Lists, sure: np.ndarray, high: np.ndarray, out: Lists) -> bool:
    """Leave out closed sites, and end each list at one `sure` to serve. False if one is empty."""
    (starts, sites, costs), last, one = lists, len(sure), np.uint64(1)
    kept, new_sites, used = np.empty(last + 1, np.uint64), out.sites, np.uint64(0)
    for i in range(len(starts) - 1):
        out.starts[i], count = used, np.uint64(0)
        for e in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            j = sites[e]
            kept[count] = e
            if j == last or sure[j]:
                new_sites[used + count] = last
                count += one
                break
            new_sites[used + count] = j
            count += np.uint64(high[j])  # without a branch, which could not be predicted
        for k in range(len(costs)):
            source, target = costs[k], out.costs[k]
            for q in range(count):
                target[used + q] = source[kept[q]]
        if not count:
            return False
        used += count
    out.starts[-1] = used
    return True


@inner_kernel
def _move_rows(
    lists: Lists, owners: np.ndarray, now: Iterate, step: float, weigh: bool, priced: np.ndarray
) -> float:
    """Move each row's multiplier by its step times the share that it lacks at the new value."""
    (starts, sites, costs), multipliers, share, scale = lists, now.multipliers, now.share, now.scale
    rows, sums, one = len(starts) - 1, len(costs) - 1, np.uint64(1)  # unsigned: no wraparound
    reduced, own, mass, marginal, total = now.reduced[0], costs[0], now.mass, now.marginal, 0.0
    # There is seldom more than one table, so the first is kept out of the inner loops.
    first, coefficients = costs[min(sums, 1)], now.reduced
    for i in range(rows):
        owner = owners[0, i] if sums else 0
        factor = multipliers[rows + owner] if sums else 0.0
        begin, end, size = np.uint64(starts[i]), np.uint64(starts[i + 1]), step * scale[i]
        value, e = multipliers[i] + size, begin
        while e < end:
            cost = own[e] + factor * first[e]
            if sums > 1:
                for k in range(1, sums):
                    cost += multipliers[rows + owners[k, i]] * costs[k + 1, e]
            if cost >= value:
                break
            priced[e - begin] = cost
            value -= size * share[sites[e]]
            e += one
        if e > begin:
            value = max(value, priced[e - begin - one])
        multipliers[i], bid = value, max(e, begin + one) - one
        total += value
        for q in range(begin, e):
            reduced[sites[q]] += priced[q - begin] - value
        if weigh:
            for q in range(begin, e):
                mass[sites[q]] += scale[i]
        if sums:
            marginal[0, i] = last = first[bid]
            at = begin
            while first[at] < last:  # the sum rises along the list
                coefficients[owner + 1, sites[at]] += first[at] - last
                at += one
        for k in range(1, sums):
            marginal[k, i] = last = costs[k + 1, bid]
            for q in range(begin, e):
                coefficients[owners[k, i] + 1, sites[q]] += costs[k + 1, q] - last
    return total


@inner_kernel
def _move_term_rows(
    lists: Lists, owner: np.ndarray, now: Iterate, step: float, weigh: bool, every: bool
) -> None:
    """The same where each row counts in one term and nowhere else, as a scenario's rows do.

    Its multiplier is in that term's own units, so it need not follow the term's. A term with no
    multiplier is brought up to date only if `every` one is; its last coefficients stay true.
    """
    (starts, sites, costs), multipliers, share, scale = lists, now.multipliers, now.share, now.scale
    rows, own, reduced, mass, one = len(starts) - 1, costs[1], now.reduced, now.mass, np.uint64(1)
    terms, last = len(reduced) - 1, len(share) - 1
    for k in range(terms):
        for j in range(len(share) if every or multipliers[rows + k] > 0 else 0):
            reduced[k + 1, j] = 0.0
    for i in range(rows):
        factor, coefficient = multipliers[rows + owner[i]], reduced[owner[i] + 1]
        if not (every or factor > 0):
            continue
        begin, end, size = np.uint64(starts[i]), np.uint64(starts[i + 1]), step * scale[i]
        value, e = multipliers[i] + size, begin
        while e < end and own[e] < value:
            value -= size * share[sites[e]]
            e += one
        if e > begin:
            value = max(value, own[e - one])
        multipliers[i] = value
        coefficient[last] += value
        for q in range(begin, e):
            coefficient[sites[q]] += own[q] - value
        for q in range(begin, e if weigh else begin):
            mass[sites[q]] += scale[i] * (factor + _IDLE_MASS / terms)
    for k in range(terms):
        for j in range(len(share) if multipliers[rows + k] > 0 else 0):
            reduced[0, j] += multipliers[rows + k] * reduced[k + 1, j]


@inner_kernel
def _move_loaded_rows(
    lists: Lists, limits: Limits, now: Iterate, step: float, weigh: bool, scratch: np.ndarray
) -> float:
    """The same under capacities, whose prices upset the order of the lists. There are no sums."""
    (starts, sites, costs), multipliers, share, load = lists, now.multipliers, now.share, now.load
    rows, reduced, own, total = len(starts) - 1, now.reduced[0], costs[0], 0.0
    first, one = rows + len(limits.side.limits), np.uint64(1)
    priced, price, bids = scratch[0], scratch[1], scratch[2:]
    for j in range(len(limits.fixed)):
        excess = min(load[j] / limits.capacity[j] - 1, 1.0) if load[j] > 0 else -1.0
        price[j] = max(multipliers[first + j] + step * now.scale[first + j] * excess, 0.0)
        multipliers[first + j], load[j] = price[j], 0.0
        reduced[j] -= price[j] * limits.capacity[j]
    for i in range(rows):
        begin, end, size = np.uint64(starts[i]), np.uint64(starts[i + 1]), step * now.scale[i]
        value, e, count, demand = multipliers[i] + size, begin, 0, limits.demand[i]
        while e < end and own[e] < value:
            priced[e - begin] = cost = own[e] + price[sites[e]] * demand
            if share[sites[e]] > _NEGLIGIBLE and cost < value:
                at = count
                while at and bids[0, at - 1] > cost:
                    bids[0, at], bids[1, at] = bids[0, at - 1], bids[1, at - 1]
                    at -= 1
                bids[0, at], bids[1, at] = cost, share[sites[e]]
                count += 1
            e += one
        part, tied = 0.0, -np.inf  # a row that is split takes only part of its dearest site
        for k in range(count):
            if bids[0, k] >= value:
                break
            if value - size * bids[1, k] < bids[0, k]:
                part, tied = (value - bids[0, k]) / (size * bids[1, k]), bids[0, k]
            value = max(value - size * bids[1, k], bids[0, k])
        multipliers[i] = value
        total += value
        for q in range(begin, e):
            cost, j = priced[q - begin], sites[q]
            reduced[j] += min(cost - value, 0.0)
            load[j] += demand * (part if cost == tied else cost < value)
        for q in range(begin, e if weigh else begin):
            now.mass[sites[q]] += now.scale[i] * (priced[q - begin] <= value)
    return total


@inner_kernel
def _violations(limits: Limits, now: Iterate, rows: int) -> None:
    """Put each side constraint's excess at the shares, and each group's count, in the slope."""
    side, share, slope = limits.side, now.share, now.slope
    first = rows + len(side.limits)
    for m in range(len(side.limits)):
        slope[rows + m] = -side.limits[m]
    for g in range(len(limits.parent)):
        slope[first + g] = share[g] if g < len(limits.fixed) else 0.0
    for g in range(len(limits.parent) - 1):
        slope[first + limits.parent[g]] += slope[first + g]
    for j in range(len(limits.fixed)):
        for e in range(
            side.site_starts[j], side.site_starts[j + 1] if share[j] > _NEGLIGIBLE else 0
        ):
            slope[rows + side.site_rows[e]] += side.site_values[e] * share[j]
    for m in range(len(now.reduced) - 1):
        for j in range(len(share)):
            slope[rows + m] += now.reduced[m + 1, j] * share[j]
    for k in range(len(now.marginal)):
        for i in range(rows):
            slope[rows + limits.owners[k, i]] += now.marginal[k, i]


@inner_kernel
def _move_limits(limits: Limits, now: Iterate, rows: int, step: float) -> None:
    """Move the multipliers of constraints and groups. Those of the rows keep their place."""
    values, scale, slope, terms = now.multipliers, now.scale, now.slope, limits.terms
    first = rows + len(limits.side.limits)
    # The terms' multipliers stay on the edge of the dual norm's ball, so they move along it.
    along, across, size = 0.0, 1e-300, 0.0
    for m in range(rows, rows + terms):
        normal = values[m] if limits.squared else 1.0 * (values[m] > 0)
        along += normal * scale[m] * slope[m]
        across += normal * normal * scale[m]
    for m in range(rows, first):
        if m < rows + terms:
            slope[m] -= along / across * (values[m] if limits.squared else 1.0)
        slope[m] = max(values[m] + step * scale[m] * slope[m], 0.0)
        if m < rows + terms:
            size += slope[m] ** 2 if limits.squared else slope[m]
    for m in range(rows, first):
        new = slope[m]
        if m < rows + terms:
            new = new / (np.sqrt(size) if limits.squared else size) if size > 0 else values[m]
        slope[m], values[m] = new - values[m], new
    for k in range(len(now.marginal)):
        for i in range(rows):
            values[i] += slope[rows + limits.owners[k, i]] * now.marginal[k, i]
    for g in range(len(limits.fixed), len(limits.parent) - 1):
        m, size = first + g, step * scale[first + g]
        above = max(values[m] + size * (slope[m] - limits.ranges[1, g]), 0.0)
        values[m] = above + min(values[m] + size * (slope[m] - limits.ranges[0, g]), 0.0)


@inner_kernel
def _price_limits(limits: Limits, now: Iterate, rows: int) -> float:
    """Add the constraints' and groups' multipliers to the reduced costs; return the constant."""
    side, values, reduced, above = limits.side, now.multipliers, now.reduced[0], now.slope
    first, total, root = rows + len(side.limits), 0.0, len(limits.parent) - 1
    for m in range(len(side.limits)):
        factor = values[rows + m]
        total -= factor * side.limits[m]
        for e in range(side.row_starts[m], side.row_starts[m + 1] if factor > 0 else 0):
            reduced[side.row_sites[e]] += factor * side.row_values[e]
    above[first + root] = 0.0
    for g in range(root - 1, len(limits.fixed) - 1, -1):
        factor = values[first + g]
        total -= factor * limits.ranges[1 if factor > 0 else 0, g]
        above[first + g] = factor + above[first + limits.parent[g]]
    for j in range(len(limits.fixed)):
        reduced[j] += limits.fixed[j] + above[first + limits.parent[j]]
        total += reduced[j] * limits.ranges[0, j]
    return total + reduced[-1]


@kernel
def advance(
    lists: Lists, limits: Limits, now: Iterate, shares: Shares, rounds: int, cutoff: float
) -> float:
    """Run some rounds, or none but the weighing of the sites. Returns the sum of their steps."""
    rows, free, state = len(lists.starts) - 1, limits.free, now.state
    scratch, reduced, reach = np.zeros((4, len(now.share) + 1)), np.empty(len(free)), 0.0
    held = 0
    for j in range(len(limits.fixed)):
        held += limits.ranges[0, j]
    counts = max(limits.ranges[0, -1] - held, 0), min(limits.ranges[1, -1] - held, len(free))
    for turn in range(max(rounds, 1)):
        step = state[STEP] if rounds else 0.0
        if rounds:
            _move_limits(limits, now, rows, step)
        for k in range(1 if limits.apart else len(now.reduced)):
            for j in range(len(now.share)):
                now.reduced[k, j] = 0.0
        if limits.apart:
            every, bound = turn % _IDLE_ROUNDS == 0, 0.0
            _move_term_rows(lists, limits.owners[0], now, step, rounds == 0, every)
        elif len(limits.demand):
            bound = _move_loaded_rows(lists, limits, now, step, rounds == 0, scratch)
        else:
            bound = _move_rows(lists, limits.owners, now, step, rounds == 0, scratch[0])
        bound += _price_limits(limits, now, rows)
        if rounds:
            for f in range(len(free)):
                reduced[f] = now.reduced[0, free[f]]
            value, state[LEVEL] = move_shares(shares, reduced, counts, step, state[LEVEL])
            for f in range(len(free)):
                now.share[free[f]] = shares.share[f]
            if bound + value > state[BOUND]:
                state[BOUND] = bound + value
                for m in range(len(now.multipliers)):
                    now.best[m] = now.multipliers[m]
                for j in range(len(limits.fixed)):
                    now.best[len(now.multipliers) + j] = now.reduced[0, j]
            state[STEP], reach = max(state[COOLING] * step, _LEAST_STEP), reach + step
        _violations(limits, now, rows)
        if state[BOUND] >= cutoff:
            break
    return reach
