"""The rate equations of a model's moves among classes of nodes, and their form for a rare disease.

Throughout, `x` holds the density of each state (a row) within each class (a column), and `rates`
has one number for each move.
"""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epilib.model import Model
from epilib.model.moves import Move
from epilib.theory.networks.classes import Classes
from epilib.theory.networks.matrices import Matrix, largest_eigenvalue

# A carrier that never recovers is given this share of the fastest rate, since we divide by it.
_LEAST_LOSS = 1e-30


class Change(NamedTuple):
    """What a move does to one of its nodes, which is at `place` in it. States are rows of `x`."""

    number: int  # of the move
    move: Move
    place: int
    old: int
    new: int
    others: tuple[int, ...]


class NetworkEquations:
    """Each node changes as if its neighbours were independent of it, and of each other."""

    def __init__(self, model: Model, classes: Classes) -> None:
        self.model, self.classes = model, classes
        self._changes = list(_changes(model))
        self._matrices: dict[tuple[str | None, int], Matrix] = {}

    def change(self, x: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The time derivative of `x`, which may have a third axis for many trials at once."""
        total = np.zeros_like(x)
        exposures = {}  # moves with the same partners share a product, which is the main cost
        for each in self._changes:
            if rates[each.number]:
                if (key := (each.move.contact, each.place, each.others)) not in exposures:
                    exposures[key] = self._exposure(each, x)
                flux = rates[each.number] * x[each.old] * exposures[key]
                total[each.old] -= flux
                total[each.new] += flux
        return total

    def slowest_exit(self, rates: np.ndarray) -> float:
        """The rate at which a typical node can leave the state that holds it for longest."""
        exits = np.zeros(len(self.model.states))
        for each in self._changes:
            neighbours = self.classes.mean_degree if each.move.contact == "edge" else 1
            exits[each.old] += rates[each.number] * neighbours
        return float(exits[exits > 0].min()) if exits.any() else 1.0

    def _contacts(self, change: Change) -> Matrix:
        if (key := (change.move.contact, change.place)) not in self._matrices:
            matrix = self.classes.contacts(change.move.contact)
            self._matrices[key] = self.classes.reversed(matrix) if change.place else matrix
        return self._matrices[key]

    def _exposure(self, change: Change, x: np.ndarray) -> np.ndarray:
        """What multiplies the move's rate, for a node of each class."""
        if not change.others:
            return np.ones_like(x[0])
        contacts = self._contacts(change)
        if len(change.others) == 1:
            return contacts @ x[change.others[0]]
        assert self.classes.two_picks
        first, same = self.classes.two_picks
        picks = _orders(change.others)
        return np.sum(
            [(first @ x[y]) * (contacts @ x[z]) - same @ (x[y] * x[z]) for y, z in picks], 0
        )

    def _response(self, change: Change, x: np.ndarray, partner: int) -> Matrix:
        """The derivative of the exposure with respect to one partner, which takes part once."""
        contacts = self._contacts(change)
        if len(change.others) == 1:
            return contacts
        assert self.classes.two_picks
        first, same = self.classes.two_picks
        (other,) = (x[state] for state in change.others if state != partner)
        picked_first, picked_second = first.scaled(contacts @ other), contacts.scaled(first @ other)
        return Matrix.sum([picked_first, picked_second, same.scaled(-2.0, other)])

    def multiplication(
        self, healthy: np.ndarray, rates: np.ndarray, names: Collection[str]
    ) -> float:
        """The factor by which rare carriers multiply from one stage to the next.

        Their equations are linear: gains, less a loss in proportion to each density. The factor is
        the largest eigenvalue of the gains over the losses, and exceeds 1 just when they grow.
        Unlike the growth rate, it is as easily found where the rates are very unequal.
        """
        carriers = [self.model.states.index(name) for name in names]
        linear = [
            each
            for each in self._changes
            if rates[each.number] and _is_linear(each, carriers, healthy)
        ]
        if not linear:
            return 0.0
        # If the graph enters only as a factor of infection, its eigenvalue is all that matters.
        if not np.ptp(healthy, axis=1).any() and all(_is_plain(x, carriers) for x in linear):
            return self._leading_mode._multiplication(healthy[:, :1], rates, carriers, linear)
        return self._multiplication(healthy, rates, carriers, linear)

    @cached_property
    def _leading_mode(self) -> "NetworkEquations":
        mode = NetworkEquations(self.model, self.classes.leading_mode(self.model.contact))
        mode._matrices[self.model.contact, 0] = mode.classes.adjacency  # it has the rule in it
        return mode

    def _multiplication(
        self, healthy: np.ndarray, rates: np.ndarray, carriers: list[int], linear: list[Change]
    ) -> float:
        count, losses = len(carriers), np.zeros_like(healthy)
        gains = [Matrix.diagonal(np.zeros(count * len(self.classes)))]
        for each in linear:
            rate = rates[each.number]
            (carrier,) = (state for state in (each.old, *each.others) if state in carriers)
            if each.old == carrier:
                leaving = rate * self._exposure(each, healthy)
                losses[carrier] += leaving
                gain = Matrix.diagonal(leaving)
            else:
                gain = self._response(each, healthy, carrier).scaled(rate * healthy[each.old])
            if each.new in carriers:
                row, column = carriers.index(each.new), carriers.index(carrier)
                gains.append(gain.as_block(row, column, count))
        loss = np.maximum(losses[carriers].ravel(), _LEAST_LOSS * rates.max())
        return largest_eigenvalue(Matrix.sum(gains).scaled(1 / loss))


def _changes(model: Model) -> Iterator[Change]:
    for number, move in enumerate(model._moves):
        before, after = ([*map(model.states.index, side)] for side in (move.before, move.after))
        for place, (old, new) in enumerate(zip(before, after, strict=True)):
            if old != new:
                yield Change(number, move, place, old, new, (*before[:place], *before[place + 1 :]))


def _orders(partners: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(dict.fromkeys([partners, partners[::-1]]))


def _is_linear(change: Change, carriers: list[int], healthy: np.ndarray) -> bool:
    """Whether it changes the carriers, and needs one of them and no other absent state."""
    absent = [x for x in (change.old, *change.others) if not healthy[x].any()]
    matters = change.old in carriers or change.new in carriers
    return matters and len(absent) == 1 and absent[0] in carriers


def _is_plain(change: Change, carriers: list[int]) -> bool:
    """Whether it is spontaneous, or the infection of a healthy node by one partner."""
    is_infection = change.old not in carriers and change.place == 0 and len(change.others) == 1
    return not change.others or (is_infection and not change.move._is_swap)
