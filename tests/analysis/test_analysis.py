import math

import numpy as np
import pytest
import xarray as xr

from epilib import analysis as ea

TIMES = np.geomspace(1, 1000, 31)


def runs(y, seed, noise=0.02):
    rng = np.random.default_rng(seed)
    table = y * (1 + noise * rng.standard_normal((20, len(y))))
    return xr.DataArray(table, dims=("run", "time"), coords={"time": TIMES})


def sis(rate, t):
    """Noisy mean-field SIS from full infection, with recovery at rate 1."""
    rng = np.random.default_rng(int(rate * 1e9))
    with np.errstate(over="ignore"):
        growth = rate - 1 or 1e-12
        density = growth / (growth - np.expm1(-growth * t))
    return density * (1 + 0.02 * rng.standard_normal((20, len(t))))


def test_average_gives_the_standard_error_and_skips_missing_runs():
    table = np.random.default_rng(1).normal(size=(3000, 2))
    table[100:, 1] = np.nan
    curve = ea.average(table, x=[2, 1])
    assert curve.y == pytest.approx(np.nanmean(table, axis=0)[::-1])
    assert curve.error == pytest.approx([0.1, 3000**-0.5], rel=0.25)


def test_arrays_and_xarray_in_any_order_give_the_same_bits():
    data = runs(TIMES**-0.5, 1)
    assert ea.power_law(data.T) == ea.power_law(ea.average(data.values, x=TIMES))


def test_a_factor_common_to_a_run_does_not_blur_its_slope():
    data = runs(TIMES**-0.5, 1, noise=1e-4) * np.linspace(0.5, 1.5, 20)[:, None]
    slopes = ea.local_slopes(data)
    assert slopes.y == pytest.approx(-0.5, abs=2e-4)
    assert slopes.error.max() < 1e-4
    assert ea.power_law(data).exponent.error < 1e-4


def test_power_law_takes_estimates_and_a_measured_correction():
    x = np.array([10.0, 20, 40, 80, 160])
    u = np.array([0.5, 0.4, 0.2, 0.15, 0.02])
    y = 3 * x**0.7 * np.exp(u)
    fit = ea.power_law({a: ea.Estimate(b, 0.01) for a, b in zip(x, y, strict=True)}, correction=u)
    assert fit(x) == pytest.approx(3 * x**0.7)


def test_a_curve_that_is_no_power_law_is_flagged():
    with pytest.warns(ea.FitWarning, match="local slopes"):
        assert ea.power_law(runs(np.exp(-TIMES / 300), 1)).p_value == 0


def test_a_short_or_drifting_series_has_no_error_bar():
    assert math.isinf(ea.time_average(np.arange(100)).error)
    assert ea.time_average(np.ones((3, 5))) == ea.Estimate(1)


