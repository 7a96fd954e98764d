"""The search for the parameter value at which a passing outbreak grows by a given factor."""

import math
from collections.abc import Callable

import numpy as np

from epilib._common.checks import real_number, whole_number
from epilib.analysis._reading import read_bracket
from epilib.analysis.crossings import zero_crossing
from epilib.analysis.estimate import Estimate
from epilib.analysis.means import bootstrap


def find_amplification(
    experiment: Callable[[float, int], np.ndarray],
    bracket: tuple[float, float],
    *,
    factor: float,
    runs: int,
) -> Estimate:
    """The value at which the mean of ``experiment(value, runs)`` peaks at `factor`.

    The experiment returns a row for each run and a column for each time, in units of the initial
    value, and its peak rises across the `bracket`. Bisection spends few runs far from the answer.
    An answer outside the bracket is undetermined.
    """
    bracket = read_bracket(bracket)
    if real_number("factor", factor) <= 1:
        raise ValueError(f"factor must exceed 1, not {factor}")
    runs = whole_number("runs", runs, 2)

    (low, high), at_low, at_high = bracket, 1.0, math.inf
    while at_high > 2 * at_low and high - low > (bracket[1] - bracket[0]) / 40:
        middle = (low + high) / 2
        peak = _peak(experiment(middle, 20 + runs // 10))
        if 0.4 < peak / factor < 2.5:  # too close to call
            peak = _peak(experiment(middle, runs))
        if peak < factor:
            low, at_low = middle, max(peak, 1.0)
        else:
            high, at_high = middle, peak

    peaks = {x: bootstrap(_peak, experiment(x, runs)) for x in np.linspace(low, high, 3)}
    if not 0 < peaks[low].value < peaks[high].value or not all(p.value for p in peaks.values()):
        return Estimate((low + high) / 2, math.inf)
    # The reciprocal of the peak is nearly linear in the parameter: it vanishes at a threshold.
    found = zero_crossing({x: 1 / peak - 1 / factor for x, peak in peaks.items()})
    if bracket[0] < found.value < bracket[1]:
        return found
    return Estimate(np.clip(found.value, low, high), math.inf)


def _peak(runs: np.ndarray) -> float:
    return float(np.mean(runs, axis=0).max())
