"""Find good nested plans: build on one phase's own best, then exchange sites across phases."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.base import Answer
from geoloc.solvers.core.outcome import Score
from geoloc.solvers.heuristics.evaluator import Evaluator
from geoloc.solvers.nested.incumbent import Nesting

_STEP_CELLS = 4_000_000  # the most that one step may judge; beyond it, a sample of the sites


def build_around(best: Nesting, anchor: int, deadline: Deadline) -> None:
    """From one phase's own best plan, add sites phase by phase, and cut back likewise."""
    count, old = len(best.own), best.existing
    plans: dict[int, Answer] = {anchor: best.own[anchor]}
    for phase in (*range(anchor + 1, count), *range(anchor - 1, -1, -1)):
        changed = plans[phase - 1 if phase > anchor else phase + 1].open ^ old
        limits = (changed, changed | True) if phase > anchor else (changed & False, changed)
        if (found := best.attempt(phase, *limits, deadline.part(1 / (count - len(plans))))) is None:
            return
        plans[phase] = found
    best.offer([plans[phase] for phase in range(count)])


class Exchanges:
    """Iterated local search on each site's phase. A move makes two sites trade theirs."""

    def __init__(self, best: Nesting) -> None:
        self.best, self.rng = best, np.random.default_rng(best.settings.seed)
        self.evaluators = [Evaluator(task) for task in best.tasks]
        task = best.tasks[0]
        self.movable = np.flatnonzero(task.allowed & ~task.always & ~task.existing)
        self.width = max(8, _STEP_CELLS // sum(one.cells for one in self.evaluators))

    def run(self, masks: np.ndarray, rounds: int, deadline: Deadline) -> None:
        """From these open sites by phase, until this many shakes in a row gain nothing."""
        best, self._fixed = self.best, masks.copy()
        self._fixed[:, self.movable] = False
        # The first phase in which each movable site is open; past the last, for none.
        phases = (~np.logical_or.accumulate(masks[:, self.movable])).sum(axis=0)
        inner = deadline.part(0.6) if best.tasks[0].free else deadline
        phases, score = self._descend(phases, inner)
        stale = 0
        while stale < rounds and not inner.passed and (score.violation or score.value > best.bound):
            other, result = self._descend(self._shaken(phases, 2 + stale % 3), inner)
            stale += 1
            if result.beats(score):
                phases, score, stale = other, result, 0
        best.offer_sites([self._masks(phases[None], k)[0] for k in range(len(masks))], deadline)

    def _masks(self, phases: np.ndarray, phase: int) -> np.ndarray:
        masks = np.tile(self._fixed[phase], (len(phases), 1))
        masks[:, self.movable] = phases <= phase
        return masks

    def _best(self, phases: np.ndarray) -> tuple[np.ndarray, Score]:
        values, violations = np.zeros(len(phases)), np.zeros(len(phases))
        for phase, (evaluator, weight) in enumerate(
            zip(self.evaluators, self.best.weights, strict=True)
        ):
            masks = self._masks(phases, phase)
            # Most exchanges leave some phases as they are, which are then judged only once.
            own = np.append(True, (masks[1:] != masks[0]).any(axis=1))
            value, violation = (x[np.cumsum(own) * own - own] for x in evaluator.score(masks[own]))
            values, violations = (
                values + (weight * value if weight else 0.0),
                violations + violation,
            )
        winner = np.lexsort((values, violations))[0]
        return phases[winner].copy(), Score(violations[winner], values[winner])

    def _descend(self, phases: np.ndarray, deadline: Deadline) -> tuple[np.ndarray, Score]:
        (phases, score), gained = self._best(phases[None]), True
        while gained:
            gained = False
            for site in self.rng.permutation(np.flatnonzero(phases < len(self.evaluators))):
                if deadline.passed:
                    return phases, score
                others = self.rng.permutation(np.flatnonzero(phases != phases[site]))
                others = others[np.argsort(phases[others], kind="stable")[: self.width]]
                moves = np.tile(phases, (len(others) + 1, 1))
                moves[np.arange(1, len(moves)), others], moves[1:, site] = (
                    phases[site],
                    phases[others],
                )
                other, result = self._best(moves)
                if result.beats(score):
                    phases, score, gained = other, result, True
        return phases, score

    def _shaken(self, phases: np.ndarray, size: int) -> np.ndarray:
        phases = phases.copy()
        for site in self.rng.permutation(np.flatnonzero(phases < len(self.evaluators)))[:size]:
            other = self.rng.integers(len(phases))
            phases[[site, other]] = phases[[other, site]]
        return phases
