"""The compiled moves of the local search, priced from each row's two nearest open sites."""

from typing import NamedTuple

import numpy as np

from geoloc._native import inner_kernel, kernel

STEPS_PER_CALL = 20_000_000  # a few hundredths of a second between looks at the clock


class State(NamedTuple):
    """An instance's lists by row and by site, and the prices of the moves from one plan."""

    starts: np.ndarray
    sites: np.ndarray
    costs: np.ndarray
    cap: np.ndarray
    fixed: np.ndarray
    column_starts: np.ndarray
    column_rows: np.ndarray
    column_entries: np.ndarray
    plan: np.ndarray
    first: np.ndarray  # each row's entry for its nearest open site, or the end of its list
    second: np.ndarray
    gain: np.ndarray  # what opening a closed site would save, net of its fixed cost
    loss: np.ndarray  # what closing an open site would cost, likewise
    extra: np.ndarray  # scratch, all zero between moves
    touched: np.ndarray  # scratch
    stale: np.ndarray  # open sites whose swaps need pricing again
    steps: np.ndarray  # one counter of the work done, which stands in for the clock


class Kicks(NamedTuple):
    """The sites to force in, four random numbers for each, and what a descent needs."""

    entering: np.ndarray
    draws: np.ndarray
    low: int
    high: int
    tolerance: float


@kernel
def transpose(
    starts: np.ndarray, sites: np.ndarray, heads: np.ndarray, rows: np.ndarray, entries: np.ndarray
) -> None:
    for k in range(len(sites)):
        heads[sites[k] + 2] += 1
    for j in range(2, len(heads)):
        heads[j] += heads[j - 1]
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            j = sites[k] + 1
            rows[heads[j]], entries[heads[j]] = i, k
            heads[j] += 1


@kernel
def price(s: State) -> float:
    sites, costs, plan, gain = s.sites, s.costs, s.plan, s.gain
    scale = 0.0
    for j in range(len(plan)):
        gain[j] = s.loss[j] = -s.fixed[j]
        s.stale[j] = True
        scale += abs(s.fixed[j]) if plan[j] else 0.0
    for i in range(len(s.cap)):
        a, end = s.starts[i], s.starts[i + 1]
        while a < end and not plan[sites[a]]:
            a += 1
        b = min(a + 1, end)
        while b < end and not plan[sites[b]]:
            b += 1
        s.first[i], s.second[i] = a, b
        near = costs[a] if a < end else s.cap[i]
        if a < end:
            s.loss[sites[a]] += (costs[b] if b < end else s.cap[i]) - near
        for k in range(np.uint64(s.starts[i]), np.uint64(a)):  # unsigned: no wraparound checks
            gain[sites[k]] += near - costs[k]
        scale += abs(near)
        s.steps[0] += b - s.starts[i] + 8
    return scale


@inner_kernel
def _flip(s: State, j: int) -> float:
    """Open or close a site, keep the prices up to date, and return the change in value."""
    sites, costs, plan, gain, loss = s.sites, s.costs, s.plan, s.gain, s.loss
    opening = plan[j] = not plan[j]
    change = s.fixed[j] if opening else -s.fixed[j]
    steps = s.column_starts[j + 1] - s.column_starts[j]
    for q in range(np.uint64(s.column_starts[j]), np.uint64(s.column_starts[j + 1])):
        i, entry = s.column_rows[q], np.int64(s.column_entries[q])
        if entry > s.second[i]:
            continue
        a, b, end = s.first[i], s.second[i], s.starts[i + 1]
        old_a, old = a, s.cap[i]
        if a < end:
            old = costs[a]
            loss[sites[a]] -= (costs[b] if b < end else s.cap[i]) - old
            s.stale[sites[a]] = True
        if opening:
            a, b = min(a, entry), max(a, entry)
        else:
            a = b if entry == a else a
            b = min(b + 1, end)
            while b < end and not plan[sites[b]]:
                b += 1
            steps += b - s.second[i]
        s.first[i], s.second[i] = a, b
        new = s.cap[i]
        if a < end:
            new = costs[a]
            loss[sites[a]] += (costs[b] if b < end else s.cap[i]) - new
            s.stale[sites[a]] = True
        steps += 16
        if a != old_a:
            change += new - old
            for k in range(np.uint64(s.starts[i]), np.uint64(max(a, old_a))):
                gain[sites[k]] += max(new, costs[k]) - max(old, costs[k])
            steps += max(a, old_a) - s.starts[i]
    s.steps[0] += steps
    return change


