"""Porto Alegre: 1,227 population cells, 675 candidates and the walking network."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache, partial
from operator import itemgetter

import numpy as np

import geoloc as gl
from benchmarks.harness import DATA, Row, timed

FOLDER = DATA / "porto_alegre"


@cache
def problem() -> gl.Problem:
    """The demand, candidates and costs of the city's study file, without its existing sites."""
    people, streets = FOLDER / "population.csv", FOLDER / "roads.osm.pbf"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.GeolocWarning)  # blank cells, and gaps in the heights
        blocks = gl.read_layer(people, id="id")
        clinics = gl.read_layer(people, where="healthcare > 0")
        main = gl.read_layer(streets, tags={"highway": ["primary", "secondary", "tertiary"]})
        heights = gl.read_raster(FOLDER / "elevation.tif")
        criteria = {
            "people": gl.Criterion(
                blocks, measure="density", field="population", radius=800, prefer="high"
            ),
            "clinics": gl.Criterion(clinics, measure="distance", prefer="high", range=(0, 1500)),
            "main_roads": gl.Criterion(main, measure="distance", prefer="low", range=(0, 600)),
            "slope": gl.Criterion(heights, measure="slope", prefer="low", range=(0, 15)),
        }
        weights = gl.ahp(
            {
                ("people", "clinics"): 2,
                ("people", "main_roads"): 3,
                ("people", "slope"): 5,
                ("clinics", "main_roads"): 2,
                ("clinics", "slope"): 3,
                ("main_roads", "slope"): 2,
            }
        )
        roads = gl.Network.from_file(streets, mode="walk")
        surface = gl.overlay(criteria, weights, area=blocks, cell_size=30)
        sites = surface.candidates(top_classes=3, count=675, network=roads)
        costs = roads.costs(blocks, sites, cost="distance")
        return gl.Problem(costs, demand=blocks, sites=sites, weight="population")


def medians() -> Iterable[Row]:
    city = problem()
    gl.solve(city, gl.TotalCost(), p=2)  # loads the compiled code
    size = f"{len(city.demand):,} × {len(city.sites):,}"
    for p in (6, 20, 60):
        plan, seconds = timed(lambda p=p: gl.solve(city, gl.TotalCost(), p=p, time_limit=30))
        yield Row(
            f"p-median, Porto Alegre, {size}, p = {p}",
            "proven to 0.01% in 10 s",
            f"proven to {plan.gap:.4%} in {seconds:.2f} s",
            plan.status == "optimal" and seconds <= 10,
        )


def trip_sum() -> Iterable[Row]:
    city = problem()
    squared = gl.Problem(city.costs**2, weight=city.weight)
    (_, theirs), (plan, ours) = (
        min((timed(partial(gl.solve, *model, p=20)) for _ in range(3)), key=itemgetter(1))
        for model in ((squared, gl.TotalCost()), (city, gl.TripSum(np.square)))
    )
    yield Row(
        "`TripSum(np.square)`, Porto Alegre, p = 20, best of three runs",
        "proven, within twice the time of `TotalCost()` on squared costs",
        f"{plan.status} in {ours:.2f} s, against {theirs:.2f} s",
        plan.status == "optimal" and ours <= 2 * theirs,
    )


CASES: list[Callable[[], Iterable[Row]]] = [medians, trip_sum]
