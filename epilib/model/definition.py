"""A model: the one list of reactions from which its theory and its simulation are derived."""

import copy
import math
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from epilib._common.checks import suggestion
from epilib.model.carriers import carriers_of
from epilib.model.infectious import infectious
from epilib.model.moves import Move, parse_reaction, swaps
from epilib.model.rates import (
    NAME,
    as_arithmetic,
    by_name,
    evaluate,
    parse_rate,
    read_values,
    substituted,
)
from epilib.model.typeset import aligned, latex, upright

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTACT_RULES = ("fraction", "edge", "sender")


class Model:
    """Reactions between the states of a population's nodes.

    A model is written once. Its theories and its simulations are all derived from it.

    Parameters
    ----------
    reactions : dict
        Maps each reaction to its rate. There are four kinds:

        - ``"X -> Y"`` is spontaneous.
        - ``"X + Y -> Z + Y"`` is a contact with a partner Y, which does not change.
        - ``"X + 2Y -> Z + 2Y"`` has two partners, which may also differ. The X picks two different
          neighbours at random, and changes if they are the partners, in either order. This needs
          ``contact="fraction"``.
        - ``"A + B -> C + D"``, with no state on both sides, turns A into C and B into D. The A
          meets the B as it would a partner.

        The arrow may be ``→``, and ``I + I`` may be ``2I`` or ``2 I``. Spaces do not matter, and
        the order of the terms only where both nodes change.

        A rate is a number, a SymPy expression, or a string of numbers, names, ``+ - * / ^ **`` and
        brackets. A string is parsed and never evaluated. Every name in it is a parameter,
        ``lambda``, ``E``, ``N`` and ``λ₁`` included.
    infected : str or list of str, optional
        The states whose sum is the infected density, rho. By default they are those that
        transmit: the partner Y of every contact that changes one node. Of two partners, one counts
        if the contact leads to more of it. If all contacts change both nodes, it is likewise the B
        or else the A. Look at `infected` afterwards wherever the healthy act on others.
    contact : {"fraction", "edge", "sender"}, default "fraction"
        What multiplies the rate at which a contact with Y changes a node.

        - ``"fraction"``: the fraction of its neighbours that are Y.
        - ``"edge"``: the number of its neighbours that are Y.
        - ``"sender"``: the sum, over those neighbours, of one over their degree, so that each Y
          splits the rate among its own neighbours.

        On a complete graph of N nodes these are n_Y/N, n_Y and n_Y/N. No node is its own partner,
        so n_Y - 1 stands for n_Y when X is Y.
    mobility : number, str, sympy.Expr or dict, default 0
        The rate, written like a reaction's, at which each node swaps places with a random
        neighbour. It picks among those that it acts on, in proportion to the edges' weights. A
        dict gives the rate for each state that moves. Other nodes may still be moved by those.
    inert : str or list of str, optional
        Further states that take part in no reaction, such as vacancies. They come last.

    Attributes
    ----------
    states : tuple of str
        The states, in order of first appearance. Nodes start in the first unless told otherwise.
    parameters : tuple of str
        The names in the rates, in order of first appearance.
    symbols : dict of str to sympy.Symbol
        Each parameter's symbol. It has no assumptions, even if it was given with some, so
        substitute into results with these or by name, as in ``formula.subs("gamma", 1)``.
    reactions : tuple of Move
        The reactions in order, each with its `source`, `target`, `partner` and `rate`.
    infected : tuple of str
        The states whose sum is rho.
    carriers : tuple of str
        The states from which the disease can come back when no node is infected: the infected
        themselves, latent stages, states that relapse, and vectors. The disease is extinct when
        all of them are empty. Cases that are imported, as by ``S -> E``, make no carrier of S.
    contact : str
        The rule for contacts.
    mobility : sympy.Expr or dict
        The rate of swaps, or that of each state if it was given so.
    inert : tuple of str
        The states that were named as inert.

    Raises
    ------
    ValueError
        If a reaction or a rate cannot be read, a rate is negative or names a state, or `infected`
        or `contact` is unknown.
    TypeError
        If an argument is of the wrong type.

    Warns
    -----
    UserWarning
        If a state can be infected and also falls ill by itself, and the reactions leave open
        whether that is relapse or import. The warning says how it is read. Giving `infected`
        silences it.

    Notes
    -----
    A reaction whose rate is zero does not exist, also where a parameter's value makes it zero: it
    changes no answer, nor which states count as infected or as carriers.

    A notebook typesets a model, with ``lam`` and ``eps`` as Greek letters.

    Examples
    --------
    >>> seirs = ep.Model({"S + I -> E + I": "lam", "E -> I": 2, "I -> R": "gamma", "R -> S": 0.1})
    >>> seirs.states, seirs.parameters
    (('S', 'I', 'E', 'R'), ('lam', 'gamma'))
    >>> seirs.infected, seirs.carriers
    (('I',), ('I', 'E'))
    """

    def __init__(
        self,
        reactions: Mapping[str, Any],
        infected: Iterable[str] | None = None,
        contact: str = "fraction",
        *,
        mobility: Any = 0,
        inert: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(reactions, Mapping):
            raise TypeError("reactions must be a dict of rates, such as {'I -> S': 'gamma'}")
        if not reactions:
            raise ValueError("reactions is empty: a model needs at least one")
        if not isinstance(contact, str) or contact not in _CONTACT_RULES:
            raise ValueError(f"unknown contact {contact!r}: {suggestion(contact, _CONTACT_RULES)}")
        self.contact = contact
        self._written: dict[str, str] = {}
        parsed: list[Move] = []
        states: list[str] = []
        used_in: dict[str, str] = {}
        for text, rate in reactions.items():
            before, after, written = parse_reaction(text)
            if len(before) > 2 and contact != "fraction":
                raise ValueError(
                    f"reaction {text!r} has two partners, which is defined only for "
                    f"contact='fraction', not {contact!r}"
                )
            expression, names = _parsed(rate, f"reaction {text!r}")
            parsed.append(Move(before, after, expression, contact if len(before) > 1 else None))
            states += written
            used_in |= dict.fromkeys(names, f"reaction {text!r}")
            self._written[text] = _as_written(rate, expression)
        self.reactions = tuple(parsed)
        self.inert = _checked_inert(() if inert is None else inert, states)
        self.states = (*dict.fromkeys(states), *self.inert)
        used_in |= dict.fromkeys(self._read_mobility(mobility), "mobility")
        self.parameters = tuple(used_in)
        for name, where in used_in.items():
            if name in self.states:
                raise ValueError(
                    f"the rate of {where} contains the state {name!r}. A rate holds "
                    "parameters only: the states that take part go on the left of the arrow"
                )
        self.symbols = {name: sp.Symbol(name) for name in self.parameters}
        self._named_infected = None if infected is None else self._checked_infected(infected)
        self._ambiguous: set[str] = set()
        self._switch([reaction.rate != 0 for reaction in self.reactions])

    @property
    def _moves(self) -> tuple[Move, ...]:
        """The table that theories and engines read: the reactions in order, then the swaps."""
        return self.reactions + swaps(self.states, self._mobility_by_state)

    def _read_mobility(self, mobility: Any) -> list[str]:
        """Set the mobility, and return the names of its parameters."""
        self.mobility: Any
        if not isinstance(mobility, Mapping):
            self.mobility, names = _parsed(mobility, "mobility")
            self._mobility_by_state = dict.fromkeys(self.states, self.mobility)
            self._written_mobility: Any = _as_written(mobility, self.mobility)
            return list(names)
        self.mobility, self._written_mobility, names = {}, {}, []
        for state, rate in mobility.items():
            if state not in self.states:
                raise ValueError(
                    f"mobility names the unknown state {state!r}: {suggestion(state, self.states)}"
                )
            self.mobility[state], more = _parsed(rate, f"the mobility of {state!r}")
            self._written_mobility[state] = _as_written(rate, self.mobility[state])
            names += more
        self._mobility_by_state = dict(self.mobility)
        return names

    def _checked_infected(self, infected: Iterable[str]) -> tuple[str, ...]:
        if not isinstance(infected, Iterable):
            raise TypeError(f"infected must be a list of states, not {infected!r}")
        named = [infected] if isinstance(infected, str) else list(infected)
        for state in named:
            if state not in self.states:
                raise ValueError(
                    f"infected names the unknown state {state!r}: {suggestion(state, self.states)}"
                )
        return self._in_order(named)

    def _in_order(self, states: Collection[str]) -> tuple[str, ...]:
        return tuple(state for state in self.states if state in states)

    def _switch(self, on: Iterable[Any]) -> None:
        self._live = tuple(compress(self.reactions, on))
        live, written = infectious(self._live), infectious(self.reactions)
        named = self._named_infected
        self.infected = self._in_order(live or written) if named is None else named
        carriers, ambiguous = carriers_of(self.infected, self._live, self.reactions, self.states[0])
        self.carriers = self._in_order(carriers)
        if named is None:
            for state in self._in_order(ambiguous - self._ambiguous):
                warnings.warn(self._ambiguity(state), stacklevel=3)
        self._ambiguous = ambiguous

    def _ambiguity(self, state: str) -> str:
        start = f"{state!r} can be infected and also falls ill by itself, by relapse or by import"
        confirm = f"Confirm this with infected={list(self.infected)}"
        if state in self.carriers:
            return (
                f"{start}. It is read as relapse, as other susceptible nodes import no cases, so "
                f"the disease is extinct only when {state!r} is empty too. {confirm}"
            )
        return (
            f"{start}. It is read as import, so the disease counts as extinct with nodes still in "
            f"{state!r}. {confirm}, or add {state!r} to that list if it carries the disease"
        )

    def _switched(self, on: Iterable[Any]) -> "Model":
        """The model as it acts when only the reactions whose entry in `on` is not zero occur."""
        model = copy.copy(self)
        model._switch(on)
        return model

    def values(
        self, params: Mapping[str, Any], free: Collection[str] = ()
    ) -> dict[sp.Symbol, float]:
        """Check values for the parameters, and return them by symbol.

        Parameters
        ----------
        params : dict
            A number for each parameter, by name or by symbol.
        free : collection of str, default ()
            Parameters that need no value. They are left out of the result.

        Returns
        -------
        dict of sympy.Symbol to float
            The values, ready for a formula's `subs`.

        Raises
        ------
        ValueError
            If a parameter is unknown, missing or not finite, or a rate is negative or infinite.
        TypeError
            If a value is not a real number.

        Examples
        --------
        >>> ep.models.sis.values({"lam": 2, "gamma": 1})
        {lam: 2.0, gamma: 1.0}
        """
        given = self._by_name(params)
        values = read_values(self.parameters, given, [x for x in free if x in self.symbols])
        # Many moves may share a rate, and the first of them is named if it is at fault.
        first_with = {move.rate: move for move in reversed(self._moves)}
        for move in reversed(first_with.values()):
            if move.rate.free_symbols <= values.keys():
                _require_rate(move, values)
        return values

    def rates(self, params: Mapping[str, Any]) -> np.ndarray:
        """The rate of each reaction at these values of the parameters.

        Parameters
        ----------
        params : dict
            A number for each parameter, by name.

        Returns
        -------
        numpy.ndarray
            One rate for each of `reactions`. Decimals are taken as typed, so ``"1 - a - b"`` is
            exactly zero at 0.9 and 0.1.

        Raises
        ------
        ValueError, TypeError
            As for `values`.

        Examples
        --------
        >>> ep.models.dilution.rates({"a": 1, "b": 3, "c": 2, "k": 0.25}).tolist()
        [3.0, 2.0, 0.25, 0.25, 0.75]
        """
        values = self.values(params)
        return np.array([evaluate(reaction.rate, values) for reaction in self.reactions])

    def subs(self, /, **replacements: Any) -> "Model":
        """Replace some parameters by numbers, or by arithmetic in other parameters.

        Parameters
        ----------
        **replacements : number, str or sympy.Expr
            What replaces each named parameter, written like a rate. All are replaced at once.

        Returns
        -------
        Model
            A new model. This one is unchanged.

        Raises
        ------
        ValueError
            If a parameter is unknown, or a rate becomes negative or too large to evaluate.

        Examples
        --------
        >>> ep.models.sis.subs(lam="2*r", gamma=1).parameters
        ('r',)
        """
        by_symbol = {}
        for name, new in self._by_name(replacements).items():
            try:
                by_symbol[self.symbols[name]] = parse_rate(new, signed=True)[0]
            except (TypeError, ValueError) as error:
                raise type(error)(f"bad value {new!r} for parameter {name!r}: {error}") from None
        rates = (substituted(reaction.rate, by_symbol) for reaction in self.reactions)
        reactions = dict(zip(self._written, rates, strict=True))
        by_state = {x: substituted(rate, by_symbol) for x, rate in self._mobility_by_state.items()}
        mobility = by_state if isinstance(self.mobility, dict) else by_state[self.states[0]]
        return Model(
            reactions, self._named_infected, self.contact, mobility=mobility, inert=self.inert
        )

    def moving(self, mobility: Any) -> "Model":
        """The same reactions with another mobility.

        Parameters
        ----------
        mobility : number, str, sympy.Expr or dict
            The rate at which each node swaps places with a random neighbour, or that of each state
            that moves, as in `Model`.

        Returns
        -------
        Model
            A new model. This one is unchanged.

        Raises
        ------
        ValueError
            If the rate cannot be read, or is negative.

        Examples
        --------
        >>> ep.models.sis.moving("D").parameters
        ('lam', 'gamma', 'D')
        """
        return Model(**self._arguments() | {"mobility": mobility})

    def _by_name(self, params: Mapping[Any, Any]) -> dict[str, Any]:
        return by_name(self.parameters, params)

    def diagram(self, ax: "Axes | None" = None, colours: Mapping[str, Any] | None = None) -> "Axes":
        """Draw the states as compartments, and the reactions as arrows between them.

        Spontaneous reactions are solid arrows and contacts dashed ones. Each bears its rate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        colours : dict, optional
            A Matplotlib colour for some states. The others follow the current colour cycle.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        TypeError
            If `colours` is not a dict.

        Examples
        --------
        >>> ax = ep.models.sir.diagram(colours={"I": "red"})
        >>> [text.get_text() for text in ax.texts[:3]]
        ['S', 'I', 'R']
        """
        from epilib.plot.diagram import draw_compartments

        return draw_compartments(self.states, self.reactions, ax, colours or {})

    def _arguments(self) -> dict[str, Any]:
        """Plain data that `Model(**arguments)` turns into this model again."""
        usual = {"reactions": self._written, "infected": self._named_infected}
        return usual | {"contact": self.contact} | self._further_arguments()

    def _further_arguments(self) -> dict[str, Any]:
        """Those that most models leave out."""
        moves = any(rate != 0 for rate in self._mobility_by_state.values())
        further = {"mobility": self._written_mobility} if moves else {}
        return further | ({"inert": list(self.inert)} if self.inert else {})

    def _identity(self) -> tuple[Any, ...]:
        return self.states, self._moves, self.infected, self.contact

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        infected = None if self._named_infected is None else list(self.infected)
        further = "".join(f", {name}={x!r}" for name, x in self._further_arguments().items())
        return f"Model({self._written}, infected={infected}, contact={self.contact!r}{further})"

    def _repr_latex_(self) -> str:
        rows = []
        for move in self.reactions:
            before, after = (" + ".join(map(upright, side)) for side in (move.before, move.after))
            rows.append(rf"{before} &\to {after} && \text{{at rate }} {latex(move.rate)}")
        by_mover = self.mobility if isinstance(self.mobility, dict) else {"": self.mobility}
        for state, rate in by_mover.items():
            if rate != 0:
                mover, who = (upright(state),) * 2 if state else ("X", r"\text{node}")
                begun = rf"\text{{begun by each }} {who} \text{{ at rate }} {latex(rate)}"
                rows.append(rf"{mover} + Y &\to Y + {mover} && {begun}")
        rows += [rf"{upright(state)} & && \text{{is inert}}" for state in self.inert]
        return aligned(rows)


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be an epilib.Model, not {model!r:.60}: wrap it in Model(...)")
    return model


def _checked_inert(inert: Any, reacting: Collection[str]) -> tuple[str, ...]:
    if not isinstance(inert, Iterable) or isinstance(inert, Mapping):
        raise TypeError(f"inert must be a list of states, not {inert!r}")
    named = [inert] if isinstance(inert, str) else list(inert)
    for state in named:
        if not isinstance(state, str) or not re.fullmatch(NAME, state):
            raise ValueError(f"inert names {state!r}: write a state with letters, digits and _")
        if state in reacting:
            raise ValueError(f"{state!r} takes part in a reaction, so it cannot be inert")
    # A set has another order in every process.
    return tuple(sorted(named) if isinstance(inert, set | frozenset) else dict.fromkeys(named))


def _parsed(rate: Any, what: str) -> tuple[sp.Expr, Any]:
    try:
        return parse_rate(rate)
    except (TypeError, ValueError) as error:
        raise type(error)(f"bad rate {rate!r} in {what}: {error}") from None


def _as_written(rate: Any, expression: sp.Expr) -> str:
    return rate if isinstance(rate, str) else as_arithmetic(expression)


def _require_rate(move: Move, values: Mapping[sp.Symbol, float]) -> None:
    rate, what = move.rate, "mobility" if move._is_swap else f"reaction '{move}'"
    if not 0 <= (value := evaluate(rate, values)) < math.inf:
        where = ", ".join(f"{x} = {values[x]:g}" for x in sorted(rate.free_symbols, key=str))
        raise ValueError(
            f"the rate of {what} is {rate} = {value:g} at {where}: "
            "a rate must be finite and not negative"
        )
