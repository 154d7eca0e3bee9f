"""What a row pays for its trip. Solvers have shortcuts for the kinds of function named here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from geoloc.model.milp.formulation import Formulation
    from geoloc.model.milp.linear import Linear
    from geoloc.model.stack import Span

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
class Piecewise:
    """Each scenario's own function on its rows of a stack, times a factor; 0 on all other rows."""

    pieces: tuple[tuple[Span, float, TripFunction], ...]
    reads: Reads

    def __call__(self, cost: np.ndarray, row: Any) -> np.ndarray:
        row, shape = np.asarray(row), np.broadcast_shapes(np.shape(cost), np.shape(row))
        cost = np.broadcast_to(cost, shape)
        if not row.ndim or not row.size == len(row) == shape[-row.ndim]:
            flat = np.broadcast_to(row, shape).ravel()
            return self(cost.ravel(), flat).reshape(shape)
        paid, before = np.zeros(shape), (slice(None),) * (len(shape) - row.ndim)
        for span, factor, function in self.pieces:
            own = np.flatnonzero((row >= span.start) & (row < span.stop))
            if len(own):
                paid[*before, own] += factor * function(cost[*before, own], row[own] - span.start)
        return paid

    @property
    def has_known_kinds(self) -> bool:
        return any(isinstance(one, Proportional | Step) for _, _, one in self.pieces)

    def plainest(self) -> TripFunction:
        """As one function of a kind that solvers know, if each row has just one piece of it."""
        pieces = sorted(self.pieces, key=lambda piece: piece[0].start)
        ends = [0, *(span.stop for span, _, _ in pieces)]
        if ends != [*(span.start for span, _, _ in pieces), pieces[0][0].total]:
            return self

        def joined(name: str, scaled: bool = True) -> np.ndarray:
            return np.concatenate([getattr(one, name) * by**scaled for _, by, one in pieces])

        if (kinds := {type(one) for _, _, one in pieces}) == {Proportional}:
            return Proportional(joined("rate"), self.reads)
        if kinds == {Step}:
            return Step(joined("radius", scaled=False), joined("gain"), self.reads)
        return self


def _padded(span: Span, factor: float, function: TripFunction) -> TripFunction:
    """A piece as a function of all the rows, of its own kind if solvers know that."""
    if isinstance(function, Proportional):
        return Proportional(span.spread(factor * function.rate), function.reads)
    if isinstance(function, Step):
        gain = span.spread(factor * function.gain)
        return Step(span.spread(function.radius, -1.0), gain, function.reads)
    return Piecewise(((span, factor, function),), "served")


def placed(function: TripFunction | None, span: Span) -> TripFunction | None:
    """The function of one run of rows, such as a scenario's, as a function of all the rows."""
    terms = []
    for factor, one in terms_of(function):
        pieces: Any = ((span, 1.0, one),)
        if isinstance(one, Piecewise):
            pieces = tuple((span.inner(own), *rest) for own, *rest in one.pieces)
        terms.append((factor, Piecewise(pieces, getattr(one, "reads", "served"))))
    return Mixed.of(tuple(terms))


def _merged(terms: Terms) -> Terms:
    """With one `Piecewise` for each cost that is read, so that a table takes one pass."""
    pieces: dict[Reads, list[tuple[Span, float, TripFunction]]] = {}
    for factor, function in terms:
        if isinstance(function, Piecewise):
            scaled = ((span, factor * own, one) for span, own, one in function.pieces)
            pieces.setdefault(function.reads, []).extend(scaled)
    others = (term for term in terms if not isinstance(term[1], Piecewise))
    return *others, *((1.0, Piecewise(tuple(x), reads).plainest()) for reads, x in pieces.items())


@dataclass(frozen=True, eq=False)
class Mixed:
    """A weighted sum of functions."""

    terms: Terms

    @classmethod
    def of(cls, terms: Terms) -> TripFunction | None:
        terms = _merged(tuple(term for term in terms if term[0]))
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


def only_steps(function: TripFunction | None) -> bool:
    """Whether all that a row pays depends only on its being within some radius."""
    inner = (one for _, one in terms_of(function))
    return all(
        all(isinstance(piece[2], Step) for piece in one.pieces)
        if isinstance(one, Piecewise)
        else isinstance(one, Step)
        for one in inner
    )


def tabled(
    functions: Sequence[TripFunction | None], rows: int, *, share: bool = True
) -> tuple[list[TripFunction | None], np.ndarray]:
    """A function for each table, and by table and row the position of the one that it stands for.

    Those that charge different rows `share` a table. So the tables of a stack take memory in
    proportion to its scenarios, and not to their square.
    """
    tables: list[Terms] = []
    owners: list[np.ndarray] = []
    for place, function in enumerate(functions):
        terms, own = terms_of(function), np.zeros(rows, bool)
        pieces = [one.pieces for _, one in terms if isinstance(one, Piecewise)]
        for span, _, _ in chain(*pieces):
            own[span.rows] = True
        own |= not (share and 0 < len(pieces) == len(terms))
        k = next((k for k, owner in enumerate(owners) if (owner[own] < 0).all()), len(owners))
        if k == len(owners):
            tables.append(())
            owners.append(np.full(rows, -1))
        tables[k] += terms
        owners[k][own] = place
    filled = np.array([np.where(x < 0, x.max(initial=0), x) for x in owners], np.int64)
    return [Mixed.of(terms) for terms in tables], filled.reshape(len(tables), rows)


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
    if isinstance(function, Piecewise) and function.has_known_kinds:
        first, *rest = (linear_of(_padded(*piece), model) for piece in function.pieces)
        return sum(rest, first)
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
