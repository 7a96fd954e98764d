"""A graph and a contact rule, laid out for drawing a neighbour in constant time."""

import math
from typing import Any, NamedTuple

import numpy as np

from epilib._common.checks import require_memory
from epilib.graphs import Graph
from epilib.simulation.chain.masks import choose, mask
from epilib.simulation.jit import inner, kernel

COMPLETE, LATTICE, REGULAR, IRREGULAR = range(4)
_MOST_GROUPS = 32
index = np.uint64  # Numba tests every signed index for being negative.

# One way on a lattice. A node adds `stride`, or `across` if that would take it over the edge, which
# is when ``node * scale + shift < span``. All of this is modulo 2^64.
MOVE = np.dtype([(name, "u8") for name in ("stride", "across", "scale", "shift", "span")])


class Network(NamedTuple):
    """A node's strength is the sum of the weights with which it acts on its neighbours.

    Nodes whose strengths are within a factor of two form a group and share a ceiling, so that a hub
    does not set the pace for all. Only an irregular graph has more than one group.
    """

    layout: int
    size: int
    ways: int  # how many neighbours a node has, if all have as many
    ceilings: np.ndarray  # by group
    group_sizes: np.ndarray
    groups: np.ndarray = np.zeros(0, np.uint8)  # by node
    stretch: np.ndarray = np.zeros(0)  # by node: its group's ceiling over its strength
    offsets: np.ndarray = np.zeros(0, np.int64)  # where a node's edges begin
    heads: np.ndarray = np.zeros(0, np.uint32)  # by edge
    shares: np.ndarray = np.zeros(0)  # by edge, cumulative; empty if each node's edges are alike
    side: int = 0
    moves: np.ndarray = np.zeros(0, MOVE)  # on a lattice, by way


def network_of(graph: Graph, contact: str, inward: bool = False) -> Network:
    """With `inward`, a node's neighbours are those that act on it, and all form one group."""
    size = graph.size
    if graph._kind == "complete":
        return homogeneous(COMPLETE, size, size, size if contact == "edge" else 1)
    if graph._kind == "lattice" and size == 1:
        return homogeneous(COMPLETE, 1, 1, 0)
    if graph._kind == "lattice":
        side = math.isqrt(size)
        lattice = homogeneous(LATTICE, size, 4, 4 if contact == "edge" else 1)
        moves = [lattice_move(side, axis, step) for axis in (1, 0) for step in (1, -1)]
        return lattice._replace(side=side, moves=np.array(moves, MOVE))
    if geometry := graph._geometry:
        ways = geometry.neighbours
        require_memory((4 * ways + 40) * size, f"the neighbours on {graph}", "take a smaller side")
        regular = homogeneous(REGULAR, size, ways, ways if contact == "edge" else 1)
        return regular._replace(heads=geometry.heads().ravel())

    edges = graph._edges
    degrees, heads = np.diff(edges.indptr), edges.indices.astype(np.uint32)
    tails = np.repeat(np.arange(size), degrees)
    weights = edges.data
    if not np.isfinite(weights.sum()):
        raise ValueError("the graph's weights add up to infinity: scale them down")
    if contact != "edge":
        sharing = heads if contact == "fraction" else tails
        weights = weights / np.bincount(sharing, weights, size)[sharing]
    if edges.nnz and not np.ptp(degrees) and not np.ptp(weights) and not (edges != edges.T).nnz:
        regular = homogeneous(REGULAR, size, int(degrees[0]), degrees[0] * weights[0])
        return regular._replace(heads=heads)

    if inward:
        order = np.argsort(heads, kind="stable")
        tails, heads, weights = heads[order], tails[order].astype(np.uint32), weights[order]
    strengths = np.bincount(tails, weights, size).astype(float)  # integers, if there is no edge
    acts = strengths > 0
    halvings = np.full(size, _MOST_GROUPS - 1)
    halvings[acts] = np.minimum(
        np.log2(strengths.max(initial=1e-300)) - np.log2(strengths[acts]), _MOST_GROUPS - 2
    )
    groups = np.unique(halvings * (not inward), return_inverse=True)[1]
    return _irregular(tails, heads, weights, groups)


