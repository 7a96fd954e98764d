"""A model's moves at one setting of its rates, laid out so that only *active* nodes need attention.

Nodes that a run has not touched are in the *background*, a set of states that do nothing to each
other. A move of two nodes is begun by the one that acts, unless that is of the background; then it
is begun by the one that is acted on. On a lattice so is a contact with a *short-lived* state, whose
few nodes need fewer attempts than the many cases would. A move of three is one of two, after which
the node that is to change looks for its second partner. A node is active if it carries the disease,
begins such moves, or may come to by itself. Any other node changes only spontaneously, unnoticed,
so it is brought up to date when a neighbour looks at it.

A node's *code* is its state's number plus one. Code 0 is an untouched node.
"""

from collections import defaultdict
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from epilib.simulation.chain.job import CARRIES, INFECTED, NOBODY, MoveTable
from epilib.simulation.chain.network import LATTICE, Layer, Network

# The channels through which an active node begins a move. All but the first pick a neighbour.
OWN, CONTACT_OUT, CONTACT_IN, SWAP_OUT, SWAP_IN = range(5)
CHANNELS = 5
PASSIVE = -1  # in place of a slot
UNCHANGED = -1  # in place of a code

STATE = np.dtype(
    [
        ("own", "f8"),  # the total rate of its spontaneous moves
        ("slot", "i8"),  # its number among the active states, or PASSIVE
        ("carries", "i8"),
        ("infected", "i8"),
        ("in_background", "i8"),
    ]
)
OUTCOME = np.dtype(
    [
        ("total", "f8"),  # the rate of this outcome and of those that follow it in its row
        ("mine", "i1"),  # the new code of the node that began the move
        ("theirs", "i1"),  # and of its neighbour
        ("second_partner", "i2"),  # the code that it must have, or 0 if the move has none
        ("move", "i4"),
    ]
)
# The active nodes of one state and one group of the network form a list.
LIST = np.dtype(
    [
        ("begin", "i8"),  # where its members begin
        ("code", "i8"),
        ("bound", "f8"),  # a member's rate of attempts
        ("per_bound", "f8"),
    ]
)


_Rows = dict[tuple[int, int, int], list[tuple[Any, ...]]]  # of OUTCOME, each with its own rate


class Dynamics(NamedTuple):
    states: np.ndarray  # by code
    outcomes: np.ndarray  # by channel, the active node's code, its neighbour's code, and outcome
    lists: np.ndarray
    floors: np.ndarray  # by list and channel: where the channel's part of the bound begins
    scales: np.ndarray  # by list and channel: one over the group's ceiling
    background: np.ndarray  # by code: the cumulative chance of an untouched node's state
    resting: int  # the code of all untouched nodes, or 0 if it must be drawn
    tracking: bool  # whether a neighbour can change an active node, which must then be looked up
    lazy: bool  # whether a passive node can change by itself
    mobile: bool
    blind_swaps: bool  # whether an untouched node can move without its state being drawn
    has_triples: bool


class _Beginning(NamedTuple):
    """One way in which a move comes about. The last three fields are columns of the table."""

    move: int
    channel: int
    beginner: int
    neighbour: int
    second_partner: int


def layers_for(moves: MoveTable, contact: str, backgrounds: np.ndarray) -> list[Layer]:
    """The network's layer for each channel after OWN, as far as they are used.

    `backgrounds` says of each state whether it is ever in the background.
    """
    layers = [Layer(contact), Layer(contact, True), Layer("sender"), Layer("sender", True)]
    looks_inward = (moves.before[:, 2] != NOBODY).any() or any(
        each.channel == CONTACT_IN for each in _beginnings(moves, backgrounds)
    )
    return layers[: SWAP_IN if moves.is_swap.any() else CONTACT_IN if looks_inward else CONTACT_OUT]


