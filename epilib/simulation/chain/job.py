"""What the engines are given, and what they give back."""

from typing import NamedTuple

import numpy as np

from epilib.model import Model
from epilib.model.moves import MOST_NODES
from epilib.starts.nodes import Start

NOBODY = -1  # in place of a state, where a move has no neighbour

# The roles of a state, as bits. They depend on which rates are zero.
CARRIES = 1  # it must be empty for the disease to be extinct
NEW_CASE = 2  # a node enters it to bring the disease back
CAN_FALL_ILL = 4  # its nodes are of the same group as a new case, as hosts are and vectors not
INFECTED = 8  # it counts towards the density


class MoveTable(NamedTuple):
    """A model's moves with the states as numbers: a row for each move, a column for each node."""

    before: np.ndarray
    after: np.ndarray
    is_swap: np.ndarray
    states: int
    swaps_alike: bool  # whether every state moves at the same rate, whatever the parameters


def move_table(model: Model) -> MoveTable:
    moves = model._moves
    number = {state: k for k, state in enumerate(model.states)}
    before, after = np.full((2, len(moves), MOST_NODES), NOBODY)
    for row, move in enumerate(moves):
        before[row, : len(move.before)] = [number[state] for state in move.before]
        after[row, : len(move.after)] = [number[state] for state in move.after]
    is_swap = np.array([move._is_swap for move in moves])
    swaps_alike = len({model._mobility_by_state.get(state, 0) for state in number}) == 1
    return MoveTable(before, after, is_swap, len(number), swaps_alike)


class Setting(NamedTuple):
    """One point of a sweep. Its arrays are over the stages of a trajectory, often a single one."""

    rates: np.ndarray  # then period of the schedules, and move
    roles: np.ndarray  # then state
    keys: np.ndarray  # then word: of the stage's random streams


def stacked(settings: list[Setting]) -> Setting:
    """Several settings as one, whose arrays are first over the points."""
    return Setting(*map(np.array, zip(*settings, strict=True)))


class Protocol(NamedTuple):
    """How the runs of `simulate` start, and what is observed of them."""

    start: Start
    times: np.ndarray
    reactivate: bool
    snapshots: bool
    stop_at_extinction: bool = False
    incidence: bool = False
    begins: np.ndarray = np.zeros(1)  # when each period of the schedules begins

    @property
    def is_plain(self) -> bool:
        """Whether it asks for nothing that only the general engine does."""
        return len(self.begins) == 1 and not self.incidence


class Trajectories(NamedTuple):
    densities: np.ndarray  # trajectory, stage, state, time
    extinction: np.ndarray  # trajectory, stage
    configurations: np.ndarray  # trajectory, stage, time, node
    fired: np.ndarray  # trajectory, stage, time, reaction


def blank_trajectories(
    protocol: Protocol, setting: Setting, count: int, size: int, counted: int = 0
) -> Trajectories:
    """With room to count so many of the moves."""
    (stages, states), times = setting.roles.shape, len(protocol.times)
    return Trajectories(
        np.zeros((count, stages, states, times)),
        np.full((count, stages), np.inf),
        np.zeros((count, stages, times, size if protocol.snapshots else 0), dtype=np.int8),
        np.zeros((count, stages, times, counted), dtype=np.int64),
    )
