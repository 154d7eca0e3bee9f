"""Capacities: published capacitated p-medians, and a city with its schools."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterable

import geoloc as gl
from benchmarks import instances, porto_alegre
from benchmarks.harness import DATA, Row, timed


def _solve(number: int) -> tuple[gl.Plan, float, int]:
    costs, demand, p, capacity, best = instances.pmedcap(number)
    rules = [gl.Capacity(capacity, demand=demand)]
    plan, seconds = timed(lambda: gl.solve(gl.Problem(costs), gl.TotalCost(), p=p, rules=rules))
    return plan, seconds, best


def pmedcap() -> Iterable[Row]:
    warnings.simplefilter("ignore", gl.GeolocWarning)  # some rows pass their nearest site
    _solve(1)  # loads the compiled code
    runs = [_solve(number) for number in range(1, 21)]
    hits = sum(plan.value == best and seconds <= 60 for plan, seconds, best in runs)
    proven = sum(plan.status == "optimal" for plan, _, _ in runs)
    worst = max(abs(plan.value / best - 1) for plan, _, best in runs)
    yield Row(
        "Capacitated p-median, all 20 of OR-Library",
        "18 published values in 60 s each, none over 1% off",
        f"{hits} reached and {proven} proven, the worst {worst:.2%} off; "
        f"the slowest took {max(seconds for _, seconds, _ in runs):.1f} s",
        hits >= 18 and worst <= 0.01,
    )


def city() -> Iterable[Row]:
    warnings.simplefilter("ignore", gl.GeolocWarning)
    problem = porto_alegre.problem()
    people = problem.demand["population"].sum()
    _solve(1)
    for p in (6, 20):
        rules = [gl.Capacity(math.ceil(1.1 * people / p))]
        plan, seconds = timed(
            lambda p=p, rules=rules: gl.solve(
                problem, gl.TotalCost(), p=p, rules=rules, time_limit=20
            )
        )
        yield Row(
            f"Capacitated p-median, Porto Alegre, p = {p}, 10% spare room",
            "",
            f"proven to {plan.gap:.2%} in {seconds:.1f} s",
            None,
        )


def lorena() -> Iterable[Row]:
    _solve(1)
    for name, best in instances.optima("lorena_cpmp", "best.csv")["value"].items():
        costs, capacity, demand, p = instances.lorena(str(name))
        rules = [gl.Capacity(capacity, demand=demand)]
        plan = gl.solve(gl.Problem(costs), gl.TotalCost(), p=p, rules=rules, time_limit=60)
        above, small = round(plan.value / best - 1, 6) + 0.0, len(costs) < 1_000
        yield Row(
            f"Capacitated p-median, {name}, {len(costs):,} points, p = {p}, 60 s",
            "proven" if small else "within 0.7% of the best known",
            f"{above:.2%} above the best known, proven to {plan.gap:.2%} in {plan.seconds:.1f} s",
            plan.status == "optimal" if small else above <= 0.007,
        )


def schools() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as out:
        plan = gl.run_study(DATA.parent / "cases" / "schools" / "study.toml", out).plan
    yield Row(
        "Five new schools: `KolmPollak` with `Capacity`, whole blocks, 30 s",
        "under 365.2, proven to 3%; today's mean over 452 m",
        f"{plan.value:.1f}, proven to {plan.gap:.2%}; today {plan.baseline['mean']:.0f} m",
        plan.value < 365.2 and plan.gap < 0.03 and plan.baseline["mean"] > 452,
    )
    objective, rules = gl.KolmPollak(kappa=0.002234), [gl.Capacity("places")]
    split, seconds = timed(
        lambda: gl.solve(plan.problem, objective, p=5, rules=rules, allocation="split")
    )
    yield Row(
        'The same with `allocation="split"`',
        "proven to 0.01% in 10 s",
        f"{split.value:.1f}, proven to {split.gap:.3%} in {seconds:.1f} s",
        split.status == "optimal" and seconds <= 10,
    )


CASES: list[Callable[[], Iterable[Row]]] = [pmedcap, city, lorena, schools]
