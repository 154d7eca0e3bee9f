"""Choose how to solve a task: a fast path, enumeration, the general MILP, or search alone."""

from contextlib import suppress
from dataclasses import replace

from geoloc.model import Attendance, Expense, KolmPollak, Relocate, Rule, TotalCost
from geoloc.model.base import NoLinearForm
from geoloc.model.milp.formulation import TooLarge
from geoloc.model.structure import LogSum, Norm, Sum
from geoloc.model.task import Task
from geoloc.solvers.core.highs import run_highs
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.core.outcome import Impossible, Outcome, Settings
from geoloc.solvers.covering import is_covering, solve_coverage
from geoloc.solvers.general.bisection import bisect
from geoloc.solvers.general.enumeration import enumerate_plans, enumeration_work
from geoloc.solvers.general.milp import Backend, Milp, memory_room
from geoloc.solvers.heuristics.local_search import QUICK, local_search
from geoloc.solvers.pmedian import solve_pmedian

# What a second of the time limit is taken to buy. These steer the choice, never the answer.
_CELLS_PER_SECOND = 2.5e7
_NONZEROS_PER_SECOND = 50_000
_NONZEROS_PER_SECOND_WEAK = 5_000  # closest-assignment rows give loose relaxations
_SMALL_NONZEROS = 30_000
_TINY_NONZEROS = 1_500
_GRAVITY_PAIRS_PER_SECOND = 12  # and linearised gravity looser still
_PAIRS_BEFORE_BRANCHING = 5_000
_PRICED = TotalCost, Expense, Attendance, KolmPollak


def by_auto(task: Task, settings: Settings) -> Outcome:
    if (outcome := _fast_path(task, settings)) is not None:
        return outcome
    work = enumeration_work(task)
    blended = isinstance(task.structure.objective, Norm)  # whose MILP proves slowly
    if work <= (2e7 if blended else 1e6):
        return enumerate_plans(task, settings)
    best = TaskIncumbent(task, settings)
    best.prove(task.evident_bound())
    if (relaxed := _relaxation(best)) is not None and best.proven:
        return best.outcome(relaxed)
    best.take(local_search(task, best.starting(0.5), QUICK))
    if best.proven and not task.free:
        return best.outcome("local search")

    seconds = min(settings.deadline.seconds, 3600)
    weak = task.gravity is not None or (task.detours and not task.free)
    affordable = task.provable and work <= seconds * _CELLS_PER_SECOND
    rate = _NONZEROS_PER_SECOND_WEAK if weak else _NONZEROS_PER_SECOND
    room = min(memory_room(), max(rate * seconds, _SMALL_NONZEROS))
    milp = None if weak and affordable else _promising_milp(best, room, seconds)
    if milp is None and affordable:
        best.take(enumerate_plans(task, settings))
        return best.outcome("enumeration")
    if milp is None or _large(milp, _TINY_NONZEROS if weak or task.free else _SMALL_NONZEROS):
        _search(best, 1.0 if milp is None else 0.3)
    if milp is None or best.proven:
        return best.outcome("local search")
    levels = task.levels()
    before = best.value, best.bound
    with suppress(TooLarge, TimeoutError):
        if levels is None:
            milp.solve()
        else:
            bisect(best, levels, room)
        milp.shorten_trips()
    return best.outcome("MILP (HiGHS)" if (best.value, best.bound) != before else "local search")


def by_milp(
    task: Task, settings: Settings, run: Backend = run_highs, name: str = "HiGHS"
) -> Outcome:
    best = TaskIncumbent(task, settings)
    best.take(local_search(task, best.starting(0.3), QUICK))
    with suppress(TimeoutError):
        milp = Milp(best, memory_room(), lazy=run is run_highs)
        if _large(milp):
            _search(best, 0.2)
        milp.solve(run)
        milp.shorten_trips()
    return best.outcome(f"MILP ({name})")


def by_search(task: Task, settings: Settings) -> Outcome:
    settings = replace(settings, prove=False)
    if (outcome := _fast_path(task, settings)) is not None:
        return outcome
    best = TaskIncumbent(task, settings)
    _search(best, 1.0)
    return best.outcome("local search")


def _fast_path(task: Task, settings: Settings) -> Outcome | None:
    own = task.structure
    if task.matrix is None or (task.gravity and "expected" in own.reads):
        return None
    if not task.relocate and is_covering(task):
        return solve_coverage(task, settings)
    loss = own.objective
    if isinstance(loss, LogSum) or (isinstance(loss, Sum) and loss.trips is not None):
        if not task.relocate and own.rules <= {"radius"}:
            return solve_pmedian(task, settings)
    return None


def _plain_rules(task: Task) -> list[Rule]:
    """The rules that fast paths know. `Relocate` widens the choice, so it is never dropped."""
    others = {id(rule) for rule in task.other_rules if not isinstance(rule, Relocate)}
    return [rule for rule in task.rules if id(rule) not in others]


def _relaxation(best: TaskIncumbent) -> str | None:
    """Solve without the harder rules, for a bound, a start, and the answer if it obeys them."""
    task, rules = best.task, _plain_rules(best.task)
    if len(rules) == len(task.rules):
        return None
    outcome = _fast_path(task.varied(task.objective, rules), best.starting(0.25))
    if outcome is None:
        return None
    best.take(outcome)
    if outcome.open is not None and task.low == task.high:
        best.settings = replace(best.settings, starts=(*best.settings.starts, outcome.open))
    return outcome.method


def _search(best: TaskIncumbent, share: float) -> None:
    """A thorough search. The plan with the least travel is a good start for most objectives."""
    task, settings = best.task, best.starting(share)
    if task.uses_costs and task.low == task.high and task.gravity is None:
        brief = replace(settings, prove=False, deadline=settings.deadline.part(0.2))
        with suppress(Impossible):
            median = _fast_path(task.varied(TotalCost(), _plain_rules(task)), brief)
            if median is not None and median.open is not None:
                settings = replace(settings, starts=(*settings.starts, median.open))
    best.take(local_search(task, settings, goal=best.goal))


def _promising_milp(best: TaskIncumbent, room: float, seconds: float) -> Milp | None:
    try:
        milp = Milp(best, room)
    except (NoLinearForm, TooLarge, TimeoutError):
        return None
    return None if milp.model.gravity_pairs > seconds * _GRAVITY_PAIRS_PER_SECOND else milp


def _large(milp: Milp, nonzeros: float = _SMALL_NONZEROS) -> bool:
    """Whether a thorough search is worth its time, as a start."""
    return milp.model.nonzeros > nonzeros or milp.model.has_benders_cuts
