"""The build order and the outages of a plan, against enumeration."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import geoloc as gl
from tests.solvers import oracle

pytestmark = pytest.mark.filterwarnings("ignore::geoloc.GeolocWarning")


def drawn(seed, objective):
    """A solved case with no rule on service but capacities; None if it has no plan."""
    case = oracle.draw(seed + 100 * oracle.OBJECTIVES.index(objective), objective)
    case.rules = {
        k: v for k, v in case.rules.items() if k not in ("within", "share", "backup", "bound")
    }
    case.rules |= {"capacity": seed % 4} if case.allocation == "free" else {}
    case.p = 2
    try:
        return case, gl.solve(**oracle.model_of(case), gap=0)
    except (gl.Infeasible, gl.InputError):
        return None


def loss_on(case, opened):
    """Capacities bind only where the model allocates; elsewhere the table says that they break."""
    opened, sign = sorted(opened), -1 if case.objective in oracle.MAXIMISED else 1
    if case.allocation == "free":
        loss = oracle.loss_on(case, opened)
        return math.inf if loss is None else loss
    served = oracle.nearest(case, opened)
    duty = "capacity" in case.rules and case.objective not in (
        "coverage",
        "attendance",
        "market_share",
    )
    if duty and None in served.values():
        return math.inf
    return sign * oracle.value(case, case.objective, opened, served)


def most_served(case, opened):
    weight, choices = (
        case.demand["people"],
        [[*(j for j in opened if case.costs[i, j] < math.inf), None] for i in case.rows],
    )
    loose = replace(case, objective="coverage")
    every = (dict(zip(case.rows, choice, strict=True)) for choice in product(*choices))
    fitting = (x for x in every if oracle.service_obeys(loose, opened, x))
    return max(sum(weight[i] for i, j in x.items() if j is not None) for x in fitting)


OBJECTIVES = sorted(set(oracle.OBJECTIVES) - {"apart"})


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_step_is_the_best_next_site(objective):
    cases = [
        *filter(
            None,
            (drawn(seed, objective) for seed in range(10)),
        )
    ]
    assert cases
    for case, plan in cases:
        table, sign = plan.build_order(), 1 if plan.sense == "min" else -1
        assert sorted(table.index) == plan.selected
        assert table["step"].tolist() == list(range(1, len(table) + 1))
        opened = [site for site in plan.sites.index if site not in plan.selected]
        for site, row in table.iterrows():
            options = {j: loss_on(case, [*opened, j]) for j in plan.selected if j not in opened}
            assert sign * row["value"] == pytest.approx(options[site]) == min(options.values())
            assert row["gain"] == pytest.approx(loss_on(case, opened) - options[site], nan_ok=True)
            opened.append(site)
        assert (table["value"].iloc[-1], table["breaks"].iloc[-1]) == (plan.value, [])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_outage_matches_enumeration(objective):
    cases = [
        *filter(
            None,
            (drawn(seed, objective) for seed in range(10)),
        )
    ]
    assert cases
    for case, plan in cases:
        table, sign = plan.outages(), 1 if plan.sense == "min" else -1
        assert sorted(table.index) == plan.sites.index.tolist()
        assert table["loss"].round(9).is_monotonic_decreasing
        for site, row in table.iterrows():
            rest, weight = [j for j in plan.sites.index if j != site], case.demand["people"]
            loss = loss_on(case, rest)
            assert (sign * row["value"], row["loss"]) == pytest.approx(
                (loss, loss - sign * plan.value)
            )
            assert row["load"] == pytest.approx(plan.sites.loc[site, "load"])
            if case.allocation == "free" and loss == math.inf:
                assert row["unserved"] == weight[case.rows].sum() - most_served(case, rest)
            if case.allocation == "nearest":
                before, after = (oracle.nearest(case, x) for x in (list(plan.sites.index), rest))
                moved = [i for i in case.rows if before[i] == site]
                assert row["unserved_rows"] == [i for i in moved if after[i] is None]
                takers = {after[i] for i in moved} - {None}
                assert row["goes_to"] == {
                    j: sum(weight[i] for i in moved if after[i] == j) for j in takers
                }
            if case.allocation != "free":
                assert sum(row["goes_to"].values()) + row["unserved"] == pytest.approx(row["load"])


def test_with_split_rows_part_of_one_is_left_without_a_place():
    problem = gl.Problem([[1, 4, 2], [9, 3, 5]], weight=[12, 11])
    plan = gl.solve(
        problem, gl.TotalCost(), p=3, rules=[gl.Capacity([10, 10, 5])], allocation="split"
    )
    table = plan.outages()
    assert table["unserved"].to_dict() == pytest.approx({0: 8, 1: 8, 2: 3})
    assert plan.build_order()["unserved"].tolist() == pytest.approx([13, 3, 0])


def test_the_extra_trip_and_the_rules_that_break():
    problem = gl.Problem([[1, 5], [2, 3], [9, 1]], weight=[10, 30, 5])
    row = gl.solve(problem, gl.TotalCost(), p=2, rules=[gl.Within(5)]).outages()
    assert row["extra_cost"].to_dict() == {0: 1.75, 1: 8}
    assert row["breaks"].to_dict() == {0: [], 1: ["Within(5)"]}


def test_a_robust_plan_is_judged_over_its_scenarios():
    dry, wet = gl.Problem([[1, 5], [3, 1]]), gl.Problem([[1, 5], [30, 1]])
    objective = gl.Robust(gl.TotalCost(), {"dry": dry, "wet": wet}, kind="worst")
    plan = gl.solve(dry, objective, p=2, rules=[gl.Capacity(2)])
    assert plan.build_order()["value"].to_dict() == {1: 6, 0: 2}
    assert plan.outages()[["loss", "extra_cost"]].to_dict("list") == {
        "loss": [29, 4],
        "extra_cost": [2, 4],
    }


def test_a_plan_with_no_new_site_has_an_empty_order():
    plan = gl.solve(gl.Problem([[1, 2]], existing=[1]), gl.TotalCost(), p=0)
    assert plan.build_order().empty and plan.outages()["unserved"].tolist() == [1]


def test_when_time_runs_out_every_site_still_has_a_step():
    plan = gl.solve(gl.Problem(np.random.default_rng(0).random((20, 6))), gl.TotalCost(), p=4)
    with pytest.warns(gl.GeolocWarning, match="Time ran out after 1 steps"):
        table = plan.build_order(time_limit=1e-9)
    assert sorted(table.index) == plan.selected and table["value"].iloc[-1] == plan.value


def test_a_plan_from_a_file_has_only_the_tables_stored_with_it(tmp_path):
    plan = gl.solve(gl.Problem([[1, 5], [4, 2]]), gl.TotalCost(), p=2)
    plan.to_gpkg(tmp_path / "plan.gpkg", outages=True)
    stored = gl.read_plan(tmp_path / "plan.gpkg")
    assert stored.outages().equals(plan.outages())
    with pytest.raises(gl.InputError, match=r"build_order\(\) needs the cost matrix"):
        stored.build_order()
