"""What a study knows about a plan beyond the plan itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from geoloc.present.background import ContextLayer, Tiles, context_layers, tiles_of
from geoloc.present.reach import Reach
from geoloc.present.roads import roads_of

FORMAT = 1  # of summary.json, and of the plan stored in a GeoPackage


@dataclass(frozen=True, kw_only=True, eq=False)
class Context:
    """The background that the outputs show beside a plan. Every part is optional.

    Attributes
    ----------
    name : str
        The study's title.
    surface, robustness : Surface
    weights : Weights
        The criterion weights, with their method and consistency.
    roads : geopandas.GeoDataFrame
        Lines to draw behind the plan. ``highway`` and ``name`` are used where present.
    layers : sequence of ContextLayer
    tiles : Tiles
    sources : mapping
        What each criterion is measured from, by its name.
    by, groups : sequence of str
        The demand's columns of districts, and those that each count a group.
    reach : Reach
        Rasters of travel time, and routes.
    cost_source : str
        Completes "Travel is measured ...", as in "on foot along the roads".
    warnings, credits : sequence of str
    inputs : mapping
        Each input's checksum, by its name.
    seconds : mapping
        The time that each stage took.
    tradeoffs : mapping or sequence
        Fronts and sweeps, by title if a mapping.
    tables : mapping
        Further DataFrames to show, by title.
    """

    name: str = ""
    surface: Any = None
    robustness: Any = None
    weights: Any = None
    roads: Any = None
    layers: Sequence[ContextLayer] = ()
    tiles: Tiles | None = None
    sources: Mapping[str, str] = field(default_factory=dict)
    by: Sequence[str] = ()
    groups: Sequence[str] = ()
    reach: Reach = field(default_factory=Reach)
    cost_source: str = ""
    warnings: Sequence[str] = ()
    inputs: Mapping[str, str] = field(default_factory=dict)
    credits: Sequence[str] = ()
    seconds: Mapping[str, float] = field(default_factory=dict)
    tradeoffs: Mapping[str, Any] | Sequence[Any] = ()
    tables: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def given(
        cls, *, network: Any = None, context: Any = None, tiles: Any = None, **parts: Any
    ) -> "Context":
        """From the arguments of a plan's methods."""
        layers = context_layers(context)
        return cls(roads=roads_of(network), layers=layers, tiles=tiles_of(tiles), **parts)

    def titled_tradeoffs(self) -> Mapping[str, Any]:
        if isinstance(self.tradeoffs, Mapping):
            return self.tradeoffs
        titled: dict[str, Any] = {}
        for number, one in enumerate(self.tradeoffs, 1):
            titled[f"{one.title} ({number})" if one.title in titled else one.title] = one
        return titled

    def tradeoff_files(self) -> dict[str, str]:
        """The name of each one's GeoPackage, by title, as in ``tradeoffs_sweep_p.gpkg``."""
        files: dict[str, str] = {}
        for number, (title, result) in enumerate(self.titled_tradeoffs().items(), 1):
            words = ["tradeoffs", type(result).__name__.lower(), getattr(result, "over", "")]
            stem = "_".join(filter(None, words))
            files[title] = (
                f"{stem}_{number}.gpkg" if f"{stem}.gpkg" in files.values() else f"{stem}.gpkg"
            )
        return files
