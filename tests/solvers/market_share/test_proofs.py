"""The market share solver against enumeration, which is written from the definitions."""

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geoloc as gl
from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.core.highs import Result
from geoloc.solvers.core.outcome import Impossible, Settings
from geoloc.solvers.market_share import search, solve, solve_market_share, tree

ROWS, SITES = 60, 16  # and two rivals
PLANS = np.array(list(itertools.product([False, True], repeat=SITES)))
KINDS = ["count", "range", "masks", "budget", "quota", "spacing", "all", "move", "close", "shut"]
KINDS += ["spaced out"]
FALLOFFS = [
    {"decay": 0.3},
    {"decay": 1.0},
    {"decay": 30.0},  # odds from 0 to e^50
    {"power": 2.0},
]
CASES = list(itertools.product(KINDS, range(len(FALLOFFS))))


@dataclass
class Case:
    task: Task
    shares: np.ndarray  # of each of PLANS, and -inf if it breaks a rule

    def share(self, mask):
        assert not mask[SITES:].any()
        return self.shares[int(mask[:SITES] @ 2 ** np.arange(SITES)[::-1])]

    def solve(self, deadline=None, gap=0.0, **settings):
        return solve_market_share(
            self.task, Settings(deadline or Deadline(np.inf), gap, **settings)
        )

    def check(self, outcome):
        assert outcome.bound >= self.shares.max() * (1 - 1e-9)
        assert outcome.open is None or self.share(outcome.open) > -np.inf


class Countdown(Deadline):
    """Passes after this many looks."""

    def __init__(self, looks):
        super().__init__(np.inf)
        self.looks = looks

    @property
    def passed(self):
        self.looks -= 1
        return self.looks < 0

    def part(self, share):
        return self


def rules_of(kind, sites, apart):
    """The existing sites, p, the rules, and which of PLANS obey them."""
    old = {"masks": [0], "move": [0, 1, 2], "close": [0, 1, 2], "shut": [0, 1, 2, 3]}.get(kind, [])
    closed = len(old) - PLANS[:, old].sum(axis=1)
    new = PLANS.sum(axis=1) - len(old) + closed
    cheap = PLANS @ sites["price"][:SITES].to_numpy() <= 3.7
    wards = PLANS.astype(int) @ np.eye(3, dtype=int)[sites["ward"][:SITES]]
    even = ((wards >= 1) & (wards <= 2)).all(axis=1)
    near = np.triu(apart[:SITES, :SITES] < 2.5, 1)
    spaced = ~((PLANS @ near) & PLANS).any(axis=1)
    budget, quota = gl.Budget("price", 3.7), gl.Quota("ward", min=1, max=2)
    spacing = gl.Spacing(2.5)
    named = PLANS[:, 0] & PLANS[:, 1] & ~PLANS[:, 2]
    return old, *{
        "count": (5, [], new == 5),
        "range": ((2, 6), [budget], (new >= 2) & (new <= 6) & cheap),
        "masks": (4, [gl.Require([1]), gl.Forbid([2])], (new == 4) & named),
        "budget": (None, [budget], cheap),
        "quota": (5, [quota], (new == 5) & even),
        "spacing": (4, [spacing], (new == 4) & spaced),
        "spaced out": (None, [spacing], spaced),
        "all": (4, [budget, quota, spacing], (new == 4) & cheap & even & spaced),
        "move": (2, [gl.Relocate(2)], (closed <= 2) & (new == 2 + closed)),
        "close": (3, [gl.Relocate(1, replace=False)], (closed <= 1) & (new == 3)),
        "shut": (2, [gl.Relocate(2, replace=False, exactly=True)], (closed == 2) & (new == 2)),
    }[kind]


@cache
def case(kind, falloff, seed=0, appeal=1.0):
    rng = np.random.default_rng([KINDS.index(kind), falloff, seed])
    places, weight = rng.uniform(0, 10, (SITES + 2, 2)), rng.uniform(1, 9, ROWS)
    costs = cdist(rng.uniform(0, 10, (ROWS, 2)), places)
    costs[:, 1:][rng.random((ROWS, SITES + 1)) < 0.15] = np.inf
    sites = pd.DataFrame({"price": rng.uniform(0.4, 1.6, SITES + 2)})
    sites["ward"], sites["size"] = np.arange(SITES + 2) % 3, [appeal] * SITES + [1.0, 1.0]
    apart = cdist(places, places)
    old, p, rules, obeys = rules_of(kind, sites, apart)
    ((name, rate),) = FALLOFFS[falloff].items()
    pull = np.exp(-rate * costs) if name == "decay" else 1 / (costs**rate + 1)
    ours, theirs = PLANS[obeys] @ (appeal * pull[:, :SITES].T), pull[:, SITES:].sum(axis=1)
    shares = np.full(len(PLANS), -np.inf)
    shares[obeys] = ours / np.maximum(ours + theirs, 1e-300) @ weight / weight.sum()
    problem = gl.Problem(costs, sites=sites, weight=weight, existing=old or None, site_costs=apart)
    objective = gl.MarketShare([SITES, SITES + 1], attractiveness="size", **{name: rate})
    return Case(Task(problem, objective, p=p, rules=rules), shares)


