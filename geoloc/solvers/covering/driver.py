"""Maximal covering and set covering: reduce, search, bound, and branch on the rest."""

from collections.abc import Callable

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.covering.bound import relax, round_up
from geoloc.solvers.covering.milp import affordable
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.reduction import reduce, restrict
from geoloc.solvers.covering.search import improve
from geoloc.solvers.covering.tree import close_gap


class _Incumbent:
    """The best plan so far, and the best bound."""

    def __init__(self, model: Covering, gap: float) -> None:
        self.model, self.gap = model, gap
        self.chosen: np.ndarray | None = None
        self.value, self.bound = np.inf, -np.inf

    def offer(self, chosen: np.ndarray | None) -> bool:
        value = self.model.value(chosen)
        better = value < self.value
        if better:
            self.chosen, self.value = chosen, value
        return better

    @property
    def goal(self) -> float:
        """A bound that would settle the matter."""
        if self.value == np.inf:
            return np.inf
        return self.value - max(0.999 * self.gap, 1e-12) * abs(self.value)

    @property
    def settled(self) -> bool:
        return self.bound >= self.goal


def solve_covering(
    whole: Covering,
    starts: list[np.ndarray],
    gap: float,
    prove: bool,
    rng: np.random.Generator,
    deadline: Deadline,
    tick: Callable[[], object],
) -> tuple[np.ndarray | None, float]:
    """The chosen sites, if any plan was found, and a bound, which is infinite if there is none."""
    missed = whole.weight[np.diff(whole.reach.by_row[0]) == 0].sum()
    if whole.spare is not None and missed > whole.spare:
        return None, np.inf
    model, sites = reduce(whole, deadline.part(0.3))
    state = _Incumbent(model, gap)
    state.bound = whole.base + missed if whole.spare is None else whole.base
    _solve(state, prove, rng, deadline, tick)
    best = _Incumbent(whole, gap)
    if state.chosen is not None:
        chosen = np.zeros(whole.reach.sites, bool)
        chosen[sites[state.chosen]] = True
        best.offer(chosen)
    for start in starts:
        best.offer(start)
    return best.chosen, min(state.bound, best.value)


def _solve(
    state: _Incumbent,
    prove: bool,
    rng: np.random.Generator,
    deadline: Deadline,
    tick: Callable[[], object],
) -> None:
    model = state.model
    greedy = model.complete(np.zeros(model.reach.sites, bool), deadline)
    state.offer(greedy)
    if not model.reach.size:
        state.bound = state.value
    if state.settled or deadline.passed:
        return

    def search(start: np.ndarray, effort: float, deadline: Deadline) -> bool:
        tick()
        work = effort * (20_000 + 20 * model.reach.size + 20 * model.reach.sites * start.sum())
        return state.offer(improve(model, start, state.bound, work, rng, deadline))

    search(greedy, 1, deadline.part(0.3))
    # Without a plan, the bound has to pass the dearest one imaginable.
    dearest = model.base + np.sort(model.price)[::-1][: model.high].sum()
    target = min(state.value, dearest + max(model.step, 0.01 * abs(dearest), 1e-6))
    target = state.value if model.spare is None else target
    relaxed = relax(model, target, min(target, state.goal), deadline.part(0.5))
    state.bound = max(state.bound, relaxed.bound)
    if model.spare is not None and state.bound > dearest + 1e-9 * abs(dearest):
        state.bound = np.inf
    if state.settled or deadline.passed:
        return

    guess = model.rounded(relaxed.share, deadline)
    state.offer(guess)
    search(guess, 2, deadline.part(0.3))
    for level in range(30):
        if state.settled or deadline.passed:
            break
        effort = 4.0 ** (level + 1)
        search(guess if state.chosen is None else state.chosen, effort, deadline.part(0.5))
        if state.settled:
            break
        # Only a better plan is of interest, and it cannot open a site that is priced out.
        useful = relaxed.if_open < state.value
        if useful.sum() < model.low:
            state.bound = state.value
            break
        core, kept = reduce(restrict(model, useful), deadline.part(0.2))
        if prove and affordable(core):
            cutoff = min(state.goal, state.value - 0.99 * model.step)
            found, bound, ended = close_gap(core, cutoff, state.gap, level, rng, deadline.part(0.9))
            state.bound = max(state.bound, float(round_up(bound, model)))
            if found is not None:
                chosen = np.zeros(model.reach.sites, bool)
                chosen[np.flatnonzero(useful)[kept[found]]] = True
                state.offer(model.prune(chosen))
            if ended:
                break
        elif effort > 200:
            break
