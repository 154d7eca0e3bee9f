"""The report in headless Chromium. These tests skip without it."""

import os
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

from geoloc.present import Context
from geoloc.present.maps import surface_map
from geoloc.present.report import report_html
from geoloc.present.scene import Scene
from tests.present import towns

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PLOT = "Bokeh.index.roots[0]"
VISIBLE = f"tag => {PLOT}.model.renderers.some(r => r.visible && r.tags.includes(tag))"
ON_SCREEN = f"""([tag, row]) => {{
    const view = {PLOT}, box = view.el.getBoundingClientRect();
    const data = view.model.renderers.find(r => r.tags.includes(tag)).data_source.data;
    return [box.x + view.frame.x_scale.compute(data.x[row]),
            box.y + view.frame.y_scale.compute(data.y[row])];
}}"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not installed")
    root = hasattr(os, "geteuid") and os.geteuid() == 0  # as root it starts only with no sandbox
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS, chromium_sandbox=not root)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a page from its file. It must log nothing amiss, and ask for nothing else."""

    @contextmanager
    def open_page(html, width=1280):
        (file := tmp_path / "page.html").write_text(html, encoding="utf-8")
        faults = []
        with browser.new_page(viewport={"width": width, "height": 1000}, offline=True) as page:
            page.set_default_timeout(30_000)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda x: x.type in ("error", "warning") and faults.append(x.text))
            page.on("request", lambda x: x.url != file.as_uri() and faults.append(x.url))
            page.goto(file.as_uri())
            page.locator("#map[data-ready]").scroll_into_view_if_needed()
            yield page
        assert faults == []

    return open_page


def full_report(plan, **more):
    context = Context(surface=towns.surface_for(plan.demand), roads=towns.streets(), **more)
    return report_html(Scene(plan), context)


def tooltips(page, tag, row, wanted):
    page.mouse.move(*page.evaluate(ON_SCREEN, [tag, row]))
    page.locator(".bk-tooltip-row-value", has_text=wanted).first.wait_for()
    return [text.strip() for text in page.locator(".bk-tooltip-row-value").all_text_contents()]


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
        for theme in page.locator("input[type=radio]").all():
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
    monkeypatch.setattr("geoloc.present.maps.demand._MOST_DOTS", 50)
    monkeypatch.setattr("geoloc.present.maps.demand._CELLS_ACROSS", 5)
    plan = towns.KINDS["unreachable, integer ids"]()
    data = f"{PLOT}.model.document.get_model_by_name('demand').data"
    with opened(report_html(Scene(plan), Context())) as page:
        weights = page.evaluate(f"[...{data}.weight]")
        assert len(weights) <= 36 and sum(weights) == plan.allocation["weight"].sum()
        assert page.get_by_text("120 demand blocks are shown merged").is_visible()
