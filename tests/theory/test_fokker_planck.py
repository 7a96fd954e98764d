import math

import numpy as np
import pytest
import sympy as sp

import epilib as ep
from epilib.models import mve, sir, sis
from epilib.theory.diffusion.ratios import factored

lam, gamma, eta, sigma, rho = sp.symbols("lam gamma eta sigma rho")
BISTABLE = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.5}
SEIRS = ep.Model({"S + I -> E + I": "b", "E -> I": "a", "I -> R": "g", "R -> S": "w"})
STAGES = ep.Model(
    {"S + A -> A + A": "b", "S + B -> A + B": "b/2", "A -> B": "a", "B -> R": "g", "R -> S": "w"}
)
WANING = ep.Model(
    {"S + I -> I + I": "b", "V + I -> I + I": "b/5", "I -> S": "g", "S -> V": "a", "V -> S": "w"}
)
RATES = {"b": 3.0, "a": 0.7, "g": 1.0, "w": 0.4}


def same(first, second):
    return sp.cancel(first - second) == 0


@pytest.mark.parametrize("contact", ["fraction", "edge"])
def test_drift_and_diffusion_are_the_moments_of_a_jump(contact):
    model = ep.Model({"S + I -> E + I": 2, "E -> I": 0.7, "I -> S": 1}, contact=contact)
    chain, fp = ep.master_equation(model, 9, {}), ep.fokker_planck(model)
    row = np.flatnonzero((chain.counts == [4, 3, 2]).all(axis=1))[0]
    rates, jumps = chain.generator.toarray()[row], (chain.counts - chain.counts[row]) / 9
    point = dict(zip(fp.variables, chain.counts[row] / 9, strict=True)) | {fp.size: 9}
    np.testing.assert_allclose(np.array(fp.drift.subs(point), float).ravel(), rates @ jumps)
    spread = 9 * jumps.T @ (rates[:, None] * jumps)
    np.testing.assert_allclose(np.array(fp.diffusion.subs(point), float), spread, atol=1e-14)


def test_the_equation_holds_for_a_spreading_gaussian():
    fp = ep.fokker_planck(ep.Model({"A -> B": 1, "B -> A": 1}))
    (law,) = fp.equation.lhs.atoms(sp.core.function.AppliedUndef)
    x, t = law.args
    variance = (1 - sp.exp(-4 * t)) / (4 * fp.size)
    gaussian = sp.exp(-((x - sp.S.Half) ** 2) / (2 * variance)) / sp.sqrt(variance)
    residual = (fp.equation.lhs - fp.equation.rhs).subs(law, gaussian).doit()
    assert float(residual.subs({x: 0.6, t: 0.3, fp.size: 7})) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("contact", ["fraction", "edge"])
def test_linear_noise_of_sis(contact):
    model = ep.Model({"S + I -> I + I": "lam", "I -> S": 1}, contact=contact)
    noise = ep.fokker_planck(model).linear_noise(100, {"lam": 0.04 if contact == "edge" else 4})
    np.testing.assert_allclose(noise.density, [0.25, 0.75])
    np.testing.assert_allclose(100 * noise.covariance, [[0.25, -0.25], [-0.25, 0.25]])


def test_linear_noise_is_the_limit_of_the_master_equation():
    fp, params = ep.fokker_planck(mve), BISTABLE | {"lam": 0.65}

    def relative_gap(n):
        exact = ep.master_equation(mve, n, params).quasi_stationary().variance("I")
        return float(exact / fp.linear_noise(n, params).covariance.loc["I", "I"]) - 1

    assert relative_gap(100) / relative_gap(200) == pytest.approx(2, abs=0.3)
    assert not fp.linear_noise(100, params, near=0).covariance.round(12).any()


def test_linear_noise_along_a_path():
    times = np.array([0, 0.5, 0.5, 3])
    params = {"lam": 0, "gamma": 1}
    path = ep.fokker_planck(sis).linear_noise(50, params, initial={"I": 1.0}, times=times)
    left = np.exp(-times)
    np.testing.assert_allclose(path.density.sel(state="I"), left, atol=1e-7)
    np.testing.assert_allclose(path.covariance.loc[:, "I", "I"], left * (1 - left) / 50, atol=1e-9)


