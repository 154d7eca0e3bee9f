"""Maximise the sum of distances: search, fix sites by a tangent, then branch or cut."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.core.tree import BestFirst
from geoloc.solvers.covering import RuleRows, SiteRules, plan_within
from geoloc.solvers.dispersion.relaxation import Quadratic, Tangent, concave_shift, summit
from geoloc.solvers.dispersion.swaps import greedy, improve

_PATIENCE = 20  # swaps without gain, in the first search
_THOROUGH = 25  # a later search has this many times the patience
_SIDE_WORK = 2e7  # of the search for any plan that obeys the rules
_NODES = 1_000  # that are expanded between two searches, at first
_SHRUNK = 0.8  # a node that keeps less than this share of its sites is bounded again, not split
_ROOM = 2e8  # bytes of waiting nodes
_LINEAR_ROUNDS = 200  # of cuts against the linear relaxation, before any branching
_CONVERGED = 1e-5  # those end once a cut would move the bound by less than this share


class _Node(NamedTuple):
    """The positions of the sites that are still free, and of those fixed open."""

    free: np.ndarray
    opened: np.ndarray


class LargestSum:
    """Plans are masks of the rules' sites. Values in ``best`` are minus the sum."""

    def __init__(self, model: Quadratic, rules: SiteRules, settings: Settings) -> None:
        self.model, self.settings, self.deadline = model, settings, settings.deadline
        self.rules = replace(rules, low=model.count, high=model.count)
        self.rng = np.random.default_rng(settings.seed)
        self.best: Incumbent[np.ndarray] = Incumbent(settings.slack, settings.deadline)

    def solve(self, starts: list[np.ndarray], tick: Callable[[], object]) -> None:
        model, best, guess = self.model, self.best, greedy(self.model)
        for start in (guess, *starts):
            self._offer(start)
        if not 0 < model.count < len(guess):  # there is only one plan
            return best.prove(np.inf)
        best.prove(-model.evident_bound(self.deadline.part(0.2)))
        self._search(guess if best.plan is None else best.plan, _PATIENCE, self.deadline.part(0.3))
        if not self.settings.prove or not fits(3.0 * model.apart.nbytes):
            return self._restart(_THOROUGH * _PATIENCE, self.deadline)
        if self.rules.only_count:
            return self._branch(tick)
        self._restart(_THOROUGH * _PATIENCE, self.deadline.part(0.3))
        self._cut(tick)

    def _offer(self, chosen: np.ndarray) -> bool:
        return self.rules.allow(chosen) and self.best.keep(chosen, -self.model.value(chosen))

    def _search(self, start: np.ndarray, patience: int, deadline: Deadline) -> None:
        rules, plan = self.rules, start
        if not rules.allow(start):
            if (repaired := plan_within(rules, start, _SIDE_WORK, self.rng, deadline)) is None:
                return
            plan = repaired
        self._offer(improve(self.model, rules, plan, patience, self.rng, deadline))

    def _restart(self, patience: int, deadline: Deadline) -> None:
        """Search from several random plans, with this much patience in all."""
        size, count = len(self.model.linear), self.model.count
        for _ in range(runs := int((patience / _PATIENCE) ** 0.5)):
            if not self.best.proven and not deadline.passed:
                self._search(self.rng.permutation(size) < count, patience // runs, deadline)

    def _branch(self, tick: Callable[[], object]) -> None:
        best, size = self.best, len(self.model.linear)
        tree: BestFirst[_Node] = BestFirst(best, lambda node: 8 * sum(map(len, node)) + 400, _ROOM)
        tree.push(best.bound, _Node(np.arange(size), np.arange(0)))
        limit = _NODES

        def pause() -> bool:
            return tree.nodes >= limit

        while not tree.grow(self._expand, pause) and not best.over:
            tick()
            self._restart(limit // 2, self.deadline.part(0.3))
            limit *= 4
        best.prove(tree.bound)

    def _expand(self, bound: float, node: _Node) -> Iterator[tuple[float, _Node]]:
        """Fewer free sites need a smaller shift, so a node that fixes many is bounded anew."""
        free, opened = np.zeros((2, len(self.model.linear)), bool)
        free[node.free], opened[node.opened] = True, True
        part, best = self.model.restricted(free, opened), self.best
        if not 0 < part.count < len(node.free):
            self._offer(opened | (free & (part.count > 0)))
            return
        if (shift := concave_shift(part.apart, self.deadline)) is None:
            yield bound, node
            return
        point = summit(part, shift, greedy(part), self.deadline)
        opened[node.free[np.argsort(-point, kind="stable")[: part.count]]] = True
        if self._offer(opened):
            self._search(opened, _PATIENCE, self.deadline)
        most, if_open, if_closed = Tangent.at(part, shift, point).bounds(part.count)
        if -most >= best.cutoff:
            return
        must = -if_closed >= best.cutoff
        undecided = ~must & (-if_open < best.cutoff)
        fixed = np.append(node.opened, node.free[must])
        if undecided.sum() < _SHRUNK * len(point):
            yield -most, _Node(node.free[undecided], fixed)
            return
        # Opening a site moves the bound, and closing one does so only if it was mostly open.
        site = np.where(undecided, np.minimum(point, 1 - point) + 0.5 * point, -1).argmax()
        undecided[site] = False
        yield -if_closed[site], _Node(node.free[undecided], fixed)
        yield -if_open[site], _Node(node.free[undecided], np.append(fixed, node.free[site]))

    def _cut(self, tick: Callable[[], object]) -> None:
        """Outer approximation: HiGHS maximises the least of the tangents, within the rules."""
        model, best, deadline = self.model, self.best, self.deadline
        if (shift := concave_shift(model.apart, deadline)) is None:
            return
        point = summit(model, shift, greedy(model), deadline)
        tangents, rows = [Tangent.at(model, shift, point)], RuleRows(self.rules)
        best.prove(-tangents[0].bounds(model.count)[0])
        if best.plan is not None:
            tangents.append(Tangent.at(model, shift, best.plan * 1.0))
        linear_rounds = _LINEAR_ROUNDS
        while not best.over:
            tick()
            program, unit = _master(tangents, rows, model.count, integer=not linear_rounds)
            result = run_highs(
                program, deadline, gap=self.settings.gap / 2, seed=self.settings.seed
            )
            best.prove(np.inf if result.status == "infeasible" else result.bound * unit)
            if result.solution is None:
                return
            point = result.solution[:-1]
            if linear_rounds:
                point = point * (model.count / point.sum())
                tangents.append(tangent := Tangent.at(model, shift, point))
                excess = result.solution[-1] * unit - tangent.slope @ point - tangent.intercept
                going = rows.separate(point, deadline) or excess > _CONVERGED * abs(best.bound)
                linear_rounds = linear_rounds - 1 if going else 0
                continue
            chosen = point > 0.5
            tangents.append(Tangent.at(model, shift, chosen * 1.0))
            if self.rules.allow(chosen):
                self._search(chosen, _PATIENCE, deadline)
            # The plan is judged, so it can go. That ends the rounds whatever HiGHS's tolerances.
            rows.refuse(chosen, deadline)


def _master(
    tangents: list[Tangent], rows: RuleRows, count: int, integer: bool
) -> tuple[Program, float]:
    """The program in the sites and the sum, and the unit in which it counts that sum."""
    slopes = np.array([tangent.slope for tangent in tangents])
    intercepts = np.array([tangent.intercept for tangent in tangents])
    # As the count is fixed, a slope's level can move into the intercept.
    level = slopes.mean(axis=1)
    slopes, intercepts = slopes - level[:, None], intercepts + count * level
    unit, sites = float(np.abs(slopes).max()) / 100 or 1.0, slopes.shape[1]
    cuts = sparse.csr_array(-slopes / unit), sparse.csr_array(np.ones((len(slopes), 1)))
    program = Program(
        np.append(np.zeros(sites), -1.0),
        sparse.block_array([[rows.matrix, None], cuts], format="csr"),
        np.append(rows.low, np.full(len(slopes), -np.inf)),
        np.append(rows.high, intercepts / unit),
        low=np.append(np.zeros(sites), -np.inf),
        high=np.append(np.ones(sites), np.inf),
        integer=np.append(np.full(sites, integer), False),
    )
    return program, unit
