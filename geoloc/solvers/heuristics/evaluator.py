"""Score choices of sites, many at a time. Every search shares this."""

import numpy as np
import pandas as pd

from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.model.trial import Trial
from geoloc.solvers.core.outcome import Outcome, Score
from geoloc.solvers.heuristics import assignment

_BATCH_CELLS = 400_000


class Evaluator:
    """Judges masks of open sites under the task's own allocation.

    `work` counts the array cells judged so far. Searches stop by it and not by the clock, so that
    a busy machine finds the same plan.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.work = 0.0
        self._fillings = assignment.fillings(task) if task.free else []
        self.cells = cells_per_plan(task) * (1 + 4 * len(self._fillings))
        self.batch = max(1, _BATCH_CELLS // self.cells)

    def score(self, masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value to minimise and the violation (0 when feasible) of each row of masks."""
        values, violations = np.empty(len(masks)), np.empty(len(masks))
        for start in range(0, len(masks), self.batch):
            part = slice(start, start + self.batch)
            values[part], violations[part], _ = self._judge(masks[part])
        self.work += len(masks) * self.cells + 5_000  # a call has a cost of its own
        return values, violations

    def best(self, masks: np.ndarray) -> tuple[np.ndarray, Score]:
        """The best of some plans, and its score."""
        values, violations = self.score(masks)
        winner = np.lexsort((values, violations))[0]
        return masks[winner].copy(), Score(violations[winner], values[winner])

    def outcome(
        self,
        mask: np.ndarray,
        method: str,
        history: pd.DataFrame | None = None,
        *,
        deadline: Deadline | None = None,
    ) -> Outcome:
        """A search's answer, with a free allocation improved row by row. No plan if infeasible."""
        site = None
        if self.task.free:
            site = self._judge(mask[None])[2][0]
            site = assignment.improve(self.task, mask, site, deadline or Deadline(0.5))
        feasible = self.task.judge(Trial(self.task, mask, site))[1] == 0
        return Outcome(mask if feasible else None, None, method, site, history)

    def _judge(self, masks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        task, trial = self.task, Trial(self.task, masks)
        values, violations = task.judge(trial)
        if not task.free:
            return values, violations, np.empty(0)
        sites = trial.site.copy()
        for filling in self._fillings:
            other = np.hstack([part.sites(task, masks) for part in filling])
            value, violation = task.judge(Trial(task, masks, other))
            wins = (violation < violations) | ((violation == violations) & (value < values))
            values[wins], violations[wins], sites[wins] = value[wins], violation[wins], other[wins]
        return values, violations, sites


def cells_per_plan(task: Task) -> int:
    """Roughly the work of judging one plan."""
    by_row = task.uses_costs * (1 if task.gravity is None else 2 + len(task.always) // 40)
    return len(task.always) + len(task.rows) * by_row + 1_000 * task.slow_parts
