"""Looking up entries in the posted matrices, whichever form they came in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from app.core.errors import Fault, Path
from app.market.engine.grid import Complexes, Ints
from app.market.schemas.congestions import MAX_NODES, Matrix
from app.messages import Message

MISSING = complex(np.nan, np.nan)


class Lookup:
    """One posted matrix. `faults` lists what is wrong with it."""

    def __init__(self, matrix: Matrix, path: Path, most_nodes: int = MAX_NODES) -> None:
        self.start, self.end = matrix.start, matrix.end
        self.faults: list[Fault] = []
        self._index = {node_id: i for i, node_id in enumerate(matrix.node_ids or ())}
        self._dense: Complexes | None = None
        if self._index:
            self._dense = np.empty((len(self._index),) * 2, complex)
            self._dense.real, self._dense.imag = matrix.real, matrix.imaginary  # type: ignore[assignment]
        given: dict[tuple[int, int], complex] = {}
        for position, pair in enumerate(matrix.pairs or ()):
            row, column = (self._index.setdefault(n, len(self._index)) for n in (pair["row"], pair["column"]))
            value = complex(pair["real"], pair["imaginary"])
            if given.setdefault((row, column), value) != value:
                detail = Message("pair-given-twice", row=pair["row"], column=pair["column"])
                self.faults.append(Fault((*path, "pairs", position), None, detail))
        if len(self._index) > most_nodes:
            self.faults.append(
                Fault(path, None, Message("matrix-too-many-nodes", nodes=len(self._index), most=most_nodes))
            )
        self._rows, self._columns = np.array(list(given), np.int64).reshape(-1, 2).T
        self._given = given
        self._values = np.array(list(given.values()), complex)

    def __contains__(self, node_id: str) -> bool:
        return node_id in self._index

    @property
    def node_ids(self) -> list[str]:
        return list(self._index)

    @property
    def has_diagonal(self) -> bool:
        if self._dense is not None:
            return bool(self._dense.diagonal().any())
        return bool(self._values[self._rows == self._columns].any())

    def sparse(self) -> Any:
        """In the order of `node_ids`. What is not given is 0."""
        if self._dense is not None:
            return csr_array(self._dense)
        size = len(self._index)
        mirrored = ~np.isin(self._columns * size + self._rows, self._rows * size + self._columns)
        rows = np.concatenate([self._rows, self._columns[mirrored]])
        columns = np.concatenate([self._columns, self._rows[mirrored]])
        return csr_array(
            (np.concatenate([self._values, self._values[mirrored]]), (rows, columns)), (size, size)
        )

    def between(self, row_id: str, column_id: str) -> complex:
        """One entry; NaN if it has none."""
        if row_id not in self._index or column_id not in self._index:
            return MISSING
        row, column = self._index[row_id], self._index[column_id]
        if self._dense is not None:
            return complex(self._dense[row, column])
        return self._given.get((row, column), self._given.get((column, row), MISSING))

    def _places(self, node_ids: Sequence[str]) -> Ints:
        """For each of the matrix's nodes, its place among these; −1 if it has none."""
        places = np.full(len(self._index), -1)
        for place, node_id in enumerate(node_ids):
            if node_id in self._index:
                places[self._index[node_id]] = place
        return places

    def write_into(self, block: Complexes, row_ids: Sequence[str], column_ids: Sequence[str]) -> None:
        rows, columns = self._places(row_ids), self._places(column_ids)
        if self._dense is not None:
            own_rows, own_columns = np.flatnonzero(rows >= 0), np.flatnonzero(columns >= 0)
            block[np.ix_(rows[own_rows], columns[own_columns])] = self._dense[np.ix_(own_rows, own_columns)]
        # Mirrored first, so that a pair that is given in both orders keeps both values.
        for first, second in ((self._columns, self._rows), (self._rows, self._columns)):
            wanted = (rows[first] >= 0) & (columns[second] >= 0)
            block[rows[first][wanted], columns[second][wanted]] = self._values[wanted]


def block_of(matrices: Sequence[Lookup], row_ids: Sequence[str], column_ids: Sequence[str]) -> Complexes:
    """These entries, from the first matrix that has each; NaN where none has. Ids must be distinct."""
    block = np.full((len(row_ids), len(column_ids)), MISSING)
    for matrix in reversed(matrices):
        matrix.write_into(block, row_ids, column_ids)
    return block
