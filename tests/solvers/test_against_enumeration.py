"""Any objective, with any rules, under any allocation, by every method."""

import pytest

import geoloc as gl
from geoloc.model.milp import formulation
from geoloc.solvers import dispatch
from geoloc.solvers.general import exact
from tests.solvers import oracle


def check(case, *, exact=True, **options):
    try:
        plan = gl.solve(**oracle.model_of(case), gap=0, **options)
    except gl.Infeasible:
        assert oracle.best_value(case) is None
        return
    except gl.NoPlanFound:
        assert not exact and oracle.best_value(case) is None
        return
    except gl.InputError as refusal:
        assert "no meaning" in str(refusal)
        return
    opened = sorted(plan.sites.index)
    served = plan.allocation["site"][case.rows].to_dict()
    assert oracle.sites_obey(case, opened) and oracle.service_obeys(case, opened, served)
    assert case.allocation == "free" or served == oracle.nearest(case, opened)
    assert plan.value == pytest.approx(oracle.value(case, case.objective, opened, served))
    best = oracle.best_value(case)
    if exact:
        assert plan.status == "optimal"
    if plan.status == "optimal" or case.allocation != "free":
        assert plan.value == pytest.approx(best)


@pytest.mark.parametrize("allocation", ["nearest", "free", "gravity"])
@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_exact_methods_match_enumeration(objective, allocation):
    for seed in range(4):
        case = oracle.draw([seed, *objective.encode()], objective, allocation)
        check(case, method="auto")
        check(case, method="milp")


@pytest.mark.parametrize("seed", range(60))
def test_the_routes_for_large_models_match_enumeration(seed, monkeypatch):
    monkeypatch.setattr(formulation, "_PAIRS_BEFORE_CUTS", 0)
    for module in (dispatch, exact):
        monkeypatch.setattr(module, "enumeration_work", lambda task: float("inf"))
    check(oracle.draw(1000 + seed))


@pytest.mark.parametrize("objective", ["total_cost", "expense", "attendance", "kolm_pollak"])
def test_branch_and_bound_matches_enumeration(objective, monkeypatch):
    monkeypatch.setattr(dispatch, "_FEW_PAIRS", 0)
    monkeypatch.setattr(dispatch, "enumeration_work", lambda task: float("inf"))
    monkeypatch.setattr(dispatch, "_METHODS", dispatch._METHODS[-1:])
    for seed in range(15):
        check(oracle.draw(4000 + seed, objective, "nearest"))


@pytest.mark.parametrize("seed", range(20))
def test_pulp_matches_enumeration(seed):
    check(oracle.draw(2000 + seed), method=gl.Pulp())


@pytest.mark.parametrize("seed", range(30))
def test_search_finds_the_best_of_a_few_sites(seed):
    check(oracle.draw(3000 + seed, allocation="nearest"), exact=False, method="search")
