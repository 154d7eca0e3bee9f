"""Turn a reply from Overpass into text that osmium reads.

Besides plain elements, a reply may give each way its ``geometry``, or only its ``center``.
"""

import itertools
import math
import re
from collections.abc import Iterator
from operator import index
from typing import Any
from xml.etree.ElementTree import Element

STANDS_FOR = "@id"  # on a node that is the centre of a way or a relation: the label of that one
_UNNAMED = 2 * 10**12  # ids for nodes that a reply gives only by their place

_Element = dict[str, Any]


def elements_of(reply: Any) -> list[_Element]:
    """The elements of a whole reply. Overpass reports a cut-off one with a remark and a 200."""
    if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
        raise ValueError("it is not an Overpass answer")
    if "error" in str(reply.get("remark", "")):
        raise ValueError(reply["remark"])
    return reply["elements"]


def elements_in(root: Element) -> list[_Element]:
    """The elements of a reply in XML, as its JSON has them."""

    def fields(item: Element) -> _Element:
        kinds = {"id": int, "ref": int, "lon": float, "lat": float, "type": str, "role": str}
        found = {key: kinds[key](text) for key, text in item.attrib.items() if key in kinds}
        found["tags"] = {tag.get("k"): tag.get("v") for tag in item.iterfind("tag")}
        found["members"] = list(map(fields, item.iterfind("member")))
        spots = list(map(fields, item.iterfind("nd")))
        found["nodes"] = [spot["ref"] for spot in spots if "ref" in spot]
        found["geometry"] = spots if any("lon" in spot for spot in spots) else []
        centre = item.find("center")
        return found if centre is None else found | {"center": fields(centre)}

    return [fields(item) | {"type": item.tag} for item in root if "id" in item.attrib]


def as_opl(elements: list[_Element]) -> bytes:
    """The elements in osmium's line format. Of one that is listed twice, the fuller is kept."""
    lines: dict[str, str] = {}
    try:
        for element in _plain(elements):
            key, line = f"{element['type'][0]}{index(element['id'])}", _line(element)
            lines[key] = max(lines.get(key, ""), line, key=len)
    except (TypeError, KeyError, AttributeError):
        raise ValueError("an element is malformed") from None
    return "".join(f"{key} {line}\n" for key, line in lines.items()).encode(errors="replace")


def _plain(elements: list[_Element]) -> Iterator[_Element]:
    """Nodes, ways and relations that refer to each other only by id."""
    free, named = itertools.count(_UNNAMED), dict[tuple[float, float], int]()
    placed = {one["id"] for one in elements if one["type"] == "node"}
    for one in elements:
        for ref, spot in zip(one.get("nodes", ()), one.get("geometry", ()), strict=False):
            if spot and "lon" in spot:
                named[spot["lon"], spot["lat"]] = ref

    def drawn(way: _Element) -> Iterator[_Element]:
        refs = list(way.get("nodes", ()))
        for k, spot in enumerate(way.get("geometry", ())):
            place = (spot["lon"], spot["lat"]) if spot and "lon" in spot else None
            if k == len(refs):
                refs.append(named.setdefault(place, next(free)) if place else next(free))
            if place:
                yield {"type": "node", "id": refs[k], "lon": place[0], "lat": place[1]}
        yield way | {"nodes": refs}

    for one in (one for one in elements if one["type"] in ("node", "way", "relation")):
        if "center" in one and placed.isdisjoint(one.get("nodes", ())[1:2]):
            tags = one.get("tags", {}) | {STANDS_FOR: f"{one['type']}/{one['id']}"}
            yield one["center"] | {"type": "node", "id": next(free), "tags": tags}
        elif one["type"] == "way":
            yield from drawn(one)
        else:
            for member in one.get("members", ()):
                if member.get("geometry"):
                    yield from drawn({"type": "way", "id": member["ref"], **member})
            yield one


def _line(element: _Element) -> str:
    tags = (f"{_escaped(k)}={_escaped(v)}" for k, v in element.get("tags", {}).items())
    line = "T" + ",".join(tags)
    if element["type"] == "way":
        return f"{line} N" + ",".join(f"n{index(ref)}" for ref in element["nodes"])
    if element["type"] == "relation":
        return f"{line} M" + ",".join(
            f"{member['type'][0]}{index(member['ref'])}@{_escaped(member.get('role', ''))}"
            for member in element.get("members", ())
        )
    if "lon" not in element or not math.isfinite(element["lon"] + element["lat"]):
        return line
    return f"{line} x{element['lon']:.7f} y{element['lat']:.7f}"


def _escaped(text: object) -> str:
    return re.sub(r"[\x00-\x20,=@%]", lambda sign: f"%{ord(sign[0]) or 32:x}%", str(text))
