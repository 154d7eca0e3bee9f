"""Forms as objectives and rules, so that a solver can pose a simpler task of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoloc.model.base import Objective, Rule, is_stacked, reads_travel
from geoloc.model.objectives.equity import KolmPollak, MaxLoad
from geoloc.model.objectives.robust import robust_in
from geoloc.model.objectives.travel import MaxCost
from geoloc.model.problem import Problem
from geoloc.model.rules.sites import Forbid, Require
from geoloc.model.stack import Stack
from geoloc.model.structure import (
    Differences,
    LargestLoad,
    Limit,
    Loads,
    LogSum,
    LongestTrip,
    Loss,
    Norm,
    Opaque,
    Radius,
    Sum,
)
from geoloc.model.task import Task
from geoloc.model.task_structure import leaves

if TYPE_CHECKING:
    from geoloc.model.gravity import Gravity
    from geoloc.model.milp.formulation import Formulation
    from geoloc.model.milp.linear import Linear


@dataclass(frozen=True, eq=False)
class _Minimise(Objective):
    form: Loss

    serves_all = False  # the parent task says

    @property
    def _detours(self) -> bool:  # type: ignore[override]
        return any(isinstance(x, LargestLoad | Differences | Opaque) for x in leaves(self.form))

    def structure(self, task: Task) -> Loss:
        return self.form

    def linear(self, model: Formulation) -> Linear:
        norm = self.form
        sums = [x for x in norm.terms if isinstance(x, Sum)] if isinstance(norm, Norm) else []
        if not isinstance(norm, Norm) or norm.power != np.inf or len(sums) < len(norm.terms):
            return super().linear(model)
        largest = total = model.variables()
        for term, *scales in zip(sums, norm.factor, norm.offset, norm.linear, strict=True):
            loss, (factor, offset, linear) = term._linear(model), scales
            model.add(largest >= factor * loss + offset)
            total = total + linear * loss
        return total + norm.constant


@dataclass(frozen=True, eq=False)
class _Obey(Rule):
    form: Limit

    _stacked = True

    @property
    def _detours(self) -> bool:  # type: ignore[override]
        return isinstance(self.form, Loads)

    def structure(self, task: Task) -> Limit:
        return self.form


_NAMED: dict[type, Callable[..., Objective]] = {
    LongestTrip: lambda form: MaxCost(),
    LargestLoad: lambda form: MaxLoad(),
    LogSum: lambda form: KolmPollak(kappa=form.kappa),
}


def restated(
    task: Task,
    loss: Loss | None = None,
    limits: Iterable[Limit] = (),
    *,
    keep: Iterable[str] = ("loads", "sums", "sites", "unstated"),
    allocation: str | Gravity | None = None,
    duty: bool = True,
) -> Task:
    """The task with another loss and further limits. Its values are losses.

    Of its own rules, it keeps the kinds named, the radius, and those that set the count and which
    sites are in play. Without `duty`, rows may go unserved.
    """
    loss, keep = task.structure.objective if loss is None else loss, set(keep)
    own = task.structure
    forms: dict[str, list] = {
        "loads": own.loads,
        "sums": own.sums,
        "sites": [*own.site_rows, *own.conflicts],
    }
    others = {id(rule) for rule in task.other_rules if rule is not task.relocate}
    rules = [rule for rule in task.rules if id(rule) not in others]
    kept = [form for kind, found in forms.items() if kind in keep for form in found]
    if own.radius is not None:
        kept.append(Radius(own.radius))
    rules += [_Obey(form) for form in (*kept, *limits)]
    rules += own.unstated if "unstated" in keep else []
    objective = _NAMED.get(type(loss), _Minimise)(loss)
    allocation = task.allocation if allocation is None else allocation
    return Task(
        task.problem,
        objective,
        p=task.p,
        rules=rules,
        allocation=allocation,
        parent=task,
        duty=duty,
    )


def pinned(task: Task, mask: np.ndarray) -> Task:
    """The task with exactly these sites open, so that only who goes where is left to choose."""
    ids = task.problem.sites.index
    opened = mask if task.relocate else mask & ~task.existing
    rules = Require(ids[opened]), Forbid(ids[~mask & ~task.rivals])
    return task.varied(task.objective, (*task.rules, *rules))


def alone(task: Task, scenario: int | None, objective: Objective | None = None) -> Task:
    """A stack's task as an ordinary one: in one scenario, or with None on the base problem.

    Its objective is the one inside the task's `Robust`, unless another is given.
    """
    assert isinstance(task.problem, Stack)
    own = task.on(task.problem.base) if scenario is None else task.scenarios[scenario]
    if objective is None:
        robust = robust_in(task.objective._parts())
        objective = task.objective if robust is None else robust._in(scenario or 0)
    rules = [rule for rule in task.rules if not is_stacked(rule)]
    return own.varied(objective, rules)


def among(task: Task, names: Iterable[str]) -> Task:
    """A stack's rules and duty to serve in only some scenarios, with no objective."""
    assert isinstance(task.problem, Stack)
    stack = Stack(task.problem.base, {name: task.problem.scenarios[name] for name in names})
    return task.on(stack).varied(_Minimise(Sum()), alone(task, 0).rules)


def service_rules(task: Task) -> list[Rule]:
    """The rules that depend on who goes where."""
    return [rule for rule in task.rules if reads_travel(rule)]


def posed(
    problem: Problem, loss: Loss, limits: Iterable[Limit], p: int, rules: Iterable[Rule]
) -> Task:
    """A task on a problem of a solver's own making. Rows need be served only if a limit says so."""
    return Task(problem, _Minimise(loss), p=p, rules=[*rules, *map(_Obey, limits)])
