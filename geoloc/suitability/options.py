"""Checks on the options that users pass, worded the same way everywhere."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import pandas as pd

from geoloc.errors import InputError, some, suggest


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {limits}, not {value}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    if number(value, name) <= 0:
        raise InputError(f"{name} must be above 0, not {value}.")
    return float(value)


def metres(value: Any, name: str) -> float:
    """A length from a millimetre to once round the earth."""
    return number(positive(value, name), f"{name}, in metres,", 0.001, 4e7)


def whole(value: Any, name: str, low: int = 1, high: float = math.inf) -> int:
    """A whole number from ``low`` to ``high``."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(number(value, name, low, high))


def listed(values: Any, name: str) -> list[Any]:
    """The items of a list that is not empty."""
    if isinstance(values, str) or not isinstance(values, Iterable) or not (items := list(values)):
        raise InputError(f"{name} must be a list with something in it, not {values!r}.")
    return items


def rising(values: Any, name: str) -> tuple[float, ...]:
    """Numbers in strictly rising order."""
    items = [number(value, f"Each value of {name}", -1e30, 1e30) for value in listed(values, name)]
    if items != sorted(set(items)):
        raise InputError(f"{name} must rise from low to high, but is {list(values)}.")
    return tuple(items)


def choice(value: Any, name: str, choices: Sequence[str]) -> str:
    """One of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, choices)}")
    return value


def refuse_unused(options: Mapping[str, object], used: Iterable[str], context: str) -> None:
    """Raise if an option was given that would have no effect."""
    idle = [key for key, value in options.items() if value is not None and key not in used]
    if idle:
        raise InputError(f"{some(idle)} would have no effect with {context}. Leave it out.")


def scaled_weights(weights: Any, names: Sequence[str]) -> pd.Series:
    """One weight per criterion, in the criteria's order and summing to 1."""
    if not isinstance(weights, pd.Series | Mapping):
        weights = getattr(weights, "weights", weights)
    if not isinstance(weights, pd.Series | Mapping):
        raise InputError(
            "weights must go by criterion name: a dict, a Series, or the result of ahp or bwm."
        )
    given = dict(weights.items())
    for name in given:
        if name not in names:
            raise InputError(
                f"The weights name an unknown criterion {name!r}. {suggest(name, names)}"
            )
    if missing := [name for name in names if name not in given]:
        raise InputError(f"There is no weight for {some(missing)}. Give every criterion one.")
    values = [number(given[name], f"The weight of {name!r}", 0) for name in names]
    if not any(values):
        raise InputError("Every weight is 0. Give at least one criterion a weight above 0.")
    return pd.Series(values, pd.Index(names, name="criterion"), name="weight") / math.fsum(values)
