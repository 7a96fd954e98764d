"""Populations: who can meet whom."""

import numbers
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from epilib._checks import real_number, require_memory, whole_number
from epilib.lattices import PLANAR, Geometry


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """`size` nodes. A complete graph or a lattice needs no list of its edges."""

    size: int
    _kind: str
    _description: str
    #: Entry (i, j) is the weight with which node i acts on node j.
    _edges: Any = None
    _labels: list[Any] | None = None
    #: What was asked for as `weight`, or False; None if the graph is not the user's own.
    _weight: str | bool | None = None
    _geometry: Geometry | None = None

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        return self._description

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return {label: number for number, label in enumerate(self._labels or ())}

    def _number_of(self, label: Any) -> int | None:
        try:
            return self._numbers.get(label)
        except TypeError:
            return None


def complete_graph(n: int) -> Graph:
    """A well-mixed population of `n` nodes, numbered from 0."""
    n = whole_number("n", n)
    if n > 2**53:
        raise ValueError(f"n = {n:,} is more than floating point can count: the limit is 2^53")
    return Graph(n, "complete", f"complete_graph({n})")


def square_lattice(side: int) -> Graph:
    """A periodic lattice with four neighbours to a node, numbered as row * side + column."""
    return lattice(side)


def lattice(side: int, dimension: int = 2, neighbours: int | None = None) -> Graph:
    """A periodic lattice of ``side**dimension`` nodes, in one to four dimensions.

    A node has two neighbours along each axis. In the plane it may instead have 3 (a honeycomb),
    6 (triangular), or the nearest 8, 12 or 20.
    """
    side, dimension = whole_number("side", side), whole_number("dimension", dimension)
    if dimension > 4:
        raise ValueError(f"dimension must be 1, 2, 3 or 4, not {dimension}")
    count = 2 * dimension if neighbours is None else whole_number("neighbours", neighbours)
    if count not in (allowed := PLANAR if dimension == 2 else (2 * dimension,)):
        listed = " or ".join(map(str, allowed))
        raise ValueError(f"in {dimension} dimension(s) neighbours must be {listed}, not {count}")
    geometry = Geometry(side, dimension, count)
    if geometry.is_square:
        return Graph(side**2, "lattice", f"square_lattice({side})", _geometry=geometry)
    if side <= (reach := abs(geometry.steps()).max()):
        raise ValueError(f"side must exceed {reach}, or a node would be its own neighbour")
    if count == 3 and side % 2:
        raise ValueError(f"a honeycomb closes up only with an even side, not {side}")
    description = f"lattice({side}, dimension={dimension}, neighbours={count})"
    return Graph(side**dimension, "other lattice", description, _geometry=geometry)


def random_regular(n: int, degree: int, seed: int | None = None) -> Graph:
    """A random graph of `n` nodes, numbered from 0, each with `degree` distinct neighbours."""
    n, degree = whole_number("n", n), whole_number("degree", degree, minimum=0)
    seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, minimum=0)
    if degree >= n:
        raise ValueError(f"no regular graph has degree {degree} on n = {n} nodes: need degree < n")
    if n * degree % 2:
        raise ValueError(
            f"no regular graph has degree {degree} on n = {n} nodes: n * degree must be even"
        )
    require_memory(80 * n * (degree + 1), f"a random graph of n = {n:,} and degree {degree}")
    # Pairing stubs at random hardly ever completes a dense graph, so draw its complement.
    drawn = min(degree, n - 1 - degree)
    pairs = _paired_stubs(n, drawn, np.random.default_rng(seed))
    edges = sparse.csr_array((np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())), (n, n))
    if drawn < degree:
        edges = sparse.csr_array(1 - np.eye(n) - edges.toarray())
    return Graph(n, "edges", f"random_regular({n}, {degree}, seed={seed})", edges)


def _paired_stubs(n: int, degree: int, random: np.random.Generator) -> np.ndarray:
    """Edges that use each node `degree` times, with no loop and no double.

    The few faulty pairs of a random pairing swap ends with sound ones. Like networkx's generator,
    which is far slower, this is uniform over regular graphs only in the limit of large n.
    """
    pairs = random.permutation(np.repeat(np.arange(n), degree)).reshape(-1, 2)
    while True:
        codes = pairs.min(axis=1) * n + pairs.max(axis=1)
        taken, first = np.unique(codes, return_index=True)
        sound = np.zeros(len(pairs), bool)
        sound[first] = pairs[first, 0] != pairs[first, 1]
        if sound.all():
            return pairs
        added: set[int] = set()
        for faulty in np.flatnonzero(~sound):
            for other in random.integers(len(pairs), size=32):
                (a, b), (c, d) = pairs[faulty], random.permutation(pairs[other])
                new = {min(a, c) * n + max(a, c), min(b, d) * n + max(b, d)}
                found = taken[np.searchsorted(taken, list(new)) % len(taken)]
                if other != faulty and a != c and b != d and len(new - added - set(found)) == 2:
                    pairs[faulty], pairs[other] = (a, c), (b, d)
                    added |= new
                    break
        if not added:  # a tiny graph can get stuck
            pairs = random.permutation(pairs.ravel()).reshape(-1, 2)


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
    import networkx as nx

    if isinstance(graph, nx.Graph):
        return _from_networkx(graph, "weight" if weight is True else weight or None)
    raise TypeError(
        "graph must come from complete_graph, lattice or random_regular, or be a networkx "
        f"graph or an adjacency matrix from NumPy or SciPy, not {type(graph).__name__}"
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
    if matrix.format in ("csr", "csc"):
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
