import os

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import geoloc as gl
from geoloc.solvers.session import Session
from geoloc.tradeoffs.scenarios import drawn_weights
from tests.tradeoffs import oracle

TOWN = oracle.town(0)
NAMES = ["total_cost", "site_sum", "max_cost"]
BLEND = gl.Compromise(dict(zip(oracle.pick(NAMES), [5, 3, 2], strict=True)))


def test_over_p():
    result = gl.sweep(TOWN.problem, gl.TotalCost(), over="p", values=np.array([1, 2, 4]), p=3)
    best = np.array([TOWN.losses(["total_cost"], p).min() for p in (1, 2, 3, 4)])
    assert result.table.index.tolist() == [1, 2, 3, 4] and result.base == 3
    np.testing.assert_allclose(result.table["value"], best)
    np.testing.assert_allclose(result.table["rpd"], 100 * (best - best[2]) / best[2])
    assert result.correlations.loc["p", "value"] == pytest.approx(np.corrcoef(range(4), best)[0, 1])
    sets = [set(plan.selected) for plan in result.plans]
    assert result.table["shared"].tolist() == [len(one & sets[2]) for one in sets]
    assert all(plan.problem is result.plans[0].problem for plan in result.plans)


def test_over_a_radius_in_an_objective_a_compromise_or_a_rule():
    def models(r):
        blend = gl.Compromise({gl.Coverage(r): 2, gl.Overlap(r): 1})
        return [(gl.Coverage(r), []), (blend, []), (gl.SiteSum("profit"), [gl.Within(r)])]

    for k, (objective, rules) in enumerate(models(65)):
        result = gl.sweep(TOWN.problem, objective, over="radius", values=[57, 80], p=3, rules=rules)
        alone = [
            gl.solve(TOWN.problem, models(r)[k][0], p=3, rules=models(r)[k][1]).value
            for r in (57, 65, 80)
        ]
        assert result.table["value"].tolist() == pytest.approx(alone)


def test_a_scenario_with_no_plan_is_a_row_with_its_reason():
    with pytest.warns(gl.GeolocWarning, match="Scenario 1 has no plan"):
        result = gl.sweep(
            TOWN.problem, gl.TotalCost(), over="p", values=[1, 4, 5], rules=[gl.Within(57)]
        )
    assert result.plans[0] is None and result.table["status"].iloc[0] == "infeasible"
    assert result.base == 4 and result.table["rpd"].isna().tolist() == [True, False, False]
    assert result.frequency.max() == 1 and result.shared.iloc[0].isna().all()
    with pytest.raises(gl.Infeasible):
        gl.sweep(TOWN.problem, gl.TotalCost(), over="p", values=[1], rules=[gl.Within(57)])


def test_a_base_that_is_plainly_impossible_does_not_stop_the_rest():
    result = gl.sweep(
        TOWN.problem, gl.TotalCost(), over="radius", values=[80], p=3, rules=[gl.Within(5)]
    )
    assert result.table["status"].to_dict() == {5: "infeasible", 80: "optimal"}


def test_over_weights_finds_the_ideals_once_and_starts_from_earlier_plans(monkeypatch):
    calls, solve = [], Session._solve

    def counted(self, objective, **options):
        calls.append((objective.name, len(options.get("starts", ()))))
        return solve(self, objective, **options)

    monkeypatch.setattr(Session, "_solve", counted)
    result = gl.sweep(TOWN.problem, BLEND, over="weights", ranges=0.9, runs=6, p=3)
    losses = TOWN.losses(NAMES, 3)
    best = [oracle.compromise(losses, row, 1) for row in result.inputs.to_numpy()]
    assert result.table["value"].tolist() == pytest.approx(best)
    assert [name for name, _ in calls] == NAMES + ["compromise"] * 7
    assert [starts for _, starts in calls[3:]] == [0, 1, 1, 3, 3, 3, 3]
    link = np.corrcoef(result.inputs["site_sum"], result.table["site_sum"])[0, 1]
    assert result.correlations.loc["site_sum", "site_sum"] == pytest.approx(link)


def test_given_weights():
    values = [[1, 0, 0], {"max_cost": 0, "total_cost": 0, "site_sum": 7}]
    result = gl.sweep(TOWN.problem, BLEND, over="weights", values=values, p=3)
    assert result.inputs.to_numpy().tolist()[1:] == [[1, 0, 0], [0, 1, 0]]
    assert result.table["value"].tolist()[1:] == [0, 0]


def test_drawn_weights_stay_in_the_experts_ranges_and_fill_them():
    weights = pd.Series({"a": 0.5, "b": 0.3, "c": 0.2})
    ranges = {"c": (0.1, 0.25), "a": (0.4, 0.6), "b": (0.2, 0.4)}
    rows = drawn_weights(weights, ranges, 2000, 0)
    rng = np.random.default_rng(1)
    a, b = rng.uniform(0.4, 0.6, 50_000), rng.uniform(0.2, 0.4, 50_000)
    even = np.column_stack([a, b, 1 - a - b])[(a + b >= 0.75) & (a + b <= 0.9)]
    np.testing.assert_allclose(rows.sum(axis=1), 1)
    for q in (0, 0.25, 0.5, 0.75, 1):
        np.testing.assert_allclose(np.quantile(rows, q, 0), np.quantile(even, q, 0), atol=0.008)
    one = drawn_weights(weights, {"a": (0.1, 0.9)}, 50, 0)
    np.testing.assert_allclose(one[:, 1] / one[:, 2], 1.5)
    np.testing.assert_allclose(drawn_weights(weights, dict.fromkeys("abc", (1, 9)), 9, 0).sum(1), 1)


