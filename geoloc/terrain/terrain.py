"""Travel over land cover, up and down hill, round barriers and along the roads."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from geoloc import io
from geoloc.costs import SparseCosts
from geoloc.errors import InputError, warn
from geoloc.io.crs import project
from geoloc.io.rasters import as_raster
from geoloc.network import Network, TravelTime
from geoloc.network.barriers import read_barriers
from geoloc.network.gaps import place_of
from geoloc.network.network import layout_of
from geoloc.network.points import locate
from geoloc.network.reports import Rows, report_far
from geoloc.network.roads import Roads
from geoloc.network.site_graph import Links, Points, SiteGraph
from geoloc.network.snapping import Spots
from geoloc.network.travel import Travel, Trip
from geoloc.network.trips import to_grain
from geoloc.suitability.options import positive
from geoloc.suitability.sources import as_heights, as_layer, extent_of
from geoloc.terrain import cells
from geoloc.terrain.joins import Cells, join_roads
from geoloc.terrain.search import Ground


class Terrain(Travel):
    """Minutes of travel over the ground, by the conventions of WHO's AccessMod.

    A step of length L joins the centres of two cells, and takes (L/2)·(1/v₁ + 1/v₂). A knight's
    move takes (L/4)·Σ 1/v over its ends and the two cells that it crosses. On foot, a slope s in
    the direction of travel changes the speed by exp(−3.5 |s + 0.05| + 0.175).

    Parameters
    ----------
    land_cover : Raster or path, optional
        The class of each cell. No data is a barrier.
    speeds : float, dict, table or path
        Km/h on the flat: one number, or one for each class, with 0 for a barrier. A table has
        the columns ``class`` and ``speed``, and may have AccessMod's ``mode``.
    elevation : Raster or path, optional
        Heights. They also hold on the roads, if those are walked.
    roads : Network, optional
        People walk to any spot on a road, and go on by its mode. A road keeps its own length,
        speed and bridges.
    barriers : layer, path or list of them, optional
        Rivers, lakes and the like, which only roads cross.
    area : layer or path, optional
        Polygons that nobody leaves but by road, or points to cover with a margin. By default the
        extent of the land cover, the heights or the roads.
    cell_size : float
        Metres.
    neighbours : {16, 8}
        With 8 there are no knight's moves. On even ground, 16 overstate a trip by up to 2.75%,
        and 8 by up to 8.2%.

    Examples
    --------
    >>> import geopandas as gpd, shapely
    >>> valley = gpd.GeoSeries([shapely.box(500_000, 0, 503_000, 1_000)], crs=32633)
    >>> ends = gpd.GeoSeries.from_xy([500_050, 502_550], [450, 450], crs=32633)
    >>> Terrain(area=valley, speeds=5).costs(ends[:1], ends[1:]).round(3)
          1
    0  30.0
    """

    _usual_cost = "time"

    def __init__(
        self,
        land_cover: Any = None,
        *,
        speeds: Any = 5,
        elevation: Any = None,
        roads: Network | None = None,
        barriers: Any = None,
        area: Any = None,
        cell_size: float = 100,
        neighbours: int = 16,
    ) -> None:
        cell_size = positive(cell_size, "cell_size")
        if neighbours not in (8, 16):
            raise InputError(f"neighbours must be 8 or 16, not {neighbours!r}.")
        if roads is not None and not isinstance(roads, Network):
            raise InputError(
                f"roads must be a Network, not a {type(roads).__name__}. Make one with "
                "Network.from_file or Network.from_lines."
            )
        cover = None if land_cover is None else as_raster(land_cover)
        relief = None if elevation is None else as_heights(elevation)
        self._layout = layout = None if roads is None else layout_of(roads)
        self._grid, polygons = cells.grid_over(*_extent(area, cover, relief, layout), cell_size)
        grid, extent = self._grid, extent_of(self._grid)

        self._walls, factors = read_barriers([] if barriers is None else barriers, extent)
        if factors.any():
            raise InputError(
                "A terrain's barriers only close. Give slow ground a class and a speed."
            )
        kinds = cells.open_cells(grid, polygons, self._walls)
        table = cells.classify(kinds, grid, cover, speeds)
        if not kinds.any():
            raise InputError(
                "No cell of the terrain is passable. Check that the land cover has data in the "
                "area, that some class there has a speed above 0, and the barriers."
            )
        heights = (
            np.empty(0, np.float32) if relief is None else cells.heights_on(kinds, grid, relief)
        )
        paces = cells.paces_of(table, grid.cell_size)
        self._ground = Ground(kinds, *paces, heights, 1 / grid.cell_size, int(neighbours))
        self._cells = Cells(grid, self._ground, self._walls)
        self._roads: Roads | None = None
        self._links = Links.of(0, 0, np.empty(0))
        if layout is not None:
            self._roads, self._links = join_roads(layout, grid, self._ground, self._cells)
            if (self._links.edge >= 0).all():
                io.check_overlap({"the terrain": extent, "The road network": self._roads.sample()})
                warn("No road crosses a passable cell of the terrain, so none is used.")
        self._searches = {}

    @property
    def crs(self) -> pyproj.CRS:
        """The metric CRS of the grid."""
        return self._grid.crs

    @property
    def cell_size(self) -> float:
        """The side of a cell in metres."""
        return self._grid.cell_size

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._grid.shape

    @property
    def roads(self) -> gpd.GeoDataFrame:
        """The roads as `Network.roads` gives them; an empty layer if there are none."""
        empty = gpd.GeoDataFrame(geometry=[], crs=self.crs)
        return empty if self._layout is None else Network(self._layout).roads

    def __repr__(self) -> str:
        (rows, columns), passable = self.shape, np.count_nonzero(self._ground.kinds)
        roads = "" if self._layout is None else f", with roads for mode {self._layout.mode}"
        size = f"{columns:,} by {rows:,} cells of {self.cell_size:g} m"
        return f"<Terrain: {size}, {passable:,} passable{roads}>"

    def costs(
        self,
        origins: gpd.GeoDataFrame,
        destinations: gpd.GeoDataFrame,
        *,
        cost: str = "time",
        direction: str = "to_site",
        max_snap: float = 1000,
        access_speed: float = 5,
        cutoff: float | None = None,
        nearest: int | None = None,
        client: Any = None,
        weight: Any = None,
    ) -> pd.DataFrame | SparseCosts:
        """The minutes between the cell of each origin (demand) and that of each destination (site).

        The options and the result are those of `Network.costs`. A point on a barrier or off the
        grid has a leg to the nearest passable cell within ``max_snap`` metres, and is counted in
        a warning. On slopes, ``direction`` matters even on foot.
        """
        trip = self._trip(cost, direction, max_snap, access_speed)
        return self._costs(origins, destinations, trip, cutoff, nearest, client, weight)

    @property
    def _size(self) -> int:
        return self._ground.kinds.size + (0 if self._roads is None else len(self._roads.ids))

    def _trip(self, cost: str | None, *options: Any, **named: Any) -> Trip:
        if cost == "distance":
            raise InputError('A terrain gives minutes, so cost cannot be "distance". Remove it.')
        return super()._trip(cost, *options, **named)

    def _snap(self, xy: np.ndarray, within: float) -> Spots:
        return self._cells.snap(xy, within)

    def _snap_distance(self, xy: np.ndarray, crs: Any) -> np.ndarray:
        """0 for each of these (x, y) pairs that is on passable ground, and else ``inf``."""
        return np.where(self._cells.under(project(xy, crs, self.crs)) < 0, np.inf, 0)

    def _join(self, rows: Rows, trip: Trip) -> Points:
        xy = locate(rows.layer, self.crs, rows.name)
        spots = self._snap(xy, trip.max_snap)
        if not (spots.edge >= 0).any():
            extent = extent_of(self._grid)
            io.check_overlap({"the terrain": extent, f"The layer of {rows.name}": rows.layer})
        if (far := (spots.edge < 0) & np.isfinite(xy[:, 0])).any():
            advice = (
                f"The furthest is {self._snap(xy[far], np.inf).leg.max():,.0f} m away. Check that "
                "the land cover and the area hold them, or raise max_snap."
            )
            report_far(rows, far, trip.max_snap, "passable ground", advice)
        if (moved := (spots.edge >= 0) & (spots.leg > 0)).any():
            warn(
                f"{rows.so_many(moved)} lie on a barrier, on no data or off the grid. They join "
                f"the nearest passable cell, up to {spots.leg[moved].max():,.0f} m away."
            )
        return Points(xy, spots)

    @cached_property
    def _lands(self) -> np.ndarray:
        return self._ground.joined(self._size, *self._links[:3]).lands()

    def _report_islands(self, rows: Rows, demand: Spots) -> None:
        land = np.where(demand.edge >= 0, self._lands[demand.edge], -1)
        apart, _ = rows.apart(land)
        if len(apart):
            places = [
                f"{size} around {place_of(self._middle(demand.edge[land == one]), self.crs)}"
                for one, size in rows.largest(apart, land[apart])
            ]
            warn(
                f"{rows.so_many(apart)} lie on islands, which barriers part from the rest: "
                f"{'; '.join(places)}. Each island may need a site of its own. If the data lacks a "
                "bridge or a ferry, add it to the roads."
            )

    def _middle(self, some: np.ndarray) -> np.ndarray:
        return np.median(self._cells.centres(some), axis=0)

    def _with_sites(self, sites: Points, trip: Trip) -> "_GroundGraph":
        if self._layout is not None:
            self._layout.report_speeds(off_road=True)
        return _GroundGraph(self, sites, trip)

    def _raster(self, graph: Any, trip: Trip, cell_size: float | None, limit: float) -> TravelTime:
        if cell_size not in (None, self.cell_size):
            raise InputError("A terrain's raster has its own cells. Give cell_size to Terrain.")
        kinds = self._ground.kinds
        values = cells.inner(graph.node_costs[: kinds.size].reshape(kinds.shape)).astype(np.float32)
        values[np.isinf(values)] = np.nan
        return TravelTime(values, self._grid, trip.unit)


def _extent(area: Any, cover: Any, relief: Any, layout: Any) -> tuple[Any, io.Raster | None]:
    """The layer and the raster that say where the terrain is. All must lie in one place."""
    if area is not None:
        area = as_layer(area, "The area")
        if not np.isfinite(area.total_bounds).all():
            raise InputError("The area has no features. Give a boundary, or leave it out.")
    elif cover is None and relief is None:
        if layout is None:
            raise InputError(
                "A terrain needs to know where it is. Give land_cover, elevation or area."
            )
        area = layout.roads.take(np.flatnonzero(layout.part >= 0)).sample()
    places = {"the area": area} if area is not None else {}
    for what, raster in (("The land cover", cover), ("The elevation", relief)):
        places |= {} if raster is None else {f"{what}, {raster.path.name},": raster}
    io.check_overlap(places)
    return area, cover or relief


class _GroundGraph(SiteGraph):
    """The cells and the roads, with an arc from each site to its cell."""

    def __init__(self, terrain: Terrain, sites: Points, trip: Trip) -> None:
        super().__init__(terrain._roads, sites, trip.pace, terrain._walls)
        self._cells, self._ground, links = terrain._cells, terrain._ground, terrain._links
        if trip.backwards:
            self._ground = self._ground._replace(rise=-self._ground.rise)
            links = Links(
                links.heads, links.tails, links.costs, links.edge, links.stop, links.start
            )
        self.size = terrain._size + len(sites.xy)
        own = self.arrivals(sites.spots)[0]
        self.links = Links.together(links, own._replace(tails=self._site_nodes))

    def arrivals(self, spots: Spots) -> tuple[Links, Links]:
        cell = np.maximum(spots.edge, 0)
        return Links.of(cell, cell, to_grain(spots.leg * self._pace)), Links.of(cell, cell, np.inf)

    def _graph(self, size: int, links: Links) -> Ground:
        return self._ground.joined(size, *links[:3])

    def _places(self, nodes: np.ndarray) -> np.ndarray:
        return np.where(
            (nodes < self._ground.kinds.size)[:, None], self._cells.centres(nodes), np.nan
        )
