"""Give the rows of demand and sites more columns: joined, filled in or computed."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoloc.errors import InputError, some, warn
from geoloc.io.columns import as_ids, find_column, fold
from geoloc.io.where import evaluate

_CENSUS_PREFIX = r"^\d{3}[0-9A-Z]{4}US(?=\d)"  # the US Census puts the summary level before a code


def rows_by_location(frame: pd.DataFrame, zones: gpd.GeoDataFrame, what: str) -> np.ndarray:
    """The position of the zone that each row lies in, or -1."""
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(
            f"The {what} have no geometry, so no zones can be joined to them. To join by a column, "
            "name it with on."
        )
    points = frame.representative_point().to_numpy()
    rows, found = zones.to_crs(frame.crs).sindex.query(points, "intersects", sort=True)
    rows, first = np.unique(rows, return_index=True)
    if len(rows) < len(frame):
        warn(f"{len(frame) - len(rows):,} of {len(frame):,} {what} lie in no joined zone.")
    places = np.full(len(frame), -1)
    places[rows] = found[first]
    return places


def keys_of(frame: pd.DataFrame, on: str, what: str) -> pd.Series:
    """Our column of keys, which may have become the ids."""
    name = frame.index.name
    if name is None or on in frame or fold(on) != fold(name):
        return as_ids(frame[find_column(frame, on, f"The table of {what}")])
    return as_ids(frame.get(f"{name}_original", frame.index.to_series()))


def rows_by_key(
    ours: pd.Series, theirs: pd.Series, values: pd.DataFrame, file: str, what: str
) -> np.ndarray:
    """The position of the table's row for each of our keys, or -1."""
    ours, theirs = (keys.astype("string").reset_index(drop=True) for keys in (ours, theirs))
    distinct = theirs.dropna().drop_duplicates()
    matched = ours.where(ours.isin(distinct))
    matched = matched.fillna(_written_otherwise(ours, distinct, file))
    if matched.isna().all():
        raise InputError(
            f"None of the {len(ours):,} {what} has a key that is in {file}. Theirs are like "
            f"{some(ours.dropna(), 3)}, and its are like {some(distinct, 3)}. Check on, which "
            "names their column, and id, which names the table's."
        )
    _check_repeats(theirs[theirs.isin(matched.dropna())], values.reset_index(drop=True), file)
    if len(lost := ours[matched.isna()]):
        warn(
            f"{len(lost):,} of {len(ours):,} {what} have a key that is not in {file} "
            f"({some(lost.fillna('(blank)'))}), and were left blank."
        )
    if len(spare := theirs[~theirs.isin(matched.dropna())]):
        warn(
            f"{len(spare):,} of the {len(theirs):,} rows of {file} match none of the {what} "
            f"({some(spare.fillna('(blank)'))})."
        )
    return matched.map(pd.Series(distinct.index, distinct)).fillna(-1).to_numpy(int)


def _written_otherwise(ours: pd.Series, theirs: pd.Series, file: str) -> pd.Series:
    """For each of our keys that the table lacks, the one key there that can only be the same."""

    def bare(keys: pd.Series, others: pd.Series) -> pd.Series:
        keys = keys[~keys.isin(others)].dropna().drop_duplicates()
        plain = keys.str.replace(_CENSUS_PREFIX, "", regex=True).str.replace(
            r"\.0+$", "", regex=True
        )
        plain = plain.str.replace(r"^0+(?=\d+$)", "", regex=True).str.casefold()
        return pd.Series(keys.to_numpy(), plain)[~plain.duplicated(keep=False).to_numpy()]

    mine, its = bare(ours, theirs).align(bare(theirs, ours), join="inner")
    if len(mine):
        one, other = mine.iloc[0], its.iloc[0]
        zeros = one.lstrip("0") == other.lstrip("0")
        why = "by leading zeros, which a spreadsheet drops" if zeros else "in how they are written"
        warn(
            f"{len(mine):,} keys differ from those in {file} only {why}: {one!r} and {other!r}. "
            "They were taken to be the same."
        )
    return ours.map(dict(zip(mine, its, strict=True))).astype("string")


def _check_repeats(keys: pd.Series, values: pd.DataFrame, file: str) -> None:
    keys = keys[keys.duplicated(keep=False)]
    rows = values.loc[keys.index].astype(str).set_index(keys.rename(None)).reset_index()
    differing = keys[~rows.duplicated().to_numpy()]
    if len(clash := differing[differing.duplicated()].unique()):
        raise InputError(
            f"{len(clash):,} keys are repeated in {file} with different values: {some(clash)}. "
            "Keep one row for each, with where if the table has several years or groups."
        )
    if len(keys):
        warn(
            f"{keys.nunique():,} keys are repeated in {file} with the same values, and count once."
        )


def joined(frame: pd.DataFrame, values: pd.DataFrame, rows: np.ndarray, what: str) -> pd.DataFrame:
    """The frame with the table's values at these positions."""
    own = {fold(name): name for name in frame if frame[name].dtype.name != "geometry"}
    if replaced := [own[fold(name)] for name in values if fold(name) in own]:
        warn(f"The joined columns replaced {some(replaced)} of the {what}.")
    taken = values.reset_index(drop=True).reindex(rows).set_axis(frame.index)
    return frame.drop(columns=replaced).assign(**taken)


def warn_of_copies(counts: pd.Series, rows: np.ndarray, file: str) -> None:
    """A joined count adds up to its table's total only if each row of it is used once."""
    uses = np.bincount(rows[rows >= 0], minlength=len(counts))
    values = pd.to_numeric(counts, errors="coerce").fillna(0).to_numpy(float)
    if values[uses != 1].any():
        warn(
            f"{counts.name!r} adds up to {values.sum():,.6g} in {file}, but to "
            f"{values @ uses:,.6g} in the demand: {(uses > 1).sum():,} of its rows were copied "
            "whole to several demand "
            f"rows, and {(uses == 0).sum():,} to none."
        )


def filled(frame: pd.DataFrame, values: dict[str, Any], what: str) -> pd.DataFrame:
    """Give blank cells, or a whole new column, the value that the study sets."""
    for name, value in values.items():
        column = next((column for column in frame.columns if fold(column) == fold(name)), None)
        if column is None:
            frame = frame.assign(**{name: value})
        elif (blank := frame[column].isna()).any():
            warn(f"{blank.sum():,} {what} had no {column!r}, and were given {value!r}.")
            frame = frame.assign(**{column: frame[column].astype(object).mask(blank, value)})
            frame[column] = frame[column].infer_objects()
    return frame


def computed(frame: pd.DataFrame, formulas: dict[str, str], what: str) -> pd.DataFrame:
    """The frame with a column for each formula, which may use those before it."""
    for name, formula in formulas.items():
        column = next((column for column in frame.columns if fold(column) == fold(name)), name)
        if column in frame and frame[column].dtype.name == "geometry":
            raise InputError(f"compute cannot replace the shapes, {column!r}. Use another name.")
        frame = frame.assign(**{column: evaluate(frame, formula, f"The table of {what}")})
    return frame
