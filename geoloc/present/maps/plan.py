"""A plan on an interactive map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from geoloc.errors import InputError
from geoloc.present import colours
from geoloc.present.context import Context
from geoloc.present.maps.background import draw_context, draw_tiles, in_mercator
from geoloc.present.maps.canvas import Canvas
from geoloc.present.maps.demand import draw_demand
from geoloc.present.maps.document import Field, Model, source
from geoloc.present.maps.surface import draw_candidates, draw_surface
from geoloc.present.maps.webmap import Entry, Switch, WebMap
from geoloc.present.scene import MOST_LARGE, Scene, has_geometry, site_labels
from geoloc.present.wording import heading

_AREA_CORNERS = 60_000
_MOST_CANDIDATES = 20_000


class PlanMap(WebMap):
    """The sites, whom they serve and how far each travels, over whatever the context has."""

    def __init__(self, scene: Scene, context: Context) -> None:
        scene, tiles, around = scene.require_geometry(), context.tiles, list(context.layers)
        if tiles is not None and (scene.crs is None or scene.crs.geodetic_crs is None):
            raise InputError(
                "Tiles need to know where on earth the plan is. Give its layers a CRS."
            )
        self._scene = scene = scene if tiles is None else in_mercator(scene)
        self._canvas = canvas = Canvas(scene.bounds, metres=scene.crs is not None)
        self._key: dict[str, Any] = {}
        themes: list[Switch] = []
        layers = [] if tiles is None else [draw_tiles(canvas, scene, tiles)]
        layers += draw_context(canvas, scene, around, "land")
        surface = context.surface
        backdrop = [] if surface is None else [draw_surface(canvas, surface, scene.crs)]
        served, outline = scene.has_demand and scene.has_trips, None
        if served:
            areas = canvas.simplified(np.array(list(scene.areas.values()), object), _AREA_CORNERS)
            outline = (
                _draw_areas(canvas, scene, areas) if areas is not None and len(areas) else None
            )
        layers += draw_context(canvas, scene, around, "water")
        if served:
            themes, self._key = draw_demand(canvas, scene)
            dot = Entry("", colours.BEFORE, "dot")
            layers.append(Switch("demand", heading(scene.names.demand), [dot]))
        layers += draw_context(canvas, scene, around, "boundary")
        if has_geometry(context.roads):
            drawn = canvas.roads(context.roads, scene.shapes(context.roads))
            layers += [drawn] * drawn.on
        if outline is not None:
            canvas.renderers.append(outline)
            layers.append(Switch("areas", "Service areas", [Entry("", colours.INK, "line")]))
        if served and len(scene.shared_lines):
            layers.append(_draw_flows(canvas, scene.shared_lines))
        if scene.has_sites:
            many = len(scene.candidates) > _MOST_CANDIDATES
            shown = scene.candidates.iloc[: 0 if many else None]
            switch = draw_candidates(canvas, shown, scene.xy(shown), on=not themes)
            layers += [*[switch] * bool(len(shown)), *_draw_sites(canvas, scene)]
        note = " ".join([*canvas.notes, *([] if tiles is None else [tiles.note])])
        super().__init__(
            canvas.figure, themes + backdrop, layers, note, tiles.origin if tiles else ""
        )

    def _drawing(self, sites: list[int]) -> dict[str, Any]:
        """What a script needs to draw another choice among the sites at these positions."""
        frame = self._scene.plan.candidates.iloc[sites]
        scores = frame.get("suitability", np.full(len(frame), np.nan))
        columns = self._canvas.place(self._scene.xy(frame))
        columns["score"] = pd.to_numeric(pd.Series(scores), errors="coerce").astype(float).round(3)
        known = {name: [x if x == x else None for x in v.tolist()] for name, v in columns.items()}
        return self._key | known


def _draw_areas(canvas: Canvas, scene: Scene, shapes: np.ndarray) -> Model:
    """Draw the areas' tints, and return their outlines for drawing over the demand."""
    sites = np.array(list(scene.areas))
    order = np.argsort(scene.new[sites], kind="stable")
    new = scene.new[sites[order]]
    data: dict[str, Any] = {
        **canvas.rings(shapes[order]),
        "colour": [scene.colours[site] for site in sites[order]],
        "width": np.where(new, 1.1, 0.6),
        "opacity": np.where(new, 0.9, 0.3),
    }
    areas = source(data)
    tint: dict[str, Any] = {"fill_color": Field("colour"), "fill_alpha": 0.35, "line_color": None}
    canvas.draw("MultiPolygons", areas, **tint, tags=["areas", "site"])
    edge: dict[str, Any] = {"line_width": Field("width"), "line_alpha": Field("opacity")}
    edge |= {"line_color": colours.INK, "line_join": "round", "fill_color": None}
    canvas.draw("MultiPolygons", areas, **edge, tags=["areas"])
    return canvas.renderers.pop()


