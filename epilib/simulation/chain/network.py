"""A graph, laid out for drawing a neighbour in constant time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epilib.graphs import Graph
from epilib.simulation.chain.masks import choose, mask
from epilib.simulation.jit import inner, kernel, routine
from epilib.simulation.streams import Stream, below, uniform

COMPLETE, LATTICE, REGULAR, IRREGULAR = range(4)
_MOST_GROUPS = 32
index = np.uint64  # Numba tests every signed index for being negative.

# A step along one axis of a lattice. A node adds `stride`, or `across` if that would take it over
# the edge, which is when ``node * scale + shift < span``. All of this is modulo 2^64.
STEP = np.dtype([(name, "u8") for name in ("stride", "across", "scale", "shift", "span")])


class Layer(NamedTuple):
    """One way to pick a neighbour: by a contact rule, and along the edges or against them."""

    contact: str
    inward: bool = False


class Network(NamedTuple):
    """A node's strength in a layer is the sum of the weights with which it picks its neighbours.

    Nodes whose strengths are within a factor of two form a group and share a ceiling, so that a hub
    does not set the pace for all. Only an irregular graph has more than one group, and its arrays
    have a row for each node in each layer: number ``layer * size + node``.
    """

    layout: int
    size: int
    ways: int  # how many neighbours a node has, if all have as many
    ceilings: np.ndarray  # by layer and group
    group_sizes: np.ndarray
    groups: np.ndarray = np.zeros(0, np.uint8)  # by node
    stretch: np.ndarray = np.zeros(0)  # by row: its group's ceiling over its strength
    offsets: np.ndarray = np.zeros(0, np.int64)  # where a row's edges begin
    heads: np.ndarray = np.zeros(0, np.uint32)  # by edge
    shares: np.ndarray = np.zeros(0)  # by edge, cumulative; empty if each row's edges are alike
    side: int = 0
    has_choice: bool = True  # False if no node has two different neighbours
    steps: np.ndarray = np.zeros(0, STEP)  # on a lattice, by parity of the node, way and axis


def network_of(graph: Graph, layers: Sequence[Layer]) -> Network:
    size = graph.size

    def homogeneous(layout: int, ways: int, degree: float) -> Network:
        strengths = [[degree if layer.contact == "edge" else 1] for layer in layers]
        return Network(layout, size, ways, np.array(strengths, float), np.array([size], np.int64))

    if graph._kind == "complete" or size == 1:
        return homogeneous(COMPLETE, size, size)._replace(has_choice=size > 1)
    if geometry := graph._geometry:
        # Each way is a step along two axes, of which one may be of no length.
        steps = [
            _lattice_step(geometry.side, axis, int(np.append(step, 0)[axis]))
            for step in geometry.steps().reshape(-1, geometry.dimension)
            for axis in [*np.flatnonzero(step).tolist(), geometry.dimension][:2]
        ]
        lattice = homogeneous(LATTICE, geometry.neighbours, geometry.neighbours)
        steps_array, has_choice = np.array(steps, STEP), size > 2
        return lattice._replace(side=geometry.side, steps=steps_array, has_choice=has_choice)

    edges, degrees = graph._edges, np.diff(graph._edges.indptr)
    if not np.isfinite(edges.data.sum()):
        raise ValueError("the graph's weights add up to infinity: scale them down")
    if edges.nnz and not np.ptp(degrees) and not np.ptp(edges.data) and not (edges != edges.T).nnz:
        regular = homogeneous(REGULAR, int(degrees[0]), degrees[0] * edges.data[0])
        return regular._replace(
            heads=edges.indices.astype(np.uint32), has_choice=bool(degrees[0] > 1)
        )
    return _irregular(sparse.vstack([_weights(edges, layer) for layer in layers], format="csr"))


def _weights(edges: Any, layer: Layer) -> Any:
    """Entry (i, j) is the share of a move's rate with which node i picks node j."""
    weights = edges.astype(float)
    if layer.contact == "fraction":
        weights.data /= edges.sum(axis=0)[edges.indices]
    elif layer.contact == "sender":
        weights.data /= np.repeat(edges.sum(axis=1), np.diff(edges.indptr))
    return weights.T.tocsr().sorted_indices() if layer.inward else weights


