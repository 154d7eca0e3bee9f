"""Simulated annealing for many sites of a few rows each, where every move is local.

Sites open and close one at a time. A price on the number of open sites keeps that near what is
allowed, so that a site can leave one district and turn up in another.
"""

from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import inner_kernel, kernel
from geoloc.solvers.capacitated.region import Layout
from geoloc.solvers.core.model import Model

_MODULUS = 2_147_483_647  # of the Park-Miller generator
_NEAR = 6  # a row's list of sites holds about this many open ones
_HOT, _COLD = 0.3, 0.02  # the first and the last temperature, in mean costs of a row
_STAGE = 300_000  # moves at most between two looks at the clock
_SITE_MOVES = 0.5  # the share of moves that open or close a site


class _Lists(NamedTuple):
    """The model, each row's nearest sites, and the rows that each site is near to."""

    cost: np.ndarray
    demand: np.ndarray
    fixed: np.ndarray
    forced: np.ndarray
    near: np.ndarray
    starts: np.ndarray
    rows: np.ndarray


class _Plan(NamedTuple):
    """Each row's site and cost, and each site's state. `log` undoes the rows of one move."""

    site: np.ndarray
    paid: np.ndarray
    room: np.ndarray
    open: np.ndarray
    log: np.ndarray


@inner_kernel
def _move(lists: _Lists, plan: _Plan, row: int, to: int, logged: int) -> float:
    """Send a row to a site, and return the change in cost."""
    plan.log[0, logged], plan.log[1, logged] = row, plan.site[row]
    plan.room[plan.site[row]] += lists.demand[row]
    plan.room[to] -= lists.demand[row]
    change = lists.cost[row, to] - plan.paid[row]
    plan.site[row], plan.paid[row] = to, lists.cost[row, to]
    return change


@kernel
def _stage(
    lists: _Lists, plan: _Plan, moves: int, temperature: float, counts: np.ndarray, random: int
) -> None:
    """`counts` has the least and most open sites, a site's price, and its growth beyond them."""
    (cost, demand, fixed, forced, near, starts, rows), (site, paid, room, opened, log) = lists, plan
    low, high, price, stiffness = counts[0], counts[1], counts[2], counts[3]
    count, draws, first = 0, np.empty(4), random % len(site)
    for j in range(len(opened)):
        count += opened[j]
    for move in range(moves):
        for k in range(4):
            random = random * 48271 % _MODULUS
            draws[k] = random / _MODULUS
        i = (first + move // 4) % len(site)  # a few moves in one place spare cache misses
        home, other = site[i], near[i, int(near.shape[1] * draws[0] ** 2)]
        into = out = -1
        if draws[1] < _SITE_MOVES:
            into = -1 if opened[other] else other
            if not forced[home] and draws[2] < (0.8 if into >= 0 else 0.3):
                out = home
        else:
            for k in range(int(near.shape[1] * draws[0] ** 4), near.shape[1]):
                other = near[i, k]
                if opened[other] and other != home:
                    break
            if not opened[other] or other == home:
                continue
        after, logged, allowed = (
            count + (into >= 0) - (out >= 0),
            0,
            -temperature * np.log(draws[3]),
        )
        change = price * (after - count) + stiffness * (
            max(low - after, after - high, 0) ** 2 - max(low - count, count - high, 0) ** 2
        )
        crowded = out
        if into >= 0:
            opened[into], change = True, change + fixed[into]
        if out >= 0:
            opened[out], change = False, change - fixed[out]
        if draws[1] >= _SITE_MOVES:
            if cost[i, other] - paid[i] > allowed + 6 * temperature + paid[i]:
                continue
            change, logged, crowded = _move(lists, plan, i, other, np.int64(0)), 1, other
        # Rows leave a closed site, or an overfull one, for the nearest that has room.
        begin, size = starts[max(crowded, 0)], starts[crowded + 1] - starts[max(crowded, 0)]
        for e in range(size):
            if out < 0 and room[crowded] >= 0:
                break
            row = rows[begin + (e + random * (out < 0)) % size]
            if site[row] == crowded and (out >= 0 or row != i):
                for k in range(near.shape[1]):
                    j = near[row, k]
                    if opened[j] and j != crowded and room[j] >= demand[row]:
                        change += _move(lists, plan, row, j, logged)
                        logged += 1
                        break
                if site[row] == crowded:
                    change = np.inf
                    break
        for e in range(starts[max(into, 0)], starts[into + 1] if change < np.inf else 0):
            row = rows[e]
            if cost[row, into] < paid[row] and room[into] >= demand[row]:
                change += _move(lists, plan, row, into, logged)
                logged += 1
        if change <= allowed and (crowded < 0 or room[crowded] >= 0):
            count = after
            continue
        for k in range(logged - 1, -1, -1):
            _move(lists, plan, log[0, k], log[1, k], logged)
        if into >= 0:
            opened[into] = False
        if out >= 0:
            opened[out] = True


def _lists(model: Model, start: Layout) -> _Lists:
    cost, (rows, size) = model.cost, model.cost.shape
    depth = min(size, 4 + _NEAR * size // len(start.sites))
    near = np.argpartition(cost, depth - 1, axis=1)[:, :depth]
    # A row's own site is on its list, so that the site's list has all of its rows.
    lacks = (near != start.site[:, None]).all(axis=1)
    near[lacks, -1] = start.site[lacks]
    near = np.take_along_axis(near, np.take_along_axis(cost, near, 1).argsort(axis=1), 1)
    order = np.lexsort((np.tile(np.arange(depth), rows), near.ravel()))
    starts = np.searchsorted(near.ravel()[order], np.arange(size + 1))
    return _Lists(cost, model.demand, model.fixed, model.forced, near, starts, order // depth)


def anneal(
    model: Model, start: Layout, moves: float, rng: np.random.Generator, deadline: Deadline
) -> Layout:
    """The best plan met in about this many moves."""
    lists, best, site = _lists(model, start), start, start.site.copy()
    paid, opened = (
        model.cost[np.arange(len(site)), site],
        np.isin(np.arange(len(model.fixed)), start.sites),
    )
    room = model.capacity - np.bincount(site, model.demand, len(opened))
    plan = _Plan(site, paid, room, opened, np.zeros((2, 2 * len(site) + 2), np.int64))
    unit, stages = paid.mean() or 1.0, max(100, int(moves / _STAGE))
    # Travel falls about as the root of the count, which gives a first price for one more site.
    price = 0.5 * paid.sum() / opened.sum() * (model.low == model.high or not model.fixed.any())
    temperatures, done, began = unit * np.geomspace(_HOT, _COLD, stages), 0, deadline.left
    while done < stages:
        last = done >= 0.97 * stages
        stiffness = temperatures[done] * 0.05 + last * (1 + done - 0.97 * stages) * unit * 0.5
        counts = np.array([model.low, model.high, price, stiffness])
        _stage(
            lists,
            plan,
            int(moves / stages) + 1,
            temperatures[done],
            counts,
            int(rng.integers(1, _MODULUS)),
        )
        count, sites = int(opened.sum()), np.flatnonzero(opened)
        price += 0.5 * stiffness * (count - np.clip(count, model.low, model.high))
        price *= 0.9 if model.low < count < model.high else 1.0
        if paid.sum() + model.fixed[sites].sum() < best.value > (value := model.value(sites, site)):
            best = Layout(sites, np.zeros(count), site.copy(), value)
        # Cooling keeps pace with the clock, if that would otherwise end it hot.
        late = 1 - deadline.left / began if 0 < began < np.inf else float(not began)
        done = max(done + 1, int(late * stages))
    return best
