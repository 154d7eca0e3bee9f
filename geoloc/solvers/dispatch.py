"""From the structure of a task to the method that solves it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from geoloc._memory import fits
from geoloc.errors import InputError
from geoloc.model.accounts import capacity_rules
from geoloc.model.restate import restated
from geoloc.model.structure import LogSum, LongestTrip, Norm, Share, Sum
from geoloc.model.task import Task
from geoloc.model.task_structure import leaves
from geoloc.model.trips import Proportional, only_steps
from geoloc.solvers.baseline import fullest
from geoloc.solvers.capacitated import solve_capacitated
from geoloc.solvers.constrained import solve_constrained
from geoloc.solvers.core.from_task import table_count
from geoloc.solvers.core.highs import run_highs
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings, Solver
from geoloc.solvers.covering import is_center, is_covering, solve_coverage
from geoloc.solvers.dispersion import is_dispersion, solve_dispersion
from geoloc.solvers.general.enumeration import enumerate_plans, enumeration_work
from geoloc.solvers.general.exact import is_large, solve_exactly
from geoloc.solvers.general.milp import Backend, Milp, allocate, memory_room
from geoloc.solvers.heuristics.local_search import QUICK, local_search
from geoloc.solvers.heuristics.search import search
from geoloc.solvers.market_share import solve_market_share
from geoloc.solvers.norms import Intervals, flattened
from geoloc.solvers.pmedian import solve_pmedian
from geoloc.solvers.relaxations import boundable, simpler
from geoloc.solvers.scenarios import search_sites

Stage = Callable[[TaskIncumbent], str]  # improves the plan and the bound, and gives its own name

_FEW_PAIRS = 5_000  # up to here the general MILP proves a model with side constraints sooner
_FEW_CENTER_PAIRS = 20_000  # and up to here a longest trip under capacities
_FEW_CELLS = 1e8  # up to here, trying every plan is quicker than branching on a norm's terms
_MOST_CELLS = 1e8  # in the tables of a model with side constraints
_LOOSE_BOXES = 8  # that are solved for a bound that cannot meet the plan
_START_GAP = 0.005  # to which a simpler model is solved, where it only gives a start


def _pairs(task: Task) -> int:
    return len(task.rows) * int(task.allowed.sum()) * task.uses_costs


def _by_nearest(task: Task) -> bool:
    """Whether the task's sums are those of the trips to the nearest sites."""
    return task.matrix is not None and not (task.gravity and "expected" in task.structure.reads)


def _is_trip_sum(task: Task) -> bool:
    loss = task.structure.objective
    return isinstance(loss, LogSum) or (isinstance(loss, Sum) and loss.trips is not None)


def _only_steps(task: Task) -> bool:
    """Whether a MILP needs no variable for each trip."""
    own = task.structure
    sums = [*leaves(own.objective), *own.sums]
    return all(isinstance(one, Sum) and only_steps(one.trips) for one in sums)


def _covering(task: Task) -> bool:
    return task.matrix is not None and is_covering(task) and (is_center(task) or not task.relocate)


def _pmedian(task: Task) -> bool:
    plain = not task.relocate and task.structure.rules <= {"radius"}
    return plain and _by_nearest(task) and _is_trip_sum(task) and not _only_steps(task)


def _market_share(task: Task) -> bool:
    own = task.structure
    return isinstance(own.objective, Share) and own.rules <= {"sites"} and not task.serves_all


def _capacitated(task: Task) -> bool:
    own = task.structure
    if not task.free or len(own.loads) != 1 or own.loads[0].low.any() or "nearest" in own.reads:
        return False
    if own.rules & {"sums", "unstated"}:
        return False
    if isinstance(own.objective, LongestTrip):
        return _pairs(task) > _FEW_CENTER_PAIRS
    plain = "sites" not in own.rules and _is_trip_sum(task) and task.serves_all
    return isinstance(own.objective, Sum | LogSum) and (plain or _pairs(task) > _FEW_PAIRS)


def _constrained(task: Task) -> bool:
    own = task.structure
    loss = own.objective
    terms = loss.terms if isinstance(loss, Norm) else ()
    if not isinstance(loss, Sum | LogSum | Norm) or not all(isinstance(x, Sum) for x in terms):
        return False
    if own.loads and (task.gravity or (task.free and "nearest" in own.reads)):
        return False
    if (len(own.loads) > 1 and (task.free or task.scenarios)) or (task.free and own.unstated):
        return False
    travels = bool(own.reads or own.loads) or isinstance(loss, LogSum)
    cells = _pairs(task) * (1 + table_count(task))
    large = _pairs(task) > _FEW_PAIRS and cells <= _MOST_CELLS and fits(48.0 * cells)
    return large and travels and _by_nearest(task)


