"""The late power of time in a mean that was measured at an uncertain threshold."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from epilib.analysis.estimate import Estimate
from epilib.analysis.finite_size import block_means
from epilib.analysis.means import bootstrap


def growth_exponent(
    central: xr.DataArray,
    flanks: xr.DataArray,
    fits: Sequence[tuple[float, float | None]],
    *,
    threshold_error: float,
    nu_parallel: float,
) -> Estimate:
    """The limit of the local slopes of `central`, which is over run and time, at the threshold.

    Each of the `fits` is the ratio of its last time to its first, and the power of 1/t in its
    correction, if any. Their scatter enters the error. `flanks`, run at one value of the parameter
    on either side, turn the threshold's error into the exponent's.
    """
    if central.dims != ("run", "time") or flanks.dims[1:] != central.dims or len(flanks) != 2:
        raise ValueError(
            "central must be over (run, time), and flanks over (parameter, run, time) with two "
            f"values of the parameter, not {dict(central.sizes)} and {dict(flanks.sizes)}"
        )
    t = central["time"].values
    middles = np.sqrt(t[1:] * t[:-1])

    def local_slopes(runs: np.ndarray) -> np.ndarray:
        return np.diff(np.log(runs.mean(axis=0))) / np.diff(np.log(t))

    def limits(slopes: np.ndarray) -> list[float]:
        found = []
        for span, power in fits:
            late = middles > t[-1] / span
            line = np.polyfit(middles[late] ** -(power or 0), slopes[late], int(power is not None))
            found.append(line[-1])
        return found

    blocks = block_means(central.values)
    exponent = bootstrap(lambda runs: np.mean(limits(local_slopes(runs))), blocks)
    # Off the threshold the slope departs as t^(1/nu_parallel). Fitting that shape filters noise.
    below, above = map(local_slopes, flanks.values)
    shape = middles ** (1 / nu_parallel)
    departure = shape * (shape @ (above - below)) / (shape @ shape)
    sensitivity = np.mean(limits(departure)) / np.ptp(flanks[flanks.dims[0]].values)
    return exponent.widened(np.std(limits(local_slopes(blocks))), sensitivity * threshold_error)
