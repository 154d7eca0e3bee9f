"""The ``[model]`` table, and the analyses that rest on it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from geoloc.study.schema.base import Count, Names, Positive, Seed, Table, listed


class Model(Table):
    objective: Any = None
    objectives: list[Any] | dict[str, Any] | None = None
    power: float | Literal["inf"] | None = None
    scale: str | None = None
    p: int | list[int] | None = None
    rules: Annotated[list[Any], BeforeValidator(listed)] = []
    allocation: Any = None
    method: Any = None
    time_limit: Positive | None = None
    gap: Annotated[float, Field(ge=0)] | None = None
    seed: Seed | None = None
    selected: list[str | int] | None = None
    closed: list[str | int] | None = None

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if (self.objective is None) == (self.objectives is None):
            raise ValueError(
                'Give either objective, as in objective = "total_cost", or objectives.'
            )
        if self.objectives is None and self.given("power", "scale"):
            raise ValueError("power and scale go with objectives.")
        if self.selected is None and self.closed is not None:
            raise ValueError("closed goes with selected. To let the model choose, use relocate.")
        if self.selected is not None and (keys := self.given("method", "gap", "seed")):
            raise ValueError(f"selected scores a given plan, so {next(iter(keys))} does not apply.")
        if (
            self.selected is not None
            and self.closed is None
            and self.p not in (None, len(self.selected))
        ):
            raise ValueError(f"p is {self.p}, but selected lists {len(self.selected)} sites.")
        if isinstance(self.p, list) and len(self.p) != 2:
            raise ValueError(f"p is {self.p}. Give one number or [low, high]; or use [[sweep]].")
        return self


class Metrics(Table):
    by: Names = []
    groups: Names = []
    access: Positive | None = None
    supply: str | float | None = None

    @model_validator(mode="after")
    def _supply_needs_access(self) -> Self:
        if self.supply is not None and self.access is None:
            raise ValueError("supply goes with access, the radius of a site's catchment.")
        return self


class Analysis(Table):
    """Solves the model again in other ways. Without a time limit it takes the model's."""

    time_limit: Positive | None = None


class Phases(Analysis):
    p: list[int]
    weights: list[float] | None = None


class NextBest(Analysis):
    count: Count | None = None
    differ: Count | None = None


class Payoff(Analysis):
    objectives: list[Any] | None = None


class Pareto(Payoff):
    count: Count | None = None


class Decide(Payoff):
    count: Count | None = None
    reduction: float | None = None
    utility: list[float] | dict[str, float] | None = None
    rounds: Count | None = None

    @model_validator(mode="after")
    def _rounds_are_scripted(self) -> Self:
        if self.utility is None and self.rounds is not None:
            raise ValueError("rounds goes with utility. A person stops when they choose to.")
        return self


class Sweep(Analysis):
    over: Literal["p", "radius", "weights", "criteria", "exclude"]
    values: list[Any] | None = None
    ranges: float | dict[str, list[float]] | None = None
    runs: Count | None = None

    @model_validator(mode="after")
    def _listed_or_drawn(self) -> Self:
        if self.over in ("p", "radius") and not self.values:
            raise ValueError(f"List the values of {self.over} to try, as in values = [4, 6, 8].")
        drawn = self.values is None and self.over in ("weights", "criteria")
        if not drawn and (keys := self.given("ranges", "runs")):
            raise ValueError(f"{next(iter(keys))} draws weights or criteria, in place of values.")
        return self


class Compare(Analysis):
    methods: list[Any] | dict[str, Any]
    seeds: Count | list[Seed] | None = None
    bound: float | None = None
