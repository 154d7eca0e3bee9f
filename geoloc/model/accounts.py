"""Work out a plan's tables and measures from its sites, whatever solver chose them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoloc.errors import InputError, some
from geoloc.model.base import Rule, limits_of
from geoloc.model.goals import Goal, achieved, by_row, market_of
from geoloc.model.gravity import shares
from geoloc.model.inequality import travel_measures
from geoloc.model.problem import Problem
from geoloc.model.rules.service import Bound, Capacity, MinLoad, Within
from geoloc.model.rules.sites import SiteRule
from geoloc.model.structure import TOLERANCE, Loads
from geoloc.model.task import Task
from geoloc.model.trial import Flows, Trial
from geoloc.model.values import per_row

_OUR_COLUMNS = ("role", "load", "mean_cost", "max_cost")


class Trips(NamedTuple):
    """The parts of every demand row, in order of row. Rows and sites are positions.

    A row's shares add up to 1. A part that is unserved has site -1 and an infinite cost.
    """

    row: np.ndarray
    site: np.ndarray
    share: np.ndarray
    cost: np.ndarray

    @classmethod
    def whole(cls, site: np.ndarray, cost: np.ndarray) -> Trips:
        return cls(np.arange(len(site)), site, np.ones(len(site)), cost)

    def only(self, parts: np.ndarray) -> Trips:
        return Trips(*(column[parts] for column in self))

    def updated(self, other: Trips) -> Trips:
        """With the rows that `other` has taken from there."""
        kept = self.only(~np.isin(self.row, other.row))
        both = Trips(*map(np.concatenate, zip(kept, other, strict=True)))
        return both.only(np.argsort(both.row, kind="stable"))

    def mean_cost(self) -> np.ndarray:
        """Of each row's served parts; inf if it has none."""
        served = self.site >= 0
        share = np.bincount(self.row, self.share * served)
        spent = np.bincount(self.row, self.share * np.where(served, self.cost, 0.0))
        return np.divide(spent, share, out=np.full(len(share), np.inf), where=share > 0)


class Today(NamedTuple):
    """How the existing sites serve ``task.rows`` within their capacities.

    Attributes
    ----------
    trips
        None if that could not be worked out, and then `note` says why.
    no_room, no_room_if_split
        The weight that is left out for lack of room, and what it would be if rows could be split.
    """

    trips: Trips | None
    no_room: float = 0.0
    no_room_if_split: float = 0.0
    note: str = ""


def trips_in(task: Task, trial: Trial) -> Trips:
    """A plan's trips. Rows that do not count go to their nearest site, as all do under gravity."""
    trips = Trips.whole(*trial._nearest_of_all)
    if trial._flows is not None:
        row, site, share = trial._flows
        own = Trips(task.rows[row], site, share, trial._flow_cost)
        return trips.updated(own.only(share > 0))
    if trial._assigned is not None:
        return trips.updated(Trips(task.rows, trial.site, np.ones(len(task.rows)), trial.cost))
    return trips


def account(
    task: Task, trial: Trial, today: Today | None, details: dict[str, Any], goals: list[Goal]
) -> dict[str, Any]:
    """The fields of `Plan` that follow from the open sites and the allocation.

    Without `today`, people use the existing sites whatever their capacities.
    """
    problem, ids = task.problem, task.problem.sites.index
    chosen, weight = np.flatnonzero(trial.open), problem._weight
    trips = trips_in(task, trial)
    site, nearest = _main_sites(trial), trial._nearest_of_all[1]
    labels = np.append(ids.to_numpy(object), np.array([None]))[site]
    allocation = pd.DataFrame({"cost": trips.mean_cost(), "weight": weight}, problem.demand.index)
    allocation.insert(
        0, "site", pd.Series(labels, allocation.index, object if None in labels else ids.dtype)
    )

    load, spent, furthest = _by_site(trips, weight, len(ids))
    if task.gravity is not None and len(chosen):
        share = shares(task.gravity._log_pull(problem, chosen))
        travel = share * np.where(share > 0, problem._block(chosen), 0.0)
        allocation["expected_cost"] = np.where(site >= 0, travel.sum(axis=1), np.inf)
        load[chosen], spent[chosen] = weight @ share, weight @ travel
    sites, notes = _without_clashes(problem.sites.iloc[chosen])
    sites = sites.assign(
        role=np.where(task.existing[chosen], "existing", "new"),
        load=load[chosen],
        mean_cost=spent[chosen] / np.where(load > 0, load, np.nan)[chosen],
        max_cost=furthest[chosen],
    )
    fields = {
        "selected": ids[trial.new].tolist(),
        "closed": ids[task.existing & ~trial.open].tolist(),
        "sites": sites,
        "allocation": allocation,
        "demand": problem.demand,
        "candidates": problem.sites,
        "metrics": pd.Series(dtype=float),
        "details": details | _rule_details(task),
        "unit": problem._unit,
        "problem": problem,
        "_gravity": task.gravity,
    }
    before = None
    if problem._costs is not None:
        fields["metrics"] = metrics = _metrics(trips, weight, load[chosen], nearest)
        fields["_parts"] = _split_rows(task, trips, chosen)
        notes += _notes(task, trips, metrics["detoured_weight"])
        if task.existing.any():
            before = _trial_today(task, today)
            notes += _add_baseline(fields, task, before, today)
    before = before if "baseline" in fields else None
    fields |= _facts(task, goals, trial, before) | {"_goals": achieved(goals, trial, before)}
    return fields | {"warnings": tuple(notes)}


