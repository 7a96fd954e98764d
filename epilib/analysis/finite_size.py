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
    """The errors hold the bootstrap, the threshold's error, and that of `correction`."""

    critical: Estimate
    one_over_nu: Estimate
    parameter: str
    #: For each size, the ratio against the parameter.
    ratios: dict[float, Curve]
    #: Against size, at the threshold: each observable, and the "steepness" of the ratio and the
    #: "steepness of" each observable: the slope of its logarithm against ln(parameter).
    curves: dict[str, Curve]
    correction: Any
    _picture = "finite_size"

    def exponent(self, name: str, *others: str) -> Estimate:
        """The power of the size with which an observable grows, or that several have in common."""
        powers = [self._power(each)["a"] for each in (name, *others)]
        weights = np.array([power.error for power in powers]) ** -2
        weights /= weights.sum()
        mean = propagated(weights @ list(map(float, powers)), zip(weights, powers, strict=True))
        # Whatever scatter the noise does not explain is a bias of some of them.
        gaps = [power - mean for power in powers]
        excess = weights @ [gap.value**2 - gap.error**2 for gap in gaps]
        return mean.widened(math.sqrt(max(excess, 0)))

    def plot(self, ax: Any = None, *, observable: str | None = None, **look: Any) -> Any:
        """Draw the ratio for each size and the threshold, or an `observable` and its fit."""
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
    """The threshold, 1/nu, and the power of the size in each of the `observables`.

    `runs` is ``{size: Dataset}`` for four sizes or more. Each Dataset is over ``run``, with 100 or
    more, and a positive parameter, with three values or more about the threshold. The `ratio` lies
    between 0 and 1, and is scale-free at the threshold. It and each observable are the name of a
    variable, for its mean, or a function of means: ``lambda m2, m4: m2**2 / m4``.

    The fits have a correction in ``size**-correction``. If the ratio's `universal`
    value at the threshold is known, giving it makes the threshold sharper. A `critical` value
    from elsewhere takes the log_critical of the fitted one.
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
