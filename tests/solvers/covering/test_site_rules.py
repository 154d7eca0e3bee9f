"""The p-center with rules on sites and a radius for each row, against enumeration."""

import numpy as np
import pytest

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.core.costs import pattern
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.covering import RuleRows, SiteRules, decision, is_center, solve_center
from geoloc.solvers.covering.incidence import Incidence
from geoloc.solvers.covering.side_search import cover_within
from tests.solvers.covering.cases import truncated
from tests.solvers.covering.site_cases import SiteCase

NEVER = Deadline(np.inf)


def check(seed, *, depth=None, exact=True, **settings):
    rng = np.random.default_rng(seed)
    case = SiteCase.draw(rng, size := int(rng.integers(4, 13)))
    costs = np.round(rng.uniform(0, 10, (rng.integers(1, 60), size)), rng.integers(3))
    costs[:, 1:][rng.random((len(costs), size - 1)) < rng.choice([0, 0, 0.2])] = np.inf
    radius = rng.uniform(6, 20, len(costs)) if seed % 3 == 0 else np.inf
    rules = case.rules + [gl.Within(radius)] * (seed % 3 == 0)
    problem = case.problem(truncated(costs, depth) if depth else costs)
    task = Task(problem, gl.MaxCost(), p=case.p, rules=rules)
    assert is_center(task)

    def values(masks):
        cost = np.where(masks[:, None], costs, np.inf).min(axis=2)
        return np.where(cost <= radius, cost, np.inf).max(axis=1)

    best, starts = values(case.plans).min(initial=np.inf), (rng.random(size) < 0.3,) * (seed % 2)
    settings = {"deadline": NEVER, "gap": 0, "starts": starts, "seed": seed, **settings}
    try:
        outcome = solve_center(task, Settings(**settings))
    except Impossible:
        assert best == np.inf, seed
        return
    assert outcome.bound <= best, seed
    if outcome.open is not None:
        assert case.allows(outcome.open) and values(outcome.open[None]) < np.inf, seed
    if exact:
        assert values(outcome.open[None]) == best == outcome.bound, seed


def test_matches_enumeration():
    for seed in range(200):
        check(seed, depth=seed % 4)


def test_highs_alone_matches_enumeration(monkeypatch):
    monkeypatch.setattr(decision, "_SIDE_WORK", 0)
    for seed in range(200, 260):
        check(seed)


def test_without_time_or_proof_the_bound_is_still_true():
    for seed in range(300, 340):
        check(seed, exact=False, deadline=Deadline(0))
        check(seed, exact=False, prove=False)


def test_the_search_and_highs_each_find_a_cover_where_there_is_one():
    possible = found = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        case, covers = SiteCase.draw(rng, 12, chance=0.6), rng.random((15, 12)) < 0.45
        task = Task(case.problem(), gl.SiteCount(), p=case.p, rules=case.rules)
        try:
            rules = SiteRules.of(task)
        except Impossible:
            assert not len(case.plans)
            continue
        needy = covers[~covers[:, task.always].any(axis=1)]
        incidence, start = Incidence(pattern(needy[:, rules.sites])), rules.sites < 0
        exists = (case.plans @ covers.T).all(axis=1).any()
        decided = RuleRows(rules).cover(incidence, 10**6, NEVER)
        searched = cover_within(incidence, rules, start, 1e5, rng, NEVER)
        assert decided.impossible != exists and (decided.chosen is not None) == exists
        for chosen in (decided.chosen, searched):
            if (mask := rules.opened(task, chosen)) is not None:
                assert case.allows(mask) and (covers @ mask).all()
        possible, found = possible + exists, found + (searched is not None)
    assert possible > 30 and found >= 0.95 * possible


@pytest.mark.parametrize("rule", [gl.Capacity(9), gl.Within(5, share=0.5)])
def test_rules_on_service_are_declined(rule):
    assert not is_center(Task(gl.Problem(np.eye(3)), gl.MaxCost(), p=2, rules=[rule]))
