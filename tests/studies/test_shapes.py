"""Shapes that need no threshold, and the tricritical point that they locate."""

import numpy as np
import pytest
import xarray as xr

import epilib as ep
from epilib.analysis import Estimate, InconclusiveError
from epilib.studies import shapes, tuning


def scaling_decay(values, side, times, runs):
    """rho = t**-0.2 exp(-t / tau), with tau = (1 - value)**-1.25."""
    values = np.asarray(values)[:, None, None]
    mean = times**-0.2 * np.exp(np.sign(values - 1) * times * abs(values - 1) ** 1.25)
    noise = np.random.default_rng(side).normal(1, 0.01, (len(values), runs, len(times)))
    return xr.DataArray(mean * noise, dims=("lam", "run", "time"))


def test_a_decay_that_scales_has_one_shape_and_gives_its_exponent():
    found = shapes.decay_shapes(scaling_decay, (0.7, 1.1), dict.fromkeys((50, 200, 800), 64))
    # The late slope is 1 where T / (2 tau) = 0.8 ln 2, which adds 0.3 to the early slope.
    assert all(each.shape.distance(0.5) < 4 for each in found.values())
    assert shapes.density_exponent(found).widened(0.005).distance(0.4) < 4
    assert shapes.threshold(found).distance(1) < 2


def test_a_bracket_without_the_transition_is_refused():
    with pytest.raises(InconclusiveError, match="does not hold the transition"):
        shapes.decay_shapes(scaling_decay, (1.0, 1.1), {50: 32})


def test_a_value_at_which_few_runs_survive_is_left_out():
    """Some resamplings of its runs would hold no survivor, and have no shape."""

    def decay(values, side, times, runs):
        found = scaling_decay(values, side, times, runs)
        if runs == 64:  # not in the first search
            found[0, 2:] = 0
        return found

    (found,) = shapes.decay_shapes(decay, (0.7, 1.1), {50: 64}).values()
    assert found.shape.distance(0.5) < 4


def test_the_tuning_settles_where_the_number_is_steeper_than_expected():
    """Steps sized for the expected slope would jump from one side of the target to the other."""

    def samples(values, scale, count):
        tuned = 1 - 2.2 * 0.4 * (values - 5)
        return np.ones((count, 1, 1)) * np.stack([np.ones_like(values), tuned], axis=-1)

    method = tuning._Method(samples, lambda alive, tuned: (tuned, alive, alive), reach=0.4)
    found, _ = tuning._tune(method, centre=5.5, width=1, scale=10, count=32)
    assert found.value.value == pytest.approx(5)


def test_the_contact_process_on_tori_has_the_exponent_of_its_class():
    def decay(lam, side, times, runs):
        options = {"times": times, "runs": runs, "seed": side, "method": "multispin"}
        at = {"lam": lam, "gamma": 1}
        return ep.simulate(ep.models.sis, ep.lattice(side), at, initial={"I": 1.0}, **options)["I"]

    found = shapes.torus_shapes(decay, (1, 3), {8: 128, 12: 128, 24: 64})
    assert shapes.density_exponent(found).widened(0.02).distance(0.796) < 4
    assert shapes.threshold(found).distance(1.6488) < 4


def made_up(rng, critical, correction):
    def shape(x, scale):
        mean = -0.7 - 0.3 * (x - critical) * (scale / 48) ** 0.65 + correction * 12 / scale
        return Estimate(rng.normal(mean, 0.01), 0.01)

    return {
        x: {
            scale: shapes.Shape(shape(x, scale), Estimate(scale**-0.2, 1e-3), Estimate(2 - x, 1e-3))
            for scale in (12, 16, 24, 32, 48)
        }
        for x in (0.0, 1.0, 2.0)
    }


@pytest.mark.filterwarnings("ignore:the shapes fit poorly")
@pytest.mark.parametrize(("correction", "known"), [(0, None), (0.25, Estimate(-0.7, 0.02))])
def test_the_error_of_the_point_holds(correction, known):
    rng = np.random.default_rng(1)
    fits = [shapes.tricritical_point(made_up(rng, 0.9, correction), known) for _ in range(12)]
    assert np.sqrt(np.mean([fit.critical.distance(0.9) ** 2 for fit in fits])) < 1.5
    assert np.median([fit.critical.error for fit in fits]) < 0.5


def test_a_point_outside_the_values_is_refused():
    with pytest.raises(InconclusiveError, match="is not among"):
        shapes.tricritical_point(made_up(np.random.default_rng(1), 3, 0), Estimate(-0.7, 0.01))


def test_the_trend_is_the_weighted_slope_against_the_logarithm():
    scales, errors = np.array([12, 16, 24, 48]), np.array([0.01, 0.01, 0.02, 0.05])
    values = np.array([-0.5, -0.47, -0.48, -0.3])
    found = shapes.trend(
        {
            scale: shapes.Shape(Estimate(value, error), Estimate(1), Estimate(1))
            for scale, value, error in zip(scales, values, errors, strict=True)
        }
    )
    (slope, _), covariance = np.polyfit(np.log(scales), values, 1, w=1 / errors, cov="unscaled")
    assert found.value == pytest.approx(slope)
    assert found.error == pytest.approx(covariance[0, 0] ** 0.5, rel=0.1)


def test_between_follows_a_parabola_through_zero_and_beyond_its_points():
    found = shapes.between({x: Estimate(x**2 - 2) for x in (0, 1, 2)}, Estimate(3, 0.01))
    assert found.value == pytest.approx(7)
    assert found.error == pytest.approx(0.06, rel=0.1)
