"""The observables, scans and plain program of the chapters on walkers."""

import numpy as np
import pytest
from scipy import stats

import epilib as ep
from epilib.analysis import Estimate
from epilib.studies import outbreak_rules
from epilib.studies.outbreak_scaling import observable, percolation_ratio, scan

RULES = {"d_s": 0.5, "d_i": 0.5, "mu_c": 0.5, "mu_r": 0.5}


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
    found = scan(rules, {6: 500, 12: 500, 24: 500}, seed=1)
    share, before = (observable("W", found[side]) for side in (24, 12))
    assert abs(share.y[1] - np.interp(share.x[1], before.x, before.y)) < 0.15  # near a crossing
    share = share.y
    assert 0 < share[0] < share[1] < share[2] < 1


def test_scan_says_when_its_bracket_misses():
    with pytest.raises(ValueError, match="does not rise through"):
        scan(RULES | {"d_i": 0.0}, {8: 100}, seed=1)


def test_the_plain_program_reads_the_rules_as_the_library_does():
    rng, reading = np.random.default_rng(3), outbreak_rules.READINGS[outbreak_rules.OURS]
    plain = [outbreak_rules.plain_outbreak(rng, 5, 50, RULES, reading)[0] for _ in range(1000)]
    ours = ep.outbreaks(5, 2.0, **RULES, runs=10_000, seed=3)["removed"].values
    assert stats.ttest_ind(plain, ours).pvalue > 1e-4


def test_the_universal_ratio_of_percolation():
    ratio = percolation_ratio(100, seed=1)
    assert ratio.distance(Estimate(0.9655, 0.0002)) < 4 and ratio.error < 0.001
