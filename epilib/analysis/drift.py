"""Steady states, stable or not, from the drift of short runs that start near them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from epilib._common.checks import real_number
from epilib.analysis._diagnostics import InconclusiveError, check
from epilib.analysis._reading import finite, read_sweep
from epilib.analysis._results import Fit
from epilib.analysis._solver import best_coefficients, goodness_of_fit
from epilib.analysis._windows import fit_diagnostic
from epilib.analysis.curves import Curve, curve_of
from epilib.analysis.estimate import (
    Estimate,
    replicas_of,
    values_and_errors,
    with_error,
    with_systematic,
)
from epilib.analysis.means import bootstrap

_REPLICAS = 150  # each needs a fit of its own
_SPARE_KNOTS = 8  # of a guide, beyond the densities in use: further ones do not move the spline


@dataclass(frozen=True, repr=False)
class SteadyBranch(Fit):
    """The result of `steady_branch`: a measured branch of steady states.

    Its `plot` draws the density against the parameter, as `epilib.plot.branches` does for a theory.

    Attributes
    ----------
    threshold : Estimate
        The parameter's value at which the branch leaves zero density.
    fold : Estimate
        Its value where the branch turns back, or the threshold if it does not do so within the
        probed densities.
    window : Estimate
        The distance between those two, which is the width of the bistable range. In other fits
        this name is the range that was fitted.
    slope : Estimate
        d ln(parameter) / d density at the threshold. For a parameter that favours the disease, a
        negative slope means a discontinuous transition.
    curve : Curve
        The parameter's value (y) against the density (x).
    parameter : str
        The name of the parameter.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def branch(rho):
    ...     return 1 - 0.4 * rho + rho**2
    >>> def probe(rho):
    ...     away = np.array([-0.02, 0.02])
    ...     runs = rho * np.exp(np.outer(away, [-0.5, 0.5])) * rng.normal(1, 0.001, (30, 2, 2))
    ...     coordinates = {"lam": branch(rho) * (1 + away), "time": [0, 1]}
    ...     return xr.DataArray(runs, coordinates, ("run", "lam", "time"))
    >>> probes = [probe(rho) for rho in (0.01, 0.1, 0.2, 0.3)]
    >>> fit = ea.steady_branch(probes, guide=lambda rho: 1.01 * branch(rho))
    >>> fit.parameter, round(fit.slope.value, 1), round(fit.window.value, 2)
    ('lam', -0.4, 0.04)
    """

    threshold: Estimate
    fold: Estimate
    window: Estimate = field(kw_only=True)  # type: ignore[assignment]
    slope: Estimate
    curve: Curve
    parameter: str
    _picture = "steady_branch"


def steady_branch(
    probes: Iterable[xr.DataArray],
    guide: xr.Dataset | Callable[[np.ndarray], Any],
    *,
    densities: ArrayLike | None = None,
    bend: float = 0.3,
) -> SteadyBranch:
    """Steady states, stable or not, as the curve on which the density's growth rate vanishes.

    The growth rate of short runs is fitted as ``(a0 + a1 rho) x - (q0 + q1 rho + q2 rho**2)``,
    where rho is the density and x is the relative distance of the parameter from a rough branch.

    Parameters
    ----------
    probes : iterable of xarray.DataArray
        Three or more, each with the densities of short runs that start from one density. A probe is
        over ``run``, ``time`` and the parameter, whose values lie a few percent to either side of
        the branch. Its times begin once the transient is over.
    guide : xarray.Dataset or callable
        The rough branch: a theory's ``branch``, or a function that gives the parameter's positive
        value for an array of densities.
    densities : array_like, optional
        Where to give the result's `curve`; by default at 21 densities from zero to the largest that
        was probed.
    bend : float, default 0.3
        A density. The fit is repeated with ``rho / (1 + rho / bend)`` for rho, which lets the
        branch bend more sharply near zero, and the change joins the errors.

    Returns
    -------
    SteadyBranch
        With the `threshold`, the `fold` and the `curve` of steady states.

    Raises
    ------
    ValueError
        If there are too few probes, one has other dimensions, or the guide does not reach their
        densities.
    InconclusiveError
        If the probes do not stay alive at three different densities.

    Warns
    -----
    FitWarning
        If all probes grow or all shrink, or the form does not describe their growth.

    Examples
    --------
    The true branch here has its threshold at 1, and folds at 0.96.

    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def branch(rho):
    ...     return 1 - 0.4 * rho + rho**2
    >>> def probe(rho):
    ...     away = np.array([-0.02, 0.02])
    ...     runs = rho * np.exp(np.outer(away, [-0.5, 0.5])) * rng.normal(1, 0.001, (30, 2, 2))
    ...     coordinates = {"lam": branch(rho) * (1 + away), "time": [0, 1]}
    ...     return xr.DataArray(runs, coordinates, ("run", "lam", "time"))
    >>> probes = [probe(rho) for rho in (0.01, 0.1, 0.2, 0.3)]
    >>> fit = ea.steady_branch(probes, guide=lambda rho: 1.01 * branch(rho))
    >>> round(fit.threshold.value, 2), round(fit.fold.value, 2)
    (1.0, 0.96)
    """
    parameter, probes = _checked(probes)
    if real_number("bend", bend) <= 0:
        raise ValueError(f"bend must be a positive density, not {bend}")
    values = finite(parameter, np.concatenate([each[parameter] for each in probes]))
    tables = [finite("a probe", each.transpose("run", parameter, "time")) for each in probes]
    durations = [np.ptp(each["time"].values) for each in probes]
    weights = np.concatenate([np.sqrt(table.sum(axis=(0, 2))) for table in tables])

    def drifts(tables: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(map(_drift, tables, durations)), axis=1)

    top = drifts(tables)[0].max()
    shown = finite("densities", np.linspace(0, top, 21) if densities is None else densities)
    if shown.ndim != 1 or not shown.size or shown.min() < 0:
        raise ValueError("densities must be a flat list of numbers, none of them negative")
    guess = _as_function(guide, parameter, max(top, shown.max()))

    def fit(tables: Iterable[np.ndarray], bend: float) -> np.ndarray:
        rho, growth = drifts(tables)
        x, u = values / guess(rho) - 1, rho / (1 + rho / bend)
        design = np.column_stack([x, x * u, -(u**0), -u, -(u**2)]) * weights[:, None]
        if np.linalg.matrix_rank(design) < design.shape[1]:
            raise InconclusiveError(
                "the probes must stay alive at three different densities or more"
            )
        solution = best_coefficients(design, growth * weights)
        residuals = growth * weights - design @ solution
        a, q = np.split(solution, [2])

        def branch(density: np.ndarray) -> np.ndarray:
            u = density / (1 + density / bend)
            return guess(density) * (1 + polyval(u, q) / polyval(u, a))

        sign = np.sign(weights**2 @ polyval(u, a))  # whether the parameter favours the disease
        threshold, beside = branch(np.array([0, step := 1e-6 * top]))
        fold = sign * (sign * branch(np.linspace(0, rho.max(), 401))).min()
        slope = (beside / threshold - 1) / step
        return np.array([threshold, fold, abs(threshold - fold), slope, *branch(shown), *residuals])

    found = bootstrap(lambda *tables: fit(tables, np.inf), *tables, replicas=_REPLICAS)
    found, residuals = found[: -len(values)], found[-len(values) :]
    shifts = values_and_errors(found)[0] - fit(tables, bend)[: len(found)]
    goodness = goodness_of_fit(values_and_errors(residuals)[0], replicas_of(residuals))
    found = [with_error(each, goodness.inflation * each.error) for each in found]
    threshold, fold, window, slope, *along = with_systematic(found, shifts)
    growth = drifts(tables)[1]
    diagnostics = (
        check(
            "both phases",
            growth.min() < 0 < growth.max(),
            "some probes grow and others shrink",
            f"every probe {'grows' if growth.min() >= 0 else 'shrinks'}, so the branch is "
            f"extrapolated: probe on both sides of {parameter} = {threshold.value:.4g}",
        ),
        fit_diagnostic(goodness, "probe closer to the branch, or start the times later"),
    )
    return SteadyBranch(
        threshold,
        fold,
        slope,
        curve_of(shown, along),
        parameter,
        window=window,
        p_value=goodness.p_value,
        diagnostics=diagnostics,
    )._reported()


def _drift(runs: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The density and the growth rate at each value, from an array over run, value and time."""
    mean = runs.mean(axis=0) + 1e-12  # a small ensemble can die out altogether
    # A run adds to the growth in proportion to its density, so it is weighted by that.
    felt = (runs**2).mean(axis=0) / mean
    return felt.mean(axis=1), np.log(mean[:, -1] / mean[:, 0]) / duration


