"""The values of a filled-in dialog, as a study file takes them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from qgis.core import QgsProcessingException

from .copies import Copies


class Form:
    """A parameter that is not set reads as None."""

    def __init__(
        self, algorithm: Any, values: dict[str, Any], context: Any, feedback: Any, draft: Path
    ) -> None:
        self._algorithm, self._values, self._context = algorithm, values, context
        self.feedback, self.copies = feedback, Copies(draft, context, feedback)

    def get(self, kind: str, name: str) -> Any:
        """By one of QGIS's ``parameterAs…`` methods."""
        return getattr(self._algorithm, f"parameterAs{kind}")(self._values, name, self._context)

    def label(self, name: str) -> str:
        return f"“{self._algorithm.parameterDefinition(name).description()}”"

    def refuse(self, message: str, *names: str) -> NoReturn:
        """Stop, with the labels of these parameters in the message's braces."""
        raise QgsProcessingException(message.format(*map(self.label, names)))

    def has(self, name: str) -> bool:
        value: Any = self._values.get(name)
        if hasattr(value, "isNull") and value.isNull():
            return False
        if hasattr(value, "propertyType"):  # an expression, which may give nothing
            return bool(self.get("String", name))
        if isinstance(value, list):  # a table that was opened and left has a blank row
            return any(map(_cell, value))
        return value is not None and value != ""

    def at_most_one(self, *names: str) -> None:
        if len(given := [name for name in names if self.has(name)]) > 1:
            self.refuse("Give {} or {}, but not both.", *given[:2])

    def needs(self, condition: Any, reason: str, names: Iterable[str], *others: str) -> None:
        """Unless the condition holds, these would have no effect, so they must not be set."""
        for name in names if not condition else ():
            if self.has(name):
                self.refuse(f"{{}} {reason}", name, *others)

    def number(self, name: str) -> float | None:
        if not self.has(name) and self._algorithm.parameterDefinition(name).defaultValue() is None:
            return None
        value = float(self.get("Double", name))
        return int(value) if value.is_integer() else value

    def text(self, name: str) -> str | None:
        value = self.get("String", name)
        return value if value.strip() else None

    def file(self, name: str) -> str | None:
        """In full, since the study is saved elsewhere."""
        return Path(self.get("File", name)).absolute().as_posix() if self.has(name) else None

    def choice(self, name: str, options: dict[Any, str]) -> Any:
        return list(options)[self.get("Enum", name)]

    def rows(self, name: str) -> list[list[str]]:
        """The rows of a table that are not blank, as text."""
        width = len(self._algorithm.parameterDefinition(name).headers())
        cells = [_cell(value) for value in self.get("Matrix", name)] if self.has(name) else []
        rows = [cells[at : at + width] for at in range(0, len(cells), width)]
        for row in (rows := [row for row in rows if any(row)]):
            if len(row) < width or not all(row):
                raise QgsProcessingException(
                    f"{self.label(name)} has a row with a blank cell: {', '.join(row)}. Fill it in."
                )
        return rows

    def typed_number(self, text: str, name: str) -> float:
        """A number in a table, with a decimal point or a decimal comma."""
        try:
            return float(text.replace(",", "."))
        except ValueError:
            message = f"{self.label(name)} has {text!r} where a number is needed."
            raise QgsProcessingException(message) from None

    def layer(self, name: str, ids: str | None = None) -> dict[str, Any] | None:
        """A source for the features as QGIS shows them. See `Copies.features` for ``ids``."""
        if not self.has(name):
            return None
        if (features := self.get("Source", name)) is None:
            raise QgsProcessingException(self._algorithm.invalidSourceError(self._values, name))
        return self.copies.features(features, ids)

    def raster(self, name: str) -> dict[str, Any] | None:
        if not self.has(name):
            return None
        if (layer := self.get("RasterLayer", name)) is None:
            raise QgsProcessingException(self._algorithm.invalidRasterError(self._values, name))
        return self.copies.raster(layer)


def _cell(value: Any) -> str:
    if value is None or (hasattr(value, "isNull") and value.isNull()):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip()
