"""Improve a plan by the search that suits the model. Effort is counted in list entries."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.covering.annealing import cover_most
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.weighting import cover_all


def search_work(model: Covering, start: np.ndarray) -> int:
    """The work of the briefest useful search, which offers each site about 20 times."""
    incidence = model.incidence
    return 20_000 + 20 * incidence.size + 20 * incidence.sites * int(start.sum())


def improve(
    model: Covering,
    start: np.ndarray,
    goal: float,
    work: float,
    rng: np.random.Generator,
    deadline: Deadline,
    temperature: float = 0.04,
) -> np.ndarray:
    """A plan no worse than the start; the search ends early at a value of ``goal``."""
    if model.allowance is None:
        return model.prune(cover_most(model, start, np.inf, work, rng, deadline, temperature))
    best = start
    while (value := model.value(best)) > goal and not deadline.passed:
        limit = (value - model.base) * (1 - 1e-9) - model.step / 2
        if model.allowance == 0:
            found = cover_all(model, best, limit, goal - model.base, work, rng, deadline)
        else:
            found = cover_most(model, best, limit, work, rng, deadline, temperature)
        if found is None or model.value(found := model.prune(found)) >= value:
            break
        best = found
        if model.allowance == 0:  # that search lowers its own limit
            break
    return best
