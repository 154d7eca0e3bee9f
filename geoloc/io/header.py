"""Find the table among the cells: its header rows, and the titles and notes around it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoloc.errors import InputError, some, warn
from geoloc.io.cells import Cells
from geoloc.io.columns import fold
from geoloc.io.numerals import is_no_value
from geoloc.io.totals import without_total_rows
from geoloc.io.workbooks import Merge

_NUMBER = re.compile(r"[-+−]?[\d.,٫٬ ]*\d([eE][-+]?\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
_NOTE = re.compile(r"#\s|```|(?:source|note|fonte|fuente|quelle|منبع)s?\b", re.IGNORECASE)
# Numbers under such a name describe each row, and are not shared out among them.
_NOT_A_COUNT = re.compile(r".*(id|code|no|year|zip)|lon.*|lng|lat.*|x|y|easting|northing")
_MOST_ROWS = 4  # of a header
_SAMPLE = 20


@dataclass(frozen=True)
class Table:
    """Rows of data, with each column's name and whatever else the header calls it."""

    names: list[str]
    labels: list[list[str]]
    titles: list[str]
    body: Cells


def find_table(
    cells: Cells,
    header: int | None,
    *,
    keys: Collection[str] = (),
    where: str = "",
    matrix: bool = False,
) -> Table:
    """The table on a sheet. A merged number fills its rows in the ``keys`` of it, or a matrix."""
    name = cells.name
    used = cells.text[(cells.text != "").to_numpy().any(axis=1)]
    if header is not None and (isinstance(header, bool) or header not in used.index):
        raise InputError(
            f"{name} has nothing in row {header!r}. Set header to the number of the row that "
            "names the columns, counting from 1."
        )
    first, last = _header_rows(cells, used, header or _find(used.head(200)), stated=bool(header))
    titles = [next(filter(None, row)) for row in used.loc[: first - 1].to_numpy()]
    if titles and header is None:
        warn(
            f"{name}: row {first} was taken as the header, and {len(titles)} above it left out "
            f"({some([title[:40] for title in titles], 2)}). If that is wrong, set header."
        )
    parts = _name_parts(cells, first, last)
    names = [" ".join(" ".join(own).split()) for own in parts]
    if joined := [label for label, own in zip(names, parts, strict=True) if len(own) > 1]:
        warn(f"{name}: rows {first} to {last} name the columns together, as in {some(joined, 3)}.")
    if cells.merges:
        cells = cells.spread(_merges_of_data(cells, names, last, keys, matrix))
        used = cells.text[(cells.text != "").to_numpy().any(axis=1)]
    body, labels = used.loc[last + 1 :], [own[1:][-1:] for own in parts]
    if len(body) and sum(map(bool, names)) > 1:
        body = _without_repeats(body, cells.text.loc[first:last].to_numpy().tolist(), name)
        for row, *words in _label_rows(body.head(_SAMPLE), name).itertuples():
            labels = [
                [*own, word] if word else own for own, word in zip(labels, words, strict=True)
            ]
            body = body.drop(row)
        body = _without_notes(body, name)
    if len(body) and (blank := body.index[-1] - body.index[0] + 1 - len(body)):
        warn(f"{name}: {blank:,} rows with no data among the others were left out.")
    if sum(map(bool, names)) > 1:
        body = without_total_rows(body, names, where, name)
    filled = (body != "").to_numpy()
    _refuse_overflow(body, filled, names, cells)
    kept = [i for i, label in enumerate(names) if label or filled[:, i].any()]
    body = body.iloc[:, kept]
    exact = None if cells.exact is None else cells.exact.loc[body.index, body.columns]
    data = replace(cells, text=body, exact=exact, merges=())
    return Table([names[i] for i in kept], [labels[i] for i in kept], titles, data)


def _find(sample: pd.DataFrame) -> int:
    """The first row that is as full as the data, unless that row is itself data."""
    comment = sample.iloc[:, 0].str.startswith("# ").to_numpy()
    if not comment.all() and not comment[-1]:
        numbers = [any(map(_NUMBER.fullmatch, row)) for row in sample.to_numpy()]
        if not numbers[np.argmin(comment)]:
            sample = sample[~comment]  # otherwise the last comment is the header
    rows = sample.to_numpy().tolist()
    sizes = [sum(map(bool, row)) for row in rows]
    counts = Counter(size for size in sizes if size > 1) or Counter([1])
    usual = max(counts, key=lambda size: (counts[size], size))
    full = next(i for i, size in enumerate(sizes) if size >= usual)
    worded = not any(map(_NUMBER.fullmatch, rows[full]))
    for i in reversed(range(full)):
        corner = not rows[i][0] and sizes[i] == usual - 1  # a matrix, or unnamed row labels
        if corner or (not worded and sizes[i] > 1 and 2 * sizes[i] > usual):
            return int(sample.index[i])
    return int(sample.index[full])


