"""An initial condition as users give it, turned into counts of nodes."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epilib._common.checks import probability, suggestion
from epilib.model import Model
from epilib.model.carriers import meeting_groups


class Start(NamedTuple):
    """Nodes placed by name, and the number of each state to be placed at random.

    All other nodes start in the model's first state.
    """

    nodes: np.ndarray
    node_states: np.ndarray  # by run and named node; a single row serves every run
    scattered: np.ndarray

    def states_for(self, run: int) -> np.ndarray:
        return self.node_states[run % len(self.node_states)]

    def counts(self, size: int, run: int = 0) -> np.ndarray:
        counts = self.scattered + np.bincount(self.states_for(run), minlength=len(self.scattered))
        counts[0] += size - counts.sum()
        return counts

    def as_given(self, states: Sequence[str], initial: Mapping[str, Any]) -> dict[str, Any]:
        """The `initial` that this was made from, with nodes by their numbers."""
        return {
            state: self.nodes[self.node_states[0] == states.index(state)]
            if np.iterable(share)
            else float(share)
            for state, share in initial.items()
        }


def checked_start(
    forms: Sequence[Model],
    initial: Mapping[str, Any],
    size: int,
    index_of: Callable[[Any], int | None] | None = None,
) -> Start:
    """Check `initial` for `size` nodes, which are 0, 1, ... unless `index_of` looks them up.

    `forms` holds the model as it acts at each of the rates that the start is meant for.
    """
    model = forms[0]
    refuse_snapshot("initial", initial)
    if not isinstance(initial, Mapping):
        raise TypeError(f"initial must be a dict such as {{'I': 0.1}}, not {initial!r:.200}")
    fractions = np.zeros(len(model.states))
    placed: dict[int, int] = {}
    for state, share in initial.items():
        if state not in model.states:
            raise ValueError(
                f"initial names the unknown state {state!r}: {suggestion(state, model.states)}"
            )
        code = model.states.index(state)
        if isinstance(share, str) or not np.iterable(share):
            try:
                fractions[code] = probability(f"the initial fraction of {state!r}", share)
            except (TypeError, ValueError) as error:
                raise type(error)(f"{error}; to name nodes, put them in a list") from None
            continue
        for node, index in _looked_up(state, share, size, index_of):
            if placed.setdefault(index, code) != code:
                raise ValueError(
                    f"initial puts node {node!r} in both {model.states[placed[index]]!r} "
                    f"and {state!r}: name it once"
                )
    total = math.fsum(fractions) + len(placed) / size
    if total > 1 + 1e-9:
        raise ValueError(f"the initial states add up to {total:g} of the nodes: at most 1 fits")
    scattered = _apportioned(fractions * size, size - len(placed))
    for state, fraction, count in zip(model.states[1:], fractions[1:], scattered[1:], strict=True):
        if fraction and not count:
            raise ValueError(
                f"the initial fraction {fraction:g} of {state!r} rounds to none of the {size} "
                "nodes: raise it, or name a node in a list"
            )
    if len(placed) + scattered.sum() < size:
        for form in forms:
            require_room_for_the_rest(form, initial)
            require_every_group(form, initial, "with 0 if it is meant to be empty")
    scattered[0] = 0
    nodes = np.array(sorted(placed), dtype=np.int64)
    return Start(nodes, np.array([[placed[node] for node in nodes]], dtype=np.int64), scattered)


def refuse_snapshot(what: str, given: Any) -> None:
    """A Dataset is a mapping too, so its snapshot would pass for a state's name."""
    if isinstance(given, xr.Dataset) and "configuration" in given:
        raise TypeError(
            f"{what} is a snapshot, which only simulate, events and quasi_stationary go on from: "
            "give a dict of its fractions, such as {'I': snapshot['I'].item()}"
        )


def require_room_for_the_rest(model: Model, named: Collection[str]) -> None:
    if (first := model.states[0]) in named and first in model.carriers:
        raise ValueError(
            f"initial sets {first!r}, but the rest of the nodes would start in {first!r} too, as "
            "it is the model's first state: give the rest a state, or reorder the reactions"
        )


def require_one_group(model: Model, advice: str) -> None:
    if len(groups := meeting_groups(model.states, model._live)) > 1:
        listed = " and ".join(str(sorted(group)) for group in groups)
        raise ValueError(
            f"no reaction moves nodes between {listed}, so their sizes matter: {advice}"
        )


def require_every_group(model: Model, named: Collection[str], advice: str) -> None:
    """Refuse a start that forgets a group through which the disease passes, such as vectors."""
    for group in meeting_groups(model.states, model._live):
        passes = len(group) > 1 and not group.isdisjoint(model.carriers)
        if passes and group.isdisjoint([model.states[0], *named]):
            raise ValueError(
                f"no node would ever be in {sorted(group)}, as no reaction leads there from the "
                f"other states: name one of them in initial, {advice}"
            )


def _looked_up(
    state: str, nodes: Iterable[Any], size: int, index_of: Callable[[Any], int | None] | None
) -> Iterable[tuple[Any, int]]:
    if getattr(nodes, "ndim", 1) > 1 and not isinstance(nodes, np.ndarray):
        raise TypeError(f"initial gives a table for {state!r}: give one flat list of nodes")
    nodes = list(nodes)
    # True equals 1, so a mask would pass for the nodes 0 and 1.
    if any(isinstance(node, bool | np.bool_) for node in nodes) or (
        len(nodes) == size > 2
        and all(isinstance(node, numbers.Real) and node in (0, 1) for node in nodes)
    ):
        raise ValueError(
            f"initial gives a mask for {state!r}: list the nodes themselves, as np.flatnonzero does"
        )
    for node in nodes:
        if index_of:
            index = index_of(node)
        else:
            numbered = isinstance(node, int | np.integer)
            index = int(node) if numbered and 0 <= node < size else None
        if index is None:
            raise ValueError(
                f"initial puts {node!r} in {state!r}, but the graph has no such node"
                + ("" if index_of else f": its nodes are 0 to {size - 1}")
            )
        yield node, index


def _apportioned(shares: np.ndarray, room: int) -> np.ndarray:
    """Whole numbers near `shares` with the nearest total, by largest remainder."""
    counts = np.floor(shares).astype(np.int64)
    total = min(room, math.floor(shares.sum() + 0.5))
    counts[np.argsort(counts - shares, kind="stable")[: max(0, total - counts.sum())]] += 1
    counts[counts.argmax()] -= counts.sum() - total
    return counts
