"""Exponents on synthetic data."""

import numpy as np

from epilib.analysis import Estimate
from epilib.analysis.onsets import onset


def test_the_exponent_is_found_and_inherits_the_error_of_the_threshold():
    rng, x = np.random.default_rng(1), np.geomspace(0.005, 0.06, 8)
    y = x**0.58 * np.exp(-x)
    steady = {a: Estimate(b * rng.normal(1, 0.003), 0.003 * b) for a, b in zip(x, y, strict=True)}
    exact, rough = (onset(steady, Estimate(1, error)) for error in (0, 2e-4))
    assert exact.beta.distance(0.58) < 3
    assert exact.noise < rough.noise <= rough.beta.error


def test_runs_that_died_out_leave_the_exponent_undetermined():
    assert onset({1: Estimate(0), 2: Estimate(1, 0.1)}, Estimate(1)).beta.error == np.inf
