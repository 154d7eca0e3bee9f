"""The codes of road agencies and map makers for one-way streets and road classes, as OSM tags."""

import re
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

from geoloc.errors import InputError, some, warn
from geoloc.io.columns import fold
from geoloc.network.fields import Coded, Fields, words
from geoloc.network.modes import CLASSES


def _table(**codes: str) -> dict[str, str]:
    return {fold(code): meaning for meaning, listed in codes.items() for code in listed.split(",")}


_TAGS = {"both": "no", "along": "yes", "against": "-1", "closed": "reversible"}
_FLOWS = _table(
    both="no,false,0,n,b,both,alternating,two way,2 way,tw,both directions,bidirectional,double,"
    "double sens",
    along="yes,true,1,y,ft,f,forward,along,with,from to,in direction,same direction,positive,"
    "direct,sens direct",
    against="reverse,tf,t,backward,against,to from,in opposite direction,opposite direction,"
    "negative,inverse,sens inverse",
    closed="closed,reversible,nv,sans objet",
)
_OWN_FLOWS = {  # by the column's name
    "trafdir": _table(along="w", against="a", both="t", closed="p"),  # New York City
    "rijrichtng": _table(along="h", against="t", both="o"),  # the Dutch NWB
    "dirtravel": _table(along="f", against="t"),  # HERE
}
_ONEWAY = r"(?!.*(bic|bik|cyc|foot|ped|bus|psv|:)).*onewa?y.*|dir(of)?travel|trafdir|rijrichtng"
_ONEWAY += (
    "|traffic(dir(ection)?|flow(dir.*)?)|travel(dir|direction)|directionality|sens(decirc.*)?"
)
_LIKE_ONEWAY = "dir|direction|flow(dir.*)?|dirflow|dircode|sentido.*|einbahn.*|(fahrt)?richtung"
_COMPASS = r"[nsew]{1,2}b?|(north|south|east|west)+(bound)?|"

_CLASS_WORDS = _table(
    motorway="interstate,freeway,expressway,expressway / highway,autobahn,autopista,autoroute,"
    "type autoroutier",
    trunk="highway,principal arterial,route à 2 chaussées",
    primary="a road,arterial,major arterial,main road",
    primary_link="ramp,slip road,bretelle",
    secondary="b road,minor arterial",
    tertiary="collector,major collector,minor collector,minor road,classified unnumbered",
    residential="local,local road,local street,local / street,local / strata,local / unknown,"
    "street",
    road="unknown,route à 1 chaussée,rond-point",
    service="alley,alleyway / lane,service lane,local access road,secondary access road",
    track="chemin,route empierrée,resource / recreation",
    path="trail,sentier,shared use path,multi-use path",
    footway="footpath,walkway,sidewalk,pedestrian path",
    steps="stairs,stairway,escalier",
    ferry="ferry route,ferry connection,bac,bac ou liaison maritime,fähre",
    cycleway="bike path,cycle path,piste cyclable",
) | {fold(name): name for name in CLASSES}
_FHWA = _table(motorway="1,2", trunk="3", secondary="4", tertiary="5,6", residential="7")
_HERE = _table(trunk="1", primary="2", secondary="3", tertiary="4", residential="5")
_OWN_CLASSES = {  # by the column's name
    "mtfcc": _table(  # the US Census's TIGER/Line
        motorway="s1100",
        primary="s1200",
        residential="s1400",
        track="s1500",
        primary_link="s1630",
        service="s1640,s1730,s1740,s1750,s1780",
        footway="s1710",
        steps="s1720",
        cycleway="s1820",
        bridleway="s1830",
    ),
    "frc": _table(  # TomTom
        motorway="0", trunk="1", primary="2", secondary="3", tertiary="4,5", residential="6,7,8"
    ),
    "fsystem": _FHWA,
}
_CLASS = (
    "(road|rd|st|street|hwy|highway|f|func(tion(al)?)?)?(class(ification)?|cls|function)(code)?"
)
_CLASS += "|(road|rd|rw|hwy|highway)(type|typ|cat(egory)?)|mtfcc|cfcc|frc|fsystem|nature"
_MOST = 0.8  # the share of a column's cells that must be understood before it is used unasked


