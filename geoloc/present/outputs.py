"""Write a study's outputs as one set, and lose nothing in doing so."""

from __future__ import annotations

import dataclasses
import json
import os
import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoloc.errors import InputError, warn
from geoloc.io import checksum, file_digest, file_of
from geoloc.present.context import Context
from geoloc.present.gis.archive import Packed
from geoloc.present.gis.carry import check_inputs
from geoloc.present.gis.package import Package
from geoloc.present.gis.rasters import raster_layers
from geoloc.present.gis.write import plan_package, plans_package
from geoloc.present.publish import publish, stamp
from geoloc.present.reach import DEMAND_FILE, TIME_FILES, DemandCells
from geoloc.present.report import report_html
from geoloc.present.rescue import safekeeping
from geoloc.present.scene import Scene
from geoloc.present.summary import summarise, write_summary

if TYPE_CHECKING:
    from geoloc.model import Plan

PathLike = str | os.PathLike[str]
Input = PathLike | tuple[PathLike, str | None]

PLAN, _SUMMARY, _REPORT, SURFACE = "plan.gpkg", "summary.json", "report.html", "suitability.tif"
_ROBUSTNESS = "robustness.tif"
UNPLANNED = ("suitability.gpkg", "travel_time.gpkg")  # of a study that stopped short of a plan
_OPTIONAL = (SURFACE, _ROBUSTNESS, DEMAND_FILE, *TIME_FILES.values(), *UNPLANNED)


