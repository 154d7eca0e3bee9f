"""What the stages of one run share, and how a function becomes a stage."""

from collections.abc import Callable
from contextlib import nullcontext
from copy import copy
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from geoloc.errors import InputError
from geoloc.study.cache import Cache
from geoloc.study.inputs import Inputs
from geoloc.study.journal import Announce, Stopwatch, listening, repeat
from geoloc.study.schema import Study
from geoloc.study.wording import blaming

T = TypeVar("T")


class Workspace:
    """A study with its files, its cache, and the results of the stages that have run."""

    def __init__(
        self,
        study: Study,
        folder: Path,
        *,
        client: Any = None,
        cache: bool = True,
        announce: Announce | None = None,
    ) -> None:
        self.study, self.client = study, client
        self.inputs = Inputs(folder)
        self.cache = Cache(self.inputs.is_current, enabled=cache)
        self.stopwatch = Stopwatch(announce)
        self.done: dict[tuple[object, ...], tuple[Any, list[str]]] = {}
        self.finer: Any = None  # candidates that refining has added

    def refined(self, finer: Any) -> "Workspace":
        """With these further candidates. The stages of single tables stay done."""
        other = copy(self)
        other.finer, other.done = finer, {k: x for k, x in self.done.items() if len(k) > 1}
        return other

    def varied(self, **tables: Any) -> "Workspace":
        """For the study with these tables changed. The stages of its other tables stay done."""
        other, stale = copy(self), {*tables, *["terrain"] * bool(tables)}
        other.study = self.study.model_copy(update=tables)
        other.done = {key: result for key, result in self.done.items() if not stale & {*key[1:2]}}
        other.inputs = copy(self.inputs)
        other.inputs.understood = {}
        return other


def stage(
    name: str, *place: str, doing: str | None = None
) -> Callable[[Callable[[Workspace], T]], Callable[[Workspace], T]]:
    """Compute a function once for each workspace, timed under ``name``; errors blame ``place``.

    Its warnings are issued at every use, so that each cached result that rests on it stores them.
    Its error is kept too, so that a check does not read a bad file once for each stage after it.
    """

    def decorate(function: Callable[[Workspace], T]) -> Callable[[Workspace], T]:
        @wraps(function)
        def once(work: Workspace) -> T:
            if (key := (function, *place)) not in work.done:
                blame = blaming(*place) if place else nullcontext()
                with listening(pass_on=False) as heard:
                    try:
                        with work.stopwatch.stage(name, doing), blame:
                            work.done[key] = function(work), heard
                    except InputError as error:
                        work.done[key] = error, heard
            result, heard = work.done[key]
            repeat(heard)
            if isinstance(result, InputError):
                raise result
            return result

        return once

    return decorate
