"""What every table of a study file shares, and the keys of a source."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def listed(value: Any) -> Any:
    """One value stands for a list of one."""
    return value if isinstance(value, list) else [value]


def as_source(value: Any) -> Any:
    """A bare path stands for a source."""
    return {"path": value} if isinstance(value, str) else value


def as_tables(value: Any) -> Any:
    """``[[a]]``, ``[a]`` and ``[a.name]`` all give a list of tables."""
    if isinstance(value, dict) and all(isinstance(item, dict) for item in value.values()):
        return list(value.values())
    return listed(value)


Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0)]
Seed = Annotated[int, Field(ge=0)]
Names = Annotated[list[str], BeforeValidator(listed)]


class Table(BaseModel):
    """A TOML table. A key that is left out is None, and the function's own default holds."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def given(self, *keys: str) -> dict[str, Any]:
        """These keys, where they have a value."""
        return {key: getattr(self, key) for key in keys if getattr(self, key, None) is not None}

    def beyond(self, parent: type["Table"], *others: str) -> dict[str, Any]:
        """The given keys that are neither the parent's nor among the others."""
        keys = type(self).model_fields
        return self.given(*(key for key in keys if key not in (*parent.model_fields, *others)))


class File(Table):
    path: str | None = None
    layer: str | None = None
    encoding: str | None = None

    @model_validator(mode="after")
    def _options_need_a_path(self) -> Self:
        keys = self.given("layer", "encoding", "where", "tags", "id", "x", "y")
        if keys and self.path is None:
            raise ValueError(f"{next(iter(keys))} is set, but path is missing.")
        return self


class Sheet(File):
    where: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    nodata_value: float | str | list[float | str] | None = None


class Source(Sheet):
    tags: dict[str, Any] | None = None
    id: str | None = None
    crs: str | int | None = None
    x: str | None = None
    y: str | None = None


class RasterFile(File):
    path: str
    band: int | str | None = None
    crs: str | int | None = None
    nodata_value: float | None = None
    unit: str | None = None


class Layer(Source):
    path: str


class LayerOrRaster(Layer):
    band: int | str | None = None
    unit: str | None = None


OptionalLayer = Annotated[Layer | None, BeforeValidator(as_source)]
OptionalRaster = Annotated[RasterFile | None, BeforeValidator(as_source)]
