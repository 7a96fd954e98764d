"""The state of every node, in a form that costs only as much as a run has touched."""

import mmap
from typing import Any, NamedTuple

import numpy as np

from epilib.simulation.chain.events.outcomes import OWN, PASSIVE, Dynamics
from epilib.simulation.chain.network import IRREGULAR, Network, group_of, index
from epilib.simulation.jit import inner, routine
from epilib.simulation.streams import Stream, below, exponential, uniform
from epilib.starts.nodes import Start

BYTES_PER_NODE = 17  # and four more for each active state

TALLY = np.dtype(
    [(name, "i8") for name in ("carriers", "infected", "touched", "reached_edge", "logged")]
    # The last two are integrals over time of the number infected and its square, up to `since`.
    + [(name, "f8") for name in ("now", "since", "area", "square_area")]
)
EVENT = np.dtype(
    [("time", "f8")] + [(name, "i8") for name in ("move", "node", "partner", "second_partner")]
)


class Configuration(NamedTuple):
    """Only the pages of memory that a run touches are ever allocated."""

    codes: np.ndarray
    due: np.ndarray  # when a passive node changes next; 0 for never
    places: np.ndarray  # where an active node is in `members`
    members: np.ndarray  # the lists of active nodes, end to end
    touched: np.ndarray  # the nodes whose code is not 0
    lengths: np.ndarray  # by list
    earlier: np.ndarray  # by list: the total bound of the lists before it
    tally: np.ndarray  # of one entry
    fired: np.ndarray  # by move: how often it has happened; empty if nobody asks
    log: np.ndarray  # the first events; `logged` counts them all
    #: On a complete graph whose nodes need no names, they are numbered as they are touched.
    renumbered: bool


