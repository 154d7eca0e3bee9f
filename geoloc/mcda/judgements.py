"""Turn pairwise judgements, however they are written, into one checked reciprocal matrix."""

import math
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoloc.errors import InputError, some, suggest

# People type 1/8 as 0.13, whose product with 8 is 1.04.
_ROUNDING = 0.05
_BLANKS = {"", "-", "--", "–", "—", "?", "n/a", "na", "nan", "none", "null", "#n/a"}


def parse_ratio(value: Any) -> float:
    """A judgement as a number; NaN for a blank. Raises ValueError for anything else.

    >>> parse_ratio("1/4"), parse_ratio("0,5"), parse_ratio("½")
    (0.25, 0.5, 0.5)
    """
    if value is None or value is pd.NA:
        return math.nan
    if not isinstance(value, str):
        try:
            return float(value)
        except TypeError:
            raise ValueError(value) from None
    text = unicodedata.normalize("NFKC", value).strip().lstrip("'=").strip('"')
    if text.casefold() in _BLANKS:
        return math.nan
    text = re.sub(r"^0 +(?=\d+/)", "", text)  # "0 1/3" is how Excel is told it is no date
    parts = re.split("[/⁄:÷]", re.sub("[,٫]", ".", text))
    if len(parts) > 2 or "_" in text:
        raise ValueError(value)
    top, bottom = float(parts[0]), float(parts[1]) if len(parts) == 2 else 1.0
    if bottom == 0:
        raise ValueError(value)
    return top / bottom


def show_ratio(value: float) -> str:
    """A judgement as people write it.

    >>> show_ratio(1 / 3), show_ratio(2.5)
    ('1/3', '2.5')
    """
    return f"1/{1 / value:.3g}" if 0 < value < 1 else f"{value:.6g}"


def is_triple(item: Any) -> bool:
    """Whether this is one judgement, written as (first, second, value)."""
    return (
        isinstance(item, list | tuple)
        and len(item) == 3
        and all(isinstance(name, str) for name in item[:2])
        and not is_ratio(item[0])
    )


def is_ratio(value: Any) -> bool:
    """Whether this is a number, a fraction or a blank."""
    try:
        parse_ratio(value)
    except ValueError:
        return False
    return True


def as_matrix(comparisons: Any) -> pd.DataFrame:
    """One person's judgements as a reciprocal matrix, with NaN where a pair was not compared."""
    if isinstance(comparisons, Mapping):
        for pair in comparisons:
            if not (isinstance(pair, tuple) and len(pair) == 2):
                raise InputError(
                    f"{pair!r} is not a pair of criteria. Write {{('people', 'slope'): 3}} for "
                    "'people matters 3 times as much as slope'."
                )
        return from_triples([(*pair, value) for pair, value in comparisons.items()])
    if isinstance(comparisons, list | tuple) and any(map(is_triple, comparisons)):
        for item in comparisons:
            if not (isinstance(item, list | tuple) and len(item) == 3):
                raise InputError(f"Write the comparison {item!r} as [first, second, value].")
        return from_triples(comparisons)
    try:
        table = pd.DataFrame(comparisons)
    except (TypeError, ValueError):
        raise InputError("Give comparisons as a dict of pairs, a square table or a file.") from None
    if table.shape[0] != table.shape[1]:
        raise InputError(
            f"The comparison matrix has {table.shape[0]} rows and {table.shape[1]} columns. "
            "It must be square, with the criteria as its index and its columns."
        )
    if isinstance(table.index, pd.RangeIndex):
        table = table.set_axis(table.columns)
    if table.index.has_duplicates:
        raise InputError(f"The matrix lists {some(table.index[table.index.duplicated()])} twice.")
    for name in table.index.difference(table.columns, sort=False):
        raise InputError(f"Matrix row {name!r} has no column. {suggest(name, table.columns)}")
    return from_triples([(a, b, table.at[a, b]) for a in table.index for b in table.index])


def from_triples(triples: Iterable[Any]) -> pd.DataFrame:
    """Check each (first, second, value) and fill in the reciprocals."""
    names: dict[Hashable, int] = {}
    given: dict[tuple[int, int], float] = {}
    for first, second, typed in triples:
        i, j = names.setdefault(first, len(names)), names.setdefault(second, len(names))
        value = _judgement(first, second, typed)
        if math.isnan(value) or i == j:
            continue
        if abs(given.setdefault((i, j), value) / value - 1) > 1e-9:
            raise InputError(
                f"{first!r} is compared with {second!r} twice, as {show_ratio(given[i, j])} and "
                f"{show_ratio(value)}. Keep one, or give each person's judgements apart."
            )
        if abs(value * given.get((j, i), 1 / value) - 1) > _ROUNDING:
            raise InputError(
                f"The judgements are not reciprocal: {second!r} against {first!r} is "
                f"{show_ratio(given[j, i])}, so {first!r} against {second!r} must be "
                f"{show_ratio(1 / given[j, i])}, but it is {show_ratio(value)}. "
                "Correct one, or leave one out."
            )
    if not names:
        raise InputError("There are no comparisons. Compare at least two criteria.")
    matrix = np.where(np.eye(len(names)), 1.0, np.nan)
    # The larger of a pair is written last: it is the one that was not rounded.
    for (i, j), value in sorted(given.items(), key=lambda item: item[1]):
        matrix[i, j], matrix[j, i] = value, 1 / value
    index = pd.Index(list(names), tupleize_cols=False)
    return pd.DataFrame(matrix, index=index, columns=index)


def geometric_mean(matrices: Collection[pd.DataFrame]) -> pd.DataFrame:
    """A group's matrix: the geometric mean of each pair over those who judged it."""
    names = list(dict.fromkeys(name for matrix in matrices for name in matrix.index))
    logs = np.log([matrix.reindex(index=names, columns=names) for matrix in matrices])
    count = (~np.isnan(logs)).sum(axis=0)
    mean = np.where(count, np.nansum(logs, axis=0) / np.maximum(count, 1), np.nan)
    return pd.DataFrame(np.exp(mean), index=names, columns=names)


def _judgement(first: Hashable, second: Hashable, typed: Any) -> float:
    about = f"The judgement of {first!r} against {second!r}"
    try:
        value = parse_ratio(typed)
    except ValueError:
        raise InputError(f"{about} is {typed!r}. Write a number such as 3, or 1/3.") from None
    if math.isnan(value):
        return value
    if first == second and value != 1:
        raise InputError(f"{about} is {value:g}. A criterion against itself is 1.")
    if not 0.11 <= value <= 9 + 1e-9:
        hint = ""
        if 36_000 < value < 60_000:
            hint = " This looks like a fraction that Excel took for a date: type it as =1/3."
        elif value <= 0:
            hint = " For 'matters less', write a fraction such as 1/3."
        raise InputError(f"{about} is {value:g}, outside the scale of 1/9 to 9.{hint}")
    return value
