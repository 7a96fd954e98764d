"""Fractions of the nodes by state: before the disease arrives, and at the start of a course."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from epilib._common.checks import probability, suggestion
from epilib.model import Model
from epilib.model.carriers import groups_of, reachable
from epilib.starts.nodes import require_every_group, require_room_for_the_rest

Shares = dict[str, sp.Expr]


def checked_shares(model: Model, what: str, given: Any) -> Shares:
    """The fractions that were given, exactly."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{what} must be a dict of fractions by state, not {given!r}")
    shares = {}
    for state, share in given.items():
        if state not in model.states:
            raise ValueError(
                f"{what} names the unknown state {state!r}: {suggestion(state, model.states)}"
            )
        shares[state] = sp.Rational(repr(probability(f"the {what} fraction of {state!r}", share)))
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise ValueError(f"the {what} fractions add up to {float(total):g}: at most 1 fits")
    return shares


def require_healthy(population: Shares, ill: tuple[str, ...]) -> None:
    if named := [state for state in ill if population.get(state)]:
        raise ValueError(f"population is that before the disease: leave {named[0]!r} out of it")


def healthy_population(model: Model, given: Shares) -> Shares:
    """The rest of the nodes are in the first healthy state that can lead to infection."""
    arrows = [(reaction.source, reaction.target) for reaction in model._live]
    healthy = [state for state in model.states if state not in model.carriers]
    at_risk = [x for x in healthy if reachable([x], arrows).intersection(model.carriers)]
    return _with_rest(given, [*at_risk, *healthy, *model.states][0])


def settled(model: Model, rates: np.ndarray, shares: Mapping[str, Any]) -> dict[str, float]:
    """Where healthy nodes end up by their spontaneous reactions: the states that stay occupied."""
    states, arrows = model.states, []
    jumps = np.zeros((len(states), len(states)))
    for reaction, rate in zip(model.reactions, rates, strict=True):
        if rate and not reaction.partner and reaction.target not in model.carriers:
            jumps[states.index(reaction.source), states.index(reaction.target)] += rate
            arrows.append((reaction.source, reaction.target))
    final = np.array([float(shares.get(state, 0)) for state in states]) @ limit_of(jumps)
    return {
        state: share
        for state, share in zip(states, final.tolist(), strict=True)
        if share and all(state in reachable([x], arrows) for x in reachable([state], arrows))
    }


def limit_of(jumps: np.ndarray) -> np.ndarray:
    """The chances of where a chain with these rates of jumps is in the long run, by squaring."""
    steps = jumps + np.diag(2 * (jumps.sum() or 1) - jumps.sum(axis=1))
    for _ in range(80):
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
