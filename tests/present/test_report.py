import json
import re
from html import unescape

import geopandas as gpd
import numpy as np
import openpyxl
import pytest

import geoloc as gl
from geoloc.present import Context, write_outputs
from geoloc.present.report import report_html
from geoloc.present.scene import Scene
from tests.present import towns


def words(plan, **context):
    """The report's text, as a reader sees it."""
    page = report_html(Scene(plan), Context(**context))
    page = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", page)).split())


def line_plan(**options):
    """Four villages of 10, 20, 30 and 40 people; the last can reach nothing."""
    demand, sites, _ = towns.town(rows=4, sites=3)
    costs = [[100, 900, 800], [1000, 400, 700], [3000, 2000, 2900], [np.inf] * 3]
    demand["population"] = [10, 20, 30, 40]
    problem = towns.plan_for(demand, sites, costs, existing=1, new=1).problem
    return gl.solve(problem, gl.TotalCost(), p=1, **options)


def test_the_answer_comes_first_and_has_the_figures_worked_out_by_hand():
    answer = words(line_plan()).partition("Drag to move")[0]
    assert "Open 1 new site, beside the one already open: S1." in answer
    # (10·100 + 20·1000 + 30·3000) / 60 before, and (10·100 + 20·400 + 30·2000) / 60 after.
    assert "falls from 1.85 km to 1.15 km, which is 38% shorter" in answer
    assert "shorter for 50 people (50%), by 840 m on average" in answer
    assert (
        "longest trip of those served is 2 km, against 3 km today. It is from block 00002" in answer
    )
    assert "no route to any site for 40 people (40%)" in answer
    assert "proven the best possible among the 2 candidate sites." in answer


def test_no_proof_is_claimed_without_one_and_rules_are_mentioned():
    assert "It is not proven" in words(towns.plain_plan())
    limited = words(line_plan(rules=[gl.Bound(gl.MaxCost(), 2500)]))
    assert "within limits on other goals" in limited and "under the study's rules" in limited


def test_straight_lines_are_pointed_out():
    assert "not along roads" in words(towns.plain_plan(), cost_source="in straight lines")
    assert "not along roads" not in words(towns.plain_plan(), cost_source="by car")


def test_openstreetmap_is_credited_once():
    plan, inputs = towns.plain_plan(), {"roads.osm.pbf": "ab"}
    assert words(plan, inputs=inputs).count("OpenStreetMap") == 1
    assert words(plan, inputs=inputs, credits=["© OpenStreetMap"]).count("OpenStreetMap") == 1
    assert "OpenStreetMap" not in words(plan, inputs={"roads.gpkg": "ab"})


def test_fronts_and_sweeps_are_in_the_report_the_summary_and_their_own_files(tmp_path):
    problem, goals = towns.plain_plan().problem, [gl.TotalCost(), gl.Coverage(800)]
    balance = gl.Compromise(dict.fromkeys(goals, 1))
    results = {
        "tradeoffs_payoff.gpkg": gl.payoff_table(problem, goals, p=2),
        "tradeoffs_front.gpkg": gl.pareto(problem, goals, p=2),
        "tradeoffs_sweep_p.gpkg": gl.sweep(problem, balance, over="p", values=[1, 2]),
        "tradeoffs_sweep_p_4.gpkg": gl.sweep(
            problem, goals[1], over="p", values=[1, 9], rules=[gl.Budget("rent", 9)]
        ),
        "tradeoffs_sweep_weights.gpkg": gl.sweep(problem, balance, over="weights", runs=2, p=2),
        "tradeoffs_sweep_exclude.gpkg": gl.sweep(problem, goals[0], over="exclude", p=2),
        "tradeoffs_comparison.gpkg": gl.compare(problem, goals[0], ["search"], seeds=2, p=2),
        "tradeoffs_rltp.gpkg": gl.RLTP(problem, goals, p=2),
    }
    plan = gl.solve(problem, balance, p=2)
    write_outputs(plan, tmp_path, Context(tradeoffs=list(results.values())))
    text = words(plan, tradeoffs=list(results.values()))
    listed = json.loads((tmp_path / "summary.json").read_text())["tradeoffs"]
    assert [entry["file"] for entry in listed] == list(results)
    for name, result in results.items():
        assert result.title in text
        assert len(gpd.read_file(tmp_path / name, layer="plans")) == len(result.table)
        first = gl.read_plan(tmp_path / name, label=result.table.index[0])
        assert first.selected == result.plans[0].selected
    assert "The goals in balance" in text and "In 1 of them, no plan was found" in text
    assert "Weight of total cost" in text
    assert all(
        f"{total:,.0f}" in text for total in results["tradeoffs_front.gpkg"].table.iloc[:, 0]
    )
    write_outputs(plan, tmp_path)
    assert not list(tmp_path.glob("tradeoffs*"))


def test_hostile_names_stay_text_in_a_spreadsheet(tmp_path):
    sites = towns.hostile_plan().sites
    gl.write_table(sites, tmp_path / "sites.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "sites.xlsx").active for cell in row]
    assert set(towns.HOSTILE) <= {cell.value for cell in cells if cell.data_type == "s"}
    gl.write_table(sites, tmp_path / "sites.csv")
    assert ",'=1+1," in (tmp_path / "sites.csv").read_text("utf-8-sig")


def test_to_html_needs_no_network(tmp_path):
    towns.plain_plan().to_html(tmp_path / "report.html", network=towns.streets())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "near Street &lt;" in page
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=\"(?!data:)", page)
    with pytest.raises(gl.InputError, match="Network or a layer"):
        towns.plain_plan().to_html(tmp_path / "report.html", network="roads.gpkg")
