"""Polynomial algebra that gives up, with an error, where SymPy would never come back."""

import inspect
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from operator import mul
from types import FrameType

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement, sring

_MOST_EVENTS = 12_000_000  # calls and returns, built-in ones included
_MOST_TERMS = 1500
_MOST_DENSE_TERMS = 200_000
# SymPy multiplies out a power in one loop, which no count of calls could interrupt.
_MOST_EXPANDED_TERMS, _HIGHEST_DEGREE = 20_000, 200
# Nor could it interrupt arithmetic on the huge integers to which a high power of a sum leads.
_HIGHEST_POWER_OF_SUM = 30


class NoClosedForm(ValueError):
    """A result has no closed form, or none that is within reach."""


class _Exhausted(BaseException):
    """Not an Exception, so that no handler inside SymPy can swallow it."""


@contextmanager
def bounded(*inputs: sp.Expr) -> Iterator[None]:
    """Allow SymPy a few seconds' worth of function calls to work on `inputs`.

    SymPy has no limit of its own, and a timer would make answers depend on the machine's load. So
    a profiling hook counts, which debuggers and coverage do not use. Under a profiler of the
    user's own it stays away, and only the limits on size apply.
    """
    _require_moderate_powers(*inputs)
    events = 0

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal events
        events += 1
        # An error raised while a generator is collected would be lost, and this hook with it.
        if (
            events > _MOST_EVENTS
            and event == "call"
            and not frame.f_code.co_flags & inspect.CO_GENERATOR
            and frame.f_globals.get("__name__", "").startswith("sympy.")
        ):
            raise _Exhausted

    if free := sys.getprofile() is None:
        sys.setprofile(count)
    try:
        yield
    except (_Exhausted, NotImplementedError, RecursionError):
        raise NoClosedForm("the algebra grows too large") from None
    finally:
        if free:
            sys.setprofile(None)


@contextmanager
def closed_form(what: str, advice: str) -> Iterator[None]:
    """Say what was sought, and what to do instead, if it turns out to have no closed form."""
    try:
        with np.errstate(all="ignore"):
            yield
    except NoClosedForm as reason:
        raise NoClosedForm(f"no closed form was found for {what}, as {reason}: {advice}") from None


@contextmanager
def factoring(what: str, advice: str, *inputs: sp.Expr) -> Iterator[None]:
    """Bounded work with `sympy.factor`, which needs smaller inputs than the sparse rings do."""
    with closed_form(what, advice), bounded():
        require_factorable(*inputs)
        yield


def require_factorable(*expressions: sp.Expr) -> None:
    """Refuse an expression that is too large for `sympy.factor`, without trying it."""
    _require_moderate_powers(*expressions)
    for expression in expressions:
        # It stores a coefficient for every power, and x^(p/q) is the p-th power of a root.
        powers = [abs(x.exp.p) for x in expression.atoms(sp.Pow) if x.exp.is_Rational]
        terms, _ = _expanded_size(expression)
        if terms > _MOST_TERMS or max(powers, default=0) > _HIGHEST_DEGREE:
            raise NoClosedForm("the algebra grows too large")


def _require_moderate_powers(*expressions: sp.Expr) -> None:
    require_expandable(*expressions)
    for power in sp.Tuple(*expressions).atoms(sp.Pow):
        if power.base.is_Add and power.exp.is_Rational and abs(power.exp) > _HIGHEST_POWER_OF_SUM:
            raise NoClosedForm(f"{sp.sstr(power):.80} is too large to multiply out")


def require_expandable(*expressions: sp.Expr) -> None:
    """Refuse an expression that is too large to multiply out, without trying to."""
    for expression in expressions:
        _expanded_size(sp.S(expression))


def _expanded_size(term: sp.Basic) -> tuple[int, int]:
    """Upper bounds on the number of terms and on the degree."""
    sizes = [_expanded_size(part) for part in term.args]
    counts, degrees = [count for count, _ in sizes], [degree for _, degree in sizes]
    if term.is_Add:
        count, degree = sum(counts), max(degrees)
    elif term.is_Mul:
        count, degree = math.prod(counts), sum(degrees)
    elif term.is_Pow:
        # x^(a + 5/2) expands as x^a x^(5/2), and only two of those factors of x are multiplied.
        number = term.exp.as_coeff_Add(rational=True)[0]
        power = min(int(abs(number)), _HIGHEST_DEGREE + 1)
        count, degree = math.comb(counts[0] + power - 1, power), max(1, power) * degrees[0]
    else:
        count, degree = 1, int(not term.is_Number)
    if count > _MOST_EXPANDED_TERMS or degree > _HIGHEST_DEGREE:
        raise NoClosedForm(f"{sp.sstr(term):.80} is too large to multiply out")
    return count, degree


