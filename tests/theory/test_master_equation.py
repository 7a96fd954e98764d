import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import epilib as ep
from epilib.models import mve, sir, sis

BISTABLE = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.5}
TRICRITICAL = {"gamma": 0.07, "eta": 0.1, "sigma": 0.107 / 0.17, "lam": 0.17 / 0.9}
SEIRS = ep.Model({"S + I -> E + I": "b", "E -> I": 0.7, "I -> R": 1, "R -> S": 0.3})
ALL = {"I": 1.0}


def sis_lifetime(n, lam, start):
    """The birth-death formula at gamma = 1, in exact fractions."""
    step, steps = Fraction(0), []
    for k in range(n, 0, -1):
        step = (1 + Fraction(lam) * k * (n - k) / n * step) / k
        steps.append(step)
    return float(sum(steps[::-1][:start]))


@pytest.mark.parametrize(
    ("n", "params", "time"),
    [(100, BISTABLE, 1099.4425), (100, TRICRITICAL, 476.3061), (400, TRICRITICAL, 1155.8075)],
)
def test_lifetimes_of_the_vaccine_model(n, params, time):
    result = ep.master_equation(mve, n, params).extinction_time(initial=ALL)
    assert type(result) is float
    assert result == pytest.approx(time, abs=1e-4)


def test_quasi_stationary_density_of_the_vaccine_model():
    law = ep.master_equation(mve, 100, BISTABLE).quasi_stationary()
    assert law.mean("I") == pytest.approx(0.2996998, abs=1e-7)
    assert law.marginal("I")[0] == 0
    assert law.survival() == pytest.approx(1)


@pytest.mark.parametrize("n", [1, 2, 30, 90, 120, 200, 1000])
@pytest.mark.parametrize("lam", [0, 0.5, 2, 3])
def test_lifetimes_keep_their_digits_however_long(n, lam):
    chain = ep.master_equation(sis, n, {"lam": lam, "gamma": 1})
    assert chain.extinction_time(ALL) == pytest.approx(sis_lifetime(n, lam, n), rel=1e-6)
    assert chain.extinction_time({"I": [0]}) == pytest.approx(sis_lifetime(n, lam, 1), rel=1e-6)


def test_a_long_lifetime_in_two_dimensions_is_the_inverse_of_the_escape_rate():
    chain = ep.master_equation(mve, 100, BISTABLE | {"lam": 1.0})
    law = chain.quasi_stationary()
    escape = 0.07 * float(law.marginal("I")[1])
    assert escape < 1e-30
    assert chain.extinction_time(ALL) * escape == pytest.approx(1, rel=1e-6)


def test_a_lifetime_beyond_floating_point_is_reported_but_its_law_is_found():
    chain = ep.master_equation(sis, 10_000, {"lam": 2, "gamma": 1})
    with pytest.raises(OverflowError, match="too long for floating point"):
        chain.extinction_time(ALL)
    assert chain.quasi_stationary().mean("I") == pytest.approx(0.5 - 1 / 10_000, abs=1e-6)


def test_rates_too_far_apart_are_reported():
    stiff = ep.Model({"S -> V": 1e15, "V -> S": 1e15, "S + I -> I + I": 1, "I -> S": 1})
    with pytest.raises(OverflowError, match="too far apart"):
        ep.master_equation(stiff, 30, {}).extinction_time(ALL)


def test_extinction_that_is_immediate_or_uncertain():
    assert ep.master_equation(sis, 5, {"lam": 1, "gamma": 1}).extinction_time({}) == 0
    assert ep.master_equation(sis, 5, {"lam": 0, "gamma": 0}).extinction_time(ALL) == math.inf
    chronic = ep.Model({"S + I -> I + I": 1, "I -> S": 1, "I -> C": 1}, infected=["I", "C"])
    assert ep.master_equation(chronic, 5, {}).extinction_time(ALL) == math.inf


def test_the_exposed_keep_the_disease_alive():
    alone = ep.master_equation(SEIRS, 1, {"b": 2})
    assert alone.extinction_time({"E": 1.0}) == pytest.approx(1 / 0.7 + 1)


@pytest.mark.parametrize(("contact", "rate"), [("fraction", 0.5), ("sender", 0.5), ("edge", 3.0)])
def test_nobody_meets_itself(contact, rate):
    model = ep.Model({"A + A -> B + A": 0.5}, contact=contact)
    chain = ep.master_equation(model, 6, {})
    three = np.flatnonzero(chain.counts[:, 0] == 3)[0]
    assert chain.generator[three, three] == pytest.approx(-rate)


@pytest.mark.parametrize("times", [[0, 0.3, 0.3, 2, 9], [0, 2, 9, 1e5]])
def test_evolution_is_the_matrix_exponential(times):
    chain = ep.master_equation(SEIRS, 4, {"b": 3})
    laws = chain.evolve({"I": 0.5}, times)
    exact = [laws.probability[0] @ linalg.expm(t * chain.generator.toarray()) for t in times]
    assert laws.mean("I")[0] == pytest.approx(0.5)
    np.testing.assert_allclose(laws.probability, exact, atol=1e-7)


