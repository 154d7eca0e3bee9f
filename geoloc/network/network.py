"""The road network."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from threading import Lock
from typing import TYPE_CHECKING, Any, overload

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoloc import io
from geoloc.costs import SparseCosts
from geoloc.errors import InputError, suggest, warn
from geoloc.io.osm_files import is_reply
from geoloc.network import graphs, osm
from geoloc.network.access import Access
from geoloc.network.fields import Coded, Pair
from geoloc.network.lines import LineOptions, read_lines
from geoloc.network.matrix import check_amount, check_size, labelled
from geoloc.network.modes import MODES, check_mode
from geoloc.network.place import read_place
from geoloc.network.points import as_layer, project
from geoloc.network.roads import Roads, check_speed
from geoloc.network.sparse import truncated
from geoloc.network.trips import SiteGraph

if TYPE_CHECKING:
    import networkx as nx

_UNITS = {"distance": "m", "time": "min"}
_DIRECTIONS = ("to_site", "from_site")
_REMEMBERED = 8  # searches kept for _nearest_cost
_searching = Lock()


class Network:
    """Roads for one mode of travel, and the cost of trips along them.

    Make one with `from_file`, `from_place`, `from_lines` or `from_graph`.

    Examples
    --------
    >>> street = shapely.LineString([(500_000, 0), (501_000, 0)])
    >>> roads = Network.from_lines(gpd.GeoDataFrame(geometry=[street], crs=32633), mode="walk")
    >>> home = gpd.GeoDataFrame(geometry=[shapely.Point(500_100, 30)], index=["home"], crs=32633)
    >>> shop = gpd.GeoDataFrame(geometry=[shapely.Point(500_600, -20)], index=["shop"], crs=32633)
    >>> roads.costs(home, shop)  # 30 m to the street, 500 m along it and 20 m from it
           shop
    home  550.0
    """

    def __init__(self, _roads: Roads, _mode: str, _min_island: float | None = None) -> None:
        if not isinstance(_roads, Roads):
            raise InputError("Use Network.from_file, from_place, from_lines or from_graph.")
        if _min_island is not None:
            check_amount(_min_island, "min_island", "metres")
        self._roads, self._mode = _roads, _mode
        self._access = Access(_roads, _min_island)
        self._searches: dict[Any, tuple[SiteGraph, np.ndarray]] = {}

    @classmethod
    def from_file(
        cls,
        path: str | PathLike[str],
        *,
        mode: str = "drive",
        speed: float | Pair | None = None,
        oneway: Coded | bool | None = None,
        join: str = "vertices",
        levels: Pair | bool | None = None,
        minutes: Pair | bool | None = None,
        road_class: Coded | bool | None = None,
        speed_unit: str | None = None,
        min_island: float | None = None,
        layer: str | None = None,
        where: str | None = None,
        tags: Mapping[str, Any] | None = None,
        crs: Any = None,
        encoding: str | None = None,
    ) -> "Network":
        """Read OpenStreetMap data (PBF, XML, Overpass JSON), GraphML or a line layer.

        Parameters
        ----------
        mode : {"drive", "walk", "bike"}
            Chooses the ways by road class and access tags. Walking ignores one-way streets.
        speed : float or str, optional
            In km/h: the pace on foot (5) or by bike (15), or a car's speed on roads that state
            none (typical for their class). For a line layer it may name a column.
        oneway, join, levels, minutes, road_class, speed_unit
            For a line layer; see `from_lines`.
        min_island : float, optional
            Metres of road that a separate part needs before points may join it. By default a
            part is a real island if it is large or far from the rest, and else a stray fragment.
        layer, where, encoding
            For a line layer; see `read_layer`.
        tags : dict, optional
            For OpenStreetMap data: use only ways with one of these tags.
        crs : optional
            The CRS of a line layer or graph that states none, or a wrong one.
        """
        check_mode(mode)
        file = io.locate(path)
        name = file.name.lower()
        graphml = name.endswith((".graphml", ".graphml.gz", ".graphml.bz2"))
        options = LineOptions(oneway, join, levels, minutes, road_class, speed_unit)
        if not graphml and not name.endswith(osm.SUFFIXES) and not is_reply(file):
            # Here a code such as -1 has a meaning, so none is taken for a missing value.
            lines = io.read_layer(
                file, layer=layer, where=where, tags=tags, crs=crs, encoding=encoding, nodata=np.nan
            )
            return cls(read_lines(lines, mode, speed, options, file.name), mode, min_island)
        unused = vars(options) | {"layer": layer, "where": where, "encoding": encoding}
        unused |= {"join": None if join == "vertices" else join}
        for option, value in (unused | ({"tags": tags} if graphml else {"crs": crs})).items():
            if value is not None:
                raise InputError(f"{option} does not apply to a file like {file.name}. Remove it.")
        if speed is not None:
            check_speed(speed)
        steady: Any = speed
        if graphml:
            roads = graphs.read_graph(graphs.read_graphml(file), mode, steady, crs, file.name)
        else:
            roads = osm.read_osm(file, mode, steady, tags, file.name)
        return cls(roads, mode, min_island)

    @classmethod
    def from_place(
        cls,
        name: str,
        *,
        mode: str = "drive",
        speed: float | None = None,
        min_island: float | None = None,
        buffer: float = 1000,
        refresh: bool = False,
    ) -> "Network":
        """Download a place's roads from OpenStreetMap, or take them from the cache.

        Parameters
        ----------
        name : str
            An area, such as "Coquimbo, Chile". The servers are those in ``osmnx.settings``.
        mode, speed, min_island
            As in `from_file`.
        buffer : float
            Metres round the boundary to include, since routes may leave it.
        refresh : bool
            Download again, even if the place is cached.
        """
        check_mode(mode)
        if speed is not None:
            check_speed(speed)
        return cls(read_place(name, mode, speed, buffer, refresh), mode, min_island)

    @classmethod
    def from_lines(
        cls,
        lines: gpd.GeoDataFrame,
        *,
        mode: str = "drive",
        speed: float | Pair | None = None,
        oneway: Coded | bool | None = None,
        join: str = "vertices",
        levels: Pair | bool | None = None,
        minutes: Pair | bool | None = None,
        road_class: Coded | bool | None = None,
        speed_unit: str | None = None,
        min_island: float | None = None,
    ) -> "Network":
        """Use a layer of road centrelines, in any CRS.

        Parameters
        ----------
        mode, speed, min_island
            As in `from_file`. ``speed`` may name a column, or one for each direction. Columns
            named after OpenStreetMap tags (``highway``, ``access``, ``maxspeed``) are honoured,
            and so are the rules and connectors of Overture segments.
        oneway : str, dict or bool, optional
            A column holding yes, 1 or FT (one-way as drawn), -1 or TF (against), and no, 0 or
            blank. Other codes are explained as ``{"DIR": {2: "along", 3: "against"}}``; the other
            meanings are "both" and "closed". True or False applies to every line.
        join : {"vertices", "ends", "crossings"}
            Lines meet at shared vertices and where a loose end comes within 0.5 m of a line; at
            shared ends only; or also wherever they cross, which leaves no bridges.
        levels : str or pair of str, optional
            The columns with the level of each line's first and last point, or one for the whole
            line. Lines meet only on the same level.
        minutes : str or pair of str, optional
            A column of travel times, or one for each direction. A negative time closes it.
        road_class : str or dict, optional
            A column of classes, or ``{"TYPE": {1: "motorway", 9: "footway"}}``.
        speed_unit : {"km/h", "mph"}, optional
            For a column of speeds that names no unit.

        Notes
        -----
        Columns with customary names, such as ``F_ELEV``, ``FT_MINUTES`` and ``DIR_TRAVEL``, are
        used unasked, with a warning. False for an option leaves them unused.
        """
        check_mode(mode)
        lines = as_layer(lines, "roads")
        options = LineOptions(oneway, join, levels, minutes, road_class, speed_unit)
        return cls(read_lines(lines, mode, speed, options, "The road layer"), mode, min_island)

    @classmethod
    def from_graph(
        cls,
        graph: "nx.Graph",
        *,
        mode: str | None = None,
        speed: float | None = None,
        min_island: float | None = None,
        crs: Any = None,
    ) -> "Network":
        """Use an OSMnx or networkx graph, which is left unchanged.

        Nodes need ``x`` and ``y``. Edges may have ``length`` (metres), ``geometry``, and
        ``travel_time`` (seconds), ``speed_kph`` or ``maxspeed``.

        Parameters
        ----------
        mode : {"drive", "walk", "bike"}, optional
            Leave out the edges that are closed to this mode, and use its speed. By default every
            edge is used as it stands.
        speed, min_island, crs
            As in `from_file`.
        """
        if mode is not None:
            check_mode(mode)
        if speed is not None:
            check_speed(speed)
        roads = graphs.read_graph(graph, mode, speed, crs, "The graph")
        stated = graph.graph.get("mode")
        return cls(roads, mode or (stated if stated in MODES else "drive"), min_island)

    @property
    def crs(self) -> pyproj.CRS:
        """The metric CRS of `roads` and `graph`."""
        return self._roads.crs

    @property
    def mode(self) -> str:
        """How one travels: "drive", "walk" or "bike"."""
        return self._mode

    @cached_property
    def graph(self) -> "nx.MultiDiGraph":
        """A copy as an OSMnx graph, with ``length`` in metres and ``travel_time`` in seconds."""
        return graphs.to_graph(self._roads, self._mode)

    @cached_property
    def roads(self) -> gpd.GeoDataFrame:
        """A line for each stretch between junctions; one-way ones are drawn in their direction.

        Columns are ``highway``, ``name`` and ``tunnel`` where known, ``oneway``, ``length``
        (metres), ``minutes``, and ``connected``: False on stray fragments and one-way traps.
        """
        roads, lines = self._roads, self._roads.lines()
        closed = np.isinf(roads.metres)
        lines[closed[:, 0]] = shapely.reverse(lines[closed[:, 0]])
        table = roads.labels.assign(
            oneway=closed.any(axis=1),
            length=roads.metres.min(axis=1),
            minutes=roads.minutes.min(axis=1),
            connected=self._access.joinable,
        )
        return gpd.GeoDataFrame(table, geometry=lines, crs=self.crs)

    def __repr__(self) -> str:
        nodes, edges = len(self._roads.ids), len(self._roads.ends)
        length = self._roads.spans().sum() / 1000
        return f"<Network: {self.mode}, {nodes:,} nodes, {edges:,} edges, {length:,.1f} km>"

    def __getstate__(self) -> dict[str, Any]:
        """What a Dask worker needs, without the views that can be built again."""
        return {key: value for key, value in vars(self).items() if key.startswith("_")}

    @overload
    def costs(
        self,
        origins: gpd.GeoDataFrame,
        destinations: gpd.GeoDataFrame,
        *,
        cost: str = ...,
        direction: str = ...,
        max_snap: float = ...,
        access_speed: float = ...,
        cutoff: None = ...,
        nearest: None = ...,
        client: Any = ...,
    ) -> pd.DataFrame: ...
    @overload
    def costs(
        self,
        origins: gpd.GeoDataFrame,
        destinations: gpd.GeoDataFrame,
        *,
        cost: str = ...,
        direction: str = ...,
        max_snap: float = ...,
        access_speed: float = ...,
        cutoff: float | None = ...,
        nearest: int | None = ...,
        client: Any = ...,
    ) -> pd.DataFrame | SparseCosts: ...
    def costs(
        self,
        origins: gpd.GeoDataFrame,
        destinations: gpd.GeoDataFrame,
        *,
        cost: str = "distance",
        direction: str = "to_site",
        max_snap: float = 1000,
        access_speed: float = 5,
        cutoff: float | None = None,
        nearest: int | None = None,
        client: Any = None,
    ) -> pd.DataFrame | SparseCosts:
        """The cost of travel between each origin (demand) and each destination (site).

        cost = leg from the origin to the nearest spot on a road + shortest path + leg to the
        destination. It is ``inf`` where there is no route. Points join a street in preference to
        a motorway or tunnel that is up to 250 m nearer.

        Parameters
        ----------
        origins, destinations : GeoDataFrame
            In any CRS. A polygon or line is represented by a point inside it.
        cost : {"distance", "time"}
            Metres or minutes.
        direction : {"to_site", "from_site"}
            Which way the trip goes; an ambulance leaves from its site. Origins stay the rows.
        max_snap : float
            A point more than so many metres from a road has no route, and is warned of.
        access_speed : float
            In km/h, on the legs to and from the road.
        cutoff, nearest : optional
            Keep only the sites within this cost, or this many nearest, or both. Each row keeps
            its nearest site in any case. The whole matrix is never built.
        client : distributed.Client, optional
            Run the searches on this Dask cluster, with the same result.

        Returns
        -------
        DataFrame or SparseCosts
            Origins by destinations; sparse when ``cutoff`` or ``nearest`` is given.
        """
        origins, destinations = as_layer(origins, "origins"), as_layer(destinations, "destinations")
        pace = self._pace(cost, direction, max_snap, access_speed)
        check_size(len(origins), len(destinations), cutoff, nearest)
        demand, _ = self._access.join(origins, "demand rows", max_snap)
        sites, site_xy = self._access.join(destinations, "sites", max_snap)
        self._access.report_islands(demand, origins.index)
        self._report_speeds(cost)
        trips = SiteGraph(self._roads, sites, cost, direction, pace).trips(demand)
        if cutoff is None and nearest is None:
            return labelled(trips.matrix(client), origins.index, destinations.index, _UNITS[cost])
        lists = truncated(trips, site_xy, cutoff, nearest, client)
        return SparseCosts(origins.index, destinations.index, *lists, trips, _UNITS[cost])

    def _snap_distance(self, xy: np.ndarray, crs: Any) -> np.ndarray:
        """Metres from each of these (x, y) pairs to a connected road, but no motorway or tunnel."""
        return self._access.index.snap(project(xy, crs, self.crs)).leg

    def _nearest_cost(
        self,
        xy: np.ndarray,
        crs: Any,
        targets: gpd.GeoDataFrame,
        *,
        cost: str = "distance",
        direction: str = "to_site",
        max_snap: float = 1000,
        access_speed: float = 5,
    ) -> np.ndarray:
        """The cost between each of these (x, y) pairs and its nearest target; ``inf`` for none.

        The options are those of `costs`. The search is remembered, so further calls with the
        same targets only join their points to the roads.
        """
        targets = as_layer(targets, "targets")
        pace = self._pace(cost, direction, max_snap, access_speed)
        shapes = b"".join(shape or b"-" for shape in shapely.to_wkb(targets.geometry.to_numpy()))
        key = hashlib.sha256(shapes).digest(), targets.crs.srs, cost, direction, max_snap, pace
        with _searching:
            if key not in self._searches:
                sites, _ = self._access.join(targets, "targets", max_snap)
                self._report_speeds(cost)
                graph = SiteGraph(self._roads, sites, cost, direction, pace)
                if len(self._searches) == _REMEMBERED:
                    del self._searches[next(iter(self._searches))]
                self._searches[key] = graph, graph.node_costs()
            graph, costs = self._searches[key]
        spots = self._access.snap(project(xy, crs, self.crs), max_snap)
        return graph.doors(spots).least(costs)

    @staticmethod
    def _pace(cost: str, direction: str, max_snap: float, access_speed: float) -> float:
        """Check the options of a trip, and give the cost of one metre off the road."""
        if cost not in tuple(_UNITS):
            raise InputError(f"cost cannot be {cost!r}. {suggest(cost, _UNITS)}")
        if direction not in _DIRECTIONS:
            raise InputError(
                f"direction cannot be {direction!r}. {suggest(direction, _DIRECTIONS)}"
            )
        check_amount(max_snap, "max_snap", "metres")
        check_speed(access_speed, "access_speed")
        return 1.0 if cost == "distance" else 0.06 / access_speed

    def _report_speeds(self, cost: str) -> None:
        assumed = self._roads.assumed
        if cost == "time" and assumed.any():
            warn(
                f"{assumed.sum():,} of {len(assumed):,} stretches of road state no speed, so a "
                "typical one for their class was assumed (30 km/h on a street). Set speed to "
                "choose another."
            )
