import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epilib.analysis import Estimate, average, bootstrap, interpolate, power_law
from epilib.analysis.curves import curve_of


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.58983, 0.00052, "0.5898(5)"),
        (0.509, 0.013, "0.509(13)"),
        (1.73, 0.12, "1.73(12)"),
        (12.34, 1.2, "12.3(1.2)"),
        (0.5, 0.0097, "0.500(10)"),
        (28412, 1500, "28400(1500)"),
        (-0.0001, 0.03, "0.00(3)"),
        (3.21e-7, 4e-9, "3.21(4)e-7"),
        (3.21e9, 4e7, "3.21(4)e9"),
        (0.75, 0, "0.75"),
        (0.75, math.inf, "0.75(undetermined)"),
    ],
)
def test_prints_the_error_in_the_last_digits(value, error, text):
    assert f"{Estimate(value, error)}" == text


@settings(derandomize=True, max_examples=60)
@given(st.floats(-1e12, 1e12), st.floats(1e-12, 1e12))
def test_printing_rounds_by_less_than_the_error(value, error):
    digits, rest = str(Estimate(value, error)).split("(")
    assert float(digits + rest.split(")")[1]) == pytest.approx(value, abs=error / 2, rel=1e-14)


def test_arithmetic_matches_sampling():
    def formula(a, b, c, d):
        return (np.float64(2) * a - 1) / b**1.5 + 3 / c - 2**d

    inputs = [Estimate(2, 0.02), Estimate(1.5, 0.01), Estimate(4, 0.05), Estimate(1, 0.01)]
    rng = np.random.default_rng(1)
    draws = formula(*(rng.normal(x.value, x.error, 100_000) for x in inputs))
    assert formula(*inputs).error == pytest.approx(draws.std(), rel=4 / math.sqrt(2 * draws.size))


def test_distance_counts_combined_errors():
    assert Estimate(1, 0.3).distance(Estimate(2, 0.4)) == pytest.approx(2)
    assert Estimate(1).distance(1) == 0
    assert Estimate(1).distance(2) == math.inf
    assert Estimate(1, 0.3).widened(0.4) == Estimate(1, 0.5)


@pytest.mark.parametrize("bad", [(math.nan, 1), (1, -1), (1, math.nan), ("1", 1), ([1, 2], 1)])
def test_refuses_what_is_not_a_number_with_an_error(bad):
    with pytest.raises((TypeError, ValueError), match="of an Estimate"):
        Estimate(*bad)


@settings(max_examples=40)
@given(st.floats(1, 9), st.floats(0.01, 1), st.floats(1, 9), st.floats(0.01, 1))
def test_an_estimate_is_correlated_with_itself_and_with_no_other(x, dx, y, dy):
    a, b = Estimate(x, dx), Estimate(y, dy)
    assert (a - a).error == 0 and (a + a).error == pytest.approx(2 * dx)
    assert (a * b / b).error == pytest.approx(dx) and (a**2 / a).error == pytest.approx(dx)
    assert (a - Estimate(x, dx)).error == pytest.approx(2**0.5 * dx)
    assert (a.widened(dy) - a).error == pytest.approx(dy)


def test_a_copy_keeps_its_correlations():
    a = Estimate(1, 0.3) + Estimate(2, 0.4)
    for twin in copy.copy(a), copy.deepcopy(a), pickle.loads(pickle.dumps(a)):
        assert twin == a and (twin - a).error == 0
    assert vars(a) == {"value": 3, "error": 0.5}


def test_results_of_the_same_runs_combine_as_the_runs_do():
    rng = np.random.default_rng(1)
    runs = rng.normal(5, 1, (200, 1)) + rng.normal(0, 0.1, (200, 2))
    expected = np.diff(runs).std(ddof=1) / 200**0.5
    curve, means = average(runs, x=[1, 2]), bootstrap(lambda table: table.mean(axis=0), runs)
    for first, second in (curve[0], curve[1]), means, (curve[0], means[1]):
        assert (second - first).error == pytest.approx(expected, rel=0.15)
    other = average(rng.normal(size=(200, 1)), x=[1])[0]
    assert (curve[0] + other).error == pytest.approx(math.hypot(curve[0].error, other.error))


def test_correlations_pass_through_curves_and_fits():
    x, factor = np.array([1.0, 2, 4, 8]), Estimate(1, 0.1)
    points = [factor * Estimate(value**0.5, 1e-4) for value in x]
    assert power_law(dict(zip(x, points, strict=True))).exponent.error < 1e-3
    at = Estimate(0.5, 0.01)
    family = {a: curve_of(x, [Estimate(y, 1e-9) for y in x**a]) for a in (0.0, 0.4, 1.0)}
    assert (power_law(interpolate(family, at)).exponent - at).error < 1e-6


def test_equal_but_independent_points_average_out():
    curve = curve_of(range(25), [Estimate(1, 0.1) for _ in range(25)])
    assert (sum(curve) / 25).error == pytest.approx(0.1 / 5, rel=0.15)
