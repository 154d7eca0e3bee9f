"""Shrink a covering model without changing its best value."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering.incidence import Lists
from geoloc.solvers.covering.model import Covering

_SLICE = 5_000_000  # list entries visited between two looks at the clock


class _Dominance(NamedTuple):
    """The lists in ``order`` of length, the ``rank`` of each in it, and those to ``keep``."""

    order: np.ndarray
    rank: np.ndarray
    price: np.ndarray
    keep: np.ndarray


@kernel
def _nested(
    lists: Lists, transposed: Lists, dominance: _Dominance, drop_outer: bool, position: int
) -> tuple[int, int]:
    """Wherever one list lies within another that is no dearer, drop one of the two.

    Works along the order for a short while; returns the position reached and the work done.
    """
    starts, items = lists
    holder_starts, holders = transposed
    order, rank, price, keep = dominance
    work = 0
    while position < len(order) and work < _SLICE:
        a = order[position]
        position += 1
        if not keep[a] or starts[a] == starts[a + 1]:
            continue
        rarest, fewest = 0, len(holders) + 1
        for e in range(starts[a], starts[a + 1]):
            length = holder_starts[items[e] + 1] - holder_starts[items[e]]
            if length < fewest:
                rarest, fewest = items[e], length
        work += fewest + starts[a + 1] - starts[a]
        for h in range(holder_starts[rarest], holder_starts[rarest + 1]):
            b = holders[h]
            if rank[b] <= rank[a] or not keep[b] or price[b] > price[a]:
                continue
            e, f = starts[a], starts[b]
            while e < starts[a + 1] and starts[a + 1] - e <= starts[b + 1] - f:
                if items[f] > items[e]:
                    break
                e += items[f] == items[e]
                f += 1
            work += f - starts[b]
            if e == starts[a + 1]:
                keep[b if drop_outer else a] = False
                if not drop_outer:
                    break
    return position, work


def _undominated(
    lists: Lists, holders: Lists, price: np.ndarray, drop_outer: bool, deadline: Deadline
) -> np.ndarray:
    length = np.diff(lists.starts)
    order = np.lexsort((-price, length))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    keep = np.ones(len(order), bool) if drop_outer else length > 0
    dominance = _Dominance(order, rank, price, keep)
    position, budget = 0, 20_000_000 + 30 * len(lists.items)
    while position < len(order) and budget > 0 and not deadline.passed:
        position, work = _nested(lists, holders, dominance, drop_outer, position)
        budget -= work
    return keep


@kernel
def _first_equal(starts: np.ndarray, items: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """For each list, the first list equal to it. ``table`` is a hash table filled with -1."""
    for a in range(len(out)):
        key, length = 0, starts[a + 1] - starts[a]
        for e in range(starts[a], starts[a + 1]):
            key = (key * 1_000_003 + items[e] + 1) & 0xFFF_FFFF_FFF
        slot = key % len(table)
        while table[slot] >= 0:
            b = table[slot]
            if starts[b + 1] - starts[b] == length:
                e = 0
                while e < length and items[starts[a] + e] == items[starts[b] + e]:
                    e += 1
                if e == length:
                    break
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = a
        out[a] = table[slot]


def _merge_rows(model: Covering) -> Covering:
    """Merge equal rows, and write off those that no site covers where the model allows it."""
    incidence, base, allowance = model.incidence, model.base, model.allowance
    first = np.empty(incidence.rows, np.int64)
    _first_equal(*incidence.by_row, np.full(4 * incidence.rows + 1, -1), first)
    weight = np.bincount(first, model.weight, incidence.rows)
    keep, empty = first == np.arange(incidence.rows), incidence.uncoverable
    lost = float(weight[empty].sum())
    if allowance is None:
        keep, base = keep & ~empty, base + lost
    elif lost <= allowance:
        keep, allowance = keep & ~empty, allowance - lost
    return replace(
        model, incidence=incidence.keep(keep), weight=weight[keep], base=base, allowance=allowance
    )


def restrict(model: Covering, sites: np.ndarray) -> Covering:
    """The model on this mask of sites alone."""
    return replace(model, incidence=model.incidence.keep(sites=sites), price=model.price[sites])


def reduce(model: Covering, deadline: Deadline) -> tuple[Covering, np.ndarray]:
    """A smaller model, and the positions that its sites had.

    Equal rows merge. A site goes when one that is no dearer covers all it does. Where every row
    must be covered, a row goes when covering another one always covers it.
    """
    sites = np.arange(model.incidence.sites)
    # With uneven prices, a dominated site may still be the cheapest way to make up the count.
    padded = model.low > 1 and np.ptp(model.price) > 0
    while not deadline.passed:
        size = model.incidence.size
        model = _merge_rows(model)
        incidence = model.incidence
        if model.allowance == 0 and not deadline.passed:
            keep = _undominated(
                incidence.by_row, incidence.by_site, np.zeros(incidence.rows), True, deadline
            )
            model = replace(model, incidence=incidence.keep(keep), weight=model.weight[keep])
            incidence = model.incidence
        if padded or deadline.passed:
            break
        keep = _undominated(incidence.by_site, incidence.by_row, model.price, False, deadline)
        if model.low and len(keep):  # enough cheap sites stay to make up the count
            extra = np.flatnonzero(~keep)[np.argsort(model.price[~keep], kind="stable")]
            keep[extra[: max(1, model.low - int(keep.sum()))]] = True
        model, sites = restrict(model, keep), sites[keep]
        if model.incidence.size >= 0.9 * size:
            break
    return model, sites
