"""Nested plans against enumeration."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import geoloc as gl
from tests.solvers import oracle, towns

pytestmark = pytest.mark.filterwarnings("ignore::geoloc.GeolocWarning")


def best_nested(tables, weights, existing):
    """From each phase's losses by choice of sites; None if they cannot be nested."""
    totals = {frozenset(): 0.0}
    for table, weight in zip(tables, weights, strict=True):
        changes = {frozenset(opened) ^ frozenset(existing): loss for opened, loss in table.items()}
        earlier = {now: [x for before, x in totals.items() if before <= now] for now in changes}
        totals = {now: min(x) + weight * changes[now] for now, x in earlier.items() if x}
    return min(totals.values(), default=None)


def check(model, tables, counts, weights, existing):
    model, sign = model | {"p": counts}, 1 if model["objective"].sense == "min" else -1
    if (loss := best_nested(tables, weights, existing)) is None:
        with pytest.raises(gl.Infeasible, match="nested" if all(tables) else r"In phase \d \(p = "):
            gl.phases(**model, weights=weights, gap=0)
        return None
    found = gl.phases(**model, weights=weights, gap=0)
    assert (sign * found.value, found.status) == (pytest.approx(loss, abs=1e-6), "optimal")
    assert found.bound == pytest.approx(found.value, abs=1e-6)
    table = found.table
    assert (sign * table["best"]).tolist() == pytest.approx(
        [min(x.values()) for x in tables], abs=1e-6
    )
    for plan, own, value in zip(found.plans, tables, table["value"], strict=True):
        assert plan.value == value == pytest.approx(sign * own[tuple(plan.sites.index)], abs=1e-6)
    for before, after in pairwise(found.plans):
        assert {*before.selected} <= {*after.selected} and {*before.closed} <= {*after.closed}
    assert sorted(table["added"].sum()) == found.plans[-1].selected
    return found


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_every_objective_matches_enumeration(objective):
    for seed in range(8):
        case = oracle.draw(seed + 100 * oracle.OBJECTIVES.index(objective), objective)
        rng, most = np.random.default_rng(seed), len(case.sites) - len(case.existing) - 1
        least = 1 + (objective == "apart")
        counts = sorted(rng.integers(least, max(most, least) + 1, 2 + seed % 2).tolist())
        weights = np.append(rng.integers(0, 4, len(counts) - 1), 1)
        tables = [oracle.losses(replace(case, p=count)) for count in counts]
        check(oracle.model_of(case), tables, counts, weights, case.existing)


@pytest.mark.parametrize("cells", [4e7, 2_000])
@pytest.mark.parametrize("name", ["total", "coverage", "attendance", "expense", "longest"])
def test_towns_match_enumeration(name, cells, monkeypatch):
    monkeypatch.setattr("geoloc.solvers.dispatch._FEW_PAIRS", 0)
    monkeypatch.setattr("geoloc.solvers.nested.expansion._MOST_CELLS", cells)
    for seed in range(3):
        rng = np.random.default_rng([seed, len(name)])
        rules = [[], ["require"], ["budget", "spacing"], ["bound"], ["relocate"]][
            (seed + len(name)) % 5
        ]
        town, tables = towns.Town.draw(rng, 40, 11, rules), []
        for count in (counts := [1, 2, 4]):
            town.p = count
            tables.append(
                {tuple(x): z[0] for x in town.choices() if (z := town.by_nearest([name], x))}
            )
        check(
            town.model() | {"objective": towns.OBJECTIVES[name]},
            tables,
            counts,
            [1, 2, 1],
            town.existing,
        )


@pytest.mark.parametrize("kind", ["mean", "worst"])
@pytest.mark.parametrize("name", ["total", "attendance"])
def test_phases_of_scenarios(name, kind):
    rng = np.random.default_rng(4)
    town = towns.Town.draw(rng, 20, 8)
    town.costs = np.minimum(town.costs, 150)
    both = town, replace(town, weight=rng.permutation(town.weight))
    fold, tables = {"mean": np.mean, "worst": max}[kind], []
    for count in (1, 3):
        town.p = count
        tables.append(
            {tuple(x): fold([one.by_nearest([name], x)[0] for one in both]) for x in town.choices()}
        )
    scenarios = {str(k): one.model()["problem"] for k, one in enumerate(both)}
    objective = gl.Robust(towns.OBJECTIVES[name], scenarios, kind=kind)
    found = check(town.model() | {"objective": objective}, tables, [1, 3], [1, 1], town.existing)
    assert len(found.plans[0].scenarios()) == 2


def test_neither_building_greedily_nor_cutting_back_is_best():
    found = gl.phases(gl.Problem([[3, 0, 20, 1, 20], [3, 20, 0, 6, 1]]), gl.TotalCost(), p=[1, 2])
    # Greedy building costs 6 + 3, and cutting the best pair back costs 20 + 0.
    assert ([plan.selected for plan in found.plans], found.value) == ([[3], [2, 3]], 8)
    assert found.table["loss"].tolist() == [pytest.approx(1 / 6), np.inf]
    assert [plan.status for plan in found.plans] == ["feasible", "feasible"]
    assert found.plans[1].build_order()["phase"].to_dict() == {3: 1, 2: 2}


def test_a_search_gives_nested_plans_without_a_claim():
    costs = np.random.default_rng(0).uniform(1, 9, (30, 12))
    found = gl.phases(gl.Problem(costs), gl.TotalCost(), p=[1, 3], method=gl.GA())
    assert {*found.plans[0].selected} < {*found.plans[1].selected}
    assert (found.status, found.bound, found.gap) == ("feasible", None, None)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"p": [2, 1]}, r"p falls from 2 to 1 in phase 2. It is cumulative.* give \[2, 3\]"),
        ({"p": 2}, "p lists the number"),
        ({"p": []}, "p lists the number"),
        ({"p": [1, 1.5]}, "whole number"),
        ({"p": [1, 4]}, r"In phase 2 \(p = 4\): p asks for 4 new sites"),
        ({"p": [1, 2], "weights": [1]}, "each of the 2 phases"),
        ({"p": [1, 2], "weights": [1, -1]}, "0 or more"),
        ({"p": [1, 2], "weights": [0, 0]}, "Every phase's weight is 0"),
    ],
)
def test_bad_options(options, said):
    with pytest.raises(gl.InputError, match=said):
        gl.phases(gl.Problem([[1, 2, 3]]), gl.TotalCost(), **options)
