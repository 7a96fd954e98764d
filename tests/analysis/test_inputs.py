"""Tables from pandas are read the right way round, and "don't know" is never an answer."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from epilib import analysis as ea
from epilib.analysis import Estimate

RNG = np.random.default_rng(1)
TIMES = 2.0 ** np.arange(1, 9)
RUNS = TIMES**-0.45 * RNG.normal(1, 0.01, (8, 8))


def test_a_table_of_two_columns_is_no_set_of_runs():
    frames = {t: pd.DataFrame({"t": t, "rho": RUNS[:, k]}) for k, t in enumerate(TIMES)}
    with pytest.raises(ValueError, match=r"columns \['t', 'rho'\]: choose one"):
        ea.power_law(frames)
    for column in "rho", ["rho"]:
        fit = ea.power_law({t: frame[column] for t, frame in frames.items()})
        assert fit.exponent.distance(-0.45) < 4


@pytest.mark.parametrize("runs", [RUNS, xr.DataArray(RUNS[0], dims="time")])
def test_nor_is_a_time_series(runs):
    with pytest.raises(ValueError, match="one number for each independent run"):
        ea.power_law(dict.fromkeys(TIMES, runs))


def test_a_time_series_may_be_a_column():
    series = pd.Series(np.convolve(RNG.normal(size=5000), np.ones(100)))
    assert ea.time_average(series.to_frame()) == ea.time_average(series)
    both = pd.DataFrame({"a": series, "b": series[::-1].values})
    with pytest.raises(ValueError, match="columns='run'"):
        ea.time_average(both)
    assert ea.time_average(both.rename_axis(columns="run")) == ea.time_average(both.values.T)


def test_a_square_frame_is_averaged_across_x():
    frame, means = pd.DataFrame(RUNS.T, index=TIMES), approx(RUNS.mean(axis=0))
    assert ea.average(frame, x=frame.index).y == means
    assert ea.average(frame.T, x=TIMES).y == means
    assert ea.average(frame.rename_axis(columns="run")).y == means
    unlabelled = pd.DataFrame(RUNS.T)
    assert ea.average(unlabelled, x=unlabelled.index).y == means
    with pytest.raises(ValueError, match="rows or its columns"):
        ea.average(unlabelled, x=TIMES)
    with pytest.raises(ValueError, match="column 't' holds x"):
        ea.average(frame.iloc[:, 1:].assign(t=TIMES), x=TIMES)


def test_na_is_nan():
    table = RUNS[:5].copy()
    table[0, 0] = np.nan
    frame = pd.DataFrame(table).convert_dtypes()
    assert frame.iloc[0, 0] is pd.NA
    expected = ea.average(table, x=TIMES)
    for runs in frame, frame.values.tolist():
        assert ea.average(runs, x=TIMES).error.tolist() == expected.error.tolist()
    assert ea.bootstrap(np.nanmean, frame[0]) == ea.bootstrap(np.nanmean, table[:, 0])


def test_dates_are_not_nanoseconds_and_grids_must_agree():
    with pytest.raises(TypeError, match="x must be an array of numbers"):
        ea.average(RUNS, x=pd.date_range("2020", periods=8))
    runs = xr.DataArray(RUNS, {"run": range(8), "time": TIMES})
    with pytest.raises(ValueError, match="the same x"):
        ea.average(runs, runs[:, ::-1], combine=np.divide)


def test_an_undetermined_value_is_neither_near_nor_far():
    unknown = Estimate(0, math.inf)
    assert math.isnan(Estimate(5, math.inf).distance(0)) and math.isnan(
        Estimate(1).distance(unknown)
    )
    for result in unknown * unknown, unknown**2, Estimate(0, 1) * (unknown + 1), 0 / (unknown + 1):
        assert result.error == math.inf
    assert (Estimate(0, 2) * Estimate(0, 3)).error == 6


def test_a_fit_with_no_freedom_has_no_p_value():
    x = np.linspace(-1, 1, 5)
    curves = {size: ea.Curve(x, 2 + size * x / 20, 0.01) for size in (8, 16)}
    assert math.isnan(ea.crossing(curves).p_value)
    assert math.isnan(ea.power_law(ea.Curve([1, 2], [1, 2], 0.01)).p_value)


@pytest.mark.parametrize("weight", [0, 1, 1000])
def test_each_ensemble_has_its_own_small_sample_factor(weight):
    few, many = np.array([0.0, 1.0]), RNG.normal(size=400)
    found = ea.bootstrap(lambda a, b: a.mean() + weight * b.mean(), few, many, replicas=4000)
    assert found.error == approx(math.hypot(0.5, weight * many.std(ddof=1) / 20), rel=0.04)


def test_the_error_of_a_zero_crossing_holds():
    x, trials = np.array([1.0, 2, 3]), 300
    roots = [ea.zero_crossing(ea.Curve(x, RNG.normal(x - 2.6, 0.05), 0.05)) for _ in range(trials)]
    spread = np.sqrt(np.mean([root.distance(2.6) ** 2 for root in roots]))
    assert spread == approx(1, abs=4 / np.sqrt(2 * trials))
    for y in [1, 1.01, 1.02], [100, 101, 102]:
        assert ea.zero_crossing(ea.Curve(x, y, 0.05)).error == math.inf


def test_shared_errors_do_not_average_out():
    estimates = [Estimate(1, 0.5), Estimate(2, 0.5), Estimate(9, math.inf)]
    assert ea.common_value(estimates) == Estimate(1.5, 0.5)
    assert ea.common_value(estimates, independent=0.5).error == approx(0.5 / 2**0.5)
