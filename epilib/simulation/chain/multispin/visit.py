"""One visit to a node in all the runs of a vector, written out for one pattern of moves.

These functions run once, while the inner loop is compiled: their loops are unrolled.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from epilib.simulation.chain.multispin.pattern import ANY, CHANGES, DEPARTURES, DIGITS, Pattern
from epilib.simulation.chain.multispin.vectors import INTEGER, Generator, Memory, Vector

# The vectors that a visit keeps up: the generator's state, the runs that take part, those whose
# extinction is awaited, those that have just lost their last carrier, and the carriers' count.
ACTIVE, WATCHED, EXTINCT, COUNTER = range(Generator.LENGTH, Generator.LENGTH + 4)

# After so many digits a comparison is seldom still open in any run, and only then is that tested.
_FIRST_DIGITS = 10

State = Sequence[Vector]  # a plane for each bit of the state's number


class Visit:
    def __init__(self, builder: ir.IRBuilder, pattern: Pattern, registers: Memory) -> None:
        self._builder, self._pattern, self._registers = builder, pattern, registers
        self._none, self._all = Vector(builder, 0), Vector(builder, -1)
        self._generator = Generator(builder, registers)

    def write(self, node: Memory, neighbours: Sequence[Memory], digits: Memory) -> list[State]:
        """Returns the states before and after, of the node and of its pick, swaps aside."""
        segments, planes = self._pattern.segments, range(self._pattern.planes)
        mine: State = [node[k] for k in planes]
        around = [[neighbour[k] for k in planes] for neighbour in neighbours]
        way, has_picked = self._draw_way()
        theirs = self._picked(way, around)
        applies = [
            self._registers[ACTIVE]
            & self._is(mine, segment.mine)
            & self._is(theirs, segment.theirs)
            for segment in segments
        ]
        below = self._compare(applies, digits)
        if any(segment.second != ANY for segment in segments):
            second_way, is_another = self._draw_way()
            is_another &= self._any(a ^ b for a, b in zip(way, second_way, strict=True))
            second = self._picked(second_way, around)

        my_new, their_new, swaps = mine, theirs, self._none
        for segment, fires in zip(segments, applies, strict=True):
            fires &= below[segment.level]
            if segment.level:
                fires &= ~below[segment.level - 1]
            if segment.is_swap or segment.theirs != ANY:
                fires &= has_picked
            if segment.second != ANY:
                fires &= is_another & self._is(second, segment.second)
            swaps |= fires if segment.is_swap else self._none
            my_new = self._changed(my_new, fires, segment.mine, segment.my_new)
            their_new = self._changed(their_new, fires, segment.theirs, segment.their_new)

        for k in planes:
            swapped = swaps & (mine[k] ^ theirs[k])
            node[k] = my_new[k] ^ swapped
            if any(segment.is_swap or segment.their_new != ANY for segment in segments):
                flips = their_new[k] ^ theirs[k] ^ swapped
                for number, neighbour in enumerate(neighbours):
                    neighbour[k] ^= flips & self._is(way, number)
        self._generator.save()
        return [mine, my_new, theirs, their_new]

    def count_carriers(self, states: Sequence[State], length: Any) -> Any:
        """Keep up each run's count, of `length` binary digits. Returns whether one has ended."""
        builder, registers = self._builder, self._registers
        carries = [self._any(self._is(x, k) for k in self._pattern.carriers) for x in states]
        both_change = any(segment.their_new != ANY for segment in self._pattern.segments)
        for before, after in [carries[:2], carries[2:]][: 1 + both_change]:
            carry, nonzero = 0, 1
            local = Memory.local(builder, [before ^ after, self._none])
            with cgutils.for_range(builder, length) as loop:
                place = builder.add(loop.index, INTEGER(COUNTER))
                digit = registers[place]
                registers[place] = digit ^ local[carry]
                local[nonzero] |= digit ^ local[carry]
                local[carry] &= digit ^ before  # a loss borrows where a gain would carry
        registers[EXTINCT] = registers[WATCHED] & ~local[nonzero]
        return registers[EXTINCT].any()

    def _any(self, vectors: Iterable[Vector]) -> Vector:
        return reduce(operator.or_, vectors, self._none)

    def _is(self, planes: State, number: int) -> Vector:
        """The runs in which these planes spell the number."""
        bits = (x if number >> k & 1 else ~x for k, x in enumerate(planes) if number != ANY)
        return reduce(operator.and_, bits, self._all)

    def _changed(self, planes: State, fires: Vector, old: int, new: int) -> State:
        flipped = 0 if new == ANY else old ^ new
        return [x ^ fires if flipped >> k & 1 else x for k, x in enumerate(planes)]

    def _draw_way(self) -> tuple[State, Vector]:
        """A neighbour's number in each run, and whether there is such a neighbour."""
        bits, degree = self._pattern.way_bits, self._pattern.degree
        way = [self._generator.draw() for _ in range(bits)]
        return way, ~self._any(self._is(way, number) for number in range(degree, 2**bits))

    def _picked(self, way: State, around: Sequence[State]) -> State:
        for bit in way:
            halves = (around[k : k + 2] for k in range(0, len(around), 2))
            around = [list(map(bit.choose, pair[-1], pair[0])) for pair in halves]
        return around[0]

    def _compare(self, applies: Sequence[Vector], digits: Memory) -> list[Vector]:
        """For each level, the runs whose uniform number lies below the end of their segment.

        That number is drawn a digit at a time, and the first that differs from the end's decides:
        the number is below if the end has a one there. So `below` follows the end's digits for as
        long as a run is undecided. A random bit says whether the number's digit equals that of the
        line's first end, which is as random as the digit itself, and spares level 0 a step.
        """
        builder, levels = self._builder, self._pattern.levels
        undecided = Memory.local(builder, [self._any(applies[k] for k in ks) for ks in levels])
        below = Memory.local(builder, [self._none] * len(levels))

        def look_up(tables: Memory, table: int, level: int) -> Vector:
            first, *others = levels[level]
            differences = (applies[k] & tables[2 * k + table] for k in others)
            return reduce(operator.xor, differences, tables[2 * first + table])

        def compare_digit(place: Any) -> None:
            drawn, tables = self._generator.draw(), digits.beyond(place, 2 * len(applies))
            for level in range(len(levels)):
                below[level] ^= undecided[level] & look_up(tables, CHANGES, level)
                undecided[level] &= drawn ^ look_up(tables, DEPARTURES, level) if level else drawn

        def is_open() -> Any:
            return self._any(undecided[level] for level in range(len(levels))).any()

        for place in range(_FIRST_DIGITS):
            compare_digit(INTEGER(place))
        with builder.if_then(is_open(), likely=False):
            done = builder.append_basic_block()
            limits = INTEGER(_FIRST_DIGITS), INTEGER(DIGITS), INTEGER(1)
            with cgutils.for_range_slice(builder, *limits) as (place, _):
                compare_digit(place)
                with builder.if_then(builder.not_(is_open())):
                    builder.branch(done)
            builder.branch(done)
            builder.position_at_end(done)
        return [below[level] for level in range(len(levels))]
