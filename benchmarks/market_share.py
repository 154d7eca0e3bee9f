"""Market share: the largest instance of Haase and Müller, under 22 settings."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

import geoloc as gl
from benchmarks.harness import DATA, Row, timed


def hm14_problem(alpha: float) -> gl.Problem:
    """The last site is the rival, whose costs are multiplied by `alpha`."""
    lines = np.loadtxt(DATA / "hm14" / "HM14_800_100.txt", skiprows=1)
    weight, rival, ours = lines[0], -lines[1], -lines[2:]  # the file's costs are negated
    return gl.Problem(np.column_stack([ours.T, alpha * rival]), weight=weight)


def _solve(beta: float, alpha: float, p: int) -> tuple[float, float, float]:
    """The weight that is won, the gap and the seconds."""
    problem = hm14_problem(alpha)
    objective = gl.MarketShare([problem.sites.index[-1]], decay=beta)
    plan, seconds = timed(lambda: gl.solve(problem, objective, p=p, time_limit=60))
    return plan.value * len(problem.demand), np.inf if plan.gap is None else plan.gap, seconds


def hm14() -> Iterable[Row]:
    published = pd.read_csv(DATA / "hm14" / "optima.csv")
    _solve(1, 0.1, 5)  # loads the compiled code
    runs = [_solve(one.beta, one.alpha, one.p) for one in published.itertuples()]
    won, gaps, seconds = np.transpose(runs)
    reached = int((won >= published["value"] - 1e-4).sum())  # published to four decimals
    proven = int((gaps <= 0.001).sum())
    yield Row(
        f"Market share, all {len(runs)} of Haase and Müller's 800 × 100",
        "every published value in 60 s each, 18 proven to 0.1%",
        f"{reached} reached and {proven} proven, the widest gap {gaps.max():.2%}; "
        f"the slowest took {seconds.max():.1f} s",
        reached == len(runs) and proven >= 18,
    )


CASES: list[Callable[[], Iterable[Row]]] = [hm14]
