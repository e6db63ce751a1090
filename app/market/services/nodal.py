"""A posted nodal admittance matrix, checked and factorised, so that it can stand in for z."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from app.core.errors import BadInput, Fault, Path
from app.market.engine.factorised import Factorised, factors_of
from app.market.engine.grid import Complexes
from app.market.schemas.congestions import AdmittanceMatrix
from app.market.services.matrices import Lookup
from app.messages import Message, first_few

MOST_DENSE_NODES = 300  # up to here, the engine is faster with z written out
MAX_LOOPS = 2000  # the time to factorise grows with them
_ANY_PATTERN_UP_TO = 500  # nodes
_WEAKEST_FEED = 0.001  # of a node's diagonal entry


class Nodal:
    """Its methods raise `BadInput` if the matrix is no grid's."""

    def __init__(self, posted: AdmittanceMatrix, entries: Lookup, path: Path) -> None:
        self.start, self.end = posted.start, posted.end
        self._posted, self._entries, self._path = posted, entries, path
        self._node_ids = {
            *entries.node_ids,
            *(posted.slack_ids or ()),
            *(t["row"] for t in posted.tied or ()),
        }

    def __contains__(self, node_id: str) -> bool:
        return node_id in self._node_ids

    def _refusal(self, detail: Message, *field: str | int) -> BadInput:
        return BadInput(Fault((*self._path, *field), None, detail))

    @cached_property
    def _system(self) -> tuple[list[str], Any, Any]:
        """The nodes whose voltage can move, their matrix, and its factors."""
        whole, slack_ids = self._entries.sparse(), set(self._posted.slack_ids or ())
        node_ids = np.array(self._entries.node_ids, object)
        is_free = np.array([node_id not in slack_ids for node_id in node_ids], bool)
        if not slack_ids:  # a matrix can also be grounded by leaving out its slacks' diagonal
            is_free &= whole.diagonal() != 0
        free_ids, matrix = node_ids[is_free], csr_array(whole[is_free][:, is_free])
        if lacking := free_ids[matrix.diagonal() == 0].tolist():
            raise self._refusal(Message("nodal-diagonal-missing", nodes=first_few(lacking)))
        self._require_a_grid(free_ids, matrix, abs(whole[is_free][:, ~is_free]).sum(axis=1) > 0)
        try:
            return free_ids.tolist(), matrix, factors_of(matrix)
        except (RuntimeError, ValueError):
            raise self._refusal(Message("nodal-matrix-singular")) from None

    def _require_a_grid(self, free_ids: Any, matrix: Any, is_at_slack: Any) -> None:
        """Each island needs a slack: a named one, or a branch to one that is in the diagonal alone."""
        if not len(free_ids):
            raise self._refusal(Message("nodal-matrix-singular"))
        sizes = abs(matrix)
        count, island = connected_components(sizes, directed=False)
        loops = ((sizes + sizes.T).count_nonzero() - len(free_ids)) // 2 - len(free_ids) + count
        if loops > MAX_LOOPS and len(free_ids) > _ANY_PATTERN_UP_TO:
            raise self._refusal(Message("nodal-matrix-too-meshed", loops=int(loops), most=MAX_LOOPS))
        if not is_at_slack.any():
            # Shunts also keep a row from adding up to 0, but are capacitive, or far weaker than a branch.
            rest = matrix.sum(axis=1)
            is_at_slack = rest.real - rest.imag > _WEAKEST_FEED * abs(matrix.diagonal())
        if adrift := free_ids[~np.isin(island, island[is_at_slack])].tolist():
            raise self._refusal(Message("nodal-matrix-without-slack", nodes=first_few(adrift)), "slack_ids")

    @cached_property
    def _rows(self) -> dict[str, tuple[int, complex]]:
        """Each node's row of the matrix, and the factor on that row's voltage. A slack has none."""
        rows = {node_id: (row, 1 + 0j) for row, node_id in enumerate(self._system[0])}
        tied_ids = set[str]()
        for position, tie in enumerate(self._posted.tied or ()):
            node_id, other_id, factor = tie["row"], tie["column"], complex(tie["real"], tie["imaginary"])
            is_known = other_id in self._entries or other_id in (self._posted.slack_ids or ())
            if node_id in self._entries or node_id in tied_ids or not is_known or not 0.1 < abs(factor) < 10:
                raise self._refusal(
                    Message("tied-node-wrong", node=node_id, other=other_id), "tied", position
                )
            tied_ids.add(node_id)
            if other_id in rows:
                rows[node_id] = rows[other_id][0], factor
        return rows

    def _to_nodes(self, node_ids: Sequence[str]) -> Any:
        moving = [i for i, node_id in enumerate(node_ids) if node_id in self._rows]
        rows = np.array([self._rows[node_ids[i]][0] for i in moving], np.int64)
        factors = np.array([self._rows[node_ids[i]][1] for i in moving], complex)
        return csr_array((factors, (np.array(moving, np.int64), rows)), (len(node_ids), len(self._system[0])))

    @property
    def size(self) -> int:
        return len(self._node_ids)

    def factorised(self, node_ids: Sequence[str]) -> Factorised:
        _, matrix, factors = self._system
        return Factorised(matrix, self._to_nodes(node_ids), factors)

    def block(self, row_ids: Sequence[str], node_ids: Sequence[str]) -> Complexes:
        block = self.factorised(node_ids).block(self._to_nodes(row_ids))
        if not (abs(block) < 1e9).all():
            raise self._refusal(Message("nodal-matrix-singular"))
        return block
