"""What the moves say about the states, whatever the rates: carriers, and groups."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from epilib.model.moves import Move

#: The old and the new state of a node.
Arrows = Sequence[tuple[str, str]]


class Carriers(NamedTuple):
    """The states that carry the disease, and those for which the model's author may disagree."""

    states: set[str]
    ambiguous: set[str]


def carriers_of(
    infected: Collection[str], live: Sequence[Move], written: Sequence[Move], first_state: str
) -> Carriers:
    """The states from which the disease can come back when no infected node is left.

    Imported cases do not count: those that arise from susceptible nodes that never caught the
    disease. Only `live` moves occur, but where all infection is switched off, the `written` ones
    still say who is susceptible. The `first_state` has a say only in what is called ambiguous.
    """
    live, written = single_changes(live), single_changes(written)
    for moves in live, written:
        transmitting = _transmitting(infected, moves)
        if infections := _infections(transmitting, moves):
            break
    else:
        return Carriers(set(infected), set())
    everywhere = arrows_of(live)
    unaided = arrows_of(move for move in live if transmitting.isdisjoint(move._partners))
    returning = reachable(transmitting, reverse(unaided))
    susceptible = _susceptible(infections, unaided, transmitting)

    # Some susceptible nodes may fall ill only by contact. Any state that they go on to, and that
    # falls ill by itself, has the disease from that contact: this is relapse, and no import.
    never_imported = {old for old, _ in infections} - returning
    relapsing = returning & reachable(never_imported, [*infections, *everywhere])
    exposed = reachable({new for _, new in infections}, unaided, susceptible | transmitting)

    def healthy_from(starts: Iterable[str]) -> set[str]:
        return reachable(starts, unaided, exposed | transmitting)

    healthy = healthy_from(susceptible - relapsing) - relapsing
    carriers = reachable(transmitting, reverse(unaided), healthy)

    # Relapse and import look alike in a susceptible state that others reach only by infection.
    # An author who starts the nodes there means import, and one who does not may mean relapse.
    ambiguous = set()
    for state in susceptible:
        others = susceptible - {state}
        falls_ill = reachable([state], unaided, others) & transmitting
        follows_infection = any(
            state in reachable([other], everywhere) - healthy_from([other]) for other in others
        )
        starts_there = state in healthy_from([first_state])
        if falls_ill and follows_infection and starts_there == (state in carriers):
            ambiguous.add(state)
    return Carriers(carriers, ambiguous)


def _transmitting(infected: Collection[str], moves: Sequence[Move]) -> set[str]:
    """The infected states, and any other that catches the disease and passes it on, as a vector."""
    contacts = arrows_of(move for move in moves if move._partners)
    caught = {new for old, new in contacts if old not in infected}
    healthy = occupied({old for old, _ in contacts} - caught, moves, barred=infected)
    not_imports = [move for move in moves if not healthy.issuperset(move.before)]
    partners = {state for move in moves for state in move._partners}
    candidates = partners & reachable({*infected, *caught}, arrows_of(moves), healthy)
    passing_on = (x for x in candidates if occupied({*healthy, x}, not_imports) & set(infected))
    transmitting = {*infected, *passing_on}
    # Where contacts lead in a circle, even the susceptible may seem to pass the disease on.
    return transmitting if _infections(transmitting, moves) else set(infected)


def _infections(transmitting: set[str], moves: Sequence[Move]) -> Arrows:
    """The changes of healthy nodes that meet the disease, or get it from any other contact."""
    return [
        (old, new)
        for move in moves
        for old, new in move._changes
        if move._partners and old not in transmitting and transmitting & {new, *move._partners}
    ]


def _susceptible(infections: Arrows, unaided: Arrows, infected: set[str]) -> set[str]:
    """The states at which a series of contacts begins."""
    susceptible = set()
    for state, _ in infections:
        cycle = reachable([state], reverse(infections))
        if cycle <= reachable([state], infections):
            # Where contacts lead in a circle, a state that falls ill by itself is the latent one.
            latent = {x for x in cycle if reachable([x], unaided, cycle - {x}) & infected}
            susceptible |= cycle - latent or cycle
    return susceptible


def groups_of(states: Sequence[str], reactions: Sequence[Move]) -> list[frozenset[str]]:
    """Sets of states that no node ever leaves or joins, such as hosts and vectors."""
    arrows = arrows_of(reactions)
    either_way = [*arrows, *reverse(arrows)]
    return list(dict.fromkeys(frozenset(reachable([state], either_way)) for state in states))


def meeting_groups(states: Sequence[str], reactions: Sequence[Move]) -> list[frozenset[str]]:
    """The groups that take part in contacts. If there are several, their sizes matter."""
    contacts = [move for move in reactions if move._partners and not move._is_swap]
    meeting = {state for move in contacts for state in move.before}
    return [group for group in groups_of(states, reactions) if group & meeting]


def single_changes(moves: Iterable[Move]) -> list[Move]:
    """A move for each node that changes, with the others as partners that stay as they are."""
    singles = []
    for move in moves:
        for old, new in move._changes:
            others = list(move.before)
            others.remove(old)
            singles.append(replace(move, before=(old, *others), after=(new, *others)))
    return singles


def arrows_of(moves: Iterable[Move]) -> Arrows:
    """Every change of state that these moves make. A swap only moves individuals about."""
    return [change for move in moves if not move._is_swap for change in move._changes]


def reverse(arrows: Arrows) -> Arrows:
    return [(head, tail) for tail, head in arrows]


def reachable(starts: Iterable[str], arrows: Arrows, barred: Collection[str] = ()) -> set[str]:
    """Where the arrows lead from `starts`, never entering a `barred` state."""
    reached = set(starts).difference(barred)
    while more := {head for tail, head in arrows if tail in reached}.difference(reached, barred):
        reached |= more
    return reached


def occupied(
    starts: Iterable[str], moves: Sequence[Move], barred: Collection[str] = ()
) -> set[str]:
    """As `reachable`, but a move occurs only once all who take part in it are present."""
    present = set(starts).difference(barred)
    while True:
        possible = arrows_of(move for move in moves if present.issuperset(move.before))
        if (reached := reachable(present, possible, barred)) == present:
            return present
        present = reached


def is_recurrent(state: str, outward: Arrows, back: Arrows) -> bool:
    """Whether the arrows `back` return to a state from wherever those `outward` take its nodes."""
    return reachable([state], outward) <= reachable([state], reverse(back))