def oneway_tags(fields: Fields, given: Coded | bool | None, tags: pd.DataFrame) -> pd.Series:
    """Each row's ``oneway`` tag, or a blank."""
    if isinstance(given, bool):
        return pd.Series("yes" if given else "no", tags.index)
    if given is not None:
        return _flows(*fields.coded("oneway", given, _TAGS), fields.name)
    column = fields.first("oneway", "one_way")
    column = tags.get("oneway") if column is None else column
    found = None if column is None else _flows(column, {}, fields.name)
    for name in [*fields.like(_ONEWAY), *fields.like(_LIKE_ONEWAY)]:
        said = pd.Series(words(fields.layer[name]).unique())
        plain = re.fullmatch(_ONEWAY, fold(name)) or said.isin(["ft", "tf"]).any()
        if found is None and plain:
            with suppress(InputError):
                found = _flows(fields.layer[name], {}, fields.name)
                fields.taken_for("one-way streets", "oneway", name)
                continue
        if plain or not said.str.fullmatch(_COMPASS).all():
            fields.unused("one-way streets", "oneway", name, more=_recoding(name, "along"))
    return pd.Series("", tags.index) if found is None else found


def _recoding(column: object, meaning: str) -> str:
    return f', or say what each code means, as in {{"{column}": {{"2": "{meaning}"}}}}'


def _flows(column: pd.Series, codes: dict[str, str], name: str) -> pd.Series:
    said = words(column)
    found, own = set(said.unique()), _OWN_FLOWS.get(fold(column.name), {})
    meanings = _FLOWS | own
    if found & {"ft", "tf"}:
        meanings["n"] = "closed"  # ArcGIS's "no travel"
    elif (found - codes.keys() - own.keys()) & {"f", "t"} and "b" not in found:
        raise InputError(
            f"{name}: F and T in column {column.name!r} may mean false and true, or forward and "
            f'backward. Say which, as in oneway={{"{column.name}": {{"F": "along", "T": '
            '"against"}}.'
        )
    tags = {}
    for word in said.unique():
        meaning = codes.get(word) or ("against" if word == "-1" else meanings.get(fold(word)))
        if word and meaning is None:
            row = (said == word).argmax()
            raise InputError(
                f"{name}: column {column.name!r} holds {column.iloc[row]!r} in row "
                f"{column.index[row]}. One-way values are yes, 1 or FT (as drawn), -1 or TF "
                "(against), and no, 0 or blank (both ways). Set oneway=False to ignore the column"
                f"{_recoding(column.name, 'against')}."
            )
        tags[word] = _TAGS.get(meaning or "", "")
    return said.map(tags)


def highway_tags(
    fields: Fields, given: Coded | bool | None, tags: pd.DataFrame, timed: Iterable[str]
) -> pd.Series | None:
    """Each row's ``highway`` tag, from a column of classes in other words or in codes.

    The ``timed`` classes, which the user gave speeds, keep their names.
    """
    own = {name.lower(): name for name in timed}
    if given is False or (given is None and "highway" in tags and _has_classes(tags["highway"])):
        return None
    if given is not None and given is not True:
        column, codes = fields.coded("road_class", given, sorted(CLASSES))
        return _known(fields, column, _classes(fields, column, own | codes))
    others = []
    for name in [*(["highway"] if "highway" in tags else []), *fields.like(_CLASS)]:
        column = tags[name] if name == "highway" else fields.layer[name]
        found = _classes(fields, column, own)
        if found[words(column) != ""].notna().mean() >= _MOST:
            fields.taken_for("road classes", "road_class", name)
            return _known(fields, column, found)
        others += [name] if words(column).nunique() > 1 else []
    # TYPE as often holds the end of a street's name, in which a Trail is no path.
    for name in fields.like("type|kind|category"):
        others += [name] if _classes(fields, fields.layer[name], {}).notna().mean() >= _MOST else []
    for name in others:
        fields.unused("road classes", "road_class", name, more=_recoding(name, "primary"))
    return None


def _has_classes(highway: pd.Series) -> bool:
    return bool(highway.isin(CLASSES).any())


def _classes(fields: Fields, column: pd.Series, codes: dict[str, str]) -> pd.Series:
    meanings = _CLASS_WORDS | _OWN_CLASSES.get(fold(column.name), {})
    if fold(column.name) == "funcclass" and {"dirtravel", "linkid"} & set(map(fold, fields.layer)):
        meanings |= _HERE  # others who use this name number their classes otherwise
    said = words(column)
    known = {w: None if re.match(r"-\d", w) else meanings.get(fold(w)) for w in said.unique()}
    return said.map(known | codes)


def _known(fields: Fields, column: pd.Series, classes: pd.Series) -> pd.Series:
    if len(unknown := column[classes.isna() & (words(column) != "")]):
        warn(
            f"{fields.name}: {len(unknown):,} lines have a class in column {column.name!r} that is "
            f"not known ({some(unknown.unique())}), and were taken for ordinary streets. Leave "
            f"them out with where{_recoding(column.name, 'footway')}, given as road_class."
        )
    return classes.fillna("road")
