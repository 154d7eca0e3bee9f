"""What is left of a covering model, given to HiGHS."""

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.covering.bound import round_up
from geoloc.solvers.covering.model import Covering

_HEURISTICS = "feasibility_jump", "rins", "rens", "root_reduced_cost"


def affordable(model: Covering) -> bool:
    """Whether HiGHS has any chance with a model of this size."""
    return model.reach.size <= 3_000_000 and fits(600.0 * model.reach.size)


def program(model: Covering) -> Program:
    """Sites come first, then the uncovered part of each row where that is allowed."""
    rows, sites = model.reach.rows, model.reach.sites
    blocks = [[model.reach.matrix], [sparse.csr_array(np.ones((1, sites)))]]
    low, high = np.append(np.ones(rows), model.low), np.append(np.full(rows, np.inf), model.high)
    cost = model.price
    if model.spare != 0:
        blocks = [[*blocks[0], sparse.eye_array(rows)], [*blocks[1], None]]
        cost = np.append(cost, model.weight * (model.spare is None))
    if model.spare:
        unit = model.weight.mean() if rows else 1.0
        blocks.append([None, sparse.csr_array(model.weight[None] / unit)])
        low, high = np.append(low, -np.inf), np.append(high, model.spare / unit)
    matrix = sparse.block_array(blocks, format="csr", dtype=float)
    return Program(cost, matrix, low, high, integer=np.arange(len(cost)) < sites, offset=model.base)


def solve_milp(
    model: Covering, cutoff: float, gap: float, nodes: int, deadline: Deadline
) -> tuple[np.ndarray | None, float, bool]:
    """Look for a plan below ``cutoff``: any plan found, a bound, and whether the search ended."""
    if not model.reach.sites:
        nothing = np.zeros(0, bool)
        return nothing, model.value(nothing), True
    # Searches have supplied the plans, so HiGHS's time is better spent on the bound.
    options: dict[str, float] = {"objective_bound": cutoff, "mip_max_nodes": nodes}
    if cutoff < np.inf:
        options |= {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
    result = run_highs(program(model), deadline, gap=gap, options=options)
    chosen = None if result.solution is None else result.solution[: model.reach.sites] > 0.5
    value = model.value(chosen)
    bound = np.inf if result.status == "infeasible" else result.bound
    if result.status == "optimal" and abs(value - bound) <= 1e-8 * abs(bound):
        bound = value
    bound = float(round_up(min(bound, cutoff), model))
    return chosen if value < np.inf else None, bound, result.status != "stopped"
