"""Roads as they were read, made ready to travel on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geoloc.errors import warn
from geoloc.network import modes
from geoloc.network.barriers import obstructed
from geoloc.network.dijkstra import components
from geoloc.network.gaps import bridged
from geoloc.network.options import RoadOptions, at_class_speeds
from geoloc.network.parts import real_parts
from geoloc.network.roads import Roads
from geoloc.network.slope import on_hills
from geoloc.network.speeds import FERRY_SPEED
from geoloc.network.turns import Lanes, Path, banned_paths


@dataclass(frozen=True, eq=False)
class Layout:
    """The roads of one mode, with all the user's options applied."""

    roads: Roads
    mode: str
    part: np.ndarray  # each edge's real part of the network, or -1
    walls: np.ndarray  # the shapes of the barriers that close
    _lanes: dict[bool, Lanes] = field(default_factory=dict)

    @cached_property
    def _banned(self) -> set[Path]:
        return banned_paths(self.roads)[0]

    def lanes(self, backwards: bool) -> Lanes:
        """The graph for searches with the travel, or against it."""
        if backwards not in self._lanes:
            self._lanes[backwards] = Lanes.of(self.roads, self._banned, backwards)
        return self._lanes[backwards]

    @cached_property
    def _crossings(self) -> np.ndarray:
        """The ferries that link two roads. Others lead out of the extract."""
        ends, ferry = self.roads.ends, modes.ferries(self.roads.labels)
        route = components(len(self.roads.ids), *ends[ferry].T)
        quays = np.bincount(route[np.intersect1d(ends[ferry], ends[~ferry])], minlength=len(route))
        return ferry & (quays[route[ends[:, 0]]] > 1)

    def report_speeds(self, *, off_road: bool = False) -> None:
        """Warn of the speeds that are guesses. Travel ``off_road`` may use any ferry."""
        assumed, ferry = self.roads.assumed, modes.ferries(self.roads.labels)
        if count := (assumed & ~ferry).sum():
            warn(
                f"{count:,} of {len(assumed):,} stretches of road state no speed, so a typical one "
                "for their class was assumed (30 km/h on a street). Set speed to choose another."
            )
        if (untimed := assumed & (ferry if off_road else self._crossings)).any():
            warn(
                f"{self.roads.spans()[untimed].sum() / 1e3:,.1f} km of ferry routes state "
                f"no duration, and were timed at {FERRY_SPEED:g} km/h. Choose another with speeds "
                "= { ferry = 20 }, or set ferries = false."
            )


def lay_out(roads: Roads, options: RoadOptions) -> Layout:
    """Apply the speeds, bridge the gaps, climb the hills and put up the barriers, in that order."""

    def parts(roads: Roads, before: np.ndarray | None = None) -> np.ndarray:
        return real_parts(
            roads, Lanes.of(roads, banned_paths(roads)[0]), options.min_island, before
        )

    roads = at_class_speeds(roads, options)
    if options.bridge_gaps is not None:
        roads = bridged(roads, options.bridge_gaps)
    if options.elevation is not None:
        roads = on_hills(roads, options.mode, options.elevation)
    part, walls = parts(roads), np.empty(0, object)
    if options.barriers is not None:
        roads, whole, walls = obstructed(roads, options.barriers)
        part = parts(roads, part[whole] >= 0)
    return Layout(roads, options.mode, part, walls)
