"""A stochastic equation as attributes of a result, and back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from epilib.model.rates import bounded_power, read_values
from epilib.simulation.records.attributes import Attributes

# All that a stored expression may be built from.
_PARTS: dict[str, Any] = {
    name: part for name, part in vars(sp.functions).items() if isinstance(part, sp.FunctionClass)
} | {
    part.__name__: part
    for part in (
        *(sp.Add, sp.Mul, sp.Rational, sp.Tuple, sp.Mod),
        *(sp.Eq, sp.Ne, sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.And, sp.Or, sp.Not, sp.ITE),
    )
}
_PARTS |= {"Pow": bounded_power, "ExprCondPair": lambda *pair: pair}
_CONSTANTS = {
    type(constant).__name__: constant
    for constant in (sp.pi, sp.E, sp.oo, -sp.oo, sp.true, sp.EulerGamma, sp.GoldenRatio, sp.Catalan)
}
_LARGEST_ARGUMENT = 170  # whose factorial is the last that floating point holds


class _Recorded(NamedTuple):
    """As much of a diffusion as `langevin` reads."""

    variable: sp.Symbol
    drift: sp.Expr
    ito_drift: sp.Expr
    variance: sp.Expr
    domain: sp.Tuple
    convention: str
    parameters: tuple[str, ...]

    def values(self, params: Mapping[str, Any]) -> dict[sp.Symbol, float]:
        return read_values(self.parameters, params)


def write_equation(name: str, equation: Any) -> dict[str, Any]:
    parts = equation.variable, equation.drift, equation.ito_drift, equation.variance
    return {
        name: f"d{parts[0]} = ({equation.drift}) dt + sqrt({equation.variance}) dW",
        "convention": equation.convention,
        "expressions": _as_tree(sp.Tuple(*parts, sp.Tuple(*equation.domain))),
        "parameters": equation.parameters,
    }


def read_equation(record: Attributes, name: str) -> _Recorded:
    names, tree = tuple(record.value("parameters", list)), record.value("expressions", list)
    if not all(isinstance(each, str) for each in names):
        raise record.damaged("parameters", "they are not names")
    try:
        parts = variable, drift, ito_drift, variance, (low, high) = _from_tree(tree)
        if not all(isinstance(part, sp.Expr) for part in (drift, ito_drift, variance)):
            raise ValueError("the drift and the variance must be expressions")
        if not (variable.is_Symbol and variable.name not in names and low < high):
            raise ValueError("it needs a variable of its own, and a domain from low to high")
        if unknown := parts.free_symbols - {variable, *map(sp.Symbol, names)}:
            raise ValueError(f"{unknown.pop().name!r} is neither the variable nor a parameter")
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise record.damaged("expressions", error) from None
    return _Recorded(
        variable, drift, ito_drift, variance, parts[-1], record.text("convention"), names
    )


def _as_tree(expression: Any) -> Any:
    """Nested lists and not text, which SymPy could read back only by evaluating it."""
    if expression.is_Symbol:
        return expression.name
    if expression.is_Rational:
        return expression.p if expression.q == 1 else ["Rational", expression.p, expression.q]
    return [type(expression).__name__, *map(_as_tree, expression.args)]


def _bounded(name: str, arguments: list[Any]) -> Any:
    """SymPy would work out the factorial of 10^9 exactly, so no true record holds such a term."""
    part = _PARTS[name]
    counts = part.__module__.startswith(
        ("sympy.functions.combinatorial", "sympy.functions.special")
    )
    if counts and any(x.is_number and abs(x) > _LARGEST_ARGUMENT for x in arguments):
        raise ValueError(f"{name} is applied to a number above {_LARGEST_ARGUMENT}")
    return part(*arguments)


def _from_tree(tree: Any) -> Any:
    match tree:
        case str():
            return sp.Symbol(tree)
        case int():
            return sp.Integer(tree)
        case [str(name)] if name in _CONSTANTS:
            return _CONSTANTS[name]
        case [str(name), *arguments] if name in _PARTS:
            return _bounded(name, list(map(_from_tree, arguments)))
    raise ValueError(f"{tree!r:.60} is no part of an expression")
