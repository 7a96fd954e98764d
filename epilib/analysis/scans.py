"""The search that places the runs of each size about a threshold."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epilib._common.checks import real_number, whole_number
from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._observables import FEWEST_RUNS, Observable, log_odds, measure
from epilib.analysis._reading import read_bracket

_PILOT_VALUES, _PILOT_RUNS, _PILOT_SIZES = 12, 200, 3
_STEP = 1.3  # between a size's values, in log-odds


class _LogOddsLine(NamedTuple):
    """The log-odds of the ratio at one size, as ``offset + slope * ln(parameter)``."""

    size: float
    slope: float
    offset: float


def scan_transition(
    experiment: Callable[[Any, np.ndarray, int], xr.Dataset],
    bracket: tuple[float, float],
    ratio: Observable,
    *,
    runs: Mapping[Any, int],
) -> dict[Any, xr.Dataset]:
    """From a wide bracket, place the runs of each size at three values about the threshold.

    The smallest size is searched within the bracket, with 200 runs at each of 24 values. Pilot runs
    at the first three sizes then find where their ratios cross. Each later size is centred on the
    crossing of the two before it, and its values differ by about one in the log-odds of the ratio,
    ``ln(ratio / (1 - ratio))``.

    Parameters
    ----------
    experiment : callable
        ``experiment(size, values, runs)`` returns a Dataset over the parameter and ``run``, with so
        many runs at each of the values.
    bracket : tuple of float
        ``(low, high)``, both positive. Between them the ratio of the smallest size must rise
        through 1/2.
    ratio : str or callable
        A quantity between 0 and 1, given as in `finite_size_scaling`. It must rise with the
        parameter: give one that falls as 1 minus itself.
    runs : dict of float to int
        ``{size: number of runs}``, with 100 runs or more. Each size is 1.5 to 2.5 times the last.

    Returns
    -------
    dict of float to xarray.Dataset
        For each size, the experiment's last result, ready for `finite_size_scaling`.

    Raises
    ------
    ValueError
        If the bracket, the sizes or the numbers of runs are not as described.
    InconclusiveError
        If the ratio does not rise through 1/2 in the bracket, or does not rise at some size.

    Examples
    --------
    >>> import xarray as xr
    >>> rng = np.random.default_rng(1)
    >>> def measure(size, p, runs):
    ...     wraps = rng.random((runs, len(p))) < 1 / (1 + (0.6 / p) ** size)
    ...     return xr.Dataset({"wraps": (("run", "p"), wraps)}, {"p": p})
    >>> scans = ea.scan_transition(measure, (0.1, 1), "wraps", runs={8: 2000, 16: 2000, 32: 2000})
    >>> dict(scans[32].sizes)
    {'run': 2000, 'p': 3}
    >>> scans[32]["p"].values.round(1)
    array([0.6, 0.6, 0.6])
    """
    if not callable(experiment):
        raise TypeError("experiment must be a function of (size, values, runs) that returns runs")
    ends = read_bracket(bracket)
    if ends[0] <= 0:
        raise ValueError(f"bracket must be (low, high) with 0 < low < high, not {bracket!r}")
    if not isinstance(runs, Mapping) or not runs:
        raise TypeError(f"runs must be a dict {{size: number of runs}}, not {runs!r:.60}")
    sizes = [real_number("a size", size) for size in runs]
    if min(sizes) <= 0 or not all(1.5 * a <= b <= 2.5 * a for a, b in pairwise(sizes)):
        raise ValueError(f"sizes must be positive, each about twice the last, not {list(runs)}")
    counts = {size: whole_number("runs", count, FEWEST_RUNS) for size, count in runs.items()}

    def run(size: Any, logs: np.ndarray, count: int) -> tuple[xr.Dataset, np.ndarray]:
        values = np.array([float(f"{x:.6g}") for x in np.exp(logs)])  # so that they can be typed
        result = experiment(size, values, count)
        swept = [dim for dim in getattr(result, "dims", ()) if dim != "run"]
        # The result need not label its values.
        with_values = {dim: values for dim in swept if result.sizes[dim] == len(values)}
        if isinstance(result, xr.Dataset) and not with_values:
            raise ValueError(f"the experiment must return runs for each of {len(values)} values")
        labelled = result.assign_coords(with_values) if with_values else result
        return result, log_odds(measure(size, labelled, ratio, {})[1]).y

    span, smallest = np.log(ends), next(iter(counts))
    for margin in (2, 1):  # in log-odds
        logs = np.linspace(span[0], span[1], _PILOT_VALUES)
        _, odds = run(smallest, logs, _PILOT_RUNS)
        if odds[0] >= odds[-1] or not odds.min() <= 0 <= odds.max():
            raise InconclusiveError(
                f"at size {smallest} the ratio does not rise through 1/2 between "
                f"{np.exp(logs[0]):.3g} and {np.exp(logs[-1]):.3g}: the bracket must hold the "
                "transition, and a ratio that falls must be given as 1 - ratio"
            )
        span = np.interp([0.5 - margin, 0.5 + margin], np.sort(odds), logs)
    centre, first_slope = span.mean(), 2 / np.ptp(span)

    found = {}
    pilots = {size: max(n // 10, _PILOT_RUNS) for size, n in list(counts.items())[:_PILOT_SIZES]}
    for stage in pilots, counts:
        lines: list[_LogOddsLine] = []
        for size, count in stage.items():
            width = _STEP / (_next_slope(lines, size) if lines else first_slope)
            logs = centre + width * np.array([-1, 0, 1])
            found[size], odds = run(size, logs, count)
            lines.append(_LogOddsLine(size, *np.polyfit(logs, odds, 1)))
            if lines[-1].slope <= 0 or not np.ptp(odds):
                raise InconclusiveError(
                    f"at size {size} the ratio does not rise between {np.exp(logs[0]):g} and "
                    f"{np.exp(logs[-1]):g}: add runs, or start from larger sizes"
                )
            if len(lines) >= (2 if stage is pilots else _PILOT_SIZES):
                centre += np.clip(_step_to_crossing(lines, centre), -1.5 * width, 1.5 * width)
        first_slope = lines[0].slope
    return found


def _steepening(lines: list[_LogOddsLine]) -> float:
    """The exponent 1/nu, roughly."""
    sizes, slopes, _ = np.transpose(lines)
    return np.clip(np.polyfit(np.log(sizes), np.log(slopes), 1)[0], 0.4, 2) if lines[1:] else 1.0


def _next_slope(lines: list[_LogOddsLine], size: float) -> float:
    return lines[-1].slope * (size / lines[-1].size) ** _steepening(lines)


def _step_to_crossing(lines: list[_LogOddsLine], centre: float) -> float:
    small, large = lines[-2:]
    gap = large.offset - small.offset + (large.slope - small.slope) * centre
    # The difference of two measured slopes would be noisier than this.
    return -gap / (large.slope * (1 - (small.size / large.size) ** _steepening(lines)))
