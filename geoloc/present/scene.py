"""A plan laid out for drawing: everything in one metric CRS, with colours and labels."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoloc.errors import InputError
from geoloc.io import local_crs, points_of
from geoloc.io.crs import project
from geoloc.io.population import grid_of
from geoloc.model.accounts import Trips
from geoloc.model.plan import Changes, changes_of, is_split, phase_of, serves_others, trips_of
from geoloc.present.areas import service_areas
from geoloc.present.colours import UNSERVED, site_colours
from geoloc.present.wording import bands

if TYPE_CHECKING:
    from geoloc.model import Plan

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


def is_layer(frame: Any) -> bool:
    """Whether this frame has a geometry column, however empty."""
    return isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame


def has_geometry(frame: Any) -> bool:
    """Whether any row of this frame can be drawn."""
    return is_layer(frame) and bool(shapely.get_num_coordinates(frame.geometry.to_numpy()).any())


def name_column(frame: pd.DataFrame) -> Any:
    """The column that names the rows, or None."""
    return next((c for c in frame.columns if str(c).casefold() == "name"), None)


def site_labels(sites: pd.DataFrame) -> list[str]:
    """What each site is called: its ``name``, or else its id."""
    column = name_column(sites)
    names = [None] * len(sites) if column is None else sites.loc[:, [column]].iloc[:, 0].tolist()
    labels = []
    for site, name in zip(sites.index, names, strict=True):
        if pd.api.types.is_scalar(name) and not pd.isna(name) and str(name).strip():
            labels.append(str(name))
        else:
            labels.append(f"Site {site}" if str(site).isdecimal() else str(site))
    return labels


def road_ranks(roads: pd.DataFrame) -> np.ndarray:
    """0 for main roads, 2 for paths and service roads, 1 for the rest."""
    if "highway" not in roads:
        return np.ones(len(roads), int)
    kind = roads["highway"].astype(str).str.removesuffix("_link")
    return np.select([kind.isin(_MAIN_ROADS), kind.isin(_PATHS)], [0, 2], 1)


def road_pens(extent: float) -> list[tuple[float, float]]:
    """The relative width and the opacity of each rank of road, on a map this many metres across."""
    if extent < 4000:
        return [(1.2, 0.6), (0.8, 0.5), (0.5, 0.35)]
    return [(1.0, 0.55), (0.45, 0.35), (0.35, 0.2)]


def roads_of(network: Any) -> Any:
    """The lines of a `Network`. A layer of lines, or None, stands for itself."""
    if network is None or is_layer(network):
        return network
    if not is_layer(getattr(network, "roads", None)):
        raise InputError(
            f"network is a Network or a layer of lines, not a {type(network).__name__}."
        )
    return network.roads


def scores_in(
    surface: Any, crs: Any, most: int, criterion: str | None = None
) -> tuple[np.ndarray, tuple[float, ...]]:
    """A surface's scores as a picture in this CRS, and its west, east, south and north."""
    from rasterio.transform import array_bounds
    from rasterio.warp import reproject

    scores, transform = surface.read(max_size=most, criterion=criterion)
    if crs is not None and crs != surface.crs:
        grid = {"src_transform": transform, "src_crs": surface.crs, "dst_crs": crs}
        warped, transform = reproject(scores, **grid, src_nodata=np.nan, dst_nodata=np.nan)
        scores = warped[0]
    west, south, east, north = array_bounds(*scores.shape, transform)
    return scores, (west, east, south, north)


