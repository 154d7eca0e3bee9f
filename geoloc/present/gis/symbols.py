"""The pieces of a QGIS style, as XML. Text goes through ElementTree, so it stays text."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

QGIS_VERSION = "3.22.0"  # the oldest that is tested; newer ones read its files
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def node(tag: str, /, *content: Element | str, **attributes: Any) -> Element:
    """An element with these children or this text."""
    element = Element(tag, {k: _NOT_XML.sub(" ", str(v)) for k, v in attributes.items()})
    for item in content:
        if isinstance(item, str):
            element.text = _NOT_XML.sub(" ", item)
        else:
            element.append(item)
    return element


def literal(text: str) -> str:
    """Text for a legend, where QGIS would run ``[% … %]``. An unseen word joiner prevents that.

    >>> literal("[% 1+1 %]")
    '[\\u2060% 1+1 %]'
    """
    return text.replace("[%", "[\u2060%")


def options(values: dict[str, Any]) -> Element:
    entries = (node("Option", name=k, value=v, type="QString") for k, v in values.items())
    return node("Option", *entries, type="Map")


def rgba(colour: str, opacity: float = 1.0) -> str:
    """A colour as QGIS writes it.

    >>> rgba("#0072b2", 0.5)
    '0,114,178,128'
    """
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), round(255 * opacity)]))


def _layer(kind: str, *inner: Element, level: int = 0, **values: Any) -> Element:
    attributes = {"class": kind, "enabled": 1, "pass": level}
    return node("layer", options(values), *inner, **attributes)


def _symbol(kind: str, *layers: Element) -> Element:
    return node("symbol", *layers, type=kind, name="", alpha=1, clip_to_extent=1)


def marker(
    shape: str, size: float, colour: str, edge: str, width: float, *, level: int = 0, angle: int = 0
) -> Element:
    """A point symbol; sizes are millimetres. Higher levels are drawn later."""
    values = {"name": shape, "size": size, "color": colour, "outline_color": edge, "angle": angle}
    style = "solid" if width else "no"
    layer = _layer("SimpleMarker", level=level, outline_width=width, outline_style=style, **values)
    return _symbol("marker", layer)


def line(colour: str, width: float, *, level: int = 0) -> Element:
    return _symbol("line", _layer("SimpleLine", level=level, line_color=colour, line_width=width))


def fill(colour: str, edge: str, width: float, *, style: str = "solid", level: int = 0) -> Element:
    values = {"color": colour, "style": style, "outline_color": edge, "outline_width": width}
    outline = "solid" if width else "no"
    layer = _layer("SimpleFill", level=level, outline_style=outline, joinstyle="round", **values)
    return _symbol("fill", layer)


def pinned(kind: str, point: Element, colour: str) -> Element:
    """The marker for a point layer; for others, the shape with the marker on it.

    A parcel alone would be invisible at the scale of a city.
    """
    if kind == "Point":
        return point
    level = int(point[0].attrib["pass"])
    point.set("name", "@pin@1")
    if kind == "Line":
        symbol = line(rgba(colour), 0.6)
        symbol.append(_layer("MarkerLine", point, level=level, placement="centralpoint", rotate=0))
    else:
        symbol = fill(rgba(colour, 0.5), rgba(colour), 0.3)
        pin = {"point_on_surface": 1, "point_on_all_parts": 0}
        symbol.append(_layer("CentroidFill", point, level=level, **pin))
    return symbol


def _numbered(symbols: Sequence[Element]) -> Element:
    for number, symbol in enumerate(symbols):
        symbol.set("name", str(number))
    return node("symbols", *symbols)


def categories(field: str, entries: Sequence[tuple[Sequence[Any], str, Element]]) -> Element:
    """A categorised renderer from (values, legend label, symbol). No values means the rest."""
    listed = []
    for number, (values, label, _) in enumerate(entries):
        category = node("category", label=literal(label), symbol=number, render="true")
        if len(values) > 1:
            category.extend(node("val", value=value) for value in values)
        else:
            category.set("value", _NOT_XML.sub(" ", str(values[0])) if values else "")
        listed.append(category)
    symbols = _numbered([entry[2] for entry in entries])
    kind = {"type": "categorizedSymbol", "attr": field, "symbollevels": 1}
    return node("renderer-v2", node("categories", *listed), symbols, **kind)


def rules(entries: Sequence[tuple[str, str, Element]], *, off: Sequence[int] = ()) -> Element:
    """A rule-based renderer from (filter, legend label, symbol). Those `off` start unticked."""
    listed = [
        node("rule", filter=condition, label=literal(label), symbol=number, key=f"rule{number}")
        for number, (condition, label, _) in enumerate(entries)
    ]
    for number in off:
        listed[number].set("checkstate", "0")
    symbols = _numbered([entry[2] for entry in entries])
    return node("renderer-v2", node("rules", *listed, key="rules"), symbols, type="RuleRenderer")


def label(
    condition: str, expression: str, colour: str, *, main: bool, centred: bool = False
) -> Element:
    """A labelling rule. Unless it is centred on its feature, a label keeps off every such one."""
    halo = node("text-buffer", bufferDraw=1, bufferSize=0.9, bufferColor="255,255,255,255")
    halo.attrib |= {"bufferSizeUnits": "MM", "bufferOpacity": "0.9"}
    font = {"fontSize": 11 if main else 8, "fontWeight": 75 if main else 50, "fontFamily": "Arial"}
    text = {"fieldName": expression, "isExpression": 1, "allowHtml": 0, "textOpacity": 1}
    around = {"placement": 6, "offsetType": 1, "predefinedPositionOrder": "T,R,L,B,TR,TL,BR,BL"}
    # An obstacle bars only labels of a lower priority than its own, which is 10.
    place = {"placement": 1} if centred else around | {"dist": 1.2, "priority": 9 if main else 3}
    obstacle = {"obstacle": int(not centred), "obstacleFactor": 2}
    settings = node(
        "settings",
        node("text-style", halo, textColor=rgba(colour), fontSizeUnit="Point", **font, **text),
        node("text-format"),
        node("placement", **place),
        node("rendering", drawLabels=1, zIndex=int(main), **obstacle),
    )
    return node("rule", settings, filter=condition, key=f"label{int(main)}")


def labelling(*rules: Element) -> Element:
    return node("labeling", node("rules", *rules, key="labels"), type="rule-based")


def drop_down(field: str, choices: dict[str, str]) -> Element:
    """A field that is edited by choosing among ``{shown: stored}``."""
    entries = (options({shown: stored}) for shown, stored in choices.items())
    config = node("Option", node("Option", *entries, type="List", name="map"), type="Map")
    widget = node("editWidget", node("config", config), type="ValueMap")
    return node("fieldConfiguration", node("field", widget, name=field))
