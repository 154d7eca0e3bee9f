"""The costs between the demand and the sites, and so the `Problem`."""

from typing import Any

import numpy as np
import pandas as pd

from geoloc.model import Problem
from geoloc.network import straight_costs
from geoloc.study import schema, sites
from geoloc.study.cache import digest_of, key_of
from geoloc.study.stages import candidates, layers, roads, tables
from geoloc.study.wording import blaming
from geoloc.study.workspace import Workspace, stage
from geoloc.suitability import Surface


@stage("costs")
def problem(work: Workspace) -> Problem:
    return _problem(work, candidates.candidates(work), keep=True)


def rebuilt(work: Workspace, surface: Surface) -> Problem:
    """The study's problem on another surface. A sweep makes many, so their costs are not kept."""
    return _problem(work, candidates.redrawn(work, surface), keep=False)


def _problem(work: Workspace, new: pd.DataFrame, *, keep: bool) -> Problem:
    study, demand = work.study, layers.demand(work)
    shared = {"ids_are_shared": study.has_cost_table}
    standing = layers.existing(work)
    if (rivals := layers.competitors(work)) is not None:
        rivals = rivals.assign(**{schema.COMPETITOR: True})
        standing = rivals if standing is None else sites.combined(standing, rivals, **shared)[0]
    every, existing = sites.combined(new, standing, **shared)

    costs, between = tables.costs(work), tables.site_costs(work)
    if costs is not None:
        with blaming("costs"):
            costs = tables.matched(costs, None if demand is None else demand.index, every.index)
    elif demand is not None:
        source = study.network or study.costs or schema.Costs()
        costs = _measured(work, demand, every, source.given("direction", "cutoff", "nearest"), keep)
    if between is not None:
        with blaming("site_costs"):
            between = tables.matched(between, every.index, every.index)
            between = between.mask(np.eye(len(every), dtype=bool), 0)
    elif study.network is not None and study.network.between_sites:
        between = _measured(work, every, every, {}, keep)
    options = {"weight": layers.weight(work), "existing": existing, "site_costs": between}
    with blaming("network" if study.network else "costs"):
        return Problem(costs, demand=demand, sites=every, **options)


def _measured(
    work: Workspace, origins: Any, destinations: Any, options: dict[str, Any], keep: bool
) -> Any:
    spec = work.study.network
    options = options | (spec.given("cost", "max_snap", "access_speed") if spec else {})
    ends = origins[["geometry"]], destinations[["geometry"]]

    def compute() -> Any:
        network = roads.network(work)
        if keep:
            work.stopwatch.announce(f"Measuring {len(origins):,} by {len(destinations):,} trips")
        if network is None:
            return straight_costs(*ends, **options)
        return network.costs(*ends, client=work.client, **options)

    with blaming("network" if spec else "costs"):
        if not keep or spec is None:  # straight lines are as quick to compute as to load
            return compute()
        key = key_of(roads.key(work), options, *map(digest_of, ends))
        return work.cache.get("costs", key, tables.COSTS, compute)


def cost_source(work: Workspace) -> str:
    """Completes "Travel is measured ..."."""
    study = work.study
    if study.costs is not None and study.has_cost_table:
        return f"as given in {work.inputs.path(study.costs).name}"
    if study.demand is None:
        return ""
    if study.network is None:
        return "in straight lines"
    how = {"drive": "by car", "walk": "on foot", "bike": "by bicycle"}
    return f"{how[study.network.mode]} along the roads"
