"""Finite-size scaling and its scan, on made-up data and on site percolation."""

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit

import epilib as ep
from epilib.analysis import Estimate, finite_size_scaling, scan_transition

SIZES = (8, 16, 32, 64, 128)
OBSERVABLES = {"P": "wraps", "mass": "mass", "psi": lambda mass, square: square / mass**2}
EXPONENTS = {"P": -0.2, "mass": 1.6, "psi": 0.2}


def share(wraps, large):
    return wraps / large


def made_up(rng, size, values, runs):
    """With p_c = 2 and nu = 1: runs take off with probability L^-0.2, and grow to about L^1.8."""
    x, shape = 1 + size * np.log(values / 2)[:, None], (len(values), runs)
    large = rng.random(shape) < size**-0.2
    wraps = large & (rng.random(shape) < expit(x))
    mass = large * size**1.8 * (1 + expit(-x) * rng.uniform(-1, 1, shape))
    variables = {"large": large, "wraps": wraps, "mass": mass, "square": mass**2}
    return xr.Dataset({name: (("p", "run"), v) for name, v in variables.items()}, {"p": values})


def made_up_scan(rng, runs=4000):
    return {L: made_up(rng, L, 2 * np.exp(np.linspace(-1.3, 1.1, 5) / L), runs) for L in SIZES}


