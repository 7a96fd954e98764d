"""Rates of any size, and formulas of any size, give an answer or a clear refusal."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx

import epilib as ep
from epilib.starts.fractions import limit_of


def sirs(waning, recovery=1):
    return ep.Model({"S + I -> 2I": "lam", "I -> R": recovery, "R -> S": waning})


def sis(recovery, **more):
    return ep.Model({"S + I -> 2I": "lam", "I -> S": recovery} | more)


def vaccine(unit):
    rates = {"S -> V": 0.1 * unit, "S + I -> 2I": "0.9*lam", "V + I -> 2I": "(1 - sigma)*lam"}
    return ep.Model(rates | {"I -> S": 0.07 * unit})


@pytest.mark.parametrize("waning", [1e-30, 1e-15, 1e-9, 1e9, 1e15])
def test_the_threshold_does_not_depend_on_the_rate_of_waning(waning):
    theory = ep.mean_field(sirs(waning, "gamma"))
    assert theory.threshold("lam") == sp.Symbol("gamma")
    assert theory.is_continuous("lam") is True
    assert theory.threshold("lam", at={"gamma": 1}) == approx(1)


@pytest.mark.parametrize(("waning", "recovery"), [(1e-9, 1), (1e9, 1), (1, 1e-9), (1, 1e9)])
def test_the_endemic_states_of_rates_far_apart(waning, recovery):
    theory = ep.mean_field(sirs(waning, recovery))
    for excess in 1e-4, 1:
        _, endemic = theory.steady_states({"lam": (1 + excess) * recovery})
        exact = excess / (1 + excess) * waning / (waning + recovery)
        assert endemic.density / exact == approx(1) and endemic.stable
    branch = theory.branch("lam")
    exact = (1 - recovery / branch["lam"].values) * waning / (waning + recovery)
    assert branch["density"].values / exact[-1] == approx(exact / exact[-1], abs=1e-6)
    assert branch["lam"].max() > 100 * recovery and branch["stable"].all()


def test_rates_too_far_apart_are_named():
    with pytest.raises(ValueError, match="'R -> S', 1e-15, and of 'I -> R', 1, are too far apart"):
        ep.mean_field(sirs(1e-15)).steady_states({"lam": 2})
    seir = ep.mean_field(ep.Model({"S + I -> E + I": "lam", "E -> I": 1e15, "I -> R": 1}))
    for at in None, {}:
        with pytest.raises(ValueError, match="'I -> R', 1, and of 'E -> I', 1e.15, are too far"):
            seir.threshold("lam", at=at)


@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1e20])
@pytest.mark.parametrize("degree", [None, 4])
def test_no_transition_depends_on_the_unit_of_time(unit, degree):
    def transitions(unit):
        theory = (ep.pair_approximation if degree else ep.mean_field)(vaccine(unit), degree)
        at, point = {"sigma": 0.9}, theory.tricritical_point("lam", "sigma", at={})
        rates = [theory.threshold("lam", at=at), theory.fold("lam", at=at), point["lam"]]
        if not degree:
            rates += [theory.threshold("lam").subs(at), theory.fold("lam").subs(at)]
        return [point["sigma"], *(float(rate) / unit for rate in rates)]

    assert transitions(unit) == approx(transitions(1))


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_nor_does_a_cusp(unit):
    model = sis(f"{unit} - alpha", **{"S -> I": "alpha"})
    noisy = ep.diffusion(model, noise={"lam": "s"}, convention="stratonovich")
    cusp = noisy.cusp("alpha", "s", at={"lam": 0})
    assert (cusp["alpha"] / unit, cusp["s"] / unit**0.5) == approx((0.5, 2))


def test_a_chain_settles_however_slow_its_way():
    """The only way to the last state needs two slow steps, before a fast one undoes the first."""
    jumps = np.array([[0, 1e-20, 0], [1, 0, 1e-20], [0, 0, 0]])
    assert limit_of(jumps)[0] == approx([0, 0, 1])


def test_a_tower_of_powers_is_refused_wherever_numbers_go_in():
    model, at = sis("b*a^a^a"), {"a": 9}
    tower = ep.diffusion(drift="-x*a^a^a", variance=1)
    for call in (
        lambda: model.subs(**at),
        lambda: ep.mean_field(model).polynomial(at),
        lambda: ep.mean_field(model).threshold("b", at=at | {"lam": 1}),
        lambda: tower.stationary(at),
        lambda: ep.langevin(tower, at, initial=0, times=[1], step=0.1),
        lambda: ep.diffusion(drift=-sp.factorial("a") * sp.Symbol("x"), variance=1).values(
            {"a": 1e9}
        ),
    ):
        with pytest.raises(ValueError, match="cannot be evaluated at a = .*too large"):
            call()


@pytest.mark.parametrize(
    ("rate", "at", "value"),
    [
        ("a^b", {"a": 0.123456789, "b": 0.987654321}, 0.123456789**0.987654321),
        ("(1 - a)^n", {"a": 1e-9, "n": 1e9}, np.exp(-1)),
        ("(12*a)^0.123456789", {"a": 1}, 12**0.123456789),
    ],
)
def test_a_power_with_too_many_digits_is_rounded(rate, at, value):
    model = sis(rate)
    assert model.subs(**at).rates({"lam": 1})[1] == approx(value)
    slow = ep.fokker_planck(model).normal_form("lam", at=at)
    assert float(slow.variance.subs("rho", 1)) == approx(2 * value)


@pytest.mark.parametrize("rate", ["(a+b+c+d+e+f+g+h)^100", "(a + b)^100", "((a + 1)^20 + 1)^20"])
def test_a_rate_too_large_to_multiply_out_has_numbers_but_no_formulas(rate):
    model = sis(rate)
    theory, equation = ep.mean_field(model), ep.fokker_planck(model)
    for call in (
        lambda: theory.threshold("lam"),
        lambda: theory.fold("lam"),
        lambda: theory.polynomial(),
        lambda: ep.pair_approximation(model, 4).threshold("lam"),
        lambda: equation.reduce(),
        lambda: equation.normal_form("lam"),
        lambda: ep.ising_mapping(f"x^3 - x + {rate}"),
        lambda: ep.diffusion(drift=f"p + q*x + r*x^2 - {rate}", variance=1).cusp_line(*"pqr"),
    ):
        with pytest.raises(ValueError, match="no closed form.*too large to multiply out"):
            call()
    at = dict.fromkeys(model.parameters, 0.125)
    assert theory.threshold("lam", at=at) / model.rates(at)[1] == approx(1)


def test_an_equation_that_sympy_cannot_solve_is_not_taken_to_have_no_root():
    with pytest.raises(ValueError, match="no closed form"):
        ep.mean_field(sis("a^a^a")).threshold("a")
