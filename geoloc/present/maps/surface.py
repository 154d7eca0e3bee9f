"""A suitability surface on an interactive map."""

from typing import Any

import numpy as np
import shapely

from geoloc.present import colours
from geoloc.present.maps.canvas import Canvas
from geoloc.present.maps.document import colour_mapper
from geoloc.present.maps.webmap import Entry, Switch, WebMap
from geoloc.present.scene import has_geometry, scores_in, site_labels

PIXELS = 900
_LEVELS = 250


def surface_map(surface: Any, *, sites: Any = None, roads: Any = None) -> WebMap:
    """A surface's classes, with candidate sites and roads if they are given."""
    canvas = Canvas(surface.bounds)
    theme = draw_surface(canvas, surface, surface.crs)
    layers = []
    if has_geometry(roads):
        layers.append(canvas.roads(roads, roads.geometry.to_crs(surface.crs).to_numpy()))
    if has_geometry(sites):
        sites = sites[shapely.get_num_coordinates(sites.geometry.to_numpy()) > 0]
        points = sites.geometry.to_crs(surface.crs).representative_point()
        layers.append(draw_candidates(canvas, sites, shapely.get_coordinates(points), on=True))
    return WebMap(canvas.figure, [theme], layers)


def draw_surface(canvas: Canvas, surface: Any, crs: Any) -> Switch:
    scores, extent = scores_in(surface, crs, PIXELS)
    # A byte per cell: the score in steps, and a last value for no score.
    levels = np.where(np.isnan(scores), _LEVELS + 1, np.round(scores.clip(0, 1) * _LEVELS))
    steps = np.arange(_LEVELS + 1) / _LEVELS
    ramp = colours.class_colours(len(surface.labels))
    ranks = len(ramp) - 1 - np.searchsorted(np.asarray(surface.breaks)[1:-1], steps, side="right")
    title = str(surface.name).capitalize()
    texts = [f"{step:.2f}: {surface.labels[rank]}" for step, rank in zip(steps, ranks, strict=True)]
    draw_cells(canvas, levels, extent, [ramp[rank] for rank in ranks], title, texts)
    legend = [Entry(str(label), colour) for label, colour in zip(surface.labels, ramp, strict=True)]
    return Switch("surface", title, legend)


def draw_cells(
    canvas: Canvas,
    levels: np.ndarray,
    extent: tuple[float, ...],
    palette: list[str],
    title: str,
    texts: list[str],
) -> None:
    """Draw a grid of positions in the palette and the texts. The one after the last is blank."""
    west, east, south, north = extent
    image = canvas.draw(
        "Image",
        {"image": [levels[::-1].astype(np.uint8)]},
        x=(west - canvas.corner[0]) / canvas.step,
        y=(south - canvas.corner[1]) / canvas.step,
        dw=(east - west) / canvas.step,
        dh=(north - south) / canvas.step,
        color_mapper=colour_mapper([*palette, "#ffffff00"]),
        tags=["surface"],
    )
    canvas.hover([image], {title: "@image{custom}"}, "below", image=[*texts, "none"])


def draw_candidates(canvas: Canvas, sites: Any, xy: np.ndarray, *, on: bool) -> Switch:
    data: dict[str, Any] = {**canvas.place(xy), "label": site_labels(sites)}
    rows = {"Candidate": "@label"}
    if "suitability" in sites and sites["suitability"].dtype.kind == "f":
        data["score"] = sites["suitability"].to_numpy(np.float32, na_value=np.nan)
        rows["Suitability"] = "@score{custom}"
    style: dict[str, Any] = {"size": 5, "fill_color": "white", "line_color": colours.INK}
    dots = canvas.draw("Scatter", data, **style, name="candidates", tags=["candidates"])
    canvas.hover([dots], rows, "left", score="")
    return Switch("candidates", "Candidates", [Entry("", colours.INK, "ring")], on=on)
