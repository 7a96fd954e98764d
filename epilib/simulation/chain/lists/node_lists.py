"""Which node is in which state: lists that add, remove and draw a node in constant time."""

from typing import Any, NamedTuple

import numpy as np

from epilib.simulation.chain.job import NOBODY
from epilib.simulation.chain.lists.scheme import Scheme
from epilib.simulation.chain.masks import choose
from epilib.simulation.chain.network import Network, group_of, index
from epilib.simulation.jit import inner, routine
from epilib.simulation.streams import Stream, below, uniform
from epilib.starts.nodes import Start

_FEW = 1 / 16


class NodeLists(NamedTuple):
    """One list per state and group, number ``state * groups + group``, end to end in `members`.

    Keeping a list in order costs memory traffic, so a state is `listed` only if nodes are drawn
    from it; for the others only the length is right. For the same reason `places` is kept up only
    while some member can be changed by a neighbour, and so has to be looked for.
    """

    states: np.ndarray  # by node
    places: np.ndarray  # by node: where it is in members
    members: np.ndarray
    begins: np.ndarray  # by list
    ends: np.ndarray
    listed: np.ndarray  # by state
    #: Nearly all nodes start in an idle first state, so a run need never touch most of them.
    sparse: bool


def blank_lists(scheme: Scheme, network: Network, start: Start, mobile: bool) -> NodeLists:
    states, size = np.arange(scheme.states), network.size
    drivers = np.where(scheme.partners == NOBODY, scheme.sources, scheme.partners)
    drivers = states if mobile else drivers
    sparse = bool(0 not in drivers and len(start.nodes) + start.scattered.sum() <= _FEW * size)
    # A spare entry on either side of each list takes the writes of attempts that do not fire.
    bounds = np.cumsum([1, *np.tile(network.group_sizes + 1, len(states))])
    return NodeLists(
        np.zeros(size, np.int8),
        np.zeros(size, np.uint32),
        np.zeros(bounds[-1], np.uint32),
        bounds[:-1],
        bounds[:-1].copy(),
        states > 0 if sparse else np.isin(states, drivers),
        sparse,
    )


@inner
def _enter(lists: NodeLists, node: Any, state: int, new: Any) -> None:
    end = lists.ends[new]
    lists.members[index(end)], lists.places[node] = node, end
    lists.states[node], lists.ends[new] = state, end + 1


@inner
def move(lists: NodeLists, node: Any, state: int, old: Any, new: Any) -> None:
    """Move a node to list `new` from list `old`, whose last member fills the gap."""
    lists.ends[old] -= 1
    if lists.listed[index(lists.states[node])]:
        last, gap = lists.members[index(lists.ends[old])], lists.places[node]
        lists.members[gap], lists.places[last] = last, gap
    _enter(lists, node, state, new)


@inner
def move_if(
    fires: Any, lists: NodeLists, node: Any, flip: int, old: Any, new: Any, place: Any, drawn: Any
) -> None:
    """`move` with no branch and no `places`: the node was `drawn` from `place`, or is unlisted.

    Whether an attempt fires is a coin toss, and a mispredicted branch costs more than the move.
    So `fires` and `drawn` are masks. Where nothing fires, the writes change nothing that counts.
    """
    members, ends = lists.members, lists.ends
    members[place] = choose(fires & drawn, members[index(ends[old] - 1)], members[place])
    members[index(ends[new])] = node
    ends[old] += np.int64(fires)  # all ones are -1
    ends[new] -= np.int64(fires)
    lists.states[node] ^= np.int8(fires & flip)


@routine
def recount(lists: NodeLists) -> None:
    """Set each list's length from `states`, on a graph of one group; `relist` fills the lists."""
    left = np.int64(len(lists.states))
    for k in range(1, len(lists.ends)):
        length = np.int64(0)
        # In 16 bits, of which a vector holds many.
        for first in range(0, len(lists.states), 2**15):
            part, some = lists.states[first : first + 2**15], np.uint16(0)
            for node in range(len(part)):
                some = np.uint16(some + (part[node] == np.int8(k)))
            length += np.int64(some)
        lists.ends[k], left = lists.begins[k] + length, left - length
    lists.ends[0] = lists.begins[0] + left


@routine
def relist(lists: NodeLists) -> None:
    for k in range(len(lists.ends)):
        lists.ends[k] = lists.begins[k]
    for node in range(len(lists.states)):
        _enter(lists, node, lists.states[node], lists.states[node])


@routine
def find_places(lists: NodeLists, groups: int) -> None:
    for k in range(len(lists.ends)):
        if lists.listed[k // groups]:
            for place in range(lists.begins[k], lists.ends[k]):
                lists.places[lists.members[place]] = place


@routine
def set_state(lists: NodeLists, network: Network, node: int, state: int) -> None:
    """Change any node, given that `places` is right."""
    groups, group = len(network.group_sizes), np.int64(group_of(network.layout, network, node))
    move(lists, node, state, lists.states[node] * groups + group, state * groups + group)


@routine
def populate(lists: NodeLists, network: Network, start: Start, run: int, stream: Stream) -> Stream:
    """Put every node in its initial state, leaving no trace of an earlier run."""
    size, groups, begins, ends = network.size, len(network.group_sizes), lists.begins, lists.ends
    for k in range(len(ends)):
        if lists.sparse and k >= groups:
            for place in range(begins[k], ends[k]):
                lists.states[lists.members[place]] = 0
        ends[k] = begins[k] + (network.group_sizes[k] if lists.sparse and k < groups else 0)
    if not lists.sparse:
        for node in range(size):
            _enter(lists, node, 0, group_of(network.layout, network, node))

    for k in range(len(start.nodes)):
        set_state(
            lists, network, start.nodes[k], start.node_states[run % len(start.node_states), k]
        )
    free = size - len(start.nodes)
    for state, wanted in enumerate(start.scattered):
        stream = _scatter(lists, network, start.nodes, stream, state, wanted, free)
        free -= wanted
    return stream


@routine
def _scatter(
    lists: NodeLists,
    network: Network,
    named: np.ndarray,
    stream: Stream,
    state: int,
    wanted: int,
    free: int,
) -> Stream:
    """Choose `wanted` of the `free` nodes: by trial if few, or else in one pass over all."""
    by_trial, node = wanted <= _FEW * free, -1
    while wanted:
        if by_trial:
            node, stream = below(stream, network.size)
        else:
            node += 1
        if lists.states[node] or _holds(named, node):
            continue
        u, stream = uniform(stream)
        if by_trial or u * free < wanted:
            set_state(lists, network, node, state)
            wanted -= 1
        free -= 1
    return stream


@inner
def _holds(ordered: np.ndarray, value: int) -> Any:
    place = np.searchsorted(ordered, value)
    return place < len(ordered) and ordered[place] == value
