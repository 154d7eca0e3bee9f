import numpy as np
import pytest
from scipy.spatial.distance import cdist

import geoloc as gl
from tests.study.town import DEMAND, EXISTING, LAND, MODEL, SITES, WEIGHTS

GROUND = DEMAND + EXISTING + LAND + WEIGHTS + "[candidates]\ncount = 8\n"
REFINED = GROUND + "refine = true\n"


def run(town, text):
    return gl.run_study(town.study(text), town.out)


def test_refining_finds_the_best_of_the_finer_points_and_reports_the_gain(town):
    first, plan = run(town, GROUND + MODEL).plan, run(town, REFINED + MODEL).plan
    told = town.summary["details"]["refined"]
    assert (told["candidates"], told["first_selected"]) == (8, first.selected)
    assert told["gain"] == pytest.approx(1 - plan.value / first.value) and told["gain"] > 0.001
    assert len(plan.candidates) == 8 + told["added"] + 2 > 100
    assert plan.candidates["class"].max() <= 3 and not plan.candidates.geometry.duplicated().any()
    costs = cdist(plan.demand.get_coordinates(), plan.candidates.get_coordinates())
    costs = np.minimum(costs[:, :-2], costs[:, -2:].min(axis=1, keepdims=True))
    best = min((plan.demand["people"] @ np.minimum(costs, one[:, None])).min() for one in costs.T)
    assert plan.value == pytest.approx(best, rel=1e-3)
    assert "better than the first 8 candidates did" in (town.out / "report.html").read_text("utf-8")

    given = run(town, REFINED + MODEL.replace("p = 2", f"selected = {plan.selected}")).plan
    assert given.value == pytest.approx(plan.value) and "refined" not in given.details


@pytest.mark.parametrize(
    "model",
    [
        'objective = {name = "coverage", radius = 200}\np = 2\n[[sweep]]\nover = "p"\nvalues = [1]',
        'objectives = ["total_cost", "max_cost"]\np = 1',
        'objective = "total_cost"\np = 2\nrules = [{name = "require", ids = ["C001"]}, '
        '{name = "spacing", distance = 300}]',
        'objective = "total_cost"\np = 2\nrules = {name = "capacity", column = 1200}\ngap = 0.02',
        'objective = "total_cost"\n[phases]\np = [1, 2]',
        'objective = "total_cost"\np = 1\n[scenarios.a]\n[scenarios.b]\nweight = "children"',
        'objective = "total_cost"\np = 0\nrules = {name = "relocate", count = 1}',
    ],
)
def test_refining_never_makes_a_plan_worse(town, model):
    first, result = (run(town, f"{head}[model]\n{model}\n") for head in (GROUND, REFINED))
    told, plan = result.plan.details["refined"], result.plan
    assert told["first_selected"] == first.plan.selected and told["gain"] >= 0
    if "objectives" in model:  # its ideals have moved, so the first plan is judged again
        rule = {gl.TotalCost(): 1, gl.MaxCost(): 1}
        again = gl.evaluate(plan.problem, first.plan.selected, gl.Compromise(rule))
        assert told["first_value"] == pytest.approx(again.value, abs=1e-4)
    elif "phases" not in model:
        assert [told["first_value"], told["value"]] == pytest.approx([first.plan.value, plan.value])
    assert list(result.tradeoffs) == list(first.tradeoffs)
    assert all(one.plans[0].candidates is plan.candidates for one in result.tradeoffs.values())


def test_sites_closer_than_the_candidates_spacing_are_pointed_out(town):
    result = run(town, REFINED + "spacing = 380\n" + MODEL.replace("2", "3"))
    apart = cdist(*[result.plan.sites.loc[result.plan.selected].get_coordinates()] * 2)
    assert any("add the rule" in text for text in result.warnings) == (apart[apart > 0].min() < 380)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DEMAND + LAND + WEIGHTS + SITES + "refine = true\n", "does not go with path"),
        (REFINED + 'method = "regions"\nmin_area = 9\n', "does not go with min_area"),
    ],
)
def test_refine_needs_ground_to_draw_from(town, text, words):
    with pytest.raises(gl.InputError, match=words):
        run(town, text + MODEL)


def test_the_first_plan_is_kept_if_the_model_does_not_fit_the_finer_points(town):
    prices = f'rules = {{name = "budget", column = {[1] * 10}, limit = 5}}\n'
    result = run(town, REFINED + MODEL + prices)
    assert len(result.plan.candidates) == 10 and "refined" not in result.plan.details
    assert any("refine was left out" in text for text in result.warnings)
