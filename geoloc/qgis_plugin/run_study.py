"""Run study."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterFile

from . import parameters as p
from .algorithm import PLAN_OUTPUTS, Algorithm
from .form import Form


class RunStudy(Algorithm):
    ID, TITLE = "run_study", "Run study"
    HELP = (
        "Runs a study file, as the command geoloc run does, and loads its results.\n\n"
        "The other algorithms save such a file with each run. Edit one to use what their dialogs "
        "lack, such as several objectives, scenarios or phases. A study reads its files as they "
        "were last saved."
    )
    OUTPUTS = (*PLAN_OUTPUTS, "SUITABILITY", "TRAVEL_TIME", "ISOCHRONES", "CONSISTENCY_RATIO")

    def inputs(self) -> list[Any]:
        study = QgsProcessingParameterFile("STUDY", "Study file", fileFilter="Studies (*.toml)")
        return [p.described(study, "Its paths start from its own folder.")]

    def study(self, form: Form) -> str:
        return str(form.file("STUDY"))
