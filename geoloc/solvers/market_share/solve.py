"""Solve a market share task: a greedy start, the root bound, local search, and then the tree."""

import numpy as np

from geoloc.model.task import Task
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.core.incumbent import Incumbent
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings, relative_gap
from geoloc.solvers.market_share.constraints import CLOSED, FREE, OPEN, propagate
from geoloc.solvers.market_share.market import Market
from geoloc.solvers.market_share.relaxation import Point, Relaxation
from geoloc.solvers.market_share.search import Search
from geoloc.solvers.market_share.tree import Tree

# Work is counted in site-row pairs, of about a nanosecond each.
_DESCENT_WORK = 1e8  # for a first descent, over all sites
_SWEEPS, _ANNEALING_WORK = 150, 5e8  # before the tree
_RUNS = 4  # of annealing, when no tree follows
_DESCENT_POOL, _ANNEALING_POOL = 4, 16  # sites that each may use, for each open one
_ROUNDS, _PRECISION = 100, 0.02  # of the relaxation at the root
_SETTLED = 1e-4  # a gap that leaves annealing too little to find


def solve_market_share(task: Task, settings: Settings) -> Outcome:
    """Solve for a `Share`, under rules on sites alone."""
    if (task.always & ~task.allowed).any():
        raise Impossible("A site must be both open and closed.")
    market = Market.of(task)
    # No plan has a positive loss, so a bound that reaches one shows that there is no plan.
    impossible = 0.01 * market.weight.sum() or 1.0
    ceiling = min(settings.cutoff, impossible)
    best: Incumbent[np.ndarray] = Incumbent(settings.slack, settings.deadline, ceiling=ceiling)
    _solve(Search(market, best, settings.seed), settings)
    if best.plan is None and best.bound >= impossible:
        raise Impossible("No choice of sites obeys the rules.")
    mask = None
    if best.plan is not None:
        mask = task.always.copy()
        mask[market.sites[best.plan]] = True
    return Outcome(mask, task.sign * min(best.bound, best.value) + 0.0, "market share")


def _solve(search: Search, settings: Settings) -> None:
    market, best = search.market, search.best
    state = np.full(len(market.sites), FREE, np.int8)
    if not propagate(market.constraints, state):
        best.prove(np.inf)
        return
    best.prove(-market.share(market.pull(state != CLOSED)))
    if not (state == FREE).any():
        search.offer(state == OPEN)
        best.prove(np.inf)
        return

    start = _first_plan(search, settings)
    if best.over:
        return
    pull = start @ market.odds / (1 + market.pull(state == OPEN))
    point = Point(start.astype(float), pull / (1 + pull), np.zeros(len(market.limits)))
    root = Relaxation(market, state, point)
    # The root aims past the cutoff, as its solution guides the search even where any gap will do.
    root.tighten(-min(best.value, best.ceiling), _PRECISION, _ROUNDS, best.deadline.part(0.7))
    best.prove(-root.bound)
    if best.bound >= min(best.value, best.ceiling):
        return
    search.descend(*root.rounded(_DESCENT_POOL))
    pool = root.rounded(_ANNEALING_POOL)[1]
    if best.proven and relative_gap(best.value, best.bound) <= _SETTLED:
        return
    # One run is cheap, and may gain most of a wide gap that is proven already.
    for _ in range(1 if settings.prove else _RUNS):
        search.anneal(pool, _SWEEPS, _ANNEALING_WORK)
        if best.over:
            return
    if settings.prove:
        Tree(search).grow(root, lambda work: search.anneal(pool, _RUNS * _SWEEPS, work))


def _first_plan(search: Search, settings: Settings) -> np.ndarray:
    """A plan that obeys the constraints if one can be found, and else the greedy one."""
    market, best = search.market, search.best
    everything = np.ones(len(market.sites), bool)
    if search.offer(everything):
        return everything
    starts = [*(start[market.sites] for start in settings.starts), search.greedy()]
    for start in starts:
        search.offer(start)
    for start in starts:
        if start.sum() * market.odds.size <= _DESCENT_WORK or not market.allows(start):
            search.descend(start, np.arange(len(start)), _DESCENT_WORK)
    if best.plan is None:
        search.anneal(np.arange(len(everything)), _SWEEPS, _ANNEALING_WORK)
    if best.plan is None:
        program = Program(np.zeros(len(market.sites)), market.matrix, -np.inf, market.limits)
        result = run_highs(program, best.deadline, seed=settings.seed)
        if result.status == "infeasible":
            best.prove(np.inf)
        elif result.solution is not None:
            search.offer(result.solution > 0.5)
    return starts[-1] if best.plan is None else best.plan
