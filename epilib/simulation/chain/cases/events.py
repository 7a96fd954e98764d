"""Gillespie's algorithm over the active nodes, with a bound on each one's rate.

Active nodes are listed by state and by the group of their strength. An attempt picks one in
proportion to its bound, then a channel and a neighbour, and may come to nothing.
"""

import mmap
from typing import Any, NamedTuple

import numpy as np

from epilib.simulation.chain.cases.contacts import Contacts, on_lattice
from epilib.simulation.chain.cases.rules import OWN, PASSIVE, RECEIVED, SENT, Rules
from epilib.simulation.chain.network import IRREGULAR, LATTICE, index, neighbour
from epilib.simulation.chain.node_lists import group_of
from epilib.simulation.jit import inner, routine
from epilib.simulation.streams import Stream, exponential, uniform

_MOST_ATTEMPTS = 2**20  # between two looks at the signal to stop

_LIST = np.dtype(
    [
        ("begin", "i8"),
        ("length", "i8"),
        ("code", "i8"),
        # A member's rate of attempts is `own` up to the first of these, and so on; the rest swap.
        ("own", "f8"),
        ("sent", "f8"),
        ("received", "f8"),
        ("bound", "f8"),
        ("before", "f8"),  # the total bound of the earlier lists
        ("per_bound", "f8"),
        ("per_strength", "f8"),
    ]
)
TALLY = np.dtype(
    [(name, "i8") for name in ("carriers", "infected", "touched", "reached_edge")]
    # The last two are integrals over time of the number infected and its square, up to `since`.
    + [(name, "f8") for name in ("now", "since", "area", "square_area")]
)


class Nodes(NamedTuple):
    """A configuration. Only the pages of memory that a run touches are ever allocated."""

    codes: np.ndarray
    due: np.ndarray  # when a passive node changes next; 0 for never
    places: np.ndarray  # where an active node is in `members`
    members: np.ndarray
    touched: np.ndarray  # the nodes whose code is not 0
    lists: np.ndarray
    tally: np.ndarray  # of one entry


def blank_nodes(rules: Rules, contacts: Contacts) -> Nodes:
    size, ceilings = contacts.outward.size, contacts.outward.ceilings
    codes = np.flatnonzero(rules.states["slot"] != PASSIVE)
    lists = np.zeros(len(codes) * len(ceilings), _LIST)
    room, strength = (
        np.tile(contacts.outward.group_sizes, len(codes)),
        np.tile(ceilings, len(codes)),
    )
    lists["begin"], lists["code"] = room.cumsum() - room, codes.repeat(len(ceilings))
    states = rules.states[lists["code"]]
    lists["own"], lists["sent"] = states["own"], states["own"] + states["sent"] * strength
    lists["received"] = lists["sent"] + states["received"] * contacts.inward.ceilings[0]
    lists["bound"] = lists["received"] + rules.mobility * np.tile(
        contacts.swaps.ceilings, len(codes)
    )
    with np.errstate(divide="ignore"):
        lists["per_bound"], lists["per_strength"] = 1 / lists["bound"], 1 / strength
    places, members, touched = (_untouched(n, np.uint32) for n in (size, room.sum(), size))
    codes, due = _untouched(size, np.int8), _untouched(size, np.float64)
    return Nodes(codes, due, places, members, touched, lists, np.zeros(1, TALLY))


def _untouched(length: int, dtype: type) -> np.ndarray:
    """Zeros straight from the system. NumPy's would be cleared megabytes at a time."""
    return np.frombuffer(mmap.mmap(-1, int(length) * np.dtype(dtype).itemsize), dtype)


@routine
def clear(nodes: Nodes) -> None:
    """Make every node untouched again. The clock runs on."""
    tally = nodes.tally[0]
    integrate(tally)
    for k in range(tally.touched):
        nodes.codes[nodes.touched[k]], nodes.due[nodes.touched[k]] = 0, 0
    for k in range(len(nodes.lists)):
        nodes.lists[k].length = 0
    tally.carriers = tally.infected = tally.touched = tally.reached_edge = 0


@inner
def integrate(tally: Any) -> None:
    area = tally.infected * (tally.now - tally.since)
    tally.area += area
    tally.square_area += area * tally.infected
    tally.since = tally.now


