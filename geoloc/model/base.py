"""What every objective and rule is: the two classes that users extend."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from geoloc.errors import InputError
from geoloc.model.additive import Additive
from geoloc.model.values import freeze

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation
    from geoloc.model.milp.linear import Linear
    from geoloc.model.plan import Plan
    from geoloc.model.task import Task
    from geoloc.model.trial import Trial

# A rule holds when its violation, relative to its limit, is no more than rounding could cause.
TOLERANCE = 1e-9


class NoLinearForm(InputError):
    """The model cannot be written as a MILP, so only enumeration or search can solve it."""


class Subsolver(Protocol):
    """Solves the task at hand for another objective, within a share of the time that is left."""

    @property
    def task(self) -> Task: ...

    def solve(
        self,
        objective: Objective,
        *,
        rules: Iterable[Rule] = (),
        share: float = 1.0,
        gap: float | None = None,
        why: bool = True,
        starts: Iterable[np.ndarray] = (),
    ) -> Plan: ...


class Part:
    """The behaviour that objectives and rules share. The defaults are safe for a user's class."""

    # Whether it can judge a whole batch of plans in one call.
    _batched = False
    # Whether it could gain by sending someone past their nearest open site.
    _detours = True
    # Whether it could read travel costs.
    _travels = True

    def __init_subclass__(cls) -> None:
        cls._batched = cls.__module__.startswith("geoloc.")
        if not cls._batched:
            cls._detours = cls._travels = True
            # A user's subclass of one of ours may judge plans in another way.
            cls._additive = cls._kept = cls._evident_bound = lambda *_: None  # type: ignore[attr-defined]

    def __post_init__(self) -> None:
        if self._batched:
            for option in dataclasses.fields(self):  # type: ignore[arg-type]
                object.__setattr__(self, option.name, freeze(getattr(self, option.name)))

    @property
    def name(self) -> str:
        """The snake-case name, as a study file has it."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    def __repr__(self) -> str:
        shown: list[str] = []
        options: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        for option in options:
            value = getattr(self, option.name)
            if option.repr and value != option.default:
                long = isinstance(value, tuple | Mapping) and len(value) > 8
                text = f"<{len(value):,} values>" if long else repr(value)
                shown.append(f"{option.name}={text}" if option.kw_only else text)
        return f"{type(self).__name__}({', '.join(shown)})"

    def _parts(self) -> Iterator[Part]:
        """This part, and every objective inside it."""
        yield self

    def _check(self, task: Task) -> None:
        """Raise `InputError` if this part has no meaning for the task."""

    def _resolved(self, solver: Subsolver) -> Self:
        """This part with anything fixed that takes a solve of its own, such as an ideal value."""
        return self


class Objective(Part):
    """What a plan is judged by. Extend it to write your own.

    Only `value` is needed: enumeration and every search then work. Add `linear` for the MILP.

    Attributes
    ----------
    sense : {"min", "max"}
    serves_all : bool
        Whether every demand row must be able to reach an open site. True by default.

    Examples
    --------
    >>> import geoloc as gl
    >>> class SquaredCost(gl.Objective):
    ...     def value(self, trial):
    ...         return trial.cost**2 @ trial.weight
    >>> gl.solve(gl.Problem([[0, 3], [0, 3], [7, 3]]), SquaredCost(), p=1).selected
    [1]
    """

    if TYPE_CHECKING:  # subclasses set these as class attributes, fields or properties
        sense: Any
        serves_all: Any
    else:
        sense = "min"
        serves_all = True

    def value(self, trial: Trial) -> Any:
        """The objective's value for one plan."""
        raise InputError(f"{type(self).__name__} needs a value(self, trial) method.")

    def linear(self, model: Formulation) -> Linear:
        """The value as a linear expression. It need be exact only when pushed in its own sense."""
        raise NoLinearForm(
            f"{self!r} has no linear form here, so no MILP can hold it. Use method='auto' or "
            "'search'."
        )

    @property
    def _sign(self) -> float:
        """The factor that turns the value into one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    @property
    def _provable(self) -> bool:
        """False when the value rests on something unproven, so that no plan is called optimal."""
        return True

    def _goal(self, model: Formulation) -> tuple[Linear, Callable[[float], float]]:
        """An expression that rises with the value, and the function from it to the value."""
        return self.linear(model), float

    def _keep(self, model: Formulation, limit: float) -> None:
        """Add rows that keep the value at least as good as the limit."""
        model.add(self._sign * self.linear(model) <= self._sign * limit)

    def _additive(self, task: Task, level: float) -> Additive | None:
        """The value to minimise as a sum, if it is one. It need be exact only up to `level`."""
        return None

    def _kept(self, task: Task, limit: float) -> Additive | None:
        """The rule that keeps the value at least as good as the limit, if that is a sum."""
        loss = self._sign * limit
        if (total := self._additive(task, loss)) is None:
            return None
        most = total.to_sum(loss + TOLERANCE * (abs(limit) or 1))
        return Additive(total.trips, total.sites, total.constant - most)

    def _evident_bound(self, task: Task) -> float | None:
        """A bound on the value that takes no solving."""
        return None

    def _levels(self, task: Task) -> np.ndarray | None:
        """Every value that a plan could have, for an objective that is best solved by bisection."""
        return None

    def _details(self, trial: Trial) -> dict[str, Any]:
        """Plain data for `Plan.details`."""
        return {}


class Rule(Part):
    """Something that every plan must obey. Extend it to write your own.

    Only `violation` is needed: enumeration and every search then work. Add `rows` for the MILP.

    Examples
    --------
    >>> import geoloc as gl
    >>> class MinLoad(gl.Rule):
    ...     def violation(self, trial):
    ...         return (2 - trial.load[trial.open]).clip(0).sum()
    ...     def rows(self, model):
    ...         model.add(model.load >= 2 * model.open)
    >>> problem = gl.Problem([[0, 9], [1, 9], [9, 0]])
    >>> gl.solve(problem, gl.TotalCost(), rules=[MinLoad()]).selected
    [0]
    """

    def violation(self, trial: Trial) -> Any:
        """0 when the plan obeys the rule; otherwise larger the further it is from doing so."""
        raise InputError(f"{type(self).__name__} needs a violation(self, trial) method.")

    def rows(self, model: Formulation) -> None:
        """Add the rule to a MILP."""
        raise NoLinearForm(
            f"{self!r} has no rows(), so no MILP can hold it. Use method='auto' or 'search'."
        )

    def _additive(self, task: Task) -> Additive | None:
        """The rule as a sum over trips that is at most 0, if it is one."""
        return None

    def _impossible(self, task: Task) -> str | None:
        """Why no plan can obey this rule, where a quick look proves it."""
        return None
