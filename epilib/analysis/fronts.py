"""An abrupt transition, found where neither of two phases gains ground on the other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epilib._common.checks import whole_number
from epilib.analysis._diagnostics import SIGNIFICANT, Diagnostic, InconclusiveError, check
from epilib.analysis._reading import finite, read_bracket, read_duration, read_experiment
from epilib.analysis._results import Fit
from epilib.analysis._solver import Data, Solution, polynomial
from epilib.analysis._windows import fit_diagnostic
from epilib.analysis.curves import Curve
from epilib.analysis.estimate import Estimate, propagated

_TIMES = np.array([1 / 16, 1 / 4, 1])  # as shares of `until`; the first only tests the result
_ZOOMS = 8  # the most times that a range is narrowed
_ZOOM = 1.7  # the factor by which it is narrowed or widened
_TRIALS = 7  # values across a range, in the first search
_CLEAR = 4  # standard errors from which a step or a slope guides the search
_STEADY = 0.04  # the share by which the density may change before the window, as a front forms
# From until / 4 to until, the slope of the density against the parameter grows about fourfold if a
# front moves, and not at all in a phase that has settled.
_LEAST_SLOPE_RATIO = 2.0
_STRAIGHT = 0.2  # the most bend, relative to the slope, with which a parabola is trusted


@dataclass(frozen=True, repr=False)
class Standstill(Fit):
    """The result of `find_standstill`.

    Its `plot` draws the growth of the density against the parameter, and its zero.

    Attributes
    ----------
    critical : Estimate
        The coexistence point, at which the density neither grows nor shrinks.
    curve : Curve
        The density's mean rate of change over the window, against the parameter.
    window : tuple of float
        The times between which that change was measured: ``until / 4`` and `until`.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def front(lam, times, runs):
    ...     density = np.clip(0.3 + 0.004 * np.outer(lam - 1, times), 0, 0.6)
    ...     noise = rng.normal(0, 0.001, (runs, *density.shape))
    ...     return xr.DataArray(density + noise, dims=("run", "lam", "time"))
    >>> fit = ea.find_standstill(front, (0.5, 2), until=40)
    >>> np.sign(fit.curve.y[[0, -1]])  # the density shrinks below the result, and grows above it
    array([-1.,  1.])
    """

    critical: Estimate
    curve: Curve
    _picture = "standstill"


def find_standstill(
    experiment: Callable[[np.ndarray, np.ndarray, int], Any],
    bracket: tuple[float, float],
    *,
    until: float,
    runs: int = 16,
) -> Standstill:
    """The coexistence point of a discontinuous transition, where a front's velocity vanishes.

    Each run starts with the two phases side by side. The density grows if the active phase
    advances, and shrinks if it retreats. The search narrows the bracket, and takes the zero of a
    parabola through those rates of growth. The error is that of the noise alone. The result
    belongs to this size of system and shape of front, so compare two sizes.

    Parameters
    ----------
    experiment : callable
        ``experiment(values, times, runs)`` makes so many runs at each of an array of values of the
        parameter. It returns their density as a DataArray over the parameter, ``run`` and ``time``,
        such as ``simulate(...)["I"]``. The times are 1/16, 1/4 and all of `until`. Start each phase
        near its steady density.
    bracket : tuple of float
        Two values of the parameter that enclose the coexistence point, in either order. No value
        outside them is tried.
    until : float
        The last time of each run. Growth is measured from ``until / 4`` on, so the front must have
        taken its shape by then. By `until` it must not have crossed the system, at values near the
        result. The time ``until / 16`` serves only to test that the phases are steady.
    runs : int, default 16
        The runs at each of the last four values, which fix the zero; at least 4. The search before
        them takes 2 runs at each value at first, and then half of `runs`.

    Returns
    -------
    Standstill
        With the coexistence point `critical`, and the rates of growth as `curve`.

    Raises
    ------
    TypeError
        If the experiment does not return one DataArray.
    ValueError
        If that has other dimensions or sizes than were asked for.
    InconclusiveError
        If nothing changes within the bracket, the density jumps with no front between the phases,
        or its growth has no zero.

    Warns
    -----
    FitWarning
        If no steady front moves between steady phases, as at a continuous transition, or if the
        parabola does not fit.

    Examples
    --------
    This front moves at a speed in proportion to ``lam - 1``.

    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def front(lam, times, runs):
    ...     density = np.clip(0.3 + 0.004 * np.outer(lam - 1, times), 0, 0.6)
    ...     noise = rng.normal(0, 0.001, (runs, *density.shape))
    ...     return xr.DataArray(density + noise, dims=("run", "lam", "time"))
    >>> fit = ea.find_standstill(front, (0.5, 2), until=40)
    >>> round(fit.critical.value, 2)
    1.0
    """
    low, high = read_bracket(sorted(bracket) if np.shape(bracket) == (2,) else bracket)
    until, runs = read_duration("until", until), whole_number("runs", runs, 4)
    times = until * _TIMES

    def densities(values: np.ndarray, count: int) -> np.ndarray:
        """Over time, run and value."""
        found = read_experiment(experiment(values, times.copy(), count), len(values), len(times))
        return finite("the density", found).T

    centre, width = _steepest(lambda values: densities(values, 2)[-1], low, high)
    width = min(width, (high - low) / 2)
    runs_by_value: dict[float, np.ndarray] = {}  # each over time and run

    def measure(offsets: list[float], count: int) -> tuple[Curve, Estimate, Solution]:
        reach = width * max(offsets)
        values = np.clip(centre, low + reach, high - reach) + width * np.array(offsets)
        values = values.clip(low, high)  # against rounding
        runs_by_value.update(zip(values, densities(values, count).transpose(2, 0, 1), strict=True))
        curve = _pooled(runs_by_value, [0, -1, 1]).scaled(y=1 / (times[2] - times[1]))
        return curve, *_root(curve, centre, width)

    # Wide points fix the slope, once they are close enough together to lie nearly on a line.
    for _ in range(_ZOOMS):
        runs_by_value.clear()
        curve, critical, fit = measure([-1, -0.5, 0, 0.5, 1], runs // 2)
        _, slope, bend = map(abs, fit.estimates("powers"))
        if slope.value < _CLEAR * slope.error / fit.inflation:
            width = min(_ZOOM * width, (high - low) / 2)
            continue
        centred = abs(critical.value - centre) < 0.6 * width
        centre = float(np.clip(critical.value, curve.x[0], curve.x[-1]))
        straight = bend.value - 2 * bend.error < _STRAIGHT * slope.value
        if centred and fit.goodness.acceptable and straight:
            break
        width /= _ZOOM if centred else 1
    for _ in range(2):  # Close points fix the zero.
        curve, critical, fit = measure([-0.3, 0.3], runs)
        centre = float(np.clip(critical.value, curve.x[0], curve.x[-1]))
    if not curve.x[0] < critical.value < curve.x[-1] or critical.error > width:
        raise InconclusiveError(
            f"range: the density changes fastest near {centre:.4g}, but does not stand still "
            "there: the phases may not coexist, or need a wider bracket or a larger graph"
        )
    diagnostics = (
        Diagnostic("range", True, "the density grows on one side and shrinks on the other"),
        _coexistence_diagnostic(runs_by_value, critical.value, width),
        fit_diagnostic(fit.goodness, "take a larger graph, or an earlier until"),
    )
    return Standstill(
        critical, curve, window=(times[1], until), p_value=fit.p_value, diagnostics=diagnostics
    )._reported()


def _steepest(
    final: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> tuple[float, float]:
    """Where the last density is halfway up its jump, and how far the border then stays inside."""
    for _ in range(_ZOOMS):
        values = np.linspace(low, high, _TRIALS)
        runs = final(values)
        density = runs.mean(axis=0)
        if not np.ptp(density):
            raise InconclusiveError(
                f"range: nothing changes from {low:g} to {high:g}: take a wider bracket"
            )
        steps = abs(np.diff(density))
        k = int(steps.argmax())
        # In pure noise one step nearly always spans half the range, however narrow the bracket.
        step_error = np.sqrt(2 * runs.var(axis=0, ddof=1).mean() / len(runs))
        if steps[k] < max(0.5 * np.ptp(density), _CLEAR * step_error):
            middle = np.interp(steps.sum() / 2, np.append(0, steps.cumsum()), values)
            return float(middle), (values[1] - values[0]) * np.ptp(density) / steps[k] / 4
        low, high = np.interp([k - 0.5, k + 1.5], range(_TRIALS), values)
    raise InconclusiveError(
        f"the density jumps at {low:g} with no border between: shorten the runs"
    )


def _coexistence_diagnostic(
    runs_by_value: dict[float, np.ndarray], at: float, width: float
) -> Diagnostic:
    """Two phases that coexist keep their densities, and their front moves at a constant speed."""

    def level_and_slope(weights: list[float]) -> list[Estimate]:
        curve = _pooled(runs_by_value, weights)
        return polynomial((curve.x - at) / width, Data.of(curve), 2).estimates("powers")[:2]

    density = level_and_slope([0, 1, 0])[0]
    change = level_and_slope([-1, 1, 0])[0]
    excess = level_and_slope([0, -_LEAST_SLOPE_RATIO, 1])[1]
    speed = level_and_slope([0, -1, 1])[1]
    moves = speed.distance(0) > SIGNIFICANT and excess.value * speed.value > 0
    changes = abs(change.value) > max(SIGNIFICANT * change.error, _STEADY * density.value)
    return check(
        "coexistence",
        not changes and moves,
        "the density there is steady, and a front moves steadily on either side",
        (
            f"where it seems to stand still, the density changed by {change} "
            "just before the times that were fitted"
            if changes
            else "the response to the parameter does not grow with time, as a moving front's would"
        )
        + ". The transition is probably continuous, and this is then not its threshold: use "
        "find_critical_point. If it is known to be abrupt, start each phase near its steady "
        "density, and choose an until by which the front has formed but not crossed the graph",
    )


def _pooled(runs_by_value: dict[float, np.ndarray], weights: list[float]) -> Curve:
    """A weighted sum of the densities at the three times, against the parameter.

    All values share one variance, which a few runs at each would leave too uncertain.
    """
    changes = [weights @ densities for densities in runs_by_value.values()]
    counts = np.array([len(each) for each in changes])
    squares = sum(((each - each.mean()) ** 2).sum() for each in changes)
    errors = np.sqrt(squares / (counts - 1).sum() / counts) + 1e-12
    return Curve(list(runs_by_value), [each.mean() for each in changes], errors)


def _root(curve: Curve, centre: float, width: float) -> tuple[Estimate, Solution]:
    """The nearer zero of a parabola."""
    fit = polynomial((curve.x - centre) / width, Data.of(curve), 2)
    parabola = np.polynomial.Polynomial(fit.values("powers"))
    roots = np.real(parabola.roots()).astype(float)
    root = float(roots[abs(roots).argmin()]) if roots.size else 0.0
    slope = parabola.deriv()(root)
    if not slope:  # the parabola misses zero, and this is its vertex
        return Estimate(centre + width * root, np.inf), fit
    shift = -width / slope  # of the zero, if the parabola rises by one
    terms = [(shift * root**k, each) for k, each in enumerate(fit.estimates("powers"))]
    return propagated(centre + width * root, terms), fit