def for_numpy(expression: sp.Basic) -> sp.Basic:
    """The expression with floats for those whole numbers that NumPy has no type for."""
    huge = (number for number in expression.atoms(sp.Integer) if abs(number) >= 2**63)
    return expression.xreplace({number: sp.Float(number) for number in huge})


def numerator(expression: sp.Expr) -> sp.Expr:
    return sp.together(expression).as_numer_denom()[0]


def _require_small(polynomial: PolyElement) -> None:
    # SymPy packs a polynomial into one integer to find a gcd, and that step cannot be interrupted.
    dense = math.prod(degree + 1 for degree in polynomial.degrees())
    if len(polynomial) > _MOST_TERMS or dense > _MOST_DENSE_TERMS:
        raise NoClosedForm("the algebra grows too large")


def _irreducible(polynomial: PolyElement) -> list[PolyElement]:
    """The distinct irreducible factors, without constants."""
    if polynomial.is_ground:
        return []
    ring = polynomial.ring
    lowest = polynomial.tail_degrees()
    found = [x for x, power in zip(ring.gens, lowest, strict=True) if power]
    rest = polynomial.quo_term((lowest, polynomial.content()))
    _require_small(rest)
    if 1 in rest.degrees():
        # A factor of ax + b that is free of x divides both a and b: far quicker than factoring.
        x = rest.degrees().index(1)
        common = rest.coeff_wrt(x, 1).gcd(rest.coeff_wrt(x, 0))
        found += [rest.exquo(common), *_irreducible(common)]
    elif not rest.is_ground:
        found += [factor for factor, _ in rest.factor_list()[1]]
    return list(dict.fromkeys(-factor if factor.LC < 0 else factor for factor in found))


def powers_of(expression: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, int]]:
    """A number, and the power of each irreducible factor. Brackets read 1 - x, not x - 1."""
    number, powers = sp.S.One, Counter[sp.Expr]()
    for side, part in zip((1, -1), sp.together(expression).as_numer_denom(), strict=True):
        rest = sring(part, sp.Dummy())[1] if part.is_Rational else sring(part)[1]
        for factor in _irreducible(rest):
            if min(factor.terms(), key=lambda term: (sum(term[0]), term[1] < 0))[1] < 0:
                factor = -factor
            while not (division := rest.div(factor))[1]:
                rest = division[0]
                powers[factor.as_expr()] += side
        number *= rest.as_expr() ** side
    return number, powers


def _product(number: sp.Expr, powers: dict[sp.Expr, int]) -> sp.Expr:
    """The product, with any minus sign moved into a bracket that has terms of both signs."""
    mixed = [
        base
        for base, power in powers.items()
        if power % 2 and any(term.could_extract_minus_sign() for term in sp.Add.make_args(base))
    ]
    flipped = None
    if number.is_negative and mixed:
        flipped, number = max(mixed, key=lambda base: base.as_coeff_Add()[0] == 0), -number
    return sp.Mul(number, *((-x if x == flipped else x) ** power for x, power in powers.items()))


def sign_inside(product: sp.Expr) -> sp.Expr:
    """The sign placed as `tidy` places it, for a product that need not be factored again."""
    number, rest = product.as_coeff_Mul()
    return _product(number, dict.fromkeys(sp.Mul.make_args(rest), 1))


def tidy(expression: sp.Expr) -> sp.Expr:
    """The factored form."""
    return _product(*powers_of(expression))


