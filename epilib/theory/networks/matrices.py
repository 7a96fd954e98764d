"""Large matrices that are not negative, and their largest eigenvalue."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

_MOST_DENSE_ROWS = 64  # up to here a dense solver is the faster
_TOLERANCE = 1e-11  # relative, of an eigenvalue
# Random graphs need a few restarts. Those that need more are like lattices, and factorise cheaply.
_MOST_RESTARTS = 60
_MOST_FACTORISATIONS = 200


@dataclass(frozen=True)
class Matrix:
    """The square matrix ``entries + left @ right``, of which all three parts are sparse.

    The product holds a dense part of low rank, as where everybody meets everybody.
    """

    entries: Any
    left: Any
    right: Any

    @staticmethod
    def of(entries: Any) -> Matrix:
        empty = sparse.csr_array((entries.shape[0], 0))
        return Matrix(sparse.csr_array(entries), empty, empty.T)

    @staticmethod
    def diagonal(values: np.ndarray) -> Matrix:
        return Matrix.of(sparse.diags_array(values))

    @staticmethod
    def outer(column: np.ndarray, row: np.ndarray) -> Matrix:
        empty = sparse.csr_array((len(row), len(row)))
        return Matrix(empty, sparse.csr_array(column[:, None]), sparse.csr_array(row[None, :]))

    @staticmethod
    def sum(terms: Sequence[Matrix]) -> Matrix:
        return Matrix(
            sum((term.entries for term in terms[1:]), terms[0].entries),
            sparse.hstack([term.left for term in terms], format="csr"),
            sparse.vstack([term.right for term in terms], format="csr"),
        )

    def __len__(self) -> int:
        return self.entries.shape[0]

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        if not self.left.nnz:
            return self.entries @ vector
        return self.entries @ vector + self.left @ (self.right @ vector)

    def transposed(self) -> Matrix:
        return Matrix(self.entries.T.tocsr(), self.right.T.tocsr(), self.left.T.tocsr())

    def scaled(self, rows: Any = 1.0, columns: Any = 1.0) -> Matrix:
        """With each row and each column multiplied by its factor."""
        before, after = (sparse.diags_array(x * np.ones(len(self))) for x in (rows, columns))
        return Matrix(before @ self.entries @ after, before @ self.left, self.right @ after)

    def as_block(self, row: int, column: int, blocks: int) -> Matrix:
        """A matrix of so many `blocks` a side, which has this one in one place and is else zero."""
        down, across = (
            sparse.eye_array(blocks * len(self), len(self), k=-place * len(self), format="csr")
            for place in (row, column)
        )
        return Matrix(down @ self.entries @ across.T, down @ self.left, self.right @ across.T)


def largest_eigenvalue(matrix: Matrix) -> float:
    """Of a matrix with no negative entry. It is real, by the theorem of Perron and Frobenius."""
    if not matrix.left.nnz:
        matrix = Matrix.of(_on_cycles(matrix.entries))
    if not matrix.entries.nnz:
        return _by_dense_solver((matrix.right @ matrix.left).toarray())
    ones = np.ones(len(matrix))
    # It lies between the least and the greatest sum of a row, and likewise of a column.
    for sums in matrix @ ones, matrix.transposed() @ ones:
        if np.ptp(sums) <= _TOLERANCE * sums.max():
            return float(sums.max())
    if len(matrix) <= _MOST_DENSE_ROWS:
        return _by_dense_solver(matrix @ np.eye(len(matrix)))
    unit = sums.max()  # the solver's tolerance is relative only for eigenvalues that are not tiny
    operator = linalg.LinearOperator(matrix.entries.shape, lambda v: matrix @ v / unit, dtype=float)
    try:
        found, _ = linalg.eigs(
            operator, 1, which="LR", v0=ones, tol=_TOLERANCE, maxiter=_MOST_RESTARTS
        )
    except linalg.ArpackError:
        return _by_inverse_iteration(matrix)
    return float(unit * found[0].real)


def _on_cycles(entries: Any) -> Any:
    """Only the entries and rows that lie on a cycle, since no other adds an eigenvalue but zero.

    On a directed graph the others would make the eigenvalues very sensitive to rounding.
    """
    entries = entries.tocoo(copy=True)
    entries.eliminate_zeros()
    _, component = csgraph.connected_components(entries, connection="strong")
    entries.data[component[entries.row] != component[entries.col]] = 0
    entries.eliminate_zeros()
    kept = np.flatnonzero(np.bincount(entries.row))
    return entries.tocsr()[kept][:, kept]


def _by_dense_solver(matrix: np.ndarray) -> float:
    return float(np.linalg.eigvals(matrix).real.max(initial=0))


def _by_inverse_iteration(matrix: Matrix) -> float:
    """Noda's iteration, for eigenvalues that lie close together: an upper bound that falls."""
    vector, rank = np.ones(len(matrix)), matrix.left.shape[1]
    bound = (matrix @ vector).max()
    for _ in range(_MOST_FACTORISATIONS):
        shift = bound * (1 + _TOLERANCE)  # or the system could be singular
        shifted = shift * sparse.eye_array(len(matrix)) - matrix.entries
        # The part of low rank enters as further unknowns, which keeps the system sparse.
        blocks = [[shifted, -matrix.left], [-matrix.right, sparse.eye_array(rank)]]
        factors = linalg.splu(
            sparse.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", diag_pivot_thresh=0
        )
        solution = factors.solve(np.append(vector, np.zeros(rank)))[: len(matrix)]
        previous, bound = bound, shift - (vector / solution).min()
        if previous - bound <= _TOLERANCE * bound:
            return float(bound)
        vector = np.maximum(solution / solution.max(), 1e-200)  # it must stay positive
    raise ValueError("the largest eigenvalue of this graph's matrix does not converge")