@inner_kernel
def _best_swap(s: State, leaving: int, banned: int, tolerance: float) -> int:
    """The best site to take over some of this one's rows, or -1 if no such swap pays."""
    sites, costs, extra, touched = s.sites, s.costs, s.extra, s.touched
    found = 0
    steps = s.column_starts[leaving + 1] - s.column_starts[leaving]
    for q in range(np.uint64(s.column_starts[leaving]), np.uint64(s.column_starts[leaving + 1])):
        i, entry = s.column_rows[q], s.column_entries[q]
        if entry != s.first[i]:
            continue
        b = s.second[i]
        near, far = costs[entry], costs[b] if b < s.starts[i + 1] else s.cap[i]
        if far == near:
            continue
        for k in range(np.uint64(s.starts[i]), np.uint64(b)):
            j, saved = sites[k], far - max(costs[k], near)
            if extra[j] == 0 and saved > 0:
                touched[found] = j
                found += 1
            extra[j] += saved
        steps += b - s.starts[i] + 16
    best, most = -1, s.loss[leaving] + tolerance
    for t in range(found):
        j = touched[t]
        if s.gain[j] + extra[j] > most and not s.plan[j] and j != banned:
            best, most = int(np.int64(j)), s.gain[j] + extra[j]
        extra[j] = 0.0
    s.steps[0] += steps
    return best


@kernel
def descend(
    s: State, low: int, high: int, tolerance: float, held: int, banned: int, stop: int
) -> float:
    """Make improving moves until none is left or the step counter reaches ``stop``."""
    plan, total = s.plan, 0.0
    while s.steps[0] < stop:
        entering = leaving = int(np.int64(-1))  # a literal would compile `_flip` once more
        count, gain, loss = 0, -np.inf, np.inf
        for j in range(len(plan)):
            if plan[j]:
                count += 1
                if s.loss[j] < loss and j != held:
                    leaving, loss = j, s.loss[j]
            elif s.gain[j] > gain and j != banned:
                entering, gain = j, s.gain[j]
        s.steps[0] += 2 * len(plan)
        if entering >= 0 and (count < low or (count < high and gain > tolerance)):
            change = _flip(s, entering)
            total += change
            if count < low or change < 0:
                continue
            return total + _flip(s, entering)  # rounding has spoilt the prices
        if leaving >= 0 and (count > high or (count > low and loss < -tolerance)):
            change = _flip(s, leaving)
            total += change
            if count > high or change < 0:
                continue
            return total + _flip(s, leaving)
        moved = False
        for j in range(len(plan) + 1):
            if j < len(plan):
                if not (s.stale[j] and plan[j]) or j == held:
                    continue
                s.stale[j] = False
                out, into = j, _best_swap(s, j, banned, tolerance)
            else:  # last, the best swap of two sites that share no rows
                out, into = leaving, entering if not moved and gain > loss + tolerance else -1
            if into >= 0:
                change = _flip(s, into) + _flip(s, out)
                if change < -0.5 * tolerance:
                    total, moved = total + change, True
                else:
                    _flip(s, out)
                    _flip(s, into)
            if s.steps[0] >= stop:
                break
        if not moved:
            break
    return total


@kernel
def kick(s: State, best: np.ndarray, kicks: Kicks, failed: int, stop: int) -> int:
    """Force each site in, descend, and keep the result in ``best`` unless it is worse."""
    entering, draws, low, high, tolerance = kicks
    plan, size = s.plan, len(s.plan)
    for t in range(len(entering)):
        if s.steps[0] >= stop:
            break
        failed += 1
        limit = s.steps[0] + STEPS_PER_CALL + 4 * len(s.sites)
        into, out, count = entering[t], int(np.int64(-1)), 0
        for j in range(size):
            count += plan[j]
        if plan[into]:  # force it out instead
            into, out = -1, into
        elif count == high or (count > 0 and draws[t, 0] < 0.5):
            # Make room nearby or, to move a site between districts, where it is missed least.
            if draws[t, 1] < 0.5:
                out = _rival(s, into)
            if out < 0:
                least, j = np.inf, int(draws[t, 2] * size)
                for _ in range(1 + int(draws[t, 3] * min(count, 20))):
                    j = (j + 1) % size
                    while not plan[j]:
                        j = (j + 1) % size
                    if s.loss[j] < least:
                        out, least = j, s.loss[j]
        change = 0.0
        if into >= 0:
            change += _flip(s, into)
        if out >= 0:
            change += _flip(s, out)
        for _ in range(2):  # first with the kick held in place, then freely
            change += descend(s, low, high, tolerance, into, out, limit)
            if change > 0:
                break
            into = out = int(np.int64(-1))
        count = 0
        for j in range(size):
            count += plan[j]
        keep = change <= 0 and low <= count <= high
        if keep and change < -tolerance:
            failed = 0
        for j in range(size):
            if plan[j] != best[j]:
                if keep:
                    best[j] = plan[j]
                else:
                    _flip(s, j)
        for j in range(size):
            s.stale[j] = False
        s.steps[0] += size
    return failed


@inner_kernel
def _rival(s: State, site: int) -> int:
    """The open site that serves the row which would gain most from this one, or -1."""
    rival, most = -1, 0.0
    for q in range(s.column_starts[site], s.column_starts[site + 1]):
        i, entry = s.column_rows[q], s.column_entries[q]
        a = s.first[i]
        if entry < a < s.starts[i + 1] and s.costs[a] - s.costs[entry] > most:
            rival, most = int(np.int64(s.sites[a])), s.costs[a] - s.costs[entry]
    return rival
