"""Line layers as ArcGIS, Overture and road agencies publish them."""

import json
import warnings

import numpy as np
import pytest

import geoloc as gl
from tests.network.towns import lines, trip

A, B = (0, 0), (1000, 0)
STREET, DETOUR = [A, B], [A, (0, 500), (1000, 500), B]


def there_and_back(layer, cost="distance", **options):
    roads = gl.Network.from_lines(layer, **options)
    return [round(trip(roads, *ends, cost=cost), 2) for ends in ((A, B), (B, A))]


def overpass(**columns):
    """Two roads, both split where one passes over the other, and a ramp between their far ends."""
    arms = [[(-100, 0), A], [A, (100, 0)], [(0, -100), A], [A, (0, 100)]]
    return lines(*arms, [(100, 0), (100, 100), (0, 100)], **columns)


@pytest.mark.parametrize("join", ["vertices", "ends", "crossings"])
@pytest.mark.parametrize(
    ("first", "last", "levels"),
    [("F_ZLEV", "T_ZLEV", (0, 1)), ("startGradeSeparation", "endGradeSeparation", (0, 1)),
     ("NodeLevelF", "NodeLevelT", "MQ"), ("from_elev", "to_elev", (None, -1.0))],
)  # fmt: skip
def test_levels_keep_an_overpass_apart(first, last, levels, join):
    low, high = levels
    layer = overpass(**{first: [low, low, low, high, low], last: [low, low, high, low, low]})
    with pytest.warns(gl.GeolocWarning, match=f"levels of overpasses were read from '{first}'"):
        assert trip(gl.Network.from_lines(layer, join=join), (-100, 0), (0, -100)) == 600
    assert trip(gl.Network.from_lines(layer, levels=False), (-100, 0), (0, -100)) == 200


def test_one_level_for_each_line():
    layer = overpass(z_level=[0, 0, 1, 1, 0])
    with pytest.warns(gl.GeolocWarning, match='set levels="z_level"'):
        gl.Network.from_lines(layer)
    assert trip(gl.Network.from_lines(layer, levels="z_level"), (-100, 0), (0, -100)) == 600


def test_surveyed_heights_are_no_levels():
    layer = overpass(F_ELEV=np.linspace(101, 102, 5), T_ELEV=np.linspace(103, 104, 5))
    with pytest.warns(gl.GeolocWarning, match="went unused"):
        assert trip(gl.Network.from_lines(layer), (-100, 0), (0, -100)) == 200


@pytest.mark.parametrize(
    ("name", "both", "along", "against"),
    [("DIR_TRAVEL", "B", "F", "T"), ("TRAFDIR", "TW", "FT", "TF"), ("TrafDir", "T", "W", "A"),
     ("RIJRICHTNG", "B", "H", "T"),
     ("sens_de_circulation", "Double sens", "Sens direct", "Sens inverse"),
     ("trafficFlowDirection", "bothDirections", "inDirection", "inOppositeDirection"),
     ("ONE_WAY_CD", 0, 1, -1), ("DIR", "", "FT", "TF")],
)  # fmt: skip
def test_an_agencys_one_way_codes(name, both, along, against):
    assert there_and_back(lines(STREET, DETOUR, **{name: [along, both]})) == [1000, 2000]
    assert there_and_back(lines(STREET, DETOUR, **{name: [against, both]})) == [2000, 1000]
    assert there_and_back(lines(STREET, DETOUR, **{name: [along, both]}), mode="walk") == [1000] * 2


def test_codes_of_ones_own():
    layer = lines(STREET, DETOUR, Direction=[3, 1], RD_TYPE=[9, 2])
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert there_and_back(layer) == [1000, 1000]
    said = " ".join(str(one.message) for one in heard)
    assert 'oneway="Direction"' in said and 'road_class="RD_TYPE"' in said
    assert there_and_back(layer, oneway={"Direction": {1: "both", 3: "against"}}) == [2000, 1000]
    assert there_and_back(layer, road_class={"RD_TYPE": {9: "footway"}}) == [2000, 2000]
    with pytest.raises(gl.InputError, match="Did you mean 'against'"):
        there_and_back(layer, oneway={"Direction": {3: "agianst"}})


def test_a_streets_compass_prefix_is_no_one_way_column():
    with warnings.catch_warnings(action="error"):
        gl.Network.from_lines(lines(STREET, DETOUR, DIR=["N", "SW"]))


@pytest.mark.parametrize(
    ("name", "motorway", "path", "street"),
    [("MTFCC", "S1100", "S1710", "S1400"), ("ROADCLASS", "Freeway", "Trail", "Local / Street"),
     ("NATURE", "Type autoroutier", "Escalier", "Route à 1 chaussée")],
)  # fmt: skip
def test_an_agencys_road_classes(name, motorway, path, street):
    fast, narrow = (lines(STREET, DETOUR, **{name: [kind, street]}) for kind in (motorway, path))
    assert there_and_back(fast, "time") == [0.6, 0.6]
    assert there_and_back(fast, mode="walk") == there_and_back(narrow) == [2000, 2000]
    assert there_and_back(narrow, mode="walk") == [1000, 1000]


