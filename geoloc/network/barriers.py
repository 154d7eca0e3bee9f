"""Floods, landslides and broken bridges, which close or slow the roads that they touch."""

from dataclasses import replace
from numbers import Real
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoloc import io
from geoloc._codes import as_numbers
from geoloc.errors import InputError, some, warn
from geoloc.network.cutting import split
from geoloc.network.roads import Roads
from geoloc.suitability.shapes import single_parts
from geoloc.suitability.sources import as_layer, placed

_WIDTH = 0.5  # metres on either side of a line or a point
_NEAR = 25.0  # metres from a point to the road that it closes


def read_barriers(given: Any, where: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Single shapes in the CRS of ``where``, and the share of the speed that is left in each."""
    if isinstance(given, tuple) and len(given) == 2 and _is_factor(given[1]):
        given = [given]
    shapes, factors = [np.empty(0, object)], [np.empty(0)]
    for one in given if isinstance(given, list | tuple) else [given]:
        source, factor = one if isinstance(one, tuple | list) and len(one) == 2 else (one, 0)
        layer = as_layer(source, "The barrier layer")
        if len(layer):
            io.check_overlap({"the study area": where, "The barrier layer": layer})
        layer = placed(layer, where.crs, "The barrier layer")
        if isinstance(factor, str):
            values = as_numbers(layer[io.find_column(layer, factor, "The barrier layer")])
        else:
            values = np.full(len(layer), factor if isinstance(factor, Real) else np.nan, float)
        if (wrong := ~((values >= 0) & (values <= 1))).any():
            raise InputError(
                f"A barrier's speed factor is the share of the speed that is left, from 0 to 1. "
                f"With {factor!r}, it is {values[wrong][0]:g} in row {some(layer.index[wrong], 1)}."
            )
        parts, row = single_parts(shapely.make_valid(layer.geometry.to_numpy()))
        shapes.append(parts)
        factors.append(values[row])
    return np.concatenate(shapes), np.concatenate(factors)


def _is_factor(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, str) and "." not in value)


def obstructed(roads: Roads, barriers: Any) -> tuple[Roads, np.ndarray, np.ndarray]:
    """The roads under the barriers, the edge that each piece was of, and the shapes that close."""
    shapes, factors = read_barriers(barriers, roads.sample())
    lines, dimension = roads.lines(), shapely.get_dimensions(shapes)
    tree = shapely.STRtree(lines)
    if (thin := (dimension < 2) & (factors > 0)).any():
        raise InputError(
            f"{thin.sum():,} barriers that should slow the roads are points or lines, which cover "
            "none of their length. Buffer them into polygons."
        )
    points = np.flatnonzero(dimension == 0)
    near, edge = tree.query_nearest(shapes[points], _NEAR, all_matches=False)
    shapes[points[near]] = shapely.get_point(
        shapely.shortest_line(lines[edge], shapes[points[near]]), 0
    )
    if missed := len(points) - len(near):
        warn(f"{missed:,} barrier points are over {_NEAR:g} m from any road, and close none.")
    shapes[dimension < 2] = shapely.buffer(shapes[dimension < 2], _WIDTH, quad_segs=2)
    shape, edge = tree.query(shapely.boundary(shapes), "intersects")
    crossings = shapely.intersection(lines[edge], shapely.boundary(shapes)[shape])
    xy, pair = shapely.get_coordinates(crossings, return_index=True)
    share = shapely.line_locate_point(lines[edge[pair]], shapely.points(xy), normalized=True)
    roads, _, whole = split(roads, edge[pair], np.nan_to_num(share))

    middles = shapely.line_interpolate_point(roads.lines(), 0.5, normalized=True)
    shape, piece = shapely.STRtree(middles).query(shapes, "intersects")
    left = np.ones(len(middles))
    np.minimum.at(left, piece, factors[shape])
    if not len(piece):
        warn("No barrier touches a road, so they change nothing.")
    if not left.any():
        raise InputError("The barriers close every road. Check that the layer is the right one.")
    closed = (left == 0)[:, None]
    metres = np.where(closed, np.inf, roads.metres)
    minutes = np.where(closed, np.inf, roads.minutes / np.where(closed, 1, left[:, None]))
    return replace(roads, metres=metres, minutes=minutes), whole, shapes[factors == 0]
