"""Gillespie's algorithm over the active nodes, with a bound on each one's rate.

An attempt picks an active node in proportion to its bound, then a channel and a neighbour, and
looks up what becomes of the two. It may come to nothing. The tests hold a plain Python version.
"""

from typing import Any

import numpy as np

from epilib.simulation.chain.events.configuration import (
    Configuration,
    catch_up,
    change,
    pick_outcome,
    set_code,
)
from epilib.simulation.chain.events.outcomes import (
    CHANNELS,
    CONTACT_IN,
    CONTACT_OUT,
    OWN,
    PASSIVE,
    SWAP_IN,
    SWAP_OUT,
    UNCHANGED,
    Dynamics,
)
from epilib.simulation.chain.job import NOBODY
from epilib.simulation.chain.network import (
    COMPLETE,
    IRREGULAR,
    LATTICE,
    Network,
    another_neighbour,
    index,
    neighbour,
    on_lattice,
)
from epilib.simulation.jit import inner, routine
from epilib.simulation.streams import Stream, exponential, uniform

_MOST_ATTEMPTS = 2**20  # between two looks at the signal to stop


@routine
def advance(
    dynamics: Dynamics, network: Network, nodes: Configuration, deadline: float, stream: Stream
) -> Stream:
    """Go on towards the deadline, but stop when the last carrier is lost."""
    layout, count, tally = network.layout, len(nodes.lengths), nodes.tally[0]
    carriers = tally.carriers
    if dynamics.mobile or dynamics.has_triples or len(nodes.fired):
        stream = _advance_in_general(dynamics, network, nodes, deadline, stream)
    elif layout == LATTICE and count == 1:
        # Constant arguments give the commonest case its own, leaner copy of the loop.
        stream = _attempts(LATTICE, 1, False, dynamics, network, nodes, deadline, stream)
    else:
        stream = _attempts(layout, count, False, dynamics, network, nodes, deadline, stream)
    if tally.now < deadline and tally.carriers == carriers and _is_frozen(dynamics, network, nodes):
        tally.now = deadline
    return stream


@routine
def _is_frozen(dynamics: Dynamics, network: Network, nodes: Configuration) -> bool:
    """Whether no move is possible among the states that are present, so that all attempts fail."""
    groups, has_passive = len(network.group_sizes), nodes.lengths.sum() < network.size
    for met in range(len(dynamics.states)):
        slot = dynamics.states[met].slot
        listed = slot != PASSIVE and nodes.lengths[slot * groups : (slot + 1) * groups].sum() > 0
        is_present = listed or (slot == PASSIVE and has_passive)
        for k in range(len(nodes.lengths)):
            code = dynamics.lists[k].code
            rate = dynamics.states[code].own
            for channel in range(CONTACT_OUT, CHANNELS if is_present else 0):
                rate += dynamics.outcomes[channel, code, met, 0].total
            if nodes.lengths[k] and rate:
                return False
    return True


@routine
def _advance_in_general(
    dynamics: Dynamics, network: Network, nodes: Configuration, deadline: float, stream: Stream
) -> Stream:
    layout, count = network.layout, len(nodes.lengths)
    stream = _attempts(layout, count, True, dynamics, network, nodes, deadline, stream)
    # With blind swaps the touched nodes are just the active ones, and they have moved.
    entry = 0
    for k in range(count if dynamics.blind_swaps else 0):
        for place in range(nodes.lengths[k]):
            nodes.touched[entry] = nodes.members[dynamics.lists[k].begin + place]
            entry += 1
    return stream


@inner
def _total_bound(dynamics: Dynamics, nodes: Configuration, count: int) -> float:
    total = nodes.lengths[0] * dynamics.lists[0].bound
    for k in range(1, count):
        nodes.earlier[index(k)] = total
        total += nodes.lengths[index(k)] * dynamics.lists[index(k)].bound
    return total


@inner
def _draws(ways: int, stream: Stream) -> tuple[Any, Stream]:
    """An attempt's wait, a uniform number for its node, its way, and one for its outcome."""
    wait, stream = exponential(stream)
    u, stream = uniform(stream)
    v, stream = uniform(stream)
    way = np.int64(v * ways)
    return (wait, u, index(way), v * ways - way), stream


