"""What a row pays for its trip. Solvers have shortcuts for the kinds of function named here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation
    from geoloc.model.milp.linear import Linear

TripFunction: TypeAlias = Callable[[np.ndarray, Any], np.ndarray]
Terms: TypeAlias = tuple[tuple[float, TripFunction], ...]
# Which cost counts: to the site that serves the row, its mean under gravity, or to the nearest.
Reads: TypeAlias = Literal["served", "expected", "nearest"]

LARGEST = float(np.finfo(float).max)  # an infinite radius still does not cover a pair with no route


@dataclass(frozen=True, eq=False)
class Proportional:
    """``rate_i·d``."""

    rate: np.ndarray
    reads: Reads = "served"

    def __call__(self, cost: np.ndarray, row: Any) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            paid = self.rate[row] * cost
        return paid if self._positive else np.where(np.isinf(cost), np.inf, paid)

    def __post_init__(self) -> None:
        self._positive: bool
        object.__setattr__(self, "_positive", bool(self.rate.all()))


@dataclass(frozen=True, eq=False)
class Step:
    """``−gain_i`` within the row's radius, and 0 beyond it."""

    radius: np.ndarray
    gain: np.ndarray
    reads: Reads = "served"

    def __call__(self, cost: np.ndarray, row: Any) -> np.ndarray:
        return (cost <= np.minimum(self.radius[row], LARGEST)) * -self.gain[row]


@dataclass(frozen=True, eq=False)
class Mixed:
    """A weighted sum of functions."""

    terms: Terms

    @classmethod
    def of(cls, terms: Terms) -> TripFunction | None:
        terms = tuple(term for term in terms if term[0])
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        return cls(terms) if terms else None

    def __call__(self, cost: np.ndarray, row: Any) -> np.ndarray:
        return np.asarray(sum(factor * function(cost, row) for factor, function in self.terms))


def terms_of(function: TripFunction | None) -> Terms:
    """Each function inside this one, with its factor."""
    if function is None:
        return ()
    return function.terms if isinstance(function, Mixed) else ((1.0, function),)


def reads_of(function: TripFunction | None) -> set[str]:
    return {getattr(inner, "reads", "served") for _, inner in terms_of(function)}


def charges(function: TripFunction | None, cost: np.ndarray, row: Any, serve: bool) -> np.ndarray:
    """What these rows pay at these costs, as a new array. With `serve`, no route is infinite."""
    cost = np.asarray(cost, np.float64)
    if isinstance(function, Proportional):
        return function(cost, row)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        paid = np.zeros(cost.shape) + (0.0 if function is None else function(cost, row))
    paid[np.isinf(cost) if serve else np.isnan(paid)] = np.inf
    return paid


def linear_of(function: TripFunction, model: Formulation) -> Linear:
    """The sum of a function over the rows, in a MILP."""
    if isinstance(function, Proportional):
        return function.rate @ (model.expected_cost if function.reads == "expected" else model.cost)
    if isinstance(function, Step):
        return -function.gain @ model._reached(function.radius, 1, function.reads != "nearest")
    pairs, rows = model._assignment, np.arange(len(model.rows))
    unserved = charges(function, np.full(len(rows), np.inf), rows, model._task.serves_all)
    if (must := np.isinf(unserved)).any() and not model._task.serves_all:
        model.add(pairs.per_row()[must] >= 1)
    unserved[must] = 0.0
    paid = charges(function, pairs.cost, pairs.row, True)
    if (barred := np.isinf(paid)).any():
        model.add(pairs.share[barred] <= 0)
    return np.where(barred, 0.0, paid - unserved[pairs.row]) @ pairs.share + unserved.sum()
