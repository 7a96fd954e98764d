"""Diffusions of one variable: dx = drift dt + sqrt(variance) dW."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import sympy as sp

from epilib._common.checks import real_number, suggestion
from epilib.model import Model
from epilib.model.rates import exact, read_values, substituted
from epilib.model.typeset import latex
from epilib.theory.algebra import factoring
from epilib.theory.diffusion import cusps
from epilib.theory.diffusion.antiderivative import exponential_of_integral
from epilib.theory.diffusion.fokker_planck import fokker_planck
from epilib.theory.diffusion.one_variable import (
    Domain,
    Values,
    as_fraction,
    derivative,
    read_domain,
    read_expression,
    read_variable,
    real_roots,
    signs,
    substitute,
    symbol_names,
)
from epilib.theory.diffusion.stationary import Density, Extremum, NotNormalisable

_CONVENTIONS = ("ito", "stratonovich")
_SIMPLIFY = "give that part of the rate a parameter of its own"


def diffusion(
    model: Model | None = None,
    *,
    size: Any = None,
    noise: Mapping[str, Any] | None = None,
    state: str | None = None,
    drift: Any = None,
    variance: Any = None,
    domain: Any = None,
    variable: str | sp.Symbol = "x",
    convention: str | None = None,
) -> Diffusion:
    """A stochastic equation of one variable, dx = drift dt + sqrt(variance) dW.

    Give either a `model` of two states and the source of its noise, or a `drift` and a `variance`
    of your own.

    Parameters
    ----------
    model : Model, optional
        A model of two states. The variable is a density, with the domain (0, 1).
    size : float or str, optional
        With a model: the number of nodes of a complete graph, or a parameter's name for it, which
        gives demographic noise. ``np.inf`` keeps what survives in that limit, as under
        ``contact="edge"``.
    noise : dict, optional
        With a model: maps a parameter to the amplitude of a white noise that is added to it, as in
        ``{"lam": "s"}``. Several noises are independent, and the drift must be linear in their
        parameters. It may be combined with `size`.
    state : str, optional
        With a model: the state whose density is the variable; by default the infected one.
    drift, variance : str, number or sympy.Expr, optional
        In place of a model. A string is arithmetic, as a rate is; a SymPy expression may also hold
        functions.
    domain : (float, float), optional
        In place of a model: the variable's range; by default the whole line.
    variable : str or sympy.Symbol, default "x"
        The variable's name.
    convention : {"ito", "stratonovich"}, optional
        Required if the noise depends on the variable. It does not apply to demographic noise,
        which is always Itô's.

    Returns
    -------
    Diffusion
        The equation, with methods for its stationary density and its cusps. `langevin` simulates
        it.

    Raises
    ------
    ValueError
        If the model has not two states, no noise is given, a needed convention is missing, or an
        expression cannot be read or is too large.
    TypeError
        If arguments of the two forms are mixed.

    Examples
    --------
    >>> ep.diffusion(ep.models.sis, size="N").variance
    (gamma*x + lam*x*(1 - x))/N
    >>> own = ep.diffusion(drift="a - x", variance="2*x", domain=(0, np.inf), convention="ito")
    >>> own.parameters
    ('a',)
    """
    convention = _read_convention(convention)
    if model is not None:
        _refuse(
            "cannot go with a model, which fixes it", drift=drift, variance=variance, domain=domain
        )
        return _of_model(model, size, noise, state, read_variable(variable), convention)
    _refuse("needs a model", size=size, noise=noise, state=state)
    if drift is None or variance is None:
        raise TypeError("give a two-state model, or both drift= and variance=")
    drift, variance = read_expression("drift", drift), read_expression("variance", variance)
    x = read_variable(variable, drift, variance)
    domain = read_domain((-math.inf, math.inf) if domain is None else domain)
    return Diffusion(x, drift, variance, domain, convention)


class Diffusion:
    """The equation dx = drift dt + sqrt(variance) dW. Make one with `diffusion`.

    Attributes
    ----------
    variable : sympy.Symbol
        The variable, x.
    drift : sympy.Expr
        The drift, under `convention`.
    variance : sympy.Expr
        The variance of the noise per unit of time.
    domain : (sympy.Expr, sympy.Expr)
        The variable's range.
    convention : str
        ``"ito"`` or ``"stratonovich"``.
    parameters : tuple of str
        The names that need values.
    ito_drift : sympy.Expr
        The drift of the same process under Itô's convention.
    extremum_condition : sympy.Expr
        Zero at the peaks and valleys of the stationary density, and positive where it rises.

    Examples
    --------
    >>> growth = ep.diffusion(drift="-x", variance="s*x^2", convention="stratonovich")
    >>> growth.ito_drift
    s*x/2 - x
    """

    def __init__(
        self,
        variable: sp.Symbol,
        drift: sp.Expr,
        variance: sp.Expr,
        domain: Domain,
        convention: str | None,
        model: Model | None = None,
        demographic: sp.Expr = sp.S.Zero,
    ) -> None:
        if convention is None and variance.has(variable):
            raise ValueError(
                f"the noise depends on {variable}, so the equation needs a convention: "
                "'stratonovich' if the noise is the limit of a smooth one, or 'ito'"
            )
        self.variable, self.domain, self._model = variable, domain, model
        self.convention = convention or "ito"
        self.variance = variance + demographic
        self.drift = self.ito_drift = drift
        if self.convention == "stratonovich":
            self.ito_drift = drift + derivative(variance, variable) / 4
            self.drift = drift - derivative(demographic, variable) / 4
        self.extremum_condition = self.ito_drift - derivative(self.variance, variable) / 2
        names = (*(model.parameters if model else ()), *symbol_names(drift, self.variance))
        self.parameters = tuple(name for name in dict.fromkeys(names) if name != variable.name)

    def values(self, params: Mapping[Any, Any] | None, free: Collection[str] = ()) -> Values:
        """Check values for the parameters, and return them by symbol.

        Parameters
        ----------
        params : dict or None
            A number for each parameter, by name.
        free : collection of str, default ()
            Parameters that need no value. They are left out of the result.

        Returns
        -------
        dict of sympy.Symbol to float
            The values, ready for a formula's `subs`.

        Raises
        ------
        ValueError
            If a parameter is unknown or missing, a model's rate, size or amplitude would be
            negative, or a coefficient would be too large to evaluate.

        Examples
        --------
        >>> well = ep.diffusion(drift="h + a*x - x^3", variance=1)
        >>> well.values({"a": 1, "h": 0})
        {a: 1.0, h: 0.0}
        """
        values = read_values(self.parameters, params, free)
        if self._model is not None:
            own = self._model.parameters
            self._model.values({s.name: v for s, v in values.items() if s.name in own}, free)
            for symbol, value in values.items():
                if symbol.name not in own:
                    real_number(f"parameter {symbol.name!r}", value, minimum=0)
        for coefficient in self.ito_drift, self.variance:
            substituted(coefficient, values)  # refuses a number that is too large
        return values

    def closed_form(self) -> sp.Expr | None:
        """The stationary density as a formula, up to a constant factor.

        It holds for generic parameters, and says nothing about whether it can be normalised.

        Returns
        -------
        sympy.Expr or None
            The formula, or None if none is found within a few seconds of algebra.

        Raises
        ------
        ValueError
            If the variance is zero.

        Examples
        --------
        >>> ep.diffusion(drift="-x", variance="2*T").closed_form()
        exp(-x**2/(2*T))
        """
        if self.variance == 0:
            raise ValueError("the variance is zero, so there is no density: add some noise")
        low, high = self.domain
        finite = [end for end in (low + 1, high - 1, sp.S.One) if end.is_finite]
        inside = (low + high) / 2 if (high - low).is_finite else finite[0]
        return exponential_of_integral(self._log_slope, self.variable, inside)

    def stationary(self, params: Mapping[str, Any] | None = None) -> Density:
        """The normalised stationary density. An end that the process can reach reflects it.

        Parameters
        ----------
        params : dict, optional
            A value for every parameter, if there are any.

        Returns
        -------
        Density
            The density, found by quadrature.

        Raises
        ------
        ValueError
            If the density cannot be normalised, as at an absorbing end, or if inside the domain
            the variance is not positive or the drift is infinite.

        Examples
        --------
        >>> round(ep.diffusion(drift="-x", variance="2*T").stationary({"T": 4}).std(), 6)
        2.0
        """
        values = self.values(params)
        x = self.variable
        zeros, sign = signs(substitute(self.variance, values), x, self.domain)
        if zeros or sign[0] <= 0:
            where = f"at {x} = {zeros[0]:g}" if zeros else "on this domain"
            raise ValueError(
                f"the variance {self.variance} is not positive and finite {where}, so there is no "
                "single stationary density: change the parameters or the domain"
            )
        fraction = as_fraction(substitute(self.ito_drift, values), x)
        if poles := fraction and real_roots(fraction[1], self.domain):
            raise ValueError(
                f"the drift is infinite at {x} = {float(poles[0]):g}: end the domain there"
            )
        try:
            return Density(substitute(self._log_slope, values), x, self.domain)
        except NotNormalisable as error:
            raise ValueError(self._why_not_normalisable(error.end)) from None

    def extrema(self, params: Mapping[str, Any] | None = None) -> list[Extremum]:
        """The peaks and valleys of the stationary density.

        Parameters
        ----------
        params : dict, optional
            A value for every parameter, if there are any.

        Returns
        -------
        list of Extremum
            From left to right. An end towards which the density rises counts as a peak.

        Raises
        ------
        ValueError
            As for `stationary`.

        Examples
        --------
        >>> well = ep.diffusion(drift="h + a*x - x^3", variance=1)
        >>> [(round(x, 6), kind) for x, kind in well.extrema({"a": 4, "h": 0})]
        [(-2.0, 'maximum'), (0.0, 'minimum'), (2.0, 'maximum')]
        """
        return self.stationary(params).extrema()

    def cusp(
        self,
        first: str,
        second: str,
        at: Mapping[str, Any] | None = None,
        within: Mapping[str, Any] | None = None,
    ) -> dict[str, float] | None:
        """Where a peak of the stationary density splits in two, in a plane of two parameters.

        Parameters
        ----------
        first, second : str
            The two parameters to solve for.
        at : dict, optional
            Values of the other parameters, if there are any.
        within : dict, optional
            Maps `first`, `second` or the variable to a range (low, high), to choose among cusps.

        Returns
        -------
        dict of str to float, or None
            The two parameters and the variable, by name. It is None if no cusp is found inside
            the domain with valid rates. The search needs no first guess.

        Raises
        ------
        ValueError
            If there are several cusps, which it lists, or a parameter has no effect or no value.

        Examples
        --------
        >>> well = ep.diffusion(drift="h + a*x - x^3", variance=1)
        >>> well.cusp("a", "h")
        {'a': 0.0, 'h': 0.0, 'x': 0.0}
        """
        condition, x = self.extremum_condition, self.variable
        return cusps.find_cusp(condition, x, self.domain, self.values, (first, second), at, within)

    def cusp_line(self, first: str, second: str, third: str) -> dict[str, sp.Expr]:
        """Three parameters along the line of cusps, as functions of the position of the peak.

        Parameters
        ----------
        first, second, third : str
            The parameters to solve for. `extremum_condition` must be linear in them, or in their
            squares.

        Returns
        -------
        dict of str to sympy.Expr
            A formula for each, in the variable and any other parameters.

        Raises
        ------
        ValueError
            If the condition is not linear in them, they do not fix a line, or the algebra grows
            too large.

        Examples
        --------
        >>> ep.diffusion(drift="h + a*x + b*x^2 - x^3", variance=1).cusp_line("h", "a", "b")
        {'h': x**3, 'a': -3*x**2, 'b': 3*x}
        """
        free = cusps.distinct_names((first, second, third))
        read_values(self.parameters, None, free=(*free, *self.parameters))
        advice = "follow it point by point with cusp"
        with factoring("the line of cusps", advice, self.extremum_condition):
            return cusps.cusp_line(self.extremum_condition, self.variable, free)

    @cached_property
    def _log_slope(self) -> sp.Expr:
        """d ln P/dx, from the vanishing of the probability current."""
        return 2 * self.extremum_condition / self.variance

    def _why_not_normalisable(self, end: float) -> str:
        x = self.variable
        start = (
            f"the stationary density cannot be normalised: its integral diverges at {x} = {end:g}"
        )
        if math.isinf(end):
            return f"{start}. The drift does not hold {x} back; give a finite domain to confine it"
        return (
            f"{start}, an absorbing state where all the probability ends up. For the runs that "
            "survive, use the quasi-stationary law: "
            "ep.master_equation(model, size, params).quasi_stationary()"
        )

    def __repr__(self) -> str:
        return (
            f"diffusion(drift={self.drift}, variance={self.variance}, domain={self.domain}, "
            f"variable={self.variable.name!r}, convention={self.convention!r})"
        )

    def _repr_latex_(self) -> str:
        x, product = latex(self.variable), r"\circ" if self.convention != "ito" else r"\,"
        return (
            rf"$\displaystyle d{x} = \left[{latex(self.drift)}\right] dt"
            rf" + \sqrt{{{latex(self.variance)}}} {product} dW$"
        )


def _read_convention(convention: Any) -> str | None:
    if convention is None:
        return None
    name = str(convention).lower().replace("ô", "o").replace("ō", "o")
    if name not in _CONVENTIONS:
        raise ValueError(f"unknown convention {convention!r}: {suggestion(name, _CONVENTIONS)}")
    return name


def _refuse(reason: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise TypeError(f"{name}= {reason}")


def _of_model(
    model: Model, size: Any, noise: Any, state: str | None, x: sp.Symbol, convention: str | None
) -> Diffusion:
    if not isinstance(model, Model):
        raise TypeError(f"model must be an ep.Model, not {model!r}; or give drift= and variance=")
    if len(model.states) != 2:
        inert = f" with the inert {model.inert[0]!r}" if model.inert else ""
        raise ValueError(
            f"the model has {len(model.states)} states{inert}, and a diffusion of one variable "
            "needs two. ep.fokker_planck(model).reduce() gives a drift and variance for its slow "
            "variable"
        )
    if size is None and not noise:
        raise ValueError("say where the noise comes from: size=N, or noise={parameter: amplitude}")
    if size is None and model.contact == "edge":
        raise ValueError("with contact='edge' the rates grow with the population: give size=")
    if convention == "stratonovich" and not noise:
        raise ValueError("demographic noise is Itô's by its derivation: leave out convention=")

    population = _read_size(size)
    n = sp.Dummy("N", positive=True)
    drift, jumps = _drift_and_jumps(model, _read_state(model, state), x, n)
    amplitudes = _read_noise(model, noise)
    if x.name in (*model.parameters, *symbol_names(population, *amplitudes.values())):
        raise ValueError(
            f"{x.name!r} is a parameter: give the variable another name with variable="
        )
    variance = sp.S.Zero
    for symbol, amplitude in amplitudes.items():
        with factoring(f"the noise in {symbol}", _SIMPLIFY, drift.diff(symbol)):
            response = sp.factor(drift.diff(symbol))
        if response.has(*amplitudes):
            raise ValueError(
                f"the drift {drift.subs(n, population)} is not linear in {symbol}, and a nonlinear "
                "function of white noise has no meaning: make the whole noisy rate one parameter"
            )
        variance += (amplitude * response) ** 2

    drift, variance, demographic = (
        _at_size(e, n, population) for e in (drift, variance, jumps / n)
    )
    if variance == 0 and demographic == 0:
        raise ValueError("no noise is left: give a finite size, or noise in a rate that matters")
    return Diffusion(x, drift, variance, (sp.S.Zero, sp.S.One), convention, model, demographic)


def _drift_and_jumps(
    model: Model, state: str, x: sp.Symbol, n: sp.Symbol
) -> tuple[sp.Expr, sp.Expr]:
    """The drift of the density of `state`, and n times its demographic variance."""
    equation, index = fokker_planck(model), model.states.index(state)
    densities = {equation.variables[index]: x, equation.variables[1 - index]: 1 - x}
    terms = equation.drift[index], equation.diffusion[index, index]
    drift, jumps = (sp.S(term.xreplace(densities | {equation.size: n})) for term in terms)
    return drift, jumps


def _at_size(expression: sp.Expr, n: sp.Symbol, population: sp.Expr) -> sp.Expr:
    limit = expression.xreplace({n: population})
    if population != sp.oo or not expression.has(n) or limit == 0:
        return limit
    with factoring("the limit of infinite size", _SIMPLIFY, expression):
        powers = expression.expand().collect(n, evaluate=False)
        if all(sp.cancel(powers.get(power, 0)) == 0 for power in (n, n**2)):
            return sp.factor(powers.get(sp.S.One, sp.S.Zero))
    raise ValueError("the contact rates do not balance as the size grows: give a finite size")


def _read_size(size: Any) -> sp.Expr:
    if isinstance(size, str | sp.Symbol):
        return read_expression("size", size)
    if size is None or (isinstance(size, float | sp.Expr) and size == math.inf):
        return sp.oo
    return exact(real_number("size", size, minimum=1))


def _read_state(model: Model, state: str | None) -> str:
    if state is None and len(model.infected) != 1:
        raise ValueError(f"say whose density is meant with state= {suggestion('', model.states)}")
    if state is not None and state not in model.states:
        raise ValueError(f"unknown state {state!r}: {suggestion(state, model.states)}")
    return state or model.infected[0]


def _read_noise(model: Model, noise: Any) -> dict[sp.Symbol, sp.Expr]:
    if not isinstance(noise, Mapping | None):
        raise TypeError(
            f"noise must map parameters to amplitudes, as {{'lam': 's'}}, not {noise!r}"
        )
    amplitudes = {}
    for name, amplitude in (noise or {}).items():
        if str(name) not in model.symbols:
            raise ValueError(
                f"noise in unknown parameter {name!r}: {suggestion(name, model.symbols)}"
            )
        amplitudes[model.symbols[str(name)]] = read_expression(f"amplitude of {name}", amplitude)
    return amplitudes
