"""The runs of `simulate` and `events`, for any model and graph."""

from typing import NamedTuple

import numpy as np

from epilib._common.machine import free_memory
from epilib.graphs import Graph
from epilib.simulation.chain.events.configuration import (
    Configuration,
    blank_configuration,
    populate,
    reset_clock,
    set_code,
)
from epilib.simulation.chain.events.gillespie import advance
from epilib.simulation.chain.events.outcomes import (
    Dynamics,
    dynamics_of,
    layers_for,
    needs_equal_weights,
)
from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    NEW_CASE,
    NOBODY,
    MoveTable,
    Protocol,
    Setting,
    Trajectories,
    blank_trajectories,
)
from epilib.simulation.chain.network import Network, network_of
from epilib.simulation.ensemble import Piece
from epilib.simulation.jit import inner, kernel, routine
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, below, open_stream

_FIRST_LOG = 2**18
_BYTES_PER_EVENT = 300  # on its way into a table


class EventJob(NamedTuple):
    moves: MoveTable
    network: Network
    protocol: Protocol


class EventPoint(NamedTuple):
    """A point of the sweep, as this engine reads it."""

    setting: Setting
    common: Dynamics  # for what all periods and stages share
    varying: tuple[np.ndarray, ...]  # the first four fields of the dynamics, by stage and period


class Log(NamedTuple):
    events: np.ndarray


def job_for(moves: MoveTable, contact: str, graph: Graph, protocol: Protocol) -> EventJob:
    only_the_first = np.arange(moves.states) == 0
    return EventJob(moves, network_of(graph, layers_for(moves, contact, only_the_first)), protocol)


def point_for(job: EventJob, setting: Setting) -> EventPoint:
    background = _background(job.moves, setting)
    every = [
        dynamics_of(job.moves, rates, roles, job.network, background, lazy=False)
        for stage, roles in zip(setting.rates, setting.roles, strict=True)
        for rates in stage
    ]
    # What one period needs to be kept up, all must keep up.
    common = every[0]._replace(
        tracking=job.protocol.reactivate or any(each.tracking for each in every),
        mobile=any(each.mobile for each in every),
        has_triples=any(each.has_triples for each in every),
    )
    varying = tuple(np.array([each[field] for each in every]) for field in range(4))
    return EventPoint(setting, common, varying)


def _background(moves: MoveTable, setting: Setting) -> np.ndarray:
    """The first state, if a graph that is all in it stays so: those nodes need no visit."""
    first, rates = np.arange(moves.states) == 0, setting.rates.max(axis=(0, 1))
    among_its_own = np.isin(moves.before, (0, NOBODY)).all(axis=1)
    rests = not rates[among_its_own].any() and not (setting.roles[:, 0] & CARRIES).any()
    return first * float(rests and not needs_equal_weights(moves, rates, first))


def work(job: EventJob, piece: Piece, signal: np.ndarray) -> Trajectories:
    """A piece holds one point of the sweep."""
    return _trajectories(job, piece, signal, events=0)[0]