@inner
def _pick_member(
    dynamics: Dynamics, nodes: Configuration, count: int, total: float, u: float
) -> tuple[Any, float]:
    """The list that a uniform `u` picks, and the member's rank in it."""
    if count == 1:
        return index(0), u * nodes.lengths[0]
    k = index(0)
    for j in range(1, count):  # counting, unlike a search, has no branch to mispredict
        k += index(nodes.earlier[index(j)] <= u * total)
    return k, (u * total - nodes.earlier[k]) * dynamics.lists[k].per_bound


@inner
def _pick_channel(dynamics: Dynamics, k: Any, with_swaps: bool, rate: float) -> tuple[Any, float]:
    """For an attempt of list `k` that needs a neighbour: its channel, and its rate within that."""
    floors = dynamics.floors
    channel = index(CONTACT_OUT + (rate >= floors[k, CONTACT_IN]))
    if with_swaps:
        channel += index(rate >= floors[k, SWAP_OUT]) + index(rate >= floors[k, SWAP_IN])
    return channel, (rate - floors[k, channel]) * dynamics.scales[k, channel]


@inner
def _pick_neighbour(
    layout: int,
    network: Network,
    nodes: Configuration,
    channel: Any,
    node: Any,
    way: Any,
    stream: Stream,
) -> tuple[Any, Any, Stream]:
    """The neighbour or, for none, the node itself; and whether a lattice's edge lies between."""
    if layout == LATTICE:
        other, wraps = on_lattice(network, node, way)
        return other, wraps, stream
    u = 0.0
    if layout == IRREGULAR:
        u, stream = uniform(stream)
    other = neighbour(layout, network, np.int64(channel) - 1, node, way, u)
    if layout == COMPLETE and nodes.renumbered:
        other = min(other, index(nodes.tally[0].touched))
    return other, False, stream


@routine
def _look_at(
    dynamics: Dynamics, network: Network, nodes: Configuration, node: Any, stream: Stream
) -> Stream:
    """Bring a node's code up to date. With mobility, a node that was untouched becomes active."""
    untouched = not nodes.codes[node] and not dynamics.resting
    if untouched and dynamics.mobile:
        u, stream = uniform(stream)
        code = np.searchsorted(dynamics.background, u, side="right")
        return set_code(dynamics, network, nodes, np.int64(node), code, stream)
    if untouched or (dynamics.lazy and nodes.due[node]):
        return catch_up(dynamics, nodes, node, nodes.tally[0].now, stream)
    return stream


@routine
def _second_partner(
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    node: Any,
    first: Any,
    wanted: int,
    stream: Stream,
) -> tuple[Any, Stream]:
    """The node's next pick after `first`, if that has the `wanted` code; or else NOBODY."""
    tally = nodes.tally[0]
    second, wraps, stream = another_neighbour(network, CONTACT_IN - 1, node, first, stream)
    tally.reached_edge |= wraps
    if second == node:
        return NOBODY, stream
    if nodes.renumbered:  # `node` may be untouched too, and have the next number
        second = min(second, index(tally.touched + (not nodes.codes[node])))
    stream = _look_at(dynamics, network, nodes, second, stream)
    is_wanted = (nodes.codes[second] or dynamics.resting) == wanted
    return (np.int64(second) if is_wanted else NOBODY), stream


@inner
def _is_background(dynamics: Dynamics, code: Any) -> bool:
    return not code or dynamics.states[code].in_background != 0


@inner
def _note(nodes: Configuration, move: int, first: Any, second: Any, third: int) -> None:
    """Count a move of these nodes, and log it while there is room."""
    tally = nodes.tally[0]
    nodes.fired[move] += 1
    if tally.logged < len(nodes.log):
        event = nodes.log[tally.logged]
        event.time, event.move = tally.now, move
        event.node, event.partner, event.second_partner = first, second, third
    tally.logged += 1


