"""The dispersion solvers, on published optima."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.spatial.distance import cdist

import geoloc as gl
from benchmarks import instances
from benchmarks.harness import Row

SECONDS = 60


def distances(name: str) -> np.ndarray:
    points = instances.tsplib(name)
    return cdist(points, points)


def solve(apart: np.ndarray, kind: str, p: int) -> gl.Plan:
    problem = gl.Problem(site_costs=apart)
    return gl.solve(problem, gl.Dispersion(kind=kind), p=p, gap=0, time_limit=SECONDS)


def _row(work: str, plan: gl.Plan, published: float) -> Row:
    proven = plan.status == "optimal"
    verdict = "proven" if proven else "no bound" if plan.gap is None else f"gap {plan.gap:.2%}"
    return Row(
        f"{work}, gap = 0",
        f"{published:,.10g} proven in {SECONDS} s",
        f"{plan.value:,.10g}, {verdict}, in {plan.seconds:.1f} s",
        proven and abs(plan.value - published) < 0.01,
    )


def least() -> Iterable[Row]:
    apart = np.floor(distances("pcb3038") + 0.5)
    for p, published in [(5, 2_390), (10, 1_414)]:
        yield _row(f"Least distance, pcb3038, p = {p}", solve(apart, "min", p), published)


def total() -> Iterable[Row]:
    plan = solve(distances("rl1304"), "sum", 131)
    yield _row("Sum of distances, rl1304, p = 131", plan, 95_767_365.55)


CASES: list[Callable[[], Iterable[Row]]] = [least, total]