def check_folder(folder: PathLike, *, inputs: Iterable[Input] = (), surface: bool = True) -> None:
    """Raise `InputError` now if the outputs could not go into this folder.

    Parameters
    ----------
    inputs : iterable
        The study's input files, each a path or a ``(path, layer)`` pair.
    surface : bool
        Whether there will be a ``suitability.tif``.
    """
    target = Path(folder).expanduser().resolve()
    nearest = next(path for path in (target, *target.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so {folder} cannot be the output folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is read-only. Choose another output folder.")
    _check_inputs(target, list(inputs), [_SUMMARY, _REPORT, *[SURFACE] * surface])


def write_outputs(
    plan: Plan, folder: PathLike, context: Context | None = None, *, inputs: Iterable[Input] = ()
) -> dict[str, Path]:
    """Write ``plan.gpkg``, ``summary.json``, ``report.html`` and whatever else the study has.

    The plan is saved on its own first, so that a kill does not lose the solve. The earlier outputs
    are replaced only once the new ones are whole.

    Returns
    -------
    dict
        The path of each file, by its name.

    Raises
    ------
    InputError
        If the folder is locked, full or holds an input of the same name as an output. The message
        says where the plan was saved.
    """
    start = time.perf_counter()
    target = Path(folder).expanduser().resolve()
    with safekeeping(plan, target) as (scene, packed):
        return _write(scene, packed, target, context or Context(), list(inputs), start)


def _write(
    scene: Scene, packed: Packed, target: Path, context: Context, inputs: list[Input], start: float
) -> dict[str, Path]:
    notes: list[str] = []
    rasters = raster_layers(DemandCells.of(scene.plan), context.reach)
    for name in [name for name in rasters if _layers_read(target / name, inputs)]:
        notes.append(f"{name} is an input, so the raster of that name was not written.")
        del rasters[name]
    package = plan_package(scene, context, packed, notes)
    packages = {PLAN: dataclasses.replace(package, rasters=rasters)}
    for title, name in context.tradeoff_files().items():
        result = context.titled_tradeoffs()[title]
        plans = zip(result.table.index, result.plans, strict=True)
        if found := {label: plan for label, plan in plans if plan is not None}:
            packages[name] = plans_package(found, result.table, [])
    surfaces = {SURFACE: context.surface, _ROBUSTNESS: context.robustness}
    surfaces = {name: surface for name, surface in surfaces.items() if surface is not None}
    surfaces |= {name: raster.source for name, raster in rasters.items()}
    report, summary = partial(report_html, scene), partial(summarise, scene)
    return write_set(target, packages, surfaces, report, summary, context, notes, inputs, start)


def write_set(
    target: Path,
    packages: dict[str, Package],
    surfaces: dict[str, Any],
    report: Callable[[Context], str],
    summary_of: Callable[[Context], dict[str, Any]],
    context: Context,
    notes: list[str],
    inputs: list[Input],
    start: float,
) -> dict[str, Path]:
    """Publish these files, with a report and a summary that tell of anything set aside."""
    others = [*packages.keys() - {PLAN}, *surfaces]
    own_candidates = _check_inputs(target, inputs, [_SUMMARY, _REPORT, *others])
    said: list[str] = []

    def build(folder: Path, earlier: Path | None) -> list[str]:
        said[:], fresh = notes, list[str]()
        for name, surface in surfaces.items():
            surface.to_tif(folder / name)
            said.extend(_kept_if_edited(earlier / name, folder) if earlier else ())
        for name, package in packages.items():
            own = own_candidates and name == PLAN
            old = earlier if earlier and (own or _may_be_edited(earlier / name)) else None
            said.extend(package.write(folder / name, old, own_candidates=own))
            fresh += [name] * (old is None)
        told = dataclasses.replace(context, warnings=[*context.warnings, *said])
        (folder / _REPORT).write_text(report(told), encoding="utf-8")
        summary = summary_of(told)
        summary["seconds"]["outputs"] = round(time.perf_counter() - start, 3)
        summary["outputs"] = {name: file_digest(folder / name) for name in sorted(others)}
        summary["fresh"] = {name: file_digest(folder / name) for name in fresh}
        write_summary(summary, folder / _SUMMARY)
        return [] if earlier is None else _obsolete(earlier, others, inputs)

    files = publish(target, build, list(packages))
    for note in said:
        warn(note)
    return {file.name: file for file in files}


def listed_in(folder: Path, key: str = "outputs") -> dict[str, str]:
    """The checksums of files that the earlier run wrote; by default, of the optional ones."""
    try:
        return dict(json.loads((folder / _SUMMARY).read_bytes())[key])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _may_be_edited(old: Path) -> bool:
    """Whether an earlier GeoPackage can hold anything of the user's, which is slow to look for."""
    ours = listed_in(old.parent, "fresh").get(old.name)
    return old.is_file() and (ours is None or checksum(old) != ours)


def _kept_if_edited(old: Path, folder: Path) -> list[str]:
    """Copy a raster that is not as geoloc wrote it into the new set, and say so."""
    ours = listed_in(old.parent).get(old.name)
    if not old.is_file() or (found := file_digest(old)) == ours:
        return []
    if found == file_digest(folder / old.name):
        return []
    kept = f"{old.stem}-{'edited' if ours else 'earlier'}-{stamp()}{old.suffix}"
    shutil.copy2(old, folder / kept)
    if (side := Path(f"{old}.aux.xml")).is_file():
        shutil.copy2(side, folder / f"{kept}.aux.xml")
    whose = "had been edited" if ours else "was not geoloc's"
    return [f"The earlier {old.name} {whose}; it is kept as {kept}."]


def _obsolete(folder: Path, written: list[str], inputs: list[Input]) -> list[str]:
    """The earlier run's optional files that this run lacks, unless they are edited or inputs."""
    listed = listed_in(folder)
    gone = [
        file.name
        for file in (*(folder / name for name in _OPTIONAL), *folder.glob("tradeoffs*.gpkg"))
        if file.name in listed.keys() - written
        and file.is_file()
        and not _layers_read(file, inputs)
        and not file.with_name(f"{file.name}-wal").exists()
        and file_digest(file) == listed[file.name]
    ]
    # QGIS keeps a raster's statistics and overviews beside it, and would show the old ones.
    rasters = [name for name in (*gone, *written) if name.endswith(".tif")]
    return gone + [name + side for name in rasters for side in (".aux.xml", ".ovr")]


def _layers_read(file: Path, inputs: list[Input]) -> list[str | None]:
    """The layer of each input that is this file, under whatever name."""
    layers = []
    for path, layer in (one if isinstance(one, tuple) else (one, None) for one in inputs):
        with suppress(OSError, ValueError):  # a URL, or a file that is not there
            if file.samefile(file_of(Path(path), layer)):
                layers.append(layer)
    return layers


def _check_inputs(folder: Path, inputs: list[Input], names: list[str]) -> bool:
    """Refuse to overwrite an input. Returns whether the plan's own ``candidates`` layer is one."""
    for name in names:
        if _layers_read(folder / name, inputs):
            raise InputError(
                f"{folder / name} is an input, and the run would overwrite it. Choose another "
                "output folder, or rename the input."
            )
    layers = _layers_read(folder / PLAN, inputs)
    return bool(layers) and check_inputs(folder / PLAN, layers)
