"""The order of work on nested plans, and the tree that proves them for any model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoloc.errors import Infeasible, NoPlanFound
from geoloc.model.base import Answer
from geoloc.solvers.core.outcome import Impossible
from geoloc.solvers.core.tree import BestFirst
from geoloc.solvers.nested.expansion import expand, longest_run
from geoloc.solvers.nested.incumbent import Nesting
from geoloc.solvers.nested.search import Exchanges, build_around
from geoloc.solvers.session import Session

_MOST_ANCHORS = 5
_FIRST_ROUNDS, _LATER_ROUNDS = 3, 40  # of shakes without gain
_NODE_SHARE = 0.1  # of the time left, for one phase at one node


def solve_nested(
    sessions: Sequence[Session], own: Sequence[Answer], weights: np.ndarray
) -> Nesting:
    """Raises `Impossible` if no plans of the phases can be nested."""
    best = Nesting(sessions, own, weights)
    if best.offer(own):
        return best
    anchors = np.unique(np.linspace(0, len(own) - 1, _MOST_ANCHORS).round().astype(int))
    deadline = best.deadline.part(0.3)
    for done, anchor in enumerate(anchors[::-1].tolist()):
        if not best.proven and (best.plan is None or not deadline.passed):
            build_around(best, anchor, deadline.part(1 / (len(anchors) - done)))
    exchanges = Exchanges(best)

    def search(rounds: int, share: float) -> None:
        if not best.proven:
            exchanges.run(_start(best), rounds, best.deadline.part(share))

    search(_FIRST_ROUNDS, 0.15)
    if not best.proven and sessions[0].method == "auto" and longest_run(best) > 1:
        loose = best.tasks[0].structure.rules & {"loads", "unstated"} or best.tasks[0].gravity
        expand(best, best.deadline.part(0.4 if loose else 0.9))
    tree = _Tree(best)
    tree.grow(0.2)
    search(_LATER_ROUNDS, 0.5)
    tree.grow(1.0)
    return best


def _start(best: Nesting) -> np.ndarray:
    """The plans in hand; or else the last phase's own, cut back in any order."""
    if best.plan is not None:
        return np.array([plan.open for plan in best.plan])
    last = best.own[-1].open
    spare = np.flatnonzero(last & ~best.existing & ~best.tasks[0].always)
    masks = np.tile(last, (len(best.tasks), 1))
    for mask, task in zip(masks, best.tasks, strict=True):
        mask[spare[: best.tasks[-1].high - task.high]] = False
    return masks


class _Node(NamedTuple):
    """By phase and site, the changes that must and may be made; and each phase's best then."""

    must: np.ndarray
    may: np.ndarray
    plans: tuple[Answer, ...]


class _Tree:
    """Each phase is solved by itself. Where one undoes a change, the tree branches on its date."""

    def __init__(self, best: Nesting) -> None:
        self.best, self._floor = best, np.inf  # the least bound of a node that could not be settled
        self.nodes: BestFirst[_Node] = BestFirst(best)
        none = np.zeros((len(best.own), len(best.existing)), bool)
        self.nodes.push(best.bound, _Node(none, ~none, tuple(best.own)))

    def grow(self, share: float) -> None:
        best, deadline = self.best, self.best.deadline.part(share)
        if best.proven or (best.bound == -np.inf and best.plan is not None):
            return
        done = self.nodes.grow(self._expand, lambda: deadline.passed)
        if done and best.plan is None and self._floor == np.inf:
            raise Impossible
        best.prove(min(self.nodes.bound, self._floor))

    def _expand(self, bound: float, node: _Node) -> list[tuple[float, _Node]]:
        best = self.best
        if not (undone := best.undone(node.plans)).any():
            best.offer(node.plans)
            self._floor = min(self._floor, bound)
            return []
        phase, site = np.argwhere(undone)[0]
        sooner, later = node.must.copy(), node.may.copy()
        sooner[phase:, site], later[: phase + 1, site] = True, False
        children = []
        for must, may in ((sooner, node.may), (node.must, later)):
            try:
                plans = tuple(map(self._within, range(len(must)), node.plans, must, may))
            except Infeasible:
                continue
            except NoPlanFound:
                self._floor = min(self._floor, bound)
                continue
            best.offer(plans)
            children.append((best.total([plan.bound for plan in plans]), _Node(must, may, plans)))
        return children

    def _within(self, phase: int, plan: Answer, must: np.ndarray, may: np.ndarray) -> Answer:
        changed = plan.open ^ self.best.existing
        if (must <= changed).all() and (changed <= may).all():
            return plan
        found = self.best.answer(phase, must, may, self.best.deadline.part(_NODE_SHARE))
        return found._replace(bound=max(found.bound, plan.bound))
