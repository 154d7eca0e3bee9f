"""Downloads, with a cache and a bounded number of tries."""

import hashlib
import json
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

from geoloc import __version__
from geoloc._progress import progress
from geoloc.errors import InputError
from geoloc.io.media_types import file_name
from geoloc.io.storage import cache_folder, file_digest, replacing

_PASSING = (408, 425, 429, 500, 502, 503, 504)
_LONGEST_PAUSE = 30.0  # of our own choosing
_LONGEST_WAIT = 300.0  # at a server's request


class _TryAgain(Exception):
    """A failure that may pass. ``pause`` is the wait that the server asked for."""

    def __init__(self, reason: str, pause: float | None = None, status: int = 0) -> None:
        super().__init__(reason)
        self.pause, self.status = pause, status


@dataclass(frozen=True)
class Shelf:
    """The place in the cache for one download, or for what several were joined into."""

    folder: Path

    @classmethod
    def of(cls, *request: object) -> "Shelf":
        key = hashlib.sha256(repr(list(request)).encode()).hexdigest()[:32]
        return cls(cache_folder() / "downloads" / key)

    def record(self) -> dict[str, Any]:
        return json.loads((self.folder / ".record").read_text())

    def file(self) -> Path | None:
        """The file, if it is there and whole."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = self.record()
            path = self.folder / Path(record["name"]).name
            if record["format"] == 1 and file_digest(path) == record["sha256"]:
                return path
        return None

    def keep(self, path: Path, **more: object) -> Path:
        with replacing(self.folder / ".record") as draft:
            record = {"format": 1, "name": path.name, "sha256": file_digest(path)}
            draft.write_text(json.dumps(record | more))
        return path

    def store(self, name: str, content: Any) -> Path:
        """Keep this as JSON."""
        with replacing(self.folder / name) as draft:
            draft.write_text(json.dumps(content))
        return self.keep(self.folder / name)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def without_secrets(url: str) -> str:
    """An address for messages and outputs, less any password or key in it."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def fetch(
    url: str,
    *,
    data: Mapping[str, str] | str | bytes | None = None,
    params: Mapping[str, str] | None = None,
    check: Callable[[Path], object] | None = None,
    refresh: bool = False,
    tries: int = 4,
    pause: float = 1.0,
    timeout: float = 60.0,
    max_bytes: float = 8e9,
    options: Mapping[str, Any] | None = None,
    next_slot: Callable[[], float] | None = None,
) -> Path:
    """Download a URL once, and return the cached file.

    Parameters
    ----------
    data, params
        The body of a POST, and the query of the URL. Both are part of the cache key.
    check : callable
        Given the new file; raises ValueError if it is incomplete, so that it is not kept.
    refresh : bool
        Download again even if the file is cached.
    tries, pause
        The most requests to make, and the first wait between them in seconds, which doubles.
    timeout
        Seconds of silence after which a request has failed.
    options
        More arguments for `requests.request`, such as headers and proxies.
    next_slot : callable
        Gives the seconds to wait, when a server refuses for too many requests and names none.
    """
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    if parts.scheme.lower() not in ("http", "https") or not parts.hostname:
        raise InputError(f"{url!r} is not an http or https address. Download the file yourself.")
    keys = (sorted(x.items()) if isinstance(x, Mapping) else x for x in (data, params))
    shelf, shown = Shelf.of(url, *keys), without_secrets(url)
    if not refresh and (cached := shelf.file()):
        return cached
    request = {"headers": {"User-Agent": f"geoloc/{__version__}"}, **(options or {})}
    request |= {"method": "GET" if data is None else "POST", "url": url, "params": params}
    request |= {"data": data.encode() if isinstance(data, str) else data, "stream": True}
    request |= {"timeout": (min(timeout, 10.0), timeout)}
    for attempt in range(max(tries, 1)):
        try:
            return _download(request, shelf, check, max_bytes)
        except _TryAgain as failure:
            reason, asked = str(failure), failure.pause
            if attempt + 1 >= tries:
                break
            if asked is None and failure.status == 429 and next_slot is not None:
                asked = next_slot()
            if asked is not None and asked > _LONGEST_WAIT:
                raise InputError(
                    f"Could not download {shown}: {reason}, and asks for a wait of "
                    f"{asked / 60:,.0f} minutes. Try again then."
                ) from None
            time.sleep(max(asked or 0, min(pause * 2**attempt, _LONGEST_PAUSE)))
        except OSError as error:
            raise InputError(
                f"Cannot save {shown} in {shelf.folder}: {error.strerror}. Free some space, or set "
                "GEOLOC_CACHE to another folder."
            ) from None
    raise InputError(
        f"Could not download {shown} in {tries} tries: {reason}. Try again later, or download "
        "the data yourself and give its path."
    )


def _download(
    request: dict[str, Any], shelf: Shelf, check: Callable[[Path], object] | None, max_bytes: float
) -> Path:
    import requests

    shown = without_secrets(request["url"])
    try:
        with requests.request(**request) as reply:
            answer = f"the server answered {reply.status_code} {reply.reason}"
            if reply.status_code in _PASSING:
                raise _TryAgain(answer, _retry_after(reply.headers), reply.status_code)
            if reply.status_code == 206:
                raise _TryAgain("the reply was cut short")
            if reply.status_code >= 300:
                raise InputError(f"Could not download {shown}: {answer}. Check the address.")
            chunks = reply.iter_content(1 << 18)
            start = next(chunks, b"")
            addresses = [step.url for step in (*reply.history, reply)]
            path = shelf.folder / file_name(addresses, reply.headers, start[:1024])
            length = reply.headers.get("Content-Length", "")
            promised = int(length) if length.isdecimal() else 0
            with replacing(path) as draft, progress("Downloading", promised or None) as bar:
                with draft.open("wb") as stream:
                    for chunk in chain([start], chunks):
                        if max(promised, stream.tell() + len(chunk)) > max_bytes:
                            raise InputError(
                                f"{shown} is larger than {max_bytes / 1e9:g} GB. Download it "
                                "yourself and give its path."
                            )
                        bar.update(stream.write(chunk))
                _verify(draft, check)
            following = reply.links.get("next", {}).get("url")
            return shelf.keep(path, next=following and urljoin(reply.url, following))
    except requests.Timeout:
        raise _TryAgain("the server did not answer in time; are you offline?") from None
    except requests.exceptions.SSLError:
        raise InputError(
            f"Could not download {shown}: its certificate is not trusted. Behind a company "
            "proxy, set REQUESTS_CA_BUNDLE."
        ) from None
    except requests.ConnectionError:
        raise _TryAgain("no connection could be kept; are you offline?") from None
    except (requests.exceptions.ChunkedEncodingError, requests.exceptions.ContentDecodingError):
        raise _TryAgain("the reply was cut short") from None
    except requests.RequestException as error:
        raise InputError(
            f"Could not download {shown} ({type(error).__name__}). Check the address."
        ) from None


def _verify(path: Path, check: Callable[[Path], object] | None) -> None:
    if not path.stat().st_size:
        raise _TryAgain("the reply was empty")
    try:
        if check is not None:
            check(path)
    except InputError:
        raise
    except ValueError as error:
        raise _TryAgain(f"the reply was incomplete ({error})") from None


def _retry_after(headers: Mapping[str, str]) -> float | None:
    """The wait that a server asks for, as seconds or as a date."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    with suppress(ValueError, TypeError):
        now = parsedate_to_datetime(headers["Date"]) if "Date" in headers else datetime.now(UTC)
        return (parsedate_to_datetime(asked) - now).total_seconds()
    return None
