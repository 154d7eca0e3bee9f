"""What shows the travel under a plan: rasters of time, isochrones and routes."""

from typing import Any

import pandas as pd

from geoloc.model import Plan
from geoloc.present.reach import Reach, time_bands, well_spread
from geoloc.study import schema
from geoloc.study.journal import listening
from geoloc.study.question import drafted
from geoloc.study.stages import ground, travel
from geoloc.study.workspace import Workspace

_ROUTES = 2_000


def reach_of(work: Workspace, plan: Plan) -> Reach:
    """Empty where costs are straight lines or come from a table."""
    study = work.study
    if study.travel_table == "costs" or not len(plan.allocation):
        return Reach()
    on, options, shown = ground.travel(work), travel.trip_options(study), study.trips
    assert on is not None
    every, found = plan.candidates, dict[str, Any]()
    rivals = every.get(schema.COMPETITOR, pd.Series(False, every.index)).isin([True])
    standing = [*plan.sites.index[plan.sites["role"] != "new"], *plan.closed]
    states = {"plan": plan.sites.index, "today": standing}
    # The costs have told of every point that could not be joined as it is.
    with listening(pass_on=False):
        if options["cost"] == "time" and shown.isochrones != []:
            chosen = {name: every.index.isin(ids) & ~rivals for name, ids in states.items()}
            found["times"] = {
                name: on.travel_time(every[mask], **options)
                for name, mask in chosen.items()
                if mask.any()
            }
            trips = plan.allocation["cost"], plan.allocation["weight"]
            found["breaks"] = shown.isochrones or time_bands(*trips, drafted(study)[0].radii)
        rows = well_spread(plan, _ROUTES if shown.routes is None else shown.routes)
        if len(rows):
            to, open_ = plan.allocation["site"].iloc[rows], every[every.index.isin(states["plan"])]
            found["routes"] = on.routes(plan.demand.iloc[rows], open_, to=to, **options)
    return Reach(**found)
