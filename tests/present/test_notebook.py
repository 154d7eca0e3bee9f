import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text

import geoloc as gl
from geoloc.present import colours
from geoloc.present.notebook import plot_plan
from geoloc.present.scene import Scene
from tests.present import questions, towns

GOALS = [gl.TotalCost(), gl.MaxCost(), gl.SiteSum("rent")]


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def problem():
    return towns.plain_plan().problem


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = {}, []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] = dict(attributes)

    def handle_data(self, data):
        self.texts.append(data.strip())


def texts(ax):
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return {text.get_text() for text in ax.findobj(Text)}


def colours_at(ax, xy):
    """The pixels that are really drawn at these map coordinates."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    column, row = ax.transData.transform(xy).astype(int).T
    return pixels[row, column] / 255


@pytest.mark.parametrize("kind", towns.KINDS)
def test_every_kind_of_plan_shows_itself(kind):
    plan = towns.KINDS[kind]()
    assert f"{plan.value:,.10g}" in plan._repr_html_()
    if kind.endswith("no geometry"):
        for draw in (plan.plot, plan.explore):
            with pytest.raises(gl.InputError, match="no geometry to draw"):
                draw()
    else:
        assert any(text.startswith(f"{len(plan.selected)} new site") for text in texts(plan.plot()))


def test_blocks_are_drawn_in_the_colour_of_their_trip():
    plan = towns.KINDS["polygons"]()
    ax, scene = plot_plan(plan, show="cost"), Scene(plan)
    keys = [patch.get_facecolor()[:3] for patch in ax.get_legend().get_patches()]
    wanted = np.array(keys)[np.digitize(plan.allocation["cost"], scene.trip_bands) - 1]
    # The rest lie under a marker or a name.
    assert np.isclose(colours_at(ax, scene.demand_xy), wanted, atol=0.01).all(axis=1).mean() > 0.85


@pytest.mark.parametrize("inches", [5, 12])
def test_no_name_hides_a_site_at_any_size(inches):
    plan = towns.crowded_plan()
    ax = plan.plot(context=towns.surroundings())
    ax.figure.set_size_inches(inches + 2, inches)
    assert {"Water", "Wards", "Island"} <= texts(ax)
    ax.figure.canvas.draw()
    names = [
        text for text in ax.texts if text.get_visible() and text.get_text() in plan.sites.index
    ]
    boxes = np.array([text.get_window_extent().get_points() for text in names])
    radii = np.where(plan.sites["role"] == "new", 6, 2.4) * ax.figure.dpi / 72
    sites = np.column_stack([ax.transData.transform(plan.sites.get_coordinates()), radii])
    assert towns.hidden(sites, np.hstack([boxes.mean(axis=1), np.ptp(boxes, axis=1) / 2])) == 0
    assert len(names) > (30 if inches > 10 else 12)


@pytest.mark.parametrize(
    ("question", "show", "key"),
    [
        ("coverage", "covered", "Newly within 900 m"),
        ("closure", "change", "No change"),
        ("market_share", "won", "Competitor"),
        ("capacity", "fill", "Over 95%"),
    ],
)
def test_a_plot_shows_what_the_question_is_about(question, show, key):
    assert key in texts(questions.plan(question).plot(show=show))
    with pytest.raises(gl.InputError, match="the problem needs"):
        towns.KINDS["nothing exists"]().plot(show=show)


def test_today_shows_no_new_sites_and_needs_existing_ones():
    shown = texts(plot_plan(towns.plain_plan(), show="cost_before", network=towns.streets()))
    assert "Existing site" in shown and not {"New site", "S2"} & shown
    with pytest.raises(gl.InputError, match="existing sites"):
        plot_plan(towns.KINDS["nothing exists"](), show="cost_before")
    with pytest.raises(gl.InputError, match="cannot show 'costs'"):
        plot_plan(towns.plain_plan(), show="costs")
    with pytest.raises(gl.InputError, match="not a str"):
        towns.plain_plan().plot(network="roads.gpkg")


def test_a_surface_is_drawn_in_the_colours_of_its_classes():
    demand, sites, _ = towns.town()
    surface = towns.surface_for(demand)
    cells = surface.candidates(top_classes=6, count=60)
    ramp = np.array([*map(to_rgb, colours.class_colours(6))])
    drawn = colours_at(surface.plot(), cells.get_coordinates().to_numpy())
    assert np.allclose(drawn, ramp[cells["class"].to_numpy(int) - 1], atol=0.01)
    assert {"People", "Candidate"} <= texts(surface.plot(criterion="people", sites=sites))
    assert set(surface.labels) <= set(Page(surface._repr_html_()).texts)
    assert set(surface.labels) <= texts(towns.plain_plan().plot(surface=surface))


def test_a_layer_that_the_user_adds_lies_on_top():
    demand, _, _ = towns.town()
    surface = towns.surface_for(demand)
    cells = surface.candidates(top_classes=6, count=20)
    ax = cells.plot(ax=surface.plot(network=towns.streets()), color="red")
    assert np.allclose(colours_at(ax, cells.get_coordinates().to_numpy()), to_rgb("red"))


def test_hostile_names_stay_text():
    plan = towns.hostile_plan()
    page = Page(plan._repr_html_())
    assert set(towns.HOSTILE[:4]) <= set(page.texts) and not {"script", "img"} & page.tags.keys()
    assert {"=1+1", "O'Neil & Söhne"} <= texts(plan.plot())
    demand, sites, costs = towns.town()
    formulas = sites.assign(name=[r"$\nonsense$", *["_a $^$"] * 11])
    assert "_a $^$" in texts(towns.plan_for(demand, formulas, costs, existing=0).plot())
    assert Page(plan.explore()._repr_html_()).tags.keys() == {"iframe"}


def test_a_map_saves_as_the_page_that_it_shows(tmp_path):
    explored = towns.plain_plan().explore(network=towns.streets())
    explored.save(tmp_path / "map.html")
    shown = Page(explored._repr_html_()).tags["iframe"]["srcdoc"]
    assert "Roads" in shown and (tmp_path / "map.html").read_text("utf-8").count("<input") > 5
    assert shown.count("<input") == (tmp_path / "map.html").read_text("utf-8").count("<input")


def test_a_front_is_drawn_by_its_values(problem):
    front = gl.pareto(problem, GOALS, p=2)
    points = front.plot(x="site_sum", y="max_cost").collections[0].get_offsets()
    assert np.allclose(points, front.table[["site_sum", "max_cost"]])
    heights = np.array([line.get_ydata() for line in front.plot().lines])
    best = [
        front.table.iloc[:, 0].min(),
        front.table.iloc[:, 1].min(),
        front.table.iloc[:, 2].max(),
    ]
    assert ((heights == 1) == (front.table == best).to_numpy()).all()
    with pytest.raises(gl.InputError, match="no objective 'rent'"):
        front.plot(x="rent")


def test_a_sweep_is_drawn_by_its_values(problem):
    counts = gl.sweep(problem, gl.TotalCost(), over="p", values=[3, 1, 2])
    line = counts.plot(y="mean_cost").lines[0]
    assert np.allclose(line.get_xydata(), counts.table["mean_cost"].sort_index().reset_index())
    losses = gl.sweep(problem, gl.TotalCost(), over="exclude", p=2)
    widths = [bar.get_width() for bar in losses.plot().patches]
    assert widths == pytest.approx(losses.table["rpd"].iloc[1:].tolist())


def test_convergence_has_a_line_for_each_method_and_the_bound(problem):
    methods = {"_a $b$": gl.GA(generations=4), "swarm": gl.PSO()}
    result = gl.compare(problem, gl.TotalCost(), methods, seeds=2, p=3)
    ax = result.plot()
    assert {*methods, "Proven bound"} <= texts(ax)
    assert np.allclose(ax.lines[0].get_ydata(), result.convergence.loc["_a $b$", "best"])
    assert to_hex(ax.lines[0].get_color()) != to_hex(ax.lines[1].get_color())
    with pytest.raises(gl.InputError, match="has generations"):
        gl.compare(problem, gl.TotalCost(), ["auto"], seeds=1, p=3).plot()


def test_the_widget_takes_the_same_steps_as_the_methods(problem):
    widgets = pytest.importorskip("ipywidgets")
    rltp, twin = (gl.RLTP(problem, GOALS, p=2) for _ in range(2))
    box = rltp.widget()

    def parts(kind, widget=box):
        inner = [one for child in getattr(widget, "children", ()) for one in parts(kind, child)]
        return [widget] if isinstance(widget, kind) else inner

    def click(label):
        next(one for one in parts(widgets.Button) if one.description == label).click()
        return parts(widgets.HTML)[-1].value

    assert parts(widgets.Image)[0].value[:4] == b"\x89PNG"
    assert "at least one plan" in click("Next round") and rltp.round == 1
    parts(widgets.Checkbox)[1].value = True
    click("Next round")
    pd.testing.assert_frame_equal(rltp.table, twin.prefer([1]).table)
    assert [float(one.value) for one in parts(widgets.Text)] == twin.levels.tolist()
    for text, complaint in (("1", "No plan has"), ("<b>", "&lt;b&gt;")):
        parts(widgets.Text)[0].value = text
        assert complaint in click("Use these levels") and rltp.round == 2
    click("Back")
    assert "exactly one" in click("Choose")
    parts(widgets.Checkbox)[2].value = True
    assert "Chosen" in click("Choose") and rltp.round == 1
    assert rltp.chosen.selected == twin.back().plans[2].selected