def test_two_states_reduce_exactly():
    slow = ep.fokker_planck(sis).reduce()
    assert same(slow.drift, lam * rho * (1 - rho) - gamma * rho)
    assert same(slow.variance, lam * rho * (1 - rho) + gamma * rho)


def test_a_variance_is_typeset_without_a_leading_minus():
    shown = ep.fokker_planck(ep.models.sis).reduce()._repr_latex_()
    assert r"\left[\rho \left(\gamma - \lambda \rho + \lambda\right)\right]" in shown


def test_the_normal_form_at_the_tricritical_point():
    form = ep.fokker_planck(mve).normal_form("lam")
    point = {lam: (gamma + eta) / (1 - eta), sigma: eta * (1 + gamma) / (gamma + eta)}
    assert same(form.drift.subs(point), -gamma * (gamma + eta) / eta * rho**3)
    assert same(form.drift.diff(lam), (1 - sigma) * rho)
    assert same(form.variance, 2 * gamma * rho)


@pytest.mark.parametrize("model", [SEIRS, WANING])
def test_both_reductions_agree_at_the_threshold(model):
    fp, b = ep.fokker_planck(model), sp.Symbol("b")
    slow, form = fp.reduce(), fp.normal_form("b", order=2)
    critical = {b: ep.mean_field(model).threshold("b"), rho: 0}
    for term, derivative in [("drift", (rho, b)), ("drift", (rho, rho)), ("variance", (rho,))]:
        first, second = (getattr(x, term).diff(*derivative).subs(critical) for x in (slow, form))
        assert first != 0
        assert same(first, second)


def test_the_normal_form_follows_the_decay_at_the_threshold():
    theory = ep.mean_field(STAGES)
    params = RATES | {"b": theory.threshold("b", at=RATES)}
    form = ep.fokker_planck(STAGES).normal_form("b", at=RATES, order=4)
    path = theory.integrate(params, initial={"A": 0.5}, times=[400])
    point = {sp.Symbol(state): path[state].item() for state in STAGES.states}
    density = path["A"].item() + path["B"].item()
    speed = (theory.equations["A"] + theory.equations["B"]).subs(point).subs(params)
    assert float(form.drift.subs(params).subs(rho, density) / speed) == pytest.approx(1, abs=1e-4)
    assert float(form.manifold["R"].subs(rho, density)) == pytest.approx(path["R"].item(), rel=1e-4)


def test_the_lifetime_at_a_tricritical_point_has_its_closed_form():
    params = {"gamma": 0.07, "eta": 0.1, "sigma": 0.107 / 0.17, "lam": 0.17 / 0.9}
    form, n = ep.fokker_planck(mve).normal_form("lam", at=params), 10**6
    shape = math.gamma(1 / 3) * math.pi / math.sin(math.pi / 3) / 9
    exact = shape * n / 0.07 * (0.21 / (0.119 * n)) ** (1 / 3)
    assert form.extinction_time(n, params) == pytest.approx(exact, rel=1e-3)


def test_the_diffusion_approaches_the_master_equation_at_a_threshold():
    params, slow = {"lam": 1, "gamma": 1}, ep.fokker_planck(sis).reduce()
    chain, n = ep.master_equation(sis, 10_000, params), 10_000
    time = chain.extinction_time({"I": 0.01})
    assert slow.extinction_time(n, params, 0.01) == pytest.approx(time, rel=n**-0.5)
    law = slow.quasi_stationary(n, params)
    mean = float((law * law.rho).integrate("rho"))
    assert mean == pytest.approx(chain.quasi_stationary().mean("I"), rel=n**-0.5)


def test_names_do_not_collide():
    model = ep.Model({"S + I -> I + I": "N", "I -> S": "rho"})
    slow = ep.fokker_planck(model).reduce()
    plain = ep.fokker_planck(sis).reduce().extinction_time(20, {"lam": 2, "gamma": 1})
    assert slow.extinction_time(20, {"N": 2, "rho": 1}) == pytest.approx(plain)


