"""Download all that an address stands for, where a service gives it a page at a time."""

import csv
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from geoloc._memory import require
from geoloc._progress import progress
from geoloc.errors import InputError
from geoloc.io.download import Shelf, fetch, without_secrets

_PAGED = re.compile(r'exceededTransferLimit"\s*:\s*true|numberMatched|totalFeatures|"next"')
_SOCRATA = re.compile(r"/resource/\w{4}-\w{4}\.\w+$")
_SOCRATA_PAGE = 1000  # rows that it sends unless asked for more, with no sign of the rest
_MOST_PAGES = 10_000
_INSTEAD = "Download the whole layer yourself, and give its path."

_Page = dict[str, Any]


def fetch_whole(url: str) -> Path:
    """The file at an address. Pages of features are joined, or the whole is refused."""
    joined = Shelf.of(url, "pages")
    if (path := joined.file()) is not None:
        return path
    path = fetch(url, check=_is_data)
    shelf, shown = Shelf(path.parent), without_secrets(url)
    try:
        page = _page(path, shelf)
        if page is None or not _goes_on(page, len(page["features"])):
            _refuse_cut_table(url, path, shelf, shown)
            return path
        whole = joined.store(path.name, _joined(url, page, shown))
    except InputError:
        shelf.clear()  # its first page may not fit the others of a later try
        raise
    shelf.clear()
    return whole


def refuse_part(text: str, name: str) -> None:
    """Stop at a saved reply that says it is only one page."""
    if _PAGED.search(text) and (page := _parsed(text)) and _goes_on(page, len(page["features"])):
        count, total = len(page["features"]), _total(page)
        if total != count:
            raise InputError(
                f"{name} is one page of a service's reply: {count:,} features of "
                f"{f'{total:,}' if total else 'more'}. Give the service's address, so that every "
                "page is read."
            )


def _is_data(path: Path) -> None:
    with path.open("rb") as stream:
        start = stream.read(1024)
    if re.match(rb"\s*<(!doctype html|html)", start.lower()):
        raise InputError(
            "The address gives a web page, not data. Use the link that downloads the file itself."
        )
    # Feature services send their errors with the status 200.
    if re.match(rb'\s*\{\s*"error"\s*:|\s*<[^{]*ExceptionReport', start):
        said = " ".join(re.sub(r"<[^>]*>?", " ", start.decode(errors="replace")).split())
        raise InputError(f"The service reports an error: {said[:300]} Check the address.")


def _parsed(text: str) -> _Page | None:
    with suppress(ValueError, RecursionError):
        page = json.loads(text, strict=False)
        if isinstance(page, dict) and isinstance(page.get("features"), list):
            return page
    return None


def _page(path: Path, shelf: Shelf, *, surely: bool = False) -> _Page | None:
    """The features in a reply that may be paged, with any link to the next from its headers."""
    if path.suffix.lower() not in (".json", ".geojson"):
        return None
    require(12.0 * path.stat().st_size, f"Reading {path.name}", _INSTEAD)
    text, link = path.read_text("utf-8-sig", "replace"), shelf.record().get("next")
    page = _parsed(text) if surely or link or _PAGED.search(text) else None
    if page is not None and link:
        page["links"] = [{"rel": "next", "href": link}]
    return page


def _total(page: _Page) -> int | None:
    counts = (page.get(key) for key in ("numberMatched", "totalFeatures"))
    return next((count for count in counts if isinstance(count, int)), None)


def _link(page: _Page) -> str | None:
    links = page["links"] if isinstance(page.get("links"), list) else []
    found = (link.get("href") for link in links if type(link) is dict and link.get("rel") == "next")
    return next((href for href in (*found, page.get("next")) if isinstance(href, str)), None)


def _exceeded(page: _Page) -> bool:
    """ArcGIS says so at the top in its own JSON, and among the properties in GeoJSON."""
    holders = (page, page.get("properties"))
    return any(isinstance(one, dict) and one.get("exceededTransferLimit") for one in holders)


