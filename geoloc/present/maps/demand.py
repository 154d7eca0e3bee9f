"""The demand on an interactive map: its own polygons, dots, or the cells of a grid."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoloc.present import colours
from geoloc.present.maps.canvas import Canvas
from geoloc.present.maps.webmap import Entry, Switch
from geoloc.present.scene import Scene
from geoloc.present.wording import band_labels, bands, cost, percent

_MOST_POLYGONS, _MOST_CORNERS = 20_000, 200_000
_MOST_DOTS = 120_000
_MOST_ID_BYTES = 2_000_000
_CELLS_ACROSS = 300


def draw_demand(canvas: Canvas, scene: Scene) -> tuple[list[Switch], str]:
    """Draw the demand. Returns the ways to colour it, and a note if it is shown merged."""
    from bokeh.models import ColumnDataSource
    from bokeh.transform import linear_cmap

    plan, note = scene.plan, ""
    rows = np.flatnonzero(np.isfinite(scene.demand_xy).all(axis=1))
    table = plan.allocation.filter(["cost", "weight", "cost_before"]).reset_index(drop=True)
    table = table.assign(site=scene.site_of, x=scene.demand_xy[:, 0], y=scene.demand_xy[:, 1])
    table = table.iloc[rows]
    cell = max(canvas.extent / _CELLS_ACROSS, 2 * scene.cell_size) if len(rows) > _MOST_DOTS else 0
    if cell:
        table = _gridded(table, cell)
        note = (
            f"The {len(rows):,} demand blocks are shown merged into squares, each with its mean "
            "trip and its main site. The GeoPackage has every block."
        )
    xy = table[["x", "y"]].to_numpy()
    data: dict[str, Any] = {name: table[name].to_numpy(np.float32) for name in table}
    data |= canvas.place(xy)
    palette: list[str] = [colours.UNSERVED]
    themes = _themes(scene, table, data, palette)
    data["shade"] = data[themes[0].column]
    tips = {"Site": "@site{custom}", "Trip": "@cost{custom}"}
    if "cost_before" in data:
        tips["Today"] = "@cost_before{custom}"
    tips["Demand"] = "@weight{custom}"
    splits = [] if cell else _splits(scene, rows, data)
    if splits:
        tips["Split"] = "@split{custom}"
    ids = [] if cell else [str(one) for one in plan.allocation.index[rows]]
    if ids and sum(len(ascii(one)) + 2 for one in ids) <= _MOST_ID_BYTES:
        data["id"], tips = ids, {"Block": "@id"} | tips

    source = ColumnDataSource(data, name="demand")
    fill = linear_cmap("shade", palette, -0.5, len(palette) - 0.5)
    style: dict[str, Any] = {"source": source, "fill_color": fill, "line_color": None}
    style["tags"] = ["demand"]
    figure, shapes = canvas.figure, None if cell else _polygons(canvas, scene.demand_shapes[rows])
    if side := cell or scene.cell_size:
        drawn = figure.rect("x", "y", side / canvas.step, side / canvas.step, **style)
    elif shapes is not None:
        source.data.update(canvas.rings(shapes))
        style |= {"line_color": colours.MUTED, "line_alpha": 0.2, "line_width": 0.4}
        drawn = figure.multi_polygons("xs", "ys", fill_alpha=0.75, **style)
    elif len(xy) > _MOST_POLYGONS:
        drawn = figure.scatter("x", "y", marker="square", size=2.5, name="specks", **style)
    else:
        style |= {"line_color": colours.MUTED, "line_alpha": 0.35, "line_width": 0.5}
        drawn = figure.circle("x", "y", _radius(xy, canvas.extent) / canvas.step, **style)
        if (lost := data["site"] < 0).any():  # a black dot alone looks like an existing site
            cross = {"marker": "x", "size": 7, "line_color": "white", "tags": ["demand"]}
            figure.scatter(data["x"][lost], data["y"][lost], **cross)
    units = {"cost": plan.unit, "cost_before": plan.unit, "weight": ""}
    lookups = {"site": scene.labels} | ({"split": splits} if splits else {})
    canvas.hover([drawn], tips, "below", **lookups, **units)
    return themes, note


def _splits(scene: Scene, rows: np.ndarray, data: dict[str, Any]) -> list[str]:
    """Texts that say how rows are split. The data gets a column of positions among them."""
    parts: dict[int, list[str]] = {}
    for row, site, share, _ in zip(*scene.shared_trips, strict=True):
        parts.setdefault(row, []).append(f"{percent(share)} to {scene.labels[site]}")
    if not parts:
        return []
    codes = np.zeros(len(scene.site_of), np.int32)
    codes[list(parts)] = np.arange(1, len(parts) + 1)
    data["split"] = codes[rows]
    return ["no", *map(", ".join, parts.values())]


def _polygons(canvas: Canvas, shapes: np.ndarray) -> np.ndarray | None:
    if len(shapes) > _MOST_POLYGONS or not np.isin(shapely.get_type_id(shapes), (3, 6)).all():
        return None
    return canvas.simplified(shapes, _MOST_CORNERS)


def _radius(xy: np.ndarray, extent: float) -> float:
    """Dots that nearly touch their neighbours, yet can be seen in the first view."""
    gap = np.median(KDTree(xy).query(xy, 2)[0][:, 1])
    return float(np.clip(0.36 * gap, extent / 400, extent / 90))


def _gridded(table: pd.DataFrame, cell: float) -> pd.DataFrame:
    """Sum the weight in each square, average the costs, and name the site with most weight."""
    table = table.assign(**{k: (np.floor(table[k] / cell) + 0.5) * cell for k in "xy"})
    say = table["weight"] + 1e-9  # a square of empty blocks still has a mean
    squares = table.groupby(["x", "y"])[["weight"]].sum()
    for name in table.filter(["cost", "cost_before"]):
        known = np.isfinite(table[name])
        parts = pd.DataFrame({"sum": (table[name] * say).where(known, 0), "say": say * known})
        sums = parts.groupby([table["x"], table["y"]]).sum()
        squares[name] = (sums["sum"] / sums["say"]).fillna(np.inf)
    votes = table.groupby(["x", "y", "site"])["weight"].sum().sort_values(kind="stable")
    squares["site"] = votes.reset_index("site").groupby(["x", "y"])["site"].last()
    return squares.reset_index()


def _themes(
    scene: Scene, table: pd.DataFrame, data: dict[str, Any], palette: list[str]
) -> list[Switch]:
    """Add a column of palette positions to the data for each theme."""

    def theme(key: str, label: str, codes: np.ndarray, shades: list[str], legend: Any) -> Switch:
        data[f"by_{key}"] = np.where(codes < 0, 0, codes + len(palette)).astype(np.uint8)
        palette.extend(shades)
        lost = [Entry(scene.unserved_label(), colours.UNSERVED)] * bool((codes < 0).any())
        return Switch(key, label, [*legend, *lost], column=f"by_{key}")

    def banded(key: str, label: str, values: np.ndarray) -> Switch:
        codes = np.where(np.isfinite(values), np.searchsorted(edges, values, "right") - 1, -1)
        shades = colours.cost_colours(len(edges))
        return theme(key, label, codes, shades, map(Entry, band_labels(edges, unit), shades))

    unit, shades = scene.plan.unit, [*colours.NEW, *colours.EXISTING]
    codes = np.array([*map(shades.index, scene.colours), -1])[table["site"]]
    new = [Entry(scene.labels[i], scene.colours[i]) for i in np.flatnonzero(scene.new)]
    legend = new if len(new) <= 12 else [Entry("New sites, in colour", colours.NEW[0])]
    legend += [Entry("Existing sites, in greys", colours.EXISTING[1])] * (not scene.new.all())
    after = table["cost"].to_numpy()
    edges = scene.trip_bands
    themes = [
        theme("site", "Who goes where", codes, shades, legend),
        banded("after", "Trip with the plan", after),
    ]
    if "cost_before" in table:
        before = table["cost_before"].to_numpy()
        themes.append(banded("before", "Trip today", before))
        with np.errstate(invalid="ignore"):
            saved = before - after
        steps = bands(saved[saved > 0], 4)
        labels = band_labels(steps, unit)
        labels = ["No shorter", *(labels if len(steps) > 1 else [f"Over {cost(0, unit)}"])]
        shades = [colours.EXISTING[2], *colours.ramp("Blues", len(steps), 0.4, 1)]
        codes = np.where(saved > 0, np.searchsorted(steps, saved, "right"), 0)
        codes[~np.isfinite(after)] = -1
        themes.append(theme("saved", "Travel saved", codes, shades, map(Entry, labels, shades)))
    return themes