def _main_sites(trial: Trial) -> np.ndarray:
    """Of every demand row."""
    site = trial._nearest_of_all[0].copy()
    if trial._assigned is not None:
        site[trial.rows] = trial.site
    return site


def _trial_today(task: Task, today: Today | None) -> Trial:
    if today is None or today.trips is None:
        return Trial(task, task.existing)
    row, site, share, _ = today.trips.only(np.argsort(today.trips.row, kind="stable"))
    return Trial(task, task.existing, Flows(np.searchsorted(task.rows, row), site, share))


def _facts(task: Task, goals: list[Goal], trial: Trial, before: Trial | None) -> dict[str, Any]:
    """What `row_facts` and `site_facts` give. Of several capacities, the fullest is shown."""
    rows: dict[str, np.ndarray] = {}
    sites: dict[str, np.ndarray] = {"rival": task.rivals}
    shown = np.flatnonzero(trial.open | task.existing | task.rivals)
    if task.matrix is not None:
        states = {"": trial} | ({} if before is None else {"_before": before})
        limit = None
        if limits := capacities_today(task)[0]:
            with np.errstate(invalid="ignore", divide="ignore"):
                fills = [np.fmax(trial._load_of(x.amount) / x.high, 0).max() for x in limits]
            limit = limits[int(np.argmax(fills))]
            sites["capacity"] = limit.high
        for suffix, state in states.items():
            rows |= {name + suffix: x for name, x in by_row(goals, state).items()}
            if limit is not None:
                sites["used" + suffix] = state._load_of(limit.amount)
            if (won := market_of(goals, state)) is not None:
                sites["won" + suffix] = won
        if before is not None:
            rows["site_before"] = _main_sites(before).astype(np.int32)
            sites["load_before"] = before.load
    by_site = pd.DataFrame({name: x[shown] for name, x in sites.items()}, shown)
    return {"_by_row": pd.DataFrame(rows) if rows else None, "_by_site": by_site}


def capacity_rules(task: Task) -> list[Rule]:
    """The rules that cap loads. A `Bound` is a goal for the plan, and no fact about the sites."""
    rules = [rule for rule in task.rules if not isinstance(rule, Bound | Within | SiteRule)]
    return [rule for rule in rules if _caps(rule, task)]


def _caps(rule: Rule, task: Task) -> list[Loads]:
    forms = limits_of(rule, task)
    return [form for form in forms if isinstance(form, Loads) and np.isfinite(form.high).any()]


def capacities_today(task: Task) -> tuple[list[Loads], np.ndarray]:
    """The limits on today's loads, and the mask of existing sites whose capacity is not given.

    A plan needs no capacity for a site that it must close. If there is none, today has no limit.
    """
    sites, limits = task.problem.sites, []
    unknown = np.zeros(len(sites), bool)
    for rule in capacity_rules(task):
        for form in _caps(rule, task):
            high = np.zeros(len(sites)) + form.high
            closing = task.existing & ~task.allowed
            for site in np.flatnonzero(closing) if isinstance(rule, Capacity) else ():
                assert isinstance(rule, Capacity)
                one = np.arange(len(sites)) == site
                try:
                    given = per_row(sites, rule.column, "", "sites", needed=one, infinite=True)
                    high[site] = given[site]
                except InputError:
                    high[site], unknown[site] = np.inf, True
            limits.append(replace(form, low=0.0, high=high))
    return limits, unknown


def _add_baseline(
    fields: dict[str, Any], task: Task, trial: Trial, today: Today | None
) -> list[str]:
    """Add today's figures to the fields, and return the warnings about them."""
    problem, old = task.problem, np.flatnonzero(task.existing)
    weight = problem._weight
    if today is not None and today.trips is None:
        return [f"The plan is not compared with today. {today.note}"]
    trips, (limits, unknown) = trips_in(task, trial), capacities_today(task)
    notes = []
    if today is not None and today.trips is not None:
        fields["_parts_before"] = _split_rows(task, trips, old)
        fields["details"]["today"] = {"no_room": today.no_room}
        notes += _no_room(task, today)
    elif limits:
        over = [np.maximum(trial._load_of(one.amount) - one.high, 0.0)[old] for one in limits]
        excess = max(over, key=lambda each: each.sum())
        excess[excess <= TOLERANCE * excess.max(initial=1.0)] = 0.0
        full = problem.sites.index[old][np.argsort(-excess, kind="stable")][: (excess > 0).sum()]
        fields["details"]["today"] = {"overload": float(excess.sum()), "overloaded": full.tolist()}
        if len(full):
            notes.append(
                f"Today, {len(full):,} of the {len(old):,} existing sites are over capacity, by "
                f"{excess.sum():,.7g} in all: {some(full)}. People choose their own site, so "
                "today's figures still count them as served there."
            )
    if unknown.any():
        notes.append(
            f"Existing sites {some(problem.sites.index[unknown])} have no capacity given, so "
            "today's figures put no limit on them. Give theirs for a fair comparison."
        )
    load = _by_site(trips, weight, len(task.existing))[0] if task.gravity is None else trial.load
    fields["allocation"]["cost_before"] = trips.mean_cost()
    fields["baseline"] = _metrics(trips, weight, load[old], trial._nearest_of_all[1])
    return notes


