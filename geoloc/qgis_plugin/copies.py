"""Copy layers to files as QGIS shows them: selected, filtered, joined, edited or in memory."""

from __future__ import annotations

import filecmp
import re
import sqlite3
import unicodedata
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsRasterBlockFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .child import stop_if_cancelled

_FOLDER = "study_inputs"
_ID = "feature_id"
_RASTER_FILES = (".tif", ".tiff", ".img", ".asc", ".jp2", ".hgt", ".bil")  # that geoloc reads
_PICTURES = ("wms", "arcgismapserver")
_DEVICES = r"(con|prn|aux|nul|com\d|lpt\d)"  # names that Windows keeps for itself


class Copies:
    """Each method returns a source, as a study file names one."""

    def __init__(self, draft: Path, context: Any, feedback: Any) -> None:
        self._folder, self._context, self._feedback = draft / _FOLDER, context, feedback
        self._folder.mkdir()
        self._taken: set[str] = set()

    def _path(self, name: str, suffix: str) -> Path:
        """A file named like the layer, since geoloc's messages name the file."""
        letters = (c if unicodedata.category(c)[0] in "LMN" or c == "-" else " " for c in name)
        stem = "_".join("".join(letters)[:40].split()) or "layer"
        stem += "_" * bool(re.fullmatch(_DEVICES, stem.lower()))
        return self._folder / (_unused(stem, self._taken) + suffix)

    def any_layer(self, layer: Any, selected_only: bool) -> dict[str, Any]:
        if isinstance(layer, QgsRasterLayer):
            return self.raster(layer)
        if not isinstance(layer, QgsVectorLayer):
            raise QgsProcessingException(f"{layer.name()} is neither a vector layer nor a raster.")
        selected = selected_only and layer.selectedFeatureCount() > 0
        chosen = QgsProcessingFeatureSourceDefinition(layer.id(), selected)
        return self.features(QgsProcessingUtils.variantToSource(chosen, self._context))

    def features(self, source: Any, ids: str | None = None) -> dict[str, Any]:
        """With ``ids``, rows are named by that prefix and their feature id in QGIS."""
        name, crs = source.sourceName() or "layer", source.sourceCrs()
        _require_crs(name, crs)
        self._feedback.setProgressText(f"Copying {name}")
        fields, kept = self._fields(source)
        taken = {one.name().lower() for one in fields}
        if ids is not None:
            fields.append(_text_field(id_name := _unused(_ID, taken)))
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerName = "GPKG", "features"
        own = f"FID={_unused('fid', taken)}", f"GEOMETRY_NAME={_unused('geom', taken)}"
        options.layerOptions = [*own, "SPATIAL_INDEX=NO"]
        path, transforms = self._path(name, ".gpkg"), self._context.transformContext()
        # Of no one type, so that no shape is converted, and a Shapefile's may be single or multi.
        shape = QgsWkbTypes.Type.Unknown
        writer = QgsVectorFileWriter.create(str(path), fields, shape, crs, transforms, options)
        # geoloc repairs invalid shapes, and says so.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        count = unsaved = 0
        try:
            for count, feature in enumerate(source.getFeatures(QgsFeatureRequest(), unchecked), 1):
                stop_if_cancelled(self._feedback)
                values, copy = feature.attributes(), QgsFeature()
                values = [values[at] for at in kept]
                if feature.id() < 0:
                    values = [*map(_as_saved, values, fields)]
                if ids is not None:
                    unsaved += (new := feature.id() < 0)
                    values.append(f"{ids}new_{unsaved}" if new else f"{ids}{feature.id()}")
                copy.setAttributes(values)
                copy.setGeometry(feature.geometry())
                if not writer.addFeature(copy):
                    fault = f"Feature {count} of {name} could not be copied"
                    raise QgsProcessingException(f"{fault}: {writer.errorMessage()}")
        finally:
            del writer
        if not count:
            raise QgsProcessingException(
                f"{name} has no features. Check its filter, and whether any are selected."
            )
        path = self._once(_undated(path))
        self._feedback.pushInfo(f"{name}: {count:,} feature{'s' * (count > 1)}")
        return {"path": f"{_FOLDER}/{path.name}"} | ({} if ids is None else {"id": id_name})

    def _once(self, path: Path) -> Path:
        """An earlier copy in place of this one, if one layer plays two parts."""
        for other in self._folder.glob("*.gpkg"):
            if other != path and filecmp.cmp(other, path, shallow=False):
                path.unlink()
                return other
        return path

    def _fields(self, source: Any) -> tuple[Any, list[int]]:
        """The fields to copy, and their positions."""
        fields, kept, taken = QgsFields(), [], set[str]()
        for at, one in enumerate(source.fields()):
            if one.name() == "fid" and _is_key(one):  # it would clash with that of the results
                continue
            if one.name().lower() in taken:
                raise QgsProcessingException(
                    f"{source.sourceName()} has two fields named {one.name()!r} but for their "
                    "case, which a GeoPackage cannot hold. Rename one."
                )
            taken.add(one.name().lower())
            # Without its width and constraints, which unsaved values need not fit.
            fields.append(QgsField(one.name(), one.type(), "", 0, 0, "", one.subType()))
            kept.append(at)
        return fields, kept

    def raster(self, layer: Any) -> dict[str, Any]:
        """A lasting file that geoloc can read is used where it is."""
        name, provider = layer.name(), layer.dataProvider()
        if layer.providerType() in _PICTURES:
            raise QgsProcessingException(f"{name} is a picture from a server, and holds no values.")
        _require_crs(name, layer.crs())
        path, source = Path(layer.source()), dict[str, Any]()
        plain = layer.providerType() == "gdal" and path.suffix.lower() in _RASTER_FILES
        temporary = Path(QgsProcessingUtils.tempFolder()) in path.parents
        if plain and not temporary and path.is_file():
            source["path"] = path.absolute().as_posix()
            if layer.crs() != provider.crs():
                source["crs"] = (
                    layer.crs().authid() if _is_epsg(layer.crs()) else layer.crs().toWkt()
                )
        else:
            source["path"] = f"{_FOLDER}/{self._written(layer).name}"
        bands = set(layer.renderer().usesBands()) if layer.renderer() else set()
        band = bands.pop() if len(bands) == 1 else 1
        if layer.bandCount() > 1:
            source["band"] = band
            self._feedback.pushWarning(f"{name} has several bands, and band {band} is used.")
        blanks = [(one.min(), one.max()) for one in provider.userNoDataValues(band)]
        if len(blanks) > 1 or any(low != high for low, high in blanks):
            raise QgsProcessingException(
                f"{name} has several values set as no data. Export it with Save As, and use that."
            )
        return source | ({"nodata_value": blanks[0][0]} if blanks else {})

    def _written(self, layer: Any) -> Path:
        self._feedback.setProgressText(f"Copying {layer.name()}")
        path, pipe, stop = (
            self._path(layer.name(), ".tif"),
            QgsRasterPipe(),
            QgsRasterBlockFeedback(),
        )
        pipe.set(layer.dataProvider().clone())
        writer = QgsRasterFileWriter(str(path))
        grid = layer.width(), layer.height(), layer.extent(), layer.crs()
        fault = writer.writeRaster(pipe, *grid, self._context.transformContext(), stop)
        if fault != QgsRasterFileWriter.WriterError.NoError:
            raise QgsProcessingException(
                f"{layer.name()} could not be copied. Save it as a GeoTIFF."
            )
        return path


