"""The cells of a CSV file or a worksheet, as text, before anything is made of them."""

import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoloc._memory import require
from geoloc.errors import InputError, some, warn
from geoloc.io.sources import locate
from geoloc.io.storage import PathLike
from geoloc.io.text import read_text
from geoloc.io.workbooks import Merge, Rows, is_workbook, read_sheet

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".psv", *WORKBOOK_SUFFIXES)
_BLANKS = " \t\r\n\xa0\u202f\u3000\ufeff\u200b\u200e\u200f\u202a\u202b\u202c\x1a"
_SAMPLE = 200


@dataclass(frozen=True)
class Cells:
    """Trimmed text, indexed by row number from 1. Blank cells are ``""``."""

    name: str
    text: pd.DataFrame
    delimiter: str | None = None
    # For a worksheet, the cells stored as numbers: their decimal point is not in doubt.
    exact: pd.DataFrame | None = None
    merges: tuple[Merge, ...] = ()

    def spread(self, merges: Iterable[Merge]) -> "Cells":
        """Give the value of each of these merged ranges to all its cells."""
        if self.exact is None or not (merges := list(merges)):
            return self
        frames = self.text, self.exact
        grids = [frame.to_numpy(copy=True) for frame in frames]
        for grid in grids:
            for top, bottom, left, right in merges:
                grid[top - 1 : bottom, left : right + 1] = grid[top - 1, left]
        text, exact = (pd.DataFrame(grid, self.text.index) for grid in grids)
        return replace(self, text=text.astype(str), exact=exact)


def read_cells(
    path: PathLike,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> list[list[str]]:
    """The rows of a CSV file or worksheet as typed, all of one length, blank rows included.

    Excel turns a typed 1/3 into a date; such a date comes back as ``"1/3"``. A cell that is merged
    downwards is repeated in each of its rows.
    """
    cells = load_cells(locate(path), layer, encoding, delimiter, fractions=True)
    text = cells.spread(merge._replace(right=merge.left) for merge in cells.merges).text
    rows, columns = np.nonzero((text != "").to_numpy())
    return text.iloc[: rows.max() + 1, : columns.max() + 1].to_numpy().tolist()


def load_cells(
    path: Path,
    layer: str | None,
    encoding: str | None,
    delimiter: str | None,
    *,
    fractions: bool = False,
) -> Cells:
    """Read a table file."""
    if is_workbook(path):
        cells = _worksheet(path, layer, fractions)
    elif layer is not None:
        raise InputError(f"{path.name} is a text table and has no sheets. Remove layer.")
    else:
        cells = _delimited(path, encoding, delimiter)
    if not any((cells.text[column] != "").any() for column in cells.text):
        raise InputError(f"{cells.name} has nothing in it. Check that it is the right file.")
    return cells


def _delimited(path: Path, encoding: str | None, delimiter: str | None) -> Cells:
    name = path.name
    text = read_text(path, encoding=encoding).rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} has a zero byte in line {line}, so it is damaged or not text. Save it again "
            "as CSV or .xlsx."
        )
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text[:200].lower()):
        raise InputError(f"{name} is a web page or XML, not a table. Save it as CSV or .xlsx.")
    if text[:6].lower() == "!table":
        raise InputError(f"{name} is a MapInfo file, which is not read. Export it as a GeoPackage.")
    require(8.0 * len(text), f"Reading {name}", "Cut it down to the study area.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # Excel's own hint
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if not text.strip():
        return Cells(name, pd.DataFrame())
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _sniff(text)
    if len(delimiter) != 1 or delimiter in '"\n':
        raise InputError(f'delimiter must be one character or "tab", not {delimiter!r}.')
    width = max(map(len, _first_rows(text, delimiter)), default=1)
    for _ in range(5):
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=delimiter,
                header=None,
                names=range(max(width, 1)),
                dtype=str,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=delimiter != "\t",
            )
        except pd.errors.ParserError as error:
            problem = str(error)
            if wider := re.search(r"saw (\d+)", problem):
                width = int(wider[1])
                continue
            if opened := re.search(r"inside string starting at row (\d+)", problem):
                problem = f"a quotation mark in row {int(opened[1]) + 1} is never closed"
            break
        frame.index += 1
        return Cells(name, frame.fillna("").apply(lambda c: c.str.strip(_BLANKS)), delimiter)
    raise InputError(f"Cannot read {name}: {problem.strip()}. Mend that row, or set delimiter.")


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))  # WKT cells are long
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    return list(islice(rows, _SAMPLE))


def _sniff(text: str) -> str:
    """The delimiter that cuts the most rows alike. Commas lose ties: they may be decimal marks."""

    def regularity(delimiter: str) -> float:
        rows = [row for row in _first_rows(text, delimiter) if "".join(row).strip()]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0) / max(len(rows), 1)

    scores = {delimiter: regularity(delimiter) for delimiter in "\t;|؛,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] >= 0.3:
        return best
    return " " if regularity(" ") == 1 else ","


def _worksheet(path: Path, layer: str | None, fractions: bool) -> Cells:
    rows, merges = read_sheet(path, layer)
    if fractions:
        rows = _undo_dates(rows, path.name)
    width = max(map(len, rows), default=0)
    rows = [row + [(None, "")] * (width - len(row)) for row in rows]
    text = pd.DataFrame([[_shown(*cell) for cell in row] for row in rows], dtype=object)
    exact = pd.DataFrame([[type(value) in (int, float) for value, _ in row] for row in rows])
    text.index = exact.index = pd.RangeIndex(1, len(rows) + 1)
    inside = (m for m in merges if m.top <= len(rows) and m.left < width)
    used = tuple(m for m in inside if text.iat[m.top - 1, m.left])
    return Cells(path.name, text.astype(str), exact=exact, merges=used)


def _undo_dates(rows: Rows, name: str) -> Rows:
    undone = []
    for row in rows:
        for i, (value, _) in enumerate(row):
            if isinstance(value, datetime.date) and 1 in (value.day, value.month):
                row[i] = (f"1/{max(value.day, value.month)}", "")
                undone.append(row[i][0])
    if undone:
        warn(
            f"{name}: Excel had turned {len(undone)} cells into dates. They were read as the "
            f"fractions {some(undone)}; format the cells as text to keep what you type."
        )
    return rows


def _shown(value: Any, style: str) -> str:
    """A cell as text, with the zeros that its number format shows."""
    if value is None:
        return ""
    if type(value) in (int, float):
        if zeros := re.fullmatch(r"(0+)(?:\.(0+))?", style):
            places = len(zeros[2] or "")
            padded = f"{value:0{len(style)}.{places}f}"
            if float(padded) == value:
                return padded
        return str(int(value)) if float(value).is_integer() and abs(value) < 1e16 else repr(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip(_BLANKS)
