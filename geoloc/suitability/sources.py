"""Turn what a user passes as a source into a raster, or a layer in the working CRS."""

from os import PathLike
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoloc import io
from geoloc._codes import as_numbers, measured
from geoloc.errors import InputError, warn
from geoloc.io.rasters import as_raster
from geoloc.suitability.grid import Grid

_FAR = 100_000  # metres beyond the area at which a layer is more likely misplaced than meant


def is_raster(source: Any) -> bool:
    """Whether a source is a `Raster`, or a path with a raster's suffix."""
    if isinstance(source, str | PathLike):
        return io.is_raster(str(source))
    return isinstance(source, io.Raster)


def check_source(source: Any) -> None:
    """Raise unless this is something that can be read."""
    if not isinstance(source, str | PathLike | pd.DataFrame | gpd.GeoSeries | io.Raster):
        raise InputError(
            f"A source is a GeoDataFrame, a Raster or a path, not a {type(source).__name__}."
        )


def as_layer(source: Any, name: str) -> gpd.GeoDataFrame:
    """The source as a layer with a CRS."""
    check_source(source)
    if is_raster(source):
        raise InputError(f"{name} is a raster, but points, lines or polygons are needed.")
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if not isinstance(source, gpd.GeoDataFrame):
        return io.read_layer(source)
    if source.crs is None:
        raise InputError(f"{name} has no CRS. State it with layer.set_crs(...).")
    return source


def placed(layer: gpd.GeoDataFrame, crs: CRS, name: str) -> gpd.GeoDataFrame:
    """The rows that have a usable geometry, in the working CRS."""
    layer = layer.to_crs(crs)
    usable = np.isfinite(shapely.bounds(layer.geometry.to_numpy())).all(axis=1)
    if not usable.all():
        warn(f"{name}: {(~usable).sum():,} features have no usable geometry and are left out.")
    return layer[usable]


def layer_on(source: Any, grid: Grid, name: str) -> gpd.GeoDataFrame:
    """The source in the grid's CRS. It may lie beside the grid, but not a world away."""
    original = as_layer(source, name)
    layer = placed(original, grid.crs, name)
    near = shapely.dwithin(shapely.box(*layer.total_bounds), shapely.box(*grid.bounds), _FAR)
    if len(original) and not near:
        io.check_overlap({"the area": extent_of(grid), name: original})
    return layer


def raster_on(source: Any, grid: Grid, name: str) -> io.Raster:
    """The source as a raster that overlaps the grid."""
    raster = as_raster(source)
    io.check_overlap({"the area": extent_of(grid), name: raster})
    return raster


def as_heights(source: Any) -> io.Raster:
    """The source as a raster of heights in metres."""
    raster = as_raster(source)
    if raster.unit is None and "foot" in raster.crs.axis_info[0].unit_name:
        warn(
            f"{raster.path.name}: the grid is in feet, but states no unit for its heights. They "
            'were taken as metres; if they are feet, read the raster with unit = "ft".'
        )
    return raster


def extent_of(grid: Grid) -> gpd.GeoDataFrame:
    """The grid's outline as a layer."""
    return gpd.GeoDataFrame(geometry=[shapely.box(*grid.bounds)], crs=grid.crs)


def numbers(values: pd.Series, name: str) -> np.ndarray:
    """A column as floats, with NaN for blanks and for codes that mean one."""
    wrong = ~np.isfinite(as_numbers(values)) & values.notna().to_numpy()
    if wrong.any():
        raise InputError(
            f"{name}: column {values.name!r} holds {values[wrong].iloc[0]!r} in row "
            f"{values.index[wrong][0]}, which is not a finite number. Correct it, or score the "
            'column with measure = "field" and a table of categories.'
        )
    return measured(values, name)
