"""Choose sites."""

from __future__ import annotations

from typing import Any

from . import parameters as p
from . import travel
from .algorithm import PLAN_OUTPUTS, Algorithm
from .form import Form

_OBJECTIVES = {
    "total_cost": "Least travel on average (p-median)",
    "coverage": "Most people within the limit (maximal covering)",
    "site_count": "Fewest sites with everyone within the limit (set covering)",
    "max_cost": "Shortest worst trip (p-center)",
    "kolm_pollak": "Short trips, fairly shared (Kolm-Pollak)",
    "attendance": "Most visits, which fall to none at the limit",
    "market_share": "Largest share against competitors (Huff)",
}
_LIMITED = ("coverage", "site_count", "attendance")
_COSTS = {"time": "Minutes", "distance": "Metres"}
_ALLOCATIONS = {
    None: "The nearest site; with capacities, as the plan assigns them",
    "nearest": "Always the nearest site",
    "split": "As the plan assigns them, and a block may be split",
}
_CAPACITY = "site_capacity"
_SPREAD = 1000  # candidates, where there is neither a layer of them nor a surface


class ChooseSites(Algorithm):
    ID, TITLE = "choose_sites", "Choose sites"
    HELP = (
        "Chooses where new sites should go, says who each will serve, and proves how close that "
        "is to the best plan.\n\n"
        "Only the demand is needed. Without candidates or a surface, they are spread over the "
        "ground that the demand covers. Without roads or terrain, trips are straight lines.\n\n"
        "Capacities, a budget and other rules are under Advanced. A candidate whose field "
        "'status' is 'required' or 'forbidden' is treated so.\n\n"
        "The folder gets a report, a GeoPackage, and a study file that repeats the run."
    )
    OUTPUTS = (*PLAN_OUTPUTS, "ISOCHRONES", "TRAVEL_TIME")

    def inputs(self) -> list[Any]:
        unit = "In minutes or metres, as trips are measured."
        return [
            *travel.demand_inputs(),
            p.layer("EXISTING", "Existing sites", "They stay open, and give today's figures."),
            p.layer("CANDIDATES", "Candidates: a layer", "Points or parcels."),
            p.raster("SURFACE", "Candidates: or a suitability surface", "Higher is better."),
            *travel.travel_inputs(),
            p.choice("COST", "Measure trips in", _COSTS, "Straight lines are always metres."),
            p.choice("OBJECTIVE", "Objective", _OBJECTIVES, ""),
            p.number("COUNT", "Number of new sites", "", "p", default=5, whole=True),
            p.number("LIMIT", "The limit, for objectives that name one", unit, "radius"),
            *p.advanced(
                p.number("WITHIN", "Rule: everyone within", unit),
                p.number("SHARE", "Rule: or only this per cent of them", "", "share", most=100),
                p.number("CAPACITY", "Rule: capacity of a site", "For those with none in a field."),
                p.field("CAPACITY_FIELD", "Capacity field of the candidates", "CANDIDATES", ""),
                p.field(
                    "EXISTING_CAPACITY_FIELD", "Capacity field of existing sites", "EXISTING", ""
                ),
                p.choice("ALLOCATION_RULE", "People go to", _ALLOCATIONS, "", "allocation"),
                p.number("MIN_LOAD", "Rule: least load of a new site", ""),
                p.number(
                    "SPACING", "Rule: least distance between sites (m)", "In a straight line."
                ),
                p.number("BUDGET", "Rule: budget", "For the new sites together."),
                p.field("PRICE_FIELD", "Price field of the candidates", "CANDIDATES", ""),
                p.number("RELOCATE", "Rule: existing sites that may move", "", whole=True),
                p.layer("COMPETITORS", "Competitors", "For the largest share."),
                p.text("NAME", "Title", "Of the report and the group of layers."),
                p.field("CANDIDATES_ID", "Id field of the candidates", "CANDIDATES", ""),
                p.field("EXISTING_ID", "Id field of existing sites", "EXISTING", ""),
                p.layer(
                    "AREA", "Draw candidates within", "By default the demand's ground.", p.POLYGONS
                ),
                p.number("CANDIDATE_COUNT", "Candidates to draw", "", "count", whole=True, least=1),
                p.number(
                    "TOP_CLASSES",
                    "Classes of the surface to draw from",
                    "The best 3 of 6 by default. A layer of candidates is kept whole without it.",
                    "top_classes",
                    whole=True,
                    least=1,
                    most=6,
                ),
                p.number(
                    "TIME_LIMIT", "Time limit (s)", "For the search.", "time_limit", default=60
                ),
                p.number(
                    "TOLERANCE", "Stop once proven within (%)", "", "gap", default=0.01, most=100
                ),
            ),
            *travel.more_demand_inputs(),
            *travel.more_travel_inputs(),
        ]

    def study(self, form: Form) -> dict[str, Any]:
        if not form.has("DEMAND") and not form.has("DEMAND_RASTER"):
            form.refuse("Give {} or {}.", "DEMAND", "DEMAND_RASTER")
        cost = form.choice("COST", _COSTS)
        if cost == "time" and not travel.measures_travel(form):
            reason = "is in minutes, which needs roads or terrain. Add them, or change {}."
            form.needs(False, reason, ["LIMIT", "WITHIN"], "COST")
            form.feedback.pushWarning("There are no roads, so trips are straight lines in metres.")
        model, tables = _model(form), travel.travel(form, cost)
        if cost != "time" and "terrain" in tables:
            form.refuse("A terrain gives minutes. Change {}.", "COST")
        study = {"name": form.text("NAME") or "New sites", "demand": travel.demand(form)}
        study["existing"] = travel.named_rows(form, "EXISTING", "EXISTING_ID", "E")
        study["competitors"] = form.layer("COMPETITORS", "R")
        study |= tables | _candidates(form, study["demand"])
        model["rules"] += _capacity(form, study)
        return study | {"model": model | {"rules": model["rules"] or None}}


