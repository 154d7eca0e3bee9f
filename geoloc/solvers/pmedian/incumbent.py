"""The best plan so far, and the bound that would settle it."""

import math
from collections.abc import Callable

import numpy as np

from geoloc.solvers.pmedian.instance import Instance


class Incumbent:
    """The best plan for an instance. ``slack(value)`` is how far below it a bound may stay."""

    def __init__(
        self, instance: Instance, plan: np.ndarray, slack: Callable[[float], float]
    ) -> None:
        self.instance, self.plan, self.value = instance, plan, instance.value(plan)
        self._slack, self._start, self._span = slack, self.value, instance.magnitude(plan)
        self._whole = all(map(_whole, (instance.cap, instance.fixed, instance.costs)))
        self._whole &= float(instance.constant).is_integer()

    def offer(self, part: Instance, plan: np.ndarray) -> bool:
        """Keep a plan of the instance, or of a reduced one, if it is better."""
        whole = np.zeros(len(self.plan), bool)
        whole[part.original(plan)] = True
        value = self.instance.value(whole)
        better = value < self.value - 1e-13 * abs(self.value)
        if better and self.instance.low <= whole.sum() <= self.instance.high:
            self.plan, self.value = whole, value
            return True
        return False

    @property
    def outgrown(self) -> bool:
        """Whether some costs now dwarf the value, so that rounding could spoil a bound."""
        return (
            self.value < self._start and self._span > 1e4 * self.instance.magnitude(self.plan) > 0
        )

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this needs no more work."""
        needed = self.value - max(0.999 * self._slack(self.value), 5e-12 * abs(self.value))
        if self._whole:
            return min(needed, math.ceil(needed) - 1 + 2 * self._rounding)
        return needed

    def proven(self, bound: float) -> float:
        """The bound, raised to a whole number if every plan's value is one."""
        if self._whole and math.isfinite(bound):
            bound = max(bound, math.ceil(bound - self._rounding))
        return min(bound, self.value)

    @property
    def _rounding(self) -> float:
        return 1e-5 + 1e-11 * abs(self.value)


def _whole(values: np.ndarray) -> bool:
    parts = (values[at : at + 1_000_000] for at in range(0, len(values), 1_000_000))
    return all(np.array_equal(part, np.rint(part)) for part in parts)
