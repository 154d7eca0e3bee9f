"""What the four algorithms share: each describes a study, and the rest is the same."""

from __future__ import annotations

import re
import tempfile
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFolderDestination,
    QgsProcessingUtils,
)
from qgis.PyQt.QtGui import QIcon

from . import parameters as p
from .child import Child
from .form import Form
from .results import ICON, files_on_the_map, load_when_done

# Each output's kind and label, and the layer, file or figure that it is.
_OUTPUTS = {
    "SITES": (QgsProcessingOutputVectorLayer, "Open sites", "selected_sites"),
    "ALLOCATION": (QgsProcessingOutputVectorLayer, "Demand, with its site", "allocated_blocks"),
    "SERVICE_AREAS": (QgsProcessingOutputVectorLayer, "Service areas", "service_areas"),
    "ISOCHRONES": (QgsProcessingOutputVectorLayer, "Isochrones", "isochrones"),
    "TIMED_DEMAND": (QgsProcessingOutputVectorLayer, "Demand, with its minutes", "demand"),
    "CLASSES": (QgsProcessingOutputVectorLayer, "Suitability classes", "suitability_classes"),
    "SUITABILITY": (QgsProcessingOutputRasterLayer, "Suitability", "suitability.tif"),
    "TRAVEL_TIME": (QgsProcessingOutputRasterLayer, "Travel time", "travel_time.tif"),
    "VALUE": (QgsProcessingOutputNumber, "Value of the objective", "value"),
    "GAP": (QgsProcessingOutputNumber, "Proven gap", "gap"),
    "STATUS": (QgsProcessingOutputString, "Status", "status"),
    "CONSISTENCY_RATIO": (QgsProcessingOutputNumber, "Consistency ratio", "consistency_ratio"),
    # As an HTML output, it would end every batch with an error in QGIS's own dialog.
    "REPORT": (QgsProcessingOutputFile, "Report", "report.html"),
    "GEOPACKAGE": (QgsProcessingOutputFile, "GeoPackage", "package"),
    "STUDY_FILE": (QgsProcessingOutputFile, "Study file", "study"),
}
PLAN_OUTPUTS = ("SITES", "ALLOCATION", "SERVICE_AREAS", "VALUE", "GAP", "STATUS")


class Algorithm(QgsProcessingAlgorithm):
    ID = TITLE = HELP = ""
    OUTPUTS: tuple[str, ...] = ()

    def inputs(self) -> list[Any]:
        """The dialog's parameters."""
        raise NotImplementedError

    def study(self, form: Form) -> dict[str, Any] | str:
        """The tables of a study file, or the path of one."""
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        return "".join(f"<p>{escape(text)}</p>" for text in self.HELP.split("\n\n"))

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        tip = "For the results, their report and the study file. A temporary one goes with QGIS."
        folder = p.described(QgsProcessingParameterFolderDestination("OUTPUT", "Folder"), tip)
        load = p.flag("LOAD", "Add the results to the map", "Styled, in a group.", default=True)
        for parameter in (*self.inputs(), load, folder):
            self.addParameter(parameter)
        for name in self._outputs():
            self.addOutput(_OUTPUTS[name][0](name, _OUTPUTS[name][1]))

    def _outputs(self) -> tuple[str, ...]:
        return (*self.OUTPUTS, "REPORT", "GEOPACKAGE", "STUDY_FILE")

    def prepareAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> bool:
        """The project is read here, on the main thread."""
        self._in_use, self._edited = files_on_the_map(context.project())
        return True

    def processAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> Any:
        with (
            tempfile.TemporaryDirectory(dir=QgsProcessingUtils.tempFolder()) as draft,
            Child(feedback) as child,
        ):
            feedback.pushDebugInfo(f"geoloc {child.greeting()}")
            form = Form(self, values, context, feedback, Path(draft))
            if not (out := form.get("FileOutput", "OUTPUT")):
                form.refuse("Choose a {}.", "OUTPUT")
            request: dict[str, Any] = {
                "study": _stated(self.study(form)),
                "draft": draft,
                "out": out,
            }
            request |= {"in_use": self._in_use, "edited": self._edited}
            outcome = child.run(request, self._explained)
        report = Path(outcome["files"]["report.html"])
        feedback.pushInfo(f"Report: {report.as_uri()}")
        feedback.pushInfo(f'To repeat this run: geoloc run "{outcome["study"]}"')
        if Path(QgsProcessingUtils.tempFolder()) in Path(outcome["out"]).parents:
            feedback.pushInfo("This folder goes when QGIS closes. Choose another to keep results.")
        if form.get("Boolean", "LOAD") and context.project() is not None:
            load_when_done(outcome, context)
        feedback.setProgress(100)
        found = outcome | outcome["files"] | outcome["figures"]
        for layer in outcome["layers"]:
            if name := re.search(r"\|layername=(\w+)", layer["source"]):
                found[name[1]] = layer["source"][: name.end()]
        results = {name: found.get(_OUTPUTS[name][2]) for name in self._outputs()}
        return {"OUTPUT": outcome["out"]} | results

    def _explained(self, message: str) -> str:
        """geoloc names the keys of a study file. Say which parameters those are."""
        keys = {one.metadata().get("key"): one for one in self.parameterDefinitions()}
        hints = [
            f"{key} is “{one.description()}”"
            for key, one in keys.items()
            if key
            and re.search(
                rf"(?:\b(?:[Ss]et|[Rr]aise|[Ll]ower|larger|with|use) |[\]:] ){key}\b", message
            )
        ]
        return message + f" (Here, {', '.join(hints)}.)" * bool(hints)


def _stated(value: Any) -> Any:
    """Without the keys that are None."""
    if isinstance(value, dict):
        return {key: _stated(item) for key, item in value.items() if item is not None}
    return [_stated(item) for item in value] if isinstance(value, list) else value
