"""Random towns, large enough for the trees to branch, and their best value by enumeration.

Nothing here uses geoloc's own arithmetic. Where the model chooses who goes where, each choice of
sites gets a program of its own from SciPy.
"""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import geoloc as gl

KAPPA, RADIUS, REACH = 0.06, 22, 60
# What a unit of weight pays for a trip. Losses are minimised, so gains are negative.
PAYS = {
    "total": lambda d: d,
    "expense": lambda d: 0.02 * d,
    "squares": lambda d: d**2,
    "attendance": lambda d: -np.maximum(1 - d / REACH, 0),
    "coverage": lambda d: -1.0 * (d <= RADIUS),
    "kolm_pollak": lambda d: np.exp(KAPPA * d),
}
OBJECTIVES = {
    "total": gl.TotalCost(),
    "expense": gl.Expense(fixed="price", rate=0.02),
    "squares": gl.TripSum(np.square),
    "attendance": gl.Attendance(REACH),
    "coverage": gl.Coverage(RADIUS),
    "kolm_pollak": gl.KolmPollak(kappa=KAPPA),
    "longest": gl.MaxCost(),
    "load": gl.MaxLoad(),
    "envy": gl.Envy(),
    "score": gl.SiteSum("score"),
    "overlap": gl.Overlap(RADIUS),
}
OPTIONAL = {"attendance", "coverage", "score", "overlap"}  # these need not serve everyone
SITE_RULES = ["budget", "quota", "spacing", "require", "relocate", "close"]


