"""Find the columns of a road layer, by the user's options or by their customary names."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoloc import io
from geoloc.errors import InputError, suggest, warn
from geoloc.io.columns import fold

Pair: TypeAlias = str | tuple[str, str] | list[str]
Coded: TypeAlias = str | Mapping[str, Mapping[Any, str]]

_FIRST = "forward|from|frm|fwd|fr|ft|f|ab|start|begin"  # the longest first
_SECOND = "backward|bwd|ba|tf|to|t|end"


def words(column: pd.Series) -> pd.Series:
    """Cells as text in lower case. A blank is empty, and 1.0 is "1"."""
    text = column.astype(str).str.strip().str.lower().str.removesuffix(".0")
    return text.mask(column.isna(), "")


def distinct_tags(tags: pd.DataFrame) -> tuple[np.ndarray, list[dict[str, str]]]:
    """The number of each row's set of tags, and those sets."""
    kinds = tags.groupby(list(tags), sort=False).ngroup().to_numpy()
    rows: Any = tags.drop_duplicates().to_dict("records")
    return kinds, [{key: value for key, value in row.items() if value} for row in rows]


@dataclass
class Fields:
    """A road layer, and the columns that have been put to use."""

    layer: pd.DataFrame
    name: str
    used: set[Any] = field(default_factory=set)

    def like(self, pattern: str) -> list[Any]:
        """The unused columns whose whole folded name fits, and that are not all blank."""
        fitting = (c for c in self.layer if re.fullmatch(pattern, fold(c)) and c not in self.used)
        return [column for column in fitting if self.layer[column].notna().any()]

    def first(self, *names: str) -> pd.Series | None:
        """The first of these columns that the layer has, in any case."""
        own = {str(column).strip().lower(): column for column in self.layer}
        return next((self.take(own[name]) for name in names if name in own), None)

    def take(self, column: Any) -> pd.Series:
        self.used.add(found := io.find_column(self.layer, column, self.name))
        return self.layer[found]

    def pair_like(self, stem: str) -> list[Any] | None:
        """Two columns such as FT_MINUTES and TF_MINUTES, for the two directions or ends."""
        for shape in ("(?:{})({})", "({1})(?:{0})"):
            first, second = (
                {m[1]: c for c in self.like(it) if (m := re.fullmatch(it, fold(c)))}
                for it in (shape.format(side, stem) for side in (_FIRST, _SECOND))
            )
            for name in first:
                if name in second:
                    return [first[name], second[name]]
        return None

    def pair(self, option: str, given: Pair) -> list[pd.Series]:
        """The column that an option names, twice, or its two columns."""
        names = [given] * 2 if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or len(names) != 2:
            raise InputError(f"{option} must name one column or two, not {given!r}.")
        return list(map(self.take, names))

    def coded(
        self, option: str, given: Coded, meanings: Iterable[str]
    ) -> tuple[pd.Series, dict[str, str]]:
        """The column that an option names, and what the user says that its codes mean."""
        if isinstance(given, str):
            return self.take(given), {}
        tables = list(given.items()) if isinstance(given, Mapping) else []
        if len(tables) != 1 or not isinstance(tables[0][1], Mapping):
            raise InputError(
                f'{option} must be a column, or {{"column": {{code: meaning}}}}, not {given!r}.'
            )
        column, codes = tables[0]
        said = words(pd.Series(list(codes.values()), dtype=object))
        for meaning in said[~said.isin(list(meanings))]:
            raise InputError(f"{option}: {meaning!r} is unknown. {suggest(meaning, meanings)}")
        keys = words(pd.Series(list(codes), dtype=object))
        return self.take(column), dict(zip(keys, said, strict=True))

    def taken_for(self, what: str, option: str, *columns: Any) -> None:
        named = " and ".join(map(repr, columns))
        warn(f"{self.name}: {what} were read from {named}. If that is wrong, set {option}=False.")

    def unused(self, what: str, option: str, *columns: Any, more: str = "") -> None:
        quoted = ", ".join(f'"{column}"' for column in columns)
        warn(
            f"{self.name}: {' and '.join(map(repr, columns))} may hold {what}, and went unused. To "
            f"use that, set {option}={quoted if len(columns) == 1 else f'[{quoted}]'}{more}."
        )
