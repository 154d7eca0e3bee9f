"""Fronts, and the compromises of three published studies, on Porto Alegre. Site data is made up."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

import geoloc as gl
from benchmarks import porto_alegre
from benchmarks.harness import Row, timed

P, RADIUS, SEEDS = 12, 1_500, 5


def city() -> gl.Problem:
    """Without the few cells that are cut off from most candidates."""
    whole, rng = porto_alegre.problem(), np.random.default_rng(0)
    reached, size = np.isfinite(whole.costs).mean(axis=1) > 0.5, len(whole.sites)
    sites = whole.sites.assign(
        score=rng.uniform(0.3, 0.9, size).round(3),
        patients=rng.integers(50, 900, size),
        fixed=rng.uniform(5_000, 10_000, size),
        attractiveness=rng.integers(1, 11, size),
    )
    demand = whole.demand[reached]
    return gl.Problem(whole.costs[reached], demand=demand, sites=sites, weight="population")


def fronts() -> Iterable[Row]:
    problem = city()
    for other in (gl.Coverage(RADIUS), gl.SiteSum("score")):
        objectives = [gl.TotalCost(), other]
        front, seconds = timed(partial(gl.pareto, problem, objectives, p=P, time_limit=60))
        gaps = [np.inf if plan.gap is None else plan.gap for plan in front.plans]
        yield Row(
            f"Front of `TotalCost()` and `{other!r}`, Porto Alegre, p = {P}, 60 s",
            "all plans proven to 0.1%",
            f"{sum(gap <= 1e-3 for gap in gaps)} of {len(gaps)}, the widest gap {max(gaps):.2%}; "
            f"{seconds:.0f} s",
            max(gaps) <= 1e-3,
        )


def _seeds(work: str, objectives: list[gl.Objective], **options: Any) -> Iterable[Row]:
    """Each run finds its own ideals, within the time."""
    problem, compromise = city(), gl.Compromise(dict.fromkeys(objectives, 1))
    plans = [
        gl.solve(problem, compromise, time_limit=30, seed=seed, **options) for seed in range(SEEDS)
    ]
    values = np.array([plan.value for plan in plans])
    bounds = np.array([-np.inf if plan.bound is None else plan.bound for plan in plans])
    yield Row(
        f"Compromise of {work}, Porto Alegre, 30 s, {SEEDS} seeds",
        "a bound; values within 0.003",
        f"values {values.min():.4f} to {values.max():.4f}; "
        f"bounds {bounds.min():.4f} to {bounds.max():.4f}",
        np.ptp(values) <= 0.003 and np.isfinite(bounds).all(),
    )


def three() -> Iterable[Row]:
    objectives = [gl.TotalCost(), gl.Envy(), gl.MaxLoad()]
    work = f'travel, envy and load, `allocation="free"`, p = {P}'
    yield from _seeds(work, objectives, p=P, allocation="free")


def six() -> Iterable[Row]:
    objectives = [
        gl.SiteSum("score", mean=True),
        gl.TotalCost(),
        gl.MaxCost(),
        gl.Coverage(RADIUS, weighted=False),
        gl.SiteSum("patients"),
        gl.Overlap(RADIUS),
    ]
    yield from _seeds(f"six objectives, p = {P}", objectives, p=P)


def gravity() -> Iterable[Row]:
    expense = gl.Expense(fixed="fixed", rate=0.05, weighted=False, nearest=True)
    allocation = gl.Gravity(attractiveness="attractiveness")
    work = f"load and expense under gravity, p = {P}"
    yield from _seeds(work, [gl.MaxLoad(), expense], p=P, allocation=allocation)


CASES: list[Callable[[], Iterable[Row]]] = [fronts, three, six, gravity]
