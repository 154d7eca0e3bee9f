"""Both kinds of dispersion against enumeration."""

from itertools import combinations, count

import numpy as np
import pytest

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.dispersion import (
    independent,
    is_dispersion,
    pair_sum,
    separation,
    solve_dispersion,
)
from tests.solvers.covering.site_cases import SiteCase, distances

KINDS = pytest.mark.parametrize("kind", ["min", "sum"])
NEVER = Deadline(np.inf)


class Countdown(Deadline):
    """Passes after so many looks, so that a run is cut short at the same point every time."""

    def __init__(self, looks):
        super().__init__(np.inf)
        self.looks, self.taken = looks, count()

    @property
    def passed(self):
        return next(self.taken) >= self.looks

    def part(self, share):
        return self


@pytest.fixture
def no_search(monkeypatch):
    """Leaves the trees and cuts to find the plans."""
    monkeypatch.setattr(independent, "search", lambda *args: None)
    monkeypatch.setattr(separation, "plan_within", lambda *args: None)
    monkeypatch.setattr(pair_sum, "plan_within", lambda *args: None)
    monkeypatch.setattr(pair_sum, "improve", lambda model, rules, start, *args: start)


def values(kind, apart, masks):
    first, second = np.triu_indices(len(apart), 1)
    both = masks[:, first] & masks[:, second]
    if kind == "sum":
        return both @ apart[first, second]
    return np.where(both, apart[first, second], np.inf).min(axis=1)


def check(kind, seed, *, exact=True, gap=0.0, **settings):
    """Returns whether the solver took the task."""
    rng = np.random.default_rng(seed)
    case = SiteCase.draw(rng, size := int(rng.integers(4, 14)), chance=0.3)
    try:
        task = Task(case.problem(), gl.Dispersion(kind=kind), p=case.p, rules=case.rules)
    except gl.InputError:  # fewer than two sites
        return False
    if not is_dispersion(task):
        return False
    best = values(kind, case.apart, case.plans).max(initial=-np.inf)
    starts = (rng.random(size) < 0.3,) * (seed % 2)
    settings = {"deadline": NEVER, "gap": gap, "starts": starts, "seed": seed, **settings}
    try:
        outcome = solve_dispersion(task, Settings(**settings))
    except Impossible:
        assert not len(case.plans), seed
        return True
    assert outcome.bound is None or outcome.bound >= best - 1e-9, seed
    assert outcome.open is None or case.allows(outcome.open), seed
    if exact:
        value = values(kind, case.apart, outcome.open[None])[0]
        assert outcome.bound - value <= gap * value + 1e-8, seed
    return True


@KINDS
def test_matches_enumeration(kind):
    assert sum(check(kind, seed, gap=0.1 * (seed % 5 == 0)) for seed in range(100)) > 50


@KINDS
def test_the_proof_alone_matches_enumeration(kind, no_search):
    assert sum(check(kind, seed) for seed in range(200, 260)) > 30


def test_highs_takes_over_from_the_tree(no_search, monkeypatch):
    monkeypatch.setattr(separation, "_TREE_WORK", 0)
    assert sum(check("min", seed) for seed in range(300, 350)) > 25


@KINDS
def test_cut_short_or_without_proof_the_bound_is_still_true(kind):
    for seed in range(400, 420):
        check(kind, seed, exact=False, deadline=Countdown(seed % 20 * 8))
        check(kind, seed, exact=False, prove=False)


@KINDS
def test_deep_trees_match_enumeration_whenever_they_stop(kind, no_search):
    masks = np.eye(22, dtype=bool)[list(combinations(range(22), 5))].any(axis=1)
    for seed in range(12):
        apart = distances(np.random.default_rng(seed), 22)
        task = Task(gl.Problem(site_costs=apart), gl.Dispersion(kind=kind), p=5)
        best = values(kind, apart, masks).max()
        for looks in (0, 5, 20, 80, np.inf):
            outcome = solve_dispersion(task, Settings(Countdown(looks), gap=0))
            assert outcome.open.sum() == 5 and outcome.bound >= best - 1e-9
        assert values(kind, apart, outcome.open[None])[0] == pytest.approx(best) == outcome.bound


@KINDS
def test_the_same_seed_gives_the_same_plan(kind):
    apart = np.round(distances(np.random.default_rng(1), 60))
    task = Task(gl.Problem(site_costs=apart), gl.Dispersion(kind=kind), p=8)
    one, other = (solve_dispersion(task, Settings(NEVER, seed=3, prove=False)) for _ in range(2))
    assert (one.open == other.open).all()


@KINDS
def test_a_start_is_kept_when_there_is_no_time(kind):
    apart = distances(np.random.default_rng(2), 30)
    task = Task(gl.Problem(site_costs=apart), gl.Dispersion(kind=kind), p=6)
    best = solve_dispersion(task, Settings(NEVER, gap=0))
    again = solve_dispersion(task, Settings(Deadline(0), starts=(best.open,)))
    assert values(kind, apart, again.open[None])[0] == pytest.approx(best.bound)


def test_what_is_declined():
    problem = gl.Problem(np.eye(4), site_costs=1 - np.eye(4))
    budget = [gl.Budget([1, 2, 3, 4], 5)]
    assert is_dispersion(Task(problem, gl.Dispersion(), p=(1, 3)))
    assert is_dispersion(Task(problem, gl.Dispersion(kind="min"), p=(2, 3), rules=budget))
    assert not is_dispersion(Task(problem, gl.Dispersion(), p=(1, 3), rules=budget))
    assert not is_dispersion(Task(problem, gl.Dispersion(), p=2, rules=[gl.Within(1)]))
    assert not is_dispersion(Task(problem, gl.MaxCost(), p=2))


def test_a_duty_to_serve_is_taken_only_if_every_site_reaches_everyone():
    for costs, taken in ((np.eye(3), True), (np.where(np.eye(3), np.inf, 1), False)):
        parent = Task(gl.Problem(costs, site_costs=1 - np.eye(3)), gl.TotalCost(), p=2)
        assert is_dispersion(parent.varied(gl.Dispersion(), [])) == taken
