"""Rates as SymPy expressions. A string is parsed as arithmetic and never evaluated."""

import ast
import math
import numbers
import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp

from epilib._common.checks import real_number, suggestion

NAME = r"[^\W\d]\w*"
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|"
    r"(?P<other>\*\*|\S)"
)
_SIGNS = {"^": "**", "**": "**", "−": "-", "×": "*", "·": "*"} | {sign: sign for sign in "+-*/()"}
_OPERATORS: dict[type, Callable[..., sp.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_ARITHMETIC = "write arithmetic only: numbers, parameters, + - * / ^ and brackets"
# Exact arithmetic on a tower such as 9^9^9 would never end.
_MOST_TOKENS, _LARGEST_POWER, _MOST_BITS = 400, 100, 4000
_DIGITS = 40  # of a rounded number: so many that its error is lost in that of a float
_ROUNDING = 2.0**-53  # the greatest relative error of a number that is rounded to a float


def parse_rate(rate: Any, signed: bool = False) -> tuple[sp.Expr, tuple[str, ...]]:
    """The rate with exact numbers and plain symbols, and the names of its parameters."""
    if isinstance(rate, sp.Expr):
        rate = as_arithmetic(rate)
    elif isinstance(rate, numbers.Real) and not isinstance(rate, bool):
        if not isinstance(rate, numbers.Rational) and not math.isfinite(rate):
            raise ValueError("it must be finite")
        rate = str(rate)
    elif not isinstance(rate, str):
        raise TypeError("it must be a number, a string of arithmetic or a SymPy expression")
    expression, names = _parse(rate)
    if expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ValueError("it divides by zero")
    if expression.has(sp.I):
        raise ValueError("it takes a root of a negative number")
    if expression.is_number and not (expression.is_real and (signed or expression >= 0)):
        raise ValueError("it must be a real number that is not negative")
    return expression, names


def as_arithmetic(rate: sp.Expr) -> str:
    """The expression as text that `parse_rate` reads, without its symbols' assumptions."""
    if rate.is_Symbol:
        if not re.fullmatch(NAME, rate.name):
            raise ValueError(f"name the symbol {rate.name!r} with letters, digits and _ only")
        return rate.name
    if sign := {sp.Add: "+", sp.Mul: "*", sp.Pow: "^"}.get(type(rate)):
        return f"({sign.join(map(as_arithmetic, rate.args))})"
    if not rate.is_number:
        raise ValueError(f"{rate.func} is a function; {_ARITHMETIC}")
    if not rate.is_finite or not rate.is_real:
        raise ValueError("it must be finite and real")
    return f"({rate if rate.is_Rational else float(rate)})"


def evaluate(rate: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    """The rate's value, or NaN where it has none."""
    try:
        return float(_value_and_error(rate, values)[0])
    except (ArithmeticError, ValueError):
        return math.nan


def _value_and_error(term: sp.Expr, values: Mapping[sp.Symbol, float]) -> tuple[Fraction, float]:
    """The term's value, and a bound on its relative error. `live.js` keeps the same kind of bound.

    Sums and products take the decimals as typed, so 1 - a - b is zero at a = 0.9, b = 0.1. Only a
    power is rounded. A sum within that rounding is zero, as a^2 - b is at a = 0.7, b = 0.49.
    """
    if term.is_Rational:
        return Fraction(term.p, term.q), 0.0
    if term.is_Symbol:
        return Fraction(repr(values[term])), 0.0
    evaluated = [_value_and_error(part, values) for part in term.args]
    parts, errors = zip(*evaluated, strict=True)
    if term.is_Add:
        total = Fraction(sum(parts))
        rounding = sum(abs(part) * Fraction(error) for part, error in evaluated if error)
        return (
            (total, float(rounding / abs(total))) if abs(total) > rounding else (Fraction(0), 0.0)
        )
    if not term.is_Pow:
        return Fraction(math.prod(parts)), sum(errors)
    base, exponent = parts
    if exponent == -1:
        return 1 / base, errors[0]
    power = math.pow(base, exponent)
    if not power:
        return Fraction(0), 0.0
    base_rounding = 0.0 if float(base) == base else _ROUNDING
    from_base = abs(exponent) * (errors[0] + base_rounding)
    from_exponent = abs(math.log(abs(power))) * (errors[1] + _ROUNDING)
    return Fraction(power), from_base + from_exponent + 2 * _ROUNDING


def by_name(names: Collection[str], params: Any) -> dict[str, Any]:
    """The entries of `params`, whose keys are among the `names` or are their symbols."""
    if not isinstance(params, Mapping):
        raise TypeError(f"give the parameters as a dict of values by name, not {params!r}")
    given = {str(name): value for name, value in params.items()}
    for name in given:
        if name not in names:
            raise ValueError(f"unknown parameter {name!r}: {suggestion(name, names)}")
    return given


def read_values(
    names: Sequence[str], params: Any, free: Collection[str] = ()
) -> dict[sp.Symbol, float]:
    """The checked value of each of `names`, leaving out those in `free`."""
    given = by_name(names, {} if params is None else params)
    by_name(names, dict.fromkeys(free))
    needed = [name for name in names if name not in free]
    if missing := [name for name in needed if name not in given]:
        raise ValueError(f"missing parameter {', '.join(map(repr, missing))}: give it a value")
    return {sp.Symbol(name): real_number(f"parameter {name!r}", given[name]) for name in needed}


def vanishes(rate: sp.Expr, values: Mapping[sp.Symbol, float]) -> bool:
    """Whether these values make the rate zero, whatever its other parameters are."""
    if rate.free_symbols <= values.keys():
        return evaluate(rate, values) == 0
    return substituted(rate, values) == 0


def exact(number: Any) -> sp.Expr:
    """The decimal that the user typed, as a fraction. A SymPy expression stays what it is."""
    if isinstance(number, sp.Expr) and not number.is_Float:
        return number
    number = float(number)
    return sp.Rational(repr(number)) if math.isfinite(number) else sp.S(number)


def substituted(expression: sp.Expr, values: Mapping[sp.Symbol, Any]) -> sp.Expr:
    """The expression with exact numbers, or other expressions, in place of some symbols.

    Use it in place of SymPy's `subs` and `xreplace`, which never return from a^a^a at a = 9.
    A number that would have thousands of digits is rounded, or refused if it is too large.
    """

    def rebuilt(term: sp.Basic) -> sp.Basic:
        if term in values:
            return exact(values[term])
        parts = tuple(map(rebuilt, term.args))
        if parts == term.args:
            return term
        if term.is_Pow:
            return _power(*parts)
        if isinstance(term, sp.Function) and any(map(_is_large_number, parts)):
            return _rounded(term.func, *parts)
        return term.func(*parts)

    try:
        return rebuilt(expression)
    except OverflowError as error:
        used = sorted(expression.free_symbols & values.keys(), key=str)
        where = ", ".join(f"{symbol} = {values[symbol]}" for symbol in used)
        raise ValueError(f"{expression} cannot be evaluated at {where}: {error}") from None


def _parse(text: str) -> tuple[sp.Expr, tuple[str, ...]]:
    # Python's parser sees only signs and placeholders, so `lambda` is a name like any other.
    atoms: dict[str, sp.Expr] = {}
    skeleton = ""
    for count, token in enumerate(_TOKEN.finditer(text)):
        if count == _MOST_TOKENS:
            raise ValueError("it is too long; give part of it a parameter of its own")
        if token["other"] is None:
            atoms[f"x{count}"] = _atom(token)
            skeleton += f" x{count} "
        elif token["other"] in _SIGNS:
            skeleton += f" {_SIGNS[token['other']]} "
        else:
            raise ValueError(f"it contains {token['other']!r}; {_ARITHMETIC}")
    try:
        tree = ast.parse(skeleton.strip(), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise ValueError(f"it cannot be read (is a * missing?); {_ARITHMETIC}") from None
    names = dict.fromkeys(atom.name for atom in atoms.values() if atom.is_Symbol)
    return _build(tree, atoms), tuple(names)


def _atom(token: re.Match[str]) -> sp.Expr:
    if name := token["name"]:
        if name.lower() in ("nan", "inf", "infinity"):
            raise ValueError("it must be finite")
        if not name.translate(_SUBSCRIPTS).isidentifier():
            raise ValueError(f"{name!r} is not a name; write a power with ^")
        return sp.Symbol(name)
    digits, _, exponent = token["number"].lower().partition("e")
    if len(digits) > 300 or len(exponent) > 4 or math.isinf(float(token["number"])):
        raise ValueError(f"{token['number']} is beyond the range of floating point")
    return sp.Rational(token["number"])


def _build(node: ast.expr, atoms: dict[str, sp.Expr]) -> sp.Expr:
    match node:
        case ast.Name(id=placeholder):
            return atoms[placeholder]
        case ast.BinOp(left, ast.Pow(), right):
            return bounded_power(_build(left, atoms), _build(right, atoms))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_build(left, atoms), _build(right, atoms))
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_build(operand, atoms))
        case ast.Call():
            raise ValueError(f"it calls a function, or lacks a * before a bracket; {_ARITHMETIC}")
    raise ValueError(_ARITHMETIC)


def bounded_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """A power as it is written in a rate or a file; a ValueError if it is too large."""
    if exponent.is_number and exponent.is_finite:
        size = abs(exponent)
        if size > _LARGEST_POWER or _bits(base) * size > _MOST_BITS:
            raise ValueError("its power is too large; give the value as a parameter")
    try:
        return _power(base, exponent)
    except OverflowError as error:
        raise ValueError(str(error)) from None


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """The power, exactly, unless that of the base's numerical factor needs too many digits."""
    if not (exponent.is_number and exponent.is_finite):
        return base**exponent
    number, rest = base.as_independent(*base.free_symbols, as_Add=False)
    if number.is_negative and rest != 1:
        number, rest = -number, -rest
    # To take the root in x^(p/q), SymPy raises the factors of x to powers of up to p and q.
    largest = max(abs(exponent.p), exponent.q) if exponent.is_Rational else abs(exponent)
    if number in (0, 1, -1) or max(_bits(number), 1) * largest <= _MOST_BITS:
        return base**exponent
    return _rounded(sp.Pow, number, exponent) * rest**exponent


def _bits(expression: sp.Expr) -> int:
    fractions = expression.atoms(sp.Rational)
    return max((max(abs(x.p), x.q).bit_length() for x in fractions), default=0)


def _is_large_number(term: sp.Basic) -> bool:
    """Whether a function of it, such as the factorial, might have too many digits."""
    is_real_number = isinstance(term, sp.Expr) and term.is_number and term.is_real
    return bool(is_real_number and abs(term) > _LARGEST_POWER)


def _rounded(function: Callable[..., sp.Expr], *arguments: sp.Basic) -> sp.Expr:
    """The function's value in floating point, as a fraction if it is a real number."""
    value = function(*(x.evalf(_DIGITS) if isinstance(x, sp.Expr) else x for x in arguments))
    if not value.is_Float:
        return value
    if abs(value) > 2**_MOST_BITS:
        raise OverflowError("a power or a function in it is too large")
    return sp.Rational(str(value)) if abs(value) * 2**_MOST_BITS > 1 else sp.S.Zero
