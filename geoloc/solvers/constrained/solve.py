"""Lagrangian branch and bound, with plans from annealing. The task itself judges each one."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.structure import LogSum
from geoloc.model.trial import Allocation, Trial
from geoloc.solvers.core.driver import close_gap
from geoloc.solvers.core.from_task import Translation, translate
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible
from geoloc.solvers.core.primal_dual.root import PrimalDualRoot
from geoloc.solvers.core.search import Multipliers, Search
from geoloc.solvers.core.volume.root import KnapsackRoot
from geoloc.solvers.general.milp import allocate
from geoloc.solvers.heuristics.annealing import COOL, HOT, WARM, Annealer
from geoloc.solvers.heuristics.evaluator import Evaluator
from geoloc.solvers.heuristics.landscape import has_landscape
from geoloc.solvers.heuristics.local_search import descend, first_plan

_METHOD = "branch and bound"
_POLISH = 100  # moves for each open site, on a plan that the relaxation suggests
_EFFORT = 1_000  # and for each unit of effort
_ROW_MOVES = 30  # for each row, where rows are free to go elsewhere


def solve_constrained(best: TaskIncumbent) -> str:
    """Solve for a `Sum`, a `LogSum` or a `Norm` of sums, under rules of any form."""
    task, settings = best.task, best.starting()
    plans = _Plans(best, first_plan(task, settings))
    if best.plan is None or not settings.starts:
        plans.improve(plans.leader, _EFFORT, WARM, settings.deadline.part(0.3))
    while not best.over:
        level = best.value
        if isinstance(task.structure.objective, LogSum) and level == np.inf:
            cost = Trial(task, plans.leader).cost
            level = float(cost.max(where=np.isfinite(cost), initial=0.0))
        if (way := translate(task, settings, plans.leader, level)) is None:
            break
        search = _Search(way, plans)
        if not way.model.hopeless:
            search.prove(way.value(best.bound))
            root = KnapsackRoot(search) if task.structure.loads else PrimalDualRoot(search)
            close_gap(search, root, settings.prove)
        if way.model.hopeless or search.bound >= way.model.beyond:
            if best.plan is None:
                raise Impossible
        elif not search.outgrown:
            best.prove(best.value if search.bound >= search.value else way.loss(search.bound))
        if not search.outgrown:
            break
    return _METHOD


class _Plans:
    """Makes plans of sets of sites. `leader` is the best so far, even if it breaks a rule."""

    def __init__(self, best: TaskIncumbent, start: np.ndarray) -> None:
        self.best, self.task, self.rng = best, best.task, np.random.default_rng(best.settings.seed)
        self.annealer = Annealer(self.task, start, self.rng) if has_landscape(self.task) else None
        self.evaluator, self.leader = Evaluator(self.task), start
        self._score = best.offer(start)

    def offer(self, mask: np.ndarray, site: Allocation | None = None) -> None:
        if (score := self.best.offer(mask, site)) < self._score:
            self.leader, self._score = mask, score

    def improve(self, mask: np.ndarray, moves: int, heat: float, deadline: Deadline) -> None:
        """Search from these sites, with this many moves for each."""
        task, annealer = self.task, self.annealer
        if annealer is None:
            found = descend(self.evaluator, mask, deadline, self.rng)
            outcome = self.evaluator.outcome(found, "", deadline=deadline)
            self.offer(found, outcome.site)
            return
        count = moves * max(4, int((mask & ~task.always).sum()))
        found = annealer.anneal(mask, count, heat, deadline)[0]
        self.offer(found)
        # The sites that do best without detours need not be those that do best with them.
        for sites in (mask, found)[: task.free * (1 + (found != mask).any())]:
            rows = _ROW_MOVES * len(task.rows) * max(1, moves // _EFFORT)
            self.offer(*annealer.anneal(sites, rows, WARM, deadline, Trial(task, sites).site))
        if task.split and moves > _POLISH:
            allocate(self.best, self.leader, deadline)


class _Search(Search[np.ndarray]):
    """The task's incumbent, in the units of the model."""

    def __init__(self, way: Translation, plans: _Plans) -> None:
        settings = way.settings
        super().__init__(way.model, way.slack, settings.deadline, way.value(settings.cutoff))
        self.way, self.plans, self._seen = way, plans, set[bytes]()
        if plans.task.structure.unstated or way.kappa:
            self.step = 0.0
        self._follow()

    def _follow(self) -> None:
        best = self.plans.best
        if best.open is not None:
            self.keep(best.open, self.way.value(best.value))
        self.count = len(self.way.positions(self.plans.leader))

    def _mask(self, sites: np.ndarray) -> np.ndarray:
        return self.way.mask(sites, len(self.plans.leader))

    @property
    def outgrown(self) -> bool:
        return self.way.outgrown(self.plans.best.value)

    @property
    def over(self) -> bool:
        return super().over or self.outgrown

    def first_multipliers(self) -> Multipliers:
        model, sites = self.model, self.way.positions(self.plans.leader)
        rows, side = np.arange(len(model.cost)), np.zeros(len(model.limits))
        side[: model.terms] = max(model.terms, 1) ** (-0.5 if model.power == 2 else -1)
        site = sites[model.cost[:, sites].argmin(axis=1)]
        paid = np.where(model.cost[rows, site] < model.far, model.cost[rows, site], 0.0).sum()
        least = model.by_constraint([np.abs(table.min(axis=1)) for table in model.sums])
        for k in range(model.terms, model.summed):
            # Rows need a scale from the start, which the objective alone may not give them.
            size = (
                least[k] or model.by_constraint([abs(x).mean(axis=1) for x in model.sums])[k] or 1.0
            )
            own = paid + model.fixed.std() * model.high
            side[k] = 0.2 * (own or float(not model.terms)) / size
        priced = model.priced(side)
        near = np.sort(priced[:, sites], axis=1)
        first, second = near[:, 0], near[:, min(1, len(sites) - 1)]
        usual = np.where(np.isfinite(priced), priced, -np.inf).max(axis=1)
        first, second = np.minimum(first, usual), np.minimum(second, usual)
        rise = np.minimum(
            0.3 * (second - first), first - priced.min(axis=1) + np.median(second - first)
        )
        return Multipliers(np.append(first + rise, side), np.zeros(len(model.fixed)))

    def suggest(self, sites: np.ndarray, price: np.ndarray, *, thorough: bool) -> None:
        if (key := sites.tobytes()) not in self._seen:
            self._seen.add(key)
            if self.plans.annealer is None and len(self._seen).bit_count() > 1:
                self.plans.offer(self._mask(sites))  # a search without tables is slow
            else:
                self.plans.improve(self._mask(sites), _POLISH, COOL, self.deadline)
            self._follow()

    def search(self, effort: int, deadline: Deadline) -> None:
        # A move takes as long as there are scenarios, and the tree needs that time.
        moves = effort * _EFFORT // max(1, len(self.plans.task.scenarios))
        self.plans.improve(self.plans.leader, moves, HOT if effort > 1 else WARM, deadline)
        self._follow()

    def offer_plan(self, sites: np.ndarray, site: np.ndarray) -> None:
        self.plans.offer(self._mask(sites), self.way.sites[site])
        self._follow()

    def allocate(self, sites: np.ndarray) -> float:
        mask, task, bound = self._mask(sites), self.plans.task, np.inf
        self.plans.offer(mask)
        if task.free and (task.structure.rules & {"loads", "unstated"}):
            bound = self.way.value(allocate(self.plans.best, mask, self.deadline))
        self._follow()
        return bound
