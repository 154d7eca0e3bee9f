"""Walking up and down hill, by the hiking function of Tobler (1993)."""

from dataclasses import replace
from typing import Any

import numpy as np

from geoloc import io
from geoloc.errors import InputError, warn
from geoloc.io.rasters import values_at
from geoloc.network import modes
from geoloc.network.cutting import evenly, split
from geoloc.network.points import curve_order
from geoloc.network.roads import Roads
from geoloc.suitability.sources import as_heights

STEEPNESS, BEST_SLOPE = 3.5, -0.05
_STEEPEST = 1.0  # a road that seems steeper lies beside a wall or a cliff


def slowing(slope: np.ndarray) -> np.ndarray:
    """The time on a slope (rise over run) over the time on the flat.

    >>> (5 / slowing(np.array([0.1, 0, -0.1]))).round(3).tolist()
    [3.523, 5.0, 5.0]
    """
    return np.exp(STEEPNESS * (np.abs(slope - BEST_SLOPE) + BEST_SLOPE))


def on_hills(roads: Roads, mode: str, elevation: Any) -> Roads:
    """The roads in short pieces, each timed for its slope in either direction."""
    if mode != "walk":
        warn(f"Slope changes only the pace on foot, so elevation is not used for mode {mode!r}.")
        return roads
    raster = as_heights(elevation)
    io.check_overlap({"the road network": roads.sample(), raster.path.name: raster})
    spans = roads.spans() * ~modes.off_the_ground(roads.labels)
    edge, share, _ = evenly(spans, float(np.clip(2 * raster.resolution, 20, 200)))
    roads = split(roads, edge, share)[0]
    xy, heights = roads.node_xy(), np.empty(len(roads.ids))
    order = curve_order(xy)
    heights[order] = values_at(raster, xy[order], roads.crs)
    unknown = np.isnan(heights[roads.ends]).any(axis=1) & ~modes.ferries(roads.labels)
    if unknown.all():
        raise InputError(
            f"{raster.path.name} has no height on any road. Check that it covers them."
        )
    if unknown.any():
        warn(
            f"{raster.path.name} has no height on {roads.spans()[unknown].sum() / 1e3:,.1f} km of "
            "road, which was taken as level."
        )
    return sloped(roads, heights)


def sloped(roads: Roads, heights: np.ndarray) -> Roads:
    """The roads timed for walkers, given each node's height. Bridges and tunnels are level."""
    rise = np.nan_to_num(np.diff(heights[roads.ends])[:, 0]) * ~modes.off_the_ground(roads.labels)
    slope = np.clip(rise / np.maximum(roads.spans(), 1e-9), -_STEEPEST, _STEEPEST)
    return replace(roads, minutes=roads.minutes * slowing(np.c_[slope, -slope]), sloped=True)
