"""The payoff table and the Pareto front."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from geoloc._progress import ticking
from geoloc.model import Plan, Problem
from geoloc.model.payoff import Anchors, losses_of
from geoloc.model.values import whole
from geoloc.tradeoffs.dominance import evenly_along, most_different
from geoloc.tradeoffs.exploring import Explorer, Objectives
from geoloc.tradeoffs.probing import epsilon_constraint, tchebycheff_sample
from geoloc.tradeoffs.results import PlanSet


@dataclass(kw_only=True, eq=False, repr=False)
class _Points(PlanSet):
    title: str
    plans: list[Plan]
    table: pd.DataFrame
    notes: list[str]
    senses: dict[str, str]
    exact: bool

    def plot(self, **options: Any) -> Any:
        """Draw the plans by their objectives."""
        from geoloc.present.notebook import plot_front

        return plot_front(self, **options)


@dataclass(kw_only=True, eq=False, repr=False)
class Front(_Points):
    """What `pareto` returns.

    Attributes
    ----------
    plans : list of Plan
        The best on the first objective comes first. Each has that objective as its own, with the
        others as `Bound` rules.
    table : DataFrame
        A row for each plan and a column for each objective.
    senses : dict
        "min" or "max" for each column.
    exact : bool
        Whether every plan is proven non-dominated, within the `gap` that was asked for.
    complete : bool
        Whether it is proven that no non-dominated point is missing.
    """

    complete: bool


@dataclass(kw_only=True, eq=False, repr=False)
class Payoff(_Points):
    """What `payoff_table` returns.

    Attributes
    ----------
    plans, table
        Row k is the best plan for objective k, with its value on every objective.
    ideal, worst : Series
        The best and the worst value in each column.
    proven : Series
        Whether each ideal is proven.
    senses, exact
        As for a front.
    """

    ideal: pd.Series
    worst: pd.Series
    proven: pd.Series


def payoff_table(problem: Problem, objectives: Objectives, **options: Any) -> Payoff:
    """Optimise each objective alone, breaking ties by the others in their order.

    Parameters
    ----------
    objectives : list, dict or Compromise
        Two or more. The keys of a dict label them; by default their names do.
    **options
        As for `solve`, such as p and rules. `time_limit` is for the whole table, and `gap` is 0.

    Examples
    --------
    >>> import geoloc as gl
    >>> problem = gl.Problem([[0, 2, 5], [0, 3, 5], [10, 6, 5]])
    >>> payoff = gl.payoff_table(problem, [gl.TotalCost(), gl.MaxCost()], p=1)
    >>> payoff.ideal.tolist(), payoff.worst.tolist()
    ([10.0, 5.0], [15.0, 10.0])
    """
    explorer = Explorer(problem, objectives, options)
    with ticking("Payoff table", explorer.deadline.seconds):
        payoff = payoff_of(explorer, anchor(explorer, 0.95))
    payoff._announce(payoff.notes)
    return payoff


def anchor(explorer: Explorer, share: float) -> Anchors:
    """The payoff table's rows, in about this share of the time."""
    explorer.list_if_few()
    anchors = explorer.payoff(explorer.ideals(0.6 * share), 0.4 * share / (1 - 0.6 * share))
    if not explorer.listed:
        # After a proof, the plans met on the way to each row only blur what is proven.
        doubtful = not all(row.proven for row in anchors.rows)
        explorer.points = [*anchors.rows, *explorer.points * doubtful]
    return anchors


def payoff_of(explorer: Explorer, anchors: Anchors) -> Payoff:
    rows, labels = anchors.rows, list(explorer.goals.labels)
    return Payoff(
        title="Payoff table",
        plans=[explorer.plan(row, k, alone=anchors.proven[k]) for k, row in enumerate(rows)],
        table=explorer.table(rows).set_axis(pd.Index(labels, name="best for")),
        notes=explorer.doubts(rows),
        senses=explorer.senses,
        exact=all(row.proven for row in rows),
        ideal=explorer.values(anchors.ideal).rename("ideal"),
        worst=explorer.values(anchors.worst).rename("worst"),
        proven=pd.Series(anchors.proven, labels, name="proven"),
    )


def pareto(problem: Problem, objectives: Objectives, *, count: int = 25, **options: Any) -> Front:
    """The plans that cannot be improved on one objective without a loss on another.

    Where the choices of sites are few, all are judged. Otherwise two objectives are traced by the
    augmented ε-constraint method, and more by a Tchebycheff sample. Where the exact model is too
    large a search stands in, and a warning says so.

    Parameters
    ----------
    objectives : list, dict or Compromise
        Two or more. The keys of a dict label them; by default their names do.
    count : int
        The most plans. If the front has more points, an even spread of them is returned.
    **options
        As for `solve`, such as p and rules. `time_limit` is for the whole front, and `gap` is 0.

    Examples
    --------
    >>> import geoloc as gl
    >>> problem = gl.Problem([[0, 2, 5], [0, 3, 5], [10, 6, 5]])
    >>> gl.pareto(problem, [gl.TotalCost(), gl.MaxCost()], p=1).table
          total_cost  max_cost
    plan
    0           10.0      10.0
    1           11.0       6.0
    2           15.0       5.0
    """
    count = whole(count, "count", low=2)
    explorer = Explorer(problem, objectives, options)
    with ticking("Pareto front", explorer.deadline.seconds):
        anchors = anchor(explorer, 0.35)
        if explorer.listed:
            complete = True
        elif explorer.size == 2:
            complete = epsilon_constraint(explorer, anchors, count)
        else:
            complete = tchebycheff_sample(explorer, anchors, count + 1, explorer.no_limits)
    found, late = explorer.front(), explorer.late
    scaled = losses_of(found) / anchors.span
    if explorer.size == 2:
        points = [found[place] for place in evenly_along(scaled, count)]
    else:
        points = [found[place] for place in most_different(scaled, count, scaled.argmin(axis=0))]
    doubts, notes = explorer.doubts(points), []
    if len(found) > count:
        known = f"{len(found):,}" if complete else f"more than {count}"
        notes.append(f"The front has {known} points, of which these {count} are an even spread.")
    elif late and not complete:
        doubts.append("Time ran out, so points may be missing. Raise time_limit for more.")
    elif not complete and not doubts:
        doubts.append("It is not proven that the front has no further point.")
    front = Front(
        title="Pareto front",
        plans=[explorer.plan(point) for point in points],
        table=explorer.table(points),
        notes=notes + doubts,
        senses=explorer.senses,
        exact=all(point.proven for point in points),
        complete=complete and len(found) <= count,
    )
    front._announce(doubts)
    return front
