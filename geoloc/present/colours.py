"""The colours of every map and chart.

New sites take the colour-blind-safe hues of Okabe and Ito, then Paul Tol's indigo and wine, then
eleven more, each the furthest (CIE94) from all before it. Existing sites take pale tints that were
found in the same way, so that six new sites stand out among a hundred old ones. Ramps change
steadily in lightness.
"""

import numpy as np
from scipy.spatial import KDTree

_OKABE_ITO = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442")
NEW = (
    *_OKABE_ITO, "#332288", "#882255", "#4b500a", "#ffafa5", "#2ddcd7", "#69dc69", "#8c78fa",
    "#d7b9ff", "#8c8c50", "#9b0505", "#005f46", "#0096a5", "#ff5a69",
)  # fmt: skip
EXISTING = (
    "#d4d4d4", "#dcf5cd", "#9bb4a0", "#bef5ff", "#c3aab9", "#ffd7eb", "#fad7af", "#c3a587",
    "#c3d7fa", "#78b9c3", "#a0dcbe", "#a0a5d2", "#c3c896", "#afd2d2", "#aaaaaa", "#ffe6e1",
    "#f5b4c8", "#d7beb4", "#cd9b96",
)  # fmt: skip
INK = "#1c2430"
MUTED = "#566070"
UNSERVED = "#000000"
CLOSED = NEW[4]
RIVAL = "#7b1fa2"
ROAD = "#39424f"
FLOW = "#7b1fa2"
BEFORE, AFTER = "#a9a9a9", NEW[0]

SAME = "#e6e6e6"
COVER = ("#a6cbe3", NEW[0], "#f5c98a", "#b03a00")  # still, newly, not, no longer

_SAMPLE = 40_000
_UNLIKE = 22.0  # the CIE94 difference from which two neighbours are plainly told apart
# How linear RGB looks to a deuteranope (Machado, Oliveira and Fernandes 2009).
_DEUTAN = [[0.3673, 0.8606, -0.228], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]]
_TO_XYZ = [[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0177, 0.1095, 0.8728]]


def ramp(name: str, count: int, start: float = 0.0, stop: float = 1.0) -> list[str]:
    """Evenly spaced colours from a stretch of one of matplotlib's sequential colour maps.

    Bokeh has the same tables, and they load in a fraction of the time.
    """
    from bokeh import palettes

    # Bokeh lists ColorBrewer's schemes from dark to pale.
    table = getattr(palettes, f"{name.title()}256") if name.islower() else None
    table = table or getattr(palettes, f"{name}9")[::-1]
    rgb = np.array([[*bytes.fromhex(shade[1:])] for shade in table])
    at = np.minimum(np.linspace(start, stop, count) * 256, 255) // 1 / 255
    mixed = [np.interp(at, np.linspace(0, 1, len(rgb)), channel) for channel in rgb.T]
    return [f"#{colour.tobytes().hex()}" for colour in np.round(mixed).astype(np.uint8).T]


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
    """A colour for each open site: its own while they last, and unlike those of its neighbours.

    With no new site, the existing ones take the strong colours.

    Parameters
    ----------
    new : array of bool
        Whether each open site is new.
    xy, site : array
        Each demand row's coordinates, and the position of its site (-1 for none).

    Examples
    --------
    >>> site_colours(np.array([True, False]), np.array([[0.0, 0], [1, 0]]), np.array([0, 1]))
    ['#0072b2', '#d4d4d4']
    """
    borders, every = _borders(len(new), xy, site), [*NEW, *EXISTING]
    likeness = _likeness(every)
    rows = np.bincount(site[site >= 0], minlength=len(new))
    strong, chosen = new if new.any() else ~new, np.full(len(new), -1)
    palettes = np.split(np.arange(len(every)), [len(NEW)])
    for group, palette in zip((strong, ~strong), palettes, strict=True):
        members, used = np.flatnonzero(group), np.zeros(len(palette), int)
        firsts, plenty = members[: len(palette)], 2 * len(members) <= len(palette)
        # The calmest colours go to the sites that fill the map, while there are plenty.
        largest = members[np.argsort(-rows[members], kind="stable")].tolist()
        for one in largest if plenty else _hardest_first(members, borders):
            taken = [chosen[other] for other in borders[one] if chosen[other] >= 0]
            clash = likeness[np.ix_(palette, taken)].max(axis=1, initial=0.0)
            repeated = np.isin(palette, chosen[firsts]) & (one in firsts)
            best = np.lexsort((used, clash, repeated))[0]
            chosen[one], used[best] = palette[best], used[best] + 1
    return [every[place] for place in chosen]


def differences(shades: list[str], *, deutan: bool = False) -> np.ndarray:
    """The CIE94 difference between each two colours; about 2 can just be seen."""
    rgb = np.array([[*bytes.fromhex(shade[1:])] for shade in shades]) / 255
    light = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = (light @ np.transpose(_DEUTAN) if deutan else light).clip(0, 1) @ np.transpose(_TO_XYZ)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    lightness, hue = 116 * y, 500 * (x - y) + 200j * (y - z)
    chroma = abs(hue)
    mean, stronger = np.sqrt(np.outer(chroma, chroma)), np.subtract.outer(chroma, chroma) ** 2
    turned = (abs(np.subtract.outer(hue, hue)) ** 2 - stronger).clip(0)
    squares = stronger / (1 + 0.045 * mean) ** 2 + turned / (1 + 0.015 * mean) ** 2
    return np.sqrt(np.subtract.outer(lightness, lightness) ** 2 + squares)


def _likeness(shades: list[str]) -> np.ndarray:
    """0 for colours that all readers tell apart. Red-green blindness may halve the difference."""
    apart = np.minimum(differences(shades), 2 * differences(shades, deutan=True))
    return (_UNLIKE - apart).clip(0)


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
