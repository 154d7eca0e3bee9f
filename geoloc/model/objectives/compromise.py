"""One plan that comes as near as it can to the best of several objectives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from geoloc.errors import InputError, warn
from geoloc.model.base import Objective, Subsolver, loss_of
from geoloc.model.milp.linear import Linear
from geoloc.model.objectives.blend import UNIT, Blend, Goals, checked_goals, labels_of, shares_of
from geoloc.model.payoff import Finder, losses_of
from geoloc.model.structure import Loss, Norm
from geoloc.model.trial import Trial

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation
    from geoloc.model.task import Task

_PRECISION = 0.01  # the gap on the ideals, as a share of that on the compromise
_ANGLES = np.linspace(0, np.pi / 2, 33)


class _Scales(NamedTuple):
    """What a compromise is measured against, as losses. `worst` is None where it is not used."""

    goals: tuple[Objective, ...]
    ideal: tuple[float, ...]
    worst: tuple[float | None, ...]
    divisor: tuple[float, ...]
    proven: tuple[bool, ...]
    least: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Compromise(Blend):
    """Minimise the distance from the ideal, ``(Σ γ_k·δ_k^power)^(1/power)``: the LP-metric.

    ``δ_k = |z_k − z*_k| / |z*_k|``, where the ideal z* is each objective's best value alone, under
    the same count and rules. `solve` finds the ideals first, within its time limit. Unless all are
    proven, the plan is not called optimal, and its bound is against the ideals that it states.

    The plan's ``details["objectives"]`` gives each objective's weight, value, ideal, deviation δ
    and satisfaction: ``z/z*`` if it is maximised, else ``z*/z``.

    Parameters
    ----------
    objectives : dict
        Each objective's weight γ, of 0 or more. They are scaled to sum to 1.
    power : {1, 2, math.inf}
        1 lets a gain on one objective make up for a loss on another. Infinity minimises the
        largest ``γ_k·δ_k``.
    scale : {"ideal", "range"}
        "range" divides by the distance from the ideal to the worst value in the payoff table, or
        by 1 if that is 0. An objective whose ideal is 0 is always divided that way.

    Examples
    --------
    >>> import geoloc as gl
    >>> problem = gl.Problem([[0, 2, 5], [0, 3, 5], [10, 6, 5]])
    >>> plan = gl.solve(problem, gl.Compromise({gl.TotalCost(): 1, gl.MaxCost(): 1}), p=1)
    >>> plan.selected, round(plan.value, 3), plan.status
    ([1], 0.15, 'optimal')
    >>> round(plan.details["objectives"]["max_cost"]["satisfaction"], 3)
    0.833
    """

    objectives: Mapping[Objective, float]
    _: KW_ONLY
    power: float = 1
    scale: Literal["ideal", "range"] = "ideal"
    _scales: _Scales | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.objectives, Mapping) or not self.objectives:
            raise InputError(
                "Compromise takes a weight for each objective, as in "
                "Compromise({TotalCost(): 2, MaxCost(): 1})."
            )
        super().__post_init__()
        checked_goals(self.objectives)
        _ = self._weights
        if isinstance(self.power, bool) or self.power not in (1, 2, np.inf):
            raise InputError(f"Compromise's power is 1, 2 or math.inf, not {self.power!r}.")
        if self.scale not in ("ideal", "range"):
            raise InputError(f"Compromise's scale is 'ideal' or 'range', not {self.scale!r}.")

    @property
    def _goals(self) -> tuple[Objective, ...]:  # type: ignore[override]
        return tuple(self.objectives) if self._scales is None else self._scales.goals

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        return labels_of(tuple(self.objectives))

    @cached_property
    def _weights(self) -> np.ndarray:
        return shares_of(dict(zip(self._labels, self.objectives.values(), strict=True)))

    def _resolved(self, solver: Subsolver) -> Self:
        if self._scales is not None:
            return self
        finder = Finder(
            solver, Goals(self._goals, self._labels)._resolved(solver), precision=_PRECISION
        )
        anchors = finder.ideals(0.5)
        zero = np.abs(anchors.ideal) <= 1e-12 * np.abs(losses_of(finder.points)).max(axis=0)
        ranged = zero | (self.scale == "range")
        proven = np.array(anchors.proven)
        if ranged.any():
            anchors = finder.payoff(anchors, 0.4, upto=int(np.flatnonzero(ranged)[-1]) + 1)
            proven &= ~ranged | all(row.proven for row in anchors.rows)
        if not proven.all():
            warn(
                f"The compromise measures {', '.join(np.array(self._labels)[~proven])} against "
                "the best values found, which are not proven, so it is not called optimal."
            )
        scales = _Scales(
            finder.goals._goals,
            tuple(anchors.ideal.tolist()),
            tuple(
                float(z) if used else None for z, used in zip(anchors.worst, ranged, strict=True)
            ),
            tuple(np.where(ranged, anchors.span, np.abs(anchors.ideal)).tolist()),
            tuple(proven.tolist()),
            tuple(finder.least.tolist()),
        )
        return replace(self, _scales=scales)

    @property
    def _fixed(self) -> _Scales:
        if self._scales is None:
            raise InputError(
                "A Compromise has a value only inside solve(), which finds its ideals."
            )
        return self._scales

    @property
    def _provable(self) -> bool:
        return all(self._fixed.proven) and all(goal._provable for goal in self._goals)

    def _deviations(self, losses: np.ndarray) -> np.ndarray:
        """δ. It is 0 for a plan that beats an unproven ideal."""
        ideal, divisor = np.array(self._fixed.ideal), np.array(self._fixed.divisor)
        rounding = 1e-12 * (np.abs(ideal) + divisor)
        return np.where(losses - ideal < rounding, 0.0, (losses - ideal) / divisor)

    def _of(self, losses: np.ndarray) -> np.ndarray:
        used = self._weights > 0
        deviations, weights = self._deviations(losses)[..., used], self._weights[used]
        if self.power == np.inf:
            return (deviations * weights).max(axis=-1)
        return (deviations**self.power @ weights) ** (1 / self.power)

    def linear(self, model: Formulation) -> Linear:
        used = np.flatnonzero(self._weights)
        deviations, weights = model.variables(len(used)), self._weights[used]
        for place, k in enumerate(used):
            goal, ideal, divisor = self._goals[k], self._fixed.ideal[k], self._fixed.divisor[k]
            excess = goal._sign * goal.linear(model) - ideal
            model.add(deviations[place] >= excess / (divisor * UNIT))
        if self.power == 1:
            return UNIT * (weights @ deviations)
        if self.power == 2:
            return UNIT * _length(model, np.sqrt(weights) * deviations)
        largest = model.variables()
        model.add(weights * deviations <= largest)
        return UNIT * largest

    def structure(self, task: Task) -> Loss:
        used, scales = np.flatnonzero(self._weights), self._fixed
        weights = np.sqrt(self._weights) if self.power == 2 else self._weights
        factor = (weights / scales.divisor)[used]
        return Norm(
            [loss_of(self._goals[k], task) for k in used],
            factor=factor,
            offset=-factor * np.array(scales.ideal)[used],
            power=self.power,
            least=np.array(scales.least)[used],
        )

    def _evident_bound(self, task: Task) -> float:
        return 0.0

    def _details(self, trial: Trial) -> dict[str, Any]:
        losses, scales = self._losses(trial), self._fixed
        deviations, objectives = self._deviations(losses), {}
        for k, goal in enumerate(self._goals):
            value, worst = float(goal._sign * losses[k]) + 0.0, scales.worst[k]
            ideal = goal._sign * scales.ideal[k] + 0.0 if deviations[k] else value
            objectives[self._labels[k]] = {
                "sense": goal.sense,
                "weight": float(self._weights[k]),
                "value": value,
                "ideal": ideal,
                "worst": None if worst is None else goal._sign * worst + 0.0,
                "deviation": float(deviations[k]),
                "satisfaction": _satisfaction(value, ideal),
                "proven": scales.proven[k],
            }
        power = "inf" if self.power == np.inf else int(self.power)  # JSON has no infinity
        return {"power": power, "scale": self.scale, "objectives": objectives}


def weights_of(compromise: Compromise) -> dict[str, float]:
    """Each objective's share of the weight, by label."""
    return dict(zip(compromise._labels, compromise._weights.tolist(), strict=True))


def reweighted(compromise: Compromise, weights: Iterable[float]) -> Compromise:
    """With other weights. The ideals do not depend on them, so they are kept."""
    return replace(compromise, objectives=dict(zip(compromise.objectives, weights, strict=True)))


def _satisfaction(value: float, ideal: float) -> float:
    """The smaller over the larger, which stays from 0 to 1 for zero and negative values too."""
    if value == ideal:
        return 1.0
    return min(value / ideal, ideal / value) if value * ideal > 0 else 0.0


def _length(model: Formulation, sides: Linear) -> Linear:
    """A variable that is at least the Euclidean length of non-negative `sides`.

    Polygons around each pair come within 0.03%; tangent cuts at the plans found close the rest.
    """
    length = sides[0]
    for k in range(1, sides.size):
        longer = model.variables()
        model.add(longer >= length * np.cos(_ANGLES).round(15) + sides[k] * np.sin(_ANGLES))
        length = longer

    def refine(solution: np.ndarray) -> bool:
        held = sides._at(solution).clip(0)
        true = float(np.linalg.norm(held))
        if true - length._at(solution)[0] <= 1e-8 * true + 2e-6:
            return False
        model.add(length >= (held / true) @ sides)
        return True

    model._refiners.append(refine)
    return length
