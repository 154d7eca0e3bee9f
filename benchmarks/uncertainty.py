"""Scenarios and phases on Porto Alegre. The scenarios are made up, for illustration."""

import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import geoloc as gl
from benchmarks.harness import Row, timed
from benchmarks.porto_alegre import problem

OBJECTIVES = gl.TotalCost(), gl.Coverage(1000)


def scenarios(count: int, seed: int = 0) -> dict[str, gl.Problem]:
    """In each, one district grows up to threefold, and trips from another take up to 80% longer."""
    city, rng = problem(), np.random.default_rng(seed)
    xy = city.demand.to_crs(gl.local_crs(city.demand)).representative_point().get_coordinates()

    def district() -> np.ndarray:
        apart = np.linalg.norm(xy - xy.iloc[rng.integers(len(xy))], axis=1)
        return np.exp(-((apart / 2500) ** 2))

    return {
        f"future {k + 1}": gl.Problem(
            city.costs.mul(1 + 0.8 * district(), axis=0),
            demand=city.demand,
            sites=city.sites,
            weight=city.weight * (1 + 2 * district()),
        )
        for k in range(count)
    }


def robust() -> Iterable[Row]:
    city, draws = problem(), [scenarios(5, seed) for seed in range(3)]
    for objective in OBJECTIVES:
        for kind, gap, limit in (("mean", 1e-4, 10), ("worst", 0.01, 60), ("regret", 0.01, 60)):
            models = (gl.Robust(objective, futures, kind=kind) for futures in draws)
            runs = [timed(partial(gl.solve, city, one, p=12, time_limit=limit)) for one in models]
            yield Row(
                f"`Robust({objective!r})`, {kind} of five scenarios, Porto Alegre, p = 12, "
                "three draws",
                f"within {100 * gap:g}% in {limit} s",
                "; ".join(f"{plan.gap:.3%} in {seconds:.1f} s" for plan, seconds in runs),
                all(plan.gap <= gap and seconds <= 1.02 * limit for plan, seconds in runs),
            )


def capacities() -> Iterable[Row]:
    city, futures = problem(), scenarios(5)
    rules = [gl.Capacity(1.15 * max(one.weight.sum() for one in futures.values()) / 12)]
    for kind in ("mean", "worst", "regret"):
        plan = gl.solve(city, gl.Robust(gl.TotalCost(), futures, kind=kind), p=12, rules=rules)
        regret = f"; regret {plan.value:.1%}, and at least {plan.bound:.1%}" * (kind == "regret")
        yield Row(
            f"`Robust(TotalCost())`, {kind}, with 15% more room than the fullest scenario needs, "
            "whole rows, 60 s",
            "",
            f"gap {plan.gap:.1%}{regret}",
            None,
        )


def memory() -> Iterable[Row]:
    city, futures = problem(), list(scenarios(50).items())
    for kind in ("mean", "regret"):
        peaks = []
        for count in (5, 50):
            model = gl.Robust(gl.TotalCost(), dict(futures[:count]), kind=kind)
            tracemalloc.start()
            plan = gl.solve(city, model, p=12)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        yield Row(
            f"Peak memory allocated by `Robust(TotalCost())`, {kind}, 5 and 50 scenarios",
            "at most ten times as much",
            f"{peaks[0]:,.0f} and {peaks[1]:,.0f} MB, {peaks[1] / peaks[0]:.1f} times; "
            f"gap {plan.gap:.2%} with 50 in {plan.seconds:.0f} s",
            peaks[1] <= 10 * peaks[0],
        )


def phases() -> Iterable[Row]:
    city = problem()
    for inner in OBJECTIVES:
        for objective in (inner, gl.Robust(inner, scenarios(5))):
            found, seconds = timed(partial(gl.phases, city, objective, p=[4, 8, 12]))
            mean = ", mean of five scenarios" * (objective is not inner)
            yield Row(
                f"Phases of 4, 8 and 12, `{inner!r}`{mean}, Porto Alegre",
                "within 1% in 60 s",
                f"gap {found.gap:.3%} in {seconds:.1f} s; nesting costs "
                f"{found.table['loss'].max():.1%} in the worst phase",
                found.gap <= 0.01 and seconds <= 61,
            )


CASES: list[Callable[[], Iterable[Row]]] = [robust, capacities, memory, phases]
