"""Shrink a covering model without changing its best value."""

from dataclasses import replace

import numpy as np

from geoloc._clock import Deadline
from geoloc._native import kernel
from geoloc.solvers.covering.model import Covering
from geoloc.solvers.covering.reach import Lists


@kernel
def _nested(
    starts: np.ndarray,
    items: np.ndarray,
    holder_starts: np.ndarray,
    holders: np.ndarray,
    rank: np.ndarray,
    price: np.ndarray,
    drop_outer: bool,
    order: np.ndarray,
    position: int,
    keep: np.ndarray,
) -> tuple[int, int]:
    """Wherever one list lies within another that is no dearer, drop one of the two.

    Works along ``order`` for a short while; returns the position reached and the work done.
    """
    work = 0
    while position < len(order) and work < 5_000_000:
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
    length = np.diff(lists[0])
    order = np.lexsort((-price, length))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    keep = np.ones(len(order), bool) if drop_outer else length > 0
    position, budget = 0, 20_000_000 + 30 * len(lists[1])
    while position < len(order) and budget > 0 and not deadline.passed:
        position, work = _nested(*lists, *holders, rank, price, drop_outer, order, position, keep)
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
    reach, base, spare = model.reach, model.base, model.spare
    first = np.empty(reach.rows, np.int64)
    _first_equal(*reach.by_row, np.full(4 * reach.rows + 1, -1), first)
    weight = np.bincount(first, model.weight, reach.rows)
    keep, empty = first == np.arange(reach.rows), np.diff(reach.by_row[0]) == 0
    lost = float(weight[empty].sum())
    if spare is None:
        keep, base = keep & ~empty, base + lost
    elif lost <= spare:
        keep, spare = keep & ~empty, spare - lost
    return replace(model, reach=reach.keep(keep), weight=weight[keep], base=base, spare=spare)


def restrict(model: Covering, sites: np.ndarray) -> Covering:
    """The model on this mask of sites alone."""
    return replace(model, reach=model.reach.keep(sites=sites), price=model.price[sites])


def reduce(model: Covering, deadline: Deadline) -> tuple[Covering, np.ndarray]:
    """A smaller model, and the positions that its sites had.

    Equal rows merge. A site goes when one that is no dearer covers all it does. Where every row
    must be covered, a row goes when covering another one always covers it.
    """
    sites = np.arange(model.reach.sites)
    # With uneven prices, a dominated site may still be the cheapest way to make up the count.
    padded = model.low > 1 and np.ptp(model.price) > 0
    while not deadline.passed:
        size = model.reach.size
        model = _merge_rows(model)
        reach = model.reach
        if model.spare == 0 and not deadline.passed:
            keep = _undominated(reach.by_row, reach.by_site, np.zeros(reach.rows), True, deadline)
            model = replace(model, reach=reach.keep(keep), weight=model.weight[keep])
            reach = model.reach
        if padded or deadline.passed:
            break
        keep = _undominated(reach.by_site, reach.by_row, model.price, False, deadline)
        if model.low and len(keep):  # enough cheap sites stay to make up the count
            extra = np.flatnonzero(~keep)[np.argsort(model.price[~keep], kind="stable")]
            keep[extra[: max(1, model.low - int(keep.sum()))]] = True
        model, sites = restrict(model, keep), sites[keep]
        if model.reach.size >= 0.9 * size:
            break
    return model, sites
