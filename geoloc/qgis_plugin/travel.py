"""The parameters for the demand and for how people travel, and their tables in a study."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterFile

from . import parameters as p
from .form import Form

_MODES = {"drive": "By car", "walk": "On foot", "bike": "By bicycle"}
_DIRECTIONS = {"to_site": "To the site", "from_site": "From the site, as for an ambulance"}
_JOINS = {
    None: "At shared vertices",
    "ends": "At shared ends only",
    "crossings": "Also wherever they cross, with no bridges",
}
_UNITS = {
    None: "What its file says, or else people in each cell",
    "per_cell": "People in each cell",
    "per_km2": "People per km²",
    "per_ha": "People per hectare",
}
_OSM_FILES = "OpenStreetMap (*.pbf *.osm *.bz2 *.gz);;OSMnx (*.graphml)"
_ROADS = ("ROADS", "OSM_FILE", "PLACE")
_OFF_ROAD = ("LAND_COVER", "SPEEDS", "OFF_ROAD_SPEED", "TERRAIN_CELL")


def demand_inputs() -> list[Any]:
    return [
        p.layer("DEMAND", "Demand: a layer", "Points or polygons, such as census blocks."),
        p.field("WEIGHT", "Field that counts people", "DEMAND", "Without it, each counts once."),
        p.raster("DEMAND_RASTER", "Demand: or a population raster", "People in each cell."),
    ]


def more_demand_inputs() -> list[Any]:
    return p.advanced(
        p.field("DEMAND_ID", "Id field of the demand", "DEMAND", "By default the feature id."),
        p.choice("DEMAND_UNIT", "The population raster holds", _UNITS, "", "unit"),
        p.flag("BLANK_IS_ZERO", "Count a blank weight as 0", "Otherwise it is an error.", "fill"),
        p.number(
            "SPLIT",
            "Split large zones into cells of (m)",
            "Each zone's people are shared out along its streets. Of a raster, the cells are "
            "added up in squares of this size.",
            "split",
        ),
    )


def demand(form: Form) -> dict[str, Any] | None:
    form.at_most_one("DEMAND", "DEMAND_RASTER")
    form.needs(form.has("DEMAND"), "goes with {}.", ["WEIGHT", "DEMAND_ID"], "DEMAND")
    if (cells := form.raster("DEMAND_RASTER")) is not None:
        return cells | {
            "unit": form.choice("DEMAND_UNIT", _UNITS),
            "cell_size": form.number("SPLIT"),
        }
    if (rows := named_rows(form, "DEMAND", "DEMAND_ID")) is None:
        return None
    if (weight := form.text("WEIGHT")) is None:
        form.feedback.pushWarning(f"There is no {form.label('WEIGHT')}, so each row counts once.")
    fill = {weight: 0} if weight and form.get("Boolean", "BLANK_IS_ZERO") else None
    return rows | {"weight": weight, "fill": fill, "split": form.number("SPLIT")}


def named_rows(form: Form, name: str, id_field: str, prefix: str = "") -> dict[str, Any] | None:
    """A layer, with ids from a field or else from QGIS."""
    own, features = form.text(id_field), form.get("Source", name) if form.has(name) else None
    if name != "DEMAND" and features is not None and "site_id" in features.fields().names():
        own = own or "site_id"  # the sites of an earlier plan keep their ids
    source = form.layer(name, None if own else prefix)
    return source and source | ({"id": own} if own else {})


def travel_inputs() -> list[Any]:
    osm = QgsProcessingParameterFile(
        "OSM_FILE", "Roads: or an OpenStreetMap file", optional=True, fileFilter=_OSM_FILES
    )
    return [
        p.layer("ROADS", "Roads: a line layer", "Lines meet at shared vertices.", p.LINES),
        p.described(osm, "Its turn restrictions, ferries and gates count too."),
        p.choice("MODE", "Travel", _MODES, "On the roads.", "mode"),
        p.flag(
            "TERRAIN",
            "Also walk across country (see Advanced for the terrain)",
            "For rural ground, where roads are few.",
        ),
    ]


def more_travel_inputs() -> list[Any]:
    return p.advanced(
        p.text("PLACE", "Roads: or a place to download", "Such as Coquimbo, Chile.", "place"),
        p.number(
            "SPEED", "Speed (km/h)", "On foot or by bicycle; by car, where none is stated.", "speed"
        ),
        p.field("SPEED_FIELD", "Or the roads' speed field", "ROADS", "Usual names are found."),
        p.field("ONEWAY_FIELD", "One-way field", "ROADS", "Usual names are found.", "oneway"),
        p.choice("JOIN", "Road lines meet", _JOINS, "Of a line layer.", "join"),
        p.table(
            "ROAD_SPEEDS",
            "Speed on each class of road",
            ["Class", "km/h"],
            "Such as track, 15. It opens that class to this way of travel, and 0 closes it.",
            "speeds",
        ),
        p.choice("DIRECTION", "Trips go", _DIRECTIONS, "They differ on one-way streets."),
        p.number("MAX_SNAP", "Furthest from a road (m)", "1,000 by default.", "max_snap"),
        p.number("BRIDGE_GAPS", "Close gaps in the roads up to (m)", "", "bridge_gaps"),
        p.raster("LAND_COVER", "Terrain: land cover", "Classes. No data is a barrier."),
        p.table(
            "SPEEDS",
            "Terrain: speed in each class",
            ["Class", "km/h"],
            "A row for every class. 0 is a barrier.",
        ),
        p.number("OFF_ROAD_SPEED", "Terrain: or one speed (km/h)", "5 by default."),
        p.number("TERRAIN_CELL", "Terrain: cell size (m)", "100 by default.", "cell_size"),
        p.raster("ELEVATION", "Elevation", "Slopes change the pace on foot."),
        p.layer(
            "BARRIERS", "Barriers", "Only roads cross them. With no terrain, they close roads."
        ),
    )


def measures_travel(form: Form) -> bool:
    """Whether there are roads or a terrain."""
    return any(map(form.has, _ROADS)) or _has_terrain(form)


def _has_terrain(form: Form) -> bool:
    """Any part of a terrain asks for one."""
    return any([form.get("Boolean", "TERRAIN"), *map(form.has, _OFF_ROAD)])


def travel(form: Form, cost: str, **shared: Any) -> dict[str, Any]:
    """``[network]`` and ``[terrain]``, as far as there are any. ``shared`` are keys of either."""
    form.at_most_one(*_ROADS)
    form.at_most_one("SPEED", "SPEED_FIELD")
    roads = any(map(form.has, _ROADS))
    form.needs(form.has("ROADS"), "goes with {}.", ["SPEED_FIELD", "ONEWAY_FIELD"], "ROADS")
    form.needs(roads, "needs roads.", ["SPEED", "ROAD_SPEEDS", "BRIDGE_GAPS"])
    form.needs(
        measures_travel(form), "needs roads or terrain.", ["ELEVATION", "BARRIERS", "MAX_SNAP"]
    )
    tables: dict[str, Any] = {}
    if roads:
        source = form.layer("ROADS") or {"path": form.file("OSM_FILE")}
        tables["network"] = source | {
            "place": form.text("PLACE"),
            "mode": form.choice("MODE", _MODES),
            "cost": cost,
            "speed": form.text("SPEED_FIELD") or form.number("SPEED"),
            "speeds": _by_class(form, "ROAD_SPEEDS"),
            "join": form.choice("JOIN", _JOINS),
            "oneway": form.text("ONEWAY_FIELD"),
            "bridge_gaps": form.number("BRIDGE_GAPS"),
        }
    if _has_terrain(form):
        tables["terrain"] = {
            "land_cover": form.raster("LAND_COVER"),
            "speeds": _speeds(form),
            "cell_size": form.number("TERRAIN_CELL"),
        }
    if tables:
        barriers = form.layer("BARRIERS")
        tables["terrain" if "terrain" in tables else "network"] |= shared | {
            "direction": form.choice("DIRECTION", _DIRECTIONS),
            "max_snap": form.number("MAX_SNAP"),
            "elevation": form.raster("ELEVATION"),
            "barriers": barriers and [barriers],
        }
    return tables


def _speeds(form: Form) -> Any:
    form.at_most_one("SPEEDS", "OFF_ROAD_SPEED")
    if form.has("LAND_COVER") and not form.has("SPEEDS") and not form.has("OFF_ROAD_SPEED"):
        form.refuse("{} needs {}.", "LAND_COVER", "SPEEDS")
    return _by_class(form, "SPEEDS") or form.number("OFF_ROAD_SPEED")


def _by_class(form: Form, name: str) -> dict[str, float] | None:
    rows = form.rows(name)
    if len({kind for kind, _ in rows}) < len(rows):
        form.refuse("{} lists a class twice. Keep one row for each.", name)
    return {kind: form.typed_number(speed, name) for kind, speed in rows} or None
