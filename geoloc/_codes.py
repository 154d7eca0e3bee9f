"""Cells that stand for something else: words for true and false, and codes for a missing value."""

import re

import numpy as np
import pandas as pd

from geoloc.errors import some, warn

_TRUE = "true yes t y ja oui si sí sì sim tak evet да بله نعم 是 wahr vrai verdadero"
_FALSE = "false no f n nein nee nej non não nao nie hayır нет خیر لا 否 falsch faux falso"
TRUTH = dict.fromkeys(_TRUE.split(), 1) | dict.fromkeys(_FALSE.split(), 0)

# Set in a frame's attrs when the user has said that every number in it is real.
ALL_REAL = "all_real"

_INTEGER_LIMITS = {2.0**bits - less for bits in (15, 16, 31, 32, 63) for less in (0, 1)}
_SMALL = (-1, -2, -3, -7, -8, -9)
_SMALL_GAP = 100  # real data often holds a small code, so the rest must be this many times larger


def as_numbers(column: pd.Series) -> np.ndarray:
    """A column as floats. Yes and no are 1 and 0, and any other text is NaN.

    >>> as_numbers(pd.Series(["Yes", "no", "1", "maybe"])).tolist()
    [1.0, 0.0, 1.0, nan]
    """
    values = np.array(pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan))
    if (worded := np.isnan(values) & column.notna().to_numpy()).any():
        words = [str(word).strip().casefold() for word in column[worded]]
        # Beside real numbers, an F or an N marks a suppressed value.
        if np.isin(values[~np.isnan(values)], (0, 1)).all():
            values[worded] = [TRUTH.get(word, np.nan) for word in words]
    return values


def _is_customary(value: float) -> bool:
    """Whether programs and census offices write this number for "no value".

    Those are runs of one digit, such as -666666666 and 99998, and the limits of number types.
    """
    size, digits = abs(value), f"{abs(value):.10g}".replace(".", "")
    if size >= 1e30 or size in _INTEGER_LIMITS or value in _SMALL:
        return True
    if value > 0:
        return size > 9_990 and bool(re.fullmatch(r"9{3,}[1-9]", digits))
    if size > 1e7:  # single precision keeps only the first digits
        return bool(re.match(r"(\d)\.\1{4}|1\.00000", f"{size:.5e}"))
    return size >= 99 and bool(re.fullmatch(r"99+[1-8]?|([6-8])\1\1|(\d)\2{3,}", digits))


def stand_ins(values: np.ndarray, *, far: float = 10) -> list[float]:
    """The customary codes that lie ``far`` times further from zero than the other values.

    >>> stand_ins(np.array([-666666666, -222222222, 0, 52_000])), stand_ins(np.array([-999, -400]))
    ([-666666666.0, -222222222.0], [])
    """
    values = np.asarray(values, float)
    found, low, high = [], -np.inf, np.inf
    while (least := values.min(where=values > low, initial=np.inf)) < 0 and _is_customary(least):
        found.append(low := float(least))
    while (most := values.max(where=values < high, initial=-np.inf)) > 0 and _is_customary(most):
        found.append(high := float(most))
    if not found or least > most:
        return [code for code in found if code < -1e6]
    smallest = values.min(where=values > 0, initial=np.inf)

    def is_apart(code: float) -> bool:
        if code in _SMALL:
            return bool(least >= 0 and _SMALL_GAP * -code <= smallest < np.inf)
        return bool(code < far * min(least, 0) or code > far * most > 0)

    return list(filter(is_apart, found))


def shown(codes: list[float]) -> str:
    """Codes as a file has them."""
    return ", ".join(f"{code:.10g}" for code in codes)


def measured(column: pd.Series, what: str, *, blank: bool = True) -> np.ndarray:
    """As `as_numbers`, with a warning of any codes for a missing value, which become NaN.

    Without ``blank`` they stay: a capacity or a price of 999999 may be meant.
    """
    values = as_numbers(column)
    if column.attrs.get(ALL_REAL):
        return values
    codes = stand_ins(values)
    if codes and blank:
        coded = np.isin(values, codes)
        values[coded] = np.nan
        warn(
            f"{what}: {coded.sum():,} values of {shown(codes)} in column {column.name!r}, far "
            "from all the others, were taken as missing. If they are real, read the file with "
            "nodata = nan (nodata_value in a study)."
        )
    negative = np.unique(values[values < 0]).tolist()
    if negative in ([-1], [-9]) and (values > 9).any():
        codes = negative
    elif blank:
        codes = []
    if codes:
        rows = column.index[np.isin(values, codes)]
        warn(
            f"{what}: column {column.name!r} holds {shown(codes)} in {len(rows):,} rows "
            f"({some(rows, 3)}), which was taken as it stands. If it means a missing value, read "
            f"the file with nodata = {codes[0]:.10g} (nodata_value in a study)."
        )
    return values
