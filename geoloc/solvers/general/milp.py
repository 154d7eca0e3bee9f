"""Solve the general MILP. The solver's word is never taken: each plan it gives is judged afresh."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import free_bytes
from geoloc.model import Expense, TotalCost
from geoloc.model.milp.formulation import Formulation
from geoloc.model.milp.linear import Linear
from geoloc.solvers.core.highs import Program, Result, run_highs
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Impossible

Backend = Callable[..., Result]

_BYTES_PER_NONZERO = 700  # HiGHS keeps several copies of the model, and its cuts
_ACCURACY = 1e-7  # relative; a solver's bound this near the value is the value


def memory_room() -> float:
    """The number of coefficients that fit in memory."""
    return 0.8 * free_bytes() / _BYTES_PER_NONZERO


class Milp:
    """A task as a MILP. Building raises `NoLinearForm`, `TooLarge` or `TimeoutError`."""

    def __init__(self, best: Incumbent, room: float, *, lazy: bool = True) -> None:
        self.best, self.task, self.settings = best, best.task, best.settings
        self.sign = self.task.objective._sign
        known = None if best.open is None else self.sign * best.value
        self.model = Formulation(
            self.task, room=room, deadline=self.settings.deadline, best=known, lazy=lazy
        )
        goal, self.to_value = self.task.objective._goal(self.model)
        self.goal = self.sign * (goal + 0 * self.model.open[0])  # a user's goal may be a constant
        self.model._finish()

    def solve(self, run: Backend = run_highs) -> None:
        """Improve the incumbent and its bound until they meet, or time runs out."""
        best, model, gap = self.best, self.model, self.settings.gap
        if model._refiners and run is run_highs:
            self._tighten_relaxation()
        while not best.proven:
            whole = program(model, self.goal)
            result = run(
                whole, self.settings.deadline, gap=gap, seed=self.settings.seed, start=self._start()
            )
            if result.status == "infeasible":
                if best.open is None:
                    raise Impossible
                # Only plans that were judged and cut off are left, unless the solver erred.
                if model._excluded:
                    best.bound = best.value
                break
            if result.solution is not None:
                mask, site = read(model, result.solution)
                score = best.offer(mask, site)
            self._raise_bound(result.bound, np.abs(whole.cost).max())
            if result.status != "optimal" or result.solution is None or best.proven:
                break
            if not self._refine(result.solution):
                claimed = self._value(self.goal._at(result.solution)[0])
                if score.violation or score.value - claimed > _ACCURACY * abs(score.value):
                    _exclude(model, result.solution)  # it passed by the solver's tolerances alone
                elif gap:
                    gap = 0.0
                else:
                    break

    def _value(self, goal: float) -> float:
        return self.sign * self.to_value(self.sign * goal)

    def _raise_bound(self, goal: float, scale: float) -> None:
        best = self.best
        if np.isfinite(goal):
            bound = self._value(goal)
            slack = _ACCURACY * abs(best.value) + 1e-10 * scale * (self.to_value is float)
            # The solver may shave its feasibility tolerance off a variable such as a largest load.
            slack = max(slack, min(2e-6 * scale, 2e-6 * abs(best.value)))
            if best.open is not None and bound >= best.value - slack:
                # A bound well past a known plan is the solver's error, unless that plan is cut off.
                sound = bound <= best.value + 100 * slack + 1e-9 or self.model._excluded
                bound = best.value if sound else -np.inf
            best.bound = max(best.bound, bound)

    def _refine(self, solution: np.ndarray) -> bool:
        return sum(refine(solution) for refine in self.model._refiners) > 0

    def _tighten_relaxation(self) -> None:
        """Gather cuts at fractional plans, where a round costs one LP and not a whole search."""
        model, best, last = self.model, self.best, -np.inf
        self._refine(np.nan_to_num(self._start()))
        deadline = self.settings.deadline.part(0.7)
        for _ in range(60):
            relaxed = replace(program(model, self.goal), integer=False)
            result = run_highs(relaxed, deadline)
            if result.status != "optimal" or result.solution is None:
                return
            reached = self.goal._at(result.solution)[0]
            self._raise_bound(reached, 0.0)
            if not self.task.free:
                best.offer(model.open._at(result.solution) > 0.5)
            if best.proven or not self._refine(result.solution):
                return
            if reached - last <= 1e-5 * abs(reached):
                return
            last = reached

    def _start(self) -> np.ndarray:
        best, model = self.best, self.model
        start = np.full(model._width, np.nan)
        if best.open is not None:
            start[: len(best.open)] = best.open
            if best.site is not None:
                pairs = model._assignment
                start[pairs.share._matrix.indices] = best.site[pairs.row] == pairs.site
        return start

    def shorten_trips(self) -> None:
        """Among free allocations as good as the incumbent's, on its sites, take a short one."""
        best, task = self.best, self.task
        if best.open is None or not (task.free and task.serves_all):
            return
        if isinstance(task.objective, TotalCost | Expense) or self.model._refiners:
            return
        model, deadline = self.model, Deadline(min(self.settings.deadline.left, 10))
        model._deadline, model._room = Deadline(np.inf), np.inf
        model.add(model.open == best.open)
        task.objective._keep(model, self.sign * best.value)
        whole = program(model, model.weight @ model.cost)
        options = {"mip_max_nodes": 100}
        found = run_highs(whole, deadline, gap=0.01, start=self._start(), options=options).solution
        if found is not None:
            mask, site = read(model, found)
            score = best.offer(mask, site)
            if not score.violation and score.value <= best.value + 1e-12 * abs(best.value):
                best.site = site


def program(model: Formulation, goal: Linear) -> Program:
    """The model's arrays, to minimise one expression."""
    width, rows = model._width, model._rows
    low, high, integer = (np.concatenate(side) for side in zip(*model._bounds, strict=True))
    matrix = sparse.vstack([row.expression._wide(width) for row in rows], format="csr")
    matrix.eliminate_zeros()
    return Program(
        cost=goal._wide(width).toarray()[0],
        matrix=matrix,
        row_low=np.concatenate([row.low - row.expression._constant for row in rows]),
        row_high=np.concatenate([row.high - row.expression._constant for row in rows]),
        low=low,
        high=high,
        integer=integer,
        offset=float(goal._constant[0]),
    )


def read(model: Formulation, solution: np.ndarray) -> tuple[np.ndarray, Any]:
    """The open sites of a solution and, under free allocation, the site of each row."""
    mask = model.open._at(solution) > 0.5
    if not model._task.free:
        return mask, None
    pairs, site = model._assignment, np.full(len(model.rows), -1)
    used = pairs.share._at(solution) > 0.5
    site[pairs.row[used]] = pairs.site[used]
    return mask, site


def _exclude(model: Formulation, solution: np.ndarray) -> None:
    """Cut off this one plan."""
    choices = [model.open] + ([model._assignment.share] if model._task.free else [])
    changes = []
    for choice in choices:
        taken = choice._at(solution) > 0.5
        changes.append(taken @ (1 - choice) + ~taken @ choice)
    model.add(sum(changes[1:], changes[0]) >= 1)
    model._excluded = True
