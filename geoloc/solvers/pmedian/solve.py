"""Put a task that is one sum over trips on plain arrays, and solve it."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.structure import LogSum, Sum
from geoloc.model.task import Task
from geoloc.model.trips import Proportional, charges
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.pmedian.driver import Result, solve_form
from geoloc.solvers.pmedian.form import Form
from geoloc.solvers.pmedian.kolm_pollak import solve_kolm_pollak

_SECONDS_PER_ROW = 2e-6  # kept back for scoring and allocating the last plan


def solve_pmedian(task: Task, settings: Settings) -> Outcome:
    """Solve for a `Sum` or a `LogSum` of the trips to the nearest sites, within any radius."""
    loss = task.structure.objective
    form, method = _form(task), "p-median"
    left = settings.deadline.left
    settings = replace(
        settings,
        deadline=Deadline(max(left - _SECONDS_PER_ROW * len(form.rows), 0.5 * left)),
        starts=tuple(start[form.free] for start in settings.starts),
    )
    if isinstance(loss, Sum):
        fixed, trips = np.zeros(len(task.always)) + loss.sites, loss.trips
        constant = loss.constant + float(fixed[form.held].sum())
        form = replace(form, fixed=fixed[form.free], constant=constant)
        method = "fixed charge" if fixed.any() else method
        if isinstance(trips, Proportional) and trips.rate.all():
            form = replace(form, weight=trips.rate)
        else:
            form = replace(form, trips=partial(charges, trips, serve=task.serves_all))
    if not form.fixed.any():  # one more site never hurts
        form = replace(form, low=form.high)

    if isinstance(loss, LogSum):
        result = solve_kolm_pollak(form, loss.kappa, settings)
    else:
        result = solve_form(form, settings, settings.slack)
    return _outcome(task, form, result, method)


def _form(task: Task) -> Form:
    """The task as a plain p-median."""
    free = np.flatnonzero(task.allowed & ~task.always)
    required = int((task.always & ~task.existing).sum())
    low, high = max(0, task.low - required), min(task.high - required, len(free))
    if low > high or (task.always & ~task.allowed).any():
        raise Impossible("The required and forbidden sites do not allow this number of sites.")
    assert task.matrix is not None
    return Form(
        task.matrix,
        task.rows,
        task.weight,
        free,
        np.zeros(len(free)),
        np.flatnonzero(task.always),
        low,
        high,
        radius=task.structure.radius,
    )


def _outcome(task: Task, form: Form, result: Result, method: str) -> Outcome:
    if result.bound == np.inf:
        raise Impossible("No plan with this number of sites serves everyone.")
    bound = task.sign * result.bound + 0.0 if result.bound > -np.inf else None
    if result.plan is None:
        return Outcome(None, bound, method)
    mask = task.always.copy()
    mask[form.free[result.plan]] = True
    return Outcome(mask, bound, method)