class Scene:
    """The parts of a plan's picture, each worked out when first asked for.

    Arrays about demand follow ``plan.allocation``, and those about sites follow ``plan.sites``.
    Coordinates are NaN for rows that have no geometry.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.has_trips = len(plan.metrics) > 0  # a model about sites alone has no costs
        self.has_demand = has_geometry(plan.demand)
        self.has_sites = has_geometry(plan.candidates)
        self.new: np.ndarray = (plan.sites["role"] == "new").to_numpy(bool)
        self.split = is_split(plan)
        self.today: dict[str, Any] = plan.details.get("today", {})

    @property
    def drawable(self) -> bool:
        return self.has_demand or self.has_sites

    def require_geometry(self) -> Scene:
        if not self.drawable:
            raise InputError(
                "This plan has no geometry to draw. Give Problem its demand or sites as "
                "GeoDataFrames."
            )
        return self

    @cached_property
    def crs(self) -> Any:
        """The layers' own CRS if it is in true metres, else a local one; None if they have none."""
        frames = (self.plan.demand, self.plan.candidates)
        known = [frame for frame in frames if has_geometry(frame) and frame.crs is not None]
        if not known:
            return None
        crs = known[0].crs
        if crs.geodetic_crs is None:
            return crs
        if crs.is_projected and crs.axis_info[0].unit_name == "metre":
            method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
            if any(word in method for word in ("Transverse", "Lambert", "Oblique", "Azimuthal")):
                return crs
        return local_crs(*known)

    def shapes(self, frame: Any) -> np.ndarray:
        """Any frame's geometry in the scene's CRS; None where there is none."""
        if not has_geometry(frame):
            return np.full(len(frame), None)
        if frame.crs is None or self.crs is None or frame.crs == self.crs:
            return frame.geometry.to_numpy()
        return frame.geometry.to_crs(self.crs).to_numpy()

    def xy(self, frame: Any) -> np.ndarray:
        """A point inside each of a frame's geometries."""
        return _inside(self.shapes(frame))

    @cached_property
    def cell_size(self) -> float:
        """The side of the demand's cells, if it came from a raster; else 0."""
        if (grid := grid_of(self.plan.demand)) is None:
            return 0
        crs, t = grid
        own = project(self.demand_xy[:1], self.crs, crs) + np.array(
            [[0, 0], [t.a, t.d], [t.b, t.e]]
        )
        corners = project(own, crs, self.crs)
        return float(np.hypot(*(corners[1:] - corners[0]).T).max())

    @cached_property
    def demand_shapes(self) -> np.ndarray:
        return self.shapes(self.plan.demand)

    @cached_property
    def demand_xy(self) -> np.ndarray:
        return _inside(self.demand_shapes)

    @cached_property
    def open_rows(self) -> np.ndarray:
        """The positions of the open sites in ``plan.candidates``."""
        return _positions(self.plan.candidates, self.plan.sites.index)

    @cached_property
    def closed_rows(self) -> np.ndarray:
        return _positions(self.plan.candidates, self.plan.closed)

    @cached_property
    def open_sites(self) -> pd.DataFrame:
        """The open sites with the user's own columns only."""
        return self.plan.candidates.iloc[self.open_rows]

    @cached_property
    def is_candidate(self) -> np.ndarray:
        """Which of ``plan.candidates`` could be new: all but the existing, open or closed."""
        mask = np.ones(len(self.plan.candidates), bool)
        mask[self.closed_rows] = False
        mask[self.open_rows[~self.new]] = False
        return mask

    @cached_property
    def candidates(self) -> pd.DataFrame:
        return self.plan.candidates[self.is_candidate]

    @cached_property
    def site_xy(self) -> np.ndarray:
        return self.xy(self.open_sites)

    @cached_property
    def closed_xy(self) -> np.ndarray:
        return self.xy(self.plan.candidates.iloc[self.closed_rows])

    @cached_property
    def site_of(self) -> np.ndarray:
        """The position of each demand row's main site among the open ones; -1 if unserved."""
        if not len(self.plan.allocation):
            return np.empty(0, int)
        codes, sites = pd.factorize(self.plan.allocation["site"])
        return np.append(_positions(self.plan.sites, sites), -1)[codes]

    @cached_property
    def trips(self) -> Trips:
        """Each row's trip, or one for each part of a row that is split."""
        return trips_of(self.plan)

    @cached_property
    def shared_trips(self) -> Trips:
        """The served parts of the rows that are split."""
        return self.trips.only((self.trips.share < 1) & (self.trips.site >= 0))

    @cached_property
    def shared_lines(self) -> np.ndarray:
        """Those parts that can be drawn, as pairs of points from the row to the site."""
        row, site, _, _ = self.shared_trips
        ends = np.stack([self.demand_xy[row], self.site_xy[site]], axis=1)
        return ends[np.isfinite(ends).all(axis=(1, 2))]

    @cached_property
    def changes(self) -> Changes:
        return changes_of(self.plan)

    @cached_property
    def same_people(self) -> pd.DataFrame | None:
        """Travel before and after for those served in both, if the plan changes who is served."""
        return self.plan.before_after(same_people=True) if serves_others(self.plan) else None

    def unserved_label(self) -> str:
        """What to call demand that has no site. With capacities, one nearby may be full."""
        return "Without a place" if self.plan.details.get("rationed") else "No site within reach"

    @cached_property
    def labels(self) -> list[str]:
        pairs = zip(site_labels(self.open_sites), self.phases, strict=True)
        return [f"{label} (phase {phase})" if phase else label for label, phase in pairs]

    @cached_property
    def phases(self) -> list[int]:
        """The phase in which each site opens; 0 if it exists, or the plan has no phases."""
        opened = phase_of(self.plan)
        return [opened.get(site, 0) for site in self.plan.sites.index]

    @cached_property
    def colours(self) -> list[str]:
        """Each open site's colour."""
        return site_colours(self.new, self.demand_xy, self.site_of)

    @cached_property
    def demand_colours(self) -> np.ndarray:
        return np.array([*self.colours, UNSERVED])[self.site_of]

    @cached_property
    def trip_bands(self) -> np.ndarray:
        """The lower edges of the bands of travel, which are the same before and after."""
        rows = self.plan.allocation
        return bands(rows[rows["weight"] > 0].filter(["cost", "cost_before"]).to_numpy().ravel(), 8)

    @cached_property
    def areas(self) -> dict[int, shapely.Geometry]:
        """Service areas, by the position of their site."""
        return service_areas(self.demand_shapes, self.demand_xy, self.site_of)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north of the demand, its areas and the new sites."""
        shapes = self.demand_shapes if self.has_demand else self.shapes(self.plan.candidates)
        areas = [*self.areas.values()] if self.has_demand and self.has_trips else []
        shapes = np.concatenate([shapes, self.shapes(self.open_sites)[self.new], areas])
        west, south, east, north = shapely.total_bounds(shapes).tolist()
        margin = 0.04 * max(east - west, north - south) or 500.0
        return west - margin, south - margin, east + margin, north + margin


def _positions(frame: pd.DataFrame, ids: Any) -> np.ndarray:
    place = {site: position for position, site in enumerate(frame.index)}
    return np.array([place[site] for site in ids], int)


def _inside(shapes: np.ndarray) -> np.ndarray:
    points = points_of(gpd.GeoSeries(shapes)).to_numpy()  # where the costs were measured from
    found, rows = shapely.get_coordinates(points, return_index=True)
    xy = np.full((len(shapes), 2), np.nan)
    xy[rows] = found
    return xy
