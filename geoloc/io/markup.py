"""Read XML without following or expanding anything in it."""

import re
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from geoloc._memory import require
from geoloc.errors import InputError
from geoloc.io.text import decode


def xml_text(raw: bytes, name: str) -> str:
    """The document in the encoding that it declares, less that declaration."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", raw)
    text = decode(raw, name, declared[1].decode() if declared else None)
    return re.sub(r"\A\s*<\?xml[^>]*>", "", text)


def parse_xml(text: str, name: str) -> Element:
    """The tree, with no namespace prefixes: programs often leave theirs undeclared."""
    require(30.0 * len(text), f"Reading {name}", "Save it as a GeoPackage, or as CSV.")

    def refuse(*_: object) -> NoReturn:
        raise InputError(
            f"{name} declares XML entities, which can point to other files and addresses. Export "
            "it again."
        )

    def bare(tag: str) -> str:
        return tag.rpartition(":")[2]

    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, more: tree.start(
        bare(tag), {bare(key): value for key, value in reversed(more.items())}
    )
    parser.EndElementHandler = lambda tag: tree.end(bare(tag))
    parser.CharacterDataHandler = tree.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not whole XML ({error}). Export it again.") from None
    return tree.close()
