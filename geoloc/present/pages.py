"""HTML from templates. Everything put into them is escaped unless it is marked as ours."""

from functools import cache
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geoloc.present"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def script_json(value: Any) -> str:
    """JSON that is safe inside a script element, for a large value that is rendered twice."""
    return htmlsafe_json_dumps(value, separators=(",", ":"))
