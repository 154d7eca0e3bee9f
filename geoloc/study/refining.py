"""Solve a study again among more candidates, and say what that gained."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from geoloc.errors import GeolocError, Infeasible, warn
from geoloc.model import Dispersion, Plan, Spacing, base
from geoloc.model.plan import model_of
from geoloc.solvers import evaluate
from geoloc.study.journal import listening, repeat
from geoloc.study.stages import candidates
from geoloc.study.workspace import Workspace

_MOST_PAIRS = 35_000_000  # of demand rows and sites; trades the gain against time and memory
_NEAR_EACH = 25  # the fewest finer points to try around each chosen site

Solve = Callable[[Workspace, Plan | None], Plan]


def refined(work: Workspace, solve: Solve) -> tuple[Workspace, Plan]:
    """The better of the first plan and the one among finer candidates, and its workspace.

    Only the warnings of the plan that is kept are issued.
    """
    with listening(pass_on=False) as heard:
        plan = first = solve(work, None)
    pool, count = candidates.finer(work), len(candidates.candidates(work))
    added = _worth_trying(first, pool, work.study.trips.between_sites)
    sign, before = 1 if first.sense == "min" else -1, _value(first)
    if len(added):
        work.stopwatch.announce(f"Trying {len(added):,} more candidates")
        try:
            with listening(pass_on=False) as heard_again:
                second = solve(finer := work.refined(added), first)
                again = _judged_again(first, second, bool(work.study.scores))
        except GeolocError as error:
            repeat([*heard, f"[candidates] refine was left out, and the first plan kept. {error}"])
            return work, first
        if math.isclose(again, _value(second)):
            again = _value(second)
        if sign * _value(second) <= sign * again:
            work, plan, heard, before = finer, second, heard_again, again
    repeat(heard)
    _mind_spacing(work, plan)
    gain = sign * (before - _value(plan)) / abs(before) + 0.0 if 0 < abs(before) < np.inf else None
    told = {
        "candidates": count,
        "added": len(added),
        "everywhere": len(added) == len(pool),
        "first_selected": first.selected,
        "first_value": before,
        "value": _value(plan),
        "gain": gain,
    }
    return work, replace(plan, details=plan.details | {"refined": told})


def _value(plan: Plan) -> float:
    return float(plan.details["phases"]["value"] if "phases" in plan.details else plan.value)


def _worth_trying(first: Plan, pool: Any, between_sites: bool | None) -> pd.DataFrame:
    """All the finer points if the model is quick to prove; else those nearest the chosen sites."""
    model = model_of(first)
    assert model is not None
    parts = [part for one in (model.objective, *model.rules) for part in base.parts_of(one)]
    paired = between_sites or any(isinstance(part, Spacing | Dispersion) for part in parts)
    count = max(len(first.candidates), _NEAR_EACH * len(first.selected))
    if first.status == "optimal" and model.site is None and not paired:
        futures = len(first.details.get("robust", {}).get("scenarios", ())) or 1
        count = max(
            count, _MOST_PAIRS // (futures * max(len(first.demand), 1)) - len(first.candidates)
        )
    if count >= len(pool) or not first.selected:
        return pool.iloc[:count]
    chosen = first.candidates.loc[first.selected].get_coordinates()
    away, nearest = KDTree(chosen).query(pool.get_coordinates())
    turn = pd.Series(away).groupby(nearest).rank(method="first").to_numpy()
    return pool.iloc[np.sort(np.argsort(turn, kind="stable")[:count])]


def _judged_again(first: Plan, second: Plan, rescored: bool) -> float:
    """The first plan by the second's measure, since ideals and scores move with the candidates."""
    was, now = model_of(first), model_of(second)
    assert was is not None and now is not None and second.problem is not None
    parts = base.parts_of(now.objective)
    moved = rescored or any(part.name in ("compromise", "kolm_pollak") for part in parts)
    moved |= second.details.get("robust", {}).get("kind") == "regret"
    if not moved or "phases" in first.details:
        return _value(first)
    options = {"rules": now.rules, "allocation": now.allocation, "closed": first.closed}
    try:
        with listening(pass_on=False):
            return evaluate(second.problem, first.selected, now.objective, **options).value
    except Infeasible:
        return np.inf if second.sense == "min" else -np.inf


def _mind_spacing(work: Workspace, plan: Plan) -> None:
    spacing = work.study.candidates and work.study.candidates.spacing
    xy = plan.candidates.loc[plan.selected].get_coordinates()
    if spacing and len(xy) > 1 and (least := pdist(xy).min()) < spacing * (1 - 1e-9):
        warn(
            f"Two new sites are {least:,.0f} m apart, since refine looks between the candidates "
            f'whatever their spacing. To keep sites apart, add the rule {{name = "spacing", '
            f"distance = {spacing:g}}}."
        )
