"""The two jobs that go to HiGHS: a plan that serves everyone, and a core that resists branching."""

import numpy as np
from scipy import sparse

from geoloc._clock import Deadline
from geoloc.solvers.core.highs import Program, run_highs
from geoloc.solvers.pmedian.instance import Instance

_MOST_ENTRIES = 150_000  # beyond this HiGHS seldom gets past the root in time


def cover(instance: Instance, deadline: Deadline) -> tuple[np.ndarray | None, bool]:
    """A plan that serves the rows with an infinite cap, and whether it is proven that none does."""
    sites = len(instance.fixed)
    lists = sparse.csr_array(
        (np.ones(len(instance.sites)), instance.sites.astype(np.int64), instance.starts),
        shape=(len(instance.cap), sites),
    )[np.flatnonzero(np.isinf(instance.cap))]
    rows = lists.shape[0]
    program = Program(
        np.ones(sites),  # looking for few sites guides the solver, but any plan will do
        sparse.vstack([lists, sparse.csr_array(np.ones((1, sites)))], format="csr"),
        np.append(np.ones(rows), instance.low),
        np.append(np.full(rows, np.inf), instance.high),
    )
    result = run_highs(program, deadline, gap=1.0)
    if result.solution is None:
        return None, result.status == "infeasible"
    return result.solution > 0.5, False


def suits(instance: Instance) -> bool:
    return len(instance.sites) <= _MOST_ENTRIES


def solve_core(
    instance: Instance, start: np.ndarray, slack: float, deadline: Deadline
) -> tuple[np.ndarray | None, float]:
    """The best plan that HiGHS finds, and its bound, which it raises to within ``slack``.

    This is Elloumi's model: one variable for each distinct cost in a row's list says that the row
    pays more than that. It is at least the one before it, less the open sites at its own cost.
    """
    sites, entries = len(instance.fixed), len(instance.sites)
    leads = np.zeros(entries, bool)
    leads[instance.starts[:-1]] = True
    new = leads | (np.diff(instance.costs, prepend=0.0) != 0)
    level, first, cost = np.cumsum(new) - 1, leads[new], instance.costs[new]
    levels = len(cost)
    above = np.append(cost[1:], 0.0)
    above[level[instance.starts[1:] - 1]] = instance.cap
    later, each = np.flatnonzero(~first), np.arange(levels)
    rows = np.concatenate([level, each, later, np.full(sites, levels)])
    columns = np.concatenate([instance.sites, sites + each, sites + later - 1, np.arange(sites)])
    signs = np.concatenate([np.ones(entries + levels), -np.ones(len(later)), np.ones(sites)])
    program = Program(
        np.concatenate([instance.fixed, above - cost]),
        sparse.csr_array((signs, (rows, columns)), shape=(levels + 1, sites + levels)),
        np.append(first, instance.low).astype(float),
        np.append(np.full(levels, np.inf), instance.high),
        integer=np.arange(sites + levels) < sites,
    )
    guess = None
    if instance.low <= start.sum() <= instance.high:
        paid = instance.cost_at(instance.first_open(start))
        guess = np.concatenate([start, cost < paid[np.cumsum(first) - 1]]).astype(float)
    result = run_highs(program, deadline, start=guess, options={"mip_abs_gap": slack})
    plan = None if result.solution is None else result.solution[:sites] > 0.5
    bound = -np.inf if result.status == "infeasible" else result.bound  # it always has a plan
    return plan, instance.constant + float(cost[first].sum()) + bound
