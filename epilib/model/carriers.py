"""What the reactions say about the states, whatever the rates: carriers, and groups."""

from collections.abc import Collection, Iterable, Sequence

from epilib.model.moves import Move

Arrows = Sequence[tuple[str, str]]


def carriers_of(
    infected: Collection[str], live: Sequence[Move], written: Sequence[Move]
) -> set[str]:
    """The infected states, and those that lead to them with no new contact.

    A state is no carrier if the susceptible reach it without catching anything: a case that comes
    from there is imported. Only `live` reactions move nodes, but where all infection is switched
    off, the `written` ones still say who is susceptible.
    """
    contacts = [r for r in live if r.partner in infected and r.source not in infected]
    contacts = contacts or [
        r for r in written if r.partner in infected and r.source not in infected
    ]
    contacts = contacts or [r for r in written if r.partner and r.source not in infected]
    if not contacts:
        return set(infected)
    transmitting = {*infected, *(r.partner for r in contacts)}
    unaided = [(r.source, r.target) for r in live if r.partner not in transmitting]
    susceptible = _susceptible([(r.source, r.target) for r in contacts], unaided, infected)
    exposed = reachable({r.target for r in contacts}, unaided, {*susceptible, *infected})
    healthy = reachable(susceptible, unaided, {*exposed, *infected})
    return reachable(infected, _reversed(unaided), healthy)


def _susceptible(infections: Arrows, unaided: Arrows, infected: Collection[str]) -> set[str]:
    """The states at which a series of contacts begins."""
    susceptible = set()
    for source, _ in infections:
        cycle = reachable([source], _reversed(infections))
        if cycle <= reachable([source], infections):
            # Where contacts lead in a circle, a state that falls ill by itself is the latent one.
            latent = {x for x in cycle if reachable([x], unaided, cycle - {x}) & set(infected)}
            susceptible |= cycle - latent or cycle
    return susceptible


def groups_of(states: Sequence[str], reactions: Sequence[Move]) -> list[frozenset[str]]:
    """Sets of states that no node ever leaves or joins, such as hosts and vectors."""
    arrows = [(r.source, r.target) for r in reactions]
    either_way = [*arrows, *_reversed(arrows)]
    return list(dict.fromkeys(frozenset(reachable([state], either_way)) for state in states))


def meeting_groups(states: Sequence[str], reactions: Sequence[Move]) -> list[frozenset[str]]:
    """The groups that take part in contacts. If there are several, their sizes matter."""
    meeting = {state for r in reactions if r.partner for state in (r.source, r.partner)}
    return [group for group in groups_of(states, reactions) if group & meeting]


def reachable(starts: Iterable[str], arrows: Arrows, barred: Collection[str] = ()) -> set[str]:
    """Where the arrows lead from `starts`, never entering a `barred` state."""
    reached = set(starts).difference(barred)
    while more := {head for tail, head in arrows if tail in reached}.difference(reached, barred):
        reached |= more
    return reached


def _reversed(arrows: Arrows) -> Arrows:
    return [(head, tail) for tail, head in arrows]
