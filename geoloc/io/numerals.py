"""Read numbers as people write them, and leave codes as text."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geoloc.errors import InputError, some, warn

_PLAIN = str.maketrans(
    "۰۱۲۳۴۵۶۷۸۹٠١٢٣٤٥٦٧٨٩０１２３４５６７８９．，－−–\xa0\u202f\u2009’٬",
    "012345678901234567890123456789.,---   ''",
    "\u200e\u200f\u061c",
)
_NO_VALUE = frozenset(
    ["", "n/a", "na", "n.a.", "n.a", "#n/a", "#na", "nan", "null", "none", "<na>", "<null>", "\\n",
     "nd", "n.d.", "n/d", "s/d", "-", "--", "—", ".", "..", "...", "…", "?", "missing", "unknown",
     "#div/0!", "#value!", "#ref!", "#num!"]
)  # fmt: skip
# What census offices and routers write in place of a number. Elsewhere these may be data.
_WITHHELD = frozenset(
    ["x", "c", "d", "f", "n", "s", "z", "(x)", "(c)", "(d)", "(l)", "(s)", "(z)", "(na)", "[x]",
     "[c]", "[u]", "[w]", "[z]", "*", "**", "***", "****", "*****", ":", ": c", ":c", "/", "..c",
     "..s", "np", "n.p.", "ns", "k.a.", "suppressed", "confidential", "secret", "withheld",
     "no data", "nodata", "not available", "not applicable", "no route", "unreachable",
     "zero_results", "not_found"]
)  # fmt: skip
_DEGREES = re.compile("lon|long|lng|lat|longitude?|latitude?", re.IGNORECASE)
_CURRENCY = r"(?:R\$|US\$|[$€£¥₹]|USD|EUR|GBP)"
_NEGATED = r"^(?:\((\d[\d., ']*)\)|(\d[\d., ']*)-)$"


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    number = rf"(?:{whole})(?:[{decimal}٫]\d*)?|[{decimal}٫]\d+"
    return rf"^[-+]?(?:(?:{number})(?:e[-+]?\d+)?|inf|infinity)$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def plain_digits(text: str) -> str:
    """Persian, Arabic and full-width digits as ASCII.

    >>> plain_digits("۱۲٣")
    '123'
    """
    return text.translate(_PLAIN)


def is_no_value(cell: str) -> bool:
    """Whether a cell among numbers says that there is none."""
    return cell.lower() in _NO_VALUE or cell.lower() in _WITHHELD


def _is_among(text: pa.Array, words: frozenset[str]) -> np.ndarray:
    return pc.is_in(text, pa.array(words, text.type)).to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


@dataclass
class Numerals:
    """One column of text, and which of its cells are numbers under each decimal mark."""

    typed: pd.Series
    text: pa.Array
    missing: np.ndarray
    exact: np.ndarray
    fits: dict[str, np.ndarray]
    currency: str | None
    negated: np.ndarray  # written as (12) or 12-

    @classmethod
    def scan(cls, typed: pd.Series, exact: np.ndarray | None = None) -> "Numerals":
        text = pa.array(typed, pa.large_string(), from_pandas=True).fill_null("")
        if isinstance(text, pa.ChunkedArray):
            text = text.combine_chunks()
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            text = pa.array([plain_digits(cell) for cell in text.to_pylist()], pa.large_string())
        signs = set()
        if _matches(text, _CURRENCY).any():
            signs = set(re.findall(_CURRENCY, " ".join(text.unique().to_pylist())))
        if len(signs) == 1:
            text = pc.replace_substring_regex(text, f" ?{_CURRENCY} ?", "")
        text = pc.ascii_lower(text)
        negated = _matches(text, _NEGATED)
        # A column of nothing but (1), (2) holds footnotes, and one with -5 has no need of (5).
        if negated.any() and _matches(text, r"^\d|\d[.,]\d").any() > _matches(text, r"^-\d").any():
            text = pc.replace_substring_regex(text, _NEGATED, r"-\1\2")
        else:
            negated = np.zeros(len(text), bool)
        missing, withheld = _is_among(text, _NO_VALUE), _is_among(text, _WITHHELD)
        if withheld.any() and _matches(text, r"^-?\d").any():
            missing = missing | withheld
        exact = np.zeros(len(text), bool) if exact is None else exact
        fits = {mark: _matches(text, rule) | missing | exact for mark, rule in _PATTERNS.items()}
        currency = signs.pop() if len(signs) == 1 else None
        return cls(typed, text, missing, exact, fits, currency, negated)

    @property
    def marks(self) -> list[str]:
        """The decimal marks under which every cell is a number or missing."""
        return [mark for mark, fits in self.fits.items() if fits.all()]

    @property
    def is_code(self) -> bool:
        """Whether a number would lose leading zeros, excess digits or a phone number's plus."""
        return bool(_matches(self.text, r"^0\d|^\d{16,}$|^\+[\d ]{9,}$").any())

    def first_doubtful(self) -> int | None:
        """The position of a cell such as 1.234, whose value depends on the decimal mark."""
        doubtful = _matches(self.text, "[.,]") & ~self.missing & ~self.exact
        return int(doubtful.argmax()) if doubtful.any() else None

    def first_misfit(self) -> int:
        """The position of a cell that is no number, under the mark that suits the most."""
        return int(max(self.fits.values(), key=np.sum).argmin())

    @property
    def mostly_numbers(self) -> bool:
        """Whether the column seems meant for numbers, though a few cells may not be."""
        misfits = min((~fits).sum() for fits in self.fits.values())
        return bool(4 * misfits <= (~self.missing).sum())

    def values(self, mark: str) -> np.ndarray:
        """The numbers: integers when all are written as such, else floats with NaN."""
        text = self.text
        if _matches(text, "[, '٫+]" if mark == "." else "[,. '٫+]").any():
            bare = pc.replace_substring_regex(
                text, "^\\+|[ ',]" if mark == "." else "^\\+|[ '.]", ""
            )
            text = pc.if_else(self.exact, text, pc.replace_substring_regex(bare, "[,٫]", "."))
        if not self.missing.any() and _matches(text, r"^-?\d{1,18}$").all():
            return text.cast(pa.int64()).to_numpy().copy()
        return np.array(pc.if_else(self.missing, None, text).cast(pa.float64()), float)


