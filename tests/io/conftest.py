"""A server on loopback that gives scripted replies. The last one repeats."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

BODY = b"name,lon,lat\nKallio,24.95,60.18\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        self.server.paths.append(self.path)
        replies = self.server.replies
        status, body, headers = replies.pop(0) if len(replies) > 1 else replies[0]
        self.send_response(status)
        for key, value in {"Content-Length": str(len(body)), **headers}.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_HEAD = do_GET

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("GEOLOC_CACHE", str(tmp_path / "cache"))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "2")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.paths, server.replies = [], [], [(200, BODY, {})]
        server.url = f"http://127.0.0.1:{server.server_port}/sites.csv"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