def _goes_on(page: _Page, count: int) -> bool:
    return _exceeded(page) or _link(page) is not None or count < (_total(page) or 0)


def _joined(url: str, first: _Page, shown: str) -> _Page:
    """The first page, with the features of them all and no word of paging."""
    page, features, total = first, list(first["features"]), _total(first)
    address, seen = url, {hash(repr(features))}

    def refusal(reason: str) -> InputError:
        of = f" of {total:,}" if total else ""
        return InputError(f"{shown} gave {len(features):,}{of} features, and {reason}. {_INSTEAD}")

    with progress("Downloading pages", total) as bar:
        while page["features"] and _goes_on(page, len(features)) and len(features) != total:
            link = _link(page)
            address = urljoin(address, link) if link else _offset(url, page, len(features))
            if not address:
                raise refusal("no way to ask for the rest")
            if not _same_server(url, address):
                raise refusal("links to another server for the rest, which geoloc does not follow")
            if len(seen) >= _MOST_PAGES:
                raise refusal(f"has more than {_MOST_PAGES:,} pages")
            require(2000.0 * len(features), f"Joining the pages of {shown}", _INSTEAD)
            path = fetch(address, check=_is_data, refresh=True)
            following = _page(path, Shelf(path.parent), surely=True)
            if address != url:
                Shelf(path.parent).clear()
            if following is None or (key := hash(repr(following["features"]))) in seen:
                raise refusal("did not send the next page when it was asked")
            page = following
            seen.add(key)
            features += page["features"]
            bar.update(len(page["features"]))
    ids = [repr(one["id"]) for one in features if isinstance(one, dict) and "id" in one]
    if len(set(ids)) < len(ids):
        raise refusal("some twice, as its order changed between pages")
    if len(features) < (total or 0) or _exceeded(page):
        raise refusal("then no more")
    paging = ("exceededTransferLimit", "properties", "links", "next", "numberReturned", "bbox")
    return {key: value for key, value in first.items() if key not in paging} | {
        "features": features
    }


def _offset(url: str, page: _Page, count: int) -> str:
    """The address of the features after these, on a service that counts rather than links."""
    parts = urlsplit(url)
    query = parse_qsl(parts.query, keep_blank_values=True)
    given = {key.lower(): value for key, value in query}
    if not _exceeded(page) and given.get("service", "").lower() != "wfs":
        return ""
    name = "resultOffset" if _exceeded(page) else "startIndex"
    start = given.get(name.lower(), "")
    query = [pair for pair in query if pair[0].lower() != name.lower()]
    query.append((name, str(count + (int(start) if start.isdecimal() else 0))))
    return parts._replace(query=urlencode(query)).geturl()


def _same_server(url: str, address: str) -> bool:
    try:
        ours, theirs = urlsplit(url), urlsplit(address)
        secured = theirs.scheme in (ours.scheme, "https")
        return secured and (ours.hostname, ours.port) == (theirs.hostname, theirs.port)
    except ValueError:
        return False


def _refuse_cut_table(url: str, path: Path, shelf: Shelf, shown: str) -> None:
    if shelf.record().get("next"):
        raise InputError(f"{shown} gave only the first page of a table. {_INSTEAD}")
    parts = urlsplit(url)
    if _SOCRATA.search(parts.path) and "$limit" not in dict(parse_qsl(parts.query)):
        text = path.read_text("utf-8", "replace")
        csv.field_size_limit(2**31 - 1)
        page = _parsed(text)
        count = len(page["features"]) if page else sum(1 for _ in csv.reader(text.splitlines())) - 1
        if count == _SOCRATA_PAGE:
            raise InputError(
                f"{shown} gave {count:,} rows, which is all that this kind of portal sends unless "
                "it is asked for more. Add ?$limit=10000000 to the address."
            )
