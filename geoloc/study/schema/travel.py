"""The tables that say how people travel: ``[network]`` and ``[terrain]``."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from geoloc.study.schema.base import (
    Count,
    File,
    Layer,
    OptionalLayer,
    OptionalRaster,
    Positive,
    Sheet,
    Table,
    as_source,
    as_tables,
)

LINE_KEYS = ("oneway", "join", "levels", "minutes", "road_class", "speed_unit")


def _kind_of_speeds(value: Any) -> str:
    if isinstance(value, Sheet | str) or (isinstance(value, dict) and "path" in value):
        return "file"
    return "classes" if isinstance(value, dict) else "number"


Speeds = Annotated[
    Annotated[float, Tag("number")]
    | Annotated[dict[str, float | str], Tag("classes")]
    | Annotated[Sheet, BeforeValidator(as_source), Tag("file")],
    Discriminator(_kind_of_speeds),
]


class Barrier(Layer):
    speed_factor: float | str | None = None


Barriers = Annotated[
    list[Annotated[Barrier, BeforeValidator(as_source)]], BeforeValidator(as_tables)
]


class Trips(Table):
    """How trips are measured and shown. A key in ``[terrain]`` overrules that in ``[network]``."""

    direction: Literal["to_site", "from_site"] | None = None
    max_snap: float | None = None
    access_speed: Positive | None = None
    cutoff: Positive | None = None
    nearest: Count | None = None
    between_sites: bool | None = None
    isochrones: list[Positive] | None = None
    routes: Annotated[int, Field(ge=0)] | None = None


class Network(Trips, File):
    where: str | None = None
    tags: dict[str, Any] | None = None
    crs: str | int | None = None
    place: str | None = None
    buffer: float | None = None
    mode: Literal["drive", "walk", "bike"] = "drive"
    speed: float | str | list[str] | None = None
    oneway: str | bool | dict[str, dict[str, str]] | None = None
    join: str | None = None
    levels: str | bool | list[str] | None = None
    minutes: str | bool | list[str] | None = None
    road_class: str | bool | dict[str, dict[str, str]] | None = None
    speed_unit: str | None = None
    min_island: float | None = None
    cost: Literal["distance", "time"] = "distance"
    speeds: Speeds | None = None
    ferries: bool | None = None
    turns: bool | None = None
    elevation: OptionalRaster = None
    barriers: Barriers = []
    bridge_gaps: float | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.path is None) == (self.place is None):
            raise ValueError("Give either path or place.")
        if self.place is None and self.buffer is not None:
            raise ValueError("buffer goes with place, not with path.")
        if self.place is not None and (keys := self.given("crs", "min_island", *LINE_KEYS)):
            raise ValueError(f"{next(iter(keys))} goes with path, not with place.")
        return self


class Terrain(Trips):
    land_cover: OptionalRaster = None
    speeds: Speeds | None = None
    elevation: OptionalRaster = None
    barriers: Barriers = []
    area: OptionalLayer = None
    cell_size: Positive | None = None
    neighbours: int | None = None
