"""Maximal covering by recombination: the best plan among the sites of several good ones.

Independent searches go wrong in different districts. Together their plans hold so few sites that
the tree finds the best mixture at once, as in heuristic concentration (Rosing and ReVelle 1997).
"""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering.model import CoverIncumbent, Covering
from geoloc.solvers.covering.reduction import reduce, restrict
from geoloc.solvers.covering.search import improve, search_work
from geoloc.solvers.covering.tree import Tree

_PARENTS = 6  # more give a better mixture, and a larger tree
_EFFORT = 8  # of each parent's search
_ELITE = 10  # mixtures that are kept, to be mixed in their turn
_MELTED = 0.1  # the first temperature of those searches
_TREE_SHARE = 0.3  # of the parents' work, for each mixture
_LARGEST = 3_000  # sites, beyond which the tree's groups take too long to form


class Recombination:
    """Improves an incumbent that has a plan, and keeps its elite from one run to the next."""

    def __init__(self, best: CoverIncumbent, rng: np.random.Generator) -> None:
        self.best, self.model, self.rng = best, best.model, rng
        self.elite: list[np.ndarray] = []

    def run(self, patience: int, near: float, deadline: Deadline) -> None:
        """Go on until this many rounds gain nothing, or the relative gap is within ``near``."""
        best, model, failures = self.best, self.model, 0
        while failures < patience and not best.proven and not deadline.passed:
            if best.value - best.bound <= near * abs(best.value):
                break
            assert best.plan is not None
            work: float = _EFFORT * search_work(model, best.plan)
            parents = [
                improve(model, self._scattered(), best.bound, work, self.rng, deadline, _MELTED)
                for _ in range(_PARENTS)
            ]
            work *= _TREE_SHARE * _PARENTS
            self.elite.append(mixture(model, parents, work, self.rng, deadline))
            child = mixture(model, [best.plan, *self.elite], work, self.rng, deadline)
            self.elite = sorted(self.elite, key=model.value)[:_ELITE]
            failures = 0 if best.offer(child) else failures + 1

    def _scattered(self) -> np.ndarray:
        """A start that shares nothing with the plans so far."""
        model = self.model
        return model.mask(self.rng.permutation(model.incidence.sites)[: model.high])


def mixture(
    model: Covering,
    plans: list[np.ndarray],
    work: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> np.ndarray:
    """The best plan found among these plans' sites. It is no worse than any of them."""
    leader, union = min(plans, key=model.value), np.any(plans, axis=0)
    core, kept = reduce(restrict(model, union), deadline)
    if not core.incidence.size or len(kept) > _LARGEST:
        return leader
    best = CoverIncumbent(core, Settings(deadline, gap=0.0), model.value(leader))
    Tree(best, rng).grow(work, deadline)
    if best.plan is None or best.value >= model.value(leader):
        return leader
    return model.mask(np.flatnonzero(union)[kept[best.plan]])
