"""Costs that the user brings as a table."""

from typing import Any

import pandas as pd

from geoloc import io
from geoloc.errors import InputError, some, warn
from geoloc.model.values import with_absent_rows
from geoloc.network.storage import load_costs, save_costs
from geoloc.study import schema
from geoloc.study.cache import Codec, key_of
from geoloc.study.workspace import Workspace, stage
from geoloc.terrain.search import Ground

COSTS = Codec[Any](save_costs, lambda folder: load_costs(folder, Ground))


@stage("costs", "costs")
def costs(work: Workspace) -> pd.DataFrame | None:
    spec = work.study.costs
    if spec is None or spec.path is None:
        return None
    table = _read(work, spec, "costs")
    table.attrs["long"] = spec.cost is not None  # the cache does not keep this
    return table


@stage("costs", "site_costs")
def site_costs(work: Workspace) -> pd.DataFrame | None:
    spec = work.study.site_costs
    return None if spec is None else _read(work, spec, "site_costs")


def _read(work: Workspace, spec: schema.CostTable, name: str) -> pd.DataFrame:
    path = work.inputs.path(spec)
    options = spec.given(*(key for key in schema.CostTable.model_fields if key != "path"))
    key = key_of(spec, work.inputs.digests(spec, name))
    table = work.cache.get("cost table", key, COSTS, lambda: io.read_costs(path, **options))
    table.attrs = {"unit": table.attrs.get("unit", "")}
    work.inputs.note((name,), spec, "costs from {:,} places to {:,}".format(*table.shape))
    return table


def matched(table: pd.DataFrame, rows: pd.Index | None, columns: pd.Index) -> pd.DataFrame:
    """The part of a table for these ids, which one file may hold as text and one as numbers."""
    table = table if rows is None else with_absent_rows(table, rows)
    for axis, wanted in enumerate((rows, columns)):
        if wanted is None:
            continue
        side, have = ("rows", "sites")[axis], table.axes[axis].astype(str)
        found = have.get_indexer(wanted.astype(str))
        if (found < 0).any():
            raise InputError(
                f"The table has no costs for {(found < 0).sum():,} of the {len(wanted):,} {side}: "
                f"{some(wanted[found < 0], 3)}. Its ids are like {some(have, 3)}. Set id on each "
                "layer to the column that holds them."
            )
        if spare := len(have) - len(wanted):
            warn(f"The cost table has {spare:,} {side} that the study does not use.")
        table = table.take(found, axis).set_axis(wanted, axis=axis)
    return table
