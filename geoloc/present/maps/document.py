"""The JSON document that BokehJS draws a map from.

Bokeh's own Python models write the same document, but loading and checking them takes a second of
every run. The tests hand these documents to those models, which judge every name and value.
"""

import base64
import gzip
import math
from importlib.metadata import version
from typing import Any

import numpy as np


class Model:
    """One of Bokeh's models, by its name, with the properties that differ from its defaults."""

    def __init__(self, kind: str, /, **properties: Any) -> None:
        self.kind, self.properties = kind, properties


class Field:
    """A glyph's property that is read from a column, through a model such as a colour mapper."""

    def __init__(self, column: str, transform: Model | None = None) -> None:
        self.column, self.transform = column, transform


class Columns(dict[str, Any]):
    """A source's data: arrays, lists of arrays, or lists that are plain JSON as they stand."""


def source(data: dict[str, Any], **properties: Any) -> Model:
    """A table for glyphs to draw."""
    return Model("ColumnDataSource", data=Columns(data), **properties)


def colour_mapper(palette: list[str]) -> Model:
    """From each position in a palette to its colour."""
    return Model("LinearColorMapper", palette=palette, low=-0.5, high=len(palette) - 0.5)


def json_item(root: Model) -> dict[str, Any]:
    """What ``Bokeh.embed.embed_item`` takes. A model is defined where it first occurs."""
    ids: dict[Model, str] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, Model):
            if value in ids:
                return {"id": ids[value]}
            head = {"type": "object", "name": value.kind}
            head["id"] = ids[value] = f"p{len(ids)}"
            return head | {"attributes": {key: encode(x) for key, x in value.properties.items()}}
        if isinstance(value, Field):
            through = {"transform": encode(value.transform)} if value.transform else {}
            return {"type": "field", "field": value.column, **through}
        if isinstance(value, dict):
            each = _column if isinstance(value, Columns) else encode
            return {"type": "map", "entries": [[key, each(x)] for key, x in value.items()]}
        if isinstance(value, list | tuple):
            return [encode(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "number", "value": "nan" if math.isnan(value) else f"{value:+}"}
        return value

    release = version("bokeh")
    document = {"version": release, "title": "", "config": encode(Model("DocumentConfig"))}
    document["roots"] = [encode(root)]
    return {"target_id": None, "root_id": ids[root], "doc": document, "version": release}


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        little = values.astype(values.dtype.newbyteorder("<"))
        packed = base64.b64encode(gzip.compress(little.tobytes(), 2, mtime=0)).decode()
        layout = {"shape": list(values.shape), "dtype": values.dtype.name, "order": "little"}
        return {"type": "ndarray", "array": {"type": "bytes", "data": packed}, **layout}
    return [*map(_column, values)] if values and isinstance(values[0], np.ndarray) else values
