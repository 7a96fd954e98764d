"""Whether error bars are right, judged by the scatter of repeated experiments."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from epilib.analysis.estimate import Estimate, values_and_errors


def scatter_over_error(estimates: Sequence[Estimate]) -> float:
    """The scatter of repeated estimates in units of their typical error: 1 if that is right."""
    values, errors = values_and_errors(estimates)
    if values.size < 2 or not errors.any():
        raise ValueError("give two estimates or more, with errors")
    return float(values.std(ddof=1) / np.sqrt(np.mean(errors**2)))


def calibrated(estimates: Sequence[Estimate]) -> bool:
    """Whether errors match the scatter, by a chi-square test with a false-alarm rate of 1e-4."""
    freedom = len(estimates) - 1
    chi_square = freedom * scatter_over_error(estimates) ** 2
    low, high = stats.chi2(freedom).interval(1 - 1e-4)
    return bool(low < chi_square < high)
