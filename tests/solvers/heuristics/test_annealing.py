"""The annealing's running totals against the task's own judgement, and its plans against all."""

import math

import numpy as np
import pytest

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.trial import Trial
from geoloc.solvers.heuristics.annealing import HOT, WARM, Annealer
from geoloc.solvers.session import open_session
from tests.solvers.towns import OBJECTIVES, Town

NEVER = Deadline(np.inf)
BLEND = gl.Compromise({gl.TotalCost(): 2, gl.MaxCost(): 1, gl.MaxLoad(): 1}, power=math.inf)


def annealed(seed, objective, allocation, rules):
    town = Town.draw(rng := np.random.default_rng(seed), 30, 10, rules)
    town.costs[np.isinf(town.costs)] = 150
    session = open_session(objective=objective, allocation=allocation, **town.model())
    task = session.resolved(objective, (), session.settings)
    start = task.existing.copy()
    start[-task.high :] = True
    annealer = Annealer(task, start, rng)
    return task, annealer, annealer.anneal(start, 12_000, HOT, NEVER)[0]


@pytest.mark.parametrize("allocation", ["nearest", gl.Gravity(power=2)])
@pytest.mark.parametrize("objective", [*OBJECTIVES.values(), BLEND], ids=repr)
def test_it_finds_the_best_plan_of_a_town(objective, allocation):
    masks = (np.arange(2**10)[:, None] >> np.arange(10) & 1).astype(bool)
    for seed, rules in enumerate(
        [["budget", "share"], ["quota", "relocate"], ["spacing", "close"]]
    ):
        try:
            task, _, found = annealed(seed, objective, allocation, [*rules, "bound"])
        except gl.Infeasible:
            continue
        values, violations = task.judge(Trial(task, masks[masks[:, task.always].all(axis=1)]))
        value, violation = task.judge(Trial(task, found))
        if not violations.all():
            # Envy is read from a histogram.
            assert not violation and value == pytest.approx(values[violations == 0].min(), rel=1e-3)


@pytest.mark.parametrize("name", ["total", "envy", "load"])
def test_rows_move_to_fit_the_limits_on_loads(name):
    task, annealer, sites = annealed(3, OBJECTIVES[name], "free", ["capacity", "min_load"])
    nearest = Trial(task, sites)
    value, violation = task.judge(
        Trial(task, *annealer.anneal(sites, 30_000, WARM, NEVER, nearest.site))
    )
    assert (violation, value) <= task.judge(nearest)[::-1] and not violation