@pytest.fixture(scope="module")
def scan():
    return made_up_scan(np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(scan):
    return finite_size_scaling(scan, share, OBSERVABLES)


@pytest.mark.parametrize("known", [{}, {"universal": expit(1)}, {"critical": 2}])
def test_it_recovers_known_exponents_within_honest_errors(known):
    rng, pulls = np.random.default_rng(1), []
    for _ in range(12):
        fit = finite_size_scaling(made_up_scan(rng), share, OBSERVABLES, **known)
        assert max(fit.critical.error, fit.exponent("P").error) < 0.05
        pulls += [fit.critical.distance(2)] * ("critical" not in known)
        pulls += [fit.one_over_nu.distance(1)]
        pulls += [fit.exponent(name).distance(value) for name, value in EXPONENTS.items()]
    assert np.max(pulls) < 4
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_what_is_known_sharpens_the_threshold_and_passes_on_its_error(scan, fit):
    assert finite_size_scaling(scan, share, universal=expit(1)).critical.error < fit.critical.error
    sure, unsure = (
        finite_size_scaling(scan, share, OBSERVABLES, critical=Estimate(2, error)).exponent("P")
        for error in (0, 0.01)
    )
    assert unsure.error > 2 * sure.error


def test_it_finds_the_threshold_and_exponents_of_site_percolation():
    rng = np.random.default_rng(2)

    def run(side, p):
        found = ep.clusters(rng.random((side, side)) < p)
        return found["wraps"].values.any(), found["size"].values.max(initial=0)

    def experiment(side, values, runs):
        wraps, largest = np.array([[run(side, p) for p in values] for _ in range(runs)]).T
        dims = "p", "run"
        return xr.Dataset({"wraps": (dims, wraps), "largest": (dims, largest)}, {"p": values})

    runs = scan_transition(experiment, (0.3, 0.9), "wraps", runs=dict.fromkeys(SIZES[:4], 500))
    fit = finite_size_scaling(runs, "wraps", ["largest"])
    for found, exact, cap in [
        (fit.critical, 0.592746, 0.01),
        (fit.one_over_nu, 3 / 4, 0.4),
        (fit.exponent("largest"), 91 / 48, 0.15),
    ]:
        assert found.distance(exact) < 3 and found.error < cap


def test_order_and_direction_do_not_matter(scan, fit):
    turned = {L: scan[L].isel(p=slice(None, None, -1)).transpose() for L in SIZES[::-1]}
    again = finite_size_scaling(turned, share).critical
    assert vars(again) == pytest.approx(vars(fit.critical))
    falling = finite_size_scaling(scan, lambda wraps, large: 1 - wraps / large)
    assert falling.critical.value == pytest.approx(fit.critical.value)


def test_a_common_exponent_allows_for_shared_runs_and_for_disagreement(scan, fit):
    twice, once = fit.exponent("P", "P"), fit.exponent("P")
    assert (twice.value, twice.error) == pytest.approx((once.value, once.error))
    assert fit.exponent("P", "psi").error > 0.15
    with pytest.raises(ValueError, match="unknown observable 'mas': did you mean 'mass'"):
        fit.exponent("mas")


def test_the_ratios_have_binomial_errors(scan):
    curve = finite_size_scaling(scan, lambda wraps, large: wraps / large).ratios[32]
    trials = scan[32]["large"].sum("run").values
    # An error from 100 blocks and 200 replicas is itself known to 9%.
    assert curve.error == pytest.approx(np.sqrt(curve.y * (1 - curve.y) / trials), rel=0.3)


def test_it_draws_on_the_given_axes_and_leaves_the_settings_alone(fit):
    settings, (left, right) = dict(matplotlib.rcParams), Figure().subplots(1, 2)
    assert fit.plot(left) is left and len(left.containers) == len(SIZES)
    assert fit.plot(right, observable="mass") is right and left.get_xlabel() == "p"
    drawn, measured = right.lines[-1].get_ydata(), fit.curves["mass"]
    assert (abs(drawn - measured.y) < 3 * measured.error).all()
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(
    "change, options, message",
    [
        (lambda d: d["wraps"], {}, "must be a Dataset"),
        (lambda d: d.drop_vars("large"), {}, r"no variable 'large': \(choose"),
        (lambda d: d.drop_vars("p"), {}, "as a coordinate"),
        (lambda d: d.isel(p=0), {}, "over 'run' and the parameter"),
        (lambda d: d.isel(p=[0, 1]), {}, "three values"),
        (lambda d: d.assign_coords(p=d.p - 2), {}, "all positive"),
        (lambda d: d.isel(run=slice(50)), {}, "100 runs"),
        (lambda d: d.where(d.run > 0), {}, "must be finite"),
        (None, {"ratio": "mass"}, "between 0 and 1"),
        (None, {"ratio": 0.5}, "name of a variable"),
        (None, {"ratio": lambda wraps: wraps.mean()}, "element by element"),
        (None, {"ratio": lambda wraps: 0 * wraps}, "steep part"),
        (None, {"universal": 1}, "between 0 and 1"),
        (None, {"critical": 2.5}, "far outside"),
        (None, {"observables": {"m": lambda mass: -mass}}, "above zero"),
        (None, {"observables": {"steepness": "mass"}}, "another name"),
    ],
)
def test_it_says_what_is_wrong_with_its_input(scan, change, options, message):
    runs = {size: change(each) if change else each for size, each in scan.items()}
    with pytest.raises((TypeError, ValueError), match=message):
        finite_size_scaling(runs, **{"ratio": share, **options})


def test_it_needs_four_sizes(scan):
    with pytest.raises(ValueError, match="4 positive sizes"):
        finite_size_scaling({size: scan[size] for size in SIZES[:3]}, share)


def exact_rise(size, values, runs):
    ratio = expit(1 + size * np.log(values / 2e-7))
    return xr.Dataset({"w": (("p", "run"), np.outer(ratio, np.ones(runs)))}, {"p": values})


def test_the_scan_follows_the_rise_at_any_scale_of_the_parameter():
    found = scan_transition(exact_rise, (1e-7, 8e-7), "w", runs=dict.fromkeys(SIZES, 100))
    for runs in found.values():
        assert runs["w"].values[:, 0] == pytest.approx(expit([-0.3, 1, 2.3]), abs=1e-2)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"bracket": (1e-8, 1e-7)}, "does not rise through"),
        ({"ratio": lambda w: 1 - w}, "1 - ratio"),
        ({"bracket": (0, 1)}, "0 < low < high"),
        ({"runs": {8: 100, 10: 100}}, "about twice"),
        ({"runs": {8: 5}}, "runs"),
        ({"runs": 100}, "must be a dict"),
        ({"experiment": None}, "must be a function"),
        ({"experiment": lambda L, p, runs: exact_rise(L, p[:3], runs)}, "each of 12 values"),
    ],
)
def test_the_scan_says_what_is_wrong(options, message):
    good = {"experiment": exact_rise, "bracket": (1e-7, 8e-7), "ratio": "w", "runs": {8: 100}}
    with pytest.raises((TypeError, ValueError), match=message):
        scan_transition(**good | options)