def test_bootstrap_resamples_each_ensemble_and_returns_each_number():
    first, second = runs(np.ones(31), 1)[:, 0], runs(np.ones(31), 2).values[:, 0]
    gap, _ = ea.bootstrap(lambda a, b: [a.values.mean() - b.mean(), b.max()], first, second)
    expected = np.hypot(first.values.std(ddof=1), second.std(ddof=1)) / 20**0.5
    assert gap.error == pytest.approx(expected, rel=4 / 800**0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_power_law_stretch_fixes_only_the_ratio_of_exponents(seed):
    with pytest.warns(ea.FitWarning, match="equally well"):
        fit = ea.collapse({n: runs(TIMES**-0.5, seed + n) for n in (100, 200, 400)})
    assert not fit.determined
    assert math.isinf(fit.x_exponent.error) and math.isinf(fit.y_exponent.error)
    assert fit.ratio.distance(0.5) < 4 and fit.ratio.error < 0.02


def test_a_cut_off_determines_both_and_the_scaled_curves_coincide():
    fit = ea.collapse({n: runs(TIMES**-0.5 * np.exp(-TIMES / n), n) for n in (100, 200, 400)})
    assert fit.determined and fit.x_exponent.distance(-1) < 4
    for curve in fit.curves.values():
        assert curve.y == pytest.approx(curve.x**-0.5 * np.exp(-curve.x), rel=0.1)


def test_interpolation_passes_on_the_error_of_the_parameter():
    curves = {a: ea.Curve(TIMES, TIMES**a, 1e-9) for a in (0.0, 0.4, 1.0)}
    curve = ea.interpolate(curves, ea.Estimate(0.5, 0.01))
    assert curve.y == pytest.approx(TIMES**0.5)
    assert ea.power_law(curve).exponent.error == pytest.approx(0.01, rel=0.01)


def test_crossing_ignores_saturated_tails():
    rng = np.random.default_rng(1)
    x = np.linspace(-3, 3, 41)
    curves = {
        n: ea.Curve(x, np.tanh(n * (x - 0.3)) + rng.normal(0, 0.005, 41), 0.005) for n in (1, 2, 4)
    }
    found = ea.crossing(curves).critical
    assert found.distance(0.3) < 4 and found.error < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_search_works_in_either_direction_and_keeps_long_runs_few(sign):
    horizons = []

    def experiment(value, times):
        horizons.append(times[-1])
        return sis(1.5 + sign * (value - 1.5), times)

    fit = ea.find_critical_point(experiment, (0.1, 2.9), until=1000)
    assert fit.critical.distance(1.5 - sign / 2) < 4 and fit.critical.error < 1e-4
    assert fit.delta.distance(1) < 4
    assert horizons.count(1000) <= 8


FAMILY = {n: runs(TIMES**-0.5 * n, n) for n in (1, 2, 3)}
ACTIVE = {rate: ea.average(sis(rate, TIMES), x=TIMES) for rate in (2, 3, 4)}
MISTAKES = {
    "two runs": lambda: ea.average(np.ones((1, 3)), x=[1, 2, 3]),
    "give x=": lambda: ea.average(np.ones((4, 3))),
    "a column for each": lambda: ea.average(np.ones((4, 3)), x=[1, 2]),
    "one variable": lambda: ea.average(FAMILY[1].to_dataset(name="I")),
    "combine=": lambda: ea.average(FAMILY[1], FAMILY[2]),
    "not finite at x": lambda: ea.average(FAMILY[1] * 0, combine=np.log),
    "y must be finite": lambda: ea.Curve([1, 2], [1, np.nan], 0.1),
    "error must not be negative": lambda: ea.Curve([1, 2], [1, 2], -0.1),
    "for plain arrays": lambda: ea.power_law(np.ones(5)),
    "y is negative": lambda: ea.power_law(-FAMILY[1]),
    "needs 3 points": lambda: ea.power_law(ea.Curve([1, 2], [1, 2], 0.1), correction=1),
    "positive exponent": lambda: ea.power_law(FAMILY[1], correction=-1),
    "both sides": lambda: ea.power_law(FAMILY[1], critical=30),
    "critical is undetermined": lambda: ea.power_law(FAMILY[1], critical=ea.Estimate(0, np.inf)),
    "or 'free'": lambda: ea.collapse(FAMILY, critical="fit"),
    "at least 2 curves": lambda: ea.collapse({1: FAMILY[1]}),
    "too few points": lambda: ea.collapse({n: ea.Curve([1, 2], [0, 0], 0) for n in (1, 2)}),
    "not between 1 and 3": lambda: ea.interpolate(FAMILY, 4),
    "do not cross": lambda: ea.crossing(FAMILY),
    "every curve from 2 to 4 levels off": lambda: ea.critical_point(ACTIVE),
    "widen it": lambda: ea.find_critical_point(sis, (0.2, 0.9), until=100),
    "low < high": lambda: ea.find_critical_point(sis, (2, 1), until=100),
    "times that it is given": lambda: ea.find_critical_point(lambda *_: FAMILY[1], (1, 2), until=9),
    "may be discontinuous": lambda: ea.find_critical_point(
        lambda rate, t: sis(3 if rate > 1 else 0.01, t), (0, 3), until=1e5
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((TypeError, ValueError), match=message):
        MISTAKES[message]()


def test_masked_runs_are_missing_and_other_dimensions_are_not_time():
    masked = np.ma.masked_greater([[1, 2], [3, 4], [99, 99]], 50)
    curve = ea.average(masked, x=[1, 2])
    assert curve.y.tolist() == [2, 3]
    with pytest.raises(TypeError, match="between"):
        curve[:1]
    with pytest.raises(ValueError, match="over time"):
        ea.time_average(xr.DataArray(masked.data, dims=("run", "lam")))


def test_a_collapse_of_decays_fits_the_window_that_it_is_given():
    rates = 1 + np.array([-0.004, -0.002, -0.001, 0.001, 0.002, 0.004])
    curves = {rate: ea.average(sis(rate, TIMES), x=TIMES) for rate in rates}
    fit = ea.collapse_decay(curves, correction=1, since=95)
    assert fit.window == pytest.approx((100, 1000)) and fit.critical.distance(1) < 4
    with pytest.raises(ValueError, match="too few points"):
        ea.collapse_decay(curves, since=2000)
    with pytest.raises(ValueError, match="since"):
        ea.collapse_decay(curves, since=-1)


def test_precise_tails_do_not_steer_a_collapse():
    """Far from the threshold the points are the most precise, and scale the least."""
    rng, x, curves = np.random.default_rng(1), np.linspace(-0.1, 0.1, 81), {}
    for size in 8, 16, 32, 64, 128, 256, 512:
        u = x * (1 + x) * size**0.75
        y = size**-0.1 * np.logaddexp(0, 3 * u) ** (0.1 / 0.75) * (1 + np.tanh(u) / 2) * (1 + x)
        error = y * 0.004 / (1 + np.maximum(u, 0)) ** 2
        curves[size] = ea.Curve(0.6 + x, rng.normal(y, error), error)
    fit = ea.collapse(curves, critical="free")
    assert fit.x_exponent.distance(0.75) < 3 and fit.x_exponent.error < 0.05
    assert fit.y_exponent.distance(-0.1) < 3 and fit.critical.distance(0.6) < 3


def _decays_with_a_slow_correction(size):
    t, rng = np.geomspace(10, 1000, 25), np.random.default_rng(1)
    curves = {}
    for distance in (-0.012, -0.006, -0.002, 0.002, 0.006, 0.012):
        u = distance * t**0.8
        y = t**-0.45 * np.exp(np.arcsinh(u) - 0.1 * u**2 + size * (t / 10) ** -0.5 - 1 / t)
        curves[1 + distance] = ea.Curve(t, y * rng.normal(1, 0.005, t.size), 0.005 * y)
    return curves


def test_a_slow_correction_misleads_a_collapse_unless_it_is_allowed_for():
    curves = _decays_with_a_slow_correction(0.1)
    plain = ea.collapse_decay(curves, correction=1, since=10)
    wary = ea.collapse_decay(curves, correction=1, since=10, slow_correction=0.1)
    assert plain.delta.distance(0.45) > 3 > wary.delta.distance(0.45)
    with pytest.raises(ValueError, match="half the exponent of correction"):
        ea.collapse_decay(curves, slow_correction=0.1)
    with pytest.raises(ValueError, match="slow_correction"):
        ea.collapse_decay(curves, correction=1, slow_correction=-1)


def test_an_uncertain_correction_does_not_make_a_sharp_collapse_undetermined():
    curves = _decays_with_a_slow_correction(0)
    fit = ea.collapse_decay(curves, correction=ea.Estimate(1, 0.4), since=10)
    assert fit.determined and fit.nu_parallel.distance(1.25) < 3
