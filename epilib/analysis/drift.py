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
    """A measured branch of steady states; `curve` holds the `parameter` against the density.

    The branch leaves zero density at `threshold`, with `slope` = d ln(parameter) / d density. For
    a parameter that favours the disease, a negative slope means a jump. `fold` is where the branch
    turns, or the threshold if it does not, and `window` is the distance between the two.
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
    """The curve on which the growth rate of the density vanishes.

    Each of three or more `probes` holds short runs from one density, over ``run``, ``time`` and a
    parameter with values a few percent to either side of the branch. Their times begin once the
    transient is over. `guide` is a rough branch: a theory's ``branch``, or the parameter as a
    function of the density. The result's curve is given at `densities`, or over the probed range.

    The growth rate is fitted as ``(a0 + a1 rho) x - (q0 + q1 rho + q2 rho**2)``, where x is the
    relative distance of the parameter from the guide. The errors include the change on using
    ``rho / (1 + rho / bend)`` for rho, which lets the curve bend more sharply near zero.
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