def test_independent_nodes_are_binomial():
    laws = ep.master_equation(sis, 40, {"lam": 0, "gamma": 1}).evolve(ALL, [0.5, 2])
    left = np.exp(-laws.times)
    expected = stats.binom.pmf(np.arange(41), 40, left[:, None])
    np.testing.assert_allclose(laws.marginal("I"), expected, atol=1e-13)
    np.testing.assert_allclose(laws.variance("I"), left * (1 - left) / 40)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (SEIRS, {"b": 3}),
        (sir, {"lam": 2, "gamma": 1}),
        (ep.Model({"S + I -> E + I": 1, "E -> I": 1, "I -> R": 1}), {}),
        (ep.Model({"S -> V": 1, "V + I -> I + I": 3, "I -> V": 1}), {}),
    ],
)
def test_the_quasi_stationary_law_is_the_slowest_mode(model, params):
    chain = ep.master_equation(model, 6, params)
    law = chain.quasi_stationary()
    carriers = chain.counts[:, np.isin(model.states, model.carriers)].any(axis=1)
    living = chain.generator.toarray()[carriers][:, carriers]
    slowest = linalg.eigvals(living).real.max()
    assert chain.extinction_time(law) == pytest.approx(-1 / slowest)
    on_living = law.probability[carriers]
    np.testing.assert_allclose(on_living @ living, slowest * on_living, atol=1e-10)


def test_a_quasi_stationary_law_that_depends_on_the_start_is_refused():
    sird = ep.Model({"S + I -> I + I": 2, "I -> R": 1, "I -> D": 1})
    with pytest.raises(ValueError, match="depends on the initial state"):
        ep.master_equation(sird, 8, {}).quasi_stationary()


def test_herding_has_the_beta_binomial_law():
    herd = ep.Model({"A -> B": 0.2, "B -> A": 0.5, "A + B -> B + B": 30, "B + A -> A + A": 30})
    law = ep.master_equation(herd, 30, {}).stationary()
    np.testing.assert_allclose(law.marginal("B"), stats.betabinom.pmf(range(31), 30, 0.2, 0.5))


def test_two_deep_wells_get_their_true_weights():
    """Either consensus is all but permanent, and only the rare seeding decides between them."""
    n, seeding = 12, 1e-30
    voters = ep.Model(
        {"A -> B": seeding, "B -> A": 3 * seeding, "A + B -> B + B": 1, "B + A -> A + A": 1}
    )
    law = ep.master_equation(voters, n, {}).stationary()
    assert law.mean("B") == pytest.approx(0.25, rel=1e-6)


def test_the_final_size_of_an_outbreak():
    chain = ep.master_equation(sir, 3, {"lam": 3, "gamma": 1})
    sizes = chain.stationary({"I": [0]}).marginal("R")
    np.testing.assert_allclose(sizes, [0, 1 / 3, 1 / 6, 1 / 2])
    with pytest.raises(ValueError, match="give initial"):
        chain.stationary()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.lists(st.sampled_from([0, 0.3, 1, 2]), min_size=5, max_size=5))
def test_the_stationary_law_is_the_limit_of_the_evolution(n, rates):
    reactions = ["S + I -> I + I", "I -> R", "R -> S", "S -> R", "R + S -> S + S"]
    chain = ep.master_equation(ep.Model(dict(zip(reactions, rates, strict=True))), n, {})
    start = chain.evolve({"I": [0]}, [0]).probability[0]
    late = start @ linalg.expm(1e5 * chain.generator.toarray())
    np.testing.assert_allclose(chain.stationary({"I": [0]}).probability, late, atol=1e-8)


def test_mistakes_are_named():
    chain = ep.master_equation(mve, 5, BISTABLE)
    other = ep.master_equation(mve, 6, BISTABLE).quasi_stationary()
    for call, message in [
        (lambda: ep.master_equation(mve, 10**5, BISTABLE), "5,000,150,001 configurations"),
        (lambda: ep.master_equation(mve, 0, BISTABLE), "number of nodes"),
        (lambda: ep.master_equation(mve, 5, {"gamma": 1}), "missing parameter"),
        (lambda: ep.master_equation("sis", 5, {}), "must be an epilib.Model"),
        (lambda: chain.extinction_time({"X": 1.0}), "unknown state 'X'"),
        (lambda: chain.extinction_time(other), "of 5 nodes"),
        (lambda: chain.evolve(ALL, [2, 1]), "sorted"),
        (lambda: chain.evolve(ALL, [1e20]), "earlier times"),
        (lambda: other.mean("i"), "did you mean 'I'"),
        (ep.master_equation(ep.Model({"A -> B": 1}), 3, {}).quasi_stationary, "no infected"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_hosts_and_vectors_keep_their_numbers():
    bites = {"H + W -> I + W": 4, "I -> H": 1, "V + I -> W + I": 4, "W -> V": 1}
    chain, start = ep.master_equation(ep.Model(bites), 6, {}), {"I": [0], "V": [1, 2, 3, 4]}
    law, late = chain.quasi_stationary(start), chain.evolve(start, [30])
    assert law.mean("H") + law.mean("I") == pytest.approx(2 / 6)
    assert law.mean("I") == pytest.approx((late.mean("I") / late.survival()).item())
    with pytest.raises(ValueError, match="sizes matter: give initial"):
        chain.quasi_stationary()
    with pytest.raises(ValueError, match="no carrier"):
        chain.quasi_stationary({"V": 0.5})


def test_many_close_times():
    times = np.linspace(0, 10, 200_000)
    law = ep.master_equation(sis, 3, {"lam": 0, "gamma": 1}).evolve(ALL, times)
    exact = stats.binom.pmf(np.arange(4), 3, np.exp(-times)[:, None])
    assert np.allclose(law.marginal("I"), exact, rtol=1e-9, atol=1e-15)


def test_a_rate_that_would_overflow_is_refused():
    with pytest.raises(ValueError, match=r"'S \+ I -> I \+ I' has a rate of 1e\+308"):
        ep.master_equation(sis, 5, {"lam": 1e308, "gamma": 1})
