"""The ``[suitability]`` table."""

from typing import Annotated

from pydantic import BeforeValidator

from geoloc.study.schema.base import (
    Count,
    LayerOrRaster,
    OptionalLayer,
    Positive,
    Seed,
    Table,
    as_source,
    as_tables,
)
from geoloc.study.schema.weights import Weights


class Criterion(LayerOrRaster):
    measure: str | None = None
    field: str | None = None
    radius: float | None = None
    kernel: str | None = None
    cost: str | None = None
    direction: str | None = None
    prefer: str | None = None
    range: list[float] | None = None
    curve: str | None = None
    points: list[list[float]] | None = None
    midpoint: float | None = None
    spread: float | None = None
    breaks: list[float] | None = None
    scores: list[float] | None = None
    categories: dict[str, float] | None = None
    nodata: float | str | None = None


class Exclusion(LayerOrRaster):
    buffer: float | None = None
    measure: str | None = None
    above: float | None = None
    below: float | None = None
    categories: list[float] | None = None


class Robustness(Table):
    runs: Count | None = None
    spread: float | None = None
    top_classes: Count | None = None
    seed: Seed | None = None


class Suitability(Table):
    cell_size: Positive
    criteria: dict[str, Criterion]
    weights: Weights | None = None
    area: OptionalLayer = None
    margin: float | None = None
    classes: int | list[float] | None = None
    classification: str | None = None
    exclude: Annotated[
        list[Annotated[Exclusion, BeforeValidator(as_source)]], BeforeValidator(as_tables)
    ] = []
    robustness: Robustness | None = None
