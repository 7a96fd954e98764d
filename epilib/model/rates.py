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

    # Sums and products take the decimals as typed, so 1 - a - b is zero at a = 0.9, b = 0.1.
    def exact(term: sp.Expr) -> Fraction:
        if term.is_Rational:
            return Fraction(term.p, term.q)
        if term.is_Symbol:
            return Fraction(repr(values[term]))
        parts = [exact(part) for part in term.args]
        if term.is_Pow:
            return 1 / parts[0] if parts[1] == -1 else Fraction(math.pow(*parts))
        return Fraction(sum(parts) if term.is_Add else math.prod(parts))

    try:
        return float(exact(rate))
    except (ArithmeticError, ValueError):
        return math.nan


def read_values(
    names: Sequence[str], params: Any, free: Collection[str] = ()
) -> dict[sp.Symbol, float]:
    """The checked value of each of `names`, leaving out those in `free`."""
    params = {} if params is None else params
    if not isinstance(params, Mapping):
        raise TypeError(f"give the parameters as a dict of values by name, not {params!r}")
    given = {str(name): value for name, value in params.items()}
    for name in (*given, *free):
        if name not in names:
            raise ValueError(f"unknown parameter {name!r}: {suggestion(name, names)}")
    needed = [name for name in names if name not in free]
    if missing := [name for name in needed if name not in given]:
        raise ValueError(f"missing parameter {', '.join(map(repr, missing))}: give it a value")
    return {sp.Symbol(name): real_number(f"parameter {name!r}", given[name]) for name in needed}


def vanishes(rate: sp.Expr, values: Mapping[sp.Symbol, float]) -> bool:
    """Whether these values make the rate zero, whatever its other parameters are."""
    if rate.free_symbols <= values.keys():
        return evaluate(rate, values) == 0
    return rate.xreplace({x: sp.Rational(repr(v)) for x, v in values.items()}) == 0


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
    if exponent.is_number and exponent.is_finite:
        size = abs(exponent)
        bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=0)
        if size > _LARGEST_POWER or bits * size > _MOST_BITS:
            raise ValueError("its power is too large; give the value as a parameter")
    return base**exponent
