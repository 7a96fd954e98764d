"""Functions of one variable and some parameters: reading them, and finding their zeros."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from scipy import optimize, special
from sympy.core.function import AppliedUndef

from epilib._common.checks import real_number, suggestion
from epilib.model.rates import exact, parse_rate, substituted
from epilib.theory.algebra import require_expandable

Domain = tuple[sp.Expr, sp.Expr]
Values = dict[sp.Symbol, float]
ArrayFunction = Callable[[np.ndarray], np.ndarray]


def read_expression(name: str, given: Any) -> sp.Expr:
    """A string of arithmetic, a number or any SymPy expression, with plain symbols, exactly."""
    if not isinstance(given, sp.Expr):
        try:
            return parse_rate(given, signed=True)[0]
        except (TypeError, ValueError) as error:
            hint = "For functions such as sin, pass a SymPy expression"
            raise type(error)(f"bad {name} {given!r}: {error}. {hint}") from None
    if given.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I, AppliedUndef, sp.Derivative, sp.Integral):
        raise ValueError(f"the {name} must be a finite, real and explicit expression, not {given}")
    plain = {symbol: sp.Symbol(symbol.name) for symbol in given.free_symbols}
    return given.xreplace(plain | {number: exact(number) for number in given.atoms(sp.Float)})


def read_variable(given: Any, *expressions: sp.Expr) -> sp.Symbol:
    """The variable's plain symbol. It may be absent only from expressions that are numbers."""
    if not isinstance(given, str | sp.Symbol):
        raise TypeError(f"variable must be a name, such as 'x', not {given!r}")
    names = symbol_names(*expressions)
    if names and str(given) not in names:
        raise ValueError(
            f"the variable {str(given)!r} does not appear; name it with variable= "
            f"{suggestion(given, names)}"
        )
    return sp.Symbol(str(given))


def read_domain(given: Any) -> Domain:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise TypeError(
            f"domain must be a pair such as (0, 1) or (0, inf), not {given!r}"
        ) from None
    ends = []
    for end in (low, high):
        if not (np.ndim(end) == 0 and end in (-math.inf, math.inf)):
            real_number("an end of the domain", end)
        ends.append(exact(end))
    if not ends[0] < ends[1]:
        raise ValueError(f"the domain must run from low to high, not from {low} to {high}")
    return ends[0], ends[1]


def symbol_names(*expressions: sp.Expr) -> tuple[str, ...]:
    return tuple(sorted({symbol.name for e in expressions for symbol in e.free_symbols}))


def substitute(expression: sp.Expr, values: Values) -> sp.Expr:
    result = substituted(expression, values)
    if result.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        where = ", ".join(f"{symbol} = {value:g}" for symbol, value in values.items())
        raise ValueError(f"{expression} has no finite real value at {where}")
    require_expandable(result)
    return result


def derivative(expression: sp.Expr, x: sp.Symbol, order: int = 1) -> sp.Expr:
    """The derivative with every symbol real, ignoring the kinks of functions such as Abs."""
    real = {symbol: sp.Dummy(real=True) for symbol in expression.free_symbols | {x}}
    result = expression.xreplace(real).diff(real[x], order)
    result = result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return result.xreplace({dummy: symbol for symbol, dummy in real.items()})


def as_fraction(expression: sp.Expr, x: sp.Symbol) -> tuple[sp.Poly, sp.Poly] | None:
    """Numerator and denominator in lowest terms, if both are polynomials over the rationals."""
    try:
        top, bottom = (sp.Poly(part, x, domain=sp.QQ) for part in expression.as_numer_denom())
    except sp.polys.polyerrors.BasePolynomialError:
        return None
    return top.cancel(bottom, include=True)


def numerical(expression: sp.Expr, x: sp.Symbol) -> Callable[[ArrayLike], np.ndarray]:
    """`expression` as a NumPy function that keeps its argument's shape and does not warn."""
    function = sp.lambdify(x, expression, ["scipy", "numpy"], docstring_limit=0)

    def evaluate(points: ArrayLike) -> np.ndarray:
        points = np.asarray(points, dtype=float)
        with np.errstate(all="ignore"):
            return function(points) + np.zeros_like(points)

    return evaluate


def real_roots(polynomial: sp.Poly, domain: Domain) -> list[sp.Rational]:
    """The distinct roots strictly inside the domain, to 40 decimals."""
    if polynomial.degree() < 1:
        return []
    brackets = polynomial.intervals(eps=sp.Rational(1, 10**40), fast=True)
    return [(a + b) / 2 for (a, b), _ in brackets if domain[0] < a and b < domain[1]]


