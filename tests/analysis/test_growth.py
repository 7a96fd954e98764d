"""The growth exponent, on made-up power laws."""

import numpy as np
import pytest
import xarray as xr

from epilib.analysis.growth import growth_exponent

TIME = np.geomspace(1, 256, 17)
SETTLED = [(span, power) for span in (3, 6) for power in (None, 1)]


def runs(rng, offset=0.0, correction=0.0):
    mean = TIME**1.3 * np.exp(offset * TIME**0.5 + correction * TIME**-0.5)
    values = mean * rng.gamma(1e4, 1e-4, (200, len(TIME)))
    return xr.DataArray(values, {"time": TIME}, ("run", "time"))


def exponent(rng, central, fits=SETTLED, error=0.0):
    flanks = xr.concat([runs(rng, -0.1), runs(rng, 0.1)], "p").assign_coords(p=[1.9, 2.1])
    return growth_exponent(central, flanks, fits, threshold_error=error, nu_parallel=2)


def test_it_carries_the_error_of_the_threshold():
    rng = np.random.default_rng(2)
    central = runs(rng)
    assert exponent(rng, central).distance(1.3) < 3
    shift = exponent(rng, runs(rng, 0.01)) - 1.3
    assert shift.distance(exponent(rng, central, error=0.01).error) < 3 < shift.distance(0)


def test_it_extrapolates_a_correction():
    rng = np.random.default_rng(3)
    central = runs(rng, correction=2)
    assert exponent(rng, central, [(16, 0.5)]).distance(1.3) < 3
    assert exponent(rng, central, [(16, None)]).distance(1.3) > 10


def test_it_refuses_transposed_runs():
    rng = np.random.default_rng(4)
    with pytest.raises(ValueError, match="central must be over"):
        exponent(rng, runs(rng).T)