def _no_room(task: Task, today: Today) -> list[str]:
    if not today.no_room:
        return []
    share = today.no_room / task.problem._weight.sum()
    text = (
        f"Today's sites have no room for a weight of {today.no_room:,.7g} ({share:.1%}), which "
        "today's travel figures leave out."
    )
    if today.no_room_if_split < today.no_room * (1 - 1e-3):
        rest = f"{today.no_room_if_split:,.7g}" if today.no_room_if_split else "nobody"
        text += f" That is the best fit found for whole rows; split rows would leave out {rest}."
    return [text]


def _split_rows(task: Task, trips: Trips, sites: np.ndarray) -> pd.DataFrame | None:
    """What a `Plan` keeps of the rows that are split, with sites as positions among these."""
    if task.allocation != "split":
        return None
    parts = trips.only(np.bincount(trips.row)[trips.row] > 1)
    places = np.where(parts.site >= 0, np.searchsorted(sites, parts.site), -1)
    return pd.DataFrame(parts._replace(site=places)._asdict())


def _rule_details(task: Task) -> dict[str, Any]:
    """What a report needs to word the rules that change its question."""
    details: dict[str, Any] = {"rationed": True} if task.rationed else {}
    if task.relocate is not None:
        details["must_close" if task.relocate.exactly else "may_close"] = int(task.relocate.count)
    if rules := task.rules_of(MinLoad):
        least = np.max([rule._least(task) for rule in rules], axis=0)[task.allowed & ~task.existing]
        details["min_load"] = float(least[0]) if len(set(least)) == 1 else None
    return details


def _by_site(
    trips: Trips, weight: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's load, weighted travel and longest trip."""
    row, site, share, cost = trips.only((trips.site >= 0) & (weight[trips.row] > 0))
    weight = weight[row] * share
    furthest = np.full(count, np.nan)
    np.fmax.at(furthest, site, cost)
    load, spent = (np.bincount(site, x, count).astype(float) for x in (weight, weight * cost))
    return load, spent, furthest


def _metrics(trips: Trips, weight: np.ndarray, load: np.ndarray, nearest: np.ndarray) -> pd.Series:
    load, weight = load if len(load) else np.zeros(1), weight[trips.row] * trips.share
    extra = {
        "detoured_weight": weight[(trips.cost > nearest[trips.row]) & (trips.site >= 0)].sum(),
        "load_min": load.min(),
        "load_mean": load.mean(),
        "load_max": load.max(),
    }
    return pd.concat([travel_measures(trips.cost, weight), pd.Series(extra, dtype=float)])


def _without_clashes(sites: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    names = {}
    for name in _OUR_COLUMNS:
        if name in sites.columns:
            names[name] = f"{name}_input"
            while names[name] in sites.columns:
                names[name] += "_"
    notes = [f"The sites' own column {old!r} is kept as {new!r}." for old, new in names.items()]
    return sites.rename(columns=names), notes


def unreachable_note(problem: Problem) -> str:
    """The warning on rows with no route to any site; empty if there are none."""
    if problem._costs is None or problem._reachable.all():
        return ""
    reason = "can reach no site at all, and are left out of the objective"
    return _rows_note(problem, ~problem._reachable, reason)


def _rows_note(problem: Problem, rows: np.ndarray, reason: str) -> str:
    weight = problem._weight[rows].sum()
    weight = round(weight) if weight >= 100 else float(f"{weight:.4g}")
    return (
        f"{rows.sum():,} demand rows, of weight {weight:,.10g}, "
        f"{reason}: {some(problem.demand.index[rows])}."
    )


def _notes(task: Task, trips: Trips, detoured: float) -> list[str]:
    problem, notes = task.problem, list[str]()
    lost = np.bincount(trips.row, trips.share * (trips.site < 0))
    whole = np.bincount(trips.row, trips.site >= 0) == 0
    notes += filter(None, [unreachable_note(problem)])
    if (rows := problem._reachable & whole).any():
        notes.append(_rows_note(problem, rows, "are served by no open site"))
    if (rows := ~whole & (lost > 0)).any():
        notes.append(
            f"{rows.sum():,} demand rows are served only in part, which leaves out a weight of "
            f"{(problem._weight * lost)[rows].sum():,.7g}: {some(problem.demand.index[rows])}."
        )
    if detoured:
        notes.append(
            f"{str(task.allocation).capitalize()} allocation sends a weight of {detoured:,.10g} "
            f"({detoured / task.weight.sum():.1%}) past its nearest open site."
        )
    return notes
