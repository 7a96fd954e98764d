"""Sampled distributions, and what is needed to compare them with exact ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epilib.analysis._reading import finite, read_series
from epilib.analysis.curves import Curve, average

__all__ = [
    "bin_probabilities",
    "count_edges",
    "count_peaks",
    "decile_probabilities",
    "discrete_cdf",
    "histogram",
]  # shown in the reference

#: A bin that is expected to hold less is visited too seldom for its error to be Gaussian.
_RAREST_BIN = 0.005


def histogram(series: ArrayLike, edges: ArrayLike) -> Curve:
    """The probability density of stationary runs.

    Samples within a run are correlated, so each run counts as one measurement.

    Parameters
    ----------
    series : array_like
        A row for each run and a column for each time, as in `time_average`.
    edges : array_like
        The rising edges of the bins.

    Returns
    -------
    Curve
        The density and its error, against the centres of the bins.

    Raises
    ------
    ValueError
        If there are fewer than two edges, or they do not rise.

    Examples
    --------
    >>> from epilib.studies.histograms import histogram
    >>> histogram([[0.1, 0.2, 0.7, 0.3], [0.6, 0.2, 0.9, 0.1]], [0, 0.5, 1]).y.tolist()
    [1.25, 0.75]
    """
    runs, edges = read_series(series)[1], finite("edges", edges)
    if edges.ndim != 1 or edges.size < 2 or (np.diff(edges) <= 0).any():
        raise ValueError("edges must be a rising list of two numbers or more")
    shares = np.array([np.histogram(run, edges)[0] for run in runs]) / runs.shape[1]
    return average(shares / np.diff(edges), x=(edges[1:] + edges[:-1]) / 2)


def bin_probabilities(measured: Curve, edges: np.ndarray, cdf: Callable[..., Any]) -> np.ndarray:
    """A histogram's probabilities beside those of a law, for `Chapter.compare`.

    Parameters
    ----------
    measured : Curve
        The result of `histogram`.
    edges : numpy.ndarray
        The edges of its bins.
    cdf : callable
        The law's probability of lying below x.

    Returns
    -------
    numpy.ndarray
        Three rows: the measured probabilities, the law's, and the errors of the former. Bins that
        the law makes rare are left out.
    """
    widths, expected = np.diff(edges), np.diff(cdf(edges))
    table = np.array([measured.y * widths, expected, measured.error * widths])
    return table[:, expected > _RAREST_BIN]


def decile_probabilities(sample: np.ndarray, law: xr.DataArray) -> np.ndarray:
    """A sample's cumulative probabilities beside a discrete law's, just past each decile.

    Parameters
    ----------
    sample : numpy.ndarray
        Independent draws.
    law : xarray.DataArray
        Probabilities over one rising coordinate.

    Returns
    -------
    numpy.ndarray
        Three rows: the sample's probabilities, the law's, and the errors of the former.
    """
    values = law[law.dims[0]].values
    limits = values[np.unique(np.searchsorted(law.values.cumsum(), np.arange(1, 10) / 10))]
    limits = limits + np.diff(values).min() / 2  # clear of rounding in the sample
    expected, size = discrete_cdf(law)(limits), max(sample.size, 1)
    errors = np.sqrt(expected * (1 - expected).clip(0) / size)
    return np.array([(sample[:, None] < limits).sum(axis=0) / size, expected, errors])


def discrete_cdf(law: xr.DataArray) -> Callable[[ArrayLike], np.ndarray]:
    """The cumulative distribution of a discrete law.

    Parameters
    ----------
    law : xarray.DataArray
        Probabilities over one rising coordinate.

    Returns
    -------
    callable
        The probability of lying below x, as a function of x.

    Raises
    ------
    ValueError
        If the law has more dimensions than one.
    """
    if law.ndim != 1:
        raise ValueError(f"the law must have one dimension, not {law.dims}: take a marginal")
    values, cumulative = law[law.dims[0]].values, np.append(0, law.values.cumsum())
    return lambda x: cumulative[np.searchsorted(values, np.asarray(x))]


def count_edges(nodes: int, bins: int = 20) -> np.ndarray:
    """Bin edges that fall halfway between the densities that a finite population can have.

    Parameters
    ----------
    nodes : int
        The size of the population.
    bins : int, default 20
        The number of bins.

    Returns
    -------
    numpy.ndarray
        The ``bins + 1`` edges.

    Examples
    --------
    >>> from epilib.studies.histograms import count_edges
    >>> count_edges(5, bins=3).tolist()
    [-0.1, 0.3, 0.7, 1.1]
    """
    return (np.linspace(0, nodes + 1, bins + 1).round() - 0.5) / nodes


def count_peaks(law: ArrayLike) -> int:
    """The number of local maxima of a law.

    Parameters
    ----------
    law : array_like
        A flat list of probabilities. Those that are tiny beside the largest are ignored.

    Returns
    -------
    int
        The number of maxima, those at an edge included.

    Raises
    ------
    ValueError
        If the law is not a flat list of finite numbers.
    """
    values = finite("law", law)
    if values.ndim != 1:
        raise ValueError(f"the law must be a flat list, not of shape {values.shape}")
    rising = np.diff(np.r_[0, values[values > 1e-14 * values.max()], 0]) > 0
    return int((rising[:-1] & ~rising[1:]).sum())