def test_a_lifetime_beyond_floating_point_is_reported():
    with pytest.raises(OverflowError, match="too long"):
        ep.fokker_planck(sis).reduce().extinction_time(10**5, {"lam": 2, "gamma": 1})


def test_mistakes_are_named():
    fp, params = ep.fokker_planck(sis), {"lam": 2, "gamma": 1}
    imported = ep.Model({"S + I -> I + I": 2, "S -> I": 0.1, "I -> S": 1})
    edge = ep.Model({"S + I -> I + I": "lam", "I -> S": 1}, contact="edge")
    for call, message in [
        (lambda: ep.fokker_planck({"I -> S": 1}), "must be an epilib.Model"),
        (lambda: fp.reduce("X"), "unknown state"),
        (lambda: fp.normal_form("lamb"), "did you mean 'lam'"),
        (lambda: fp.normal_form("lam", order=1), "order"),
        (lambda: fp.linear_noise(10, params, times=[1]), "both initial and times"),
        (lambda: fp.reduce().extinction_time(10, params, 2), "initial"),
        (lambda: fp.reduce().quasi_stationary(10, {"lam": 0, "gamma": 0}), "no noise"),
        (lambda: ep.fokker_planck(imported).reduce().quasi_stationary(10, {}), "not absorbing"),
        (lambda: ep.fokker_planck(edge).normal_form("lam"), "contact='fraction'"),
        (lambda: ep.fokker_planck(sir).normal_form("lam"), "more than one slow"),
        (ep.fokker_planck(sir).reduce, "no single closed form"),
        (ep.fokker_planck(STAGES).reduce, "name the state"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_long_factoring_agrees_with_sympy_and_gives_up_in_time():
    x, y, z = sp.symbols("x y z")
    for expression in (
        1 / (x - y) - 2 * y / (x**2 - y**2),
        (x / 2 + y / 3) ** 2 / (3 * x + 2 * y) - z / (1 / x + 1 / y),
        (sp.sqrt(x) + 1) * (y**2 - 1) / (1 - y) + sp.Rational(2, 3) * (y + 1),
        1 / (x + 1) + x / (x + 1) - 1,
    ):
        assert sp.cancel(factored(expression) - expression) == 0
        assert sp.denom(factored(expression)) == sp.denom(sp.factor(expression))
    with pytest.raises(ValueError, match="too large"):
        factored(sp.Add(*(1 / (1 + sp.Symbol(f"a{k}")) for k in range(13))))


def test_a_normal_form_keeps_the_values_that_it_was_made_at():
    form = ep.fokker_planck(sis).normal_form(lam, at={"gamma": 2})
    general = ep.fokker_planck(sis).normal_form("lam")
    expected = general.extinction_time(50, {"lam": 2.1, "gamma": 2})
    assert form.extinction_time(50, {"lam": 2.1}) == pytest.approx(expected)
    with pytest.raises(ValueError, match="made at gamma = 2"):
        form.extinction_time(50, {"lam": 2.1, "gamma": 1})


def test_hosts_and_vectors_get_advice_that_can_be_followed():
    bites = {"H + W -> I + W": "b", "I -> H": 1, "V + I -> W + I": 4, "W -> V": 1}
    fp = ep.fokker_planck(ep.Model(bites))
    with pytest.raises(ValueError, match="give initial and times"):
        fp.linear_noise(100, {"b": 4})
    with pytest.raises(ValueError, match="a single group"):
        fp.normal_form("b")


@pytest.mark.filterwarnings("error")
def test_no_noise_where_nothing_happens():
    assert not ep.fokker_planck(sir).linear_noise(100, {"lam": 0.5, "gamma": 1}).covariance.any()


def test_linear_noise_at_repeated_and_late_times():
    fp, params = ep.fokker_planck(sis), {"lam": 2, "gamma": 1}
    path = fp.linear_noise(10, params, initial={"I": 0.9}, times=[0, 0, 1e6])
    assert path.covariance.sel(state="I", other="I").values == pytest.approx([0, 0, 0.05])
