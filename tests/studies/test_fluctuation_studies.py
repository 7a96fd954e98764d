"""What the chapters on fluctuations say of peaks is found by code that can also deny it."""

import numpy as np
import pytest
import xarray as xr

import epilib as ep
from epilib.studies import finite_populations, noise_induced


def law(*heights):
    """A discrete law, which like a quasi-stationary one has no weight at zero."""
    return xr.DataArray([0, *heights], [("I", np.arange(len(heights) + 1) / len(heights))])


@pytest.mark.parametrize(
    ("heights", "expected"),
    [
        ((3, 1, 6, 2), (3, 0.5, 6)),
        ((2e-30, 1e-30, 6, 2), (2e-30, 0.5, 6)),
        ((4, 3, 2, 1), (4, np.nan, np.nan)),
        ((1, 2, 6, 2), (np.nan, np.nan, 6)),
    ],
)
def test_peaks_are_found_however_low_and_only_where_they_are(heights, expected):
    np.testing.assert_equal(tuple(finite_populations.peaks_of(law(*heights))), expected)


@pytest.mark.parametrize("spoiled", [None, 0, 1, 2, 3])
def test_each_part_of_the_claim_on_peaks_can_fail_by_one_method(spoiled):
    laws = [law(4, 3, 2, 1), law(3, 1, 6, 2), law(2e-4, 1e-4, 6, 2), law(1, 2, 6, 2)]
    scan = [(each, each) for each in laws]
    if spoiled is not None:
        scan[spoiled] = laws[spoiled], laws[2 if spoiled == 1 else 1]
    holds, _ = finite_populations.judge_peaks([-0.1, 0.01, 0.25, 0.8], [1, 2, 3, 4], scan)
    assert holds == (spoiled is None)


@pytest.mark.parametrize(
    ("heights", "end", "window", "words"),
    [
        ((9e-4, 1e-4, 6, 2), 0.648, (0.5, 0.7), "0.015% of the height"),
        ((9e-4, 1e-4, 6, 2), 0.648, (0.5, 0.7), "At λ = 0.65"),
        ((3, 1, 6, 2), np.nan, (0.5, 0.7), "50% of the height"),
        ((4, 3, 2, 1), np.nan, (0.5, 0.7), "a single peak"),
        ((1, 2, 6, 2), np.nan, (0.14, 0.14), "no fold"),
    ],
)
def test_the_prose_on_peaks_says_what_there_is_for_any_parameters(heights, end, window, words):
    peaks = finite_populations.peaks_of(law(*heights))
    text = finite_populations.describe_edge_peak(peaks, end, window)
    assert words in text
    assert "nan" not in text
    assert ("no fold" in finite_populations.describe_window(*window)) == (words == "no fold")


def test_the_sliders_path_enters_the_two_peak_region_at_its_tip():
    model = ep.Model({"S + I -> I + I": "lam", "S -> I": "alpha", "I -> S": "1 - alpha"})
    equation = ep.diffusion(model, noise={"lam": "s"}, variable="rho", convention="stratonovich")
    cusp = equation.cusp("alpha", "s", at={"lam": 0.5})
    just_past = cusp["s"] * 1.0001
    on_path = noise_induced.through_cusp(equation, 0.5, cusp, just_past)
    at_constant_alpha = on_path | {"alpha": cusp["alpha"]}
    assert len(noise_induced.peak_positions(equation.stationary(on_path))) == 2
    assert len(noise_induced.peak_positions(equation.stationary(at_constant_alpha))) == 1
