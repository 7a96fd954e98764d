"""Finite-size scaling: the threshold from a scale-free ratio, and powers of the size there."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import suggestion
from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import InconclusiveError, check
from epilib.analysis._joint import JointFit
from epilib.analysis._observables import Observable, log_odds, measure
from epilib.analysis._points import Points
from epilib.analysis._reading import read_sizes
from epilib.analysis._results import Fit
from epilib.analysis._scaling_form import ScalingForm
from epilib.analysis._size import sizes_diagnostic
from epilib.analysis._solver import Problem, Solution, Terms
from epilib.analysis._sweep import SIZES
from epilib.analysis.crossings import shape_diagnostics
from epilib.analysis.curves import Curve, curve_of, fittable, logarithm
from epilib.analysis.estimate import Estimate, as_estimate, log, propagated
from epilib.analysis.power_laws import fit_power

_CORRECTION = Estimate(0.7, 0.2)
_FEWEST_SIZES = 4  # a power of the size with its correction has three coefficients
_UNIT = 3.0  # log-odds stay nearly straight over so large a change, as ln y does over a change of 1
_MOST_ODDS = 100  # of the ratio at the threshold; the largest that we know, for U', are 28 to 1
_REACH = 2.5  # how far from a size's middle value the threshold may lie, in half its range


@dataclass(frozen=True, repr=False)
class FiniteSizeScaling(Fit):
    """The result of `finite_size_scaling`.

    Its errors include the noise, the threshold's error and that of `correction`.

    Attributes
    ----------
    critical : Estimate
        The threshold, whether fitted or given.
    one_over_nu : Estimate
        The power of the size with which the ratio steepens at the threshold.
    parameter : str
        The name of the swept parameter.
    ratios : dict of float to Curve
        For each size, the ratio against the parameter.
    curves : dict of str to Curve
        Values at the threshold, against the size. Each observable is there under its name.
        "steepness" is the slope of the ratio's log-odds against ln(parameter), and "steepness of
        NAME" that of an observable's logarithm; both are taken without their sign.
    correction : Estimate, float or None
        The exponent of the correction to scaling, as it was given.
    window : tuple of float
        The smallest and the largest size in the fit of the threshold.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def measure(size):
    ...     p = 0.6 * np.exp(np.array([-1, 0.1, 1]) / size)
    ...     wraps = rng.normal(1, 0.001, (100, 3)) / (1 + (0.6 / p) ** size)
    ...     over = "run", "p"
    ...     return xr.Dataset({"wraps": (over, wraps), "mass": (over, wraps * size**1.9)}, {"p": p})
    >>> runs = {size: measure(size) for size in (8, 16, 32, 64, 128)}
    >>> fit = ea.finite_size_scaling(runs, "wraps", ["mass"])
    >>> fit.parameter, list(fit.curves)
    ('p', ['mass', 'steepness', 'steepness of mass'])
    """

    critical: Estimate
    one_over_nu: Estimate
    parameter: str
    ratios: dict[float, Curve]
    curves: dict[str, Curve]
    correction: Any
    _picture = "finite_size"

    def exponent(self, name: str, *others: str) -> Estimate:
        """The power of the size with which an observable grows at the threshold.

        Parameters
        ----------
        name : str
            An observable, or any other key of `curves`.
        *others : str
            Further ones that should have the same exponent. The result is then their weighted mean,
            and its error includes any scatter among them that their noise does not explain.

        Returns
        -------
        Estimate
            The exponent, fitted to all sizes with the correction to scaling.

        Raises
        ------
        ValueError
            If a name is not among `curves`.

        Examples
        --------
        >>> import xarray as xr
        >>> rng = np.random.default_rng(1)
        >>> def measure(size):
        ...     p = 0.6 * np.exp(np.array([-1, 0.1, 1]) / size)
        ...     wraps = rng.normal(1, 0.001, (100, 3)) / (1 + (0.6 / p) ** size)
        ...     over = "run", "p"
        ...     variables = {"wraps": (over, wraps), "mass": (over, wraps * size**1.9)}
        ...     return xr.Dataset(variables, {"p": p})
        >>> runs = {size: measure(size) for size in (8, 16, 32, 64, 128)}
        >>> fit = ea.finite_size_scaling(runs, "wraps", ["mass"])
        >>> round(fit.exponent("mass").value, 1)
        1.9
        """
        powers = [self._power(each)["a"] for each in (name, *others)]
        weights = np.array([power.error for power in powers]) ** -2
        weights /= weights.sum()
        mean = propagated(weights @ list(map(float, powers)), zip(weights, powers, strict=True))
        # Whatever scatter the noise does not explain is a bias of some of them.
        gaps = [power - mean for power in powers]
        excess = weights @ [gap.value**2 - gap.error**2 for gap in gaps]
        return mean.widened(math.sqrt(max(excess, 0)))

    def plot(self, ax: Any = None, *, observable: str | None = None, **look: Any) -> Any:
        """Draw the ratio of each size and the threshold, or an observable and its fit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        observable : str, optional
            A key of `curves`, to draw against the size. By default the ratios are drawn.
        **look
            Options for the measured points, such as `color` or `label`, which go to Matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ValueError
            If `observable` is not among `curves`.

        Examples
        --------
        >>> import xarray as xr
        >>> rng = np.random.default_rng(1)
        >>> def measure(size):
        ...     p = 0.6 * np.exp(np.array([-1, 0.1, 1]) / size)
        ...     wraps = rng.normal(1, 0.001, (100, 3)) / (1 + (0.6 / p) ** size)
        ...     return xr.Dataset({"wraps": (("run", "p"), wraps)}, {"p": p})
        >>> fit = ea.finite_size_scaling({L: measure(L) for L in (8, 16, 32, 64)}, "wraps")
        >>> fit.plot().get_xlabel(), fit.plot(observable="steepness").get_xlabel()
        ('p', 'size $L$')
        """
        return super().plot(ax, observable=observable, **look)

    def _power(self, name: str) -> Solution:
        if name not in self.curves:
            raise ValueError(f"unknown observable {name!r}: {suggestion(name, self.curves)}")
        return _power_of_size(self.curves[name], self.correction)

    def _summary(self) -> dict[str, str]:
        return {name: text for name, text in super()._summary().items() if name != "correction"}


def finite_size_scaling(
    runs: Mapping[Any, xr.Dataset],
    ratio: Observable,
    observables: Mapping[str, Observable] | Iterable[str] = (),
    *,
    universal: Estimate | float | None = None,
    critical: Estimate | float | None = None,
    correction: Estimate | float | None = _CORRECTION,
) -> FiniteSizeScaling:
    """The threshold and 1/nu from a scale-free ratio, and the powers of the size there.

    Parameters
    ----------
    runs : dict of float to xarray.Dataset
        ``{size: Dataset}`` for four sizes or more, as `scan_transition` returns it. Each Dataset is
        over ``run``, with 100 runs or more, and a positive parameter, with three values or more
        about the threshold. Each size may have its own values.
    ratio : str or callable
        A quantity between 0 and 1 that does not depend on the size at the threshold, such as the
        probability of wrapping. It is the name of a variable, for its mean, or a function of means
        whose arguments are named after variables: ``lambda m2, m4: m2**2 / m4``.
    observables : dict or iterable of str, default ()
        Positive quantities whose power of the size is wanted: names of variables, or a dict from
        names of your choice to quantities given as `ratio` is. The name "steepness" is taken.
    universal : Estimate or float, optional
        The ratio's value at the threshold, if it is known. Giving it makes the threshold sharper.
    critical : Estimate or float, optional
        A threshold from elsewhere, in place of the fitted one. Its error enters the exponents.
    correction : Estimate, float or None, default Estimate(0.7, 0.2)
        The exponent w of a correction to scaling in ``size**-w``, or None for no correction. The
        error of an Estimate enters the result.

    Returns
    -------
    FiniteSizeScaling
        With `critical`, `one_over_nu`, and ``exponent(name)`` for each observable.

    Raises
    ------
    ValueError
        If there are too few sizes, runs or values, a variable is missing, or the ratio leaves the
        range from 0 to 1.
    InconclusiveError
        If the values of some size miss the threshold, or an observable is not clearly above zero.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def measure(size):
    ...     p = 0.6 * np.exp(np.array([-1, 0.1, 1]) / size)
    ...     wraps = rng.normal(1, 0.001, (100, 3)) / (1 + (0.6 / p) ** size)
    ...     over = "run", "p"
    ...     return xr.Dataset({"wraps": (over, wraps), "mass": (over, wraps * size**1.9)}, {"p": p})
    >>> runs = {size: measure(size) for size in (8, 16, 32, 64, 128)}
    >>> fit = ea.finite_size_scaling(runs, "wraps", ["mass"])
    >>> round(fit.critical.value, 3), round(fit.one_over_nu.value, 1)
    (0.6, 1.0)
    >>> round(fit.exponent("mass").value, 1)
    1.9
    """
    runs = read_sizes(runs, _FEWEST_SIZES)
    if not isinstance(observables, Mapping):
        names = [observables] if isinstance(observables, str) else observables
        observables = {name: name for name in names}
    if "steepness" in observables:
        raise ValueError("'steepness' is the slope of the ratio: give the observable another name")
    term = Correction.of("correction", correction)
    given = {}
    if universal is not None:
        if not 0 < (share := as_estimate("universal", universal)).value < 1:
            raise ValueError(f"universal must be a value of the ratio, between 0 and 1: {share}")
        given["c ratio"] = log(share / (1 - share)) / _UNIT
    ratios, odds, logs = {}, {}, {}
    for size, each in runs.items():
        parameter, ratios[size], curves = measure(size, each, ratio, observables)
        odds[size] = fittable(_against_logarithm(log_odds(ratios[size])))
        logs[size] = {
            name: _against_logarithm(_weightable(logarithm(c))) for name, c in curves.items()
        }
        if len(odds[size]) < 2:
            raise InconclusiveError(
                f"range: the ratio has no slope at size {size:g}: measure across its steep part"
            )
    if critical is not None:
        critical = as_estimate("critical", critical)
        _require_reach(ratios, critical.value)
        given["critical"] = log(critical)

    # The fit is in ln(parameter), in which a wide sweep of a rate is the more symmetric.
    parts = [Points.at_size("ratio", size, c.scaled(y=1 / _UNIT)) for size, c in odds.items()]
    values = np.concatenate([curve.x for curve in odds.values()])
    fit = JointFit(parts, values, term, SIZES, ["ratio"], given=given, to_parameter=np.exp).solve()
    log_critical = fit.estimates["critical"]
    _require_reach(ratios, math.exp(log_critical.value))

    odds_there = math.exp(min(abs(_UNIT * fit.estimates["ratio"].value), 100))
    possible = check(
        "moment ratio",
        odds_there < _MOST_ODDS,
        "at the threshold it lies well between 0 and 1",
        "the curves meet only where the ratio has reached 0 or 1, as they do where there is no "
        "transition: add larger sizes, and see whether the threshold drifts",
    )
    curves = {}
    slopes = {"steepness": _at_threshold(odds, log_critical, fit.form)[1]}
    for name in observables:
        family = {size: each[name] for size, each in logs.items()}
        curves[name], slopes[f"steepness of {name}"] = _at_threshold(family, log_critical, fit.form)
    return FiniteSizeScaling(
        critical or math.e**log_critical,
        _power_of_size(slopes["steepness"], correction)["a"],
        parameter,
        ratios,
        curves | slopes,
        correction,
        window=fit.window,
        p_value=fit.p_value,
        diagnostics=(
            *sizes_diagnostic(runs),
            *fit.diagnostics,
            possible,
            *shape_diagnostics(ratios)[1:],
        ),
    )._reported()


def _weightable(curve: Curve) -> Curve:
    """An observable that is the same in all runs gets the error of its rounding."""
    return curve if len(fittable(curve)) else Curve(curve.x, curve.y, 1e-9)


def _against_logarithm(curve: Curve) -> Curve:
    return curve._at(np.log(curve.x))


def _at_threshold(
    family: dict[float, Curve], log_critical: Estimate, form: ScalingForm
) -> tuple[Curve, Curve]:
    """Against size: exp(y) at the threshold, and the size of y's slope there.

    All sizes bend alike, by scaling. Sharing the bend lets every value count towards the level.
    """
    parts = []
    for size, curve in family.items():
        points = Points.at_size("", size, curve)
        away = abs(form.u(points))
        parts.append(points.where(away <= max(1, *np.sort(away)[:3])))
    points = Points.joined(parts)
    own = points.scale[:, None] == list(family)
    # With few values for each size, a cubic term could not be told from the slopes.
    orders = np.arange(2, 3 if min(map(len, parts)) < 5 else 4)

    def terms(critical: float) -> Terms:
        distance = points.x - critical
        u = form.u_per_x * distance * (points.scale / form.last) ** form.inverse_nu[0]
        return {"level": 1.0 * own, "slope": own * distance[:, None], "bend": u[:, None] ** orders}

    lines = Problem(terms, points.data(), given={"critical": log_critical}).solve()
    levels = [math.e**level for level in lines.estimates("level")]
    slopes = [abs(slope) for slope in lines.estimates("slope")]
    return curve_of(list(family), levels), curve_of(list(family), slopes)


def _power_of_size(curve: Curve, correction: Any) -> Solution:
    logs = curve._with(curve.x, np.log(curve.y), curve._noise / curve.y)
    return fit_power(logs, Correction.of("correction", correction))


def _require_reach(ratios: dict[float, Curve], critical: float) -> None:
    for size, curve in ratios.items():
        low, high = np.log(curve.x[[0, -1]])
        if critical <= 0 or abs(2 * math.log(critical) - low - high) > _REACH * (high - low):
            raise InconclusiveError(
                f"range: the threshold seems to lie far outside the values {curve.x} at size "
                f"{size:g}: measure where the ratios of successive sizes cross, or add runs"
            )
