"""Guess which columns of a table count people, name its rows, or match another table."""

import re
from typing import Any

import pandas as pd

from geoloc._codes import as_numbers
from geoloc.io.columns import as_ids
from geoloc.study.starter.survey import words_of

PEOPLE = (
    r"(tot|total|t)?pop(ul\w*|tot\w*)?\b|people|persons?\b|inhab|residents|pobla?|pobtot|habitant"
    r"|personas|pessoas|moradores|einwohner|ewz\b|bevolk|inwoners|abitanti|vaesto|asukka|penduduk"
    r"|جمعیت|السكان|население|人口"
)
_OTHER_COUNTS = (
    r"demand|weight|households?|hh\b|hogares|dwellings|viviendas|pupils|students|children|patients"
    r"|customers|visits|floor|jobs|employ"
)
_NO_COUNT = (
    r"\b(dens\w*|pct|perc\w*|rate|ratio|share|per|km|sq\w*|growth|change|id|code|rank|year)\b"
)
_IDS = r"(^|\b)(id|geoid|code|cod|codigo|key)$|^(id|cod|code|geoid)\b"
_MATCHED = 0.8  # the share of rows that must hold a count, or find their key in another table


def counts_in(frame: pd.DataFrame) -> list[tuple[int, str]]:
    """The columns that may be the weight, the likeliest first: 2 for people, 1 for other counts."""
    tiers, totals = {}, {}
    for name, column in frame.items():
        words = words_of(name)
        kinds = [re.search(rf"\b(?:{kind})", words) for kind in (_OTHER_COUNTS, PEOPLE)]
        if any(kinds) and not re.search(_NO_COUNT, words) and "%" not in str(name):
            # A few faulty cells do not rule a column out: the run will name them.
            counts = (values := as_numbers(column))[values >= 0]
            if counts.sum() > 0 and len(counts) >= _MATCHED * column.count():
                tiers[str(name)], totals[str(name)] = 2 if kinds[1] else 1, counts.sum()
    ranked = []
    for name, tier in tiers.items():
        # A total outweighs its parts; of one count in several years, the latest is wanted.
        size = max(total for other, total in totals.items() if _undated(other) == _undated(name))
        year = max(re.findall(r"\b(?:19|20)\d\d\b", words_of(name)), default="")
        ranked.append((tier, size, year, name))
    return [(tier, name) for tier, _, _, name in sorted(ranked, reverse=True)]


def _undated(name: object) -> str:
    return re.sub(r"\b(19|20)\d\d\b", "", words_of(name))


def id_in(frame: pd.DataFrame) -> str | None:
    """A column that is named like an id, and differs on every row."""
    return next((name for name in _distinct(frame) if re.search(_IDS, words_of(name))), None)


def _distinct(frame: pd.DataFrame) -> list[str]:
    return [
        str(name)
        for name, values in frame.items()
        if values.dtype.name != "geometry" and not values.hasnans and values.astype(str).is_unique
    ]


def _keys(values: Any) -> set[str]:
    """The values, without the zeros that differ when one file holds them as numbers."""
    texts = as_ids(pd.Series(pd.unique(pd.Series(values).dropna()))).astype(str)
    return set(texts.str.replace(r"^0+(?=\d)|(?<=\d)\.0+$|(?<=\.\d)0$", "", regex=True))


def key_for(frame: pd.DataFrame, values: Any) -> str | None:
    """The column of the frame that names its rows as these values do."""
    theirs = _keys(values)
    shares = {name: len(_keys(frame[name]) & theirs) / len(frame) for name in _distinct(frame)}
    best = max(shares, key=lambda name: shares[name], default=None)
    return best if best is not None and shares[best] >= _MATCHED else None


def shared_key(frame: pd.DataFrame, table: pd.DataFrame) -> tuple[str, str] | None:
    """Our column and the table's, by which its rows can be joined.

    Row numbers match by chance, so small whole numbers must also go by one name or be named as ids.
    """
    for theirs in _distinct(table):
        if (ours := key_for(frame, table[theirs])) is None:
            continue
        values, names = table[theirs], [words_of(name) for name in (ours, theirs)]
        counting = values.dtype.kind in "iuf" and values.max() <= 10 * len(values)
        if not counting or names[0] == names[1] or all(re.search(_IDS, name) for name in names):
            return ours, theirs
    return None
