"""Whom an active node meets. On a lattice that is arithmetic, so no size costs anything."""

from typing import Any, NamedTuple

import numpy as np

from epilib.graphs import Graph
from epilib.simulation.chain.masks import mask
from epilib.simulation.chain.network import (
    LATTICE,
    MOVE,
    Network,
    homogeneous,
    index,
    lattice_move,
    network_of,
    swaps_of,
)
from epilib.simulation.jit import inner


class Contacts(NamedTuple):
    outward: Network  # whom a node acts on
    inward: Network  # who acts on it
    swaps: Network  # whom it swaps places with
    basis: np.ndarray  # of a lattice; empty for any other graph


def contacts_of(graph: Graph, contact: str, inward: bool, mobile: bool) -> Contacts:
    if (geometry := graph._geometry) is None or graph.size == 1:
        outward = network_of(graph, contact)
        basis = np.zeros((0, 0)) if geometry is None else geometry.basis()
        receiving = network_of(graph, contact, inward) if inward else outward
        return Contacts(outward, receiving, swaps_of(graph, outward) if mobile else outward, basis)
    # Each way is a move along two axes, of which one may be of no length.
    moves = [
        lattice_move(geometry.side, axis, int(np.append(step, 0)[axis]))
        for step in geometry.steps().reshape(-1, geometry.dimension)
        for axis in [*np.flatnonzero(step).tolist(), geometry.dimension][:2]
    ]
    strength = geometry.neighbours if contact == "edge" else 1
    network = homogeneous(LATTICE, graph.size, geometry.neighbours, strength)
    network = network._replace(side=geometry.side, moves=np.array(moves, MOVE))
    return Contacts(network, network, swaps_of(graph, network), geometry.basis())


@inner
def on_lattice(network: Network, node: Any, way: Any) -> tuple[Any, Any]:
    """The neighbour, and whether the step to it crosses the lattice's edge."""
    first = index(2) * ((node & index(1)) * index(network.ways) + way)
    one, two = network.moves[first], network.moves[first + index(1)]
    wraps_one = node * one.scale + one.shift < one.span
    wraps_two = node * two.scale + two.shift < two.span
    if not mask(wraps_one | wraps_two):  # a branch that is seldom taken delays nothing
        return node + one.stride + two.stride, False
    step = (one.across if wraps_one else one.stride) + (two.across if wraps_two else two.stride)
    return node + (step & mask(True)), True  # the mask keeps this out of the other branch


@inner
def square_distance(contacts: Contacts, node: int, origin: int) -> float:
    basis, side, total = contacts.basis, np.uint32(max(contacts.outward.side, 1)), 0.0
    for component in range(basis.shape[1]):
        gap = ((node & 1) - (origin & 1)) * basis[-1, component]
        here, there = np.uint32(node), np.uint32(origin)
        for axis in range(basis.shape[1]):
            gap += (float(here % side) - float(there % side)) * basis[axis, component]
            here, there = np.uint32(here // side), np.uint32(there // side)
        total += gap * gap
    return total
