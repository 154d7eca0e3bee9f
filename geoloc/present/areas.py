"""The ground that each site serves."""

import numpy as np
import scipy  # loads ndimage on first use
import shapely
from scipy.spatial import KDTree

from geoloc._native import in_threads

_MOST_POLYGONS = 50_000
_MOST_POINTS = 30_000
_MOST_PIXELS = 1_200


def service_areas(
    shapes: np.ndarray, xy: np.ndarray, site: np.ndarray
) -> dict[int, shapely.Geometry]:
    """An area for each site that serves someone, by the site's position.

    Demand polygons that tile the ground are merged. Otherwise each spot near the demand goes to
    the site of the nearest demand row. Coordinates are metres; ``site`` is -1 for unserved rows.
    """
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
    shapes, xy, site = shapes[rows], xy[rows], site[rows]
    if not (site >= 0).any():
        return {}
    areas = _merged(shapes, site) or _around_points(shapes, xy, site)
    areas = {one: _polygons(area) for one, area in areas.items() if one >= 0}
    return {one: area for one, area in areas.items() if not area.is_empty}


def _groups(site: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(site, kind="stable")
    names, starts = np.unique(site[order], return_index=True)
    return dict(zip(names.tolist(), np.split(order, starts[1:]), strict=True))


def _polygons(shape: shapely.Geometry) -> shapely.MultiPolygon:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.get_type_id(parts) == 3]))


def _merged(shapes: np.ndarray, site: np.ndarray) -> dict[int, shapely.Geometry]:
    """Each site's polygons as one; nothing when they are scattered, as buildings are."""
    if len(shapes) > _MOST_POLYGONS or (shapely.get_dimensions(shapes) < 2).any():
        return {}
    shapes = shapely.make_valid(shapely.force_2d(shapes))
    groups = _groups(site)
    merged = in_threads(lambda rows: shapely.union_all(shapes[rows]), groups.values())
    areas = dict(zip(groups, merged, strict=True))
    pieces = shapely.get_num_geometries(list(areas.values())).sum()
    # A few rows of many islands each still tile the ground.
    allowed = max(shapely.get_num_geometries(shapes).sum() - 0.8 * len(shapes), 2 * len(areas))
    if pieces > allowed:
        return {}
    speck = float(np.median(shapely.area(shapes))) / 4
    return {one: _without_specks(area, speck, shapes) for one, area in areas.items()}


def _without_specks(area: shapely.Geometry, speck: float, shapes: np.ndarray) -> shapely.Geometry:
    """Fill the tiny holes that slivers between blocks leave, unless another block lies there."""
    rings = shapely.get_rings(shapely.get_parts(_polygons(area)))
    holes = shapely.polygons(rings)
    holes = holes[shapely.area(holes) < speck]
    inside = shapely.point_on_surface(holes)
    taken = shapely.STRtree(inside).query(shapes, "intersects")[1]
    return shapely.union_all([area, *np.delete(holes, taken)])


def _outlines(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points just inside each polygon's edge, and their rows, so that areas follow buildings."""
    step = float(shapely.length(polygons).sum()) / (_MOST_POINTS // 4) or 1.0
    inner = shapely.simplify(shapely.buffer(polygons, -step / 4, join_style="mitre"), step / 8)
    return shapely.get_coordinates(shapely.segmentize(inner, step), return_index=True)


def _distinct(xy: np.ndarray, site: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Points a rounding error apart would make slivers, so they count once.
    rows = np.unique(np.round(xy, 1) @ [1, 1j], return_index=True)[1]
    if len(rows) > _MOST_POINTS:
        rows = rows[_thinned(xy[rows], site[rows])]
    return np.round(xy[rows], 1), site[rows]


def _around_points(
    shapes: np.ndarray, xy: np.ndarray, site: np.ndarray
) -> dict[int, shapely.Geometry]:
    rows = np.flatnonzero((shapely.get_dimensions(shapes) == 2) & (len(xy) <= _MOST_POINTS // 8))
    polygons = shapely.make_valid(shapely.force_2d(shapes[rows]))
    (edges, owners), (centres, own) = _outlines(polygons), _distinct(xy, site)
    xy, site = _distinct(np.vstack([centres, edges]), np.append(own, site[rows[owners]]))
    ground = _polygons(shapely.union_all([_footprint(xy, centres), *polygons]))
    if len(xy) == 1:
        return {int(site[0]): ground}
    # GEOS can return overlapping cells where four points lie on a circle, as on any grid.
    xy = xy + np.random.default_rng(0).uniform(-0.02, 0.02, xy.shape)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=ground, ordered=True)
    )
    areas = {}
    for one, members in _groups(site).items():
        try:
            area = shapely.coverage_union_all(cells[members])
        except shapely.errors.GEOSException:  # edges can lie a hair apart
            area = None
        if area is None or not area.is_valid:
            area = shapely.union_all(shapely.make_valid(cells[members]))
        areas[one] = area.intersection(ground)
    return areas


def _thinned(xy: np.ndarray, site: np.ndarray) -> np.ndarray:
    """One row for each site in each square of a grid, made as fine as the limit allows."""
    corner, extent = xy.min(axis=0), np.ptp(xy, axis=0).max()
    across = 800.0
    while True:
        column, row = ((xy - corner) * (across / extent)).astype(np.int64).T
        kept = np.unique((column * 1024 + row) * (site.max() + 2) + site, return_index=True)[1]
        if len(kept) <= _MOST_POINTS or across < 50:
            return kept
        across *= min(0.9, (_MOST_POINTS / len(kept)) ** 0.5)


def _footprint(xy: np.ndarray, centres: np.ndarray) -> shapely.Geometry:
    """The ground near the points, with small gaps closed and lakes or empty land left out.

    What counts as near follows from the spacing of the rows' centres.
    """
    from rasterio.features import shapes
    from rasterio.transform import Affine

    extent = np.ptp(xy, axis=0).max()
    reach = 100.0
    if len(centres) > 1:
        third = KDTree(centres).query(centres, min(4, len(centres)))[0][:, -1]
        spacing = float(np.quantile(third, 0.8))
        reach = max(min(0.75 * spacing, extent / 12), 3 * extent / _MOST_PIXELS)
    pixel = max(reach / 8, extent / _MOST_PIXELS)
    corner = xy.min(axis=0) - 3 * reach
    column, row = ((xy - corner) / pixel).astype(int).T
    margin = int(3 * reach / pixel) + 2
    empty = np.ones((row.max() + margin, column.max() + margin), bool)
    empty[row, column] = False
    grown = scipy.ndimage.distance_transform_edt(empty) <= 2 * reach / pixel
    mask = scipy.ndimage.distance_transform_edt(grown) > reach / pixel
    transform = Affine(pixel, 0, corner[0], 0, pixel, corner[1])
    parts = [
        shapely.geometry.shape(part)
        for part, _ in shapes(mask.astype(np.uint8), mask, transform=transform)
    ]
    return shapely.make_valid(shapely.MultiPolygon(parts).simplify(pixel))
