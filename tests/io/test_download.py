"""Only an address that the user wrote is fetched. Every server here is this test's own."""

import json
import sqlite3
from contextlib import closing

import geopandas as gpd
import numpy as np
import pytest
import rasterio

from geoloc.errors import InputError
from geoloc.io import fetch, read_layer, read_raster
from tests.io.conftest import BODY

WHOLE, EMPTY, PARTIAL = (200, BODY, {}), (200, b"", {}), (200, BODY[:20], {"Content-Length": "99"})
POINT = gpd.GeoDataFrame(geometry=gpd.points_from_xy([1], [2]), crs=4326)


def test_a_url_is_read_once(server):
    for _ in range(2):
        assert read_layer(server.url)["name"].tolist() == ["Kallio"]
    assert len(server.seen) == 1


def test_a_damaged_cache_is_not_used_and_refresh_asks_again(server):
    fetch(server.url).write_bytes(b"spoilt")
    assert fetch(server.url).read_bytes() == BODY
    fetch(server.url, refresh=True)
    assert len(server.seen) == 3


def test_posts_are_cached_by_their_body(server):
    for query in ("a", "b", "a"):
        fetch(server.url, data={"data": query})
    assert server.seen == [b"data=a", b"data=b"]


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (EMPTY, "empty"),
        (PARTIAL, "cut short"),
        ((429, b"wait", {}), "429"),
        ((504, b"", {}), "504"),
    ],
)
def test_failures_are_retried_a_few_times_and_never_cached(server, reply, said):
    server.replies = [reply] * 5 + [WHOLE]
    with pytest.raises(InputError, match=f"4 tries.*{said}"):
        fetch(server.url, pause=0)
    assert len(server.seen) == 4
    assert fetch(server.url, pause=0).read_bytes() == BODY


def test_retry_after_is_honoured_within_reason(server, monkeypatch):
    waits = []
    monkeypatch.setattr("geoloc.io.download.time.sleep", waits.append)
    server.replies = [(429, b"", {"Retry-After": s}) for s in ("7", "120", "soon")] + [WHOLE]
    fetch(server.url)
    assert waits == [7, 120, 4]


def test_a_body_that_fails_the_check_is_retried(server):
    server.replies = [(200, b'{"elements": [', {}), (200, b"{}", {})]
    assert fetch(server.url, pause=0, check=lambda p: json.loads(p.read_text())).read_text() == "{}"


def test_lasting_failures_stop_at_once(server):
    server.replies = [(404, b"", {}), (200, b"<!DOCTYPE html>", {}), WHOLE]
    with pytest.raises(InputError, match="404") as caught:
        fetch(server.url + "?key=secret")
    assert "secret" not in str(caught.value)
    with pytest.raises(InputError, match="web page"):
        read_layer(server.url)
    with pytest.raises(InputError, match="larger than"):
        fetch(server.url, max_bytes=10)
    assert len(server.seen) == 3


def test_offline(server):
    fetch(server.url)
    server.shutdown()  # still listening, but silent
    with pytest.raises(InputError, match="offline"):
        fetch(server.url + "?new", tries=1, timeout=0.05)
    server.server_close()
    with pytest.raises(InputError, match="offline"):
        fetch(server.url + "?new", pause=0)
    assert fetch(server.url).read_bytes() == BODY


@pytest.mark.parametrize("prefix", ["/vsicurl/", "/vsizip//vsicurl/", "zip+", "WFS:", "GeoJSON:"])
def test_virtual_paths_are_refused(server, prefix):
    for read in (read_layer, read_raster):
        with pytest.raises(InputError, match=r"virtual or remote|no file"):
            read(prefix + server.url)
    assert not server.seen


@pytest.mark.parametrize("suffix", ["vrt", "gpkg", "shp", "geojson", "json", "fgb", "tif", "asc"])
def test_a_vrt_is_refused_under_any_name(server, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    path.write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="sites"><SrcDataSource>/vsicurl/{server.url}'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(InputError, match=r"Export|read_raster"):
        read_layer(path)
    path.write_text(raster_vrt(server.url))
    with pytest.raises(InputError, match="GeoTIFF"):
        read_raster(path)
    assert not server.seen


def raster_vrt(url):
    return (
        '<VRTDataset rasterXSize="2" rasterYSize="2"><VRTRasterBand dataType="Byte" band="1">'
        f"<SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )


@pytest.mark.parametrize("side", ["msk", "ovr", "aux.xml"])
def test_side_files_that_point_elsewhere_are_refused(server, tmp_path, side):
    path = tmp_path / "a.tif"
    grid = rasterio.Affine(1, 0, 5, 0, -1, 5)
    with rasterio.open(path, "w", "GTiff", 2, 2, 1, 4326, grid, "uint8") as file:
        file.write(np.ones((1, 2, 2), "uint8"))
    overviews = (
        '<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">'
        f"/vsicurl/{server.url}</MDI></Metadata></PAMDataset>"
    )
    (tmp_path / f"a.tif.{side}").write_text(overviews if "xml" in side else raster_vrt(server.url))
    with pytest.raises(InputError, match="point"):
        read_raster(path)
    assert not server.seen


def test_a_linked_crs_is_not_followed(server, tmp_path):
    link = {"type": "link", "properties": {"href": server.url}}
    (tmp_path / "a.geojson").write_text(json.dumps({**POINT.__geo_interface__, "crs": link}))
    with pytest.raises(InputError, match="as a link"):
        read_layer(tmp_path / "a.geojson")
    POINT.assign(url=server.url).to_file(tmp_path / "b.geojson")
    assert read_layer(tmp_path / "b.geojson")["url"][0] == server.url
    assert not server.seen


def test_a_virtual_table_in_a_geopackage_is_refused(server, tmp_path):
    POINT.to_file(tmp_path / "a.gpkg")
    sql = f"CREATE VIRTUAL TABLE far USING VirtualOGR('/vsicurl/{server.url}')"
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'far', 'far', 0, ?)", [sql])
    with pytest.raises(InputError, match="virtual table"):
        read_layer(tmp_path / "a.gpkg")
    assert not server.seen