def _square_root(expression: sp.Expr) -> sp.Expr:
    """One of the two square roots, with the squares taken out of it."""
    number, powers = powers_of(expression)
    inside = _product(sp.sign(number), {base: power % 2 for base, power in powers.items()})
    outside = _product(sp.sqrt(abs(number)), {base: power // 2 for base, power in powers.items()})
    return outside * sp.sqrt(inside)


def discriminant(polynomial: sp.Poly) -> sp.Expr:
    """The general formula with the coefficients put in, which is quicker than SymPy's resultant."""
    if polynomial.degree() > 4:
        raise NoClosedForm("the steady states solve an equation of the fifth degree or higher")
    ring, coefficients = sring([*polynomial.all_coeffs(), polynomial.gen])
    general = sp.Poly(sp.symbols(f"c:{polynomial.degree() + 1}"), polynomial.gen).discriminant()
    total = ring.zero
    for powers, number in sp.Poly(general, sp.symbols(f"c:{polynomial.degree() + 1}")).terms():
        total += int(number) * math.prod(
            c**n for c, n in zip(coefficients[:-1], powers, strict=True) if n
        )
    _require_small(total)
    return total.as_expr()


def roots(conditions: Sequence[sp.Expr], unknown: sp.Symbol) -> tuple[list[sp.Expr], bool]:
    """Where any of the conditions is zero, by square roots at worst, and whether that is all."""
    found, complete = [], True
    factors = (f for each in conditions for f, power in powers_of(each)[1].items() if power > 0)
    for factor in dict.fromkeys(f for f in factors if f.has(unknown)):
        if not factor.is_polynomial(unknown):
            found += sp.solve(factor, unknown, check=False, cubics=False, quartics=False)
            complete &= bool(factor.is_algebraic_expr(unknown))
            continue
        match sp.Poly(factor, unknown).all_coeffs():
            case [a, b]:
                found.append(tidy(-b / a))
            case [a, b, c]:
                middle, half = tidy(-b / (2 * a)), _square_root((b**2 - 4 * a * c) / (2 * a) ** 2)
                found += [middle + half, middle - half]
            case [a, *between, z] if not any(between):
                found.append(sp.root(-z / a, len(between) + 1))
            case _:
                complete = False
    return found, complete


def eigenvalues(matrix: sp.Matrix) -> list[sp.Expr]:
    """Those eigenvalues that `roots` can find. Pure roots come first, each under a single sign."""
    unknown, exact = sp.Dummy(), DomainMatrix.from_Matrix(matrix).to_field()
    coefficients = map(exact.domain.to_sympy, exact.charpoly()[::-1])
    characteristic = sp.Add(*(c * unknown**power for power, c in enumerate(coefficients)))
    pure = []
    for factor in powers_of(characteristic)[1]:
        match sp.Poly(factor, unknown).all_coeffs():
            case [a, *between, z] if not any(between):
                pure.append(sp.root(tidy(-z / a), len(between) + 1))
    return pure + roots([characteristic], unknown)[0]


def eliminate(
    equations: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    kept: sp.Symbol,
    nonzero: Sequence[sp.Expr],
) -> list[sp.Expr]:
    """Irreducible conditions on `kept`, one of which holds wherever the equations have a solution.

    Any other symbol is generic. Unknowns go one at a time by pseudo-division, with a separate
    case for each factor, and for a leading coefficient that vanishes.
    """
    ring, polynomials = sring([*map(numerator, [*equations, *nonzero]), *unknowns, kept])
    leaving = [ring.symbols.index(x) for x in unknowns]
    moving = leaving + [i for i, x in enumerate(ring.symbols) if x.has(kept)]

    @cache
    def split(polynomial: PolyElement) -> tuple[PolyElement, ...]:
        return tuple(f for f in _irreducible(polynomial) if any(map(f.degree, moving)))

    def cases(zero: list[PolyElement], never: list[PolyElement]) -> Iterator[PolyElement]:
        if not all(never):
            return
        never = list(dict.fromkeys(f for each in never for f in split(each)))
        options = [
            [f for f in split(each) if f not in never] for each in dict.fromkeys(zero) if each
        ]
        options.sort(key=len)
        if options and len(options[0]) == 0:
            return
        if options and len(options[-1]) > 1:
            others = [reduce(mul, option) for option in options[:-1]]
            for i, factor in enumerate(options[-1]):
                yield from cases([factor, *others], never + options[-1][:i])
            return
        zero = list(dict.fromkeys(option[0] for option in options))
        pivots = [(f, x) for f in zero for x in leaving if f.degree(x)]
        settled = [f for f in zero if not any(map(f.degree, leaving))]
        if len(settled) > 1:
            return
        if not pivots:
            if not settled:
                raise NoClosedForm("the solutions form a continuum")
            yield settled[0]
            return
        pivot, x = min(pivots, key=lambda choice: _cost(choice[0], choice[1], moving))
        leading = pivot.coeff_wrt(x, pivot.degree(x))
        others = [f for f in zero if f != pivot]
        if not any(f.degree(x) for f in others):
            reduced, pending = others, [f for f in never if not f.degree(x)]
            pending += [f.prem(pivot, x) for f in never if f.degree(x) and pivot.degree(x) == 1]
        else:
            reduced, pending = [pivot, *(f.prem(pivot, x) for f in others)], never
        yield from cases(reduced, [*pending, leading])
        tail = pivot - leading * ring.gens[x] ** pivot.degree(x)
        yield from cases([leading, tail, *others], never)

    count = len(equations)
    found = cases(polynomials[:count], polynomials[count : count + len(nonzero)])
    return [condition.as_expr() for condition in dict.fromkeys(found)]


def _cost(pivot: PolyElement, x: int, moving: list[int]) -> tuple[int, bool, int]:
    leading = pivot.coeff_wrt(x, pivot.degree(x))
    return pivot.degree(x), any(map(leading.degree, moving)), len(leading) * len(pivot)
