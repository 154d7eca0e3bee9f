"""The travel under a plan, and demand that came as a raster, made ready to show."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyproj
import shapely
from affine import Affine

from geoloc.io import points_of
from geoloc.io.crs import project, transformed
from geoloc.io.geotiff import write_tif
from geoloc.io.population import grid_of
from geoloc.network import TravelTime

if TYPE_CHECKING:
    from geoloc.model import Plan

TIME_FILES = {"plan": "travel_time.tif", "today": "travel_time_today.tif"}
DEMAND_FILE = "demand_cells.tif"
_MINUTES = (1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 240.0, 480.0, 960.0)
_BANDS = 5
_MOST_CELLS = 100_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Reach:
    """Every part is optional.

    Attributes
    ----------
    times : mapping
        The time to the nearest site, under "plan" and "today".
    breaks : sequence of float
        The minutes at which to draw isochrones, and to change colour.
    routes : geopandas.GeoDataFrame
        As `Network.routes` gives them, for some or all of the demand.
    """

    times: Mapping[str, TravelTime] = field(default_factory=dict)
    breaks: Sequence[float] = ()
    routes: Any = None


def time_bands(minutes: pd.Series, weight: pd.Series, radii: Sequence[float] = ()) -> list[float]:
    """A few round times that span most people's trips, and the limits that the model sets."""
    counted = np.isfinite(minutes) & (weight > 0)
    costs, weights = np.append(minutes[counted], 0), np.append(weight[counted], 1e-9)
    top = np.quantile(costs, 0.9, weights=weights, method="inverted_cdf")
    return sorted({*_MINUTES[: np.searchsorted(_MINUTES, top) + 1][-_BANDS:], *radii})


def well_spread(plan: Plan, count: int) -> np.ndarray:
    """The positions of the served rows or, if over ``count``, of the heaviest in each square."""
    served = np.flatnonzero(plan.allocation["site"].notna())
    if len(served) <= count or not count:
        return served[:count]
    served = served[np.argsort(-plan.allocation["weight"].to_numpy()[served], kind="stable")]
    xy = shapely.get_coordinates(points_of(plan.demand.iloc[served]).to_numpy())
    xy, across = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1), 2048.0
    while len(xy) > count:
        column, row = (xy * across).astype(np.int64).T
        kept = ~pd.Index(column * 4096 + row).duplicated()
        served, xy, across = served[kept], xy[kept], across / 1.2
    return np.sort(served)


@dataclass(frozen=True)
class DemandCells:
    """The demand's weight on the grid that it was read from."""

    people: np.ndarray
    crs: pyproj.CRS
    transform: Affine

    @classmethod
    def of(cls, plan: Plan) -> DemandCells | None:
        if (grid := grid_of(plan.demand)) is None or not len(plan.allocation):
            return None
        crs, t = grid
        xy = project(shapely.get_coordinates(plan.demand.geometry), plan.demand.crs, crs)
        cells = np.floor(transformed(~t, xy)).astype(np.int64)
        first = cells.min(axis=0)
        step = math.ceil(math.sqrt((np.ptp(cells, axis=0) + 1).prod() / _MOST_CELLS))
        column, row = ((cells - first) // step).T
        people = np.zeros((row.max() + 1, column.max() + 1), np.float32)
        np.add.at(people, (row, column), plan.allocation["weight"].to_numpy(np.float32))
        people[people == 0] = np.nan
        x, y = transformed(t, first)
        return cls(people, crs, Affine(t.a * step, t.b * step, x, t.d * step, t.e * step, y))

    @property
    def breaks(self) -> list[float]:
        """Round limits between the emptiest cells, the villages and the towns."""
        values = self.people[self.people > 0]
        cuts = np.quantile(values, [0.05, 0.2, 0.5, 0.8], weights=values, method="inverted_cdf")
        return sorted({float(f"{cut:.1g}") for cut in cuts})

    def to_tif(self, path: Path) -> None:
        blocks = [((0, 0), self.people)]
        write_tif(path, blocks, self.crs, self.transform, self.people.shape, "people")
