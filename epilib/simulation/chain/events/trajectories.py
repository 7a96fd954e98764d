"""The runs of `simulate`, for any model and graph."""

from typing import NamedTuple

import numpy as np

from epilib.graphs import Graph
from epilib.simulation.chain.events.configuration import (
    Configuration,
    blank_configuration,
    populate,
    reset_clock,
    set_code,
)
from epilib.simulation.chain.events.gillespie import advance
from epilib.simulation.chain.events.outcomes import Dynamics, dynamics_of, layers_for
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


class EventJob(NamedTuple):
    moves: MoveTable
    network: Network
    protocol: Protocol


def job_for(moves: MoveTable, contact: str, graph: Graph, protocol: Protocol) -> EventJob:
    only_the_first = np.arange(moves.states) == 0
    return EventJob(moves, network_of(graph, layers_for(moves, contact, only_the_first)), protocol)


def work(job: EventJob, piece: Piece, signal: np.ndarray) -> Trajectories:
    """A piece holds one point of the sweep."""
    (moves, network, protocol), (setting,) = job, piece.points
    background = (np.arange(moves.states) == 0) * float(_first_state_rests(moves, setting))
    stages = [
        dynamics_of(moves, rates, roles, network, background, lazy=False)
        for rates, roles in zip(setting.rates, setting.roles, strict=True)
    ]
    # What one stage needs to be kept up, all must keep up.
    common = stages[0]._replace(
        tracking=protocol.reactivate or any(stage.tracking for stage in stages),
        mobile=any(stage.mobile for stage in stages),
    )
    by_stage = tuple(np.array([stage[field] for stage in stages]) for field in range(4))
    nodes = blank_configuration(common, network)
    out = blank_trajectories(protocol, setting, piece.length, network.size)
    _run(common, by_stage, network, nodes, protocol, setting, piece.first, out, signal)
    return out


def _first_state_rests(moves: MoveTable, setting: Setting) -> bool:
    """Whether a graph that is all in the first state stays so, and need not be visited."""
    among_its_own = np.isin(moves.before, (0, NOBODY)).all(axis=1)
    return not setting.rates[:, among_its_own].any() and not (setting.roles[:, 0] & CARRIES).any()


@kernel
def _run(
    common: Dynamics,
    by_stage: tuple[np.ndarray, ...],
    network: Network,
    nodes: Configuration,
    protocol: Protocol,
    setting: Setting,
    first: int,
    out: Trajectories,
    signal: np.ndarray,
) -> None:
    (runs, stages), tally = out.extinction.shape, nodes.tally[0]
    states, outcomes, lists, floors = by_stage
    for run in range(runs):
        for stage in range(stages):
            dynamics = Dynamics(
                states[stage], outcomes[stage], lists[stage], floors[stage], *common[4:]
            )
            stream = open_stream(setting.keys[stage], first + run)
            if stage == 0:
                stream = populate(dynamics, network, nodes, protocol.start, stream)
            _begin_stage(dynamics, nodes)
            for k, time in enumerate(protocol.times):
                while True:
                    if not tally.carriers:
                        out.extinction[run, stage] = min(out.extinction[run, stage], tally.now)
                        if protocol.reactivate:
                            roles = setting.roles[stage]
                            stream = _add_case(dynamics, network, nodes, roles, stream)
                    if signal[STOP]:
                        return
                    if tally.now >= time:
                        break
                    stream = advance(dynamics, network, nodes, time, stream)
                    done = run * stages + stage + tally.now / protocol.times[-1]
                    signal[DONE] = done / (runs * stages)
                for state in range(len(dynamics.states) - 1):
                    count = _count(dynamics, network, nodes, state + 1)
                    out.densities[run, stage, state, k] = count / network.size
                for node in range(out.configurations.shape[3]):
                    code = nodes.codes[node] or dynamics.resting
                    out.configurations[run, stage, k, node] = code - 1


@inner
def _begin_stage(dynamics: Dynamics, nodes: Configuration) -> None:
    """Who carries the disease may change with the rates."""
    tally = nodes.tally[0]
    reset_clock(tally)
    tally.carriers = 0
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
