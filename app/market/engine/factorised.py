"""The bus impedance matrix z of a large grid, kept as the factors of its sparse admittance matrix Y.

z = T · Y⁻¹ · Tᴴ. Y has a row for each node whose voltage can move. T gives each of the grid's nodes its
row, with a factor on the voltage; a slack has none.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, csc_array, csr_array, diags_array, vstack
from scipy.sparse.linalg import splu

from app.arrays import Complexes


def factors_of(matrix: Any) -> Any:
    """Raises a `RuntimeError` if it is singular. These options suit a grid's symmetric pattern."""
    options = {"SymmetricMode": True}
    return splu(csc_array(matrix), "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options=options)


class Factorised:
    """`z @ currents` and `rows @ z` work as they do with an array."""

    __array_ufunc__ = None  # so that numpy leaves `rows @ z` to this class

    def __init__(self, admittance_s: Any, to_nodes: Any, factors: Any = None) -> None:
        self._admittance_s, self._to_nodes = admittance_s, csr_array(to_nodes)
        self._from_nodes = csr_array(self._to_nodes.conj().T)
        self._known_factors = factors

    @cached_property
    def _factors(self) -> Any:
        return self._known_factors or factors_of(self._admittance_s)

    def __matmul__(self, currents: Complexes) -> Complexes:
        return self._to_nodes @ self._factors.solve(self._from_nodes @ currents)

    def __rmatmul__(self, rows: Any) -> Complexes:
        return (self._from_nodes.T @ self._factors.solve(self._as_columns(rows), "T")).T

    def _as_columns(self, rows: Any) -> Complexes:
        product = rows @ self._to_nodes
        return (product if isinstance(product, np.ndarray) else product.toarray()).T

    def block(self, to_rows: Any) -> Complexes:
        """Dense rows of z. `to_rows` is the T of their nodes."""
        return np.ascontiguousarray((self._from_nodes.T @ self._factors.solve(to_rows.toarray().T, "T")).T)

    def with_feedback(self, weights: Any, feedback: Complexes) -> Complexes:
        """The h of h = (weights − conj(h · feedback)) · z, where `feedback` has a factor per node.

        With h = g · Tᴴ that is g · Y + conj(g) · M = weights · T. As conj is not linear, the real and the
        imaginary part of g are unknowns of their own.
        """
        y, size = self._admittance_s.T, self._admittance_s.shape[0]
        m = self._to_nodes.T @ diags_array(feedback.conj()) @ self._to_nodes
        system = block_array([[y.real + m.real, m.imag - y.imag], [y.imag + m.imag, y.real - m.real]])
        known = self._as_columns(weights)
        g = factors_of(system).solve(np.asfortranarray(np.vstack([known.real, known.imag])))
        return np.ascontiguousarray((self._from_nodes.T @ (g[:size] + 1j * g[size:])).T)

    def packed(self) -> Complexes:
        """The entries of Y and, below it, T. Each is a row of its place (row + j column) and its value."""
        entries = coo_array(vstack([self._admittance_s, self._to_nodes]))
        return np.column_stack([entries.row + 1j * entries.col, entries.data])

    @classmethod
    def unpacked(cls, packed: Complexes, nodes: int) -> "Factorised":
        rows, columns = packed[:, 0].real.astype(np.int64), packed[:, 0].imag.astype(np.int64)
        size = int(columns.max()) + 1
        both = csr_array((packed[:, 1], (rows, columns)), shape=(size + nodes, size))
        return cls(both[:size], both[size:])