@inner
def change(
    layout: int, rules: Rules, contacts: Contacts, nodes: Nodes, node: Any, code: int, place: Any,
    stream: Stream,
) -> Stream:  # fmt: skip
    """Give a node a new code. If it is active, it is at `place` in the lists."""
    tally, members, before = nodes.tally[0], nodes.members, nodes.codes[node]
    old, new = rules.states[index(before)], rules.states[index(code)]
    groups = len(contacts.outward.ceilings) if layout == IRREGULAR else 1
    group = np.int64(group_of(layout, contacts.outward, node))
    if old.slot != PASSIVE:
        left = nodes.lists[index(old.slot * groups + group)]
        left.length -= 1
        last = members[place] = members[index(left.begin + left.length)]
        if rules.tracking:
            nodes.places[last] = place
    elif not before:
        nodes.touched[index(tally.touched)] = node
        tally.touched += 1
    nodes.codes[node], due = code, 0.0
    if new.slot != PASSIVE:
        joined = nodes.lists[index(new.slot * groups + group)]
        members[index(joined.begin + joined.length)] = node
        if rules.tracking:
            nodes.places[node] = joined.begin + joined.length
        joined.length += 1
    elif new.own:
        wait, stream = exponential(stream)
        due = tally.now + wait / new.own
    if rules.lazy:
        nodes.due[node] = due
    integrate(tally)
    tally.carriers += new.carries - old.carries
    tally.infected += new.infected - old.infected
    return stream


@inner
def _target(rules: Rules, channel: int, code: Any, other: Any, rate: float) -> int:
    """The new code that a `rate` under the row's total picks."""
    reaction = index(0)
    while rate < rules.totals[channel, code, other, reaction + index(1)]:
        reaction += index(1)
    return rules.targets[channel, code, other, reaction]


@inner
def catch_up(rules: Rules, nodes: Nodes, node: Any, now: float, stream: Stream) -> Stream:
    """Draw an untouched node's state, or make the changes that have fallen due."""
    code, due = np.int64(nodes.codes[node]), nodes.due[node]
    while not code or 0 < due <= now:
        u, stream = uniform(stream)
        if code:
            code = _target(rules, OWN, index(code), index(0), u * rules.states[code].own)
        else:
            while u >= rules.background[code]:
                code += 1
            nodes.touched[nodes.tally[0].touched], due = node, now
            nodes.tally[0].touched += 1
        if rules.states[code].own:
            wait, stream = exponential(stream)
            due += wait / rules.states[code].own
        else:
            due = 0.0
    nodes.codes[node], nodes.due[node] = code, due
    return stream


@inner
def _total_bound(lists: np.ndarray, count: int) -> float:
    total = lists[0].length * lists[0].bound
    for k in range(1, count):
        lists[index(k)].before = total
        total += lists[index(k)].length * lists[index(k)].bound
    return total


@routine
def advance(
    rules: Rules, contacts: Contacts, nodes: Nodes, deadline: float, stream: Stream
) -> Stream:
    """Go on towards the deadline, but stop when the last carrier is lost."""
    layout, count = contacts.outward.layout, len(nodes.lists)
    if rules.mobility:
        return _advance_with_swaps(rules, contacts, nodes, deadline, stream)
    # Constant arguments give the commonest case its own, leaner copy of the loop.
    if layout == LATTICE and count == 1:
        return _attempts(LATTICE, 1, False, rules, contacts, nodes, deadline, stream)
    return _attempts(layout, count, False, rules, contacts, nodes, deadline, stream)


@routine
def _advance_with_swaps(
    rules: Rules, contacts: Contacts, nodes: Nodes, deadline: float, stream: Stream
) -> Stream:
    layout, count = contacts.outward.layout, len(nodes.lists)
    stream = _attempts(layout, count, True, rules, contacts, nodes, deadline, stream)
    # In a mixed background the touched nodes are just the active ones, and they have moved.
    entry = 0
    for k in range(0 if rules.resting else count):
        for place in range(nodes.lists[k].begin, nodes.lists[k].begin + nodes.lists[k].length):
            nodes.touched[entry], entry = nodes.members[place], entry + 1
    return stream


@inner
def _swap(
    layout: int,
    rules: Rules,
    contacts: Contacts,
    nodes: Nodes,
    node: Any,
    other: Any,
    stream: Stream,
) -> Stream:
    """Of two active nodes, that with the lower code makes their swaps.

    Untouched nodes are all alike in law, so one can move without its state being drawn.
    """
    mine, theirs = nodes.codes[node], nodes.codes[other] or np.int8(rules.resting)
    if mine >= theirs != rules.resting:
        return stream
    if not theirs:
        nodes.tally[0].touched -= 1  # `node` makes way for `other`
    for moved, code in ((node, theirs), (other, mine)):
        place = index(nodes.places[moved])
        stream = change(layout, rules, contacts, nodes, moved, code, place, stream)
    return stream


