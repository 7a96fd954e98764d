"""The complete graph: only counts matter, and runs advance side by side in vector lanes.

A block of k steps changes no count by more than k times the largest change of one move, which
bounds the total rate. This module plans each lane's blocks and keeps its books; `steps` takes the
steps.
"""

from typing import Any, NamedTuple

import numpy as np

from epilib.graphs import Graph
from epilib.simulation.chain.clock import plan_block, time_of_step
from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    NEW_CASE,
    NOBODY,
    MoveTable,
    Protocol,
    Trajectories,
    blank_trajectories,
    stacked,
)
from epilib.simulation.chain.lane_streams import (
    LANES,
    aligned_zeros,
    at,
    blank_streams,
    read_stream,
    seed_lane,
    write_stream,
)
from epilib.simulation.chain.lanes.steps import ALARM, BOUND, COUNTS, LAST_STEP, stepper_for
from epilib.simulation.ensemble import Piece
from epilib.simulation.jit import inner, kernel
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import open_stream, uniform

_LONGEST_BLOCK = 2048
_MOST_REACTIONS = 63  # a step keeps a bit for each in one word
_IDLE = -1


class LaneJob(NamedTuple):
    moves: MoveTable
    size: int
    per_pair: float  # the share of a contact's rate that each ordered pair of nodes has
    counts: np.ndarray  # by state, at the start
    protocol: Protocol


class _Plan(NamedTuple):
    before: np.ndarray
    size: int
    counts: np.ndarray
    coefficients: np.ndarray
    roles: np.ndarray
    keys: np.ndarray
    times: np.ndarray
    runs: int
    reactivate: bool
    stop_at_extinction: bool
    largest_gain: int  # of any count in one step


class _Lanes(NamedTuple):
    table: np.ndarray
    step_streams: np.ndarray  # seeded anew for each block, so that no lane feels another's pace
    streams: np.ndarray
    trajectory: np.ndarray
    point: np.ndarray
    stage: np.ndarray
    observed: np.ndarray
    block_limit: np.ndarray
    steps: np.ndarray
    now: np.ndarray
    end: np.ndarray


def job_for(moves: MoveTable, contact: str, graph: Graph, protocol: Protocol) -> LaneJob | None:
    """None if this accelerator declines."""
    if graph._kind != "complete" or (~moves.is_swap).sum() > _MOST_REACTIONS:
        return None
    if protocol.snapshots or not protocol.is_plain or len(protocol.start.node_states) > 1:
        return None
    per_pair = 1.0 if contact == "edge" else 1 / graph.size
    return LaneJob(moves, graph.size, per_pair, protocol.start.counts(graph.size), protocol)


def work(job: LaneJob, piece: Piece, signal: np.ndarray) -> Trajectories:
    counted = ~job.moves.is_swap  # swaps change no count
    before, after = job.moves.before[counted], job.moves.after[counted]
    rows = COUNTS + job.moves.states + len(before)
    lanes = _Lanes(
        aligned_zeros(rows * LANES, np.float64),
        blank_streams(),
        blank_streams(),
        np.full(LANES, _IDLE, dtype=np.int64),
        *np.zeros((5, LANES), dtype=np.int64),
        *np.zeros((2, LANES)),
    )
    rates, roles, keys = stacked(piece.points)
    # Two partners are two different nodes, and if their states differ they come in two orders.
    per_second = (1 + (before[:, 1] != before[:, 2])) / max(job.size - 1, 1)
    shares = np.where(before[:, 1] == NOBODY, 1, job.per_pair)
    shares = shares * np.where(before[:, 2] == NOBODY, 1, per_second)
    states = np.arange(job.moves.states)
    changes = (after[..., None] == states).sum(axis=1) - (before[..., None] == states).sum(axis=1)
    plan = _Plan(
        before=before,
        size=job.size,
        counts=job.counts,
        coefficients=np.ascontiguousarray(rates[:, :, 0][..., counted] * shares),
        roles=roles,
        keys=keys,
        times=job.protocol.times,
        runs=piece.runs,
        reactivate=job.protocol.reactivate,
        stop_at_extinction=job.protocol.stop_at_extinction,
        largest_gain=int(changes.max()),
    )
    out = blank_trajectories(job.protocol, piece.points[0], piece.length, job.size)
    # A lane halts to look for extinction when the states that carry at every stage are empty.
    carries = (roles & CARRIES).all(axis=(0, 1))
    _run(stepper_for(before, changes, carries.astype(int)), plan, piece.first, lanes, out, signal)
    return out


