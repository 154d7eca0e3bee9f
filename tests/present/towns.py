"""Small made-up towns, and plans for them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import geoloc as gl

CRS = "EPSG:32635"
CORNER = np.array([385_000.0, 6_670_000.0])
HOSTILE = [
    "<script>window.ran = 1</script>",
    "=1+1",
    "O'Neil & Söhne",
    '"><img src=x onerror="window.ran = 1">',
    "</script><!-- {{ 7*7 }} [% 1 %] @x $$y$$",
]


def layer(xy, index=None, **columns):
    return gpd.GeoDataFrame(columns, index=index, geometry=shapely.points(xy + CORNER), crs=CRS)


def town(rows=120, sites=12, seed=0):
    """Demand, sites and straight-line costs. The first two sites are meant to exist."""
    rng = np.random.default_rng(seed)
    homes, plots = rng.uniform(0, 5000, (rows, 2)), rng.uniform(0, 5000, (sites, 2))
    demand = layer(homes, [f"{i:05}" for i in range(rows)], population=rng.integers(1, 90, rows))
    candidates = layer(plots, [f"S{j}" for j in range(sites)], rent=rng.integers(1, 9, sites))
    return demand, candidates, cdist(homes, plots)


def plan_for(demand, sites, costs, *, existing=2, new=3, **options):
    """The plan that opens the sites after the existing ones."""
    costs = pd.DataFrame(costs, demand.index, sites.index)
    costs.attrs["unit"] = "m"
    ids = sites.index.tolist()
    weight = "population" if "population" in demand else None
    problem = gl.Problem(costs, demand=demand, sites=sites, weight=weight, existing=ids[:existing])
    return gl.evaluate(problem, ids[existing : existing + new], gl.TotalCost(), **options)


def plain_plan(seed=0):
    return plan_for(*town(seed=seed))


def hostile_plan(column="name"):
    """The hostile texts name the open sites: in a column, or as their ids."""
    demand, sites, costs = town()
    names = [*HOSTILE[::-1], *sites.index[len(HOSTILE) :]]
    sites = sites.set_axis(names) if column is None else sites.assign(**{column: names})
    return plan_for(demand.set_axis([*HOSTILE, *demand.index[5:]]), sites, costs, existing=1, new=4)


def surface_for(demand):
    criteria = {"people": gl.Criterion(demand, measure="distance", prefer="low")}
    area = gpd.GeoDataFrame(geometry=[demand.union_all().convex_hull], crs=demand.crs)
    return gl.overlay(criteria, {"people": 1}, area=area, cell_size=100)


def streets():
    lines = [np.array([[x, 0], [x, 5000]]) + CORNER for x in range(0, 5001, 500)]
    names = [f"Street <{number}>" for number in range(len(lines))]
    return gpd.GeoDataFrame(
        {"name": names, "highway": "primary"}, geometry=shapely.linestrings(lines), crs=CRS
    )


def crowded_plan():
    return plan_for(*town(rows=600, sites=52), existing=40, new=12)


def hidden(sites, names):
    """How often a name (x, y, half its width and height) covers a site (x, y, radius) or a name."""
    boxes = np.vstack([sites[:, [0, 1, 2, 2]], names])
    overlap = abs(names[:, None, :2] - boxes[:, :2]) < names[:, None, 2:] + boxes[:, 2:] - 0.5
    return int(overlap.all(axis=2).sum()) - len(names)


def surroundings():
    def shapes(*boxes):
        return gpd.GeoDataFrame(
            geometry=[shapely.box(*(x + np.tile(CORNER, 2))) for x in boxes], crs=CRS
        )

    halves = shapes([0, 0, 2500, 5000], [2500, 0, 5000, 5000])
    lake = shapes([1000, 1000, 1800, 1500]).to_crs(4326)
    return {"water": lake, "wards": halves, "island": (shapes([-99, -99, 5099, 5099]), "land")}


def _polygons():
    demand, sites, costs = town()
    cells = shapely.voronoi_polygons(shapely.multipoints(demand.geometry), ordered=True)
    ground = shapely.box(*CORNER, *(CORNER + 5000))
    demand.geometry = shapely.intersection(shapely.get_parts(cells), ground)
    sites.geometry = sites.buffer(40)
    return plan_for(demand, sites, costs)


def _mixed_shapes():
    demand, sites, costs = town()
    demand.iloc[:9, -1] = demand.buffer(30).to_numpy()[:9]
    demand.iloc[9:11, -1] = [None, shapely.Point()]
    sites.iloc[3, -1] = sites.geometry.iloc[3].buffer(50)
    return plan_for(demand, sites, costs)


def _unreachable():
    demand, sites, costs = town()
    costs[:4] = np.inf
    costs[4:8, :2] = np.inf
    return plan_for(demand.reset_index(drop=True), sites.reset_index(drop=True), costs)


def _degrees():
    demand, sites, costs = town()
    return plan_for(demand.to_crs(4326), sites.to_crs(3857), costs)


def _antimeridian():
    demand, sites, costs = town()
    fiji = "+proj=tmerc +lon_0=180 +lat_0=-17 +x_0=387500 +y_0=6672500 +ellps=WGS84"
    moved = (one.set_crs(fiji, allow_override=True).to_crs(4326) for one in (demand, sites))
    return plan_for(*moved, costs)


def _no_crs():
    demand, sites, costs = town()
    return plan_for(*(one.set_crs(None, allow_override=True) for one in (demand, sites)), costs)


def _sites_alone():
    return gl.evaluate(gl.Problem(sites=town()[1]), ["S3", "S4"], gl.SiteSum("rent"))


def _relocation():
    from geoloc.model import Relocate

    return plan_for(*town(), new=1, rules=[Relocate(1)], closed=["S0"])


def split_plan(room=1500, existing=2, **names):
    """The existing sites have too little room, and the plan's sites share some blocks."""
    demand, sites, costs = town()
    rules = [gl.Capacity(room)]
    sites = sites.assign(**names)
    return plan_for(demand, sites, costs, existing=existing, rules=rules, allocation="split")