@dataclass
class Town:
    costs: np.ndarray
    weight: np.ndarray
    sites: pd.DataFrame
    apart: np.ndarray
    existing: list
    p: object
    rules: list = field(default_factory=list)

    @classmethod
    def draw(cls, rng, rows, size, rules=()):
        places = rng.uniform(0, 100, (size, 2))
        costs = cdist(rng.uniform(0, 100, (rows, 2)), places)
        costs = (costs * rng.uniform(1, 1.5, costs.shape)).round(rng.choice([0, 3]))
        costs[:, 1:][rng.random((rows, size - 1)) < rng.choice([0, 0, 0.1])] = np.inf
        weight = rng.integers(1, 30, rows) * rng.choice([1, 1, 0.37])
        moving = {"relocate", "close"} & set(rules)
        rules = [rule for rule in rules if rule != "close" or "relocate" not in rules]
        existing = list(range(2 if moving else rng.choice([0, 1])))
        p = [2, 3, (1, 3)][rng.integers(3)] if size < 10 else [3, 4, (2, 4)][rng.integers(3)]
        most = np.max(p) + len(existing) - ("close" in rules)
        sites = pd.DataFrame(
            {
                "price": rng.integers(1, 20, size),
                "score": rng.integers(1, 50, size),
                "zone": np.arange(size) % 2,
                "room": np.ceil(weight.sum() / most * rng.uniform(0.9, 1.6, size)),
                "least": np.floor(weight.sum() / most * rng.uniform(0.5, 0.95, size)),
            }
        )
        return cls(costs, weight, sites, cdist(places, places), existing, p, rules)

    def model(self):
        """The arguments of `solve`, but for the objective."""
        rules = {
            "budget": gl.Budget("price", 28),
            "quota": gl.Quota("zone", min=1, max=2),
            "spacing": gl.Spacing(20),
            "require": gl.Require([3]),
            "relocate": gl.Relocate(1),
            "close": gl.Relocate(1, replace=False, exactly=True),
            "within": gl.Within(75),
            "share": gl.Within(35, share=0.6),
            "bound": gl.Bound(gl.Attendance(REACH), 0.35 * self.weight.sum()),
            "capacity": gl.Capacity("room"),
            "min_load": gl.MinLoad("least"),
        }
        problem = gl.Problem(
            self.costs,
            sites=self.sites,
            weight=self.weight,
            existing=self.existing,
            site_costs=self.apart,
        )
        return {"problem": problem, "p": self.p, "rules": [rules[name] for name in self.rules]}

    def choices(self):
        """Every list of open sites that obeys the count and the rules on sites."""
        size, old, rules = len(self.sites), set(self.existing), self.rules
        low, high = np.min(self.p), np.max(self.p)
        price, zone = self.sites["price"].to_numpy(), self.sites["zone"].to_numpy()
        for count in range(1, high + len(old) + 1):
            for opened in combinations(range(size), count):
                new, closed = [j for j in opened if j not in old], len(old - set(opened))
                near = [self.apart[j, k] < 20 for j in new for k in opened if k != j]
                if (
                    low <= len(new) - closed * ("relocate" in rules) <= high
                    and (closed == 1 if "close" in rules else closed <= ("relocate" in rules))
                    and ("budget" not in rules or price[new].sum() <= 28)
                    and ("quota" not in rules or {sum(zone[new] == z) for z in (0, 1)} <= {1, 2})
                    and ("spacing" not in rules or not any(near))
                    and ("require" not in rules or 3 in opened)
                ):
                    yield list(opened)

    def _own(self, name, opened):
        new = [j for j in opened if j not in self.existing]
        column = {"expense": self.sites["price"], "score": -self.sites["score"]}.get(name)
        return 0.0 if column is None else column.to_numpy()[new].sum()

    def _limits(self, opened):
        least = np.where(np.isin(opened, self.existing), 0, self.sites["least"].to_numpy()[opened])
        room = self.sites["room"].to_numpy()[opened]
        return least * ("min_load" in self.rules), room if "capacity" in self.rules else np.inf

    def by_nearest(self, names, opened):
        """Each objective's loss when everyone goes to their nearest site; None if a rule breaks."""
        block, w, rules = self.costs[:, opened], self.weight, self.rules
        d = block.min(axis=1)
        load = np.bincount(block.argmin(axis=1), w * (d < np.inf), len(opened))
        (least, room), duty = self._limits(opened), bool(set(names) - OPTIONAL)
        duty |= "capacity" in rules and not set(names) & {"attendance", "coverage"}
        if (
            (duty and d.max() == np.inf)
            or ("within" in rules and d.max() > 75)
            or ("share" in rules and w @ (d <= 35) < (0.6 - 1e-9) * w.sum())
            or ("bound" in rules and -w @ PAYS["attendance"](d) < 0.35 * w.sum())
            or (load < least - 1e-9).any()
            or (load > room + 1e-9).any()
        ):
            return None
        others = {
            "longest": lambda: d.max(),
            "load": lambda: load.max(),
            "envy": lambda: w @ np.maximum(d[:, None] - d, 0).sum(axis=1) / w.sum(),
            "score": lambda: 0.0,
            "overlap": lambda: np.maximum((block <= RADIUS).sum(axis=1) - 1, 0).sum(),
            "kolm_pollak": lambda: np.log(w @ PAYS["kolm_pollak"](d) / w.sum()) / KAPPA,
        }
        return [
            self._own(name, opened) + (others[name]() if name in others else w @ PAYS[name](d))
            for name in names
        ]

    def by_program(self, name, opened, whole, radius=np.inf):
        """The least loss on these sites when the model chooses who goes where; inf for none."""
        block, w, (least, room) = self.costs[:, opened], self.weight, self._limits(opened)
        usable = block <= min(radius, 75 if "within" in self.rules else 1e9)
        if name == "longest":
            levels = np.unique(block[usable])
            low, high = 0, len(levels)
            while low < high:
                middle = (low + high) // 2
                reached = self.by_program("total", opened, whole, levels[middle]) < np.inf
                low, high = (low, middle) if reached else (middle + 1, high)
            return np.append(levels, np.inf)[low]
        block, size = np.where(usable, block, 0.0), len(opened)
        duty = name not in OPTIONAL or "within" in self.rules
        rows = [
            LinearConstraint(np.kron(np.eye(len(w)), np.ones(size)), float(duty), 1),
            LinearConstraint(np.kron(w, np.eye(size)), least, room),
        ]
        if "share" in self.rules:
            rows.append(LinearConstraint((w[:, None] * (block <= 35)).ravel(), 0.6 * w.sum()))
        found = milp(
            (w[:, None] * PAYS[name](block)).ravel(),
            constraints=rows,
            bounds=Bounds(0, usable.ravel()),
            integrality=int(whole),
            options={"mip_rel_gap": 0},
        )
        if found.status:
            return np.inf
        loss = np.log(found.fun / w.sum()) / KAPPA if name == "kolm_pollak" else found.fun
        return loss + self._own(name, opened)

    def best(self, name, allocation):
        """The least loss of any plan; inf if there is none."""
        if allocation == "nearest":
            losses = (self.by_nearest([name], opened) for opened in self.choices())
            return min((one[0] for one in losses if one is not None), default=np.inf)
        # Split rows cost no more than whole ones, so most choices need no integer program.
        relaxed = sorted((self.by_program(name, one, False), one) for one in self.choices())
        best = np.inf
        for bound, opened in relaxed:
            if bound < best:
                best = min(best, self.by_program(name, opened, allocation == "free"))
        return best
