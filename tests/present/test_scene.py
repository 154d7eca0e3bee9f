import itertools

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_rgb

from geoloc.present import colours
from geoloc.present.areas import service_areas
from geoloc.present.scene import Scene
from tests.present import towns


def test_new_sites_stand_out_among_a_hundred_existing_ones():
    plan = towns.plan_for(*towns.town(rows=6000, sites=108), existing=100, new=8)
    scene = Scene(plan)
    shades = np.array(scene.colours)
    assert len({*shades[scene.new]}) == 8
    assert all(min(to_rgb(shade)) > 0.45 for shade in shades[~scene.new])
    pairs = [
        (a, b)
        for a, b in itertools.combinations(scene.areas, 2)
        if scene.areas[a].intersection(scene.areas[b].buffer(1)).area > 150
    ]
    apart = colours.differences(scene.colours)
    assert len(pairs) > 150 and min(apart[pair] for pair in pairs) > 12


@pytest.mark.parametrize(("existing", "new"), [(0, 20), (20, 0), (19, 1), (8, 12), (0, 45)])
def test_no_two_of_the_first_twenty_sites_look_alike(existing, new):
    town = towns.town(rows=1500, sites=existing + new)
    shades = Scene(towns.plan_for(*town, existing=existing, new=new)).colours[:20]
    assert colours.differences(shades)[np.triu_indices(20, 1)].min() > (
        11 if existing * new else 18
    )


def test_colour_differences_are_those_of_cie94():
    """Black to white is 100, and sRGB red has a lightness of 53.24 and a chroma of 104.55."""
    apart = colours.differences(["#000000", "#ffffff", "#ff0000"])
    assert apart[0, 1:] == pytest.approx([100, np.hypot(53.24, 104.55)], rel=0.005)
    red_green = ["#b07050", "#808850"]
    assert (
        colours.differences(red_green, deutan=True)[0, 1] < colours.differences(red_green)[0, 1] / 4
    )


@pytest.mark.parametrize("ramp", [colours.class_colours, colours.cost_colours])
def test_ramps_can_be_read_by_lightness_alone(ramp):
    lightness = np.array([*map(to_rgb, ramp(8))]) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert abs(np.sign(np.diff(lightness)).sum()) == 7


def areas_of(shapes, site):
    xy = shapely.get_coordinates(shapely.point_on_surface(shapes))
    return service_areas(np.array(shapes), xy, np.array(site))


def test_areas_follow_buildings_of_unequal_size():
    huts = [shapely.box(-30, y, -10, y + 20) for y in range(0, 300, 30)]
    hall = shapely.box(0, 0, 200, 300)
    areas = areas_of([hall, *huts], [0] + [1] * len(huts))
    assert areas[0].intersection(hall).area > 0.95 * hall.area
    assert not areas[1].intersects(hall) and all(areas[1].contains(hut) for hut in huts)


def test_slivers_between_blocks_are_closed_but_another_sites_block_is_not():
    cells = [shapely.box(x, y, x + 10, y + 10) for x in range(0, 50, 10) for y in range(0, 50, 10)]
    sliver, enclave = shapely.box(11, 11, 12, 12), shapely.box(31, 31, 32, 32)
    cells = [cell.difference(sliver).difference(enclave) for cell in cells]
    areas = areas_of([*cells, enclave], [0] * 25 + [1])
    assert (areas[0].area, areas[1].area) == (2499, 1)


def test_the_areas_of_a_regular_grid_do_not_overlap():
    xy = 100.0 * np.indices((30, 20)).reshape(2, -1).T + towns.CORNER
    site = np.random.default_rng(0).integers(0, 4, len(xy))
    areas = np.array([area for _, area in sorted(areas_of(shapely.points(xy), site).items())])
    assert shapely.contains_xy(areas[site], *xy.T).all()
    assert shapely.area(areas).sum() == pytest.approx(shapely.union_all(areas).area)
