"""Dimensionless shapes of an epidemic in the plane, measured without knowing its threshold.

At each scale the transmissibility is tuned until one dimensionless number has a fixed value, and a
second one, the shape, is read off. `shapes` analyses the results, and exports these functions.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from epilib.analysis import Estimate, InconclusiveError, bootstrap

#: ``decay(values, side, times, runs)`` is the density over the parameter, `run` and `time`.
Decay = Callable[[np.ndarray, int, np.ndarray, int], xr.DataArray]

_RELATIVE_WIDTH = 0.4  # of the density's law on a torus; most runs then survive
_LATE_SLOPE = 1.0  # of a decay, from half its length to its end: a few times the critical one
_INVERSE_NU = 1.6  # roughly 1 / nu_perp. It only places the sweeps, and enters no fit.
_VALUES = 8  # of the transmissibility, in a sweep
_FEWEST_RUNS = 32  # at each value: a sweep then fills one vector of multispin coding
_FEWEST_SURVIVORS = 12  # at a value that is fitted; with fewer, a resampling may hold none
_NARROWINGS = 3  # of the bracket, at the smallest scale
_MOST_SWEEPS = 6  # at one scale
_OFF_CENTRE = 0.75  # a sweep is moved if the target lies further out, as a share of its reach
_EXTINCT = 3.0  # stands for the tuned number where no run survives: far above its target of 1
_SIDES_PER_LENGTH = 3.6  # a decay's lattice, over the square root of its length in illnesses


class Shape(NamedTuple):
    """What is measured at one scale, with the transmissibility tuned.

    Every error includes that of the tuning.

    Attributes
    ----------
    shape : Estimate
        The dimensionless number that is read off.
    density : Estimate
        The density of the cases.
    value : Estimate
        The tuned transmissibility.
    """

    shape: Estimate
    density: Estimate
    value: Estimate


class _Method(NamedTuple):
    samples: Callable[[np.ndarray, float, int], np.ndarray]  # over run, value and kind of sample
    # From their means: the tuned number over its target, the shape and the density.
    numbers: Callable[..., tuple[np.ndarray, ...]]
    reach: float  # a sweep changes the tuned number by this share each way; the shape stays linear


def torus_shapes(
    decay: Decay, bracket: tuple[float, float], runs: Mapping[int, int], illness: float = 1.0
) -> dict[float, Shape]:
    """The skewness of the density on small tori, where its standard deviation is 0.4 of its mean.

    A torus of side L is watched from 0.4 to 1 times ``L**2`` illnesses, while it has cases.

    Parameters
    ----------
    decay : callable
        ``decay(values, side, times, runs)`` returns the density of cases from a full lattice, over
        the transmissibility, `run` and `time`.
    bracket : tuple of float
        The lowest and the highest transmissibility to try.
    runs : dict of int to int
        For each side, in rising order, the runs at each of eight values.
    illness : float, default 1
        The mean length of an illness.

    Returns
    -------
    dict of float to Shape
        By the side.

    Raises
    ------
    InconclusiveError
        If no value in the bracket gives that standard deviation.
    """

    def samples(values: np.ndarray, side: float, count: int) -> np.ndarray:
        times = illness * side**2 * np.linspace(0.4, 1, 25)
        rho = decay(values, int(side), times, count).transpose("run", ..., "time").values
        return np.stack([rho > 0, rho, rho**2, rho**3], axis=-1).mean(axis=2)

    def numbers(alive: np.ndarray, *powers: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, square, cube = (power / alive for power in powers)
        variance = square - mean**2
        skewness = (cube - 3 * mean * variance - mean**3) / variance**1.5
        return variance**0.5 / mean / _RELATIVE_WIDTH, skewness, mean

    return _tune_each_scale(_Method(samples, numbers, 0.3), bracket, runs)


def decay_shapes(
    decay: Decay, bracket: tuple[float, float], runs: Mapping[int, int], illness: float = 1.0
) -> dict[float, Shape]:
    """The early slope of decays on a large lattice, where their late slope is 1.

    For a decay of length T the slopes are those of -ln(density) against ln(t), from T/8 to T/2 and
    from T/2 to T. The density is that at T/2.

    Parameters
    ----------
    decay, bracket, illness
        As in `torus_shapes`.
    runs : dict of int to int
        For each length in illnesses, in rising order, the runs at each of eight values.

    Returns
    -------
    dict of float to Shape
        By the square root of the length, which is proportional to a distance.

    Raises
    ------
    InconclusiveError
        If no value in the bracket gives that late slope.
    """

    def samples(values: np.ndarray, distance: float, count: int) -> np.ndarray:
        times = illness * distance**2 / np.array([8, 2, 1])
        side = round(_SIDES_PER_LENGTH * distance)
        return decay(values, side, times, count).transpose("run", ..., "time").values

    def numbers(early: np.ndarray, middle: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.log2(middle / end) / _LATE_SLOPE, np.log2(early / middle) / 2, middle

    by_distance = {length**0.5: count for length, count in runs.items()}
    return _tune_each_scale(_Method(samples, numbers, 0.4), bracket, by_distance)


def _tune_each_scale(
    method: _Method, bracket: tuple[float, float], runs: Mapping
) -> dict[float, Shape]:
    """Tune at each scale in turn, starting from where the smaller scales point."""
    first = next(iter(runs))
    centre, width = _first_sweep(method, bracket, first)
    last = first
    found: dict[float, Shape] = {}
    for scale, count in runs.items():
        if len(found) > 1:
            before = list(found)[-2]
            x = np.array([before, last, scale], float) ** -_INVERSE_NU
            step = found[last].value.value - found[before].value.value
            centre += step * (x[2] - x[1]) / (x[1] - x[0])
        width *= (last / scale) ** _INVERSE_NU
        found[scale], width = _tune(method, centre, width, scale, count)
        centre, last = found[scale].value.value, scale
    return found


def _tuned_number(method: _Method, samples: np.ndarray) -> np.ndarray:
    """Over its target, at each value of a sweep."""
    with np.errstate(all="ignore"):
        tuned = method.numbers(*samples.mean(axis=0).T)[0]
    return np.nan_to_num(tuned, nan=_EXTINCT, posinf=_EXTINCT)


def _first_sweep(
    method: _Method, bracket: tuple[float, float], scale: float
) -> tuple[float, float]:
    """The centre and half the width of a sweep, by narrowing the bracket."""
    low, high = bracket
    for _ in range(_NARROWINGS):
        values = np.linspace(low, high, _VALUES)
        tuned = _tuned_number(method, method.samples(values, scale, _FEWEST_RUNS))
        # Where few runs are left the number is erratic, so follow it down from the highest value.
        tuned = np.maximum.accumulate(tuned[::-1])
        if not tuned[0] < 1 < tuned[-1]:
            raise InconclusiveError(f"the bracket {bracket} does not hold the transition")
        ends = np.interp([1 + method.reach, 1 - method.reach], tuned, values[::-1])
        step = np.ptp(values) / (_VALUES - 1)
        low, high = max(ends[0] - step, low), min(ends[1] + step, high)
    return ends.mean(), np.ptp(ends) / 2


def _tune(
    method: _Method, centre: float, width: float, scale: float, count: int
) -> tuple[Shape, float]:
    """The shape, and the width at which the sweep would have had the method's reach."""
    offsets = np.linspace(-1, 1, _VALUES)

    def at_target(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Fit straight lines against the tuned number, which shares much of their noise."""
        tuned, *others = method.numbers(*samples.mean(axis=0).T)
        lines, departure = np.array([*others, values]), tuned - tuned.mean()
        slopes = lines @ departure / (departure @ departure)
        return lines.mean(axis=1) + slopes * (1 - tuned.mean())

    missed: dict[bool, tuple[float, float]] = {}  # the last shift and centre, by the shift's sign
    for _ in range(_MOST_SWEEPS):
        values = centre + width * offsets
        samples = method.samples(values, scale, count)
        tuned = _tuned_number(method, samples)
        shift = (tuned.mean() - 1) / method.reach
        usable = np.count_nonzero(samples[..., 0], axis=0) >= _FEWEST_SURVIVORS
        if abs(shift) < _OFF_CENTRE and usable.sum() > _VALUES / 2:
            reach = -tuned @ offsets / (offsets @ offsets)
            better = width / np.clip(reach / method.reach, 0.75, 1.5)
            found = bootstrap(partial(at_target, values[usable]), samples[:, usable])
            return Shape(*found), better
        missed[bool(shift > 0)] = shift, centre
        if len(missed) == 2:
            # Interpolate: where the number is steeper than assumed, plain steps would overshoot.
            shifts, centres = zip(missed[False], missed[True], strict=True)
            centre = float(np.interp(0, shifts, centres))
        else:
            centre += width * np.clip(shift, -3, 3)
    raise InconclusiveError(f"the sweeps at the scale {scale:.3g} do not settle: add runs")
