"""A plan on an interactive map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from geoloc.present import colours
from geoloc.present.maps.canvas import Canvas
from geoloc.present.maps.demand import draw_demand
from geoloc.present.maps.surface import draw_candidates, draw_surface
from geoloc.present.maps.webmap import Entry, Switch, WebMap
from geoloc.present.scene import Scene, has_geometry
from geoloc.present.wording import shortened

if TYPE_CHECKING:
    from geoloc.model import Plan

_AREA_CORNERS = 60_000
_MOST_CANDIDATES = 20_000
_MOST_NAMES = 15


def plan_map(plan: Plan | Scene, *, surface: Any = None, roads: Any = None) -> WebMap:
    """The sites, whom they serve and how far each travels, over a surface and roads if given."""
    scene = (plan if isinstance(plan, Scene) else Scene(plan)).require_geometry()
    canvas = Canvas(scene.bounds, metres=scene.crs is not None)
    themes: list[Switch] = []
    layers: list[Switch] = []
    note = ""
    backdrop = [] if surface is None else [draw_surface(canvas, surface, scene.crs)]
    if scene.has_demand and scene.has_trips:
        areas = canvas.simplified(np.array(list(scene.areas.values()), object), _AREA_CORNERS)
        outline = _draw_areas(canvas, scene, areas) if areas is not None and len(areas) else None
        themes, note = draw_demand(canvas, scene)
        layers.append(Switch("demand", "Demand", [Entry("", colours.EXISTING[3], "dot")]))
        if outline is not None:
            canvas.figure.renderers.append(outline)
            layers.append(Switch("areas", "Service areas", [Entry("", colours.INK, "line")]))
        if len(scene.shared_lines):
            layers.append(_draw_flows(canvas, scene.shared_lines))
    if has_geometry(roads):
        drawn = canvas.roads(roads, scene.shapes(roads))
        layers += [drawn] * drawn.on
    if scene.has_sites:
        if 0 < len(scene.candidates) <= _MOST_CANDIDATES:
            xy = scene.xy(scene.candidates)
            layers.append(draw_candidates(canvas, scene.candidates, xy, on=not themes))
        layers += _draw_sites(canvas, scene)
    return WebMap(canvas.figure, themes + backdrop, layers, note)


def _draw_areas(canvas: Canvas, scene: Scene, shapes: np.ndarray) -> Any:
    """Draw the areas' tints, and return their outlines for drawing over the demand."""
    from bokeh.models import ColumnDataSource

    sites = np.array(list(scene.areas))
    order = np.argsort(scene.new[sites], kind="stable")
    new = scene.new[sites[order]]
    data: dict[str, Any] = {
        **canvas.rings(shapes[order]),
        "colour": [scene.colours[site] for site in sites[order]],
        "width": np.where(new, 1.1, 0.6),
        "opacity": np.where(new, 0.9, 0.3),
    }
    areas = {"xs": "xs", "ys": "ys", "source": ColumnDataSource(data)}
    tint = {"fill_color": "colour", "fill_alpha": 0.3, "line_color": None}
    canvas.figure.multi_polygons(**areas, **tint, tags=["areas", "site"])
    edge = {"line_color": colours.INK, "line_width": "width", "line_alpha": "opacity"}
    canvas.figure.multi_polygons(
        **areas, **edge, fill_color=None, line_join="round", tags=["areas"]
    )
    return canvas.figure.renderers.pop()


def _draw_flows(canvas: Canvas, ends: np.ndarray) -> Switch:
    xy = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    canvas.figure.line(**canvas.place(xy), line_color=colours.FLOW, line_width=1.2, tags=["flows"])
    return Switch("flows", "Parts of split blocks", [Entry("", colours.FLOW, "line")])


def _draw_sites(canvas: Canvas, scene: Scene) -> list[Switch]:
    from bokeh.models import ColumnDataSource

    def source(rows: np.ndarray, role: str) -> Any:
        figures = plan.sites.reindex(columns=["load", "mean_cost"])[rows]
        data: dict[str, Any] = {name: figures[name].to_numpy(np.float32) for name in figures}
        data["label"] = np.array(scene.labels, object)[rows].tolist()
        data["short"] = [shortened(text, 24) for text in data["label"]]
        data["colour"] = np.array(scene.colours)[rows].tolist()
        data["role"] = [role] * len(figures)
        return ColumnDataSource(data | canvas.place(scene.site_xy[rows]))

    plan, figure = scene.plan, canvas.figure
    switches, marks = [], []
    if not scene.new.all():
        look = {"marker": "square", "size": 7, "fill_color": colours.INK, "line_color": "white"}
        existing = source(~scene.new, "existing")
        marks.append(figure.scatter("x", "y", source=existing, **look, tags=["existing"]))
        switches.append(Switch("existing", "Existing sites", [Entry("", colours.INK, "square")]))
    if plan.closed:
        look = {"marker": "x", "size": 11, "line_color": colours.CLOSED, "line_width": 3}
        figure.scatter(**canvas.place(scene.closed_xy), **look, tags=["closed"])
        switches.append(Switch("closed", "Closed sites", [Entry("", colours.CLOSED, "cross")]))
    if scene.new.any():
        few = bool(scene.new.sum() <= _MOST_NAMES)
        size = 22 if few else 13
        new = {"x": "x", "y": "y", "source": source(scene.new, "new")}
        look = {"line_color": colours.INK, "tags": ["new"]}
        marks.append(figure.scatter(**new, **look, size=size + 2, fill_color="white"))
        figure.scatter(**new, **look, size=size, marker="star", fill_color="colour")
        font = {"text_font_size": "12px", "text_font_style": "bold", "text_color": colours.INK}
        box = {"background_fill_color": "#ffffffdd", "padding": (1, 3), "border_radius": 3}
        place = {"anchor": "bottom_center", "y_offset": -size // 2 - 3}
        figure.text(**new, text="short", **font, **box, **place, tags=["new", "names"])
        switches.append(Switch("new", "New sites", [Entry("", colours.NEW[0], "star")]))
        switches.append(Switch("names", "Names", on=few))
    tips = {"Site": "@label (@role)"}
    if scene.has_trips:
        tips |= {"Load": "@load{custom}", "Mean trip": "@mean_cost{custom}"}
    canvas.hover(marks, tips, "above", load="", mean_cost=plan.unit)
    return switches