def test_minutes_in_each_direction_are_shared_by_length():
    layer = lines([A, (250, 0), B], [(250, 0), (250, 90)], FT_Seconds=[120, 0], TF_Seconds=[480, 0])
    assert there_and_back(layer, "time") == [2, 8]
    assert trip(gl.Network.from_lines(layer), A, (250, 90), cost="time") == pytest.approx(0.68)
    assert there_and_back(layer, "time", mode="walk") == [12, 12]
    closed = lines(STREET, DETOUR, up=[3, 7], down=[-1, 9])
    assert there_and_back(closed, "time", minutes=("up", "down")) == [3, 9]


@pytest.mark.parametrize(
    ("columns", "options"),
    [({"SpeedMPH": [30]}, {}), ({"limit": [30]}, {"speed": "limit", "speed_unit": "mph"}),
     ({"limit": [30], "SPEED_UNIT": ["MPH"]}, {"speed": "limit"}),
     ({"FT_MPH": [30], "TF_MPH": [30]}, {}),
     ({"limit": ["30 mph"]}, {"speed": "limit", "speed_unit": "km/h"})],
)  # fmt: skip
def test_miles_per_hour(columns, options):
    assert there_and_back(lines(STREET, **columns), "time", **options) == [1.24, 1.24]


def test_speeds_and_times_that_go_unused_or_may_be_in_miles():
    for name, option in (("SPEED_LIMIT", "speed"), ("DriveTime", "minutes")):
        with pytest.warns(gl.GeolocWarning, match=f'set {option}="{name}"'):
            gl.Network.from_lines(lines(STREET, **{name: [35]}))
    for pair in (
        ["FR_SPD_LIM", "TO_SPD_LIM"],
        ["AB_TIME", "BA_TIME"],
        ["cost_s", "reverse_cost_s"],
    ):
        with pytest.warns(gl.GeolocWarning, match='"{}", "{}"'.format(*pair)):
            gl.Network.from_lines(lines(STREET, SPEED_CAT=[4], **dict.fromkeys(pair, 35)))
    in_illinois = lines(STREET, SPEED=[35]).set_crs(32616, allow_override=True).translate(0, -5e5)
    with pytest.warns(gl.GeolocWarning, match="speed_unit"):
        gl.Network.from_lines(in_illinois.to_frame("geometry").assign(SPEED=35), speed="SPEED")


def segments(rules=None, limits=None):
    """A street, a detour, and a bridge that shares a vertex with the street but no connector."""

    def joints(**places):
        return [{"connector_id": name, "at": at} for name, at in places.items()]

    return lines(
        [A, (500, 0), B],
        DETOUR,
        [(500, -100), (500, 0), (500, 500)],
        [A, B],
        subtype=["road", "road", "road", "rail"],
        connectors=[joints(a=0, b=1), joints(a=0, m=0.5, b=1), joints(s=0, m=1), joints(a=0, b=1)],
        access_restrictions=[rules, None, None, None],
        speed_limits=[limits, None, None, None],
        **{"class": ["residential"] * 3 + ["standard_gauge"]},
    )


@pytest.mark.parametrize("name", ["a.parquet", "a.geojson", "a.gpkg"])
def test_overture_files(tmp_path, name):
    one_way = {"access_type": "denied", "when": {"heading": "backward"}}
    fast = {"max_speed": {"value": 60, "unit": "km/h"}, "between": [0, 0.25]}
    slow = {"max_speed": {"value": 10, "unit": "mph"}, "between": [0.25, 1]}
    layer = segments([one_way], [fast, slow]).to_crs(4326)
    if name == "a.parquet":
        layer.to_parquet(tmp_path / name)
    elif name == "a.geojson":
        (tmp_path / name).write_text(layer.to_json())
    else:
        nested = ["connectors", "access_restrictions", "speed_limits"]
        layer.assign(**{c: layer[c].map(json.dumps) for c in nested}).to_file(tmp_path / name)
    roads = gl.Network.from_file(tmp_path / name)
    found = [trip(roads, A, B), trip(roads, B, A), trip(roads, A, (500, -100))]
    assert found == pytest.approx([1000, 2000, 1600], abs=0.01)
    assert trip(roads, A, B, cost="time") == pytest.approx(0.25 + 0.75 * 60 / 16.09344, abs=1e-4)


@pytest.mark.parametrize(
    ("rules", "drive", "walk"),
    [
        ([("denied", {"mode": ["motor_vehicle"]})], 2000, 1000),
        ([("denied", {"mode": ["hgv"]}), ("denied", {"during": "Su"})], 1000, 1000),
        ([("allowed", {"recognized": ["as_private"]})], 2000, 2000),
        ([("denied", None), ("designated", {"mode": ["foot"]})], 2000, 1000),
        (
            [("denied", {"heading": "forward"}), ("allowed", {"using": ["at_destination"]})],
            2000,
            1000,
        ),
    ],
)
def test_overtures_access_rules(rules, drive, walk):
    layer = segments([{"access_type": kind, "when": when} for kind, when in rules])
    assert [there_and_back(layer, mode=mode)[0] for mode in ("drive", "walk")] == [drive, walk]


def test_connectors_that_no_longer_fit():
    layer = segments()
    layer.geometry = layer.geometry.clip_by_rect(499_000, 4_999_000, 500_900, 5_001_000)
    with pytest.warns(gl.GeolocWarning, match="connectors do not fit"):
        assert trip(gl.Network.from_lines(layer), A, (900, 0)) == 900
