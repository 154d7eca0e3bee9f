"""Recognise a capacitated task, and put it on plain arrays."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoloc._memory import require
from geoloc._progress import progress
from geoloc.model.objectives.travel import Expense, MaxCost, TotalCost
from geoloc.model.rules.service import Capacity
from geoloc.model.task import Task
from geoloc.solvers.capacitated.center import Radii, least_worst
from geoloc.solvers.capacitated.driver import solve_arrays
from geoloc.solvers.capacitated.model import Capacitated
from geoloc.solvers.core.costs import table_of
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.covering import solve_coverage

_METHOD = "capacitated"
_CENTER_PAIRS = 20_000  # up to here the general MILP proves a worst cost sooner


def solve_capacitated(task: Task, settings: Settings) -> Outcome | None:
    """Solve `TotalCost`, `Expense` or `MaxCost` with one `Capacity` and free allocation.

    Returns None for any other task.
    """
    rule = task.other_rules[0] if len(task.other_rules) == 1 else None
    if type(rule) is not Capacity or not task.free or task.relocate:
        return None
    objective, sites = task.objective, np.flatnonzero(task.allowed)
    fixed = np.zeros(len(task.always))
    if type(objective) is TotalCost:
        rates = task.weight
    elif type(objective) is Expense and not objective.nearest:
        rates, fixed = objective._rates(task), objective._fixed(task)
    elif type(objective) is MaxCost and len(task.rows) * len(sites) > _CENTER_PAIRS:
        rates = np.ones(len(task.rows))
    else:
        return None
    if (task.always & ~task.allowed).any():
        raise Impossible("A site is both required and forbidden.")
    if (cost := _weighted_costs(task, sites, rates, settings)) is None:
        return Outcome(None, None, _METHOD)
    old, rng = int(task.existing.sum()), np.random.default_rng(settings.seed)
    build = partial(
        Capacitated.of, demand=rule._amounts(task), capacity=rule._limits(task)[sites],
        fixed=fixed[sites], forced=task.always[sites], low=old + task.low, high=old + task.high,
    )  # fmt: skip
    masks, gap, prove = list(settings.starts), settings.gap, settings.prove
    with progress("Filling capacities") as bar:
        if type(objective) is MaxCost:
            loose = _without_capacity(task, rule, settings)
            masks += [] if loose.open is None else [loose.open]
            state = Radii(cost, task.weight, build, max(loose.bound or 0.0, 0.0), rng)
            starts = [np.flatnonzero((mask | task.always)[sites]) for mask in masks]
            least_worst(state, starts, gap, prove, settings.deadline, bar.update)
            layout, bound = state.layout, state.bound
        else:
            starts = [mask[sites] for mask in masks]
            layout, bound = solve_arrays(
                build(cost), starts, gap, prove, rng, settings.deadline, bar.update
            )
    if bound == np.inf:
        raise Impossible("The demand rows cannot be fitted into the capacities.")
    if layout is None:
        return Outcome(None, bound, _METHOD)
    mask = np.zeros(len(task.always), bool)
    mask[sites[layout.sites]] = True
    return Outcome(mask, bound, _METHOD, site=sites[layout.site])


def _without_capacity(task: Task, rule: Capacity, settings: Settings) -> Outcome:
    """The plain p-center, for a bound and a start."""
    plain = task.varied(task.objective, [other for other in task.rules if other is not rule])
    outcome = solve_coverage(plain, replace(settings, deadline=settings.deadline.part(0.2)))
    return outcome or Outcome(None, None, _METHOD)


def _weighted_costs(
    task: Task, sites: np.ndarray, rates: np.ndarray, settings: Settings
) -> np.ndarray | None:
    """What each pair adds to the value; None if a truncated matrix took too long to complete."""
    require(
        (40.0 if type(task.objective) is MaxCost else 20.0) * len(task.rows) * len(task.always),
        f"A model with capacities on {len(task.rows):,} demand rows by {len(sites):,} sites",
        "Use fewer candidates or larger demand blocks.",
    )
    assert task.matrix is not None
    table = table_of(task.matrix)
    limit = np.full(len(task.rows), np.inf) if task.limit is None else task.limit
    limit = np.minimum(limit, np.finfo(float).max)
    cost, floor = table.listed(task.rows)
    if (cut := floor <= limit).any():
        if (block := table.whole(task.rows[cut], settings.deadline)) is None:
            return None
        cost[cut] = block
    if len(sites) < cost.shape[1]:
        cost = cost.take(sites, axis=1)
    cost = np.ascontiguousarray(cost)
    barred = cost > limit[:, None]
    cost[barred] = 0.0
    cost *= rates[:, None]
    cost[barred] = np.inf
    return cost
