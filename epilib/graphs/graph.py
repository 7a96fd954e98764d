"""The type of all graphs, and those that need no list of their edges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from epilib._common.checks import whole_number
from epilib.graphs.lattices import PLANAR, Geometry


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A population, as `complete_graph`, `lattice` or `random_regular` returns it.

    A complete graph or a lattice keeps no list of its edges, so any size costs nothing to make.

    Attributes
    ----------
    size : int
        The number of nodes, which ``len`` gives too. They are numbered from 0.

    Examples
    --------
    >>> graph = ep.lattice(10, dimension=3)
    >>> graph.size
    1000
    """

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
    """A well-mixed population, in which every node is a neighbour of every other.

    The fraction of a node's contacts that are in a state is the fraction of all `n` nodes, as in
    the usual rate equations, and not that of the other ``n - 1``.

    Parameters
    ----------
    n : int
        The number of nodes, at most ``2**53``.

    Returns
    -------
    Graph
        Its nodes are 0 to ``n - 1``.

    Raises
    ------
    ValueError
        If `n` is not a whole number in that range.

    Examples
    --------
    >>> len(ep.complete_graph(1e6))
    1000000
    """
    n = whole_number("n", n)
    if n > 2**53:
        raise ValueError(f"n = {n:,} is more than floating point can count: the limit is 2^53")
    return Graph(n, "complete", f"complete_graph({n})")


def square_lattice(side: int) -> Graph:
    """A periodic lattice with four neighbours to a node: the same as ``lattice(side)``.

    Parameters
    ----------
    side : int
        The number of nodes along each edge.

    Returns
    -------
    Graph
        Its nodes are numbered as ``row * side + column``.

    Raises
    ------
    ValueError
        If `side` is not a positive whole number.

    Examples
    --------
    >>> len(ep.square_lattice(32))
    1024
    """
    return lattice(side)


def lattice(side: int, dimension: int = 2, neighbours: int | None = None) -> Graph:
    """A periodic lattice of ``side**dimension`` nodes.

    Parameters
    ----------
    side : int
        The number of nodes along each axis.
    dimension : int, default 2
        From 1, a ring, to 4.
    neighbours : int, optional
        By default a node has two neighbours along each axis. In the plane it may instead have 3 (a
        honeycomb), 6 (triangular), or the nearest 8, 12 or 20.

    Returns
    -------
    Graph
        Its nodes are numbered as ``row * side + column``, and likewise in other dimensions.

    Raises
    ------
    ValueError
        If there is no such lattice, if a node would be its own neighbour, or if a honeycomb has an
        odd side.

    Examples
    --------
    >>> ep.lattice(100, dimension=1)
    lattice(100, dimension=1, neighbours=2)
    >>> len(ep.lattice(10, neighbours=6))
    100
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
