"""The joint fits, on real simulations. benchmarks/calibration.py does the same at length."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.stats import chi2

import epilib as ep
from benchmarks import calibration
from benchmarks.systems import LATENT, RING, SIR, SIS, SQUARE
from epilib import analysis as ea

TIMES = np.geomspace(1, 100, 25)
QUICK = [
    partial(calibration.spreading, SQUARE, 500, 0.025, 80, 3000),
    partial(calibration.quasi_stationary, RING, [6, 10, 16, 26], 0.15, 3000),
    partial(calibration.decay, LATENT, 200_000, 60, 12),
]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: case.func.__name__)
def test_errors_hold_on_real_models(case):
    for method, trials in calibration.distances(case, range(1, 13)).items():
        results, alarms = calibration.summary(trials)
        assert results and alarms <= 2, (method, trials)
        # The suite's limits, widened by what so few seeds allow one time in a thousand.
        low, high = np.sqrt(chi2.ppf([0.001, 0.999], 10) / 10)
        for name, (mean, rms) in results.items():
            assert abs(mean) < 0.7 + 3 / 10**0.5 and 0.7 * low < rms < 1.25 * high, (method, name)


@cache
def mixed(*values):
    graph = ep.complete_graph(10**7)
    return ep.spreading(SIS, graph, {"lam": values}, times=TIMES, runs=20_000, seed=1)


@cache
def rings():
    run = partial(ep.quasi_stationary, SIS, params={"lam": [3.2, 3.3, 3.4]}, time=5000, runs=8)
    return {size: run(ep.lattice(size, 1), seed=size) for size in (8, 12, 18, 27)}


def test_a_missed_threshold_is_refused_with_advice_that_finds_it():
    with pytest.raises(ValueError, match="run next at") as refusal:
        ea.spreading_exponents(mixed(0.97, 0.975, 0.98))
    assert len(refusal.value.values) == 3 and refusal.value.values.max() > 0.98
    found = ea.refine(ea.spreading_exponents, lambda x: mixed(*x), [0.97, 0.975, 0.98])
    assert found.critical.distance(1) < 4 and found.critical.error < 0.01 and found.z is None


def test_precise_runs_with_a_strong_transient_keep_their_late_times():
    """SEIRS in the closing chapter's town, as means of 40 blocks of 3,000 runs.

    Early windows put the threshold far outside the values, which makes the late points seem far.
    """
    fit = ea.spreading_exponents(xr.load_dataset(Path(__file__).with_name("seirs_town.nc")))
    assert fit.window[1] == pytest.approx(85)
    assert fit.critical.distance(2.401) < 3 and fit.critical.error < 0.02


def test_values_that_differ_too_little_are_refused():
    with pytest.raises(ValueError, match="differ too little|does not pin"):
        ea.spreading_exponents(mixed(0.99999, 1, 1.00001))


def test_runs_at_a_known_threshold_give_the_exponents_alone():
    fit = ea.spreading_exponents(mixed(0.99999, 1, 1.00001).sel(lam=1))
    assert fit.critical is None and fit.delta.distance(1) < 4 and fit.eta.distance(0) < 4
    fit = ea.quasi_stationary_exponents({size: r.sel(lam=3.3) for size, r in rings().items()})
    assert fit.critical is None and fit.beta_over_nu.distance(RING.truth["beta_over_nu"]) < 4


def test_times_after_the_edge_is_reached_are_not_fitted():
    with pytest.warns(UserWarning, match="edge"):
        runs = ep.spreading(
            SIS, ep.lattice(50), {"lam": 1.6488}, times=5 * TIMES, runs=4000, seed=1
        )
    assert ea.spreading_exponents(runs).window[1] < 200


def test_what_is_known_from_elsewhere_sharpens_the_rest():
    runs = mixed(0.99, 1, 1.01)
    free, held = ea.spreading_exponents(runs), ea.spreading_exponents(runs, eta=0)
    assert held.eta == ea.Estimate(0) and held.critical.distance(1) < 4
    assert held.critical.error < free.critical.error
    sure, unsure = (ea.spreading_exponents(runs, critical=ea.Estimate(1, e)) for e in (0, 0.005))
    assert sure.eta.distance(0) < 4 and sure.eta.error < unsure.eta.error / 1.5
    with pytest.raises(ValueError, match="both sides"):
        ea.spreading_exponents(runs, critical=1.2)


def test_an_outbreak_that_uses_up_its_graph_is_remarked_on(recwarn):
    def spread(size):
        ep.spreading(SIR, ep.complete_graph(size), {"lam": 1}, times=[10, 40], runs=5000, seed=1)

    spread(10**7)
    assert not recwarn
    with pytest.warns(UserWarning, match="by t = 40 .* used up"):
        spread(30_000)


def test_a_graph_that_outbreaks_use_up_widens_the_errors_and_then_warns():
    def fit(size):
        values, times = {"lam": [0.99, 1.003, 1.015]}, np.geomspace(1, 50, 25)
        runs = ep.spreading(SIS, ep.complete_graph(size), values, times=times, runs=100_000, seed=1)
        return ea.spreading_exponents(runs), ea.spreading_exponents(runs.drop_vars("depletion"))

    with pytest.warns(UserWarning, match="used up"), pytest.warns(ea.FitWarning, match="too small"):
        aware, unaware = fit(10_000)
    assert aware.critical.distance(1) < 2 < unaware.critical.distance(1)
    aware, unaware = fit(3 * 10**6)
    assert aware.critical.error == pytest.approx(unaware.critical.error, rel=0.02)


def test_a_product_of_two_results_has_the_error_of_their_replicas():
    """delta and eta move in opposite ways with the threshold, so their sum is the sharper."""
    fit = ea.spreading_exponents(mixed(0.99, 1, 1.01))
    as_if_independent = np.hypot(fit.delta.error, fit.eta.error)
    assert (fit.delta + fit.eta).error < 0.8 * as_if_independent < (fit.delta - fit.eta).error
    assert (fit.delta * fit.eta / fit.delta).error == pytest.approx(fit.eta.error)


def test_outbreaks_among_walkers_are_spreading_too():
    times = np.unique(np.round(np.geomspace(24, 200, 9)))
    runs = ep.outbreaks(250, 3.68, 0.5, 0.5, 0.5, 0.5, runs=2000, seed=1, times=times, until=200)
    z = ea.spreading_exponents(runs, correction=ea.Estimate(0.5, 0.15)).z
    assert z.distance(1.131) < 4 and z.error < 0.04


def test_every_observable_can_be_drawn():
    fits = [ea.quasi_stationary_exponents(rings()), ea.moment_ratio_crossing(rings())]
    for fit in [*fits, ea.spreading_exponents(mixed(0.99, 1, 1.01))]:
        for name in fit.curves:
            assert len(fit.plot(observable=name).lines) >= 3
        with pytest.raises(ValueError, match="observable must be one of"):
            fit.plot(observable="other")
    pyplot.close("all")


def test_mistakes_are_named():
    runs = mixed(0.99, 1, 1.01)
    for call, message in [
        (lambda: ea.spreading_exponents(runs["infected"]), "spreading runs must be a Dataset"),
        (lambda: ea.spreading_exponents(runs.expand_dims(a=[1, 2])), "at most one parameter"),
        (lambda: ea.spreading_exponents(runs.isel(time=[0, 1])), "run for longer"),
        (lambda: ea.spreading_exponents(runs.isel(run=range(10))), "add runs"),
        (lambda: ea.quasi_stationary_exponents(rings()[8]), "dict"),
        (lambda: ea.moment_ratio_crossing({8: rings()[8]}), "at least 3"),
        (lambda: ea.moment_ratio_crossing(rings() | {40: rings()[8].sel(lam=3.3)}), "same param"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
