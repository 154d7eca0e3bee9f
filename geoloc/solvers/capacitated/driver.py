"""Solve a capacitated model: a first plan, from a coarse model if it is large, and then the gap."""

import numpy as np

from geoloc.solvers.capacitated.coarse import Coarse
from geoloc.solvers.capacitated.incumbent import CapacitatedSearch
from geoloc.solvers.core.driver import close_gap
from geoloc.solvers.core.primal_dual.root import PrimalDualRoot
from geoloc.solvers.core.search import Multipliers
from geoloc.solvers.core.volume.root import KnapsackRoot

_MANY_ROWS = (
    30  # for each open site; from here on it hardly matters to the bound that rows are whole
)
_FINE_ROWS = 4_000  # above which a coarse model is solved first
_COARSE_GAP = 0.002


def solve_model(best: CapacitatedSearch, starts: list[np.ndarray], prove: bool) -> None:
    """Leave the best plan and bound in `best`. `starts` are positions of sites."""
    if best.model.hopeless:
        best.prove(np.inf)
        return
    for sites in starts:
        if best.plan is None or not best.deadline.passed:
            best.visit(sites, rounds=0)
    start, model = _begin(best), best.model
    if len(model.cost) >= _MANY_ROWS * len(best.split.sites if best.split else model.fixed):
        close_gap(best, PrimalDualRoot(best, start), prove)
        if not prove:
            return
    close_gap(best, KnapsackRoot(best, start), prove)


def _begin(best: CapacitatedSearch) -> Multipliers | None:
    """Make a first plan. A large model takes its sites and multipliers from a coarse one."""
    model, deadline = best.model, best.deadline
    lots = max(_FINE_ROWS // 8, 8 * (model.low if model.fixed.any() else model.high))
    if len(model.cost) > max(_FINE_ROWS, 4 * lots) and not deadline.passed:
        coarse = Coarse(model, lots)

        def slack(value: float) -> float:
            return max(best.slack(value), _COARSE_GAP * abs(value))

        rough = CapacitatedSearch(coarse.model, slack, best.rng, deadline.part(0.4))
        rough.begin()
        close_gap(rough, root := KnapsackRoot(rough), False, most=4)
        last = root.start
        if (found := rough.plan or rough.split) is not None:
            best.visit(found.sites, found.price, rounds=3)
        if best.split is not None:
            return last and Multipliers(coarse.shared(last.values), last.price)
    best.begin()
    return None
