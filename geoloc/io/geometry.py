"""Make shapes fit to measure, and stand a point in for each."""

import re
from collections.abc import Callable

import geopandas as gpd
import numpy as np
import pyogrio
import shapely

from geoloc.errors import InputError, some, warn
from geoloc.io.plain import plain_folder

CURVES = ("CIRCULARSTRING", "COMPOUNDCURVE", "CURVEPOLYGON", "MULTICURVE", "MULTISURFACE")


def points_of(layer: gpd.GeoDataFrame | gpd.GeoSeries) -> gpd.GeoSeries:
    """A point inside each shape, on the layer's index and in its CRS; None for an empty one.

    That is the centroid of a polygon when it lies inside, and the middle of a line.

    >>> points_of(gpd.GeoSeries([shapely.box(0, 0, 4, 2)])).iloc[0].wkt
    'POINT (2 1)'
    """
    if not isinstance(layer, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(
            f"Expected a layer with geometry, but found {type(layer).__name__}. Read it with "
            "read_layer."
        )
    shapes = np.asarray(layer.geometry.array)
    points = shapes.copy()
    points[shapely.is_empty(shapes)] = None
    others = np.flatnonzero(shapely.get_type_id(points) > 0)
    if len(others):
        shapes = shapes[others]
        inner = shapely.centroid(shapes)
        lines = np.isin(shapely.get_type_id(shapes), (1, 5))
        inner[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
        outside = ~lines & ~shapely.contains_xy(shapes, shapely.get_x(inner), shapely.get_y(inner))
        inner[outside] = shapely.point_on_surface(shapes[outside])
        points[others] = inner
    return gpd.GeoSeries(points, index=layer.index, crs=layer.crs, name="geometry")


def parse_shapes(parse: Callable[..., np.ndarray], encoded: np.ndarray, name: str) -> np.ndarray:
    """Shapes from WKB or WKT, with open rings closed and None for what cannot be read."""
    shapes = parse(encoded, on_invalid="ignore")
    failed = shapely.is_missing(shapes)
    shapes[failed] = parse(encoded[failed], on_invalid="fix")
    if closed := (~shapely.is_missing(shapes[failed])).sum():
        warn(
            f"{name}: {closed:,} rows had rings that did not end where they began, and were closed."
        )
    return shapes


def straightened(encoded: np.ndarray, name: str) -> np.ndarray:
    """Shapes from WKT or hexadecimal WKB with curves, which GDAL draws and Shapely does not."""
    # Nothing but a shape's own signs reaches GDAL, which picks its driver by what it finds.
    cells = (re.sub(r"[^\w (),.+-]", " ", cell, flags=re.ASCII) for cell in encoded)
    with plain_folder() as folder:
        file = folder / "curves.csv"
        file.write_text("WKT,row\n" + "".join(f'"{cell}",\n' for cell in cells), "ascii")
        shapes = shapely.from_wkb(pyogrio.raw.read(file, columns=[])[2], on_invalid="fix")
    warn(f"{name}: {len(shapes):,} rows have curves, which were drawn as short straight lines.")
    return shapes


def tidy(layer: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """Flat, valid shapes, with None for empty ones. Every row stays, and changes are counted."""
    shapes = np.array(layer.geometry.array, object)

    def report(rows: np.ndarray, what: str) -> None:
        if rows.any():
            ids = some(layer.index[rows], 3)
            warn(f"{name}: {rows.sum():,} of {len(rows):,} rows ({ids}) {what}.")

    raised = shapely.has_z(shapes) | shapely.has_m(shapes)
    shapes[raised] = shapely.force_2d(shapes[raised])
    report(raised, "have Z or M values, which are not used")
    bounds = shapely.bounds(shapes)
    shapes[~(np.abs(bounds) < 1e30).all(axis=1)] = None
    if layer.crs.is_geographic:
        report(_unwrap(shapes, bounds), "cross the antimeridian, and were joined up across it")
        report((bounds == 0).all(axis=1), "lie at longitude 0, latitude 0, often a failed geocode")
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        reason = shapely.is_valid_reason(shapes[invalid][0]).split("[")[0].lower()
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure")
        report(invalid, f"had invalid geometry, such as {reason}, and were repaired")
    shapes[shapely.is_empty(shapes)] = None
    report(shapely.is_missing(shapes), "have no geometry; they are kept, with no location")
    layer = layer.copy(deep=False)
    layer[layer.geometry.name] = gpd.array.from_shapely(shapes, crs=layer.crs)
    return layer


def _unwrap(shapes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Continue past 180° the small shapes that would otherwise be drawn round the world."""
    crossing = np.zeros(len(shapes), bool)
    for at in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 270):
        if shapes[at] is None or not (shapely.get_dimensions(shapes[at]) > 0):
            continue
        parts = shapely.bounds(shapely.get_parts(shapes[at]))
        xy = shapely.get_coordinates(shapes[at])
        xy[:, 0] %= 360
        if (parts[:, 2] - parts[:, 0] > 270).any() and 0 < np.ptp(xy[:, 0]) < 90:
            shapes[at], crossing[at] = shapely.set_coordinates(shapes[at], xy), True
    return crossing
