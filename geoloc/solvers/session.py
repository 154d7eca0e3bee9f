"""One question and its time limit, which may take several solves to answer."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from geoloc._clock import Deadline
from geoloc.costs import SparseCosts
from geoloc.errors import Infeasible, InputError, NoPlanFound, suggest
from geoloc.model import Bound, Coverage, Gravity, Objective, Plan, Problem, Rule, Within
from geoloc.model.accounts import account
from geoloc.model.task import Count, Task
from geoloc.model.trial import Trial
from geoloc.model.values import number, site_mask, whole
from geoloc.solvers import explain
from geoloc.solvers.core.outcome import Impossible, Method, Outcome, Settings, relative_gap
from geoloc.solvers.dispatch import by_auto, by_milp, by_search

_METHODS = {"auto": by_auto, "milp": by_milp, "search": by_search}
_STARTS_KEPT = 12


class Session:
    """Solves a task for any objective, with more rules, starting from the plans found so far."""

    def __init__(self, task: Task, settings: Settings, method: str | Method = "auto") -> None:
        self.task, self.settings, self.method = task, settings, method
        self._found: list[np.ndarray] = []
        explain.check(task)
        if task.rules_of(Bound):
            # A bounded objective may need a solve of its own, which cannot obey that bound yet.
            unbounded = [rule for rule in task.rules if not isinstance(rule, Bound)]
            solver = Session(task.varied(task.objective, unbounded), settings, method)
            self.task = task.varied(task.objective, [r._resolved(solver) for r in task.rules])

    def solve(
        self,
        objective: Objective,
        *,
        rules: Iterable[Rule] = (),
        share: float = 1.0,
        gap: float | None = None,
        why: bool = True,
        starts: Iterable[np.ndarray] = (),
    ) -> Plan:
        """Solve within a share of the time that is left.

        `why` spends time on explaining a failure. `starts` are masks of open sites.
        """
        began = Deadline(0)
        settings = replace(self.settings, deadline=self.settings.deadline.part(share))
        task = self.resolved(objective, rules, settings)
        settings = replace(
            settings,
            gap=settings.gap if gap is None else gap,
            starts=(*settings.starts, *starts, *self._found[-_STARTS_KEPT:]),
        )
        run = self.method._run if isinstance(self.method, Method) else _METHODS[self.method]
        try:
            outcome = run(task, settings)
        except Impossible:
            reason = explain.conflict(task, settings) if why else "No plan obeys these rules."
            raise Infeasible(reason) from None
        plan = plan_of(task, outcome, settings.gap, began)
        assert outcome.open is not None
        self._found.append(outcome.open)
        return plan

    def plan(self, objective: Objective, outcome: Outcome) -> Plan:
        """The plan of an outcome that was found elsewhere, judged by this objective."""
        task = self.resolved(objective, (), self.settings)
        return plan_of(task, outcome, self.settings.gap, Deadline(0))

    def resolved(self, objective: Objective, rules: Iterable[Rule], settings: Settings) -> Task:
        """The task with this objective and these further rules, and any ideal values fixed."""
        task, rules = self.task, list(rules)
        if objective is not task.objective or rules:
            task.varied(objective, (*task.rules, *rules))  # refuses what has no meaning, at once
        outer, self.settings = self.settings, settings
        try:
            objective = objective._resolved(self)
            rules = [rule._resolved(self) for rule in rules]
        finally:
            self.settings = outer
        if objective is not task.objective or rules:
            task = task.varied(objective, (*task.rules, *rules))
            explain.check(task)
        return task


def open_session(
    problem: Problem,
    objective: Objective,
    *,
    p: Count = None,
    rules: Iterable[Rule] = (),
    allocation: str | Gravity | None = None,
    method: str | Method = "auto",
    time_limit: float | None = 60,
    gap: float = 1e-4,
    seed: int = 0,
    start: Any = None,
) -> Session:
    """Check the arguments of `solve`, and start its clock."""
    unlimited = time_limit is None or time_limit == np.inf
    deadline = Deadline(np.inf if unlimited else number(time_limit, "time_limit"))
    if deadline.seconds <= 0:
        raise InputError(f"time_limit must be above 0 seconds, not {time_limit}.")
    if not isinstance(method, Method) and not (isinstance(method, str) and method in _METHODS):
        raise InputError(
            f"method is 'auto', 'milp', 'search' or an object such as GA(), not {method!r}. "
            + suggest(method, _METHODS)
        )
    task = Task(problem, objective, p=p, rules=rules, allocation=allocation)
    starts = _starts(task, start)
    settings = Settings(deadline, number(gap, "gap", low=0, high=1), whole(seed, "seed"), starts)
    return Session(task, settings, method)


def _starts(task: Task, start: Any) -> tuple[np.ndarray, ...]:
    """The masks of a plan, a list of plans, or a list of ids."""
    if start is None:
        return ()
    sites = task.problem.sites
    given = list(start) if np.iterable(start) and not isinstance(start, str) else [start]
    if all(isinstance(plan, Plan) for plan in given):
        return tuple(sites.index.isin(plan.sites.index) for plan in given)
    return (site_mask(sites, start if isinstance(start, str) else given, "start") | task.existing,)


def plan_of(task: Task, outcome: Outcome, gap: float, began: Deadline) -> Plan:
    """Check a solver's answer against the rules, and work out every figure from its sites."""
    trial = None if outcome.open is None else Trial(task, outcome.open, outcome.site)
    if trial is None or (judged := task.judge(trial))[1]:
        raise NoPlanFound(
            f"No plan that obeys every rule was found in {began.elapsed:.1f} s, by "
            f"{outcome.method}, though one may exist. Raise time_limit, loosen a rule, or use "
            "method='auto', which can prove that there is none."
        )
    objective, sign = task.objective, task.objective._sign
    value, bound, reached = float(sign * judged[0]) + 0.0, outcome.bound, None
    if bound is not None and objective._provable and np.isfinite(bound):
        reached = relative_gap(value, bound)
        if not reached or sign * bound > sign * value:
            # Rounding can put a bound a hair past the value. Further past, it proves nothing.
            bound, reached = (value, 0.0) if reached <= 1e-6 else (None, None)
    fields, proven = account(task, trial), reached is not None and reached <= gap
    if not proven:
        fields["warnings"] += _beyond_lists(task, trial)
    return Plan(
        **fields,
        objective=objective.name,
        sense=objective.sense,
        description=task.describe(),
        value=value,
        bound=None if reached is None or bound is None else float(bound),
        gap=None if reached is None else float(reached),
        status="optimal" if proven else "feasible",
        method=outcome.method,
        details=_settings_shown(task) | objective._details(trial),
        history=outcome.history,
        seconds=began.elapsed,
    )


def _beyond_lists(task: Task, trial: Trial) -> tuple[str, ...]:
    """A warning if truncated costs are a likely reason for the gap."""
    costs = task.problem._costs
    if not isinstance(costs, SparseCosts):
        return ()
    beyond = np.isfinite(trial.cost) & (trial.cost > costs._floor[task.rows])
    if (share := task.weight @ beyond / task.weight.sum()) < 0.01:
        return ()
    return (
        f"{share:.0%} of the weight travels further than the costs that were kept. The plan's "
        "figures are exact, but a larger `nearest` or `cutoff` may give a better plan or bound.",
    )


def _settings_shown(task: Task) -> dict[str, Any]:
    """What the report needs to word its answer."""
    radii = [part.radius for part in task.parts if isinstance(part, Coverage | Within)]
    shown = {
        "weight": task.problem._weight_name,
        "straight": task.problem._straight or None,
        "radius": next((radius for radius in radii if isinstance(radius, int | float)), None),
    }
    return {name: value for name, value in shown.items() if value is not None}
