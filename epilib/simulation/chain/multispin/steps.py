"""The inner loop, compiled once for each pattern of moves, and the count of each run's states."""

import json
import threading
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from epilib.simulation.chain.multispin.pattern import Pattern, Segment
from epilib.simulation.chain.multispin.vectors import INTEGER, WORDS, Memory
from epilib.simulation.chain.multispin.visit import ACTIVE, Visit
from epilib.simulation.jit import inner, kept_on_disk, kernel
from epilib.simulation.streams import _scrambled

_AHEAD = 8  # steps between asking for a node's memory and using it
_QUEUE = 2 * _AHEAD  # nodes that are known ahead; a power of two
_compiling = threading.Lock()
_word = np.uint64


def _visit(
    context: Any,
    described: Any,
    planes: Any,
    node: Any,
    heads: Any,
    digits: Any,
    registers: Any,
    length: Any,
) -> Any:
    """Returns whether a watched run has died out, if `described` asks for the count."""
    if not isinstance(described, types.StringLiteral):
        return None
    counting, segments, *rest = json.loads(described.literal_value)
    pattern = Pattern(tuple(Segment(*each) for each in segments), *rest)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, planes, node, heads, digits, registers, length = values
        nodes = Memory(builder, planes)
        first = builder.gep(heads, [builder.mul(node, INTEGER(pattern.degree))])
        numbers = (builder.load(builder.gep(first, [INTEGER(k)])) for k in range(pattern.degree))
        around = [nodes.beyond(builder.zext(k, INTEGER), pattern.planes) for k in numbers]
        visit = Visit(builder, pattern, Memory(builder, registers))
        states = visit.write(nodes.beyond(node, pattern.planes), around, Memory(builder, digits))
        return visit.count_carriers(states, length) if counting else cgutils.false_bit

    return types.boolean(described, planes, node, heads, digits, registers, length), emit


def _prefetch(context: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # to read, into every cache

    return types.void(pointer, offset), emit


visit: Any = numba.extending.intrinsic(prefer_literal=True)(_visit)
prefetch: Any = numba.extending.intrinsic(_prefetch)


@inner
def _node_of_step(order: Any, step: int, size: int) -> Any:
    """The order of visits is a function of the step, so that it is known ahead."""
    drawn = _scrambled(order + _word(step) * _word(0x9E3779B97F4A7C15))  # splitmix64
    high, low = drawn >> _word(32), drawn & _word(2**32 - 1)
    return np.int64((high * _word(size) + (low * _word(size) >> _word(32))) >> _word(32))


_WORDS, _HEADS, _NUMBERS = map(types.CPointer, (types.uint64, types.uint32, types.int64))
_SIGNATURE = types.int64(
    _WORDS, _HEADS, _WORDS, _WORDS, _NUMBERS, _NUMBERS, types.uint64, *[types.int64] * 4
)


def stepper_for(pattern: Pattern, counting: bool) -> Any:
    """The compiled loop, for `call`.

    It takes the steps from `first` to before `last`, and returns the number of the next: an earlier
    one if it is `counting` and a watched run has died out. `stops` holds pairs of a step and a run
    that stops before it, in order, and ends with a step that is never reached.
    """
    with _compiling:
        return _compiled(json.dumps([counting, *pattern]), pattern.degree, pattern.planes).ctypes


@cache
def _compiled(described: str, degree: int, planes_per_node: int) -> Any:
    stride = planes_per_node * WORDS

    def steps(
        planes: Any, heads: Any, digits: Any, registers: Any, stops: Any, queue: Any, order: Any,
        size: int, length: int, first: int, last: int,
    ) -> int:  # fmt: skip
        for step in range(first, first + _QUEUE):
            queue[step % _QUEUE] = _node_of_step(order, step, size)
        stop = 0
        for step in range(first, last):
            while stops[2 * stop] <= step:
                run = stops[2 * stop + 1]
                registers[ACTIVE * WORDS + (run >> 6)] &= ~(_word(1) << _word(run & 63))
                stop += 1
            place = step & (_QUEUE - 1)  # the remainder, without Python's test of its sign
            node, soon = queue[place], queue[place ^ _AHEAD]  # half the queue further on
            later = queue[place] = _node_of_step(order, step + _QUEUE, size)
            prefetch(heads, later * degree)
            prefetch(planes, soon * stride)
            for way in range(degree):
                prefetch(planes, np.int64(heads[soon * degree + way]) * stride)
            if visit(described, planes, node, heads, digits, registers, length):
                return step + 1
        return last

    return kept_on_disk(partial(numba.cfunc, _SIGNATURE, error_model="numpy"), steps, described)


@kernel
def call(
    steps: Any,
    planes: np.ndarray,
    heads: np.ndarray,
    digits: np.ndarray,
    registers: np.ndarray,
    stops: np.ndarray,
    order: Any,
    size: int,
    length: int,
    first: int,
    last: int,
) -> int:
    """Call one of those loops."""
    queue = np.empty(_QUEUE, np.int64)
    pointers = planes.ctypes, heads.ctypes, digits.ctypes, registers.ctypes, stops.ctypes
    return steps(*pointers, queue.ctypes, order, size, length, first, last)


@inner
def _in_state(planes: np.ndarray, node: int, word: int, state: int) -> Any:
    present = ~_word(0)
    for plane in range(planes.shape[1]):
        present &= planes[node, plane, word] ^ _word((state >> plane & 1) - 1)
    return present


@kernel
def all_have(planes: np.ndarray, states: np.ndarray, wanted: np.ndarray) -> bool:
    """Whether each of the `wanted` runs has a node in one of these states."""
    for word in range(WORDS):
        missing = wanted[word]
        for node in range(len(planes)):
            if not missing:
                break
            for state in states:
                missing &= ~_in_state(planes, node, word, state)
        if missing:
            return False
    return True


@kernel
def count_states(planes: np.ndarray, counts: np.ndarray) -> None:
    """Fill `counts`, over state and run, from `planes`, over node, plane and word."""
    size, sums = len(planes), np.zeros((8, WORDS), np.uint64)
    counts[:] = 0
    for state in range(1, len(counts)):
        for first in range(0, size, 255):  # so many fit in each byte of the sums
            sums[:] = 0
            for node in range(first, min(first + 255, size)):
                for word in range(WORDS):
                    present = _in_state(planes, node, word, state)
                    for bit in range(8):
                        sums[bit, word] += present >> _word(bit) & _word(0x0101010101010101)
            for run in range(64 * WORDS):
                counts[state, run] += np.int64(
                    sums[run & 7, run >> 6] >> _word(run & 56) & _word(255)
                )
    counts[0] = size - counts.sum(axis=0)
