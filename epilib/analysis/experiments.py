"""Thresholds and exponents from spreading and from quasi-stationary runs, each in one joint fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from epilib._checks import real_number
from epilib.analysis._fitting import Correction, Fit
from epilib.analysis._joint import JointFit, Outcome, Points, time_correction
from epilib.analysis.curves import Curve, average, logarithm
from epilib.analysis.estimate import Estimate

Families = dict[str, dict[float, Curve]]

_SIZE_CORRECTION = Estimate(0.75, 0.25)
_AT_THE_EDGE = 0.01  # of the surviving runs; later times are not fitted


@dataclass(frozen=True, repr=False)
class SpreadingExponents(Fit):
    """At `critical`: survival ``~ t**-delta``, cases ``~ t**eta`` and ``R**2 ~ t**(2/z)``.

    `z` is None off a lattice, and `critical` where no parameter was swept. `curves` holds each
    observable, by the parameter's value.
    """

    critical: Estimate | None
    delta: Estimate
    eta: Estimate
    z: Estimate | None
    curves: Families = field(compare=False)
    _picture = "spreading"


@dataclass(frozen=True, repr=False)
class RatioCrossing(Fit):
    """At `critical`, the moment ratios of large sizes all have the value `ratio`.

    `curves` holds each observable against the parameter, by size.
    """

    critical: Estimate | None
    ratio: Estimate
    curves: Families = field(compare=False)
    _picture = "quasi_stationary"


@dataclass(frozen=True, repr=False)
class QuasiStationaryExponents(RatioCrossing):
    """There the density also falls as ``L**-beta_over_nu``, and the lifetime grows as ``L**z``."""

    beta_over_nu: Estimate
    z: Estimate


def spreading_exponents(
    runs: xr.Dataset,
    *,
    correction: Estimate | float | None = 1.0,
    critical: Estimate | float | None = None,
    eta: float | None = None,
    since: float | None = None,
) -> SpreadingExponents:
    """The threshold, delta, eta and z from a result of `spreading`.

    Sweep one parameter over three values or more about the threshold, with times evenly spaced in
    ln t over two decades. With no sweep, the runs are taken to be at the threshold, and its error
    is not counted. `correction` is the exponent w of a correction to scaling in ``t**-w``.

    What is known from elsewhere sharpens the rest: give the `critical` value, whose error is passed
    on, or the `eta` of the universality class. The first time that is fitted is chosen by a
    cautious rule, unless a recipe gives it as `since`.
    """
    first = 0.0 if since is None else real_number("since", since, minimum=0)
    known = 0.0 if eta is None else real_number("eta", eta)
    term = time_correction(correction)
    by_value = _by_value(runs, "spreading", ["survival", "infected"], {"run", "time"})
    means: dict[str, Callable[..., Any]] = {
        "survival": lambda survival, *_: survival,
        "infected": lambda _, infected, *__: infected,
    }
    if "square_distance" in runs:
        means["square_distance"] = lambda _, infected, summed: summed / infected
    curves: Families = {name: {} for name in means}
    parts = []
    for value, part in by_value.items():
        # The mean distance is a ratio, and needs enough cases below the line.
        usable = (part["time"] > 0) & ((part["infected"] > 0).sum("run") >= 30)
        if "reached_edge" in part:
            usable &= part["reached_edge"].sum("run") <= _AT_THE_EDGE * part["survival"].sum("run")
        part = part.isel(time=usable.values)
        for name, mean in means.items() if usable.any() else ():
            curves[name][value] = average(*(part[each] for each in means), combine=mean)
            curve, power = curves[name][value].between(first), known * (name == "infected")
            parts.append(Points.steps(name, value, logarithm(curve.scaled(y=curve.x**-power))))
    farther = "run for longer, on a lattice whose edge is not reached"
    flat = [] if eta is None else ["infected"]
    joint = JointFit(parts, len(by_value), term, farther=farther, flat=flat, given=critical)
    fit = joint.solve(whole=since is not None)
    found = fit.estimates | dict.fromkeys(flat, Estimate(known))
    if critical is not None:
        found["critical"] = Estimate(0) + critical
    return SpreadingExponents(
        found.get("critical"),
        -found["survival"],
        found["infected"],
        2 / found["square_distance"] if "square_distance" in found else None,
        curves,
        window=fit.window,
        p_value=fit.p_value,
    )


def quasi_stationary_exponents(
    runs: Mapping[Any, xr.Dataset], *, correction: Estimate | float | None = _SIZE_CORRECTION
) -> QuasiStationaryExponents:
    """The threshold, beta/nu and z from ``{size: result of quasi_stationary}``.

    Take four sizes or more, each with eight runs or more and three values of one parameter about
    the threshold. The exponents are in terms of these sizes, which off a lattice may be numbers of
    nodes. With no sweep, the runs are taken to be at the threshold, and its error is not counted.
    `correction` is the exponent w of a correction to scaling in ``size**-w``.
    """
    fit, curves = _over_sizes(runs, ["ratio", "density", "extinction_rate"], correction)
    return QuasiStationaryExponents(
        fit.estimates.get("critical"),
        math.e ** fit.estimates["ratio"],
        curves,
        -fit.estimates["density"],
        -fit.estimates["extinction_rate"],
        window=fit.window,
        p_value=fit.p_value,
    )


def moment_ratio_crossing(
    runs: Mapping[Any, xr.Dataset], *, correction: Estimate | float | None = _SIZE_CORRECTION
) -> RatioCrossing:
    """Where ``<rho**2> / <rho>**2`` is the same for all large sizes. It assumes no power law.

    The arguments are as in `quasi_stationary_exponents`.
    """
    fit, curves = _over_sizes(runs, ["ratio"], correction)
    critical, ratio = fit.estimates.get("critical"), math.e ** fit.estimates["ratio"]
    return RatioCrossing(critical, ratio, curves, window=fit.window, p_value=fit.p_value)


def _over_sizes(runs: Any, names: Sequence[str], correction: Any) -> tuple[Outcome, Families]:
    term = Correction("correction", correction)
    if not isinstance(runs, Mapping) or isinstance(runs, xr.Dataset):
        raise TypeError("runs must be a dict {size: result of quasi_stationary}")
    if len(runs) < 2 + term.terms or min(real_number("a size", size) for size in runs) <= 0:
        raise ValueError(f"at least {2 + term.terms} positive sizes are needed, not {list(runs)}")
    means = {
        "ratio": lambda first, second, _: second / first**2,
        "density": lambda first, *_: first,
        "extinction_rate": lambda _, __, rate: rate,
    }
    curves: Families = {name: {} for name in names}
    parts, values = [], set()
    for size in sorted(runs):
        needed = ["density", "density_squared", "lifetime"]
        by_value = _by_value(runs[size], "quasi_stationary", needed, {"run"})
        values |= set(by_value)
        first, second, lifetime = (
            np.column_stack([part[name] for part in by_value.values()]) for name in needed
        )
        for name in names:
            curve = average(first, second, 1 / lifetime, x=list(by_value), combine=means[name])
            curves[name][float(size)], logs = curve, logarithm(curve)
            scale = np.full(len(logs), float(size))
            parts.append(
                Points(np.full(len(logs), name), logs.x, scale, scale, logs.y, logs._noise)
            )
    swept = {tuple(set(each["density"].dims) - {"run"}) for each in runs.values()}
    if len(swept) > 1:
        raise ValueError(f"every size must sweep the same parameter, not {sorted(swept)}")
    options: dict[str, Any] = {"span": 3, "margin": 1, "farther": "add larger sizes"}
    return JointFit(parts, len(values), term, flat=["ratio"], **options).solve(), curves


def _by_value(runs: Any, call: str, needed: list[str], dims: set[str]) -> dict[float, xr.Dataset]:
    """The runs at each value of the swept parameter; with no sweep, at the value 0."""
    if not isinstance(runs, xr.Dataset) or not all(name in runs for name in needed):
        raise TypeError(f"this needs a Dataset from {call}, with the variables {needed}")
    swept = [dim for dim in runs[needed[0]].dims if dim not in dims]
    if len(swept) > 1 or not dims <= set(runs[needed[0]].dims):
        raise ValueError(
            f"the runs must be over {sorted(dims)} and at most one parameter, not "
            f"{runs[needed[0]].dims}: choose the others with sel"
        )
    if not swept:
        return {0.0: runs}
    values = [real_number(str(swept[0]), value) for value in runs[swept[0]].values]
    if swept[0] not in runs.coords or len(set(values)) < len(values):
        raise ValueError(f"{swept[0]!r} needs a coordinate whose values all differ")
    return {value: runs.sel({swept[0]: value}) for value in sorted(values)}
