"""Each part of the covering solver against an obvious slow version."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from geoloc._clock import Deadline
from geoloc.solvers.core.costs import DenseTable, pattern
from geoloc.solvers.core.outcome import Settings
from geoloc.solvers.covering import tree
from geoloc.solvers.covering.bound import relax
from geoloc.solvers.covering.incidence import Incidence
from geoloc.solvers.covering.milp import solve_milp
from geoloc.solvers.covering.model import CoverIncumbent, Covering
from geoloc.solvers.covering.polish import Rows, polish
from geoloc.solvers.covering.recombination import Recombination, mixture
from geoloc.solvers.covering.reduction import reduce
from geoloc.solvers.covering.search import improve
from geoloc.solvers.covering.tree import Tree

NEVER = Deadline(np.inf)
ALLOWANCES = pytest.mark.parametrize("allowance", [None, 0.0, 9.0])


def draw(seed, allowance):
    rng = np.random.default_rng(seed)
    covers = rng.random((rng.integers(10, 40), 10)) < rng.uniform(0.1, 0.4)
    covers[np.arange(len(covers)), rng.integers(0, 10, len(covers))] = True
    weight = rng.integers(1, 6, len(covers)) * rng.choice([1, 0.7])
    price = np.ones(10) if seed % 2 else rng.integers(0, 9, 10) * rng.choice([1, 0.3])
    if allowance is None:
        return Covering(Incidence(pattern(covers)), weight, 0 * price, 3, 3, None)
    return Covering(Incidence(pattern(covers)), weight, price, seed % 4, 10, allowance)


def incumbent(model, ceiling=np.inf):
    return CoverIncumbent(model, Settings(NEVER, gap=0), ceiling)


def enumerated(model):
    """Every mask of sites, and its value."""
    masks = np.array(list(product([False, True], repeat=model.incidence.sites)), bool)
    missed = ~(masks @ model.incidence.matrix.toarray().T) @ model.weight
    values = missed
    if model.allowance is not None:
        values = np.where(missed <= model.allowance, masks @ model.price, np.inf)
    counted = (model.low <= masks.sum(axis=1)) & (masks.sum(axis=1) <= model.high)
    return masks, np.where(counted, model.base + values, np.inf)


def test_sums_match_dense_products():
    rng = np.random.default_rng(0)
    covers, amounts, chosen = rng.random((30, 9)) < 0.3, rng.random(30), rng.random(9) < 0.5
    incidence = Incidence(pattern(covers))
    assert incidence.per_site(amounts) == pytest.approx(amounts @ covers)
    assert (incidence.per_row(chosen) == covers[:, chosen].sum(axis=1)).all()


@ALLOWANCES
def test_reduction_keeps_the_best_value(allowance):
    for seed in range(40):
        model = draw(seed, allowance)
        smaller, _ = reduce(model, NEVER)
        assert enumerated(smaller)[1].min() == pytest.approx(enumerated(model)[1].min())
        assert len(np.unique(smaller.incidence.matrix.toarray(), axis=0)) <= model.incidence.rows


def test_reduction_drops_equal_rows_implied_rows_and_dominated_sites():
    covers = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], bool)
    smaller, sites = reduce(Covering.of_all(Incidence(pattern(covers)), 4), NEVER)
    assert sites.tolist() == [1, 3] and smaller.incidence.rows == 2


@ALLOWANCES
def test_no_bound_passes_a_plan(allowance):
    for seed in range(30):
        masks, values = enumerated(model := draw(seed, allowance))
        relaxed = relax(model, values.min() + 1, np.inf, NEVER)
        assert relaxed.bound <= values.min() + 1e-9
        assert (relaxed.if_open <= np.where(masks, values[:, None], np.inf).min(0) + 1e-9).all()


@ALLOWANCES
def test_search_reaches_the_best_plan(allowance):
    hits = 0
    for seed in range(30):
        model, rng = draw(seed, allowance), np.random.default_rng(seed)
        start = model.complete(np.zeros(10, bool), NEVER)
        found = improve(model, start, -np.inf, 1e5, rng, NEVER)
        assert model.value(found) <= model.value(start)
        hits += model.value(found) <= enumerated(model)[1].min() + 1e-9
    assert hits >= 28


@ALLOWANCES
def test_highs_finds_the_best_plan_below_a_cutoff_and_none_below_the_best(allowance):
    for seed in range(8):
        model = replace(draw(seed, allowance), base=5.0)
        best = enumerated(model)[1].min()
        above, below = incumbent(model, best + 3), incumbent(model, best - 0.01)
        assert solve_milp(above, 10**6, NEVER) and solve_milp(below, 10**6, NEVER)
        assert above.value == pytest.approx(best) == above.bound
        assert best - 0.011 <= below.bound <= best + 1e-9


@ALLOWANCES
def test_the_tree_alone_finds_the_best_plan(allowance, monkeypatch):
    monkeypatch.setattr(tree, "_SEARCH_SHARE", -1)
    for seed in range(100):
        model, rng = replace(draw(seed, allowance), base=5.0), np.random.default_rng(seed)
        best = enumerated(model)[1].min()
        grown = incumbent(model, best + 3 if seed % 3 else np.inf)
        assert Tree(grown, rng).grow(1e12, NEVER) == grown.safe_cutoff <= best + 1e-9
        assert model.value(grown.plan) == pytest.approx(best)
        assert Tree(incumbent(model), rng).grow(1e6, NEVER) <= best + 1e-9


def test_polish_leaves_no_swap_that_shortens_trips_and_covers_as_much():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        costs, weight = rng.integers(0, 30, (25, 9)) * 1.0, rng.integers(1, 5, 25) * 1.0
        cap, start = np.where(rng.random(25) < 0.2, 12, np.inf), rng.permutation(9) < 3
        rows, table = Rows(cap, np.full(25, 18.0), weight, weight), DenseTable(costs)
        chosen = polish(table, np.arange(25), np.arange(9), start, rows, np.zeros(9), NEVER)
        plans = [chosen, start]
        for out, into in product(np.flatnonzero(chosen), np.flatnonzero(~chosen)):
            plans.append(chosen ^ np.isin(np.arange(9), [out, into]))
        trips = np.array([np.minimum(costs[:, plan].min(axis=1), cap) for plan in plans])
        travel, missed = trips @ weight, (trips > 18) @ weight
        assert chosen.sum() == 3 and travel[0] <= travel[1] and missed[0] <= missed[1]
        assert not ((travel < travel[0]) & (missed <= missed[0])).any()


def test_a_mixture_is_the_best_plan_among_its_parents_sites():
    for seed in range(30):
        model, rng = draw(seed, None), np.random.default_rng(seed)
        parents = [rng.permutation(10) < 3 for _ in range(3)]
        masks, values = enumerated(model)
        inside = (masks <= np.any(parents, axis=0)).all(axis=1)
        child = mixture(model, parents, 1e12, rng, NEVER)
        assert model.value(child) == pytest.approx(values[inside].min())


def test_recombination_alone_reaches_the_best_plan():
    for seed in range(10):
        best = incumbent(model := draw(seed, None))
        best.offer(np.arange(10) < 3)
        best.prove(0.0)
        Recombination(best, np.random.default_rng(seed)).run(2, 0.0, NEVER)
        assert best.value == pytest.approx(enumerated(model)[1].min())