def _short_lived(
    moves: MoveTable, rates: np.ndarray, roles: np.ndarray, in_background: np.ndarray
) -> list[int]:
    """The healthy states outside the background that end by themselves sooner than any carrier."""
    spontaneous, carries = moves.before[:, 1] == NOBODY, roles & CARRIES > 0
    leaving = np.bincount(moves.before[spontaneous, 0], rates[spontaneous], moves.states)
    ends_sooner = leaving > leaving[carries].max(initial=0)
    return np.flatnonzero(~carries & ~in_background & ends_sooner).tolist()


def _beginnings(
    moves: MoveTable, in_background: np.ndarray, short_lived: Container[int] = ()
) -> Iterator[_Beginning]:
    for move, states in enumerate(moves.before):
        outward, inward = (SWAP_OUT, SWAP_IN) if moves.is_swap[move] else (CONTACT_OUT, CONTACT_IN)
        if states[1] == NOBODY:
            yield _Beginning(move, OWN, 0, 1, 2)
            continue
        either_order = states[2] not in (NOBODY, states[1])
        for first, second in [(1, 2), (2, 1)][: 1 + either_order]:
            if either_order and in_background[states[[0, first]]].all():
                first, second = second, first  # see `needs_equal_weights`
            is_pair_contact = states[2] == NOBODY and not moves.is_swap[move]
            if in_background[states[first]] or (is_pair_contact and states[0] in short_lived):
                yield _Beginning(move, inward, 0, first, second)
            else:
                yield _Beginning(move, outward, first, 0, second)


def needs_equal_weights(moves: MoveTable, rates: np.ndarray, in_background: np.ndarray) -> bool:
    """Whether some move has only one of its two partners outside the background.

    That partner must then begin it, also where the node would have picked it second. The two orders
    are equally likely only if the node's edges have equal weights.
    """
    triples = in_background[moves.before[(moves.before[:, 2] != NOBODY) & (rates > 0)]]
    return bool((triples[:, 0] & (triples[:, 1] != triples[:, 2])).any())


def mobility_by_state(moves: MoveTable, rates: np.ndarray) -> np.ndarray:
    mobility = np.zeros(moves.states)
    mobility[moves.before[moves.is_swap, 1]] = rates[moves.is_swap]
    return mobility


def active_states(
    moves: MoveTable,
    rates: np.ndarray,
    roles: np.ndarray,
    in_background: np.ndarray,
    short_lived: Container[int] = (),
) -> np.ndarray:
    """Which states are active, swaps aside. If a background state is, nothing is ever at rest."""
    active = roles & CARRIES > 0
    for move, channel, beginner, *_ in _beginnings(moves, in_background, short_lived):
        if rates[move] and channel in (CONTACT_OUT, CONTACT_IN):
            active[moves.before[move, beginner]] = True
    spontaneous = (moves.before[:, 1] == NOBODY) & (rates > 0)
    old, new = moves.before[spontaneous, 0], moves.after[spontaneous, 0]
    while (leads_there := active[new] & ~active[old]).any():
        active[old[leads_there]] = True
    return active


