"""Bokeh's own models accept the maps' documents, and its colour tables are matplotlib's."""

import json
import re

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.models import GlyphRenderer
from matplotlib import colormaps
from matplotlib.colors import to_rgb

from geoloc.present import Context, colours
from geoloc.present.maps import PlanMap
from geoloc.present.maps.document import Field, Model, json_item, source
from geoloc.present.scene import Scene
from tests.present import towns


@pytest.mark.parametrize("kind", [kind for kind in towns.KINDS if "no geometry" not in kind])
def test_every_model_and_property_is_one_of_bokehs(kind):
    scene = Scene(plan := towns.KINDS[kind]())
    context = Context()
    if kind == "points":
        more = {"tiles": "https://tiles.example.org/{z}/{x}/{y}.png", "network": towns.streets()}
        surface = towns.surface_for(plan.demand)
        context = Context.given(surface=surface, context=towns.surroundings(), **more)
    page = PlanMap(scene, context)._page()
    written = json.loads(re.search(r'id="map-data">(.*?)</script>', page, re.DOTALL)[1])["doc"]
    [figure] = Document.from_json(written).roots
    models = {model.id: model for model in figure.references()}

    def check(value):
        if isinstance(value, dict) and value.get("type") == "object":
            assert set(value["attributes"]) <= set(models[value["id"]].properties())
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, dict | list):
                check(item)

    check(written["roots"])
    assert len(figure.select(GlyphRenderer)) > 3


def test_values_come_back_as_they_were():
    data = {"x": np.array([1.5, np.nan], "f4"), "n": np.array([1, 2], ">i4"), "s": ["</b>", "é"]}
    glyph = Model("Scatter", size=Field("n"), line_width=np.float64(2), tags=[-np.inf])
    item = json_item(Model("GlyphRenderer", data_source=source(data), glyph=glyph))
    [drawn] = Document.from_json(json.loads(json.dumps(item, allow_nan=False))["doc"]).roots
    np.testing.assert_equal({k: list(x) for k, x in drawn.data_source.data.items()}, data)
    assert (drawn.glyph.size.field, drawn.glyph.line_width, drawn.glyph.tags) == ("n", 2, [-np.inf])


@pytest.mark.parametrize("name", ["Blues", "Greys", "YlGn", "YlOrRd", "magma", "viridis"])
def test_ramps(name):
    ours = [to_rgb(colour) for colour in colours.ramp(name, 40, 0.97, 0.02)]
    assert ours == pytest.approx(colormaps[name](np.linspace(0.97, 0.02, 40))[:, :3], abs=0.005)
