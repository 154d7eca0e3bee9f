"""Take the pictures of docs/qgis.md, by using the plugin in QGIS. From the project's root:

geoloc qgis install
geoloc example coquimbo /tmp/coquimbo
xvfb-run -s "-screen 0 1400x1200x24" qgis --nologo --code docs/images/make_qgis.py

With PICTURES set to a folder, every dialog, log and map goes there.
"""

import os
import time
import traceback
from pathlib import Path

import processing
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QLineEdit, QSplitter
from qgis.utils import iface

DATA, PICTURES = Path("/tmp/coquimbo"), Path(os.environ.get("PICTURES", "docs/images"))
IN_THE_DOCS = ["choose-sites", "choose-sites-map", "suitability", "travel-time-map", "run-study"]


def wait(seconds, until=lambda: False):
    end = time.time() + seconds
    while time.time() < end and not until():
        QgsApplication.processEvents()
        time.sleep(0.02)


def picture(window, name):
    wait(1.5)
    if name in IN_THE_DOCS or "PICTURES" in os.environ:
        window.grab().save(str(PICTURES / f"qgis-{name}.png"))


def use(algorithm, height, **values):
    """Open a dialog, fill it in, and press Run."""
    dialog, ended = processing.createAlgorithmDialog(f"geoloc:{algorithm}", values), []
    dialog.algorithmFinished.connect(lambda ok, results: ended.append(ok))
    dialog.show()
    dialog.resize(900, height)
    dialog.findChild(QSplitter).setSizes([590, 310])
    picture(dialog, name := algorithm.replace("_", "-"))
    dialog.runButton().click()
    wait(300, lambda: ended)
    picture(dialog, f"{name}-log")
    dialog.close()
    assert ended == [True]
    iface.messageBar().clearWidgets()
    picture(iface.mainWindow(), f"{name}-map")
    group = QgsProject.instance().layerTreeRoot().findGroups()[0]
    group.setItemVisibilityChecked(False)
    group.setExpanded(False)
    return {node.name(): node.layer() for node in group.findLayers()}


def main():
    window, project = iface.mainWindow(), QgsProject.instance()
    window.resize(1300, 900)
    zones, roads = (QgsVectorLayer(str(DATA / f"{x}.gpkg"), x) for x in ("zones", "roads"))
    for layer in (zones, roads):
        project.addMapLayer(layer)
        wait(0.5)
        project.layerTreeRoot().findLayer(layer.id()).setItemVisibilityChecked(False)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() in ("Layers", "ProcessingToolbox"))
    window.findChild(QDockWidget, "ProcessingToolbox").findChild(QLineEdit).setText("geoloc")
    iface.mapCanvas().setExtent(zones.extent())

    people = {"DEMAND": zones, "WEIGHT": "population", "ROADS": roads, "SPLIT": 250}
    plan = use("choose_sites", 1130, **people, COUNT=8, OUTPUT=str(DATA / "first"))
    criteria = {"LAYER_1": zones, "BEST_1": 2, "FIELD_1": "population", "REACH_1": 1500}
    criteria |= {"LAYER_2": roads, "BEST_2": 2, "REACH_2": 500, "COMPARISONS": [1, 2, 3]}
    use("suitability", 960, AREA=zones, **criteria, OUTPUT=str(DATA / "ground"))
    sites = {"SITES": plan["selected_sites"], "BREAKS": "3, 5, 10"}
    use("travel_time", 760, **sites, **people, OUTPUT=str(DATA / "times"))
    use("run_study", 420, STUDY=str(DATA / "study.toml"), OUTPUT=str(DATA / "first"))


def start():
    try:
        main()
    except Exception:
        os.write(2, traceback.format_exc().encode())
        os._exit(1)
    os._exit(0)


QTimer.singleShot(3000, start)
