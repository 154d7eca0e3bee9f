"""Solve the general MILP. The solver's word is never taken: each plan it gives is judged afresh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc._memory import free_bytes
from geoloc.model.base import NoLinearForm
from geoloc.model.milp.builder import Builder
from geoloc.model.milp.formulation import TooLarge
from geoloc.model.milp.linear import Linear
from geoloc.model.restate import pinned
from geoloc.model.structure import Sum
from geoloc.model.trips import Proportional
from geoloc.solvers.core.highs import Program, Result, run_highs, with_integers_fixed
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Score

Backend = Callable[..., Result]

_BYTES_PER_NONZERO = 700  # HiGHS keeps several copies of the model, and its cuts
_ACCURACY = 1e-7  # relative; a solver's bound this near the value is the value


def memory_room() -> float:
    """The number of coefficients that fit in memory."""
    return 0.8 * free_bytes() / _BYTES_PER_NONZERO


class Milp:
    """A task as a MILP. Building raises `NoLinearForm`, `TooLarge` or `TimeoutError`."""

    def __init__(self, best: TaskIncumbent, room: float, *, lazy: bool = True) -> None:
        self.best, self.task, self.settings = best, best.task, best.settings
        self.sign = self.task.sign
        known = None if best.open is None else self.sign * best.value
        self.model = Builder(
            self.task, room=room, deadline=self.settings.deadline, best=known, lazy=lazy
        )
        goal, self.to_value = self.model.goal()
        self.goal = self.sign * (goal + 0 * self.model.open[0])  # a user's goal may be a constant
        self.model.finish()

    def solve(self, run: Backend = run_highs) -> None:
        """Improve the incumbent and its bound until they meet, or time runs out."""
        best, model, gap = self.best, self.model, self.settings.gap
        if model.has_cuts and run is run_highs:
            self._tighten_relaxation()
        while not best.proven:
            whole = program(model, self.goal)
            result = run(
                whole, self.settings.deadline, gap=gap, seed=self.settings.seed, start=self._start()
            )
            if result.status == "infeasible":
                if not self.task.written:
                    break
                if best.open is None:
                    raise Impossible
                # Only plans that were judged and cut off are left, unless the solver erred.
                if model.excluded:
                    best.bound = best.value
                break
            if result.solution is not None:
                score = self.offer(whole, result.solution)
            self._raise_bound(result.bound, np.abs(whole.cost).max())
            if result.status != "optimal" or result.solution is None or best.proven:
                break
            if not model.refine(result.solution):
                claimed = self._value(model.at(self.goal, result.solution)[0])
                doubtful = score.violation or score.value - claimed > _ACCURACY * abs(score.value)
                if doubtful and not self.task.split:
                    model.exclude(result.solution)  # it passed by the solver's tolerances alone
                elif gap:
                    gap = 0.0
                else:
                    break

    def _value(self, goal: float) -> float:
        return self.sign * self.to_value(self.sign * goal)

    def _raise_bound(self, goal: float, scale: float) -> None:
        best = self.best
        if np.isfinite(goal) and self.task.written:
            bound = self._value(goal)
            slack = _ACCURACY * abs(best.value) + 1e-10 * scale * (self.to_value is float)
            # The solver may shave its feasibility tolerance off a variable such as a largest load.
            slack = max(slack, min(2e-6 * scale, 2e-6 * abs(best.value)))
            if best.open is not None and bound >= best.value - slack:
                # A bound well past a known plan is the solver's error, unless that plan is cut off.
                sound = bound <= best.value + 100 * slack + 1e-9 or self.model.excluded
                bound = best.value if sound else -np.inf
            best.bound = max(best.bound, bound)

    def offer(self, whole: Program, solution: np.ndarray) -> Score:
        """Offer the plan in a solution. Shares that lean on a tolerance are worked out again."""
        score = self.best.offer(*self.model.read(solution))
        if score.violation and self.task.split:
            exact = run_highs(with_integers_fixed(whole, solution), Deadline(5)).solution
            score = score if exact is None else self.best.offer(*self.model.read(exact))
        return score

    def _tighten_relaxation(self) -> None:
        """Gather cuts at fractional plans, where a round costs one LP and not a whole search."""
        model, best, last = self.model, self.best, -np.inf
        model.refine(np.nan_to_num(self._start()))
        deadline = self.settings.deadline.part(0.7)
        for _ in range(60):
            relaxed = replace(program(model, self.goal), integer=False)
            result = run_highs(relaxed, deadline)
            if result.status != "optimal" or result.solution is None:
                return
            reached = model.at(self.goal, result.solution)[0]
            self._raise_bound(reached, 0.0)
            if not self.task.free:
                best.offer(model.at(model.open, result.solution) > 0.5)
            if best.proven or not model.refine(result.solution):
                return
            if reached - last <= 1e-5 * abs(reached):
                return
            last = reached

    def _start(self) -> np.ndarray:
        return self.model.start(self.best.open, self.best.site)

    def shorten_trips(self) -> None:
        """Among free allocations as good as the incumbent's, on its sites, take a short one."""
        best, task = self.best, self.task
        if best.open is None or not (task.free and task.serves_all):
            return
        loss = task.structure.objective
        if (isinstance(loss, Sum) and isinstance(loss.trips, Proportional)) or self.model.has_cuts:
            return
        model, deadline = self.model, Deadline(min(self.settings.deadline.left, 10))
        model.unlimit()
        model.add(model.open == best.open)
        model.keep(self.sign * best.value)
        whole = program(model, model.weight @ model.cost)
        options = {"mip_max_nodes": 100}
        found = run_highs(whole, deadline, gap=0.01, start=self._start(), options=options).solution
        if found is not None:
            best.prefer(*model.read(found))


def allocate(best: TaskIncumbent, mask: np.ndarray, deadline: Deadline) -> float:
    """Offer the best allocation to exactly these sites, and return a bound on its loss."""
    own = TaskIncumbent(pinned(best.task, mask), replace(best.settings, deadline=deadline, gap=0.0))
    own.offer(best.open, best.site)
    try:
        Milp(own, memory_room()).solve()
    except Impossible:
        return np.inf
    except (NoLinearForm, TooLarge, TimeoutError):
        return -np.inf
    best.offer(own.open, own.site)
    return own.bound


def program(model: Builder, goal: Linear) -> Program:
    """The model's arrays, to minimise one expression."""
    return Program(**model.arrays(goal))
