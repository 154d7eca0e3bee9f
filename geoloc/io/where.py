"""The language of ``where`` and ``compute``: expressions on columns. It never runs code.

A condition is true, false or unknown, as in SQL, and only true rows are kept.
"""

import operator
import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from geoloc._codes import TRUTH
from geoloc.errors import InputError, warn
from geoloc.io.columns import comparable, find_column, fold
from geoloc.io.numerals import plain_digits

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w))
    | (?P<word>\w+(?::\w+)*)
    | '(?P<text>(?:[^']|'')*)' | ‘(?P<curly>[^’]*)’
    | "(?P<quoted>(?:[^"]|"")*)" | “(?P<curly_quoted>[^”]*)” | `(?P<name>[^`]*)`
    | (?P<sign><=|>=|<>|!=|==|&&|[-+*/%=<>()\[\],&|~!])
    )""",
    re.VERBOSE,
)
_DATE = re.compile(r"\d{4}-(0\d|1[012])-[0-3]\d([T ]\d\d:.*)?")
_COMPARE = {
    "=": operator.eq, "==": operator.eq, "<>": operator.ne, "!=": operator.ne,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "%": operator.mod}
_CONSTANTS = {"true": True, "false": False, "null": None, "none": None}
_FUNCTIONS = ("lower", "upper", "trim")
_EXAMPLES = {
    "where": "a condition on columns, such as beds > 0 AND \"site type\" IN ('clinic', 'hospital')",
    "compute": 'a formula on columns, such as (children + "older people") * 0.4',
}


def filter_rows(frame: pd.DataFrame, where: str, source: str) -> pd.DataFrame:
    """The rows for which the condition holds.

    >>> table = pd.DataFrame({"kind": ["clinic", "school", None], "beds": [4, 0, 9]})
    >>> filter_rows(table, "beds > 0 AND kind IS NOT NULL", "table").index.tolist()
    [0]
    """
    if not isinstance(where, str):
        raise InputError(f'where must be text, such as "beds > 0", not {type(where).__name__}.')
    if not where.strip():
        return frame
    parser = _Parser(frame, "where", where, source)
    kept = parser.truth(parser.whole()).fillna(False).to_numpy(bool)
    if len(frame) and not kept.any():
        warn(f"{source}: none of its {len(frame):,} rows meets {parser.quoted}.")
    return frame[kept]


def evaluate(frame: pd.DataFrame, formula: str, source: str) -> pd.Series:
    """The value of an expression in each row. A blank, or a division by zero, gives a blank.

    >>> evaluate(pd.DataFrame({"schools": [2, 0]}), "schools * 400", "table").tolist()
    [800, 0]
    """
    parser = _Parser(frame, "compute", formula, source)
    values = parser.series(parser.whole())
    if values.dtype.kind in "iuf":
        whole = values.dtype.kind != "f" and not values.hasnans
        values = values.astype(int) if whole else pd.Series(values.to_numpy(float, na_value=np.nan))
        if (endless := np.isinf(values)).any():
            warn(
                f"{source}: {parser.quoted} divides by zero in {endless.sum():,} rows, left blank."
            )
            values = values.mask(endless)
    elif values.dtype.kind == "b" and not values.hasnans:
        values = values.astype(bool)
    return values.set_axis(frame.index)


def mentions(where: str | None, name: str) -> bool:
    """Whether a condition may refer to this column."""
    return isinstance(where, str) and bool(
        re.search(rf"(?<![\w:]){re.escape(name)}(?![\w:])", where, re.IGNORECASE)
    )


class _Parser:
    """Recursive descent that computes as it reads. A value is a Series or a constant."""

    def __init__(self, frame: pd.DataFrame, option: str, where: str, source: str) -> None:
        self.frame = pd.DataFrame(frame).reset_index(drop=True)
        self.frame.attrs = frame.attrs
        if frame.index.name is not None and frame.index.name not in frame:
            self.frame[frame.index.name] = frame.index
        self.option, self.quoted, self.source = option, f"{option} = {where[:200]!r}", source
        self.tokens: list[tuple[str, str]] = []
        self.at = 0
        self.comparing = False
        position, end = 0, len(where.rstrip())
        while position < end:
            token = _TOKEN.match(where, position)
            if token is None or token.lastgroup is None:
                self.fail(f"{where[position:].strip()[:20]!r} is not understood")
            kind = {"curly": "text", "curly_quoted": "quoted"}.get(token.lastgroup, token.lastgroup)
            text = token[token.lastgroup]
            quote = {"text": "'", "quoted": '"'}.get(kind, "")
            self.tokens.append((kind, text.replace(quote * 2, quote)))
            position = token.end()
        self.tokens.append(("end", ""))

    def fail(self, reason: str) -> NoReturn:
        raise InputError(
            f"{self.source}: cannot use {self.quoted}: {reason}. Write {_EXAMPLES[self.option]}."
        ) from None

    def take(self, *options: str) -> str | None:
        kind, text = self.tokens[self.at]
        if kind in ("word", "sign") and text.lower() in options:
            self.at += 1
            return text.lower()
        return None

    def expect(self, *options: str) -> str:
        return self.take(*options) or self.unexpected(repr(options[0].upper()))

    def unexpected(self, wanted: str) -> NoReturn:
        kind, text = self.tokens[self.at]
        self.fail(f"expected {wanted}, but found {'the end' if kind == 'end' else repr(text)}")

    def whole(self) -> Any:
        try:
            value = self.either()
        except RecursionError:
            self.fail("it is nested too deeply")
        if self.tokens[self.at][0] != "end":
            self.unexpected("AND, OR or the end")
        return value

    def either(self) -> Any:
        value = self.both()
        while self.take("or", "|"):
            value = self.truth(value) | self.truth(self.both())
        return value

    def both(self) -> Any:
        value = self.negation()
        while self.take("and", "&", "&&"):
            value = self.truth(value) & self.truth(self.negation())
        return value

    def negation(self) -> Any:
        return ~self.truth(self.negation()) if self.take("not", "~", "!") else self.comparison()

    def comparison(self) -> Any:
        self.comparing = False
        left = self.sum()
        self.comparing = True
        result = None
        while sign := self.take(*_COMPARE):  # 0 < beds <= 10, as in Python
            right = self.sum()
            step = self.compare(left, sign, right)
            result, left = step if result is None else result & step, right
        if result is not None:
            return result
        if self.take("is"):
            negated, right = self.take("not"), self.sum()
            result = self.compare(left, "=", right).fillna(False)
        elif (negated := self.take("not")) or self.peek("in", "like", "ilike", "between"):
            result = self.membership(left, self.expect("in", "like", "ilike", "between"))
        else:
            return left
        return ~result if negated else result

    def peek(self, *options: str) -> bool:
        kind, text = self.tokens[self.at]
        return kind in ("word", "sign") and text.lower() in options

    def membership(self, left: Any, keyword: str) -> pd.Series:
        if keyword == "between":
            above = self.compare(left, ">=", self.sum())
            self.expect("and")
            return above & self.compare(left, "<=", self.sum())
        if keyword == "in":
            closer = ")" if self.expect("(", "[") == "(" else "]"
            items = []
            while not self.take(closer):
                items.append(self.sum())
                if not self.peek(closer):
                    self.expect(",", closer)
            return self.among(left, items)
        pattern = self.sum()
        if not isinstance(pattern, str):
            self.fail("LIKE needs a pattern in quotes, such as 'St%'")
        test = _like(comparable(pattern), keyword == "ilike")
        return self.text(left).map(test, na_action="ignore").astype("boolean")

    def among(self, left: Any, items: list[Any]) -> pd.Series:
        """Constants of one kind are looked up together, so a long list costs one pass."""
        result = self.truth(False)
        kinds: dict[tuple[type, bool], list[Any]] = {}
        for item in items:
            if isinstance(item, pd.Series) or item in (None, ""):
                result = result | self.compare(left, "=", item)
            else:
                kinds.setdefault((type(item), _is_date(item)), []).append(item)
        for (_, dated), constants in kinds.items():
            values, wanted = self.alike(left, pd.Series(constants), dated=dated)
            result = result | values.isin(wanted).astype("boolean").mask(values.isna())
        return result

    def sum(self) -> Any:
        value = self.product()
        while sign := self.take(*_SUMS):
            value = _SUMS[sign](self.number(value), self.number(self.product()))
        return value

    def product(self) -> Any:
        value = self.atom()
        while sign := self.take(*_PRODUCTS):
            value = _PRODUCTS[sign](self.number(value), self.number(self.atom()))
        return value

    def atom(self) -> Any:
        if sign := self.take("-", "+"):
            value = self.atom()
            value = value if isinstance(value, int | float) else self.number(value)
            return -value if sign == "-" else value
        if self.take("("):
            value = self.either()
            self.expect(")")
            return value
        kind, text = self.tokens[self.at]
        if kind in ("sign", "end"):
            self.unexpected("a column or a value")
        self.at += 1
        if kind == "number":
            return int(text) if text.isdecimal() and len(text) < 19 else float(text)
        if kind == "word" and self.take("("):
            return self.call(text.lower())
        if kind == "word" and text.lower() in _CONSTANTS:
            return _CONSTANTS[text.lower()]
        if kind == "text":
            return text
        # Double quotes name a column in SQL and enclose text in Python.
        if self.comparing and kind == "quoted" and text not in self.frame:
            return text
        if self.comparing and kind == "word" and fold(text) not in map(fold, self.frame.columns):
            self.fail(f"there is no column {text!r}; text goes in single quotes, as '{text}'")
        return self.frame[find_column(self.frame, text, self.source)]

    def call(self, function: str) -> pd.Series:
        if function not in _FUNCTIONS:
            self.fail(f"{function}() is not known; the functions are {', '.join(_FUNCTIONS)}")
        text = self.text(self.sum()).str
        self.expect(")")
        return {"lower": text.lower, "upper": text.upper, "trim": text.strip}[function]()

    def series(self, value: Any) -> pd.Series:
        return value if isinstance(value, pd.Series) else pd.Series(value, self.frame.index)

    def text(self, value: Any) -> pd.Series:
        values = self.series(value)
        if pd.api.types.is_float_dtype(values):
            values = values.map("{:.15g}".format, na_action="ignore")
        text = values.astype("string")
        if text.str.contains(r"[^\x00-\x7f]").any():
            text = text.map(comparable, na_action="ignore").astype("string")
        return text

    def number(self, value: Any) -> pd.Series:
        values = self.series(value)
        if pd.api.types.is_numeric_dtype(values):
            return values.astype("Int64" if values.dtype.kind in "ib" else "Float64")
        text = self.text(values).str.strip().str.lower()
        words = text.map(lambda cell: TRUTH.get(cell, plain_digits(cell)), na_action="ignore")
        numbers = pd.to_numeric(words.astype(object), errors="coerce").astype("Float64")
        if len(odd := values[(numbers.isna() & text.notna()).to_numpy(bool)]):
            if values.name is None:
                self.fail(f"{odd.iloc[0]!r} is not a number")
            if len(odd) == text.count():
                self.fail(f"column {values.name!r} holds text such as {odd.iloc[0]!r}, not numbers")
            warn(
                f"{self.source}: {len(odd):,} values of {values.name!r}, such as {odd.iloc[0]!r}, "
                f"are not numbers, and count as missing in {self.quoted}."
            )
        return numbers

    def date(self, values: pd.Series) -> pd.Series:
        """Only year-first dates: 01/02/2024 could be either of two."""
        text = self.text(values).replace("", None)
        dates = pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce")
        if len(odd := text[dates.isna() & text.notna()]):
            place = "" if values.name is None else f" as in column {values.name!r}"
            self.fail(f"a date is written as '2024-12-31', not {odd.iloc[0]!r}{place}")
        return dates

    def truth(self, value: Any) -> pd.Series:
        values = self.series(value)
        if pd.api.types.is_bool_dtype(values):
            return values.astype("boolean")
        return self.number(value) != 0

    def compare(self, left: Any, sign: str, right: Any) -> pd.Series:
        test = _COMPARE[sign]
        if left is None or right is None or (isinstance(right, str) and not right):
            # Tables do not tell a blank from a missing value.
            other = self.text(right if left is None else left)
            blank = other.isna() if left is None or right is None else other.fillna("") == ""
            if test not in (operator.eq, operator.ne):
                self.fail("a missing value is tested with IS NULL or IS NOT NULL")
            return (blank if test is operator.eq else ~blank).astype("boolean")
        a, b = self.alike(left, right, dated=_is_date(right))
        return test(a, b).astype("boolean").mask(a.isna() | b.isna())

    def alike(self, left: Any, right: Any, *, dated: bool) -> tuple[pd.Series, pd.Series]:
        """Both sides as dates, as numbers or as text."""
        sides = self.series(left), self.series(right)
        if dated or _is_date(left) or any(map(pd.api.types.is_datetime64_any_dtype, sides)):
            return self.date(sides[0]), self.date(sides[1])
        if not any(map(pd.api.types.is_numeric_dtype, sides)):
            return self.text(left), self.text(right)
        a, b = self.number(left), self.number(right)
        if any(side.dtype == np.float32 for side in sides):
            return a.astype("Float32"), b.astype("Float32")
        return a, b


def _is_date(value: Any) -> bool:
    return isinstance(value, str) and bool(_DATE.fullmatch(value))


def _like(pattern: str, ignore_case: bool) -> Callable[[str], bool]:
    """``%`` is any text and ``_`` any one character. Matching never backtracks."""
    pieces = [""]
    for token in re.findall(r"\\[%_]|.", pattern, re.DOTALL):
        if token == "%":
            pieces.append("")
        else:
            pieces[-1] += "." if token == "_" else re.escape(token[-1])
    rule = pieces[0]
    if len(pieces) > 1:
        rule += "".join(f"(?>.*?{piece})" for piece in pieces[1:-1]) + f".*{pieces[-1]}"
    compiled = re.compile(rule, re.DOTALL | (re.IGNORECASE if ignore_case else 0))
    return lambda text: compiled.fullmatch(text) is not None
