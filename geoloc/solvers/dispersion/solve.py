"""Put a dispersion task on plain arrays, and solve it."""

import numpy as np

from geoloc._progress import progress
from geoloc.model.structure import PairSum, Separation
from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.covering import SiteRules
from geoloc.solvers.dispersion.pair_sum import LargestSum
from geoloc.solvers.dispersion.relaxation import Quadratic
from geoloc.solvers.dispersion.separation import LeastDistance


def is_dispersion(task: Task) -> bool:
    """Whether the task is a `Separation` or a `PairSum` that `solve_dispersion` takes.

    All rules must be on sites, and any duty to serve must be met by every plan. A least distance
    needs two open sites. A sum needs a fixed number of them, unless more can only help.
    """
    own, (fewest, most) = task.structure, task.open_range
    loss = own.objective
    if not isinstance(loss, PairSum | Separation) or not own.rules <= {"sites"}:
        return False
    if task.serves_all and not (fewest and task.all_routed):
        return False
    if isinstance(loss, Separation):
        return fewest >= 2 and bool(np.isfinite(loss.apart).all())
    settled = fewest >= most or (not own.rules and loss.apart.min() >= 0)
    return bool(settled and np.isfinite(loss.apart).all())


def solve_dispersion(task: Task, settings: Settings) -> Outcome:
    """Solve a task that `is_dispersion`."""
    loss, rules = task.structure.objective, SiteRules.of(task)
    assert isinstance(loss, PairSum | Separation)
    sites, always, apart = rules.sites, np.flatnonzero(task.always), loss.apart
    fixed = apart[np.ix_(always, always)][np.triu_indices(len(always), 1)]
    to_fixed = apart[np.ix_(always, sites)].astype(float)
    if len(sites) < len(apart) or apart.diagonal().any():
        apart = apart[np.ix_(sites, sites)]
        np.fill_diagonal(apart, 0)
    apart = np.ascontiguousarray(apart, float)
    solver: LeastDistance | LargestSum
    if isinstance(loss, Separation):
        cap, top = to_fixed.min(axis=0, initial=np.inf), np.min(fixed * 1.0, initial=np.inf)
        solver, method = LeastDistance(apart, cap, top, rules, settings), "p-dispersion"
    else:
        model = Quadratic(apart, to_fixed.sum(axis=0), float(fixed.sum()), rules.high)
        solver, method = LargestSum(model, rules, settings), "p-dispersion-sum"
    with progress("Dispersion") as bar:
        solver.solve([start[sites] for start in settings.starts], bar.update)
    best = solver.best
    if best.bound == np.inf:
        raise Impossible("No choice of sites obeys these rules.")
    bound = task.sign * min(best.bound, best.value) + 0.0
    return Outcome(rules.opened(task, best.plan), bound if np.isfinite(bound) else None, method)
