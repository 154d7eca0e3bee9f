from html import unescape

import pyogrio
import pytest

import geoloc as gl
from tests.study.town import EXISTING, GIVEN, MODEL, WHOLE

PLAIN = GIVEN + EXISTING + MODEL


def test_names_reach_the_report_the_terminal_and_the_stored_plan(town):
    text = PLAIN + '[names]\ndemand = "children"\nsites = "schools"\n[metrics]\nby = "side"\n'
    printed = town.command("run", text, "--out", town.out).stdout
    report = (town.out / "report.html").read_text("utf-8")
    for shown in (printed, report, gl.read_plan(town.out)._repr_html_()):
        assert "Open 2 new schools" in shown and " children (" in shown
    assert "By side" in report and len(town.summary["changes"]["by"]["side"]) == 2


def test_context_layers_come_and_go_with_the_study(town):
    context = '[map.context]\n"Our wards!" = "wards.gpkg"\n'
    context += 'water = {path = "wards.gpkg", where = "adults < 0"}\n'
    result = gl.run_study(town.study(PLAIN + context), town.out)
    assert any("[map.context.water] took no row" in text for text in result.warnings)
    assert "context_our_wards_" in pyogrio.list_layers(town.out / "plan.gpkg")[:, 0]
    assert "wards.gpkg" in town.summary["inputs"]
    gl.run_study(town.study(PLAIN), town.out)
    assert not [x for x in pyogrio.list_layers(town.out / "plan.gpkg")[:, 0] if "context" in x]


def test_a_criterion_says_what_it_is_measured_from(town):
    text = WHOLE.replace('measure = "distance"', 'where = "beds > 5", measure = "distance"')
    gl.run_study(town.study(text), town.out)
    report = unescape((town.out / "report.html").read_text("utf-8"))
    assert "Distance to the nearest of the places in clinics.gpkg with beds > 5." in report
    assert "Density of people within 300 m, from people.csv." in report


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[names]\nsites = ["a", "b", "c"]', "[names] sites is"),
        ('[map]\ntiles = "osm"', "[map] tiles is 'osm'"),
        ('[map]\ntiles_credit = "me"', "goes with tiles"),
        ('[map.context.a]\npath = "wards.gpkg"\nstyle = "wet"', "'water'"),
        ('[map.context.a]\npath = "absent.gpkg"', "[map.context.a]"),
    ],
)
def test_mistakes_show_before_the_solve(town, text, words):
    assert words in " ".join(gl.check_study(town.study(PLAIN + text)).problems)