def dynamics_of(
    moves: MoveTable,
    rates: np.ndarray,
    roles: np.ndarray,
    network: Network,
    background: np.ndarray,
    *,
    lazy: bool = True,
) -> Dynamics:
    """`background` holds the chance of each state; all zero if every node is to be placed.

    Unless `lazy` is set, every node outside the background is active, and so can be counted.
    """
    in_background, mobile = background > 0, bool(rates[moves.is_swap].any())
    resting = int(background.argmax()) + 1 if in_background.sum() == 1 else 0
    short_lived = _short_lived(moves, rates, roles, in_background)
    if network.layout != LATTICE or mobile or not (lazy and resting):
        short_lived = []
    if lazy and not mobile and in_background.any():
        active = active_states(moves, rates, roles, in_background, short_lived)
    else:
        active = np.arange(moves.states) != resting - 1
    mobility = mobility_by_state(moves, rates)
    is_mixed = in_background.sum() > 1
    # Untouched nodes are alike in law, and stay so if they all move at one rate.
    blind_swaps = bool(mobile and is_mixed and not np.ptp(mobility[in_background]))
    rows = _rows(moves, rates, in_background, short_lived)
    for code in range(1, moves.states + 1) if blind_swaps else ():
        for channel, rate in (SWAP_OUT, mobility[code - 1]), (SWAP_IN, mobility[in_background][0]):
            rows[channel, code, 0] = [(rate, 0, code, 0, 0)]
    outcomes = _outcomes(rows, moves.states, resting)

    highest = outcomes["total"][..., 0].max(axis=2)  # by channel and code
    states = np.zeros(moves.states + 1, STATE)
    states["own"] = highest[OWN]
    states["slot"] = [PASSIVE, *np.where(active, active.cumsum() - 1, PASSIVE)]
    states["carries"][1:], states["infected"][1:] = roles & CARRIES > 0, roles & INFECTED > 0
    states["in_background"][1:] = in_background
    is_active = states["slot"] != PASSIVE
    changes_neighbour = (outcomes["theirs"] != UNCHANGED) & (outcomes["total"] > 0)
    return Dynamics(
        states,
        outcomes,
        *_lists(np.flatnonzero(is_active), highest, network),
        background=np.append(0, background).cumsum() / (background.sum() or 1),
        resting=resting,
        tracking=bool(changes_neighbour[:, :, is_active].any()),
        lazy=bool(states["own"][~is_active].any()),
        mobile=mobile,
        blind_swaps=blind_swaps,
        has_triples=bool(rates[moves.before[:, 2] != NOBODY].any()),
    )


def _rows(
    moves: MoveTable, rates: np.ndarray, in_background: np.ndarray, short_lived: Container[int]
) -> _Rows:
    codes = moves.before + 1
    new_codes = np.where(moves.after == moves.before, UNCHANGED, moves.after + 1)
    beginnings = list(_beginnings(moves, in_background, short_lived))
    if in_background.sum() > 1:
        # An untouched node begins nothing, so a touched one of the background moves by itself.
        moved_by_background = moves.is_swap & in_background[moves.before[:, 1]]
        beginnings += [
            _Beginning(k, SWAP_OUT, 1, 0, 2) for k in np.flatnonzero(moved_by_background).tolist()
        ]
    rows: _Rows = defaultdict(list)
    for move, channel, mine, theirs, third in beginnings:
        ends = new_codes[move, mine], new_codes[move, theirs]
        outcome = rates[move], *ends, codes[move, third], move
        rows[channel, codes[move, mine], codes[move, theirs]].append(outcome)
    return rows


def _outcomes(rows: _Rows, states: int, resting: int) -> np.ndarray:
    """The table has the same shape at all rates. Each row ends with an outcome of no rate."""
    shape = CHANNELS, states + 1, states + 1, max(map(len, rows.values())) + 1
    outcomes = np.zeros(shape, OUTCOME)
    for row, listed in rows.items():
        outcomes[row][: len(listed)] = listed
    outcomes["total"] = outcomes["total"][..., ::-1].cumsum(axis=-1)[..., ::-1]
    if resting:
        outcomes[CONTACT_OUT:, :, 0] = outcomes[CONTACT_OUT:, :, resting]
    return outcomes


def _lists(
    codes: np.ndarray, highest: np.ndarray, network: Network
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    groups = len(network.group_sizes)
    lists = np.zeros(len(codes) * groups, LIST)
    room = np.tile(network.group_sizes, len(codes))
    lists["begin"], lists["code"] = room.cumsum() - room, codes.repeat(groups)
    ceilings = np.ones((len(lists), CHANNELS))
    ceilings[:, 1 : len(network.ceilings) + 1] = np.tile(network.ceilings, len(codes)).T
    if network.layout == LATTICE:  # a node has as many ways in as out
        ceilings[:, CONTACT_IN] = ceilings[:, CONTACT_OUT]
    ends = (highest.T[lists["code"]] * ceilings).cumsum(axis=1)
    lists["bound"] = ends[:, -1]
    with np.errstate(divide="ignore"):
        lists["per_bound"], scales = 1 / lists["bound"], 1 / ceilings
    return lists, np.pad(ends[:, :-1], [(0, 0), (1, 0)]), scales
