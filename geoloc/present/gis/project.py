"""The QGIS project that a GeoPackage holds."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree.ElementTree import Element, fromstring, tostring

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from geoloc.present.background import Tiles
from geoloc.present.gis.archive import read_only
from geoloc.present.gis.layers import CONTEXT
from geoloc.present.gis.rasters import RasterLayer
from geoloc.present.gis.styles import Key, geometry_kinds, qml, style
from geoloc.present.gis.symbols import QGIS_VERSION, literal, node
from geoloc.present.reach import DEMAND_FILE

NAME = "plan"
# From top to bottom, with whether each is shown at first. Context layers go by their style.
ORDER = {
    "build_order": False,
    "selected_sites": True,
    "sites": True,
    "outages": False,
    "closed_sites": True,
    "competitors": True,
    "site_frequency": False,
    "candidates": False,
    "flows": True,
    "demand": False,
    "routes": False,
    "allocation_lines": False,
    "isochrones": False,
    "isochrones_today": False,
    "background_roads": True,
    "boundary": True,
    "allocated_blocks": True,
    "water": True,
    "service_areas": True,
    "suitability_classes": False,
    "plans": False,
    "scenarios": False,
    "phases": False,
    "land": True,
}
_SUBTYPES = {"Point": "Point", "Line": "LineString", "Polygon": "Polygon"}


@dataclass(frozen=True)
class Group:
    """Layers that share a legend. A named group shows only the rows that pass its filter."""

    layers: dict[str, pd.DataFrame]
    keys: list[Key]
    name: str = ""
    subset: str = ""
    rasters: dict[str, RasterLayer] = field(default_factory=dict)
    also_shown: Sequence[str] = ()


def project(
    file: str,
    title: str,
    groups: Sequence[Group],
    crs: Any,
    bounds: Sequence[float] | None,
    tiles: Tiles | None,
) -> str:
    """The project as QGIS stores it: the hex text of a zip that holds one ``.qgs``.

    Sources are relative to the GeoPackage, so the folder can be moved.
    """
    tree, layers = node("layer-tree-group"), node("projectlayers")
    first = next((group for group in groups if group.name), None)
    for group in groups:
        branch = tree
        if group.name:
            branch = node(
                "layer-tree-group", name=literal(group.name), **_state(group is first, False)
            )
            tree.append(branch)
        places = {name: _place(name, frame) for name, frame in group.layers.items()}
        names = sorted(places, key=lambda name: list(ORDER).index(places[name]))
        below = sum(place != "land" for place in places.values())
        for name in (*names[:below], *group.rasters, *names[below:]):
            if name in places:
                pairs = _layers(file, name, group, len(layers))
            else:
                pairs = [_raster(name, group.rasters[name], len(layers))]
            for entry, layer in pairs:
                branch.append(entry)
                layers.append(layer)
    if tiles is not None:
        source = f"type=xyz&url={quote(tiles.url, ':/')}&zmin=0&zmax=19"
        parts = literal(tiles.note), source, CRS(3857), "wms", list[Element]()
        entry, layer = _layer("geoloc_background_tiles", *parts, True, False)
        layer.set("type", "raster")
        tree.append(entry)
        layers.append(layer)
    settings = node(
        "properties",
        node("Paths", node("Absolute", "false", type="bool")),
        # The newer engine keeps labels off obstacles, and a project that names none gets the older.
        node("PAL", node("PlacementEngineVersion", "1", type="int")),
        node("SpatialRefSys", node("ProjectionsEnabled", "1", type="int")),
    )
    root = node("qgis", node("title", title), version=QGIS_VERSION, projectname=title)
    root.extend([node("projectCrs", _crs(crs)), tree, layers, settings])
    if bounds is not None:
        box = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(str, bounds), strict=True))
        extent = node("extent", *(node(side, value) for side, value in box.items()))
        canvas = node("mapcanvas", extent, node("destinationsrs", _crs(crs)), name="theMapCanvas")
        view = node("ProjectViewSettings", node("DefaultViewExtent", _crs(crs), **box))
        root.extend([canvas, view])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        text = "<!DOCTYPE qgis>\n" + tostring(root, encoding="unicode")
        member = zipfile.ZipInfo("plan.qgs")
        member.external_attr = 0o644 << 16
        archive.writestr(member, text, zipfile.ZIP_DEFLATED)
    return buffer.getvalue().hex()


def stored_layers(path: Path) -> list[dict[str, Any]]:
    """The layers of the project in one of our GeoPackages, from the top, to add to another."""
    with read_only(path) as database:
        [(content,)] = database.execute("SELECT content FROM qgis_projects WHERE name = ?", [NAME])
    with zipfile.ZipFile(io.BytesIO(bytes.fromhex(content))) as archive:
        root = fromstring(archive.read(archive.namelist()[0]))
    layers = {layer.findtext("id"): layer for layer in root.iter("maplayer")}
    found = []
    for entry in root.iter("layer-tree-layer"):
        source, looks = entry.attrib["source"], list(layers[entry.get("id")])
        looks = looks[[part.tag for part in looks].index("provider") + 1 :]
        found.append(
            {
                "name": entry.get("name"),
                "source": path.parent.as_posix() + source[1:] if source[:2] == "./" else source,
                "provider": entry.get("providerKey"),
                "style": qml(looks) if looks else "",
                "shown": entry.get("checked") == "Qt::Checked",
                "expanded": entry.get("expanded") == "1",
            }
        )
    return found


def _state(checked: bool, expanded: bool) -> dict[str, str]:
    return {"checked": "Qt::Checked" if checked else "Qt::Unchecked", "expanded": str(+expanded)}


def _crs(crs: Any) -> Element:
    if crs is None:
        return node("spatialrefsys")
    code = ":".join(crs.to_authority(min_confidence=100) or ())
    parts = {"wkt": crs.to_wkt(), "authid": code, "description": crs.name}
    return node("spatialrefsys", *(node(tag, text) for tag, text in parts.items()))


def _place(name: str, frame: pd.DataFrame) -> str:
    return frame["style"].iloc[0] if name.startswith(CONTEXT) else name


def _raster(name: str, raster: RasterLayer, count: int) -> tuple[Element, Element]:
    parts = raster.title, f"./{name}", raster.source.crs, "gdal", raster.style()
    entry, layer = _layer(f"geoloc_raster_{count}", *parts, raster.shown, True)
    layer.set("type", "raster")
    return entry, layer


def _layers(file: str, name: str, group: Group, count: int) -> list[tuple[Element, Element]]:
    """A legend entry and a map layer for each kind of geometry in one table."""
    frame = group.layers[name]
    spatial = isinstance(frame, gpd.GeoDataFrame)
    kinds = geometry_kinds(frame) if spatial else [""]
    pairs = []
    for number, kind in enumerate(kinds, count):
        source, title = f"./{file}|layername={name}", name
        if len(kinds) > 1:
            source, title = f"{source}|geometrytype={_SUBTYPES[kind]}", f"{name} ({kind.lower()}s)"
        if group.subset:
            source += f"|subset={group.subset}"
        shown = ORDER[_place(name, frame)] and not (
            name == "allocated_blocks" and DEMAND_FILE in group.rasters
        )
        expanded = name in ("selected_sites", *group.also_shown) and len(group.keys) < 500
        shown |= name in group.also_shown
        looks = style(name, frame, kind, group.keys) if spatial else []
        parts = title, source, frame.crs if spatial else None, "ogr", looks
        # QGIS ignores ids of ten characters or fewer.
        entry, layer = _layer(f"geoloc_{name}_{number}", *parts, shown, expanded)
        layer.attrib |= {"type": "vector", "geometry": kind or "No geometry"}
        layer.set("labelsEnabled", str(int(any(part.tag == "labeling" for part in looks))))
        pairs.append((entry, layer))
    return pairs


def _layer(
    identity: str,
    title: str,
    source: str,
    crs: Any,
    provider: str,
    looks: list[Element],
    *state: bool,
) -> tuple[Element, Element]:
    """A legend entry, checked and expanded as ``state`` says, and its map layer."""
    entry = node("layer-tree-layer", id=identity, name=title, source=source, **_state(*state))
    entry.set("providerKey", provider)
    layer = node(
        "maplayer",
        node("id", identity),
        node("datasource", source),
        node("layername", title),
        node("srs", _crs(crs)),
        node("provider", provider, encoding="UTF-8"),
        *looks,
    )
    return entry, layer