@inner
def _attempts(
    layout: int,
    count: int,
    general: bool,
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    deadline: float,
    stream: Stream,
) -> Stream:
    """Unless `general` is set, this leaves out swaps, second partners and the count of moves."""
    tally, ways = nodes.tally[0], max(network.ways, 1)
    now, total, crossed = tally.now, _total_bound(dynamics, nodes, count), False
    mean_wait = 1 / total
    unknown = -1 if dynamics.resting else 0  # the code whose state has yet to be drawn, if any
    alarm = 0 if tally.carriers else -1
    ahead, stream = _draws(ways, stream)
    for _ in range(_MOST_ATTEMPTS):
        # Drawn an attempt ahead, the numbers are ready when a branch has been mispredicted.
        wait, u, way, share = ahead
        ahead, stream = _draws(ways, stream)
        now += wait * mean_wait
        if not now < deadline:
            now = deadline
            break
        k, rank = _pick_member(dynamics, nodes, count, total, u)
        if count > 1 and not rank < nodes.lengths[k]:  # by rounding
            continue
        drawn = dynamics.lists[k]
        place, code = index(drawn.begin + int(rank)), index(drawn.code)
        node, rate = index(nodes.members[place]), share * drawn.bound

        if rate < dynamics.floors[k, CONTACT_OUT]:
            outcome = pick_outcome(dynamics, OWN, code, index(0), rate)
            new = outcome.mine
            if general and len(nodes.fired):
                tally.now = now
                _note(nodes, outcome.move, node, NOBODY, NOBODY)
        else:
            channel, rate = _pick_channel(dynamics, k, general, rate)
            other, wraps, stream = _pick_neighbour(
                layout, network, nodes, channel, node, way, stream
            )
            if general and wraps and channel >= SWAP_OUT:
                # Nodes of the background may cross a lattice's edge, and tell nothing of its size.
                met = index(nodes.codes[other])
                wraps = not (_is_background(dynamics, code) and _is_background(dynamics, met))
            crossed |= wraps
            if layout != LATTICE and other == node:
                continue
            due = nodes.due[other] if dynamics.lazy else 0.0
            is_stale = (due > 0) & (due <= now) | (nodes.codes[other] == unknown)
            if general:
                if channel == SWAP_OUT and dynamics.states[code].in_background and not is_stale:
                    continue  # a touched neighbour makes this swap through SWAP_IN
                tally.now = now
                if is_stale and not (dynamics.blind_swaps and channel >= SWAP_OUT):
                    stream = _look_at(dynamics, network, nodes, other, stream)
                    total = _total_bound(dynamics, nodes, count)
                    mean_wait = 1 / total
            elif is_stale:
                stream = catch_up(dynamics, nodes, other, now, stream)
            met = index(nodes.codes[other])
            if rate >= dynamics.outcomes[channel, code, met, 0].total:
                continue
            outcome = pick_outcome(dynamics, channel, code, met, rate)
            new = outcome.mine
            if general:
                acts = (channel == CONTACT_OUT) | (channel == SWAP_OUT)
                acted_on, actor = (other, node) if acts else (node, other)
                third, wanted = NOBODY, outcome.second_partner
                if wanted:
                    third, stream = _second_partner(
                        dynamics, network, nodes, acted_on, actor, wanted, stream
                    )
                    total = _total_bound(dynamics, nodes, count)
                    mean_wait = 1 / total
                    if third == NOBODY:
                        continue
                if len(nodes.fired):
                    _note(nodes, outcome.move, acted_on, actor, third)
            if outcome.theirs != UNCHANGED:
                if new != UNCHANGED:
                    tally.now = now
                    tally.touched -= not new  # it makes way for an untouched node
                    stream = change(layout, dynamics, network, nodes, node, new, place, stream)
                node, new = other, outcome.theirs
                place = index(nodes.places[other] if dynamics.tracking else 0)

        tally.now = now
        stream = change(layout, dynamics, network, nodes, node, new, place, stream)
        if tally.carriers == alarm:
            break
        total = _total_bound(dynamics, nodes, count)
        mean_wait = 1 / total
    tally.now = now
    tally.reached_edge |= crossed
    return stream
