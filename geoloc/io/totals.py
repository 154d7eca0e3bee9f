"""Tell the rows and columns of totals from those of data, by their names and their arithmetic."""

import re

import numpy as np
import pandas as pd

from geoloc.errors import some, warn
from geoloc.io.numerals import Numerals
from geoloc.io.where import mentions

_WORD = (
    "(?:sub-?|grand |row |column |overall )?totals?(?: general| geral| général)?"
    "|totale(?: complessivo| generale)?|sum|summe|zwischensumme|(?:ins)?gesamt(?:ergebnis|summe)?"
    "|(?:eind)?totaal|totalt|yhteensä|celkem|spolu|razem|ogółem|suma końcowa|(?:genel )?toplam"
    "|összesen|(?:общий )?итого?|всего|合计|总计|小计|合計|総計|總計|小計|합계|총계|jumlah"
    "|جمع(?: کل)?|(?:ال)?مجموع|الإجمالي"
)
_TOTAL = re.compile(f"(?:{_WORD}):?", re.IGNORECASE)
_OF_GROUP = re.compile(f".+ (?:{_WORD}):?|(?:{_WORD})[ ,:(].+", re.IGNORECASE)
_MARGIN = re.compile(
    f"(?:.+ )?(?:{_WORD}):?|all|average|avg|mean|median|min|max|minimum|maximum", re.IGNORECASE
)
_LABEL_COLUMNS = 3  # a total is named in one of the first few columns
_ROUNDING = 0.005


def without_total_rows(body: pd.DataFrame, names: list[str], where: str, file: str) -> pd.DataFrame:
    """Rows of text, less the totals and subtotals. One that ``where`` asks about is data."""
    labels, column = np.full(len(body), "", object), np.zeros(len(body), int)
    for k in reversed(range(min(_LABEL_COLUMNS, body.shape[1]))):
        cells = body.iloc[:, k]
        named = [
            c for c in cells.unique().tolist() if _TOTAL.fullmatch(c) or _OF_GROUP.fullmatch(c)
        ]
        found = cells.isin([label for label in named if not mentions(where, label)]).to_numpy()
        labels[found], column[found] = cells[found], k
    marked = labels != ""
    if not marked.any() or (~marked).sum() < 2:
        return body
    rows, filled = np.flatnonzero(marked), (body != "").to_numpy()
    plain = np.array([bool(_TOTAL.fullmatch(label)) for label in labels[rows]])
    leads = filled[rows].argmax(axis=1) == column[rows]
    gapped = (~filled[rows] & filled[~marked].all(axis=0)).any(axis=1)
    # A full row with "Total" further along may be a category, such as both sexes.
    sure = _add_up(body, marked) & (leads | gapped)
    sure |= plain & (gapped | (leads & (rows == len(body) - 1)))
    if sure.any():
        what = "was left out as a row" if sure.sum() == 1 else "were left out as rows"
        warn(
            f"{file}: row {some(body.index[rows[sure]])}, {some(labels[rows[sure]], 3)}, {what} of "
            "totals."
        )
    if len(doubtful := [row for row in rows[~sure] if not mentions(where, names[column[row]])]):
        warn(
            f"{file}: row {some(body.index[doubtful])}, {some(dict.fromkeys(labels[doubtful]), 3)}"
            ", was kept as data. If it is a total of other rows, leave it out with where."
        )
    return body.drop(body.index[rows[sure]])


def _add_up(body: pd.DataFrame, marked: np.ndarray) -> np.ndarray:
    """Whether each marked row sums the run of rows before it, the run after it, or all of them."""
    rows, run = np.flatnonzero(marked), np.cumsum(marked)
    matched, compared = np.zeros((3, len(rows))), np.zeros(len(rows))
    for _, cells in body.items():
        if marks := (scan := Numerals.scan(cells)).marks:
            values = scan.values(marks[0]).astype(float)
            sums = np.bincount(run, np.where(marked, 0, np.nan_to_num(values)), len(rows) + 1)
            options = np.array([sums[:-1], sums[1:], np.full(len(rows), sums.sum())])
            counted = values[rows] > 0
            matched += np.isclose(options, values[rows], rtol=_ROUNDING) & counted
            compared += counted
    return 2 * matched.max(axis=0) >= np.maximum(compared, 1)


def warn_of_sums(frame: pd.DataFrame, file: str) -> None:
    """Point out a first or last row, under whatever name, that is the sum of the others."""
    values = frame.select_dtypes("number").to_numpy(float, na_value=np.nan)
    for at in (0, -1) if len(values) > 3 else ():
        own = values[at]
        sums = (own > 9) & np.isclose(np.nansum(values, axis=0), 2 * own, rtol=1e-6)
        if sums.any() and 2 * sums.sum() >= (own > 0).sum():
            warn(
                f"{file}: row {frame.index[at]} equals the sum of all the others. If it is a "
                "total, leave it out with where."
            )


def without_margins(costs: pd.DataFrame, file: str) -> pd.DataFrame:
    """A matrix of costs, less the totals and averages along its sides, as a pivot table has."""
    marks = [np.array([bool(_MARGIN.fullmatch(str(x))) for x in ids], bool) for ids in costs.axes]
    kept = [np.ones(size, bool) for size in costs.shape]
    for axis, kind in enumerate(("row", "column")):
        lines = np.moveaxis(costs.to_numpy(float), axis, 0)
        marked, ids = marks[axis], costs.axes[axis]
        if marked.all():
            continue
        if marked.any():
            lines = lines[:, ~marks[1 - axis]]
            least = np.fmin.reduce(lines[~marked], axis=0) * (1 - _ROUNDING) - 0.5
            most = np.nansum(np.abs(lines[~marked]), axis=0) * (1 + _ROUNDING) + 0.5
            fits = ~((lines[marked] < least) | (lines[marked] > most)).any(axis=1)
            certain = [" " in str(x) and bool(_TOTAL.fullmatch(str(x))) for x in ids[marked]]
            kept[axis][marked] = ~(fits | certain)
            if len(gone := ids[~kept[axis]]):
                warn(f"{file}: the {kind} {some(gone)} was left out, as totals and not a place.")
            doubtful = ids[marked & kept[axis]]
        else:
            doubtful = ids[-1:] if _sums_up(lines) else ids[:0]
        if len(doubtful):
            warn(f"{file}: the {kind} {some(doubtful)} was kept. If it holds totals, delete it.")
    return costs if kept[0].all() and kept[1].all() else costs.iloc[kept[0], kept[1]]


def _sums_up(lines: np.ndarray) -> bool:
    """Whether the last line is the sum or the mean of the others."""
    last, others = lines[-1, :100], lines[:-1, :100]
    if len(others) < 2 or len(last) < 3 or (others == others[0]).all():
        return False
    sums, count = np.nansum(others, axis=0), np.maximum((~np.isnan(others)).sum(axis=0), 1)
    return any(np.allclose(last, line, rtol=_ROUNDING) for line in (sums, sums / count))
