import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import epilib as ep

IMPORTS = ep.Model({"S + I -> 2I": "lam", "I -> S": "gamma", "S -> I": "e"})
THEORIES = {
    "mean field": ep.mean_field,
    "pairs": lambda model: ep.pair_approximation(model, 4),
    "uncorrelated": lambda model: ep.pair_approximation(model, 4, uncorrelated="I"),
}
every_theory = pytest.mark.parametrize("make", THEORIES.values(), ids=THEORIES)


@every_theory
def test_two_schedules_against_a_plain_solver_that_is_restarted(make):
    theory = make(ep.models.sir)
    p = {
        "lam": ep.schedule({-1: 3, 1: 0, 2.5: 4}),
        "gamma": ep.schedule({0: 0, 0.5: 1, 2: 0, 3: 2}),
    }
    times = [0, 0.5, 1, 1, 2, 2.5, 3, 4]
    course = theory.integrate(p, initial={"I": 0.1, "R": 0.1}, times=times).to_dataarray().values.T
    state = course[0]
    for k, rates in (1, (3, 0)), (2, (3, 1)), (4, (0, 1)), (5, (0, 0)), (6, (4, 0)), (7, (4, 2)):
        numerics = theory._variants.variant({})
        state = solve_ivp(
            lambda _, x, f=numerics.change, p=rates: f(x, p), times[k - 1 : k + 1], state,
            "DOP853", rtol=1e-12, atol=1e-14,
        ).y[:, -1]  # fmt: skip
        assert course[k] == approx(state, abs=1e-9)


@every_theory
def test_a_brief_pulse_is_not_missed(make):
    p = {"lam": 0, "gamma": ep.schedule({0: 0, 1000: 2**20, 1000 + 2**-20: 0, 1e9: 1})}
    course = make(ep.models.sis).integrate(p, initial={"I": 0.5}, times=[1000, 5000])
    assert course["I"].values == approx([0.5, 0.5 / np.e])


def test_a_disease_comes_back_on_time_from_below_floating_point():
    p = {"lam": ep.schedule({0: 0, 2000: 3}), "gamma": 1}
    course = ep.mean_field(ep.models.sis).integrate(p, initial={"I": 0.5}, times=[2000, 3000])
    assert course["I"].values == approx([0, 1 / (2 + 3 / 2)])


@every_theory
@pytest.mark.parametrize("start", [0, 0.5])
def test_imports_that_begin_late(make, start):
    theory, p = make(IMPORTS), {"lam": 0.1, "gamma": 1, "e": 1}
    late = theory.integrate(
        p | {"e": ep.schedule({0: 0, 2000: 1})}, initial={"I": start}, times=2001
    )
    assert late["I"].values == approx(theory.integrate(p, initial={}, times=1)["I"].values)


def test_bad_schedules_are_refused():
    theory, start = ep.pair_approximation(ep.models.sis, "z"), {"initial": {"I": 0.1}, "times": 5}
    p = {"lam": 2, "gamma": 1, "z": 4}
    with pytest.raises(ValueError, match="gamma = -1"):
        theory.integrate(p | {"gamma": ep.schedule({0: 1, 2: -1})}, **start)
    with pytest.raises(ValueError, match="degree 'z' cannot follow a schedule"):
        theory.integrate(p | {"z": ep.schedule({0: 4, 2: 3})}, **start)
    p = {"lam": ep.schedule({0: 1, 2: 3}), "gamma": 1}
    for call in (
        lambda: ep.mean_field(ep.models.sis).steady_states(p),
        lambda: ep.mean_field(ep.models.sis).reproduction_number(p),
        lambda: ep.master_equation(ep.models.sis, 5, p),
        lambda: ep.fokker_planck(ep.models.sis).linear_noise(10, p, **start),
    ):
        with pytest.raises(TypeError, match="is a schedule"):
            call()
