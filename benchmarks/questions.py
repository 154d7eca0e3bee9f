"""A planner's 58 questions of Porto Alegre, as ../shared/tools/questions.py asks them."""

import runpy
from collections.abc import Callable, Iterable

from benchmarks.harness import DATA, Row


def tally() -> Iterable[Row]:
    tool = runpy.run_path(str(DATA.parent / "tools" / "questions.py"))
    asked = list(tool["questions"](DATA / "porto_alegre" / "study.toml", 1500, 1))
    close, near, bounded = tool["ask"](asked)
    envy = sum(name.startswith("envy") for name, *_ in asked)
    yield Row(
        f"{len(asked)} questions: ten objectives under six sets of rules, p = 12, 20 s each",
        f"42 proven within 1%, 48 within 3%, a bound on all but the {envy} of envy",
        f"{close} within 1%, {near} within 3%, {bounded} with a bound",
        close >= 42 and near >= 48 and bounded >= len(asked) - envy,
    )


CASES: list[Callable[[], Iterable[Row]]] = [tally]
