"""Where each node of a grid is drawn: at its coordinates, or in a tree that grows out from the slack."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from app.actors.grid import Grid
from app.actors.grid.model import UNSUPPLIED
from app.arrays import Floats, Ints

_LEAST_LOCATED = 0.5  # of the nodes; with fewer, the coordinates show too little


def _tree(grid: Grid, roots: Any) -> tuple[Ints, Ints]:
    """All nodes in the order in which they are reached from these, and the parent of each.

    The roots' parent is one more node, after the grid's.
    """
    size = len(grid.names)
    ends = np.hstack([grid.ends, [np.full(len(roots), size), roots]])
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size + 1, size + 1)).tocsr()
    order, parents = breadth_first_order(graph, size, directed=False)
    return order[1:], parents


def _laid_out(grid: Grid) -> Floats:
    """Each branch of the tree gets a sector as wide as its number of ends."""
    order, parents = _tree(grid, list(grid.slacks))
    ends = np.zeros(len(parents))
    for node in order[::-1]:
        ends[node] = ends[node] or 1
        ends[parents[node]] += ends[node]
    first, given, depth = np.zeros((3, len(parents)))
    depth[-1] = -1 if len(grid.slacks) == 1 else 0
    for node in order:
        parent = parents[node]
        first[node], depth[node] = first[parent] + given[parent], depth[parent] + 1
        given[parent] += ends[node]
    angles = 2 * np.pi * (first + ends / 2)[:-1] / ends[-1]
    return (depth[:-1] ** 0.8 * np.array([np.cos(angles), np.sin(angles)])).T


def positions(grid: Grid) -> tuple[Floats, bool]:
    """Nodes × 2, with y upwards; and whether they are the file's coordinates."""
    points = np.full((len(grid.names), 2), np.nan)
    for bus_id, point in grid.coordinates.items():
        if grid.nodes.get(bus_id, UNSUPPLIED) != UNSUPPLIED:
            points[grid.nodes[bus_id]] = point
    located = np.flatnonzero(~np.isnan(points[:, 0]))
    if len(np.unique(points[located], axis=0)) < max(2, _LEAST_LOCATED * len(grid.banded)):
        return _laid_out(grid), False
    order, parents = _tree(grid, located)
    for node in order[len(located) :]:  # one without coordinates lies at its neighbour
        points[node] = points[parents[node]]
    points = np.where(np.isnan(points), points[located].mean(axis=0), points)
    if (abs(points) <= (180, 85)).all() and np.ptp(points, axis=0).max() < 15 < points[
        :, 1
    ].mean():  # degrees
        points[:, 0] *= np.cos(np.radians(points[:, 1].mean()))
    return points, True
