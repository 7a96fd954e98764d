"""Which states count as infected, where a model does not say."""

from collections.abc import Sequence

from epilib.model.carriers import arrows_of, reachable
from epilib.model.moves import Move


def infectious(moves: Sequence[Move]) -> set[str]:
    """The partner of every plain contact, and those in other contacts that look like cases.

    A case leads to further cases, and does not last: some spontaneous move ends it. Where nothing
    looks like one, less is asked.
    """
    spontaneous = arrows_of(move for move in moves if move._is_spontaneous)
    transient = {old for old, _ in spontaneous}

    def reproduced(move: Move, among: Sequence[str]) -> list[str]:
        # What follows once the node is back in its old state is no longer the contact's doing.
        undone = [move.source] if len(move._changes) == 1 else []
        produced = reachable([new for _, new in move._changes], spontaneous, barred=undone)
        return [state for state in among if state in produced]

    both_change = [move for move in moves if len(move._changes) > 1]
    triples = [move for move in moves if len(move._partners) > 1]
    plain = [move for move in moves if move._partners and move not in (*both_change, *triples)]
    of_triples = {state for move in triples for state in reproduced(move, move._partners)}
    of_pairs = [reproduced(move, move.before[::-1]) for move in both_change]  # the B first
    return (
        {move._partners[0] for move in plain} | (of_triples & transient)
        or {x for states in of_pairs for x in [x for x in states if x in transient][:1]}
        or of_triples | {states[0] for states in of_pairs if states}
        or {state for move in moves for state in move._partners}
    )
