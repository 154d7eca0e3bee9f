"""The baseline of a task, and which allocation stands for it."""

from __future__ import annotations

import numpy as np

from geoloc._clock import Deadline
from geoloc._memory import require
from geoloc.costs import SparseCosts, lists_of
from geoloc.errors import InputError
from geoloc.model.accounts import Today, Trips, capacities_today, capacity_rules, trips_in
from geoloc.model.rules.sites import SiteRule
from geoloc.model.structure import LogSum, Sum
from geoloc.model.task import Task
from geoloc.model.trial import Allocation, Flows, Trial
from geoloc.model.trips import Mixed, TripFunction, charges, reads_of, terms_of
from geoloc.solvers.baseline.relaxation import (
    DUST,
    Assignment,
    gains,
    relax,
    serve_most,
    whole_shares,
)
from geoloc.solvers.baseline.rounding import whole_rows

_SECONDS = 20.0  # after which a plan is better off with no baseline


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
    today = task.shared(name, owner, lambda: (rules, _attempt(task, aim, task.existing)))[1]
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
    no_room = float(no_room) if no_room > DUST * weight.sum() else 0.0
    return Today(trips, no_room, min(no_room, today.no_room_if_split))


def fullest(task: Task, mask: np.ndarray) -> Allocation:
    """As today, for any open sites: as many are served as fit within the capacities."""
    found = _attempt(task, _aim(task), mask)
    if found.trips is None:
        raise InputError(found.note)
    row, site, share, _ = found.trips
    return Flows(np.searchsorted(task.rows, row), site, share) if task.split else site


def _aim(task: Task) -> TripFunction | LogSum | None:
    """The part of the objective that the allocation decides, if it is a sum over trips."""
    form = task.structure.objective
    if isinstance(form, Sum):
        return Mixed.of(tuple(x for x in terms_of(form.trips) if reads_of(x[1]) != {"nearest"}))
    return form if isinstance(form, LogSum) else None


def _attempt(task: Task, aim: TripFunction | LogSum | None, mask: np.ndarray) -> Today:
    """A plan that is solved is not lost for want of its baseline."""
    sites = np.flatnonzero(mask)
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
        return _allocate(task, aim, sites, costs, Deadline(_SECONDS))
    except InputError as error:
        return Today(None, note=str(error))
    except TimeoutError:
        note = "Allocating the demand to the existing sites took too long. Use larger blocks."
        return Today(None, note=note)


def _allocate(
    task: Task,
    aim: TripFunction | LogSum | None,
    sites: np.ndarray,
    costs: np.ndarray,
    deadline: Deadline,
) -> Today:
    weight, rows = task.weight, np.arange(len(costs))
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
    share = relaxed = whole_shares(
        np.where(wanted, costs.argmin(axis=1), len(sites)), len(sites) + 1
    )
    if (amount @ share > room * (1 + DUST)).any():
        model = Assignment(costs, amount, room, weight * (not optional))
        if optional:
            model = model._replace(cost=gains(rates, costs) * weight[:, None])
            price, relaxed = relax(model, None, deadline)
        else:
            with np.errstate(divide="ignore"):
                logs = aim.kappa * costs if isinstance(aim, LogSum) else np.log(rates - rates.min())
            model, price, relaxed = serve_most(model, logs, deadline)
        share = relaxed
        if not task.split and (share.max(axis=1) < 1 - DUST).any():
            share = whole_shares(whole_rows(model, price, relaxed, deadline), len(sites) + 1)

    row, site = np.nonzero(share[:, :-1] > DUST)
    row, site, part = Flows.of(row, site, share[row, site], len(rows))
    served = site >= 0
    trips = Trips(
        task.rows[row],
        np.where(served, sites[site], -1),
        part,
        np.where(served, costs[row, site], np.inf),
    )
    no_room = (weight * wanted)[row] @ (part * ~served)
    if_split = (weight * wanted) @ np.where(relaxed[:, -1] > 100 * DUST, relaxed[:, -1], 0.0)
    return Today(trips, float(no_room), float(if_split))
