"""Who gains and who loses: each trip under a plan, beside today's."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geoloc.model.accounts import Trips

if TYPE_CHECKING:
    from geoloc.model.plan import Plan

OUTCOMES = ("shorter", "longer", "same", "newly_served", "no_longer_served", "never_served")
_SLIVER = 1e-9  # of a row; less comes from rounding


class Changes(NamedTuple):
    """The parts of each demand row that have the same trips today and with the plan."""

    row: np.ndarray
    share: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @property
    def outcome(self) -> np.ndarray:
        """Each part's position in `OUTCOMES`."""
        had, has = np.isfinite(self.before), np.isfinite(self.after)
        cases = [~had & ~has, ~has, ~had, self.after < self.before, self.after > self.before]
        return np.select(cases, [5, 4, 3, 0, 1], 2)

    @property
    def both(self) -> np.ndarray:
        """Which parts are served today and with the plan."""
        return np.isfinite(self.before) & np.isfinite(self.after)

    @property
    def change(self) -> np.ndarray:
        """How much longer each trip gets; 0 unless it is made in both."""
        return np.subtract(self.after, self.before, out=np.zeros(len(self.row)), where=self.both)


def trips_of(plan: Plan) -> Trips:
    """The trips that a plan's metrics count, with sites as positions in ``plan.sites``."""
    place = {site: position for position, site in enumerate(plan.sites.index)}
    codes, sites = pd.factorize(plan.allocation["site"])
    site = np.array([*(place[one] for one in sites), -1])[codes]
    return _with_parts(Trips.whole(site, plan.allocation["cost"].to_numpy(float)), plan._parts)


def _with_parts(trips: Trips, parts: pd.DataFrame | None) -> Trips:
    return trips if parts is None else trips.updated(Trips(*(parts[x].to_numpy() for x in parts)))


def changes_of(plan: Plan) -> Changes:
    """Each trip beside today's, which is inf without a baseline.

    Nothing says who is who within a split row, so its trips are matched from shortest to longest.
    """
    rows = plan.allocation.reindex(columns=["cost_before", "cost"], fill_value=np.inf)
    costs, ends = [], []
    for name, parts in zip(rows, (plan._parts_before, plan._parts), strict=True):
        trips = Trips.whole(np.zeros(len(rows), int), rows[name].to_numpy(float))
        if plan._parts is None:
            costs.append(trips.cost)
            continue
        trips = _with_parts(trips, parts)
        row, _, share, cost = trips.only(np.lexsort((trips.cost, trips.row)))
        # On a line where row i runs from i to i + 1, each part ends here.
        end = row + np.minimum(pd.Series(share).groupby(row).cumsum().to_numpy(), 1.0)
        ends.append(np.where(np.diff(row, append=len(rows)) > 0, row + 1, end))
        costs.append(cost)
    if not ends:
        return Changes(trips.row, trips.share, *costs)
    cuts = np.union1d(*ends)
    share = np.diff(cuts, prepend=0.0)
    cuts, share = cuts[share > _SLIVER], share[share > _SLIVER]
    before, after = (cost[end.searchsorted(cuts)] for cost, end in zip(costs, ends, strict=True))
    return Changes(np.ceil(cuts).astype(int) - 1, share, before, after)


def serves_others(plan: Plan) -> bool:
    """Whether the plan serves anyone who is not served today, or the other way round."""
    if plan.baseline is None:
        return False
    row, _, before, after = changes_of(plan)
    counts = plan.allocation["weight"].to_numpy(float)[row] > 0
    return bool((np.isinf(before) != np.isinf(after))[counts].any())


def row_changes(plan: Plan) -> pd.DataFrame:
    """The frame of `Plan.changes`, with a line for each demand row."""
    parts, rows = changes_of(plan), plan.allocation
    outcome, both = parts.outcome, np.bincount(parts.row, parts.share * parts.both)
    change = np.bincount(parts.row, parts.share * parts.change) / np.where(both > 0, both, np.nan)
    votes = np.zeros((len(rows), len(OUTCOMES)))
    np.add.at(
        votes, (parts.row, outcome), parts.share * np.where(np.isin(outcome, (2, 5)), 1e-12, 1)
    )
    table = rows[["weight", "site", "cost_before", "cost"]].assign(
        change=change, outcome=pd.Categorical.from_codes(votes.argmax(axis=1), pd.Index(OUTCOMES))
    )
    ids = np.append(plan.candidates.index.to_numpy(object), np.array([None]))
    known = plan._by_row is not None and "site_before" in plan._by_row
    before = ids[plan._by_row["site_before"]] if known else None  # type: ignore[index]
    table.insert(1, "site_before", pd.Series(before, table.index, object))
    return table


def tally(parts: Changes, weight: np.ndarray) -> pd.Series:
    """The weight with each outcome, and how travel changes for those who are served in both."""
    weight, outcome = weight[parts.row] * parts.share, parts.outcome
    counts = np.bincount(outcome, weight, len(OUTCOMES))

    def mean(values: np.ndarray, among: np.ndarray) -> float:
        total = weight[among].sum()
        return float(weight[among] @ values[among] / total) if total else np.nan

    both, change = parts.both, parts.change
    figures = {
        "mean_before": mean(parts.before, both),
        "mean_after": mean(parts.after, both),
        "mean_change": mean(change, both),
        "mean_saved": mean(-change, outcome == 0),
        "mean_added": mean(change, outcome == 1),
        "max_added": change[weight > 0].max(initial=0.0),
    }
    return pd.Series({"weight": weight.sum(), **dict(zip(OUTCOMES, counts, strict=True))} | figures)


def displaced(plan: Plan) -> dict[int, tuple[pd.Series, pd.Series]]:
    """For each closed site, by its position in ``plan.candidates``: the `tally` of those it serves
    today, and the weight of them that goes to each open site, by its position in ``plan.sites``.
    """
    if not plan.closed or plan._by_row is None or "site_before" not in plan._by_row:
        return {}
    ids, rows = plan.candidates.index, plan.allocation
    closed = np.flatnonzero(ids.isin(plan.closed))
    today = Trips.whole(plan._by_row["site_before"].to_numpy(), rows["cost_before"].to_numpy())
    if (split := plan._parts_before) is not None:
        stay = ids.isin(plan.sites.index[plan.sites["role"] != "new"])
        existing = np.append(np.union1d(closed, np.flatnonzero(stay)), -1)
        today = _with_parts(today, split.assign(site=existing[split["site"]]))
    after, parts, weight = trips_of(plan), changes_of(plan), rows["weight"].to_numpy(float)
    after = after.only(after.site >= 0)
    goes = sparse.csr_array((after.share, (after.row, after.site)), (len(rows), len(plan.sites)))
    found = {}
    for site in closed.tolist():
        own = weight * np.bincount(today.row, today.share * (today.site == site), len(rows))
        takers = pd.Series(own @ goes).sort_values(ascending=False, kind="stable")
        found[site] = tally(parts, own), takers[takers > 0]
    return found
