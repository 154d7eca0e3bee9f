"""The public interface as plain data. `python -m tests.interface` records what is new."""

import ast
import dataclasses
import inspect
import json
from pathlib import Path

import typer

import geoloc as gl
from geoloc.cli import app

RECORD = Path(__file__).with_name("interface.json")
# Users receive these from geoloc and never construct them.
RECEIVED = {
    "Formulation",
    "Network",
    "Raster",
    "SparseCosts",
    "Surface",
    "Trial",
    "Weights",
    "Plan",
}


def parameters(function):
    """Such as ["problem", "*", "p=None"]."""
    words = []
    for name, given in inspect.signature(function).parameters.items():
        if given.kind is given.VAR_POSITIONAL or given.kind is given.VAR_KEYWORD:
            words.append("*" * (1 + (given.kind is given.VAR_KEYWORD)) + name)
        elif name != "self" and not name.startswith("_"):
            words += ["*"] * (given.kind is given.KEYWORD_ONLY and "*" not in words)
            words.append(name if given.default is given.empty else f"{name}={given.default!r}")
    return words


def attributes(kind):
    """The names that only instances have: a dataclass's fields, and whatever is set on self."""
    if dataclasses.is_dataclass(kind):
        yield from (field.name for field in dataclasses.fields(kind))
    for base in kind.__mro__:
        if base.__module__.startswith("geoloc"):
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    yield from [node.attr] * (getattr(node.value, "id", None) == "self")


def members(name, kind):
    found = {}
    for member in {*dir(kind), *attributes(kind)} - set(dir(Exception)):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            call = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{name}.{member}"] = parameters(value) if call else []
    return found


def current():
    found = {}
    named = {name: getattr(gl, name) for name in gl.__all__}
    named |= {f"structure.{name}": getattr(gl.structure, name) for name in gl.structure.__all__}
    for name, value in named.items():
        if inspect.ismodule(value):
            continue
        plain = inspect.isclass(value) and (name in RECEIVED or issubclass(value, Exception))
        found[name] = [] if plain else parameters(value)
        if inspect.isclass(value):
            found |= members(name, value)
            found |= {f"{name} is {x.__name__}": [] for x in value.__mro__[1:] if _public(x)}
    for kind in results():
        found |= members(kind.__name__, kind)
    for name, command in commands(typer.main.get_command(app)):
        options = [x for x in command.params if x.param_type_name == "option"]
        arguments = [x.name + "=" * (not x.required) for x in command.params if x not in options]
        flags = [
            flag + "=" * (not x.required) for x in options for flag in x.opts + x.secondary_opts
        ]
        found[f"geoloc {name}"] = [*arguments, "*", *flags]
    return dict(sorted(found.items()))


def commands(group):
    """Each command by its words, such as "qgis install"."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from ((f"{name} {inner}", one) for inner, one in commands(command))
        else:
            yield name, command


def _public(kind):
    return kind.__name__ in gl.__all__ or kind in (ValueError, UserWarning)


def results():
    """The classes of geoloc that public functions return, though they are not in __all__."""
    for name in gl.__all__:
        if inspect.isfunction(function := getattr(gl, name)):
            kind = function.__annotations__.get("return")
            kind = function.__globals__.get(kind) if isinstance(kind, str) else kind
            if inspect.isclass(kind) and kind.__module__.startswith("geoloc") and not _public(kind):
                yield kind


def recorded():
    return json.loads(RECORD.read_text(encoding="utf-8"))


def breaks(old, new):
    """Whether some call that fits the old parameters fails, or means otherwise, with the new."""

    def positional(words):
        return words[: words.index("*")] if "*" in words else words

    def kept(word):
        return word in new or ("=" not in word and any(x.startswith(f"{word}=") for x in new))

    order = [[word.split("=")[0] for word in positional(words)] for words in (old, new)]
    needed = [word for word in new if word not in old and "=" not in word and word[0] != "*"]
    lost = [word for word in old if word != "*" and not kept(word)]
    return bool(lost or needed or order[1][: len(order[0])] != order[0])


if __name__ == "__main__":
    now, before = current(), recorded() if RECORD.exists() else {}
    broken = [name for name, old in before.items() if name not in now or breaks(old, now[name])]
    if broken:
        raise SystemExit(f"These would break programs that users have written: {broken}")
    lines = [f"  {json.dumps(name)}: {json.dumps(words)}" for name, words in now.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
