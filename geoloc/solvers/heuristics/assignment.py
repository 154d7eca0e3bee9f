"""Heuristics for free allocation: which open site serves each row."""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.model.structure import LargestLoad, Sum
from geoloc.model.task import Task
from geoloc.model.task_structure import leaves
from geoloc.model.trial import Trial
from geoloc.model.trips import LARGEST, Step
from geoloc.solvers.core.outcome import Score

_IMPROVE_CELLS = 6e7


@dataclass(frozen=True, eq=False)
class Filling:
    """Hands out rows in turn, each to its nearest open site that still has room.

    With `level`, no site takes more than an equal share either. Rows go largest first if
    `by_size`, which packs tightly, and otherwise by what they would lose at their second choice.
    """

    rows: slice
    amounts: np.ndarray
    room: np.ndarray
    reach: np.ndarray
    level: bool
    by_size: bool

    def sites(self, task: Task, masks: np.ndarray) -> np.ndarray:
        """The site of each of its rows in each plan, or -1."""
        used = np.flatnonzero(masks.any(axis=0))
        room = np.where(masks[:, used], self.room[used], -1.0)
        if self.level:
            room = np.minimum(room, self.amounts.sum() / np.maximum(masks.sum(axis=1), 1)[:, None])
        site = np.empty((len(masks), len(self.amounts)), np.int64)
        urgency = task.weight[self.rows] / np.where(self.amounts > 0, self.amounts, 1.0)
        costs, room = map(np.ascontiguousarray, (task.columns(used)[:, self.rows], room))
        keys = np.tile(-self.amounts.astype(float), (len(masks), 1))
        if not self.by_size:
            _regrets(costs, room, self.reach, keys)
            keys *= -urgency
        _fill(costs, room, (self.amounts, self.reach), keys.argsort(axis=1), task.serves_all, site)
        return np.append(used, -1)[site]


def fillings(task: Task) -> list[list[Filling]]:
    """The ways worth trying, besides sending everyone to the nearest site; each by scenario."""
    own = task.structure
    loss, capacities = own.objective, [x for x in own.loads if np.isfinite(x.high).any()]
    level = any(isinstance(term, LargestLoad) for term in leaves(loss))
    level = level or any(np.any(loads.low) for loads in own.loads)
    reach = np.full(len(task.rows), LARGEST) if own.radius is None else own.radius
    if isinstance(loss, Sum) and isinstance(loss.trips, Step) and not task.serves_all:
        reach = np.minimum(reach, loss.trips.radius)
    parts = []
    for rows in [span.rows for span in task.spans] or [slice(None)]:
        limit = next((x for x in capacities if x.amount[rows].any()), None)
        amounts = np.array((task.weight if limit is None else limit.amount)[rows])
        room = np.full(len(task.always), np.inf) if limit is None else limit.high
        parts.append((rows, amounts, room, reach[rows]))
    levels = [False] * bool(capacities) + [True] * level
    return [
        [Filling(*part, level, by_size) for part in parts]
        for level in levels
        for by_size in (False, True)
    ]


@kernel
def _regrets(costs: np.ndarray, rooms: np.ndarray, reach: np.ndarray, regrets: np.ndarray) -> None:
    """For each plan and row, how much further its second site is than its first."""
    second = np.empty(len(reach))
    for plan in range(len(rooms)):
        first = regrets[plan]
        for i in range(len(reach)):
            first[i] = second[i] = 1e100
        for j in range(len(costs)):
            for i in range(len(reach) if rooms[plan, j] >= 0 else 0):
                if costs[j, i] <= reach[i]:
                    second[i] = min(second[i], max(first[i], costs[j, i]))
                    first[i] = min(first[i], costs[j, i])
        for i in range(len(reach)):
            first[i] = second[i] - first[i]


