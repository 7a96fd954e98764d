"""Runs from a single case."""

from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.cases.contacts import Contacts, square_distance
from epilib.simulation.chain.cases.events import (
    Nodes,
    advance,
    blank_nodes,
    catch_up,
    clear,
    place_node,
)
from epilib.simulation.chain.cases.rules import Rules
from epilib.simulation.jit import inner, kernel, routine
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, below, open_stream

ANYWHERE = -1


class Job(NamedTuple):
    contacts: Contacts
    points: list[tuple[Rules, np.ndarray, int]]  # with the stream's key and the first case's code
    runs: int
    origin: int  # the first case's node, or ANYWHERE
    times: np.ndarray


class Courses(NamedTuple):
    """Over run and time."""

    survival: np.ndarray
    infected: np.ndarray
    square_distance: np.ndarray
    reached_edge: np.ndarray
    disturbed: np.ndarray  # off a lattice: the nodes that are not in a disease-free state


def work(job: Job, piece: range, signal: np.ndarray) -> Courses:
    point, first = divmod(piece.start, job.runs)
    rules, key, case = job.points[point]
    shape = len(piece), len(job.times)
    out = Courses(*(np.zeros(shape, kind) for kind in (bool, np.int32, float, bool, np.int32)))
    nodes = blank_nodes(rules, job.contacts)
    _run(rules, job.contacts, nodes, key, first, case, job.origin, job.times, out, signal)
    return out


@kernel
def _run(
    rules: Rules,
    contacts: Contacts,
    nodes: Nodes,
    key: np.ndarray,
    first: int,
    case: int,
    origin: int,
    times: np.ndarray,
    out: Courses,
    signal: np.ndarray,
) -> None:
    tally = nodes.tally[0]
    for run in range(len(out.survival)):
        stream, start = open_stream(key, first + run), origin
        if origin == ANYWHERE:
            start, stream = below(stream, contacts.outward.size)
        clear(nodes)
        tally.now = tally.since = 0
        stream = place_node(rules, contacts, nodes, start, case, stream)
        for k, time in enumerate(times):
            while tally.now < time and tally.carriers:
                if signal[STOP]:
                    return
                stream = advance(rules, contacts, nodes, time, stream)
            out.reached_edge[run, k] = tally.reached_edge
            if tally.carriers:
                out.survival[run, k], out.infected[run, k] = True, tally.infected
                out.square_distance[run, k] = _square_distances(rules, contacts, nodes, start)
                if origin == ANYWHERE:
                    out.disturbed[run, k], stream = _disturbed(rules, nodes, stream)
        signal[DONE] = (run + 1) / len(out.survival)


@inner
def _square_distances(rules: Rules, contacts: Contacts, nodes: Nodes, origin: int) -> float:
    total = 0.0
    for k in range(len(nodes.lists) if len(contacts.basis) else 0):
        listed = nodes.lists[k]
        for place in range(listed.length * rules.states[listed.code].infected):
            total += square_distance(contacts, nodes.members[listed.begin + place], origin)
    return total


@routine
def _disturbed(rules: Rules, nodes: Nodes, stream: Stream) -> tuple[int, Stream]:
    tally, count = nodes.tally[0], 0
    for k in range(tally.touched):
        node = nodes.touched[k]
        if nodes.due[node]:
            stream = catch_up(rules, nodes, node, tally.now, stream)
        code = nodes.codes[node]
        count += rules.background[code] == rules.background[code - 1]
    return count, stream
