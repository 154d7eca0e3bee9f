"""What is left of a covering model, given to HiGHS."""

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc._memory import fits
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.covering.model import CoverIncumbent, Covering

_HEURISTICS = "feasibility_jump", "rins", "rens", "root_reduced_cost"


def affordable(model: Covering) -> bool:
    """Whether HiGHS has any chance with a model of this size."""
    return model.incidence.size <= 3_000_000 and fits(600.0 * model.incidence.size)


def node_limit(level: int) -> int:
    """How many nodes HiGHS may expand at a level of effort."""
    return min(200 * 10**level, 10**9)


def program(model: Covering) -> Program:
    """Sites come first, then the uncovered part of each row where that is allowed."""
    rows, sites = model.incidence.rows, model.incidence.sites
    blocks = [[model.incidence.matrix], [sparse.csr_array(np.ones((1, sites)))]]
    low, high = np.append(np.ones(rows), model.low), np.append(np.full(rows, np.inf), model.high)
    cost = model.price
    if model.allowance != 0:
        blocks = [[*blocks[0], sparse.eye_array(rows)], [*blocks[1], None]]
        cost = np.append(cost, model.weight * (model.allowance is None))
    if model.allowance:
        unit = model.weight.mean() if rows else 1.0
        blocks.append([None, sparse.csr_array(model.weight[None] / unit)])
        low, high = np.append(low, -np.inf), np.append(high, model.allowance / unit)
    matrix = sparse.block_array(blocks, format="csr", dtype=float)
    return Program(cost, matrix, low, high, integer=np.arange(len(cost)) < sites, offset=model.base)


def solve_milp(best: CoverIncumbent, nodes: int, deadline: Deadline) -> bool:
    """Look for a plan below the cutoff, and raise the bound. Returns whether the search ended."""
    model, cutoff = best.model, best.safe_cutoff
    if not model.incidence.sites:
        best.offer(np.zeros(0, bool))
        best.prove(np.inf)
        return True
    # Searches have supplied the plans, so HiGHS's time is better spent on the bound.
    options: dict[str, float] = {"objective_bound": cutoff, "mip_max_nodes": nodes}
    if cutoff < np.inf:
        options |= {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
    result = run_highs(program(model), deadline, gap=best.gap, options=options)
    chosen = None if result.solution is None else result.solution[: model.incidence.sites] > 0.5
    value = model.value(chosen)
    bound = np.inf if result.status == "infeasible" else result.bound
    if result.status == "optimal" and abs(value - bound) <= 1e-8 * abs(bound):
        bound = value
    best.offer(chosen)
    best.prove(min(bound, cutoff))
    return result.status != "stopped"
