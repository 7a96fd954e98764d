"""A model at one setting of its rates, laid out so that only *active* nodes need attention.

A node is active if it carries the disease, acts on a neighbour, or may come to by itself. Any other
node changes only spontaneously, unnoticed, so it is brought up to date when a neighbour looks.
With mobility every node that differs from the background is active.
A node's *code* is its state's number plus one; code 0 is a node of the untouched background.
"""

from typing import NamedTuple

import numpy as np

from epilib.model import Model
from epilib.model.carriers import reachable

OWN, SENT, RECEIVED = range(3)  # the channels through which an active node makes a change
PASSIVE = -1

STATE = np.dtype(
    [
        ("own", "f8"),  # the total rate of its spontaneous reactions
        ("sent", "f8"),  # the highest rate at which it changes a neighbour
        ("received", "f8"),  # the highest at which a neighbour of the background changes it
        ("slot", "i8"),  # its number among the active states, or PASSIVE
        ("carries", "i8"),
        ("infected", "i8"),
    ]
)


class Rules(NamedTuple):
    states: np.ndarray  # by code
    # By channel, the active node's code and its neighbour's: the rates of the reactions, added up
    # from the last to the first, and the code that each gives the changing node.
    totals: np.ndarray
    targets: np.ndarray
    background: np.ndarray  # by code: the cumulative chance of an untouched node's state
    resting: int  # the code of all untouched nodes, or 0 if it must be drawn
    tracking: bool  # whether a contact can change an active node, which must then be looked up
    lazy: bool  # whether a passive node can change by itself
    mobility: float


def active_states(model: Model, background: set[str]) -> set[str]:
    """If this meets the `background`, the population is never at rest."""
    contacts = [r for r in model._live if r.partner]
    acting = {r.source if r.partner in background else str(r.partner) for r in contacts}
    backwards = [(r.target, r.source) for r in model._live if not r.partner]
    return reachable([*model.carriers, *acting], backwards)


def rules_of(
    model: Model, rates: np.ndarray, mobility: float, background: dict[str, float]
) -> Rules:
    """With no `background`, every state is active."""
    active = active_states(model, set(background)) if background else set(model.states)
    code = {state: k for k, state in enumerate(model.states, start=1)}
    resting = code[next(iter(background))] if len(background) == 1 else 0
    if mobility:
        active = {state for state in model.states if code[state] != resting}
    cases: dict[tuple[int, int, int], list[tuple[float, int]]] = {}
    for reaction, rate in zip(model.reactions, rates, strict=True):
        source, partner = code[reaction.source], code.get(reaction.partner or "", 0)
        if not partner:
            row = OWN, source, 0
        elif reaction.partner in background:
            row = RECEIVED, source, partner
        else:
            row = SENT, partner, source
        if rate:
            cases.setdefault(row, []).append((rate, code[reaction.target]))

    shape = 3, len(code) + 1, len(code) + 1, max(map(len, cases.values()), default=0) + 1
    totals, targets = np.zeros(shape), np.zeros(shape, np.int8)
    for row, reactions in cases.items():
        each, ends = zip(*reactions, strict=True)
        totals[row][: len(each)], targets[row][: len(each)] = np.cumsum(each[::-1])[::-1], ends
    for table in (totals, targets) if resting else ():
        table[SENT:, :, 0] = table[SENT:, :, resting]

    states = np.zeros(len(code) + 1, STATE)
    states["own"], states["sent"], states["received"] = totals[..., 0].max(axis=2)
    is_active = np.array([False, *(state in active for state in code)])
    states["slot"] = np.where(is_active, is_active.cumsum() - 1, PASSIVE)
    states["carries"][1:] = [state in model.carriers for state in code]
    states["infected"][1:] = [state in model.infected for state in code]
    chances = np.cumsum([0, *(background.get(state, 0) for state in code)])
    tracking = bool(mobility or totals[SENT][:, is_active].any())
    lazy = bool(states["own"][~is_active].any())
    chances = chances / (chances[-1] or 1)
    return Rules(states, totals, targets, chances, resting, tracking, lazy, float(mobility))