def _checked(probes: Any) -> tuple[str, list[xr.DataArray]]:
    """The name of the parameter that the probes vary, and the probes in order of time."""
    listed = list(probes) if isinstance(probes, Iterable) else [probes]
    if isinstance(probes, xr.DataArray) or not all(isinstance(p, xr.DataArray) for p in listed):
        raise TypeError("probes must be a list of DataArrays, such as runs['I'], one per density")
    if len(listed) < 3:
        raise ValueError(f"a branch needs probes at three densities or more, not {len(listed)}")
    parameter = read_sweep(listed[0], {"run", "time"}, "a probe")[0]
    for each in listed:
        swept = read_sweep(each, {"run", "time"}, "a probe")[0]
        if parameter is None or swept != parameter or "time" not in each.coords:
            raise ValueError(
                "every probe must be over 'run', 'time' and the same parameter, the last two with "
                f"their coordinates, not {each.dims}"
            )
        if min(each.shape) < 2 or (each < 0).any():
            raise ValueError(
                f"a probe needs two or more runs, times and values of {parameter}, and no negative "
                f"density; this one has {dict(each.sizes)}"
            )
    return str(parameter), [each.sortby("time") for each in listed]


def _as_function(guide: Any, parameter: str, top: float) -> Callable[[np.ndarray], np.ndarray]:
    """The guide's value of the parameter, for densities up to `top`."""
    if isinstance(guide, xr.Dataset):
        if "density" not in guide or parameter not in guide.variables:
            raise ValueError(f"the guide needs 'density' and {parameter!r}, as a branch has them")
        # At a tricritical point the fold and the threshold are the same knot.
        knots, kept = np.unique(guide["density"].values.round(6), return_index=True)
        if len(knots) < 2 or knots[-1] < top:
            raise ValueError(f"the guide does not reach the density {top:.3g}")
        near = slice(np.searchsorted(knots, top) + _SPARE_KNOTS)
        guide = CubicSpline(knots[near], guide[parameter].values[kept][near])
    if not callable(guide):
        raise TypeError(f"guide must be a branch or a function of the density, not {guide!r:.60}")
    if (finite("the guide", guide(np.linspace(0, top))) <= 0).any():
        raise ValueError(f"the guide must give a positive {parameter} at every density")
    return guide
