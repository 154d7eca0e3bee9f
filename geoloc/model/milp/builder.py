"""A `Formulation` from the solver's side: its arrays, its cuts, and the plan in a solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.model.base import NoLinearForm
from geoloc.model.milp.formulation import Formulation
from geoloc.model.milp.linear import Linear
from geoloc.model.trial import Allocation, Flows

if TYPE_CHECKING:
    from geoloc.model.task import Task

_LEAST_SHARE = 1e-10  # of a row; less is the solver's rounding


class Builder(Formulation):
    """With `sites_only`, any further variable raises `NoLinearForm`."""

    def __init__(self, task: Task, *, sites_only: bool = False, **options: Any) -> None:
        self._closed = False
        super().__init__(task, **options)
        self._closed = sites_only
        self.excluded = False  # whether single plans were cut off

    def variables(self, count: int = 1, **bounds: Any) -> Linear:
        if self._closed:
            raise NoLinearForm("This needs more than the sites' variables.")
        return super().variables(count, **bounds)

    def goal(self) -> tuple[Linear, Callable[[float], float]]:
        """An expression that rises with the objective's value, and the function to that value."""
        return self._task.objective._goal(self)

    def keep(self, value: float) -> None:
        """Keep the objective at least this good."""
        self._task.objective._keep(self, value)

    def finish(self) -> None:
        """Add the rules, the count and the duty to serve."""
        self._finish()

    def unlimit(self) -> None:
        """Allow a few last rows, whatever the size and the time."""
        self._deadline, self._room = Deadline(np.inf), np.inf

    @property
    def nonzeros(self) -> int:
        return self._nonzeros

    @property
    def has_cuts(self) -> bool:
        """Whether rows are added as solutions call for them."""
        return bool(self._refiners)

    @property
    def has_benders_cuts(self) -> bool:
        return self._lazy_cost

    @property
    def gravity_pairs(self) -> int:
        flows = vars(self).get("_flows") if self._task.gravity is not None else None
        return len(flows.row) if flows else 0

    def refine(self, solution: np.ndarray) -> bool:
        """Add the cuts that a solution breaks, and say whether there were any."""
        return sum(refine(solution) for refine in self._refiners) > 0

    def at(self, expression: Linear, solution: np.ndarray) -> np.ndarray:
        return expression._at(solution)

    def arrays(self, goal: Linear) -> dict[str, Any]:
        """The model as sparse arrays, to minimise one expression."""
        width, rows = self._width, self._rows
        low, high, integer = (np.concatenate(side) for side in zip(*self._bounds, strict=True))
        matrix = sparse.vstack([row.expression._wide(width) for row in rows], format="csr")
        matrix.eliminate_zeros()
        return {
            "cost": goal._wide(width).toarray()[0],
            "matrix": matrix,
            "row_low": np.concatenate([row.low - row.expression._constant for row in rows]),
            "row_high": np.concatenate([row.high - row.expression._constant for row in rows]),
            "low": low,
            "high": high,
            "integer": integer,
            "offset": float(goal._constant[0]),
        }

    def start(self, mask: np.ndarray | None, site: Allocation | None) -> np.ndarray:
        """A plan as a partial solution, with NaN for the variables that it leaves open."""
        start = np.full(self._width, np.nan)
        if mask is not None:
            start[: len(mask)] = mask
            if isinstance(site, np.ndarray) and not self._task.split:
                pairs = self._assignment
                start[pairs.share._matrix.indices] = site[pairs.row] == pairs.site
        return start

    def read(self, solution: np.ndarray) -> tuple[np.ndarray, Allocation | None]:
        """The open sites of a solution and, where the model chooses that, who goes where."""
        mask = self.open._at(solution) > 0.5
        if not self._task.free:
            return mask, None
        pairs, share = self._assignment, self._assignment.share._at(solution)
        if self._task.split:
            used = (share > _LEAST_SHARE) & mask[pairs.site]
            return mask, Flows.of(pairs.row[used], pairs.site[used], share[used], len(self.rows))
        site = np.full(len(self.rows), -1)
        site[pairs.row[share > 0.5]] = pairs.site[share > 0.5]
        return mask, site

    def exclude(self, solution: np.ndarray) -> None:
        """Cut off this one plan."""
        choices = [self.open] + ([self._assignment.share] if self._task.free else [])
        changes = []
        for choice in choices:
            taken = choice._at(solution) > 0.5
            changes.append(taken @ (1 - choice) + ~taken @ choice)
        self.add(sum(changes[1:], changes[0]) >= 1)
        self.excluded = True
