"""Which nodes of a congestion's cell are joined, as far as its posted data tells. It is only for drawing."""

import cmath
import math
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from scipy.sparse import triu
from scipy.sparse.csgraph import minimum_spanning_tree

from app.core.database import Tx, in_binary
from app.market.schemas.congestions import MAX_SPARSE_NODES, CongestionIn
from app.market.services.matrices import Lookup, block_of
from app.market.tables import congestion_data

MOST_NODES, _MOST_BYTES = 400, 10_000_000


@dataclass(frozen=True)
class Topology:
    lines: list[tuple[str, str]]
    root_id: str  # the node nearest to the grid above, if the data shows that
    is_derived: bool  # from the impedances, which gives a tree: the lines that close a mesh are missing


def _from_admittances(data: CongestionIn, at: datetime) -> Topology | None:
    """A nodal matrix has all lines. Without its diagonal, a matrix may have only the violated ones."""
    for matrix in (one for one in data.admittances if one.start <= at < one.end):
        entries = Lookup(matrix, (), MAX_SPARSE_NODES)
        ids, tied = entries.node_ids, [(pair["row"], pair["column"]) for pair in matrix.tied or ()]
        if entries.has_diagonal and 1 < len(ids) + len(tied) <= MOST_NODES:
            rows, columns = triu(entries.sparse(), 1).nonzero()
            lines = [(ids[row], ids[column]) for row, column in zip(rows, columns, strict=True)]
            return Topology(lines + tied, (matrix.slack_ids or ids)[0], is_derived=False)
    return None


def _from_impedances(data: CongestionIn, at: datetime) -> Topology | None:
    """In a radial grid, the lines are the shortest tree over the impedances between all pairs of nodes."""
    matrices = [Lookup(one, ()) for one in data.sensitivities if one.start <= at < one.end]
    entries = (one for one in (*data.voltages, *data.currents) if one.start <= at < one.end)
    states = {node.node_id: node for entry in entries for node in entry.nodes}
    ids = [node_id for node_id in states if any(node_id in matrix for matrix in matrices)]
    if not 1 < len(ids) <= MOST_NODES or np.isnan(z := block_of(matrices, ids, ids)).any():
        return None
    voltage = np.array([cmath.rect(states[n].voltage_v, math.radians(states[n].angle_deg or 0)) for n in ids])
    z = z / np.outer(voltage, voltage.conj())  # so that the levels and a transformer's phase shift drop out
    to_slack = z.diagonal()
    between = np.abs(to_slack[:, None] + to_slack - z - z.T)
    # Both neighbours of a closed switch are at a distance of 0, which scipy reads as no line.
    rows, columns = minimum_spanning_tree(np.triu(between / (between.max() or 1) + 1e-6, 1)).nonzero()
    lines = [(ids[row], ids[column]) for row, column in zip(rows, columns, strict=True)]
    return Topology(lines, ids[int(np.abs(to_slack).argmin())], is_derived=True)


def of_congestion(tx: Tx, congestion_id: UUID, at: datetime) -> Topology | None:
    """None if the data is too large to draw, or has only a part of its matrix."""
    document = congestion_data.c.document
    query = sa.select(document).filter_by(congestion_id=congestion_id)
    if not (row := tx.first(in_binary(query.where(sa.func.length(document) <= _MOST_BYTES)))):
        return None
    data = CongestionIn.model_validate_json(row.document)
    return _from_admittances(data, at) or _from_impedances(data, at)
