import math
import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from scipy import stats

import epilib as ep

UNIT, HALF_LINE = (0, 1), (0, math.inf)
SIGMAS, FALSE_ALARM = 4, 1e-4


def ito(drift, variance, domain=None):
    return ep.diffusion(drift=drift, variance=variance, domain=domain, convention="ito")


def final(equation, params=None, **options):
    return ep.langevin(equation, params, seed=1, **options)["x"].values[:, -1]


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < SIGMAS * stats.sem(sample)


RELAXATION = ito("-k*x", "2")
HERDING = ito("a*(1 - x) - b*x", "2*x*(1 - x)", UNIT)
PENDULUM = ito(-sp.sin(sp.Symbol("x")), 2, (-sp.pi, sp.pi))


def test_relaxation_at_times_that_are_no_multiple_of_the_step():
    times = [0, 0.013, 0.013, 0.7]
    paths = ep.langevin(
        RELAXATION, {"k": 2}, initial=3, times=times, step=0.02, runs=20_000, seed=1
    )
    assert (paths["x"][:, 0] == 3).all() and (paths["x"][:, 1] == paths["x"][:, 2]).all()
    for k, t in list(enumerate(times))[2:]:
        law = stats.norm(3 * math.exp(-2 * t), math.sqrt(-math.expm1(-4 * t) / 2))
        assert stats.kstest(paths["x"][:, k], law.cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("convention", "log_drift"), [("stratonovich", 0), ("ito", -0.5)])
def test_geometric_brownian_motion_follows_its_convention(convention, log_drift):
    equation = ep.diffusion(drift=0, variance="x^2", domain=HALF_LINE, convention=convention)
    sample = np.log(final(equation, initial=1, times=[1], step=0.01, runs=20_000))
    assert stats.kstest(sample, stats.norm(log_drift).cdf).pvalue > FALSE_ALARM


def test_bias_falls_with_the_square_of_the_step():
    options = {"initial": 1e6, "times": [1], "runs": 4}
    bias = [
        final(RELAXATION, {"k": 1}, step=h, **options).mean() - 1e6 / math.e for h in (0.1, 0.05)
    ]
    assert bias[0] / bias[1] == pytest.approx(4, abs=0.4)


def test_second_moment_is_right_even_with_a_long_step():
    # Euler's scheme would give 1.1275^10, more than ten standard errors too little.
    sample = final(ito("x/2", "x^2/4", HALF_LINE), initial=1, times=[1], step=0.1, runs=200_000)
    assert_mean(sample**2, math.exp(1.25))


@pytest.mark.parametrize(("a", "b"), [(0.2, 0.5), (1, 3), (4, 0.7)])
def test_square_root_ends_give_the_beta_law(a, b):
    options = {"initial": 0, "times": [12 / (a + b)], "step": 0.01, "runs": 10_000}
    sample = final(HERDING, {"a": a, "b": b}, **options)
    assert sample.min() >= 0 and sample.max() <= 1
    assert stats.kstest(sample, stats.beta(a, b).cdf).pvalue > FALSE_ALARM


def test_absorption_has_fellers_probability():
    sample = final(ito("x/2", "x", HALF_LINE), initial=0.5, times=[2], step=0.01, runs=50_000)
    assert_mean(sample == 0, math.exp(-0.5 / -math.expm1(-1)))
    assert_mean(sample, 0.5 * math.e)


def test_neutral_fixation_has_the_initial_frequency():
    sample = final(HERDING, {"a": 0, "b": 0}, initial=0.3, times=[50], step=0.01, runs=20_000)
    assert set(sample) == {0, 1}
    assert_mean(sample, 0.3)


def test_walls_reflect_under_a_drift_that_is_no_polynomial():
    sample = final(PENDULUM, initial=3, times=[12], step=0.02, runs=5000)
    assert stats.kstest(sample, stats.vonmises_line(1).cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    "noise",
    [
        {"size": 10},
        {"noise": {"lam": 3}, "convention": "ito"},
        {"noise": {"lam": 3}, "convention": "stratonovich"},
        {"noise": {"gamma": 1}, "size": 30, "convention": "stratonovich"},
    ],
    ids=str,
)
def test_models_reach_their_stationary_density(noise):
    model = ep.Model({"S + I -> 2I": "lam", "S -> I": "eps", "I -> S": "gamma"})
    equation, p = ep.diffusion(model, **noise), {"lam": 1, "eps": 0.4, "gamma": 0.8}
    sample = final(equation, p, initial=1, times=[8], step=0.005, runs=4000)
    assert stats.kstest(sample, equation.stationary(p).cdf).pvalue > FALSE_ALARM


def test_a_stiff_equation_shortens_its_step():
    sample = final(RELAXATION, {"k": 500}, initial=1, times=[0.1], step=0.1, runs=2000)
    assert_mean(sample**2, 1 / 500)


class Elsewhere(Executor):
    """Passes work through a pickle, as another process would."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function))(*arguments))
        return future


def test_a_run_depends_only_on_its_seed_number_and_parameters():
    options = {"initial": 0, "times": [1, 2000], "step": 0.01, "seed": 5}
    sweep = ep.langevin(RELAXATION, {"k": [1, 2]}, runs=12, **options)["x"]
    single = ep.langevin(RELAXATION, {"k": 2}, runs=7, executor=Elsewhere(), **options)["x"]
    assert sweep.dims == ("k", "run", "time") and len(np.unique(sweep)) == sweep.size
    np.testing.assert_array_equal(sweep.sel(k=2)[:7], single)


@pytest.mark.parametrize(
    ("equation", "params"),
    [(HERDING, {"b": [1, 2], "a": 1}), (PENDULUM, None)],
    ids=["sweep", "sin"],
)
def test_a_saved_result_can_be_repeated(tmp_path, equation, params):
    first = ep.langevin(equation, params, initial=[0.1, 0.9], times=[1], step=0.1, runs=2)
    first.to_netcdf(tmp_path / "paths.nc")
    again = ep.repeat(xr.load_dataset(tmp_path / "paths.nc"))
    xr.testing.assert_identical(first, again)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equation": ep.models.sis}, "must come from ep.diffusion"),
        ({"params": {"a": 1}}, "missing parameter 'b'"),
        ({"params": {"a": [], "b": 1}}, "parameter 'a'"),
        ({"initial": 1.5}, "outside the domain"),
        ({"initial": [0.1, 0.2]}, "one for each"),
        ({"initial": {"I": 0.1}}, "initial must be a real number"),
        ({"step": 0}, "step must be positive"),
        ({"step": 1e-30}, "able to reach"),
        ({"times": [2, 1]}, "sorted"),
        ({"runs": 10**12}, "memory"),
        ({"equation": ito("x^3", 1), "params": {}, "initial": 5}, "blown up"),
        ({"equation": ito(0, "x"), "params": {}, "initial": -1}, "variance is negative"),
        ({"equation": ito("1/x^2", 1), "params": {}, "initial": 0}, "drift undefined"),
        ({"equation": ito(sp.besselj(0, sp.Symbol("x")), 1), "params": {}}, "cannot be compiled"),
    ],
)
def test_mistakes_are_named(change, message):
    call = {"equation": HERDING, "params": {"a": 1, "b": 1}, "initial": 0.5, "times": [1]}
    with pytest.raises((ValueError, TypeError), match=message):
        ep.langevin(**call | {"step": 0.01} | change)
