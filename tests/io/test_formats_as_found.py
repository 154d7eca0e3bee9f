"""KML, GPX, WKB, curves, Overpass replies, datums and awkward paths."""

import json
import unicodedata
import warnings
import zipfile

import geopandas as gpd
import osmium
import pandas as pd
import pytest
import shapely

import geoloc as gl
from geoloc.io import checksum, read_layer

KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{}
<Folder><name>Clinics</name><Placemark><name>Käpylä</name>
<ExtendedData><Data name="beds"><value>12</value></Data></ExtendedData>
<Point><coordinates>24.95, 60.21,0</coordinates></Point></Placemark></Folder>
<Folder><name>Wards</name><Placemark><name>North</name><Polygon><outerBoundaryIs><LinearRing>
<coordinates>24,60 25,60 25,61 24,60</coordinates></LinearRing></outerBoundaryIs></Polygon>
</Placemark></Folder></Document></kml>"""


def test_kml_and_kmz_keep_their_attributes(tmp_path):
    (tmp_path / "a.kml").write_text(KML.format(""), encoding="utf-8")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as file:
        file.writestr("doc.kml", KML.format(""))
    for name in ("a.kml", "a.kmz"):
        assert read_layer(tmp_path / name)["folder"].tolist() == ["Clinics", "Wards"]
        (clinic,) = read_layer(tmp_path / name, layer="Clinics", where="beds > 9").itertuples()
        assert (clinic.Name, clinic.geometry.wkt) == ("Käpylä", "POINT (24.95 60.21)")


def test_no_link_inside_a_file_is_followed(tmp_path, server):
    link = f"<NetworkLink><Link><href>{server.url}</href></Link></NetworkLink>"
    (tmp_path / "a.kml").write_text(KML.format(link), encoding="utf-8")
    with pytest.warns(gl.GeolocWarning, match="links to 1 other files"):
        assert len(read_layer(tmp_path / "a.kml")) == 2
    entity = f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{server.url}">]>'
    (tmp_path / "b.kml").write_text(entity + KML.format("&x;"), encoding="utf-8")
    with pytest.raises(gl.InputError):
        read_layer(tmp_path / "b.kml")
    assert not server.seen


def test_gpx_as_gdal_writes_it(tmp_path):
    spots = gpd.GeoDataFrame(
        {"name": ["a", "b"]}, geometry=shapely.points([1, 2], [3, 4]), crs=4326
    )
    spots.to_file(tmp_path / "a.gpx", driver="GPX")
    found = read_layer(tmp_path / "a.gpx")
    assert found["name"].tolist() == ["a", "b"] and found.geom_equals(spots).all()


def test_wkb_as_postgis_writes_it(tmp_path):
    point = shapely.set_srid(shapely.Point(386_000, 6_672_000), 3067)
    table = pd.DataFrame({"id": [1], "geom": [shapely.to_wkb(point, True, include_srid=True)]})
    table.to_csv(tmp_path / "a.csv", index=False)
    table.assign(geom=[point.wkb]).to_parquet(tmp_path / "a.parquet")
    for found in (read_layer(tmp_path / "a.csv"), read_layer(tmp_path / "a.parquet", crs=3067)):
        assert found.crs == 3067 and found.geometry[0].equals(point)


def test_curved_wkt():
    circle = "CURVEPOLYGON(CIRCULARSTRING(0 0,200 0,0 0))"
    bend = "COMPOUNDCURVE((0 -50,0 0),CIRCULARSTRING(0 0,100 100,200 0))"
    found = read_layer(pd.DataFrame({"wkt": [circle, bend, "POINT (1 1)"]}), crs=32633)
    assert [found.area[0], found.length[1]] == pytest.approx([31_416, 364.2], rel=0.002)


NODES = [(1, 24.0, 60.0), (2, 24.001, 60.0), (3, 24.001, 60.001)]
SCHOOL = {"type": "way", "id": 7, "tags": {"amenity": "school"}}
RING = [{"lon": x, "lat": y} for _, x, y in [*NODES, NODES[0]]]


@pytest.mark.parametrize(
    ("elements", "kind"),
    [
        ([SCHOOL | {"center": RING[0]}], "Point"),
        ([SCHOOL | {"nodes": [1, 2, 3, 1], "geometry": RING}], "Polygon"),
        (
            [SCHOOL | {"nodes": [1, 2, 3, 1]}]
            + [{"type": "node", "id": n, "lon": x, "lat": y} for n, x, y in NODES],
            "Polygon",
        ),
    ],
)
def test_overpass_json(tmp_path, elements, kind):
    (tmp_path / "a.json").write_text(json.dumps({"version": 0.6, "elements": elements}))
    found = read_layer(tmp_path / "a.json", tags={"amenity": "school"})
    assert found.index.tolist() == ["way/7"] and kind in found.geom_type.iloc[0]
    cut = {"elements": elements, "remark": "runtime error: Query timed out"}
    (tmp_path / "a.json").write_text(json.dumps(cut))
    with pytest.raises(gl.InputError, match="timed out"):
        read_layer(tmp_path / "a.json", tags={"amenity": "school"})


def test_an_unsorted_pbf_under_a_path_that_osmium_cannot_open(tmp_path, monkeypatch):
    path = tmp_path / "Łódź" / "a.osm.pbf"
    path.parent.mkdir()
    with osmium.SimpleWriter(str(path)) as file:
        file.add_way(osmium.osm.mutable.Way(id=7, nodes=[1, 2, 3], tags={"highway": "residential"}))
        for n, *place in reversed(NODES):
            file.add_node(osmium.osm.mutable.Node(id=n, location=place))
    processor = osmium.FileProcessor

    def as_on_windows(file, *options):
        assert isinstance(file, osmium.io.FileBuffer) or file.isascii()
        return processor(file, *options)

    monkeypatch.setattr(osmium, "FileProcessor", as_on_windows)
    assert read_layer(path, tags={"highway": True}).count_coordinates().tolist() == [3]
    assert gl.Network.from_file(path).roads.length.sum() == pytest.approx(167, abs=1)


def test_a_datum_shift_that_is_only_a_guess():
    table = pd.DataFrame({"x": [500_000], "y": [4_000_000]})
    with pytest.warns(gl.GeolocWarning, match="no datum shift"):
        read_layer(table, crs="+proj=utm +zone=30 +ellps=intl")
    with pytest.warns(gl.GeolocWarning, match="datum for another region"):
        read_layer(table.assign(y=6_684_000), crs=2315)
    with warnings.catch_warnings(action="error"):
        read_layer(table, crs=23030)


@pytest.mark.parametrize(("stored", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_decomposed_names(tmp_path, stored, typed):
    on_disk, asked = (tmp_path / unicodedata.normalize(f, "École!.shp") for f in (stored, typed))
    gpd.GeoDataFrame({"n": [7]}, geometry=[shapely.Point(1, 2)], crs=4326).to_file(
        tmp_path / "a.shp"
    )
    for part in list(tmp_path.iterdir()):
        part.rename(on_disk.with_suffix(part.suffix))
    assert read_layer(asked)["n"][0] == 7


@pytest.mark.parametrize(
    ("name", "side"),
    [("a.jp2", "a.j2w"), ("a.TIF", "a.TIFW"), ("a.bil", "a.hdr"), ("a.asc", "a.asc.aux.xml")],
)
def test_a_checksum_covers_the_side_files(tmp_path, name, side):
    (tmp_path / name).write_text("cells")
    (tmp_path / side).write_text("1")
    before = checksum(tmp_path / name)
    (tmp_path / side).write_text("2")
    assert checksum(tmp_path / name) != before


def test_a_checksum_follows_links_and_survives_a_loop(tmp_path):
    for name in ("data.gdb", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "data.gdb" / "part").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "back").symlink_to(tmp_path / "data.gdb")
    (tmp_path / "elsewhere" / "rows").write_text("1")
    before = checksum(tmp_path / "data.gdb")
    (tmp_path / "elsewhere" / "rows").write_text("2")
    assert checksum(tmp_path / "data.gdb") != before
