"""A question for every objective and rule, asked of one made-up town."""

from functools import cache

import numpy as np
import pandas as pd

import geoloc as gl
from tests.present import towns


class Squares(gl.Objective):
    def structure(self, task):
        return gl.structure.Sum(lambda cost, row: task.weight[row] * cost**2, sites=3.0)


class Opaque(gl.Objective):
    def value(self, trial):
        return trial.cost.std()


@cache
def problem(existing=("S0", "S1"), rivals=()):
    """Two blocks reach nothing, two only candidates, and one is empty."""
    demand, sites, costs = towns.town(rows=80, sites=14, seed=3)
    costs[:2], costs[2:4, :2] = np.inf, np.inf
    demand.iloc[5, 0] = 0
    demand = demand.assign(limit=np.tile([700, 1400], 40), side=np.repeat(["west", "east"], 40))
    sites = sites.assign(kind=[*"ab"] * 7, pull=np.arange(1, 15))
    costs = pd.DataFrame(costs, demand.index, sites.index)
    costs.attrs["unit"] = "m"
    return gl.Problem(costs, demand=demand, sites=sites, weight="population", existing=existing)


HUFF = gl.Gravity(attractiveness="pull", decay=0.002)
MARKET = gl.MarketShare(["S12", "S13"], attractiveness="pull", power=2)
QUESTIONS = {
    "total_cost": (gl.TotalCost(), {}),
    "max_cost": (gl.MaxCost(), {}),
    "coverage": (gl.Coverage(900), {}),
    "coverage by row": (gl.Coverage("limit", weighted=False), {}),
    "backup coverage": (gl.Coverage(1800, times=2), {}),
    "attendance": (gl.Attendance(2500), {}),
    "market_share": (MARKET, {}),
    "site_count": (gl.SiteCount(), {"p": None, "rules": [gl.Within(1500, share=0.8)]}),
    "expense": (gl.Expense(fixed="rent", rate=1e-5), {"p": None}),
    "site_sum": (gl.SiteSum("rent", mean=True), {}),
    "dispersion": (gl.Dispersion(kind="min"), {}),
    "dispersion in all": (gl.Dispersion(), {}),
    "envy": (gl.Envy(), {}),
    "max_load": (gl.MaxLoad(), {}),
    "overlap": (gl.Overlap(1500), {}),
    "kolm_pollak": (gl.KolmPollak(kappa=0.001), {}),
    "trip_sum": (gl.TripSum(np.sqrt), {}),
    "own structure": (Squares(), {}),
    "gravity": (gl.TotalCost(), {"allocation": HUFF}),
    "loads by gravity": (gl.MaxLoad(), {"allocation": HUFF}),
    "compromise": (
        gl.Compromise({gl.MaxCost(): 1, gl.Coverage(900): 2, gl.SiteSum("rent"): 1}),
        {},
    ),
    "closure": (gl.Coverage(900), {"p": 0, "rules": [gl.Relocate(1, replace=False, exactly=True)]}),
    "chosen capacity": (gl.TotalCost(), {"rules": [gl.Capacity(1100)], "allocation": "nearest"}),
    "site rules": (
        gl.TotalCost(),
        {"rules": [gl.Budget("rent", 16), gl.Quota("kind", max=2), gl.Spacing(600)]},
    ),
    "listed sites": (gl.TotalCost(), {"rules": [gl.Require(["S4"]), gl.Forbid(["S5"])]}),
    "service rules": (
        gl.TotalCost(),
        {"rules": [gl.Within(3000), gl.MinLoad(300), gl.Bound(gl.Coverage(900), 1000)]},
    ),
}
NEED_A_SOLVER = {
    "capacity": (gl.TotalCost(), {"rules": [gl.Capacity(800)], "gap": 0.02}),
    "split": (gl.Coverage(900), {"rules": [gl.Capacity(400)], "allocation": "split"}),
    "own value": (Opaque(), {}),
}


@cache
def plan(name):
    objective, options = (QUESTIONS | NEED_A_SOLVER)[name]
    return gl.solve(problem(), objective, **{"p": 3, "time_limit": 20} | options)
