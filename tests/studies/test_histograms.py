"""Sampled distributions against known laws."""

import numpy as np
import pytest
import xarray as xr
from epilib.studies.histograms import (
    bin_probabilities,
    count_edges,
    count_peaks,
    decile_probabilities,
    discrete_cdf,
    histogram,
)
from scipy import stats


def binomial(p, nodes=100):
    counts = np.arange(nodes + 1)
    return xr.DataArray(stats.binom(nodes, p).pmf(counts), {"I": counts / nodes})


@pytest.mark.parametrize(
    ("values", "count"), [([0, 3, 2, 1], 1), ([0, 3, 1, 2, 1], 2), ([0, 1, 2, 1e-20, 2e-20], 1)]
)
def test_peaks_count_the_edge_and_ignore_rounding(values, count):
    assert count_peaks(values) == count


@pytest.mark.parametrize(("p", "agrees"), [(0.3, True), (0.305, False)])
def test_deciles_tell_a_wrong_law(p, agrees):
    sample = np.random.default_rng(1).binomial(100, p, 10_000).astype(np.float32) / 100
    sampled, expected, errors = decile_probabilities(sample, binomial(0.3))
    assert (abs(sampled - expected) < 4.5 * errors).all() == agrees


def test_repeating_a_sample_within_a_run_does_not_shrink_the_errors():
    runs = np.random.default_rng(1).normal(size=(200, 50)).repeat(20, axis=1)
    edges = np.linspace(-4, 4, 17)
    measured, expected, errors = bin_probabilities(histogram(runs, edges), edges, stats.norm.cdf)
    assert expected.size == 10  # the rare bins beyond 2.5 are left out
    assert errors == pytest.approx(np.sqrt(expected * (1 - expected) / 10_000), rel=0.25)
    assert (abs(measured - expected) < 4 * errors).all()


def test_edges_fall_between_the_counts_and_hold_them_all():
    edges = count_edges(100)
    assert discrete_cdf(binomial(0.3))(edges) == pytest.approx(
        stats.binom(100, 0.3).cdf(100 * edges)
    )


def test_edges_must_rise():
    with pytest.raises(ValueError, match="rising"):
        histogram(np.ones((3, 3)), [1, 0])
