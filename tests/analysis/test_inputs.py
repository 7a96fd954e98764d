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


def decays():
    times = xr.DataArray(t := np.geomspace(1, 1000, 25), {"time": t})
    lam = xr.DataArray(values := [0.998, 0.9995, 1.001, 1.002], {"lam": values})
    noise = xr.DataArray(
        np.random.default_rng(2).normal(1, 0.01, (12, 4, 25)), dims=("run", "lam", "time")
    )
    return (noise * times**-0.45 * np.exp((lam - 1) * times**0.77)).rename("I")


LONG = decays().to_dataframe().reset_index()
MEANS = LONG.groupby(["lam", "time"], as_index=False)["I"].mean()
WIDE = MEANS.pivot(index="time", columns="lam", values="I")
WITH_RUNS = {
    "as xarray gives it": decays().to_dataframe(),
    "a series": decays().to_series(),
    "shuffled": LONG.sample(frac=1, random_state=1),
    "Greek": LONG.rename(columns={"lam": "λ", "time": "t", "I": "ρ"}),
    "spreadsheet": LONG.rename(
        columns={"lam": "Rate", "time": " Time", "I": "Prevalence", "run": "Run"}
    ),
    "further columns": LONG.assign(L=100, comment="fine"),
    "wide": LONG.pivot(index=["run", "time"], columns="lam", values="I"),
}
WITHOUT_RUNS = {
    "long": MEANS,
    "wide": WIDE,
    "times across": WIDE.T,
    "time as a column": WIDE.reset_index().rename_axis(columns=None),
    "headings": WIDE.add_prefix("lam=").rename_axis(index="t", columns=None),
    "no run dimension": decays().mean("run"),
}


@pytest.mark.parametrize("name", WITH_RUNS)
def test_a_table_with_named_columns_is_a_family_of_curves(name):
    found, expected = ea.critical_point(WITH_RUNS[name]), ea.critical_point(decays())
    assert vars(found.critical) == approx(vars(expected.critical), rel=1e-6)


@pytest.mark.parametrize("name", WITHOUT_RUNS)
def test_a_table_of_means_is_fitted_by_its_scatter(name):
    with pytest.warns(ea.FitWarning, match="scatter"):
        found = ea.critical_point(WITHOUT_RUNS[name])
    assert found.critical.distance(1) < 3 and found.critical.error < 1e-4
    assert found.curves[1.001].y == approx(WIDE[1.001].values)


def test_a_table_may_bring_its_errors():
    found = ea.critical_point(MEANS.assign(error=0.003 * MEANS["I"]))
    assert found.curves[1.001].error == approx(0.003 * WIDE[1.001].values)
    sizes = MEANS.rename(columns={"lam": "L", "time": "p", "I": "binder"})
    assert list(ea.interpolate(sizes, 1.0).x) == list(WIDE.index)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LONG.drop(columns="run"), "several rows for one point"),
        (MEANS.set_axis(list("abc"), axis=1), "call that column"),
        (WIDE.rename_axis(index=None, columns=None), "call that column"),
        (MEANS.rename(columns={"I": "a"}).assign(b=lambda x: 2 * x["a"]), "what was measured"),
        (MEANS.assign(step=1), "could mean the same"),
        (LONG.assign(error=0.1), "both runs and errors"),
        (MEANS.assign(lam=MEANS["lam"].where(MEANS.index > 0)), "lacks its"),
        (MEANS.assign(I=MEANS["I"].map("{:.3f} %".format)), "array of numbers"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ea.critical_point(table)


def test_uneven_times_are_warned_of():
    times, table = np.geomspace(1, 10, 100), RNG.normal(size=(12, 100))
    dates = pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(times, "D")
    runs = xr.DataArray(table, {"time": times}, ("run", "time"))
    for series in runs, pd.Series(table[0], times), pd.Series(table[0], dates):
        with pytest.warns(ea.FitWarning, match="uneven"):
            ea.time_average(series)


@pytest.mark.filterwarnings("error")
def test_row_labels_are_not_times():
    series = np.convolve(RNG.normal(size=2000), np.ones(20))
    shuffled_labels = pd.Series(series, RNG.permutation(len(series)))
    assert ea.time_average(shuffled_labels) == ea.time_average(series)


def test_one_longer_curve_does_no_harm():
    curves = {}
    for lam, last in zip([0.998, 0.999, 1, 1.001, 1.002], [1e3, 1e3, 4e3, 1e3, 1e3], strict=True):
        t = np.geomspace(1, last, 31)
        y = t**-0.45 * np.exp((lam - 1) * t**0.77)
        curves[lam] = ea.Curve(t, y * RNG.normal(1, 0.003, 31), 0.003 * y)
    assert ea.critical_point(curves).critical.distance(1) < 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "call",
    [
        lambda: ea.critical_point({x: ea.Curve(TIMES, 0 * TIMES + x, 0.01) for x in (1, 2, 3)}),
        lambda: ea.crossing({size: ea.Curve(TIMES, 1 / TIMES, 0.01) for size in (8, 16)}),
        lambda: ea.power_law(ea.Curve(x := np.arange(1, 401), np.exp(-x), 0.01 * np.exp(-x))),
    ],
)
def test_degenerate_data_are_inconclusive(call):
    with pytest.raises(ea.InconclusiveError):
        call()
