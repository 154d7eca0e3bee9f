import numpy as np
import pandas as pd
import pytest

import geoloc as gl
from geoloc.tradeoffs import listing
from geoloc.tradeoffs.dominance import non_dominated
from tests.tradeoffs import oracle

CASES = [
    (["total_cost", "site_sum"], 3),
    (["max_cost", "site_sum"], 3),
    (["coverage", "overlap"], 4),
    (["total_cost", "site_count"], (1, 5)),
    (["max_load", "total_cost"], 3),
    (["total_cost", "max_cost", "site_sum"], 2),
    (["coverage", "overlap", "site_sum", "max_cost"], 2),
    (["coverage", "max_cost"], 2),
]


def losses_of(result, names):
    return result.table.to_numpy() * oracle.signs(names)


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("seed", range(len(CASES)))
def test_the_front_matches_enumeration(seed, method):
    town, (names, p) = oracle.town(seed, 12, 8), CASES[seed]
    front = gl.pareto(town.problem, oracle.pick(names), p=p, method=method, count=40)
    assert list(front.table) == names
    np.testing.assert_allclose(losses_of(front, names), oracle.front(town.losses(names, p)))
    assert front.exact and front.complete and not front.notes
    for plan, row in zip(front.plans, front.table.to_numpy(), strict=True):
        assert [town.of(plan)[name] for name in names] == pytest.approx(row)
        assert (plan.value, plan.status) == (pytest.approx(row[0]), "optimal")


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("seed", [0, 2, 6])
def test_the_payoff_table_breaks_ties_in_order(seed, method):
    town, names = oracle.town(seed), ["overlap", "max_cost", "coverage", "total_cost"]
    payoff = gl.payoff_table(town.problem, oracle.pick(names), p=3, method=method)
    rows = oracle.payoff(town.losses(names, 3))
    np.testing.assert_allclose(losses_of(payoff, names), rows)
    assert payoff.ideal.tolist() == [plan.value for plan in payoff.plans]
    np.testing.assert_allclose(payoff.worst * oracle.signs(names), rows.max(axis=0))
    assert payoff.exact and payoff.proven.all()


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_free_allocation_is_part_of_a_plan(method):
    town, names = oracle.town(2, 6, 4), ["total_cost", "max_load"]
    front = gl.pareto(town.problem, oracle.pick(names), p=2, allocation="free", method=method)
    np.testing.assert_allclose(front.table, oracle.front(town.losses(names, 2, free=True)))
    assert [town.of(plan)["max_load"] for plan in front.plans] == front.table["max_load"].tolist()
    assert len(front.plans) > len(oracle.front(town.losses(names, 2)))


def test_rules_existing_sites_and_labels():
    town, names = oracle.town(3, existing=(0,)), ["total_cost", "site_sum"]
    goals = dict(zip(["travel", "profit"], oracle.pick(names), strict=True))
    front = gl.pareto(town.problem, goals, p=(1, 3), rules=[gl.Budget("price", 80)])
    expected = oracle.front(town.losses(names, (1, 3), budget=80))
    np.testing.assert_allclose(losses_of(front, names), expected)
    assert front.senses == {"travel": "min", "profit": "max"}


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("names", [["expense", "site_sum"], ["expense", "site_sum", "overlap"]])
def test_a_long_front_gives_an_even_spread(names, method):
    town = oracle.town(4, 10, 10)
    whole = oracle.front(town.losses(names, (1, 10)))
    front = gl.pareto(town.problem, oracle.pick(names), p=(1, 10), count=7, method=method)
    found = losses_of(front, names)
    assert len(whole) > 15 and len(found) == 7 and oracle.among(found, whole)
    np.testing.assert_allclose(found.min(axis=0), whole.min(axis=0))
    apart = np.linalg.norm((whole[:, None] - found) / np.ptp(whole, axis=0), axis=2)
    assert apart.min(axis=1).max() < 1 / 3
    assert front.exact and not front.complete and "even spread" in front.notes[0]


@pytest.mark.parametrize("names", [["total_cost", "site_sum"], ["total_cost", "site_sum", "envy"]])
def test_a_search_says_so(names):
    town = oracle.town(0, 10, 6)
    with pytest.warns(gl.GeolocWarning, match="rest on a search"):
        front = gl.pareto(town.problem, oracle.pick(names), p=2, method="search")
    np.testing.assert_allclose(losses_of(front, names), oracle.front(town.losses(names, 2)))
    assert not front.exact and not front.complete
    assert not any(plan.details["non_dominated"]["proven"] for plan in front.plans)


def test_search_stands_in_when_the_exact_model_is_too_large():
    problem = oracle.town(0, 400, 120).problem
    with pytest.warns(gl.GeolocWarning, match="too large"):
        front = gl.pareto(problem, [gl.TotalCost(), gl.Envy()], p=6, count=4, time_limit=2)
    assert len(oracle.front(front.table.to_numpy())) == len(front.plans) > 1
    assert not front.exact


def test_listing_in_pieces_loses_nothing(monkeypatch):
    monkeypatch.setattr(listing, "_PILE_BYTES", 100)
    monkeypatch.setattr(listing, "_BATCH_CELLS", 200)
    town, names = oracle.town(2), ["total_cost", "site_sum", "overlap"]
    front = gl.pareto(town.problem, oracle.pick(names), p=4, count=200)
    np.testing.assert_allclose(losses_of(front, names), oracle.front(town.losses(names, 4)))


def test_non_dominated_against_the_definition():
    for size in (2, 3, 5):
        rows = np.random.default_rng(size).integers(0, 8, (300, size)) * 0.1
        noisy = rows * (1 + np.random.default_rng(0).uniform(0, 1e-14, rows.shape))
        np.testing.assert_allclose(rows[non_dominated(noisy)], oracle.front(rows))


def test_shared_sites_and_frequency():
    front = gl.pareto(oracle.town(0).problem, oracle.pick(["total_cost", "site_sum"]), p=3)
    sets = [set(plan.selected) for plan in front.plans]
    assert front.shared.to_numpy().tolist() == [[len(a & b) for b in sets] for a in sets]
    counts = pd.Series([site for one in sets for site in one]).value_counts() / len(sets)
    assert front.frequency.to_dict() == pytest.approx(counts.to_dict())
    assert front.frequency.is_monotonic_decreasing


def test_labels_stay_text_in_a_notebook():
    goals = {"<script>": gl.TotalCost(), "b": gl.MaxCost()}
    assert "<script>" not in gl.pareto(oracle.town(0).problem, goals, p=2)._repr_html_()


def test_an_impossible_model_is_explained():
    rules = [gl.Budget("price", 1)]
    with pytest.raises(gl.Infeasible, match=r"(?i)budget"):
        gl.pareto(oracle.town(0).problem, [gl.TotalCost(), gl.MaxCost()], p=2, rules=rules)


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        (gl.TotalCost(), "two or more"),
        ([gl.TotalCost(), gl.TotalCost()], "listed twice"),
        ([gl.TotalCost(), gl.MaxCost], "is no objective"),
    ],
)
def test_bad_objectives(objectives, message):
    with pytest.raises(gl.InputError, match=message):
        gl.pareto(oracle.town(0).problem, objectives, p=2)