def glance(column: pd.Series) -> pd.Series:
    """Enough of a column to tell that it is text, which spares it a full scan."""
    top = column.head(50)
    return top[~top.str.lower().isin(_WITHHELD)]


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')


def to_numbers(
    columns: Mapping[str, Numerals], file: str, decimal: str | None, delimiter: str | None
) -> dict[str, np.ndarray]:
    """Convert the columns that hold only numbers; the others are left out of the result.

    A column's own values settle its decimal mark. Failing that, the other columns do, and then
    a comma as the delimiter.
    """
    shown = {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    numbers, gaps = {}, {}
    for label, column in columns.items():
        marks, doubtful = column.marks, column.first_doubtful()
        if not marks:
            if column.mostly_numbers:
                at = column.first_misfit()
                warn(
                    f"{file}: column {label!r} was left as text, because of "
                    f"{column.typed.iloc[at][:40]!r} in row {column.typed.index[at]}."
                )
            continue
        if len(marks) == 1 or doubtful is None:
            numbers[label] = column.values(marks[0])
        elif decimal is not None:
            numbers[label] = column.values(decimal)
        else:
            numbers[label] = _settle(column, doubtful, label, file, shown, delimiter)
        if column.currency:
            warn(f"{file}: the sign {column.currency} was dropped from column {label!r}.")
        if len(negated := column.typed[column.negated]):
            warn(
                f"{file}: {len(negated):,} cells of column {label!r}, such as "
                f"{negated.iloc[0]!r}, were read as negative numbers."
            )
        if len(words := column.typed[column.missing & (column.typed != "").to_numpy()]):
            gaps[label] = words
    if gaps:
        words = pd.concat(gaps.values())
        warn(
            f"{file}: {len(words):,} cells such as {words.iloc[0]!r} (row {words.index[0]}) were "
            f"read as missing, in {some(gaps)}."
        )
    return numbers


def numbers_in_text(frame: pd.DataFrame, file: str, decimal: str | None) -> dict[str, np.ndarray]:
    """Convert the text fields of a layer that hold numbers such as ``1 250,5``, or ``n/a`` too.

    A field of plain numerals may be codes, and stays text unless ``decimal`` is given: whatever
    needs numbers can read it as it is.
    """
    numbers: dict[str, np.ndarray] = {}
    for label, column in frame.items():
        if pd.api.types.infer_dtype(column) != "string":
            continue
        if not Numerals.scan(glance(column.dropna()).str.strip()).marks:
            continue
        scan = Numerals.scan(column.fillna("").str.strip())
        if not scan.marks or scan.is_code or scan.missing.all():
            continue
        doubtful = scan.first_doubtful()
        if len(scan.marks) > 1 and doubtful is not None and decimal is None:
            warn(
                f"{file}: column {label!r} is text such as {scan.typed.iloc[doubtful]!r}, whose "
                'mark may set off decimals or thousands. If it is used, set decimal = "." or ",".'
            )
            continue
        odd = column.notna() & pd.to_numeric(scan.typed, errors="coerce").isna()
        if odd.any() or (doubtful is not None and decimal is not None):
            warn(f"{file}: column {label!r} is stored as text, and was read as numbers.")
            numbers |= to_numbers({label: scan}, file, decimal, None)
    return numbers


def _settle(
    column: Numerals, at: int, label: str, file: str, shown: set[str], delimiter: str | None
) -> np.ndarray:
    cell = column.typed.iloc[at]
    found = f"{file}, column {label!r}, row {column.typed.index[at]}: {cell!r}"
    if _DEGREES.fullmatch(label):
        mark, reason = "," if "," in cell else ".", "the range of degrees"
    elif len(shown) == 1:
        mark, reason = next(iter(shown)), "the other numbers in the file"
    elif delimiter == ",":
        mark, reason = ".", "the commas between columns"
    else:
        readings = [f"{column.values(mark)[at]:g}" for mark in ".,"]
        raise InputError(
            f'{found} could be {readings[0]} or {readings[1]}. Set decimal = "." for the '
            'first, or decimal = "," for the second.'
        )
    values = column.values(mark)
    if not (delimiter == "," and mark == "." and "," not in cell):  # that is plain CSV
        warn(f"{found} was read as {values[at]:g}, going by {reason}. If wrong, set decimal.")
    return values


def require_numbers(column: Numerals, label: str, file: str) -> None:
    """Stop at the first cell that keeps a column from being numbers."""
    if not column.marks:
        at = column.first_misfit()
        raise InputError(
            f"{file}, column {label!r}, row {column.typed.index[at]}: {column.typed.iloc[at]!r} "
            "is not a number like the others. Correct it, or leave the cell blank."
        )
