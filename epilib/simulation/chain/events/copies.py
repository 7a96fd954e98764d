"""Many configurations of one system, stored end to end, and a kernel that advances them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.events.configuration import (
    Configuration,
    catch_up,
    clear,
    integrate,
    reset_clock,
    set_code,
)
from epilib.simulation.chain.events.gillespie import advance
from epilib.simulation.chain.events.outcomes import Dynamics
from epilib.simulation.chain.network import Network
from epilib.simulation.jit import kernel, routine
from epilib.simulation.runner import STOP
from epilib.simulation.streams import Stream, open_stream, uniform

# What became of a copy: for how long it lived, the integrals over that time of the number infected
# and its square, how often it died, and its carriers at the end.
HISTORY = np.dtype(
    [(name, "f8") for name in ("duration", "area", "square_area")]
    + [(name, "i8") for name in ("extinctions", "carriers")]
)


class Snapshots(NamedTuple):
    """Snapshot k lists its touched nodes, from entry ``begins[k]`` to ``begins[k + 1]``."""

    begins: np.ndarray
    nodes: np.ndarray
    codes: np.ndarray


def joined(parts: Sequence[Snapshots]) -> Snapshots:
    lengths = np.concatenate([[0], *(np.diff(part.begins) for part in parts)])
    _, nodes, codes = map(np.concatenate, zip(*parts, strict=True))
    return Snapshots(lengths.cumsum(), nodes, codes)


def snapshot_of(codes: np.ndarray, resting: int) -> Snapshots:
    """From the code of every node."""
    nodes = np.flatnonzero(codes != resting)
    return Snapshots(np.array([0, len(nodes)]), nodes.astype(np.uint32), codes[nodes])


@kernel
def follow(
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    stored: Snapshots,
    chosen: np.ndarray,
    restarts: np.ndarray,
    marks: np.ndarray,
    key: np.ndarray,
    out: Snapshots,
    histories: np.ndarray,
    signal: np.ndarray,
) -> None:
    """Advance a copy of each `chosen` snapshot, and take a new one at each of the times `marks`.

    A copy that dies goes on from a stored snapshot, drawn by the cumulative weights `restarts`. If
    there are none it stays dead. The snapshots of a dead copy are empty, and so are those before
    the last that would leave no room for it.
    """
    tally, stream = nodes.tally[0], open_stream(key, 0)
    for copy in range(len(chosen)):
        history = histories[copy]
        reset_clock(tally)
        stream = _load(dynamics, network, nodes, stored, chosen[copy], stream)
        for k, mark in enumerate(marks):
            while tally.now < mark and tally.carriers:
                if signal[STOP]:
                    return
                stream = advance(dynamics, network, nodes, mark, stream)
                history.extinctions += not tally.carriers
                if not tally.carriers and len(restarts):
                    u, stream = uniform(stream)
                    restart = np.searchsorted(restarts, u * restarts[-1], side="right")
                    stream = _load(dynamics, network, nodes, stored, restart, stream)
            slot = copy * len(marks) + k
            out.begins[slot + 1] = out.begins[slot]
            fits = out.begins[slot] + tally.touched + network.size <= len(out.nodes)
            if tally.carriers and (fits or k == len(marks) - 1):
                stream = _store(dynamics, nodes, out, slot, stream)
        integrate(tally)
        history.duration, history.carriers = tally.now, tally.carriers
        history.area, history.square_area = tally.area, tally.square_area


@routine
def _load(
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    stored: Snapshots,
    slot: int,
    stream: Stream,
) -> Stream:
    clear(nodes)
    for entry in range(stored.begins[slot], stored.begins[slot + 1]):
        node, code = np.int64(stored.nodes[entry]), np.int64(stored.codes[entry])
        stream = set_code(dynamics, network, nodes, node, code, stream)
    return stream


@routine
def _store(
    dynamics: Dynamics, nodes: Configuration, out: Snapshots, slot: int, stream: Stream
) -> Stream:
    """Nodes that have come to rest count as untouched again, and take no room."""
    tally, begin, kept = nodes.tally[0], out.begins[slot], 0
    for k in range(tally.touched):
        node = nodes.touched[k]
        if nodes.due[node]:
            stream = catch_up(dynamics, nodes, node, tally.now, stream)
        if nodes.codes[node] == dynamics.resting:
            nodes.codes[node] = 0
        else:
            nodes.touched[kept] = out.nodes[begin + kept] = node
            out.codes[begin + kept] = nodes.codes[node]
            kept += 1
    tally.touched, out.begins[slot + 1] = kept, begin + kept
    return stream
