"""The question that a plan answers, kept so that its sites can be judged again."""

import pickle
from dataclasses import dataclass
from typing import Any

from geoloc.model.base import Objective, Rule
from geoloc.model.trial import Allocation


@dataclass(frozen=True, eq=False)
class Model:
    """What a plan answers, with any ideal values fixed, and who goes where if that was a choice."""

    objective: Objective
    p: Any
    rules: tuple[Rule, ...]
    allocation: Any
    site: Allocation | None

    def __reduce__(self) -> tuple[Any, ...]:
        """A plan can be pickled even if its objective, such as one with a lambda, cannot."""
        parts = tuple(vars(self).values())
        try:
            pickle.dumps(parts)
        except (pickle.PicklingError, AttributeError, TypeError):
            return type(None), ()
        return Model, parts
