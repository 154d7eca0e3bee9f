"""The GeoPackage of one plan, or of all the plans of a front or a sweep."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoloc.errors import InputError, warn
from geoloc.model.plan import limits_on, standing_of
from geoloc.present.colours import phase_colours
from geoloc.present.context import Context
from geoloc.present.gis.archive import Packed, pack
from geoloc.present.gis.columns import table as make_table
from geoloc.present.gis.layers import background_layers, plan_layers, stacked, travel_layers
from geoloc.present.gis.package import Package
from geoloc.present.gis.project import Group
from geoloc.present.gis.styles import Key
from geoloc.present.publish import publish
from geoloc.present.scene import Scene

if TYPE_CHECKING:
    from geoloc.model import Plan

_MOST_ROWS = 1_000_000
_PER_PLAN = ("selected_sites", "allocated_blocks", "flows", "service_areas")


def write_gpkg(plan: Plan, path: str | os.PathLike[str], context: Context) -> None:
    """Write a plan's layers, styled, with a QGIS project. Layers that the user added are kept."""
    notes: list[str] = []
    _write(plan_package(Scene(plan), context, pack({"plan": plan}), notes), path, notes)


def write_plans(
    plans: Mapping[Any, Plan], table: pd.DataFrame, path: str | os.PathLike[str]
) -> None:
    """Write several plans to one GeoPackage.

    ``table`` compares them, and becomes the layer ``plans``. It has a row for each plan, in order,
    or else is indexed by their labels.
    """
    notes: list[str] = []
    _write(plans_package(plans, table, notes), path, notes)


def _write(package: Package, path: str | os.PathLike[str], notes: list[str]) -> None:
    file = Path(path).expanduser().resolve()
    if file.suffix.lower() != ".gpkg":
        raise InputError(f"{path} is no name for a GeoPackage. End it with .gpkg.")

    def build(folder: Path, earlier: Path | None) -> list[str]:
        notes.extend(package.write(folder / file.name, earlier))
        return []

    publish(file.parent, build, [file.name])
    for note in notes:
        warn(note)


def legend(scene: Scene, sites: pd.DataFrame) -> list[Key]:
    """The keys of a plan's open sites, from their layer. A phased site has its phase's colour."""
    ramp = phase_colours(max(scene.phases, default=0))
    colours = [
        ramp[n - 1] if n else own for n, own in zip(scene.phases, scene.colours, strict=True)
    ]
    parts = (sites["site_id"], scene.labels, colours, scene.new.tolist(), scene.phases)
    return [Key(*key) for key in zip(*parts, strict=True)]


def plan_package(scene: Scene, context: Context, packed: Packed, notes: list[str]) -> Package:
    layers = plan_layers(scene, notes) | background_layers(context)
    layers |= travel_layers(scene, context.reach)
    keys = legend(scene, layers["selected_sites"])
    bounds = scene.bounds if scene.drawable else None
    return Package(layers, keys, packed, context.name, scene.crs, bounds, tiles=context.tiles)


def plans_package(plans: Mapping[Any, Plan], table: pd.DataFrame, notes: list[str]) -> Package:
    """Each layer holds the rows of all the plans, told apart by ``plan_no``."""
    labels = [str(label) for label in plans]
    if not plans:
        raise InputError("There is no plan to write.")
    if len(set(labels)) < len(labels):
        raise InputError(f"Two plans have the same label among {labels}. Give each its own.")
    if len(table) != len(plans) and not all(label in table.index for label in plans):
        raise InputError(f"The table has {len(table)} rows for {len(plans)} plans. Give one each.")
    scenes = [Scene(plan) for plan in plans.values()]
    whole = sum(len(plan.allocation) for plan in plans.values()) <= _MOST_ROWS
    if not whole:
        notes.append(
            f"The {len(plans)} plans allocate over {_MOST_ROWS:,} rows, so their layers show only "
            "the sites. For one in full: read_plan(path, label=...).to_gpkg(...)."
        )
    each = [
        plan_layers(
            scene, notes, _PER_PLAN if whole else _PER_PLAN[:1], reserved=("plan_no", "plan")
        )
        for scene in scenes
    ]
    notes[:] = dict.fromkeys(notes)
    groups: list[Group] = []
    keys: dict[str, Key] = {}
    for number, (label, scene, own) in enumerate(zip(labels, scenes, each, strict=True)):
        for frame in own.values():
            frame.insert(0, "plan", label)
            frame.insert(0, "plan_no", number)
        # A bare number says too little in a legend.
        title = f"{table.index.name or 'plan'} {label}" if label[:1].isdigit() else label
        group = Group(own, legend(scene, own["selected_sites"]), title, f'"plan_no" = {number}')
        groups.append(group)
        keys = {str(key.site): key for key in group.keys} | keys
    layers = {name: stacked([own[name] for own in each if name in own]) for name in each[0]}
    shared = {"plans": _comparison(plans, table, notes)}
    if (frequency := _frequency(layers["selected_sites"], len(plans))) is not None:
        shared["site_frequency"] = frequency
    first = scenes[0]
    return Package(
        layers | shared,
        list(keys.values()),
        pack(dict(zip(labels, plans.values(), strict=True))),
        crs=first.crs,
        bounds=first.bounds if first.drawable else None,
        groups=[Group(shared, []), *groups],
    )


def _comparison(plans: Mapping[Any, Plan], table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    labels = list(plans if len(table) == len(plans) else table.index)
    numbers = {label: number for number, label in enumerate(plans)}
    ours = {
        "plan_no": pd.array([numbers.get(label) for label in labels], dtype="Int64"),
        "plan": [str(label) for label in labels],
    }
    given = {str(name).casefold() for name in table.columns}
    more: dict[str, list[str]] = {
        "status": [standing_of(plan) for plan in plans.values()],
        "selected": [", ".join(map(str, plan.selected)) for plan in plans.values()],
    }
    if any(limits := [", ".join(limits_on(plan)) for plan in plans.values()]):
        more["limits"] = limits
    frame = make_table(ours, table, "plans", notes)
    for name in sorted(more.keys() - given):
        frame[name] = frame["plan_no"].map(dict(enumerate(more[name]))).astype("string")
    return frame


def _frequency(sites: pd.DataFrame, count: int) -> pd.DataFrame | None:
    """Each site that is new in some plan, with the number and the share of plans that open it."""
    new = sites[sites["role"] == "new"]
    if new.empty:
        return None
    times = new["site_id"].map(new["site_id"].value_counts()).to_numpy(np.int64)
    frame = new.filter(["site_id", "geometry"]).assign(plans=times, share=times / count)
    return frame[~frame["site_id"].duplicated()].reset_index(drop=True)
