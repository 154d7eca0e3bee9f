"""A finished map, as a part of a page, a page of its own, or a notebook's output."""

import os
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

from geoloc.io import replacing
from geoloc.present.maps.document import Model, json_item
from geoloc.present.pages import render, script_json


@dataclass(frozen=True)
class Entry:
    """A line of a legend. The shape is box, dot, star, square, ring, diamond, cross or line.

    With a ``shade``, its place in the demand's palette, it shows only while some demand has that.
    """

    label: str
    colour: str
    shape: str = "box"
    shade: int | None = None


@dataclass(frozen=True)
class Switch:
    """A control that shows the renderers which bear its key as a tag.

    Among themes, of which one is shown at a time, ``column`` is what colours the demand.
    """

    key: str
    label: str
    legend: list[Entry] = field(default_factory=list)
    on: bool = True
    column: str = ""


class WebMap:
    """An interactive map. It shows itself in a notebook, and works offline."""

    def __init__(
        self,
        figure: Model,
        themes: list[Switch],
        layers: list[Switch],
        note: str = "",
        origin: str = "",
    ) -> None:
        off = {one.key for one in layers if not one.on} | {one.key for one in themes[1:]}
        for renderer in figure.properties["renderers"]:
            renderer.properties["visible"] = not off.intersection(renderer.properties["tags"])
        item = script_json(json_item(figure))
        self._parts = {"item": item, "themes": themes, "layers": layers, "note": note}
        self._origin = origin  # of the tiles: the only server that the page may ask

    def __repr__(self) -> str:
        return "<WebMap: show it in a notebook, or save() it as a page>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map as one HTML file."""
        with replacing(Path(path)) as temporary:
            temporary.write_text(self._page(), encoding="utf-8")

    def _fragment(self, panel: str = "") -> str:
        """The map with its controls and scripts, for a page that includes ``style.css``."""
        from bokeh.resources import Resources

        library = Resources(mode="inline", components=["bokeh"], log_level="warn").render_js()
        return render("map.html", library=library, panel=panel, **self._parts)

    def _page(self) -> str:
        return render("map_page.html", map=self._fragment(), origin=self._origin)

    def _repr_html_(self) -> str:
        # A frame keeps the map's scripts and styles apart from the notebook's.
        style = "width:100%;height:720px;border:0"
        return f'<iframe title="Map" style="{style}" srcdoc="{escape(self._page())}"></iframe>'
