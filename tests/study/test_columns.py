"""Joined, filled and computed columns; codes and units in a study."""

import geopandas as gpd
import pandas as pd
import pytest

import geoloc as gl
from tests.study.town import DEMAND, EXISTING, MODEL, SITES

BLOCKS = DEMAND.replace('weight = "people"', 'weight = "pupils"')
JOIN = 'join = { path = "census.csv", on = "block", id = "code", columns = ["pupils"] }\n'


def run(town, text):
    result = gl.run_study(town.study(text), town.out)
    return result.plan.problem, " ".join(town.summary["warnings"])


def census(town, rows):
    pd.DataFrame(rows, columns=["code", "pupils"]).to_csv(town / "census.csv", index=False)


@pytest.mark.parametrize(
    ("form", "said"), [("{:03}", ""), ("{}", "leading zeros"), ("1400000US{:03}", "how they are")]
)
def test_a_column_joined_by_key_is_the_weight(town, form, said):
    census(town, [(form.format(n), n + 1) for n in reversed(range(36))])
    problem, warnings = run(town, BLOCKS + JOIN + SITES + MODEL)
    assert problem.demand["pupils"].tolist() == list(range(1, 37)) and said in warnings
    assert bool(said) == ("census.csv" in warnings)


def test_unmatched_and_repeated_keys_are_counted(town):
    census(town, [(f"{n:03}", 5) for n in (*range(2, 39), 7, 8)])
    with pytest.raises(gl.InputError, match=r"blank.*fill"):
        run(town, BLOCKS + JOIN + SITES + MODEL)
    problem, warnings = run(town, BLOCKS + JOIN + "fill = { pupils = 0 }\n" + SITES + MODEL)
    assert problem.demand["pupils"].sum() == 34 * 5
    for said in ("2 of 36 demand rows have a key", "3 of the 39 rows", "2 keys are repeated"):
        assert said in warnings


@pytest.mark.parametrize(
    ("rows", "message"),
    [([("001", 1), ("001", 2)], "1 keys are repeated.*where"), ([("x", 1)], "None of the 36.*'x'")],
)
def test_a_join_that_cannot_be_right(town, rows, message):
    census(town, rows)
    (problem,) = gl.check_study(town.study(BLOCKS + JOIN + SITES + MODEL)).problems
    assert problem.startswith("[demand.join #1]")
    with pytest.raises(gl.InputError, match=message):
        gl.run_study(town.file)


def test_a_count_that_is_copied_to_many_rows_is_pointed_out(town):
    text = (
        DEMAND.replace('"people"', '"adults"')
        + 'join = { path = "wards.gpkg", columns = "adults" }\n'
    )
    assert "adds up to 1,300 in wards.gpkg, but to 23,400" in run(town, text + SITES + MODEL)[1]


def test_read_join_fill_compute_for_every_kind_of_site(town):
    (town / "kinds.csv").write_text("kind,rooms\nx,2\ny,3\n")
    (town / "old.csv").write_text("site,rooms\nold2,7\n")
    rest = 'fill = { rooms = 1 }\ncompute = { places = "rooms * 400", big = "places > 500" }\n'
    text = DEMAND + 'compute = { people = "people + children" }\n'
    text += SITES + 'join = { path = "kinds.csv", on = "kind", columns = "rooms" }\n' + rest
    text += EXISTING + 'join = { path = "old.csv", on = "site", columns = "rooms" }\n' + rest
    problem, _ = run(town, text + MODEL)
    assert problem.sites["places"].tolist() == [800, 1200, 400] * 3 + [400, 2800]
    assert problem.sites["big"].sum() == 7
    people = pd.read_csv(town / "people.csv")
    assert problem.demand["people"].sum() == people["people"].sum() + people["children"].sum()


def test_a_joined_weight_is_shared_out_by_a_split(town):
    (town / "census.csv").write_text("ward,pupils\nE,70\nW,30\n")
    rows = gpd.read_file(town / "wards.gpkg").rotate(90, origin=(500_500, 5_000_500))
    rows.to_frame("geometry").assign(half=["S", "N"]).to_file(town / "halves.gpkg")
    text = '[demand]\npath = "wards.gpkg"\nweight = "pupils"\nsplit = 250\njoin = ['
    text += '{ path = "census.csv", on = "ward", columns = "pupils" }, '
    text += '{ path = "halves.gpkg", columns = "half" }]\n'
    demand = run(town, text + SITES + MODEL)[0].demand
    assert demand.groupby(["ward", "half"])["pupils"].sum().tolist() == pytest.approx(
        [35, 35, 15, 15]
    )


def test_a_named_code_in_a_study(town):
    census(town, [(f"{n:03}", 88 if n else 4) for n in range(36)])
    join = JOIN.replace("on =", "nodata_value = 88, on =") + "fill = { pupils = 0 }\n"
    assert run(town, BLOCKS + join + SITES + MODEL)[0].demand["pupils"].sum() == 4


def test_a_long_table_in_seconds_that_lacks_an_origin(town):
    rows = "".join(f"{n:03},{site},120\n" for n in range(1, 36) for site in "AB")
    (town / "trips.csv").write_text("o,d,t\n" + rows)
    text = (
        DEMAND + '[costs]\npath = "trips.csv"\ndemand = "o"\nsite = "d"\ncost = "t"\nunit = "s"\n'
    )
    for _ in range(2):  # the second time from the cache
        plan = gl.run_study(town.study(text + MODEL), town.out).plan
        assert plan.allocation["cost"].iloc[1:].eq(2).all()
        assert "no row for 1 of the 36" in " ".join(town.summary["warnings"])


def test_the_codes_of_a_road_layer_in_a_study(town):
    roads = gpd.read_file(town / "roads.gpkg")
    roads.assign(KIND=4, WAY=0, a=6.0, b=6.0).to_file(town / "roads.gpkg")
    text = DEMAND + SITES + MODEL + '[network]\npath = "roads.gpkg"\ncost = "time"\n'
    coded = (
        'minutes = ["a", "b"]\noneway.WAY = { 0 = "both" }\nroad_class.KIND = { 4 = "primary" }\n'
    )
    values = [gl.run_study(town.study(text + more)).plan.value for more in (coded, "speed = 10\n")]
    assert values[0] == pytest.approx(values[1])


def test_a_questionnaire_in_a_study_is_a_group(town):
    (town / "q.csv").write_text("id,rent vs size\n1,1/2\n2,1/8\n")
    text = '[scores.merit]\nmethod = "saw"\nweights = {}\n' + MODEL
    ways = ('{ method = "ahp", path = "q.csv" }', "{ rent = 1, size = 4 }")
    one, other = (run(town, DEMAND + SITES + text.format(w))[0].sites["merit"] for w in ways)
    assert one.tolist() == pytest.approx(other.tolist())
