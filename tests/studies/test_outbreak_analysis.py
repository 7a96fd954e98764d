"""The analyses of the chapters on walkers, tried on made-up data with other exponents."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import epilib as ep
from epilib.analysis import Estimate
from epilib.studies import outbreak_growth, outbreak_rules, outbreak_scans
from epilib.studies.outbreak_scaling import finite_size_scaling, observable

RULES = {"d_s": 0.5, "d_i": 0.5, "mu_c": 0.5, "mu_r": 0.5}
TRUTH = {
    "threshold_from_w": 2.0,
    "threshold_from_u": 2.0,
    "beta_over_nu": 0.2,
    "gamma_over_nu": 1.6,
    "one_over_nu": 1.0,
    "z": 1.4,
}


def made_up_runs(rng, side, runs=4000):
    """Outbreaks that take off with probability L^-0.2, and then remove about L^1.8 walkers."""
    x = np.linspace(-0.3, 2.1, 5)[:, None]
    density = 2.0 * np.exp((x[:, 0] - 1.8) / side)
    large = rng.random((5, runs)) < side**-0.2
    wraps = large & (rng.random((5, runs)) < special.expit(x))
    size = large * side**1.8 * (1 + special.expit(-x) * rng.uniform(-1, 1, (5, runs)))
    time = side**1.4 * rng.uniform(0.5, 1.5, (5, runs))
    variables = {
        "removed": size * density[:, None],
        "wraps": wraps,
        "wraps_both": wraps,
        "duration": time,
        "wrap_time": np.where(wraps, time / 2, np.inf),
        "mean_size": size,
        "mean_square_size": size**2,
        "mean_finite_size": size * ~wraps,
    }
    return xr.Dataset(
        {name: (("density", "run"), values) for name, values in variables.items()},
        {"density": density, "walkers": ("density", density * side**2)},
    )


def test_scaling_recovers_other_exponents_within_honest_errors():
    rng, pulls = np.random.default_rng(1), []
    for _ in range(6):
        found = finite_size_scaling(
            {side: made_up_runs(rng, side) for side in (8, 16, 32, 64, 128)}
        )
        pulls.append([getattr(found, name).distance(value) for name, value in TRUTH.items()])
        assert max(found.beta_over_nu.error, found.gamma_over_nu.error) < 0.03
        assert found.threshold_from_w.error <= found.threshold.error < 0.03
        assert found.gamma_over_nu_from_chi.distance(1.6) < 4
        assert found.beta_over_nu_from_psi.distance(0.2) < 4
    assert np.max(pulls) < 3.5
    assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_observables_follow_their_definitions():
    runs = ep.outbreaks(12, [3.0, 4.0], **RULES, runs=50, seed=1)
    one = runs.isel(density=1)
    removed, wrapping = one["removed"].values.astype(float), one["wraps"].values.mean()
    m1, m2, m3 = (np.mean(removed**k) for k in (1, 2, 3))
    expected = {
        "P": wrapping,
        "chi": one["mean_finite_size"].mean(),
        "U": wrapping * one["mean_square_size"].mean() / one["mean_size"].mean() ** 2,
        "U'": m2**2 / (m1 * m3),
        "r": m1 / 576,
        "psi": m2 / m1**2,
    }
    for name, value in expected.items():
        assert observable(name, runs)[1].value == pytest.approx(float(value))
    assert observable("r", runs)[1].error == pytest.approx(stats.sem(removed / 576), rel=0.15)


def test_scan_finds_the_rise_for_other_rules():
    rules = {"d_s": 0.1, "d_i": 1.0, "mu_c": 0.9, "mu_r": 0.3}
    found = outbreak_scans.scan(rules, {6: 500, 12: 500, 24: 500}, seed=1)
    share = observable("W", found[24]).y
    assert share[0] < 0.6 and share[-1] > 0.8


def test_scan_says_when_its_bracket_misses():
    with pytest.raises(ValueError, match="do not begin to wrap"):
        outbreak_scans.scan(RULES | {"d_i": 0.0}, {8: 10}, seed=1)


def test_growth_exponent_carries_the_error_of_the_threshold():
    rng, time = np.random.default_rng(2), outbreak_growth.times(256)

    def runs(offset):
        mean = time**1.3 * np.exp(offset * time**0.5)
        return xr.DataArray(mean * rng.gamma(1e4, 1e-4, (200, len(time))), dims=("run", "time"))

    central = runs(0).assign_coords(time=time)
    flanks = xr.concat([runs(-0.1), runs(0.1)], "density").assign_coords(density=[1.9, 2.1])

    def exponent(central, error):
        threshold = Estimate(2, error)
        static = SimpleNamespace(threshold=threshold, one_over_nu=Estimate(1), z=Estimate(2))
        return outbreak_growth.growth_exponent(central, flanks, static, outbreak_growth.SETTLED)

    assert exponent(central, 0).distance(1.3) < 3
    shift = exponent(runs(0.01).assign_coords(time=time), 0).value - 1.3
    assert exponent(central, 0.01).error == pytest.approx(shift, rel=0.1)


def test_the_plain_program_reads_the_rules_as_the_library_does():
    rng, reading = np.random.default_rng(3), outbreak_rules.READINGS[outbreak_rules.OURS]
    plain = [outbreak_rules.plain_outbreak(rng, 5, 50, RULES, reading)[0] for _ in range(1000)]
    ours = ep.outbreaks(5, 2.0, **RULES, runs=10_000, seed=3)["removed"].values
    assert stats.ttest_ind(plain, ours).pvalue > 1e-4
