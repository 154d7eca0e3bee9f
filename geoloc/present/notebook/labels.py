"""The names of sites on a still map, placed where they hide no site and no other name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patheffects import withStroke

from geoloc.present import colours
from geoloc.present.wording import shortened

HALO = [withStroke(linewidth=2.5, foreground="white")]
_SIDES = np.array([[0, 1], [1, 0], [-1, 0], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]])
_MOST = 150


class SiteNames(Artist):
    """Moves its names about before each drawing, as the size of the axes is known only then.

    A name for which there is no room is hidden. Lengths are in points.
    """

    zorder = 0

    def __init__(self) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._sites: list[tuple[Any, float]] = []
        self._texts: list[tuple[int, Any, float]] = []

    def add(self, xy: np.ndarray, names: Sequence[str], size: float, *, main: bool) -> None:
        """Name sites whose marks have this area. Those that are added first choose first."""
        font = {"fontsize": 8.5, "fontweight": "bold"} if main else {"fontsize": 7}
        style = {"color": colours.INK, "path_effects": HALO, "parse_math": False, **font}
        place = {"xytext": (0, 0), "textcoords": "offset points", "ha": "center", "va": "center"}
        margin = 0.0 if main else min(20.0, len(xy) / 6)
        for spot, name in zip(xy, names, strict=True):
            if np.isfinite(spot).all():
                if len(self._texts) < _MOST:
                    text = self.axes.annotate(shortened(name, 24), spot, **style, **place)  # type: ignore[union-attr]
                    text.set_in_layout(False)
                    self._texts.append((len(self._sites), text, margin))
                self._sites.append((spot, size**0.5 / 2 + 0.5))

    def draw(self, renderer: Any) -> None:
        if not self._texts:
            return
        axes: Any = self.axes
        point = renderer.points_to_pixels(1.0)
        spots, radii = map(np.array, zip(*self._sites, strict=True))
        centres = axes.transData.transform(spots) / point
        halves, frame = np.column_stack([radii, radii]), axes.bbox.get_points() / point
        for own, text, margin in self._texts:
            text.set_visible(True)
            half = text.get_window_extent(renderer).size / point / 2 + 1
            steps = np.concatenate([_SIDES * (radii[own] + gap + half) for gap in (0.5, 7)])
            apart = margin * (np.arange(len(centres)) >= len(spots))[:, None]  # from other names
            tried = centres[own] + steps
            hides = (abs(tried[:, None] - centres) < halves + half + apart).all(axis=2)
            hides[:, own] = False
            inside = ((tried - half >= frame[0]) & (tried + half <= frame[1])).all(axis=1)
            free = np.flatnonzero(inside & ~hides.any(axis=1))
            text.set_visible(bool(len(free)))
            if len(free):
                text.xyann = tuple(steps[free[0]])
                centres, halves = np.vstack([centres, tried[free[0]]]), np.vstack([halves, half])