def signs(expression: sp.Expr, x: sp.Symbol, domain: Domain) -> tuple[list[float], list[int]]:
    """The zeros inside the domain, and the sign on each interval that they cut it into.

    Exact for a rational function; otherwise the zeros are the sign changes on a fine grid.
    """
    if fraction := as_fraction(expression, x):
        top, bottom = fraction
        roots = real_roots(top * bottom, domain)
        margin = 1 + sum(abs(end) for end in (*roots, *domain) if end.is_finite)
        cuts = [max(domain[0], -margin), *roots, min(domain[1], margin)]
        between = [(a + b) / 2 for a, b in itertools.pairwise(cuts)]
        return [float(r) for r in roots], [int(sp.sign((top * bottom).eval(p))) for p in between]

    stretch = Stretch(domain)
    function = stretch.of_u(expression, x)
    grid = np.linspace(-30, 30, 60_001)
    sign = np.sign(function(grid))
    grid, sign = grid[np.abs(sign) == 1], sign[np.abs(sign) == 1]
    changes = np.flatnonzero(sign[1:] != sign[:-1])
    zeros = [optimize.brentq(function, grid[k], grid[k + 1], xtol=1e-15) for k in changes]
    first = [int(sign[0]) if sign.size else 0]
    return stretch.x(np.array(zeros)).tolist(), first + [int(sign[k + 1]) for k in changes]


class Stretch:
    """A smooth increasing map x(u) from the whole line onto an interval."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.low, self.high = (float(end) for end in domain)
        self._bounded = math.isfinite(self.low), math.isfinite(self.high)

    def _offset(self, u: np.ndarray) -> np.ndarray:
        """The distance from the nearer finite end, or x itself if there is none."""
        if all(self._bounded):
            return (self.high - self.low) * special.expit(-np.abs(u))
        if any(self._bounded):
            return np.exp(u if self._bounded[0] else -u)
        return np.sinh(u)

    def x(self, u: np.ndarray) -> np.ndarray:
        offset = self._offset(u)
        if all(self._bounded):
            return np.where(u < 0, self.low + offset, self.high - offset)
        if any(self._bounded):
            return self.low + offset if self._bounded[0] else self.high - offset
        return offset

    def u(self, x: np.ndarray) -> np.ndarray:
        if not any(self._bounded):
            return np.arcsinh(x)
        x = np.clip(x, self.low, self.high)
        with np.errstate(divide="ignore"):
            above = np.log(x - self.low) if self._bounded[0] else 0.0
            below = np.log(self.high - x) if self._bounded[1] else 0.0
        return np.asarray(above - below)

    def jacobian(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dx/du, and the derivative of its logarithm."""
        if all(self._bounded):
            return self._offset(u) * special.expit(np.abs(u)), -np.tanh(u / 2)
        if any(self._bounded):
            return self._offset(u), np.full_like(u, 1.0 if self._bounded[0] else -1.0)
        return np.cosh(u), np.tanh(u)

    def of_u(self, expression: sp.Expr, x: sp.Symbol) -> ArrayFunction:
        """`expression` as a function of u, accurate even where 1 - x would round to zero."""
        images = itertools.compress([self._domain[0] + x, self._domain[1] - x], self._bounded)
        sides = [_composed(expression, x, image) for image in list(images) or [x]]

        def evaluate(u: np.ndarray) -> np.ndarray:
            offset = self._offset(u)
            with np.errstate(all="ignore"):
                return np.where(u < 0, sides[0](offset), sides[-1](offset))

        return evaluate


def _composed(expression: sp.Expr, x: sp.Symbol, image: sp.Expr) -> ArrayFunction:
    """`expression` with `image` for x, expanded so that constant terms cancel exactly."""
    shifted = sp.S(expression.xreplace({x: image}))
    if fraction := as_fraction(shifted, x):
        scale = max(map(abs, fraction[1].all_coeffs()))
        top, bottom = ([float(c / scale) for c in part.all_coeffs()] for part in fraction)
        return lambda offset: np.polyval(top, offset) / np.polyval(bottom, offset)
    return numerical(shifted.replace(lambda e: e.is_Add or e.is_Mul, _expand_polynomial), x)


def _expand_polynomial(expression: sp.Expr) -> sp.Expr:
    return expression.expand() if expression.is_polynomial() else expression
