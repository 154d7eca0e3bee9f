"""Iterated local search, for any objective, rules and allocation.

Plans are compared by how far they break the rules, and then by value.
"""

from dataclasses import dataclass

import numpy as np

from geoloc._clock import Deadline
from geoloc.model.task import Task
from geoloc.solvers.core.outcome import Outcome, Score, Settings
from geoloc.solvers.heuristics.evaluator import Evaluator

# The most cells that one step may judge. Beyond it, a sample of the moves stands for them all.
_STEP_CELLS = 1_500_000


@dataclass(frozen=True)
class Effort:
    """Stop after this many `rounds`, or this much work, without a gain; or at `most` work."""

    rounds: int
    idle: float
    most: float = np.inf


QUICK = Effort(rounds=3, idle=1e6, most=3e6)
THOROUGH = Effort(rounds=150, idle=2e8)


def local_search(
    task: Task, settings: Settings, effort: Effort = THOROUGH, *, goal: float = -np.inf
) -> Outcome:
    """Descend from the best start, then shake the plan and descend again until it stops paying."""
    evaluator = Evaluator(task)
    deadline = settings.deadline.part(0.8) if task.free else settings.deadline
    walk = _Walk(evaluator, deadline, np.random.default_rng(settings.seed), effort.most)
    starts = [(start | task.always) & task.allowed for start in settings.starts]
    best, score = evaluator.best(np.array(starts or [task.always | task.existing & task.allowed]))
    if score.violation or not starts:
        best, score = evaluator.best(np.array([best, walk.build()]))
    best, score = current, standing = walk.descend(best, score)
    stale, gained = 0, evaluator.work
    while stale < effort.rounds and evaluator.work < 2 * gained + effort.idle and not walk.over:
        if score <= (0, goal):
            break
        stale += 1
        afresh = stale % 12 == 0
        plan = walk.shaken(current, int(current.sum()) if afresh else 2 + stale % 3)
        plan, result = walk.descend(*evaluator.best(plan[None]))
        if afresh or not standing.beats(result):
            current, standing = plan, result
        if result.beats(score):
            best, score, stale, gained = plan, result, 0, evaluator.work
    return evaluator.outcome(best, "local search", deadline=settings.deadline)


def first_plan(task: Task, settings: Settings) -> np.ndarray:
    """The best of the starts that have an allowed count; if none has, one made up at random."""
    evaluator = Evaluator(task)
    walk = _Walk(evaluator, settings.deadline, np.random.default_rng(settings.seed), -1)
    starts = [(start | task.always) & task.allowed for start in settings.starts]
    starts = [start for start in starts if task.low <= walk.count(start) <= task.high]
    return evaluator.best(np.array(starts))[0] if starts else walk.build()


def descend(
    evaluator: Evaluator, mask: np.ndarray, deadline: Deadline, rng: np.random.Generator
) -> np.ndarray:
    """Swap, add and drop sites until no such move helps."""
    return _Walk(evaluator, deadline, rng).descend(*evaluator.best(mask[None]))[0]


class _Walk:
    def __init__(
        self,
        evaluator: Evaluator,
        deadline: Deadline,
        rng: np.random.Generator,
        most: float = np.inf,
    ) -> None:
        self.evaluator, self.task = evaluator, evaluator.task
        self.deadline, self.rng, self.most = deadline, rng, most
        self.movable = self.task.allowed & ~self.task.always
        self.width = max(4, _STEP_CELLS // evaluator.cells)
        self.settled: set[bytes] = set()

    @property
    def over(self) -> bool:
        return self.evaluator.work > self.most or self.deadline.passed

    def count(self, plan: np.ndarray) -> int:
        mask, offset = self.task.counted
        return int((plan & mask).sum()) - offset

    def build(self) -> np.ndarray:
        """Add the best site while the count needs it or the plan gains; at random once late."""
        task = self.task
        plan, score = self.evaluator.best((task.always | task.existing & task.allowed)[None])
        while self.count(plan) < task.high and (spare := self.movable & ~plan).any():
            short = task.low - self.count(plan)
            if self.over:
                plan[self.rng.permutation(np.flatnonzero(spare))[: max(0, short)]] = True
                break
            other, result = self.evaluator.best(_flipped(plan, self.sample(spare)))
            if short <= 0 and not result.beats(score):
                break
            plan, score = other, result
        return plan

    def descend(self, plan: np.ndarray, score: Score) -> tuple[np.ndarray, Score]:
        """Take out one site at a time and try the others in its place. -1 stands for resizing."""
        queue: list[int] = []
        untried = True
        while not self.over and plan.tobytes() not in self.settled:
            if not queue:
                if not untried:
                    self.settled.add(plan.tobytes())
                    break
                queue = [*self.rng.permutation(np.flatnonzero(plan & self.movable)).tolist(), -1]
                untried = False
            site = queue.pop()
            moves = self.resized(plan) if site < 0 else self.swapped(plan, site)
            if len(moves):
                other, result = self.evaluator.best(moves)
                if result.beats(score):
                    plan, score, untried = other, result, True
                    queue += [-1] * (site < 0)
        return plan, score

    def resized(self, plan: np.ndarray) -> np.ndarray:
        task, count = self.task, self.count(plan)
        flips = (~plan & (count < task.high)) | (plan & (count > task.low))
        return _flipped(plan, self.sample(self.movable & (flips | ~task.counted[0])))

    def swapped(self, plan: np.ndarray, site: int) -> np.ndarray:
        if not plan[site]:
            return np.zeros((0, len(plan)), bool)
        without = plan.copy()
        without[site] = False
        return _flipped(without, self.sample(self.movable & ~plan, site))

    def sample(self, among: np.ndarray, near: int | None = None) -> np.ndarray:
        """All of these sites, or if they are too many, some near a site and some at random."""
        sites = np.flatnonzero(among)
        if len(sites) <= self.width:
            return sites
        sites = self.rng.permutation(sites)
        if near is not None and self.task.uses_costs:
            costs = self.task.costs
            closest = np.argsort(costs[costs[:, near].argmin(), sites], kind="stable")
            close = self.rng.permutation(closest[: max(24, self.width * 2 // 3)])
            sites = np.concatenate([sites[close[: self.width * 2 // 3]], sites])
        return np.unique(sites[: self.width])

    def shaken(self, plan: np.ndarray, size: int) -> np.ndarray:
        """Swap up to `size` sites at random, and change the count a little if it may vary."""
        task, count = self.task, self.count(plan)
        inside = self.rng.permutation(np.flatnonzero(plan & self.movable))
        outside = self.rng.permutation(np.flatnonzero(~plan & self.movable))
        size = min(size, len(inside), len(outside))
        change = int(np.clip(count + self.rng.integers(-2, 3), task.low, task.high)) - count
        plan = plan.copy()
        plan[inside[: size + max(0, -change)]] = False
        plan[outside[: size + max(0, change)]] = True
        return plan


def _flipped(plan: np.ndarray, sites: np.ndarray) -> np.ndarray:
    plans = np.tile(plan, (len(sites), 1))
    plans[np.arange(len(sites)), sites] ^= True
    return plans
