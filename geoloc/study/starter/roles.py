"""Guess the part that each source plays in a study, from its name, shapes and columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoloc import io
from geoloc.errors import InputError
from geoloc.io.osm import has_key
from geoloc.io.rasters import window_of
from geoloc.study.starter.columns import PEOPLE, counts_in, key_for, shared_key
from geoloc.study.starter.survey import Found, words_of

_DEMAND = r"demand|census|block|zone|tract|building|village|settlement|household|address|grid"
_CANDIDATES = r"candida|parcel|plots?\b|lots?\b|potential|proposed|possible|vacant|options?\b"
_EXISTING = (
    r"exist|current|facilit|clinic|hospital|health|school|pharmac|stations?\b|librar|stores?\b"
    r"|shops?\b|depot|branch|escuela|colegio|escola|ecole|schule|salud|saude|sante"
)
_BOUNDARY = r"boundar|border|limit|outline|extent|study area|aoi\b|grenze"
_ROADS = r"road|street|highway|network|centre ?line|center ?line|calle|via[sl]?\b|route|strasse"
_NOT_ROADS = r"river|stream|water|rail|power|contour|coast|fault|pipe|bound|border|rio|bus\b"
_HEIGHTS = r"dem\b|dtm|dsm|srtm|elev|height|altit|relief|hgt|aster|mde\b|mnt\b"
_COVER = r"land ?(cover|use)|lulc|lc\b|worldcover|corine|clc\b|nlcd|cobertura"
_CELLS = rf"{PEOPLE}|worldpop|ppp\b|hrsl|gpw|landscan"
_COSTS = r"\b(dist|time|min|cost|length|km|met|sec|dur)"
_PLACES = ("points", "polygons")
_MOST_CLASSES = 60
_BLOCK = 2048  # cells a side that are read at a time


@dataclass
class Roles:
    """``spare`` holds the sources that have been given no part."""

    spare: list[Found]
    faults: list[str]
    demand: Found = field(init=False)
    join: dict[str, Any] | None = None
    weights: list[str] = field(default_factory=list)
    counted: pd.DataFrame | None = None  # the table that holds the weights
    existing: Found | None = None
    candidates: Found | None = None
    boundary: Found | None = None
    roads: Found | None = None
    osm: Found | None = None
    heights: Found | None = None
    cover: Found | None = None
    classes: list[int] = field(default_factory=list)  # of the cover
    costs: dict[str, Any] | None = None
    ids: dict[Found, str] = field(default_factory=dict)

    def take(self, kinds: tuple[str, ...], named: str = "", unless: str = "(?!)") -> Found | None:
        """The largest spare source of these kinds whose name fits."""
        fitting = [x for x in self.spare if x.kind in kinds and x.is_named(named)]
        fitting = [x for x in fitting if not x.is_named(unless)]
        return self.use(max(fitting, key=_size)) if fitting else None

    def use(self, found: Found) -> Found:
        self.spare.remove(found)
        return found


def _size(found: Found) -> int:
    return len(found.data) if isinstance(found.data, pd.DataFrame) else 0


def roles_of(folder: Path, found: list[Found], faults: list[str]) -> Roles:
    """Raises `InputError` if nothing can be the demand."""
    roles = Roles(list(found), faults)
    extracts = [x for x in found if x.kind == "osm" and _has(folder, x, "highway", faults)]
    if extracts:
        roles.osm = roles.use(max(extracts, key=lambda x: (folder / x.title).stat().st_size))
    _demand(roles, folder)
    _drop_strays(roles)
    roles.candidates = roles.take(_PLACES, _CANDIDATES)
    roles.existing = roles.take(_PLACES, _EXISTING, unless="compet|rival|district|zone|catchment")
    roles.candidates = roles.candidates or roles.take(_PLACES, r"sites?\b|locations?\b")
    roles.boundary = roles.take(("polygons",), _BOUNDARY) or _outline(roles)
    _cost_table(roles)
    if roles.costs is None:
        roles.roads = roles.take(("lines",), _ROADS, _NOT_ROADS) or roles.osm
        roles.roads = roles.roads or roles.take(("graph", "lines"), unless=_NOT_ROADS)
        roles.heights = roles.take(("raster",), _HEIGHTS)
        if cover := roles.take(("raster",), _COVER):
            if classes := _classes_in(cover):
                roles.cover, roles.classes = cover, classes
            else:
                roles.spare.append(cover)
    return roles


def _outline(roles: Roles) -> Found | None:
    """A spare layer of one polygon that holds most of the demand."""
    single = [x for x in roles.spare if x.kind == "polygons" and len(x.data) == 1]
    if not single or roles.demand.kind == "raster":
        return None
    points = io.points_of(roles.demand.data)
    for one in single:
        if points.to_crs(one.data.crs).within(one.data.geometry.iloc[0]).mean() > 0.5:
            return roles.use(one)
    return None


def _has(folder: Path, extract: Found, key: str, faults: list[str]) -> bool:
    try:
        return has_key(folder / extract.title, key)
    except InputError as error:
        faults.append(str(error))
        return False


def _demand(roles: Roles, folder: Path) -> None:
    options = sorted(_counted(roles), key=lambda option: option[0])
    if options:
        _, best, table, key = options[-1]
        roles.demand = roles.use(best)
        if best.kind != "raster":
            roles.counted = (table or best).data
            roles.weights = [name for _, name in counts_in(roles.counted)]
        if table is not None and key is not None:
            roles.join = roles.use(table).source | {"on": key[0], "id": key[1]}
            roles.join["columns"] = roles.weights[:1]
        return
    sites = f"{_CANDIDATES}|{_EXISTING}|{_BOUNDARY}|sites?\\b"
    plain = roles.take(_PLACES, _DEMAND, unless=sites) or _buildings(roles, folder)
    if (plain := plain or roles.take(_PLACES, unless=sites)) is None:
        seen = "; ".join(f"{one.title} ({one.kind})" for one in roles.spare) or "no other data"
        lacking = (
            f"Nothing in {folder} looks like the demand: points or polygons, a table with "
            "coordinates, or a raster with 'population' in its name. Add one, and try again. It "
            f"holds {seen}."
        )
        raise InputError("\n".join([*roles.faults, lacking]))
    roles.demand = plain


def _counted(roles: Roles) -> Iterator[tuple[tuple[int, ...], Found, Found | None, Any]]:
    """Each source that counts people, with its rank, and any table and key to join."""
    tables = [x for x in roles.spare if x.kind == "table" and counts_in(x.data)]
    for one in roles.spare:
        if one.kind == "raster" and one.is_named(_CELLS):
            year = max(re.findall(r"\b(?:19|20)\d\d\b", words_of(one.title)), default=0)
            # Finer than a few districts, and less sure than a census of many blocks.
            yield (2, not one.is_named("dens|pd\\b"), 200, int(year)), one, None, None
        elif one.kind in _PLACES:
            likely = one.is_named(f"{_DEMAND}|{PEOPLE}") or not one.is_named(
                f"{_CANDIDATES}|{_EXISTING}|{_BOUNDARY}"
            )
            # The pupils of a school are no demand.
            if (own := counts_in(one.data)) and (likely or own[0][0] == 2):
                yield (own[0][0] * likely, 1, _size(one), 1), one, None, None
            for table in tables if likely else ():
                if key := shared_key(one.data, table.data):
                    yield (counts_in(table.data)[0][0], 1, _size(one), 0), one, table, key


def _buildings(roles: Roles, folder: Path) -> Found | None:
    if roles.osm is None or not _has(folder, roles.osm, "building", roles.faults):
        return None
    source: dict[str, Any] = roles.osm.source | {"tags": {"building": True}}
    return Found(source, "polygons", io.read_layer(folder / source["path"], tags=source["tags"]))


def _drop_strays(roles: Roles) -> None:
    for one in [x for x in roles.spare if x.kind not in ("table", "osm", "graph")]:
        try:
            io.check_overlap({roles.demand.title: roles.demand.data, one.title: one.data})
        except InputError as error:
            roles.faults.append(str(error))
            roles.use(one)


def _cost_table(roles: Roles) -> None:
    """A table that names the rows of the demand and of the candidates, long or wide."""
    demand, sites = roles.demand, roles.candidates
    if sites is None or demand.kind == "raster":
        return
    for one in [x for x in roles.spare if x.kind == "table"]:
        table, numbers = one.data, one.data.select_dtypes("number").columns
        costs = [name for name in numbers if re.search(_COSTS, words_of(name))]
        rows, columns = (
            {name: key for name in table if name not in costs and (key := key_for(x, table[name]))}
            for x in (demand.data, sites.data)
        )
        pairs = [
            (row, column)
            for row in rows
            for column in columns
            if row != column
            and len(table) > len(demand.data)
            and not table.duplicated([row, column]).any()
        ]
        # Numbered sites can pass for numbered demand, but they are fewer.
        pairs.sort(key=lambda pair: -table[pair[0]].nunique())
        if pairs and costs:
            (row, column), names = pairs[0], table[pairs[0][1]]
            keys = {"demand": row, "site": column, "cost": costs[0]}
        elif (row := table.columns[0]) in rows and key_for(sites.data, table.columns[1:]):
            names, keys = table.columns[1:], {}
        else:
            continue
        roles.costs = roles.use(one).source | keys
        roles.ids = {demand: rows[row], sites: str(key_for(sites.data, names))}
        if roles.existing is not None:
            if key := key_for(roles.existing.data, names):
                roles.ids[roles.existing] = key
            else:
                roles.faults.append(f"{one.title} has no costs to {roles.existing.title}.")
                roles.existing = None
        return


def _classes_in(cover: Found) -> list[int]:
    """The classes of a land cover; none if its values are no classes."""
    raster, found = cover.data, set[float]()
    rows, columns = raster.shape
    with suppress(InputError):
        for top, left in np.ndindex(-(-rows // _BLOCK), -(-columns // _BLOCK)):
            spans = (
                (at * _BLOCK, min((at + 1) * _BLOCK, n)) for at, n in ((top, rows), (left, columns))
            )
            values = pd.unique(window_of(raster, *spans).ravel())
            found |= set(values[np.isfinite(values)].tolist())
            if len(found) > _MOST_CLASSES or any(value % 1 for value in found):
                return []
        return sorted(map(int, found))
    return []
