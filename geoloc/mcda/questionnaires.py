"""The columns of a questionnaire: who answered, which of a pair wins, or one column per pair."""

import re
from collections import Counter
from collections.abc import Hashable

from geoloc.errors import InputError, some, warn
from geoloc.mcda.judgements import is_ratio, parse_ratio

Rows = list[list[str]]
Typed = tuple[str, str, str]

_WHO = re.compile(
    r"(respondent|resp|expert[eo]?|judge|participant|member|person|who|rater|evaluator|assessor|dm"
    r"|stakeholder|decision.?maker|panell?ist|interviewee|answered.by|user|name|id|r(?=\W?\d))"
    r"[\W_]*(id|name|no|number|code|answered|\d+)?\W*",
    re.IGNORECASE,
)
_NUMBERING = re.compile(r"#|id|no\.?|nr\.?|number|(question|pair|q)[\W_]*(id|no\.?|#)?", re.I)
_NOTES = re.compile(r"why|note|comment|reason|remark|source|justif|rational|date|time|descr", re.I)
_WINS = re.compile(r"import|prefer|win|which|choice|chosen|favou?r|domina|better|a or b|side", re.I)
_LOSES = re.compile(r"\b(less|least|loser|worse)\b", re.IGNORECASE)
_SIDES = {
    **dict.fromkeys(["a", "left", "l", "first", "1", ">"], 1),
    **dict.fromkeys(["b", "right", "r", "second", "2", "<"], -1),
    **dict.fromkeys(["equal", "equally", "=", "same", "both", "neither", "tie", "0", "-", ""], 0),
}
_VERSUS = re.compile(r"[ _](?:vs?\.?|versus|against|or|over|compared (?:to|with))[ _]", re.I)
_WEIGHT = re.compile(r"weight|\bsay\b", re.IGNORECASE)


def by_respondent(rows: Rows) -> dict[str, Rows]:
    """Each respondent's table, where a column says who answered; else nothing."""
    header, *body = rows
    cells = {cell.casefold() for row in body for cell in row}
    for k, heading in enumerate(header):
        if not _WHO.fullmatch(heading) or heading.casefold() in cells:
            continue
        names: list[str] = []
        for row in body:  # a merged cell holds for the rows below
            names.append(row[k] or "".join(names[-1:]))
        elsewhere = {cell.casefold() for row in rows for cell in _without(row, k)}
        is_criterion = any(n.casefold() in elsewhere for n in names if not is_ratio(n) and n[1:])
        if len(set(names)) < len(names) and names[0] and not is_criterion:
            if re.search(r"\d", heading) and all(map(is_ratio, names)):
                continue  # "Expert 1" heads that one's judgements
            tables = {name: [_without(header, k)] for name in names}
            for name, row in zip(names, body, strict=True):
                tables[name].append(_without(row, k))
            return {name: own for name, own in tables.items() if any(map(any, own[1:]))}
    return {}


def _without(row: list[str], k: int) -> list[str]:
    return row[:k] + row[k + 1 :]


def are_respondents(headings: list[str]) -> bool:
    """Whether each of these columns holds one person's judgements."""
    return 1 < len(set(headings)) == len(headings) and all(map(_WHO.fullmatch, headings))


def is_numbering(heading: str) -> bool:
    """Whether a column only counts the questions."""
    return bool(_NUMBERING.fullmatch(heading))


def winner_column(rows: Rows, first: int, second: int) -> int | None:
    """The column that says which criterion of each pair matters more."""
    header, *body = rows
    for k in (k for k in range(len(header)) if k not in (first, second)):
        said = [row for row in body if row[k] and row[first] and row[second]]
        fitting = [row for row in said if _side(header, row, k, first, second) is not None]
        if not all(is_ratio(row[k]) for row in said):
            if 2 * len(fitting) > len(said):
                return k
        elif said and fitting == said and re.search("which|win|a or b|side|more", header[k], re.I):
            return k
    return None


def _side(header: list[str], row: list[str], k: int, first: int, second: int) -> int | None:
    named = {header[first]: 1, header[second]: -1, row[first]: 1, row[second]: -1}
    sides = _SIDES | {name.casefold(): side for name, side in named.items() if name}
    return sides.get(row[k].casefold())


def directed(rows: Rows, first: int, second: int, value: int, winner: int) -> list[Typed]:
    """Judgements with the winner first. Their values only say by how much."""
    header, *body = rows
    typed = []
    for row in body:
        one, other, text = row[first], row[second], row[value]
        side = _side(header, row, winner, first, second)
        size = parse_ratio(text) if is_ratio(text) else 1
        if one and other and (side is None or size < 1 or (side == 0 and size > 1)):
            raise InputError(
                f"{one!r} against {other!r} has {row[winner]!r} in column {header[winner]!r}, and "
                f"the value {text!r}. Name the one that matters more (A or B), with a value from "
                "1 to 9."
            )
        if side == (1 if _LOSES.search(header[winner]) else -1) and size > 1:
            text = f"{1 / size!r}"
        typed.append((one, other, text or ("1" if side == 0 and row[winner].strip("-") else "")))
    return typed


