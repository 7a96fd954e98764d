"""The test of error bars, on errors that are known to be right or wrong."""

import numpy as np
import pytest
from epilib.studies.calibration import calibrated, scatter_over_error

from epilib.analysis import Estimate


@pytest.mark.parametrize("error", [0.5, 1, 2])
def test_only_right_errors_pass(error):
    estimates = [Estimate(x, error) for x in np.random.default_rng(1).normal(size=400)]
    assert scatter_over_error(estimates) == pytest.approx(1 / error, rel=4 / 800**0.5)
    assert calibrated(estimates) == (error == 1)


def test_one_estimate_has_no_scatter():
    with pytest.raises(ValueError, match="two estimates"):
        calibrated([Estimate(1, 1)])
