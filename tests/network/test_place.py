"""Downloads, against a server of our own on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import osmnx as ox
import pytest
import shapely

import geoloc as gl
from geoloc.io import download
from tests.network.towns import degrees, trip

NODES = {1: (0, 0), 2: (100, 0), 3: (0, 200), 4: (100, 200)}
ELEMENTS = [
    *(
        {"type": "node", "id": n, **dict(zip(("lon", "lat"), degrees(xy), strict=True))}
        for n, xy in NODES.items()
    ),
    {"type": "way", "id": 1, "nodes": [1, 2], "tags": {"highway": "footway"}},
    {"type": "way", "id": 2, "nodes": [1, 3, 4, 2], "tags": {"highway": "residential"}},
]
ROADS = json.dumps({"elements": ELEMENTS})


def match(name, x=0, size=300):
    box = shapely.box(*degrees((x, 0)), *degrees((x + size, size)))
    return {"display_name": name, "geojson": box.__geo_interface__}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.agent = self.headers["User-Agent"]
        self.answer("status" if self.path.endswith("/status") else "search")

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.query = parse_qs(body.decode())["data"][0]
        self.server.queries.append(self.server.query)
        self.answer("roads")

    def answer(self, kind):
        """Give the next scripted reply; the last one repeats."""
        self.server.asked.append(kind)
        script = self.server.replies[kind]
        reply = script.pop(0) if len(script) > 1 else script[0]
        if reply == "silence":
            self.server.over.wait(10)
            return
        status, body = (reply, "") if isinstance(reply, int) else (200, reply)
        self.send_response(status)
        if "status" not in self.server.replies:
            self.send_header("Retry-After", "20")
        self.send_header("Content-Length", str(len(ROADS if body == "hang up" else body)))
        self.end_headers()
        self.wfile.write((ROADS[:50] if body == "hang up" else body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.pauses, server.over = [], [], threading.Event()
    server.replies = {"search": [json.dumps([match("Testville")])], "roads": [ROADS]}
    server.queries = []
    address = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setattr(ox.settings, "nominatim_url", address)
    monkeypatch.setattr(ox.settings, "overpass_url", address + "/api")
    monkeypatch.setattr(ox.settings, "doh_url_template", None)
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.pauses.append))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GEOLOC_CACHE", str(tmp_path / "own"))
    monkeypatch.chdir(tmp_path)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.over.set()
    server.shutdown()
    server.server_close()


def polygon_of(query):
    numbers = [float(word) for word in query.split('poly:"')[1].split('"')[0].split()]
    return shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))


def across(**options):
    return round(trip(gl.Network.from_place("Testville", **options), (0, 0), (100, 0)))


def test_one_download_serves_every_mode_from_our_own_cache(server, tmp_path):
    assert (across(), across(mode="walk")) == (500, 100)
    assert server.asked == ["search", "roads"]
    assert [path.name for path in tmp_path.iterdir()] == ["own"]  # and no ./cache
    across(refresh=True)
    assert len(server.asked) == 4


def test_the_query_covers_the_place_and_its_buffer(server):
    across(buffer=2000)
    area = polygon_of(server.query)
    assert area.contains(shapely.Point(degrees((-1990, 150))))
    assert not area.contains(shapely.Point(degrees((-2500, 150))))


def test_a_damaged_cache_is_downloaded_again(server, tmp_path):
    across()
    (cached,) = (tmp_path / "own").rglob("interpreter*")
    cached.write_text(ROADS.replace("footway", "primary"))
    assert across() == 500 and server.asked.count("roads") == 2


def test_a_busy_server_is_tried_again(server):
    server.replies["roads"] = [429, 504, ROADS]
    assert across() == 500


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (429, "answered 429"),
        (504, "answered 504"),
        ("", "empty"),
        ("hang up", "cut short"),
        (ROADS[:-60], "incomplete"),
        ("<html>Busy</html>", "incomplete"),
        (json.dumps({"elements": ELEMENTS, "remark": "runtime error: timed out"}), "timed out"),
        (json.dumps({"elements": ELEMENTS[1:]}), "nodes are missing"),
        (json.dumps({"elements": [ELEMENTS[0] | {"lon": "east"}, *ELEMENTS[1:]]}), "malformed"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_retries_are_bounded_and_a_bad_reply_is_not_kept(server, reply, message):
    server.replies["roads"] = [reply]
    with pytest.raises(gl.InputError, match=f"Could not download.*{message}"):
        across()
    assert server.asked.count("roads") == 4 and sum(server.pauses) <= 90
    server.replies["roads"] = [ROADS]
    assert across() == 500


@pytest.mark.parametrize(
    ("kind", "reply", "message"),
    [
        ("search", "[]", "no area named 'Testville'"),
        ("search", '{"error": 1}', "not a list of places"),
        ("search", 429, "answered 429"),
        ("search", json.dumps([match("Testland", size=300_000)]), "Name a smaller place"),
        ("roads", '{"elements": []}', "no roads for this place"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_useless_answers(server, kind, reply, message):
    server.replies[kind] = [reply]
    with pytest.raises(gl.InputError, match=message):
        across()


def test_a_silent_server(server, monkeypatch):
    monkeypatch.setattr(ox.settings, "requests_timeout", 0.05)
    server.replies["search"] = ["silence"]
    with pytest.raises(gl.InputError, match="did not answer in time"):
        across()


def test_offline_a_cached_place_works_and_another_says_why_not(server):
    across()
    server.shutdown()
    server.socket.shutdown(2)  # the port stays ours, but refuses connections
    assert across() == 500
    with pytest.raises(gl.InputError, match=r"offline.*give its path"):
        gl.Network.from_place("Elsewhere")


def test_an_ambiguous_name_is_reported(server):
    server.replies["search"] = [json.dumps([match("Testville, A"), match("Testville, B", 9e4)])]
    with pytest.warns(gl.GeolocWarning, match="mean 'Testville, A', not 'Testville, B'"):
        across()


def test_bad_options_are_refused_before_any_request(server):
    for name, options in [(" ", {}), (None, {}), ("a", {"buffer": -1}), ("a", {"mode": "car"})]:
        with pytest.raises(gl.InputError):
            gl.Network.from_place(name, **options)
    assert not server.asked


def test_a_large_place_is_split_as_osmnxs_settings_ask(server, monkeypatch):
    server.replies["search"] = [json.dumps([match("Testville", size=8000)])]
    server.replies["roads"] = ['{"elements": []}', ROADS]
    monkeypatch.setattr(ox.settings, "max_query_area_size", 30e6)
    monkeypatch.setattr(ox.settings, "overpass_memory", 5000)
    monkeypatch.setattr(ox.settings, "http_user_agent", "planners")
    assert across() == across() == 500
    pieces = list(map(polygon_of, server.queries))
    whole = shapely.union_all(pieces).buffer(1e-4)
    assert len(pieces) == 4 and whole.covers(shapely.box(*degrees((0, 0)), *degrees((8000, 8000))))
    assert "[maxsize:5000]" in server.query and server.agent.startswith("planners")


def test_a_query_that_runs_out_of_memory_is_halved(server):
    failed = {"elements": ELEMENTS[:1], "remark": "runtime error: Query run out of memory"}
    server.replies["roads"] = [json.dumps(failed), ROADS]
    assert across() == 500
    whole, *halves = (polygon_of(query).area for query in server.queries)
    assert halves == pytest.approx([whole / 2] * 2, rel=0.1)


def test_the_next_free_slot_is_waited_for(server):
    server.replies["status"] = ["Rate limit: 2\nSlot available after: 10:00:00Z, in 74 seconds.\n"]
    server.replies["roads"] = [429, ROADS]
    assert across() == 500 and server.pauses == [75]


@pytest.mark.parametrize("airport_first", [False, True])
def test_a_town_mapped_as_a_point_does_not_become_its_airport(server, airport_first):
    (west, south), (east, north) = degrees((-3000, -3000)), degrees((3000, 3000))
    town = {"display_name": "Testville, A", "class": "place"}
    town["geojson"] = shapely.Point(degrees((0, 0))).__geo_interface__
    town["boundingbox"] = list(map(str, (south, north, west, east)))
    found = [town, match("Testville Airport, A", 9000) | {"class": "aeroway"}]
    server.replies["search"] = [json.dumps(found[::-1] if airport_first else found)]
    with pytest.warns(gl.GeolocWarning, match="'Testville, A' has no boundary"):
        across()
    area = polygon_of(server.query)
    assert [area.covers(shapely.Point(degrees((x, 100)))) for x in (-2900, 9100)] == [True, False]


def test_a_download_has_its_ferries_and_turn_restrictions(server):
    ferry = {"type": "way", "id": 3, "nodes": [3, 2], "tags": {"route": "ferry", "oneway": "yes"}}
    parts = [("way", 2, "from"), ("node", 3, "via"), ("way", 3, "to")]
    members = [dict(zip(("type", "ref", "role"), part, strict=True)) for part in parts]
    tags = {"type": "restriction", "restriction": "no_right_turn"}
    rest = ELEMENTS[-1] | {"id": 4, "nodes": [3, 4, 2]}
    ways = [ELEMENTS[-1] | {"nodes": [1, 3]}, ferry, rest]
    rule = {"type": "relation", "id": 1, "members": members, "tags": tags}
    server.replies["roads"] = [json.dumps({"elements": [*ELEMENTS[:4], *ways, rule]})]
    assert (across(turns=False), across(), across(turns=False, ferries=False)) == (424, 500, 500)
    assert '"route"="ferry"' in server.query and "restriction" in server.query
