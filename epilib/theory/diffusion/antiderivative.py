"""The exponential of an integral in closed form, within a bounded effort."""

from __future__ import annotations

import sympy as sp

from epilib.theory.algebra import NoClosedForm, bounded

_HIGHEST_POWER, _MOST_SYMBOLS = 12, 9


def exponential_of_integral(integrand: sp.Expr, x: sp.Symbol, inside: sp.Expr) -> sp.Expr | None:
    """exp(integral of `integrand`) up to a constant factor, or None if SymPy finds none soon.

    The result is real and positive on the interval around the point `inside` that holds no pole.
    """
    # One product of huge integers could not be interrupted.
    degrees = [abs(power.exp) for power in integrand.atoms(sp.Pow) if power.exp.is_Integer]
    if max(degrees, default=0) > _HIGHEST_POWER or len(integrand.free_symbols) > _MOST_SYMBOLS:
        return None
    try:
        with bounded(integrand):
            terms = [_integrated(term, x, inside) for term in _terms(integrand, x)]
    except (NoClosedForm, sp.PolynomialError):
        return None
    powers, exponents = zip(*terms, strict=True)
    return sp.Mul(*powers) * sp.exp(sp.Add(*exponents))


def _terms(integrand: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The terms of the integrand, with its rational part in partial fractions."""
    terms = (
        [integrand] if integrand.is_rational_function(x) else sp.Add.make_args(integrand.expand())
    )
    rational = sp.Add(*(term for term in terms if term.is_rational_function(x)))
    others = [term for term in terms if not term.is_rational_function(x)]
    return [*map(sp.factor, sp.Add.make_args(sp.apart(sp.cancel(rational), x))), *others]


def _integrated(term: sp.Expr, x: sp.Symbol, inside: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A power and an exponent: the integral is log(power) + exponent."""
    constant, shape = term.as_independent(x, as_Add=False)
    top, bottom = shape.as_numer_denom()
    base, order = bottom.as_base_exp()
    if not (shape.is_rational_function(x) and base.has(x)):
        return sp.S.One, constant * _by_sympy(shape, x, inside)
    # SymPy would give the logarithms complex arguments, and ignore the sign of a discriminant.
    share, rest = sp.div(top, base.diff(x), x)
    if share.has(x) or (rest != 0 and (order != 1 or sp.degree(base, x) != 2)):
        return sp.S.One, constant * _by_sympy(shape, x, inside)
    if order != 1:
        return sp.S.One, constant * share / (1 - order) / base ** (order - 1)
    number, symbolic = sp.expand(constant * share).as_coeff_Add()
    power = _positive(base, x, inside) ** (sp.factor(symbolic) + number)
    return power, sp.factor(constant * rest) * _reciprocal_quadratic(base, x) if rest else sp.S.Zero


def _by_sympy(shape: sp.Expr, x: sp.Symbol, inside: sp.Expr) -> sp.Expr:
    if shape.is_rational_function(x) and shape.free_symbols - {x} and sp.denom(shape).has(x):
        raise NoClosedForm("its form depends on where the parameters put the poles")
    real = {
        symbol: sp.Dummy(real=True, nonzero=symbol != x or None)
        for symbol in shape.free_symbols | {x}
    }
    integral = sp.integrate(shape.xreplace(real), real[x], conds="none")
    if integral.has(sp.Integral, sp.RootSum, sp.I, sp.exp_polar, sp.meijerg):
        raise NoClosedForm("the integral is not elementary")
    integral = integral.xreplace({dummy: symbol for symbol, dummy in real.items()})
    return integral.replace(sp.log, lambda z: sp.log(_positive(z, x, inside) if z.has(x) else z))


def _positive(base: sp.Expr, x: sp.Symbol, inside: sp.Expr) -> sp.Expr:
    value = base.xreplace({x: inside})
    if not value.is_number:
        return sp.Abs(base, evaluate=False)
    return -base if value.is_negative else base


def _reciprocal_quadratic(quadratic: sp.Expr, x: sp.Symbol) -> sp.Expr:
    slope = quadratic.diff(x)
    discriminant = sp.expand(sp.discriminant(quadratic, x))
    real, imaginary = sp.sqrt(discriminant), sp.sqrt(-discriminant)
    ratio = sp.Abs((slope - real) / (slope + real), evaluate=False)
    return sp.Piecewise(
        (sp.log(ratio) / real, discriminant > 0),
        (2 * sp.atan(slope / imaginary) / imaginary, discriminant < 0),
        (-2 / slope, True),
    )
