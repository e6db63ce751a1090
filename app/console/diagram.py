"""A cell as a picture: a tree from left to right, with its violations and its winners."""

from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from app.market.services.topology import Topology

_WIDTH, _MARGIN, _LABEL_ROOM = 900, 30, 90
_ALL_LABELLED = 30  # with more nodes, only the marked ones get a label


@dataclass(frozen=True)
class Node:
    id: str
    x: float
    y: float
    is_violated: bool
    award: str  # what has won here, in words
    has_label: bool


@dataclass(frozen=True)
class Line:
    path: str
    is_violated: bool
    closes_mesh: bool


@dataclass(frozen=True)
class Diagram:
    width: int
    height: int
    nodes: list[Node]
    lines: list[Line]
    is_derived: bool
    has_room: bool  # for each award's amount below its node


def _tree(topology: Topology) -> dict[str, str | None]:
    """Each node's parent, breadth first. An island has a root of its own, whose parent is None."""
    neighbours = defaultdict(list)
    for one, other in topology.lines:
        neighbours[one].append(other)
        neighbours[other].append(one)
    parents: dict[str, str | None] = {}
    for root in (topology.root_id, *list(neighbours)):
        waiting = deque([] if root in parents else [root])
        parents.setdefault(root, None)
        while waiting:
            for neighbour in neighbours[node := waiting.popleft()]:
                if neighbour not in parents:
                    parents[neighbour] = node
                    waiting.append(neighbour)
    return parents


def _places(parents: Mapping[str, str | None]) -> dict[str, tuple[int, int]]:
    """Each node's column and row. Its first child stays in its row, and each other one begins a new row."""
    children = defaultdict(list)
    for node, parent in parents.items():
        children[parent].append(node)
    places, row = {}, 0
    stack = [(root, 0) for root in reversed(children[None])]
    while stack:
        node, column = stack.pop()
        places[node] = column, row
        row += not children[node]
        stack += [(child, column + 1) for child in reversed(children[node])]
    return places


def draw(topology: Topology, violated: Collection[frozenset[str]], awards: Mapping[str, str]) -> Diagram:
    """A violation is the set of its node, or of its line's two nodes. `awards` is by node."""
    parents = _tree(topology)
    places = _places(parents)
    last_column, last_row = (max(place[axis] for place in places.values()) for axis in (0, 1))
    step_x = min((_WIDTH - _MARGIN - _LABEL_ROOM) / max(last_column, 1), 160)
    step_y = 52 if last_row < 6 else 26
    at = {node: (round(_MARGIN + x * step_x, 1), _MARGIN + y * step_y) for node, (x, y) in places.items()}
    lines = []
    for ends in topology.lines:
        start, end = sorted(ends, key=places.__getitem__)
        closes_mesh = parents[end] != start
        way = f"L{at[end][0]} {at[end][1]}" if closes_mesh else f"V{at[end][1]}H{at[end][0]}"
        lines.append(Line(f"M{at[start][0]} {at[start][1]}{way}", frozenset(ends) in violated, closes_mesh))
    marked = {node for nodes in violated for node in nodes}
    nodes = [
        Node(
            id=node,
            x=x,
            y=y,
            is_violated=frozenset([node]) in violated,
            award=awards.get(node, ""),
            has_label=len(at) <= _ALL_LABELLED or node in awards or (node in marked and len(marked) < 6),
        )
        for node, (x, y) in at.items()
    ]
    has_room = step_x >= _LABEL_ROOM and last_row < 6
    width = round(_MARGIN + last_column * step_x + _LABEL_ROOM)
    lines.sort(key=lambda line: line.is_violated)  # so that these lie on top
    return Diagram(width, 2 * _MARGIN + last_row * step_y, nodes, lines, topology.is_derived, has_room)
