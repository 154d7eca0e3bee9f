"""docs/study-file.md names every key, and its examples are sound."""

import inspect
import re
from pathlib import Path

import pytest

import geoloc as gl
from geoloc.study import catalogue, schema
from geoloc.study.file import read_study
from geoloc.study.question import drafted

PAGE = (Path(__file__).parents[2] / "docs" / "study-file.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"^```toml\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)


def tables(parent=schema.Table):
    for table in parent.__subclasses__():
        yield table
        yield from tables(table)


def test_every_key_is_in_the_reference():
    keys = {key for table in tables() for key in table.model_fields}
    for kind in ("objective", "rule", "allocation", "method"):
        for name, maker in catalogue.classes(kind).items():
            keys |= {name, *inspect.signature(maker).parameters}
    code = " ".join(re.findall(r"`([^`\n]+)`", PAGE))
    assert {key for key in keys if key[0] != "_"} - set(re.findall(r"\w+", code)) == set()


@pytest.mark.parametrize(
    ("table", "function", "not_for_a_file"),
    [
        (schema.Criterion, gl.Criterion, {"source"}),
        (schema.Exclusion, gl.Exclusion, {"source"}),
        (schema.Source, gl.read_layer, {"source", "to_crs", "nodata"}),
        (schema.CostTable, gl.read_costs, {"source"}),
        (schema.Panel, gl.expert_panel, set()),
        (schema.Candidates, gl.Surface.candidates, {"self", "parcels", "network"}),
        (schema.Suitability, gl.overlay, {"network", "crs", "window", "client"}),
        (schema.Model, gl.solve, {"problem", "start"}),
    ],
)
def test_a_table_has_every_option_of_its_function(table, function, not_for_a_file):
    assert set(inspect.signature(function).parameters) - set(table.model_fields) == not_for_a_file


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_examples_have_no_faulty_key(town, example):
    if example.startswith("[suitability.weights"):
        example = "[suitability]\ncell_size = 1\ncriteria = {}\n" + example
    file = read_study(town.study(example))
    assert file.problems + drafted(file.study)[1] == []


def test_the_first_example_runs(town):
    assert town.command("run", EXAMPLES[0]).exit_code == 0
    assert town.summary["status"] == "optimal"
