"""How each layer looks in QGIS."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
import pandas as pd
import shapely

from geoloc.present import colours
from geoloc.present.background import STYLES
from geoloc.present.gis import symbols as s
from geoloc.present.gis.layers import CONTEXT, STATUSES
from geoloc.present.gis.symbols import node, rgba
from geoloc.present.roads import CASING
from geoloc.present.scene import MOST_LARGE, name_column

_KINDS = ("Point", "Line", "Polygon")
_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"  # how a QGIS drop-down stores "no value"
_INK, _WHITE = rgba(colours.INK), rgba("#ffffff")
_PHASE = " || ' (phase ' || \"phase\" || ')'"


@dataclass(frozen=True)
class Key:
    """One open site in a legend."""

    site: Any
    label: str
    colour: str
    new: bool
    phase: int = 0


def geometry_kinds(frame: Any) -> list[str]:
    """The kinds of geometry in a layer, as QGIS names them, in order of first appearance."""
    dimensions = pd.unique(shapely.get_dimensions(frame.geometry.to_numpy()))
    return [_KINDS[dimension] for dimension in dimensions if dimension >= 0] or ["Point"]


def style(layer: str, frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    """The elements that style a layer, in a ``.qml`` and in a project alike."""
    return (_context if layer.startswith(CONTEXT) else _STYLES[layer])(frame, kind, keys)


def qml(elements: list[Element]) -> str:
    """A style as the text of a ``.qml`` file."""
    labelled = int(any(element.tag == "labeling" for element in elements))
    root = node("qgis", *elements, version=s.QGIS_VERSION, labelsEnabled=labelled)
    return "<!DOCTYPE qgis>\n" + tostring(root, encoding="unicode")


def _by_site(keys: list[Key], symbol: Callable[[str, bool], Element]) -> list[Any]:
    """A legend entry for each new site, and one for each shade of the existing ones."""
    entries = [([key.site], key.label, symbol(key.colour, True)) for key in keys if key.new]
    shades = defaultdict(list)
    for key in keys:
        if not key.new:
            shades[key.colour].append(key)
    for colour, group in shades.items():
        label = group[0].label if len(group) == 1 else f"{len(group)} existing sites"
        entries.append(([key.site for key in group], label, symbol(colour, False)))
    return entries


def _name(frame: pd.DataFrame) -> str:
    """The expression for what `site_labels` calls a site."""
    text = 'if(regexp_match("site_id", \'^[0-9]+$\'), \'Site \' || "site_id", "site_id")'
    return text if name_column(frame) is None else f"coalesce(nullif(trim(\"name\"), ''), {text})"


def _selected_sites(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    new = [key for key in keys if key.new]
    size = 8 if len(new) <= MOST_LARGE else 5
    entries: list[Any] = []
    groups = [([key.site], f"New: {key.label}", key.colour) for key in new]
    if phases := sorted({key.phase for key in new} - {0}):
        members = ([key for key in new if key.phase == phase] for phase in phases)
        groups = [([key.site for key in x], f"Phase {x[0].phase}", x[0].colour) for x in members]
    for sites, label, colour in groups:
        star = s.marker("star", size, rgba(colour), _INK, 0.45, level=2)
        halo = s.marker("circle", size + 0.6, _WHITE, _INK, 0.3, level=2)
        star.insert(0, halo[0])
        entries.append((sites, label, s.pinned(kind, star, colour)))
    if len(new) < len(keys):
        square = s.marker("square", 2.4, rgba(colours.INK), _WHITE, 0.3, level=1)
        existing = [key.site for key in keys if not key.new]
        entries.append((existing, "Existing site", s.pinned(kind, square, colours.MUTED)))
    labels = s.labelling(
        s.label("\"role\" = 'new'", _name(frame) + _PHASE * bool(phases), colours.INK, main=True),
        s.label("\"role\" <> 'new'", _name(frame), colours.INK, main=False),
    )
    return [s.categories("site_id", entries), labels, node("previewExpression", _name(frame))]


def _build_order(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    ring = s.pinned(kind, s.marker("circle", 7, _WHITE, _INK, 0.5), colours.INK)
    number = s.label("", '"step"', colours.INK, main=True, centred=True)
    return [s.rules([("", "Step in the build order", ring)]), s.labelling(number)]


def _outages(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    def ring(size: float, colour: str) -> Element:
        return s.pinned(
            kind, s.marker("circle", size, rgba(colour, 0.45), rgba(colour), 0.4), colour
        )

    losses, stranding = frame["loss"].dropna(), '"unserved" > 0' if "unserved" in frame else "FALSE"
    top = float(losses.max()) if (losses > 0).any() else 1.0
    entries = [(stranding, "Closing it leaves some with no site", ring(14, colours.CLOSED))]
    for size, low, high, label in (
        (12, 0.5, 1.1, "Over half of the largest loss"),
        (9, 0.1, 0.5, "A tenth to half of it"),
    ):
        band = f'NOT {stranding} AND "loss" > {low * top!r} AND "loss" <= {high * top!r}'
        entries.append((band, label, ring(size, colours.AFTER)))
    return [s.rules([*entries, ("ELSE", "Less", ring(5, colours.AFTER))])]


def _closed_sites(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    red = colours.CLOSED
    cross = s.marker("cross_fill", 4.6, rgba(red), _WHITE, 0, angle=45)
    cross.insert(0, s.marker("circle", 5.6, _WHITE, rgba(red), 0.4)[0])
    return _named(frame, "Closed site", s.pinned(kind, cross, red), main=True)


def _competitors(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    diamond = s.marker("diamond", 3.8, rgba(colours.RIVAL), _WHITE, 0.25)
    return _named(frame, "Competitor", s.pinned(kind, diamond, colours.RIVAL), main=False)


def _sites(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    square = s.marker("square", 2.8, _INK, _WHITE, 0.3)
    return _named(frame, "Site", s.pinned(kind, square, colours.MUTED), main=False)


def _demand(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    def symbol(colour: str) -> Element:
        if kind == "Point":
            return s.marker("circle", 1.6, rgba(colour), _INK, 0.1)
        return s.line(rgba(colour), 0.6) if kind == "Line" else s.fill(rgba(colour), _INK, 0.1)

    limits = sorted(set(frame["within"].dropna()))
    *shades, last = colours.cost_colours(len(limits) + 1)
    entries = [
        (f'"within" = {limit!r}', f"Within {limit:,g} min", symbol(colour))
        for limit, colour in zip(limits, shades, strict=True)
    ]
    entries.append(('"minutes" IS NULL', "No route", symbol(colours.UNSERVED)))
    return [s.rules([*entries, ("ELSE", "Further", symbol(last))])]


def _named(frame: pd.DataFrame, title: str, symbol: Element, *, main: bool) -> list[Element]:
    labels = s.labelling(s.label("", _name(frame), colours.INK, main=main))
    return [s.rules([("", title, symbol)]), labels, node("previewExpression", _name(frame))]


def _context(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    look = STYLES[frame["style"].iloc[0]]
    edge, width = rgba(look.line), 0.3 * look.width
    inside = "solid" if look.fill else "no"
    symbols = {
        "Point": s.marker("circle", 1, edge, edge, 0),
        "Line": s.line(edge, width),
        "Polygon": s.fill(rgba(look.fill or look.line), edge, width, style=inside),
    }
    return [s.rules([("", frame["layer"].iloc[0], symbols[kind])])]


def _allocated_blocks(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    size = round(float(np.clip(70 / max(len(frame), 1) ** 0.5, 0.5, 3)), 2)
    edge = 0.1 if len(frame) < 10_000 else 0

    def symbol(colour: str, new: bool) -> Element:
        if kind == "Point":
            return s.marker("circle", size, rgba(colour), rgba(colours.MUTED, 0.6), edge)
        if kind == "Line":
            return s.line(rgba(colour), 0.6)
        return s.fill(rgba(colour, 0.6), rgba(colours.MUTED, 0.25), edge)

    black = rgba(colours.UNSERVED)
    unserved = {
        "Point": s.marker("cross2", max(size, 1.8), black, black, 0.4, level=1),
        "Line": s.line(black, 0.6),
        "Polygon": s.fill(black, black, 0.2, style="diagonal_x"),
    }
    entries: list[Any] = [*_by_site(keys, symbol), ([], "Not served", unserved[kind])]
    return [s.categories("site_id", entries)]


def _allocation_lines(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    def symbol(colour: str, new: bool) -> Element:
        return s.line(rgba(colour, 0.7) if new else rgba(colours.MUTED, 0.35), 0.15)

    return [s.categories("site_id", _by_site(keys, symbol))]


def _routes(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    def symbol(colour: str, new: bool) -> Element:
        return s.line(rgba(colour), 0.45) if new else s.line(rgba(colours.INK, 0.6), 0.25)

    return [s.categories("site_id", _by_site(keys, symbol))]


def _isochrones(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    limits = sorted(frame["minutes"])
    entries = [
        (f'"minutes" = {limit!r}', f"Within {limit:,g} min", s.fill(rgba(colour), _INK, 0.1))
        for limit, colour in zip(limits, colours.cost_colours(len(limits) + 1), strict=False)
    ]
    return [s.rules(entries[::-1]), node("layerOpacity", "0.7")]


def _flows(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    """Only the split blocks show at first, since the others have the colour of their site."""
    pen = rgba(colours.FLOW)
    entries = [
        ('"share" >= 0.5 AND "share" < 1', "Half of a block or more", s.line(pen, 0.6)),
        ('"share" < 0.5', "Under half of a block", s.line(pen, 0.3)),
        ('"share" >= 1', "A whole block", s.line(rgba(colours.MUTED, 0.35), 0.15)),
    ]
    return [s.rules(entries, off=[2])]


def _service_areas(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    def symbol(colour: str, new: bool) -> Element:
        if new:
            return s.fill(rgba(colour, 0.3), _INK, 0.35, level=1)
        return s.fill(rgba(colour, 0.45), rgba(colours.MUTED, 0.6), 0.15)

    return [s.categories("site_id", _by_site(keys, symbol))]


def _candidates(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    blue, red = colours.NEW[0], colours.CLOSED
    chosen = "\"selected\" AND coalesce(\"status\", '') = ''"
    entries = (
        ("\"status\" = 'required'", "Required", "diamond", 4.2, blue, _WHITE),
        ("\"status\" = 'forbidden'", "Forbidden", "cross_fill", 3.6, red, _WHITE),
        (chosen, "Chosen", "circle", 3.2, colours.INK, _WHITE),
        ("ELSE", "Candidate", "circle", 1.7, "#ffffff", _INK),
    )
    renderer = s.rules(
        [
            (rule, label, s.pinned(kind, s.marker(shape, size, rgba(colour), edge, 0.25), colour))
            for rule, label, shape, size, colour, edge in entries
        ]
    )
    choices = {"(open)": _NULL} | {status: status for status in STATUSES}
    return [renderer, s.drop_down("status", choices), node("previewExpression", _name(frame))]


def _suitability_classes(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    labels = dict(sorted(zip(frame["class"], frame["label"], strict=True)))
    ramp = colours.class_colours(max(labels, default=0))
    entries = [
        ([rank], f"{rank}: {label}", s.fill(rgba(ramp[rank - 1]), _WHITE, 0))
        for rank, label in labels.items()
    ]
    return [s.categories("class", entries)]


def _background_roads(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    ranks = (("Main road", 0.8, 0.3), ("Street", 0.4, 0.12), ("Path", 0.22, 0.1))
    entries = [
        ([rank], label, s.line(rgba(colours.ROAD, opacity), width, level=1))
        for rank, (label, opacity, width) in enumerate(ranks)
    ]
    entries[0][2].insert(0, s.line(rgba("#ffffff", CASING), 0.7)[0])
    return [s.categories("rank", entries)]


def _site_frequency(frame: pd.DataFrame, kind: str, keys: list[Key]) -> list[Element]:
    bands = ((0, 0.25, "Up to a quarter"), (0.25, 0.5, "Up to half"), (0.5, 0.9999, "Most"))
    entries = []
    for step, (low, high, label) in enumerate((*bands, (0.9999, 1, "All"))):
        colour = colours.ramp("Blues", 4, 0.25, 1)[step]
        symbol = s.pinned(kind, s.marker("circle", 2.5 + step, rgba(colour), _INK, 0.2), colour)
        entries.append((f'"share" > {low} AND "share" <= {high}', f"{label} of the plans", symbol))
    return [s.rules(entries)]


_STYLES = {
    "selected_sites": _selected_sites,
    "sites": _sites,
    "demand": _demand,
    "build_order": _build_order,
    "outages": _outages,
    "closed_sites": _closed_sites,
    "competitors": _competitors,
    "allocated_blocks": _allocated_blocks,
    "allocation_lines": _allocation_lines,
    "flows": _flows,
    "routes": _routes,
    "isochrones": _isochrones,
    "isochrones_today": _isochrones,
    "service_areas": _service_areas,
    "candidates": _candidates,
    "suitability_classes": _suitability_classes,
    "background_roads": _background_roads,
    "site_frequency": _site_frequency,
}
