"""The part of the report in which a reader tries another plan."""

from __future__ import annotations

import base64
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from geoloc.errors import InputError
from geoloc.model.portable import NotPortable, Portable, task_of
from geoloc.present import colours
from geoloc.present.figures import Figure, goal_figures
from geoloc.present.maps.demand import MOST_DOTS
from geoloc.present.report.places import Places
from geoloc.present.scene import Scene, site_labels

_BYTES_PER_COST = 4.2  # once packed and written as text; a first guess, which is then checked
_FEWEST, _MOST = 10, 2000  # candidates on offer; with more, the list is slow to use
_RULES = {
    "within": "the limit on trips",
    "capacity": "the capacities",
    "min_load": "the least load",
    "bound": "a limit on another goal",
    "require": "the list of required sites",
    "forbid": "the list of forbidden sites",
    "relocate": "the number that may close",
    "budget": "the budget",
    "quota": "the quotas",
    "spacing": "the least distance between sites",
}


def another_plan(scene: Scene, places: Places, room: int) -> dict[str, Any]:
    """What ``another.js`` needs, in so many bytes; or else only ``why_not``."""
    try:
        return _offer(scene, places, room)
    except NotPortable as reason:
        return {"why_not": str(reason)}
    except InputError:  # too little memory for a model that its solver needed only in part
        return {"why_not": "the model is too large to be put into a page"}


def _offer(scene: Scene, places: Places, room: int) -> dict[str, Any]:
    plan, task = scene.plan, task_of(scene.plan)
    rows, needed = len(plan.allocation), np.union1d(scene.open_rows, scene.closed_rows)
    others = np.setdiff1d(np.flatnonzero(scene.is_candidate), needed)
    fits = min(room / _BYTES_PER_COST / max(rows, 1), _MOST + len(needed))
    while rows <= MOST_DOTS and (spare := int(fits) - len(needed)) >= min(_FEWEST, len(others)):
        sites = np.union1d(needed, _spread(scene, others, spare))
        model = Portable(plan, task, sites)
        packed, about = _packed(model.arrays), _sites(scene, places, sites)
        if (size := len(packed) + len(ascii(about))) <= room:
            break
        fits = 0.97 * len(sites) * room / size
    else:
        raise NotPortable(
            f"the trips from {rows:,} blocks would make this page too large to pass around. With "
            "fewer, larger blocks it could"
        )
    notes = []
    if len(sites) - len(needed) < len(others):
        notes.append(
            f"To keep this page small, it offers {int(scene.is_candidate[sites].sum()):,} of the "
            f"{len(scene.candidates):,} candidates{', spread over the map' * scene.has_sites}."
        )
    if "robust" in plan.details:
        notes.append("These figures are for the study as it stands, not for its other scenarios.")
    for rule in model.spec["rules"]:
        rule["name"] = _RULES.get(rule["name"], f"the rule “{rule['name'].replace('_', ' ')}”")
    data = {
        "model": model.spec,
        "arrays": [[len(one), one.itemsize] for one in model.arrays],
        "sites": about,
        "figures": _figures(scene),
        "count": [task.low, task.high, bool(task.relocate and task.relocate.replace)],
        "names": asdict(scene.names),
        "palette": colours.NEW,
    }
    return {"data": data, "packed": packed, "notes": notes}


def _spread(scene: Scene, rows: np.ndarray, count: int) -> np.ndarray:
    """That many of these sites, each the furthest from those before it."""
    if len(rows) <= count or not scene.has_sites:
        return rows[:count]
    xy, taken = np.nan_to_num(scene.xy(scene.plan.candidates.iloc[rows])), []
    apart = np.full(len(rows), np.inf)
    for _ in range(count):
        taken.append(int(apart.argmax()))
        apart = np.minimum(apart, np.hypot(*(xy - xy[taken[-1]]).T))
        apart[taken[-1]] = -1
    return rows[taken]


def _packed(arrays: list[np.ndarray]) -> str:
    """Bytes are grouped by their place in a number, which lets the high ones shrink."""
    squeeze, parts = zlib.compressobj(strategy=zlib.Z_RLE), []
    for one in arrays:
        planes = one.astype(one.dtype.newbyteorder("<")).view(np.uint8).reshape(-1, one.itemsize)
        parts.append(squeeze.compress(planes.T.tobytes()))
    return base64.b64encode(b"".join([*parts, squeeze.flush()])).decode()


def _sites(scene: Scene, places: Places, sites: np.ndarray) -> list[dict[str, Any]]:
    frame = scene.plan.candidates.iloc[sites]
    xy, shades = scene.xy(frame), dict(zip(scene.open_rows.tolist(), scene.colours, strict=True))
    ids = [one if type(one) is int else str(one) for one in frame.index.tolist()]
    parts = zip(sites.tolist(), ids, site_labels(frame), places.streets(xy), strict=True)
    return [
        # Whole numbers go as text too, since a browser would round the longest of them.
        {"row": row, "id": str(id_), "whole": type(id_) is int, "label": label, "near": street}
        | {"colour": shades.get(row)}
        for row, id_, label, street in parts
    ]


def _figures(scene: Scene) -> list[dict[str, Any]]:
    """The lines of the comparison. ``sign`` is 1 where lower is better, and 0 where neither is."""
    names, unit = scene.names, scene.plan.unit
    lines: dict[str, dict[str, Any]] = {}

    def add(figure: Figure, sign: int, goal: int | None = None) -> None:
        about: dict[str, Any] = {
            "key": figure.key,
            "label": figure.title,
            "kind": figure.kind,
            "unit": figure.unit,
        }
        about["rounded"] = goal is not None and not figure.key.startswith(("max_load", "site_sum"))
        lines.setdefault(figure.key, about | {"scale": figure.scale, "sign": sign, "goal": goal})

    if scene.has_trips:
        add(Figure("unserved", f"of the {names.demand} with no {names.site}", 0, "fine share"), 1)
    for place, (goal, figure) in enumerate(zip(scene.goals, goal_figures(scene), strict=True)):
        if figure.key not in ("mean", "max", "new_sites"):
            add(figure, 1 if goal["sense"] == "min" else -1, place)
    if scene.has_trips:
        add(Figure("mean", "average trip", 0, "cost", unit=unit), 1)
        add(Figure("mean_in_both", "average trip of those served by both", 0, "cost", unit=unit), 1)
        add(Figure("max", "longest trip", 0, "cost", unit=unit), 1)
        if not scene.aims_at("market_share"):
            add(Figure("max_load", f"load of the busiest {names.site}", 0), 0)
    add(Figure("new_sites", f"new {names.sites}", 0), 0)
    if not scene.new.all() or scene.plan.closed:
        add(Figure("closed_sites", f"{names.sites} closed", 0), 0)
    return list(lines.values())
