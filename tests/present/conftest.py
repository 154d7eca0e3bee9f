import os
import shutil
from contextlib import contextmanager

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not installed")
    root = hasattr(os, "geteuid") and os.geteuid() == 0  # as root it starts only with no sandbox
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS, chromium_sandbox=not root)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a page from its file. It must log nothing amiss, and ask for nothing but `server`."""

    @contextmanager
    def open_page(html, width=1280, server=None, **options):
        (file := tmp_path / "page.html").write_text(html, encoding="utf-8")
        faults, size = [], {"width": width, "height": 1000}
        allowed = (file.as_uri(), *[server] * bool(server))
        with browser.new_page(viewport=size, offline=server is None, **options) as page:
            page.set_default_timeout(30_000)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda x: x.type in ("error", "warning") and faults.append(x.text))
            page.on("request", lambda x: x.url.startswith(allowed) or faults.append(x.url))
            page.goto(file.as_uri())
            if 'id="map"' in html:
                page.locator("#map[data-ready]").scroll_into_view_if_needed()
            yield page
        assert faults == []

    return open_page
