"""Write a study file."""

import math
import re
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

# Written as \uXXXX, the one escape that the reader never takes for part of a Windows path.
_SPECIAL = re.compile(r'["\\\x00-\x1f\x7f-\x9f\u2028\u2029]')
_WIDTH = 98


class Noted(NamedTuple):
    """A value or a table with a comment above it. Without a value, the comment stands alone."""

    value: Any
    comment: str


class Inline(dict[str, Any]):
    """A table that is written on one line."""


def study_text(study: Mapping[str, Any], heading: str = "") -> str:
    """The TOML of a study. Keys that are None are left out.

    >>> print(study_text({"model": {"p": Noted(3, "Any number."), "rules": [{"name": "a"}]}}))
    [model]
    # Any number.
    p = 3
    rules = [{ name = "a" }]
    """
    return "\n".join([*_comment(heading), *[""] * bool(heading), *_table(study, ())]).strip() + "\n"


def value_text(value: Any) -> str:
    """One value in TOML."""
    if isinstance(value, Mapping):
        pairs = [f"{_key(key)} = {value_text(x)}" for key, x in value.items() if x is not None]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, str):
        escaped = _SPECIAL.sub(lambda sign: f"\\u{ord(sign[0]):04x}", value)
        return f'"{escaped}"'
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        value = int(value) if abs(value) < 1e15 else value
    return str(value).lower()


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else value_text(str(key))


def _comment(text: str) -> list[str]:
    """Each line is a paragraph. One that starts with a space is an example, and stays whole."""
    lines = []
    for line in text.split("\n") if text else ():
        line = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", line)
        lines += [line] if line.startswith(" ") else textwrap.wrap(line, _WIDTH) or [""]
    return [f"# {line}".rstrip() for line in lines]


def _table(table: Mapping[str, Any], place: tuple[str, ...]) -> list[str]:
    keys, tables = [], []
    for key, item in table.items():
        value, comment = item if isinstance(item, Noted) else (item, "")
        if isinstance(value, dict) and not isinstance(value, Inline):
            inner = _table(value, (*place, key))
            title = f"[{'.'.join(map(_key, (*place, key)))}]"
            only_tables = inner[:1] == [""] and not comment
            tables += inner if only_tables else ["", *_comment(comment), title, *inner]
        elif value is None and tables:
            tables += ["", *_comment(comment)] if comment else []
        else:
            keys += _comment(comment)
            keys += [] if value is None else [f"{_key(key)} = {value_text(value)}"]
    return keys + tables
