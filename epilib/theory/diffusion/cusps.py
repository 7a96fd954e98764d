"""Cusps: where three roots of a condition F(x; parameters) = 0 meet, so F = F' = F'' = 0."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from epilib._common.checks import suggestion
from epilib.theory.diffusion.one_variable import (
    Domain,
    Stretch,
    Values,
    derivative,
    read_domain,
    substitute,
)

_STARTS, _ITERATIONS, _MOST_CANDIDATES = 1500, 50, 40
_ORDINARY = 1e6  # the starts of the parameters reach about this far


def find_cusp(
    condition: sp.Expr,
    x: sp.Symbol,
    domain: Domain,
    values: Callable[..., Values],
    free: tuple[str, str],
    at: Mapping[str, Any] | None,
    within: Mapping[str, Any] | None,
) -> dict[str, float] | None:
    """The one cusp in the plane of the `free` parameters that `values` accepts, or None."""
    free = distinct_names(free)
    fixed = values(at, free)
    unknowns = [*map(sp.Symbol, free), x]
    bounds = _read_bounds(within, [*free, x.name])
    reduced = substitute(condition, fixed)
    for unknown in unknowns[:2]:
        if not reduced.has(unknown):
            raise ValueError(f"the condition does not depend on {unknown}: free another parameter")
        # A noise amplitude enters squared, and its negative is the same point.
        if reduced.xreplace({unknown: -unknown}) == reduced:
            bounds.setdefault(unknown.name, (sp.S.Zero, sp.oo))

    def allowed(point: dict[str, float]) -> bool:
        try:
            values(fixed | {sp.Symbol(name): point[name] for name in free})
        except ValueError:
            return False
        inside = all(low <= point[name] <= high for name, (low, high) in bounds.items())
        return inside and bool(domain[0] < point[x.name] < domain[1])

    points = [dict(zip([*free, x.name], z, strict=True)) for z in _solve(reduced, unknowns, domain)]
    points = [point for point in points if allowed(point)]
    if len(points) > 1:
        shown = (", ".join(f"{k} = {v:.6g}" for k, v in point.items()) for point in points[:5])
        raise ValueError(
            f"there are several cusps ({'; '.join(shown)}): "
            f"choose one with within={{{x.name!r}: (low, high)}}"
        )
    return points[0] if points else None


def cusp_line(condition: sp.Expr, x: sp.Symbol, free: Sequence[str]) -> dict[str, sp.Expr]:
    """Three parameters along the line of cusps, as functions of the triple root x."""
    symbols = [sp.Symbol(name) for name in free]
    linear = {symbol: sp.Dummy(positive=True) for symbol in symbols}
    squared = [s for s in symbols if condition.xreplace({s: -s}) == condition]
    condition = condition.xreplace(
        {s: sp.sqrt(d) if s in squared else d for s, d in linear.items()}
    )
    equations = [derivative(condition, x, order).expand() for order in range(3)]
    try:
        matrix, right = sp.linear_eq_to_matrix(equations, list(linear.values()))
    except ValueError:
        raise ValueError(
            f"the condition is not linear in {', '.join(free)} or their squares, so the line has "
            "no closed form here: follow it point by point with cusp"
        ) from None
    determinant = sp.factor(matrix.det(method="berkowitz"))
    if determinant == 0 or right.is_zero_matrix:
        raise ValueError(f"{', '.join(free)} do not fix a line of cusps: free other parameters")
    solution = (sp.factor(entry / determinant) for entry in matrix.adjugate() * right)
    return {
        symbol.name: sp.sqrt(value) if symbol in squared else value
        for symbol, value in zip(symbols, solution, strict=True)
    }


def distinct_names(free: Sequence[Any]) -> Any:
    names = tuple(map(str, free))
    if len(set(names)) < len(names):
        raise ValueError(f"the free parameters must differ, not be {', '.join(names)}")
    return names


def _read_bounds(within: Mapping[str, Any] | None, names: list[str]) -> dict[str, Domain]:
    if not isinstance(within, Mapping | None):
        raise TypeError(f"within must map names to (low, high), not be {within!r}")
    bounds = {str(name): read_domain(pair) for name, pair in (within or {}).items()}
    for name in bounds:
        if name not in names:
            raise ValueError(f"within names {name!r}, which is not free: {suggestion(name, names)}")
    return bounds


def _solve(condition: sp.Expr, unknowns: list[sp.Symbol], domain: Domain) -> list[list[float]]:
    """Regular solutions, by Newton's method from starts spread over many orders of magnitude."""
    equations = [derivative(condition, unknowns[-1], order) for order in range(3)]
    rows = [[*(derivative(equation, z) for z in unknowns), equation] for equation in equations]
    floating = sp.lambdify(unknowns, sp.flatten(rows), ["scipy", "numpy"], cse=True)
    precise = sp.lambdify(unknowns, sp.Matrix(rows), "mpmath", cse=True)

    rng = np.random.default_rng(0)
    size = rng.choice([1, 1, -1], (_STARTS, 2)) * 10 ** rng.normal(0, 2, (_STARTS, 2))
    z = np.column_stack([size, Stretch(domain).x(rng.normal(0, 3, _STARTS))])
    # A large number in the condition may set the unit of time, so more starts reach up to it.
    if (largest := float(max(map(abs, condition.atoms(sp.Rational)), default=1))) > _ORDINARY:
        stretched = z.copy()
        stretched[:, :2] *= largest ** rng.choice([0, 0.5, 1], (_STARTS, 2))
        z = np.vstack([z, stretched])
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            entries = np.broadcast_arrays(*floating(*z.T), z[:, 0])[:-1]
            system = np.stack(entries, axis=-1).reshape(-1, 3, 4)
            determinant = np.linalg.det(system[..., :3])
            alive = np.isfinite(system).all(axis=(1, 2)) & (np.abs(determinant) > 1e-300)
            system = system[alive]
            step = np.linalg.solve(system[..., :3], system[..., 3:])[..., 0]
            z = z[alive] - step
    settled = z[(np.abs(step) < 1e-9 * np.abs(z) + 1e-13).all(axis=1)]

    # Most popular first: a regular solution draws many starts, a continuum of them one each.
    _, first, counts = np.unique(
        np.round(settled, 13).astype(np.float32), axis=0, return_index=True, return_counts=True
    )
    found: list[list[float]] = []
    for k in first[np.argsort(-counts, kind="stable")][:_MOST_CANDIDATES]:
        point = _polished(precise, settled[k])
        if point and not any(np.allclose(point, other, rtol=1e-12, atol=0) for other in found):
            found.append(point)
    return sorted(found, key=lambda point: point[-1])


def _polished(system: Callable[..., Any], start: np.ndarray) -> list[float] | None:
    """The solution to full precision, or None if it is degenerate and so no true cusp."""
    with mpmath.workdps(80):
        z = mpmath.matrix(start.tolist())
        try:
            for _ in range(6):
                rows = system(*z)
                step = mpmath.lu_solve(rows[:, :3], rows[:, 3])
                z -= step
            regular = mpmath.norm(step) < 1e-50 and mpmath.cond(rows[:, :3]) < 1e40
            return [float(mpmath.chop(value, 1e-50)) for value in z] if regular else None
        except (ZeroDivisionError, TypeError):
            return None