@pytest.fixture
def no_search(monkeypatch):
    """Only the tree finds plans."""
    monkeypatch.setattr(
        search.Search, "greedy", lambda self: np.zeros(len(self.market.sites), bool)
    )
    monkeypatch.setattr(search.Search, "descend", lambda *args: None)
    monkeypatch.setattr(search.Search, "anneal", lambda *args: None)


@pytest.mark.parametrize(("kind", "falloff"), CASES)
def test_the_optimum_is_found_and_proven(kind, falloff):
    one = case(kind, falloff)
    outcome = one.solve()
    one.check(outcome)
    assert one.share(outcome.open) == pytest.approx(one.shares.max(), rel=1e-9)
    assert outcome.bound == pytest.approx(one.shares.max(), rel=1e-9)


@pytest.mark.parametrize("gap", [0.0, 0.02])
@pytest.mark.parametrize(("kind", "falloff"), CASES)
def test_the_tree_needs_no_search(kind, falloff, gap, no_search):
    one = case(kind, falloff)
    outcome = one.solve(gap=gap)
    one.check(outcome)
    assert outcome.bound <= one.share(outcome.open) * (1 + gap + 1e-9)


def test_the_tree_really_runs_also_depth_first_and_with_pauses(monkeypatch):
    expand, nodes = tree.Tree._expand, []
    monkeypatch.setattr(tree.Tree, "_expand", lambda *args: nodes.append(1) or expand(*args))
    monkeypatch.setattr(tree, "_BYTES", 0)
    monkeypatch.setattr(tree, "_FIRST_PAUSE", 1e4)
    for kind in KINDS:
        one = case(kind, 3)
        assert one.solve().bound == pytest.approx(one.shares.max(), rel=1e-9)
    assert len(nodes) > 10 * len(KINDS)


@pytest.mark.parametrize(("kind", "falloff"), CASES)
def test_a_run_cut_short_has_a_true_bound(kind, falloff, no_search):
    one = case(kind, falloff)
    for looks in (0, 2, 5, 12, 30, 70):
        one.check(one.solve(Countdown(looks)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_cut_short_keeps_a_start(kind):
    one = case(kind, 1)
    start = np.append(PLANS[np.flatnonzero(one.shares > -np.inf)[0]], [False, False])
    for looks in (0, 3, 20, 100):
        outcome = one.solve(Countdown(looks), starts=(start,))
        one.check(outcome)
        assert one.share(outcome.open) >= one.share(start)


@pytest.mark.parametrize("kind", KINDS)
def test_search_alone_does_well_from_starts_that_break_the_rules(kind, monkeypatch):
    monkeypatch.delattr(tree.Tree, "grow")
    one = case(kind, 1)
    starts = np.ones(SITES + 2, bool), np.zeros(SITES + 2, bool)
    outcome = one.solve(prove=False, starts=starts, seed=3)
    one.check(outcome)
    assert one.share(outcome.open) >= 0.995 * one.shares.max()
    assert outcome.bound <= 1.15 * one.shares.max()
    assert (one.solve(prove=False, starts=starts, seed=3).open == outcome.open).all()


@pytest.mark.parametrize("appeal", [1e-9, 1e6])
@pytest.mark.parametrize("kind", ["count", "all"])
def test_shares_near_0_and_1(kind, appeal):
    one = case(kind, 0, appeal=appeal)
    outcome = one.solve()
    one.check(outcome)
    assert one.share(outcome.open) == pytest.approx(one.shares.max(), rel=1e-9, abs=0)


@pytest.mark.parametrize("factor", [0.9, 1.001, 1.2])
def test_a_cutoff_is_no_proof_that_there_is_no_plan(factor, no_search):
    one = case("all", 1)
    outcome = one.solve(cutoff=-factor * one.shares.max())
    one.check(outcome)
    assert outcome.bound <= max(factor, 1) * one.shares.max() * (1 + 1e-9)


@pytest.mark.parametrize("helped", [True, False])
def test_only_a_count_that_no_plan_has_is_impossible(helped, no_search, monkeypatch):
    if not helped:
        monkeypatch.setattr(solve, "run_highs", lambda *args, **_: Result("stopped", None, -np.inf))
    one = case("spaced out", 1)
    most = int(PLANS[one.shares > -np.inf].sum(axis=1).max())

    def asking(p):
        task = Task(one.task.problem, one.task.objective, p=p, rules=one.task.rules)
        return replace(one, task=task).solve()

    assert asking(most).open.sum() == most
    with pytest.raises(Impossible):
        asking(most + 1)


@pytest.mark.parametrize(("p", "share"), [(0, 0.0), (1, 0.75), (2, 0.75), (None, 0.75)])
def test_no_choice_or_no_contest(p, share):
    problem = gl.Problem([[1, np.inf, np.inf], [1, np.inf, 1]])
    task = Task(problem, gl.MarketShare([2], decay=1), p=p)
    outcome = solve_market_share(task, Settings(Deadline(np.inf)))
    assert outcome.bound == pytest.approx(share, rel=1e-4)
    assert outcome.open[0] == (p != 0)
