"""Raise the Lagrangian bound of a whole `Model`, on only the pairs that its multipliers reach."""

import numpy as np

from geoloc._clock import Deadline
from geoloc.solvers.core.branching import Groups
from geoloc.solvers.core.model import Model
from geoloc.solvers.core.search import Multipliers, Search
from geoloc.solvers.core.volume.ascent import Ascent, Pairs
from geoloc.solvers.core.volume.tree import PairTree, core_of

_ROUNDS = 50
_STEPS = 60  # in a round
_MEMORY = 40  # steps that the mean subgradient recalls
_SETTLED = 0.01  # a larger step size may be the only reason that a round gains nothing
_HEADROOM = 0.3  # of a row's scale: how far its multiplier may rise before more pairs are needed
_SIDE_STEP = 1.5  # a side constraint's step, against that of all the rows of one site


def scale_of(model: Model, priced: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The size of each multiplier's steps. With one size, light rows would hold back heavy ones."""
    rows, least = len(priced), priced.min(axis=1)
    some = priced[:, :: max(1, priced.shape[1] // 24)] - least[:, None]
    spread = np.where(np.isfinite(some), some, 0.0).mean(axis=1)
    spread = np.minimum(spread, 10 * np.median(spread) or np.inf) + 0.1 * spread.mean()
    spread = spread / spread.sum() if spread.any() else np.full(rows, 1 / rows)
    scale = np.abs(values[:rows] - least)
    total = max(scale.sum(), 1e-3 * np.abs(model.fixed).mean() * model.low)
    scale += 0.2 * (total or model.ceiling / 10 or 1.0) * spread
    if not len(model.limits):
        return scale
    size, free = abs(model.matrix), ~model.forced
    # Constraints that share their sites move together, so each takes a smaller step.
    crowd = (size @ size[len(model.sums) :].sum(axis=0)) / np.maximum(size.sum(axis=1), 1e-9)
    reach = size.max(axis=1).toarray().ravel()
    for m in np.flatnonzero(np.diff(size.indptr) > 0.9 * free.sum()):
        if model.low == model.high and free.any():  # only the differences between sites count
            reach[m] = max(2 * model.matrix[[m]].toarray()[0, free].std(), 0.1 * reach[m])
    for k, table in enumerate(model.sums):
        served = priced < values[:rows, None]
        gain = np.abs(np.where(served, table, 0.0)[:, free].sum(axis=0))
        typical = np.abs(table[np.arange(rows), priced.argmin(axis=1)]).sum() / model.high
        reach[k], crowd[k] = reach[k] + max(gain.mean() if len(gain) else 0.0, 0.1 * typical), 1.0
    per_site = scale.sum() / model.high + (model.fixed[free].std() if free.any() else 0.0)
    sides = _SIDE_STEP * per_site / np.maximum(crowd, 1.0) / np.where(reach > 0, reach, 1.0) ** 2
    return np.append(scale, sides)


def _within(model: Model, priced: np.ndarray, ceiling: np.ndarray) -> tuple[Pairs, np.ndarray]:
    """The pairs that cost less than their row's ceiling, and the least that the others cost."""
    ceiling = np.where(model.minimum.any(), np.inf, ceiling)  # any row may be needed to fill a site
    mask = priced < ceiling[:, None]
    if not model.sums:
        return Pairs.of(model, mask), ceiling[None].copy()
    others = ~mask & (priced < np.inf)
    caps = np.array(
        [x.min(axis=1, where=others, initial=np.inf) for x in (model.cost, *model.sums)]
    )
    caps[1:, np.isinf(caps[0])] = 0.0
    return Pairs.of(model, mask), caps


class KnapsackRoot:
    """Bounds the root of a model by the volume algorithm, and makes its tree."""

    def __init__(self, best: Search, start: Multipliers | None = None) -> None:
        self.best, self.start = best, start
        self._ascent: Ascent | None = None

    def raise_bound(self, deadline: Deadline) -> None:
        """Raise the bound until it stalls, trying the sites that it chooses."""
        best, model, start = self.best, self.best.model, self.start or self.best.first_multipliers()
        rows, size = model.cost.shape
        ranges = np.array([[*model.forced, model.low], [*[1] * size, model.high]])
        priced = model.priced(start.values[rows:])
        scale = scale_of(model, priced, start.values)
        ceiling = start.values[:rows] + _HEADROOM * scale[:rows]
        pairs, caps = _within(model, priced, ceiling)
        groups, before = (Groups.flat(size).parent, ranges), -np.inf
        self._ascent = ascent = Ascent(model, pairs, groups, start, scale, caps)
        for _ in range(_ROUNDS):
            batch = int(np.clip(2e7 / (ascent.size + 1), 1, _STEPS))
            for _ in range(_STEPS // batch):
                ascent.climb(best.cutoff, _target(best, ascent.bound), _MEMORY, batch)
                if deadline.passed:
                    break
            self.start, values = ascent.start, ascent.start.values
            if plan := ascent.plan():
                best.offer_plan(*plan)
            best.prove(ascent.bound)
            if best.over or deadline.passed:
                break
            best.suggest(ascent.likeliest(), ascent.price[ascent.chosen], thorough=True)
            stalled = ascent.bound - before < 0.01 * (best.cutoff - ascent.bound)
            if best.over or (stalled and ascent.step_size < _SETTLED):
                break
            before = ascent.bound
            if model.sums:
                priced = model.priced(values[rows:])
                ceiling = np.append(1.0, values[rows:][: len(model.sums)]) @ caps
            if (values[:rows] > ceiling - 0.1 * scale[:rows]).any() and not model.minimum.any():
                grown = np.maximum(scale[:rows], np.abs(values[:rows] - priced.min(axis=1)))
                ceiling = values[:rows] + _HEADROOM * grown
                pairs, caps = _within(model, priced, ceiling)
                ascent.use(pairs, caps)

    def tree(self) -> PairTree | None:
        assert self._ascent is not None
        core = core_of(self.best, self._ascent)
        return core and PairTree(self.best, self._ascent, *core)


def _target(best: Search, bound: float) -> float:
    """The bound to aim at: the best plan's value, but never far from the cutoff."""
    gap = best.cutoff - (bound if bound > -np.inf else best.bound)
    return float(np.clip(best.value, best.cutoff + 0.1 * gap, best.cutoff + 3 * gap))
