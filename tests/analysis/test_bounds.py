"""Large inputs cost memory in proportion to their size, or are refused before they take it."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from pytest import approx

from epilib import analysis as ea
from epilib._common import checks
from epilib.analysis._scatter import with_errors
from epilib.analysis.decay import critical_curve

REPLICAS_OF_A_POINT = 400 * 8  # bytes
DECAY = xr.DataArray([[1, 0.5, 0.2], [1, 0.4, 0.3]], {"run": [0, 1], "time": [1, 2, 3]})


def with_peak_memory(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def decay(points, value=0.0):
    t = np.arange(1.0, points + 1)
    y = t**-0.5 * np.exp(value * t / points)
    return ea.Curve(t, y, 0.01 * y)


def test_the_scatter_of_a_long_curve_is_measured_locally():
    x = np.arange(12_000.0)
    noise = np.where(x < 6000, 0.01, 0.1)
    curve = ea.Curve(x, np.random.default_rng(1).normal(0, noise))
    found, peak = with_peak_memory(lambda: with_errors(curve))
    assert peak < 6 * REPLICAS_OF_A_POINT * len(x)  # one square matrix would take 30 of them
    halves = np.sqrt((found.error.reshape(2, -1)[:, 100:-100] ** 2).mean(axis=1))
    assert halves == approx([0.01, 0.1], rel=0.06)  # four errors, for 2400 independent residuals


def test_a_critical_curve_over_many_times_needs_no_square_matrix():
    family = {value: decay(8000, value) for value in (-1.0, 1.0)}
    found, peak = with_peak_memory(lambda: critical_curve(family, 0.0))
    assert peak < 16 * REPLICAS_OF_A_POINT * 8000  # one square matrix would take 20 of them
    assert found.y == approx(found.x**-0.5)


def many_curves():
    grid = {"lam": np.arange(200), "time": np.arange(1, 501)}
    return xr.DataArray(np.ones((200, 500)), grid, name="y")


@pytest.mark.parametrize(
    "call",
    [
        lambda: ea.power_law(decay(10_000)),
        lambda: ea.critical_point(many_curves()),
        lambda: ea.critical_point(many_curves().to_dataframe()),
        lambda: ea.bootstrap(lambda runs: np.full(10**6, runs.mean()), [1, 2, 3]),
        lambda: ea.bootstrap(lambda runs: np.full(1000, runs.mean()), [1, 2], replicas=10**6),
    ],
)
def test_replicas_that_do_not_fit_in_memory_are_refused(call, monkeypatch):
    monkeypatch.setattr(checks, "free_memory", lambda: 1e9)
    with pytest.raises(ValueError, match="GB of memory"):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ea.bootstrap(np.mean, [1, 2], replicas=10**9), "at most 1,000,000"),
        (lambda: ea.fall_times(DECAY, start=0.9, steps=10**9), "at most 10,000"),
        (lambda: ea.collapse(dict.fromkeys(range(1, 52), decay(1000))), "up to 50,000 points"),
    ],
)
def test_work_that_would_take_hours_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
