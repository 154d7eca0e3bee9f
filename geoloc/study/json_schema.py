"""The study file as a JSON Schema, by which an editor completes and checks one.

It is made from the tables that read a study, and from the signatures and docstrings of the
objectives, rules and functions that they lead to. What rests on the data is for ``geoloc check``.
"""

import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

import geoloc as gl
from geoloc.errors import InputError
from geoloc.io import replacing
from geoloc.study import catalogue, schema
from geoloc.study.schema.base import as_source, as_tables, listed
from geoloc.study.schema.meanings import CHOICES, MEANINGS

Json = dict[str, Any]

_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
_TYPES = {"bool": ["boolean"], "int": ["integer"], "float": ["number"], "str": ["string"]}
_TYPES["PerRow"] = ["number", "string", "array", "object"]
_HIDDEN = {"robust": ("scenarios", "probability")}  # the study's own tables settle these
_READERS: tuple[Callable[..., Any], ...] = (gl.read_layer, gl.read_table, gl.read_raster)
# The functions whose docstrings explain each table's keys, before those of the readers.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], ...]] = {
    "Criterion": (gl.Criterion,),
    "Exclusion": (gl.Exclusion,),
    "Suitability": (gl.overlay,),
    "Candidates": (gl.Surface.candidates,),
    "Demand": (gl.read_population,),
    "Network": (gl.Network.costs, gl.Network.from_file, gl.Network.from_lines),
    "Terrain": (gl.Terrain, gl.Network.costs),
    "Costs": (gl.read_costs, gl.Network.costs),
    "SiteCosts": (gl.read_costs,),
    "Model": (gl.solve, gl.Compromise),
    "Panel": (gl.expert_panel,),
    "Weights": (gl.bwm,),
}


def print_schema(file: Path | None = None) -> None:
    """Write the schema to standard output, or to a file that holds nothing else."""
    text = json.dumps(json_schema(), indent=2)
    if file is None:
        print(text)
        return
    if file.exists() and b'"title": "geoloc study"' not in file.read_bytes():
        raise InputError(f"{file} exists, and is not geoloc's schema. Choose another name.")
    with replacing(file) as draft:
        draft.write_text(text + "\n", encoding="ascii")


def json_schema() -> Json:
    """In draft 7, which editors know best."""
    whole = schema.Study.model_json_schema(
        ref_template="#/definitions/{model}", schema_generator=_ShortForms
    )
    tables = whole.pop("$defs")
    for name, table in [("Study", whole), *tables.items()]:
        table.pop("description", None)
        _explain(table, name)
    _models(tables)
    for name in ("Demand", "Network", "Terrain", "Costs"):  # a scenario states only what differs
        tables[f"Changed{name}"] = {k: v for k, v in tables[name].items() if k != "required"}
        tables["Scenario"]["properties"][name.lower()] |= _ref(f"Changed{name}")
    whole["properties"]["format"]["const"] = schema.FORMAT
    head = {"$schema": "http://json-schema.org/draft-07/schema#"}
    return head | whole | {"title": "geoloc study", "definitions": tables}


class _ShortForms(GenerateJsonSchema):
    """TOML has no null, and several keys take a short form."""

    def nullable_schema(self, schema: Any) -> Json:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Json:
        is_told = schema.get("default") not in (None, [], {})
        return super().default_schema(schema) if is_told else self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tagged_union_schema(self, schema: Any) -> Json:
        return _any(*map(self.generate_inner, schema["choices"].values()))

    def function_before_schema(self, schema: Any) -> Json:
        full, function = self.generate_inner(schema["schema"]), schema["function"]["function"]
        if function is as_source:
            return _any(_TEXT, full)
        if function is listed:
            return _any(full, full["items"])
        if function is as_tables:
            return _any(full, full["items"], _by_name(full["items"]))
        return full


def _any(*forms: Json) -> Json:
    return {"anyOf": list(forms)}


def _ref(name: str) -> Json:
    return {"$ref": f"#/definitions/{name}"}


def _list(item: Json) -> Json:
    return {"type": "array", "items": item}


def _by_name(item: Json) -> Json:
    return {"type": "object", "additionalProperties": item}


