"""The elementary moves of a model, and how a reaction's text is read as one.

Every theory and every engine works from a model's table of moves, and none from its text.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import permutations

import sympy as sp

from epilib.model.rates import NAME

_ARROW = re.compile(r"\s*(?:-+\s*>|→|⟶)\s*")
_TERM = re.compile(rf"(?:([0-9]{{1,3}})\s*\*?\s*)?({NAME})")
_FORMS = (
    "write 'X -> Y' for a spontaneous change, 'X + Y -> Z + Y' for a contact with Y, "
    "'X + 2Y -> Z + 2Y' for one with two partners, or 'A + B -> C + D' if both nodes change"
)
MOST_NODES = 3  # that take part in one move

States = tuple[str, ...]


@dataclass(frozen=True)
class Move:
    """One elementary move: who takes part, what each becomes, and at what rate.

    The `reactions` of a `Model` are moves. The first entry of `before` and `after` is a node that
    changes, and any other is a neighbour that acts on it. ``I -> S`` has one entry, and
    ``S + I -> 2I`` is ``(S, I) -> (I, I)``. A swap that an I begins with an S is
    ``(S, I) -> (I, S)``. Two partners may be met in either order.

    Attributes
    ----------
    before : tuple of str
        The state of each node that takes part.
    after : tuple of str
        The state that each of them is left in.
    rate : sympy.Expr
        The rate, as a formula in the model's parameters.
    contact : str or None
        How the rate is shared among the edges, as in `Model`; None if one node takes part.

    Examples
    --------
    >>> infection = ep.models.sis.reactions[0]
    >>> infection.before, infection.after, infection.rate
    (('S', 'I'), ('I', 'I'), lam)
    >>> infection.source, infection.target, infection.partner
    ('S', 'I', 'I')
    """

    before: States
    after: States
    rate: sp.Expr
    contact: str | None = None

    @property
    def source(self) -> str:
        """The state that the first node leaves."""
        return self.before[0]

    @property
    def target(self) -> str:
        """The state that the first node enters."""
        return self.after[0]

    @property
    def partner(self) -> str | None:
        """The state of the neighbour that acts on it, or None if it changes by itself."""
        return None if self._is_spontaneous else self.before[1]

    @property
    def _partners(self) -> States:
        """The states of the neighbours that take part."""
        return self.before[1:]

    @property
    def _orderings(self) -> list[States]:
        """The orders in which the node can pick its partners. Each has the move's whole rate."""
        return list(dict.fromkeys(permutations(self._partners)))

    @property
    def _is_spontaneous(self) -> bool:
        return len(self.before) == 1

    @property
    def _is_swap(self) -> bool:
        return sorted(self.before) == sorted(self.after)

    @property
    def _changes(self) -> list[tuple[str, str]]:
        """The old and the new state of each node that changes."""
        return [(old, new) for old, new in zip(self.before, self.after, strict=True) if old != new]

    def _enters(self, states: Collection[str]) -> bool:
        """Whether some node changes to one of these states."""
        return any(new in states for _, new in self._changes)

    @property
    def _net_change(self) -> Counter[str]:
        """What the move adds to the count of each state: its stoichiometry."""
        change = Counter(self.after)
        change.subtract(self.before)
        return change

    def __str__(self) -> str:
        return f"{' + '.join(self.before)} -> {' + '.join(self.after)}"


def swaps(states: Iterable[str], mobility: Mapping[str, sp.Expr]) -> tuple[Move, ...]:
    """Mobility by state as moves. The mover shares its rate among its neighbours."""
    return tuple(
        Move((other, mover), (mover, other), mobility[mover], "sender")
        for other, mover in permutations(states, 2)
        if mobility.get(mover, 0) != 0
    )


def parse_reaction(text: str) -> tuple[States, States, States]:
    """A move's `before` and `after`, and the states in the order that they are written."""
    if not isinstance(text, str):
        raise TypeError(f"a reaction is a string such as 'S + I -> I + I', not {text!r}")
    sides = _ARROW.split(text.strip())
    if len(sides) != 2:
        raise ValueError(f"reaction {text!r} needs exactly one arrow: {_FORMS}")
    before, after = (_terms(side, text) for side in sides)
    written = (*before, *after)
    if sorted(before) == sorted(after):
        raise ValueError(f"reaction {text!r} changes nothing (for swaps, give mobility=): {_FORMS}")
    if len(before) != len(after) or len(before) > MOST_NODES:
        raise ValueError(
            f"reaction {text!r} must have as many nodes on both sides, from one to three: {_FORMS}"
        )
    # A state that stands on both sides is a partner that does not change.
    partners = []
    for state in list(before):
        if state in after:
            partners.append(state)
            before.remove(state)
            after.remove(state)
    if len(before) > 1 and len(written) > 4:
        raise ValueError(
            f"reaction {text!r} changes {len(before)} of three nodes, and only one may: {_FORMS}"
        )
    return (*before, *partners), (*after, *partners), written


def _terms(side: str, text: str) -> list[str]:
    states: list[str] = []
    for term in side.split("+"):
        match = _TERM.fullmatch(term.strip())
        if not match or not int(match[1] or 1):
            raise ValueError(f"in reaction {text!r}, {term.strip()!r} is not a state: {_FORMS}")
        states += [match[2]] * int(match[1] or 1)
    return states
