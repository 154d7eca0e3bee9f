"""Runs in QGIS's own Python, and uses the plugin as the desktop does. It answers lines of JSON."""

import ast
import gc
import importlib
import json
import os
import sys
import threading
import time
import traceback
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QDate, QEvent, QTimer
from qgis.PyQt.QtWidgets import QTextEdit

replies = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
PLUGIN = Path(sys.argv[1])
application = core.QgsApplication([], True)
application.initQgis()
sys.path += [str(PLUGIN.parent), f"{core.QgsApplication.pkgDataPath()}/python/plugins"]
importlib.import_module("processing.core.Processing").Processing.initialize()
config = importlib.import_module("processing.core.ProcessingConfig").ProcessingConfig
plugin = importlib.import_module(PLUGIN.name).classFactory(None)
plugin.initGui()
project, registry = core.QgsProject.instance(), application.processingRegistry()


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.steps, self.shares = [], [], []
        self.progressChanged.connect(self.shares.append)

    def pushInfo(self, text):
        self.lines.append(text)

    pushWarning = pushInfo

    def reportError(self, text, fatal=False):
        self.lines.append(text)

    def setProgressText(self, text):
        self.steps.append(text)


def undate(path):
    importlib.import_module(f"{PLUGIN.name}.copies")._undated(Path(path))


def clear():
    """Garbage goes first, on another thread, as it may in any run. What dangles then crashes."""
    (collector := threading.Thread(target=gc.collect)).start()
    collector.join()
    project.clear()


def add(path, name, *, select=None, only=None, crs=None, nodata=None):
    raster = path.endswith((".tif", ".vrt"))
    layer = (core.QgsRasterLayer if raster else core.QgsVectorLayer)(path, name)
    if only:
        layer.setSubsetString(only)
    if select:
        layer.selectByExpression(select)
    if crs is not None:
        layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    if nodata is not None:
        layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(nodata, nodata)])
    return project.addMapLayer(layer).id()


def add_table(path, name):
    """A CSV file, as the Delimited Text dialog adds it."""
    address = f"{Path(path).as_uri()}?xField=lon&yField=lat&crs=EPSG:4326"
    return project.addMapLayer(core.QgsVectorLayer(address, name, "delimitedtext")).id()


def _feature(layer, shape, values):
    geometry = core.QgsGeometry.fromWkt(shape)
    places = {layer.fields().indexOf(name): value for name, value in values.items()}
    return core.QgsVectorLayerUtils.createFeature(layer, geometry, places)


def add_memory(name, kind, rows):
    layer = core.QgsVectorLayer(kind, name, "memory")
    for shape, values in rows:
        dated = {
            k: QDate.fromString(x, "yyyy-MM-dd") if k == "day" else x for k, x in values.items()
        }
        assert layer.dataProvider().addFeature(_feature(layer, shape, dated))
    return project.addMapLayer(layer).id()


def edit(identity, *, new=(), delete=None, put=None, virtual=None):
    """Change a layer, and do not save it."""
    layer = project.mapLayer(identity)
    layer.startEditing()
    for feature in layer.getFeatures(delete or "FALSE"):
        layer.deleteFeature(feature.id())
    for condition, name, value in put or ():
        for feature in layer.getFeatures(condition):
            layer.changeAttributeValue(feature.id(), layer.fields().indexOf(name), value)
    for shape, values in new:
        assert layer.addFeature(_feature(layer, shape, values))
    for name, expression in (virtual or {}).items():
        number = core.QgsVectorLayer(f"None?field={name}:double", "", "memory").fields().at(0)
        layer.addExpressionField(expression, number)


def _values(values):
    def read(value):
        if isinstance(value, dict) and "selected" in value:
            return core.QgsProcessingFeatureSourceDefinition(value["selected"], True)
        return core.QgsProperty.fromExpression(value["is"]) if isinstance(value, dict) else value

    return {name: read(value) for name, value in values.items()}


def run(algorithm, cancel_at=None, **values):
    """As the toolbox does: on a thread of its own, and then the results are loaded."""
    made, log = registry.createAlgorithmById(f"geoloc:{algorithm}"), Log()
    return _as_a_task(made, _values(values), log, cancel_at)


def _as_a_task(algorithm, values, log, cancel_at=None):
    context, outcome = core.QgsProcessingContext(), []
    context.setProject(project)
    task = core.QgsProcessingAlgRunnerTask(algorithm, values, context, log)
    task.executed.connect(lambda ok, results: outcome.extend([ok, results]))
    application.taskManager().addTask(task)
    while not outcome:
        application.processEvents()
        time.sleep(0.01)
        if cancel_at in log.steps:
            log.cancel()
    if outcome[0]:
        importlib.import_module("processing.gui.Postprocessing").handleAlgorithmResults(
            algorithm, context, log
        )
    application.processEvents()
    told = {"log": "\n".join(log.lines), "steps": log.steps, "shares": log.shares}
    return outcome[1] | told | {"ok": outcome[0]}


