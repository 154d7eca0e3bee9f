"""The colours of every map and chart.

New sites take the colour-blind-safe hues of Okabe and Ito, then Paul Tol's indigo and wine.
Existing sites take light greys, so that six new sites stand out among a hundred old ones. Ramps
change steadily in lightness.
"""

import numpy as np
from scipy.spatial import KDTree

_OKABE_ITO = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442")
NEW = (*_OKABE_ITO, "#332288", "#882255")
EXISTING = ("#d9d9d9", "#bfbfbf", "#ececec", "#a9a9a9", "#cccccc", "#e3e3e3")
INK = "#1c2430"
MUTED = "#566070"
UNSERVED = "#000000"
CLOSED = NEW[4]
ROAD = "#566070"
FLOW = "#7b1fa2"
BEFORE, AFTER = "#a9a9a9", NEW[0]

_SAMPLE = 40_000


def ramp(name: str, count: int, start: float = 0.0, stop: float = 1.0) -> list[str]:
    """Evenly spaced colours from a stretch of a matplotlib colour map."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colour) for colour in colormaps[name](np.linspace(start, stop, count))]


def class_colours(count: int) -> list[str]:
    """Colours of suitability classes, from the best (dark green) to the worst."""
    return ramp("YlGn", count, 0.92, 0.04)


def cost_colours(count: int) -> list[str]:
    """Colours of travel bands, from the shortest (pale) to the longest."""
    return ramp("magma", count, 0.97, 0.2)


def phase_colours(count: int) -> list[str]:
    """Colours of phases, from the first (dark) to the last."""
    return ramp("viridis", count, 0.2, 0.97)


def people_colours(count: int) -> list[str]:
    """Colours of the people in a cell, from the fewest (pale) to the most. Sites add the hue."""
    return ramp("Greys", count, 0.12, 1)


def site_colours(new: np.ndarray, xy: np.ndarray, site: np.ndarray) -> list[str]:
    """A colour for each open site, such that sites whose demand adjoins differ.

    Parameters
    ----------
    new : array of bool
        Whether each open site is new.
    xy, site : array
        Each demand row's coordinates, and the position of its site (-1 for none).

    Examples
    --------
    >>> site_colours(np.array([True, False]), np.array([[0.0, 0], [1, 0]]), np.array([0, 1]))
    ['#0072b2', '#d9d9d9']
    """
    borders = _borders(len(new), xy, site)
    rows = np.bincount(site[site >= 0], minlength=len(new))
    colours = [""] * len(new)
    for members, palette in ((np.flatnonzero(new), NEW), (np.flatnonzero(~new), EXISTING)):
        used = dict.fromkeys(palette, 0)
        # While each can have its own colour, the calmest go to the sites that fill the map.
        largest = members[np.argsort(-rows[members], kind="stable")].tolist()
        for one in largest if len(members) <= len(palette) else _hardest_first(members, borders):
            clash = dict.fromkeys(palette, 0)
            for other, length in borders[one].items():
                if colours[other] in clash:
                    clash[colours[other]] += length
            colours[one] = min(palette, key=lambda colour: (clash[colour], used[colour]))
            used[colours[one]] += 1
    return colours


def _borders(count: int, xy: np.ndarray, site: np.ndarray) -> list[dict[int, int]]:
    """For each site, how many close pairs of demand rows it shares with each other site."""
    borders: list[dict[int, int]] = [{} for _ in range(count)]
    rows = np.flatnonzero((site >= 0) & np.isfinite(xy).all(axis=1))
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).choice(rows, _SAMPLE, replace=False)
    if len(rows) > 1:
        near = KDTree(xy[rows]).query(xy[rows], min(9, len(rows)))[1]
        pairs = site[rows, None].astype(np.int64) * count + site[rows][near]
        for pair, length in zip(*np.unique(pairs, return_counts=True), strict=True):
            a, b = divmod(int(pair), count)
            if a != b:
                borders[a][b] = borders[b][a] = borders[a].get(b, 0) + int(length)
    return borders


def _hardest_first(members: np.ndarray, borders: list[dict[int, int]]) -> list[int]:
    """Smallest-last order (Matula and Beck), in which six colours suffice for a planar map."""
    degree = np.full(len(borders), np.inf)
    degree[members] = 0
    degree[members] = [sum(np.isfinite(degree[b]) for b in borders[a]) for a in members]
    order = []
    for _ in members:
        order.append(int(degree.argmin()))
        degree[order[-1]] = np.inf
        degree[list(borders[order[-1]])] -= 1
    return order[::-1]
