import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import epilib as ep
from epilib.theory import algebra

lam, gamma, eta, sigma, w = sp.symbols("lam gamma eta sigma w")
PAPER = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
MVE = {
    "S -> V": "eta",
    "S + I -> I + I": "(1 - eta)*lam",
    "V + I -> I + I": "(1 - sigma)*lam",
    "I -> S": "gamma",
}
IMPORTS = {"S -> I": "(1 - eta)*eps", "V -> I": "(1 - sigma)*eps"}

mve = ep.mean_field(ep.models.mve)
sis = ep.mean_field(ep.models.sis)
waning = ep.mean_field(ep.Model(MVE | {"V -> S": "w"}))
imported = ep.mean_field(ep.Model(MVE | IMPORTS))


def same(first, second):
    return sp.cancel(first - second) == 0


def densities(theory, at):
    return [state.density for state in theory.steady_states(at)]


def test_equations_are_mass_action_in_plain_symbols():
    S, I, V = sp.symbols("S I V")  # noqa: E741
    assert same(mve.equations["V"], eta * S - (1 - sigma) * lam * V * I)
    assert sp.expand(sum(mve.equations.values())) == 0
    assert (
        r"\frac{dV}{dt} &= \eta\,S - \lambda \left(1 - \sigma\right)\,I V"
        in mve.equations._repr_latex_()
    )


def test_closed_forms_of_the_vaccine_model():
    assert mve.disease_free_state() == {"S": 0, "V": 1, "I": 0}
    assert mve.threshold("lam") == gamma / (1 - sigma)
    assert same(mve.threshold("sigma"), 1 - gamma / lam)
    point = mve.tricritical_point("lam", "sigma")
    assert same(point["lam"], (gamma + eta) / (1 - eta))
    assert same(point["sigma"], eta * (1 + gamma) / (gamma + eta))
    assert mve.fold("lam").subs({gamma: 0.07, eta: 0.1, sigma: 0.9}) == approx(0.4925404, abs=1e-7)
    condition = mve.is_continuous("lam").subs({gamma: 0.07, eta: 0.1})
    assert condition.subs(sigma, 0.62) and not condition.subs(sigma, 0.64)


@pytest.mark.parametrize("given_lam", [{}, {"lam": 0.65}, {"lam": 1e6}])
def test_numerical_answers_ignore_the_parameter_solved_for(given_lam):
    at = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9} | given_lam
    assert mve.threshold("lam", at=at) == approx(0.7, rel=1e-13)
    assert mve.fold("lam", at=at) == approx(0.4925404, abs=1e-7)
    assert mve.is_continuous("lam", at=at) is False
    point = mve.tricritical_point("lam", "sigma", at=at)
    assert point == approx({"lam": 0.17 / 0.9, "sigma": 0.107 / 0.17}, rel=1e-10)


def test_the_order_of_the_tricritical_parameters_does_not_matter():
    at = {"gamma": 0.07, "eta": 0.1}
    forwards = mve.tricritical_point("lam", "sigma", at=at)
    assert mve.tricritical_point("sigma", "lam", at=at) == approx(dict(forwards), rel=1e-9)


def test_a_fold_is_found_right_up_to_the_tricritical_point():
    assert mve.fold("lam", at=PAPER | {"sigma": 0.629}) is None
    at = PAPER | {"sigma": 0.63}
    exact = mve.fold("lam").subs({gamma: 0.07, eta: 0.1, sigma: 0.63})
    assert mve.fold("lam", at=at) == approx(float(exact), rel=1e-11)


def test_steady_states_in_the_bistable_window():
    states = mve.steady_states(PAPER)
    assert [state.density for state in states] == approx([0, 0.0190471, 0.6903546], abs=1e-7)
    assert [state.stable for state in states] == [True, False, True]
    assert sum(states[2].densities.values()) == approx(1)


def test_the_unstable_state_separates_the_two_fates():
    saddle = mve.steady_states(PAPER)[1].densities
    for nudge, fate in (-1e-4, 0), (1e-4, 0.6903546):
        initial = {"I": saddle["I"] + nudge, "V": saddle["V"] - nudge}
        assert mve.integrate(PAPER, initial=initial, times=1e5)["I"][0] == approx(fate, abs=1e-7)


