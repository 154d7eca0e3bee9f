"""The report's sections on the sites, travel, equity and the criteria."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from geoloc.present import colours
from geoloc.present.context import Context
from geoloc.present.report.parts import Column, Section, Table, bars
from geoloc.present.report.places import Places
from geoloc.present.scene import Scene, site_labels
from geoloc.present.wording import (
    MISSING,
    band_labels,
    cost,
    count,
    heading,
    number,
    percent,
    signed,
)

_TRAVEL = {
    "mean": "Average trip",
    "median": "Half travel no more than",
    "p90": "Nine in ten travel no more than",
    "p95": "19 in 20 travel no more than",
    "max": "Longest trip",
}
_EQUITY = {
    "gini": "Gini index (0 is equal trips for all, 1 the most unequal)",
    "absolute_difference": "Average difference between two trips",
    "mean_absolute_deviation": "Average difference from the average trip",
    "range": "Longest trip less the shortest",
}
_MORE_EQUITY = {
    "center": "Longest trip",
    "max_deviation": "Longest trip less the average",
    "sum_max_difference": "Average of each trip's largest difference from another",
    "variance": "Variance",
    "coefficient_of_variation": "Coefficient of variation",
    "schutz": "Schutz index",
}
_UNITLESS = ("gini", "variance", "coefficient_of_variation", "schutz")
_MOST_UNFOLDED = 12


def sites_section(scene: Scene, places: Places, noun: str, travels: bool) -> Section:
    plan = scene.plan
    figures = plan.sites.reindex(columns=["load", "mean_cost", "max_cost"]).astype(float)
    load = figures["load"].fillna(0).to_numpy()

    def table(rows: np.ndarray, title: str, *, folded: bool = False) -> Table:
        rows = rows[np.argsort(-load[rows], kind="stable")]
        near = [street and f"near {street}" for street in places.streets(scene.site_xy[rows])]
        columns = [Column("Site", [scene.labels[row] for row in rows], asides=near)]
        if travels:
            shades = [scene.colours[row] if scene.new[row] else colours.BEFORE for row in rows]
            drawn = bars(load[rows], [number(x) for x in load[rows]], shades, load.max())
            columns.append(Column(f"{noun.capitalize()} served", drawn, "bars"))
            for name, meaning, kind in (
                ("mean_cost", "Average trip", "number"),
                ("max_cost", "Longest trip", "number spare"),
            ):
                trips = [cost(x, plan.unit) for x in figures[name].iloc[rows]]
                columns.append(Column(meaning, trips, kind))
        if any(degrees := places.coordinates(scene.site_xy[rows])):
            columns.append(Column("Latitude, longitude", degrees, "number spare"))
        return Table(columns, title, folded=folded)

    new, existing = np.flatnonzero(scene.new), np.flatnonzero(~scene.new)
    parts = [table(new, "New sites")] if len(new) else []
    if len(existing):
        many = len(existing) > _MOST_UNFOLDED
        title = f"The {count(len(existing), 'existing site')}" if many else "Existing sites"
        parts.append(table(existing, title, folded=many))
    if plan.closed:
        closed = site_labels(plan.candidates.iloc[scene.closed_rows])
        parts.append(Table([Column("Site", closed)], "Closed sites"))
    if not travels:
        return Section("sites", "Sites", parts=parts)
    text = f"A site's load is the {'number of ' * (noun == 'people')}{noun} that it serves."
    if len(load) > 1:
        text += (
            f" The busiest is {scene.labels[int(load.argmax())]}, with {number(load.max())}. The "
            f"average load is {number(load.mean())}, and the smallest {number(load.min())}."
        )
    if "expected_cost" in plan.allocation:
        text += " Each block shares its visits among the sites; the map shows its nearest."
    if split := len(np.unique(scene.shared_trips.row)):
        text += (
            f" {count(split, 'block')} {'is' if split == 1 else 'are'} split, and each part counts "
            "where it goes. The map colours a block by its main site, with a line for each part."
        )
    return Section("sites", "Sites and their loads", text, parts)


def travel_section(scene: Scene, noun: str) -> Section:
    plan, edges = scene.plan, scene.trip_bands
    row, part, before, after = scene.changes
    weight = plan.allocation["weight"].to_numpy(float)[row] * part
    states = {"cost_before": colours.BEFORE, "cost": colours.AFTER}
    trips = {"cost_before": before} if "cost_before" in plan.allocation else {}
    trips["cost"] = after
    labels, shares = [*band_labels(edges, plan.unit), scene.unserved_label()], {}
    for name, values in trips.items():
        band = np.searchsorted(edges, values.clip(0), "right") - np.isfinite(values)
        shares[name] = np.bincount(band, weight, len(labels)) / weight.sum()
    if not any(share[-1] for share in shares.values()):
        labels, shares = labels[:-1], {name: share[:-1] for name, share in shares.items()}
    top = max(share.max() for share in shares.values())
    drawn = [
        bars(share, [percent(x) for x in share], [states[name]] * len(share), top)
        for name, share in shares.items()
    ]
    paired = [[bar for [bar] in row] for row in zip(*drawn, strict=True)]
    compared = len(trips) > 1
    columns = [Column("Trip", labels, "label"), Column(f"Share of {noun}", paired, "bars")]
    key = "Today is above, in grey. The plan is below, in blue." * compared
    spread = Table(columns, remark=key, look="spread")
    name = "Travel before and after" if compared else "Travel"
    return Section("travel", name, parts=[spread, _measures(scene, _TRAVEL)], paired=True)


def _compared(scene: Scene) -> pd.DataFrame | None:
    """Before and after, for the same people."""
    if scene.same_people is not None or scene.plan.baseline is None:
        return scene.same_people
    return scene.plan.before_after()


def equity_section(scene: Scene) -> Section:
    text = "These measure how unequal the trips are. Lower is fairer."
    table = _compared(scene)
    if table is not None and math.isfinite(change := round(table.loc["gini", "change"], 3)):
        verdict = (
            "more equal than" if change < 0 else "less equal than" if change else "as equal as"
        )
        text += f" By the Gini index, trips under the plan are {verdict} today's"
        text += "." if scene.same_people is None else ", for those who are served in both."
    more = _measures(scene, _MORE_EQUITY, "Six more measures", folded=True)
    return Section("equity", "Equity", text, [_measures(scene, _EQUITY), more])


def _measures(
    scene: Scene, names: dict[str, str], title: str = "", *, folded: bool = False
) -> Table:
    def texts(figures: Any) -> list[str]:
        return [cost(figures[key], "" if key in _UNITLESS else plan.unit) for key in names]

    def change(old: float, new: float) -> str:
        return signed(new / old - 1) if old and math.isfinite(old) else MISSING

    plan, columns, remark = scene.plan, [Column("Measure", list(names.values()))], ""
    if (table := _compared(scene)) is None:
        columns.append(Column("With the plan", texts(plan.metrics), "number"))
    else:
        before, after = table["before"], table["after"]
        columns.append(Column("Today", texts(before), "number"))
        columns.append(Column("With the plan", texts(after), "number"))
        columns.append(Column("Change", [change(before[k], after[k]) for k in names], "number"))
    if (same := scene.same_people) is not None:
        columns.append(Column("All whom the plan serves", texts(plan.metrics), "number spare"))
        share = percent(same.loc["total_weight", "after"] / plan.metrics["total_weight"])
        remark = f"The comparison is for the {share} who are served both today and with the plan."
    return Table(columns, title, remark, folded=folded)


def criteria_section(scene: Scene, context: Context) -> Section:
    surface = context.surface
    weights = (context.weights if surface is None else surface).weights
    weights = weights.sort_values(ascending=False, kind="stable")
    blue = [colours.AFTER] * len(weights)
    how = []
    text = ""
    if (judged := context.weights) is not None:
        text = " ".join([f"The weights were set by {judged.method}.", *judged._notes()])
    parts = []
    if surface is not None:
        about = surface.criteria.loc[weights.index]
        how = (about["measure"].map(heading) + ". Score: " + about["scoring"] + ".").tolist()
        text = (
            f"The ground was scored from 0 to 1 on each criterion, in squares of "
            f"{cost(surface.cell_size, 'm')}. Suitability is the weighted sum. {text}"
        )
        classes = surface.classes
        ramp, shares = colours.class_colours(len(classes)), classes["share"]
        ground = bars(shares, [*map(percent, shares)], ramp, shares.max())
        listing = [Column("Class", classes["label"].tolist())]
        listing.append(Column("Share of the ground", ground, "bars"))
        parts.append(Table(listing, "The suitability classes", folded=True, look="spread"))
    sites = scene.open_sites[scene.new]
    scores = sites.filter(["suitability", *(f"score_{name}" for name in weights.index)])
    if scores.size:
        listing = [Column("Site", [scene.labels[row] for row in np.flatnonzero(scene.new)])]
        for name, values in scores.apply(pd.to_numeric, errors="coerce").items():
            texts = [MISSING if pd.isna(value) else f"{value:.2f}" for value in values]
            listing.append(Column(heading(str(name).removeprefix("score_")), texts, "number"))
        parts.insert(0, Table(listing, "How the new sites score"))
    columns = [
        Column("Criterion", [heading(name) for name in weights.index], asides=how),
        Column("Weight", bars(weights, [*map(percent, weights)], blue, weights.max()), "bars"),
    ]
    return Section("criteria", "Criteria and weights", text, [Table(columns), *parts])
