"""Factoring of long rational expressions, which gives up where a partial result is too large.

To count calls throughout, as `algebra.bounded` does, would triple the time. Here the arithmetic is
bounded by the size of its input: known factors are kept apart, so no gcd is ever sought. Only the
factoring of single polynomials is counted.
"""

from functools import cache, lru_cache, reduce
from typing import NamedTuple

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from epilib.theory.algebra import NoClosedForm, bounded

_MOST_PRODUCTS = 2_000_000  # of terms, in one multiplication: a few seconds
_MOST_TERMS = 4000  # a division takes a time that grows as their square
_MOST_READABLE_TERMS = 60  # to factor a longer numerator is slow, and shows nothing


class _Ratio(NamedTuple):
    """A polynomial, times positive or negative powers of irreducible ones."""

    rest: PolyElement
    powers: dict[PolyElement, int]


def factored(expression: sp.Expr) -> sp.Expr:
    """As `sympy.factor`, except that a long numerator may stay in one piece."""
    leaves = sorted(_leaves(expression), key=sp.default_sort_key)
    if not leaves:
        return expression
    ring = PolyRing(leaves, sp.QQ)

    @cache
    def ratio(term: sp.Expr) -> _Ratio:
        if term.is_Rational:
            return _Ratio(ring(term), {})
        if term in leaves:
            return _Ratio(ring.one, {ring.gens[leaves.index(term)]: 1})
        if term.is_Mul:
            return reduce(_product, map(ratio, term.args))
        if term.is_Pow:
            base = ratio(term.base) if term.exp > 0 else _inverse(ratio(term.base))
            return reduce(_product, [base] * abs(int(term.exp)))
        total = _cancelled(reduce(_sum, map(ratio, term.args)))
        return _split(total) if len(total.rest) <= _MOST_READABLE_TERMS else total

    rest, powers = _cancelled(ratio(expression))
    return sp.Mul(rest.as_expr(), *(factor.as_expr() ** n for factor, n in powers.items()))


def _leaves(term: sp.Expr) -> set[sp.Expr]:
    """The symbols, roots and other parts of which an expression is a rational function."""
    if term.is_Add or term.is_Mul or (term.is_Pow and term.exp.is_Integer):
        return set().union(*map(_leaves, term.args))
    return set() if term.is_Rational else {term}


def _times(first: PolyElement, second: PolyElement) -> PolyElement:
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise NoClosedForm("the algebra grows too large")
    return first * second


def _product(first: _Ratio, second: _Ratio) -> _Ratio:
    powers = {
        factor: first.powers.get(factor, 0) + second.powers.get(factor, 0)
        for factor in first.powers | second.powers
    }
    return _Ratio(_times(first.rest, second.rest), powers)


def _sum(first: _Ratio, second: _Ratio) -> _Ratio:
    common = {
        factor: min(first.powers.get(factor, 0), second.powers.get(factor, 0))
        for factor in first.powers | second.powers
    }

    def without_common(ratio: _Ratio) -> PolyElement:
        extra = (x for x, power in common.items() for _ in range(ratio.powers.get(x, 0) - power))
        return reduce(_times, extra, ratio.rest)

    return _Ratio(without_common(first) + without_common(second), common)


def _inverse(ratio: _Ratio) -> _Ratio:
    number, powers = _split(ratio)
    return _Ratio(number.ring.one / number, {factor: -power for factor, power in powers.items()})


def _split(ratio: _Ratio) -> _Ratio:
    """The same, with only a number left outside the powers."""
    return _product(_factors(ratio.rest), _Ratio(ratio.rest.ring.one, ratio.powers))


@lru_cache(maxsize=1000)  # each order of a series meets the factors of the one before
def _factors(polynomial: PolyElement) -> _Ratio:
    with bounded():
        number, factors = polynomial.factor_list()
    return _Ratio(polynomial.ring(number), dict(factors))


def _cancelled(ratio: _Ratio) -> _Ratio:
    rest, powers = ratio.rest, dict(ratio.powers)
    if len(rest) > _MOST_TERMS:
        raise NoClosedForm("the algebra grows too large")
    for factor in powers:
        while powers[factor] < 0 and not (division := rest.div(factor))[1]:
            rest = division[0]
            powers[factor] += 1
    return _Ratio(rest, powers)
