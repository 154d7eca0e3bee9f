"""Still maps of a plan, a surface and travel times."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgba_array

from geoloc.errors import InputError, suggest
from geoloc.network.travel_time import checked_breaks
from geoloc.present import colours
from geoloc.present.notebook.sheet import Sheet
from geoloc.present.scene import Scene, has_geometry, roads_of, scores_in
from geoloc.present.wording import band_labels, bands, cost, count, heading, number, percent

if TYPE_CHECKING:
    from geoloc.model import Plan

_THEMES = {"site": None, "cost": "Trip with the plan", "cost_before": "Trip today"}
_MOST_POLYGONS, _MOST_NAMES, _MOST_KEYS = 50_000, 15, 12
_PIXELS = 1200


def plot_plan(
    plan: Plan, *, surface: Any = None, network: Any = None, ax: Any = None, show: str = "site"
) -> Any:
    """Draw the sites, and the demand coloured by its site, its trip or its trip today.

    Over a surface, the service areas' outlines stand in for demand that would hide it.
    """
    scene = Scene(plan).require_geometry()
    if show not in _THEMES:
        raise InputError(f"A plan cannot show {show!r}. {suggest(show, _THEMES)}")
    served = scene.has_demand and scene.has_trips
    if show != "site" and not (served and show in plan.allocation):
        needs = "costs and demand with geometry" + ", and existing sites" * (show != "cost")
        raise InputError(f"To show {show!r}, the problem needs {needs}.")
    sheet = Sheet(ax, scene.bounds, metres=scene.crs is not None)
    by_site = served and show == "site" and surface is None
    if surface is not None:
        _draw_classes(sheet, surface, scene.crs)
    areas = np.array(list(scene.areas.values()) if served and show == "site" else [], object)
    owners = np.array(list(scene.areas) if len(areas) else [], int)
    if by_site and len(areas):
        sheet.polygons(areas, facecolors=np.array(scene.colours)[owners], alpha=0.3, linewidths=0)
    if by_site:
        _draw_demand(sheet, scene, scene.demand_colours, 0.65)
    elif show != "site":
        _draw_trips(sheet, scene, show)
    if has_geometry(roads := roads_of(network)):
        sheet.roads(roads, scene.shapes(roads))
    if len(areas):
        widths = np.where(scene.new[owners], 0.6, 0.15)
        sheet.polygons(areas, facecolors="none", edgecolors=colours.INK, linewidths=widths)
    if served and show == "site" and len(scene.shared_lines):
        sheet.lines(scene.shared_lines, colours.FLOW, "Part of a split block")
    if scene.has_sites:
        if not served:
            _draw_candidates(sheet, scene.xy(scene.candidates))
        _draw_sites(sheet, scene, new=show != "cost_before", coloured=by_site)
    elif by_site and len(scene.labels) <= _MOST_KEYS:
        for label, colour in zip(scene.labels, scene.colours, strict=True):
            sheet.key(label, colour)
    return sheet.finish(_title(plan, show), _THEMES[show])


def plot_surface(
    surface: Any,
    *,
    sites: Any = None,
    network: Any = None,
    criterion: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a surface's classes, or one criterion's scores, with candidate sites and roads."""
    scores, extent = scores_in(surface, surface.crs, _PIXELS, criterion)
    sheet = Sheet(ax, surface.bounds)
    if criterion is None:
        _draw_classes(sheet, surface, surface.crs)
    else:
        image = sheet.image(scores, extent, cmap="YlGn", vmin=0, vmax=1)
        sheet.ax.figure.colorbar(image, ax=sheet.ax, shrink=0.5, label="Score")
    if has_geometry(roads := roads_of(network)):
        sheet.roads(roads, roads.geometry.to_crs(surface.crs).to_numpy())
    if has_geometry(sites):
        points = sites.geometry.to_crs(surface.crs).representative_point()
        _draw_candidates(sheet, shapely.get_coordinates(points))
    return sheet.finish(heading(surface.name if criterion is None else criterion))


def plot_travel_time(times: Any, *, breaks: Any = None, sites: Any = None, ax: Any = None) -> Any:
    """Draw the cost of the nearest site in bands, which end at ``breaks``."""
    values, (west, south, east, north) = times.read(_PIXELS)[0], times.bounds
    edges = bands(values.ravel()) if breaks is None else np.append(0, checked_breaks(breaks))
    sheet, ramp = Sheet(ax, times.bounds), colours.cost_colours(len(edges))
    band = np.where(np.isnan(values), np.nan, np.searchsorted(edges[1:], values))
    style = {"cmap": ListedColormap(ramp), "vmin": -0.5, "vmax": len(ramp) - 0.5}
    sheet.image(band, (west, east, south, north), **style)
    for label, colour in zip(band_labels(edges, times.unit), ramp, strict=True):
        sheet.key(label, colour)
    if has_geometry(sites):
        xy = shapely.get_coordinates(sites.geometry.to_crs(times.crs).representative_point())
        sheet.points(xy, color=colours.INK, marker="s", s=24, edgecolors="white", linewidths=0.5)
        sheet.key("Site", colours.INK, "s", markersize=4)
    return sheet.finish("How far the nearest site is")