def swaps_of(graph: Graph, contacts: Network) -> Network:
    """The rates at which neighbours swap at unit mobility, with nodes grouped as in `contacts`.

    Either end may begin a swap. Each edge gets the rates of both, so one end can stand for the two.
    """
    if contacts.layout != IRREGULAR:
        return contacts._replace(ceilings=2.0 * (contacts.ceilings > 0))
    begun = graph._edges.copy().astype(float)
    begun.data /= np.repeat(begun.sum(axis=1), np.diff(begun.indptr))
    both = (begun + begun.T).tocsr()
    tails = np.repeat(np.arange(graph.size), np.diff(both.indptr))
    return _irregular(tails, both.indices.astype(np.uint32), both.data, contacts.groups)


def _irregular(
    tails: np.ndarray, heads: np.ndarray, weights: np.ndarray, groups: np.ndarray
) -> Network:
    """From edges in the order of their tails."""
    size, group_sizes = len(groups), np.bincount(groups)
    strengths = np.bincount(tails, weights, size).astype(float)
    acts = strengths > 0
    ceilings = np.zeros(len(group_sizes))
    np.maximum.at(ceilings, groups, strengths)
    stretch = np.divide(ceilings[groups], strengths, out=np.full(size, np.inf), where=acts)
    offsets = np.append(0, np.bincount(tails, minlength=size).cumsum())
    alike = (weights == weights[offsets[tails]]).all()
    shares = np.zeros(0) if alike else _cumulative_shares(offsets, weights)
    # The spare edge is read, and ignored, if the last node has none.
    groups, heads = groups.astype(np.uint8), np.append(heads, np.uint32(0))
    return Network(
        IRREGULAR, size, 0, ceilings, group_sizes, groups, stretch, offsets, heads, shares
    )


def homogeneous(layout: int, size: int, ways: int, strength: float) -> Network:
    return Network(layout, size, ways, np.array([strength], float), np.array([size], np.int64))


def lattice_move(side: int, axis: int, step: int) -> tuple[int, ...]:
    """The fields of a MOVE by `step` nodes along an axis."""
    # Times `scale`, a node's number is nearly its place in its row or plane: no division is needed.
    stride, period = step * side**axis, side ** (axis + 1)
    scale, across = 2**64 // period + 1, stride - period * (1 if step > 0 else -1)
    move = stride, across, scale, max(stride, 0) * scale, min(abs(stride) * scale, 2**64 - 1)
    return tuple(field % 2**64 for field in move)


@kernel
def _cumulative_shares(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    shares = np.empty_like(weights)
    for node in range(len(offsets) - 1):
        total = 0.0
        for edge in range(offsets[node], offsets[node + 1]):
            total += weights[edge]
            shares[edge] = total
        for edge in range(offsets[node], offsets[node + 1]):
            shares[edge] /= total
    return shares


@inner
def neighbour(layout: int, network: Network, node: Any, way: Any, u: float) -> Any:
    """Neighbour number `way` or, on an irregular graph, the one that a uniform `u` picks.

    It is the node itself if the attempt comes to nothing.
    """
    if layout == COMPLETE:
        return way
    if layout == REGULAR:
        return index(network.heads[node * index(network.ways) + way])
    if layout == LATTICE:
        move = network.moves[way]
        return node + (move.across if node * move.scale + move.shift < move.span else move.stride)
    u *= network.stretch[node]
    sent = u < 1
    low, high = network.offsets[node], network.offsets[node + index(1)] - 1
    guess = low + np.int64(index(int(min(u, 1.0) * (high + 1 - low))) & mask(sent))
    shares = network.shares
    if not len(shares) or not sent:
        return choose(mask(sent), index(network.heads[index(guess)]), node)
    if shares[index(guess)] > u and (guess == low or shares[index(guess - 1)] <= u):
        low = high = guess
    while low < high:
        middle = (low + high) >> 1
        if shares[index(middle)] > u:
            high = middle
        else:
            low = middle + 1
    return index(network.heads[index(low)])