@kernel
def _fill(
    costs: np.ndarray,
    rooms: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray],
    orders: np.ndarray,
    serve_all: bool,
    sites: np.ndarray,
) -> None:
    """`costs` is sites by rows. `rooms` is plans by sites, negative where closed; it is used up."""
    (amounts, reach), opened = rows, np.empty(len(costs), np.int64)
    for plan in range(len(rooms)):
        room, count = rooms[plan], 0
        for j in range(len(room)):
            opened[count] = j
            count += room[j] >= 0
        for i in orders[plan]:
            nearest = roomiest = -1
            for j in opened[:count]:
                if costs[j, i] <= reach[i]:
                    if room[j] >= amounts[i] and (nearest < 0 or costs[j, i] < costs[nearest, i]):
                        nearest = int(j)
                    if roomiest < 0 or room[j] > room[roomiest]:
                        roomiest = int(j)
            if nearest < 0 and serve_all:
                nearest = roomiest
            sites[plan, i] = nearest
            if nearest >= 0:
                room[nearest] -= amounts[i]


def improve(task: Task, mask: np.ndarray, site: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Move rows, and exchange pairs of them, while the plan gains or its trips get shorter."""
    opened = np.flatnonzero(mask)
    if not len(opened):
        return site
    costs = task.columns(opened).T
    far = 2 * costs[np.isfinite(costs)].max(initial=0.0) + 1
    cells = len(site) + len(mask)

    def judged(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        trial = Trial(task, np.broadcast_to(mask, (len(sites), len(mask))).copy(), sites)
        values, violations = task.judge(trial)
        return violations, values, np.minimum(trial.cost, far) @ task.weight

    def gains(new: tuple[float, ...], old: tuple[float, ...]) -> bool:
        harmless = new[0] <= old[0] and new[1] <= old[1] + 1e-13 * abs(old[1])
        return Score(*new[:2]).beats(Score(*old[:2])) or (harmless and new[2] < old[2] * (1 - 1e-9))

    held = tuple(key[0] for key in judged(site[None]))
    work, batch, moved = 0.0, max(1, 200_000 // cells), True
    while moved:
        moved = False
        moves = _moves(site, opened, costs)
        for start in range(0, len(moves), batch):
            if work > _IMPROVE_CELLS or deadline.passed:
                return site
            some = moves[start : start + batch]
            keys = judged(_after(site, some))
            work += len(some) * cells
            # Moves interact, so each promising one is judged again on the plan as it then stands.
            for move in np.lexsort(keys[::-1])[:32]:
                if not gains(tuple(key[move] for key in keys), held) and not moved:
                    break
                other = _after(site, some[move : move + 1])
                again = tuple(key[0] for key in judged(other))
                work += cells + 10_000
                if gains(again, held):
                    site, held, moved = other[0], again, True
    return site


def _moves(site: np.ndarray, opened: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Rows of (row, its new site, second row, its new site), the least added travel first."""
    rows = np.arange(len(site))
    now = np.where(site >= 0, costs[rows, np.searchsorted(opened, site)], costs.min(axis=1) * 2)
    near = np.argsort(costs, axis=1, kind="stable")[:, :6]
    row, place = np.repeat(rows, near.shape[1]), near.ravel()
    usable = np.isfinite(costs[row, place]) & (opened[place] != site[row])
    row, place = row[usable], place[usable]
    extra = costs[row, place] - now[row]
    order = np.argsort(extra, kind="stable")
    row, to = row[order], opened[place[order]]
    singles = np.column_stack([row, to, row, to])
    # A row makes room for itself by sending one back the other way, or on to a third site.
    few = slice(0, 300)
    first, second = np.nonzero(to[few, None] == site[row[few]][None, :])
    pairs = np.column_stack([row[first], to[first], row[second], to[second]])
    pairs = pairs[np.argsort(first + second, kind="stable")][:3_000]
    return np.concatenate([singles, pairs])


def _after(site: np.ndarray, moves: np.ndarray) -> np.ndarray:
    sites, plans = np.tile(site, (len(moves), 1)), np.arange(len(moves))
    sites[plans, moves[:, 0]], sites[plans, moves[:, 2]] = moves[:, 1], moves[:, 3]
    return sites