def _title(plan: Plan, show: str) -> str:
    if show == "cost_before" and plan.baseline is not None:
        lost = plan.baseline["unserved_weight"] / plan.baseline["total_weight"]
        left_out = f", with {percent(lost)} unserved" * bool(lost)
        return f"Today: average trip {cost(plan.baseline['mean'], plan.unit)}{left_out}"
    sites = count(len(plan.selected), "new site")
    if plan.closed and not plan.selected:
        sites = f"{count(len(plan.closed), 'site')} closed"
    if len(plan.metrics):
        return f"{sites}: average trip {cost(plan.metrics['mean'], plan.unit)}"
    return f"{sites}: {heading(plan.objective).lower()} {number(plan.value)}"


def _draw_classes(sheet: Sheet, surface: Any, crs: Any) -> None:
    scores, extent = scores_in(surface, crs, _PIXELS)
    ramp = colours.class_colours(len(surface.labels))
    edges = [-1, *surface.breaks[1:-1], 2]
    sheet.image(
        scores, extent, cmap=ListedColormap(ramp[::-1]), norm=BoundaryNorm(edges, len(ramp))
    )
    for label, colour in zip(surface.labels, ramp, strict=True):
        sheet.key(heading(label), colour)


def _draw_trips(sheet: Sheet, scene: Scene, column: str) -> None:
    trips, edges = scene.plan.allocation[column].to_numpy(float), scene.trip_bands
    ramp = colours.cost_colours(len(edges))
    for label, colour in zip(band_labels(edges, scene.plan.unit), ramp, strict=True):
        sheet.key(label, colour)
    band = np.where(np.isfinite(trips), np.searchsorted(edges, trips, "right") - 1, -1)
    _draw_demand(sheet, scene, np.array([*ramp, colours.UNSERVED])[band], 1)


def _draw_demand(sheet: Sheet, scene: Scene, shades: np.ndarray, opacity: float) -> None:
    shapes, xy, lost = scene.demand_shapes, scene.demand_xy, shades == colours.UNSERVED
    distinct, codes = np.unique(shades, return_inverse=True)
    rgba = to_rgba_array(distinct)[codes]
    filled = np.isin(shapely.get_type_id(shapes), (3, 6)) & ~shapely.is_empty(shapes) & ~lost
    filled &= len(shapes) <= _MOST_POLYGONS
    edge = {"edgecolors": f"{colours.MUTED}55", "linewidths": 0.2 * (len(shapes) < 2000)}
    zones = {"edgecolors": "#ffffffaa", "linewidths": 0.6} if len(shapes) < 200 else edge
    if filled.any():
        sheet.polygons(shapes[filled], facecolors=rgba[filled] * [1, 1, 1, opacity], **zones)
    if scene.cell_size:
        sheet.cells(xy[~lost], scene.cell_size, rgba[~lost])
    elif (dots := ~filled & ~lost).any():
        size = float(np.clip((20_000 if opacity < 1 else 45_000) / len(shapes), 0.5, 40))
        sheet.points(xy[dots], c=rgba[dots], s=size, **edge)
    if lost.any():
        sheet.points(xy[lost], color=colours.UNSERVED, marker="x", s=16, linewidths=1)
        sheet.key(scene.unserved_label(), colours.UNSERVED, "x", markersize=5)


def _draw_candidates(sheet: Sheet, xy: np.ndarray) -> None:
    sheet.points(xy, s=9, color="white", edgecolors=colours.INK, linewidths=0.5)
    sheet.key("Candidate", "white", "o", markeredgecolor=colours.INK, markersize=4)


def _draw_sites(sheet: Sheet, scene: Scene, *, new: bool, coloured: bool) -> None:
    """With ``new`` off, the sites as they stand today."""
    existing, closed = scene.site_xy[~scene.new], scene.closed_xy
    if not new:
        existing, closed = np.vstack([existing, closed]), closed[:0]
    if len(existing):
        style = {"marker": "s", "s": 24, "edgecolors": "white", "linewidths": 0.5}
        sheet.points(existing, color=colours.INK, **style)
        sheet.key("Existing site", colours.INK, "s", markersize=4)
    if len(closed):
        sheet.points(closed, color=colours.CLOSED, marker="X", s=60, edgecolors="white")
        sheet.key("Closed site", colours.CLOSED, "X")
    if not (new and scene.new.any()):
        return
    xy, rows = scene.site_xy[scene.new], np.flatnonzero(scene.new)
    shades = [scene.colours[row] if coloured else colours.AFTER for row in rows]
    size, edge = 170 if len(xy) <= _MOST_NAMES else 70, {"edgecolors": colours.INK}
    sheet.points(xy, color="white", s=size, linewidths=0.6, **edge)
    sheet.points(xy, c=shades, marker="*", s=0.9 * size, linewidths=0.4, **edge)
    sheet.key("New site", "white" if coloured else colours.AFTER, "*", ms=11, mec=colours.INK)
    if len(xy) <= _MOST_NAMES:
        sheet.names(xy, [scene.labels[row] for row in rows])
