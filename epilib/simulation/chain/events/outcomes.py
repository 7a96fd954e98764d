"""A model's moves at one setting of its rates, laid out so that only *active* nodes need attention.

Nodes that a run has not touched are in the *background*, a set of states that do nothing to each
other. A move of two nodes is begun by the one that acts, unless that is of the background; then it
is begun by the one that is acted on. A node is active if it carries the disease, begins such moves,
or may come to by itself. Any other node changes only spontaneously, unnoticed, so it is brought up
to date when a neighbour looks at it.

A node's *code* is its state's number plus one. Code 0 is an untouched node.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.job import CARRIES, INFECTED, NOBODY, MoveTable
from epilib.simulation.chain.network import Layer, Network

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
    ]
)
OUTCOME = np.dtype(
    [
        ("total", "f8"),  # the rate of this outcome and of those that follow it in its row
        ("mine", "i4"),  # the new code of the node that began the move
        ("theirs", "i4"),  # and of its neighbour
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


def layers_for(moves: MoveTable, contact: str, backgrounds: np.ndarray) -> list[Layer]:
    """The network's layer for each channel after OWN, as far as they are used.

    `backgrounds` says of each state whether it is ever in the background.
    """
    layers = [Layer(contact), Layer(contact, True), Layer("sender"), Layer("sender", True)]
    used = [channel for _, channel, *_ in _beginners(moves, backgrounds)]
    return layers[: SWAP_IN if moves.is_swap.any() else max(CONTACT_OUT, *used)]


def _beginners(moves: MoveTable, in_background: np.ndarray) -> Iterator[tuple[int, int, int, int]]:
    """Each move's number, its channel, and the columns of its beginner and of the other node."""
    for move, (_, actor) in enumerate(moves.before):
        if actor == NOBODY:
            yield move, OWN, 0, 1
        elif in_background[actor]:
            yield move, SWAP_IN if moves.is_swap[move] else CONTACT_IN, 0, 1
        else:
            yield move, SWAP_OUT if moves.is_swap[move] else CONTACT_OUT, 1, 0


def active_states(
    moves: MoveTable, rates: np.ndarray, roles: np.ndarray, in_background: np.ndarray
) -> np.ndarray:
    """Which states are active, swaps aside. If a background state is, nothing is ever at rest."""
    active = roles & CARRIES > 0
    for move, channel, mine, _ in _beginners(moves, in_background):
        if rates[move] and channel in (CONTACT_OUT, CONTACT_IN):
            active[moves.before[move, mine]] = True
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
    if lazy and not mobile and in_background.any():
        active = active_states(moves, rates, roles, in_background)
    else:
        active = np.arange(moves.states) != resting - 1
    outcomes = _outcomes(moves, rates, in_background, resting)

    highest = outcomes["total"][..., 0].max(axis=2)  # by channel and code
    states = np.zeros(moves.states + 1, STATE)
    states["own"] = highest[OWN]
    states["slot"] = [PASSIVE, *np.where(active, active.cumsum() - 1, PASSIVE)]
    states["carries"][1:], states["infected"][1:] = roles & CARRIES > 0, roles & INFECTED > 0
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
    )


def _outcomes(
    moves: MoveTable, rates: np.ndarray, in_background: np.ndarray, resting: int
) -> np.ndarray:
    """The table has the same shape at all rates. Each row ends with an outcome of no rate."""
    codes = moves.before + 1
    new_codes = np.where(moves.after == moves.before, UNCHANGED, moves.after + 1)
    rows = defaultdict(list)
    for move, channel, mine, theirs in _beginners(moves, in_background):
        outcome = rates[move], new_codes[move, mine], new_codes[move, theirs]
        rows[channel, codes[move, mine], codes[move, theirs]].append(outcome)
        if moves.is_swap[move] and not resting and in_background.any():
            # Untouched nodes are alike in law, so one can move without its state being drawn.
            mover = codes[move, 1]
            rows[SWAP_OUT, mover, 0] = rows[SWAP_IN, mover, 0] = [(rates[move], 0, mover)]

    shape = CHANNELS, moves.states + 1, moves.states + 1, max(map(len, rows.values())) + 1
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
    ends = (highest.T[lists["code"]] * ceilings).cumsum(axis=1)
    lists["bound"] = ends[:, -1]
    with np.errstate(divide="ignore"):
        lists["per_bound"], scales = 1 / lists["bound"], 1 / ceilings
    return lists, np.pad(ends[:, :-1], [(0, 0), (1, 0)]), scales
