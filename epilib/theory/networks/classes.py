"""A graph as classes of nodes, and a matrix of the contacts between them.

The two theories differ only here: a class holds all the nodes of one degree, or a single node.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epilib._common.checks import require_memory
from epilib.graphs import Graph
from epilib.theory.networks.matrices import Matrix, largest_eigenvalue

_BYTES_PER_EDGE, _BYTES_PER_NODE = 100, 2000  # for the matrices, and for the solvers' vectors
# The chance of a second partner is a difference, which loses as many digits as this has zeros.
_LEAST_REST = 1e-8


class TwoPicks(NamedTuple):
    """The chance to pick a Y and then a Z is ``(first @ y) * (fraction @ z) - same @ (y z)``.

    Here `fraction` is the matrix of that rule, and `same` takes out picking one neighbour twice.
    """

    first: Matrix
    same: Matrix


@dataclass(frozen=True)
class Classes:
    """Nodes in classes, within each of which all are taken to be alike."""

    shares: np.ndarray  # of all the nodes
    #: Entry (i, j) is the weight with which all the nodes of class j act on one node of class i.
    adjacency: Matrix
    two_picks: TwoPicks | None = None
    #: Labels for the classes. The first names their dimension.
    coordinates: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.shares)

    @cached_property
    def mean_degree(self) -> float:
        return float(self.shares @ (self.adjacency @ np.ones(len(self))))

    def contacts(self, rule: str | None) -> Matrix:
        """Times the densities of a state, it gives the factor in the rate of meeting it."""
        ones = np.ones(len(self))
        if rule == "fraction":
            return self.adjacency.scaled(rows=_inverse(self.adjacency @ ones))
        if rule == "sender":
            return self.adjacency.scaled(columns=_inverse(self.reversed(self.adjacency) @ ones))
        return self.adjacency

    def reversed(self, contacts: Matrix) -> Matrix:
        """The same contacts, counted for each node of the partner's class."""
        return contacts.transposed().scaled(1 / self.shares, self.shares)

    def leading_mode(self, rule: str) -> Classes:
        """One class in which a rare disease grows as fast, if it spreads by this `rule` alone."""
        eigenvalue = largest_eigenvalue(self.contacts(rule))
        return Classes(np.ones(1), Matrix.diagonal(np.array([eigenvalue])))


def by_degree(graph: Graph, two_partners: bool) -> Classes:
    """Each edge leads to a node that is drawn in proportion to its degree.

    With weights a degree is their sum, and on a directed graph a node has two degrees.
    """
    if graph._edges is None:
        degree = graph._geometry.neighbours if graph._geometry else graph.size - 1
        rows = np.array([[degree, degree, degree > 1]], dtype=float)
    else:
        incoming = _incoming(graph)
        # Summed in the same way, so that the two are equal on an undirected graph.
        ones, has_two = np.ones(graph.size), two_partners & (np.diff(incoming.indptr) > 1)
        rows = np.column_stack([incoming @ ones, incoming.T.tocsr() @ ones, has_two])
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    (inward, outward, has_two), shares = distinct.T, counts / counts.sum()
    ends = shares * outward * _inverse(shares @ outward)
    # Among many nodes of each class, the two picks are independent.
    two_picks = TwoPicks(Matrix.outer(has_two, ends), Matrix.diagonal(0 * shares))
    coordinates = {"degree": inward, "share": shares}
    if (inward != outward).any():
        coordinates["out_degree"] = outward
    return Classes(shares, Matrix.outer(inward, ends), two_picks, coordinates)


def by_node(graph: Graph, two_partners: bool) -> Classes:
    size = graph.size
    edges = (
        size * graph._geometry.neighbours if graph._geometry else getattr(graph._edges, "nnz", 0)
    )
    require_memory(
        _BYTES_PER_NODE * size + _BYTES_PER_EDGE * edges,
        f"equations for each of {size:,} nodes",
        "use heterogeneous_mean_field, or a smaller graph",
    )
    if graph._kind == "complete":
        ones = np.ones(size)
        adjacency = Matrix.sum([Matrix.outer(ones, ones), Matrix.diagonal(-ones)])
        first = adjacency.scaled(1 / (size - 2) if size > 2 else 0)
        two_picks: TwoPicks | None = TwoPicks(first, first.scaled(1 / max(size - 1, 1)))
    else:
        incoming = _incoming(graph)
        adjacency, two_picks = Matrix.of(incoming), _two_picks(incoming) if two_partners else None
    names = np.arange(size)
    if graph._labels and graph._labels != names.tolist():
        names = np.fromiter(graph._labels, object)  # a name may be a tuple
    return Classes(np.full(size, 1 / size), adjacency, two_picks, {"node": names})


def _incoming(graph: Graph) -> Any:
    """Entry (i, j) is the weight with which node j acts on node i."""
    if graph._geometry:
        heads = graph._geometry.heads().ravel()
        nodes = np.repeat(np.arange(graph.size), graph._geometry.neighbours)
        return sparse.csr_array((np.ones(len(heads)), (nodes, heads)), (graph.size, graph.size))
    with np.errstate(over="ignore"):
        if not np.isfinite(graph._edges.data.sum()):
            raise ValueError("the graph's weights add up to infinity: scale them down")
    return graph._edges.T.tocsr().astype(float)


def _two_picks(incoming: Any) -> TwoPicks:
    """The second neighbour is one of the rest, whose chances grow by 1 / (1 - the first's)."""
    neighbours = np.diff(incoming.indptr)
    chances = incoming.data / np.repeat(incoming.sum(axis=1), neighbours)
    has_two = np.repeat(neighbours > 1, neighbours)
    if (1 - chances[has_two] < _LEAST_REST).any():
        raise ValueError(
            f"one edge of a node outweighs all its others by over {1 / _LEAST_REST:g}, which is "
            "too much for the chance of two partners in floating point: drop the lightest edges"
        )
    first = chances * _inverse(has_two * (1 - chances))
    layout = incoming.indices, incoming.indptr
    parts = (sparse.csr_array((x, *layout), incoming.shape) for x in (first, first * chances))
    return TwoPicks(*map(Matrix.of, parts))


def _inverse(values: Any) -> np.ndarray:
    """Zero where the value is zero: a node with no neighbour meets nobody."""
    return np.divide(1, values, out=np.zeros(np.shape(values)), where=values > 0)
