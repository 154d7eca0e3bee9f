"""What one can ask of roads and of terrain alike."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoloc.costs import SparseCosts
from geoloc.errors import InputError, some, suggest
from geoloc.io.crs import project
from geoloc.network.matrix import check_amount, check_size, labelled
from geoloc.network.points import as_layer
from geoloc.network.reports import Rows
from geoloc.network.roads import check_speed
from geoloc.network.site_graph import Points, SiteGraph
from geoloc.network.snapping import Spots
from geoloc.network.sparse import truncated
from geoloc.network.travel_time import TravelTime, checked_breaks

DEMAND_ROWS = "demand rows"  # in every warning about them
_UNITS = {"distance": "m", "time": "min"}
_DIRECTIONS = ("to_site", "from_site")
_REMEMBERED = 8  # searches kept for _nearest_cost
_searching = Lock()


@dataclass(frozen=True)
class Trip:
    """The checked options of `Network.costs` that say how a trip is measured."""

    cost: str
    direction: str = "to_site"
    max_snap: float = 1000
    access_speed: float = 5

    def __post_init__(self) -> None:
        for name, choices in (("cost", tuple(_UNITS)), ("direction", _DIRECTIONS)):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        check_amount(self.max_snap, "max_snap", "metres")
        check_speed(self.access_speed, "access_speed")

    @property
    def unit(self) -> str:
        return _UNITS[self.cost]

    @property
    def pace(self) -> float:
        """The cost of one metre of a leg."""
        return 1.0 if self.cost == "distance" else 0.06 / self.access_speed

    @property
    def backwards(self) -> bool:
        """Whether a search from the sites runs against the travel."""
        return self.direction == "to_site"


class Travel:
    """The base of `Network` and `Terrain`, which say how points join them and what they cost."""

    _usual_cost: ClassVar[str]
    _searches: dict[Any, SiteGraph]

    @property
    def crs(self) -> pyproj.CRS:
        """The metric CRS in which trips are measured."""
        raise NotImplementedError

    def _snap(self, xy: np.ndarray, within: float) -> Spots:
        raise NotImplementedError

    def _join(self, rows: Rows, trip: Trip) -> Points:
        """As `_snap`, with warnings."""
        raise NotImplementedError

    def _report_islands(self, rows: Rows, demand: Spots) -> None:
        raise NotImplementedError

    def _with_sites(self, sites: Points, trip: Trip) -> SiteGraph:
        raise NotImplementedError

    def _raster(self, graph: Any, trip: Trip, cell_size: float | None, limit: float) -> TravelTime:
        """The cost of the nearest site, at least wherever that is within the limit."""
        raise NotImplementedError

    def _trip(self, cost: str | None, *options: Any, **named: Any) -> Trip:
        return Trip(self._usual_cost if cost is None else cost, *options, **named)

    def _demand(self, origins: gpd.GeoDataFrame, weight: Any, trip: Trip) -> Points:
        rows = Rows.weighed(origins, DEMAND_ROWS, weight)
        demand = self._join(rows, trip)
        self._report_islands(rows, demand.spots)
        return demand

    def _from(self, sites: Any, trip: Trip, name: str = "sites") -> SiteGraph:
        return self._with_sites(self._join(Rows(as_layer(sites, name), name), trip), trip)

    def __getstate__(self) -> dict[str, Any]:
        """What a Dask worker needs, without the views that can be built again."""
        return {key: value for key, value in vars(self).items() if key.startswith("_")}

    def _costs(
        self,
        origins: gpd.GeoDataFrame,
        destinations: gpd.GeoDataFrame,
        trip: Trip,
        cutoff: float | None,
        nearest: int | None,
        client: Any,
        weight: Any,
    ) -> pd.DataFrame | SparseCosts:
        origins, destinations = as_layer(origins, "origins"), as_layer(destinations, "destinations")
        check_size(len(origins), len(destinations), cutoff, nearest)
        demand = self._demand(origins, weight, trip)
        sites = self._join(Rows(destinations, "sites"), trip)
        trips, ids = (
            self._with_sites(sites, trip).trips(demand),
            (origins.index, destinations.index),
        )
        if cutoff is None and nearest is None:
            return labelled(trips.matrix(client), *ids, trip.unit)
        return SparseCosts(
            *ids, *truncated(trips, sites.xy, cutoff, nearest, client), trips, trip.unit
        )

    def travel_time(
        self,
        sites: gpd.GeoDataFrame,
        *,
        cost: str = "time",
        direction: str = "to_site",
        max_snap: float = 1000,
        access_speed: float = 5,
        cell_size: float | None = None,
    ) -> TravelTime:
        """A raster of the minutes between each cell's centre and its nearest site.

        Parameters
        ----------
        sites : GeoDataFrame
        cost, direction, max_snap, access_speed
            As in `costs`.
        cell_size : float, optional
            Metres, for roads; by default a round size that suits their extent. A terrain has its
            own cells.
        """
        trip = self._trip(cost, direction, max_snap, access_speed)
        return self._raster(self._from(sites, trip), trip, cell_size, np.inf)

    def isochrones(
        self,
        sites: gpd.GeoDataFrame,
        breaks: float | Sequence[float],
        *,
        cost: str = "time",
        direction: str = "to_site",
        max_snap: float = 1000,
        access_speed: float = 5,
        cell_size: float | None = None,
    ) -> gpd.GeoDataFrame:
        """The ground within so many minutes of any site: a row for each break, the least first.

        Each holds the ones before it. The other options are those of `travel_time`.
        """
        trip, limit = (
            self._trip(cost, direction, max_snap, access_speed),
            checked_breaks(breaks)[-1],
        )
        return self._raster(self._from(sites, trip), trip, cell_size, limit).isochrones(breaks)

    def routes(
        self,
        origins: gpd.GeoDataFrame,
        destinations: gpd.GeoDataFrame,
        *,
        to: Any = None,
        cost: str | None = None,
        direction: str = "to_site",
        max_snap: float = 1000,
        access_speed: float = 5,
    ) -> gpd.GeoDataFrame:
        """The route of each origin to its nearest destination, drawn in the direction of travel.

        Parameters
        ----------
        origins, destinations : GeoDataFrame
        to : Series or dict, optional
            The id of each origin's destination, in place of the nearest, as in
            ``plan.allocation["site"]``.
        cost, direction, max_snap, access_speed
            As in `costs`.

        Returns
        -------
        GeoDataFrame
            On the origins' index, with ``destination`` and ``cost``. A row without a route has
            no destination and no line, and costs ``inf``.
        """
        origins, destinations = as_layer(origins, "origins"), as_layer(destinations, "destinations")
        trip, ids = self._trip(cost, direction, max_snap, access_speed), destinations.index
        wanted = None if to is None else _positions(pd.Series(to), origins.index, ids)
        demand = self._join(Rows(origins, "origins"), trip)
        site, costs, lines = self._from(destinations, trip, "destinations").routes(demand, wanted)
        reached = np.append(ids.to_numpy(object), np.array(None))[site]
        table = pd.DataFrame({"destination": reached, "cost": costs}, origins.index)
        lines = shapely.reverse(lines) if trip.backwards else lines
        return gpd.GeoDataFrame(table, geometry=lines, crs=self.crs)

    def _nearest_cost(
        self, xy: np.ndarray, crs: Any, targets: gpd.GeoDataFrame, **options: Any
    ) -> np.ndarray:
        """The cost between each of these (x, y) pairs and its nearest target; ``inf`` for none.

        The options are those of `costs`. The search is remembered, so further calls with the
        same targets only join their points to it.
        """
        targets = as_layer(targets, "targets")
        trip = self._trip(options.pop("cost", None), **options)
        shapes = b"".join(shape or b"-" for shape in shapely.to_wkb(targets.geometry.to_numpy()))
        key = hashlib.sha256(shapes).digest(), targets.crs.srs, trip
        xy = project(xy, crs, self.crs)
        with _searching:
            if key not in self._searches:
                if len(self._searches) == _REMEMBERED:
                    del self._searches[next(iter(self._searches))]
                self._searches[key] = self._from(targets, trip, "targets")
            graph = self._searches[key]
        return graph.least(Points(xy, self._snap(xy, trip.max_snap)))


def report_demand(travel: Any, origins: gpd.GeoDataFrame, weight: Any, **options: Any) -> None:
    """Warn of the demand as `Network.costs` does, without measuring any trip."""
    travel._demand(origins, weight, Trip(**options))


def _positions(to: pd.Series, origins: pd.Index, destinations: pd.Index) -> np.ndarray:
    """The position of each origin's destination; -1 where it is blank."""
    if to.index.has_duplicates or destinations.has_duplicates:
        raise InputError("With to, the ids of the origins and destinations must not repeat.")
    if len(lacking := origins[~origins.isin(to.index)]):
        raise InputError(
            f"to has no entry for the origins {some(lacking)}. Give each one, or None."
        )
    named = to.reindex(origins)
    found = destinations.get_indexer(named)
    if len(unknown := named[(found < 0) & named.notna()]):
        raise InputError(
            f"to names {some(unknown.unique())}, which are not among the destinations."
        )
    return found
