"""A model's moves as the tests that one visit to a node makes, in all runs at once.

A visited node picks a neighbour and a point on a line, in each run by itself. On that line lie end
to end, each as long as its rate: the node's swaps, its spontaneous moves, and the contacts that it
can have with that neighbour. The point is compared with the end of each. The n-th ends of all the
lines make up *level* n, and share one comparison.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.job import NOBODY, MoveTable

RUNS = 256  # in a vector
DIGITS = 64  # of a probability
ANY = -1  # in place of a state
CHANGES, DEPARTURES = range(2)  # see digit_tables
_NO_MOVE = -1


class Segment(NamedTuple):
    """A move's part of the line of a node in the state `mine`, beside one in the state `theirs`."""

    level: int
    previous: int  # the segment before it on its line, or _NO_MOVE
    move: int  # whose rate it has
    is_swap: bool
    mine: int
    theirs: int = ANY
    second: int = ANY  # the state of a second partner
    my_new: int = ANY  # ANY if it does not change
    their_new: int = ANY


class Pattern(NamedTuple):
    """All that is compiled into the inner loop. The rates are not."""

    segments: tuple[Segment, ...]
    states: int
    degree: int
    carriers: tuple[int, ...]

    @property
    def planes(self) -> int:
        """The bits of a state."""
        return max(self.states - 1, 1).bit_length()

    @property
    def levels(self) -> list[list[int]]:
        """The numbers of the segments at each level."""
        count = 1 + max(segment.level for segment in self.segments)
        numbered = list(enumerate(self.segments))
        return [[k for k, each in numbered if each.level == level] for level in range(count)]

    @property
    def way_bits(self) -> int:
        """So many bits pick a neighbour. If they name none, the attempt comes to nothing."""
        return (self.degree - 1).bit_length()


def segments_of(moves: MoveTable) -> tuple[Segment, ...]:
    segments: list[Segment] = []
    last: dict[tuple[int, int], int] = defaultdict(lambda: _NO_MOVE)  # of each line so far

    def append(move: int, is_swap: bool, mine: int, theirs: int = ANY, **rest: int) -> None:
        previous = max(last[mine, theirs], last[mine, ANY], last[ANY, ANY])
        level = 0 if previous == _NO_MOVE else segments[previous].level + 1
        last[mine, theirs] = len(segments)
        segments.append(Segment(level, previous, move, is_swap, mine, theirs, **rest))

    before, after = moves.before.tolist(), moves.after.tolist()
    swap_of = {before[k][1]: k for k in np.flatnonzero(moves.is_swap).tolist()}
    for mover, move in swap_of.items():
        append(move, True, ANY if moves.swaps_alike else mover)
        if moves.swaps_alike:
            break
    reactions = np.flatnonzero(~moves.is_swap).tolist()
    for move in sorted(reactions, key=lambda k: before[k][1] != NOBODY):  # spontaneous ones first
        mine, first, second = before[move]
        their_new = ANY if after[move][1] == first else after[move][1]
        orders = (
            [(first, second)] if second in (NOBODY, first) else [(first, second), (second, first)]
        )
        for theirs, other in orders:
            append(
                move, False, mine, theirs, second=other, my_new=after[move][0], their_new=their_new
            )
    return tuple(segments)


def line_ends(pattern: Pattern, rates: np.ndarray, strength: float) -> np.ndarray:
    """Where each segment ends, in each run. `rates` is over run and move."""
    ways, degree = 2**pattern.way_bits, pattern.degree
    ends = np.zeros((len(pattern.segments), len(rates)))
    for k, segment in enumerate(pattern.segments):
        # A segment is longer than its rate, to make up for the picks that come to nothing.
        length = rates[:, segment.move]
        if segment.is_swap or segment.theirs != ANY:
            length = length * ways / degree * (1 if segment.is_swap else strength)
        if segment.second != ANY:
            length = length * (ways / (degree - 1) if degree > 1 else 0)
        ends[k] = length + (0 if segment.previous == _NO_MOVE else ends[segment.previous])
    return ends


def digit_tables(pattern: Pattern, shares: np.ndarray) -> np.ndarray:
    """What the comparisons need of the segments' ends, given from 0 to 1 over segment and run.

    The result is over binary place, segment, table and word of the vector. The table `CHANGES`
    says where an end's digit differs from the one before it, and `DEPARTURES` where it differs
    from that of the first end on its line. Within a level, all segments but the first hold their
    difference from the first, which saves an instruction in choosing among them.
    """
    ends = np.minimum(shares * 2.0**DIGITS, np.nextafter(2.0**DIGITS, 0)).astype(np.uint64)
    ends[shares >= 1] = 2**DIGITS - 1
    tables = np.zeros((len(ends), 2, RUNS), np.uint64)
    tables[:, CHANGES] = ends ^ ends >> np.uint64(1)
    for k, segment in enumerate(pattern.segments):
        if segment.level:
            tables[k, DEPARTURES] = ends[k] ^ ends[segment.previous]
            tables[k, DEPARTURES] ^= tables[segment.previous, DEPARTURES]
    for first, *others in pattern.levels:
        tables[others] ^= tables[first]
    places = np.arange(DIGITS, dtype=np.uint64)[::-1, None, None, None]
    return packed(tables >> places & np.uint64(1))


def packed(bits: np.ndarray) -> np.ndarray:
    """A vector's words, from the last axis of `bits`, which is over the runs."""
    return np.ascontiguousarray(np.packbits(bits.astype(bool), -1, "little")).view("<u8")


def unpacked(words: np.ndarray) -> np.ndarray:
    return np.unpackbits(np.ascontiguousarray(words, "<u8").view(np.uint8), -1, bitorder="little")
