"""Decays at several values about a threshold, which one vector of multispin runs makes at once."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from epilib.analysis import collapse_decay
from epilib.analysis.collapses import DecayCollapse
from epilib.analysis.decay import CriticalPoint

__all__ = ["close_in", "late_collapse", "values_about"]  # shown in the reference

_INVERSE_NU = 0.8  # roughly 1 / nu_parallel. It only places the values, and enters no fit.
_COVERED_ERRORS = 2  # of the rough threshold, which a sweep spans at least on either side
_STAGES, _LONGER = 6, 2.5  # the sweeps that close in, and the factor from one's length to the next
# A decay whose local exponent is outside these has clearly levelled off, or is clearly dying out.
_LEVELLED_OFF, _DYING_OUT = 0.25, 0.7

# These three were settled on the model with two partners: see benchmarks/two_partners.py.
_FIRST_DENSITY = 0.2  # the fit starts when the critical decay has fallen to this
_HIGHEST_PLATEAU = 0.3  # curves that level off above this are too far from the threshold
_SLOW_CORRECTION = 0.08  # the size to expect of a term in 1/sqrt(t), where the fit starts


def values_about(search: CriticalPoint, until: float, reach: float) -> np.ndarray:
    """Eight evenly spaced values about a rough threshold, for decays of another length.

    Parameters
    ----------
    search : CriticalPoint
        The result of `find_critical_point`.
    until : float
        The last time of the new decays.
    reach : float
        Roughly how far, in ln(density), the outermost are to end from the critical decay.

    Returns
    -------
    numpy.ndarray
        The values, in rising order.
    """
    time, level = search.curve.x[-1], search.curve.y[-1]
    ends = {value: curve.y[-1] / level for value, curve in search.curves.items() if curve.y[-1]}
    by_nearness = sorted(ends, key=lambda value: abs(np.log(ends[value])))
    near = by_nearness[:3] + [value for value in by_nearness[3:] if abs(np.log(ends[value])) < 1]
    slope = abs(np.polyfit(near, np.log([ends[value] for value in near]), 1)[0])
    width = reach / (slope * (until / time) ** _INVERSE_NU)
    width = max(width, _COVERED_ERRORS * search.critical.error)
    return search.critical.value + width * np.linspace(-1, 1, 8)


def close_in(
    experiment: Callable[[np.ndarray, np.ndarray], xr.DataArray],
    bracket: tuple[float, float],
    until: float,
) -> np.ndarray:
    """Eight values about a threshold, by ever longer and narrower sweeps from a wide bracket.

    Each sweep spans the gap between the last one's decays that died out and those that levelled
    off. Nothing is fitted, so this works before a power law has set in, and gives no estimate.

    Parameters
    ----------
    experiment : callable
        ``experiment(values, times)`` returns the density over the parameter, `run` and `time`.
    bracket : tuple of float
        The lowest and the highest value to try.
    until : float
        The last time of the decays for which the values are wanted. The sweeps are shorter.

    Returns
    -------
    numpy.ndarray
        The values, evenly spaced and in rising order.
    """
    values = np.linspace(bracket[0], bracket[1], 8)
    for stage in range(_STAGES, 0, -1):
        last = until / _LONGER**stage
        means = experiment(values, np.array([last / 3, last])).mean("run")
        earlier, later = means.transpose("time", ...).values
        if later[0] > later[-1]:  # the parameter hinders the disease
            values, earlier, later = values[::-1], earlier[::-1], later[::-1]
        dying = values[later <= earlier * 3**-_DYING_OUT]
        level = values[later > earlier * 3**-_LEVELLED_OFF]
        if len(dying) and len(level):
            ends = [dying[-1], level[0]]
        else:  # the threshold may lie beyond the sweep, on the side that was not seen
            further = (values[-1] - values[0]) / 2
            ends = [values[0] - further * (not len(dying)), values[-1] + further * (not len(level))]
        low, high = np.clip(sorted(ends), bracket[0], bracket[1])
        values = np.linspace(low, high, 8)
    return values


def late_collapse(decays: Mapping[float, xr.DataArray], guess: float) -> DecayCollapse:
    """Collapse the decays of a lattice model whose power laws set in slowly.

    The window is set by the density, so that it means the same in every model. The fit starts when
    the curve nearest to the threshold has fallen to 0.2. It leaves out the curves that level off
    above 0.3, and those as far below the threshold. It has a correction in 1/t, and allows for one
    in 1/sqrt(t).

    Parameters
    ----------
    decays : dict of float to xarray.DataArray
        By the value of a parameter that favours the disease, the density over `run` and `time`.
    guess : float
        A rough threshold. It only chooses the data.

    Returns
    -------
    DecayCollapse
        What `collapse_decay` finds in that window.
    """
    means = {value: runs.mean("run") for value, runs in decays.items()}
    nearest = means[min(means, key=lambda value: abs(value - guess))]
    since = float(nearest.time[nearest < _FIRST_DENSITY][0])
    highest = max(value for value, mean in means.items() if mean[-1] < _HIGHEST_PLATEAU)
    reach = 1.05 * (highest - guess)  # the margin keeps that value's mirror image, despite rounding
    kept = {value: runs for value, runs in decays.items() if abs(value - guess) <= reach}
    return collapse_decay(kept, correction=1, since=since, slow_correction=_SLOW_CORRECTION)
