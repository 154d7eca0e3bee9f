from collections import Counter

import numpy as np
import pandas as pd
import pytest

import geoloc as gl
from geoloc.model.changes import OUTCOMES, displaced


def random_plan(seed, **options):
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 9, (30, 5)).astype(float)
    costs[rng.random(costs.shape) < 0.45] = np.inf
    demand = pd.DataFrame(
        {
            "all": rng.integers(0, 9, 30),
            "old": rng.integers(0, 4, 30),
            "ward": rng.choice([*"xyz"], 30),
        },
        [f"b{i}" for i in range(30)],
    )
    sites = pd.DataFrame(index=[*"ABCDE"])
    problem = gl.Problem(costs, demand=demand, sites=sites, weight="all", existing=["B", "D"])
    return costs, gl.evaluate(problem, ["A"], gl.Coverage(6), closed=["D"], **options)


def outcome(before, after):
    if np.isinf([before, after]).any():
        return {0: "never_served", 1: "no_longer_served", 2: "newly_served"}[
            np.isfinite([before, after]) @ [1, 2]
        ]
    return "shorter" if after < before else "longer" if after > before else "same"


@pytest.mark.parametrize("seed", range(8))
def test_changes_match_a_count_by_hand(seed):
    costs, plan = random_plan(seed)
    before, after = costs[:, [1, 3]].min(axis=1), costs[:, [0, 1]].min(axis=1)
    rows, demand = plan.changes(), plan.demand
    assert rows.index.equals(demand.index)
    assert rows["outcome"].tolist() == [*map(outcome, before, after)]
    sites = np.where(np.isfinite(before), np.where(costs[:, 1] == before, "B", "D"), None)
    assert rows["site_before"].tolist() == sites.tolist()
    both = np.isfinite(before + after)
    assert rows["change"][both].tolist() == (after[both] - before[both]).tolist()
    assert rows["change"][~both].isna().all()

    for (ward, group), found in plan.changes("ward", weights=["all", "old"]).iterrows():
        weight = demand[group].to_numpy() * (demand["ward"] == ward).to_numpy()
        counts = Counter()
        for name, people in zip(rows["outcome"], weight, strict=True):
            counts[name] += people
        assert found[list(OUTCOMES)].tolist() == [counts[name] for name in OUTCOMES]
        if weight[both].any():
            change = after[both] - before[both]
            assert found["mean_change"] == pytest.approx(np.average(change, weights=weight[both]))
            assert found["max_added"] == change[weight[both] > 0].max(initial=0)

    [(tally, takers)] = displaced(plan).values()
    moved = rows[sites == "D"].groupby("site")["weight"].sum()
    assert tally["weight"] == demand["all"][sites == "D"].sum()
    assert dict(takers.set_axis(plan.sites.index[takers.index])) == dict(moved[moved > 0])


@pytest.mark.parametrize("seed", range(4))
def test_split_rows_count_in_parts(seed):
    _, plan = random_plan(seed, rules=[gl.Capacity(17.5)], allocation="split")
    total = plan.changes("ward").sum()
    assert total[list(OUTCOMES)].sum() == pytest.approx(plan.demand["all"].sum())
    lost = total["never_served"] + total[["newly_served", "no_longer_served"]]
    assert [*lost] == pytest.approx([x["unserved_weight"] for x in (plan.baseline, plan.metrics)])
    [(tally, _)] = displaced(plan).values()
    assert tally["weight"] <= 17.5 + 1e-6 and len(plan.changes()) == 30


def test_changes_need_a_today():
    with pytest.raises(gl.InputError, match="existing="):
        gl.evaluate(gl.Problem([[1, 2]]), [0]).changes()
