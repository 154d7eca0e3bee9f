"""The exact methods for any model, where one is in reach: enumeration, or else the MILP."""

from collections.abc import Callable
from contextlib import suppress

from geoloc.model.base import NoLinearForm
from geoloc.model.milp.formulation import TooLarge
from geoloc.solvers.core.incumbent import TaskIncumbent
from geoloc.solvers.general.bisection import bisect
from geoloc.solvers.general.enumeration import enumerate_plans, enumeration_work
from geoloc.solvers.general.milp import Milp, memory_room

# What a second of the time limit is taken to buy. These steer the choice, never the answer.
_CELLS_PER_SECOND = 2.5e7
_NONZEROS_PER_SECOND = 50_000
_NONZEROS_PER_SECOND_WEAK = 5_000  # closest-assignment rows give loose relaxations
_GRAVITY_PAIRS_PER_SECOND = 12  # and linearised gravity looser still
_SMALL_NONZEROS = 30_000
_TINY_NONZEROS = 1_500


def solve_exactly(best: TaskIncumbent, search: Callable[[float], None]) -> str | None:
    """The name of the method that gave a better plan or bound; None if none is in reach.

    `search` takes a share of the time, and is called first where a better start is worth it.
    """
    task, seconds = best.task, min(best.deadline.seconds, 3600)
    weak = task.gravity is not None or (task.detours and not task.free)
    affordable = task.provable and enumeration_work(task) <= seconds * _CELLS_PER_SECOND
    rate = _NONZEROS_PER_SECOND_WEAK if weak else _NONZEROS_PER_SECOND
    room = min(memory_room(), max(rate * seconds, _SMALL_NONZEROS))
    milp = None if weak and affordable else _promising_milp(best, room, seconds)
    if milp is None and affordable:
        best.take(enumerate_plans(task, best.settings))
        return "enumeration"
    if milp is None:
        return None
    if is_large(milp, _TINY_NONZEROS if weak or task.free else _SMALL_NONZEROS):
        search(0.3)
    before = best.value, best.bound
    with suppress(TooLarge, TimeoutError):
        if not best.proven:
            milp.solve() if (levels := task.levels()) is None else bisect(best, levels, room)
            milp.shorten_trips()
    return "MILP (HiGHS)" if (best.value, best.bound) != before else "local search"


def _promising_milp(best: TaskIncumbent, room: float, seconds: float) -> Milp | None:
    try:
        milp = Milp(best, room) if best.task.written else None
    except (NoLinearForm, TooLarge, TimeoutError):
        return None
    return (
        milp if milp and milp.model.gravity_pairs <= seconds * _GRAVITY_PAIRS_PER_SECOND else None
    )


def is_large(milp: Milp, nonzeros: float = _SMALL_NONZEROS) -> bool:
    """Whether a thorough search is worth its time, as a start."""
    return milp.model.nonzeros > nonzeros or milp.model.has_benders_cuts
