"""The report in headless Chromium. These tests skip without it."""

import io
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import geoloc as gl
from geoloc.present import Context
from geoloc.present.maps import surface_map
from geoloc.present.report import report_html
from geoloc.present.scene import Scene
from tests.present import towns
from tests.study.town import WHOLE, Town, build

PLOT = "Bokeh.index.roots[0]"
VISIBLE = f"tag => {PLOT}.model.renderers.some(r => r.visible && r.tags.includes(tag))"
ON_SCREEN = f"""([tag, row]) => {{
    const view = {PLOT}, box = view.el.getBoundingClientRect();
    const data = view.model.renderers.find(r => r.tags.includes(tag)).data_source.data;
    return [box.x + view.frame.x_scale.compute(data.x[row]),
            box.y + view.frame.y_scale.compute(data.y[row])];
}}"""


def full_report(plan, **more):
    context = Context(surface=towns.surface_for(plan.demand), roads=towns.streets(), **more)
    return report_html(Scene(plan), context)


def tooltips(page, tag, row, wanted):
    page.mouse.move(*page.evaluate(ON_SCREEN, [tag, row]))
    page.locator(".bk-tooltip-row-value", has_text=wanted).first.wait_for()
    return [text.strip() for text in page.locator(".bk-tooltip-row-value").all_text_contents()]


def colours_at_demand(page, rows):
    """The screen's colours at the first blocks, again and again, as painting takes a while."""
    for _ in range(60):
        spots = [page.evaluate(ON_SCREEN, ["demand", row]) for row in range(rows)]
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        yield np.array([picture.getpixel(tuple(map(int, spot))) for spot in spots])
        page.wait_for_timeout(300)


def test_the_map_pans_zooms_hovers_and_switches(opened):
    plan = towns.plain_plan()
    with opened(full_report(plan)) as page:
        site, cost = plan.allocation.iloc[7][["site", "cost"]]
        shown = tooltips(page, "demand", 7, "00007")
        assert site in shown and (f"{cost:.0f} m" in shown or f"{cost / 1000:.3g} km" in shown)

        edges = f"[{PLOT}.model.x_range.start, {PLOT}.model.x_range.end]"
        west, east = page.evaluate(edges)
        page.mouse.wheel(0, -600)
        page.wait_for_function(f"() => {edges}[1] - {edges}[0] < {0.9 * (east - west)}")
        west, _ = page.evaluate(edges)
        x, y = page.evaluate(ON_SCREEN, ["demand", 7])
        page.mouse.down()
        page.mouse.move(x + 60, y, steps=3)
        page.mouse.up()
        page.wait_for_function(f"() => {edges}[0] < {west}")

        page.get_by_label("Roads").uncheck()
        assert not page.evaluate(VISIBLE, "roads") and not page.evaluate(VISIBLE, "surface")
        for theme in page.locator("input[name=theme]").all():
            theme.check()
            assert page.locator(f"ul[data-theme={theme.input_value()}]").is_visible()
        assert page.evaluate(VISIBLE, "surface") and not page.evaluate(VISIBLE, "demand")


def test_hostile_names_stay_text_and_a_phone_needs_no_sideways_scrolling(opened):
    plan, name = towns.hostile_plan(), towns.HOSTILE[0]
    tables = {name: pd.DataFrame({name: towns.HOSTILE})}
    html = full_report(plan, name=name, warnings=towns.HOSTILE, credits=[name], tables=tables)
    with opened(html, width=375) as page:
        assert page.title() == name
        assert page.locator("#warnings li").all_text_contents() == towns.HOSTILE
        for row, text in enumerate(towns.HOSTILE[3::-1]):
            assert f"{text} (new)" in tooltips(page, "new", row, f"{text} (new)")
        row = plan.allocation["site"].tolist().index("S1")
        assert towns.HOSTILE[3] in tooltips(page, "demand", row, plan.allocation.index[row])
        assert page.evaluate("window.ran") is None and not page.locator("img").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_split_block_names_its_sites(opened):
    plan = towns.split_plan(name=towns.HOSTILE[3])
    block = plan.flows["demand"][plan.flows["demand"].duplicated()].iloc[0]
    with opened(report_html(Scene(plan), Context())) as page:
        shown = tooltips(page, "demand", plan.allocation.index.get_loc(block), block)
        assert shown[-1].count(f"% to {towns.HOSTILE[3]}") > 1
        assert page.evaluate("window.ran") is None and not page.locator("img").count()
        page.get_by_label("Parts of split blocks").uncheck()
        assert not page.evaluate(VISIBLE, "flows")


