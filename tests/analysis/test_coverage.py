"""On synthetic data with known exponents, corrections and correlated noise, a one-sigma
interval must cover the truth about two times in three."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binom

from epilib import analysis as ea

pytestmark = pytest.mark.filterwarnings("ignore::epilib.analysis.FitWarning")

DELTA, NU, CRITICAL = 0.45, 1.3, 1.5
SIZES = (16, 32, 64, 128, 256)


def wander(rng, shape, memory):
    """Unit normal noise whose neighbours along the last axis have the correlation `memory`."""
    kicks = rng.standard_normal(shape)
    kicks[..., 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], kicks)


def measured(rng, x, y, noise, memory=0.85, runs=40):
    """The average of `runs` correlated runs; `noise` is its relative error."""
    return ea.average(y * (1 + noise * runs**0.5 * wander(rng, (runs, len(x)), memory)), x=x)


def decay(rng, value, t, noise=0.02, runs=40):
    u = (value - CRITICAL) * t ** (1 / NU)
    # Saturates as u**beta above the threshold and vanishes exponentially below it.
    scaling = np.logaddexp(0, 2 * u) ** (DELTA * NU)
    return measured(
        rng, t, t**-DELTA * (1 + 1 / t) ** -1 * scaling, noise * (t / 1000) ** 0.55, runs=runs
    )


def finite_size(rng, exponent, correction, bend=0):
    curves = {}
    for size in SIZES:
        x = CRITICAL + (np.linspace(-2, 2, 9) + rng.uniform(-0.3, 0.3)) * size**-0.75
        distance = (x - CRITICAL) * (1 + bend * (x / CRITICAL - 1))
        y = (1.5 + np.tanh(distance * size**0.75 / 2)) * (1 + correction / size)
        curves[size] = measured(rng, x, y * size**exponent, 0.004, memory=0)
    return curves


def one_series(rng):
    return [(ea.time_average(3 + wander(rng, 2000, 0.9)), 3)]


def a_few_short_series(rng):
    return [(ea.time_average(3 + wander(rng, (5, 100), 0.9)), 3)]


def moment_ratio(rng):
    x = rng.exponential(size=(400, 1))
    ratio = ea.average(x, x**2, x=[0], combine=lambda m1, m2: m2 / m1**2)[0]
    return [(ratio, 2), (ea.bootstrap(np.std, x, replicas=50), 1)]


def power_law_with_a_correction_left_out(rng):
    t = np.geomspace(1, 1e4, 41)
    curve = measured(rng, t, t**-0.5 * (1 + 3 / t), 0.02 * (t / 1e4) ** 0.4)
    return [(ea.power_law(curve).exponent, -0.5)]


def power_law_with_a_slow_correction(rng):
    t = np.geomspace(1, 1e4, 41)
    curve = measured(rng, t, t**-0.5 * (1 + 2 / t**0.5), 0.02 * (t / 1e4) ** 0.4)
    return [(ea.power_law(curve, correction=0.5).exponent, -0.5)]


def power_law_with_an_uncertain_correction(rng):
    size = np.array(SIZES, dtype=float)
    y = size**1.8 * (1 + 0.3 * (size / 16) ** -rng.normal(1, 0.25))
    curve = measured(rng, size, y, 0.003, memory=0)
    return [(ea.power_law(curve, correction=ea.Estimate(1, 0.25)).exponent, 1.8)]


def power_law_at_an_uncertain_threshold(rng):
    distance = np.geomspace(0.004, 0.2, 10)
    curve = measured(rng, CRITICAL + distance, distance**0.58 * (1 - distance), 0.003, memory=0)
    critical = ea.Estimate(rng.normal(CRITICAL, 2e-4), 2e-4)
    return [(ea.power_law(curve, critical=critical, correction=1).exponent, 0.58)]


def straightest_decay(rng):
    t = np.geomspace(1, 1000, 31)
    values = CRITICAL + np.linspace(-0.003, 0.003, 5) + rng.uniform(-0.001, 0.001)
    exactly = ea.Estimate(1)  # these curves have no slower correction
    fit = ea.critical_point({value: decay(rng, value, t) for value in values}, correction=exactly)
    return [(fit.critical, CRITICAL), (fit.delta, DELTA)]


def search_from_a_wide_bracket(rng):
    bracket = rng.uniform(0.5, 1.4), rng.uniform(1.6, 4)
    fit = ea.find_critical_point(lambda value, t: decay(rng, value, t), bracket, until=1000)
    return [(fit.critical, CRITICAL), (fit.delta, DELTA)]


def search_with_a_few_noisy_runs(rng):
    fit = ea.find_critical_point(lambda x, t: decay(rng, x, t, 0.15, runs=8), (1, 2.5), until=1000)
    return [(fit.critical, CRITICAL), (fit.delta, DELTA)]


def drifting_crossings(rng):
    return [(ea.crossing(finite_size(rng, 0, 2), drift=1.75).critical, CRITICAL)]


def finite_size_collapse(rng):
    # In a real model the distance that scales is not linear in the parameter.
    curves = finite_size(rng, -0.1, 1, bend=rng.normal(0, 0.5))
    fit = ea.collapse(curves, critical="free", correction=1)
    return [(fit.critical, CRITICAL), (fit.x_exponent, 0.75), (fit.y_exponent, -0.1)]


def cut_off_collapse(rng):
    curves = {}
    for size in SIZES[:4]:
        t = np.geomspace(2, 3 * size**1.76, 25)
        y = (t + 2) ** -DELTA * np.exp(-t / size**1.76)
        curves[size] = measured(rng, t, y, 0.02 * (t / size**1.76) ** 0.5)
    fit = ea.collapse(curves, x_correction=1)
    return [(fit.x_exponent, -1.76), (fit.y_exponent, -DELTA * 1.76), (fit.ratio, DELTA)]


def crossover_collapse(rng):
    curves = {}
    for gap in (0.02, 0.04, 0.08, 0.16):
        x = np.geomspace(1e-4, 3e-2, 10)
        y = (np.sqrt(gap**2 + 4 * x) - gap) * (1 - x)
        curves[1 / gap] = measured(rng, x, y, 0.01, memory=0)
    fit = ea.collapse(curves, critical=0)
    return [(fit.x_exponent, 2), (fit.ratio, -0.5)]


def off_critical_collapse(rng, **options):
    t = np.geomspace(3, 1000, 20)
    values = CRITICAL + np.array([-0.02, -0.01, -0.004, 0.001, 0.005, 0.01, 0.02])
    critical = ea.Estimate(rng.normal(CRITICAL, 1e-4), 1e-4)
    curves = {value: decay(rng, value, t) for value in values}
    fit = ea.collapse_decay(curves, critical=critical, correction=1, **options)
    return [(fit.delta, DELTA), (fit.nu_parallel, NU), (fit.beta, DELTA * NU)]


def off_critical_collapse_in_a_given_window(rng):
    return off_critical_collapse(rng, since=10)


TRIALS = {
    one_series: 300,
    a_few_short_series: 300,
    moment_ratio: 100,
    power_law_with_a_correction_left_out: 100,
    power_law_with_a_slow_correction: 100,
    power_law_with_an_uncertain_correction: 100,
    power_law_at_an_uncertain_threshold: 100,
    straightest_decay: 40,
    search_from_a_wide_bracket: 30,
    search_with_a_few_noisy_runs: 30,
    drifting_crossings: 60,
    finite_size_collapse: 40,
    cut_off_collapse: 40,
    crossover_collapse: 40,
    off_critical_collapse: 40,
    off_critical_collapse_in_a_given_window: 40,
}


@cache
def distances(experiment):
    """Trial by quantity: how many of its own errors each estimate lies from the truth."""
    rng = np.random.default_rng(1)
    trials = (experiment(rng) for _ in range(TRIALS[experiment]))
    return np.array([[estimate.distance(truth) for estimate, truth in trial] for trial in trials])


@pytest.mark.parametrize("experiment", TRIALS, ids=lambda experiment: experiment.__name__)
def test_one_sigma_covers_the_truth_two_times_in_three(experiment):
    found = distances(experiment)
    trials, covered = len(found), (found < 1).mean(axis=0)
    # Where there is no bias, the systematic term holds only noise and lifts 68% to about 77%.
    fewest, most = binom.ppf(0.0013, trials, 0.683), binom.isf(0.0013, trials, 0.77)
    assert most < trials, "with so few trials, errors that are far too large would pass"
    assert (fewest / trials <= covered).all() and (covered <= most / trials).all()
    # The tails are heavier than normal ones, most of all where a correction is only guessed.
    assert (found > 3).mean() < 0.05


def test_all_methods_together_are_neither_bold_nor_timid():
    covered = np.mean([(distances(experiment) < 1).mean() for experiment in TRIALS])
    assert 0.63 < covered < 0.78
