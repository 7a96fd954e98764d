"""Limits of exact values."""

import numpy as np
import pytest
from epilib.studies.extrapolation import exponential_rate, extrapolate, limiting_slope

from epilib.analysis import Curve, local_slopes


def test_the_rate_is_blind_to_the_prefactor():
    assert exponential_rate(lambda n: 7 * n**-0.5 * np.exp(0.3 * n), 200) == pytest.approx(0.3)


@pytest.mark.parametrize("degree", [2, 3])
def test_an_extrapolation_covers_its_limit(degree):
    small = np.linspace(0.1, 0.3, 7)
    assert extrapolate(small, 2 / (1 + small), degree=degree).distance(2) < 1
    logs = np.log(small**1.5 / (1 + small))
    assert extrapolate(small, logs, degree=degree, leading=np.log(small)).distance(1.5) < 1


def test_too_few_points_are_refused():
    with pytest.raises(ValueError, match="needs 4 distinct points, and has 3"):
        extrapolate([1, 2, 3, 3], [1, 2, 3, 3])


@pytest.mark.parametrize("correction", [0.5, 1, 2])
def test_the_last_slope_covers_the_exponent(correction):
    x = np.geomspace(1e-1, 1e-4, 4)
    found = limiting_slope(local_slopes(Curve(x, x**0.25 * (1 + x**correction), 0)))
    assert found.distance(0.25) < 1
    assert found.error < 0.03