def blank_configuration(
    dynamics: Dynamics, network: Network, renumbered: bool = False, moves: int = 0, events: int = 0
) -> Configuration:
    """With room to count so many `moves`, and to log so many `events` of those."""
    size, lists = network.size, len(dynamics.lists)
    return Configuration(
        codes=_untouched(size, np.int8),
        due=_untouched(size, np.float64),
        places=_untouched(size, np.uint32),
        members=_untouched(size * lists // len(network.group_sizes), np.uint32),
        touched=_untouched(size, np.uint32),
        lengths=np.zeros(lists, np.int64),
        earlier=np.zeros(lists),
        tally=np.zeros(1, TALLY),
        fired=np.zeros(moves, np.int64),
        log=np.zeros(events, EVENT),
        renumbered=renumbered,
    )


def _untouched(length: int, dtype: type) -> np.ndarray:
    """Zeros straight from the system. NumPy's would be cleared megabytes at a time."""
    try:
        return np.frombuffer(mmap.mmap(-1, int(length) * np.dtype(dtype).itemsize), dtype)
    except OSError:
        raise ValueError("the system has no room for so many nodes: take a smaller graph") from None


@routine
def clear(nodes: Configuration) -> None:
    """Make every node untouched again. The clock runs on."""
    tally = nodes.tally[0]
    integrate(tally)
    for k in range(tally.touched):
        nodes.codes[nodes.touched[k]], nodes.due[nodes.touched[k]] = 0, 0
    for k in range(len(nodes.lengths)):
        nodes.lengths[k] = 0
    tally.carriers = tally.infected = tally.touched = tally.reached_edge = 0


@inner
def reset_clock(tally: Any) -> None:
    tally.now = tally.since = tally.area = tally.square_area = 0


@inner
def integrate(tally: Any) -> None:
    area = tally.infected * (tally.now - tally.since)
    tally.area += area
    tally.square_area += area * tally.infected
    tally.since = tally.now


@inner
def change(
    layout: int,
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    node: Any,
    code: int,
    place: Any,
    stream: Stream,
) -> Stream:
    """Give a node a new code. If it is active, it is at `place` in the lists."""
    tally, members, before = nodes.tally[0], nodes.members, nodes.codes[node]
    old, new = dynamics.states[index(before)], dynamics.states[index(code)]
    groups = len(network.group_sizes) if layout == IRREGULAR else 1
    group = np.int64(group_of(layout, network, node))
    if old.slot != PASSIVE:
        left = index(old.slot * groups + group)
        nodes.lengths[left] -= 1
        last = members[place] = members[index(dynamics.lists[left].begin + nodes.lengths[left])]
        if dynamics.tracking:
            nodes.places[last] = place
    elif not before:
        nodes.touched[index(tally.touched)] = node
        tally.touched += 1
    nodes.codes[node], due = code, 0.0
    if new.slot != PASSIVE:
        joined = index(new.slot * groups + group)
        end = index(dynamics.lists[joined].begin + nodes.lengths[joined])
        members[end] = node
        if dynamics.tracking:
            nodes.places[node] = end
        nodes.lengths[joined] += 1
    elif new.own:
        wait, stream = exponential(stream)
        due = tally.now + wait / new.own
    if dynamics.lazy:
        nodes.due[node] = due
    integrate(tally)
    tally.carriers += new.carries - old.carries
    tally.infected += new.infected - old.infected
    return stream


@routine
def set_code(
    dynamics: Dynamics, network: Network, nodes: Configuration, node: int, code: int, stream: Stream
) -> Stream:
    """Change a node from outside the model. It must be passive, unless places are tracked."""
    place = index(nodes.places[node] if dynamics.tracking else 0)
    return change(network.layout, dynamics, network, nodes, index(node), code, place, stream)


@inner
def pick_outcome(dynamics: Dynamics, channel: int, code: Any, met: Any, rate: float) -> Any:
    """The outcome that a `rate` under its row's total picks."""
    k = index(0)
    while rate < dynamics.outcomes[channel, code, met, k + index(1)].total:
        k += index(1)
    return dynamics.outcomes[channel, code, met, k]


@inner
def catch_up(
    dynamics: Dynamics, nodes: Configuration, node: Any, now: float, stream: Stream
) -> Stream:
    """Draw an untouched node's state, or make the changes that have fallen due."""
    code, due = np.int64(nodes.codes[node]), nodes.due[node]
    while not code or 0 < due <= now:
        u, stream = uniform(stream)
        if code:
            rate = u * dynamics.states[code].own
            code = np.int64(pick_outcome(dynamics, OWN, index(code), index(0), rate).mine)
        else:
            while u >= dynamics.background[code]:
                code += 1
            nodes.touched[nodes.tally[0].touched], due = node, now
            nodes.tally[0].touched += 1
        if dynamics.states[code].own:
            wait, stream = exponential(stream)
            due += wait / dynamics.states[code].own
        else:
            due = 0.0
    nodes.codes[node], nodes.due[node] = code, due
    return stream


@routine
def populate(
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    start: Start,
    run: int,
    stream: Stream,
) -> Stream:
    """Put every node in its initial state, leaving no trace of an earlier run."""
    clear(nodes)
    reset_clock(nodes.tally[0])
    for k in range(len(start.nodes)):
        node, code = start.nodes[k], start.node_states[run % len(start.node_states), k] + 1
        stream = set_code(dynamics, network, nodes, node, code, stream)

    # The commonest state takes the nodes that are left, so that a random node is often free.
    in_first_state = network.size - len(start.nodes) - start.scattered.sum()
    commonest = int(start.scattered.argmax())
    if start.scattered[commonest] <= in_first_state:
        commonest = 0
    for state in range(len(start.scattered)):
        wanted = start.scattered[state] if state else in_first_state
        while wanted and state != commonest:
            node, stream = below(stream, network.size)
            if not nodes.codes[node]:
                stream = set_code(dynamics, network, nodes, node, state + 1, stream)
                wanted -= 1
    for node in range(0 if commonest + 1 == dynamics.resting else network.size):
        if not nodes.codes[node]:
            stream = set_code(dynamics, network, nodes, node, commonest + 1, stream)
    return stream