def run_on_the_main_thread(algorithm, **values):
    """As batch mode does. Cancel is pressed by way of the event loop, once the solve begins."""
    log, timer, context = Log(), QTimer(), core.QgsProcessingContext()
    timer.timeout.connect(lambda: "Choosing the sites" in log.steps and log.cancel())
    timer.start(50)
    ok = registry.algorithmById(f"geoloc:{algorithm}").run(values, context, log)[1]
    return {"ok": ok, "log": "\n".join(log.lines)}


def batch(algorithm, rows):
    """Fill in the rows of the real batch dialog, and press Run."""
    dialogs = importlib.import_module("processing.gui.BatchAlgorithmDialog")
    dialog = dialogs.BatchAlgorithmDialog(registry.createAlgorithmById(f"geoloc:{algorithm}"))
    panel, context, faults = dialog.mainWidget(), core.QgsProcessingContext(), []
    context.setProject(project)
    for _ in rows[1:]:
        panel.addRow()
    for number, (values, wrappers) in enumerate(zip(rows, panel.wrappers, strict=True), 1):
        for wrapper in filter(None, wrappers):
            if (name := wrapper.parameterDefinition().name()) in values:
                wrapper.setParameterValue(values[name], context)
        cell = panel.tblParameters.cellWidget(number, panel.parameter_to_column["OUTPUT"])
        cell.setValue(values["OUTPUT"])
    sys.excepthook = lambda *fault: faults.append(repr(fault))
    dialog.runButton().click()
    while "Batch execution completed" not in dialog.findChild(QTextEdit, "txtLog").toPlainText():
        application.processEvents()
    # The desktop deletes it on closing. Left alive, its widgets outlast their context and crash.
    dialog.deleteLater()
    application.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    results = importlib.import_module("processing.core.ProcessingResults").resultsList.getResults()
    return {"faults": faults, "viewer": [one.filename for one in results]}


def model(path, steps):
    """Save a model of these steps. A value such as [step, output] is wired to that output."""
    made, source = (
        core.QgsProcessingModelAlgorithm("m"),
        core.QgsProcessingModelChildParameterSource,
    )
    for name, (algorithm, values) in steps.items():
        child = core.QgsProcessingModelChildAlgorithm(algorithm)
        child.setChildId(name)
        for key, value in values.items():
            wired = isinstance(value, list) and value[0] in steps
            one = source.fromChildOutput(*value) if wired else source.fromStaticValue(value)
            child.addParameterSources(key, [one])
        made.addChildAlgorithm(child)
    assert made.toFile(path)
    again = core.QgsProcessingModelAlgorithm()
    assert again.fromFile(path)
    return {key: str(value) for key, value in _as_a_task(again, {}, Log()).items()}


def groups():
    """Each group of the project, from the top, with what its layers look like."""

    def described(node):
        layer = node.layer()
        count = layer.featureCount() if isinstance(layer, core.QgsVectorLayer) else None
        return {
            "valid": layer.isValid(),
            "shown": node.itemVisibilityChecked(),
            "renderer": layer.renderer().type(),
            "labelled": count is not None and layer.labelsEnabled(),
            "features": count,
            "links": [link.url for link in layer.metadata().links()],
        }

    root = project.layerTreeRoot()
    assert len(root.findLayers()) == len(project.mapLayers())
    return {
        group.name(): {node.name(): described(node) for node in group.findLayers()}
        for group in root.findGroups()
    }


def set_python(path):
    config.settings["GEOLOC_PYTHON"].value = path


def set_environment(**settings):
    os.environ.update(settings)


def reload():
    plugin.unload()
    gone = registry.providerById("geoloc") is None
    plugin.initGui()
    return gone


def interface():
    """What a saved model or a script relies on."""
    found = {}
    for algorithm in registry.providerById("geoloc").algorithms():
        for one in algorithm.parameterDefinitions():
            options = one.options() if one.type() == "enum" else []
            found[f"{algorithm.name()} {one.name()}"] = [one.type(), one.defaultValue(), *options]
        for one in algorithm.outputDefinitions():
            found[f"{algorithm.name()} gives {one.name()}"] = [one.type()]
    return dict(sorted(found.items()))


def unscoped_enums():
    """Members that are named by their class, as only Qt 5 allows."""
    found = []
    for file in PLUGIN.glob("*.py"):
        names = vars(sys.modules.get(f"{PLUGIN.name}.{file.stem}", plugin))
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "")[:1] == "Q":
                member = getattr(names[node.value.id], node.attr)
                found += [f"{node.value.id}.{node.attr}"] * (not callable(member))
    return found


for line in sys.stdin:
    action, arguments, options = json.loads(line)
    try:
        reply = [None, globals()[action](*arguments, **options)]
    except Exception:
        reply = [traceback.format_exc(), None]
    print(json.dumps(reply, default=lambda value: None), file=replies, flush=True)
os._exit(0)  # QGIS may crash as Python takes it apart