def _served_in_part():
    problem = gl.Problem([[1, 2], [2, 9], [9, 9]], weight=[7, 7, 1], existing=[0])
    return gl.evaluate(problem, [1], gl.Coverage(3), rules=[gl.Capacity(5)], allocation="split")


def _odd_ids():
    demand, sites, costs = town(sites=6)
    rows = pd.MultiIndex.from_product([range(12), [*"abcdefghij"]], names=["zone", "part"])
    return plan_for(demand.set_axis(rows), sites.set_axis([1, "1", 2.5, "007", 7, "é"]), costs)


def _only_sites_drawn():
    demand, sites, costs = town()
    return plan_for(pd.DataFrame(demand[["population"]]), sites, costs)


def _only_demand_drawn():
    demand, sites, costs = town()
    return plan_for(demand, pd.DataFrame(sites[["rent"]]), costs)


KINDS = {
    "points": plain_plan,
    "polygons": _polygons,
    "mixed shapes": _mixed_shapes,
    "no geometry": lambda: gl.evaluate(gl.Problem([[1, 5], [4, 2]]), [1], gl.TotalCost()),
    "only sites drawn": _only_sites_drawn,
    "only demand drawn": _only_demand_drawn,
    "no costs": _sites_alone,
    "no CRS": _no_crs,
    "degrees": _degrees,
    "antimeridian": _antimeridian,
    "unreachable, integer ids": _unreachable,
    "odd ids": _odd_ids,
    "gravity": lambda: plan_for(*town(), allocation=gl.Gravity()),
    "relocation": _relocation,
    "split": split_plan,
    "split, nothing exists": lambda: split_plan(2000, existing=0),
    "split, with room for all": lambda: split_plan(9000),
    "served in part, no geometry": _served_in_part,
    "nothing exists": lambda: plan_for(*town(), existing=0),
    "nothing new": lambda: plan_for(*town(sites=2), new=0),
    "one row": lambda: plan_for(*town(rows=1)),
    "hostile ids": lambda: hostile_plan(None),
}
