"""The runs of `spreading`, each from a single case."""

from typing import NamedTuple

import numpy as np

from epilib._common.machine import free_memory, threads
from epilib.simulation.chain.events.configuration import (
    BYTES_PER_NODE,
    Configuration,
    blank_configuration,
    catch_up,
    clear,
    reset_clock,
    set_code,
)
from epilib.simulation.chain.events.gillespie import advance
from epilib.simulation.chain.events.outcomes import Dynamics
from epilib.simulation.chain.network import COMPLETE, Network
from epilib.simulation.ensemble import Piece
from epilib.simulation.jit import inner, kernel, routine
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, below, open_stream

ANYWHERE = -1
_ALWAYS_FITS = 2**22  # so many nodes need no look at the free memory


class SpreadJob(NamedTuple):
    network: Network
    basis: np.ndarray  # of a lattice; empty for any other graph
    origin: int  # the first case's node, or ANYWHERE
    times: np.ndarray


class SpreadPoint(NamedTuple):
    dynamics: Dynamics
    key: np.ndarray
    first_case: int  # its code


class Spread(NamedTuple):
    """Over run and time."""

    survival: np.ndarray
    infected: np.ndarray
    square_distance: np.ndarray
    reached_edge: np.ndarray
    disturbed: np.ndarray  # off a lattice: the nodes that are not in a disease-free state


def work(job: SpreadJob, piece: Piece, signal: np.ndarray) -> Spread:
    (point,), network = piece.points, job.network
    shape = piece.length, len(job.times)
    out = Spread(*(np.zeros(shape, kind) for kind in (bool, np.int32, float, bool, np.int32)))
    # Nodes drawn from all over a huge graph would each take a page of memory.
    nodes = blank_configuration(point.dynamics, network, renumbered=network.layout == COMPLETE)
    room = network.size
    if room > _ALWAYS_FITS:
        # Half of what is free, since an outbreak grows on between two looks at its size.
        room = free_memory() // (2 * threads() * (BYTES_PER_NODE + 4 * len(nodes.lengths)))
    _run(job, point, nodes, piece.first, room, out, signal)
    if (touched := nodes.tally[0]["touched"]) > room:
        raise ValueError(
            f"by t = {nodes.tally[0]['now']:.3g} an outbreak has reached {touched:,} nodes, and "
            "memory is running out: stop earlier, or stay nearer to the threshold"
        )
    return out


@kernel
def _run(
    job: SpreadJob,
    point: SpreadPoint,
    nodes: Configuration,
    first: int,
    room: int,
    out: Spread,
    signal: np.ndarray,
) -> None:
    dynamics, network, tally = point.dynamics, job.network, nodes.tally[0]
    for run in range(len(out.survival)):
        stream, origin = open_stream(point.key, first + run), job.origin
        if origin == ANYWHERE:
            origin, stream = below(stream, 1 if nodes.renumbered else network.size)
        clear(nodes)
        reset_clock(tally)
        stream = set_code(dynamics, network, nodes, origin, point.first_case, stream)
        for k, time in enumerate(job.times):
            while tally.now < time and tally.carriers:
                if signal[STOP] or tally.touched > room:
                    return
                stream = advance(dynamics, network, nodes, time, stream)
            out.reached_edge[run, k] = tally.reached_edge
            if tally.carriers:
                out.survival[run, k], out.infected[run, k] = True, tally.infected
                if job.origin == ANYWHERE:
                    out.disturbed[run, k], stream = _disturbed(dynamics, nodes, stream)
                else:
                    out.square_distance[run, k] = _square_distances(job, dynamics, nodes)
        signal[DONE] = (run + 1) / len(out.survival)


@inner
def _square_distances(job: SpreadJob, dynamics: Dynamics, nodes: Configuration) -> float:
    total = 0.0
    for k in range(len(nodes.lengths)):
        listed = dynamics.lists[k]
        for place in range(nodes.lengths[k] * dynamics.states[listed.code].infected):
            total += _square_distance(job, nodes.members[listed.begin + place])
    return total


@inner
def _square_distance(job: SpreadJob, node: int) -> float:
    basis, side, total = job.basis, np.uint32(max(job.network.side, 1)), 0.0
    for component in range(basis.shape[1]):
        gap = ((node & 1) - (job.origin & 1)) * basis[-1, component]
        here, there = np.uint32(node), np.uint32(job.origin)
        for axis in range(basis.shape[1]):
            gap += (float(here % side) - float(there % side)) * basis[axis, component]
            here, there = np.uint32(here // side), np.uint32(there // side)
        total += gap * gap
    return total


@routine
def _disturbed(dynamics: Dynamics, nodes: Configuration, stream: Stream) -> tuple[int, Stream]:
    tally, count = nodes.tally[0], 0
    for k in range(tally.touched):
        node = nodes.touched[k]
        if nodes.due[node]:
            stream = catch_up(dynamics, nodes, node, tally.now, stream)
        code = nodes.codes[node]
        count += dynamics.background[code] == dynamics.background[code - 1]
    return count, stream