@pytest.mark.parametrize("kind", ["polygons", "no costs", "unreachable, integer ids"])
def test_other_plans_draw_without_errors(opened, kind):
    with opened(report_html(Scene(towns.KINDS[kind]()), Context())) as page:
        page.get_by_label("Candidates").check()
        assert page.evaluate(VISIBLE, "candidates") and page.evaluate(VISIBLE, "new")


def test_on_zooming_in_the_scale_changes_and_specks_grow(opened):
    plan = towns.plan_for(*towns.town(rows=20_001))
    size = f"{PLOT}.model.document.get_model_by_name('specks').glyph.size.value"
    with opened(report_html(Scene(plan), Context())) as page:
        assert page.evaluate(size) == 2.5
        scale = page.locator("#scale").text_content()
        page.mouse.move(*page.evaluate(ON_SCREEN, ["new", 0]))
        for _ in range(6):
            page.mouse.wheel(0, -600)
        page.wait_for_function(f"() => {size} > 2.5")
        assert page.locator("#scale").text_content() != scale


def test_a_surface_has_a_map_of_its_own(opened):
    demand, sites, _ = towns.town()
    with opened(surface_map(towns.surface_for(demand), sites=sites)._page()) as page:
        assert "S4" in tooltips(page, "candidates", 4, "S4")


def test_too_many_blocks_are_merged_into_squares(opened, monkeypatch):
    monkeypatch.setattr("geoloc.present.maps.demand.MOST_DOTS", 50)
    monkeypatch.setattr("geoloc.present.maps.demand._CELLS_ACROSS", 5)
    plan = towns.KINDS["unreachable, integer ids"]()
    data = f"{PLOT}.model.document.get_model_by_name('demand').data"
    with opened(report_html(Scene(plan), Context())) as page:
        weights = page.evaluate(f"[...{data}.weight]")
        assert len(weights) <= 36 and sum(weights) == plan.allocation["weight"].sum()
        assert page.get_by_text("120 demand blocks are shown merged").is_visible()


NAMES = """async () => {
    const map = await geoloc_map, names = map.named("names").data;
    const ruler = document.createElement("canvas").getContext("2d");
    const sites = ["new", "existing"].map(map.named).flatMap(({data_source: {data}, glyph}) =>
        [...data.x].map((x, k) => [...map.pixels(x, data.y[k]), glyph.size.value / 2]));
    return [sites, names.text.map((text, k) => {
        const [x, y] = map.pixels(names.x[k], names.y[k]);
        ruler.font = `${names.style[k]} ${names.size[k]} helvetica`;
        const half = [ruler.measureText(text).width / 2 + 3, parseInt(names.size[k]) / 2 + 1];
        return [text, x + names.dx[k], y + names.dy[k], ...half];
    })];
}"""


@pytest.mark.parametrize("width", [1280, 390])
def test_no_name_hides_a_site_or_another_name(opened, width):
    plan = towns.crowded_plan()
    with opened(report_html(Scene(plan), Context()), width=width) as page:
        sites, names = page.evaluate(NAMES)
    assert towns.hidden(np.array(sites), np.array([one[1:] for one in names])) == 0
    shown = {one[0] for one in names}
    assert len(shown & {*plan.selected}) >= 8 and len(shown - {*plan.selected}) >= 4


