"""The search for the parameter value at which a passing outbreak grows by a given factor."""

import math
from collections.abc import Callable

import numpy as np

from epilib._common.checks import real_number, whole_number
from epilib.analysis._reading import read_bracket
from epilib.analysis.crossings import zero_crossing
from epilib.analysis.estimate import Estimate
from epilib.analysis.means import bootstrap

__all__ = ["find_amplification"]  # shown in the reference

# Bisection ends when the peaks at the two ends differ by less than this factor, so that a straight
# line joins their reciprocals, or when the bracket has shrunk by the second factor.
_PEAK_RATIO_AT_END = 2
_MOST_SHRINKAGE = 40
# A peak from few runs that lies between these multiples of the target is measured again with all.
_UNCERTAIN_RANGE = 0.4, 2.5


def find_amplification(
    experiment: Callable[[float, int], np.ndarray],
    bracket: tuple[float, float],
    *,
    factor: float,
    runs: int,
) -> Estimate:
    """Find the parameter value at which a passing outbreak grows by a given factor.

    Bisection spends few runs far from the answer, and three last measurements locate it.

    Parameters
    ----------
    experiment : callable
        ``experiment(value, runs)`` returns an array with a row for each run and a column for each
        time, in units of the initial density.
    bracket : tuple of float
        The lowest and the highest value to try. The peak must rise from one to the other.
    factor : float
        The wanted height of the mean's peak, above 1.
    runs : int
        The number of runs at each value near the answer, at least 2.

    Returns
    -------
    Estimate
        The value. Its error is infinite if it lies outside the bracket, or the runs cannot tell.

    Raises
    ------
    ValueError
        If the bracket, `factor` or `runs` is out of range.
    """
    bracket = read_bracket(bracket)
    if real_number("factor", factor) <= 1:
        raise ValueError(f"factor must exceed 1, not {factor}")
    runs = whole_number("runs", runs, 2)

    low, high = bracket
    peak_at_low, peak_at_high = 1.0, math.inf
    narrowest = (high - low) / _MOST_SHRINKAGE
    few_runs = 20 + runs // 10
    while peak_at_high > _PEAK_RATIO_AT_END * peak_at_low and high - low > narrowest:
        middle = (low + high) / 2
        peak = _peak(experiment(middle, few_runs))
        if _UNCERTAIN_RANGE[0] < peak / factor < _UNCERTAIN_RANGE[1]:
            peak = _peak(experiment(middle, runs))
        if peak < factor:
            low, peak_at_low = middle, max(peak, 1.0)
        else:
            high, peak_at_high = middle, peak

    peaks = {x: bootstrap(_peak, experiment(x, runs)) for x in np.linspace(low, high, 3)}
    all_positive = all(peak.value > 0 for peak in peaks.values())
    if not (all_positive and peaks[low].value < peaks[high].value):
        return Estimate((low + high) / 2, math.inf)
    # The reciprocal of the peak is nearly linear in the parameter: it vanishes at a threshold.
    found = zero_crossing({x: 1 / peak - 1 / factor for x, peak in peaks.items()})
    if bracket[0] < found.value < bracket[1]:
        return found
    return Estimate(np.clip(found.value, low, high), math.inf)


def _peak(runs: np.ndarray) -> float:
    return float(np.mean(runs, axis=0).max())
