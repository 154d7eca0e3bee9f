"""The utility heuristic of Bagherinejad and Omidbakhsh (2013)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoloc.model.structure import Sum
from geoloc.model.task import Task
from geoloc.model.task_structure import leaves
from geoloc.model.trips import Proportional
from geoloc.model.values import aligned, per_row
from geoloc.solvers.heuristics.population.run import Population, Run, ranked

_EVERY_COUNT = 50
_BITS_AT_ONCE = 4_000_000


@dataclass(frozen=True, kw_only=True, repr=False)
class UtilityGreedy(Population):
    """Build plans from the sites of highest utility (Bagherinejad and Omidbakhsh 2013).

    Sites are ordered by ``A_j / (w_j·f_j·C_j·D_j)``: attractiveness over the site's own demand, its
    fixed cost, its handling cost and its distance to all rows. A factor that the model lacks is 1.
    For each count k it tries the first k − 1 sites with each of the others. Where p allows over 50
    counts, it tries four evenly spaced ones and narrows to the interval between the best two.
    Each count tried is one generation of the plan's history.

    Parameters
    ----------
    polish : bool
        Finish with a swap search from the best plan of the run.

    Examples
    --------
    >>> import geoloc as gl
    >>> problem = gl.Problem([[0, 4], [3, 0]])
    >>> gl.solve(problem, gl.Expense(fixed=[5, 2], rate=2), method=gl.UtilityGreedy()).value
    7.0
    """

    polish: bool = False

    def _generations(self, run: Run) -> Iterator[np.ndarray]:
        task = run.task
        if task.matrix is None:  # no factor exists, so each site's own value stands in
            order = np.argsort(_led_by(run, np.arange(len(run.sites)), 1)[:, 1], kind="stable")
        else:
            order = np.argsort(-log_utility(task)[run.sites], kind="stable")
        order = order[np.argsort(~task.existing[run.sites][order], kind="stable")]
        for start in run.starts:
            run.score(start[None])
        best: dict[int, np.ndarray] = {}
        low, high = run.low, run.high
        while True:
            last = high - low <= (3 if best else _EVERY_COUNT - (low > 0))
            counts = np.linspace(low, high, high - low + 1 if last else 4).round().astype(int)
            for count in counts:
                if count not in best:
                    scores = _led_by(run, order, count)
                    best[count] = scores[ranked(scores)[0]]
                    yield scores
            if last:
                return
            first, second = ranked(np.array([best[count] for count in counts]))[:2]
            if abs(first - second) == 3:  # the two ends would narrow nothing
                second = 1 if first == 0 else 2
            low, high = sorted(counts[[first, second]])


def _led_by(run: Run, order: np.ndarray, count: int) -> np.ndarray:
    """Score the first ``count − 1`` sites of the order with each of the others."""
    leading = np.zeros(len(order), bool)
    if count == 0:
        return run.score(leading[None])
    leading[order[: count - 1]] = True
    others, scores = order[count - 1 :], []
    for added in np.array_split(others, 1 + len(others) * len(order) // _BITS_AT_ONCE):
        plans = np.tile(leading, (len(added), 1))
        plans[np.arange(len(added)), added] = True
        scores.append(run.score(plans))
    return np.vstack(scores)


def log_utility(task: Task) -> np.ndarray:
    """The log of each site's utility. Its own demand is that of the row nearest to it."""
    routed = np.isfinite(task.costs)
    costs = np.where(routed, task.costs, 2 * task.costs[routed].max() + 1)
    divisors = [task.weight[costs.argmin(axis=0)], costs.sum(axis=0)]
    for loss in leaves(task.structure.objective):
        if isinstance(loss, Sum) and isinstance(loss.trips, Proportional) and np.ndim(loss.sites):
            divisors += [loss.sites, loss.trips.rate @ costs]
            break
    # A free site comes first, and the other factors still order the free ones.
    return np.log(_attractiveness(task)) - np.log(np.maximum(divisors, 1e-30)).sum(axis=0)


def _attractiveness(task: Task) -> np.ndarray:
    problem, what = task.problem, "attractiveness"
    given = 1.0 if task.gravity is None else task.gravity.attractiveness
    if isinstance(given, pd.DataFrame) or np.ndim(given) == 2:
        return aligned(given, problem.demand.index, problem.sites.index, what).mean(axis=0)
    return per_row(problem.sites, given, what, "sites")
