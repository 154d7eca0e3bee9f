"""Depth-first branch and bound on a covering model's linear relaxation.

On small cores this proves several times sooner than a MILP solver, which spends its time on cuts
and trial branches and can only branch on single sites.
"""

from typing import NamedTuple

import highspy
import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.branching import Groups, Pseudocosts
from geoloc.solvers.covering.milp import program
from geoloc.solvers.covering.model import CoverIncumbent, Covering
from geoloc.solvers.covering.search import improve

# Work is counted in steps of about a nanosecond, so that the clock decides only when to stop.
_TRIAL = 1e9  # the tree gets this long to show that it will finish
_PATIENCE = 20  # and goes on while it promises to finish within this many trials
_NODE = 400_000
_SEARCH_SHARE = 0.1
_COLD = 0.004  # a temperature that keeps a search near the node's own plan
_STATUS = highspy.HighsModelStatus


class _Node(NamedTuple):
    bound: float
    ranges: np.ndarray  # the least and the most open sites of each group
    share: float  # of the whole tree
    origin: tuple[int, int, float] | None = None  # the group, side and distance of its branch


class _Relaxation:
    """The linear program, kept warm. A group gets its row when it is first limited."""

    def __init__(self, model: Covering) -> None:
        form, highs = program(model), highspy.Highs()
        self.highs, self.base, self.sites = highs, model.base, model.incidence.sites
        self.scale = float(2.0 ** np.round(np.log2(1e4 / (form.cost.max() or 1e4))))
        matrix, size = form.matrix, len(form.cost)
        self.pivot, self.work = 120 * matrix.shape[0] + 2 * matrix.nnz, 0.0
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_iteration_limit", max(100, int(1e8 / self.pivot)))
        highs.addVars(size, np.zeros(size), np.ones(size))
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), form.cost * self.scale)
        highs.addRows(
            matrix.shape[0], form.row_low, form.row_high,
            matrix.nnz, matrix.indptr, matrix.indices, matrix.data,
        )  # fmt: skip
        self.row_of: dict[int, int] = {}

    def limit(self, group: int, members: np.ndarray, low: float, high: float) -> None:
        if group < self.sites:
            self.highs.changeColBounds(group, low, high)
        elif group in self.row_of:
            self.highs.changeRowBounds(self.row_of[group], low, high)
        else:
            self.row_of[group], sites = self.highs.getNumRow(), np.flatnonzero(members)
            self.highs.addRow(low, high, len(sites), sites.astype(np.int32), np.ones(len(sites)))

    def solve(self, cutoff: float, work: float, deadline: Deadline) -> float | None:
        """The least value, infinite if not below ``cutoff``; None if stopped first."""
        highs, status = self.highs, _STATUS.kIterationLimit
        highs.setOptionValue("objective_bound", float((cutoff - self.base) * self.scale))
        while status == _STATUS.kIterationLimit and self.work < work and not deadline.passed:
            highs.run()
            status = highs.getModelStatus()
            self.work += _NODE + self.pivot * highs.getInfo().simplex_iteration_count
        if status == _STATUS.kOptimal:
            return self.base + highs.getObjectiveValue() / self.scale
        return np.inf if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound) else None

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each site is open, and its reduced cost."""
        solution, sites = self.highs.getSolution(), self.sites
        reduced = np.array(solution.col_dual[:sites]) / self.scale
        return np.array(solution.col_value[:sites]), reduced

    def multipliers(self, rows: int) -> np.ndarray:
        return np.maximum(self.highs.getSolution().row_dual[:rows], 0.0) / self.scale


class Tree:
    """Looks for plans below the incumbent's cutoff, which falls with each one that is found."""

    def __init__(self, best: CoverIncumbent, rng: np.random.Generator) -> None:
        self.best, self.model, self.rng = best, best.model, rng
        self.linear = _Relaxation(self.model)
        self.done = self.searched = 0.0

    def grow(self, work: float, deadline: Deadline) -> float:
        """Branch until done, or until that seems too far off. Returns a bound."""
        linear, incidence = self.linear, self.model.incidence
        if (bound := linear.solve(self.best.safe_cutoff, _PATIENCE * work, deadline)) is None:
            return -np.inf
        if bound >= self.best.safe_cutoff:
            return self.best.safe_cutoff
        multipliers = linear.multipliers(incidence.rows)
        appeal = incidence.matrix.T.toarray() * np.sqrt(
            multipliers + (0.1 * multipliers.mean() or 1)
        )
        self.members = Groups.alike(appeal).members[:-1]
        self.pseudocosts = Pseudocosts(len(self.members))
        ranges = np.array([np.zeros(len(self.members)), self.members.sum(axis=1)], np.int16)
        stack, linear.work = [_Node(bound, ranges, 1.0)], 0.0
        while stack:
            node, bound = stack[-1], np.inf
            if node.bound < self.best.safe_cutoff:
                for group in np.flatnonzero((node.ranges != ranges).any(axis=0)):
                    linear.limit(int(group), self.members[group], *node.ranges[:, group])
                ranges, allowed = node.ranges, work * max(1, _PATIENCE * self.done)
                if (bound := linear.solve(self.best.safe_cutoff, allowed, deadline)) is None:
                    break
                if (
                    node.origin is not None
                    and (reached := min(bound, self.best.safe_cutoff)) < np.inf
                ):
                    self.pseudocosts.record(*node.origin, reached - node.bound)
            children = self._expand(node, bound, deadline) if bound < self.best.safe_cutoff else []
            stack[-1:] = children
            self.done += 0 if children else node.share
        return min([self.best.safe_cutoff, *(node.bound for node in stack)])

    def _expand(self, node: _Node, bound: float, deadline: Deadline) -> list[_Node]:
        model, (opened, reduced) = self.model, self.linear.solution()
        if self.searched <= _SEARCH_SHARE * self.linear.work:
            work = 20_000 + 20 * model.incidence.size
            self.searched += 8 * work + _NODE * 3
            start = model.rounded(opened, deadline)
            self.best.offer(improve(model, start, -np.inf, work, self.rng, deadline, _COLD))

        ranges = node.ranges.copy()
        low, high = ranges[:, : len(opened)]
        free = low < high
        high[free & (bound + reduced > self.best.safe_cutoff) & (opened < 0.5)] = 0
        low[free & (bound - reduced > self.best.safe_cutoff) & (opened > 0.5)] = 1
        used = np.flatnonzero(opened > 1e-9)
        count = self.members[:, used] @ opened[used]
        whole = np.floor(count)
        part = count - whole
        choices = np.flatnonzero(np.minimum(part, 1 - part) > 1e-4)
        if len(choices):
            # A group with many open sites is seldom held back by one fewer.
            merit = self.pseudocosts.merit(choices, part[choices]) / np.sqrt(whole[choices] + 1)
            group = choices[merit.argmax()]
        else:
            self.best.offer(opened > 0.5)
            if model.value(opened > 0.5) <= bound + 1e-9 * abs(bound) or not (low < high).any():
                return []
            # The solution is whole only within the tolerances of the linear program.
            group = np.where(low < high, np.minimum(opened, 1 - opened), -1).argmax()
            whole[group], part[group] = 0, opened[group]
        fewer, more = ranges, ranges.copy()
        fewer[1, group], more[0, group] = whole[group], whole[group] + 1
        children = [
            _Node(bound, limits, node.share / 2, (group, side, abs(side - part[group])))
            for side, limits in enumerate((fewer, more))
        ]
        return children if part[group] > 0.5 else children[::-1]


def branch(best: CoverIncumbent, level: int, rng: np.random.Generator, deadline: Deadline) -> None:
    """Grow a tree, if the model suits one. Each ``level`` works several times as long as the last.

    HiGHS's cuts should take over where the tree leads nowhere, as in a model of many loosely
    joined districts.
    """
    incidence = best.model.incidence
    if 0 < incidence.size <= 300_000 and incidence.sites <= 1_500 and incidence.rows <= 6_000:
        best.prove(Tree(best, rng).grow(_TRIAL * 4.0**level, deadline))