def test_the_branch_runs_from_the_threshold_round_the_fold():
    branch = mve.branch("lam", at=PAPER)
    assert (branch["lam"][0], branch["density"][0]) == approx((0.7, 0))
    assert branch.folds == approx([branch["lam"].values.min()])
    turn = int(branch["lam"].argmin("point"))
    assert not branch["stable"][:turn].any() and branch["stable"][turn + 1 :].all()
    polynomial = sp.lambdify(
        [mve.density, lam], mve.polynomial({"gamma": 0.07, "eta": 0.1, "sigma": 0.9})
    )
    near = branch.where(branch["lam"] < 2, drop=True)
    assert polynomial(near["density"].values, near["lam"].values) == approx(0, abs=1e-8)


unit = st.floats(0.01, 0.99)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from([mve, waning, imported]), unit, unit, unit, unit, st.floats(1e-4, 0.01))
def test_the_search_finds_every_root_of_the_polynomial(theory, a, b, c, d, small):
    at = {"gamma": a / 5, "eta": b / 4, "sigma": 1 - c / 3, "lam": d, "w": small, "eps": small}
    at = {name: at[name] for name in theory.parameters}
    roots = np.roots(
        [float(c) for c in sp.Poly(theory.polynomial(at), theory.density).all_coeffs()]
    )
    roots = sorted(x.real for x in roots if x.imag == 0 and 0 <= x.real <= 1)
    assert densities(theory, at) == approx(roots, abs=1e-8)


def test_integration_is_logistic_and_starts_at_time_zero():
    times = np.array([1, 2, 2, 50])
    course = sis.integrate({"lam": 2, "gamma": 1}, initial={"I": 0.01}, times=times)
    assert course["I"].values == approx(0.5 / (1 + 49 * np.exp(-times)), rel=1e-8)
    assert sis.integrate({"lam": 2, "gamma": 1}, initial={"I": 0.3}, times=[0])["S"] == approx(0.7)


def test_an_epidemic_rebounds_from_a_deep_trough():
    theory = ep.mean_field(ep.Model({"S + I -> 2I": 3, "I -> R": 1, "R -> S": 0.002}))
    rho = theory.integrate({}, initial={"I": 0.01}, times=range(600))["I"]
    assert 0 < rho.min() < 1e-25 and rho[200:].max() > 0.01


def test_seirs_with_awkward_names():
    rates = {"S + I -> X + I": "lambda", "X -> I": "E", "I -> R": "N", "R -> S": "λ"}
    theory = ep.mean_field(ep.Model(rates))
    at = {"lambda": 3, "E": 0.5, "N": 1, "λ": 0.1}
    assert theory.threshold("lambda") == sp.Symbol("N")
    assert theory.threshold("lambda", at=at) == approx(1)
    assert theory.is_continuous("lambda") is True
    assert theory.fold("lambda") is None
    assert theory.tricritical_point("lambda", "E") is None
    assert theory.tricritical_point("lambda", "E", at=at) is None
    assert densities(theory, at) == approx([0, (2 / 3) / (1 + 1 / 0.5 + 1 / 0.1)])


def test_two_infectious_stages():
    rates = {"S + A -> 2A": "lam", "S + B -> A + B": "lam/2", "A -> B": "gamma", "B -> S": "w"}
    theory = ep.mean_field(ep.Model(rates))
    assert same(theory.threshold("lam"), 1 / (1 / gamma + 1 / (2 * w)))
    assert densities(theory, {"lam": 1, "gamma": 1, "w": 0.25}) == approx([0, 2 / 3])


def test_waning_vaccination_has_two_tricritical_points():
    expected = gamma * (eta + w) / (w * (1 - eta) + eta * (1 - sigma))
    assert same(waning.threshold("lam"), expected)
    at = {"gamma": 0.07, "eta": 0.1, "w": 0.005}
    with pytest.warns(UserWarning, match="lowest of 2"):
        formula = waning.tricritical_point("lam", "sigma")["sigma"]
    with pytest.warns(UserWarning, match="lowest of 2"):
        low = waning.tricritical_point("lam", "sigma", at=at)["sigma"]
    high = waning.tricritical_point("lam", "sigma", at=at, between=(0.9, 1))["sigma"]
    assert low == approx(float(formula.subs({gamma: 0.07, eta: 0.1, w: 0.005})))
    sides = [low - 1e-3, low + 1e-3, high - 1e-4, high + 1e-4]
    orders = [waning.is_continuous("lam", at=at | {"sigma": value}) for value in sides]
    assert orders == [True, False, False, True]


