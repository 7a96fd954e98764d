import numpy as np
import pytest
from epilib.studies.slopes import mean_slope

from epilib.analysis import Curve


def test_a_mean_slope_is_the_exponent_or_says_that_it_has_no_data():
    t = np.geomspace(1, 1000, 31)
    curve = Curve(t, t**-0.5, 0.01 * t**-0.5)
    assert mean_slope(curve, 10, 1000).value == pytest.approx(-0.5)
    assert mean_slope(curve, 2000, 9000).error == np.inf
