"""Recognise the p-median forms of a task, and put them on plain arrays."""

from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.objectives.covering import Attendance
from geoloc.model.objectives.equity import KolmPollak
from geoloc.model.objectives.travel import Expense, TotalCost
from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.pmedian.driver import Result, solve_form
from geoloc.solvers.pmedian.form import Form
from geoloc.solvers.pmedian.kolm_pollak import solve_kolm_pollak

_SECONDS_PER_ROW = 2e-6  # kept back for scoring and allocating the last plan
_LARGEST = np.finfo(float).max  # an infinite radius still rules out a pair with no route


def solve_median(task: Task, settings: Settings) -> Outcome | None:
    """Solve for total cost, expense, Kolm-Pollak or attendance; None for any other task."""
    objective = task.objective
    if type(objective) not in (TotalCost, Expense, KolmPollak, Attendance):
        return None
    if task.other_rules or task.relocate or task.gravity or task.free:
        return None
    form, method = _form(task), "p-median"
    left = settings.deadline.left
    settings = replace(
        settings,
        deadline=Deadline(max(left - _SECONDS_PER_ROW * len(form.rows), 0.5 * left)),
        starts=tuple(start[form.free] for start in settings.starts),
    )
    if isinstance(objective, Expense):
        fixed, method = objective._fixed(task), "fixed charge"
        form = replace(form, fixed=fixed[form.free], constant=float(fixed[form.held].sum()))
        if objective.rate:
            form = replace(form, weight=objective._rates(task))
        else:
            form = replace(form, curve=lambda cost: np.where(np.isinf(cost), np.inf, 0.0))
    elif isinstance(objective, Attendance):
        share, unserved = objective._share, np.inf if task.serves_all else 0.0
        form = replace(form, curve=lambda cost: np.where(np.isinf(cost), unserved, -share(cost)))
    if not form.fixed.any():  # one more site never hurts
        form = replace(form, low=form.high)

    if isinstance(objective, KolmPollak):
        result = solve_kolm_pollak(form, objective._kappa, settings)
    else:
        result = solve_form(form, settings, lambda value: settings.gap * abs(value))
    return _outcome(task, form, result, method)


def _form(task: Task) -> Form:
    """The task as a plain p-median."""
    free = np.flatnonzero(task.allowed & ~task.always)
    required = int((task.always & ~task.existing).sum())
    low, high = max(0, task.low - required), min(task.high - required, len(free))
    if low > high or (task.always & ~task.allowed).any():
        raise Impossible("The required and forbidden sites do not allow this number of sites.")
    assert task.problem._costs is not None
    return Form(
        task.problem._costs,
        task.rows,
        task.weight,
        free,
        np.zeros(len(free)),
        np.flatnonzero(task.always),
        low,
        high,
        radius=None if task.limit is None else np.minimum(task.limit, _LARGEST),
    )


def _outcome(task: Task, form: Form, result: Result, method: str) -> Outcome:
    if result.bound == np.inf:
        raise Impossible("No plan with this number of sites serves everyone.")
    bound = task.objective._sign * result.bound + 0.0 if result.bound > -np.inf else None
    if result.plan is None:
        return Outcome(None, bound, method)
    mask = task.always.copy()
    mask[form.free[result.plan]] = True
    return Outcome(mask, bound, method)
