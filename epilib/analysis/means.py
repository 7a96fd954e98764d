"""Error bars of means and of other statistics."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from epilib._checks import whole_number
from epilib.analysis._tables import finite, named_axes, time_series, with_nan
from epilib.analysis.curves import REPLICAS
from epilib.analysis.estimate import Estimate, values_and_errors

_MANY_RUNS = 10
_FEWEST_INDEPENDENT = 6


def time_average(series: ArrayLike) -> Estimate:
    """The mean of a stationary time series, or of several runs of it, sampled at equal steps.

    `series` is flat, has a row for each run, or is a DataArray over ``time`` and perhaps ``run``.
    Cut off the transient first. With ten runs or more the error is the scatter of their means.
    With fewer, the autocovariance is summed until it first turns negative, and the error is
    infinite if the series is too short for that to be trusted.
    """
    table = time_series(series)
    if table.ndim != 2 or table.size < 2:
        raise ValueError(
            f"series needs a row for each run and two values or more, not the shape {table.shape}"
        )
    runs, steps = table.shape
    mean = table.mean()
    if np.ptp(table) == 0:
        return Estimate(mean)
    if runs >= _MANY_RUNS or steps == 1:
        return Estimate(mean, table.mean(axis=1).std(ddof=1) / math.sqrt(runs))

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


def common_value(estimates: Iterable[Estimate], independent: ArrayLike = 0.0) -> Estimate:
    """The weighted mean of estimates of one quantity that share their runs or their assumptions.

    Their errors are taken to move together, so they do not average out, except for the part of each
    that is given as `independent`.
    """
    values, errors = values_and_errors(list(estimates))
    own = np.broadcast_to(np.asarray(independent, dtype=float), errors.shape)
    if not errors.size or not errors.all() or not (own <= errors).all():
        raise ValueError(
            "give estimates with errors, each at least as large as its independent part"
        )
    if not (known := np.isfinite(errors)).any():
        return Estimate(values.mean(), math.inf)
    values, errors, own = values[known], errors[known], own[known]
    weights = errors**-2 / (errors**-2).sum()
    return Estimate(weights @ values, weights @ np.sqrt(errors**2 - own**2)).widened(*weights * own)


def bootstrap(
    statistic: Callable[..., Any], *ensembles: Any, replicas: int = REPLICAS, seed: int = 0
) -> Any:
    """``statistic(*ensembles)``, with the error found by resampling whole runs.

    An ensemble is an array whose first axis counts runs, or a DataArray or Dataset with a ``run``
    dimension. Ensembles are resampled independently, so observables of the same runs belong in
    one. Returns an Estimate, or a list of them if the statistic returns several numbers.
    """
    if not callable(statistic) or not ensembles:
        raise TypeError("call bootstrap(statistic, runs): a function, then one ensemble or more")
    replicas = whole_number("replicas", replicas, 2)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    data = [_ensemble(each) for each in ensembles]
    sizes = [
        len(np.atleast_1d(e)) if isinstance(e, np.ndarray) else e.sizes.get("run", 0) for e in data
    ]
    if min(sizes) < 2:
        raise ValueError(
            "each ensemble needs at least two runs, along its first axis or its 'run' dimension"
        )

    def resampled(ensemble: Any, size: int) -> Any:
        chosen = rng.integers(size, size=size)
        return ensemble[chosen] if isinstance(ensemble, np.ndarray) else ensemble.isel(run=chosen)

    value = finite("the statistic", statistic(*data))
    if value.ndim > 1:
        raise ValueError(f"statistic must return a number or a flat list, not shape {value.shape}")

    def variance(varied: Collection[int]) -> np.ndarray:
        draws = [
            statistic(*(resampled(e, sizes[k]) if k in varied else e for k, e in enumerate(data)))
            for _ in range(replicas)
        ]
        return finite("the statistic of resampled runs", draws).var(axis=0, ddof=1)

    # Resampling n runs misses the share 1/n of their variance, so a small ensemble adds its own.
    factors = np.divide(sizes, np.subtract(sizes, 1))
    total = factors.min() * variance(range(len(data)))
    for k in np.flatnonzero(factors > factors.min() + 0.01):
        total = total + (factors[k] - factors.min()) * variance([int(k)])
    error = np.sqrt(total)
    return list(map(Estimate, value, error)) if value.ndim else Estimate(float(value), error)


def _ensemble(runs: Any) -> Any:
    if isinstance(runs, xr.DataArray | xr.Dataset):
        return runs
    if isinstance(named := named_axes(runs), xr.DataArray):
        return named.transpose("run", ...).values
    return with_nan(runs)