def _draw_flows(canvas: Canvas, ends: np.ndarray) -> Switch:
    xy = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    canvas.draw("Line", canvas.place(xy), line_color=colours.FLOW, line_width=1.2, tags=["flows"])
    return Switch("flows", "Parts of split blocks", [Entry("", colours.FLOW, "line")])


def _draw_sites(canvas: Canvas, scene: Scene) -> list[Switch]:
    """Every kind of mark is there even if empty, since a reader may open or close sites."""
    plan, sites = scene.plan, scene.names.sites
    labels = dict(zip(scene.open_rows.tolist(), scene.labels, strict=True))
    figures = plan.sites.reindex(columns=["load", "mean_cost"]).astype(float)
    figures = figures.assign(colour=scene.colours).set_axis(scene.open_rows)
    size = 20 if scene.new.sum() <= MOST_LARGE else 13
    edged = {"line_color": "white", "line_width": 1}
    # A later mark lies on top, so that a star does not hide a small neighbour.
    kinds: dict[str, tuple[np.ndarray, Entry, dict[str, Any]]] = {
        "new": (
            scene.open_rows[scene.new],
            Entry(f"New {sites}", colours.NEW[0], "star"),
            {"size": size, "fill_color": "white", "line_color": colours.INK},
        ),
        "rivals": (
            scene.rival_rows,
            Entry("Competitors", colours.RIVAL, "diamond"),
            {"marker": "diamond", "size": 14, "fill_color": colours.RIVAL, **edged},
        ),
        "existing": (
            scene.open_rows[~scene.new],
            Entry(f"Existing {sites}", colours.INK, "square"),
            {"marker": "square", "size": 8, "fill_color": colours.INK, **edged},
        ),
        "closed": (
            scene.closed_rows,
            Entry(f"Closed {sites}", colours.CLOSED, "cross"),
            {"marker": "circle_x", "size": 15, "fill_color": "white", "line_width": 2.5}
            | {"line_color": colours.CLOSED},
        ),
    }
    switches, marks = [], []
    for role, (rows, key, look) in kinds.items():
        frame, own = plan.candidates.iloc[rows], figures.reindex(rows)
        names = [labels.get(*pair) for pair in zip(rows, site_labels(frame), strict=True)]
        data: dict[str, Any] = {x: own[x].to_numpy(np.float32) for x in ("load", "mean_cost")}
        data |= {"label": names, "colour": own["colour"].fillna(key.colour).tolist()}
        data["role"] = ["competitor" if role == "rivals" else role] * len(rows)
        drawn = source(data | canvas.place(scene.xy(frame)))
        marks.append(canvas.draw("Scatter", drawn, **look, name=role, tags=[role]))
        if role == "new":
            look |= {"marker": "star", "fill_color": Field("colour"), "size": size - 2}
            canvas.draw("Scatter", drawn, **look, tags=[role])
        switches += [Switch(role, key.label, [key])] * bool(len(rows))
    ring: dict[str, Any] = {"fill_color": None, "line_color": colours.FLOW, "line_width": 3}
    canvas.draw("Scatter", {"x": [], "y": []}, size=26, **ring, name="pointer")
    # The page places the names, afresh at each zoom.
    empty = {column: list[Any]() for column in ("x", "y", "dx", "dy", "text", "size", "style")}
    font: dict[str, Any] = {"text_font_size": Field("size"), "text_font_style": Field("style")}
    font |= {"text_color": colours.INK, "background_fill_color": "#ffffffd0"}
    box: dict[str, Any] = {"x_offset": Field("dx"), "y_offset": Field("dy"), "anchor": "center"}
    box |= {"padding": (1, 3), "border_radius": 3}
    canvas.draw("Text", source(empty, name="names"), **font, **box, tags=["names"])
    tips = {heading(scene.names.site): "@label (@role)"}
    if scene.has_trips and not scene.aims_at("market_share"):
        tips |= {"Load": "@load{custom}", "Mean trip": "@mean_cost{custom}"}
    canvas.hover(marks, tips, "above", load="", mean_cost=plan.unit)
    return [*switches[::-1], Switch("names", "Names")]
