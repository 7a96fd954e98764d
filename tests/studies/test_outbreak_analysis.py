"""The observables, scans and plain program of the chapters on walkers."""

import ast
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import epilib as ep
from epilib.analysis import Estimate
from epilib.publishing import PROFILES, cells
from epilib.publishing.sources import Book
from epilib.studies import outbreak_growth, outbreak_percolation, outbreak_rules, outbreak_scaling
from epilib.studies.outbreak_scaling import (
    UNIVERSAL_RATIO,
    observable,
    on_tori,
    percolation_ratio,
    scan,
    steepening,
)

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
    ratio = percolation_ratio(400, seed=3)
    assert ratio.distance(UNIVERSAL_RATIO) < 4 and ratio.error < 0.0004
    assert UNIVERSAL_RATIO.distance(Estimate(0.9655, 0.0002)) < 2  # from a separate program


def shared_call(study, profile):
    """The values that a chapter passes to `regimes` in its first attempt."""
    page = Book().pages[study.__name__.rpartition(".")[2]]
    code = "\n".join(cell.source for cell in cells.code_cells(page.notebook({})))
    values = {}
    for line in ast.parse(code).body:
        match line:
            case ast.Assign([ast.Name("found")], ast.Call(ast.Name("regimes"), arguments, [])):
                values |= study.SIZES[profile]
                return [values[argument.id] for argument in arguments]
            case ast.Assign([ast.Name(name)], ast.Constant() | ast.Dict() as value):
                with suppress(ValueError):  # not a literal
                    values[name] = ast.literal_eval(value)
    raise AssertionError(f"{page.name} does not call regimes")


@pytest.mark.parametrize("profile", PROFILES)
def test_both_chapters_ask_for_the_same_runs(profile):
    """Otherwise a build makes them twice, and the chapters quote different thresholds."""
    assert shared_call(outbreak_percolation, profile) == shared_call(outbreak_growth, profile)


def test_every_side_is_run_across_the_universal_ratio():
    rules = {"d_s": 0.6, "d_i": 0.6, "mu_c": 0.45, "mu_r": 0.4}
    for runs in on_tori(rules, {12: 1000, 20: 1000, 32: 1000}, seed=1).values():
        low, _, high = observable("U'", runs).y
        assert low < UNIVERSAL_RATIO.value < high


@pytest.mark.filterwarnings("ignore::epilib.analysis.FitWarning")
def test_slopes_at_equal_ratio_lose_most_of_a_drifting_threshold(monkeypatch):
    """Each size has the same curved scaling function, about a threshold of its own."""
    monkeypatch.setattr(outbreak_scaling, "_SAMPLES", {})  # the means are given as they are
    rng, tori = np.random.default_rng(1), {}
    for side in (32, 48, 80, 128, 200):
        densities = 3 * np.exp(0.8 * side**-0.75 * np.arange(-1, 2))
        u = np.log(densities / 3) * side**0.75 + 0.5 * (side / 32) ** -0.87
        r = 0.4 * np.exp(0.35 * u - 0.05 * u**2)
        ratio = special.expit(special.logit(UNIVERSAL_RATIO.value) + u + 0.1 * u**2)
        means = {"r": r, "r2": r**2, "r3": r**3 / ratio}
        means["winding"] = r * special.expit(1.5 + 1.6 * u + 0.2 * u**2)
        noisy = {name: mean * rng.normal(1, 1e-4, (100, 3)) for name, mean in means.items()}
        over = "run", "density"
        tori[side] = xr.Dataset({k: (over, x) for k, x in noisy.items()}, {"density": densities})
    fit = steepening(tori)  # at the common threshold, these slopes would give 0.71
    for name in ("steepness", "steepness of W"):
        assert fit.exponent(name).value == pytest.approx(0.75, abs=0.02)
