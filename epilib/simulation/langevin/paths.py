"""The checked entry point of the Langevin integrator."""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.pycode import PythonCodePrinter

from epilib._checks import checked_times, real_number, require_memory, whole_number
from epilib.simulation.langevin.kernel import Job, Piece, work
from epilib.simulation.langevin.provenance import describe_call
from epilib.simulation.runner import run_pieces, split_runs
from epilib.simulation.streams import checked_seed, stream_key

_MOST_STEPS = 1e13
_STEPS_PER_PIECE = 1e6


def langevin(
    equation: Any,
    params: Mapping[str, Any] | None = None,
    *,
    initial: Any,
    times: Any,
    step: float,
    runs: int = 1,
    seed: int | None = None,
    executor: Any = None,
) -> xr.Dataset:
    """Integrate an `ep.diffusion` under its own convention, and within its domain.

    Parameters
    ----------
    params
        Values by name. An array becomes a further dimension of the result.
    initial
        The value at time 0: one number, or one for each run.
    step
        The longest time step. Unlike `simulate`, this is approximate: halve it to see its bias.

    Returns
    -------
    A Dataset with one variable, named as in the equation, over ``run`` and ``time``.
    """
    if not hasattr(equation, "ito_drift"):
        raise TypeError(f"equation must come from ep.diffusion, not be {equation!r}")
    times, runs, seed = checked_times(times), whole_number("runs", runs), checked_seed(seed)
    step = real_number("step", step)
    if not step > times[-1] / _MOST_STEPS:
        raise ValueError(f"step must be positive and able to reach t = {times[-1]:g}, not {step:g}")
    name, domain = equation.variable.name, (float(equation.domain[0]), float(equation.domain[1]))
    fixed, swept = _split_sweeps(params)
    if clash := {"run", "time"} & {name, *swept}:
        raise ValueError(f"{clash.pop()!r} names a dimension of the result: rename it")
    shape = (*map(len, swept.values()), runs, len(times))
    require_memory(
        16 * math.prod(shape), f"{math.prod(shape):,} values", "ask for fewer runs or times"
    )
    starts = _checked_starts(initial, runs, domain)

    source = _source(equation.ito_drift, equation.variance, equation.variable, equation.parameters)
    fewest_runs = math.ceil(_STEPS_PER_PIECE / (times[-1] / step + len(times)))
    pieces = []
    for point in itertools.product(*swept.values()):
        values = equation.values(fixed | dict(zip(swept, point, strict=True)))
        numbers = np.array([values[sp.Symbol(p)] for p in equation.parameters], dtype=float)
        key, ends = stream_key(seed, *numbers), _ends(equation, values)
        pieces += [
            Piece(key, numbers, starts[part.start : part.stop], part.start, ends)
            for part in split_runs(runs, fewest_runs)
        ]
    job = Job(source, domain, times, step)
    paths = np.concatenate(run_pieces(work, job, pieces, executor)).reshape(shape)
    _check_finite(paths, times, name)

    start = starts if np.ndim(initial) else float(starts[0])
    attrs = describe_call(equation, fixed | swept, start, times, step, runs, seed)
    coords = swept | {"run": np.arange(runs), "time": times}
    return xr.Dataset({name: (list(coords), paths)}, coords, attrs)


def _split_sweeps(params: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not isinstance(params, Mapping | None):
        raise TypeError(f"give the parameters as a dict of values by name, not {params!r}")
    fixed, swept = {}, {}
    for name, value in (params or {}).items():
        if np.ndim(value) == 0:
            fixed[str(name)] = value
        elif np.ndim(value) == 1 and len(value):
            swept[str(name)] = np.array([real_number(f"parameter {name!r}", v) for v in value])
        else:
            raise ValueError(f"parameter {name!r} must be a number or a flat list of some numbers")
    return fixed, swept


def _checked_starts(initial: Any, runs: int, domain: tuple[float, float]) -> np.ndarray:
    if np.shape(initial) not in ((), (runs,)):
        raise ValueError(f"initial must be one number, or one for each of the {runs} runs")
    given = [real_number("initial", x) for x in (initial if np.ndim(initial) else [initial])]
    for x in given:
        if not domain[0] <= x <= domain[1]:
            raise ValueError(f"initial = {x:g} lies outside the domain {domain}")
    return np.broadcast_to(given, runs).copy()


class _FloatPrinter(PythonCodePrinter):
    """Numba's integers end at 64 bits, and it raises on zero to a negative whole power."""

    def _print_Rational(self, number: sp.Rational) -> str:
        return repr(float(number))

    _print_Integer = _print_Half = _print_Rational

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if not power.exp.is_Integer:
            return f"math.pow({self._print(power.base)}, {self._print(power.exp)})"
        product = f"({self._print(power.base)})**{abs(power.exp)}"
        return product if power.exp > 0 else f"(1.0/{product})"


@lru_cache(maxsize=64)
def _source(drift: sp.Expr, variance: sp.Expr, variable: sp.Symbol, names: tuple[str, ...]) -> str:
    """Drift and variance with two derivatives each, as Python free of the user's names."""
    x = sp.Symbol("x", real=True)
    renamed = {sp.Symbol(name): sp.Symbol(f"p[{k}]", real=True) for k, name in enumerate(names)}
    terms = []
    for coefficient, order in itertools.product((drift, variance), range(3)):
        term = coefficient.xreplace(renamed | {variable: x}).diff(x, order)
        term = term.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        try:
            terms.append(f"float({_FloatPrinter().doprint(term)})")
        except PrintMethodNotImplementedError:
            raise ValueError(
                f"{coefficient} cannot be compiled: use the functions of Python's math module only"
            ) from None
    return f"({', '.join(terms)})"


def _ends(equation: Any, values: Mapping[sp.Symbol, float]) -> np.ndarray:
    """The inward drift and the variance's slope, at each end where it vanishes linearly."""
    x = sp.Symbol("x", real=True)
    exact = {symbol: sp.Rational(repr(value)) for symbol, value in values.items()}
    drift, variance = (
        sp.S(e.xreplace(exact | {equation.variable: x}))
        for e in (equation.ito_drift, equation.variance)
    )
    if drift.has(sp.zoo, sp.nan) or variance.has(sp.zoo, sp.nan):
        raise ValueError(f"the drift or the variance divides by zero at {values}")
    ends = np.zeros((2, 2))
    for side, (end, inwards) in enumerate(zip(equation.domain, (1, -1), strict=True)):
        if end.is_finite and variance.subs(x, end) == 0:
            push, slope = (inwards * e.subs(x, end) for e in (drift, variance.diff(x)))
            if push.is_real and slope.is_positive:
                ends[side] = max(push, 0), slope
    return ends


def _check_finite(paths: np.ndarray, times: np.ndarray, name: str) -> None:
    broken = ~np.isfinite(paths).reshape(-1, len(times)).all(axis=0)
    if broken.any():
        raise ValueError(
            f"by t = {times[broken][0]:g} a run had blown up, or reached a value of {name} where "
            "the variance is negative or the drift undefined: check the domain, or shorten the step"
        )
