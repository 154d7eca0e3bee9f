"""Column names and row ids."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoloc.errors import InputError, some, suggest, warn
from geoloc.io.numerals import plain_digits

# Arabic keyboards and code page 1256 spell these two Persian letters differently.
_LETTERS = str.maketrans("يىك", "ییک")


# In a frame's attrs: each column's labels, units or tags, from further header rows.
LABELS = "labels"


def fold(name: object) -> str:
    """A name without its case, spaces, hyphens and underscores."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().translate(_LETTERS)
    return re.sub(r"[\s_\-\u200c]", "", text)


def comparable(text: str) -> str:
    """Text without the differences that nobody can see."""
    return unicodedata.normalize("NFC", text).translate(_LETTERS).replace("\xa0", " ")


def find_column(frame: pd.DataFrame, name: Hashable, source: str = "The table") -> Any:
    """The column that a user means by ``name``, whatever its case and spacing.

    >>> find_column(pd.DataFrame(columns=["Total Pop"]), "total_pop")
    'Total Pop'
    """
    return find_name(frame.columns, name, source, frame.attrs.get(LABELS))


def find_name(
    names: Iterable[Any],
    name: Hashable,
    source: str,
    labels: Mapping[str, list[str]] | None = None,
) -> Any:
    """As `find_column`, given only the names."""
    names = list(names)
    if name in names:
        return name
    alike = [column for column in names if fold(column) == fold(name)]
    alike = alike or [c for c in names if fold(name) in map(fold, (labels or {}).get(c, ()))]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f"{source} has the columns {some(alike)}. Spell {name!r} as one of them.")
    spanned = [c for c in names if str(c).casefold().startswith(f"{name} ".casefold())]
    hint = f"Choose among {some(spanned, 20)}." if len(spanned) > 1 else suggest(name, names)
    raise InputError(f"{source} has no column {name!r}. {hint}")


def unused(name: str, taken: Iterable[object]) -> str:
    """``name``, or else ``name_2``, ``name_3`` and so on, whichever is free first."""
    taken = set(taken)
    options = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(option for option in options if option not in taken)


def distinct_names(names: list[str], source: str) -> list[str]:
    """Name blank headers by position, and number repeated ones."""
    result: list[str] = []
    for position, name in enumerate(names, 1):
        if not name or name in result:
            new = unused(name or f"column_{position}", [*names, *result])
            if name:
                warn(f"{source} has more than one column {name!r}; one was renamed {new!r}.")
            name = new
        result.append(name)
    return result


def as_ids(values: pd.Series) -> pd.Series:
    """Whole numbers if every id can be one without changing how it is written, else text.

    All readers share this rule, so that the same id in two files is the same label.

    >>> as_ids(pd.Series(["7", "12"])).tolist(), as_ids(pd.Series(["07", "1.10"])).tolist()
    ([7, 12], ['07', '1.10'])
    """
    if pd.api.types.is_integer_dtype(values) and not values.hasnans:
        return values
    codes, distinct = pd.factorize(values)
    labels: list[Any] = [_id_text(value) for value in distinct.tolist()]
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}|", label) for label in labels)
    labels = [(int(label) if whole else label) if label else None for label in labels]
    ids = pd.Series(np.array([*labels, None], object)[codes], values.index, name=values.name)
    return ids if ids.hasnans else ids.infer_objects()


def _id_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value).strip().replace("\xa0", " ")
    if text.isascii():
        return text
    return plain_digits(text) if text.isdecimal() else unicodedata.normalize("NFC", text)


def index_by(frame: pd.DataFrame, column: Any, source: str) -> pd.DataFrame:
    """Make a column the index. Rows with a blank or repeated id get one of their own."""
    if frame[column].dtype.name == "geometry":
        raise InputError(f"{source}: column {column!r} holds shapes. Choose another one as id.")
    ids = as_ids(frame[column])
    blank = ids.isna().to_numpy()
    repeated = ids.duplicated().to_numpy() & ~blank
    if not blank.any() and not repeated.any():
        return frame.drop(columns=column).set_axis(pd.Index(ids, name=column))
    labels = [str(label) for label in ids]
    taken = set(labels)
    counts: dict[str, int] = {}
    for at in np.flatnonzero(blank | repeated):
        stem = "no_id" if blank[at] else labels[at]
        count = counts.get(stem, 0 if blank[at] else 1) + 1
        while f"{stem}_{count}" in taken:
            count += 1
        labels[at], counts[stem] = f"{stem}_{count}", count
        taken.add(labels[at])
    kept = unused(f"{column}_original", frame.columns)
    for rows, fault in ((repeated, "repeat an earlier"), (blank, "have no")):
        if rows.any():
            warn(
                f"{source}: {rows.sum():,} rows {fault} {column!r}. They were kept as "
                f"{some(np.array(labels, object)[rows], 3)}; column {kept!r} has the ids as given."
            )
    return frame.rename(columns={column: kept}).set_axis(pd.Index(labels, name=column))
