"""Any graph, node by node: the course of each run, and the choice between tables and lists."""

from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.channels import Block, blank_block, open_channels
from epilib.simulation.chain.clock import plan_block, time_of_step
from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    NEW_CASE,
    Job,
    Trajectories,
    blank_trajectories,
    points_of,
)
from epilib.simulation.chain.lane_streams import LANES, blank_streams, seed_lane
from epilib.simulation.chain.list_steps import take_steps
from epilib.simulation.chain.network import Network
from epilib.simulation.chain.node_lists import (
    NodeLists,
    blank_lists,
    find_places,
    populate,
    recount,
    relist,
    set_state,
)
from epilib.simulation.chain.tables import Table, sweep, table_of
from epilib.simulation.jit import inner, kernel, routine
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, below, open_stream

# How many attempts by table cost as much as one from lists; the gap stops a run from dithering.
_START_TABLES, _STOP_TABLES = 4.5, 5.2
_SHORTEST_SWEEP, _LONGEST_SWEEP = 64, 2**24


class _Tools(NamedTuple):
    lists: NodeLists
    block: Block
    table: Table
    words: np.ndarray


def run_on_nodes(job: Job, piece: range, signal: np.ndarray) -> Trajectories:
    lists = blank_lists(job.scheme, job.network, job.start, bool(job.settings.mobility.any()))
    block = blank_block(job.scheme, job.network, lists)
    points = points_of(piece, job.runs)
    rates, mobility = job.settings.rates[points], job.settings.mobility[points].ravel()
    table = table_of(job.scheme, job.network, rates.reshape(len(mobility), -1), mobility)
    tools = _Tools(lists, block, table, blank_streams())
    out = blank_trajectories(job, len(piece))
    _run(job, piece.start, tools, out, signal)
    return out


@kernel
def _run(job: Job, first: int, tools: _Tools, out: Trajectories, signal: np.ndarray) -> None:
    total, stages = out.extinction.shape
    for k in range(total):
        point, run = divmod(first + k, job.runs)
        for stage in range(stages):
            stream = open_stream(job.settings.keys[point, stage], run)
            for lane in range(LANES):
                stream = seed_lane(tools.words, lane, stream)
            if stage == 0:
                stream = populate(tools.lists, job.network, job.start, stream)
            else:
                find_places(tools.lists, len(job.network.ceilings))
            setting = (point - first // job.runs) * stages + stage
            _follow(job, point, setting, tools, stream, out, k, stage, signal)
            if signal[STOP]:
                return


@routine
def _follow(
    job: Job,
    point: int,
    setting: int,
    tools: _Tools,
    stream: Stream,
    out: Trajectories,
    k: int,
    stage: int,
    signal: np.ndarray,
) -> None:
    """One stage of trajectory k, block by block."""
    scheme, network, times = job.scheme, job.network, job.times
    lists, block, table, words = tools
    rates, roles = job.settings.rates[point, stage], job.settings.roles[point, stage]
    pace, mobility = table.pace[setting], job.settings.mobility[point, stage]
    now, observed, tracking, by_table = 0.0, 0, True, False
    while not signal[STOP]:
        _count_states(lists, block.counts)
        carriers = _total(block.counts, roles, CARRIES)
        if not carriers:
            out.extinction[k, stage] = min(out.extinction[k, stage], now)
            if job.reactivate:
                if not tracking:
                    find_places(lists, len(network.ceilings))
                stream = _add_case(lists, network, roles, block.counts, stream)
                tracking = True
                continue
        opened, bound, most, track = open_channels(
            scheme, network, rates, job.swaps, mobility, lists, block, tracking
        )

        while observed < len(times) and (times[observed] <= now or bound == 0):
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
            track |= job.reactivate and out.extinction[k, stage] <= now
            if by_table:
                relist(lists)
            elif track and not tracking:
                find_places(lists, len(network.ceilings))
            by_table, tracking = False, track
            steps, end, stream = plan_block(stream, bound, most, now, deadline)
            last = take_steps(
                network, job.swaps, lists, block, opened, bound, steps, tracking, words
            )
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
