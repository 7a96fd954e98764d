"""Fractions of the nodes by state: before the disease arrives, and at the start of a course."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from epilib._common.checks import probability, suggestion
from epilib.model import Model
from epilib.model.carriers import arrows_of, groups_of, is_recurrent, reachable
from epilib.model.moves import Move
from epilib.model.rates import exact
from epilib.starts.nodes import refuse_snapshot, require_every_group, require_room_for_the_rest

Shares = dict[str, sp.Expr]

# After 2^64 times its slowest relaxation time, a chain has forgotten all that it ever will.
_SPARE_SQUARINGS = 64


def checked_shares(model: Model, what: str, given: Any) -> Shares:
    """The fractions that were given, exactly."""
    refuse_snapshot(what, given)
    if not isinstance(given, Mapping):
        raise TypeError(f"{what} must be a dict of fractions by state, not {given!r}")
    shares = {}
    for state, share in given.items():
        if state not in model.states:
            raise ValueError(
                f"{what} names the unknown state {state!r}: {suggestion(state, model.states)}"
            )
        shares[state] = exact(probability(f"the {what} fraction of {state!r}", share))
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise ValueError(f"the {what} fractions add up to {float(total):g}: at most 1 fits")
    return shares


def require_healthy(population: Shares, ill: tuple[str, ...]) -> None:
    if named := [state for state in ill if population.get(state)]:
        raise ValueError(f"population is that before the disease: leave {named[0]!r} out of it")


def healthy_population(model: Model, given: Shares) -> Shares:
    """The rest of the nodes are in the first healthy state that can lead to infection."""
    arrows = arrows_of(model._live)
    healthy = [state for state in model.states if state not in model.carriers]
    at_risk = [x for x in healthy if reachable([x], arrows).intersection(model.carriers)]
    return _with_rest(given, [*at_risk, *healthy, *model.states][0])


def settled(model: Model, rates: np.ndarray, shares: Mapping[str, Any]) -> dict[str, float]:
    """Where healthy nodes end up by their spontaneous reactions: the states that stay occupied."""
    states = model.states
    harmless = [
        (move, rate)
        for move, rate in zip(model.reactions, rates, strict=True)
        if rate and move._is_spontaneous and not move._enters(model.carriers)
    ]
    start = np.array([float(shares.get(state, 0)) for state in states])
    final = start @ limit_of(jump_rates(states, harmless))
    arrows = arrows_of(move for move, _ in harmless)
    return {
        state: share
        for state, share in zip(states, final.tolist(), strict=True)
        if share and is_recurrent(state, arrows, arrows)
    }


def jump_rates(
    states: Sequence[str], spontaneous: Iterable[tuple[Move, Any]], dtype: type = float
) -> np.ndarray:
    """The rate at which a lone node jumps from each state to each other, given moves and rates."""
    jumps: np.ndarray = np.zeros((len(states), len(states)), dtype)
    for move, rate in spontaneous:
        ((old, new),) = move._changes
        jumps[states.index(old), states.index(new)] += rate
    return jumps


def limit_of(jumps: np.ndarray) -> np.ndarray:
    """The chances of where a chain with these rates of jumps is in the long run, by squaring."""
    total = jumps.sum() or 1
    steps = jumps + np.diag(2 * total - jumps.sum(axis=1))
    # The slowest way through the chain takes at worst the slowest jump out of every state.
    slowest = jumps[jumps > 0].min(initial=total)
    doublings = np.frexp(total)[1] - np.frexp(slowest)[1]
    for _ in range(_SPARE_SQUARINGS + len(jumps) * doublings):
        steps /= steps.sum(axis=1, keepdims=True)
        steps = steps @ steps
    return steps


def initial_shares(model: Model, initial: Any, population: Shares | None) -> Shares:
    """The nodes that `initial` leaves open are as in the `population`, or in the first state."""
    named = checked_shares(model, "initial", initial)
    if sum(named.values()) > 1 - 1e-9:
        return _with_rest(named, max(named, key=named.__getitem__))
    if population is None:
        require_room_for_the_rest(model, named)
        require_every_group(model, named, "or give population=")
        return _with_rest(named, model.states[0])

    shares = dict(named)
    groups = groups_of(model.states, model._live)
    # Cases of a group that the population lacks, as where infection is off, come from all nodes.
    if any(set(named) & group and group.isdisjoint(population) for group in groups):
        groups = [frozenset(model.states)]
    for group in groups:
        before = {state: share for state, share in population.items() if state in group}
        rest = sum(before.values()) - sum(named.get(state, 0) for state in group)
        if rest < -1e-9:
            raise ValueError(
                f"initial puts more nodes in {sorted(group)} than the "
                f"{float(sum(before.values())):g} that population gives that group: its "
                "fractions are of all the nodes"
            )
        unnamed = {state: share for state, share in before.items() if state not in named} or before
        for state, share in unnamed.items():
            shares[state] = shares.get(state, 0) + max(rest, 0) * share / sum(unnamed.values())
    return shares


def _with_rest(shares: Shares, state: str) -> Shares:
    if (rest := 1 - sum(shares.values(), sp.S.Zero)) > 1e-14:
        shares = shares | {state: shares.get(state, 0) + rest}
    return {state: share for state, share in shares.items() if share}