def _constrained_steps(task: Task) -> bool:
    return _constrained(task) and _only_steps(task) and not task.structure.loads


def _allocates_by_scenario(task: Task) -> bool:
    return len(task.scenarios) > 1 and task.free and _pairs(task) > _FEW_PAIRS


def _flat(task: Task) -> bool:
    loss = task.structure.objective
    return all(isinstance(form, Sum) for form in leaves(loss)) and flattened(loss) is not loss


def _whole(solver: Solver) -> Stage:
    """A solver that takes a task from nothing to its end."""

    def stage(best: TaskIncumbent) -> str:
        best.take(outcome := solver(best.task, best.starting()))
        return outcome.method

    return stage


def _after_simpler(stage: Stage) -> Stage:
    """A solver that starts from the plans and bounds of the task with fewer rules."""

    def staged(best: TaskIncumbent) -> str:
        best.offer_starts()
        _start(best)
        method = _relax(best)
        return method if method and best.proven else stage(best)

    return staged


def _then_milp(best: TaskIncumbent) -> str:
    """Covering has a small MILP, whose cuts close what the Lagrangian tree does not soon."""
    if not best.settings.prove:
        return solve_constrained(best)
    early = TaskIncumbent(best.task, best.starting(0.4))
    early.offer_starts()
    early.prove(best.bound)
    best.take(early.outcome(method := solve_constrained(early)))
    if best.proven:
        return method
    return solve_exactly(best, lambda share: None) or solve_constrained(best)


def _as_sum(best: TaskIncumbent) -> str:
    loss = best.task.structure.objective
    assert isinstance(loss, Norm)
    best.offer_starts()
    solve = by_auto if best.settings.prove else by_search
    best.take(outcome := solve(restated(best.task, flattened(loss)), best.starting()), 1.0)
    return outcome.method


# The first row that fits is taken. Those marked True are quicker than trying even a few plans.
_METHODS: tuple[tuple[Callable[[Task], bool], Stage, bool], ...] = (
    (is_dispersion, _whole(solve_dispersion), True),
    (_covering, _whole(solve_coverage), True),
    (_pmedian, _whole(solve_pmedian), True),
    (_market_share, _whole(solve_market_share), True),
    (_capacitated, _after_simpler(solve_capacitated), True),
    (_flat, _as_sum, False),
    (_constrained_steps, _after_simpler(_then_milp), False),
    (_constrained, _after_simpler(solve_constrained), False),
)


def _method(task: Task) -> tuple[Stage | None, bool]:
    return next(((stage, quick) for fit, stage, quick in _METHODS if fit(task)), (None, False))


def by_auto(task: Task, settings: Settings) -> Outcome:
    """The quickest way to a proof; where none is in reach, a search and any bound to be had."""
    (stage, quick), best = _method(task), TaskIncumbent(task, settings)
    blended = isinstance(task.structure.objective, Norm)  # whose MILP proves slowly
    if not quick and enumeration_work(task) <= (2e7 if blended else 1e6):
        return enumerate_plans(task, settings)
    best.prove(task.evident_bound())
    if stage is not None:
        return best.outcome(stage(best))
    best.offer_starts()
    if (method := _relax(best)) and best.proven:
        return best.outcome(method)
    if not _needs_no_start(best):
        best.take(local_search(task, best.starting(0.5), QUICK))
    if best.proven and not task.free:
        return best.outcome("local search")
    branched = blended and _pairs(task) > _FEW_PAIRS and enumeration_work(task) > _FEW_CELLS
    if not branched and (method := solve_exactly(best, partial(_search, best))):
        return best.outcome(method)
    blended = blended and not _allocates_by_scenario(task)  # whose boxes would drop the loads
    return best.outcome(_by_intervals(best) if blended else _by_search(best))


def _needs_no_start(best: TaskIncumbent) -> bool:
    """A MILP of the sites alone finds a plan sooner than a search does."""
    own = best.task.structure
    linear = isinstance(own.objective, Sum) and not (own.reads or own.conflicts)
    return linear and own.rules <= {"sites"} and not best.task.serves_all and best.deadline.left > 1


