"""A condition with a cusp, rewritten as the mean-field Ising equation h = theta m + m^3/3.

The idea of expanding about the inflection point is that of Erez et al. (arXiv:1703.04194).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epilib._common.checks import real_number
from epilib.model import Model
from epilib.model.rates import read_values
from epilib.model.typeset import aligned, latex
from epilib.theory.algebra import factoring
from epilib.theory.deterministic.mean_field import mean_field
from epilib.theory.deterministic.theory import Theory
from epilib.theory.diffusion import cusps
from epilib.theory.diffusion.equation import Diffusion
from epilib.theory.diffusion.one_variable import (
    Domain,
    Values,
    derivative,
    read_domain,
    read_expression,
    read_variable,
    signs,
    substitute,
    symbol_names,
)


def ising_mapping(
    source: Any, variable: str | sp.Symbol | None = None, *, domain: Any = None, scale: Any = None
) -> IsingMapping:
    """Rewrite a condition F(x) = 0 as the mean-field Ising equation h = theta m + m^3/3.

    F is expanded about its inflection point, the centre. That is exact if F is a cubic, and
    otherwise holds near a cusp, where theta = h = 0.

    Parameters
    ----------
    source : Model, Theory, Diffusion, str or sympy.Expr
        A model or its theory, for the steady states; a diffusion, for the extrema of its density;
        or F itself, which may also be a SymPy equation.
    variable : str or sympy.Symbol, optional
        Only with an expression: its variable, by default ``"x"``.
    domain : (float, float), optional
        Only with an expression: the variable's range, by default the whole line.
    scale : number, str or sympy.Expr, optional
        The unit of the magnetisation, m = (x - centre)/scale. By default it is the centre itself,
        or 1 if the centre is always zero.

    Returns
    -------
    IsingMapping
        The magnetisation, the reduced temperature and the field.

    Raises
    ------
    ValueError
        If F is at most quadratic, and so has no cusp, `scale` is zero or not made of F's
        parameters, or the algebra grows too large.
    TypeError
        If `source` is none of these, or `variable` or `domain` comes with no expression.

    Examples
    --------
    >>> mapping = ep.ising_mapping("(x - 2)^3/3 + a*(x - 2) - b", scale=1)
    >>> mapping.m, mapping.theta, mapping.h
    (x - 2, a, b)
    """
    if isinstance(source, Model):
        source = mean_field(source)
    if isinstance(source, str | sp.Expr | sp.Eq):
        source = source.lhs - source.rhs if isinstance(source, sp.Eq) else source
        condition = read_expression("condition", source)
        x = read_variable("x" if variable is None else variable, condition)
        names = [name for name in symbol_names(condition) if name != x.name]
        ends = read_domain((-math.inf, math.inf) if domain is None else domain)
        return IsingMapping(condition, x, ends, functools.partial(read_values, names), scale)
    if variable is not None or domain is not None:
        raise TypeError("variable= and domain= go with an expression: a model has its own")
    if isinstance(source, Diffusion):
        condition = source.extremum_condition
        return IsingMapping(condition, source.variable, source.domain, source.values, scale)
    if isinstance(source, Theory):
        condition = source.polynomial().as_expr()
        values = functools.partial(_theory_values, source)
        return IsingMapping(condition, source.density, read_domain((0, 1)), values, scale)
    raise TypeError(
        f"source must be a model, a mean field, a diffusion or an expression, not {source!r}"
    )


def _theory_values(theory: Theory, params: Any, free: tuple[str, ...] = ()) -> Values:
    values = read_values(theory.parameters, params, free)
    return theory._variants.values({symbol.name: value for symbol, value in values.items()}, free)


class IsingPoint(NamedTuple):
    """The Ising coordinates of one set of parameters, as `IsingMapping.at` returns them.

    Attributes
    ----------
    theta : float
        The reduced temperature. Two stable solutions can coexist only where it is negative.
    h : float
        The field.
    centre : float
        The inflection point, at which the magnetisation is zero.
    scale : float
        The unit of the magnetisation.

    Examples
    --------
    >>> mapping = ep.ising_mapping("(x - 2)^3/3 + a*(x - 2) - b", scale=1)
    >>> mapping.at({"a": -1, "b": 0.5}).centre
    2.0
    """

    theta: float
    h: float
    centre: float
    scale: float

    def m(self, x: ArrayLike) -> np.ndarray:
        """The magnetisation that belongs to a value of the variable.

        Parameters
        ----------
        x : array_like
            Values of the variable.

        Returns
        -------
        numpy.ndarray
            ``(x - centre)/scale``, of the shape of `x`.

        Examples
        --------
        >>> mapping = ep.ising_mapping("(x - 2)^3/3 + a*(x - 2) - b", scale=1)
        >>> mapping.at({"a": -1, "b": 0.5}).m([1, 4]).tolist()
        [-1.0, 2.0]
        """
        return (np.asarray(x) - self.centre) / self.scale


class IsingMapping:
    """The m, theta and h of a condition, as SymPy expressions. Make one with `ising_mapping`.

    Attributes
    ----------
    condition : sympy.Expr
        The condition F. A rational one is replaced by its numerator.
    variable : sympy.Symbol
        Its variable, x.
    exact : bool
        Whether F is a cubic. If not, the Ising equation holds only near the cusp.
    centre : sympy.Expr
        The inflection point of F: a formula for a cubic, and otherwise a symbol such as x_c.
    m : sympy.Expr
        The magnetisation.
    theta : sympy.Expr
        The reduced temperature.
    h : sympy.Expr
        The field.

    Examples
    --------
    >>> mapping = ep.ising_mapping("(x - 2)^3/3 + a*(x - 2) - b", scale=1)
    >>> mapping.exact, mapping.centre
    (True, 2)
    """

    def __init__(
        self,
        condition: sp.Expr,
        variable: sp.Symbol,
        domain: Domain,
        values: Callable[..., Values],
        scale: Any,
    ) -> None:
        self.variable, self._domain, self._values = variable, domain, values
        advice = "give numbers for some parameters, or give part of a rate a parameter of its own"
        with factoring("the Ising mapping", advice, condition):
            self._expand(condition, scale)

    def _expand(self, condition: sp.Expr, scale: Any) -> None:
        """Read m, theta and h off the Taylor series about the inflection point."""
        x = self.variable
        if condition.is_rational_function(x) and not condition.is_polynomial(x):
            condition = sp.numer(sp.cancel(condition))
        self.condition = condition
        taylor = [derivative(condition, x, order) for order in range(4)]
        if taylor[3].expand() == 0:
            raise ValueError(
                f"the condition {condition} = 0 is at most quadratic in {x}, so it has no cusp. "
                "An epidemic model needs imported infection to have one"
            )
        self.exact = not taylor[3].expand().has(x)
        self._curvature = taylor[2]
        if self.exact:
            self.centre = sp.factor(-taylor[2].subs(x, 0) / taylor[3].expand())
        else:
            self.centre = sp.Symbol(f"{x.name}_c")
            if condition.has(self.centre):
                raise ValueError(f"{self.centre} stands for the centre: rename that parameter")
        self._scale = self._read_scale(scale)

        value, slope, _, third = (term.xreplace({x: self.centre}) for term in taylor)
        self.m = x / self._scale - self.centre / self._scale
        self.theta = _tidy(2 * slope / (third * self._scale**2))
        self.h = _tidy(-2 * value / (third * self._scale**3))

    def _read_scale(self, scale: Any) -> sp.Expr:
        if scale is None:
            return sp.S.One if self.centre == 0 else self.centre
        unit = read_expression("scale", scale)
        if unit == 0 or not unit.free_symbols <= self.condition.free_symbols - {self.variable}:
            raise ValueError(f"scale must be made of parameters and not be zero, unlike {scale!r}")
        return unit

    def at(self, params: Mapping[str, Any] | None = None, near: float | None = None) -> IsingPoint:
        """The reduced temperature and the field as numbers.

        Parameters
        ----------
        params : dict, optional
            A value for every parameter, if there are any.
        near : float, optional
            If F has several inflection points, the one closest to this is the centre.

        Returns
        -------
        IsingPoint
            Theta, h, the centre and the scale.

        Raises
        ------
        ValueError
            If F has no inflection point in the domain, it has several and `near` is not given, or
            the scale is zero at these values.

        Examples
        --------
        >>> mapping = ep.ising_mapping("(x - 2)^3/3 + a*(x - 2) - b", scale=1)
        >>> mapping.at({"a": -1, "b": 0.5})
        IsingPoint(theta=-1.0, h=0.5, centre=2.0, scale=1.0)
        """
        values = self._values(params)
        if not self.exact:
            values = values | {self.centre: self._inflection(values, near)}
        if substitute(self._scale, values) == 0:
            raise ValueError("the unit of m is zero at these parameters: map again with scale=1")
        parts = self.theta, self.h, self.centre, self._scale
        return IsingPoint(*(float(substitute(part, values)) for part in parts))

    def _inflection(self, values: Values, near: float | None) -> float:
        zeros, _ = signs(substitute(self._curvature, values), self.variable, self._domain)
        if not zeros:
            raise ValueError("the condition has no inflection point here: move nearer to the cusp")
        if near is None and len(zeros) > 1:
            shown = ", ".join(f"{zero:.6g}" for zero in zeros[:6])
            raise ValueError(f"there are inflection points at {shown}: choose one with near=")
        target = zeros[0] if near is None else real_number("near", near)
        return min(zeros, key=lambda zero: abs(zero - target))

    def cusp(
        self,
        first: str,
        second: str,
        at: Mapping[str, Any] | None = None,
        within: Mapping[str, Any] | None = None,
    ) -> dict[str, float] | None:
        """Where theta = h = 0, in a plane of two parameters: the Ising critical point.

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
        >>> mapping = ep.ising_mapping("(x - 2)^3/3 + a*(x - 2) - b", scale=1)
        >>> mapping.cusp("a", "b")
        {'a': 0.0, 'b': 0.0, 'x': 2.0}
        """
        return cusps.find_cusp(
            self.condition, self.variable, self._domain, self._values, (first, second), at, within
        )

    def __repr__(self) -> str:
        return f"IsingMapping(m={self.m}, theta={self.theta}, h={self.h})"

    def _repr_latex_(self) -> str:
        x, centre = latex(self.variable), sp.Symbol(f"{self.variable.name}_c")
        unit = centre if self._scale == self.centre else self._scale
        rows = [
            f"m &= {latex((self.variable - centre) / unit)}",
            f"{latex(centre)} &= {latex(self.centre)}"
            if self.exact
            else rf"0 &= {latex(self._curvature)} \text{{ at }} {x} = {latex(centre)}",
            rf"\theta &= {latex(self.theta)}",
            f"h &= {latex(self.h)}",
        ]
        return aligned(rows, "[1ex]")


def _tidy(expression: sp.Expr) -> sp.Expr:
    """Factored, unless it is so large that factoring would be slow and show nothing."""
    small = len(expression.free_symbols) <= 6 and sp.count_ops(expression) < 400
    return sp.factor(expression) if small and expression.is_rational_function() else expression
