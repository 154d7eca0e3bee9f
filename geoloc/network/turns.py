"""Turn restrictions: read them, find them on the roads, and build a graph that obeys them.

A *lane* is an edge in one direction: ``2 * edge`` as it is drawn, ``2 * edge + 1`` against that.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from geoloc.network.modes import ACCESS_KEYS
from geoloc.network.roads import Restriction, Roads

Path = tuple[int, ...]  # of lanes

_AT_TIMES = ("day_on", "hour_on", "time")


def read_restrictions(relation: Any, mode: str) -> list[Restriction] | None:
    """What a relation of OpenStreetMap asks of this mode; None if its members make no turn."""
    tags: Mapping[str, str] = dict(relation.tags)
    kind, _, only_for = tags.get("type", "").partition(":")
    ours = ACCESS_KEYS[mode]
    keys = [f"restriction:{who}" for who in ours]
    keys += ["restriction"] * (only_for in ours if only_for else mode != "walk")
    rule = next((tags[key] for key in keys if key in tags), "")
    excepted = not set(tags.get("except", "").replace(" ", "").split(";")).isdisjoint(ours)
    timed = rule.endswith("_on_red") or any(key in tags for key in _AT_TIMES)
    if kind != "restriction" or not rule.startswith(("no_", "only_")) or excepted or timed:
        return []
    members = defaultdict(list)
    for member in relation.members:
        members[member.role, member.type].append(member.ref)
    starts, ends = members["from", "w"], members["to", "w"]
    nodes, ways, only = members["via", "n"], tuple(members["via", "w"]), rule.startswith("only_")
    if not (starts and ends) or len(nodes) + bool(ways) != 1 or (only and len(ends) > 1):
        return None
    return [
        Restriction(relation.id, only, start, nodes[0] if nodes else None, ways, end)
        for start, end in product(starts, ends)
    ]


class _Junctions:
    """The open lanes that leave each node."""

    def __init__(self, roads: Roads, open_: np.ndarray) -> None:
        self.tails, self.heads = roads.ends.ravel(), roads.ends[:, ::-1].ravel()
        lanes = np.flatnonzero(open_.ravel())
        self._lanes = lanes[np.argsort(self.tails[lanes], kind="stable")]
        self._starts = np.searchsorted(self.tails[self._lanes], np.arange(len(roads.ids) + 1))

    def after(self, lane: int) -> list[int]:
        node = self.heads[lane]
        return self._lanes[self._starts[node] : self._starts[node + 1]].tolist()


def banned_paths(roads: Roads) -> tuple[set[Path], list[int]]:
    """The runs of lanes that nobody may take, and the restrictions that fit no one turn."""
    banned: set[Path] = set()
    unclear: list[int] = []
    if not roads.restrictions:
        return banned, unclear
    open_ = np.isfinite(roads.metres)
    junctions, way = _Junctions(roads, open_), np.repeat(roads.labels["osmid"].to_numpy(), 2)
    named = {one for r in roads.restrictions for one in (r.start, r.end, *r.ways)}
    lanes = defaultdict(list)
    for lane in np.flatnonzero(open_.ravel() & np.isin(way, list(named))).tolist():
        lanes[way[lane]].append(lane)

    def turns(rule: Restriction) -> Iterator[Path]:
        waiting: list[Path] = [(lane,) for lane in lanes[rule.start]]
        while waiting:
            path = waiting.pop()
            there = rule.node is None or roads.ids[junctions.heads[path[-1]]] == rule.node
            there = there and set(way[list(path[1:])]) == set(rule.ways)
            for lane in junctions.after(path[-1]):
                if there and way[lane] == rule.end:
                    yield (*path, lane)
                elif way[lane] in rule.ways and lane not in path and lane ^ 1 not in path:
                    waiting.append((*path, lane))

    for rule in roads.restrictions:
        # One that names a road which is closed, or beyond the extract, is of no concern.
        if not all(lanes[one] for one in (rule.start, rule.end, *rule.ways)):
            continue
        found = list(turns(rule))
        if len(found) != 1:
            unclear += [rule.osmid] * bool(found)
        elif rule.only:
            path = found[0]
            for k in range(1, len(path)):
                banned |= {(*path[:k], b) for b in junctions.after(path[k - 1]) if b != path[k]}
        else:
            banned.add(found[0])
    return banned, unclear


class Lanes(NamedTuple):
    """A graph whose paths are those on the roads, less the banned ones.

    The first nodes are the roads' own. Each beginning of a banned path has a copy of the junction
    that it leads to, as in the automaton of Aho and Corasick, so the graph grows only there.
    """

    size: int
    tails: np.ndarray
    heads: np.ndarray
    lanes: np.ndarray  # that each arc follows; -1 for one that is free and leads to a dead end
    entry: np.ndarray  # for each lane, a node that is reached as soon as one may enter it
    exit: np.ndarray  # for each lane, the node that one comes to who sets out on it
    met: np.ndarray  # for each junction, a node that is reached as soon as any copy of it is

    @classmethod
    def of(cls, roads: Roads, banned: Iterable[Path], backwards: bool = False) -> "Lanes":
        """With ``backwards``, paths run against the travel, from its end to its start."""
        bans = {tuple(lane ^ 1 for lane in path[::-1]) if backwards else path for path in banned}
        open_ = np.isfinite(roads.metres)[:, :: -1 if backwards else 1]
        junctions, size = _Junctions(roads, open_), len(roads.ids)
        beginnings = sorted({path[:k] for path in bans for k in range(1, len(path))})
        copy = {path: size + i for i, path in enumerate(beginnings)}
        entry, exit_, met = junctions.tails.copy(), junctions.heads.copy(), np.arange(size)
        arcs: list[tuple[int, int, int]] = []
        feeding: dict[tuple[bool, int], list[int]] = defaultdict(list)
        for path, node in copy.items():
            if len(path) == 1:
                exit_[path[0]] = node
            feeding[False, junctions.heads[path[-1]]].append(node)
            for lane in junctions.after(path[-1]):
                endings = [(*path[k:], lane) for k in range(len(path) + 1)]
                if bans.isdisjoint(endings):
                    head = next(
                        (copy[end] for end in endings if end in copy), junctions.heads[lane]
                    )
                    arcs.append((node, head, lane))
                    feeding[True, lane].append(node)
        size += len(copy)
        for (is_lane, at), nodes in feeding.items():
            table = entry if is_lane else met
            arcs += [(node, size, -1) for node in (table[at], *nodes)]
            table[at], size = size, size + 1
        lanes = np.flatnonzero(open_.ravel())
        plain = np.column_stack([junctions.tails[lanes], exit_[lanes], lanes])
        tails, heads, lanes = np.vstack([plain, np.array(arcs, np.int64).reshape(-1, 3)]).T
        return cls(size, tails, heads, lanes, entry, exit_, met)
