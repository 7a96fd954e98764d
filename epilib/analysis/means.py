"""Error bars of means and of other statistics."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from epilib._common.checks import whole_number
from epilib.analysis._diagnostics import InconclusiveError, warn
from epilib.analysis._frames import labelled, with_nan
from epilib.analysis._reading import finite, read_series
from epilib.analysis._replicas import REPLICAS, fingerprint, redraws, require_room
from epilib.analysis.curves import average
from epilib.analysis.estimate import (
    Estimate,
    propagated,
    resampled,
    values_and_errors,
    with_error,
)

_MANY_RUNS = 10  # from which the scatter of their means is the better error
_FEWEST_INDEPENDENT = 6  # samples in a lone run, for its autocovariance to be trusted
_MOST_REPLICAS = 1_000_000  # an error bar is then itself known to 0.07%
_UNEVEN = 0.15  # steps that differ by less, as months and rounded times do, count as equal


def time_average(series: ArrayLike) -> Estimate:
    """The mean of a stationary time series, with an error that allows for its autocorrelation.

    With ten runs or more, the error comes from the scatter of their means. With fewer, the
    autocovariance is summed until it first turns negative.

    Parameters
    ----------
    series : array_like, xarray.DataArray or pandas.Series
        One flat series, an array with a row for each run, or a DataArray over ``time`` and perhaps
        ``run``. The samples must be evenly spaced in time. Cut off the transient first.

    Returns
    -------
    Estimate
        The mean of all samples. Its error is infinite if the series is too short, compared with
        its correlation time, for an error to be found.

    Raises
    ------
    ValueError
        If there are fewer than two samples, or one is not finite.

    Warns
    -----
    FitWarning
        If the series has times, and they are uneven.

    Examples
    --------
    Each value is repeated ten times here, so the error is that of 10,000 samples, not of 100,000.

    >>> series = np.repeat(np.random.default_rng(1).normal(5, 1, 10_000), 10)
    >>> mean = ea.time_average(series)
    >>> print(f"{mean.value:.1f} ± {mean.error:.2f}")
    5.0 ± 0.01
    """
    times, table = read_series(series)
    if table.ndim != 2 or table.size < 2:
        raise ValueError(
            f"series needs a row for each run and two values or more, not the shape {table.shape}"
        )
    if times is not None and len(times) > 2:
        _remark_on_uneven(times)
    runs, steps = table.shape
    mean = table.mean()
    if np.ptp(table) == 0:
        return Estimate(mean)
    if runs >= _MANY_RUNS or steps == 1:
        means = table.mean(axis=1, keepdims=True)
        return with_error(average(means, x=[0])[0], means.std(ddof=1) / math.sqrt(runs))

    padded = fft.next_fast_len(2 * steps)
    power = (abs(fft.rfft(table - mean, padded)) ** 2).sum(axis=0)
    covariance = fft.irfft(power, padded)[: steps + steps % 2] / table.size
    # Sums over neighbouring lags stay positive even where the series alternates.
    pairs = covariance.reshape(-1, 2).sum(axis=1)
    kept = np.append(pairs <= 0, True).argmax()
    variance = max(2 * pairs[:kept].sum() - covariance[0], covariance[0] / steps) / table.size
    if covariance[0] / variance < _FEWEST_INDEPENDENT and runs == 1:
        return Estimate(mean, math.inf)
    # Subtracting the sample mean took this share out of the summed autocovariance.
    lost = (1 - (1 - min(2 * kept / steps, 1)) ** 2) / runs
    return Estimate(mean, math.sqrt(variance / (1 - lost)) if lost < 1 else math.inf)


def _remark_on_uneven(times: np.ndarray) -> None:
    steps = abs(np.diff(finite("the times", times)))
    if np.ptp(steps) > _UNEVEN * steps.mean():
        warn(
            f"the times are uneven, with steps from {steps.min() / steps.mean():.2g} to "
            f"{steps.max() / steps.mean():.2g} times their mean. Each sample counts equally, so "
            "this is no average over time, and it is biased if the samples were taken at events: "
            "resample the series at equal steps"
        )


def common_value(estimates: Iterable[Estimate], independent: ArrayLike = 0.0) -> Estimate:
    """The weighted mean of estimates of one quantity that share their runs or their assumptions.

    Their errors are taken to move together, so they do not average out. The weights are the
    inverse squares of the errors, and an undetermined estimate is left out.

    Parameters
    ----------
    estimates : iterable of Estimate
        The measurements. Each must have an error.
    independent : float or array_like, default 0
        The part of each error that the others do not share, and which does average out: one
        number for all, or one for each estimate.

    Returns
    -------
    Estimate
        The mean. It is undetermined if all the estimates are.

    Raises
    ------
    ValueError
        If there are no estimates, or an error is zero or smaller than its independent part.

    Examples
    --------
    >>> estimates = [ea.Estimate(value, 0.04) for value in (0.44, 0.45, 0.47, 0.48)]
    >>> ea.common_value(estimates)
    0.46(4)
    >>> ea.common_value(estimates, independent=0.04)
    0.46(2)
    """
    estimates = list(estimates)
    values, errors = values_and_errors(estimates)
    own = np.broadcast_to(np.asarray(independent, dtype=float), errors.shape)
    if not errors.size or not errors.all() or not (own <= errors).all():
        raise ValueError(
            "give estimates with errors, each at least as large as its independent part"
        )
    if not (known := np.isfinite(errors)).any():
        return Estimate(values.mean(), math.inf)
    values, errors, own = values[known], errors[known], own[known]
    weights = errors**-2 / (errors**-2).sum()
    error = math.hypot(weights @ np.sqrt(errors**2 - own**2), *weights * own)
    terms = zip(weights, (each for each in estimates if each.error < math.inf), strict=True)
    return with_error(propagated(weights @ values, terms), error)


def bootstrap(
    statistic: Callable[..., Any], *ensembles: Any, replicas: int = REPLICAS, seed: int = 0
) -> Any:
    """Any statistic of runs, with the error found by resampling whole runs.

    Parameters
    ----------
    statistic : callable
        ``statistic(*ensembles)`` returns a number or a flat list of numbers.
    *ensembles : array_like, xarray.DataArray or xarray.Dataset
        Each is an array whose first axis counts the runs, or has the dimension ``run``. Ensembles
        are resampled independently, so observables of the same runs belong in one.
    replicas : int, default 400
        How often the runs are redrawn, from 2 to a million. With 400, the error is itself known
        to 3.5%.
    seed : int, default 0
        The draws are seeded by the data and by this number, so a call repeats exactly.

    Returns
    -------
    Estimate or list of Estimate
        The statistic of the runs as given; for several numbers, a list of correlated estimates.

    Raises
    ------
    ValueError
        If an ensemble has fewer than two runs, or the statistic is not finite.
    InconclusiveError
        If the statistic of some resampled runs is not finite.

    Examples
    --------
    >>> sizes = np.arange(1.0, 101.0)  # one number for each run
    >>> ratio = ea.bootstrap(lambda s: np.mean(s**2) / np.mean(s) ** 2, sizes)
    >>> print(f"{ratio:.2f}")
    1.33 ± 0.05
    """
    if not callable(statistic) or not ensembles:
        raise TypeError("call bootstrap(statistic, runs): a function, then one ensemble or more")
    if (replicas := whole_number("replicas", replicas, 2)) > _MOST_REPLICAS:
        raise ValueError(f"replicas must be at most {_MOST_REPLICAS:,}, not {replicas:,}")
    seed = whole_number("seed", seed, 0)
    data = [_ensemble(each) for each in ensembles]
    sizes = [
        len(np.atleast_1d(e)) if isinstance(e, np.ndarray) else e.sizes.get("run", 0) for e in data
    ]
    if min(sizes) < 2:
        raise ValueError(
            "each ensemble needs at least two runs, along its first axis or its 'run' dimension"
        )

    value = finite("the statistic", statistic(*data))
    if value.ndim > 1:
        raise ValueError(f"statistic must return a number or a flat list, not shape {value.shape}")
    require_room(value.size, copies=4 + 2 * replicas // REPLICAS)
    origins = [_fingerprint(each) for each in data]
    # An ensemble that is given twice is still resampled independently. NumPy ignores zeros at the
    # end of a seed, so by default a lone ensemble gets the replicas that `average` gives it.
    seeds = [(*origin, seed, origins[:k].count(origin)) for k, origin in enumerate(origins)]

    def redrawn(k: int, counts: np.ndarray) -> Any:
        chosen = np.repeat(np.arange(sizes[k]), counts)
        return data[k][chosen] if isinstance(data[k], np.ndarray) else data[k].isel(run=chosen)

    def draws(varied: Collection[int]) -> np.ndarray:
        streams = {k: redraws(sizes[k], seeds[k]) for k in varied}
        found = np.empty((replicas, value.size))
        for row in found:
            ensembles = (
                redrawn(k, next(streams[k])) if k in varied else e for k, e in enumerate(data)
            )
            row[:] = statistic(*ensembles)
        if not np.isfinite(found).all():
            raise InconclusiveError("the statistic of resampled runs must be finite: add runs")
        return found

    # Resampling n runs misses the share 1/n of their variance, so a small ensemble adds its own.
    factors = np.divide(sizes, np.subtract(sizes, 1))
    together = draws(range(len(data)))
    variance = factors.min() * together.var(axis=0, ddof=1)
    for k in np.flatnonzero(factors > factors.min() + 0.01):
        variance += (factors[k] - factors.min()) * draws([int(k)]).var(axis=0, ddof=1)
    noise = (together - together.mean(axis=0))[np.arange(REPLICAS) % replicas]
    found = [
        with_error(resampled(number, deviations, frozenset(origins)), error)
        for number, deviations, error in zip(value.flat, noise.T, np.sqrt(variance), strict=True)
    ]
    return found if value.ndim else found[0]


def _ensemble(runs: Any) -> Any:
    if isinstance(runs, xr.DataArray | xr.Dataset):
        return runs
    if isinstance(named := labelled(runs), xr.DataArray):
        return named.transpose("run", ...).values
    return with_nan(runs)


def _fingerprint(ensemble: Any) -> tuple[int, ...]:
    """As `average` takes it from the same runs, so that both get the same replicas."""
    if isinstance(ensemble, xr.Dataset):
        return sum((_fingerprint(x) for x in ensemble.data_vars.values() if "run" in x.dims), ())
    if isinstance(ensemble, xr.DataArray):
        ensemble = ensemble.transpose("run", ...).values
    if ensemble.dtype.kind in "biuf":
        return fingerprint(ensemble.astype(float))
    return fingerprint(pd.util.hash_array(ensemble.astype(str).astype(object).ravel()))
