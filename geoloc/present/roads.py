"""How roads are ranked and drawn on every map."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoloc.errors import InputError
from geoloc.present.scene import is_layer

CASING = 0.55  # the opacity of the white edge that lets a main road show on dark colours
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_PATHS = (
    "footway",
    "path",
    "steps",
    "service",
    "cycleway",
    "track",
    "corridor",
    "platform",
    "ferry",
)


def road_ranks(roads: pd.DataFrame) -> np.ndarray:
    """0 for main roads, 2 for paths and service roads, 1 for the rest."""
    if "highway" not in roads:
        return np.ones(len(roads), int)
    kind = roads["highway"].astype(str).str.removesuffix("_link")
    return np.select([kind.isin(_MAIN_ROADS), kind.isin(_PATHS)], [0, 2], 1)


def road_pens(extent: float) -> list[tuple[float, float]]:
    """The relative width and the opacity of each rank of road, on a map this many metres across."""
    if extent < 4000:
        return [(1.2, 0.8), (0.8, 0.55), (0.5, 0.35)]
    return [(0.9, 0.65), (0.45, 0.33), (0.35, 0.18)]


def with_gaps(lines: np.ndarray) -> np.ndarray:
    """The points of these single lines, with NaN between one line and the next."""
    ends = np.cumsum(shapely.get_num_coordinates(lines))
    return np.insert(shapely.get_coordinates(lines), ends, np.nan, axis=0)


def roads_of(network: Any) -> Any:
    """The lines of a `Network`. A layer of lines, or None, stands for itself."""
    if network is None or is_layer(network):
        return network
    if not is_layer(getattr(network, "roads", None)):
        raise InputError(
            f"network is a Network or a layer of lines, not a {type(network).__name__}."
        )
    return network.roads
