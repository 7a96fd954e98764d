"""Two rival states that copy themselves onto neighbours stand still where their rates are equal."""

import numpy as np
import pytest
import xarray as xr
from epilib.studies.calibration import calibrated

import epilib as ep
from epilib.analysis import Curve, FitWarning, find_standstill
from epilib.analysis.fronts import _root

RIVALS = ep.Model({"S + I -> 2I": "lam", "I + S -> 2S": 1}, ["I"])


def front(seed, model=RIVALS):
    def experiment(lam, times, runs):
        options = {"initial": {"I": range(512)}, "times": times, "runs": runs, "seed": seed}
        return ep.simulate(model, ep.lattice(32), {"lam": lam}, **options)["I"]

    return experiment


def test_the_standstill_of_rivals_has_an_honest_error():
    found = [find_standstill(front(seed), (0.5, 2), until=40).critical for seed in range(60)]
    pulls = np.array([(each.value - 1) / each.error for each in found])
    assert abs(pulls.mean()) < 4 / 60**0.5 and calibrated(found)
    assert np.median([each.error for each in found]) < 0.02


def test_a_bracket_in_which_noise_rules_is_not_narrowed_further():
    found = [find_standstill(front(seed), (0.98, 1.02), until=40).critical for seed in range(20)]
    pulls = np.array([(each.value - 1) / each.error for each in found])
    assert abs(pulls.mean()) < 4 / 20**0.5 and calibrated(found)


def test_a_jump_with_no_border_is_refused():
    def step(lam, times, runs):
        return xr.DataArray(np.ones((len(times), runs, 1)) * (lam > 1), dims=("time", "run", "lam"))

    with pytest.raises(ValueError, match="no border between"):
        find_standstill(step, (0.5, 2), until=40)


def test_a_bracket_without_a_transition_is_refused():
    with pytest.raises(ValueError, match="nothing changes"):
        find_standstill(front(1), (0.01, 0.1), until=400)
    with pytest.raises(ValueError, match="ends of the bracket"):
        find_standstill(front(1), (1, 1), until=40)
    with pytest.raises(TypeError, match="one DataArray"):
        find_standstill(lambda *_: np.zeros(3), (1, 2), until=40)


def test_a_continuous_transition_is_not_taken_for_coexistence():
    tried = []

    def experiment(lam, times, runs):
        tried.extend(lam)
        return front(1, ep.Model({"S + I -> 2I": "lam", "I -> S": 1}))(lam, times, runs)

    with pytest.warns(FitWarning, match="probably continuous.*find_critical_point"):
        find_standstill(experiment, (0.01, 2), until=30)
    assert min(tried) >= 0.01 and max(tried) <= 2


@pytest.mark.filterwarnings("error")
def test_a_parabola_that_misses_zero_leaves_the_point_undetermined():
    x = np.linspace(-1, 1, 5)
    for vertex in np.linspace(-0.5, 0.5, 11):
        found, _ = _root(Curve(x, 1 + (x - vertex) ** 2, 0.01), centre=0, width=1)
        assert found.value == pytest.approx(vertex, abs=1e-6) and found.error > 1e6
