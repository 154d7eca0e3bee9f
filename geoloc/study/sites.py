"""Make one table of all the sites."""

from collections.abc import Hashable

import geopandas as gpd
import pandas as pd

from geoloc._codes import TRUTH
from geoloc.errors import some, warn
from geoloc.io.columns import fold, unused

_SAME_PLACE = 1.0  # metres


def combined(
    candidates: pd.DataFrame, existing: pd.DataFrame | None, *, ids_are_shared: bool
) -> tuple[pd.DataFrame, list[Hashable]]:
    """All the sites, candidates first, and the ids of the existing ones.

    An id in both tables is one site if it is at one place, or if a cost table knows it by that id.
    Otherwise the existing site is renamed.
    """
    if existing is None or not len(existing):
        return candidates, []
    as_text = candidates.rename(index=str), existing.rename(index=str)
    both = as_text[0].index.intersection(as_text[1].index)
    same = both
    if not ids_are_shared and all(isinstance(table, gpd.GeoDataFrame) for table in as_text):
        here, there = (table.loc[both].representative_point() for table in as_text)
        same = both[(here.distance(there) <= _SAME_PLACE).to_numpy()]
    if len(same):
        warn(f"{len(same):,} candidates are existing sites, and count only as such: {some(same)}.")
        candidates = candidates[~as_text[0].index.isin(same)]
    if len(clash := both.difference(same, sort=False)):
        taken = {*as_text[0].index, *as_text[1].index}
        names = {name: unused(f"existing_{name}", taken) for name in clash}
        existing = as_text[1].rename(index=names)
        warn(
            f"{len(clash):,} existing sites have the id of a candidate at another place, and "
            f"were renamed {some(names.values(), 3)}."
        )
    if (candidates.index.dtype.kind in "iu") != (existing.index.dtype.kind in "iu"):
        candidates, existing = candidates.rename(index=str), existing.rename(index=str)
    spelling = {fold(name): name for name in candidates.columns}
    existing = existing.rename(
        columns=lambda name: name if (to := spelling.get(fold(name), name)) in existing else to
    )
    tables = [_with_flags(candidates, existing), _with_flags(existing, candidates)]
    sites = pd.concat(tables).rename_axis("site_id")
    crs = next((table.crs for table in tables if isinstance(table, gpd.GeoDataFrame)), None)
    return sites if crs is None else gpd.GeoDataFrame(sites, crs=crs), existing.index.tolist()


def _with_flags(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """A true/false column that only the other table has is false here; whole numbers stay so."""
    flags = [name for name in other.columns.difference(table.columns) if _is_flag(other[name])]
    no = {name: False if other[name].dtype.kind == "b" else "no" for name in flags}
    whole = table.select_dtypes("integer").columns.difference(other.columns)
    return table.astype(dict.fromkeys(whole, "Int64")).assign(**no)


def _is_flag(column: pd.Series) -> bool:
    words = {str(word).casefold() for word in column.dropna().unique()}
    return bool(words) and words <= TRUTH.keys() and max(map(len, words)) > 1
