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
def _step(pattern: Pattern, table: Any, lane: int, step: float, u: float) -> None:
    firsts, seconds, thirds, changes, carries = pattern
    last = table[at(LAST_STEP, lane)]
    u = u * table[at(BOUND, lane)] if step <= last else np.inf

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
    halts = (carriers == table[at(ALARM, lane)]) & (step <= last)
    table[at(LAST_STEP, lane)] = -step if halts else last


@inner
def _take_steps(pattern: Pattern, table: Any, streams: Any, width: int) -> None:
    longest, summed = 0.0, 0.0
    for lane in range(width):
        longest = max(longest, table[at(LAST_STEP, lane)])
        summed += table[at(LAST_STEP, lane)]
    # Both branches do the same arithmetic, so a run does not depend on the others in its vector.
    if summed > 1.5 * longest:
        for step in range(1, int(longest) + 1):
            for lane in range(min(LANES, (width + _VECTOR - 1) & -_VECTOR)):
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