def log_events(job: EventJob, piece: Piece, signal: np.ndarray) -> Log:
    """Every event of one run. If they overflow the log, the same run is made again with room."""
    most = max(free_memory() // _BYTES_PER_EVENT, _FIRST_LOG)
    _, nodes = _trajectories(job, piece, signal, _FIRST_LOG, most)
    if (count := int(nodes.tally[0]["logged"])) > _FIRST_LOG and not signal[STOP]:
        if count > most:
            raise ValueError(
                f"by t = {nodes.tally[0]['now']:.3g} the run has {count:,} events, more than fit "
                "in memory as a table: stop earlier"
            )
        _, nodes = _trajectories(job, piece, signal, count)
    return Log(nodes.log[:count])


def _trajectories(
    job: EventJob, piece: Piece, signal: np.ndarray, events: int, most_events: int = 2**62
) -> tuple[Trajectories, Configuration]:
    (moves, network, protocol), (point,) = job, piece.points
    counted = len(moves.before) * protocol.incidence
    nodes = blank_configuration(point.common, network, moves=counted, events=events)
    reactions = int((~moves.is_swap).sum()) * protocol.incidence
    out = blank_trajectories(protocol, point.setting, piece.length, network.size, reactions)
    _run(point, network, nodes, protocol, piece.first, most_events, out, signal)
    return out, nodes


@kernel
def _run(
    point: EventPoint,
    network: Network,
    nodes: Configuration,
    protocol: Protocol,
    first: int,
    most_events: int,
    out: Trajectories,
    signal: np.ndarray,
) -> None:
    (runs, stages), tally, times = out.extinction.shape, nodes.tally[0], protocol.times
    periods = len(protocol.begins)
    for run in range(runs):
        for stage in range(stages):
            dynamics, period = _dynamics(point, stage * periods), 0
            stream = open_stream(point.setting.keys[stage], first + run)
            if stage == 0:
                stream = populate(dynamics, network, nodes, protocol.start, first + run, stream)
            _begin_stage(dynamics, nodes)
            for k, time in enumerate(times):
                while True:
                    if not tally.carriers:
                        out.extinction[run, stage] = min(out.extinction[run, stage], tally.now)
                        if protocol.stop_at_extinction:
                            break
                        if protocol.reactivate:
                            roles = point.setting.roles[stage]
                            stream = _add_case(dynamics, network, nodes, roles, stream)
                    if signal[STOP] or tally.logged > most_events:
                        return
                    if tally.now >= time:
                        break
                    # Waits have no memory, so a run may stop at any time and go on at other rates.
                    change = protocol.begins[period + 1] if period + 1 < periods else np.inf
                    stream = advance(dynamics, network, nodes, min(time, change), stream)
                    if tally.now >= change:
                        period += 1
                        dynamics = _dynamics(point, stage * periods + period)
                    signal[DONE] = (run * stages + stage + tally.now / times[-1]) / (runs * stages)
                _observe(dynamics, network, nodes, out, run, stage, k)


@kernel
def _dynamics(point: EventPoint, k: int) -> Dynamics:
    states, outcomes, lists, floors = point.varying
    return Dynamics(states[k], outcomes[k], lists[k], floors[k], *point.common[4:])


@routine
def _observe(
    dynamics: Dynamics,
    network: Network,
    nodes: Configuration,
    out: Trajectories,
    run: int,
    stage: int,
    k: int,
) -> None:
    for state in range(len(dynamics.states) - 1):
        count = _count(dynamics, network, nodes, state + 1)
        out.densities[run, stage, state, k] = count / network.size
    for node in range(out.configurations.shape[3]):
        out.configurations[run, stage, k, node] = (nodes.codes[node] or dynamics.resting) - 1
    for reaction in range(out.fired.shape[3]):
        out.fired[run, stage, k, reaction] = nodes.fired[reaction]


@inner
def _begin_stage(dynamics: Dynamics, nodes: Configuration) -> None:
    """Who carries the disease may change with the rates."""
    tally = nodes.tally[0]
    reset_clock(tally)
    tally.carriers = tally.logged = 0
    for move in range(len(nodes.fired)):
        nodes.fired[move] = 0
    for k in range(len(nodes.lengths)):
        tally.carriers += nodes.lengths[k] * dynamics.states[dynamics.lists[k].code].carries


@routine
def _count(dynamics: Dynamics, network: Network, nodes: Configuration, code: int) -> int:
    if code == dynamics.resting:
        return network.size - nodes.lengths.sum()
    groups, slot = len(network.group_sizes), dynamics.states[code].slot
    return nodes.lengths[slot * groups : (slot + 1) * groups].sum()


@routine
def _add_case(
    dynamics: Dynamics, network: Network, nodes: Configuration, roles: np.ndarray, stream: Stream
) -> Stream:
    """Infect a random host, or any node if there is no host."""
    hosts = case = 0
    for state in range(len(roles)):
        hosts += _count(dynamics, network, nodes, state + 1) if roles[state] & CAN_FALL_ILL else 0
        case = state + 1 if roles[state] & NEW_CASE else case
    node, stream = below(stream, network.size)
    while hosts and not roles[(nodes.codes[node] or dynamics.resting) - 1] & CAN_FALL_ILL:
        node, stream = below(stream, network.size)
    return set_code(dynamics, network, nodes, node, case, stream)
