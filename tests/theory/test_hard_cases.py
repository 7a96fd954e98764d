"""Models from outside the book: deep troughs, rates of zero, groups and joint thresholds."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.integrate import solve_ivp

import epilib as ep

SEIR = {"S + I -> E + I": 2, "E -> I": 1, "I -> R": 1}
SIR = {"S + I -> 2I": 2, "I -> R": 1}
VECTORS = {"Sh + Iv -> Ih + Iv": 3, "Sv + Ih -> Iv + Ih": 4, "Ih -> Sh": 0.5, "Iv -> Sv": 1}
SIZES = {"Sh": 0.3, "Sv": 0.7}


def with_births(life):
    return {"S + I -> 2I": 0.5, "I -> R": 0.1, "I -> S": 1 / life, "R -> S": 1 / life}


def susceptibles_by_hand(life, times):
    def change(_, state):
        s, infected = state[0], np.exp(min(state[1], 0))
        return [(1 - s) / life - 0.5 * s * infected, 0.5 * s - 0.1 - 1 / life]

    options = {"t_eval": times, "rtol": 1e-12, "atol": 1e-13, "max_step": 20}
    return solve_ivp(change, (0, times[-1]), [0.999, np.log(0.001)], "DOP853", **options).y[0]


def test_a_disease_returns_from_a_trough_of_1e_minus_113():
    course = ep.mean_field(ep.Model(with_births(25550))).integrate(
        {}, initial={"I": 0.001}, times=range(12_500)
    )
    assert course["I"][1000:].idxmax() == 11_531
    assert course["S"].sel(time=11_000) == approx(0.353, abs=5e-4)
    assert np.log10(course["I"].min()) == approx(-113, abs=1)


def test_and_from_one_too_deep_for_floating_point():
    times = np.array([50_000.0, 70_000])
    theory = ep.mean_field(ep.Model(with_births(120_000)))
    course = theory.integrate({}, initial={"I": 0.001}, times=times)
    assert course["S"].values == approx(susceptibles_by_hand(120_000, times), rel=1e-6)


def test_one_disease_may_be_rare_while_another_is_common():
    # B waits for the vaccine to wane, and then invades at a time that its trough decides.
    rates = {"S + A -> 2A": 4, "A -> S": 1, "V + B -> 2B": 2, "B -> V": 1, "W -> V": 0.001}
    times = np.array([500.0, 1500])
    start = {"A": 0.1, "S": 0.2, "B": 1e-3, "W": 0.699}
    course = ep.mean_field(ep.Model(rates)).integrate({}, initial=start, times=times)
    growth = 0.4 * times - 1398 * (1 - np.exp(-0.001 * times))
    assert np.log(course["B"].values / 1e-3) == approx(growth, abs=0.01)


@pytest.mark.parametrize("uncorrelated", [(), "R"])
def test_pairs_return_from_a_deep_trough_too(uncorrelated):
    """With many neighbours they are the mean field."""
    pairs = ep.pair_approximation(ep.Model(with_births(25550)), 1e7, uncorrelated=uncorrelated)
    times = np.array([11_000.0, 12_000])
    course = pairs.integrate({}, initial={"I": 0.001}, times=times)
    assert course["S"].values == approx(susceptibles_by_hand(25550, times), rel=1e-4)


def test_linear_noise_refuses_to_cross_such_a_trough():
    equation = ep.fokker_planck(ep.Model(with_births(25550)))
    with pytest.raises(ValueError, match="less than one case"):
        equation.linear_noise(10**6, {}, initial={"I": 0.001}, times=np.linspace(0, 12_000, 50))


@pytest.mark.parametrize("extra", [{}, {"S -> E": "x"}, {"R -> I": "x"}, {"S + R -> 2R": "x"}])
def test_a_rate_of_zero_leaves_the_lifetime_alone(extra):
    at = {"x": 0} if extra else {}
    chain = ep.master_equation(ep.Model(SEIR | extra), 20, at)
    assert chain.extinction_time({"I": 0.1}) == approx(6.839, abs=5e-4)
    assert chain.extinction_time({"E": 0.1}) == approx(7.896, abs=5e-4)


def test_relapse_makes_carriers_only_while_it_happens():
    model = ep.Model(SIR | {"R -> I": "d"})
    assert ep.master_equation(model, 30, {"d": 0}).extinction_time({"I": 0.1}) == approx(
        4.995, 1e-3
    )
    assert ep.master_equation(model, 30, {"d": 1}).extinction_time({"I": 0.1}) == np.inf
    assert model.carriers == ("I", "R") and model.subs(d=0).carriers == ("I",)
    immune = ep.mean_field(
        ep.Model(SIR | {"S + I -> 2I": "b", "R -> I": "d"}), population={"R": 0.5}
    )
    assert immune.threshold("b", at={"d": 0}) == approx(2)
    with pytest.raises(ValueError, match="leave 'R' out"):
        immune.threshold("b", at={"d": 1})


def test_the_latent_still_carry_when_infection_is_off():
    chain = ep.master_equation(ep.Model(SEIR | {"S + I -> E + I": "b"}), 10, {"b": 0})
    assert chain.extinction_time({"E": [0]}) == approx(2)


@pytest.mark.parametrize("make", [ep.mean_field, lambda *a, **k: ep.pair_approximation(*a, 6, **k)])
def test_a_course_starts_from_the_population(make):
    theory = make(ep.Model(VECTORS), population=SIZES)
    course = theory.integrate({}, initial={"Ih": 0.01}, times=[0, 500])
    assert [course[state][0] for state in ("Sh", "Sv")] == approx([0.29, 0.7])
    assert course["Ih"][-1] == approx(theory.steady_states()[-1].densities["Ih"])
    assert make is not ep.mean_field or course["Ih"][-1] == approx(0.19423, abs=5e-6)
    with pytest.raises(ValueError, match="more nodes in .*0.3"):
        theory.integrate({}, initial={"Ih": 0.5}, times=[1])


def test_a_start_that_forgets_the_vectors_is_refused_everywhere():
    model, start = ep.Model(VECTORS), {"initial": {"Ih": 0.1}, "times": [1]}
    for call in (
        lambda: ep.mean_field(model).integrate({}, **start),
        lambda: ep.master_equation(model, 10, {}).evolve(**start),
        lambda: ep.fokker_planck(model).linear_noise(10, {}, **start),
        lambda: ep.simulate(model, ep.complete_graph(10), {}, **start),
    ):
        with pytest.raises(ValueError, match=r"no node would ever be in \['Iv', 'Sv'\]"):
            call()
    assert ep.mean_field(model).integrate({}, initial={"Ih": 0.1, "Sv": 0}, times=1)["Iv"] == 0


def test_a_rate_of_zero_does_not_join_two_groups():
    with pytest.raises(ValueError, match="population="):
        ep.mean_field(ep.Model(VECTORS | {"Sh -> Sv": "x"})).steady_states({"x": 0})


def symbiosis(other="1"):
    """The symbiotic contact process (arXiv:1205.5974); B's life runs `other` times as fast."""
    rates = {"A -> O": 1, "B -> O": other, "AB -> A": f"mu*{other}", "AB -> B": "mu"}
    for species, rival, rate in ("A", "B", "lam"), ("B", "A", f"lam*{other}"):
        for source in species, "AB":
            rates[f"O + {source} -> {species} + {source}"] = rate
            rates[f"{rival} + {source} -> AB + {source}"] = rate
    return ep.Model(rates)


