"""Data that epilib's simulators did not make: plain NumPy and SciPy, and the package rebop."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

DIRECTED_THRESHOLD = 0.705485  # of directed site percolation in 1+1 dimensions
PERCOLATION = {"critical": 0.592746, "one_over_nu": 3 / 4, "fractal_dimension": 91 / 48}


def directed_percolation(size: int, values: Any, until: int, runs: int, seed: int) -> xr.DataArray:
    """A site is wet with probability p if either of the two before it was, from a full row."""
    rng, times = np.random.default_rng(seed), np.unique(np.geomspace(1, until, 40).round())
    wet, densities = np.ones((len(values), runs, size), dtype=bool), []
    for time in range(1, until + 1):
        is_open = rng.random(wet.shape, dtype=np.float32) < np.reshape(values, (-1, 1, 1))
        wet = (wet | np.roll(wet, 1, axis=-1)) & is_open
        if time in times:
            densities.append(wet.mean(axis=-1))
    return xr.DataArray(densities, {"time": times, "p": values}, ("time", "p", "run"))


def percolation(side: int, values: Any, runs: int, seed: int, width: int = 0) -> xr.Dataset:
    """Site percolation on an open square, or on a strip of a fixed `width`.

    Each run says whether a cluster `spans` it lengthwise, and how large the `largest` is.
    """
    rng, shape = np.random.default_rng([seed, side]), (runs, side, width or side)
    within_a_run = np.pad(ndimage.generate_binary_structure(2, 1)[None], [(1, 1), (0, 0), (0, 0)])
    spans, largest = [], []
    for p in values:
        labels, _ = ndimage.label(rng.random(shape) < p, within_a_run)
        sizes = np.bincount(labels.ravel()) * (np.arange(labels.max() + 1) > 0)
        spans.append((np.isin(labels[:, 0], labels[:, -1]) & (labels[:, 0] > 0)).any(axis=1))
        largest.append(sizes[labels].max(axis=(1, 2)))
    dims = "p", "run"
    return xr.Dataset({"spans": (dims, spans), "largest": (dims, largest)}, {"p": values})


def two_phases(side: int, values: Any, runs: int, seed: int) -> xr.Dataset:
    """An order parameter that jumps at p = 0.6: a mixture of a normal law for each phase."""
    rng, volume = np.random.default_rng([seed, side]), side**2
    ordered = rng.logistic(size=(len(values), runs)) < volume * (np.reshape(values, (-1, 1)) - 0.6)
    order = ordered + rng.normal(size=ordered.shape) * 2 / side
    dims = "p", "run"
    return xr.Dataset({"m2": (dims, order**2), "m4": (dims, order**4)}, {"p": values})


def rebop_decay(size: int, values: Any, until: int, runs: int, seed: int) -> xr.DataArray:
    """SIS in a well-mixed population, by rebop's Gillespie algorithm."""
    from rebop import Gillespie

    rng, courses = np.random.default_rng(seed), []
    for rate in values:
        system = Gillespie()
        system.add_reaction(rate / size, ["S", "I"], ["I", "I"])
        system.add_reaction(1, ["I"], ["S"])
        seeds = rng.integers(2**32, size=runs).tolist()
        courses.append([system.run({"I": size}, until, until, rng=each)["I"] for each in seeds])
    coordinates = {"lam": values, "time": np.arange(until + 1.0)}
    return xr.DataArray(np.divide(courses, size), coordinates, ("lam", "run", "time"))