def by_milp(
    task: Task, settings: Settings, run: Backend = run_highs, name: str = "HiGHS"
) -> Outcome:
    best = TaskIncumbent(task, settings)
    best.take(local_search(task, best.starting(0.3), QUICK))
    with suppress(TimeoutError):
        milp = Milp(best, memory_room(), lazy=run is run_highs)
        if is_large(milp):
            _search(best, 0.2)
        milp.solve(run)
        milp.shorten_trips()
    return best.outcome(f"MILP ({name})")


def by_search(task: Task, settings: Settings) -> Outcome:
    """No branching. A method for the task's structure still gives the bound that it meets."""
    best = TaskIncumbent(task, replace(settings, prove=False))
    if (stage := _method(task)[0]) is not None:
        return best.outcome(stage(best))
    _search(best, 1.0)
    return best.outcome("local search")


def _by_search(best: TaskIncumbent) -> str:
    """Search, after a bound from the nearest task that has one."""
    task = best.task
    if isinstance(task.structure.objective, Sum | LogSum | LongestTrip):
        looser = boundable(task)
        if _method(looser)[0] is not None:
            _take_looser(best, looser, best.starting(0.3))
    _search(best, 1.0)
    return "local search"


def _by_intervals(best: TaskIncumbent) -> str:
    """Search and branch in turn. Where the bound cannot meet the plan, the search gets the time."""
    task = best.task
    loss = task.structure.objective
    exact = all(isinstance(term, Sum | LogSum | LongestTrip) for term in leaves(loss))
    exact = exact and not task.gravity and not task.structure.unstated
    if not (exact and task.free and best.plan):
        _search(best, 0.2 if exact else 0.75)
    if best.plan is None:
        _search(best, 1.0)
        return "local search"
    if exact:
        Intervals(best, by_auto).grow(np.inf)
        return "branch and bound"
    Intervals(best, by_search).grow(_LOOSE_BOXES)
    return "local search"


def _relax(best: TaskIncumbent) -> str | None:
    """Solve with fewer rules, for a bound and a start. Returns the method that proved the task."""
    task = best.task
    for looser in simpler(task):
        stage, quick = _method(looser)
        exact = _method(task)[0] is None or (quick and _only_steps(looser) and task.free)
        if stage is not None and not best.proven and (exact or best.plan is None):
            settings = best.starting(0.2)
            if not exact:
                settings = replace(settings, prove=False, gap=max(settings.gap, _START_GAP))
            method = _take_looser(best, looser, settings)
            if best.proven:
                return method
    return None


def _take_looser(best: TaskIncumbent, looser: Task, settings: Settings) -> str:
    outcome = (by_auto if settings.prove else by_search)(looser, settings)
    best.take(outcome, looser.sign)
    best.start_from(outcome)
    return outcome.method


def _start(best: TaskIncumbent) -> None:
    """Under capacities, given sites start from a rounded transportation problem.

    A log-sum starts from the plan of least travel, which gives it a scale.
    """
    task = best.task
    if (
        task.free
        and task.always.any()
        and (task.always == task.allowed).all()
        and capacity_rules(task)
    ):
        with suppress(InputError):
            best.offer(task.always, fullest(task, task.always))
    if isinstance(task.structure.objective, LogSum) and task.structure.loads:
        _least_travel(best, 0.2)


def _least_travel(best: TaskIncumbent, share: float) -> None:
    """The plan with the least travel is a good start for most objectives."""
    task = best.task
    travel = restated(task, Sum(Proportional(task.weight)), keep=("loads", "sites"))
    if _method(travel)[0] is None:
        travel = restated(travel, keep=(), allocation="nearest")
    if _method(travel)[0] is not None and task.owes_service <= travel.owes_service:
        settings = replace(best.starting(share), gap=4 * _START_GAP, cutoff=np.inf, tolerance=0.0)
        with suppress(Impossible):
            found = by_search(travel, settings)
            best.offer(found.open, found.site)
            best.start_from(found)


def _search(best: TaskIncumbent, share: float) -> None:
    task, deadline = best.task, best.deadline.part(share)
    if _allocates_by_scenario(task):
        search_sites(best, deadline, by_search)
        return
    if task.uses_costs and task.low == task.high and task.gravity is None:
        _least_travel(best, 0.2 * share)
    left = best.deadline.left
    search(best, deadline.left / left * (0.8 if task.split else 1) if 0 < left < np.inf else share)
    if task.split and best.open is not None and not best.proven:
        allocate(best, best.open, deadline)
