"""The course of each run, and the choice between tables and lists."""

from typing import NamedTuple

import numpy as np

from epilib._common.checks import require_memory
from epilib.graphs import Graph
from epilib.simulation.chain.clock import plan_block, time_of_step
from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    NEW_CASE,
    MoveTable,
    Protocol,
    Setting,
    Trajectories,
    blank_trajectories,
    stacked,
)
from epilib.simulation.chain.lane_streams import LANES, blank_streams, seed_lane
from epilib.simulation.chain.lists.channels import Block, blank_block, open_channels
from epilib.simulation.chain.lists.node_lists import (
    NodeLists,
    blank_lists,
    find_places,
    populate,
    recount,
    relist,
    set_state,
)
from epilib.simulation.chain.lists.scheme import Scheme, scheme_of, suits
from epilib.simulation.chain.lists.steps import take_steps
from epilib.simulation.chain.lists.tables import Table, sweep, table_of
from epilib.simulation.chain.network import IRREGULAR, LATTICE, REGULAR, Layer, Network, network_of
from epilib.simulation.ensemble import Piece
from epilib.simulation.jit import inner, kernel, routine
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, below, open_stream

# How many attempts by table cost as much as one from lists; the gap stops a run from
# switching to and fro.
_START_TABLES, _STOP_TABLES = 4.5, 5.2
_SHORTEST_SWEEP, _LONGEST_SWEEP = 64, 2**24
_SQUARE_WAYS = [2, 1, 3, 0]  # any order has the same law; this one gives a seed its released runs


class ListJob(NamedTuple):
    scheme: Scheme
    network: Network
    protocol: Protocol


class _Tools(NamedTuple):
    lists: NodeLists
    block: Block
    table: Table
    words: np.ndarray


def job_for(moves: MoveTable, contact: str, graph: Graph, protocol: Protocol) -> ListJob | None:
    """None if this accelerator declines."""
    if not suits(moves) or not protocol.is_plain:
        return None
    network, geometry = network_of(graph, [Layer(contact)]), graph._geometry
    if network.layout == IRREGULAR and moves.is_swap.any():
        return None
    if network.layout == LATTICE and geometry and not geometry.is_square:
        size = 4 * (network.ways + 10) * graph.size
        require_memory(size, f"the neighbours on {graph}", "take a smaller side")
        network = network._replace(layout=REGULAR, heads=geometry.heads().ravel())
    elif network.layout == LATTICE:
        by_way = network.steps.reshape(2, 4, -1)
        network = network._replace(steps=by_way[:, _SQUARE_WAYS].ravel())
    return ListJob(scheme_of(moves), network, protocol)


def work(job: ListJob, piece: Piece, signal: np.ndarray) -> Trajectories:
    (scheme, network, protocol), settings = job, stacked(piece.points)
    # There is one period. The swaps follow the reactions, and all have one rate.
    rates, swaps = np.split(settings.rates[:, :, 0], [len(scheme.sources)], axis=-1)
    rates, mobility = rates.copy(), swaps.max(axis=-1, initial=0)
    lists = blank_lists(scheme, network, protocol.start, bool(mobility.any()))
    table = table_of(scheme, network, rates.reshape(mobility.size, -1), mobility.ravel())
    tools = _Tools(lists, blank_block(scheme, network, lists), table, blank_streams())
    out = blank_trajectories(protocol, piece.points[0], piece.length, network.size)
    _run(job, settings._replace(rates=rates), mobility, piece.first, piece.runs, tools, out, signal)
    return out


@kernel
def _run(
    job: ListJob,
    settings: Setting,
    mobility: np.ndarray,
    first: int,
    runs: int,
    tools: _Tools,
    out: Trajectories,
    signal: np.ndarray,
) -> None:
    total, stages = out.extinction.shape
    for k in range(total):
        point, run = divmod(first + k, runs)
        for stage in range(stages):
            stream = open_stream(settings.keys[point, stage], run)
            for lane in range(LANES):
                stream = seed_lane(tools.words, lane, stream)
            if stage == 0:
                stream = populate(tools.lists, job.network, job.protocol.start, run, stream)
            else:
                find_places(tools.lists, len(job.network.group_sizes))
            acting = (
                settings.rates[point, stage],
                settings.roles[point, stage],
                mobility[point, stage],
            )
            _follow(job, acting, point * stages + stage, tools, stream, out, k, stage, signal)
            if signal[STOP]:
                return


