"""What a solver is given besides its task, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoloc._clock import Deadline
from geoloc.errors import Infeasible
from geoloc.model.task import Task
from geoloc.model.trial import Allocation


@dataclass(frozen=True, eq=False)
class Settings:
    """How hard to work. `starts` are masks of open sites, which need not obey the rules.

    A solver may stop once it has proven that no plan has a loss below `cutoff`. `gap` is a share
    of the loss, and `tolerance` an amount of it; the larger counts.
    """

    deadline: Deadline
    gap: float = 1e-4
    seed: int = 0
    starts: tuple[np.ndarray, ...] = ()
    prove: bool = True
    allocated: tuple[tuple[np.ndarray, Allocation], ...] = ()  # starts, with who goes where
    cutoff: float = np.inf
    tolerance: float = 0.0

    def slack(self, loss: float) -> float:
        """How far below a plan's loss the bound may stay."""
        return max(self.gap * abs(loss), self.tolerance, loss - self.cutoff)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's answer, which `solve` checks again.

    Attributes
    ----------
    open
        The mask of open sites, existing ones too; None if no plan was found.
    bound
        Proven, in the objective's own units and sense.
    site
        Where the model chooses who goes where: the site of each of ``task.rows``, or flows.
    """

    open: np.ndarray | None
    bound: float | None
    method: str
    site: Allocation | None = None
    history: pd.DataFrame | None = None


Solver = Callable[[Task, Settings], Outcome]


class Score(NamedTuple):
    """How far a plan breaks the rules, and its value to minimise. Lower is better."""

    violation: float
    value: float

    def beats(self, other: "Score") -> bool:
        """Whether it is better by more than rounding, which would let a search cycle."""
        if abs(self.violation - other.violation) > 1e-12 * other.violation:
            return self.violation < other.violation
        return self.value + 1e-11 * min(abs(self.value), 1e300) < other.value


class Impossible(Infeasible):
    """A solver's proof that no plan exists. `solve` works out why, and tells the user."""


class Method:
    """A solver that users pass to `solve` as an object."""

    def _run(self, task: Task, settings: Settings) -> Outcome:
        raise NotImplementedError


def runner(method: Method) -> Solver:
    """The function that runs a method. It is no attribute, as users see the method's own."""
    return method._run


def relative_gap(value: float, bound: float) -> float:
    """How far the value could be from the best, as a share of the value."""
    difference = abs(value - bound)
    if difference <= 1e-11 * abs(value) + 1e-12:
        return 0.0
    return difference / abs(value) if value else 1.0
