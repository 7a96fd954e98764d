"""A busy graph whose edges are all alike: pick any edge, and look up what happens at its ends.

Most such attempts change nothing, but they need no lists and so cost a fraction of a listed one.
Each state's reactions lie end to end on a line, as long as their rates. The line is folded in two:
a uniform number picks a point on its first half for the node, and the point over it on the second
half for the neighbour. The fold lies so far out that the two never both react. It spares up to half
of the attempts, because an edge between a sick and a healthy node then serves from either end.

The ends of the reactions cut the folded line into a few levels. The level and the two states decide
the two new states. Swaps are one more level, beyond the fold.
"""

from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.job import NOBODY
from epilib.simulation.chain.lane_streams import aligned_zeros, fill_uniform
from epilib.simulation.chain.lists.scheme import Scheme
from epilib.simulation.chain.network import LATTICE, REGULAR, Network, index
from epilib.simulation.jit import inner, routine

_BATCH = 256
_KINDS = 8  # The most states. A processor multiplies by this for free, as part of an address.
_PAIRS = _KINDS**2
_CUTS_AT_ONCE = 4


class Table(NamedTuple):
    """The first three arrays have a row for each setting of the rates."""

    pace: np.ndarray  # attempts per node and unit of time: the length of the folded line
    cuts: np.ndarray  # between the levels, as fractions of that length
    outcomes: np.ndarray  # by level, end of the edge, node's state and neighbour's state
    # A batch of attempts:
    draws: np.ndarray
    nodes: np.ndarray
    others: np.ndarray
    rows: np.ndarray  # where the level begins in outcomes


def table_of(scheme: Scheme, network: Network, rates: np.ndarray, mobility: np.ndarray) -> Table:
    """`rates` is over setting and reaction. Where tables cannot serve, `pace` is zero."""
    alike = network.layout in (LATTICE, REGULAR) and network.size * network.ways < 2**32
    if alike and scheme.states <= _KINDS:
        rates = rates * np.where(scheme.partners == NOBODY, 1, network.ceilings[0, 0])
        pace, floors, outcomes = _folded(scheme, rates)
        if mobility.any():
            states = np.indices((_KINDS, _KINDS), np.int8)
            swapped = np.tile(states[::-1].ravel(), (len(rates), 1))
            floors, outcomes = np.c_[floors, pace], np.c_[outcomes, swapped]
            pace = pace + mobility
        # No draw reaches the cuts that fill up the last group.
        filling = [(0, 0), (0, -floors.shape[1] % _CUTS_AT_ONCE)]
        cuts = np.pad(floors / np.where(pace, pace, 1)[:, None], filling, constant_values=1)
    else:
        pace, cuts = np.zeros(len(rates)), np.zeros((len(rates), 0))
        outcomes = cuts.astype(np.int8)
    batch = (aligned_zeros(_BATCH, kind) for kind in (np.float64, np.uint32, np.uint32, np.uint32))
    return Table(pace, cuts, outcomes, *batch)


def _folded(scheme: Scheme, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    states = np.arange(_KINDS, dtype=np.int8)
    order = np.argsort(scheme.partners != NOBODY, kind="stable")
    met = (scheme.partners[:, None] == states) | (scheme.partners[:, None] == NOBODY)
    ends, lengths = np.zeros_like(rates), np.zeros((len(rates), _KINDS))
    reach = np.zeros((len(rates), _KINDS, _KINDS))  # of a state's reactions, beside another state
    for r, source in zip(order, scheme.sources[order], strict=True):
        ends[:, r] = lengths[:, source] = lengths[:, source] + rates[:, r]
        reach[:, source, met[r]] = ends[:, [r]]
    whole = (reach + reach.swapaxes(1, 2)).max(axis=(1, 2))[:, None]
    mirrored = whole - ends
    floors = np.sort(np.pad(np.minimum(ends, mirrored), [(0, 0), (1, 0)]))

    before = np.tile(states[:, None], (*floors.shape, 1, _KINDS))
    near, far = before.copy(), before.copy()  # each by its own state, then the other end's
    for r, source in zip(order[::-1], scheme.sources[order[::-1]], strict=True):
        after = np.where(met[r], scheme.targets[r], source)
        near[floors < ends[:, [r]], source] = far[floors >= mirrored[:, [r]], source] = after
    # Rounding can let the two ends overlap by a hair.
    far = np.where(near == before, far.swapaxes(2, 3), states)
    return whole[:, 0] / 2, floors[:, 1:], np.stack([near, far], axis=2).reshape(len(rates), -1)


@routine
def sweep(
    network: Network, table: Table, setting: int, states: np.ndarray, steps: int, words: np.ndarray
) -> None:
    """Make `steps` attempts on `states`. Only the look-ups are not vector instructions."""
    nodes, others, rows, outcomes = table.nodes, table.others, table.rows, table.outcomes[setting]
    for taken in range(0, steps, _BATCH):
        count = min(_BATCH, steps - taken)
        fill_uniform(words, table.draws, count)
        _split_draws(table, table.cuts[setting], network.size * network.ways, count)
        if network.layout == LATTICE:
            _ends_on_lattice(table, network.side, count)
        else:
            for k in range(count):
                nodes[k] = np.floor((others[k] + 0.5) / network.ways)
            for k in range(count):
                others[k] = network.heads[others[k]]
        for k in range(count):
            node, other = nodes[k], others[k]
            entry = index(rows[k]) + index(states[node] * _KINDS + states[other])
            states[node], states[other] = outcomes[entry], outcomes[entry + index(_PAIRS)]


@inner
def _split_draws(table: Table, cuts: np.ndarray, edges: int, count: int) -> None:
    """Each draw picks an edge, whose number goes to `others`, and what is left of it a level."""
    for k in range(count):
        table.rows[k] = 0
    for first in range(0, len(cuts), _CUTS_AT_ONCE):
        group = cuts[first], cuts[first + 1], cuts[first + 2], cuts[first + 3]
        for k in range(count):
            edge = np.floor(table.draws[k] * edges)
            rest = table.draws[k] * edges - edge
            passed = 0.0  # as wide as `rest`, so that vectors of the two need no repacking
            for j in range(_CUTS_AT_ONCE):
                passed = (j + 1.0) * 2 * _PAIRS if rest >= group[j] else passed
            table.others[k] = np.uint32(edge)
            table.rows[k] += np.int32(passed)


@inner
def _ends_on_lattice(table: Table, side: int, count: int) -> None:
    """Turn the number of each edge into those of its two nodes."""
    nodes, others = table.nodes, table.others
    # In 32 bits, of which a vector holds twice as many.
    word, width, size = np.uint32, np.uint32(side), np.uint32(side * side)
    inverse = word(2**32 // side)
    for k in range(count):
        node, way = word(others[k] >> 2), word(others[k] & 3)
        column = word(node - word(index(node) * inverse >> index(32)) * width)
        column = word(min(column, word(column - width)))
        place, ring, stride = (node, size, width) if way & 1 else (column, width, word(1))
        moved = word(place + (stride if way & 2 else word(ring - stride)))
        nodes[k], others[k] = node, word(node - place + min(moved, word(moved - ring)))