@routine
def _follow(
    job: ListJob,
    acting: tuple[np.ndarray, np.ndarray, float],
    setting: int,
    tools: _Tools,
    stream: Stream,
    out: Trajectories,
    k: int,
    stage: int,
    signal: np.ndarray,
) -> None:
    """One stage of trajectory k, block by block."""
    scheme, network, times = job.scheme, job.network, job.protocol.times
    lists, block, table, words = tools
    (rates, roles, mobility), pace = acting, table.pace[setting]
    now, observed, tracking, by_table = 0.0, 0, True, False
    while not signal[STOP]:
        _count_states(lists, block.counts)
        carriers = _total(block.counts, roles, CARRIES)
        if not carriers:
            out.extinction[k, stage] = min(out.extinction[k, stage], now)
            if job.protocol.reactivate:
                if not tracking:
                    find_places(lists, len(network.group_sizes))
                stream = _add_case(lists, network, roles, block.counts, stream)
                tracking = True
                continue
        opened, bound, most, track = open_channels(
            scheme, network, rates, mobility, lists, block, tracking
        )
        is_over = bound == 0 or (job.protocol.stop_at_extinction and not carriers)

        while observed < len(times) and (times[observed] <= now or is_over):
            for state in range(len(block.counts)):
                out.densities[k, stage, state, observed] = block.counts[state] / network.size
            for node in range(out.configurations.shape[3]):
                out.configurations[k, stage, observed, node] = lists.states[node]
            observed += 1
        if observed == len(times):
            break
        deadline = times[observed]

        # A sweep is too short to kill every carrier, so it need not watch for extinction.
        safe = carriers - 1 if carriers else network.size
        gap = deadline - (times[observed - 1] if observed else 0.0)
        if _tables_pay(network, pace, bound, safe, gap, by_table):
            by_table, most = True, min(safe, _LONGEST_SWEEP)
            steps, now, stream = plan_block(stream, pace * network.size, most, now, deadline)
            sweep(network, table, setting, lists.states, steps, words)
            recount(lists)
        else:
            # A run that has been revived once will be again, and any node may be the one.
            track |= job.protocol.reactivate and out.extinction[k, stage] <= now
            if by_table:
                relist(lists)
            elif track and not tracking:
                find_places(lists, len(network.group_sizes))
            by_table, tracking = False, track
            steps, end, stream = plan_block(stream, bound, most, now, deadline)
            last = take_steps(network, lists, block, opened, bound, steps, tracking, words)
            if last:
                end, stream = time_of_step(stream, last, steps, now, end, deadline)
            now = end
        signal[DONE] = (k * out.extinction.shape[1] + stage + now / times[-1]) / out.extinction.size
    if by_table:
        relist(lists)


@inner
def _tables_pay(
    network: Network, pace: float, bound: float, safe: int, gap: float, already: bool
) -> bool:
    """Every sweep ends with a count of all nodes, so it must be long to be worth it."""
    length = min(safe, pace * network.size * gap)
    long_enough = length >= max(_SHORTEST_SWEEP, network.size / (24 if already else 16))
    return long_enough and pace * network.size < bound * (
        _STOP_TABLES if already else _START_TABLES
    )


@inner
def _count_states(lists: NodeLists, counts: np.ndarray) -> None:
    groups = len(lists.ends) // len(counts)
    for state in range(len(counts)):
        counts[state] = 0
        for k in range(state * groups, (state + 1) * groups):
            counts[state] += lists.ends[k] - lists.begins[k]


@inner
def _total(counts: np.ndarray, roles: np.ndarray, role: int) -> int:
    total = 0
    for state in range(len(counts)):
        total += counts[state] if roles[state] & role else 0
    return total


@routine
def _add_case(
    lists: NodeLists, network: Network, roles: np.ndarray, counts: np.ndarray, stream: Stream
) -> Stream:
    """Infect a random host, or any node if there is no host."""
    node, stream = below(stream, network.size)
    while not roles[lists.states[node]] & CAN_FALL_ILL and _total(counts, roles, CAN_FALL_ILL):
        node, stream = below(stream, network.size)
    for state in range(len(roles)):
        if roles[state] & NEW_CASE:
            set_state(lists, network, node, state)
    return stream
