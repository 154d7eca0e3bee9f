"""The tables and keys of a study file. Values are judged by the functions that receive them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from geoloc.study.schema.base import (
    File,
    Layer,
    LayerOrRaster,
    Names,
    RasterFile,
    Sheet,
    Source,
    Table,
    as_tables,
)
from geoloc.study.schema.model import (
    Analysis,
    Compare,
    Decide,
    Metrics,
    Model,
    NextBest,
    Pareto,
    Payoff,
    Phases,
    Sweep,
)
from geoloc.study.schema.outputs import Map, Naming
from geoloc.study.schema.places import (
    Candidates,
    Completed,
    Costs,
    CostTable,
    Demand,
    Existing,
    Join,
    SiteCosts,
)
from geoloc.study.schema.scenarios import Scenario, completed
from geoloc.study.schema.suitability import Criterion, Exclusion, Suitability
from geoloc.study.schema.travel import Barrier, Network, Terrain, Trips
from geoloc.study.schema.weights import Judgements, Panel, Score, Weights

__all__ = [
    "COMPETITOR",
    "FORMAT",
    "Analysis",
    "Barrier",
    "Candidates",
    "Compare",
    "Completed",
    "CostTable",
    "Costs",
    "Criterion",
    "Decide",
    "Exclusion",
    "Existing",
    "File",
    "Join",
    "Judgements",
    "Layer",
    "LayerOrRaster",
    "Model",
    "Panel",
    "Payoff",
    "RasterFile",
    "Scenario",
    "Score",
    "Sheet",
    "Source",
    "Study",
    "Suitability",
    "Sweep",
    "Table",
    "Trips",
    "Weights",
]

FORMAT = 1
COMPETITOR = "competitor"  # the column that marks the rows of [competitors] among the sites


class Study(Table):
    format: int = FORMAT
    name: str | None = None
    result: Literal["plan", "suitability", "travel_time"] = "plan"
    crs: str | int | None = None
    credits: Names = []
    names: Naming | None = None
    map: Map | None = None
    demand: Demand | None = None
    existing: Existing | None = None
    competitors: Existing | None = None
    network: Network | None = None
    terrain: Terrain | None = None
    costs: Costs | None = None
    site_costs: SiteCosts | None = None
    suitability: Suitability | None = None
    candidates: Candidates | None = None
    scores: dict[str, Score] = {}
    model: Model | None = None
    scenarios: dict[str, Scenario] = {}
    phases: Phases | None = None
    build_order: Analysis | None = None
    outages: Analysis | None = None
    metrics: Metrics | None = None
    next_best: NextBest | None = None
    payoff: Payoff | None = None
    pareto: Pareto | None = None
    sweep: Annotated[list[Sweep], BeforeValidator(as_tables)] = []
    compare: Compare | None = None
    decide: Decide | None = None

    @model_validator(mode="before")
    @classmethod
    def _scenarios_in_full(cls, written: Any) -> Any:
        return completed(written)

    @property
    def draws_candidates(self) -> bool:
        """Whether no layer of candidates is given."""
        return self.candidates is None or self.candidates.path is None

    @property
    def trips(self) -> Trips:
        """The options of the trips, from whichever table states them."""
        tables = filter(None, (self.costs, self.network, self.terrain))
        return Trips(**{k: v for one in tables for k, v in one.given(*Trips.model_fields).items()})

    @property
    def travel_table(self) -> str:
        """The name of the table that the costs come from."""
        return "terrain" if self.terrain else "network" if self.network else "costs"

    @property
    def has_cost_table(self) -> bool:
        """Whether the costs are read, not measured."""
        return self.costs is not None and self.costs.path is not None
