"""Suitability."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsRasterLayer,
    QgsWkbTypes,
)

from . import parameters as p
from .algorithm import Algorithm
from .form import Form

_SLOTS, _SHOWN = 8, 3
_BEST = {
    ("distance", "low"): "Near its features",
    ("distance", "high"): "Far from its features",
    ("density", "high"): "Where its features, or people, are dense",
    ("density", "low"): "Where they are sparse",
    ("value", "high"): "Where its value is high",
    ("value", "low"): "Where its value is low",
    ("slope", "low"): "Where it is flat (an elevation raster)",
    ("slope", "high"): "Where it is steep",
}
_CLASSIFICATIONS = {
    "natural": "Natural breaks",
    "quantile": "Equal areas",
    "equal": "Equal intervals",
}


class Suitability(Algorithm):
    ID, TITLE = "suitability", "Suitability"
    HELP = (
        "Scores the ground from 0 to 1 on each criterion, and adds the scores up by weight. Give "
        "the result to Choose sites, which draws candidates from its best classes.\n\n"
        "Give each criterion a weight, or else compare them in pairs (AHP). The row 1, 2, 3 says "
        "that criterion 1 matters 3 times as much as criterion 2. The log then gives the "
        "consistency ratio and, above 0.1, the judgement to revisit.\n\n"
        "The reach is the distance, or the slope in degrees, at which a score stops changing. For "
        f"a density, it is the radius.\n\nCriteria {_SHOWN + 1} to {_SLOTS} are under Advanced."
    )
    OUTPUTS = ("SUITABILITY", "CLASSES", "CONSISTENCY_RATIO")

    def inputs(self) -> list[Any]:
        slots = [_slot(number) for number in range(1, _SLOTS + 1)]
        every = QgsProcessing.SourceType.TypeMapLayer
        ruled_out = QgsProcessingParameterMultipleLayers(
            "EXCLUDE", "Rule out", every, optional=True
        )
        return [
            p.layer("AREA", "Study area", "A boundary, or the demand.", optional=False),
            *(one for slot in slots[:_SHOWN] for one in slot),
            p.table(
                "COMPARISONS",
                "Pairwise judgements, in place of weights",
                ["Criterion", "Matters more than", "Times (1 to 9)"],
                "Name each criterion by its number, or by its layer's name.",
            ),
            p.described(ruled_out, "Their features, or a raster's cells that are not 0."),
            p.number("BUFFER", "Also rule out within (m)", "Of those layers.", "buffer"),
            p.flag("SELECTED_ONLY", "Of criteria and exclusions, use any selection only", ""),
            p.number(
                "CELL_SIZE", "Cell size (m)", "By default one that suits the area.", "cell_size"
            ),
            *p.advanced(
                p.text("NAME", "Title", "Of the report and the group of layers."),
                p.number("CLASS_COUNT", "Classes", "", "classes", default=6, whole=True, least=2),
                p.choice("CLASSIFICATION", "Cut by", _CLASSIFICATIONS, ""),
                p.number("MARGIN", "Margin around the area (m)", "", "margin"),
                *(one for slot in slots[_SHOWN:] for one in slot),
            ),
        ]

    def study(self, form: Form) -> dict[str, Any]:
        selected, names, criteria = form.get("Boolean", "SELECTED_ONLY"), {}, dict[str, Any]()
        for number in range(1, _SLOTS + 1):
            slot, parts = f"LAYER_{number}", [f"{x}_{number}" for x in ("FIELD", "REACH", "WEIGHT")]
            form.needs(form.has(slot), "needs {}.", parts, slot)
            if form.has(slot):
                if (layer := form.get("Layer", slot)) is None:
                    form.refuse("{} could not be opened.", slot)
                name = layer.name().strip() or "criterion"
                name = f"{name} {number}" if name in ("criterion", *criteria) else name
                names[number], scoring = name, _scoring(form, number, layer)
                criteria[name] = form.copies.any_layer(layer, selected) | scoring
        form.needs(form.has("EXCLUDE"), "goes with {}.", ["BUFFER"], "EXCLUDE")
        excluded = form.get("LayerList", "EXCLUDE") if form.has("EXCLUDE") else []
        buffer = {"buffer": form.number("BUFFER")}
        land = {
            "cell_size": form.number("CELL_SIZE") or "auto",
            "classes": form.number("CLASS_COUNT"),
            "classification": form.choice("CLASSIFICATION", _CLASSIFICATIONS),
            "margin": form.number("MARGIN"),
            "weights": _weights(form, names),
            "area": form.layer("AREA"),
            "criteria": criteria,
            "exclude": [form.copies.any_layer(x, selected) | buffer for x in excluded] or None,
        }
        title = form.text("NAME") or "Suitability"
        return {"name": title, "result": "suitability", "suitability": land}


def _slot(number: int) -> list[Any]:
    name, label = f"LAYER_{number}", f"Criterion {number}"
    layer = QgsProcessingParameterMapLayer(name, label, None, number > 1, [p.SHAPES, p.RASTERS])
    return [
        p.described(layer, "A layer or a raster."),
        p.choice(f"BEST_{number}", f"{label}: the best ground is", _BEST, ""),
        p.field(f"FIELD_{number}", f"{label}: field", name, "The value, or what a density counts."),
        p.number(f"REACH_{number}", f"{label}: reach (m)", "By default, it follows the data."),
        p.number(f"WEIGHT_{number}", f"{label}: weight", "On any scale."),
    ]


def _scoring(form: Form, number: int, layer: Any) -> dict[str, Any]:
    (measure, prefer), raster = (
        form.choice(f"BEST_{number}", _BEST),
        isinstance(layer, QgsRasterLayer),
    )
    field, reach = form.text(f"FIELD_{number}"), form.number(f"REACH_{number}")
    if measure == ("distance" if raster else "slope"):
        kind = "a raster, which has no features" if raster else "no raster, so it has no slope"
        form.refuse(f"{{}} is {kind}. Change {{}}.", f"LAYER_{number}", f"BEST_{number}")
    uses_field = not raster and measure in ("density", "value")
    form.needs(uses_field, "goes with a layer's density or value.", [f"FIELD_{number}"])
    scoring = {"measure": measure, "prefer": prefer, "field": field}
    if measure == "density":
        return scoring | {"radius": reach or "auto"}
    if measure != "value":
        return scoring | {"range": reach and [0, reach]}
    has_reach = not raster and layer.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry
    form.needs(has_reach, "does not go with a value that covers the ground.", [f"REACH_{number}"])
    if not raster and field is None:
        form.refuse("Choose {}, which holds the value.", f"FIELD_{number}")
    return scoring | {"measure": "value" if raster else "field", "radius": reach}


def _weights(form: Form, names: dict[int, str]) -> dict[str, Any] | None:
    weights = {number: form.number(f"WEIGHT_{number}") for number in names}
    given = [number for number, weight in weights.items() if weight is not None]
    if rows := form.rows("COMPARISONS"):
        if given:
            form.refuse("Give {} or {}, but not both.", f"WEIGHT_{given[0]}", "COMPARISONS")
        known = {name.strip().casefold(): name for name in names.values()}
        known |= {str(number): name for number, name in names.items()}
        for word in (word for row in rows for word in row[:2] if word.casefold() not in known):
            listed = ", ".join(f"{number} ({name})" for number, name in names.items())
            raise QgsProcessingException(
                f"{form.label('COMPARISONS')} names {word!r}, but the criteria are {listed}."
            )
        return {
            "comparisons": [
                [known[a.casefold()], known[b.casefold()], _times(form, times)]
                for a, b, times in rows
            ]
        }
    for number in [number for number in names if number not in given] if given else ():
        form.refuse("{} is not set. Give every criterion a weight, or none.", f"WEIGHT_{number}")
    return {"values": {names[number]: weights[number] for number in names}} if given else None


def _times(form: Form, text: str) -> Any:
    return text if "/" in text else form.typed_number(text, "COMPARISONS")
