"""Numbers and names as a reader outside GIS would write them."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

MISSING = "–"
BETTER = {"min": "lower is better", "max": "higher is better"}


def number(value: Any) -> str:
    """Whole from 100 upwards, and else three significant figures.

    >>> [number(x) for x in (812935.4, 12.345, 0.000123, 3.0, float("inf"))]
    ['812,935', '12.3', '0.000123', '3', '–']
    """
    if value is None or value is pd.NA or not math.isfinite(value):
        return MISSING
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value + 0.0:.3g}"


def compact(value: float, digits: int = 6) -> str:
    """A number for an axis.

    >>> [compact(x) for x in (2.5e9, 1_250_000, 12_500, 0.1 + 0.2)], compact(123_456.7, 4)
    (['2.5 bn', '1.25 M', '12,500', '0.3'], '123,457')
    """
    size = abs(value)
    unit, suffix = (1e9, " bn") if size >= 1e9 else (1e6, " M") if size >= 1e6 else (1, "")
    value = round(value / unit, 12) + 0.0
    return (f"{value:,.0f}" if abs(value) >= 10**digits - 1 else f"{value:,.{digits}g}") + suffix


def shortened(text: str, most: int) -> str:
    """The text, cut to this many characters."""
    return text if len(text) <= most else f"{text[: most - 1]}…"


def cost(value: float, unit: str) -> str:
    """A travel cost with its unit.

    >>> [cost(846.2, "m"), cost(1250, "m"), cost(7.25, "min"), cost(3.5, "")]
    ['846 m', '1.25 km', '7.2 min', '3.5']
    """
    if not math.isfinite(value):
        return MISSING
    if unit == "m":
        return f"{value:.0f} m" if abs(value) < 999.5 else f"{number(value / 1000)} km"
    if unit == "min":
        return f"{number(round(value, 1))} min"
    return f"{number(value)} {unit}".strip()


def percent(share: float) -> str:
    """A share that rounds neither to nothing nor to everything unless it is so.

    >>> [percent(x) for x in (0.214, 0.0214, 0.00001, 0.9996, 1.0)]
    ['21%', '2.1%', 'under 0.1%', 'over 99%', '100%']
    """
    if not math.isfinite(share):
        return MISSING
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.995 <= share < 1 - 1e-12:
        return "over 99%"
    return f"{share:.0%}" if share >= 0.0995 or not share else f"{100 * share:.2g}%"


def fine_percent(share: float) -> str:
    """A share that a plan aims at, where a tenth of a point may be all that is gained.

    >>> [fine_percent(x) for x in (0.5168, 0.0214, 0.9996, 1.0)]
    ['51.7%', '2.1%', 'over 99.9%', '100%']
    """
    if not 0.0995 <= share < 1 - 1e-12:
        return percent(share)
    return "over 99.9%" if share >= 0.9995 else f"{share:.1%}"


def shared_out(loads: Sequence[tuple[str, float]], total: float, most: int = 3) -> str:
    """Who takes which share of a total, given the largest first.

    >>> shared_out([("A", 6), ("B", 3), ("C", 1)], 10, 2)
    'A (60%), B (30%) and 1 other'
    """
    named = [f"{name} ({percent(load / total)})" for name, load in loads[:most]]
    return listed(named + [count(len(loads) - most, "other")] * (len(loads) > most))


def signed(share: float) -> str:
    """A relative change.

    >>> [signed(x) for x in (0.214, -0.0214, 0.00001, float("nan"))]
    ['+21.4%', '−2.1%', 'none', '–']
    """
    if not math.isfinite(share):
        return MISSING
    return f"{share:+.1%}".replace("-", "−") if abs(share) >= 5e-4 else "none"


def count(many: int, noun: str) -> str:
    """A count and its noun.

    >>> count(1, "new site"), count(1200, "row")
    ('1 new site', '1,200 rows')
    """
    return f"{many:,} {noun}{'s' * (many != 1)}"


def listed(items: list[str], last: str = "and") -> str:
    """Items joined as in a sentence.

    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def heading(name: object) -> str:
    """A column's name as a heading.

    >>> [heading(name) for name in ("total_cost", "p", "p90")]
    ['Total cost', 'p', 'p90']
    """
    text = str(name).replace("_", " ")
    return text if re.fullmatch(r"p\d*", text) else text[:1].upper() + text[1:]


def result_heading(name: object, unit: str) -> str:
    """The name of a result in a table of plans, with the unit of those that are trips.

    >>> result_heading("mean_cost", "min"), result_heading("envy", "min")
    ('Average trip (min)', 'Envy')
    """
    trips = {"mean_cost": "Average trip", "max_cost": "Longest trip"}
    return f"{trips[name]} ({unit})" if name in trips and unit else heading(name)


def cell(value: Any) -> str:
    """Any value of a table, as text."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating) or value is None or value is pd.NA:
        return number(value)
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(str, value))
    return str(value)


def bands(values: np.ndarray, most: int = 7, weights: np.ndarray | None = None) -> np.ndarray:
    """Round, even steps that span all but the largest values. The last band is open-ended.

    >>> bands(np.arange(2000.0)).tolist()
    [0.0, 500.0, 1000.0, 1500.0]
    """
    weights = np.isfinite(values) * (1.0 if weights is None else weights)
    values, weights = values[weights > 0], weights[weights > 0]
    if not len(values):
        return np.zeros(1)
    top = float(np.quantile(values, 0.98, weights=weights, method="inverted_cdf")) or values.max()
    if top <= 0:
        return np.zeros(1)
    power = 10.0 ** math.floor(math.log10(top / most))
    step = next(power * k for k in (1, 2, 2.5, 5, 10) if power * k * most >= top)
    return step * np.arange(math.ceil(top / step))


def band_labels(edges: np.ndarray, unit: str | Callable[[float], str]) -> list[str]:
    """A name for each of those bands, given their lower edges. Each includes its upper edge."""
    names = [cost(edge, unit) if isinstance(unit, str) else unit(edge) for edge in edges]
    middle = [f"{low} to {high}" for low, high in pairwise(names[1:])]
    return [f"Up to {names[1]}", *middle, f"Over {names[-1]}"] if len(names) > 1 else ["Any"]
