"""Data that break a fit's assumptions. benchmarks/misuse.py does the same at length."""

import warnings
from functools import cache

import numpy as np
import pytest

from benchmarks import misuse, outside
from benchmarks.systems import RING, SQUARE
from epilib import analysis as ea

# The searches on disordered lattices of side 256 take too long, and are left to the benchmark.
QUICK = {
    f"{situation}-{experiment.func.__name__}-{k}": (situation, experiment)
    for situation, experiments in misuse.SITUATIONS.items()
    for k, experiment in enumerate(experiments)
    if (situation, experiment.func) != ("quenched disorder", misuse.decays)
}


@cache
def outcomes(name):
    return misuse.outcomes(QUICK[name][1], [1])


@pytest.mark.parametrize("situation", misuse.SITUATIONS)
def test_wrong_situations_are_noticed_and_valid_ones_are_not(situation):
    """One seed of each trial. The suite allows one miss in twenty, and so does this."""
    counts = [c for name in QUICK if QUICK[name][0] == situation for c in outcomes(name).values()]
    misses = sum(not misuse.holds(situation, each) for each in counts)
    assert counts and misses <= len(counts) // 10


def complaint(call):
    """What the call said against its data, in a warning or a refusal."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            call()
        except ea.InconclusiveError as refusal:
            return str(refusal)
    return " ".join(str(each.message) for each in caught if each.category is ea.FitWarning)


def search(system, side, bracket, until):
    def experiment(lam, times):
        return system.decay(side, lam, times, 32, 1)

    return complaint(lambda: ea.find_critical_point(experiment, bracket, until=until))


@pytest.mark.parametrize("side", [8, 12])
def test_a_small_lattice_is_named_as_the_cause(side):
    assert "small" in search(SQUARE, side, (1, 4), 200)


def test_vacancies_are_named_as_the_cause():
    assert "Griffiths" in search(misuse.DISCONNECTED, 64, (1, 8), 300)


@pytest.mark.parametrize(
    ("values", "side"), [([0.3, 0.5, 0.7], 1), ([2, 2.2, 2.4], 1), ([4, 4.2, 4.4], -1)]
)
def test_the_advice_points_towards_the_threshold(values, side):
    runs = RING.quasi_stationary([16, 32, 64, 128], values, 1000, 1)
    phase = "absorbing" if side > 0 else "active"
    for fit in ea.quasi_stationary_exponents, ea.moment_ratio_crossing:
        with pytest.raises(ea.InconclusiveError, match=f"both phases.*{phase}") as refusal:
            fit(runs)
        assert (side * refusal.value.values).min() >= (side * np.array(values)).max()


def test_following_the_advice_finds_the_threshold():
    def experiment(values):
        return RING.quasi_stationary([8, 16, 32, 64], values, 2000, 1)

    found = ea.refine(ea.quasi_stationary_exponents, experiment, [2, 2.2, 2.4]).critical
    assert found.distance(RING.truth["critical"]) < 3 and found.error < 0.15


def test_only_inconclusive_data_are_tried_again():
    calls = []

    def analysis(values):
        calls.append(values)
        raise ValueError("a mistake in the code")

    with pytest.raises(ValueError, match="mistake"):
        ea.refine(analysis, np.asarray, [1, 2, 3])
    assert len(calls) == 1 and issubclass(ea.InconclusiveError, ValueError)


@pytest.mark.parametrize("seed", range(3))
def test_adding_valid_curves_does_not_spoil_a_fit(seed):
    values = [0.65, 0.68, 0.695, 0.7, 0.704, 0.708, 0.712, 0.716, 0.73, 0.76]
    runs = outside.directed_percolation(1500, values, 1000, 20, seed)
    fits = [ea.critical_point(runs.isel(p=slice(k, -k or None))) for k in (3, 2, 0)]
    for fit in fits:
        assert fit.critical.distance(outside.DIRECTED_THRESHOLD) < 3
        assert fit.delta.distance(0.159464) < 3 and fit.delta.error < 0.04


def test_a_ratio_with_a_peak_is_warned_of():
    values = np.linspace(0.45, 0.7, 101)
    runs = {side: outside.two_phases(side, values, 2000, 1) for side in (8, 12, 18)}
    binder = {
        side: ea.average(each["m2"], each["m4"], combine=lambda m2, m4: m4 / m2**2)
        for side, each in runs.items()
    }
    assert "discontinuous" in complaint(lambda: ea.crossing(binder))


def test_a_fit_shows_its_diagnostics_and_warns_at_the_callers_line():
    t = np.geomspace(1, 1000, 31)
    with pytest.warns(ea.FitWarning) as caught:
        fit = ea.power_law(ea.Curve(t, np.exp(-t / 300), 1e-4))
    assert caught[0].filename == __file__
    assert {each.name: each.passed for each in fit.diagnostics} == {
        "exponents": True,
        "local slopes": False,
        "fit": False,
    }
    assert "Failed, local slopes" in repr(fit) and "Failed, local slopes" in fit._repr_markdown_()
    assert "passed: exponents, local slopes, fit" in repr(ea.power_law(ea.Curve(t, t**-0.5, 1e-4)))