def _require_crs(name: str, crs: Any) -> None:
    if not crs.isValid():
        raise QgsProcessingException(f"{name} has no CRS. Set it in the layer's properties.")


def _is_epsg(crs: Any) -> bool:
    return bool(crs.authid().startswith("EPSG:"))


def _is_key(field: Any) -> bool:
    constraints = field.constraints()
    return bool(constraints.constraints() & constraints.Constraint.ConstraintUnique)


def _as_saved(value: Any, field: Any) -> Any:
    """Until it is saved, a new feature's key holds words such as "Autogenerate"."""
    is_clause = field.isNumeric() and isinstance(value, str) and re.search("[a-df-zA-DF-Z]", value)
    return None if is_clause or type(value).__name__ == "QgsUnsetAttributeValue" else value


def _unused(name: str, taken: set[str]) -> str:
    """The name, numbered if need be, and now taken."""
    names = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    name = next(one for one in names if one.lower() not in taken)
    taken.add(name.lower())
    return name


def _text_field(name: str) -> Any:
    """By way of a layer, since Qt 5 and Qt 6 name their types differently."""
    return QgsField(QgsVectorLayer(f"None?field={name}:string(0)", "", "memory").fields().at(0))


def _undated(path: Path) -> Path:
    """Make the same features give the same bytes, so that a rerun finds its costs in the cache."""
    # A new file, since SQLite counts a file's writes in its header, and GDAL's vary in number.
    fresh = path.with_suffix(".fresh")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
        database.execute("UPDATE gpkg_contents SET last_change = '2000-01-01T00:00:00.000Z'")
        database.execute("VACUUM INTO ?", [str(fresh)])
    return fresh.replace(path)
