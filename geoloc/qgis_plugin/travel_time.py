"""Travel time."""

from __future__ import annotations

import re
from typing import Any

from . import parameters as p
from . import travel
from .algorithm import Algorithm
from .form import Form


class TravelTime(Algorithm):
    ID, TITLE = "travel_time", "Travel time"
    HELP = (
        "Maps the minutes to the nearest of some sites, along roads or across country, as "
        "isochrones and as a raster.\n\n"
        "With demand, it also counts the people within each limit, and gives each row its minutes."
    )
    OUTPUTS = ("ISOCHRONES", "TRAVEL_TIME", "TIMED_DEMAND")

    def inputs(self) -> list[Any]:
        return [
            p.layer("SITES", "Sites", "Such as today's clinics.", optional=False),
            p.text("BREAKS", "Isochrones (minutes)", "Such as 15, 30, 60. By default, round ones."),
            *travel.travel_inputs(),
            *travel.demand_inputs(),
            *p.advanced(
                p.text("NAME", "Title", "Of the report and the group of layers."),
                p.field("SITES_ID", "Id field of the sites", "SITES", "By default the feature id."),
                p.layer("AREA", "Terrain: area", "Nobody leaves it but by road.", p.POLYGONS),
            ),
            *travel.more_demand_inputs(),
            *travel.more_travel_inputs(),
        ]

    def study(self, form: Form) -> dict[str, Any]:
        if not travel.measures_travel(form):
            form.refuse("Give {}, or tick {}.", "ROADS", "TERRAIN")
        words = re.findall(r"[^\s,;]+", form.text("BREAKS") or "")
        breaks = [form.typed_number(word, "BREAKS") for word in words] or None
        tables = travel.travel(form, "time", isochrones=breaks)
        form.needs("terrain" in tables, "goes with {}.", ["AREA"], "TERRAIN")
        if "terrain" in tables:
            tables["terrain"]["area"] = form.layer("AREA")
        return {
            "name": form.text("NAME") or "Travel time",
            "result": "travel_time",
            "demand": travel.demand(form),
            "existing": travel.named_rows(form, "SITES", "SITES_ID"),
        } | tables
