"""Read KML, KMZ and GPX. No link in them is followed.

GDAL's driver for KML that every build has drops the attributes, and the other can follow links.
"""

import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import shapely

from geoloc._memory import require
from geoloc.errors import InputError, some, warn
from geoloc.io.columns import unused
from geoloc.io.markup import parse_xml, xml_text
from geoloc.io.sources import choose_layer, head

SUFFIXES = (".kml", ".kmz", ".gpx")
_GPX_LAYERS = {"waypoints": "wpt", "routes": "rte", "tracks": "trk"}
_KML_SHAPES = (
    "Point",
    "LineString",
    "LinearRing",
    "Polygon",
    "Track",
    "MultiGeometry",
    "MultiTrack",
)

_Feature = tuple[dict[str, str | None], Any]


def read_placemarks(path: Path, layer: str | None) -> tuple[pd.DataFrame, np.ndarray]:
    """The attributes as text, and the shapes in longitude and latitude."""
    name = path.name
    roots = [parse_xml(xml_text(raw, name), name) for raw in _documents(path)]
    try:
        features = (
            _gpx(roots[0], layer, name) if roots[0].tag == "gpx" else _kml(roots, layer, name)
        )
    except (ValueError, KeyError, RecursionError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{name} has a shape that cannot be read ({error}). Export it again."
        ) from None
    frame = pd.DataFrame([values for values, _ in features], range(len(features)))
    return frame.dropna(axis=1, how="all"), np.array([shape for _, shape in features], object)


def _documents(path: Path) -> list[bytes]:
    if not head(path).startswith(b"PK"):
        return [path.read_bytes()]
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if m.filename.lower().endswith(".kml")]
            members = [member for member in members if "__MACOSX" not in member.filename]
            size = sum(member.file_size for member in members)
            require(32.0 * size, f"Reading {path.name}", "Save it as a GeoPackage.")
            if members:
                return list(map(archive.read, members))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"Cannot unzip {path.name} ({error}). Get it again.") from None
    raise InputError(f"{path.name} holds no KML file. Export it again.")


def _text(parent: Element, tag: str) -> str | None:
    return (parent.findtext(tag) or "").strip() or None


def _kml(roots: list[Element], layer: str | None, name: str) -> list[_Feature]:
    found = [pair for root in roots for pair in _placemarks(root, ())]
    links = sum(len(root.findall(".//NetworkLink")) for root in roots) - (len(roots) - 1)
    if not found:
        linked = " It links to other files, which geoloc does not follow." * (links > 0)
        raise InputError(f"{name} holds no placemarks.{linked} Export the places themselves.")
    if links > 0:
        warn(f"{name} links to {links:,} other files, which were not read.")
    if layer is not None:
        names = list(dict.fromkeys(folder for folders, _ in found for folder in folders))
        layer = choose_layer(names, layer, name, "folder")
        found = [(folders, mark) for folders, mark in found if layer in folders]
    homes = [folders[-1] if folders else None for folders, _ in found]
    if several := len(set(homes)) > 1:
        warn(
            f"{name}: the folders {some(dict.fromkeys(homes))} were read as one layer. Column "
            "'folder' tells them apart, and layer chooses one."
        )
    features = []
    for home, (_, mark) in zip(homes, found, strict=True):
        values = {"Name": _text(mark, "name"), "description": _text(mark, "description")}
        values |= {"folder": home} if several else {}
        values = {key: value for key, value in values.items() if value}
        for data in (*mark.iter("Data"), *mark.iter("SimpleData")):
            key, value = data.get("name", "data"), _text(data, "value") or _text(data, ".")
            if values.get(key) != value:
                values[unused(key, values)] = value
        features.append((values, next(_shapes(mark), None)))
    return features


def _placemarks(parent: Element, folders: tuple[str, ...]) -> Iterator[tuple[Any, Element]]:
    for child in parent:
        if child.tag == "Placemark":
            yield folders, child
        elif child.tag in ("Document", "Folder"):
            title = _text(child, "name")
            yield from _placemarks(child, (*folders, title) if title else folders)


def _shapes(parent: Element) -> Iterator[Any]:
    for child in (child for child in parent if child.tag in _KML_SHAPES):
        if child.tag.startswith("Multi"):
            yield _collection(list(_shapes(child)))
        elif child.tag == "Track":
            yield _line([(_text(spot, ".") or "").split() for spot in child.iter("coord")])
        elif child.tag == "Polygon":
            outer, inner = (child.findall(f"{x}BoundaryIs/LinearRing") for x in ("outer", "inner"))
            yield shapely.Polygon(_spots(outer[0]) if outer else None, list(map(_spots, inner)))
        else:
            yield _line(_spots(child))


def _spots(shape: Element) -> list[list[float]]:
    """Longitude and latitude of each of the triples, in which spaces may follow the commas."""
    text = ",".join(part.strip() for part in (shape.findtext("coordinates") or "").split(","))
    return [list(map(float, spot.split(",")[:2])) for spot in text.split()]


def _line(spots: list[list[Any]]) -> Any:
    xy = [(float(lon), float(lat)) for lon, lat, *_ in filter(None, spots)]
    return shapely.LineString(xy) if len(xy) > 1 else shapely.Point(*xy)


def _collection(parts: list[Any]) -> Any:
    parts = [part for part in shapely.get_parts(parts) if not part.is_empty]
    kinds = {part.geom_type for part in parts}
    if len(parts) == 1:
        return parts[0]
    if len(kinds) == 1 and kinds <= {"Point", "LineString", "Polygon"}:
        return getattr(shapely, f"Multi{kinds.pop()}")(parts)
    return shapely.GeometryCollection(parts)


def _gpx(root: Element, layer: str | None, name: str) -> list[_Feature]:
    def line(spots: list[Element]) -> Any:
        return _line([[spot.attrib["lon"], spot.attrib["lat"]] for spot in spots])

    present = [kind for kind, tag in _GPX_LAYERS.items() if root.findall(tag)]
    features = []
    for item in root.findall(_GPX_LAYERS[choose_layer(present, layer, name)]):
        fields = (*item, *item.iterfind("extensions//*"))
        values = {field.tag: _text(field, ".") for field in fields if not len(field)}
        runs = [[item]] if item.tag == "wpt" else [item.findall("rtept")]
        runs += [segment.findall("trkpt") for segment in item.iterfind("trkseg")]
        features.append((values, _collection(list(map(line, runs)))))
    return features
