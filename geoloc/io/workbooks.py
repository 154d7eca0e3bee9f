"""The values on one sheet of an Excel or OpenDocument workbook, and its merged cells."""

import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from geoloc._memory import require
from geoloc.errors import InputError, warn
from geoloc.io.markup import parse_xml, xml_text
from geoloc.io.sources import choose_layer, head

Rows = list[list[tuple[Any, str]]]  # the value and number format of each cell
_SAMPLE = 200
_EMPTY = (None, "")


class Merge(NamedTuple):
    """Cells that show as one. Rows count from 1 and columns from 0; both ends are included."""

    top: int
    bottom: int
    left: int
    right: int


def is_workbook(path: Path) -> bool:
    """Its first bytes tell a workbook from text, whatever its suffix."""
    return path.is_file() and head(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(path: Path, layer: str | None) -> tuple[Rows, list[Merge]]:
    """The sheet named, or else the only one with a table."""
    try:
        if not head(path).startswith(b"PK"):
            return _xls(path, layer)
        require(150.0 * path.stat().st_size, f"Reading {path.name}", "Save the sheet as CSV.")
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            if "content.xml" in archive.namelist():
                return _ods(archive, layer, path.name)
            return _xlsx(path, layer)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(
            f"Cannot read {path.name} as an Excel workbook ({error}). Save it again as .xlsx or "
            "CSV, without a password."
        ) from None


def _xlsx(path: Path, layer: str | None) -> tuple[Rows, list[Merge]]:
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    def load(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # some programs record a wrong size
        return [[(c.value, c.number_format or "") for c in row] for row in sheet.iter_rows()]

    def width(sheet: Any) -> int:
        rows = sheet.iter_rows(max_row=_SAMPLE, values_only=True)
        return max((sum(value is not None for value in row) for row in rows), default=0)

    raw = path.read_bytes()
    reader = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True)
    reader.read()
    sheets = reader.wb.worksheets
    widths = {s.title: width(s) if s.sheet_state == "visible" else 0 for s in sheets}
    title = _choose_sheet(widths, layer, path.name)
    rows = load(reader.wb[title])
    if any(value is None and style for row in rows for value, style in row):
        # A formula that no spreadsheet has computed has no value; show it rather than a blank.
        typed = load(load_workbook(io.BytesIO(raw), read_only=True)[title])
        for row, formulas in zip(rows, typed, strict=True):
            for i, (formula, style) in enumerate(formulas):
                if row[i][0] is None and isinstance(formula, str) and '""' not in formula:
                    row[i] = (formula, style)
    # The streaming reader, which alone copes with a large sheet, passes over the merged ranges.
    part = next(link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title)
    ranges = re.findall(rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""", reader.archive.read(part))
    boxes = (range_boundaries(cells.decode()) for cells in ranges)
    return rows, [Merge(top, bottom, left - 1, right - 1) for left, top, right, bottom in boxes]


def _xls(path: Path, layer: str | None) -> tuple[Rows, list[Merge]]:
    import xlrd

    book = xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO())

    def content(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode), ""
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value), ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value], ""
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return cell.value, style.format_str if style else ""

    widths = {sheet.name: 0 if sheet.visibility else sheet.ncols for sheet in book.sheets()}
    sheet = book.sheet_by_name(_choose_sheet(widths, layer, path.name))
    merges = [Merge(top + 1, end, left, stop - 1) for top, end, left, stop in sheet.merged_cells]
    return [[content(cell) for cell in row] for row in sheet.get_rows()], merges


def _ods(archive: zipfile.ZipFile, layer: str | None, name: str) -> tuple[Rows, list[Merge]]:
    """GDAL reads this format too, but loses merged cells and the zeros in front of a code."""
    require(32.0 * archive.getinfo("content.xml").file_size, f"Reading {name}", "Save it as CSV.")
    book = parse_xml(xml_text(archive.read("content.xml"), name), name)
    unseen = "table-properties[@display='false']"
    hidden = {style.get("name") for style in book.iter("style") if style.findall(unseen)}
    tables = {table.get("name", ""): table for table in book.iterfind("body/spreadsheet/table")}
    sheets = {title: _ods_cells(table, name) for title, table in tables.items()}
    widths = {
        title: max((len(row) - row.count(_EMPTY) for row in rows[:_SAMPLE]), default=0)
        * (tables[title].get("style-name", "") not in hidden)
        for title, (rows, _) in sheets.items()
    }
    return sheets[_choose_sheet(widths, layer, name)]


def _ods_cells(table: Element, name: str) -> tuple[Rows, list[Merge]]:
    """A run of like cells or rows is stored once, and the blank ones reach the sheet's edge."""
    rows: Rows = []
    merges, top = [], 0
    for row in table.iter("table-row"):
        cells: list[tuple[Any, str]] = []
        left, times = 0, int(row.get("number-rows-repeated", 1))
        for cell in row:
            count = int(cell.get("number-columns-repeated", 1))
            if cell.tag == "table-cell" and (content := _ods_value(cell)) != _EMPTY:
                require(
                    200.0 * (top + times) * (left + count), f"Reading {name}", "Save it as CSV."
                )
                cells += [_EMPTY] * (left - len(cells)) + [content] * count
                down, across = (
                    int(cell.get(f"number-{x}-spanned", 1)) for x in ("rows", "columns")
                )
                if down * across > 1:
                    merges.append(Merge(top + 1, top + down, left, left + across - 1))
            left += count
        if cells:
            rows += [[] for _ in range(top - len(rows))] + [list(cells) for _ in range(times)]
        top += times
    return rows, merges


def _ods_value(cell: Element) -> tuple[Any, str]:
    for space in (*cell.iter("s"), *cell.iter("line-break"), *cell.iter("tab")):
        space.text = " "
    text = "\n".join("".join(line.itertext()) for line in cell.iterfind("p"))
    kind = cell.get("value-type")
    if kind in ("float", "percentage", "currency") and not text.startswith(("#", "Err:")):
        return float(cell.attrib["value"]), "0" * len(text) if text.isdecimal() else ""
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib["date-value"]), ""
    if kind == "boolean":
        return cell.get("boolean-value") == "true", ""
    return text or None, ""


def _choose_sheet(widths: dict[str, int], layer: str | None, name: str) -> str:
    """The sheet named, or the only one with a table. Hidden and empty sheets have width 0."""
    if layer is not None:
        return choose_layer(list(widths), layer, name, "sheet")
    used = [sheet for sheet, width in widths.items() if width]
    sheet = choose_layer(
        [sheet for sheet in used if widths[sheet] > 1] or used, None, name, "sheet"
    )
    if len(used) > 1:
        warn(f"{name}: sheet {sheet!r} was read, as the others look like notes. If not, set layer.")
    return sheet
