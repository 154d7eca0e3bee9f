"""Solve for a worst case by bisection: any plan at a level is far easier to find than the best."""

import numpy as np

from geoloc.model.milp.builder import Builder
from geoloc.solvers.core.highs import run_highs
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible
from geoloc.solvers.general.milp import program


def bisect(best: TaskIncumbent, levels: np.ndarray, room: float) -> None:
    """Close the gap of an objective whose value is always one of `levels`."""
    task, settings, sign = best.task, best.settings, best.task.sign
    levels = sign * levels
    levels = np.unique(levels[(levels >= min(best.bound, best.value)) & (levels <= best.value)])
    low = int(np.searchsorted(levels, best.bound))
    while not best.proven:
        high = int(np.searchsorted(levels, best.value))
        if low >= len(levels) and best.open is None:
            raise Impossible
        best.bound = max(best.bound, min(levels[min(low, len(levels) - 1)], best.value))
        if low >= high:
            return
        # A search's plan is often the best, so most steps are taken near it.
        middle = high - 1 if best.open is None else low + (high - 1 - low) * 2 // 3
        model = Builder(task, room=room, deadline=settings.deadline)
        model.keep(sign * levels[middle])
        model.finish()
        while True:
            whole = program(model, 0 * model.open[0])
            result = run_highs(whole, settings.deadline, seed=settings.seed)
            found = result.solution
            if found is None or not model.refine(found):
                break
        if result.status == "infeasible":
            low = middle + 1
        elif found is None or best.offer(*model.read(found)) > (0, levels[middle]):
            return
