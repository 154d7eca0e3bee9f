"""Short ways to declare a dialog's parameters. All are optional, unless they have a default."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

SHAPES = QgsProcessing.SourceType.TypeVectorAnyGeometry
LINES = QgsProcessing.SourceType.TypeVectorLine
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
RASTERS = QgsProcessing.SourceType.TypeRaster


def described(parameter: Any, tip: str = "", key: str = "", **more: Any) -> Any:
    """``key`` is its name in a study file, by which geoloc's messages know it."""
    parameter.setHelp(tip)
    parameter.setMetadata({"key": key, **more})
    return parameter


def advanced(*parameters: Any) -> list[Any]:
    for one in parameters:
        one.setFlags(one.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return list(parameters)


def layer(name: str, label: str, tip: str, kind: Any = SHAPES, *, optional: bool = True) -> Any:
    made = QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional)
    return described(made, tip)


def raster(name: str, label: str, tip: str) -> Any:
    return described(QgsProcessingParameterRasterLayer(name, label, optional=True), tip)


def field(name: str, label: str, parent: str, tip: str, key: str = "") -> Any:
    """Of any type, since a CSV layer often holds its numbers as text."""
    made = QgsProcessingParameterField(name, label, parentLayerParameterName=parent, optional=True)
    return described(made, tip, key)


def number(
    name: str,
    label: str,
    tip: str,
    key: str = "",
    *,
    default: float | None = None,
    whole: bool = False,
    least: float = 0,
    most: float = 1e12,
) -> Any:
    kinds = QgsProcessingParameterNumber.Type
    limits = (least, min(most, 2e9)) if whole else (least, most)
    made = QgsProcessingParameterNumber(
        name, label, kinds.Integer if whole else kinds.Double, default, default is None, *limits
    )
    return described(made, tip, key, widget_wrapper={"decimals": 3})


def choice(name: str, label: str, options: dict[Any, str], tip: str, key: str = "") -> Any:
    """Models and scripts store the position of an option, so new ones go last."""
    made = QgsProcessingParameterEnum(name, label, list(options.values()), defaultValue=0)
    return described(made, tip, key)


def flag(name: str, label: str, tip: str, key: str = "", *, default: bool = False) -> Any:
    return described(QgsProcessingParameterBoolean(name, label, default), tip, key)


def text(name: str, label: str, tip: str, key: str = "") -> Any:
    return described(QgsProcessingParameterString(name, label, optional=True), tip, key)


def table(name: str, label: str, headers: list[str], tip: str, key: str = "") -> Any:
    made = QgsProcessingParameterMatrix(name, label, 1, False, headers, optional=True)
    return described(made, tip, key)
