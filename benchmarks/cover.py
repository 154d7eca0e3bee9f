"""The p-center and covering solvers: against spopt, on published optima, and on a city."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import geoloc as gl
from benchmarks import instances, porto_alegre
from benchmarks.harness import DATA, Row, timed

PEER_SECONDS = 90
EARTH_RADIUS = 6_378_100


def solve(costs: np.ndarray, weight: Any, objective: gl.Objective, **options: Any) -> gl.Plan:
    return gl.solve(gl.Problem(costs, weight=weight), objective, **options)


def warm_up() -> None:
    """Load the compiled code, whose time is reported apart."""
    costs, weight = instances.clustered(400, 80, seed=1)
    solve(costs, weight, gl.MaxCost(), p=8)
    solve(costs, weight, gl.Coverage(5_000), p=8)


def spopt(name: str, *arguments: Any) -> tuple[np.ndarray, bool]:
    """The sites that the peer opens, and whether it finished its proof."""
    import pulp
    from spopt import locate

    model = getattr(locate, name).from_cost_matrix(*arguments)
    model.problem.solve(pulp.HiGHS(msg=False, timeLimit=PEER_SECONDS))
    opened = np.array([(site.value() or 0) > 0.5 for site in model.fac_vars])
    return opened, model.problem.sol_status == pulp.LpSolutionOptimal


def _race(
    work: str,
    factor: int,
    costs: np.ndarray,
    weight: np.ndarray | None,
    objective: gl.Objective,
    peer: Callable[[], tuple[np.ndarray, bool]],
    **options: Any,
) -> Row:
    """Both are timed from the matrix to the answer, and both stop at a gap of 0.01%."""
    plan, ours = timed(lambda: solve(costs, weight, objective, time_limit=PEER_SECONDS, **options))
    (opened, finished), theirs = timed(peer)
    verdict, sound = "spopt found no plan", True
    if opened.any():
        value = gl.evaluate(plan.problem, np.flatnonzero(opened).tolist(), objective).value
        verdict = "same value" if value == plan.value else f"{plan.value:,g} against {value:,g}"
        sound = (plan.value - value) * (1 if objective.sense == "min" else -1) <= 1e-4 * value
    return Row(
        f"{work}, against spopt with HiGHS",
        f"{factor} times faster",
        f"{theirs / ours:,.1f} times: {ours:.3f} s against {theirs:.1f} s"
        f"{'' if finished else ', where spopt was stopped'}; {verdict}",
        theirs >= factor * ours and plan.status == "optimal" and sound,
    )


def centers_against_spopt() -> Iterable[Row]:
    warm_up()
    spopt("PCenter", np.eye(3), 1)  # its imports are not timed either
    cases = {"clustered 150 × 60": (instances.clustered(150, 60)[0], 5), "pmed1": instances.pmed(1)}
    for name, (costs, p) in cases.items():
        peer = partial(spopt, "PCenter", costs, p)
        yield _race(f"p-center, {name}, p = {p}", 20, costs, None, gl.MaxCost(), peer, p=p)


def _even(rows: int, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """People and sites spread evenly over a square, where many plans are nearly as good."""
    rng = np.random.default_rng(0)
    costs = cdist(rng.uniform(0, 30_000, (rows, 2)), rng.uniform(0, 30_000, (sites, 2)))
    return costs, rng.integers(1, 100, rows).astype(float)


def covering_against_spopt() -> Iterable[Row]:
    warm_up()
    spopt("LSCP", np.eye(3), 1)
    cases = {"clustered": instances.clustered(2_000, 400), "even": _even(2_000, 400)}
    for name, (costs, weight) in cases.items():
        peer = partial(spopt, "MCLP", costs, weight, 3_000, 20)
        work = f"Maximal covering, {name} 2,000 × 400, 3 km, p = 20"
        yield _race(work, 5, costs, weight, gl.Coverage(3_000), peer, p=20)
        # The least whole number of kilometres at which everyone can be covered.
        radius = 1_000 * np.ceil(costs.min(axis=1).max() / 1_000)
        peer = partial(spopt, "LSCP", costs, radius)
        work = f"Set covering, {name} 2,000 × 400, {radius / 1_000:g} km"
        yield _race(work, 5, costs, weight, gl.SiteCount(), peer, rules=[gl.Within(radius)])


def or_library() -> Iterable[Row]:
    warm_up()
    published, proven, times = instances.optima("orlib_pmed")["pcenter_opt"], 0, []
    for number in range(1, 41):
        costs, p = instances.pmed(number)
        plan, seconds = timed(partial(solve, costs, None, gl.MaxCost(), p=p, gap=0))
        proven += plan.status == "optimal" and plan.value == published[f"pmed{number}"]
        times.append(seconds)
    yield Row(
        "All 40 OR-Library p-centers, gap = 0",
        "all proven, 120 s in all",
        f"{proven} proven at the published value; {sum(times):.1f} s in all, "
        f"{max(times):.2f} s at most",
        proven == 40 and sum(times) <= 120,
    )


def city() -> Iterable[Row]:
    warm_up()
    warnings.simplefilter("ignore", gl.GeolocWarning)  # a few cells have no route
    problem = porto_alegre.problem()
    for name, objective, p in [
        ("p-center", gl.MaxCost(), 6),
        ("Maximal covering within 2 km", gl.Coverage(2_000), 6),
        ("Maximal covering within 1.5 km", gl.Coverage(1_500), 20),
    ]:
        plan, seconds = timed(partial(gl.solve, problem, objective, p=p, time_limit=20))
        measured = f"proven to {plan.gap:.2%} in {seconds:.2f} s"
        yield Row(f"{name}, Porto Alegre, p = {p}", "", measured, None)


def us_city(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Great-circle metres between the points of a city, and their demands."""
    text = (DATA / "us_cities_mclp" / f"{name}.txt").read_text().split("NODE_COORD_SECTION")[1]
    points, demands = text.replace("EOF", "").split("DEMAND_SECTION")
    lat, lon = np.radians(np.array(points.split(), float).reshape(-1, 2)).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return 2 * EARTH_RADIUS * np.arcsin(cdist(unit, unit) / 2), np.array(demands.split(), float)


def us_cities() -> Iterable[Row]:
    warm_up()
    below, gaps = [], []
    for name, cases in instances.optima("us_cities_mclp", "best.csv").groupby(level=0):
        costs, weight = us_city(name)
        for case in cases.itertuples():
            plan = solve(costs, weight, gl.Coverage(case.radius), p=case.p, time_limit=30)
            below.append(1 - plan.value / case.value)
            gaps.append(plan.gap)
    yield Row(
        f"Maximal covering, {len(below)} cases in Manhattan and the Bronx, 30 s each",
        "0.03% below the best known on average, none over 0.1%",
        f"{np.mean(below):.3%} on average, {max(below):.3%} at most; gaps up to {max(gaps):.2%}",
        np.mean(below) <= 3e-4 and max(below) <= 1e-3,
    )


CASES: list[Callable[[], Iterable[Row]]] = [
    centers_against_spopt,
    covering_against_spopt,
    or_library,
    city,
    us_cities,
]
