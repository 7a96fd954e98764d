"""Sampled distributions, and what is needed to compare them with exact ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epilib.analysis._reading import finite, read_series
from epilib.analysis.curves import Curve, average

#: A bin that is expected to hold less is visited too seldom for its error to be Gaussian.
_RAREST_BIN = 0.005


def histogram(series: ArrayLike, edges: ArrayLike) -> Curve:
    """The probability density of stationary runs, against the centres of the bins.

    `series` is as in `time_average`. Samples within a run are correlated, so each run counts as
    one measurement.
    """
    runs, edges = read_series(series)[1], finite("edges", edges)
    if edges.ndim != 1 or edges.size < 2 or (np.diff(edges) <= 0).any():
        raise ValueError("edges must be a rising list of two numbers or more")
    shares = np.array([np.histogram(run, edges)[0] for run in runs]) / runs.shape[1]
    return average(shares / np.diff(edges), x=(edges[1:] + edges[:-1]) / 2)


def bin_probabilities(measured: Curve, edges: np.ndarray, cdf: Callable[..., Any]) -> np.ndarray:
    """Three rows: a histogram's probabilities, those of the law `cdf`, and the former's errors.

    Bins that the law makes rare are left out.
    """
    widths, expected = np.diff(edges), np.diff(cdf(edges))
    table = np.array([measured.y * widths, expected, measured.error * widths])
    return table[:, expected > _RAREST_BIN]


def decile_probabilities(sample: np.ndarray, law: xr.DataArray) -> np.ndarray:
    """The same rows for the cumulative probabilities of independent draws from a discrete `law`.

    They are taken just past each of its deciles.
    """
    values = law[law.dims[0]].values
    limits = values[np.unique(np.searchsorted(law.values.cumsum(), np.arange(1, 10) / 10))]
    limits = limits + np.diff(values).min() / 2  # clear of rounding in the sample
    expected, size = discrete_cdf(law)(limits), max(sample.size, 1)
    errors = np.sqrt(expected * (1 - expected).clip(0) / size)
    return np.array([(sample[:, None] < limits).sum(axis=0) / size, expected, errors])


def discrete_cdf(law: xr.DataArray) -> Callable[[ArrayLike], np.ndarray]:
    """The probability of lying below x, for probabilities over one rising coordinate."""
    if law.ndim != 1:
        raise ValueError(f"the law must have one dimension, not {law.dims}: take a marginal")
    values, cumulative = law[law.dims[0]].values, np.append(0, law.values.cumsum())
    return lambda x: cumulative[np.searchsorted(values, np.asarray(x))]


def count_edges(nodes: int, bins: int = 20) -> np.ndarray:
    """Bin edges that fall halfway between the densities that `nodes` nodes can have."""
    return (np.linspace(0, nodes + 1, bins + 1).round() - 0.5) / nodes


def count_peaks(law: ArrayLike) -> int:
    """The number of local maxima, one at the edge included, among values that are not tiny."""
    values = finite("law", law)
    if values.ndim != 1:
        raise ValueError(f"the law must be a flat list, not of shape {values.shape}")
    rising = np.diff(np.r_[0, values[values > 1e-14 * values.max()], 0]) > 0
    return int((rising[:-1] & ~rising[1:]).sum())
