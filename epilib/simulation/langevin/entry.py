"""The checked entry point of the Langevin integrator."""

import itertools
import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.pycode import PythonCodePrinter

from epilib._common.checks import checked_times, real_number, require_memory
from epilib.model.rates import substituted
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.langevin.kernel import LangevinJob, LangevinPoint, work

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
    """Sample paths of a diffusion, under its own convention and within its domain.

    Parameters
    ----------
    equation : Diffusion
        From `diffusion`.
    params : dict, optional
        A value for each parameter. An array of values becomes a dimension of the result.
    initial : float or array_like
        The value at time 0: one number, or one for each run.
    times : array_like
        When to observe, in order.
    step : float
        The longest time step. Unlike `simulate`, this is approximate: halve it to see its bias.
    runs, seed, executor
        As in `simulate`.

    Returns
    -------
    xarray.Dataset
        One variable, named as in the equation, over `run`, `time` and any swept parameter.

    Raises
    ------
    ValueError
        If the equation uses a function that Python's `math` lacks, if `initial` is outside the
        domain, or if a path blows up or reaches a negative variance.

    Examples
    --------
    >>> decay = ep.diffusion(drift="-k*x", variance=0)
    >>> paths = ep.langevin(decay, {"k": 1}, initial=1, times=[1], step=0.001)
    >>> round(paths["x"].item(), 3)
    0.368
    """
    if not hasattr(equation, "ito_drift"):
        raise TypeError(f"equation must come from ep.diffusion, not be {equation!r}")
    if not isinstance(params, Mapping | None):
        raise TypeError(f"give the parameters as a dict of values by name, not {params!r}")
    given = {str(name): value for name, value in (params or {}).items()}
    ensemble = Ensemble("langevin", given, runs, seed, executor)
    times, step = checked_times(times), real_number("step", step)
    if not step > times[-1] / _MOST_STEPS:
        raise ValueError(f"step must be positive and able to reach t = {times[-1]:g}, not {step:g}")
    name, domain = equation.variable.name, (float(equation.domain[0]), float(equation.domain[1]))
    ensemble.require_free(["time"], name)
    count = ensemble.trajectories * len(times)
    require_memory(16 * count, f"{count:,} values", "ask for fewer runs or times")
    starts = _checked_starts(initial, ensemble.runs, domain)

    points = []
    for values in map(equation.values, ensemble.settings()):
        numbers = tuple(values[sp.Symbol(p)] for p in equation.parameters)
        key = ensemble.new_key(*numbers)
        points.append(LangevinPoint(key, np.array(numbers, dtype=float), _ends(equation, values)))
    source = _source(equation.ito_drift, equation.variance, equation.variable, equation.parameters)
    fewest = math.ceil(_STEPS_PER_PIECE / (times[-1] / step + len(times)))
    job = LangevinJob(source, domain, times, step, starts)
    paths = ensemble.run(work, job, ensemble.pieces(points, fewest=fewest)).values
    _check_finite(paths, times, name)
    return ensemble.dataset(
        {name: ensemble.labelled(paths, "time")},
        {"time": times},
        equation=equation,
        params={name: given[name] for name in ensemble.fixed} | ensemble.axes,
        initial=starts if np.ndim(initial) else starts[:1],
        times=times,
        step=step,
    )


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

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        # The text is compiled, so no name may reach it that came from a user or a file.
        if not symbol.is_real or not re.fullmatch(r"x|p\[\d+\]", symbol.name):
            raise ValueError(f"{symbol.name!r} is neither the variable nor a parameter")
        return symbol.name

    _print_Dummy = _print_Symbol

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
    drift, variance = (
        substituted(sp.S(each), {**values, equation.variable: x})
        for each in (equation.ito_drift, equation.variance)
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
