"""A critical point from decay curves: the parameter value at which the decay is a power law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.optimize import least_squares

from epilib.analysis._fitting import Correction, Fit, Solution, ladder, settle
from epilib.analysis.curves import Curve, as_family, logarithm, spread
from epilib.analysis.estimate import Estimate

NEAR = 1.2  # curves that end within this distance in ln(density) are interpolated
_SHORTEST = 8.0  # the least ratio between the last and first times of a window
_FLAT = 0.04  # a decay exponent below this is a plateau
# Of the critical value (the curves span -1 to 1), of 1/nu, and of the delay over the first time.
_BOUNDS = (-2, 2), (0.3, 1.6), (-0.8, 10)


@dataclass(frozen=True, repr=False)
class CriticalPoint(Fit):
    """At `critical` the density decays as ``t**-delta``.

    `curve` is that decay, interpolated between the measured `curves` ``{value: Curve}``.
    """

    critical: Estimate
    delta: Estimate
    curve: Curve
    curves: dict[float, Curve]
    _picture = "critical_point"


def critical_point(curves: Any, *, correction: Estimate | float | None = 1.0) -> CriticalPoint:
    """The parameter value whose decay curve is straightest on logarithmic axes.

    `curves` is ``{value: curve}`` or a DataArray over the parameter, ``run`` and ``time``, with
    common times and values on both sides of the transition. The nearest curves are fitted
    together, as ``A (t + t0)**-delta`` times a smooth departure that vanishes at the critical
    value. A `correction` w other than 1 makes that ``A (t**w + B)**(-delta/w)``, and None leaves
    the plain power law. The error of delta includes that of the critical point.
    The system must be large enough for its size not to matter by the last time.
    """
    term = Correction("correction", correction)
    family = as_family(curves, 3)
    times = next(iter(family.values())).x
    if not all(np.array_equal(curve.x, times) for curve in family.values()):
        raise ValueError("the decay curves must be measured at the same times")
    dying, active = divide(family)
    if dying is None or active is None:
        raise ValueError(
            f"every curve from {min(family):g} to {max(family):g} "
            f"{'levels off' if dying is None else 'bends down'}: "
            "add values on the other side of the transition, or use find_critical_point"
        )
    if len(near := neighbours(family)) < 3:
        raise ValueError(
            f"the transition lies between {dying:g} and {active:g}, but the curves there are too "
            "far apart or too noisy to interpolate: add values between them, or runs"
        )
    return straightest(near, family, term)


def _logs(curve: Curve) -> Curve | None:
    """ln(density) at positive times, or None if the curve sinks into its noise."""
    logs = logarithm(curve._where(curve.x > 0))
    return logs if len(logs) and len(logs) == (curve.x > 0).sum() else None


def _survives(curve: Curve) -> bool:
    """Whether, over its last decade, the curve bends upwards or does not clearly fall."""
    if (logs := _logs(curve)) is None:
        return False
    late = logs.between(min(logs.x[-1] / 10, logs.x[-4]))
    log_time = np.log(late.x / late.x[-1])
    bend, last_slope, _ = np.polyfit(log_time, late.y, 2)
    slope, by_chance = (np.polyfit(log_time, y, 1)[0] for y in (late.y, late._noise.T))
    return bend > 0 or max(last_slope, slope + 3 * spread(by_chance)) > -_FLAT


def by_activity(family: dict[float, Curve]) -> list[float]:
    """The parameter values, starting from the end at which the disease is weaker."""
    values = sorted(family)
    return values if family[values[0]].y.sum() <= family[values[-1]].y.sum() else values[::-1]


def divide(family: dict[float, Curve]) -> tuple[Any, Any]:
    """The last value whose curve bends down and the first whose curve does not; None if none."""
    values = by_activity(family)
    if (family[values[0]].x > 0).sum() < 6:
        raise ValueError("a decay curve needs at least six positive times")
    survives = np.array([_survives(family[value]) for value in values])
    # Noise can misjudge a curve, so cut where the fewest verdicts are contradicted.
    cut = int(
        np.argmin([survives[:i].sum() + (~survives[i:]).sum() for i in range(len(values) + 1)])
    )
    return values[cut - 1] if cut else None, values[cut] if cut < len(values) else None


def neighbours(family: dict[float, Curve]) -> dict[float, Curve]:
    """The logarithms of the curves that end close to the critical one."""
    dying, active = divide(family)
    alive = {value: logs for value in sorted(family) if (logs := _logs(family[value])) is not None}
    if dying not in alive or active not in alive:
        return {}
    gap = alive[active][-1] - alive[dying][-1]
    level, centre = alive[dying].y[-1] + gap.value / 2, (dying + active) / 2
    # Far above the threshold the density saturates, so its value alone understates the distance.
    rate = max(gap.value - gap.error, 0) / abs(active - dying)
    away = {v: max(abs(logs.y[-1] - level), rate * abs(v - centre)) for v, logs in alive.items()}
    third = min(sorted(away.values())[:3][-1], 1.5 * NEAR)
    reach = max(NEAR, away[dying], away[active], third)
    return {value: logs for value, logs in alive.items() if away[value] <= reach}


def _onset(times: np.ndarray, log_density: np.ndarray) -> float:
    """When the slope first nears its late value. An earlier fit is good only by accident."""
    steepness = -np.gradient(log_density, np.log(times))
    late = np.median(steepness[times >= times[-1] / 100])
    return times[np.argmax(steepness >= 0.7 * late)]


def _table(near: dict[float, Curve], family: dict[float, Curve]) -> tuple[np.ndarray, ...]:
    """Values, times, ln(density), its noise, and where each curve is close to the `near` ones.

    A curve that dies out late is kept until it leaves them: it shows how fast curves leave.
    """
    times = next(iter(near.values())).x
    middle = np.mean([logs.y for logs in near.values()], axis=0)
    rows = []
    for value, curve in sorted(family.items()):
        curve = curve._where(curve.x > 0)
        density = np.maximum(curve.y, 1e-300)
        close = (curve.y > 3 * curve.error) & (abs(np.log(density) - middle) < NEAR)
        close = np.logical_and.accumulate(close) | (value in near)
        dies_out = not close[-1] and np.log(density[-1]) < middle[-1]
        if value in near or (dies_out and close[times <= times[-1] / 3].all()):
            rows.append((value, np.log(density), curve._noise / density * close, close))
    values, y, noise, close = map(np.array, zip(*rows, strict=True))
    return values, times, y, noise.swapaxes(0, 1), close


def straightest(
    near: dict[float, Curve], family: dict[float, Curve], term: Correction, rough: bool = False
) -> CriticalPoint:
    """Fit the curves about the `near` ones; a `rough` fit takes the last two decades."""
    values, times, y, noise, close = _table(near, family)
    centre, unit = (values[-1] + values[0]) / 2, np.ptp(values) / 2
    places, error = (values[:, None] - centre) / unit, spread(noise)
    complete = np.isin(values, list(near))
    close &= error > 1e-13
    usable = close[complete].all(axis=0)
    # Curves that barely differ beyond their noise can support only a linear departure.
    contrast = np.ptp(y[complete, -1]) / error[complete, -1].mean()
    order = 3 if contrast > 8 else 1 + (not complete.all())

    def fit(start: float) -> Solution:
        keep = close & (times >= start)
        t, sigma = np.broadcast_to(times, y.shape)[keep], error[keep]

        def terms(place: float, growth: float, delay: float = 0.0) -> np.ndarray:
            """By curve and time: the power law, then the ways in which a curve may leave it.

            These are smooth in time. Interpolating each time on its own would let noise pass for
            information, and make the error far too small.
            """
            age = (times / start) ** term.exponent + delay
            age = np.broadcast_to(np.log(np.maximum(age, 1e-3)) / term.exponent, y.shape)
            u = (places - place) * np.exp(growth * (age - age[0, -1]))
            return np.array([-age, *(u**power for power in range(order + 1))])

        def linear(trial: Any) -> tuple[np.ndarray, np.ndarray]:
            design = terms(*trial)[:, keep].T / sigma[:, None]
            coefficients = np.linalg.lstsq(design, y[keep] / sigma)[0]
            return coefficients, y[keep] / sigma - design @ coefficients

        trials = [[place, 0.9] + [0.1] * term.terms for place in np.linspace(-1, 1, 5)]
        first = min(trials, key=lambda trial: norm(linear(trial)[1]))
        bounds = np.transpose(_BOUNDS[: len(first)])
        best = least_squares(lambda trial: linear(trial)[1], first, bounds=bounds, ftol=1e-4).x
        coefficients, residuals = linear(best)
        fitted = terms(*best)
        tilts = [
            coefficients @ (terms(*(best + step)) - fitted)[:, keep] / 1e-6
            for step in 1e-6 * np.eye(best.size)
        ]
        doubt = term.doubt(t, tilts[-1] * best[-1] * term.terms)
        columns = [tilts[0] / unit, *fitted[:, keep], *tilts[1:]]
        solution = Solution(columns, residuals * sigma, sigma, noise[:, keep] + doubt)
        # A wrong window misfits all curves alike, which their summed residuals show best.
        solution.judge(lambda residuals: residuals @ (t[:, None] == times))
        solution.parameters = np.tensordot(coefficients[2:], fitted[2:], 1)
        solution.results = {
            "critical": (centre + unit * best[0], solution.noise[:, 0]),
            "delta": (coefficients[0], solution.noise[:, 1]),
        }
        solution.determined = abs(best[0]) < 0.999 * _BOUNDS[0][1]
        return solution

    def enough(keep: np.ndarray) -> bool:
        return keep.sum() > 3 + term.terms and times[-1] >= _SHORTEST * times[usable][keep][0]

    if not (starts := ladder(times[usable], enough)):
        raise ValueError(f"the times with an error bar must span a factor of {_SHORTEST:g} or more")
    onset = times[-1] / 100 if rough else _onset(times, y[complete].mean(axis=0))
    starts = [start for start in starts if start >= onset] or starts[-1:]
    start, solution, found = settle(fit, starts[:1] if rough else starts)
    density = np.exp((y - solution.parameters)[complete].mean(axis=0))
    return CriticalPoint(
        found["critical"],
        found["delta"],
        Curve._of(times, density, density * noise[:, complete].mean(axis=1)),
        dict(sorted(family.items())),
        window=(start, times[-1]),
        p_value=solution.p_value,
    )
