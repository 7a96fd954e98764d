"""Power laws, with a correction to scaling."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import Diagnostic, InconclusiveError, check
from epilib.analysis._reading import finite
from epilib.analysis._results import Fit
from epilib.analysis._scatter import allowing_for_scatter, with_errors
from epilib.analysis._size import is_a_decay, size_diagnostic
from epilib.analysis._solver import Data, Problem, Solution, Terms
from epilib.analysis._windows import (
    choose_window,
    fit_diagnostic,
    slopes_diagnostic,
    window_starts,
)
from epilib.analysis.curves import Curve, as_curve, fittable, logarithm
from epilib.analysis.estimate import Estimate, as_estimate, with_error

_LEAST_EXPONENT = 0.06  # below those of the known classes, which begin near 0.09
_MAX_LOG_AMPLITUDE = 700  # beyond it the amplitude would overflow
_SPAN = 4  # the least ratio between the ends of a window, where the data are long enough


@dataclass(frozen=True, repr=False)
class PowerLaw(Fit):
    """The result of `power_law`: the leading term ``amplitude * x**exponent``.

    Call it with values of x to evaluate that term. Its `plot` draws the data and the fit on
    logarithmic axes.

    Attributes
    ----------
    exponent : Estimate
        The power p, with its sign: a decay has a negative one.
    amplitude : Estimate
        The factor A.
    curve : Curve
        All the data, including the points outside the window.
    critical : float or None
        The value from which x was measured, if one was given.
    fitted : tuple of numpy.ndarray or None
        The values of x in the window, and the fit with its correction there. It is None if the
        fit has no correction.
    window : tuple of float
        The smallest and the largest x that were fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> lam = 2 + np.geomspace(0.001, 0.1, 10)
    >>> fit = ea.power_law(ea.Curve(lam, (lam - 2) ** 0.58, error=1e-4), critical=2)
    >>> round(fit.exponent.value, 3), fit.critical, fit.fitted
    (0.58, 2.0, None)
    """

    exponent: Estimate
    amplitude: Estimate
    curve: Curve = field(compare=False)
    critical: float | None
    fitted: tuple[np.ndarray, np.ndarray] | None = field(compare=False)
    _picture = "power_law"

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """The leading term, without the correction.

        Parameters
        ----------
        x : array_like
            Where to evaluate it. If the fit has a `critical` value, give the distances from it.

        Returns
        -------
        numpy.ndarray
            ``amplitude * x**exponent``.

        Examples
        --------
        >>> t = np.geomspace(1, 1000, 20)
        >>> ea.power_law(ea.Curve(t, 3 * t**-0.5, error=0.001))([100, 10_000])
        array([0.3 , 0.03])
        """
        return self.amplitude.value * np.asarray(x, dtype=float) ** self.exponent.value


def power_law(
    curve: Any,
    *,
    correction: Estimate | float | ArrayLike | None = None,
    critical: Estimate | float | None = None,
) -> PowerLaw:
    """Fit ``y = A x**p`` for large x or, given `critical`, ``y = A |x - critical|**p`` near it.

    Points that are too far from that limit are dropped, and the errors include that choice. The
    other end is never cut: remove a finite-size cut-off yourself, with `Curve.between`.

    Parameters
    ----------
    curve : Curve, xarray.DataArray, dict or pandas table
        The measured curve. Points within three errors of zero are left out.
    correction : Estimate, float or array_like, optional
        The exponent w of a correction to scaling: a further factor ``exp(B x**-w)`` or, with
        `critical`, ``exp(B |x - critical|**w)``. B is fitted, and the error of an Estimate enters
        the result. An array u, with a value for each point in order of x, gives the factor
        ``exp(B u)``. By default there is no correction.
    critical : Estimate or float, optional
        The value of x at which the power law has its origin. All points must lie on one side of
        it. The error of an Estimate enters the result.

    Returns
    -------
    PowerLaw
        With the `exponent` p and the `amplitude` A.

    Raises
    ------
    ValueError
        If y is clearly negative, x lies on both sides of `critical`, or w is not positive.
    InconclusiveError
        If too few points stand clear of their noise, or the curve is far from any power law.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> t = np.geomspace(1, 1000, 20)
    >>> y = 3 * t**-0.5 * np.exp(-1 / t)
    >>> fit = ea.power_law(ea.Curve(t, y, error=0.01 * y), correction=1)
    >>> round(fit.exponent.value, 3), round(fit.amplitude.value, 3)
    (-0.5, 3.0)
    """
    curve = with_errors(as_curve(curve))
    shape = finite("correction", correction) if np.ndim(correction) else None  # type: ignore[arg-type]
    if shape is not None and shape.shape != curve.x.shape:
        raise ValueError(f"correction needs a value for each of the {len(curve)} points")
    term = Correction.of("correction", correction if shape is None else None)  # type: ignore[arg-type]
    if w := term.exponent:
        # The bias goes as 1/w, so use the lower end of w's error bar, which gives the larger error.
        slower = max(w.value - w.error, w.value / 2)
        term = replace(term, exponent=with_error(w, w.error * w.value / slower))
    origin = None if critical is None else as_estimate("critical", critical)
    logs = fittable(logarithm(curve))
    logs = logs._where(logs.x > 0 if origin is None else logs.x != origin.value)
    if origin and len(logs) and logs.x[0] < origin.value < logs.x[-1]:
        raise ValueError(
            f"x lies on both sides of critical = {origin.value:g}: fit one side at a time"
        )
    position = logs.x if origin is None else 1 / abs(logs.x - origin.value)  # grows to the limit
    parameters = 2 + (correction is not None)
    if (usable := np.unique(logs.x).size) < parameters:
        raise InconclusiveError(
            f"this fit needs {parameters} points with an error bar, clearly above zero, "
            f"and has {usable}"
        )

    def fit(start: float) -> Solution:
        part = logs._where(position >= start)
        column = None if shape is None else shape[np.searchsorted(curve.x, part.x)]
        solution = fit_power(part, term, origin, column)
        if term:  # a fitted correction c could as well be ln(1 + c)
            solution.allow_for(solution.part("b") ** 2 / 2)
        return solution

    def enough(keep: np.ndarray) -> bool:
        # A short series may shrink to no spare point; a long one keeps a range to fit over.
        span = min(_SPAN, np.sqrt(position.max() / position.min()))
        points = np.unique(logs.x[keep]).size
        wide = position.max() >= span * position[keep].min()
        return wide and points >= parameters + (usable > parameters + 1)

    window = choose_window(
        fit,
        lambda solution: {name: solution[name] for name in ("a", "c")},
        window_starts(position, enough),
        noise_errors=0,  # a few points hide a bias within their noise, so the whole shift counts
    )
    solution, used = window.solution, position >= window.start
    remedy = (
        "remove a cut-off or a plateau with between, give a correction, or come closer to the "
        "threshold"
    )
    bend = np.log(position[used] / position.max()) ** 2
    if abs(window.results["c"].value) > _MAX_LOG_AMPLITUDE:
        raise InconclusiveError(f"local slopes: this is no power law: {remedy}")
    diagnostics = [
        *(size_diagnostic({0: curve}, 0) if origin is None and is_a_decay(curve) else ()),
        *(_plateau_diagnostic(logs, window.results["a"]) if origin is None else ()),
        slopes_diagnostic(solution, bend, remedy, window.settled),
        fit_diagnostic(solution.goodness, remedy),
    ]
    return PowerLaw(
        window.results["a"],
        math.e ** window.results["c"],
        curve,
        origin.value if origin else None,
        None if correction is None else (logs.x[used], np.exp(solution.fitted)),
        window=(logs.x[used][0], logs.x[used][-1]),
        p_value=solution.p_value,
        diagnostics=allowing_for_scatter(diagnostics, [curve]),
    )._reported()


def _plateau_diagnostic(logs: Curve, exponent: Estimate) -> list[Diagnostic]:
    """A curve that levels off still has a small slope at its end, which is no exponent."""
    overall = (logs.y[-1] - logs.y[0]) / np.log(logs.x[-1] / logs.x[0])
    levels_off = abs(exponent.value) < _LEAST_EXPONENT < abs(overall) / 2
    failure = (
        f"the curve levels off, from a mean slope of {overall:.2f}, so this is a plateau and its "
        "exponent tends to zero: come closer to the threshold"
    )
    return [check("exponents", not levels_off, "the curve does not level off", failure)]


def fit_power(
    logs: Curve,
    correction: Correction,
    critical: Estimate | None = None,
    shape: np.ndarray | None = None,
) -> Solution:
    """Fit ``ln y = a ln x + c + b * correction`` to all points; x is measured from `critical`."""

    def terms(critical: float | None = None, correction: float | None = None) -> Terms:
        x = abs(logs.x - (critical or 0))
        found = {"a": np.log(x), "c": np.ones(len(x))}
        if correction is not None:
            found["b"] = (x.min() / x if critical is None else x / x.max()) ** correction
        return found if shape is None else found | {"b": shape}

    given = {} if critical is None else {"critical": critical}
    return Problem(terms, Data.of(logs), given=given, assumed=correction.assumed).solve()
