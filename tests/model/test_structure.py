"""What objectives and rules say that they are made of, and who may say it."""

import math

import numpy as np
import pytest

import geoloc as gl
from geoloc.model.base import limits_of
from geoloc.model.task import Task
from geoloc.model.trial import Trial
from tests.solvers import oracle
from tests.solvers.towns import Town


@pytest.fixture(scope="module")
def city():
    """Too many plans to try them all."""
    town = Town.draw(np.random.default_rng(1), 200, 60)
    town.costs[np.isinf(town.costs)] = 150
    return gl.Problem(town.costs, sites=town.sites, weight=town.weight)


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_forms_judge_plans_as_the_definitions_do(objective):
    for seed in range(12):
        case = oracle.draw([seed, 7], objective, ("nearest", "gravity")[seed % 2])
        try:
            task = Task(**oracle.model_of(case))
        except gl.InputError:
            continue
        for mask in np.random.default_rng(seed).random((6, len(case.sites))) < 0.6:
            mask = mask & task.allowed | task.always
            opened, trial = np.flatnonzero(mask).tolist(), Trial(task, mask)
            served = oracle.nearest(case, opened)
            if len(opened) < 2 or None in served.values():
                continue
            value = oracle.value(case, objective, opened, served)
            assert task.sign * task.structure.objective.value(trial) == pytest.approx(value)
            for rule in task.rules:
                if forms := limits_of(rule, task):
                    broken = any(form.violation(trial) > 1e-9 for form in forms)
                    assert broken == (rule.violation(trial) > 1e-9), rule


def test_a_subclass_that_leaves_value_alone_keeps_the_fast_paths(city):
    class Travel(gl.TotalCost):
        pass

    class Places(gl.Capacity):
        pass

    for rules, own in (([], []), ([gl.Capacity(561)], [Places(561)])):
        theirs = gl.solve(city, gl.TotalCost(), p=5, rules=rules, gap=0.01)
        ours = gl.solve(city, Travel(), p=5, rules=own, gap=0.01)
        assert (ours.method, ours.value, ours.bound) == (theirs.method, theirs.value, theirs.bound)


def test_a_subclass_with_its_own_value_gets_no_bound_of_its_parent(city):
    class Tenth(gl.TotalCost):
        def value(self, trial):
            return super().value(trial) / 10 - 40 * trial.open[7]

    class Furthest(gl.TotalCost):
        sense = "max"

    assert gl.solve(city, Tenth(), p=5, time_limit=0.5).bound is None
    small = gl.Problem(city.costs.iloc[:9, :9])
    best = gl.solve(small, Tenth(), p=2)
    assert 7 in best.selected and best.status == "optimal"
    assert gl.solve(small, Tenth(), p=2, method="milp").bound is None
    assert gl.solve(small, Furthest(), p=1).value == pytest.approx(small.costs.sum().max())


def test_a_structure_of_ones_own_gets_a_proof(city):
    class Squares(gl.Objective):
        def structure(self, task):
            return gl.structure.Sum(lambda cost, row: task.weight[row] * cost**2)

    class NotBoth(gl.Rule):
        def structure(self, task):
            return gl.structure.SiteRows([np.isin(np.arange(60), plain.selected[:2])], high=1)

    squared = gl.Problem(city.costs**2, weight=city.weight)
    plain = gl.solve(squared, gl.TotalCost(), p=5, gap=0)
    for objective in (Squares(), gl.TripSum(np.square), gl.TripSum(lambda d: -(d**2), sense="max")):
        plan = gl.solve(city, objective, p=5, gap=0)
        assert (plan.method, plan.status) == ("p-median", "optimal")
        assert abs(plan.value) == pytest.approx(plain.value)
    plan, general = (
        gl.solve(problem, objective, p=5, rules=[NotBoth()], gap=0, method=method)
        for problem, objective, method in (
            (city, Squares(), "auto"),
            (squared, gl.TotalCost(), "milp"),
        )
    )
    assert (plan.method, plan.status) == ("branch and bound", "optimal")
    assert plain.value < plan.value == pytest.approx(general.value)


def test_a_structure_that_disagrees_with_the_value_is_refused(city):
    class Confused(gl.Objective):
        def value(self, trial):
            return trial.cost @ trial.weight

        def structure(self, task):
            return gl.structure.Sum(lambda cost, row: cost)

    class Formless(gl.Objective):
        def structure(self, task):
            return "a sum"

    with pytest.raises(gl.InputError, match="Make the two agree"):
        gl.solve(city, Confused(), p=5)
    with pytest.raises(gl.InputError, match="must return one of the forms"):
        gl.solve(city, Formless(), p=5)


