"""The structure of a whole task, gathered from its objective and rules."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.model.base import NoLinearForm, Rule, limits_of, loss_of
from geoloc.model.milp.builder import Builder
from geoloc.model.milp.cliques import cliques
from geoloc.model.milp.formulation import TooLarge
from geoloc.model.structure import Conflicts, Limit, Loads, Loss, Norm, Radius, SiteRows, Sum, bare
from geoloc.model.trip_checks import check_trips
from geoloc.model.trips import LARGEST, reads_of

if TYPE_CHECKING:
    from geoloc.model.task import Task

_MOST_NONZEROS = 2e6  # in the rows of a rule that states no structure


class SideConstraints(NamedTuple):
    """``matrix @ open <= limits``. The largest coefficient of each row is 1 in size."""

    matrix: sparse.csr_array
    limits: np.ndarray

    @classmethod
    def of(cls, rows: list[SiteRows], sites: int) -> SideConstraints:
        """Rows that no plan could break are left out."""
        blocks, sides = [sparse.csr_array((0, sites))], [np.zeros(0)]
        for one in rows:
            matrix = sparse.csr_array(one.matrix, dtype=float)
            for sign, side in ((1.0, one.high), (-1.0, one.low)):
                blocks.append(sign * matrix)
                sides.append(sign * (np.zeros(matrix.shape[0]) + side))
        matrix, limits = sparse.vstack(blocks, format="csr"), np.concatenate(sides)
        kept = np.flatnonzero(matrix.maximum(0).sum(axis=1) > limits)
        matrix, limits = matrix[kept], limits[kept]
        scale = abs(matrix).max(axis=1).toarray().ravel() if len(kept) else np.ones(0)
        scale[scale == 0] = 1.0
        matrix.data /= np.repeat(scale, np.diff(matrix.indptr))
        return cls(matrix, limits / scale)

    def restricted(self, sites: np.ndarray, opened: np.ndarray | None = None) -> SideConstraints:
        """On the sites at these positions, with the mask `opened` open and all others closed."""
        limits = self.limits if opened is None else self.limits - self.matrix @ opened
        matrix = self.matrix[:, sites]
        kept = np.flatnonzero(matrix.maximum(0).sum(axis=1) > limits + 1e-12)
        return SideConstraints(matrix[kept], limits[kept])

    def violation(self, opened: np.ndarray) -> float:
        """0 if this mask obeys every row, but for rounding."""
        excess = self.matrix @ opened - self.limits
        return float(excess[excess > 1e-9 * np.abs(self.limits) + 1e-12].sum())


@dataclass(eq=False)
class Structure:
    """What a task is made of, besides its count and its masks of sites.

    Attributes
    ----------
    objective
        The form of the loss.
    radius
        The cost within which each row must be served, if any.
    loads, sums, site_rows, conflicts
        The rules of each form. Every one of `sums` has trips.
    unstated
        The rules that have only a violation.
    """

    sites: int
    objective: Loss
    radius: np.ndarray | None
    loads: list[Loads] = field(default_factory=list)
    sums: list[Sum] = field(default_factory=list)
    site_rows: list[SiteRows] = field(default_factory=list)
    conflicts: list[Conflicts] = field(default_factory=list)
    unstated: list[Rule] = field(default_factory=list)

    @classmethod
    def of(cls, task: Task) -> Structure:
        radius = None if task.limit is None else np.minimum(task.limit, LARGEST)
        found = cls(len(task.always), loss_of(task.objective, task), radius)
        for rule in task.other_rules:
            stated = True
            for span, own in task.homes(rule):
                limits = limits_of(rule, own) or _site_rows(rule, own)
                stated = stated and bool(limits)
                for limit in limits:
                    found._add(limit if span is None else limit._on(span), task)
            found.unstated += [rule] * (not stated)
        for form in (*leaves(found.objective), *found.sums):
            check_trips(form.trips if isinstance(form, Sum) else None, task)
        return found

    def _add(self, limit: Limit, task: Task) -> None:
        if isinstance(limit, Radius):
            radius = np.full(len(task.rows), LARGEST) if self.radius is None else self.radius
            self.radius = np.minimum(radius, limit.radius)
        elif isinstance(limit, Loads):
            low, high = (np.zeros(self.sites) + side for side in (limit.low, limit.high))
            for other in [x for x in self.loads if np.array_equal(x.amount, limit.amount)]:
                low, high = np.maximum(low, other.low), np.minimum(high, other.high)
                self.loads.remove(other)
            self.loads.append(Loads(limit.amount, low=low, high=high))
        elif isinstance(limit, Sum) and limit.trips is not None:
            self.sums.append(limit)
        elif isinstance(limit, Sum):
            row = np.zeros((1, self.sites)) + limit.sites
            self.site_rows.append(SiteRows(row, high=-limit.constant))
        elif isinstance(limit, SiteRows):
            self.site_rows.append(limit)
        else:
            assert isinstance(limit, Conflicts)
            self.conflicts.append(limit)

    @property
    def rules(self) -> set[str]:
        """Which kinds of rule there are, of "radius", "loads", "sums", "sites" and "unstated"."""
        kinds = {
            "radius": self.radius is not None,
            "loads": self.loads,
            "sums": self.sums,
            "sites": self.site_rows or self.conflicts,
            "unstated": self.unstated,
        }
        return {kind for kind, present in kinds.items() if present}

    @property
    def reads(self) -> set[str]:
        """Which costs the sums read, of "served", "expected" and "nearest"."""
        sums = [form for form in (*leaves(self.objective), *self.sums) if isinstance(form, Sum)]
        return {cost for form in sums for cost in reads_of(form.trips)}

    @cached_property
    def side_constraints(self) -> SideConstraints:
        """All rules on sites alone as rows, with conflicts grouped into cliques."""
        groups = [SiteRows(cliques(one.clash, one.apart), high=1.0) for one in self.conflicts]
        return SideConstraints.of([*self.site_rows, *groups], self.sites)


def leaves(loss: Loss) -> Iterator[Loss]:
    """The forms inside any norms."""
    if isinstance(loss, Norm):
        for term in loss.terms:
            yield from leaves(term)
    else:
        yield bare(loss)


def _site_rows(rule: Rule, task: Task) -> list[Limit]:
    """A rule's MILP rows, if it has any and they need no variable but the sites'."""
    if not rule._describes("rows") or (rule._builtin and rule._travels):
        return []
    try:
        model = Builder(task, room=_MOST_NONZEROS, deadline=Deadline(np.inf), sites_only=True)
        model.add(model.open[:0] <= 0)
        rule.rows(model)
    except (NoLinearForm, TooLarge):
        return []
    arrays = model.arrays(model.open.sum())
    return [SiteRows(arrays["matrix"], low=arrays["row_low"], high=arrays["row_high"])]
