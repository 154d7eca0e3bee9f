"""The ``[scenarios.NAME]`` tables, each of which states only what differs from the study."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from geoloc.study.schema.base import Table, as_tables, listed
from geoloc.study.schema.places import Costs, Demand
from geoloc.study.schema.travel import Network, Terrain

_TABLES: dict[str, type[Table]] = {
    "demand": Demand,
    "network": Network,
    "terrain": Terrain,
    "costs": Costs,
}
# Where a scenario changes one of these keys, the study's keys that went with it no longer hold.
_DEPENDENT = {
    "path": ("place", "buffer"),
    "place": ("path", "layer", "where", "tags", "encoding", "crs"),
    "mode": ("speed", "speeds"),
}


class Scenario(Table):
    """Its tables are whole: `completed` has filled them in from the study's."""

    probability: float | None = None
    weight: str | None = None
    closed: Annotated[list[str | int], BeforeValidator(listed)] = []
    demand: Demand | None = None
    network: Network | None = None
    terrain: Terrain | None = None
    costs: Costs | None = None

    @model_validator(mode="after")
    def _one_source_of_costs(self) -> Self:
        if self.costs is not None and (tables := self.given("network", "terrain")):
            raise ValueError(f"costs takes the place of {next(iter(tables))}. Keep one of them.")
        return self


def completed(study: Any) -> Any:
    """The study as written, with the tables of each scenario laid over the study's own."""
    if not isinstance(study, dict) or not isinstance(study.get("scenarios"), dict):
        return study
    scenarios = {}
    for name, written in study["scenarios"].items():
        scenarios[name] = own = dict(written) if isinstance(written, dict) else written
        for table, kind in _TABLES.items() if isinstance(own, dict) else ():
            if isinstance(own.get(table), dict) and isinstance(study.get(table), dict):
                try:
                    kind.model_validate(study[table])
                except ValidationError:  # that fault is told once, where it is
                    del own[table]
                else:
                    own[table] = _laid_over(study[table], own[table])
    return study | {"scenarios": scenarios}


def _laid_over(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    stale = {
        key
        for changed, keys in _DEPENDENT.items()
        if changes.get(changed, before := base.get(changed, "drive")) != before
        for key in keys
    }
    kept = {key: value for key, value in base.items() if key not in stale}
    whole = kept | changes
    if "barriers" in kept.keys() & changes:  # the scenario's come first, to keep their numbers
        whole["barriers"] = [*as_tables(changes["barriers"]), *as_tables(kept["barriers"])]
    for key in ("speeds", "fill", "compute"):
        old, new = kept.get(key), changes.get(key)
        if isinstance(old, dict) and isinstance(new, dict) and "path" not in old | new:
            whole[key] = old | new
    return whole
