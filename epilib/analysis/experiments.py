"""Thresholds and exponents from spreading and from quasi-stationary runs, each in one joint fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from epilib._common.checks import real_number
from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import Diagnostic, InconclusiveError, check
from epilib.analysis._griffiths import exponential_diagnostic
from epilib.analysis._joint import JointFit, JointResult
from epilib.analysis._phases import Phases, by_height
from epilib.analysis._points import Points
from epilib.analysis._reading import read_sizes, read_sweep
from epilib.analysis._results import Fit
from epilib.analysis._size import sizes_diagnostic
from epilib.analysis._sweep import SIZES, TIMES
from epilib.analysis.curves import Curve, average, curve_of, logarithm
from epilib.analysis.decay import critical_curve
from epilib.analysis.estimate import Estimate, as_estimate, with_systematic

Families = dict[str, dict[float, Curve]]

_SIZE_CORRECTION = Estimate(0.75, 0.25)
_AT_THE_EDGE = 0.01  # of the surviving runs; later times are not fitted
_SURVIVAL_LOSS = 0.5  # depletion lowers ln(survival) by about this share of what it costs ln(cases)
_MOST_DEPLETION = 2.0  # its effect on a result, in units of the noise
_FEWEST_SURVIVORS = 30  # with fewer, the logarithm of a mean is too skewed to be fitted


@dataclass(frozen=True, repr=False)
class SpreadingExponents(Fit):
    """The result of `spreading_exponents`.

    Its `plot` draws the local slopes of an observable, of which only the critical one ends level.
    ``plot(observable=)`` takes a key of `curves`, and by default "infected".

    Attributes
    ----------
    critical : Estimate or None
        The threshold, whether fitted or given; None if no parameter was swept.
    delta : Estimate
        There the probability of survival falls as ``t**-delta``.
    eta : Estimate
        The mean number of cases, over all runs, grows as ``t**eta``.
    z : Estimate or None
        Their mean square distance from the first case grows as ``t**(2/z)``. It is None if the runs
        have no distances, as off a lattice.
    curves : dict of str to dict of float to Curve
        Those three observables against time, as "survival", "infected" and "square_distance", each
        by the parameter's value. With no sweep that value is 0.
    window : tuple of float
        The first and the last time that were fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> import xarray as xr
    >>> t = xr.Dataset(coords={"time": np.geomspace(1, 1000, 31)})["time"]
    >>> lam = xr.Dataset(coords={"lam": [1.499, 1.5002, 1.501]})["lam"]
    >>> means = xr.Dataset({"survival": t**-0.45, "infected": t**0.23})
    >>> noise = np.random.default_rng(1).normal(1, 0.0001, (40, 31, 3))
    >>> noise = xr.DataArray(noise, dims=("run", "time", "lam"))
    >>> fit = ea.spreading_exponents(means * np.exp((lam - 1.5) * t**0.8) * noise)
    >>> list(fit.curves), fit.z
    (['survival', 'infected'], None)
    >>> fit.plot(observable="survival").get_ylabel()
    'local slope of survival'
    """

    critical: Estimate | None
    delta: Estimate
    eta: Estimate
    z: Estimate | None
    curves: Families = field(compare=False)
    _picture = "spreading"


@dataclass(frozen=True, repr=False)
class RatioCrossing(Fit):
    """The result of `moment_ratio_crossing`.

    Its `plot` draws the moment ratio of each size against the parameter.

    Attributes
    ----------
    critical : Estimate or None
        The threshold; None if no parameter was swept.
    ratio : Estimate
        The value that ``<rho**2> / <rho>**2`` has there for all large sizes.
    curves : dict of str to dict of float to Curve
        Under "ratio", and by size, the moment ratio against the parameter.
    window : tuple of float
        The smallest and the largest size that were fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> lam = xr.Dataset(coords={"lam": [1.498, 1.5005, 1.502]})["lam"]
    >>> def steady(size):
    ...     u = (lam - 1.5) * size
    ...     rho = size**-0.8 * np.exp(u)
    ...     square, lifetime = 1.3 * rho**2 * np.exp(-u / 3), size**1.7 * np.exp(2 * u)
    ...     means = xr.Dataset({"density": rho, "density_squared": square, "lifetime": lifetime})
    ...     return means * xr.DataArray(rng.normal(1, 0.001, (40, 3)), dims=("run", "lam"))
    >>> runs = {size: steady(size) for size in (8, 16, 32, 64, 128)}
    >>> fit = ea.moment_ratio_crossing(runs)
    >>> list(fit.curves["ratio"])
    [8.0, 16.0, 32.0, 64.0, 128.0]
    """

    critical: Estimate | None
    ratio: Estimate
    curves: Families = field(compare=False)
    _picture = "quasi_stationary"


@dataclass(frozen=True, repr=False)
class QuasiStationaryExponents(RatioCrossing):
    """The result of `quasi_stationary_exponents`.

    Its `plot` draws an observable over its power of the size, so that the sizes cross at the
    threshold. ``plot(observable=)`` takes a key of `curves`, and by default "ratio".

    Attributes
    ----------
    critical : Estimate or None
        The threshold; None if no parameter was swept.
    beta_over_nu : Estimate
        There the density falls with the size L as ``L**-beta_over_nu``.
    z : Estimate
        The lifetime grows as ``L**z``.
    ratio : Estimate
        The value that ``<rho**2> / <rho>**2`` has there for all large sizes.
    curves : dict of str to dict of float to Curve
        The observables "ratio", "density" and "extinction_rate" against the parameter, each by
        size. The extinction rate is the mean of 1 / lifetime.
    window : tuple of float
        The smallest and the largest size that were fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> lam = xr.Dataset(coords={"lam": [1.498, 1.5005, 1.502]})["lam"]
    >>> def steady(size):
    ...     u = (lam - 1.5) * size
    ...     rho = size**-0.8 * np.exp(u)
    ...     square, lifetime = 1.3 * rho**2 * np.exp(-u / 3), size**1.7 * np.exp(2 * u)
    ...     means = xr.Dataset({"density": rho, "density_squared": square, "lifetime": lifetime})
    ...     return means * xr.DataArray(rng.normal(1, 0.001, (40, 3)), dims=("run", "lam"))
    >>> runs = {size: steady(size) for size in (8, 16, 32, 64, 128)}
    >>> fit = ea.quasi_stationary_exponents(runs)
    >>> list(fit.curves)
    ['ratio', 'density', 'extinction_rate']
    >>> ax = fit.plot(observable="density")
    """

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
    """The threshold, delta, eta and z, from outbreaks that start with one case.

    The survival, the cases and their spread are fitted together. Times are used while 30 runs or
    more have cases, and until 1% of the survivors have reached the edge of a lattice. Off a
    lattice, the errors include the effect of the nodes that the outbreaks use up.

    Parameters
    ----------
    runs : xarray.Dataset
        A result of `spreading`, or of `outbreaks` with `times`. Other data need the variables
        ``survival``, ``infected`` and, for z, ``square_distance``, over ``run`` and ``time``. Space
        the times evenly in ln t, over two decades. Sweep one parameter over three values or more
        about the threshold, which should change the last time's observables by about half from
        one to the next. With no sweep, the runs are taken to be at the threshold, and its error is
        not counted.
    correction : Estimate, float or None, default 1
        The exponent w of a correction to scaling in ``t**-w``, or None for no correction. A plain
        number is the exponent that leads a series: the fit allows for the next term, and for a
        somewhat slower decline. An Estimate is an effective exponent, used with its own error.
    critical : Estimate or float, optional
        The threshold, if it is known from elsewhere. Its error is passed on to the exponents. The
        runs must be swept across it.
    eta : float, optional
        The exponent of the universality class. Giving it makes the threshold sharper, which then
        assumes that class.
    since : float, optional
        The first time to fit. By default a cautious rule chooses it. With `since` the errors leave
        out that choice, so give it only where it has been tested on a known case.

    Returns
    -------
    SpreadingExponents
        With `critical`, `delta`, `eta` and `z`.

    Raises
    ------
    ValueError
        If a variable is missing or holds NaN, more than one parameter is swept, or `critical` lies
        far outside the sweep.
    InconclusiveError
        If the runs do not pin a threshold, or the survival there is no power law. Its `values` may
        say where to run next; `refine` follows them.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> import xarray as xr
    >>> t = xr.Dataset(coords={"time": np.geomspace(1, 1000, 31)})["time"]
    >>> lam = xr.Dataset(coords={"lam": [1.499, 1.5002, 1.501]})["lam"]
    >>> means = xr.Dataset({"survival": t**-0.45, "infected": t**0.23})
    >>> noise = np.random.default_rng(1).normal(1, 0.0001, (40, 31, 3))
    >>> noise = xr.DataArray(noise, dims=("run", "time", "lam"))
    >>> fit = ea.spreading_exponents(means * np.exp((lam - 1.5) * t**0.8) * noise)
    >>> round(fit.critical.value, 3), round(fit.delta.value, 2), round(fit.eta.value, 2)
    (1.5, 0.45, 0.23)
    """
    first = 0.0 if since is None else real_number("since", since, minimum=0)
    known = 0.0 if eta is None else real_number("eta", eta)
    given = {} if critical is None else {"critical": as_estimate("critical", critical)}
    term = Correction.in_time(correction)
    _, by_value = read_sweep(runs, {"run", "time"}, "the spreading runs", ["survival", "infected"])
    for name in {"survival", "infected", "square_distance"} & set(map(str, runs)):
        if runs[name].isnull().any():
            raise ValueError(f"{name!r} has missing values: a run that has died out counts as 0")
    usable = {value: _usable_times(part) for value, part in by_value.items()}
    curves = _spreading_curves({x: part for x, part in usable.items() if part.sizes["time"]})
    parts = []
    for name, family in curves.items():
        for value, curve in family.items():
            curve, power = curve.between(first), known * (name == "infected")
            parts.append(Points.changes(name, value, logarithm(curve.scaled(y=curve.x**-power))))
    flat = [] if eta is None else ["infected"]
    scale = TIMES._replace(farther="run for longer, on a graph that the outbreaks do not fill")
    survival = {x: average(_before_the_edge(part)["survival"]) for x, part in by_value.items()}
    joint = JointFit(
        parts,
        by_value,
        term,
        scale,
        flat,
        ["survival"],
        given,
        _phases_of_outbreaks(survival, curves),
        ["survival", "infected"],
        # With the class or the threshold known, a survival that is still level does no harm.
        rules_out_plateau=eta is None and critical is None,
    )
    fit = joint.solve(fixed_window=since is not None)
    found, diagnostics = fit.estimates, fit.diagnostics
    if "depletion" in runs:
        found, size = _allowing_for_depletion(fit, usable)
        diagnostics = [size, *diagnostics]
    elif "reached_edge" in runs:
        diagnostics = [Diagnostic("size", True, "no fitted time has felt the edge"), *diagnostics]
    if len(by_value) > 1 and len(curves["survival"]) > 1:
        middle = critical_curve(curves["survival"], found["critical"].value)
        diagnostics += exponential_diagnostic(middle, list(survival.values()), fit.inverse_nu)
    found = found | dict.fromkeys(flat, Estimate(known))
    if "square_distance" in found and found["square_distance"].value <= 0:
        raise InconclusiveError("exponents: the outbreaks do not spread, so there is no z")
    return SpreadingExponents(
        found.get("critical"),
        -found["survival"],
        found["infected"],
        2 / found["square_distance"] if "square_distance" in found else None,
        curves,
        window=fit.window,
        p_value=fit.p_value,
        diagnostics=tuple(diagnostics),
    )._reported()


def _phases_of_outbreaks(survival: dict[float, Curve], curves: Families) -> Phases:
    """A slow transient bends every survival down, but the cases fall only below the threshold."""
    phases = Phases.of(survival)
    highest = phases.values[-1]
    if phases.bent_down == len(survival) and highest in curves["infected"]:
        cases = Phases.of({highest: curves["infected"][highest]})
        return replace(phases, clear=phases.clear and cases.bent_down == 1)
    return phases


def _before_the_edge(runs: xr.Dataset) -> xr.Dataset:
    if "reached_edge" not in runs:
        return runs
    inside = runs["reached_edge"].sum("run") <= _AT_THE_EDGE * runs["survival"].sum("run")
    return runs.isel(time=inside.values) if inside.any() else runs.isel(time=[0])


def _usable_times(runs: xr.Dataset) -> xr.Dataset:
    runs = _before_the_edge(runs)
    usable = (runs["time"] > 0) & ((runs["infected"] > 0).sum("run") >= _FEWEST_SURVIVORS)
    return runs.isel(time=usable.values).sortby("time")


def _spreading_curves(by_value: dict[float, xr.Dataset]) -> Families:
    """Each observable is resampled with the others, so that their replicas belong together."""
    means: dict[str, Callable[..., Any]] = {
        "survival": lambda survival, *_: survival,
        "infected": lambda _, infected, *__: infected,
    }
    if any("square_distance" in runs for runs in by_value.values()):
        means["square_distance"] = lambda _, infected, summed: summed / infected
    return {
        name: {x: average(*(runs[n] for n in means), combine=mean) for x, runs in by_value.items()}
        for name, mean in means.items()
    }


def _allowing_for_depletion(
    fit: JointResult, by_value: dict[float, xr.Dataset]
) -> tuple[dict[str, Estimate], Diagnostic]:
    """What the outbreaks use up of a finite graph is known only roughly, so it is an error."""
    points, lost = fit.points, np.zeros(len(fit.points))
    for value in np.unique(points.x):
        runs, own = by_value[value], points.x == value
        rate = (runs["depletion"] * runs["infected"]).sum("run") / runs["infected"].sum("run")
        times = np.append(0, runs["time"])
        so_far = cumulative_trapezoid(np.append(0, rate), times, initial=0)
        lost[own] = points.where(own).as_fitted(
            np.interp(points.both_scales()[:, own], times, so_far)
        )
    shifts = fit.shifts(lost * np.where(points.name == "survival", _SURVIVAL_LOSS, 1))
    worst = max(abs(shifts[name]) / (x.error or np.inf) for name, x in fit.estimates.items())
    widened = with_systematic(list(fit.estimates.values()), shifts.values())
    return dict(zip(fit.estimates, widened, strict=True)), check(
        "size",
        worst < _MOST_DEPLETION,
        "the outbreaks use up too little of the graph to matter much",
        f"the graph is too small: the outbreaks use up enough of it to move a result by up to "
        f"{worst:.1f} times its noise, which the errors include. Stop earlier, or take a "
        "larger one",
    )


def quasi_stationary_exponents(
    runs: Mapping[Any, xr.Dataset], *, correction: Estimate | float | None = _SIZE_CORRECTION
) -> QuasiStationaryExponents:
    """The threshold, beta/nu and z, from quasi-stationary runs at several sizes.

    The moment ratio, the density and the extinction rate are fitted together. The exponents are in
    terms of the sizes that label the runs, which off a lattice may be numbers of nodes.

    Parameters
    ----------
    runs : dict of float to xarray.Dataset
        ``{size: result of quasi_stationary}``. Other data need the variables ``density``,
        ``density_squared`` and ``lifetime``, over ``run``. Take four sizes or more (the fit needs
        three), each with eight runs or more. Sweep one parameter over three values or more about
        the threshold, which should change the largest size's observables by about half from one
        to the next. With no sweep, the runs are taken to be at the threshold, and its error is not
        counted.
    correction : Estimate, float or None, default Estimate(0.75, 0.25)
        The exponent w of a correction to scaling in ``size**-w``, or None for no correction. The
        error of an Estimate enters the result.

    Returns
    -------
    QuasiStationaryExponents
        With `critical`, `beta_over_nu`, `z` and the moment `ratio`.

    Raises
    ------
    ValueError
        If there are too few sizes, a variable is missing, or the sizes sweep different parameters.
    InconclusiveError
        If the runs do not pin a threshold. Its `values` may say where to run next; `refine` follows
        them.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> lam = xr.Dataset(coords={"lam": [1.498, 1.5005, 1.502]})["lam"]
    >>> def steady(size):
    ...     u = (lam - 1.5) * size
    ...     rho = size**-0.8 * np.exp(u)
    ...     square, lifetime = 1.3 * rho**2 * np.exp(-u / 3), size**1.7 * np.exp(2 * u)
    ...     means = xr.Dataset({"density": rho, "density_squared": square, "lifetime": lifetime})
    ...     return means * xr.DataArray(rng.normal(1, 0.001, (40, 3)), dims=("run", "lam"))
    >>> runs = {size: steady(size) for size in (8, 16, 32, 64, 128)}
    >>> fit = ea.quasi_stationary_exponents(runs)
    >>> round(fit.critical.value, 3), round(fit.beta_over_nu.value, 1), round(fit.z.value, 1)
    (1.5, 0.8, 1.7)
    """
    crossing, powers = _over_sizes(runs, ["ratio", "density", "extinction_rate"], correction)
    return QuasiStationaryExponents(
        **vars(crossing), beta_over_nu=-powers["density"], z=-powers["extinction_rate"]
    )._reported()


def moment_ratio_crossing(
    runs: Mapping[Any, xr.Dataset], *, correction: Estimate | float | None = _SIZE_CORRECTION
) -> RatioCrossing:
    """Where the moment ratio ``<rho**2> / <rho>**2`` is the same for all large sizes.

    Unlike `quasi_stationary_exponents`, it assumes no power law for the density or the lifetime.

    Parameters
    ----------
    runs : dict of float to xarray.Dataset
        ``{size: result of quasi_stationary}``. Other data need the variables ``density``,
        ``density_squared`` and ``lifetime``, over ``run``. Take four sizes or more (the fit needs
        three), each with eight runs or more. Sweep one parameter over three values or more about
        the threshold, which should change the largest size's observables by about half from one
        to the next. With no sweep, the runs are taken to be at the threshold, and its error is not
        counted.
    correction : Estimate, float or None, default Estimate(0.75, 0.25)
        The exponent w of a correction to scaling in ``size**-w``, or None for no correction. The
        error of an Estimate enters the result.

    Returns
    -------
    RatioCrossing
        With the threshold `critical`, and the `ratio` there.

    Raises
    ------
    ValueError
        If there are too few sizes, a variable is missing, or the sizes sweep different parameters.
    InconclusiveError
        If the runs do not pin a threshold. Its `values` may say where to run next; `refine` follows
        them.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> lam = xr.Dataset(coords={"lam": [1.498, 1.5005, 1.502]})["lam"]
    >>> def steady(size):
    ...     u = (lam - 1.5) * size
    ...     rho = size**-0.8 * np.exp(u)
    ...     square, lifetime = 1.3 * rho**2 * np.exp(-u / 3), size**1.7 * np.exp(2 * u)
    ...     means = xr.Dataset({"density": rho, "density_squared": square, "lifetime": lifetime})
    ...     return means * xr.DataArray(rng.normal(1, 0.001, (40, 3)), dims=("run", "lam"))
    >>> runs = {size: steady(size) for size in (8, 16, 32, 64, 128)}
    >>> fit = ea.moment_ratio_crossing(runs)
    >>> round(fit.critical.value, 3), round(fit.ratio.value, 1)
    (1.5, 1.3)
    """
    crossing, _ = _over_sizes(runs, ["ratio"], correction)
    return crossing._reported()


def _over_sizes(
    runs: Any, names: Sequence[str], correction: Any
) -> tuple[RatioCrossing, dict[str, Estimate]]:
    """The joint fit of the observables `names`, and the power of the size in each of them."""
    term = Correction.of("correction", correction)
    means = {
        "ratio": lambda first, second, _: second / first**2,
        "density": lambda first, *_: first,
        "extinction_rate": lambda _, __, rate: rate,
    }
    needed = ["density", "density_squared", "lifetime"]
    curves: Families = {name: {} for name in means}
    parameters = set()
    for size, each in read_sizes(runs, 2 + len(term)).items():
        parameter, by_value = read_sweep(each, {"run"}, f"the runs at size {size:g}", needed)
        parameters.add(parameter)
        first, second, lifetime = (
            np.column_stack([part[name] for part in by_value.values()]) for name in needed
        )
        if not (lifetime > 0).all():
            raise ValueError(f"a lifetime at size {size:g} is not positive")
        for name, mean in means.items():
            curves[name][size] = average(
                first, second, 1 / lifetime, x=list(by_value), combine=mean
            )
    if len(parameters) > 1:
        raise ValueError(f"every size must sweep the same parameter, not {parameters}")
    parts = [
        Points.at_size(name, size, logarithm(curve))
        for name in names
        for size, curve in curves[name].items()
    ]
    values = {float(x) for curve in curves["density"].values() for x in curve.x}
    falling = ["density", "extinction_rate"]
    phases = _phases_over_sizes(curves)
    # Alone, the ratio sets the unit of u. It bends as soon as it nears its limit of 1.
    typical = np.median([np.log(curve.y).mean() for curve in curves["ratio"].values()])
    units = {"ratio": max(float(typical), 0.05)} if len(names) == 1 else {}
    fit = JointFit(parts, values, term, SIZES, ["ratio"], falling, {}, phases, names, units).solve()
    ratio = math.e ** fit.estimates["ratio"]
    failure = (
        f"the moment ratio tends to {ratio}, but must exceed 1 where the density fluctuates. The "
        "transition may be discontinuous, or lie outside these values"
    )
    possible = check("moment ratio", ratio.value > 1, "it exceeds 1", failure)
    crossing = RatioCrossing(
        fit.estimates.get("critical"),
        ratio,
        {name: curves[name] for name in names},
        window=fit.window,
        p_value=fit.p_value,
        diagnostics=(*sizes_diagnostic(curves["ratio"]), *fit.diagnostics, possible),
    )
    return crossing, fit.estimates


def _phases_over_sizes(curves: Families) -> Phases | None:
    """The extinction rate levels off with size below the threshold, and plunges above it."""
    rates: dict[float, dict[float, Estimate]] = {}
    densities: dict[float, list[float]] = {}
    for size, curve in curves["extinction_rate"].items():
        for k, value in enumerate(curve.x.tolist()):
            rates.setdefault(value, {})[size] = curve[k]
            densities.setdefault(value, []).append(curves["density"][size].y[k])
    sizes = len(curves["density"])
    if sizes < 3 or any(len(each) < sizes for each in rates.values()):
        return None  # too few sizes share each value to show a shape
    family = {value: curve_of(list(each), list(each.values())) for value, each in rates.items()}
    order = by_height({value: -np.array(each) for value, each in densities.items()})
    return replace(Phases.of(family, order), names=("active", "absorbing"))