def _irregular(weights: Any) -> Network:
    size, offsets = weights.shape[1], weights.indptr.astype(np.int64)
    strengths = np.asarray(weights.sum(axis=1)).reshape(-1, size)
    total = strengths.sum(axis=0)
    halvings = np.full(size, _MOST_GROUPS - 1)
    halvings[total > 0] = np.minimum(
        np.log2(total.max(initial=1e-300)) - np.log2(total[total > 0]), _MOST_GROUPS - 2
    )
    groups = np.unique(halvings, return_inverse=True)[1].astype(np.uint8)
    group_sizes = np.bincount(groups)
    ceilings = np.array([strengths[:, groups == k].max(axis=1) for k in range(len(group_sizes))])
    stretch = np.full(strengths.shape, np.inf)
    np.divide(ceilings[groups].T, strengths, out=stretch, where=strengths > 0)
    first_of_row = weights.data[np.repeat(offsets[:-1], np.diff(offsets))]
    alike = (weights.data == first_of_row).all()
    shares = np.zeros(0) if alike else _cumulative_shares(offsets, weights.data)
    # The spare edge is read, and ignored, if the last row has none.
    heads = np.append(weights.indices, 0).astype(np.uint32)
    layout = IRREGULAR, size, 0, ceilings.T.copy(), group_sizes, groups
    return Network(*layout, stretch.ravel(), offsets, heads, shares)


def _lattice_step(side: int, axis: int, step: int) -> tuple[int, ...]:
    """The fields of a STEP of `step` nodes along an axis."""
    # Times `scale`, a node's number is nearly its place in its row or plane: no division is needed.
    stride, period = step * side**axis, side ** (axis + 1)
    scale, across = 2**64 // period + 1, stride - period * (1 if step > 0 else -1)
    fields = stride, across, scale, max(stride, 0) * scale, min(abs(stride) * scale, 2**64 - 1)
    return tuple(field % 2**64 for field in fields)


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
def group_of(layout: int, network: Network, node: Any) -> Any:
    return index(network.groups[node]) if layout == IRREGULAR else index(0)


@inner
def on_lattice(network: Network, node: Any, way: Any) -> tuple[Any, Any]:
    """The neighbour, and whether the step to it crosses the lattice's edge."""
    first = index(2) * ((node & index(1)) * index(network.ways) + way)
    one, two = network.steps[first], network.steps[first + index(1)]
    wraps_one = node * one.scale + one.shift < one.span
    wraps_two = node * two.scale + two.shift < two.span
    if not mask(wraps_one | wraps_two):  # a branch that is seldom taken delays nothing
        return node + one.stride + two.stride, False
    step = (one.across if wraps_one else one.stride) + (two.across if wraps_two else two.stride)
    return node + (step & mask(True)), True  # the mask keeps this out of the other branch


@routine
def another_neighbour(
    network: Network, layer: int, node: Any, first: Any, stream: Stream
) -> tuple[Any, Any, Stream]:
    """A neighbour other than `first`, in proportion to the weights, or the node itself for none.

    Also returns whether a lattice's edge lies between the two.
    """
    if network.layout == IRREGULAR:
        u, stream = uniform(stream)
        return (
            _another_in_row(network, layer * network.size + np.int64(node), first, u),
            False,
            stream,
        )
    other, wraps = first if network.has_choice else node, False
    while other == first:
        way, stream = below(stream, network.ways)
        if network.layout == LATTICE:
            other, wraps = on_lattice(network, node, index(way))
        else:
            other = neighbour(network.layout, network, layer, node, index(way), 0.0)
    return other, wraps, stream


@inner
def _another_in_row(network: Network, row: int, first: Any, u: float) -> Any:
    low, high = network.offsets[row], network.offsets[row + 1]
    if high - low < 2:
        return index(row % network.size)
    heads = network.heads[low:high]
    skipped = np.searchsorted(heads, first)  # a row's heads are in order
    if not len(network.shares):
        edge = np.int64(u * (len(heads) - 1))
        return index(heads[edge + (edge >= skipped)])
    shares = network.shares[low:high]
    below_gap = shares[skipped - 1] if skipped else 0.0
    u *= below_gap + (1 - shares[skipped])
    if u < below_gap or skipped == len(heads) - 1:
        return index(heads[min(np.searchsorted(shares, u, side="right"), skipped - 1)])
    edge = np.searchsorted(shares, u - below_gap + shares[skipped], side="right")
    return index(heads[min(edge, len(heads) - 1)])


@inner
def neighbour(layout: int, network: Network, layer: int, node: Any, way: Any, u: float) -> Any:
    """Neighbour number `way` or, on an irregular graph, the one that a uniform `u` picks.

    It is the node itself if the attempt comes to nothing. Of lattices, this knows only those whose
    steps are along one axis and the same from every node: see `on_lattice` for the others.
    """
    if layout == COMPLETE:
        return way
    if layout == REGULAR:
        return index(network.heads[node * index(network.ways) + way])
    if layout == LATTICE:
        step = network.steps[index(2) * way]
        return node + (step.across if node * step.scale + step.shift < step.span else step.stride)
    row = index(layer * network.size) + node
    u *= network.stretch[row]
    sent = u < 1
    low, high = network.offsets[row], network.offsets[row + index(1)] - 1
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
