"""Put a run's layers on the map, styled, in a group, and its report in the Results Viewer."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

from processing.core.ProcessingResults import resultsList
from qgis.core import (
    QgsAbstractMetadataBase,
    QgsLayerTreeLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtXml import QDomDocument

ICON = str(Path(__file__).with_name("icon.svg"))
_waiting: list[Loader] = []  # QGIS would lose the Python side of a post-processor otherwise


def files_on_the_map(project: Any) -> tuple[list[str], list[str]]:
    """The files of the project's layers, and of those with unsaved edits."""
    files, edited = [], []
    for layer in project.mapLayers().values() if project else ():
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if path := parts.get("path"):
            files.append(str(path))
            edited += [str(path)] * (isinstance(layer, QgsVectorLayer) and layer.isModified())
    return files, edited


def load_when_done(outcome: dict[str, Any], context: Any) -> None:
    """QGIS loads one layer once the algorithm, batch row or model ends. That brings the others."""
    first = next(one for one in outcome["layers"] if one["provider"] == "ogr")
    details = QgsProcessingContext.LayerDetails(first["name"], context.project())
    details.forceName = True
    _waiting.append(Loader(outcome, first))
    details.setPostProcessor(_waiting[-1])
    context.addLayerToLoadOnCompletion(first["source"], details)


class Loader(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, outcome: dict[str, Any], first: dict[str, Any]) -> None:
        super().__init__()
        self._outcome, self._first = outcome, first

    def postProcessLayer(self, loaded: Any, context: Any, feedback: Any) -> None:
        project, outcome = context.project(), self._outcome
        root, earlier = project.layerTreeRoot(), project.layerTreeRoot().findLayer(loaded.id())
        name, number = outcome["name"], 1
        while root.findGroup(name) is not None:
            name = f"{outcome['name']} ({(number := number + 1)})"
        group = root.insertGroup(0, name)
        report = Path(outcome["files"]["report.html"])
        resultsList.addResult(QIcon(ICON), f"Report: {name}", time.localtime(), str(report))
        for entry in outcome["layers"]:
            kind = QgsVectorLayer if entry["provider"] == "ogr" else QgsRasterLayer
            address = entry["source"], entry["name"], entry["provider"]
            layer = loaded if entry is self._first else kind(*address)
            if not layer.isValid():
                feedback.pushWarning(f"QGIS could not open {entry['source']}")
                continue
            if entry["style"]:
                style = QDomDocument()
                style.setContent(entry["style"])
                layer.importNamedStyle(style)
            about = layer.metadata()
            about.addLink(QgsAbstractMetadataBase.Link("Report", "WWW:LINK", report.as_uri()))
            layer.setMetadata(about)
            if layer is not loaded:
                project.addMapLayer(layer, False)
            group.addChildNode(node := QgsLayerTreeLayer(layer))
            node.setItemVisibilityChecked(entry["shown"])
            node.setExpanded(entry["expanded"])
            layer.triggerRepaint()
        if earlier is not None:
            earlier.parent().removeChildNode(earlier)
        group.setExpanded(False)  # so that the panel hears of the next line
        group.setExpanded(True)