def check_others(rows: Rows, others: list[int], pairs: list[tuple[str, str]], file: str) -> None:
    """Leave out columns of notes, and stop at any that may change what the judgements mean."""
    header, *body = rows
    repeated = len(set(pairs[1:])) < len(pairs[1:])
    for k in others:
        said = [row[k] for row in body if row[k]]
        if not said or _NOTES.search(header[k]):
            continue
        few = len(set(said)) <= min(3, len(said) - 1) and 2 * len(said) > len(body)
        if few or _WINS.search(header[k]) or (repeated and len(said) == len(body)):
            raise InputError(
                f"Column {header[k]!r}, with {some(dict.fromkeys(said), 3)}, may change what the "
                "judgements mean. Head it 'respondent' if it says who answered, or 'note' to "
                "leave it out. If it says which criterion matters more, write A or B in it."
            )
        warn(f"{file}: left out the column {header[k]!r}, as notes.")


def pairs_in(header: list[str]) -> dict[int, tuple[str, str]]:
    """The pair that each column stands for, if the headings are like ``a vs b`` or ``a_b``."""
    titles = [re.sub(r".*\[(.*)\]$", r"\1", cell).rstrip("?") for cell in header]
    worded = {k: _VERSUS.split(title) for k, title in enumerate(titles)}
    if pairs := {k: (two[0], two[1]) for k, two in worded.items() if len(two) == 2 and all(two)}:
        return pairs
    splits = {
        k: [(title[: m.start()], title[m.end() :]) for m in re.finditer(" ?[-_/|:.] ?", title)]
        for k, title in enumerate(titles)
    }
    # A name may hold the same sign, but only the true names recur.
    uses = Counter(name for options in splits.values() for pair in options for name in pair)
    best = {
        k: max(o, key=lambda p: sorted(map(uses.__getitem__, p))) for k, o in splits.items() if o
    }
    pairs = {k: pair for k, pair in best.items() if all(name and uses[name] > 1 for name in pair)}
    return pairs if len(pairs) >= len({name for pair in pairs.values() for name in pair}) else {}


def by_row(rows: Rows, pairs: dict[int, tuple[str, str]], file: str) -> dict[Hashable, list[Typed]]:
    """The judgements in each row of a table that has a column for each pair."""
    header, *body = rows
    others = [k for k, heading in enumerate(header) if k not in pairs and any(r[k] for r in body)]
    criteria = {name.casefold() for pair in pairs.values() for name in pair}
    for heading in (header[k] for k in others):
        if _WEIGHT.search(heading) or criteria & set(re.split(r"[\W_]+", heading.casefold())):
            raise InputError(
                f"Column {heading!r} is no pair like {header[min(pairs)]!r}, but may bear on the "
                "answers. Rename it as a pair, or remove it: respondents count equally."
            )
    distinct = [k for k in others if len({row[k] for row in body} - {""}) == len(body)]
    who = next((k for k in distinct if _WHO.fullmatch(header[k]) or not header[k]), None)
    if left := [header[k] for k in others if k != who]:
        warn(f"{file}: left out {some(left)}, as no pairs of criteria.")
    summaries = ("total", "sum", "mean", "average", "median", "geometric mean", "geomean")
    if any(totals := [any(row[k].casefold() in summaries for k in others) for row in body]):
        warn(f"{file}: left out {sum(totals)} row(s) of totals or means.")
    answers = {
        f"respondent {n}" if who is None else row[who]: row
        for n, row in enumerate(body, 1)
        if not totals[n - 1] and any(row[k] for k in pairs)
    }
    signed = _is_signed([row[k] for row in answers.values() for k in pairs], header[min(pairs)])
    if signed:
        one, other = pairs[min(pairs)]
        warn(
            f"{file}: a negative answer was taken to favour the first of a pair, so -3 under "
            f"{header[min(pairs)]!r} says that {one!r} matters 3 times as much as {other!r}."
        )
    return {
        name: [(*pair, _unsigned(row[k]) if signed else row[k]) for k, pair in pairs.items()]
        for name, row in answers.items()
    }


def _number(cell: str) -> float:
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return parse_ratio(cell if is_ratio(cell) else "")


def _is_signed(cells: list[str], heading: str) -> bool:
    """Whether the side is told by a sign, as in R's ahpsurvey, and not by a fraction."""
    values = list(map(_number, cells))
    negative = any(value < 0 for value in values)
    fractions = any(0 < value < 1 for value in values)
    if negative == fractions and any(abs(value) > 1 for value in values):
        raise InputError(
            f"It is not clear which criterion a 3 under {heading!r} favours. Write 3 for the "
            "first and 1/3 for the second, or -3 for the first and 3 for the second. If all "
            "answers lean one way, give a row per pair: first criterion, second criterion, value."
        )
    return negative


def _unsigned(cell: str) -> str:
    value = _number(cell)
    return repr(-value if value < 0 else 1 / value) if 1 <= abs(value) <= 9 else cell
