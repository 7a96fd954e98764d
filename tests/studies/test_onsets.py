"""Thresholds and exponents on synthetic data."""

import numpy as np
from epilib.studies.onsets import late_threshold, onset

from epilib.analysis import Estimate, average, critical_point


def test_the_exponent_is_found_and_inherits_the_error_of_the_threshold():
    rng, x = np.random.default_rng(1), np.geomspace(0.005, 0.06, 8)
    y = x**0.58 * np.exp(-x)
    steady = {a: Estimate(b * rng.normal(1, 0.003), 0.003 * b) for a, b in zip(x, y, strict=True)}
    exact, rough = (onset(steady, Estimate(1, error)) for error in (0, 2e-4))
    assert exact.beta.distance(0.58) < 3
    assert exact.noise < rough.noise <= rough.beta.error


def test_points_that_scatter_beyond_their_errors_widen_the_exponent():
    x = np.geomspace(0.005, 0.06, 8)
    y = x**0.58 * np.random.default_rng(1).normal(1, 0.01, 8)
    right, too_small = (
        onset({a: Estimate(b, share * b) for a, b in zip(x, y, strict=True)}, Estimate(1)).beta
        for share in (0.01, 0.001)
    )
    assert too_small.error > right.error / 2 and too_small.distance(0.58) < 3


def test_runs_that_died_out_leave_the_exponent_undetermined():
    assert onset({1: Estimate(0), 2: Estimate(1, 0.1)}, Estimate(1)).beta.error == np.inf


def test_the_late_threshold_covers_the_known_one():
    rng, t = np.random.default_rng(1), np.geomspace(1, 1000, 37)
    runs = {x: t**-0.45 * np.exp((x - 1) * t**0.77) for x in (0.998, 0.9995, 1.001, 1.002)}
    search = critical_point(
        {x: average(y * rng.normal(1, 0.02, (16, t.size)), x=t) for x, y in runs.items()}
    )
    assert late_threshold(search, 10).distance(1) < 3
    assert late_threshold(search, 500) == search.critical