def test_two_diseases_that_reach_their_threshold_together_have_a_tricritical_point():
    theory = ep.mean_field(symbiosis())
    assert theory.tricritical_point("lam", "mu") == {"lam": 1, "mu": sp.S.Half}
    assert theory.tricritical_point("lam", "mu", at={}) == approx({"lam": 1, "mu": 0.5}, abs=1e-7)
    condition = theory.is_continuous("lam")
    for mu, expected in (0.25, False), (0.49, False), (0.5, True), (0.51, True), (3, True):
        assert theory.is_continuous("lam", at={"mu": mu}) is expected
        assert mu == 0.5 or bool(condition.subs("mu", mu)) is expected
    assert theory.fold("lam", at={"mu": 0.25}) == approx(0.75**0.5)
    branch = theory.branch("lam", at={"mu": 0.25})
    assert (branch["lam"][0], branch["density"][0]) == approx((1, 0))
    assert branch.folds == approx([0.75**0.5])


def test_the_two_need_not_mirror_each_other():
    theory = ep.mean_field(symbiosis(other="3"))
    mu = theory.tricritical_point("lam", "mu", at={})["mu"]
    assert theory.fold("lam", at={"mu": 0.98 * mu}) < 1
    assert theory.is_continuous("lam", at={"mu": 0.98 * mu}) is False
    assert theory.is_continuous("lam", at={"mu": 1.02 * mu}) is True
    assert len(theory.steady_states({"lam": 0.9999, "mu": 1.02 * mu})) == 1


def test_rival_strains_with_one_threshold_rise_continuously():
    rates = {"S + A -> 2A": "lam", "S + B -> 2B": "2*lam", "A -> S": "g", "B -> S": "2*g"}
    assert ep.mean_field(ep.Model(rates)).is_continuous("lam", at={"g": 1}) is True


def test_the_pairs_of_two_such_diseases_have_the_threshold_of_either():
    pairs = ep.pair_approximation(symbiosis(), 4)
    assert pairs.threshold("lam", at={"mu": 0.25}) == approx(4 / 3, rel=1e-6)
    assert pairs.is_continuous("lam", at={"mu": 0.25}) is False


def test_a_trickle_of_imported_cases_has_its_steady_state():
    theory = ep.mean_field(ep.Model({"S + I -> 2I": 0.5, "I -> S": 1, "S -> I": 1e-20}))
    assert [state.density / 2e-20 for state in theory.steady_states()] == approx([1])


def test_a_critical_decay_stays_critical_for_very_long():
    """A drift of 1e-10 in the number of nodes would move the threshold by as much."""
    times = np.array([1e6, 1e8])
    course = ep.mean_field(ep.models.sis).integrate(
        {"lam": 1, "gamma": 1}, initial={"I": 1}, times=times
    )
    assert course["I"].values == approx(1 / (1 + times), rel=1e-6)