def _header_rows(cells: Cells, used: pd.DataFrame, row: int, *, stated: bool) -> tuple[int, int]:
    """The first and last row of a header. It goes on while merged, or while names are wanting."""
    first = min((m.top for m in cells.merges if m.top < row <= m.bottom), default=row)
    last = row
    has_data = (used.loc[row + 1 :].head(_SAMPLE) != "").any().to_numpy()

    def wanting() -> np.ndarray:
        """The columns with no name of their own. The corner of a matrix needs none."""
        names = pd.Series([" ".join(own) for own in _name_parts(cells, first, last)])
        lacks = ((names == "") | names.duplicated(keep=False)).to_numpy() & has_data
        lacks[has_data.argmax()] &= names[has_data.argmax()] != ""
        return lacks

    while last - first + 1 < _MOST_ROWS:
        below = used.loc[last + 1 :].head(_SAMPLE)
        merged = any(first <= m.top <= last < m.bottom for m in cells.merges)
        if len(below) > 1 and below.index[0] == last + 1 and (merged or _heads(below, wanting())):
            last += 1
        elif not stated and first - 1 in used.index and wanting().any():
            if not used.loc[first - 1].iloc[has_data.argmax() + 1 :].any():
                break  # a title
            first -= 1
        else:
            break
    if last > first and last + 1 in used.index:  # pandas names its index in a row of its own
        unnamed = [not own for own in _name_parts(cells, first, last)]
        last += all(free for free, cell in zip(unnamed, used.loc[last + 1], strict=True) if cell)
    return first, last


def _name_parts(cells: Cells, first: int, last: int) -> list[list[str]]:
    """Each column's headings, from the top. One that spans several columns belongs to each."""
    rows = cells.text.loc[first:last].to_numpy(object, copy=True)
    spans = [m for m in cells.merges if first <= m.top <= last and m.left < m.right]
    for top, _, left, right in spans:
        rows[top - first, left : right + 1] = rows[top - first, left]
    for level in () if spans else range(len(rows) - 1):  # text keeps no record of merging
        divided = (rows[level + 1 :] != "").any(axis=0)
        for k in np.flatnonzero(divided[1:] & divided[:-1]) + 1:
            if not rows[level, k] and (rows[:level, k] == rows[:level, k - 1]).all():
                rows[level, k] = rows[level, k - 1]
    return [list(dict.fromkeys(filter(None, column))) for column in rows.T]


def _holds_numbers(rows: pd.DataFrame) -> np.ndarray:
    known = ([c for c in column if not is_no_value(c)] for column in rows.to_numpy().T.tolist())
    return np.array([bool(cells) and all(map(_NUMBER.fullmatch, cells)) for cells in known])


def _is_word(cell: str) -> bool:
    return not is_no_value(cell) and not _NUMBER.fullmatch(cell)


def _heads(rows: pd.DataFrame, wanting: np.ndarray) -> bool:
    """Whether the first row gives names to some of these columns: words or years, over numbers."""
    row = rows.iloc[0].to_numpy(object)
    numeric = _holds_numbers(rows.iloc[-max(len(rows) - _MOST_ROWS, 1) :]) & (row != "")
    if not (numeric & wanting).any():
        return False
    years = not row[0] and all(_YEAR.fullmatch(c) or _is_word(c) for c in row[numeric])
    return years or all(map(_is_word, row[numeric]))


def _merges_of_data(
    cells: Cells, names: list[str], header: int, keys: Collection[str], matrix: bool
) -> list[Merge]:
    """The merged ranges whose value holds for each cell. A count holds for them together."""
    assert cells.exact is not None
    side = int((cells.text.loc[header + 1 :].head(_SAMPLE) != "").any().argmax())
    keys, spread, shared = set(map(fold, keys)), [], []
    for merge in (merge for merge in cells.merges if merge.top > header):
        column = fold(names[merge.left])
        is_count = cells.exact.iat[merge.top - 1, merge.left] and merge.left > side
        if matrix and merge.left > side:
            spread.append(merge)
        elif not is_count or column in keys or _NOT_A_COUNT.fullmatch(column):
            spread.append(merge._replace(right=merge.left))
        elif merge.bottom > merge.top:
            shared.append(merge)
    if shared:
        warn(
            f"{cells.name}: {len(shared):,} numbers in {some({names[m.left]: 0 for m in shared})} "
            f"are merged over several rows, as in rows {shared[0].top} to {shared[0].bottom}. So "
            "that none counts twice, only the first row has it. If it holds for each, unmerge them."
        )
    return spread


