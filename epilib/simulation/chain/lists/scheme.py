"""The moves that this accelerator knows, in the form in which it reads them."""

from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.job import NOBODY, MoveTable


class Scheme(NamedTuple):
    """Reactions in which one node changes, by itself or beside a partner that does not."""

    sources: np.ndarray
    targets: np.ndarray
    partners: np.ndarray  # NOBODY for a spontaneous one
    states: int


def suits(moves: MoveTable) -> bool:
    """Whether all swaps have one rate, and the other moves fit a `Scheme`."""
    one_changes = (moves.before[:, 1] == moves.after[:, 1]) & (moves.before[:, 2] == NOBODY)
    return moves.swaps_alike and bool((one_changes | moves.is_swap).all())


def scheme_of(moves: MoveTable) -> Scheme:
    before, after = moves.before[~moves.is_swap].T.copy(), moves.after[~moves.is_swap].T.copy()
    return Scheme(before[0], after[0], before[1], moves.states)