@pytest.mark.parametrize(
    ("trips", "message"),
    [
        (lambda cost, row: -cost, "longer trip: they give -?0 at a cost of 0, and -1 at 1"),
        (lambda cost, row: np.sqrt(cost - row), "give NaN at a cost of 0"),
    ],
)
def test_a_sum_that_no_bound_would_hold_for_is_refused(trips, message):
    class Own(gl.Objective):
        def structure(self, task):
            return gl.structure.Sum(trips)

    with pytest.raises(gl.InputError, match=message):
        gl.solve(gl.Problem([[0, 4], [9, 1]]), Own(), p=1)


@pytest.mark.parametrize(
    "function", [math.sqrt, lambda d: d**0.5 if d else 0, lambda d: np.sqrt(d, out=d)]
)
def test_a_trip_sum_takes_a_function_however_it_is_written(function):
    costs = np.array([[0, 4, np.inf], [9, 1, 16], [25, 9, 0.0]])
    assert gl.solve(gl.Problem(costs), gl.TripSum(function), p=1).value == 6
    assert costs[0, 1] == 4


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (gl.TripSum(lambda d: (d - 5) ** 2), "prefers a longer trip: it gives 25 at a cost of 0"),
        (gl.TripSum(np.square, sense="max"), "prefers a longer trip.*sense='min'"),
        (gl.TripSum(lambda d: np.sqrt(d - 1)), "gives NaN at a cost of 0"),
        (gl.TripSum(np.log), "gives -inf at a cost of 0"),
        (gl.TripSum(math.log), "gives no number at a cost of 0"),
        (gl.TripSum(lambda d: None), "NaN"),
    ],
)
def test_a_trip_sum_that_makes_no_sense_is_refused(objective, message):
    with pytest.raises(gl.InputError, match=message):
        gl.solve(gl.Problem([[0, 4], [9, 1]]), objective, p=1)


@pytest.mark.parametrize(
    ("least", "options", "message"),
    [
        (7, {"p": 2}, "needs a weight of 14 for 2 new sites, but the demand totals 12"),
        (11, {"p": 1}, "only 0 candidates could get the load.*The most that any could get is 10"),
        (6, {"p": 2}, r"MinLoad\(6\) together with p = 2.*a least load of 5"),
    ],
)
def test_a_least_load_that_no_plan_meets_is_explained(least, options, message):
    problem = gl.Problem([[0, 9, 1, 5], [1, 0, 2, 5], [9, 8, 7, 0]], weight=[5, 5, 2], existing=[3])
    with pytest.raises(gl.Infeasible, match=message):
        gl.solve(problem, gl.TotalCost(), rules=[gl.MinLoad(least)], **options)


def test_exactly_so_many_sites_close():
    problem = gl.Problem([[0, 5, 9, 9], [5, 0, 9, 9], [9, 9, 0, 1]], existing=[0, 1, 2])
    close = gl.Relocate(1, replace=False, exactly=True)
    assert gl.solve(problem, gl.TotalCost(), p=0, rules=[close]).value == 5
    moved = gl.solve(problem, gl.TotalCost(), p=0, rules=[gl.Relocate(1, exactly=True)])
    assert (moved.closed, moved.selected) == ([2], [3])
    with pytest.raises(gl.Infeasible, match="replace=False"):
        gl.solve(problem, gl.TotalCost(), p=0, rules=[gl.Relocate(2, exactly=True)])


@pytest.mark.parametrize(
    ("objective", "options", "method"),
    [
        (gl.TotalCost(), {}, "p-median"),
        (gl.KolmPollak(), {"rules": [gl.Within(90)]}, "p-median"),
        (gl.Expense(fixed="price", rate=0.01), {}, "fixed charge"),
        (gl.TripSum(np.sqrt), {"rules": [gl.Capacity(561), gl.Budget("price", 20)]}, "capacitated"),
        (gl.TotalCost(), {"rules": [gl.Capacity(561)], "allocation": "split"}, "capacitated"),
        (gl.Attendance(60), {"rules": [gl.Budget("price", 12)]}, "branch and bound"),
        (gl.TotalCost(), {"rules": [gl.MinLoad(500)]}, "branch and bound"),
        (gl.Compromise({gl.TotalCost(): 1, gl.Coverage(20): 1}), {}, "p-median"),
        (gl.Compromise({gl.TotalCost(): 1, gl.MaxCost(): 1}), {}, "branch and bound"),
    ],
)
def test_each_structure_reaches_its_method_and_a_bound(city, objective, options, method):
    plan = gl.solve(city, objective, p=5, gap=0.005, time_limit=5, **options)
    assert plan.method == method and plan.bound is not None


def test_a_row_at_a_closed_site_breaks_the_rules():
    task = Task(gl.Problem([[0, 4], [9, 1]]), gl.TotalCost(), p=1, allocation="free")
    plans = (Trial(task, np.array([True, False]), np.array(site)) for site in ([0, 0], [0, 1]))
    assert [task.judge(plan)[1] for plan in plans] == [0, 1]