def _without_repeats(body: pd.DataFrame, header: list[list[str]], name: str) -> pd.DataFrame:
    again = []
    for names in filter(any, header):
        first = next(i for i, label in enumerate(names) if label)
        alike = body[body.iloc[:, first] == names[first]]
        again += [row for row, *values in alike.itertuples() if values == names]
    if again:
        warn(
            f"{name}: the header appears again in rows {some(sorted(again))}, which were left out."
        )
    return body.drop(again)


def _label_rows(top: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows under a header that say more of each column: its unit, its tag or its question."""
    for count in range(min(_MOST_ROWS, len(top)) - 1, 0, -1):
        kinds = [_kind_of_labels(row, top.iloc[count:]) for row in top.to_numpy().tolist()[:count]]
        if all(kinds):
            for (row, cells), kind in zip(top.head(count).iterrows(), kinds, strict=True):
                listed = some(cell[:40] for cell in cells if cell)
                warn(f"{name}: row {row}, {listed}, was read as a row of {kind}, and not as data.")
            return top.head(count)
    return top.head(0)


def _kind_of_labels(row: list[str], data: pd.DataFrame) -> str | None:
    cells, numeric = np.array(row, object), _holds_numbers(data)
    filled = cells != ""
    if filled.sum() > 1 and all(re.match(r"#[a-z]\w*( ?\+\w+)*$", cell) for cell in cells[filled]):
        return "tags"  # as the Humanitarian Exchange Language has them
    bracketed = np.array([bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in row])
    worded = numeric & [_is_word(cell) and not re.match(r"-?\d", cell) for cell in row]
    worded |= numeric & [bool(re.match(r"'?000s?$", cell)) for cell in row]
    if len(data) > 1 and (bracketed | worded)[filled].all():
        return "units"
    coded = [all(re.search(r"\d", cell) for cell in column) for column in data.to_numpy().T]
    unlike = worded | (filled & coded & [_is_word(c) and not re.search(r"\d", c) for c in row])
    fits = worded.any() and (worded == numeric & filled).all()
    return "labels" if fits and len(set(cells[unlike])) > 1 else None


def _without_notes(body: pd.DataFrame, name: str) -> pd.DataFrame:
    end = len(body)
    while end > 1 and (body.iloc[end - 1] != "").sum() == 1:
        end -= 1
    # Lone cells at the end are notes from the first that is set apart or worded as one.
    for i in range(end, len(body)):
        words = "".join(body.iloc[i])
        if body.index[i] - body.index[i - 1] > 1 or _NOTE.match(words):
            warn(f"{name}: {len(body) - i} rows of notes were left out, from {words[:40]!r} on.")
            return body.iloc[:i]
    return body


def _refuse_overflow(
    body: pd.DataFrame, filled: np.ndarray, names: list[str], cells: Cells
) -> None:
    """A delimiter inside an unquoted value shifts the rest of its row."""
    width = max(i for i, label in enumerate(names) if label) + 1
    over = filled[:, width:].any(axis=1)
    if cells.delimiter is not None and over.any():
        row = body[over].iloc[0]
        raise InputError(
            f"{cells.name}, row {row.name}, has more values than the header has names "
            f"({width}): {some(filter(None, row), 12)}. Put quotation marks around a value that "
            f"contains {cells.delimiter!r}, name every column, or set delimiter or header."
        )


def refuse_numbers(names: list[str], file: str) -> None:
    """Stop when the header looks like a row of data, which would otherwise be lost."""
    numbers = [name for name in names if _NUMBER.fullmatch(name)]
    fractional = [name for name in numbers if re.search(r"[.,]\d{3}", name)]
    if len(fractional) > 1 or len(numbers) == len(names):
        raise InputError(
            f"{file} seems to have no header: its first row is {some(names)}. Add a row that "
            "names the columns, or set header to that row's number."
        )
