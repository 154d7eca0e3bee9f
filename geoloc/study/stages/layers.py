"""The demand and the sites that exist, ready for the model."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from geoloc import io
from geoloc.errors import InputError, warn
from geoloc.io.columns import fold
from geoloc.io.where import mentions
from geoloc.model.values import per_row
from geoloc.study import schema
from geoloc.study.stages import given, roads
from geoloc.study.workspace import Workspace, stage


def _counts(study: schema.Study) -> list[str]:
    """The demand's columns of people."""
    assert study.demand is not None
    groups = study.metrics.groups if study.metrics else []
    return [*study.demand.given("weight").values(), *study.demand.counts, *groups]


def _after_split(study: schema.Study) -> dict[int, schema.Join]:
    """The joins by location that nothing needs sooner. Each piece of a zone finds its own."""
    spec = study.demand
    assert spec is not None
    needed = {fold(name) for name in (*_counts(study), *(join.on for join in spec.join))}

    def is_needed(column: str) -> bool:
        return fold(column) in needed or any(mentions(f, column) for f in spec.compute.values())

    return {
        number: join
        for number, join in enumerate(spec.join)
        if spec.split is not None and join.on is None and not any(map(is_needed, join.columns))
    }


def _fills(spec: schema.Demand, late: Iterable[schema.Join]) -> tuple[dict[str, Any], ...]:
    """What is filled before the split, and after it."""
    names = {fold(column) for join in late for column in join.columns}
    after = {name: value for name, value in spec.fill.items() if fold(name) in names}
    return {name: value for name, value in spec.fill.items() if name not in after}, after


@stage("read", "demand")
def _unsplit(work: Workspace) -> pd.DataFrame | None:
    spec = work.study.demand
    if spec is None:
        return None
    frame, late = given.placed(work, given.demand(work), "demand"), _after_split(work.study)
    spec = spec.model_copy(update={"fill": _fills(spec, late.values())[0]})
    return given.completed(work, frame, spec, "demand", skip=late, counts=_counts(work.study))


@stage("read", "demand")
def weight(work: Workspace) -> str | None:
    """The demand's weight column, checked."""
    spec, frame = work.study.demand, _unsplit(work)
    if spec is None or frame is None or spec.weight is None:
        return None
    name = io.find_column(frame, spec.weight, spec.path)
    try:
        per_row(frame, name, "weight", "demand", counted=True)
    except InputError as error:
        hint = f' Or set fill = {{ "{name}" = 0 }}.' if frame[name].hasnans else ""
        raise InputError(f"{spec.path}: {error}{hint}") from None
    return name


@stage("read", "demand")
def demand(work: Workspace) -> pd.DataFrame | None:
    study, people, frame = work.study, weight(work), _unsplit(work)
    spec = study.demand
    if spec is None or spec.split is None:
        return frame
    if people is None or study.has_cost_table:
        raise InputError("split needs a weight to share out, and no [costs] table.")
    if spec.split_by == "roads" and study.network is None:
        raise InputError('split_by = "roads" needs a [network].')
    counts = list(dict.fromkeys(io.find_column(frame, name, spec.path) for name in _counts(study)))
    along = None if spec.split_by == "area" else roads.lines(work)
    try:
        frame = io.split_zones(frame, cell_size=spec.split, weight=counts, along=along)
    except InputError as error:
        raise InputError(str(error).replace("cell_size", "split")) from None
    late = _after_split(study)
    rest = spec.model_copy(update={"fill": _fills(spec, late.values())[1], "compute": {}})
    return given.completed(work, frame, rest, "demand", skip=set(range(len(spec.join))) - set(late))


@stage("read", "existing")
def existing(work: Workspace) -> pd.DataFrame | None:
    return _standing(work, work.study.existing, "existing", "E{}")


@stage("read", "competitors")
def competitors(work: Workspace) -> pd.DataFrame | None:
    return _standing(work, work.study.competitors, "competitors", "R{}")


def _standing(
    work: Workspace, spec: schema.Existing | None, name: str, numbered: str
) -> pd.DataFrame | None:
    if spec is None:
        return None
    other = work.study.candidates or schema.Candidates()
    # Rows of the candidates' own file must get the ids that they have as candidates.
    one_file = spec.given("path", "layer") == other.given("path", "layer")
    if one_file and spec.id is None:
        spec = spec.model_copy(update={"id": other.id})
    frame = given.placed(work, given.read(work, spec, name), name)
    if not len(frame):
        warn(f"[{name}] took no row of {spec.path}. Check where or tags.")
    frame = given.completed(work, frame, spec, name) if len(frame) else frame
    by_row = spec.id is None and frame.index.dtype.kind == "i"
    if by_row and not (one_file or work.study.has_cost_table):
        frame = frame.rename(index=numbered.format)
    return frame
