"""Curves that are very precise, exact, or read off a figure."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from epilib import analysis as ea

SIZES = 32, 64, 128, 256, 512
TIMES = np.geomspace(1, 1000, 31)


def steps(noise, error, seed=1):
    rng, curves = np.random.default_rng(seed), {}
    for size in SIZES:
        x = 1 + (np.linspace(-2, 4, 15) + rng.uniform(-0.2, 0.2)) / size
        y = 2 + np.tanh((x - 1) * size - 1)
        curves[size] = ea.Curve(x, y * rng.normal(1, noise, len(x)), error * y)
    return curves


def test_the_error_of_a_collapse_shrinks_with_the_noise():
    for noise in 1e-2, 1e-3, 1e-5:
        fit = ea.collapse(steps(noise, noise), critical="free")
        assert fit.x_exponent.distance(1) < 3 and fit.x_exponent.error < 10 * noise
        assert fit.p_value > 0.001


def test_the_picture_of_a_collapse_shows_the_points_that_were_not_fitted():
    x = np.linspace(0.9, 1.1, 81)
    curves = {L: ea.Curve(x, 2 + np.tanh((x - 1) * L - 1), 0.003) for L in SIZES}
    fit = ea.collapse(curves, critical="free", y_exponent=0)
    left_out = sum(map(len, fit.left_out.values()))
    assert left_out and left_out + sum(map(len, fit.curves.values())) == 81 * len(SIZES)
    ax = fit.plot(Figure().subplots())
    assert [len(each.get_xdata()) for each in ax.lines if each.get_label() == "not fitted"] == [
        left_out
    ]


@pytest.mark.parametrize("noise", [0, 0.003])
def test_curves_with_no_errors_get_them_from_their_scatter(noise):
    rng = np.random.default_rng(1)
    decays = {}
    for growth in -0.002, -0.0007, 0.0005, 0.0016:
        density = growth / (growth - np.expm1(-growth * TIMES))
        decays[1 + growth] = ea.Curve(TIMES, density * rng.normal(1, noise, len(TIMES)))
    plain = {x: y * rng.normal(1, noise) for x, y in zip(TIMES, 3 * TIMES**-0.4, strict=True)}
    for call, name, truth, cap in [
        (lambda: ea.crossing(steps(noise, 0)), "critical", 1, 3e-4),
        (lambda: ea.collapse(steps(noise, 0), critical="free"), "x_exponent", 1, 0.03),
        (lambda: ea.critical_point(decays), "critical", 1, 3e-4),
        (lambda: ea.power_law(plain), "exponent", -0.4, 0.002),
    ]:
        with pytest.warns(ea.FitWarning, match="from the scatter"):
            found = getattr(call(), name)
        assert found.distance(truth) < 3 and 0 < found.error < cap, name


@pytest.mark.filterwarnings("ignore:error bars")
def test_errors_from_the_scatter_hold():
    found = [ea.crossing(steps(0.003, 0, seed)).critical for seed in range(60)]
    assert 0.6 < np.sqrt(np.mean([each.distance(1) ** 2 for each in found])) < 1.4


def test_exact_curves_of_the_wrong_form_are_still_noticed():
    with pytest.warns(ea.FitWarning, match="no power law"):
        ea.power_law(ea.Curve(TIMES, TIMES**-0.5 + 0.1))
    x = np.linspace(0, 3, 9)
    with pytest.warns(ea.FitWarning, match="scatter"):
        assert ea.zero_crossing(ea.Curve(x, x**2 - 1)).distance(1) < 3


def test_of_two_crossings_the_one_at_the_transition_is_taken():
    x, rng, curves = np.linspace(0.4, 0.6, 41), np.random.default_rng(0), {}
    for size in 8, 16, 32, 64:
        u = (x - 0.5) * size
        curves[size] = ea.Curve(
            x, rng.normal(2 - np.tanh(u) + 0.8 * np.exp(-((u + 1.5) ** 2)), 0.01), 0.01
        )
    with pytest.warns(ea.FitWarning, match="single crossing"):
        assert ea.crossing(curves).critical.distance(0.5) < 3