@kernel
def _run(
    take_steps: Any, plan: _Plan, first: int, lanes: _Lanes, out: Trajectories, signal: np.ndarray
) -> None:
    total, stages = out.extinction.shape
    width, started = min(LANES, total), 0
    while not signal[STOP]:
        done = 0.0
        for lane in range(width - 1, -1, -1):
            if lanes.trajectory[lane] == _IDLE:
                if started == total:  # close the gap, so that the last runs need fewer vectors
                    width -= 1
                    _move_run(lanes, width, lane)
                    continue
                lanes.trajectory[lane], lanes.stage[lane] = started, 0
                for state, count in enumerate(plan.counts):
                    lanes.table[at(COUNTS + state, lane)] = count
                _begin_stage(plan, first, lanes, lane)
                started += 1
            _begin_block(plan, lanes, lane, out)
            done += lanes.stage[lane] + lanes.now[lane] / max(plan.times[-1], 1e-300)
        if not width:
            return
        signal[DONE] = (started - width + done / stages) / total
        take_steps(lanes.table.ctypes, lanes.step_streams.ctypes, width)
        for lane in range(width):
            _end_block(plan, first, lanes, lane, out)


@inner
def _move_run(lanes: _Lanes, source: int, target: int) -> None:
    """Carry on the run of the lane `source` in the idle lane `target`."""
    for row in range(len(lanes.table) // LANES):
        lanes.table[at(row, target)] = lanes.table[at(row, source)]
    lanes.table[at(LAST_STEP, source)] = 0
    write_stream(lanes.step_streams, target, read_stream(lanes.step_streams, source))
    write_stream(lanes.streams, target, read_stream(lanes.streams, source))
    for number in (lanes.trajectory, lanes.point, lanes.stage, lanes.observed):
        number[target] = number[source]
    for count in (lanes.block_limit, lanes.steps):
        count[target] = count[source]
    for time in (lanes.now, lanes.end):
        time[target] = time[source]


@inner
def _begin_stage(plan: _Plan, first: int, lanes: _Lanes, lane: int) -> None:
    point, run = divmod(first + lanes.trajectory[lane], plan.runs)
    lanes.point[lane], stage = point, lanes.stage[lane]
    write_stream(lanes.streams, lane, open_stream(plan.keys[point, stage], run))
    for reaction, coefficient in enumerate(plan.coefficients[point, stage]):
        lanes.table[at(COUNTS + len(plan.counts) + reaction, lane)] = coefficient
    lanes.now[lane], lanes.observed[lane], lanes.block_limit[lane] = 0.0, 0, 1


@inner
def _begin_block(plan: _Plan, lanes: _Lanes, lane: int, out: Trajectories) -> None:
    table, roles, now = (
        lanes.table,
        plan.roles[lanes.point[lane], lanes.stage[lane]],
        lanes.now[lane],
    )
    stream = read_stream(lanes.streams, lane)
    table[at(ALARM, lane)] = 0
    if not _count(table, lane, roles, CARRIES):
        where = lanes.trajectory[lane], lanes.stage[lane]
        out.extinction[where] = min(out.extinction[where], now)
        if plan.reactivate:
            u, stream = uniform(stream)
            _add_case(table, lane, roles, plan.size, u)
        else:
            table[at(ALARM, lane)] = -1
            for reaction in range(len(plan.before) if plan.stop_at_extinction else 0):
                table[at(COUNTS + len(plan.counts) + reaction, lane)] = 0

    # Long blocks spare the clock, but loosen the bound and so waste steps.
    rate = _highest_rate(plan, table, lane, 0)
    limit = min(2 * lanes.block_limit[lane], _LONGEST_BLOCK)
    bound = _highest_rate(plan, table, lane, limit - 1)
    while bound > rate * (1.1 + 64 / limit):
        limit //= 2
        bound = _highest_rate(plan, table, lane, limit - 1)
    deadline = plan.times[lanes.observed[lane]]
    steps, lanes.end[lane], stream = plan_block(stream, bound, limit, now, deadline)
    lanes.block_limit[lane], lanes.steps[lane] = limit, steps
    table[at(BOUND, lane)], table[at(LAST_STEP, lane)] = bound, steps
    write_stream(lanes.streams, lane, seed_lane(lanes.step_streams, lane, stream))


@inner
def _count(table: np.ndarray, lane: int, roles: np.ndarray, role: int) -> float:
    total = 0.0
    for state in range(len(roles)):
        total += table[at(COUNTS + state, lane)] if roles[state] & role else 0.0
    return total


@inner
def _add_case(table: np.ndarray, lane: int, roles: np.ndarray, size: int, u: float) -> None:
    """Infect the host that a uniform `u` picks, or any node if there is no host."""
    hosts = _count(table, lane, roles, CAN_FALL_ILL)
    rank = np.floor(u * (hosts if hosts else size))
    for state in range(len(roles)):
        count = table[at(COUNTS + state, lane)] if roles[state] & CAN_FALL_ILL or not hosts else 0.0
        table[at(COUNTS + state, lane)] += bool(roles[state] & NEW_CASE) - (0 <= rank < count)
        rank -= count


@inner
def _highest_rate(plan: _Plan, table: np.ndarray, lane: int, steps: int) -> float:
    """A bound on the total rate after up to `steps` steps; the rate itself for none."""
    bound, gain = 0.0, steps * plan.largest_gain
    for reaction in range(len(plan.before)):
        rate = table[at(COUNTS + len(plan.counts) + reaction, lane)]
        for place in range(plan.before.shape[1]):
            state = plan.before[reaction, place]
            if state == NOBODY:
                break
            count = min(plan.size, table[at(COUNTS + state, lane)] + gain)
            for earlier in range(place):  # no node takes part twice
                count -= plan.before[reaction, earlier] == state
            rate *= max(count, 0.0)
        bound += rate
    return bound


@inner
def _end_block(plan: _Plan, first: int, lanes: _Lanes, lane: int, out: Trajectories) -> None:
    table, times, steps = lanes.table, plan.times, lanes.steps[lane]
    now, deadline = lanes.end[lane], times[lanes.observed[lane]]
    # A negative last step marks the one that ended the disease.
    last = table[at(LAST_STEP, lane)]
    if last < 0:
        stream = read_stream(lanes.streams, lane)
        now, stream = time_of_step(stream, int(-last), steps, lanes.now[lane], now, deadline)
        write_stream(lanes.streams, lane, stream)
    lanes.now[lane], table[at(LAST_STEP, lane)] = now, 0
    if last < 0 or now < deadline:
        return
    trajectory, stage = lanes.trajectory[lane], lanes.stage[lane]
    # With nothing left to happen, all later observations are the same.
    until = lanes.observed[lane] + 1 if table[at(BOUND, lane)] else len(times)
    for state in range(len(plan.counts)):
        for observation in range(lanes.observed[lane], until):
            density = table[at(COUNTS + state, lane)] / plan.size
            out.densities[trajectory, stage, state, observation] = density
    lanes.observed[lane] = until
    if until == len(times):
        lanes.stage[lane] += 1
        if stage + 1 < out.extinction.shape[1]:
            _begin_stage(plan, first, lanes, lane)
        else:
            lanes.trajectory[lane] = _IDLE
