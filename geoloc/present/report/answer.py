"""The answer in plain sentences: where, how much better, who is left out, and how sure."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from geoloc.model.plan import has_unproven_ideals
from geoloc.present.report.places import Places
from geoloc.present.scene import Scene, site_labels
from geoloc.present.wording import cost, count, heading, listed, number, percent

_PEOPLE = re.compile(r"pop([^a-z]|ul|$)|people|persons?|residents?|inhabitants?", re.IGNORECASE)
_MOST_NAMED = 8
AIMS = {
    "total_cost": "the least travel in all",
    "max_cost": "the shortest worst trip",
    "coverage": "the most demand within reach",
    "site_count": "the fewest new sites",
    "expense": "the lowest expense",
    "site_sum": "the best total score of the sites",
    "envy": "the least difference between people's trips",
    "max_load": "the smallest load on the busiest site",
    "overlap": "the least overlap between sites",
    "dispersion": "the widest spread of sites",
    "kolm_pollak": "the least travel, with long trips counting for more",
    "attendance": "the highest attendance",
    "market_share": "the largest market share",
    "compromise": "the best balance of several goals",
}
_OVER_SCENARIOS = {
    "mean": "{}, on average over the scenarios",
    "worst": "{} in the worst scenario",
    "regret": "{}, as near as can be to each scenario's own best",
}


class Answer:
    """Sentences and headline figures about one plan."""

    def __init__(self, scene: Scene, places: Places) -> None:
        self._scene, self._places, self._plan = scene, places, scene.plan
        rows, (self._row, share, before, self._after) = self._plan.allocation, scene.changes
        self._weight = rows["weight"].to_numpy(float)[self._row] * share
        self._before = before if "cost_before" in rows else None
        self._served = np.isfinite(self._after) & (self._weight > 0)
        self.travels = bool(self._served.any())
        self.counts_people = bool(_PEOPLE.match(str(self._plan.details.get("weight"))))
        self.noun = "people" if self.counts_people else "demand"

    def sentences(self) -> dict[str, str]:
        found = {"Where": self._where()}
        if self.travels:
            found |= {"Today": today} if (today := self._today()) else {}
            found["What changes" if self._before is not None else "Travel"] = self._change()
            found["Still badly served"] = self._left_out()
        if "robust" in self._plan.details:
            found["In other futures"] = self._futures()
        return found | {"How good it is": self._quality()}

    def figures(self) -> list[tuple[str, str, str]]:
        """Each headline figure, its meaning, and what to compare it with."""
        plan = self._plan
        new, closed = len(plan.selected), len(plan.closed)
        shown = [(f"{new:,}", f"new site{'s' * (new != 1)}", "")]
        if closing := closed and not new:
            shown = [(f"{closed:,}", "site closes" if closed == 1 else "sites close", "")]
        if not self.travels:
            return [*shown, (number(plan.value), plan.objective.replace("_", " "), "")]
        same = self._scene.same_people
        for key, meaning in (("mean", "average trip"), ("max", "longest trip")):
            today = ""
            if same is not None and math.isfinite(same.loc[key, "before"]):
                old, now = (self._cost(same.loc[key, state]) for state in ("before", "after"))
                today = f"for the same {self.noun}: {old} today, {now} with the plan"
            elif same is None and plan.baseline is not None and math.isfinite(plan.baseline[key]):
                today = f"{self._cost(plan.baseline[key])} today"
            shown.append((self._cost(plan.metrics[key]), meaning, today))
        if self._before is not None:
            rows, change = self._after < self._before, "closer to a site"
            if closing:
                rows, change = self._after > self._before, "further from a site"
            elif self._scene.today.get("no_room"):
                rows, change = self._served & np.isinf(self._before), "newly served"
            shown.insert(2, (percent(self._share(rows)), f"of {self.noun} {change}", ""))
        return shown

    def _cost(self, value: float) -> str:
        return cost(value, self._plan.unit)

    def _share(self, rows: np.ndarray) -> float:
        return float(self._weight[rows].sum() / self._weight.sum())

    def _who(self, rows: np.ndarray) -> str:
        return self._many(self._weight[rows].sum())

    def _many(self, weight: float) -> str:
        share = percent(weight / self._weight.sum())
        if self.counts_people:
            return f"{'1 person' if round(weight) == 1 else f'{weight:,.0f} people'} ({share})"
        return f"{share} of the demand"

    def _where(self) -> str:
        scene, plan = self._scene, self._plan
        new, existing = np.flatnonzero(scene.new), int((~scene.new).sum())
        if plan.closed and not len(new):
            stay = "One stays" if existing == 1 else f"{existing:,} stay"
            return f"{self._closing()} {stay} open, and none is added."
        text = f"Open {count(len(new), 'new site')}" if len(new) else "Open no new site"
        if existing:
            text += f", beside the {existing:,} that exist" if existing > 1 else ", beside the one"
            text += " already open" * (existing == 1)
        if 0 < len(new) <= _MOST_NAMED:
            new = new[np.argsort(np.array(scene.phases)[new], kind="stable")]
            streets = self._places.streets(scene.site_xy[new])
            near = []
            for site, name, street in zip(
                new, site_labels(scene.open_sites.iloc[new]), streets, strict=True
            ):
                asides = [f"phase {scene.phases[site]}"] * bool(scene.phases[site])
                asides += [f"near {street}"] * bool(street)
                near.append(f"{name} ({', '.join(asides)})" if asides else name)
            text += f": {listed(near)}"
        elif len(new):
            text += ". They are listed below"
        return f"{text}. {self._closing()}" if plan.closed else f"{text}."

    def _closing(self) -> str:
        names = site_labels(self._plan.candidates.iloc[self._scene.closed_rows])
        text = f"Close {count(len(names), 'existing site')}"
        return f"{text}: {listed(names)}." if len(names) <= _MOST_NAMED else f"{text}."

    def _today(self) -> str:
        """What the capacities mean for today's figures."""
        today = self._scene.today
        if no_room := today.get("no_room"):
            weight = f", or {number(no_room)} in all" * (not self.counts_people)
            return (
                f"The existing sites have no room for {self._many(no_room)}{weight}. Today's "
                "travel figures are for the rest."
            )
        if full := len(today.get("overloaded", ())):
            return (
                f"{count(full, 'existing site')} {'is' if full == 1 else 'are'} over capacity, by "
                f"{number(today['overload'])} in all. Today's figures take no account of that."
            )
        if "no_room" in today:
            return "Today's figures also keep the existing sites within their capacities."
        return ""

    def _change(self) -> str:
        metrics, before, after = self._plan.metrics, self._before, self._after
        radius = self._plan.details.get("radius")
        reach = ""
        if isinstance(radius, int | float):
            reach = f" The trip is at most {self._cost(radius)} for {self._who(after <= radius)}"
            today = "" if before is None else percent(self._share(before <= radius))
            reach += f", against {today} today." if today else "."
        if before is None:
            return (
                f"The average trip is {self._cost(metrics['mean'])}, and half of all trips are "
                f"{self._cost(metrics['median'])} or less.{reach}"
            )
        both = self._served & np.isfinite(before)
        newly, lost = self._served & ~both, ~self._served & np.isfinite(before) & (self._weight > 0)
        parts = []
        if both.any():
            old, new = (np.average(c[both], weights=self._weight[both]) for c in (before, after))
            text = f"stays at {self._cost(new)}"
            if not math.isclose(old, new):
                way, word = ("falls", "shorter") if new < old else ("rises", "longer")
                text = f"{way} from {self._cost(old)} to {self._cost(new)}"
                text += f", which is {percent(abs(new - old) / old)} {word}" if old else ""
            among = " of those who are served today" * bool(newly.any())
            among = " of those served both today and with the plan" if lost.any() else among
            parts.append(f"The average trip{among} {text}.")
        for rows, word in (
            (both & (after < before), "shorter"),
            (both & (after > before), "longer"),
        ):
            if rows.any():
                by = np.average(abs(before[rows] - after[rows]), weights=self._weight[rows])
                parts.append(f"It is {word} for {self._who(rows)}, by {self._cost(by)} on average.")
        if newly.any() and self._scene.today.get("no_room"):
            parts.insert(0, f"The plan finds a place for {self._who(newly)} with none today.")
        elif newly.any():
            parts.append(f"A site comes within reach for the first time for {self._who(newly)}.")
        if lost.any():
            parts.append(f"The plan no longer serves {self._who(lost)}.")
        return " ".join(parts) + reach

    def _left_out(self) -> str:
        metrics = self._plan.metrics
        worst = int(self._row[np.argmax(np.where(self._served, self._after, -np.inf))])
        [street] = self._places.streets(self._scene.demand_xy[[worst]])
        origin = f"near {street}" if street else f"block {self._plan.allocation.index[worst]}"
        origin += "" if street else self._places.bearing(worst)
        text = f"The longest trip is {self._cost(metrics['max'])}, from {origin}."
        far = self._served & (self._after > metrics["p90"])
        if far.any():
            limit = self._cost(metrics["p90"])
            text = f"The trip is still over {limit} for {self._who(far)}. {text}"
        lost = ~np.isfinite(self._after) & (self._weight > 0)
        if lost.any():
            rationed = self._plan.details.get("rationed")
            lack = "no place within reach" if rationed else "no route to any site"
            text += f" These figures leave out {self._who(lost)} with {lack}."
        return text

    def _futures(self) -> str:
        table = self._plan.scenarios()
        text = f"The sites were chosen for {count(len(table), 'scenario')}"
        text += f": {listed([*map(str, table.index)])}." if len(table) <= _MOST_NAMED else "."
        regrets = table["regret"][table["best"] != 0].dropna()
        if (table["regret"] < 1e-9).all():
            text += " No better plan was found for any one of them alone."
        elif regrets.any():
            text += (
                f" The plan falls furthest short in {regrets.idxmax()}, by "
                f"{percent(regrets.max())} against the best plan for that alone."
            )
        if self.travels and (unserved := table["unserved"]).max() > unserved.min():
            text += (
                f" The most are left with no site in {unserved.idxmax()}: {number(unserved.max())}."
            )
        return (
            text + " The map and the other figures are for the study as it stands." * self.travels
        )

    def _quality(self) -> str:
        plan = self._plan
        if phases := plan.details.get("phases"):  # the proof is for all of them together
            plan = replace(plan, gap=phases["gap"], status=phases["status"])
        rules = [x for x in plan.description.split("; ")[2:] if not x.endswith(" allocation")]
        among = f"the {count(len(self._scene.candidates), 'candidate site')}"
        if plan.details.get("must_close") and not plan.selected:
            among = f"the ways to close {count(len(plan.closed), 'site')}"
            rules = [rule for rule in rules if not rule.startswith("Relocate(")]
        if (front := plan.details.get("non_dominated")) is not None:
            return f"{self._aim(False)} {self._trade_off(front, among)}"
        text = self._aim(any(rule.startswith("Bound(") for rule in rules))
        among += " under the study's rules" * bool(rules)
        if (margin := _margin(plan.gap)) is None:
            return f"{text} It is not proven how close this plan is to the best possible."
        if plan.status == "optimal":
            within = f", to within {margin}" * bool(margin)
            return f"{text} This plan is proven the best possible among {among}{within}."
        beat = f"no choice among {among} can beat it" + f" by more than {margin}" * bool(margin)
        if has_unproven_ideals(plan):
            return (
                f"{text} This plan is not proven the best, since each goal is measured against the "
                f"best value found for it alone, and not all of those are proven. By that measure, "
                f"{beat}."
            )
        if not margin:
            return f"{text} Its measure rests on values that are not proven, but by it {beat}."
        return f"{text} This plan is not proven the best, but {beat}."

    def _aim(self, bounded: bool) -> str:
        plan, details = self._plan, self._plan.details
        extreme = "lowest" if plan.sense == "min" else "highest"
        name = "total of the study's own score for each trip"
        name = name if plan.objective == "trip_sum" else plan.objective
        aim = AIMS.get(plan.objective, f"the {extreme} {name}")
        if plan.objective == "robust":
            inner = details["robust"]["objective"]
            aim = AIMS.get(inner, f"the best {heading(inner).lower()}")
            aim = _OVER_SCENARIOS[details["robust"]["kind"]].format(aim)
        if phases := details.get("phases"):
            aim += f", taken over all {len(phases['table'])} phases"
        text = f"The aim is {aim}{', within limits on other goals' * bounded}."
        if many := details.get("must_close"):
            text += f" Exactly {count(many, 'existing site')} must close."
        if "min_load" in details:
            least = details["min_load"]
            load = "its own least load" if least is None else f"a load of {number(least)} or more"
            text += f" Each new site must have {load}."
        return text

    def _trade_off(self, front: dict[str, Any], among: str) -> str:
        limits = [
            f"{heading(label).lower()} at {'most' if limit['sense'] == 'min' else 'least'} "
            + number(limit["value"])
            for label, limit in front["limits"].items()
        ]
        if front["proven"]:
            text = f"This plan is non-dominated: no choice among {among}"
        else:
            text = "This plan is not proven non-dominated, but none of the plans found"
        text += " is better on one goal without being worse on another."
        if limits:
            text += f" Its limits on the other goals are {listed(limits)}."
        if margin := _margin(self._plan.gap):
            text += f" Within them, no choice can beat it on its aim by more than {margin}."
        return text


def _margin(gap: float | None) -> str | None:
    """The gap, rounded up since "at most" is a promise. Empty for none; None if unknown."""
    if gap is None or not gap < 1:  # a bound of 0 gives 100%, which says nothing
        return None
    if gap < 1e-9:
        return ""
    step = 10.0 ** (math.floor(math.log10(max(100 * gap, 0.01))) - 1)
    return f"{max(math.ceil(100 * gap / step - 1e-9) * step, 0.01):.4g}%"