def test_sir_is_judged_in_the_population_that_the_disease_meets():
    backwards = ep.Model({"I -> R": "gamma", "S + I -> 2I": "lam"})
    for model in ep.models.sir, backwards:
        theory = ep.mean_field(model)
        assert theory.threshold("lam") == gamma
        assert theory.polynomial() == theory.density
        assert theory.tricritical_point("lam", "gamma") is None
    with pytest.raises(ValueError, match="no endemic state"):
        theory.is_continuous("lam", at={"gamma": 1})
    immune = ep.mean_field(ep.models.sir, population={"R": 0.75})
    assert immune.threshold("lam") == 4 * gamma
    final = immune.integrate({"lam": 8, "gamma": 1}, initial={"I": 1e-12}, times=500)["R"]
    assert 4 * (final - 0.75) == approx(brentq(lambda r: 1 - r - np.exp(-2 * r), 0.1, 1))


def test_competing_permanent_fates_share_the_population():
    rates = {"S -> V": "eta", "S -> U": "w", "U + I -> 2I": "lam", "I -> U": "gamma"}
    assert same(ep.mean_field(ep.Model(rates)).threshold("lam"), gamma * (eta + w) / w)


def test_hosts_and_vectors_need_their_sizes():
    model = ep.Model({"H + Z -> Y + Z": "lam", "Y -> H": 1, "M + Y -> Z + Y": "lam", "Z -> M": 4})
    with pytest.raises(ValueError, match="population="):
        ep.mean_field(model).threshold("lam")
    theory = ep.mean_field(model, population={"H": 0.2, "M": 0.8})
    assert theory.threshold("lam") == 5
    endemic = theory.steady_states({"lam": 10})[-1].densities
    assert endemic["H"] + endemic["Y"] == approx(0.2) and endemic["Y"] == approx(0.12 / 1.8 * 2)


def test_vaccination_by_imitation_is_numerical():
    rates = {"S + I -> 2I": "lam", "I -> S": 1, "S -> V": "w", "S + V -> 2V": 1, "V -> S": 1}
    theory = ep.mean_field(ep.Model(rates, infected=["I"]))
    with pytest.raises(ValueError, match="at="):
        theory.threshold("lam")
    assert theory.threshold("lam", at={"w": 0.5}) == approx(2)


def test_imported_infection_has_two_folds_and_no_threshold():
    at = PAPER | {"eps": 0.002, "lam": 0.5}
    with pytest.raises(ValueError, match="no disease-free state.*'V -> I'"):
        imported.threshold("lam", at=at)
    assert imported.tricritical_point("lam", "sigma") is None
    assert [state.stable for state in imported.steady_states(at)] == [True, False, True]
    for fold in imported.branch("lam", at=at).folds:
        counts = [len(densities(imported, at | {"lam": fold + nudge})) for nudge in (-1e-6, 1e-6)]
        assert sorted(counts) == [1, 3]
    assert imported.threshold("lam", at=at | {"eps": 0}) == approx(0.7)


def test_the_cusp_of_imported_infection_is_a_triple_root():
    cubic = imported.polynomial(PAPER | {"lam": 0.4547385, "eps": 0.00999478})
    coefficients = np.array(sp.Poly(cubic, imported.density).monic().all_coeffs(), dtype=float)
    assert coefficients == approx(np.poly([0.1802208] * 3), abs=1e-6)


def test_three_states_close_to_the_cusp_are_told_apart():
    at = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.454739}
    cubic = sp.Poly(imported.polynomial(at), imported.density).monic()
    at["eps"] = float(sp.nsolve(cubic.eval(-cubic.all_coeffs()[1] / 3), 0.01))
    roots = sp.Poly(imported.polynomial(at), imported.density).monic().nroots()
    assert 0 < roots[2] - roots[0] < 0.002
    assert densities(imported, at) == approx(list(map(float, roots)), abs=1e-7)


def test_a_zero_rate_changes_the_disease_free_state():
    assert mve.threshold("lam", at=PAPER | {"eta": 0}) == approx(0.07)
    with pytest.raises(ValueError, match="no threshold in 'lam'"):
        mve.threshold("lam", at=PAPER | {"sigma": 1})
    frozen = {"lam": 0, "gamma": 0}
    assert densities(sis, frozen) == [0]
    assert sis.integrate(frozen, initial={"I": 0.25}, times=[5])["I"] == 0.25


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(scale):
    assert sis.threshold("lam", at={"gamma": scale}) == approx(scale, rel=1e-12)
    assert densities(sis, {"lam": 4 * scale, "gamma": scale}) == approx([0, 0.75])