def test_each_chosen_site_is_excluded_in_turn():
    result = gl.sweep(TOWN.problem, gl.TotalCost(), over="exclude", p=3)
    assert list(result.table.index[1:]) == [f"without {s}" for s in result.plans[0].selected]
    for site, value in zip(result.plans[0].selected, result.table["value"][1:], strict=True):
        kept = TOWN.sites.index != site
        rest = oracle.Town(TOWN.costs[:, kept], TOWN.weight, TOWN.sites[kept])
        assert value == rest.losses(["total_cost"], 3).min()
    named = gl.sweep(TOWN.problem, gl.TotalCost(), over="exclude", values=[["s1", "s2"], "s3"], p=3)
    assert list(named.table.index) == ["base", "without s1, s2", "without s3"]


def points(xy):
    return gpd.GeoDataFrame(geometry=shapely.points(np.add(xy, (500_000, 5_000_000))), crs=32632)


def test_over_criteria_from_the_overlay_onwards(tmp_path):
    blocks = points(np.random.default_rng(0).uniform(0, 3000, (30, 2)))
    area = gpd.GeoDataFrame(geometry=[shapely.box(*blocks.total_bounds)], crs=blocks.crs)
    criteria = {
        name: gl.Criterion(points([xy]), measure="distance", prefer="low")
        for name, xy in {"west": (0, 1500), "east": (3000, 1500)}.items()
    }

    def surface(weights):
        return gl.overlay(criteria, weights, area=area, cell_size=100)

    def rebuild(surface):
        sites = surface.candidates(top_classes=1, count=8)
        return gl.Problem(gl.straight_costs(blocks, sites), demand=blocks, sites=sites)

    base, other = surface({"west": 9, "east": 1}), {"west": 1, "east": 9}
    options = {"over": "criteria", "surface": base, "rebuild": rebuild, "p": 2}
    result = gl.sweep(rebuild(base), gl.TotalCost(), values=[other, [9, 1]], **options)
    direct = gl.solve(rebuild(surface(other)), gl.TotalCost(), p=2)
    assert result.table["value"].iloc[1] == pytest.approx(direct.value)
    # The ids repeat on every surface; only the same place is the same site.
    assert result.table["shared"].tolist() == [2, 0, 2]
    assert result.table["moved"].iloc[1] > 1000 and result.table["moved"].iloc[2] == 0
    assert result.frequency.tolist() == pytest.approx([2 / 3, 2 / 3, 1 / 3, 1 / 3])

    result.to_gpkg(tmp_path / "sweep.gpkg")
    table = pyogrio.read_dataframe(tmp_path / "sweep.gpkg", layer="plans")
    assert table["value"].tolist() == result.table["value"].tolist()
    assert gl.read_plan(tmp_path / "sweep.gpkg", label="run 1").selected == direct.selected


def test_a_cluster_gives_the_same_sweep(client):
    problem, method = oracle.town(1, 40, 30).problem, gl.GA(population=8, generations=3)
    for options in (
        {"over": "weights", "runs": 6},
        {"over": "p", "values": [1, 3], "rules": [gl.Within(45)]},
    ):
        here, there = (
            gl.sweep(problem, BLEND, p=5, method=method, client=c, **options)
            for c in (None, client)
        )
        pd.testing.assert_frame_equal(here.table, there.table)
        pd.testing.assert_series_equal(here.frequency, there.frequency)
        assert there.plans[-1].problem is problem and here.notes == there.notes


def test_a_worker_that_dies_loses_nothing(client, tmp_path):
    mark, parent = tmp_path / "died", os.getpid()

    class Fatal(gl.Objective):
        def value(self, trial):
            if os.getpid() != parent and trial.open.sum() == 4 and not mark.exists():
                mark.touch()
                os._exit(1)
            return trial.cost @ trial.weight

    def results(client):
        swept = gl.sweep(TOWN.problem, Fatal(), over="p", values=range(1, 7), client=client)
        died = mark.exists()
        mark.unlink(missing_ok=True)
        weak = [gl.GA(population=4, generations=2)]
        runs = gl.compare(TOWN.problem, Fatal(), weak, seeds=6, p=4, client=client).runs
        assert died == mark.exists() == (client is not None)
        return swept.table, runs.drop(columns="seconds")

    for here, there in zip(results(None), results(client), strict=True):
        pd.testing.assert_frame_equal(here, there)
    client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (BLEND, {"over": "weight"}, "Did you mean 'weights'"),
        (BLEND, {"over": "p"}, "needs values"),
        (BLEND, {"over": "p", "values": [2.5]}, "whole number"),
        (BLEND, {"over": "p", "values": [2], "ranges": 0.1}, "ranges is for"),
        (BLEND, {"over": "radius", "values": [5]}, "has none"),
        (BLEND, {"over": "criteria"}, "needs surface="),
        (BLEND, {"over": "exclude", "values": ["nowhere"]}, "not found"),
        (BLEND, {"over": "weights", "values": [[1, -1, 1]]}, "negative"),
        (BLEND, {"over": "weights", "values": [[0, 0, 0]]}, "All weights are zero"),
        (BLEND, {"over": "weights", "values": [[1, 1]]}, "every one of"),
        (BLEND, {"over": "weights", "ranges": {"cost": (0, 1)}}, "no weight for 'cost'"),
        (BLEND, {"over": "weights", "ranges": dict.fromkeys(NAMES, (0.5, 0.6))}, "sum to 1"),
        (gl.TotalCost(), {"over": "weights"}, "needs a Compromise"),
    ],
)
def test_bad_input(objective, options, message):
    with pytest.raises(gl.InputError, match=message):
        gl.sweep(TOWN.problem, objective, p=3, **options)
