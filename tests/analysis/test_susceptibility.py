"""The susceptibility and its peak, against the master equation and curves with known faults."""

import numpy as np
import pytest

import epilib as ep
from benchmarks.networks import SIS_MIXED, exact_peak, peak_pulls
from epilib import analysis as ea

X = np.linspace(1, 3, 21)


def bump(centre, width=0.25):
    return 1 / (1 + ((X - centre) / width) ** 2)


def noisy(y, noise=0.01):
    return ea.Curve(X, y * np.random.default_rng(1).normal(1, noise, len(X)), noise * y)


def steady(values):
    graph = ep.complete_graph(30)
    return ep.quasi_stationary(SIS_MIXED, graph, {"lam": values}, time=4000, runs=16, seed=1)


def test_the_curve_is_that_of_the_master_equation():
    runs = steady([0.5, 1.3, 2.5])
    curve = ea.susceptibility(runs)
    for k, lam in enumerate(curve.x):
        law = ep.master_equation(SIS_MIXED, 30, {"lam": lam}).quasi_stationary()
        assert curve[k].distance(30 * law.variance("I") / law.mean("I")) < 4
    assert (curve.error < 0.02 * curve.y).all()
    with pytest.raises(ValueError, match="give size="):
        ea.susceptibility(runs.drop_attrs())
    assert ea.susceptibility(runs.drop_attrs(), size=60).y == pytest.approx(2 * curve.y)
    with pytest.raises(ValueError, match="5 values or more"):
        ea.susceptibility_peak(runs)


def test_the_error_bar_of_the_peak_holds_over_seeds():
    """Among 40 seeds the mean pull scatters by 0.16, and its spread by 0.11."""
    pulls = peak_pulls(30, np.linspace(0.8, 2.2, 9), 800, 8, range(40))
    assert len(pulls) >= 38
    assert (abs(pulls.mean(axis=0)) < 0.6).all()
    assert (abs(pulls.std(axis=0) - 1) < 0.45).all()


@pytest.mark.parametrize("values", [np.linspace(0.6, 1, 5), np.linspace(1.8, 2.6, 5)])
def test_refine_finds_a_peak_beyond_the_edge(values):
    with pytest.raises(ea.InconclusiveError, match="sweep's edge"):
        ea.susceptibility_peak(steady(values))
    peak = ea.refine(ea.susceptibility_peak, steady, values)
    assert peak.position.distance(exact_peak(30)[0]) < 4 and peak.position.error < 0.05


def test_two_peaks_are_noticed_and_either_can_be_chosen():
    curve = noisy(0.7 * bump(1.4) + bump(2.5))
    with pytest.warns(ea.FitWarning, match="second peak"):
        assert ea.susceptibility_peak(curve).position.value == pytest.approx(2.5, abs=0.03)
    lower = ea.susceptibility_peak(curve.between(1, 1.9))
    assert lower.position.value == pytest.approx(1.4, abs=0.03)


def test_noise_and_a_coarse_sweep_are_refused():
    with pytest.raises(ea.InconclusiveError, match="too noisy"):
        ea.susceptibility_peak(noisy(bump(2, width=3), noise=0.2))
    with pytest.raises(ea.InconclusiveError, match="too coarse") as refusal:
        ea.susceptibility_peak(noisy(bump(2, width=0.03)))
    assert refusal.value.values[[0, -1]] == pytest.approx([1.9, 2.1])


def test_the_picture_shows_the_fit():
    peak = ea.susceptibility_peak(noisy(5 * bump(2)))
    assert peak.plot().lines[-1].get_ydata().max() == pytest.approx(5, rel=0.03)


def test_several_sizes_at_once_are_refused():
    with pytest.raises(TypeError, match="one graph"):
        ea.susceptibility_peak({30: noisy(bump(2)), 60: noisy(bump(2))})