def test_numeric_rates_and_powers():
    plain = ep.mean_field(ep.Model({"S + I -> 2I": 0.3, "I -> S": 0.1}))
    assert sp.solve(plain.polynomial()) == [0, sp.Rational(2, 3)]
    assert densities(plain, None) == approx([0, 2 / 3])
    assert ep.mean_field(ep.models.mve.subs(gamma=0.07, sigma=0.9)).threshold("lam") == sp.S("7/10")
    for rate, expected in ("lam^2", sp.sqrt(gamma)), ("lam^0.5", gamma**2), ("1/lam", 1 / gamma):
        theory = ep.mean_field(ep.Model({"S + I -> 2I": rate, "I -> S": "gamma"}))
        assert theory.threshold("lam") == expected
        assert theory.threshold("lam", at={"gamma": 4}) == approx(float(expected.subs(gamma, 4)))


def test_a_parameter_may_be_called_rho():
    theory = ep.mean_field(ep.models.sis.subs(gamma="rho"))
    assert sp.solve(theory.polynomial(), theory.density) == [0, (lam - sp.Symbol("rho")) / lam]


def test_contact_rules():
    rates = {"S + I -> 2I": "lam", "I -> S": "gamma"}
    assert ep.mean_field(ep.Model(rates, contact="sender")).threshold("lam") == gamma
    edge = ep.Model(rates, contact="edge")
    assert ep.mean_field(edge, degree=5).threshold("lam") == gamma / 5
    assert ep.mean_field(edge).threshold("lam") == gamma / sp.Symbol("degree")
    assert ep.mean_field(edge).threshold("lam", at={"gamma": 1, "degree": 8}) == approx(1 / 8)
    with pytest.raises(ValueError, match="missing parameter 'degree'"):
        ep.mean_field(edge).threshold("lam", at={"gamma": 1})


def test_endless_algebra_is_cut_short_in_any_thread(monkeypatch):
    monkeypatch.setattr(algebra, "_MOST_EVENTS", 1000)
    monkeypatch.delattr(sys, "settrace")  # which is for debuggers and coverage
    theory = ep.mean_field(ep.models.mve)
    with pytest.raises(ValueError, match="no closed form.*at="):
        theory.threshold("lam")
    assert sys.getprofile() is None
    with ThreadPoolExecutor() as pool, pytest.raises(ValueError, match="grows too large"):
        pool.submit(theory.polynomial).result()
    assert theory.threshold("lam", at=PAPER) == approx(0.7)


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda: ep.mean_field(MVE), TypeError, "Model"),
        (lambda: mve.threshold("lamda"), ValueError, "did you mean 'lam'"),
        (lambda: mve.threshold("eta"), ValueError, "no threshold in 'eta'"),
        (lambda: mve.threshold("lam", at={"gamma": 1, "eta": 0.1}), ValueError, "'sigma'"),
        (lambda: mve.threshold("lam", at=PAPER | {"sigma": 2}), ValueError, "sigma"),
        (lambda: mve.threshold("lam", at=PAPER | {"gamma": np.nan}), ValueError, "gamma"),
        (lambda: mve.threshold("lam", at=PAPER, between=(2, 1)), ValueError, "between"),
        (lambda: mve.polynomial(at=3), TypeError, "dict"),
        (lambda: mve.tricritical_point("lam", "lam"), ValueError, "two different"),
        (lambda: mve.steady_states(PAPER | {"gama": 1}), ValueError, "did you mean 'gamma'"),
        (lambda: mve.integrate(PAPER, initial={"X": 1}, times=1), ValueError, "'X'"),
        (lambda: mve.integrate(PAPER, initial={"I": 0.6, "V": 0.6}, times=1), ValueError, "1.2"),
        (lambda: mve.integrate(PAPER, initial={"I": [0, 1]}, times=1), TypeError, "'I'"),
        (lambda: mve.integrate(PAPER, initial={"I": 1}, times=[2, 1]), ValueError, "sorted"),
        (lambda: ep.mean_field(ep.models.sir, population={"I": 0.1}), ValueError, "'I'"),
    ],
)
def test_mistakes_are_named(mistake, error, words):
    with pytest.raises(error, match=words):
        mistake()


def test_a_range_with_no_threshold_is_named():
    with pytest.raises(ValueError, match=r"between \(2, 3\).*a wider range"):
        ep.mean_field(ep.models.sis).threshold("lam", at={"gamma": 1}, between=(2, 3))