def test_another_view_is_really_painted(opened):
    plan = towns.KINDS["polygons"]()
    with opened(report_html(Scene(plan), Context())) as page:
        page.get_by_label("Trip today").check()
        before = plan.allocation["cost_before"]
        lightness = (colours.sum(axis=1) for colours in colours_at_demand(page, 120))
        assert any(np.corrcoef(one, before)[0, 1] < -0.8 for one in lightness)


def test_context_layers_have_switches(opened):
    plan, name = towns.plain_plan(), towns.HOSTILE[0]
    context = Context.given(context=towns.surroundings() | {name: towns.streets()})
    with opened(report_html(Scene(plan), context)) as page:
        assert page.evaluate(VISIBLE, "context0") and page.get_by_label(name).is_checked()
        page.get_by_label("Water").uncheck()
        assert not page.evaluate(VISIBLE, "context0") and page.evaluate("window.ran") is None


@pytest.mark.parametrize("result", ["suitability", "travel_time"])
def test_the_report_of_a_study_with_no_plan(opened, tmp_path, result):
    build(tmp_path)
    name = json.dumps(towns.HOSTILE[0])
    study = Town(tmp_path).study(f'name = {name}\nresult = "{result}"\n{WHOLE}')
    report = gl.run_study(study, tmp_path / "out").files["report.html"]
    with opened(report.read_text("utf-8")) as page:
        assert page.evaluate(VISIBLE, "surface") and page.evaluate("window.ran") is None
        assert page.locator("h1").inner_text() == towns.HOSTILE[0]


class TileServer(ThreadingHTTPServer):
    request_queue_size = 128  # a browser opens more connections at once than the default 5


class Chequers(BaseHTTPRequestHandler):
    """Tiles whose colour tells their number."""

    def do_GET(self):
        zoom, x, y = map(int, re.findall(r"\d+", self.path))
        image = io.BytesIO()
        Image.new("RGB", (256, 256), (zoom * 10, x % 25 * 10, y % 25 * 10)).save(image, "png")
        self.send_response(200)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.send_header("Content-Length", str(image.tell()))
        self.end_headers()
        self.wfile.write(image.getvalue())

    def log_message(self, *_):
        pass


def test_tiles_come_only_from_the_named_server_and_lie_in_the_right_place(opened):
    plan = towns.plain_plan()
    assert "127.0.0.1" not in report_html(Scene(plan), Context())
    east, north = plan.demand.to_crs(3857).get_coordinates().to_numpy()[:40].T / 40_075_016.686

    def in_place(colours):
        zoom, *seen = colours.T / 10
        wanted = np.floor(np.array([0.5 + east, 0.5 - north]) * 2 ** np.median(zoom)) % 25
        return (wanted == seen).all(axis=0).mean() >= 0.9 and len({*wanted[0]}) > 1

    with TileServer(("127.0.0.1", 0), Chequers) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{server.server_port}"
        context = Context.given(tiles=(origin + "/{z}/{x}/{y}.png", towns.HOSTILE[3]))
        with opened(report_html(Scene(plan), context), server=origin) as page:
            for box in page.locator("input[type=checkbox]:not([value=tiles])").all():
                box.uncheck()
            assert any(map(in_place, colours_at_demand(page, 40)))
            assert page.get_by_text(f"Background tiles: {towns.HOSTILE[3]}").is_visible()
        server.shutdown()


def test_the_report_prints_on_a4_with_its_map_and_its_folded_tables(opened):
    plan = towns.split_plan()
    with opened(full_report(plan)) as page:
        sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", page.pdf(prefer_css_page_size=True))
        assert {(round(int(w), -1), round(int(h), -1)) for w, h in sizes} <= {
            (590, 840),
            (600, 840),
        }
        assert page.locator("details:not([open])").count() > 0 < len(sizes)
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 1000})  # A4, less the margins
        assert page.locator(".picture").is_visible() and not page.locator("#map").is_visible()
        assert page.locator("details:not([open])").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 680