@routine
def _reveal(rules: Rules, contacts: Contacts, nodes: Nodes, node: Any, stream: Stream) -> Stream:
    """Draw an untouched node's state. With mobility it must be followed from now on."""
    u, stream = uniform(stream)
    code = np.searchsorted(rules.background, u, side="right")
    return place_node(rules, contacts, nodes, np.int64(node), code, stream)


@inner
def _draws(ways: int, stream: Stream) -> tuple[Any, Stream]:
    """An attempt's wait, a uniform number for its node, its way, and one for its reaction."""
    wait, stream = exponential(stream)
    u, stream = uniform(stream)
    v, stream = uniform(stream)
    way = np.int64(v * ways)
    return (wait, u, index(way), v * ways - way), stream


@inner
def _attempts(
    layout: int, count: int, mobile: bool, rules: Rules, contacts: Contacts, nodes: Nodes,
    deadline: float, stream: Stream,
) -> Stream:  # fmt: skip
    lists, tally, ways = nodes.lists, nodes.tally[0], max(contacts.outward.ways, 1)
    now, total, crossed = tally.now, _total_bound(lists, count), False
    mean_wait, unknown = 1 / total, -1 if rules.resting else 0
    ahead, stream = _draws(ways, stream)
    for _ in range(_MOST_ATTEMPTS):
        # Drawn an attempt ahead, the numbers are ready when a branch has been mispredicted.
        wait, u, way, share = ahead
        ahead, stream = _draws(ways, stream)
        now += wait * mean_wait
        if not now < deadline:
            now = deadline
            break
        k, rank = 0, u * lists[0].length
        if count > 1:
            u *= total
            for j in range(1, count):  # counting, unlike a search, has no branch to mispredict
                k += lists[index(j)].before <= u
            rank = (u - lists[index(k)].before) * lists[index(k)].per_bound
            if not rank < lists[index(k)].length:  # by rounding
                continue
        drawn = lists[index(k)]
        place, code = index(drawn.begin + int(rank)), index(drawn.code)
        node, rate = index(nodes.members[place]), share * drawn.bound

        if mobile and rate >= drawn.received:
            if layout == LATTICE:
                other, wraps = on_lattice(contacts.outward, node, way)
                crossed |= wraps
            else:
                u, stream = uniform(stream)
                other = neighbour(layout, contacts.swaps, node, way, u)
            tally.now = now
            stream = _swap(layout, rules, contacts, nodes, node, other, stream)
            if layout == IRREGULAR:
                total = _total_bound(lists, count)
                mean_wait = 1 / total
            continue
        if rate < drawn.own:
            target = _target(rules, OWN, code, index(0), rate)
        else:
            if rate < drawn.sent:
                channel, rate = SENT, (rate - drawn.own) * drawn.per_strength
            else:
                channel, rate = RECEIVED, (rate - drawn.sent) / contacts.inward.ceilings[0]
            if layout == LATTICE:
                other, wraps = on_lattice(contacts.outward, node, way)
                crossed |= wraps
            else:
                u, stream = uniform(stream)
                if channel == SENT:
                    other = neighbour(layout, contacts.outward, node, way, u)
                else:
                    other = neighbour(layout, contacts.inward, node, way, u)
                if other == node:
                    continue
            due = nodes.due[other] if rules.lazy else 0.0
            if mobile and nodes.codes[other] == unknown:
                tally.now = now
                stream = _reveal(rules, contacts, nodes, other, stream)
                total = _total_bound(lists, count)
                mean_wait = 1 / total
            elif (due > 0) & (due <= now) | (nodes.codes[other] == unknown):
                stream = catch_up(rules, nodes, other, now, stream)
            met = index(nodes.codes[other])
            if rate >= rules.totals[channel, code, met, 0]:
                continue
            target = _target(rules, channel, code, met, rate)
            if channel == SENT:
                node, place = other, index(nodes.places[other] if rules.tracking else 0)

        tally.now = now
        stream = change(layout, rules, contacts, nodes, node, target, place, stream)
        if not tally.carriers:
            break
        total = _total_bound(lists, count)
        mean_wait = 1 / total
    tally.now = now
    tally.reached_edge |= crossed
    return stream


@routine
def place_node(
    rules: Rules, contacts: Contacts, nodes: Nodes, node: int, code: int, stream: Stream
) -> Stream:
    """Give an untouched node its first code."""
    layout = contacts.outward.layout
    return change(layout, rules, contacts, nodes, index(node), code, index(0), stream)