def _explain(table: Json, name: str) -> None:
    told: dict[str, str] = {}
    for function in reversed((*_FUNCTIONS.get(name, ()), *_READERS)):
        told |= _parameters(function)
    for key, entry in table["properties"].items():
        own = f"{name}.{key}"
        entry["description"] = MEANINGS.get(own) or told.get(key) or MEANINGS[key]
        if own in CHOICES:
            entry["enum"] = list(CHOICES[own])


def _parameters(function: Callable[..., Any]) -> dict[str, str]:
    """What a NumPy-style docstring says of each parameter."""
    part = re.search(r"Parameters\n-+\n(.*?)(\n\n\w+\n-|\Z)", inspect.getdoc(function) or "", re.S)
    entries = re.findall(r"(?m)^(\w[\w, ]*?)(?: :.*)?\n((?: +.*\n?)+)", part[1] if part else "")
    return {
        name: " ".join(text.split()).replace("``", "`")
        for names, text in entries
        for name in names.split(", ")
        if not re.search(r"^As in `|; see `", text.strip())
    }


def _models(tables: Json) -> None:
    """Fill in what the tables leave to the catalogue, and the short forms of weights."""
    for kind in ("objective", "rule", "allocation", "method"):
        tables[kind] = _named(kind)
    tables["goal"] = _named("objective", weight=_NUMBER | {"description": MEANINGS["Goal.weight"]})
    names = {"propertyNames": {"enum": list(catalogue.classes("objective"))}}
    tables["goals"] = _any(_list(_ref("goal")), _by_name({"type": ["number", "object"]}) | names)
    forms = {
        "Model.objective": _ref("objective"),
        "Model.objectives": _ref("goals"),
        "Model.rules": _any(_list(_ref("rule")), _ref("rule")),
        "Model.allocation": _ref("allocation"),
        "Model.method": _ref("method"),
        "Compare.methods": _any(_list(_ref("method")), _by_name(_ref("method"))),
        **{f"{x}.objectives": _list(_ref("objective")) for x in ("Payoff", "Pareto", "Decide")},
    }
    for place, form in forms.items():
        table, key = place.split(".")
        keys = tables[table]["properties"]
        keys[key] = form | {"description": keys[key]["description"]}
    weights = tables["Weights"] | {"additionalProperties": _NUMBER, "required": []}
    # A criterion may have the name of a key.
    weights["properties"] = {
        key: _any(entry, _NUMBER) | {"description": entry["description"]}
        for key, entry in weights["properties"].items()
    }
    tables["Weights"] = _any(weights, {"enum": ["entropy"]})


def _named(kind: str, **more: Json) -> Json:
    """One of the catalogue's: a bare name, or a table with ``name`` and options."""
    bare, forms = list(catalogue.WORDS.get(kind, ())), []
    forms += [_table({"name": {"enum": bare}}, ["name"])] if bare else []
    for name, maker in catalogue.classes(kind).items():
        told, summary = _parameters(maker), (inspect.getdoc(maker) or "").partition("\n")[0]
        keys: Json = {"name": {"const": name, "description": summary}}
        required = ["name"]
        for key, one in inspect.signature(maker).parameters.items():
            if key[0] != "_" and key not in _HIDDEN.get(name, ()):
                keys[key] = _option(key, one.annotation) | {"description": told.get(key, summary)}
                required += [key] * (one.default is one.empty and key != "competitors")
        if name == "compromise":
            keys, required = keys | {"weights": keys["objectives"]}, ["name"]
        bare = bare + [name] * (len(required) == 1 and name != "compromise")
        forms.append(_table(keys | more, required))
    return _any(*[{"enum": bare}] * bool(bare), *forms)


def _table(keys: Json, required: list[str]) -> Json:
    closed = {"required": required, "additionalProperties": False}
    return {"type": "object", "properties": keys} | closed


def _option(key: str, hint: Any) -> Json:
    """The type of an option, where its annotation, which is text, gives a plain one."""
    if key in ("objective", "objectives"):
        return _ref("objective" if key == "objective" else "goals")
    if words := re.fullmatch(r"Literal\[(.*)\]", str(hint)):
        return {"enum": re.findall(r"\w+", words[1])}
    kinds = [kind for kind in str(hint).split(" | ") if kind != "None"]
    if not all(kind in _TYPES for kind in kinds):
        return {}
    plain = {"type": sorted({name for kind in kinds for name in _TYPES[kind]})}
    return _any(plain, {"const": "inf"}) if key == "power" else plain
