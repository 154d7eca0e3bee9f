"""The tables that say where the demand and the sites are, and what trips between them cost."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from geoloc.study.schema.base import (
    Count,
    Layer,
    Names,
    OptionalLayer,
    Positive,
    Sheet,
    Source,
    listed,
)


class Join(Layer):
    columns: Names
    on: str | None = None

    @model_validator(mode="after")
    def _by_key_or_by_location(self) -> Self:
        if self.on is not None and (keys := self.given("tags", "crs", "x", "y")):
            raise ValueError(f"{next(iter(keys))} goes with a join by location, not with on.")
        return self


class Completed(Source):
    """Rows that may be given more columns, in the order of these keys."""

    join: Annotated[list[Join], BeforeValidator(listed)] = []
    fill: dict[str, bool | int | float | str] = {}
    compute: dict[str, str] = {}


class Existing(Completed):
    path: str


class Demand(Completed):
    path: str
    weight: str | None = None
    split: Positive | None = None
    split_by: Literal["roads", "area"] | None = None
    counts: Names = []
    merge: Count | None = None
    band: int | str | None = None
    unit: str | None = None
    cell_size: Positive | None = None
    area: OptionalLayer = None


class Candidates(Completed):
    top_classes: Count | None = None
    count: Count | None = None
    spacing: float | None = None
    method: str | None = None
    min_area: float | None = None
    reach: float | None = None
    refine: bool = False

    @property
    def drawing(self) -> dict[str, Any]:
        """The given options of `Surface.candidates`."""
        return self.beyond(Completed, "refine")


class CostTable(Sheet):
    demand: str | None = None
    site: str | None = None
    cost: str | None = None
    no_route: float | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _blank_is_no_route(self) -> Self:
        if self.nodata_value is not None:
            raise ValueError("A cost table names its code with no_route, not with nodata_value.")
        return self


class Costs(CostTable):
    cutoff: Positive | None = None
    nearest: Count | None = None

    @model_validator(mode="after")
    def _table_or_straight_lines(self) -> Self:
        if self.path is None and self.given("demand", "site", "cost", "no_route", "unit"):
            raise ValueError("path is missing.")
        if self.path is not None and self.given("cutoff", "nearest"):
            raise ValueError("cutoff and nearest shorten computed costs; a table is read whole.")
        return self


class SiteCosts(CostTable):
    path: str
