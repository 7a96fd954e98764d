"""The inner loop on the complete graph, compiled once for each pattern of reactions.

With the pattern a constant, the loops over reactions unroll, and a step picks its reaction from one
uniform number with no branch. The compiler then steps several lanes with each instruction.
"""

import threading
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from numba import types

from epilib.simulation.chain.job import NOBODY
from epilib.simulation.chain.lane_streams import LANES, at, lane_uniform, read_stream, write_stream
from epilib.simulation.jit import inner, kept_on_disk
from epilib.simulation.streams import uniform

_VECTOR = 8

# The table has a column per lane. These rows come first, then the count of each state, then the
# coefficient of each reaction. A lane halts when its number of carriers equals its alarm.
BOUND, LAST_STEP, ALARM, COUNTS = range(4)

Pattern = tuple[tuple[int, ...], ...]
_compiling = threading.Lock()


@inner
def _react(pattern: Pattern, table: Any, lane: int, u: float) -> float:
    """Apply the reaction that `u`, uniform below the bound, picks; the number of carriers."""
    firsts, seconds, thirds, changes, carries = pattern

    # Bit r says that u lies beyond reaction r. Beyond the last one, nothing happens.
    beyond, total = 0, 0.0
    for r in range(len(firsts)):
        rate = table[at(COUNTS + len(carries) + r, lane)] * table[at(COUNTS + firsts[r], lane)]
        if seconds[r] != NOBODY:
            rate *= table[at(COUNTS + seconds[r], lane)] - (seconds[r] == firsts[r])
        if thirds[r] != NOBODY:
            taken = (thirds[r] == firsts[r]) + (thirds[r] == seconds[r])
            rate *= table[at(COUNTS + thirds[r], lane)] - taken
        total = total + rate if r else rate
        beyond |= (u >= total) << r

    carriers = 0.0
    for state in range(len(carries)):
        change = 0.0
        for r in range(len(firsts) - 1, -1, -1):
            if not beyond >> r & 1:
                change = float(changes[r * len(carries) + state])
        count = table[at(COUNTS + state, lane)] + change
        table[at(COUNTS + state, lane)] = count
        if carries[state]:
            carriers += count
    return carriers


@inner
def _step(pattern: Pattern, table: Any, lane: int, step: float, u: float) -> None:
    """React unless the lane has halted, and halt it if its disease ends."""
    last, bound = table[at(LAST_STEP, lane)], table[at(BOUND, lane)]
    carriers = _react(pattern, table, lane, u * bound if step <= last else np.inf)
    halts = (carriers == table[at(ALARM, lane)]) & (step <= last)
    table[at(LAST_STEP, lane)] = -step if halts else last


@inner
def _steps_before_any_halt(pattern: Pattern, table: Any, width: int) -> int:
    """How many steps every lane is sure to take, with carriers left after each."""
    firsts, _, _, changes, carries = pattern
    largest_loss = 1
    for r in range(len(firsts)):
        gain = 0
        for state in range(len(carries)):
            gain += carries[state] * changes[r * len(carries) + state]
        largest_loss = max(largest_loss, -gain)
    steps = np.inf
    for lane in range(width):
        carriers = 0.0
        for state in range(len(carries)):
            carriers += carries[state] * table[at(COUNTS + state, lane)]
        steps = min(steps, table[at(LAST_STEP, lane)], (carriers - 1) / largest_loss)
    return max(0, int(steps))


@inner
def _take_steps(pattern: Pattern, table: Any, streams: Any, width: int) -> None:
    """Step the first `width` lanes. The others are idle, so their counts may be overwritten."""
    longest, summed = 0.0, 0.0
    for lane in range(width):
        longest = max(longest, table[at(LAST_STEP, lane)])
        summed += table[at(LAST_STEP, lane)]
    # All loops do the same arithmetic, so a run does not depend on the others in its vector.
    if summed > 1.5 * longest:
        padded = min(LANES, (width + _VECTOR - 1) & -_VECTOR)
        unchecked = _steps_before_any_halt(pattern, table, width)
        for _ in range(unchecked):
            for lane in range(padded):
                u, stream = lane_uniform(read_stream(streams, lane))
                write_stream(streams, lane, stream)
                _react(pattern, table, lane, u * table[at(BOUND, lane)])
        for step in range(unchecked + 1, int(longest) + 1):
            for lane in range(padded):
                u, stream = lane_uniform(read_stream(streams, lane))
                write_stream(streams, lane, stream)
                _step(pattern, table, lane, float(step), u)
    else:
        for lane in range(width):
            stream = read_stream(streams, lane)
            for step in range(1, int(table[at(LAST_STEP, lane)]) + 1):
                u, stream = uniform(stream)
                _step(pattern, table, lane, float(step), u)


def stepper_for(before: np.ndarray, changes: np.ndarray, carries: np.ndarray) -> Any:
    """A pointer to ``take_steps(table, streams, width)`` for these moves."""
    columns = *before.T, changes.ravel(), carries
    with _compiling:
        return _compiled(tuple(tuple(column.tolist()) for column in columns)).ctypes


@cache
def _compiled(pattern: Pattern) -> Any:
    firsts, seconds, thirds, changes, carries = pattern

    def take_steps(table: Any, streams: Any, width: int) -> None:
        _take_steps((firsts, seconds, thirds, changes, carries), table, streams, width)

    signature = types.void(types.CPointer(types.float64), types.CPointer(types.uint64), types.intp)
    # A cache file each, so that processes compiling different models cannot overwrite one another.
    return kept_on_disk(partial(numba.cfunc, signature, error_model="numpy"), take_steps, pattern)
