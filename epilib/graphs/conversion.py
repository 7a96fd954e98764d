"""The graphs of other libraries, read as a `Graph`."""

import numbers
import sys
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from epilib._common.checks import real_number, require_memory
from epilib.graphs.graph import Graph


def as_graph(graph: Any, weight: str | bool | None = None) -> Graph:
    """Any supported graph as a `Graph`; `weight` asks for its weights."""
    if not isinstance(weight, str | bool | None):
        raise TypeError(f"weight must be True or the name of an edge attribute, not {weight!r}")
    if isinstance(graph, Graph):
        if weight:
            raise ValueError(f"weight was given, but {graph} has no weights: leave it out")
        return graph
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        return _from_matrix(graph, bool(weight))
    attribute = "weight" if weight is True else weight or None
    # igraph is no requirement of ours, and whoever has one of its graphs has loaded it.
    if isinstance(graph, getattr(sys.modules.get("igraph"), "Graph", ())):
        return _from_igraph(graph, attribute)
    import networkx as nx

    if isinstance(graph, nx.Graph):
        return _from_networkx(graph, attribute)
    raise TypeError(
        "graph must come from complete_graph, lattice or random_regular, or be a networkx or "
        f"igraph graph or an adjacency matrix from NumPy or SciPy, not {type(graph).__name__}"
    )


def _from_matrix(matrix: Any, weighted: bool) -> Graph:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the graph's matrix must be square, not of shape {matrix.shape}")
    size = matrix.shape[0]
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"the graph's matrix must be real numbers, not {matrix.dtype}")
    if isinstance(matrix, np.ndarray):
        dense = np.asarray(np.ma.filled(matrix, 0))
        matrix = sparse.coo_array((dense[dense != 0].astype(float), dense.nonzero()), dense.shape)
    require_memory(60 * (size + matrix.nnz), f"a graph of {size:,} nodes")
    if matrix.format in ("csr", "csc", "bsr"):
        # SciPy skips this check for a matrix with no entries, and then writes out of bounds.
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("the graph's matrix is damaged: its offsets (indptr) must not fall")
        matrix.check_format()
    # Repeated entries are added as floats, since small integers would overflow.
    entries = matrix.tocoo()
    edges = sparse.csr_array((entries.data.astype(float), (entries.row, entries.col)), (size, size))
    if not (np.isfinite(edges.data) & (edges.data >= 0)).all():
        raise ValueError("the graph's matrix has a negative, infinite or NaN entry: mend it")
    if not weighted:
        edges.data = np.sign(edges.data)
    description = f"sparse matrix of {size} nodes"
    return Graph(size, "edges", description, _without_loops(edges), _weight=weighted)


def _from_networkx(graph: Any, weight: str | None) -> Graph:
    # Sorted, because a graph built from a set has another order of nodes in every process.
    labels = list(graph)
    kinds = set(map(type, labels))
    labels.sort(key=None if kinds in ({int}, {str}) else _sort_key)
    size = len(labels)
    rows = list(map(dict(graph.adjacency()).__getitem__, labels))
    if rows and type(rows[0]) is not dict:  # a view's lengths count what it hides
        rows = [{head: dict(bundle.items()) for head, bundle in row.items()} for row in rows]
    tails = np.repeat(np.arange(size), np.fromiter(map(len, rows), int, size))
    neighbours: Iterable[Any] = chain.from_iterable(rows)
    # Looking the numbers up is half of the cost, and most graphs are numbered already.
    if kinds != {int} or (labels[0], labels[-1]) != (0, size - 1):
        neighbours = map(dict(zip(labels, range(size), strict=True)).__getitem__, neighbours)
    heads = np.fromiter(neighbours, int, len(tails))
    # A multigraph keeps a bundle of edges where a simple graph keeps one edge's attributes.
    bundles, multiple = chain.from_iterable(row.values() for row in rows), graph.is_multigraph()
    if weight is not None:
        weights: Any = [
            _total_weight(bundle.values() if multiple else [bundle], weight, labels[i], labels[j])
            for bundle, i, j in zip(bundles, tails, heads, strict=True)
        ]
    else:
        weights = list(map(len, bundles)) if multiple else np.ones(len(tails))
    edges = sparse.csr_array((weights, (tails, heads)), shape=(size, size), dtype=float)
    description = f"networkx graph of {size} nodes"
    return Graph(size, "edges", description, _without_loops(edges), labels, weight or False)


def _from_igraph(graph: Any, weight: str | None) -> Graph:
    size, ends = graph.vcount(), graph.get_edgelist()
    weights: Any = np.ones(len(ends))
    if weight is not None and ends:
        # igraph gives None for an edge that lacks an attribute which others have.
        values = graph.es[weight] if weight in graph.es.attributes() else [None] * len(ends)
        weights = [
            _total_weight([{} if value is None else {weight: value}], weight, *edge)
            for value, edge in zip(values, ends, strict=True)
        ]
    tails, heads = np.array(ends, dtype=int).reshape(-1, 2).T
    edges = sparse.csr_array((weights, (tails, heads)), shape=(size, size), dtype=float)
    if not graph.is_directed():
        edges = edges + edges.T
    description = f"igraph graph of {size} nodes"
    return Graph(size, "edges", description, _without_loops(edges), _weight=weight or False)


def _total_weight(edges: Iterable[dict[str, Any]], weight: str, *ends: Any) -> float:
    total = 0.0
    for attributes in edges:
        if weight not in attributes:
            raise ValueError(f"edge {ends} has no attribute {weight!r}: give every edge a weight")
        value = attributes[weight]
        plain = type(value) in (int, float) and 0 <= value < 1e300
        total += value if plain else real_number(f"the {weight!r} of edge {ends}", value, minimum=0)
    return total


def _without_loops(edges: Any) -> Any:
    if not edges.shape[0]:
        raise ValueError("the graph has no nodes: add at least one")
    edges.sum_duplicates()
    edges.data[edges.indices == np.repeat(np.arange(edges.shape[0]), np.diff(edges.indptr))] = 0
    edges.eliminate_zeros()
    return edges


def _sort_key(label: Any) -> tuple[Any, ...]:
    if isinstance(label, numbers.Real):
        return 0, label
    if isinstance(label, str):
        return 1, label
    if isinstance(label, tuple):
        return 2, [_sort_key(part) for part in label]
    if isinstance(label, frozenset):
        return 3, sorted(_sort_key(part) for part in label)
    # A default repr holds an address, which would be a worse order than the graph's own.
    return 4, repr(label) if type(label).__repr__ is not object.__repr__ else ""
