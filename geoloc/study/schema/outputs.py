"""The tables that say how the results are worded and drawn."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from geoloc.study.schema.base import Layer, Table, as_source


class Naming(Table):
    demand: str | None = None
    sites: str | list[str] | None = None


class ContextLayer(Layer):
    style: Literal["boundary", "water", "land"] | None = None


class Map(Table):
    context: dict[str, Annotated[ContextLayer, BeforeValidator(as_source)]] = {}
    tiles: str | None = None
    tiles_credit: str | None = None

    @model_validator(mode="after")
    def _credit_needs_tiles(self) -> Self:
        if self.tiles is None and self.tiles_credit is not None:
            raise ValueError("tiles_credit goes with tiles, the address of a server.")
        return self