def _model(form: Form) -> dict[str, Any]:
    name, limit = form.choice("OBJECTIVE", _OBJECTIVES), form.number("LIMIT")
    if name in _LIMITED and limit is None:
        form.refuse("This objective needs {}.", "LIMIT")
    form.needs(name in _LIMITED, "is not used here. Clear it, or see {}.", ["LIMIT"], "WITHIN")
    if name == "market_share" and not form.has("COMPETITORS"):
        form.refuse("This objective needs {}, under Advanced.", "COMPETITORS")
    form.needs(
        name == "market_share",
        "go with the largest share. Change {}.",
        ["COMPETITORS"],
        "OBJECTIVE",
    )
    fewest = name == "site_count"
    form.needs(not fewest, "is set by {} for this objective. Clear it.", ["WITHIN"], "LIMIT")
    within, share = limit if fewest else form.number("WITHIN"), form.number("SHARE")
    form.needs(within is not None, "goes with {}.", ["SHARE"], "WITHIN")
    form.needs(form.has("BUDGET"), "goes with {}.", ["PRICE_FIELD"], "BUDGET")
    form.needs(form.has("PRICE_FIELD"), "needs {}.", ["BUDGET"], "PRICE_FIELD")
    rules: dict[str, dict[str, Any]] = {
        "within": {"radius": within, "share": share and share / 100},
        "min_load": {"value": form.number("MIN_LOAD")},
        "spacing": {"distance": form.number("SPACING")},
        "budget": {"limit": form.number("BUDGET"), "column": form.text("PRICE_FIELD")},
        "relocate": {"count": form.number("RELOCATE")},
    }
    if fewest:
        form.feedback.pushInfo(f"This objective finds the {form.label('COUNT')} itself.")
    return {
        "objective": name if fewest or limit is None else {"name": name, "radius": limit},
        "p": None if fewest else form.number("COUNT"),
        "rules": [
            {"name": rule} | options
            for rule, options in rules.items()
            if next(iter(options.values())) is not None
        ],
        "allocation": form.choice("ALLOCATION_RULE", _ALLOCATIONS),
        "time_limit": form.number("TIME_LIMIT"),
        "gap": round(form.get("Double", "TOLERANCE") / 100, 12),
    }


def _candidates(form: Form, demand: Any) -> dict[str, Any]:
    own_fields = ["CANDIDATES_ID", "CAPACITY_FIELD", "PRICE_FIELD"]
    form.needs(form.has("CANDIDATES"), "goes with {}.", own_fields, "CANDIDATES")
    drawing = {"count": form.number("CANDIDATE_COUNT"), "top_classes": form.number("TOP_CLASSES")}
    own = travel.named_rows(form, "CANDIDATES", "CANDIDATES_ID")
    if (surface := form.raster("SURFACE")) is not None:
        # Our own scores run from 0 to 1, and stay as they are. Others are stretched to that.
        ours = "suitability" in form.get("RasterLayer", "SURFACE").bandName(1).lower()
        scoring = {"measure": "value", "prefer": "high", "range": [0, 1] if ours else None}
        land = {"cell_size": "as given", "criteria": {"surface": surface | scoring}}
    elif own is None:
        form.feedback.pushWarning(
            "There are no candidates, so they are spread over the ground that the demand covers."
        )
        source = {key: demand.get(key) for key in ("path", "crs", "band", "nodata_value", "unit")}
        scoring = {"measure": "density", "field": demand.get("weight"), "radius": "auto"}
        land = {"cell_size": "auto", "criteria": {"demand": source | scoring | {"prefer": "high"}}}
        drawing = {"count": drawing["count"] or _SPREAD, "top_classes": drawing["top_classes"] or 6}
    else:
        form.needs(False, "goes with {}.", ["CANDIDATE_COUNT", "TOP_CLASSES", "AREA"], "SURFACE")
        return {"candidates": own}
    return {"suitability": land | {"area": form.layer("AREA")}, "candidates": (own or {}) | drawing}


def _capacity(form: Form, study: dict[str, Any]) -> list[dict[str, Any]]:
    """Give both tables of sites one column of capacities, and return the rule."""
    form.needs(
        form.has("EXISTING"), "needs {}.", ["EXISTING_CAPACITY_FIELD", "RELOCATE"], "EXISTING"
    )
    number = form.number("CAPACITY")
    fields = {"candidates": "CAPACITY_FIELD", "existing": "EXISTING_CAPACITY_FIELD"}
    if not any(map(form.has, fields.values())):
        return [] if number is None else [{"name": "capacity", "column": number}]
    for table, name in fields.items():
        if study[table] is None:
            continue
        if (field := form.text(name)) is None and number is None:
            form.refuse("Every site needs a capacity. Give {} or {}.", name, "CAPACITY")
        if number is not None:
            study[table]["fill"] = {field or _CAPACITY: number}
        if field is not None:
            study[table]["compute"] = {_CAPACITY: '"{}"'.format(field.replace('"', '""'))}
    return [{"name": "capacity", "column": _CAPACITY}]
