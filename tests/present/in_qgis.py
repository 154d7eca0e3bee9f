"""Run by QGIS's own Python: answers one JSON request a line, as a planner's QGIS would act."""

import json
import os
import sys

try:
    from qgis import core
    from qgis.PyQt.QtCore import QSize
except ImportError:  # pytest imports this file too, looking for doctests
    core = None

held = []


def layer_of(path, name):
    return core.QgsVectorLayer(f"{path}|layername={name}", name, "ogr")


def describe(layer):
    """A layer's legend, and the colour in which each feature is drawn."""
    about = {"name": layer.name(), "valid": layer.isValid()}
    if layer.providerType() == "wms":
        return about | {
            "url": core.QgsProviderRegistry.instance().decodeUri("wms", layer.source())["url"]
        }
    if isinstance(layer, core.QgsRasterLayer):
        shader = layer.renderer().shader().rasterShaderFunction()
        shades = [shader.shade(value)[1:4] for value in (0, 4, 4.01, 1e4)]
        return about | {"legend": [i.label for i in shader.colorRampItemList()], "shades": shades}
    about["rows"] = layer.featureCount()
    if not layer.isSpatial():
        return about
    renderer, context, colours = layer.renderer().clone(), core.QgsRenderContext(), []
    context.expressionContext().appendScope(core.QgsExpressionContextUtils.layerScope(layer))
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        symbols = renderer.symbolsForFeature(feature, context)
        colours.append(symbols[0].color().name() if symbols else None)
    renderer.stopRender(context)
    # As a print layout shows them.
    legend = [
        core.QgsExpression.replaceExpressionText(item.label(), core.QgsExpressionContext())
        for item in renderer.legendSymbolItems()
    ]
    legend = [text.replace("\u2060", "") for text in legend]  # which takes no room
    return about | {"renderer": renderer.type(), "legend": legend, "colours": colours}


def labels(layers, crs):
    """The labels that QGIS places on a map of these layers."""
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(crs)
    settings.setOutputSize(QSize(900, 900))
    settings.setExtent(settings.fullExtent().buffered(3000))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    results = job.takeLabelingResults()
    placed = results.labelsWithinRect(settings.visibleExtent())
    return {label.labelText: label.labelRect.toRectF().getCoords() for label in placed}


def open_layer(path, name):
    layer = layer_of(path, name)
    status = layer.fields().indexOf("status")
    widget = layer.editorWidgetSetup(status).type() if status >= 0 else None
    return describe(layer) | {"labels": labels([layer], layer.crs()), "status": widget}


def open_project(path):
    project = core.QgsProject()
    assert project.read(f"geopackage:{path}?projectName=plan")
    root = project.layerTreeRoot()
    return {
        "title": project.title(),
        "crs": project.crs().authid(),
        "groups": [group.name() for group in root.findGroups()],
        "layers": [describe(node.layer()) for node in root.findLayers()],
        "shown": [layer.name() for layer in root.checkedLayers()],
    }


def edit_candidates(path, add, move, delete, status):
    layer = layer_of(path, "candidates")
    rows = {feature["site_id"]: feature.id() for feature in layer.getFeatures()}
    column = layer.fields().indexOf("status")

    def point(xy):
        return core.QgsGeometry.fromPointXY(core.QgsPointXY(*xy))

    with core.edit(layer):
        feature = core.QgsVectorLayerUtils.createFeature(layer, point(add))
        feature["status"] = "required"
        assert layer.addFeature(feature)
        assert all(layer.changeGeometry(rows[site], point(xy)) for site, xy in move.items())
        assert layer.deleteFeature(rows[delete])
        assert all(layer.changeAttributeValue(rows[s], column, x) for s, x in status.items())


def hold(path):
    """Keep a layer open for editing, as a desktop session does."""
    held.append(layer_of(path, "candidates"))
    return held[0].startEditing() and len(list(held[0].getFeatures()))


def release():
    held.pop().rollBack()


if __name__ == "__main__":
    if core is None:
        sys.exit(77)
    application = core.QgsApplication([], False)
    application.initQgis()
    complaints = []
    application.messageLog().messageReceived.connect(lambda text, *_: complaints.append(text))
    print("{}", flush=True)
    for line in sys.stdin:
        action, options = json.loads(line)
        complaints.clear()
        answer = globals()[action](**options)
        print(json.dumps({"answer": answer, "complaints": complaints}), flush=True)
    os._exit(0)  # QGIS can crash while tearing down
