"""One-variable Itô diffusions dx = a dt + sqrt(b) dW, stepped so that they stay in their domain.

In the bulk the step is the Taylor scheme of weak order two. Close to an end at which the variance
vanishes linearly, no such expansion holds. There the step is drawn from the exact law of the
square-root process with the same local coefficients, a Poisson mixture of gamma laws, so a run is
absorbed, turned back or kept away just as the equation says. Any other end is a mirror.
"""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from epilib.simulation.ensemble import Piece
from epilib.simulation.jit import helper, kernel
from epilib.simulation.runner import DONE, STOP
from epilib.simulation.streams import Stream, gamma, normal, open_stream, uniform

_FASTEST_CHANGE = 0.2  # of the drift's slope or the variance's curvature, times the step
_MOST_SHORTENING = 1000.0
_LAYER = 6.0  # about five standard deviations of a step, in the square root of the distance
_COMPILING = threading.Lock()
_COEFFICIENTS = numba.types.UniTuple(numba.float64, 6)(
    numba.float64, numba.types.CPointer(numba.float64)
)


class LangevinPoint(NamedTuple):
    key: np.ndarray
    values: np.ndarray
    # For each end: the inward drift, and the variance's slope if it vanishes linearly, else 0.
    ends: np.ndarray


class LangevinJob(NamedTuple):
    source: str  # a, a', a'', b, b', b'' as Python, in terms of x and the array p
    domain: tuple[float, float]
    times: np.ndarray
    step: float
    starts: np.ndarray  # by run


class Paths(NamedTuple):
    values: np.ndarray  # run, time


def work(job: LangevinJob, piece: Piece, signal: np.ndarray) -> Paths:
    (point,), first = piece.points, piece.first
    paths, starts = (
        np.full((piece.length, len(job.times)), np.nan),
        job.starts[first:][: piece.length],
    )
    with _COMPILING:
        coefficients = _compiled(job.source)
    _integrate(coefficients, *job[1:4], *point, starts, first, paths, signal)
    return Paths(paths)


@lru_cache(maxsize=64)
def _compiled(source: str) -> Any:
    """A C function, so that the kernel is compiled once for all equations."""
    function = eval(f"lambda x, p: {source}", {"math": math})  # printed by SymPy, as in lambdify
    return numba.cfunc(_COEFFICIENTS, error_model="numpy")(function)


@kernel
def _integrate(
    coefficients: Callable[..., Any],
    domain: tuple[float, float],
    times: np.ndarray,
    step: float,
    key: np.ndarray,
    values: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    first_run: int,
    paths: np.ndarray,
    signal: np.ndarray,
) -> None:
    low, high = domain
    p = values.ctypes
    for run in range(len(starts)):
        stream = open_stream(key, first_run + run)
        x, now = starts[run], 0.0
        for k in range(len(times)):
            left = times[k] - now
            while left > 0 and math.isfinite(x):
                if signal[STOP]:
                    return
                a, da, dda, b, db, ddb = coefficients(x, p)
                if a == 0 and b == 0:
                    break
                h = _step_length(step, abs(da) + abs(ddb) / 2, left)
                side = int(high - x < x - low)
                inwards = 1 - 2 * side
                distance = inwards * (x - domain[side])
                push, slope = ends[side, 0], ends[side, 1]
                if distance < _LAYER * slope * h:
                    distance, stream = _square_root_step(
                        stream, distance, inwards * a, da, b, push, slope, h
                    )
                    x = domain[side] + inwards * distance
                else:
                    z, stream = normal(stream)
                    x += _taylor_step(a, da, dda, b, db, ddb, h, z)
                x = _reflected(x, low, high)
                left -= h
            paths[run, k], now = x, times[k]
            signal[DONE] = (run + (k + 1) / len(times)) / len(starts)


@helper
def _step_length(step: float, rate: float, left: float) -> float:
    """At most `step`, shorter where the coefficients change fast, and landing on the next time."""
    if rate * step > _FASTEST_CHANGE:
        step = max(_FASTEST_CHANGE / rate, step / _MOST_SHORTENING)
    return left if left < step * (1 + 1e-9) else step


@helper
def _taylor_step(
    a: float, da: float, dda: float, b: float, db: float, ddb: float, h: float, z: float
) -> float:
    if b < -1e-12:
        return math.nan
    kick = math.sqrt(max(b, 0.0) * h) * z
    stretch = h * (da / 2 + ddb / 8 + db * (a - db / 4) / (4 * b)) if b > 0 else 0.0
    if not abs(stretch) < 0.5:
        stretch = 0.0  # next to a zero of the variance this term is no small correction
    second_order = db * (z * z - 1) * h / 4 + (a * da + dda * b / 2) * h * h / 2
    return a * h + kick * (1 + stretch) + (second_order if math.isfinite(second_order) else 0.0)


@kernel
def _square_root_step(
    stream: Stream, y: float, a: float, da: float, b: float, push: float, slope: float, h: float
) -> tuple[float, Stream]:
    """The exact step of dy = (push + growth y) dt + sqrt(slope y) dW, matched to a and b at y."""
    growth = da
    if y > 1e-6 * slope * h and b > slope * y / 10:
        growth, slope = (a - push) / y, b / y
    exponent = growth * h if math.isfinite(growth) else 0.0
    scale = slope * h / 2 * (math.expm1(exponent) / exponent if exponent != 0 else 1.0)
    # Count unit-rate arrivals: the Poisson mean is small inside the layer.
    time_left, shape = y * math.exp(exponent) / scale, 2 * push / slope
    while True:
        u, stream = uniform(stream)
        time_left += math.log1p(-u)
        if not time_left > 0:
            break
        shape += 1
    if shape <= 0:
        return 0.0, stream
    size, stream = gamma(stream, shape + 1)
    u, stream = uniform(stream)
    return scale * size * u ** (1 / shape), stream


@helper
def _reflected(x: float, low: float, high: float) -> float:
    if not (x < low or x > high):
        return x
    if math.isinf(high - low):
        return 2 * low - x if x < low else 2 * high - x
    width = high - low
    return max(low, high - abs((x - low) % (2 * width) - width))
