"""The candidate sites: drawn from the surface, read from a layer, or named by a cost table."""

from typing import Any

import pandas as pd

from geoloc.errors import InputError, some, warn
from geoloc.study import edits, schema, weighting
from geoloc.study.cache import LAYER, key_of
from geoloc.study.journal import listening
from geoloc.study.stages import given, ground, land, layers, roads, tables
from geoloc.study.wording import blaming
from geoloc.study.workspace import Workspace, stage
from geoloc.suitability import Surface

_FINER, _FEWEST_FINER, _MOST_FINER = 20, 2_000, 10_000  # times the candidates, and the limits


@stage("candidates", "candidates")
def candidates(work: Workspace) -> pd.DataFrame:
    return _described(work, _drawn(work))


@stage("candidates", "candidates")
def _drawn(work: Workspace) -> pd.DataFrame:
    spec, surface = work.study.candidates or schema.Candidates(), land.surface(work)
    if surface is not None and spec.path is None:
        key = key_of(land.key(work), ground.key(work), spec.drawing)

        def draw() -> pd.DataFrame:
            _access(work)
            work.stopwatch.announce("Drawing candidates")
            return _on_surface(work, surface)

        frame = work.cache.get("candidates", key, LAYER, draw)
    elif surface is not None:
        frame = _on_surface(work, surface)
    elif spec.path is not None:
        frame = given.placed(work, given.candidates(work), "candidates")
    else:
        frame = _of_cost_table(work)
    return frame


@stage("candidates", "candidates")
def finer(work: Workspace) -> pd.DataFrame:
    """A closer spread of points on the same ground, without those that are candidates already."""
    spec, surface, first = work.study.candidates, land.surface(work), candidates(work)
    assert spec is not None and surface is not None
    count = min(max(_FINER * len(first), _FEWEST_FINER), max(_MOST_FINER, 2 * len(first)))
    options: dict[str, Any] = spec.given("top_classes", "reach") | {"count": count}

    def draw() -> pd.DataFrame:
        with listening(pass_on=False):  # the ground may hold fewer, which is no fault
            return surface.candidates(network=_access(work), **options)

    key = key_of(land.key(work), ground.key(work), options)
    frame = work.cache.get("candidates", key, LAYER, draw)
    frame = frame.rename(index=lambda site: f"F{site[1:]}")
    return frame[~frame.geometry.to_wkb().isin(first.geometry.to_wkb())]


def in_play(work: Workspace) -> pd.DataFrame:
    """The candidates, with any finer ones that refining added or that a given plan names."""
    first, more, study = candidates(work), work.finer, work.study
    if study.candidates and study.candidates.refine and study.model and study.model.selected:
        more = finer(work).loc[lambda frame: frame.index.isin(study.model.selected)]
    if more is None or not len(more):
        return first
    with blaming("candidates"):
        return _described(work, pd.concat([_drawn(work), more]))


def redrawn(work: Workspace, surface: Surface) -> pd.DataFrame:
    """The candidates that the study would have on another surface."""
    return _described(work, _on_surface(work, surface))


def _access(work: Workspace) -> Any:
    """What candidates must be near: the roads or, without a reach, passable ground."""
    spec = work.study.candidates or schema.Candidates()
    if spec.reach is not None and work.study.network is not None:
        return roads.network(work)
    return ground.travel(work)


def _of_cost_table(work: Workspace) -> pd.DataFrame:
    table = tables.costs(work)
    assert table is not None
    ids = table.columns
    for standing in (layers.existing(work), layers.competitors(work)):
        if standing is not None:
            ids = ids[~ids.astype(str).isin(standing.index.astype(str))]
    return pd.DataFrame(index=ids)


def _on_surface(work: Workspace, surface: Surface) -> pd.DataFrame:
    """The surface's best points, or the user's own sites with their scores."""
    spec = work.study.candidates or schema.Candidates()
    options = spec.drawing
    if spec.path is None:
        return surface.candidates(network=_access(work), **options)
    own = given.placed(work, given.candidates(work), "candidates")
    if "geometry" not in own:
        raise InputError(f"{spec.path} has no geometry, so [suitability] cannot score its sites.")
    scored = surface.score(own)
    if options:
        parcels = own[["geometry"]]
        kept = surface.candidates(parcels=parcels, network=_access(work), **options).index
        marked = [site for status in edits.STATUSES for site in edits.marked(own, status)]
        return scored[scored.index.isin([*kept, *marked])]
    if len(off := scored.index[scored["suitability"].isna()]):
        warn(
            f"{len(off):,} candidates lie on excluded ground or off the surface, and were "
            f"kept: {some(off)}. Set top_classes in [candidates] to leave such sites out."
        )
    return scored


def _described(work: Workspace, frame: pd.DataFrame) -> pd.DataFrame:
    """The candidates with their robustness, further columns and scores."""
    spec = work.study.candidates or schema.Candidates()
    if (robustness := land.robustness(work)) is not None:
        frame = frame.assign(robustness=robustness.score(frame[["geometry"]])["robustness"])
    frame = given.completed(work, frame, spec, "candidates")
    for name, score in work.study.scores.items():
        frame = weighting.with_score(frame, name, score, work.inputs)
    return frame
