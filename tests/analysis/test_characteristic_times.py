import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from epilib.analysis import Estimate, asymptotic_exponent, crossover_times, fall_times

DENSITY = np.geomspace(0.02, 0.25, 8)
SQUARES = [Estimate(x**2, 0.01 * x**2) for x in DENSITY]


def noisy(mean, times, rng, runs=40):
    """Runs that scatter by 2% about a mean, at all times alike."""
    table = mean * (1 + 0.02 * rng.normal(size=(runs, 1)))
    return xr.DataArray(table, {"time": times}, ("run", "time"))


def normal_form(seed):
    """Solves d rho / dt = g rho - rho^3 from a high density: the ratio at +-g is exp(g t)."""
    rng = np.random.default_rng(seed)

    def experiment(distance, times):
        means = (np.sqrt(g / -np.expm1(-2 * g * times)) for g in (-distance, distance))
        return xr.concat([noisy(mean, times, rng) for mean in means], "g")

    return experiment


def test_the_error_of_an_exponent_covers_the_truth_two_times_in_three():
    rng = np.random.default_rng(1)
    errors, covered, likely, trials = 0.01 * (DENSITY / 0.02) ** -1.5, 0, 0, 600
    for _ in range(trials):
        power = rng.uniform(-3, 3)
        corrections = sum(rng.normal() * (3 * DENSITY) ** j / j for j in range(1, 21))
        y = DENSITY**power * np.exp(corrections + rng.normal(0, errors))
        fit = asymptotic_exponent(DENSITY, map(Estimate, y, y * errors), DENSITY)
        covered += fit.exponent.distance(power) < 1
        likely += fit.p_value > 0.5
    assert covered / trials == pytest.approx(0.683, abs=3 * np.sqrt(0.683 * 0.317 / trials))
    assert likely / trials == pytest.approx(0.5, abs=3 * np.sqrt(0.25 / trials))


def test_with_no_corrections_the_fit_is_least_squares():
    fit = asymptotic_exponent(DENSITY, SQUARES, DENSITY, width=0)
    assert (fit.exponent.value, fit.amplitude.value) == pytest.approx((2, 1))
    assert fit.exponent.error == pytest.approx(0.01 / np.log(DENSITY).std() / np.sqrt(8))


def test_an_error_in_x_counts_as_the_error_in_y_that_it_causes():
    forward = asymptotic_exponent(DENSITY, SQUARES, DENSITY, width=0).exponent
    backward = asymptotic_exponent(SQUARES, DENSITY, DENSITY, width=0).exponent
    assert (1 / backward).error == pytest.approx(forward.error)


def test_the_picture_shows_the_asymptote():
    ax = Figure().subplots()
    assert asymptotic_exponent(DENSITY, SQUARES, DENSITY).plot(ax) is ax
    x, y = ax.lines[-1].get_data()
    assert y == pytest.approx(x**2)


def test_fall_times_forget_the_origin_of_time():
    times = np.r_[0, np.geomspace(1, 1e4, 400)]
    falls = fall_times(noisy((times + 9) ** -0.5, times, np.random.default_rng(1)), start=0.3)
    step = falls.x[1] / falls.x[0]
    assert len(falls) == 10
    assert (abs(falls.y - (step - 1 / step) / falls.x**2) < 3 * falls.error).all()


def test_fall_times_hand_on_that_they_share_their_runs():
    """A factor common to a run moves all the times together, and leaves their exponent alone."""
    times = np.geomspace(1, 1e4, 400)
    falls = fall_times(noisy(times**-0.5, times, np.random.default_rng(1)), start=0.3)
    assert (falls[0] / falls[1]).error < 0.1 * (falls[0] / falls[1].value).error
    assert asymptotic_exponent(falls.x, falls, falls.x, width=0).exponent.error < 1e-3


def test_fall_times_end_before_the_runs_die_out():
    times = np.geomspace(1, 1e4, 100)
    decay = noisy((times < 1e3) / times, times, np.random.default_rng(1))
    assert fall_times(decay, start=0.3).x.min() > 1e-3


@pytest.mark.parametrize("until", [1, 15, 3000])
def test_crossover_times_of_the_normal_form_whatever_the_first_guess(until):
    found = crossover_times(normal_form(1), [0.1, 0.05, 0.02, 0.01], until=until)
    for g, time, density in zip(*found, strict=True):
        assert time.distance(1 / g) < 3
        assert density.distance(np.sqrt(g / (2 * np.sinh(1)))) < 3


def alike(distance, times):
    return xr.DataArray(np.ones((2, 3, len(times))), {"time": times}, ("g", "run", "time"))


DECAY = noisy(1 / np.arange(1, 50), np.arange(1, 50), np.random.default_rng(1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: asymptotic_exponent(DENSITY, SQUARES[1:], DENSITY), "one length"),
        (lambda: asymptotic_exponent(-DENSITY, SQUARES, DENSITY), "positive"),
        (lambda: asymptotic_exponent(DENSITY, DENSITY, DENSITY), "needs an error"),
        (lambda: asymptotic_exponent(DENSITY**0, SQUARES, DENSITY), "two values of x"),
        (lambda: asymptotic_exponent(DENSITY, SQUARES, 100 * DENSITY), "radius"),
        (lambda: asymptotic_exponent(DENSITY, SQUARES, 0.1), "must list"),
        (lambda: fall_times(DECAY, start=2), "through which the decay falls"),
        (lambda: fall_times(DECAY.values, start=0.3), "DataArray"),
        (lambda: fall_times(0 * DECAY, start=0.3), "zero at all times"),
        (lambda: crossover_times(alike, [0.1, 0.2], until=1), "must decrease"),
        (lambda: crossover_times(alike, [0.1], until=0), "positive time"),
        (lambda: crossover_times(alike, [0.1], until=1), "no crossover"),
        (lambda: crossover_times(lambda *_: DECAY, [0.1], until=1), "2 values"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
