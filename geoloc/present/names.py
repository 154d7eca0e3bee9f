"""What the outputs call a plan's demand and its sites."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from geoloc.errors import InputError, suggest

if TYPE_CHECKING:
    from geoloc.model import Plan

_PEOPLE = re.compile(r"pop([^a-z]|ul|$)|people|persons?|residents?|inhabitants?", re.IGNORECASE)
_SINGULAR = (r"(?<=[^aeiou])ies$", "y"), (r"(?<=x|z)es$|(?<=ss|sh|ch)es$|(?<!s)s$", "")


@dataclass(frozen=True)
class Names:
    """``demand`` and ``sites`` are plural. Only "demand" itself is not counted."""

    demand: str = "demand"
    site: str = "site"
    sites: str = "sites"

    @classmethod
    def of(cls, plan: Plan) -> Names:
        return cls.given(plan.details.get("weight"), plan.details.get("names", {}))

    @classmethod
    def given(cls, weight: object, names: dict[str, str]) -> Names:
        """The user's own names, or else those that the weight's column suggests."""
        return cls(**{"demand": "people" if _PEOPLE.match(str(weight)) else "demand"} | names)

    @property
    def counted(self) -> bool:
        return self.demand != "demand"

    def count(self, many: int, kind: str = "") -> str:
        """A number of sites.

        >>> Names().count(1, "new"), Names(sites="schools").count(1200)
        ('1 new site', '1,200 schools')
        """
        return " ".join(filter(None, [f"{many:,}", kind, self.site if many == 1 else self.sites]))


def checked_names(names: Any) -> dict[str, str]:
    """The fields of `Names` that the user's ``{"demand": …, "sites": …}`` sets.

    >>> checked_names({"sites": "pharmacies"})
    {'site': 'pharmacy', 'sites': 'pharmacies'}
    """
    if not isinstance(names, Mapping):
        raise InputError('Write names as {"demand": "children", "sites": "schools"}.')
    found = {}
    for key, given in names.items():
        if key not in ("demand", "sites"):
            raise InputError(f"names has no key {key!r}. {suggest(key, ['demand', 'sites'])}")
        pair = key == "sites" and isinstance(given, list | tuple) and len(given) == 2
        words = list(given) if pair else [given]
        if not all(isinstance(word, str) and word.strip() for word in words):
            raise InputError(
                f'{key} is {given!r}. Give a plural, such as "children" or "schools"; for sites '
                'also the singular and the plural, as in ["place of worship", "places of worship"].'
            )
        words = [" ".join(word.split()) for word in words]
        if key == "sites":
            found["site"] = words[0] if pair else _singular(words[0])
        found[key] = words[-1]
    return found


def _singular(plural: str) -> str:
    head, joint, rest = (*re.split(r"( (?:of|for) )", plural, maxsplit=1), "", "")[:3]
    for ending, instead in _SINGULAR:
        if re.search(ending, head):
            return re.sub(ending, instead, head) + joint + rest
    return plural


def named(plan: Plan, names: Any) -> Plan:
    """The plan with these names for its demand and sites, which its files then keep."""
    if names is None:
        return plan
    known = plan.details.get("names", {}) | checked_names(names)
    return replace(plan, details=plan.details | {"names": known})
