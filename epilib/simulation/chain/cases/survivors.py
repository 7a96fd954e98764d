"""One long run that, on dying out, goes on from a configuration of its own past.

Drawn from the whole past, this converges to the quasi-stationary law (the method is known by the
names of Aldous and of de Oliveira and Dickman). Only the latest part of the past is kept here,
which forgets the start far sooner, and still grows with the run.
"""

from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.cases.contacts import Contacts
from epilib.simulation.chain.cases.events import (
    Nodes,
    advance,
    blank_nodes,
    catch_up,
    clear,
    integrate,
    place_node,
)
from epilib.simulation.chain.cases.rules import Rules
from epilib.simulation.jit import kernel, routine
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, below, open_stream
from epilib.starts.nodes import Start

_REMEMBERED = 0.4  # of the time so far
_MOST_MEMORIES = 2**13
_ROOM = 2**22  # nodes in all memories together, unless the graph is larger

# At the end of the relaxation, and of each half of the measurement.
TOTALS = np.dtype([("area", "f8"), ("square_area", "f8"), ("extinctions", "i8")])


class Job(NamedTuple):
    contacts: Contacts
    points: list[tuple[Rules, np.ndarray]]  # with the stream's key
    runs: int
    start: Start
    marks: np.ndarray  # the three times of TOTALS


class Totals(NamedTuple):
    values: np.ndarray  # run, mark


class _Past(NamedTuple):
    """Memory m is the entries from ``begins[m]`` to ``begins[m + 1]``. All arrays are rings."""

    times: np.ndarray
    begins: np.ndarray
    nodes: np.ndarray
    codes: np.ndarray


def room_for_memories(size: int) -> int:
    return min(max(_ROOM, 16 * size), _MOST_MEMORIES * size)


def work(job: Job, piece: range, signal: np.ndarray) -> Totals:
    point, first = divmod(piece.start, job.runs)
    (rules, key), size = job.points[point], job.contacts.outward.size
    room, slots = room_for_memories(size), 2 * _MOST_MEMORIES
    past = _Past(
        np.zeros(slots),
        np.zeros(slots, np.int64),
        np.empty(room, np.uint32),
        np.empty(room, np.int8),
    )
    nodes, out = blank_nodes(rules, job.contacts), np.zeros((len(piece), len(job.marks)), TOTALS)
    _run(rules, job.contacts, nodes, past, key, first, job.start, job.marks, out, signal)
    return Totals(out)


@kernel
def _run(
    rules: Rules,
    contacts: Contacts,
    nodes: Nodes,
    past: _Past,
    key: np.ndarray,
    first: int,
    start: Start,
    marks: np.ndarray,
    out: np.ndarray,
    signal: np.ndarray,
) -> None:
    tally, slots, room = nodes.tally[0], len(past.times), len(past.nodes)
    quickest = 1e-300
    for state in rules.states:
        quickest = max(quickest, state.own + state.sent + state.received)
    for run in range(len(out)):
        stream = _populate(rules, contacts, nodes, start, open_stream(key, first + run))
        oldest = newest = extinctions = past.begins[0] = 0
        next_memory = 0.0
        for k, mark in enumerate(marks):
            while tally.now < mark:
                if signal[STOP]:
                    return
                if not tally.carriers:
                    extinctions += 1
                    memory, stream = below(stream, newest - oldest)
                    stream = _recall(rules, contacts, nodes, past, oldest + memory, stream)
                if tally.now >= next_memory:
                    stream = _remember(rules, nodes, past, newest, stream)
                    newest += 1
                    while oldest < newest - 1 and (
                        past.times[oldest % slots] < (1 - _REMEMBERED) * tally.now
                        or newest - oldest == slots - 1
                        or past.begins[newest % slots] - past.begins[oldest % slots] > room
                    ):
                        oldest += 1
                    # The pace must not follow the present state, or it would favour some states.
                    memories = min(_MOST_MEMORIES, room * newest / past.begins[newest % slots])
                    next_memory += max(_REMEMBERED * tally.now / memories, 2 / quickest)
                    signal[DONE] = (run + tally.now / marks[-1]) / len(out)
                stream = advance(rules, contacts, nodes, min(mark, next_memory), stream)
            integrate(tally)
            totals = out[run, k]
            totals.area, totals.square_area = tally.area, tally.square_area
            totals.extinctions = extinctions


@routine
def _populate(
    rules: Rules, contacts: Contacts, nodes: Nodes, start: Start, stream: Stream
) -> Stream:
    clear(nodes)
    tally, size = nodes.tally[0], contacts.outward.size
    tally.now = tally.since = tally.area = tally.square_area = 0
    for k in range(len(start.nodes)):
        stream = place_node(
            rules, contacts, nodes, start.nodes[k], start.node_states[k] + 1, stream
        )
    free = size - len(start.nodes)
    for state in range(len(start.scattered) - 1, -1, -1):  # the first state takes the rest
        wanted, unseen = start.scattered[state] if state else free, free
        free -= wanted
        for node in range(size if wanted else 0):
            if not nodes.codes[node]:
                rank, stream = below(stream, unseen)
                if rank < wanted:
                    stream = place_node(rules, contacts, nodes, node, state + 1, stream)
                wanted, unseen = wanted - (rank < wanted), unseen - 1
    return stream


@routine
def _remember(rules: Rules, nodes: Nodes, past: _Past, memory: int, stream: Stream) -> Stream:
    """Nodes that have come to rest count as untouched again, and take no room."""
    tally, slots, kept = nodes.tally[0], len(past.times), 0
    entry = past.begins[memory % slots] % len(past.nodes)
    for k in range(tally.touched):
        node = nodes.touched[k]
        if nodes.due[node]:
            stream = catch_up(rules, nodes, node, tally.now, stream)
        if nodes.codes[node] == rules.resting:
            nodes.codes[node] = 0
            continue
        nodes.touched[kept], past.nodes[entry], past.codes[entry] = node, node, nodes.codes[node]
        kept, entry = kept + 1, entry + 1 if entry + 1 < len(past.nodes) else 0
    tally.touched, past.times[memory % slots] = kept, tally.now
    past.begins[(memory + 1) % slots] = past.begins[memory % slots] + kept
    return stream


@routine
def _recall(
    rules: Rules, contacts: Contacts, nodes: Nodes, past: _Past, memory: int, stream: Stream
) -> Stream:
    clear(nodes)
    slots, room = len(past.times), len(past.nodes)
    for entry in range(past.begins[memory % slots], past.begins[(memory + 1) % slots]):
        node, code = np.int64(past.nodes[entry % room]), np.int64(past.codes[entry % room])
        stream = place_node(rules, contacts, nodes, node, code, stream)
    return stream
