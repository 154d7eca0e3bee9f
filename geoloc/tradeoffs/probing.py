"""Fill in a front by one solve after another, always where the most of it is still unknown."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoloc.errors import Infeasible, NoPlanFound
from geoloc.model.objectives.blend import UTOPIA, Tchebycheff
from geoloc.model.payoff import Anchors, Point, at_most, losses_of
from geoloc.model.structure import LongestTrip, Loss, Sum
from geoloc.tradeoffs.exploring import Explorer

_PROBES_PER_PLAN = 6
_TRIES = 3  # at the proof of one plan
# The gaps to which the plans of a large model are found by a blend, and first proven.
SKETCH, CLOSE = 0.1, 0.001


def resolution(anchors: Anchors) -> np.ndarray:
    """The least step in each loss that a MILP's tolerances cannot take for no step at all."""
    size = np.maximum(np.abs(anchors.ideal), np.abs(anchors.worst))
    return np.maximum(1e-5 * (anchors.worst - anchors.ideal), 2e-6 * np.where(size > 0, size, 1))


def _few_values(loss: Loss) -> bool:
    """Whether a loss is a radius or a count of sites, which is better held than optimised."""
    counts = isinstance(loss, Sum) and loss.trips is None and np.isin(loss.sites, (0, 1)).all()
    return bool(counts) or isinstance(loss, LongestTrip)


def epsilon_constraint(explorer: Explorer, anchors: Anchors, count: int) -> bool:
    """Find up to `count` + 1 points for two objectives; True if it is proven that none is missing.

    Each probe bounds one objective by ε, optimises the other, and then breaks ties by the first,
    which is the augmented ε-constraint method with no small factor to choose.
    """
    held = 0 if _few_values(explorer.form(0)) else 1
    step, sure = resolution(anchors)[held], all(row.proven for row in anchors.rows)
    tried: dict[float, bool] = {}  # each ε, and whether it gave a new point
    for _ in range(_PROBES_PER_PLAN * count):
        front = sorted(explorer.front(), key=lambda point: point.losses[held])
        losses, gaps = losses_of(front), []
        for low, high, below in zip(losses, losses[1:], front, strict=False):
            inside = [e for e in tried if low[held] - step / 2 <= e < high[held]]
            floor, top = max([low[held], *inside]), high[held] - step
            if floor < top:
                missed = not all(tried[e] for e in inside)
                epsilon = top if missed else min(top, (floor + high[held]) / 2)
                gaps.append((np.linalg.norm((high - low) / anchors.span), epsilon, below))
        if not gaps or len(front) > count or explorer.late:
            return sure and not gaps
        _, epsilon, below = max(gaps, key=lambda gap: gap[0])
        limits, share = explorer.no_limits, _share(count - len(front))
        limits[held], share = epsilon, max(share, 0.25 * explorer.staged)
        point = explorer.best(1 - held, limits, share)
        sure = sure and point.proven
        tried[epsilon] = not at_most(below.losses, point.losses)[1 - held]
        if tried[epsilon]:
            limits[1 - held] = point.losses[1 - held]
            exact = point.proven and not (explorer.gap and explorer.staged)
            tied = explorer.untied(point, 1 - held, held, limits, share) if exact else point
            explorer.points.append(replace(tied, proven=point.proven and tied.proven))
            sure = sure and tied.proven
    return False


def tchebycheff_sample(
    explorer: Explorer, anchors: Anchors, count: int, limits: np.ndarray
) -> bool:
    """Find up to `count` points within the limits; True if it is proven that none is missing.

    What no known point dominates is a union of boxes (Klamroth, Lacour and Vanderpooten 2015).
    Each probe aims at the corner of the largest, so it gives a new point or shows the box empty.
    """
    ideal, span, step = anchors.ideal, anchors.span, resolution(anchors)
    boxes, sure = limits[None], all(anchors.proven)
    for point in explorer.front(limits):
        boxes = _split(boxes, point.losses - step)
    for _ in range(_PROBES_PER_PLAN * count):
        boxes, front = boxes[at_most(ideal, boxes).all(axis=1)], explorer.front(limits)
        if not len(boxes) or len(front) >= count or explorer.late:
            return sure and not len(boxes)
        sides = np.minimum((boxes - ideal) / span, 1.0) - UTOPIA
        largest = int(sides.prod(axis=1).argmax())
        weights = 1 / sides[largest]
        share = _share(count - len(front))
        try:
            point = nearest(explorer, anchors, weights / weights.sum(), boxes[largest], share)
        except (Infeasible, NoPlanFound) as error:
            boxes, sure = np.delete(boxes, largest, 0), sure and isinstance(error, Infeasible)
        else:
            boxes = _split(boxes, point.losses - step)
    return False


def nearest(
    explorer: Explorer, anchors: Anchors, weights: np.ndarray, limits: np.ndarray, share: float
) -> Point:
    """The plan within the limits that is nearest to utopia, by augmented Tchebycheff distance."""
    scales = weights, anchors.ideal, anchors.span, explorer.least
    aim = Tchebycheff(explorer.goals.goals, *map(tuple, scales))
    point = explorer.best(aim, limits, share)
    if not explorer.listed:
        explorer.points.append(point)
    return point


def prove(explorer: Explorer, shown: Callable[[], list[Point]], gap: float) -> bool:
    """Prove each plan that is `shown` the best on the first loss, for its values of the others.

    A plan that is beaten on the way makes room for the better one. Returns whether all are proven
    to this gap.
    """
    with explorer.roughly(gap):
        tries: Counter[bytes] = Counter()
        while True:
            todo = [x for x in shown() if not (x.proven or (explorer.rough and _near(explorer, x)))]
            if not todo or explorer.late:
                return not todo
            point = min(todo, key=lambda x: (tries[x.open.tobytes()], _doubt(explorer, x)))
            tries[point.open.tobytes()] += 1
            if tries[point.open.tobytes()] > _TRIES:
                return False
            limits, share = np.append(np.inf, point.losses[1:]), min(1.0, 3 / (len(todo) + 1))
            point = explorer.best(0, limits, share)
            for goal in range(1, explorer.size if not explorer.gap else 0):  # ties matter only then
                if point.proven:
                    point = explorer.untied(point, 0, goal, point.losses, share)
            explorer.points.append(point)


def _near(explorer: Explorer, point: Point) -> bool:
    return explorer.within_gap(point, 0, point.losses, explorer.rough)


def _doubt(explorer: Explorer, point: Point) -> float:
    return float(point.losses[0] - explorer.bound(0, point.losses))


def _split(boxes: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """The upper corners of what is left when all that lies above `corner` is taken out."""
    hit = (corner < boxes).all(axis=1)
    lowered = np.eye(len(corner), dtype=bool)[:, None]
    parts = np.unique(np.where(lowered, corner, boxes[hit]).reshape(-1, len(corner)), axis=0)
    every = np.vstack([boxes[~hit], parts])
    inside = np.array([(part <= every).all(axis=1).sum() > 1 for part in parts], bool)
    return np.vstack([boxes[~hit], parts[~inside]])


def _share(wanted: int) -> float:
    """Twice an equal share of the time left, as most solves end early."""
    return 2 / (max(wanted, 0) + 4)
