"""The best plan so far for an instance."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.incumbent import Incumbent, Slack
from geoloc.solvers.pmedian.instance import Instance


class InstanceIncumbent(Incumbent[np.ndarray]):
    """It also takes the plans of reduced instances."""

    plan: np.ndarray

    def __init__(
        self, instance: Instance, plan: np.ndarray, slack: Slack, deadline: Deadline
    ) -> None:
        whole = all(map(_whole, (instance.cap, instance.fixed, instance.costs)))
        super().__init__(slack, deadline, step=float(whole), base=instance.constant)
        self.instance, self.plan, self.value = instance, plan, instance.value(plan)
        self._start, self._span = self.value, instance.magnitude(plan)

    def offer(self, part: Instance, plan: np.ndarray) -> bool:
        """Keep a plan of the instance, or of a reduced one, if it is better."""
        whole = np.zeros(len(self.plan), bool)
        whole[part.original(plan)] = True
        value = self.instance.value(whole)
        better = value < self.value - 1e-13 * abs(self.value)
        counted = self.instance.low <= whole.sum() <= self.instance.high
        return bool(better and counted) and self.keep(whole, value)

    @property
    def outgrown(self) -> bool:
        """Whether some costs now dwarf the value, so that rounding could spoil a bound."""
        return (
            self.value < self._start and self._span > 1e4 * self.instance.magnitude(self.plan) > 0
        )


def _whole(values: np.ndarray) -> bool:
    parts = (values[at : at + 1_000_000] for at in range(0, len(values), 1_000_000))
    return all(np.array_equal(part, np.rint(part)) for part in parts)
