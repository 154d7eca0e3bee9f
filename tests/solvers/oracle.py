"""Small random models, and their best value by enumeration in plain Python.

Nothing here uses geoloc's own arithmetic: each formula is written again from its definition.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np
import pandas as pd

import geoloc as gl

INF = math.inf
SERVING = {"total_cost", "max_cost", "expense", "envy", "max_load", "kolm_pollak"}
MAXIMISED = {"coverage", "attendance", "market_share", "profit", "spread", "apart"}
OBJECTIVES = sorted(SERVING | MAXIMISED | {"site_count", "overlap"})
RULES = ["within", "share", "backup", "capacity", "bound"]
RULES += ["budget", "quota", "spacing", "require", "forbid", "relocate"]
KAPPA = 0.3


@dataclass
class Case:
    costs: np.ndarray
    demand: pd.DataFrame
    sites: pd.DataFrame
    apart: np.ndarray
    existing: list
    objective: str
    p: object
    allocation: str
    radius: int
    rules: dict = field(default_factory=dict)

    @property
    def rival(self):
        bounded = self.rules.get("bound", ("",))[0]
        return len(self.sites) - 1 if "market_share" in (self.objective, bounded) else None

    @property
    def rows(self):
        weight = self.demand["people"]
        return [i for i, row in enumerate(self.costs) if weight[i] > 0 and row.min() < INF]


def draw(seed, objective=None, allocation=None):
    rng = np.random.default_rng(seed)
    allocation = allocation or rng.choice(["nearest", "nearest", "free", "gravity"])
    rows = rng.integers(3, 6) if allocation == "free" else rng.integers(4, 10)
    count = rng.integers(4, 6) if allocation == "free" else rng.integers(4, 8)
    costs = rng.integers(0, 9, (rows, count)).astype(float)  # few values, so many ties
    costs[rng.random(costs.shape) < rng.choice([0, 0, 0.2, 0.4])] = INF
    costs[0, 0] = 4
    people = rng.integers(0, 5, rows)
    people[0] = 2
    demand = pd.DataFrame({"people": people, "beds": rng.integers(1, 4, rows)})
    sites = pd.DataFrame(
        {
            "price": rng.integers(1, 12, count),
            "profit": rng.integers(-3, 9, count),
            "room": rng.integers(3, 12, count),
            "pull": rng.integers(1, 4, count),
            "zone": rng.choice(list("ab"), count),
        }
    )
    existing = rng.permutation(count - 1)[: rng.choice([0, 0, 1, 2])].tolist()
    most = count - len(existing) - 1
    p = [int(rng.integers(1, min(most, 3) + 1)), (1, min(most, 3)), None][rng.choice([0, 0, 1, 2])]
    objective = objective or str(rng.choice(OBJECTIVES))
    apart = rng.integers(1, 9, (count, count)).astype(float)
    case = Case(costs, demand, sites, apart, existing, objective, p, str(allocation), 3)
    new = [j for j in range(count - 1) if j not in existing]
    for rule in rng.choice(RULES, rng.integers(0, 4), replace=False):
        if rule in ("require", "forbid"):
            case.rules[str(rule)] = int(rng.choice(new))
        elif rule == "bound":
            case.rules["bound"] = _some_bound(case, rng)
        elif rule != "relocate" or existing:
            case.rules[str(rule)] = int(rng.integers(0, 4))
    return case


def _some_bound(case, rng):
    """Another objective, and the value that it has for some plan."""
    name = str(rng.choice([name for name in OBJECTIVES if name != "apart"]))
    case.rules["bound"] = name, 0
    opened = sorted({*case.existing, *rng.integers(0, len(case.sites) - 1, 2).tolist()})
    found = value(case, name, opened, nearest(case, opened))
    return name, round(found, 2) if math.isfinite(found) else 1.0


def objective_of(case, name):
    return {
        "total_cost": gl.TotalCost(),
        "max_cost": gl.MaxCost(),
        "coverage": gl.Coverage(case.radius),
        "site_count": gl.SiteCount(),
        "expense": gl.Expense(fixed="price", rate=0.5),
        "profit": gl.SiteSum("profit"),
        "envy": gl.Envy(),
        "max_load": gl.MaxLoad(),
        "overlap": gl.Overlap(case.radius),
        "spread": gl.Dispersion(),
        "apart": gl.Dispersion(kind="min"),
        "kolm_pollak": gl.KolmPollak(kappa=KAPPA),
        "attendance": gl.Attendance(6),
        "market_share": gl.MarketShare([case.rival], attractiveness="pull"),
    }[name]


def model_of(case):
    """The arguments of `solve`."""
    makers = {
        "within": lambda k: gl.Within(5 + k),
        "share": lambda k: gl.Within(2 + k, share=0.6),
        "backup": lambda k: gl.Within(6 + k, times=2),
        "capacity": lambda k: gl.Capacity("room", demand="beds" if k % 2 else None),
        "budget": lambda k: gl.Budget("price", 8 + 4 * k),
        "quota": lambda k: gl.Quota("zone", min=k % 2, max=1 + k // 2),
        "spacing": lambda k: gl.Spacing(2 + k % 2),
        "require": lambda site: gl.Require([site]),
        "forbid": lambda site: gl.Forbid([site]),
        "relocate": lambda k: gl.Relocate(1, replace=k % 2 == 0),
        "bound": lambda bound: gl.Bound(objective_of(case, bound[0]), bound[1]),
    }
    gravity = gl.Gravity(attractiveness="pull", power=1)
    return {
        "problem": gl.Problem(
            case.costs,
            demand=case.demand,
            sites=case.sites,
            weight="people",
            existing=case.existing,
            site_costs=case.apart,
        ),
        "objective": objective_of(case, case.objective),
        "p": case.p,
        "rules": [makers[name](option) for name, option in case.rules.items()],
        "allocation": gravity if case.allocation == "gravity" else case.allocation,
    }


def nearest(case, opened):
    best = {i: min(opened, key=lambda j: case.costs[i, j], default=None) for i in case.rows}
    return {i: j if j is not None and case.costs[i, j] < INF else None for i, j in best.items()}


def _pull(case, i, j):
    return case.sites["pull"].iat[j] / (case.costs[i, j] + 1)


def _shares(case, opened, served):
    if case.allocation != "gravity":
        return {i: {} if j is None else {j: 1.0} for i, j in served.items()}
    pulls = {i: {j: _pull(case, i, j) for j in opened if case.costs[i, j] < INF} for i in served}
    return {i: {j: g / sum(row.values()) for j, g in row.items()} for i, row in pulls.items()}


def _loads(case, opened, served, column):
    shares, amount = _shares(case, opened, served), case.demand[column].tolist()
    return {j: sum(amount[i] * row.get(j, 0) for i, row in shares.items()) for j in opened}


def _trips(case, served):
    return {i: INF if j is None else case.costs[i, j] for i, j in served.items()}


def _near(case, opened, i, radius):
    return sum(case.costs[i, j] <= radius for j in opened)


def value(case, name, opened, served):
    w, d = case.demand["people"].tolist(), _trips(case, served)
    new, total = [j for j in opened if j not in case.existing], sum(w[i] for i in served)
    if name in SERVING and INF in d.values():
        return INF
    if name in ("total_cost", "expense"):
        shares = _shares(case, opened, served).items()
        travel = sum(w[i] * s * case.costs[i, j] for i, row in shares for j, s in row.items())
        return travel if name == "total_cost" else case.sites["price"][new].sum() + travel / 2
    if name == "coverage" and case.allocation == "free" and "capacity" in case.rules:
        return sum(w[i] for i in d if d[i] <= case.radius)
    if name == "market_share":
        ours = {i: sum(_pull(case, i, j) for j in opened) for i in d}
        return (
            sum(w[i] * g / (g + _pull(case, i, case.rival)) for i, g in ours.items() if g) / total
        )
    pairs = [(case.apart[j, k], case.apart[k, j]) for j, k in combinations(opened, 2)]
    return {
        "max_cost": lambda: max(d.values()),
        "coverage": lambda: sum(w[i] for i in d if _near(case, opened, i, case.radius)),
        "site_count": lambda: len(new),
        "profit": lambda: case.sites["profit"][new].sum(),
        "envy": lambda: sum(w[s] / total * max(0, d[s] - d[k]) for s in d for k in d),
        "max_load": lambda: max(_loads(case, opened, served, "people").values()),
        "overlap": lambda: sum(max(0, _near(case, opened, i, case.radius) - 1) for i in d),
        "spread": lambda: sum(sum(pair) / 2 for pair in pairs),
        "apart": lambda: min(min(pair) for pair in pairs),
        "kolm_pollak": lambda: (
            math.log(sum(w[i] * math.exp(KAPPA * d[i]) for i in d) / total) / KAPPA
        ),
        "attendance": lambda: sum(w[i] * max(0, 1 - d[i] / 6) for i in d),
    }[name]()


def sites_obey(case, opened):
    rules, new = case.rules, [j for j in opened if j not in case.existing]
    closed = len(set(case.existing) - set(opened))
    replaced = closed if rules.get("relocate", 1) % 2 == 0 else 0
    low, high = case.p if isinstance(case.p, tuple) else (case.p or 0, case.p or INF)
    zones = case.sites["zone"].drop([*case.existing, case.rival], errors="ignore")
    checks = {
        "budget": lambda k: case.sites["price"][new].sum() <= 8 + 4 * k,
        "quota": lambda k: all(k % 2 <= (zones[new] == z).sum() <= 1 + k // 2 for z in set(zones)),
        "spacing": lambda k: all(
            min(case.apart[j, o], case.apart[o, j]) >= 2 + k % 2
            for j in new
            for o in opened
            if o != j
        ),
        "require": lambda site: site in opened,
        "forbid": lambda site: site not in opened,
    }
    return (
        low <= len(new) - replaced <= high
        and closed <= ("relocate" in rules)
        and case.rival not in opened
        and all(checks[name](option) for name, option in rules.items() if name in checks)
    )


def service_obeys(case, opened, served):
    rules, w, d = case.rules, case.demand["people"].tolist(), _trips(case, served)
    covering = case.objective in ("coverage", "attendance", "market_share")
    asked = SERVING & {case.objective, rules.get("bound", ("",))[0]}
    if (asked or ("capacity" in rules and not covering)) and INF in d.values():
        return False

    def roomy(k):
        loads = _loads(case, opened, served, "beds" if k % 2 else "people")
        return all(load <= case.sites["room"].iat[j] + 1e-9 for j, load in loads.items())

    def bounded(bound):
        excess = value(case, bound[0], opened, served) - bound[1]
        return (-excess if bound[0] in MAXIMISED else excess) <= 1e-9

    checks = {
        "within": lambda k: max(d.values()) <= 5 + k,
        "share": lambda k: (
            sum(w[i] for i in d if d[i] <= 2 + k) >= 0.6 * sum(w[i] for i in d) - 1e-9
        ),
        "backup": lambda k: all(d[i] <= 6 + k and _near(case, opened, i, 6 + k) >= 2 for i in d),
        "capacity": roomy,
        "bound": bounded,
    }
    return all(checks[name](option) for name, option in rules.items() if name in checks)


def allocations(case, opened):
    if case.allocation != "free":
        return [nearest(case, opened)]
    choices = [[j for j in opened if case.costs[i, j] < INF] for i in case.rows]
    optional = case.objective not in SERVING
    choices = [[*sites, None] if optional or not sites else sites for sites in choices]
    return (dict(zip(case.rows, choice, strict=True)) for choice in product(*choices))


def loss_on(case, opened):
    """The least loss on these open sites, whatever their number; None if they cannot serve."""
    sign = -1 if case.objective in MAXIMISED else 1
    losses = [
        sign * value(case, case.objective, opened, served)
        for served in allocations(case, opened)
        if service_obeys(case, opened, served)
    ]
    return min(losses, default=None)


def losses(case):
    """The least loss of every choice of sites that obeys the rules."""
    size = len(case.sites)
    choices = (x for count in range(size + 1) for x in combinations(range(size), count))
    found = {opened: loss_on(case, opened) for opened in choices if sites_obey(case, opened)}
    return {opened: loss for opened, loss in found.items() if loss is not None}


def best_value(case):
    """None if there is no plan."""
    loss = min(losses(case).values(), default=None)
    return loss and (-loss if case.objective in MAXIMISED else loss)


def varied(case, rng):
    """Another future: other weights and costs, and perhaps a site out or other capacities."""
    costs = case.costs + rng.integers(0, 4, case.costs.shape) * rng.integers(2)
    costs[rng.random(costs.shape) < rng.choice([0, 0.15])] = INF
    costs[:, rng.integers(1, costs.shape[1])] *= (
        rng.choice([1, 1, 0]) if np.isfinite(costs).all() else 1
    )
    costs[:, rng.integers(1, costs.shape[1])] += rng.choice([0, 0, INF])
    costs[0, 0] = 4
    people = np.append(2, rng.integers(0, 5, len(costs) - 1))
    sites = case.sites
    if rng.random() < 0.3:
        sites = sites.assign(**{x: rng.permutation(sites[x]) for x in ("room", "price", "profit")})
    return replace(case, costs=costs, demand=case.demand.assign(people=people), sites=sites)
