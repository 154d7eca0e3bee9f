"""Bound a norm whose terms are not all sums, by branching on an interval for each other term.

Within an interval, the longest trip or the largest load is held to its top and charged at its
bottom, and a log-sum is replaced by its chord. What is left is made of sums, and goes back to the
dispatcher. A term that has only a value is charged at the least that it is known to be.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from geoloc.model.restate import restated
from geoloc.model.structure import (
    InScenario,
    LargestLoad,
    Limit,
    LogSum,
    LongestTrip,
    Loss,
    Norm,
    Sum,
    at_most,
    bare,
    exponentials,
)
from geoloc.model.task import Task
from geoloc.model.trial import Trial
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Solver
from geoloc.solvers.core.tree import BestFirst
from geoloc.solvers.relaxations import boundable

_TIME_SHARE = 0.3  # of what is left, for one interval
_TOLERANCE = 0.15  # an interval is solved to this share of the gap that is still open
_STARTS = 6


def flattened(norm: Loss) -> Loss:
    """A norm of sums as one sum, if its power allows, and any norms inside it likewise.

    It is less only where a term is below 0. Any other form stays as it is.
    """
    if not isinstance(norm, Norm):
        return norm
    terms = [flattened(term) for term in norm.terms]
    sums = [term for term in terms if isinstance(term, Sum)]
    if len(sums) < len(terms) or (norm.power != 1 and np.count_nonzero(norm.factor) > 1):
        return norm if terms == list(norm.terms) else replace(norm, terms=terms)
    scales = zip(sums, norm.factor + norm.linear, strict=True)
    constant = norm.constant + norm.offset[norm.factor > 0].sum()
    if norm.power == 1:
        constant += norm.offset[norm.factor == 0].clip(0).sum()
    return sum((term * scale for term, scale in scales), Sum(constant=constant))


@dataclass(frozen=True, eq=False)
class _Box:
    """Plans whose terms lie from `low` to `high`. They were last solved to this `tolerance`."""

    low: np.ndarray
    high: np.ndarray
    tolerance: float = np.inf


class Intervals:
    """The tree of boxes. It needs a plan in hand, which limits how high each term can be."""

    def __init__(self, best: TaskIncumbent, solve: Solver) -> None:
        norm = best.task.structure.objective
        assert isinstance(norm, Norm)
        self.best, self.task, self.norm, self.solve = best, best.task, norm, solve
        kinds = LongestTrip, LargestLoad, LogSum
        self.forms = [bare(term) for term in norm.terms]
        self.branched = np.array([isinstance(form, kinds) for form in self.forms])
        self.summed = np.array([isinstance(term, Sum) for term in norm.terms])
        self.found: list[np.ndarray] = []
        self.method, self._floor = "", np.inf  # the least bound of a box that could not be settled
        self.tree: BestFirst[_Box] = BestFirst(best)
        low = np.where(self.branched, np.maximum(norm.least, 0.0), norm.least)
        with np.errstate(divide="ignore", invalid="ignore"):
            zero = -norm.offset / norm.factor  # below this a term counts as 0
        low = np.where(self.branched & (norm.linear == 0), np.fmax(low, zero), low)
        self.tree.push(float(norm.of(low)), _Box(low, np.full(len(low), np.inf)))

    def grow(self, most: float) -> None:
        """Solve up to this many boxes."""
        solved = itertools.count()
        opaque = ~self.branched & ~self.summed
        if np.isfinite(self.norm.least[opaque & (self.norm.linear > 0)]).all():
            self.tree.grow(self._expand, lambda: next(solved) >= most)
            self.best.prove(min(self.tree.bound, self._floor))

    def _expand(self, bound: float, box: _Box) -> list[tuple[float, _Box]]:
        best, box = self.best, self._trimmed(box, bound)
        best.prove(min(bound, self.tree.bound, self._floor))
        needed = best.value - best.cutoff
        tolerance = min(_TOLERANCE * (best.value - best.bound), box.tolerance / 2)
        tolerance = tolerance if tolerance > 0.8 * needed and self.branched.any() else 0.8 * needed
        settings = replace(
            best.starting(_TIME_SHARE if self.branched.any() else 1.0),
            gap=0.0, tolerance=tolerance, cutoff=best.cutoff,
        )  # fmt: skip
        settings = replace(settings, starts=(*settings.starts, *self.found[-_STARTS:]))
        try:
            outcome = self.solve(part := self._part(box), settings)
        except Impossible:
            return []
        self.method, before = outcome.method, bound
        bound = bound if outcome.bound is None else max(bound, outcome.bound)
        losses = box.high
        if outcome.open is not None:
            self.found.append(outcome.open)
            best.offer(outcome.open, outcome.site)
            trial = Trial(part, outcome.open, outcome.site)
            losses = np.array([term.value(trial) for term in self.norm.terms])
        if bound >= best.cutoff:
            return []
        box = replace(self._trimmed(box, bound), tolerance=tolerance)
        widths = np.where(self.branched, box.high - box.low, 0)
        widths *= self.norm.factor + self.norm.linear
        k = int(widths.argmax())
        if widths[k] > max(0.1 * needed, 1e-9) and (halves := self._halves(box, k, losses[k])):
            return [(self._raised(bound, box, half), half) for half in halves]
        if tolerance > 0.8 * needed or (settings.deadline.passed and bound > before):
            return [(bound, box)]
        self._floor = min(self._floor, bound)
        return []

    def _halves(self, box: _Box, k: int, found: float) -> list[_Box]:
        """The box cut in two at the middle of term k, or at the value that a plan has in it."""
        bottom, top = box.low[k], box.high[k]
        cut = min((bottom + top) / 2, found if found > bottom else np.inf)
        below = above = cut
        if isinstance(self.forms[k], LongestTrip):  # it is always one of the costs
            costs = self.task.costs
            below = float(costs.max(where=costs < cut, initial=-np.inf))
            above = float(costs.min(where=costs >= cut, initial=np.inf))
        low, high = box.low.copy(), box.high.copy()
        high[k], low[k] = below, above
        halves = _Box(box.low, high), _Box(low, box.high)
        return [half for half in halves if half.low[k] <= half.high[k]]

    def _slopes(self) -> np.ndarray:
        """How fast a box's bound surely rises with the bottom of each interval."""
        flat = [isinstance(form, LongestTrip | LargestLoad) for form in self.forms]
        return (self.norm.linear + self.norm.factor * (self.norm.power == 1)) * flat

    def _raised(self, bound: float, box: _Box, half: _Box) -> float:
        rise = np.subtract(half.low, box.low, where=self.branched, out=np.zeros(len(box.low)))
        floor = float(self.norm.of(half.low))
        return max(bound + self._slopes() @ rise * self._charged(box), floor)

    def _charged(self, box: _Box) -> bool:
        """Whether every term is above 0 all through the box, and so rises in a straight line."""
        bottoms = (self.norm.factor * box.low + self.norm.offset)[self.branched]
        return bool(bottoms.min(initial=0) > -1e-12)

    def _trimmed(self, box: _Box, bound: float) -> _Box:
        """Without the tops of its intervals, where no plan can be below the cutoff."""
        norm, high, cutoff = self.norm, box.high.copy(), self.best.cutoff
        for k in np.flatnonzero(self.branched):
            losses, step = box.low.copy(), 1.0 + box.low[k]
            losses[k] += (top := min(high[k] - box.low[k], 1e6 * step))
            below, above = 0.0, top
            for _ in range(70 if norm.of(losses) >= cutoff else 0):
                losses[k] = box.low[k] + (middle := (below + above) / 2)
                below, above = (below, middle) if norm.of(losses) >= cutoff else (middle, above)
            if self._slopes()[k] and self._charged(box):
                above = min(above, (cutoff - bound) / self._slopes()[k])
            high[k] = box.low[k] + above
        return replace(box, high=high)

    def _part(self, box: _Box) -> Task:
        """A task that never overstates a plan in the box, and that has a bound of its own."""
        norm, weight = self.norm, self.task.weight
        terms: list[Loss] = []
        limits: list[Limit | None] = []
        for term, form, low, high in zip(norm.terms, self.forms, box.low, box.high, strict=True):
            if isinstance(form, LogSum) and isinstance(term, InScenario):
                terms.append(term.placed(_chord(form.kappa, low, high, weight[term.span.rows])))
            elif isinstance(form, LogSum):
                terms.append(_chord(form.kappa, low, high, weight))
            else:
                terms.append(term if isinstance(term, Sum) else Sum(constant=max(low, -1e300)))
                if isinstance(form, LongestTrip | LargestLoad):
                    limits.append(at_most(term, high, weight))
        fixed = ~self.summed & ~np.array([isinstance(form, LogSum) for form in self.forms])
        bottoms = norm.factor * np.where(fixed, box.low, 0).clip(-1e300) + norm.offset
        offset = np.where(fixed, bottoms.clip(0), norm.offset)
        inner = replace(norm, terms=terms, factor=np.where(fixed, 0.0, norm.factor), offset=offset)
        loss = flattened(inner) if norm.power == 1 or fixed.all() else inner
        if fixed.all():
            loss = Sum(constant=float(norm.of(box.low)))
        return boundable(restated(self.task, loss, filter(None, limits)))


def _chord(kappa: float, low: float, high: float, weight: np.ndarray) -> Sum:
    """A sum that is no more than a log-sum wherever that lies from `low` to `high`."""
    first = math.exp(-min(kappa * (high - low), 700))  # the sum at `low`; it is 1 at `high`
    slope = (high - low) / (1 - first) if first < 1 - 1e-9 else 0.0
    return Sum(exponentials(kappa, high, weight, 1e4)) * slope + Sum(constant=low - slope * first)
