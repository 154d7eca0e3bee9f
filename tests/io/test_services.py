"""Paged replies, and the names of downloads. Every server here is this test's own."""

import json

import pytest

from geoloc.errors import InputError
from geoloc.io import fetch, read_layer, read_table
from tests.io.conftest import BODY


def page(ids, headers=None, **more):
    point = {"type": "Point", "coordinates": [24, 60]}
    features = [
        {"type": "Feature", "id": n, "properties": {"n": n}, "geometry": point} for n in ids
    ]
    body = json.dumps({"type": "FeatureCollection", "features": features, **more}).encode()
    return 200, body, {"Content-Type": "application/geo+json", **(headers or {})}


def at(server, path):
    return server.url.replace("sites.csv", path)


MORE = {"properties": {"exceededTransferLimit": True}}


@pytest.mark.parametrize(
    ("path", "more", "last", "second"),
    [
        ("query?f=geojson", MORE, {}, "resultOffset=2"),
        ("ows?service=WFS", {"numberMatched": 5}, {"numberMatched": 5}, "startIndex=2"),
        ("items", {"links": [{"rel": "next", "href": "items?p=2"}]}, {}, "items?p=2"),
        ("items", {"headers": {"Link": '<items?p=2>; rel="next"'}}, {}, "items?p=2"),
    ],
)
def test_pages_are_followed_to_the_end(server, path, more, last, second):
    server.replies = [page([0, 1], **more), page([2, 3], **more), page([4], **last)]
    for _ in range(2):
        assert read_layer(at(server, path))["n"].tolist() == [0, 1, 2, 3, 4]
    assert len(server.paths) == 3 and server.paths[1].endswith(second)


def test_esri_json(server):
    def esri(n, **more):
        feature = {"attributes": {"n": n}, "geometry": {"x": 24, "y": 60}}
        body = {"geometryType": "esriGeometryPoint", "spatialReference": {"wkid": 4326}}
        body |= {"fields": [{"name": "n", "type": "esriFieldTypeInteger"}], "features": [feature]}
        return 200, json.dumps(body | more).encode(), {"Content-Type": "text/plain"}

    server.replies = [esri(5, exceededTransferLimit=True), esri(6)]
    assert read_layer(at(server, "query?f=json"))["n"].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([page([0, 1], **MORE)], "did not send the next page"),
        ([page([0, 1], numberMatched=54_321)], "2 of 54,321 features, and no way"),
        ([page([0, 1], **MORE), page([1, 2])], "some twice"),
        ([page([0, 1], **MORE), (200, b'{"error": {"code": 400}}', {})], "reports an error"),
        ([page([0], numberMatched=3, next="items?p=2"), page([])], "then no more"),
        ([(200, BODY, {"Link": '<items?p=2>; rel="next"'})], "only the first page"),
    ],
)
def test_a_part_is_refused_and_not_cached(server, replies, message):
    server.replies = list(replies)
    with pytest.raises(InputError, match=message):
        read_layer(at(server, "items"))
    server.replies = [page([7])]
    assert read_layer(at(server, "items"))["n"].tolist() == [7]


def test_a_saved_page_is_refused(tmp_path):
    (tmp_path / "a.geojson").write_bytes(page([0, 1], numberMatched=90)[1])
    with pytest.raises(InputError, match="2 features of 90"):
        read_layer(tmp_path / "a.geojson")


def test_socratas_silent_limit(server):
    server.replies = [(200, b"a,b\n" + b"1,2\n" * 1000, {})]
    with pytest.raises(InputError, match=r"\$limit"):
        read_table(at(server, "resource/abcd-1234.csv"))
    assert len(read_table(at(server, "resource/abcd-1234.csv?$limit=5000"))) == 1000


@pytest.mark.parametrize(
    "replies",
    [
        [(302, b"", {"Location": "/files/wards.tsv"}), (200, BODY, {})],
        [(200, BODY, {"Content-Disposition": "attachment; filename*=UTF-8''../w%C3%A4rds.tsv"})],
        [(200, BODY, {"Content-Type": "text/tab-separated-values"})],
    ],
)
def test_a_downloads_type_comes_from_its_final_name_and_headers(server, replies, tmp_path):
    server.replies = list(replies)
    path = fetch(at(server, "download.php?id=3"))
    assert path.suffix == ".tsv" and path.parent.parent == tmp_path / "cache" / "downloads"


def test_a_very_long_retry_after_is_obeyed_by_stopping(server):
    dates = {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}
    for headers in ({"Retry-After": "3600"}, dates):
        server.replies, server.paths = [(503, b"", headers)], []
        with pytest.raises(InputError, match="asks for a wait of"):
            fetch(server.url)
        assert len(server.paths) == 1
