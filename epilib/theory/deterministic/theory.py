"""The questions that the mean field and the pair approximation both answer."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import sympy as sp
import xarray as xr

from epilib._common.checks import checked_times, require_memory
from epilib.model import Model
from epilib.model.moves import Move
from epilib.theory.algebra import NoClosedForm, closed_form
from epilib.theory.deterministic.closed_forms import ClosedForms
from epilib.theory.deterministic.continuation import Line, Span, tricritical_points
from epilib.theory.deterministic.moments import (
    Equations,
    Formulas,
    Moments,
    unused_symbol,
)
from epilib.theory.deterministic.next_generation import NextGeneration
from epilib.theory.deterministic.numerics import Numerics
from epilib.theory.deterministic.portrait import Portrait
from epilib.theory.deterministic.variants import Params, Variants

T = TypeVar("T")

_USE_NUMBERS = "give at= to find it numerically"


@dataclass(frozen=True)
class SteadyState:
    """One steady state of a theory, as `Theory.steady_states` lists them.

    Attributes
    ----------
    density : float
        The infected density, rho.
    densities : dict of str to float
        The value of every variable, by name.
    growth : float
        The rate at which the most persistent small disturbance grows. For the disease-free state
        that disturbance is a rare disease, and the rate is NaN if it has no definite one.

    Examples
    --------
    >>> healthy, endemic = ep.mean_field(ep.models.sis).steady_states({"lam": 2, "gamma": 1})
    >>> round(endemic.density, 9), round(endemic.growth, 9), endemic.stable
    (0.5, -1.0, True)
    """

    density: float
    densities: dict[str, float]
    growth: float
    #: Whether disturbances die away although `growth` is zero.
    _decays_slowly: bool = field(default=False, repr=False)

    @property
    def stable(self) -> bool:
        """Whether small disturbances die away, which is when `growth` is negative.

        If cases only ever change in pairs, as in ``I + I -> S + S``, a rare disease has a `growth`
        of zero, and the lowest power of its density decides.

        Raises
        ------
        ValueError
            If `growth` is NaN.
        """
        if np.isnan(self.growth):
            raise ValueError("a rare disease has no definite growth rate here: try integrate()")
        return self.growth < 0 or self._decays_slowly


class Theory:
    """Closed equations for a model's densities, and their phase transitions.

    Make one with `mean_field` or `pair_approximation`. Without ``at=`` an answer is a formula in
    plain SymPy symbols, or a ValueError if there is none within reach. With ``at=``, a dict of the
    parameters' values, it is found numerically. A rate that those values make zero removes its
    reaction.

    Attributes
    ----------
    model : Model
        The model that it describes.
    equations : Equations
        The time derivative of each density, by name.
    density : sympy.Symbol
        The symbol of the infected density, rho: the sum of the model's `infected` states.
    parameters : tuple of str
        The model's parameters, and the degree if that is a name.

    Examples
    --------
    >>> ep.mean_field(ep.models.sis)
    dS/dt = -I*S*lam + I*gamma
    dI/dt = I*S*lam - I*gamma
    """

    def __init__(
        self,
        model: Model,
        moments: Callable[[Sequence[Move]], Moments],
        degree: sp.Expr,
        least_degree: int,
        population: Mapping[str, float] | None,
    ) -> None:
        self.model = model
        self._variants = Variants(model, moments, degree, least_degree, population)
        self.parameters, self.density = self._variants.parameters, self._variants.density
        self._forms = ClosedForms(self._variants.variant({}, from_population=True))
        self._flow = self._variants.variant({}).flow
        self.equations = Equations({x.name: f for x, f in self._flow.moments.change.items()})

    def __repr__(self) -> str:
        return "\n".join(f"d{name}/dt = {change}" for name, change in self.equations.items())

    def _repr_latex_(self) -> str:
        return self.equations._repr_latex_()

    def polynomial(self, at: Params | None = None) -> sp.Expr:
        """The polynomial in `density` whose roots include that of every steady state.

        Parameters
        ----------
        at : dict, optional
            Values for some or all of the parameters. They are put in as exact fractions.

        Returns
        -------
        sympy.Expr
            The polynomial, in factors. Some of its roots may be no possible density.

        Raises
        ------
        ValueError
            If the algebra grows too large, or the steady states form a continuum.

        Examples
        --------
        >>> ep.mean_field(ep.models.sis).polynomial(at={"gamma": 1})
        rho*(lam*rho - lam + 1)
        """
        given = list(map(str, at)) if isinstance(at, Mapping) else []
        free = [name for name in self.parameters if name not in given]
        values = self._variants.values({} if at is None else at, free)
        numerics = self._variants.variant(values, from_population=True)
        self._variants.require_population(numerics.flow)
        forms = ClosedForms(numerics) if values else self._forms
        with closed_form("the polynomial", "give at= some parameters, or use steady_states()"):
            return forms.polynomial(values)

    def disease_free_state(self, at: Params | None = None) -> Formulas:
        """The densities at which the population settles if no disease arrives.

        Parameters
        ----------
        at : dict, optional
            A value for every parameter. Without it, the densities are formulas.

        Returns
        -------
        Formulas
            The value of every variable, by name.

        Raises
        ------
        ValueError
            If cases are imported, so that there is no such state, or if it has no closed form.

        Examples
        --------
        >>> ep.mean_field(ep.models.dilution).disease_free_state()
        {'S': 1 - k, 'I': 0, 'V': k}
        """
        if at is None:
            self._variants.require_population(self._flow)
            with closed_form("the disease-free state", _USE_NUMBERS):
                return Formulas({x.name: value for x, value in self._forms.disease_free.items()})
        numerics, p = self._variants.setting(at)
        with np.errstate(all="ignore"):
            return Formulas(zip(self.equations, numerics.disease_free(p).tolist(), strict=True))

    def reproduction_number(self, at: Params | None = None) -> sp.Expr | float:
        """The basic reproduction number R0, by which rare cases multiply in each generation.

        It is the spectral radius of the next-generation matrix at the disease-free state, so a
        rare disease grows if it is above one. Only a contact that turns a non-carrier into a
        carrier is a new infection: the end of a latent stage and a relapse are not. Through a
        vector, a generation is one step from host to vector or back, so R0 is a square root.

        Parameters
        ----------
        at : dict, optional
            A value for every parameter. Without it, the answer is a formula.

        Returns
        -------
        sympy.Expr or float
            R0. For several strains it is the largest of theirs. A contact that needs two carriers
            adds nothing to it.

        Raises
        ------
        ValueError
            If cases are imported, a lone carrier may never recover, there is no closed form, or
            the theory is a pair approximation.

        Examples
        --------
        >>> ep.mean_field(ep.models.sir).reproduction_number()
        lam/gamma
        >>> half_immune = ep.mean_field(ep.models.sir, population={"R": 0.5})
        >>> half_immune.reproduction_number(at={"lam": 3, "gamma": 1})
        1.5
        """
        if self._flow.moments.derived:
            raise ValueError(
                "the pair approximation has no reproduction number, as even the first cases "
                "compete for their neighbours: ask for its threshold, or for the mean_field's R0"
            )
        self._require_infected()

        def exact() -> list[sp.Expr]:
            return [self._forms.reproduction_number()]

        def numerical(numerics: Numerics, p: np.ndarray, _: Span | None) -> list[float]:
            return [NextGeneration(numerics).spectral_radius(p)]

        return self._answers("the reproduction number", [], at, None, exact, numerical)

    def _require_infected(self) -> None:
        if not self.model.infected:
            raise ValueError("the model has no infected state: name one with Model(..., infected=)")

    def threshold(
        self, parameter: str, at: Params | None = None, *, between: Span | None = None
    ) -> sp.Expr | float:
        """The value of a parameter at which a rare disease begins, or ceases, to grow.

        Parameters
        ----------
        parameter : str
            The parameter that moves.
        at : dict, optional
            Values of the other parameters, for a numerical answer. A value for `parameter` is
            ignored. Without `at` and `between`, the answer is a formula.
        between : (float, float), optional
            The range in which to search, numerically.

        Returns
        -------
        sympy.Expr or float
            The threshold.

        Raises
        ------
        ValueError
            If there is no threshold, no disease-free state or no closed form, or if the rates of
            the carriers are too far apart for floating point.

        Warns
        -----
        UserWarning
            If there are several. The lowest is returned, and `between` picks another.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.mve)
        >>> p = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
        >>> theory.threshold("lam")
        gamma/(1 - sigma)
        >>> round(theory.threshold("lam", at=p), 9)
        0.7
        """
        symbol = self._variants.symbol(parameter)
        self._require_infected()

        def exact() -> list[sp.Expr]:
            return [each.values[symbol] for each in self._forms.thresholds(symbol)]

        def numerical(numerics: Numerics, p: np.ndarray, span: Span | None) -> list[float]:
            numerics.flow.require_lone_cases_to_decide()
            numerics.require_resolved(p, rare_disease=True)
            return Line(numerics, p, self._variants.index(symbol)).thresholds(span)

        what = f"the threshold in {symbol.name!r}"
        found = self._answers(what, [symbol], at, between, exact, numerical)
        if found is None:
            where = "" if between is None else f" between {tuple(between)}"
            raise ValueError(
                f"there is no threshold in {symbol.name!r}{where}: no value of it that keeps the "
                "rates positive changes the stability of the disease-free state. Try "
                + ("another parameter" if between is None else "a wider range")
                + ("" if at is None else ", or other values of the rest")
            )
        return found

    def is_continuous(
        self, parameter: str, at: Params | None = None, *, between: Span | None = None
    ) -> bool | sp.Basic:
        """Whether the steady density rises from zero at the threshold, rather than jumping.

        Parameters
        ----------
        parameter : str
            The parameter that moves.
        at : dict, optional
            Values of the other parameters, for a numerical answer. A value for `parameter` is
            ignored. Without `at` and `between`, the answer is a formula.
        between : (float, float), optional
            The range in which the threshold lies, if there are several.

        Returns
        -------
        bool or sympy.Basic
            True or False. Without `at` it may be an inequality in the other parameters, which
            are taken to be positive.

        Raises
        ------
        ValueError
            As for `threshold`, and if no endemic state starts at the threshold, as in SIR.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.mve)
        >>> p = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
        >>> theory.is_continuous("lam", at=p)
        False
        >>> ep.mean_field(ep.models.sis).is_continuous("lam")
        True
        """
        symbol = self._variants.symbol(parameter)
        threshold = self.threshold(parameter, at, between=between)
        answer: Any = None
        if isinstance(threshold, sp.Expr) and len(self.parameters) > 1:
            with closed_form("the order of the transition", _USE_NUMBERS):
                answer = self._forms.continuity(symbol)
        else:
            line = self._variants.line(symbol, at)
            with np.errstate(all="ignore"):
                if onsets := line.onsets(float(threshold)):
                    answer = bool(onsets[0].continuous)
        if answer is None:
            raise ValueError(
                "no endemic state branches off at the threshold, because an outbreak changes the "
                "population for good, as in SIR: follow one with integrate() instead"
            )
        return answer

    def fold(
        self, parameter: str, at: Params | None = None, *, between: Span | None = None
    ) -> sp.Expr | float | None:
        """The value of a parameter at which two endemic states meet and vanish.

        This saddle-node bifurcation ends the bistable range of a discontinuous transition.

        Parameters
        ----------
        parameter : str
            The parameter that moves.
        at : dict, optional
            Values of the other parameters, for a numerical answer. A value for `parameter` is
            ignored. Without `at` and `between`, the answer is a formula.
        between : (float, float), optional
            The range in which to search, numerically.

        Returns
        -------
        sympy.Expr, float or None
            The fold, or None if there is none. A formula holds only where the fold exists.

        Raises
        ------
        ValueError
            If there is no closed form, or the rates are too far apart for floating point.

        Warns
        -----
        UserWarning
            If there are several. The lowest is returned, and `between` picks another.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.mve)
        >>> p = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
        >>> round(theory.fold("lam", at=p), 4)
        0.4925
        """
        symbol = self._variants.symbol(parameter)

        def numerical(numerics: Numerics, p: np.ndarray, span: Span | None) -> list[float]:
            numerics.require_resolved(p)
            low, high = span or (-np.inf, np.inf)
            branches = Line(numerics, p, self._variants.index(symbol)).branches(stride=0.2)
            found = sorted(x for _, folds in branches for x in folds if low <= x <= high)
            # Two diseases that mirror each other fold at the same value.
            return [x for x, y in pairwise([*found, np.inf]) if not np.isclose(x, y, 1e-12, 0)]

        def exact() -> list[sp.Expr]:
            return [each.values[symbol] for each in self._forms.folds(symbol)]

        return self._answers(
            f"the fold in {symbol.name!r}", [symbol], at, between, exact, numerical
        )

    def tricritical_point(
        self, first: str, second: str, at: Params | None = None, *, between: Span | None = None
    ) -> Formulas | None:
        """Where the transition in one parameter turns discontinuous as another moves.

        Parameters
        ----------
        first : str
            The parameter whose threshold is followed.
        second : str
            The parameter that changes the order of that transition.
        at : dict, optional
            Values of the other parameters, for a numerical answer. Values for `first` and
            `second` are ignored. Without `at` and `between`, the answer is a pair of formulas.
        between : (float, float), optional
            The range of `second` in which to search, numerically.

        Returns
        -------
        Formulas or None
            The values of both parameters by name, or None if there is no such point.

        Raises
        ------
        ValueError
            If the two parameters are the same, there is no closed form, or the rates are too far
            apart for floating point.

        Warns
        -----
        UserWarning
            If there are several. The lowest is returned, and `between` picks another.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.mve)
        >>> point = theory.tricritical_point("lam", "sigma", at={"gamma": 0.07, "eta": 0.1})
        >>> round(point["lam"], 4), round(point["sigma"], 4)
        (0.1889, 0.6294)
        """
        symbols = [self._variants.symbol(first), self._variants.symbol(second)]
        if symbols[0] == symbols[1]:
            raise ValueError(f"name two different parameters, not {first!r} twice")

        def exact() -> list[Formulas]:
            possible = self._flow.has_disease_free_state and self._flow.can_persist
            points = self._forms.tricritical_points(*symbols) if possible else []
            return [Formulas({x.name: point.values[x] for x in symbols}) for point in points]

        def numerical(numerics: Numerics, p: np.ndarray, span: Span | None) -> list[Formulas]:
            if not (numerics.flow.has_disease_free_state and numerics.flow.can_persist):
                return []
            numerics.require_resolved(p)
            points = tricritical_points(
                numerics,
                p,
                self._variants.index(symbols[0]),
                self._variants.index(symbols[1]),
                span,
            )
            return [Formulas(zip(map(str, symbols), point, strict=True)) for point in points]

        return self._answers("the tricritical point", symbols, at, between, exact, numerical)

    def steady_states(self, at: Params | None = None) -> list[SteadyState]:
        """All the steady states at given values of the parameters.

        Parameters
        ----------
        at : dict, optional
            A value for every parameter. Only a theory with no parameters can do without.

        Returns
        -------
        list of SteadyState
            By rising infected density, so the disease-free state is first if there is one.

        Raises
        ------
        ValueError
            If a parameter has no value, the steady states form a continuum, or the rates are too
            far apart for floating point.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.mve)
        >>> p = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
        >>> [state.stable for state in theory.steady_states(p | {"lam": 0.65})]
        [True, False, True]
        """
        numerics, p = self._variants.setting({} if at is None else at)
        numerics.require_resolved(p)
        found = []

        def by_name(x: np.ndarray) -> dict[str, float]:
            return dict(zip(self.equations, x.tolist(), strict=True))

        with np.errstate(all="ignore"):
            if numerics.flow.has_disease_free_state:
                healthy, rate = by_name(numerics.disease_free(p)), float(numerics.growth(p)[0])
                if numerics.flow.grows_as_a_power:
                    found.append(SteadyState(0.0, healthy, 0.0, _decays_slowly=rate < 0))
                else:
                    found.append(SteadyState(0.0, healthy, rate))
            for point in numerics.endemic(p):
                x = numerics.densities(point).clip(0, 1)
                rate = float(numerics.stability(x, p))
                found.append(SteadyState(float(point[-1]), by_name(x), rate))
        return found

    def branch(self, parameter: str, at: Params | None = None) -> xr.Dataset:
        """The curve of endemic states as a parameter moves, from the threshold and round any fold.

        Parameters
        ----------
        parameter : str
            The parameter that moves.
        at : dict, optional
            Values of the other parameters, if there are any. A value for `parameter` is ignored.

        Returns
        -------
        xarray.Dataset
            Along the dimension ``point``: the parameter, the infected ``density``, whether the
            state is ``stable``, and every variable. The attribute ``folds`` lists the values at
            which the curve turns back. It has no points if there is no endemic state.

        Raises
        ------
        ValueError
            If a parameter has no value, or the rates are too far apart for floating point.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.mve)
        >>> p = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
        >>> branch = theory.branch("lam", at=p)
        >>> round(float(branch["lam"][0]), 4), [round(fold, 4) for fold in branch.folds]
        (0.7, [0.4925])
        """
        symbol = self._variants.symbol(parameter)
        line = self._variants.line(symbol, at)
        with np.errstate(all="ignore"):
            knots, folds = next(iter(line.branches(stride=0.05)), (np.zeros((0, 2)), []))
            stable = line.growth_along(knots) < 0
        states = [line.numerics.densities(knot[:-1]).clip(0, 1) for knot in knots]
        if len(knots) > 1 and knots[0, -2] == 0:
            stable[0] = stable[1]  # the threshold itself is marginal
        table = self._table("point", np.reshape(states, (len(knots), len(self.equations))))
        extras = {"density": knots[:, -2].clip(0, 1), "stable": stable}
        for name, values in extras.items():
            table[unused_symbol(name, [*self.equations, symbol.name]).name] = "point", values
        return table.assign_coords({symbol.name: ("point", knots[:, -1])}).assign_attrs(folds=folds)

    def integrate(self, params: Params, *, initial: Mapping[str, float], times: Any) -> xr.Dataset:
        """The densities over time, from nodes placed at random at time 0.

        Parameters
        ----------
        params : dict
            A value for every parameter, or a `schedule` of values. The solver stops at each change
            and starts anew, so none is missed or smoothed.
        initial : dict
            The fraction of the nodes in some states. The rest are as in the theory's `population`
            if one was given, and otherwise in the model's first state.
        times : array_like
            When to observe, in order and from 0 on.

        Returns
        -------
        xarray.Dataset
            Every variable, over the dimension ``time``.

        Raises
        ------
        ValueError
            If an argument is not valid, or the solver cannot follow the equations.

        Examples
        --------
        >>> theory = ep.mean_field(ep.models.sis)
        >>> course = theory.integrate({"lam": 1, "gamma": 1}, initial={"I": 1}, times=[0, 1, 9])
        >>> course["I"].values.round(6).tolist()
        [1.0, 0.5, 0.1]
        >>> pause = {"lam": 0, "gamma": ep.schedule({0: 1, 1: 0})}
        >>> theory.integrate(pause, initial={"I": 1}, times=[1, 9])["I"].values.round(4).tolist()
        [0.3679, 0.3679]
        """
        times = checked_times(times)
        numerics, periods = self._variants.in_time(params, until=times[-1])
        shares = self._variants.start(numerics.flow, initial)
        require_memory(40 * len(times) * len(self.equations), f"{len(times):,} times")
        with np.errstate(all="ignore"):
            course = numerics.course_through(periods, shares, times)
        return self._table("time", course).assign_coords(time=times)

    def _portrait(self, parameter: str, at: Params | None, span: Span, stride: float) -> Portrait:
        line = self._variants.line(self._variants.symbol(parameter), at)
        with np.errstate(all="ignore"):
            return Portrait(line, span, stride)

    def _table(self, dimension: str, rows: np.ndarray) -> xr.Dataset:
        if dimension in self.equations:
            raise ValueError(f"the state {dimension!r} has the name of a dimension: rename it")
        return xr.Dataset({name: (dimension, rows[:, i]) for i, name in enumerate(self.equations)})

    def _answers(
        self,
        what: str,
        unknowns: Sequence[sp.Symbol],
        at: Params | None,
        between: Span | None,
        exact: Callable[[], list[T]],
        numerical: Callable[[Numerics, np.ndarray, Span | None], list[T]],
    ) -> T | None:
        """The first answer: a formula if no values are given, or else a number."""
        found = None
        if at is None and between is None:
            self._variants.require_population(self._flow)
            try:
                with closed_form(what, _USE_NUMBERS):
                    found = exact()
            except NoClosedForm:
                if len(self.parameters) > len(unknowns):
                    raise
        if found is None:
            setting = self._variants.setting({} if at is None else at, *unknowns)
            with np.errstate(all="ignore"):
                found = numerical(*setting, _checked_span(between))
        if len(found) > 1:
            listed = "" if at is None else f", {found}"
            warnings.warn(
                f"{what} is not unique, and this is the lowest of {len(found)}{listed}: "
                "choose another with at= and between=(low, high)",
                stacklevel=3,
            )
        return found[0] if found else None


def _checked_span(between: Any) -> Span | None:
    if between is None:
        return None
    try:
        low, high = map(float, between)
    except (TypeError, ValueError):
        raise TypeError(f"between must be two numbers, (low, high), not {between!r}") from None
    if not low < high:
        raise ValueError(f"between must be (low, high) with low < high, not {between!r}")
    return low, high
