"""``summary.json``: a plan's figures, for scripts."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import geoloc
from geoloc.model.changes import trips_of
from geoloc.model.plan import tables_of, verdict_of
from geoloc.present.context import FORMAT, Context
from geoloc.present.figures import headline
from geoloc.present.scene import Scene

if TYPE_CHECKING:
    from geoloc.model import Plan

_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "pyproj", "numba", "highspy")


def plain(value: Any) -> Any:
    """The value in the types of strict JSON, which has null for NaN and infinity.

    >>> plain({"cost": np.array([1.5, np.inf]), 7: (np.int64(2), pd.NA)})
    {'cost': [1.5, None], '7': [2, None]}
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        return plain(flat(value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [plain(item) for item in value]
    return str(value)


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """A table with text column names, and its index among them unless it only counts rows."""
    if table.index.name is not None or not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index(allow_duplicates=True)
    names = (" ".join(map(str, c)).strip() if isinstance(c, tuple) else str(c) for c in table)
    return table.set_axis(list(names), axis=1)


def all_warnings(plan: Plan, context: Context) -> list[str]:
    """The study's warnings and the plan's, each once."""
    return list(dict.fromkeys(map(str, [*context.warnings, *plan.warnings])))


def summarise(scene: Scene, context: Context) -> dict[str, Any]:
    """The content of ``summary.json``."""
    plan = scene.plan
    weights = context.surface if context.weights is None else context.weights
    return plain(
        record_of(context)
        | {
            "status": plan.status,
            "verdict": verdict_of(plan),
            "objective": plan.objective,
            "sense": plan.sense,
            "description": plan.description,
            "value": plan.value,
            "bound": plan.bound,
            "gap": plan.gap,
            "method": plan.method,
            "selected": plan.selected,
            "closed": plan.closed,
            "unit": plan.unit,
            "headline": {
                key: {"label": x.label, "value": x.value, "today": x.today, "text": x.text}
                for key, x in headline(scene).items()
            },
            "changes": _changes(scene, context),
            "metrics": plan.metrics,
            "baseline": plan.baseline,
            "same_people": _same_people(plan),
            "split_rows": _split_rows(plan),
            "details": plan.details,
            "scenarios": plan.scenarios() if "robust" in plan.details else None,
            "phases": plan.details.get("phases"),
            **dict(zip(("build_order", "outages"), tables_of(plan), strict=True)),
            "weights": None if weights is None else weights.weights,
            "tradeoffs": [
                {
                    "title": title,
                    "kind": type(result).__name__.lower(),
                    "file": context.tradeoff_files()[title],
                    "table": result.table,
                    "notes": result.notes,
                    "selected": [one.selected if one else None for one in result.plans],
                    "verdicts": [verdict_of(one) if one else None for one in result.plans],
                }
                for title, result in context.titled_tradeoffs().items()
            ],
            "tables": context.tables,
            "warnings": all_warnings(plan, context),
            "seconds": context.seconds or {"solve": plan.seconds},
        }
    )


def record_of(context: Context) -> dict[str, Any]:
    """What every summary says of its run, whether or not that made a plan."""
    versions = {"geoloc": geoloc.__version__, "python": platform.python_version()}
    return {
        "format": FORMAT,
        "name": context.name,
        "costs": context.cost_source,
        "seconds": context.seconds,
        "inputs": context.inputs,
        "versions": versions | {name: version(name) for name in _LIBRARIES},
    }


def _changes(scene: Scene, context: Context) -> dict[str, Any] | None:
    if (plan := scene.plan).baseline is None:
        return None
    ids, worst = plan.candidates.index, scene.row_changes.iloc[scene.most_changed(losing=True)]
    return {
        "all": scene.tally,
        "by": {column: plan.changes(column) for column in context.by},
        "groups": plan.changes(weights=context.groups) if context.groups else None,
        "worst_hit": worst.set_axis(pd.Index(worst.index.to_flat_index(), name="demand")),
        "closed": [
            {"site": ids[site], **tally, "goes_to": loads.set_axis(plan.sites.index[loads.index])}
            for site, (tally, loads) in scene.displaced.items()
        ],
    }


def _same_people(plan: Plan) -> dict[str, pd.Series] | None:
    if plan.baseline is None:
        return None
    table = plan.before_after(same_people=True)
    return {state: table[state] for state in ("before", "after")}


def _split_rows(plan: Plan) -> int:
    trips = trips_of(plan)
    return len(np.unique(trips.row[trips.share < 1]))


def write_summary(summary: Mapping[str, Any], path: Path) -> None:
    # Escaped non-ASCII text reads the same whatever code page a script opens it with.
    path.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="ascii")
